//! Gives each iteration of an outer loop a partial result of its own, so that threads can share a reduction.
//!
//! ```text
//! for i for j s += x[i][j]      partial-sums      for i { t = 0; for j t += x[i][j]; s += t; }
//! ```
//!
//! The last statement can then run in a loop by itself. The grouping does not depend on the number of threads, and so
//! neither does the result.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::Budget;
use crate::model::host::PartialStart;
use crate::model::region::{Access, AccessId, ArrayId, Node, Operation, Region, Site, Source, Storage, Value, ValueId};

pub(super) const MOVE: Definition =
    Definition::new("partial-sums", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(PartialSums)))
        .always(|code, budget| code.after(PartialSums, budget));

struct PartialSums;

impl Rewrite for PartialSums {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        budget.spend(code.region.accesses.len() as u64)?;
        let lack = "`partial-sums` needs threads, and a scalar that a nest only folds terms into in a free order";
        let split = code.with_region(with_partial_results(&code.region, &code.splittable), lack)?;
        Ok(split.as_reference())
    }
}

impl Display for PartialSums {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("partial-sums")
    }
}

/// A scalar that an outermost loop only folds terms into.
struct Reduction {
    scalar: ArrayId,
    operation: Operation,
    /// The loop's accesses to it.
    accesses: Vec<AccessId>,
    start: PartialStart,
}

/// The region with each reduction into a scalar split that runs through an outermost loop and the loops in it, unless
/// it has none.
fn with_partial_results(source: &Region, splittable: &[(Operation, PartialStart)]) -> Option<Region> {
    splittable.first()?;
    let mut splitter = Splitter { region: source.clone(), sites: source.sites(), uses: use_counts(source), splittable };
    let body = splitter.split_in(&source.body);
    (splitter.region.arrays.len() > source.arrays.len()).then_some(Region { body, ..splitter.region })
}

/// How many operands and accesses use each value.
fn use_counts(region: &Region) -> Vec<usize> {
    let mut counts = vec![0; region.values.len()];
    let operands = region.values.iter().flat_map(|value| match &value.source {
        Source::Computed(_, operands) => &operands[..],
        _ => &[],
    });
    let by_accesses = region.accesses.iter().flat_map(|it| [it.stored, it.predicate, it.displacement]).flatten();
    operands.copied().chain(by_accesses).for_each(|value| counts[value.0 as usize] += 1);
    counts
}

/// Whether a value is the result of a load with terms folded into it, and nothing else sees a step on the way.
fn folds(region: &Region, value: ValueId, load: AccessId, kind: u32, uses: &[usize]) -> bool {
    let mut work = vec![value];
    while let Some(value) = work.pop() {
        match &region[value].source {
            _ if uses[value.0 as usize] != 1 => {}
            Source::Loaded(found) if *found == load => return true,
            Source::Computed(operation, operands) if operation.reduction == Some(kind) => work.extend(operands),
            _ => {}
        }
    }
    false
}

struct Splitter<'a> {
    region: Region,
    sites: Vec<Site>,
    uses: Vec<usize>,
    splittable: &'a [(Operation, PartialStart)],
}

impl Splitter<'_> {
    fn split_in(&mut self, nodes: &[Node]) -> Vec<Node> {
        let mut body = Vec::new();
        for mut node in nodes.iter().cloned() {
            match &mut node {
                Node::Guard(_, inner) => *inner = self.split_in(inner),
                Node::Loop(id, inner) => {
                    let inside =
                        (0..).map(AccessId).zip(&self.sites).filter(|(_, site)| site.loops.first() == Some(id));
                    let mut inside: Vec<_> = inside.collect();
                    inside.sort_by_key(|(_, site)| site.position);
                    let scalars = (0..self.region.arrays.len() as u32).map(ArrayId);
                    let reductions: Vec<_> = scalars.filter_map(|scalar| self.reduction(scalar, &inside)).collect();
                    reductions.iter().for_each(|reduction| self.split(reduction, &mut body, inner));
                }
                Node::Access(_) | Node::Assume(_) => {}
            }
            body.push(node);
        }
        body
    }

    fn reduction(&self, scalar: ArrayId, inside: &[(AccessId, &Site)]) -> Option<Reduction> {
        let region = &self.region;
        let own: Vec<_> = inside.iter().filter(|(access, _)| region[*access].array == scalar).collect();
        let Source::Computed(operation, _) = region[region[own.last()?.0].stored?].source else { return None };
        let (kind, start) = (operation.reduction?, self.splittable.iter().find(|it| it.0 == operation)?.1);
        let is_step = |pair: &[&(AccessId, &Site)]| match *pair {
            [&(load, from), &(store, to)] if from.loops == to.loops && from.domain == to.domain => {
                region[store].stored.is_some_and(|value| folds(region, value, load, kind, &self.uses))
            }
            _ => false,
        };
        let is_nested = own.iter().any(|(_, site)| site.loops.len() > 1);
        let suits = region[scalar].storage != Storage::Memory && is_nested && own.chunks(2).all(is_step);
        suits.then(|| Reduction { scalar, operation, accesses: own.iter().map(|it| it.0).collect(), start })
    }

    /// Moves a reduction to a new scalar. `before` is the code that leads to its loop, and `body` that of the loop.
    fn split(&mut self, reduction: &Reduction, before: &mut Vec<Node>, body: &mut Vec<Node>) {
        let total = self.region[reduction.accesses[0]].clone();
        let partial = Access { array: ArrayId(self.region.arrays.len() as u32), ..total.clone() };
        self.region.arrays.push(self.region[reduction.scalar].clone());
        reduction.accesses.iter().for_each(|access| self.region.accesses[access.0 as usize].array = partial.array);

        let start = match reduction.start {
            PartialStart::Neutral(input) => Source::Input(input),
            PartialStart::Total => Source::Loaded(self.add_access(total.clone(), before)),
        };
        let stored = Some(self.add_value(&total, start));
        self.add_access(Access { stored, ..partial.clone() }, body);
        body.rotate_right(1);

        let operands = [&total, &partial].map(|scalar| {
            let load = self.add_access(scalar.clone(), body);
            self.add_value(scalar, Source::Loaded(load))
        });
        let stored = Some(self.add_value(&total, Source::Computed(reduction.operation, operands.into())));
        self.add_access(Access { stored, ..total }, body);
    }

    fn add_access(&mut self, access: Access, body: &mut Vec<Node>) -> AccessId {
        let id = AccessId(self.region.accesses.len() as u32);
        self.region.accesses.push(access);
        body.push(Node::Access(id));
        id
    }

    fn add_value(&mut self, like: &Access, source: Source) -> ValueId {
        self.region.values.push(Value { ty: like.ty, source });
        ValueId(self.region.values.len() as u32 - 1)
    }
}
