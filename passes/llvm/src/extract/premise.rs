//! Tests that only save work on sparse data, as `if (x[j] != 0)` around a column's loop does in the BLAS.
//!
//! ```text
//! for (j...) if (x[j] != 0)        becomes      for (j...) if (x[j] == 0) goto original;
//!   for (i...) y[i] += ...                      for (j...) for (i...) y[i] += ...
//! ```
//!
//! The model takes such a test to pass each time: that is a *premise*. The new code makes all the tests first, so it
//! does nothing that the original would skip, and sparse data keep their saving.

use doall::region::{Cost, LoopId, Region, Source, Storage, ValueId};
use doall::sets::Constraint;

use super::evaluate::conjuncts;
use super::flow::{LoopNo, Part};
use super::fragment::Fragment;
use super::handles::HostOperation;
use super::ir::Value;

/// A truth value that must hold in each iteration of some loops.
#[derive(Clone, Debug)]
pub struct Premise {
    /// What lies around its place, outermost first.
    pub around: Vec<Enclosure>,
    pub holds: ValueId,
}

#[derive(Clone, Debug)]
pub enum Enclosure {
    Loop(LoopId),
    Guard(Vec<Constraint>),
}

impl Premise {
    /// The values that it is computed from, itself included, each after its operands.
    pub fn values(&self, region: &Region) -> Vec<ValueId> {
        let (mut found, mut work) = (std::collections::BTreeSet::new(), vec![self.holds]);
        while let Some(value) = work.pop() {
            match &region[value].source {
                _ if !found.insert(value) => {}
                Source::Loaded(load) => {
                    work.extend([region[*load].predicate, region[*load].displacement].iter().flatten())
                }
                Source::Computed(_, operands) => work.extend(operands),
                Source::Input(_) | Source::Index(_) => {}
            }
        }
        found.into_iter().collect()
    }

    /// Whether it is cheap to compute before the region, and has the same value there.
    pub fn is_known_ahead(&self, region: &Region, operations: &[HostOperation]) -> bool {
        self.values(region).into_iter().all(|value| match &region[value].source {
            Source::Loaded(load) => {
                let array = region[*load].array;
                region[array].storage == Storage::Memory
                    && !region.accesses.iter().any(|other| other.array == array && other.writes())
            }
            Source::Computed(operation, _) => {
                operation.cost != Cost::Call && !matches!(operations[operation.handle as usize], HostOperation::Root(_))
            }
            Source::Input(_) | Source::Index(_) => true,
        })
    }
}

/// Whether a condition is `sense`, at least in part, because a floating-point number is not zero.
fn asks_for_nonzero(condition: Value, sense: bool, depth: usize) -> bool {
    match conjuncts(condition, true).or_else(|| conjuncts(condition, false)) {
        Some(halves) => depth > 0 && halves.into_iter().any(|half| asks_for_nonzero(half, sense, depth - 1)),
        None => condition.truth_if_nonzero() == Some(sense),
    }
}

/// The loops that a part dominates within its parent's body.
fn loops_under(fragment: &Fragment, part: Part) -> Vec<LoopNo> {
    let (mut loops, mut work) = (Vec::new(), vec![part]);
    while let Some(part) = work.pop() {
        loops.extend(if let Part::Loop(number) = part { Some(number) } else { None });
        work.extend(fragment.dominated(part));
    }
    loops
}

fn is_innermost(fragment: &Fragment, number: LoopNo) -> bool {
    fragment.loops.iter().all(|&other| fragment.flow.loops[other].outer != Some(number))
}

/// Whether a part leads to innermost loops, and is skipped where a number is zero. A deeper nest does better as a
/// region of its own, whatever the data.
pub fn saves_work(fragment: &Fragment, part: Part) -> bool {
    const MOST_CONNECTIVES: usize = 3;
    let (flow, loops) = (fragment.flow, loops_under(fragment, part));
    let is_test = |&from: &usize| {
        let sense = flow.successors[from][0] == flow.first_block(part);
        fragment.decision(from).is_some_and(|condition| asks_for_nonzero(condition, sense, MOST_CONNECTIVES))
    };
    let sources = fragment.edges_into(part);
    !loops.is_empty() && loops.iter().all(|&number| is_innermost(fragment, number)) && sources.iter().any(is_test)
}

/// Whether a fragment has a nest that holds none of some parts, and that sparse data should not hold back.
pub fn has_bystander(fragment: &Fragment, presumed: &[Part]) -> bool {
    let holds_one = |number| presumed.iter().any(|&part| fragment.flow.holds(number, fragment.flow.first_block(part)));
    fragment.loops.iter().any(|&number| !is_innermost(fragment, number) && !holds_one(number))
}
