//! Adds parallel outer loops over the classes of iterations that no chain of dependences joins.
//!
//! ```text
//! for i x[i] += x[i - 3]      partition      doall (r = 0..2) for (i = r; i < n; i += 3) ...
//! ```

use std::fmt::{self, Display};

use num_traits::{One, Signed};

use super::definition::{Definition, Move};
use super::state::{Arrangement, Band, Member, Reorder, Unfit, distances};
use super::text;
use crate::math::sets::{Affine, Int};
use crate::textbook::transform;

pub(super) const MOVE: Definition =
    Definition::new("partition(2)", "nothing, or the number of loops to change", |arguments| {
        Some(Move::reorder(Partition(text::optional_count(arguments)?)))
    });

/// How many loops to change, unless all that are perfectly nested.
pub(crate) struct Partition(pub Option<usize>);

impl Reorder for Partition {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        loops.bands(self, self.0)?.iter().try_for_each(|band| partition(loops, band))
    }
}

/// Writes each iteration as `class + counts * lattice`, with the class reduced by the lattice's Hermite basis. The
/// basis is triangular, so the counts keep the iterations of a class in their order.
fn partition(loops: &mut Arrangement, band: &Band) -> Result<(), Unfit> {
    let lattice = distances(loops, band)?.lattice(loops.budget)?.echelon();
    let classes = match transform::Partition::new(&lattice.form).classes() {
        Some(classes) if classes.is_one() => {
            let reason = "sums and differences of the dependence distances join all iterations, so there is one class";
            return Err(Unfit::Because(format!("{reason}; try `wavefront`")));
        }
        Some(classes) => classes.to_string(),
        None => "unboundedly many".to_owned(),
    };
    loops.notes.push(format!("the distances span {}, which leaves {classes} classes", lattice.form));
    let limit = Arrangement::MAX_COEFFICIENT;
    if lattice.form.rows().iter().flatten().any(|entry| entry.abs() > limit.into()) {
        return Err(Unfit::Because(format!("the lattice of the distances has an entry beyond {limit}")));
    }
    let basis: Vec<Vec<Int>> =
        lattice.form.rows().iter().map(|row| row.iter().flat_map(Int::try_from).collect()).collect();
    // A pivot of 1 leaves no remainder to tell classes by.
    let is_label =
        |place: &usize| basis.iter().zip(&lattice.pivots).all(|(row, pivot)| pivot != place || row[*pivot] != 1);
    loops.replace(band, |old, tiles| {
        let (mut class, mut counts) = (Vec::from_iter(old.iter().map(|member| member.index.clone())), Vec::new());
        for (row, &pivot) in basis.iter().zip(&lattice.pivots) {
            let count = tiles.divide(class[pivot].clone(), row[pivot]);
            class = class.into_iter().zip(row).map(|(rest, entry)| rest.plus_multiple(&count, -entry)).collect();
            counts.push(count);
        }
        let labels = (0..class.len()).filter(is_label).map(|place| Affine::clone(&class[place]));
        Ok(labels.chain(counts).map(Member::new).collect())
    })
}

impl Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("partition")?;
        self.0.map_or(Ok(()), |loops| write!(f, "({loops})"))
    }
}
