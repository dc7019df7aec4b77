//! The model of a run of loop nests that every host builds and every stage reads.
//!
//! A region is a tree of loops and guards whose leaves are loads and stores, in the order they run. What is computed
//! between them is a graph of pure [`Value`]s that has no place in the tree. A value that a host keeps in a phi is a
//! [`Storage::Local`] array, and one that is used after the region is stored to an array of one cell.

mod listing;
mod logic;
mod site;
mod validate;

pub use logic::{Logic, Pairs};
pub use site::Site;
pub use validate::{InvalidRegion, MAX_ACCESSES, MAX_DEPTH, MAX_NESTING, MAX_RANK, MAX_VALUES, MAX_VARIABLES};

use crate::math::sets::{Affine, Constraint, Int, Var};

macro_rules! typed_index {
    ($(#[$doc:meta] $name:ident => $field:ident: $item:ty;)*) => {$(
        #[$doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl std::ops::Index<$name> for Region {
            type Output = $item;
            fn index(&self, id: $name) -> &$item {
                &self.$field[id.0 as usize]
            }
        }
    )*};
}

typed_index! {
    /// A position in [`Region::arrays`].
    ArrayId => arrays: Array;
    /// A position in [`Region::loops`].
    LoopId => loops: Loop;
    /// A position in [`Region::accesses`].
    AccessId => accesses: Access;
    /// A position in [`Region::values`].
    ValueId => values: Value;
}

impl LoopId {
    /// The loop's index.
    pub fn var(self) -> Var {
        Var::Loop(self.0)
    }
}

/// Neighbouring loop nests and the straight-line code between them.
#[derive(Clone, Debug, Default)]
pub struct Region {
    /// The function that holds the region.
    pub function: String,
    /// The source line of the first loop, or 0.
    pub line: u32,
    /// What [`Var::Param`] stands for.
    pub params: Vec<Param>,
    /// What [`Var::Quotient`] stands for. Each may use earlier ones.
    pub quotients: Vec<Quotient>,
    /// The memory and the scalar variables that the region touches.
    pub arrays: Vec<Array>,
    /// Pairs of [`Storage::Memory`] arrays that the host could not prove apart.
    pub may_overlap: Vec<(ArrayId, ArrayId)>,
    /// The loops, each of which stands once in `body`.
    pub loops: Vec<Loop>,
    /// The loads and stores, each of which stands once in `body`.
    pub accesses: Vec<Access>,
    /// The computed values. Each may use earlier ones.
    pub values: Vec<Value>,
    /// What is known of its branches.
    pub logic: Logic,
    /// The code.
    pub body: Vec<Node>,
}

/// An integer that is fixed while the region runs.
#[derive(Clone, Debug)]
pub struct Param {
    /// Its name in the source, if known.
    pub name: String,
    /// The least value it can have, from its type or from what the host has proved.
    pub least: i64,
    /// The greatest value it can have.
    pub greatest: i64,
}

/// `dividend / divisor`, rounded down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quotient {
    /// A form in parameters, loop indices and earlier quotients.
    pub dividend: Affine,
    /// A positive constant.
    pub divisor: Int,
}

/// Cells of one size. The address of a cell is the base plus each subscript times its stride.
///
/// Analysis takes different subscripts for different cells. The run-time check makes sure of it.
#[derive(Clone, Debug)]
pub struct Array {
    /// Its name in the source, if known.
    pub name: String,
    /// The bytes that one cell takes.
    pub cell_bytes: u32,
    /// One for each subscript, the largest first. A scalar has none.
    pub strides: Vec<Stride>,
    /// Who can see the cells.
    pub storage: Storage,
}

/// A distance in bytes: a constant times a product of forms in parameters, such as `8 * m * (n + 2)`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stride {
    /// The constant factor.
    pub bytes: i64,
    /// The other factors, sorted, with repeats for powers. None is constant.
    pub factors: Vec<Affine>,
}

impl Stride {
    /// A stride that is known at compile time.
    pub fn constant(bytes: i64) -> Self {
        Self { bytes, factors: Vec::new() }
    }

    /// The bytes, if they are known at compile time.
    pub fn as_constant(&self) -> Option<i64> {
        self.factors.is_empty().then_some(self.bytes)
    }
}

/// Where an array lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// The program's memory.
    Memory,
    /// A scalar variable with no address, which nothing outside the region sees. Each iteration of a loop that
    /// encloses all its accesses writes it before reading it. A store to it is kept even if nothing reads it.
    Local(Type),
}

/// A host's handle for a scalar type, with the size that it takes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    /// The host's own number for the type.
    pub handle: u32,
    /// The bytes that a value takes in memory.
    pub bytes: u32,
    /// Whether vectors of the type exist, and lie in memory as arrays of it do.
    pub vectorizable: bool,
}

/// A loop whose index rises by one from the greatest lower bound to the least upper bound, both included.
#[derive(Clone, Debug)]
pub struct Loop {
    /// The source line, or 0.
    pub line: u32,
    /// The name of the source's counter, if known.
    pub name: String,
    /// Forms in parameters, enclosing indices and their quotients. There is at least one.
    pub lower: Vec<Affine>,
    /// Likewise.
    pub upper: Vec<Affine>,
    /// The source's counter in terms of this index and the enclosing ones, for reports. A counter that falls or skips
    /// values has a coefficient other than 1.
    pub counter: Affine,
}

/// A load or a store.
#[derive(Clone, Debug)]
pub struct Access {
    /// The source line, or 0.
    pub line: u32,
    /// The array touched.
    pub array: ArrayId,
    /// One form for each of the array's strides.
    pub subscripts: Vec<Affine>,
    /// The type of the value moved. It is no larger than a cell.
    pub ty: Type,
    /// What a store writes. A load has `None`, and its result is [`Source::Loaded`].
    pub stored: Option<ValueId>,
    /// A truth value without which the access does not happen. A load then gives an arbitrary value.
    pub predicate: Option<ValueId>,
    /// A 64-bit count of bytes that is added to the address of a load, as in `x[index[i]]`. Such a load may read
    /// any cell of its array.
    pub displacement: Option<ValueId>,
}

/// A pure computation, which may be repeated or dropped wherever its operands are known.
#[derive(Clone, Debug)]
pub struct Value {
    /// The type of the result.
    pub ty: Type,
    /// How it is computed.
    pub source: Source,
}

/// Where a [`Value`] comes from.
#[derive(Clone, Debug)]
pub enum Source {
    /// A constant, or a value from before the region, by the host's own number.
    Input(u32),
    /// An affine form, computed in 64 bits and cut down to the value's type.
    Index(Affine),
    /// What a load read the last time it ran. The load comes before every use, in the same or an enclosing body.
    Loaded(AccessId),
    /// A host operation on other values.
    Computed(Operation, Vec<ValueId>),
}

/// A host operation with no side effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operation {
    /// The host's own number for it. Two uses of one number on the same operands give the same result.
    pub handle: u32,
    /// Roughly what it costs.
    pub cost: Cost,
    /// Whether the host can apply it to whole vectors with the same result in each lane, and with no fault whatever
    /// the lanes hold.
    pub vectorizable: bool,
    /// Set if it has two operands, and uses with the same number here may be regrouped and reordered with no change
    /// of result that the program forbids. The host then emits it with no promise about overflow.
    pub reduction: Option<u32>,
}

/// The classes of operation that the cost model tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cost {
    /// Integer addition, logic, comparison, selection, change of width or sign.
    Simple,
    /// Floating-point addition, multiplication, both fused, conversion; integer multiplication.
    Arithmetic,
    /// Division, remainder and square root. These are never applied to idle lanes.
    Division,
    /// A call to a pure function.
    Call,
}

/// A part of a region's code.
#[derive(Clone, Debug)]
pub enum Node {
    /// A loop and its body.
    Loop(LoopId, Vec<Node>),
    /// Code that runs only where all the constraints hold.
    Guard(Vec<Constraint>, Vec<Node>),
    /// A load or a store.
    Access(AccessId),
    /// The model is right only if this holds each time control gets here: no wrap-around, for example. It is proved
    /// or tested before the transformed code runs.
    Assume(Constraint),
}

impl Access {
    /// Whether this is a store.
    pub fn writes(&self) -> bool {
        self.stored.is_some()
    }
}
