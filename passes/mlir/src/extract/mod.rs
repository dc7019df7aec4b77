//! Finds the regions of a function, and describes each to the core. It changes no IR.

mod alias;
mod builder;
mod conditions;
mod data;
mod forms;
mod loops;
mod memory;
mod search;
mod transfers;
mod unsupported;

use std::collections::BTreeMap;

use doall::region::{AccessId, ArrayId, Region, Source, ValueId};
use melior::ir::{Attribute, Type};

pub use search::{Extractor, Found, TRANSFORMED};

use crate::hazard;
use crate::ir::{Op, Val};

/// A region, with what each of its numbers stands for.
#[derive(Default)]
pub struct Extracted<'c> {
    pub region: Region,
    /// The operations that the region stands for, in their order in one block. What lies between them uses none.
    pub members: Vec<Op<'c>>,
    /// The operations inside the members that use nothing computed in a loop and may run before it, in the order of the
    /// text.
    pub invariants: Vec<Op<'c>>,
    /// By `LoopId`. A parallel operation stands for a loop in each dimension.
    pub loops: Vec<Op<'c>>,
    /// By `AccessId`. An operation under a disjunction stands for an access in each of its cases.
    pub accesses: Vec<Op<'c>>,
    /// For each load with a subscript that depends on data, its dimension. The displacement is that subscript.
    pub displaced: BTreeMap<AccessId, usize>,
    /// By `ArrayId`.
    pub arrays: Vec<Cells<'c>>,
    /// The least alignment that any access to an array states, where that is less than the size of its elements.
    pub alignments: BTreeMap<ArrayId, u32>,
    pub params: Vec<Parameter<'c>>,
    pub inputs: Vec<Input<'c>>,
    pub operations: Vec<HostOperation<'c>>,
    pub types: Vec<Type<'c>>,
}

impl Extracted<'_> {
    /// Whether any of its computations may raise a floating-point exception.
    pub fn may_raise_flags(&self) -> bool {
        self.operations.iter().any(|operation| match *operation {
            HostOperation::Copy(op, _) | HostOperation::Guarded(op, _) => hazard::may_raise_flags(op),
            HostOperation::Named(name) => name.ends_with('f'),
            HostOperation::Divide(_) | HostOperation::Compare(_) | HostOperation::Subscript(_) => false,
        })
    }

    /// Whether a counter is an operand or is stored, besides serving in subscripts and bounds.
    pub fn computes_with_counters(&self) -> bool {
        let region = &self.region;
        let is_counter = |&value: &ValueId| matches!(region[value].source, Source::Index(_));
        region.accesses.iter().any(|access| access.stored.iter().chain(&access.predicate).any(is_counter))
            || region
                .values
                .iter()
                .any(|it| matches!(&it.source, Source::Computed(_, all) if all.iter().any(is_counter)))
    }
}

/// What an array of the region is.
pub enum Cells<'c> {
    /// A memref, with the dimension of it that each subscript is for.
    Memref(Val<'c>, Vec<usize>),
    /// A value that a loop carries or a condition yields.
    Scalar,
    /// The cell for a value that is used after the region.
    Result(Val<'c>),
}

/// An integer that is fixed while the region runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parameter<'c> {
    Value(Val<'c>),
    /// The size of a memref in one dimension.
    Size(Val<'c>, usize),
    /// Its stride, in elements.
    Stride(Val<'c>, usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input<'c> {
    Value(Val<'c>),
    Constant(Attribute<'c>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HostOperation<'c> {
    /// One result of an operation of the source.
    Copy(Op<'c>, usize),
    /// Likewise, computed only where a truth value holds, which comes before the operation's own operands.
    Guarded(Op<'c>, usize),
    /// An integer division of the source, which must not fault where the source would not have run it.
    Divide(Op<'c>),
    /// An operation of `arith` with no attribute.
    Named(&'static str),
    /// `arith.cmpi` with this predicate.
    Compare(&'static str),
    /// Its operand. It tells the same subscript in different dimensions apart.
    Subscript(usize),
}
