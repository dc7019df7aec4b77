//! What the parser and the search need to know of a move.

use std::rc::Rc;

use super::state::{Code, Reorder, Rewrite, Unfit};
use crate::math::budget::Budget;

/// A move with its arguments.
#[derive(Clone)]
pub(crate) enum Move {
    Rewrite(Rc<dyn Rewrite>),
    Reorder(Rc<dyn Reorder>),
}

impl Move {
    pub fn rewrite(rewrite: impl Rewrite + 'static) -> Move {
        Move::Rewrite(Rc::new(rewrite))
    }

    pub fn reorder(reorder: impl Reorder + 'static) -> Move {
        Move::Reorder(Rc::new(reorder))
    }
}

/// Applies a rewrite with the arguments that suit some code, if it is worth the search's time there.
pub(crate) type Offer = fn(&Code, &Budget) -> Result<Code, Unfit>;

/// An entry of [`super::MOVES`].
pub(crate) struct Definition {
    /// The move as a user writes it, such as `tile(32,32)`. It starts with the name.
    pub example: &'static str,
    /// Completes "`tile` takes ...", in the message for a malformed step.
    pub takes: &'static str,
    /// Reads the arguments, which have been split at their commas.
    pub parse: fn(&[&str]) -> Option<Move>,
    /// Set for a rewrite that never hurts. The search takes it wherever it applies.
    pub always: Option<Offer>,
    /// Set for one that the search plans beside the code without it, and takes if the cost model prefers it.
    pub if_faster: Option<Offer>,
}

impl Definition {
    pub const fn new(example: &'static str, takes: &'static str, parse: fn(&[&str]) -> Option<Move>) -> Self {
        Definition { example, takes, parse, always: None, if_faster: None }
    }

    pub const fn always(self, offer: Offer) -> Self {
        Definition { always: Some(offer), ..self }
    }

    pub const fn if_faster(self, offer: Offer) -> Self {
        Definition { if_faster: Some(offer), ..self }
    }

    pub fn name(&self) -> &'static str {
        self.example.split('(').next().unwrap_or(self.example)
    }
}
