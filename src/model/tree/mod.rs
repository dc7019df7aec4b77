//! The code that a host emits in place of a region: loops over scalar and vector operations, in SSA form.
//!
//! Every decision has been made. A host translates each [`Step`] as it stands.

mod expr;
mod listing;

pub use expr::{Expr, Test};

use crate::model::region::{AccessId, ArrayId, Operation, Type};

/// A replacement for a region.
#[derive(Clone, Debug, Default)]
pub struct Program {
    /// Whether there is enough work to gain from the replacement. It is cheap, is computed in wrapping 64-bit
    /// arithmetic, and is safe whichever way it comes out. If it fails, the original code runs.
    pub worthwhile: Test,
    /// Whether the replacement is right for these parameters and addresses. It is computed in wrapping 128-bit
    /// arithmetic, and holds only where nothing wrapped. If it fails, the original code runs.
    pub valid: Test,
    /// Whether there is enough work to start threads, computed in 128 bits once `valid` holds. `None` if no loop is
    /// shared among threads.
    pub threaded: Option<Test>,
    /// Temporary arrays. If they cannot be allocated, the original code runs.
    pub scratch: Vec<Scratch>,
    /// The shape of each [`Register`].
    pub registers: Vec<Shape>,
    /// The code. All its index arithmetic fits in 64 bits once `valid` holds.
    pub body: Vec<Step>,
}

/// A temporary array in row-major order, aligned to a cache line. It starts with arbitrary contents.
#[derive(Clone, Debug)]
pub struct Scratch {
    /// The type of a cell.
    pub ty: Type,
    /// The positive extent of each dimension, in terms of parameters. Subscripts count from 0.
    pub extents: Vec<Expr>,
    /// Whether each thread needs its own copy.
    pub private: bool,
}

/// An SSA value. It is visible after its step, in the same list of steps and those nested in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Register(pub u32);

/// The type of a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    /// The type of each lane.
    pub ty: Type,
    /// 1 for a scalar, otherwise a power of two.
    pub lanes: u32,
}

/// An array of the region or a temporary one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Buffer {
    /// One of the region's arrays in memory.
    Array(ArrayId),
    /// A position in [`Program::scratch`].
    Scratch(u32),
}

/// The cells that a load or store touches, one for each lane of its register.
#[derive(Clone, Debug)]
pub struct Place {
    /// The array.
    pub buffer: Buffer,
    /// The cell of the first lane.
    pub subscripts: Vec<Expr>,
    /// What each further lane adds to each subscript. Empty for a scalar.
    pub lane_steps: Vec<i64>,
    /// If set, only this many lanes, at least one, touch memory.
    pub active_lanes: Option<Expr>,
    /// If set, truth values with as many lanes: only the true lanes touch memory.
    pub predicate: Option<Register>,
    /// If set, 64-bit counts of bytes with as many lanes, to be added to the addresses.
    pub displacement: Option<Register>,
    /// Empty, or what to add to each subscript to get a cell that will be needed soon. The host may prefetch it, though
    /// it may lie outside the array.
    pub ahead: Vec<i64>,
    /// The access that this one stands for, which gives the alignment and the source location. Every place in a
    /// [`Buffer::Array`] has one.
    pub origin: Option<AccessId>,
}

/// One instruction.
#[derive(Clone, Debug)]
pub enum Step {
    /// A loop.
    For(Box<For>),
    /// Runs the first list if the test holds in 64-bit arithmetic, and otherwise the second.
    If(Test, Vec<Step>, Vec<Step>),
    /// Gives [`Expr::Index`] of this number a value, for the rest of the list.
    Let(u32, Expr),
    /// Reads memory. A lane that touches none is zero.
    Load(Register, Place),
    /// Writes memory.
    Store(Register, Place),
    /// The host's [`crate::region::Source::Input`] of this number, as a scalar.
    Input(Register, u32),
    /// An integer cut down to the register's type, to which each further lane adds the constant.
    Index(Register, Expr, i64),
    /// Copies a scalar, the second register, to every lane of the first.
    Splat(Register, Register),
    /// Picks lanes from two vectors of one shape, whose lanes are numbered through from the first into the second.
    Shuffle(Register, [Register; 2], Vec<u32>),
    /// A host operation, lane by lane. The operands have as many lanes as the result.
    Compute(Register, Operation, Vec<Register>),
}

/// `for (index = lower; index <= upper; index += step) body`, which may run no iteration at all.
#[derive(Clone, Debug)]
pub struct For {
    /// The number of the [`Expr::Index`] that counts.
    pub index: u32,
    /// The first value.
    pub lower: Expr,
    /// The bound, included.
    pub upper: Expr,
    /// A positive constant.
    pub step: i64,
    /// How the iterations may run.
    pub execution: Execution,
    /// Values that pass from each iteration to the next. Only a loop that threads do not enter has any.
    pub carried: Vec<CarriedValue>,
    /// The source line of the loop that this one mostly stands for, or 0.
    pub line: u32,
    /// The code.
    pub body: Vec<Step>,
}

/// How the iterations of a loop may run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Execution {
    /// In order.
    Serial,
    /// No iteration touches a cell that another writes.
    Parallel,
    /// Parallel, but for private scratch, and shared among the threads, each of which takes one run of neighbouring
    /// iterations. No shared loop lies in another, and no register is live into or across one.
    SharedBlocks,
    /// Likewise, but the threads take iterations in turn, because their lengths differ.
    SharedCyclic,
}

/// A value that a loop carries in a register.
#[derive(Clone, Copy, Debug)]
pub struct CarriedValue {
    /// Its value before the loop.
    pub initial: Register,
    /// Its name at the top of the body.
    pub current: Register,
    /// Its value at the end of the body.
    pub next: Register,
    /// Its name after the loop.
    pub result: Register,
}
