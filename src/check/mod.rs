//! Proves a schedule right, whoever made it. It shares nothing with the scheduler but the tree and the solver.
//!
//! A schedule is right if each instance of each statement lies in exactly one leaf, no dependence runs backwards, no
//! loop that claims to be parallel carries one, and no packed value changes while its copy is in use.

#[doc(hidden)]
pub mod interpret;

use std::fmt;

use crate::budget::{Budget, Exhausted};
use crate::normalize::{Dependence, Kernel};
use crate::schedule::{Loop, Mode, Path, Schedule};
use crate::sets::{Affine, Constraint, Int, Set};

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
    for (position, dependence) in dependences.iter().enumerate() {
        let proof = Proof { kernel, dependence, position, budget };
        for source in &leaves[dependence.source] {
            leaves[dependence.sink].iter().try_for_each(|sink| proof.between(source, sink))?;
        }
    }
    Ok(())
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
    use crate::sets::Var::Level;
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
    fn between(&self, source: &Placed, sink: &Placed) -> Result<(), Rejection> {
        // The lanes of a wave run at once, which even the steps of a reduction must not.
        let ordered =
            !self.dependence.commutes || source.path.loops.iter().any(|inner| matches!(inner.mode, Mode::Wave(_)));
        let common = source.path.loops.iter().zip(&sink.path.loops).take_while(|(a, b)| std::ptr::eq(**a, **b));
        let common: Vec<&Loop> = common.map(|(inner, _)| *inner).collect();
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
