//! The code that a host emits for a loop in lanes. Every decision has been made.

use super::body::{Callee, Operation, Scalar};

/// A value. It is visible after its instruction, in the same list and those nested in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Register(pub u32);

/// A register that may be set more than once, and is visible everywhere. It starts with arbitrary contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

/// The type of a register or a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    /// The type of each lane.
    pub ty: Scalar,
    /// 1 for a scalar.
    pub lanes: u32,
}

/// Some instructions, with the shapes of their values.
#[derive(Clone, Debug, Default)]
pub struct Code {
    /// The shape of each [`Register`].
    pub registers: Vec<Shape>,
    /// The shape of each [`Slot`].
    pub slots: Vec<Shape>,
    /// What runs.
    pub instructions: Vec<Instruction>,
}

/// Neighbouring cells of memory, one for each lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// A scalar pointer.
    pub pointer: Register,
    /// The bytes from there to the first cell.
    pub offset: i64,
    /// The bytes that the cell's address is a multiple of.
    pub alignment: u32,
    /// If set, only the true lanes touch memory. A load gives zero in the others.
    pub mask: Option<Register>,
}

/// How a register gets its value. No integer operation promises anything about overflow.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expression {
    /// The host's input of this number.
    Input(u32),
    /// The bits of each lane.
    Constant(Vec<i64>),
    /// An operation, lane by lane. The operands have as many lanes as the result.
    Compute(Operation, Vec<Register>),
    /// A 64-bit scalar over a positive constant, rounded towards zero.
    Quotient(Register, i64),
    /// A call on scalars.
    Call(Callee, Vec<Register>),
    /// The same real value, but one whose origin the host's optimiser must not see.
    Hide(Register),
    /// A scalar in every lane.
    Splat(Register),
    /// One scalar for each lane.
    Gather(Vec<Register>),
    /// One lane of a vector.
    Lane(Register, u32),
    /// Some lanes of two vectors of one shape, numbered through from the first into the second.
    Shuffle([Register; 2], Vec<u32>),
    /// A 64-bit integer with a bit for each lane of a mask, the first lane lowest.
    Bits(Register),
    /// Whether such an integer has the bit of this number.
    HasBit(Register, Register),
    /// Reads memory.
    Load(Place),
    /// The value of a slot.
    Get(Slot),
    /// The address of so many bytes on the stack, aligned to 64. It is the same each time.
    Stack(u32),
    /// The address of so many new bytes, aligned to 16; or null. `errno` stays as it was.
    Allocate(Register),
    /// The address of `errno`.
    Errno,
}

/// One step.
#[derive(Clone, Debug)]
pub enum Instruction {
    /// Gives a register its value.
    Define(Register, Expression),
    /// Sets a slot.
    Put(Slot, Register),
    /// Writes memory.
    Store(Place, Register),
    /// Runs some instructions if a scalar truth value holds.
    If {
        /// That value.
        condition: Register,
        /// How often it is expected to.
        chance: f64,
        /// The instructions.
        body: Vec<Instruction>,
    },
    /// Runs some instructions, and again while a scalar truth value of theirs holds.
    Repeat {
        /// That value.
        again: Register,
        /// How often they are expected to run.
        trips: f64,
        /// The instructions.
        body: Vec<Instruction>,
    },
    /// Goes on after the outermost loop.
    Break,
    /// Gives back what [`Expression::Allocate`] gave. `errno` stays as it was.
    Free(Register),
    /// Hands the host a scalar. The values that the loop carries come first, in order, and then its results.
    Output(u32, Register),
    /// Ends the code.
    Return(Status),
}

/// How far the code has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It has run every iteration, and handed over the results.
    Finished,
    /// The original loop is to go on from the values that it has handed over.
    Unfinished,
    /// It has done nothing, as a size or a condition is not as it assumes.
    Assumption,
    /// Likewise, as two accesses may meet.
    Overlap,
    /// Likewise, as it got no memory.
    NoMemory,
}

impl Code {
    /// Whether it takes memory from the heap.
    pub fn allocates(&self) -> bool {
        self.instructions.iter().any(|it| matches!(it, Instruction::Define(_, Expression::Allocate(_))))
    }
}

impl Instruction {
    /// The registers that it reads itself.
    pub(crate) fn operands(&self) -> Vec<Register> {
        let of_place = |place: &Place| [place.pointer].into_iter().chain(place.mask);
        match self {
            Instruction::Define(_, expression) => match expression {
                Expression::Compute(_, all) | Expression::Call(_, all) | Expression::Gather(all) => all.clone(),
                Expression::Quotient(one, _) | Expression::Lane(one, _) | Expression::Allocate(one) => vec![*one],
                Expression::Hide(one) | Expression::Splat(one) | Expression::Bits(one) => vec![*one],
                Expression::Shuffle([first, second], _) | Expression::HasBit(first, second) => vec![*first, *second],
                Expression::Load(place) => of_place(place).collect(),
                Expression::Input(_) | Expression::Constant(_) | Expression::Get(_) => Vec::new(),
                Expression::Stack(_) | Expression::Errno => Vec::new(),
            },
            Instruction::Store(place, value) => of_place(place).chain([*value]).collect(),
            Instruction::Put(_, one) | Instruction::Free(one) | Instruction::Output(_, one) => vec![*one],
            Instruction::If { condition: truth, .. } | Instruction::Repeat { again: truth, .. } => vec![*truth],
            Instruction::Break | Instruction::Return(_) => Vec::new(),
        }
    }
}
