//! Finds the regions of a function, and describes each to the core. It changes no IR.

mod alias;
mod builder;
mod conditions;
mod data;
mod forms;
mod loops;
mod memory;
mod obstacle;
mod search;
mod transfers;

use std::collections::BTreeMap;

use doall::region::{AccessId, Region};
use melior::ir::{Attribute, Type};

pub use search::{Extractor, Found, TRANSFORMED};

use crate::ir::{Op, Val};

/// A region, with what each of its numbers stands for.
#[derive(Default)]
pub struct Extracted<'c> {
    pub region: Region,
    /// The operations that the region stands for, in their order in one block. What lies between them uses none.
    pub members: Vec<Op<'c>>,
    /// The pure operations inside the members that use nothing computed in a loop, in the order of the text.
    pub invariants: Vec<Op<'c>>,
    /// By `LoopId`. A parallel operation stands for a loop in each dimension.
    pub loops: Vec<Op<'c>>,
    /// By `AccessId`. An operation under a disjunction stands for an access in each of its cases.
    pub accesses: Vec<Op<'c>>,
    /// For each load with a subscript that depends on data, its dimension. The displacement is that subscript.
    pub displaced: BTreeMap<AccessId, usize>,
    /// By `ArrayId`.
    pub arrays: Vec<Cells<'c>>,
    pub params: Vec<Parameter<'c>>,
    pub inputs: Vec<Input<'c>>,
    pub operations: Vec<HostOperation<'c>>,
    pub types: Vec<Type<'c>>,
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
    /// An integer division of the source, which must not fault where the source would not have run it.
    Divide(Op<'c>),
    /// An operation of `arith` with no attribute.
    Named(&'static str),
    /// `arith.cmpi` with this predicate.
    Compare(&'static str),
    /// Its operand. It tells the same subscript in different dimensions apart.
    Subscript(usize),
}
