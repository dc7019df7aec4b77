//! Names the cells that a load or store touches, so that straight-line code can tell which are the same.

use crate::math::sets::{Affine, Int};
use crate::model::region::Type;
use crate::model::tree::{Buffer, Expr, Place};

/// The cells that a register is loaded from or stored to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub buffer: Buffer,
    pub ty: Type,
    /// Each subscript in the first lane, with what each further lane adds.
    pub subscripts: Vec<(Affine, Int)>,
    pub lanes: u32,
    /// Whether equal keys are surely the same cells, and all of them are touched.
    pub is_exact: bool,
    /// Whether no store in the same straight-line code touches the cells.
    pub is_undisturbed: bool,
}

impl Key {
    /// For each dimension, how far the first lane is from that of `other`, if that is constant and stays so.
    pub fn gaps<'a>(&'a self, other: &'a Key) -> impl Iterator<Item = Option<Int>> + 'a {
        self.subscripts.iter().zip(&other.subscripts).map(|((a, step), (b, other_step))| {
            (step == other_step && a.terms() == b.terms()).then(|| a.constant() - b.constant())
        })
    }

    /// The key whose first lane is some lanes further on.
    pub fn advanced(&self, lanes: Int) -> Key {
        let subscripts = self.subscripts.iter().map(|(form, step)| (form.clone() + step * lanes, *step)).collect();
        Key { subscripts, ..*self }
    }

    pub fn may_overlap(&self, other: &Key) -> bool {
        if self.is_undisturbed || other.is_undisturbed {
            return false;
        }
        if self.buffer != other.buffer || !self.is_exact || !other.is_exact {
            return self.buffer == other.buffer;
        }
        // Two lanes touch one cell only if the same number of steps closes the gap in every dimension.
        let reach = 1 - Int::from(self.lanes)..Int::from(other.lanes);
        let mut lanes_apart = None;
        for ((a, own_step), (b, other_step)) in self.subscripts.iter().zip(&other.subscripts) {
            if a.terms() != b.terms() || (own_step != other_step && self.lanes > 1 && other.lanes > 1) {
                continue;
            }
            let (gap, step) = (a.constant() - b.constant(), if self.lanes > 1 { *own_step } else { *other_step });
            let is_apart = match step {
                0 => gap != 0,
                _ => {
                    gap % step != 0
                        || !reach.contains(&(gap / step))
                        || *lanes_apart.get_or_insert(gap / step) != gap / step
                }
            };
            if is_apart {
                return false;
            }
        }
        true
    }
}

/// A place whose first lane is the given lane of another.
pub(super) fn lane_of(place: &Place, lane: u32) -> Place {
    let moved =
        |(subscript, &step): (&Expr, &i64)| subscript.clone() + Expr::Constant(Int::from(step) * Int::from(lane));
    Place { subscripts: place.subscripts.iter().zip(&place.lane_steps).map(moved).collect(), ..place.clone() }
}

/// Whether lanes that take these steps through an array lie apart from each other.
pub(super) fn is_strided(mut steps: impl DoubleEndedIterator<Item = Int>) -> bool {
    steps.next_back().is_some_and(|last| last.abs() > 1) || steps.any(|step| step != 0)
}
