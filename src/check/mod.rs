//! Proves a schedule right, whoever made it, and finds its parallel loops on the way.
//!
//! ```text
//! x[i][j] = x[i - 1][j + 1]     order (i, j): proved, and j is parallel
//!                               order (j, i): rejected, as (0, 1) writes a cell that (1, 0) would already have read
//! ```
//!
//! A schedule is right if each instance of each statement lies in exactly one leaf, no dependence runs backwards, no
//! loop that claims to be parallel carries one, and no packed value changes while its copy is in use. The proof takes
//! the kernel and its dependences on trust.

#[doc(hidden)]
pub mod interpret;
pub(crate) mod lanes;

use std::collections::HashMap;
use std::fmt;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set};
use crate::model::kernel::{Dependence, Kernel};
use crate::model::schedule::{Loop, Mode, Parallelism, Path, Schedule};

/// Why a schedule was not accepted.
#[derive(Clone, Debug)]
pub enum Rejection {
    /// It breaks a dependence.
    Broken {
        /// A position in the list of dependences.
        dependence: usize,
        /// How.
        fault: Fault,
        /// The offending pairs of instances. There is at least one.
        pairs: Set,
    },
    /// Some instance of this statement would run twice, or never.
    Coverage(usize),
    /// A path has two jammed loops, two vector loops or two loops with one index.
    Malformed,
    /// The proof ran out of budget.
    Exhausted,
}

/// The ways to break a dependence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The sink would not run after the source.
    Order,
    /// Both could run at once.
    Race,
    /// The sink would read a copy made before the source ran.
    StaleCopy,
}

impl From<Exhausted> for Rejection {
    fn from(_: Exhausted) -> Self {
        Rejection::Exhausted
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Rejection::Broken { fault: Fault::Order, .. } => "it reverses a dependence",
            Rejection::Broken { fault: Fault::Race, .. } => "a loop marked parallel carries a dependence",
            Rejection::Broken { fault: Fault::StaleCopy, .. } => "it copies a value that then changes",
            Rejection::Coverage(_) => "it does not run each iteration once",
            Rejection::Malformed => "its tree is malformed",
            Rejection::Exhausted => "the proof ran out of its step budget",
        })
    }
}

impl std::error::Error for Rejection {}

/// Proves that `schedule` computes what `kernel` does.
pub fn check(
    kernel: &Kernel,
    dependences: &[Dependence],
    schedule: &Schedule,
    budget: &Budget,
) -> Result<(), Rejection> {
    prove(kernel, dependences, schedule, budget).map(drop)
}

/// A schedule that is right for its kernel, in which each parallel loop is marked. Lowering takes nothing else.
pub(crate) struct Proved<'a> {
    kernel: &'a Kernel,
    schedule: Schedule,
}

impl<'a> Proved<'a> {
    /// For the released [`crate::lower::lower`], whose caller vouches for the schedule.
    pub fn on_trust(kernel: &'a Kernel, schedule: Schedule) -> Self {
        Proved { kernel, schedule }
    }

    pub fn kernel(&self) -> &'a Kernel {
        self.kernel
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Hands parallel loops to threads or grids, or withdraws their marks. `choose` sees each loop in the order of the
    /// text, with those around it. It cannot make parallel a loop that is not.
    pub fn assign(&self, mut choose: impl FnMut(&Loop, &[Loop]) -> Parallelism) -> Self {
        let schedule = self.schedule.map_loops(&mut |inner, outer| {
            let wanted = choose(inner, outer);
            let parallelism = if inner.claims_parallel() { wanted } else { wanted.min(inner.parallelism) };
            Loop { parallelism, ..inner.clone() }
        });
        Proved { schedule, ..*self }
    }
}

/// For each loop that carries a dependence, the most that may be claimed of it.
type Carriers = HashMap<*const Loop, Parallelism>;

/// As [`check`], but gives the schedule back with its marks.
pub(crate) fn prove<'a>(
    kernel: &'a Kernel,
    dependences: &[Dependence],
    schedule: &Schedule,
    budget: &Budget,
) -> Result<Proved<'a>, Rejection> {
    let paths = schedule.paths();
    if !paths.iter().all(well_formed) {
        return Err(Rejection::Malformed);
    }
    let mut leaves: Vec<Vec<Placed>> = kernel.statements.iter().map(|_| Vec::new()).collect();
    for (rank, path) in paths.iter().enumerate() {
        leaves[path.leaf.statement].push(Placed::new(rank, path));
    }
    for (statement, own) in leaves.iter().enumerate() {
        if !partition(&kernel.statements[statement].site.domain, own, budget)? {
            return Err(Rejection::Coverage(statement));
        }
    }
    let mut carriers = Carriers::new();
    for (position, dependence) in dependences.iter().enumerate() {
        let proof = Proof { kernel, dependence, position, budget };
        for source in &leaves[dependence.source] {
            leaves[dependence.sink].iter().try_for_each(|sink| proof.between(source, sink, &mut carriers))?;
        }
    }
    let schedule = schedule.map_loops(&mut |inner, _| {
        let free = inner.parallelism.max(Parallelism::Parallel);
        Loop { parallelism: carriers.get(&std::ptr::from_ref(inner)).copied().unwrap_or(free), ..inner.clone() }
    });
    Ok(Proved { kernel, schedule })
}

fn well_formed(path: &Path) -> bool {
    let count = |test: &dyn Fn(&Loop) -> bool| path.loops.iter().filter(|inner| test(inner)).count();
    // The copies of a jammed loop and the lanes of a wave cannot both have ranges of their own.
    let has_wave = count(&|inner| matches!(inner.mode, Mode::Wave(_))) > 0;
    count(&|inner| matches!(inner.mode, Mode::Jam(_))) <= 1
        && !(has_wave && count(&|inner| matches!(inner.mode, Mode::Jam(_)) && inner.body.has_loop()) > 0)
        && count(&|inner| inner.mode.has_lanes()) <= 1
        && path.loops.iter().all(|outer| outer.tile >= 1 && count(&|inner| inner.level == outer.level) == 1)
}

/// A leaf, with each loop index above it as a function of the instance.
struct Placed<'a> {
    /// The leaf's place in the text.
    rank: usize,
    path: &'a Path<'a>,
    /// The index of each loop on the path.
    indices: Vec<Affine>,
    /// Fixes the levels that `indices` and the filters use.
    definitions: Set,
}

impl<'a> Placed<'a> {
    fn new(rank: usize, path: &'a Path<'a>) -> Self {
        let statement = path.leaf.statement;
        let rows = path.loops.iter().map(|inner| &inner.row(statement).form);
        let forms: Vec<&Affine> = rows.chain(path.leaf.filters.iter().map(|filter| &filter.form)).collect();
        let mut placed = Placed { rank, path, indices: Vec::new(), definitions: Set::default() };
        for inner in &path.loops {
            if inner.tile > 1 || forms.iter().any(|form| form.uses(inner.level)) {
                placed.definitions.extend(inner.definition(statement));
                placed.indices.push(inner.level.into());
            } else {
                placed.indices.push(inner.row(statement).form.clone());
            }
        }
        placed
    }

    fn instances(&self) -> Set {
        self.definitions.constraints.iter().chain(&self.path.leaf.filters).cloned().collect()
    }
}

/// Whether each point of `domain` lies in exactly one of the leaves.
fn partition(domain: &Set, leaves: &[Placed], budget: &Budget) -> Result<bool, Exhausted> {
    use crate::math::sets::Var::Level;
    let mut uncovered = vec![domain.clone()];
    let mut covered: Vec<Set> = Vec::new();
    for (number, leaf) in leaves.iter().enumerate() {
        // Loops in different branches may use one level for different functions of the instance.
        let apart = |form: &Affine| {
            form.rename(
                |var| if let Level(level) = var { Level(level * leaves.len() as u32 + number as u32) } else { var },
            )
        };
        let instances = leaf.instances().map(apart);
        for earlier in &covered {
            if !earlier.intersect(&instances).is_empty(budget)? {
                return Ok(false);
            }
        }
        covered.push(domain.intersect(&instances));
        for mut rest in std::mem::take(&mut uncovered) {
            if leaf.path.leaf.filters.is_empty() {
                break;
            }
            if rest.intersect(&instances).is_empty(budget)? {
                uncovered.push(rest);
                continue;
            }
            rest.extend(leaf.definitions.map(apart).constraints);
            for filter in leaf.path.leaf.filters.iter().map(|filter| filter.map(apart)) {
                for outside in filter.violations().map(|violation| rest.with(violation)) {
                    if !outside.is_empty(budget)? {
                        uncovered.push(outside);
                    }
                }
                rest.constraints.push(filter);
            }
        }
    }
    Ok(uncovered.is_empty() || (leaves.is_empty() && domain.is_empty(budget)?))
}

/// The proof for one dependence.
struct Proof<'a> {
    kernel: &'a Kernel,
    dependence: &'a Dependence,
    position: usize,
    budget: &'a Budget,
}

impl Proof<'_> {
    fn between(&self, source: &Placed, sink: &Placed, carriers: &mut Carriers) -> Result<(), Rejection> {
        let common = source.path.loops.iter().zip(&sink.path.loops).take_while(|(a, b)| std::ptr::eq(**a, **b));
        let common: Vec<&Loop> = common.map(|(inner, _)| *inner).collect();
        // The lanes of a wave run at once, which even the steps of a reduction must not.
        let ordered = !self.dependence.commutes || common.iter().any(|inner| matches!(inner.mode, Mode::Wave(_)));
        if common.is_empty() && source.rank < sink.rank {
            return Ok(());
        }
        // The pairs that the loops seen so far have not separated.
        let mut pairs =
            self.dependence.pairs.intersect(&source.instances()).intersect(&sink.instances().map(Affine::sink));
        let mut same_copy = Vec::new();
        for (depth, inner) in common.into_iter().enumerate() {
            if pairs.is_empty(self.budget)? {
                return Ok(());
            }
            let distance = sink.indices[depth].sink() - &source.indices[depth];
            if ordered || inner.claims_parallel() {
                let fault = if ordered { Fault::Order } else { Fault::Race };
                self.forbid(pairs.with(Constraint::less(&distance, 0)), fault)?;
            }
            if inner.claims_parallel() {
                self.forbid(pairs.with(Constraint::at_least(&distance, 1)), Fault::Race)?;
            } else {
                let mark = if self.dependence.commutes { Parallelism::Reduction } else { Parallelism::Ordered };
                let occurs = |side: Constraint| pairs.meets(&[side], self.budget);
                if carriers.get(&std::ptr::from_ref(inner)).is_none_or(|&known| mark < known)
                    && (occurs(Constraint::at_least(&distance, 1))?
                        || (!ordered && occurs(Constraint::less(&distance, 0))?))
                {
                    carriers.insert(inner, mark);
                }
            }
            if let Mode::Jam(copies) | Mode::Wave(copies) = inner.mode {
                // Neighbouring iterations are interleaved, so the rest of the tree must keep them in order too.
                let reach = Int::from(copies) - 1;
                pairs.extend([Constraint::at_most(&distance, reach), Constraint::at_least(&distance, -reach)]);
                same_copy.extend(matches!(inner.mode, Mode::Jam(_)).then(|| Constraint::equal(distance, 0)));
            } else {
                pairs.constraints.push(Constraint::equal(distance, 0));
            }
            if self.feeds_pack(inner) {
                self.forbid(pairs.clone(), Fault::StaleCopy)?;
            }
        }
        if !ordered || source.rank < sink.rank {
            return Ok(());
        }
        if source.path.run == sink.path.run {
            pairs.extend(same_copy);
        }
        self.forbid(pairs, Fault::Order)
    }

    /// Whether the dependence's sink is a load that the loop copies ahead of time.
    fn feeds_pack(&self, inner: &Loop) -> bool {
        inner.packs.iter().filter(|pack| pack.statement == self.dependence.sink).any(|pack| {
            self.kernel.loads(&self.kernel.closure([pack.value])).any(|load| load == self.dependence.sink_access)
        })
    }

    fn forbid(&self, pairs: Set, fault: Fault) -> Result<(), Rejection> {
        if pairs.is_empty(self.budget)? {
            Ok(())
        } else {
            Err(Rejection::Broken { dependence: self.position, fault, pairs })
        }
    }
}
