//! Finds a unimodular matrix whose first loop carries every dependence, so that the others are parallel.
//!
//! ```text
//! for i for j x[i][j] = x[i - 1][j] + x[i][j - 1]      wavefront      for (k = i + j) doall i ...
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::matrix::Transform;
use super::state::{Arrangement, Reorder, Unfit, distances};
use super::text;

pub(super) const MOVE: Definition =
    Definition::new("wavefront(2)", "nothing, or the number of loops to change", |arguments| {
        Some(Move::reorder(Wavefront(text::optional_count(arguments)?)))
    });

/// How many loops to change, unless all that are perfectly nested.
pub(crate) struct Wavefront(pub Option<usize>);

impl Reorder for Wavefront {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        for band in loops.bands(self, self.0)? {
            let reason = "a distance can be negative without bound in an inner loop, so there is no wavefront";
            let matrix = distances(loops, &band)?.wavefront(loops.budget)?.ok_or_else(|| Unfit::because(reason))?;
            loops.transform(&band, &matrix)?;
            loops.notes.push(format!("{self} is {}", Transform(matrix)));
        }
        Ok(())
    }
}

impl Display for Wavefront {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("wavefront")?;
        self.0.map_or(Ok(()), |loops| write!(f, "({loops})"))
    }
}
