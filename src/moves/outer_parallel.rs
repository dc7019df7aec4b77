//! Finds the unimodular matrix that makes as many outer loops parallel as any can.
//!
//! ```text
//! for i for j x[i][j] += x[i - 1][j - 1]      outer-parallel      doall (k = i - j) for i ...
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::matrix::Transform;
use super::state::{Arrangement, Reorder, Unfit, distances};
use super::text;

pub(super) const MOVE: Definition =
    Definition::new("outer-parallel(2)", "nothing, or the number of loops to change", |arguments| {
        Some(Move::reorder(OuterParallel(text::optional_count(arguments)?)))
    });

/// How many loops to change, unless all that are perfectly nested.
pub(crate) struct OuterParallel(pub Option<usize>);

impl Reorder for OuterParallel {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        for band in loops.bands(self, self.0)? {
            let (matrix, parallel) = distances(loops, &band)?.outer_parallel(loops.budget)?;
            if parallel == 0 {
                let reason = "the dependence distances span all directions, so no matrix makes an outer loop parallel";
                return Err(Unfit::Because(format!("{reason}; try `partition` or `wavefront`")));
            }
            loops.transform(&band, &matrix)?;
            loops.notes.push(format!("{self} is {}", Transform(matrix)));
        }
        Ok(())
    }
}

impl Display for OuterParallel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("outer-parallel")?;
        self.0.map_or(Ok(()), |loops| write!(f, "({loops})"))
    }
}
