//! One iteration of a loop of any shape, as a host describes it. Calls have been written out in place.
//!
//! ```text
//! for (i = 0; i < n; i++)              %1 = carried(0, %7)
//!   if (a[i] > 0) sum += a[i];         %2 = carried(sum, %6)
//!                                      %3 = load a + 8 * %1
//!                                      assign v, %2
//!                                      if %3 > 0 { assign v, %2 + %3 }
//!                                      %6 = read v
//!                                      %7 = %1 + 1;  again while %7 < n
//! ```

use std::ops::Index;

use crate::model::region::Cost;

/// A position in [`Body::items`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u32);

/// A cell without an address, which stands for the values that meet after a branch or a loop. Each pass through the
/// code around all its uses assigns it before reading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variable(pub u32);

/// A loop that runs at least once.
#[derive(Clone, Debug, PartialEq)]
pub struct Body {
    /// The code, in the order it runs. An item uses only earlier ones that have run, but for a loop's `next` and `again`.
    pub items: Vec<Item>,
    /// The truth value that asks for another iteration.
    pub again: Id,
    /// The values that are used once the last iteration has ended.
    pub results: Vec<Id>,
    /// What [`Access::class`] stands for.
    pub classes: Vec<Class>,
    /// Whether the source calls a function that is written out here.
    pub is_through_calls: bool,
}

/// One instruction.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    /// The type of the value that it gives, stores or assigns.
    pub ty: Scalar,
    /// What it does.
    pub action: Action,
    /// The [`Action::If`] or [`Action::Repeat`] directly around it.
    pub parent: Option<Id>,
}

/// The type of one lane. Widths are in bits, and at most 64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scalar {
    /// One bit is a truth value, which is never in memory.
    Integer(u32),
    /// An IEEE number of 32 or 64 bits.
    Real(u32),
    /// An address of 64 bits.
    Pointer,
}

/// What an item does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// A value from before the loop, by the host's own number.
    Input(u32),
    /// These bits, with an integer's sign extended.
    Constant(i64),
    /// The address of so many bytes that a called function has for itself.
    Stack(u32),
    /// A result that depends on the operands alone.
    Compute(Operation, Vec<Id>),
    /// Likewise, from a function that takes one lane at a time and may set `errno`.
    Call(Callee, Vec<Id>),
    /// Reads memory.
    Load(Access),
    /// Writes a value to memory.
    Store(Access, Id),
    /// `initial` in the first iteration of the loop directly around it, and then the `next` of the iteration before.
    Carried {
        /// A value from before the loop.
        initial: Id,
        /// One from the loop.
        next: Id,
    },
    /// Sets a variable.
    Assign(Variable, Id),
    /// The value of a variable.
    Read(Variable),
    /// Runs the items in it if a truth value holds.
    If {
        /// That value.
        condition: Id,
        /// How often it does, if that is known.
        chance: Option<f64>,
    },
    /// Runs the items in it, and again while a truth value of theirs holds. Later items see only what they assign.
    Repeat {
        /// That value, which lies directly in the loop or before it.
        again: Id,
        /// How many times faster than scalar code the loop would be by itself.
        speed_up: f64,
    },
    /// The iteration goes on in code that is not described, or the loop ends early.
    Leave,
}

/// A computation without side effects. An integer one is `exact` if the program may assume that it does not wrap as a
/// signed number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    /// The sum of two integers, or of a pointer and a 64-bit count of bytes.
    Add {
        /// See above.
        is_exact: bool,
    },
    /// The difference of two integers.
    Subtract {
        /// See above.
        is_exact: bool,
    },
    /// Their product.
    Multiply {
        /// See above.
        is_exact: bool,
    },
    /// An unsigned integer without its low bits. The second operand is a constant: their number, which is below its width.
    ShiftRight,
    /// The low bits of an integer.
    Truncate {
        /// See above.
        is_exact: bool,
    },
    /// A wider integer with the same signed value.
    SignExtend,
    /// One with the same unsigned value.
    ZeroExtend,
    /// The same bits as another type.
    Reinterpret,
    /// Compares two integers or pointers.
    Compare(Order),
    /// The second operand if the first is true, and otherwise the third.
    Select,
    /// One that only the host knows.
    Opaque(Opaque),
}

/// How the first operand of a comparison stands to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// They are equal.
    Equal,
    /// It is less, as a signed number.
    Less,
    /// It is less, as an unsigned number.
    Below,
}

/// A host's operation that gives the same bits in each lane of a vector as on scalars.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Opaque {
    /// The host's own number for it.
    pub handle: u32,
    /// Roughly what it costs.
    pub cost: Cost,
    /// What it may do to a lane that the source skips.
    pub hazard: Hazard,
    /// Whether a chain of them may be regrouped.
    pub regroups: bool,
    /// Whether it gives one of its operands, as a maximum does.
    pub picks: bool,
}

/// How an operation may trap or raise a floating-point flag, which tells what operands are harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Hazard {
    /// It cannot.
    None,
    /// `a + b` or `a - b`.
    Sum,
    /// `a * b`.
    Product,
    /// `a * b + c`.
    MultiplyAdd,
    /// `a / b`.
    Quotient,
    /// A division or remainder of integers.
    IntegerQuotient,
    /// It gives zero for zeros, as a root and a conversion do.
    Other,
}

/// A function that depends on its arguments alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Callee {
    /// The host's own number for it.
    pub handle: u32,
    /// What it may leave in `errno`.
    pub errno: Errno,
}

/// The value that a function of the maths library stores in `errno` when it fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Errno {
    /// It never does.
    Untouched,
    /// None that a program can rely on: the function can only underflow.
    Unspecified,
    /// `EDOM`.
    DomainError,
    /// `ERANGE`.
    RangeError,
    /// One or the other.
    Either,
}

/// The place of a load or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// A pointer.
    pub address: Id,
    /// A position in [`Body::classes`].
    pub class: u32,
    /// The bytes that the address is a multiple of.
    pub alignment: u32,
    /// Whether it may be read even where the source does not, as a global variable may.
    pub is_always_readable: bool,
}

/// Accesses of which the host knows the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Class {
    /// The host's number for the variable or pointer that they start from. Others may reach the same bytes.
    pub object: u32,
    /// Its name in the source, if known.
    pub name: String,
    /// Whether the object's life begins and ends within each iteration.
    pub is_temporary: bool,
    /// Whether they may touch `errno`.
    pub may_be_errno: bool,
    /// The classes that never touch the same bytes.
    pub apart_from: Vec<u32>,
    /// Those that only their types keep apart. Programs do convert an array to another type in place, so these are
    /// tested too wherever a test can bound them.
    pub of_other_type: Vec<u32>,
}

impl Scalar {
    /// A truth value.
    pub const TRUTH: Scalar = Scalar::Integer(1);
    /// The type of counts and offsets.
    pub const LONG: Scalar = Scalar::Integer(64);

    /// Its width.
    pub fn bits(self) -> u32 {
        if let Scalar::Integer(bits) | Scalar::Real(bits) = self { bits } else { 64 }
    }

    /// Its size in memory.
    pub fn bytes(self) -> u32 {
        self.bits().div_ceil(8)
    }

    pub(crate) fn is_real(self) -> bool {
        matches!(self, Scalar::Real(_))
    }
}

impl Operation {
    pub(crate) fn hazard(self) -> Hazard {
        if let Operation::Opaque(opaque) = self { opaque.hazard } else { Hazard::None }
    }
}

impl Index<Id> for Body {
    type Output = Item;

    fn index(&self, id: Id) -> &Item {
        &self.items[id.0 as usize]
    }
}

impl Body {
    pub(crate) fn ids(&self) -> impl DoubleEndedIterator<Item = Id> + Clone + use<> {
        (0..self.items.len() as u32).map(Id)
    }

    /// The branches and loops around an item, innermost first.
    pub(crate) fn ancestors(&self, id: Id) -> impl Iterator<Item = Id> + '_ {
        std::iter::successors(self[id].parent, |&inner| self[inner].parent)
    }

    pub(crate) fn is_loop(&self, id: Id) -> bool {
        matches!(self[id].action, Action::Repeat { .. })
    }

    /// The inner loops around an item, innermost first.
    pub(crate) fn loops_around(&self, id: Id) -> impl Iterator<Item = Id> + '_ {
        self.ancestors(id).filter(|&outer| self.is_loop(outer))
    }

    /// The values that pass from one iteration of the whole loop to the next, each with its `initial` and its `next`.
    pub fn carried(&self) -> impl Iterator<Item = (Id, Id, Id)> + '_ {
        self.ids().filter_map(|id| match self[id].action {
            Action::Carried { initial, next } if self[id].parent.is_none() => Some((id, initial, next)),
            _ => None,
        })
    }

    pub(crate) fn access(&self, id: Id) -> Option<&Access> {
        if let Action::Load(access) | Action::Store(access, _) = &self[id].action { Some(access) } else { None }
    }

    pub(crate) fn accesses(&self) -> impl Iterator<Item = Id> + Clone + '_ {
        self.ids().filter(|&id| self.access(id).is_some())
    }

    pub(crate) fn is_store(&self, id: Id) -> bool {
        matches!(self[id].action, Action::Store(..))
    }

    /// What an item may leave in `errno`.
    pub(crate) fn errno(&self, id: Id) -> Errno {
        if let Action::Call(callee, _) = &self[id].action { callee.errno } else { Errno::Untouched }
    }

    /// Whether an item changes memory or `errno`.
    pub(crate) fn has_effect(&self, id: Id) -> bool {
        self.is_store(id) || self.errno(id) != Errno::Untouched
    }

    /// The class of a load or a store.
    pub(crate) fn class(&self, access: Id) -> &Class {
        &self.classes[self.access(access).expect("only a load or a store has a class").class as usize]
    }

    pub(crate) fn are_apart(&self, first: Id, second: Id) -> bool {
        self.access(second).is_none_or(|other| self.class(first).apart_from.contains(&other.class))
    }

    /// Whether two accesses may touch the same bytes in a program that keeps to its types.
    pub(crate) fn may_alias(&self, first: Id, second: Id) -> bool {
        let has_other_type = self.access(second).is_some_and(|it| self.class(first).of_other_type.contains(&it.class));
        !has_other_type && !self.are_apart(first, second)
    }

    pub(crate) fn as_constant(&self, id: Id) -> Option<i64> {
        if let Action::Constant(bits) = self[id].action { Some(bits) } else { None }
    }

    /// The values that an item names, but for an address.
    pub(crate) fn operands(&self, id: Id) -> Vec<Id> {
        match self[id].action {
            Action::Compute(_, ref operands) | Action::Call(_, ref operands) => operands.clone(),
            Action::Store(_, value) | Action::Assign(_, value) => vec![value],
            Action::Carried { initial, next } => vec![initial, next],
            Action::If { condition: truth, .. } | Action::Repeat { again: truth, .. } => vec![truth],
            _ => Vec::new(),
        }
    }
}
