//! What a host may tell of its branches. With none of it, every predicate stays where it is.

use super::{ArrayId, Operation, Type, ValueId};

/// The facts that let conditional loads and stores become plain ones.
#[derive(Clone, Debug, Default)]
pub struct Logic {
    /// For some types of result, the operation that gives its second operand if the first is true, and else its third.
    pub selects: Vec<(Type, Operation)>,
    /// Values that are constant truth values.
    pub truths: Vec<(ValueId, bool)>,
    /// Arrays whose base lies in one object with every cell that the region touches, so that all between may be read.
    pub whole_objects: Vec<ArrayId>,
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
