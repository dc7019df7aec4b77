//! Regions as indented text, for people who debug doall.

use std::fmt::{self, Display, Formatter};

use super::{Node, Region, Source, Stride};

impl Display for Region {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "region of {}, line {}", self.function, self.line)?;
        for (number, param) in self.params.iter().enumerate() {
            writeln!(f, "p{number} {:?} from {} to {}", param.name, param.least, param.greatest)?;
        }
        for (number, quotient) in self.quotients.iter().enumerate() {
            writeln!(f, "q{number} = floor(({:?})/{})", quotient.dividend, quotient.divisor)?;
        }
        for (number, array) in self.arrays.iter().enumerate() {
            let spell = |stride: &Stride| {
                stride
                    .factors
                    .iter()
                    .fold(stride.bytes.to_string(), |product, factor| format!("{product}*({factor:?})"))
            };
            let strides: Vec<_> = array.strides.iter().map(spell).collect();
            writeln!(f, "a{number} {:?} in {:?}, strides [{}]", array.name, array.storage, strides.join(", "))?;
        }
        self.may_overlap.iter().try_for_each(|(a, b)| writeln!(f, "a{} may overlap a{}", a.0, b.0))?;
        for (number, value) in self.values.iter().enumerate() {
            write!(f, "v{number} = ")?;
            match &value.source {
                Source::Input(input) => writeln!(f, "input {input}"),
                Source::Index(form) => writeln!(f, "{form:?}"),
                Source::Loaded(access) => writeln!(f, "access {}", access.0),
                Source::Computed(operation, operands) => {
                    let operands: Vec<_> = operands.iter().map(|operand| format!("v{}", operand.0)).collect();
                    writeln!(f, "op{}({})", operation.handle, operands.join(", "))
                }
            }?;
        }
        self.list(f, &self.body, 0)
    }
}

impl Region {
    fn list(&self, f: &mut Formatter<'_>, nodes: &[Node], indent: usize) -> fmt::Result {
        for node in nodes {
            write!(f, "{:indent$}", "")?;
            match node {
                Node::Loop(id, body) => {
                    let each = &self[*id];
                    writeln!(f, "for i{} = max{:?} to min{:?}, line {}", id.0, each.lower, each.upper, each.line)?;
                    self.list(f, body, indent + 2)
                }
                Node::Guard(conditions, body) => {
                    writeln!(f, "if {conditions:?}")?;
                    self.list(f, body, indent + 2)
                }
                Node::Assume(constraint) => writeln!(f, "assume {constraint:?}"),
                Node::Access(id) => {
                    let access = &self[*id];
                    write!(f, "access {}: a{}{:?}", id.0, access.array.0, access.subscripts)?;
                    access.displacement.iter().try_for_each(|bytes| write!(f, " plus v{}", bytes.0))?;
                    access.stored.iter().try_for_each(|value| write!(f, " = v{}", value.0))?;
                    access.predicate.iter().try_for_each(|predicate| write!(f, " where v{}", predicate.0))?;
                    writeln!(f)
                }
            }?;
        }
        Ok(())
    }
}
