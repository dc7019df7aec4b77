//! Decides how much is said of each nest, so that the few that matter are not buried.

use super::nest::{Fate, Nest};
use crate::output::counted;

/// So many nests are all told in full, but for those that only print or allocate. Of more, so many are.
const MOST_IN_FULL: usize = 12;
/// With a profile, a nest with a smaller share of the time is only counted.
const LEAST_SHARE: f64 = 0.005;
/// A line that folds nests names so many of them.
const MOST_NAMED: usize = 6;

/// Why a nest is only counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fold {
    Cold,
    Chore,
    Slight,
    Vectorised,
}

/// The nests, by how much is said of them.
#[derive(Default)]
pub struct Selection<'n, 'a> {
    pub in_full: Vec<&'n Nest<'a>>,
    /// Those that get one line.
    pub in_brief: Vec<&'n Nest<'a>>,
    /// A sentence for each kind of the others.
    pub folded: Vec<String>,
}

fn fold(nest: &Nest, is_crowded: bool) -> Option<Fold> {
    match nest.share {
        Some(share) => (share < LEAST_SHARE).then_some(Fold::Cold),
        None if nest.is_chore => Some(Fold::Chore),
        None if !is_crowded || nest.fate == Fate::Optimised => None,
        None if nest.is_slight => Some(Fold::Slight),
        None => (nest.has_vectors == Some(true)).then_some(Fold::Vectorised),
    }
}

pub fn select<'n, 'a>(nests: &'n [Nest<'a>], wants_all: bool) -> Selection<'n, 'a> {
    if wants_all {
        return Selection { in_full: nests.iter().collect(), ..Selection::default() };
    }
    let having = |kind| Vec::from_iter(nests.iter().filter(|nest| fold(nest, nests.len() > MOST_IN_FULL) == kind));
    let kinds = [
        (Fold::Cold, "Took next to no time"),
        (Fold::Chore, "Only printing, reading or allocating"),
        (Fold::Slight, "Too little work to gain"),
        (Fold::Vectorised, "Left alone, and already vectorised by LLVM"),
    ];
    let sentence = |(kind, title): (Fold, &str)| {
        let own = Some(having(Some(kind))).filter(|own| !own.is_empty())?;
        let places = Vec::from_iter(own.iter().take(MOST_NAMED).map(|nest| nest.place())).join(", ");
        Some(format!(
            "{title}: {} ({places}{}).",
            counted(own.len(), "nest"),
            if own.len() > MOST_NAMED { ", ..." } else { "" }
        ))
    };

    // With no profile to go by, the deepest nests are the likeliest to be hot.
    let told = having(None);
    let mut ranks = Vec::from_iter(0..told.len());
    ranks.sort_by_key(|&at| std::cmp::Reverse(if told[at].share.is_some() { 0 } else { told[at].loops.len() }));
    ranks.truncate(MOST_IN_FULL);
    let part = |is_full: bool| (0..told.len()).filter(|at| ranks.contains(at) == is_full).map(|at| told[at]).collect();
    Selection { in_full: part(true), in_brief: part(false), folded: kinds.into_iter().filter_map(sentence).collect() }
}
