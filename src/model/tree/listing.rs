//! Programs as indented text, for people who debug doall.

use std::fmt::{self, Display, Formatter};

use super::{Buffer, Expr, Place, Program, Register, Step, Test};

fn joined<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let factor = |expr: &Expr| if matches!(expr, Expr::Add(_)) { format!("({expr})") } else { expr.to_string() };
        match self {
            Expr::Constant(value) => write!(f, "{value}"),
            Expr::Param(number) => write!(f, "p{number}"),
            Expr::Index(number) => write!(f, "c{number}"),
            Expr::Address(array) => write!(f, "&a{}", array.0),
            Expr::Add(pair) => write!(f, "{} + {}", pair[0], pair[1]),
            Expr::Mul(pair) => write!(f, "{}*{}", factor(&pair[0]), factor(&pair[1])),
            Expr::Min(pair) => write!(f, "min({}, {})", pair[0], pair[1]),
            Expr::Max(pair) => write!(f, "max({}, {})", pair[0], pair[1]),
            Expr::Remainder(pair) => write!(f, "mod({}, {})", pair[0], pair[1]),
            Expr::FloorDiv(dividend, divisor) => write!(f, "floor({}/{divisor})", factor(dividend)),
        }
    }
}

impl Display for Test {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Test::NonNegative(expr) => write!(f, "{expr} >= 0"),
            Test::All(tests) | Test::Any(tests) if tests.is_empty() => write!(f, "{}", *self == Test::TRUE),
            Test::All(tests) => write!(f, "({})", joined(tests, " and ")),
            Test::Any(tests) => write!(f, "({})", joined(tests, " or ")),
        }
    }
}

impl Display for Register {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "r{}", self.0)
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.buffer {
            Buffer::Array(array) => write!(f, "a{}", array.0)?,
            Buffer::Scratch(number) => write!(f, "s{number}")?,
        }
        write!(f, "[{}]", joined(&self.subscripts, ", "))?;
        if !self.lane_steps.is_empty() {
            write!(f, " by {:?}", self.lane_steps)?;
        }
        self.displacement.iter().try_for_each(|bytes| write!(f, " plus {bytes}"))?;
        self.active_lanes.iter().try_for_each(|count| write!(f, " first {count}"))?;
        self.predicate.iter().try_for_each(|predicate| write!(f, " where {predicate}"))
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "worthwhile {}\nvalid {}", self.worthwhile, self.valid)?;
        self.threaded.iter().try_for_each(|test| writeln!(f, "threaded {test}"))?;
        for (number, scratch) in self.scratch.iter().enumerate() {
            let owner = if scratch.private { "private" } else { "shared" };
            writeln!(f, "{owner} s{number}[{}] of {} bytes", joined(&scratch.extents, ", "), scratch.ty.bytes)?;
        }
        self.list(f, &self.body, 0)
    }
}

impl Program {
    fn list(&self, f: &mut Formatter<'_>, steps: &[Step], indent: usize) -> fmt::Result {
        let set = |register: &Register| match self.registers.get(register.0 as usize).map(|shape| shape.lanes) {
            Some(1) | None => format!("{register} ="),
            Some(lanes) => format!("{register}<{lanes}> ="),
        };
        for step in steps {
            write!(f, "{:indent$}", "")?;
            match step {
                Step::For(each) => {
                    write!(f, "for c{} = {} to {} step {}", each.index, each.lower, each.upper, each.step)?;
                    write!(f, " {:?}, line {}", each.execution, each.line)?;
                    for value in &each.carried {
                        write!(f, "; {} = {}, {} -> {}", value.current, value.initial, value.next, value.result)?;
                    }
                    writeln!(f)?;
                    self.list(f, &each.body, indent + 2)
                }
                Step::If(test, then, otherwise) => {
                    writeln!(f, "if {test}")?;
                    self.list(f, then, indent + 2)?;
                    if !otherwise.is_empty() {
                        writeln!(f, "{:indent$}else", "")?;
                    }
                    self.list(f, otherwise, indent + 2)
                }
                Step::Let(index, value) => writeln!(f, "c{index} = {value}"),
                Step::Load(register, place) => writeln!(f, "{} {place}", set(register)),
                Step::Store(register, place) => writeln!(f, "{place} = {register}"),
                Step::Input(register, input) => writeln!(f, "{} input {input}", set(register)),
                Step::Index(register, first, lane_step) => writeln!(f, "{} {first} by {lane_step}", set(register)),
                Step::Shuffle(register, [a, b], lanes) => writeln!(f, "{} lanes {lanes:?} of {a}, {b}", set(register)),
                Step::Splat(register, scalar) => writeln!(f, "{} splat {scalar}", set(register)),
                Step::Compute(register, operation, operands) => {
                    writeln!(f, "{} op{}({})", set(register), operation.handle, joined(operands, ", "))
                }
            }?;
        }
        Ok(())
    }
}
