//! What a host may tell of its branches, addresses and products. With none of it, each stays as it is.

use super::{ArrayId, Operation, Type, ValueId};

/// The facts that let loads and stores take a plainer form.
#[derive(Clone, Debug, Default)]
pub struct Logic {
    /// For some types of result, the operation that gives its second operand if the first is true, and else its third.
    pub selects: Vec<(Type, Operation)>,
    /// Values that are constant truth values.
    pub truths: Vec<(ValueId, bool)>,
    /// Arrays whose base lies in one object with every cell that the region touches, so that all between is in bounds.
    /// It need not be readable. New code uses the addresses of these arrays to align its stores.
    pub whole_objects: Vec<ArrayId>,
    /// Whether the host only adds up subscripts times strides, so that a last subscript may run on into the next row.
    pub has_flat_addresses: bool,
    /// Set if the machine multiplies two pairs of narrow integers, and adds the products, as fast as it multiplies once.
    pub pairs: Option<Pairs>,
}

/// Operations on one integer type, for which `a * b + c * d` is `dot(join(a, c), join(b, d))`.
#[derive(Clone, Debug)]
pub struct Pairs {
    /// The multiplications whose operands are narrow enough for that.
    pub products: Vec<Operation>,
    /// The [`Operation::reduction`] of the addition.
    pub sum: u32,
    /// Puts two operands in one value.
    pub join: Operation,
    /// The sum of the products of two such values.
    pub dot: Operation,
}

impl Logic {
    /// The operation that chooses between two values of a type.
    pub fn select(&self, ty: Type) -> Option<Operation> {
        self.selects.iter().find(|select| select.0 == ty).map(|select| select.1)
    }

    /// The constant that a truth value is known to be.
    pub fn truth(&self, value: ValueId) -> Option<bool> {
        self.truths.iter().find(|truth| truth.0 == value).map(|truth| truth.1)
    }
}
