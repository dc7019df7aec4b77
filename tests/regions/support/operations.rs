//! The types and operations of the host that the tests pretend to be. The interpreter gives them their meaning.

use doall::region::{Cost, Operation, Type};

pub const U8: Type = Type { handle: 0, bytes: 1, vectorizable: true };
pub const U16: Type = Type { handle: 1, bytes: 2, vectorizable: true };
pub const U32: Type = Type { handle: 2, bytes: 4, vectorizable: true };
pub const U64: Type = Type { handle: 3, bytes: 8, vectorizable: true };
pub const TRUTH: Type = Type { handle: 4, bytes: 1, vectorizable: true };
/// A type that has no vectors.
pub const ODD: Type = Type { handle: 5, bytes: 8, vectorizable: false };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// These three may be regrouped.
    Add,
    Xor,
    Max,
    /// A function of two operands whose repeated use shows any change of order.
    Mix,
    /// Likewise, of an accumulator and two factors.
    Fused,
    /// Like `Mix`, but slow.
    Divide,
    /// Like `Mix`, but not for vectors.
    Call,
    Convert,
    Less,
    Select,
    /// A displacement, which the interpreter keeps within 24 bytes.
    Scatter,
    /// The three operations of [`doall::region::Pairs`].
    Narrow,
    Join,
    Dot,
}

impl Op {
    /// The operation with a result of type `ty`. Its handle's last digit is the type's.
    pub fn with_result(self, ty: Type) -> Operation {
        let handle = self as u32 * 10 + ty.handle;
        let cost = match self {
            Op::Mix | Op::Fused | Op::Narrow | Op::Join | Op::Dot => Cost::Arithmetic,
            Op::Divide => Cost::Division,
            Op::Call => Cost::Call,
            _ => Cost::Simple,
        };
        let reduction = matches!(self, Op::Add | Op::Xor | Op::Max).then_some(handle);
        Operation { handle, cost, vectorizable: self != Op::Call && ty.vectorizable, reduction }
    }
}
