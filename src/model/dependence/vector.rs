//! The lexicographic order, and the summaries of a distance vector.

use std::cmp::Ordering;

use num_traits::Signed;

/// The sign of one entry of a distance: how the source's index compares with the sink's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Direction {
    /// `<`: the distance is positive.
    Forward,
    /// `=`: the distance is zero.
    Same,
    /// `>`: the distance is negative.
    Backward,
    /// `*`: not known. It occurs only where the budget ran out.
    Any,
}

impl Direction {
    /// The direction of a distance.
    pub fn of(distance: &impl Signed) -> Self {
        match (distance.is_positive(), distance.is_negative()) {
            (true, _) => Self::Forward,
            (_, true) => Self::Backward,
            _ => Self::Same,
        }
    }

    /// The usual symbol.
    pub fn symbol(self) -> char {
        match self {
            Self::Forward => '<',
            Self::Same => '=',
            Self::Backward => '>',
            Self::Any => '*',
        }
    }
}

/// The place, counted from 1, of the first entry that is not zero; the length plus 1 if there is none.
pub fn level<T: Signed>(distance: &[T]) -> usize {
    distance.iter().take_while(|entry| entry.is_zero()).count() + 1
}

/// How a vector compares with zero in the lexicographic order. A distance between iterations in their order of
/// execution is never less.
pub fn lexicographic_sign<T: Signed>(distance: &[T]) -> Ordering {
    match distance.get(level(distance) - 1) {
        None => Ordering::Equal,
        Some(first) if first.is_positive() => Ordering::Greater,
        Some(_) => Ordering::Less,
    }
}
