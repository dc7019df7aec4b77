//! Runs a region as it is written, over a flat memory of bytes.

use std::ops::Range;

use doall::region::{AccessId, ArrayId, Node, Region, Source, Storage, Type, ValueId};
use doall::sets::{Affine, Int, Var};
use doall::tree::{Expr, Test};
use fastrand::Rng;

use super::operations::{Lane, apply, input, truncate};

/// The arguments of one call of a region.
#[derive(Clone, Debug)]
pub struct Call {
    pub params: Vec<Int>,
    /// The base address of each array. It may lie outside the memory, as long as the accesses do not.
    pub bases: Vec<Int>,
    pub memory_bytes: usize,
}

/// Bytes, and what the region as written did with each.
#[derive(Clone)]
pub struct Memory {
    pub bytes: Vec<u8>,
    pub touched: Vec<bool>,
    pub written: Vec<bool>,
}

impl Memory {
    pub fn random(call: &Call) -> Memory {
        let mut bytes = vec![0; call.memory_bytes];
        Rng::with_seed(call.memory_bytes as u64).fill(&mut bytes);
        Memory { bytes, touched: vec![false; call.memory_bytes], written: vec![false; call.memory_bytes] }
    }

    /// The bytes of a value, if they lie in the memory.
    pub fn span(&self, address: Int, ty: Type) -> Option<Range<usize>> {
        let start = usize::try_from(address).ok()?;
        Some(start..start + ty.bytes as usize).filter(|span| span.end <= self.bytes.len())
    }

    pub fn read(&self, span: Range<usize>) -> u64 {
        self.bytes[span].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
    }

    pub fn write(&mut self, span: Range<usize>, value: u64) {
        self.bytes[span].iter_mut().zip(value.to_le_bytes()).for_each(|(byte, new)| *byte = new);
    }
}

/// A point in a region's execution.
pub struct Point<'a> {
    region: &'a Region,
    params: &'a [Int],
    indices: Vec<Int>,
}

impl Point<'_> {
    pub fn var(&self, var: Var) -> Int {
        match var {
            Var::Param(number) => self.params[number as usize],
            Var::Loop(number) => self.indices[number as usize],
            Var::Quotient(number) => {
                let quotient = &self.region.quotients[number as usize];
                self.form(&quotient.dividend).div_euclid(quotient.divisor)
            }
            other => panic!("a region has no {other:?}"),
        }
    }

    pub fn form(&self, form: &Affine) -> Int {
        form.evaluate(|var| self.var(var))
    }

    /// An access's distance from its array's base, without any displacement.
    pub fn offset(&self, access: AccessId) -> Int {
        let access = &self.region[access];
        let strides = self.region[access.array].strides.iter();
        let strides =
            strides.map(|it| it.factors.iter().map(|factor| self.form(factor)).product::<Int>() * Int::from(it.bytes));
        access.subscripts.iter().zip(strides).map(|(subscript, stride)| self.form(subscript) * stride).sum()
    }

    fn walk(&mut self, body: &[Node], visit: &mut impl FnMut(&Node, &Point)) {
        for node in body {
            match node {
                Node::Loop(id, inner) => {
                    let first = self.region[*id].lower.iter().map(|bound| self.form(bound)).max().unwrap();
                    let last = self.region[*id].upper.iter().map(|bound| self.form(bound)).min().unwrap();
                    for index in first..=last {
                        self.indices[id.0 as usize] = index;
                        self.walk(inner, visit);
                    }
                }
                Node::Guard(conditions, inner) => {
                    if conditions.iter().all(|condition| condition.holds(|var| self.var(var))) {
                        self.walk(inner, visit);
                    }
                }
                Node::Access(_) | Node::Assume(_) => visit(node, self),
            }
        }
    }
}

/// Calls `visit` for each instance of an access or an assumption, in order.
pub fn walk(region: &Region, params: &[Int], mut visit: impl FnMut(&Node, &Point)) {
    Point { region, params, indices: vec![0; region.loops.len()] }.walk(&region.body, &mut visit);
}

fn compute(region: &Region, id: ValueId, point: &Point, loaded: &[Lane]) -> Lane {
    let ty = region[id].ty;
    match &region[id].source {
        Source::Input(number) => Some(input(*number, ty)),
        Source::Index(form) => Some(truncate(point.form(form) as u64, ty)),
        Source::Loaded(load) => loaded[load.0 as usize],
        Source::Computed(operation, operands) => {
            let mut lanes = [None; 3];
            lanes.iter_mut().zip(operands).for_each(|(lane, &operand)| *lane = compute(region, operand, point, loaded));
            apply(*operation, ty, &lanes[..operands.len()])
        }
    }
}

/// The memory that the region leaves.
pub fn run_region(region: &Region, call: &Call) -> Memory {
    let mut memory = Memory::random(call);
    let (mut loaded, mut locals) = (vec![None; region.accesses.len()], vec![None; region.arrays.len()]);
    walk(region, &call.params, |node, point| {
        let &Node::Access(id) = node else { return };
        let (access, array) = (&region[id], region[id].array.0 as usize);
        let value = |value| compute(region, value, point, &loaded);
        let defined = |id| value(id).expect("the region as written uses no arbitrary value");
        let result = if access.predicate.is_some_and(|truth| defined(truth) == 0) {
            None
        } else if region[access.array].storage != Storage::Memory {
            locals[array] = access.stored.map_or(locals[array], value);
            locals[array]
        } else {
            let address =
                call.bases[array] + point.offset(id) + Int::from(access.displacement.map_or(0, defined) as i64);
            let span = memory.span(address, access.ty).expect("the memory holds all that the region touches");
            memory.touched[span.clone()].fill(true);
            if let Some(stored) = access.stored {
                memory.written[span.clone()].fill(true);
                memory.write(span.clone(), defined(stored));
            }
            Some(memory.read(span))
        };
        loaded[id.0 as usize] = result;
    });
    memory
}

/// How expressions are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Wrapping64,
    Wrapping128,
    /// Overflow is a failure.
    Exact64,
}

impl Call {
    /// The value of an expression. `indices` holds those in scope.
    pub fn value(&self, expr: &Expr, width: Width, indices: &[Option<Int>]) -> Int {
        let value = |expr| self.value(expr, width, indices);
        let result = match expr {
            Expr::Constant(constant) => *constant,
            Expr::Param(number) => self.params[*number as usize],
            Expr::Index(number) => {
                indices.get(*number as usize).copied().flatten().unwrap_or_else(|| panic!("c{number} is out of scope"))
            }
            Expr::Address(ArrayId(number)) => self.bases[*number as usize] + (1 << 47),
            Expr::Add(pair) => value(&pair[0]).wrapping_add(value(&pair[1])),
            Expr::Mul(pair) => value(&pair[0]).wrapping_mul(value(&pair[1])),
            Expr::Min(pair) => value(&pair[0]).min(value(&pair[1])),
            Expr::Max(pair) => value(&pair[0]).max(value(&pair[1])),
            Expr::Remainder(pair) => (value(&pair[0]) as i64).rem_euclid((value(&pair[1]) as i64).max(1)).into(),
            Expr::FloorDiv(dividend, divisor) => value(dividend).div_euclid(*divisor),
        };
        assert!(width != Width::Exact64 || i64::try_from(result).is_ok(), "{expr} overflows");
        if width == Width::Wrapping128 { result } else { (result as i64).into() }
    }

    pub fn holds(&self, test: &Test, width: Width, indices: &[Option<Int>]) -> bool {
        match test {
            Test::NonNegative(expr) => self.value(expr, width, indices) >= 0,
            Test::All(parts) => parts.iter().all(|part| self.holds(part, width, indices)),
            Test::Any(parts) => parts.iter().any(|part| self.holds(part, width, indices)),
        }
    }

    pub fn passes(&self, valid: &Test) -> bool {
        self.holds(valid, Width::Wrapping128, &[])
    }
}
