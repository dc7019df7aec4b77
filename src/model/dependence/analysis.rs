//! The dependences of a whole region.

use std::collections::BTreeSet;

use super::describe::{self, Dependence, Interval, Kind, Witness};
use super::{Carried, DependenceTest, Direction, Reference, decide};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::region::{AccessId, ArrayId, LoopId, Region, Site, Storage};

/// What one pair of accesses may spend, so that a hard one cannot starve the others.
const PAIR_STEPS: u64 = 5_000_000;

/// A parameter's limit from this size on is taken to come from its type, and a distance that only such a limit bounds
/// is called unbounded.
const TYPE_LIMIT: u64 = 1 << 30;

/// What an [`Analysis`] looks for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    /// Whether pairs of reads are wanted too.
    pub input: bool,
}

/// An ordered pair of accesses to one array that has no dependence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Independence {
    /// The access that would have come first.
    pub source: AccessId,
    /// The other.
    pub sink: AccessId,
    /// The dearest test that the proof needed.
    pub test: DependenceTest,
}

/// A dependence that keeps a loop from being parallel.
#[derive(Clone, Copy, Debug)]
pub struct Obstacle<'a> {
    /// The dependence.
    pub dependence: &'a Dependence,
    /// Its pairs of instances that the loop carries.
    pub pairs: &'a Set,
    /// How many iterations of the loop apart they are.
    pub iterations: Interval,
}

/// The dependences of a region, each list sorted by source and then sink.
///
/// Different arrays are taken to be apart, and different subscripts to name different cells.
#[derive(Clone, Debug)]
pub struct Analysis {
    /// The dependences through memory.
    pub dependences: Vec<Dependence>,
    /// The dependences through [`Storage::Local`] scalars. Each iteration of a loop around all accesses of a scalar has
    /// its own copy, so such a loop carries none.
    pub scalars: Vec<Dependence>,
    /// The pairs of accesses to memory that were tested and have no dependence.
    pub independent: Vec<Independence>,
    /// The site of each access.
    pub sites: Vec<Site>,
}

impl Analysis {
    /// Analyses `region`. A pair for which the budget does not suffice gets a conservative, inexact dependence.
    pub fn new(region: &Region, request: Request, budget: &Budget) -> Self {
        let sites = region.sites();
        let mut by_array = vec![Vec::new(); region.arrays.len()];
        (0..).zip(&region.accesses).for_each(|(id, access)| by_array[access.array.0 as usize].push(AccessId(id)));
        let (mut dependences, mut scalars, mut independent) = (Vec::new(), Vec::new(), Vec::new());
        for (source, access) in (0..).map(AccessId).zip(&region.accesses) {
            let peers = &by_array[access.array.0 as usize];
            let local = region[access.array].storage != Storage::Memory;
            let shared = |peer: &AccessId| sites[source.0 as usize].common_depth(&sites[peer.0 as usize]);
            let private = if local { peers.iter().map(shared).min().unwrap_or(0) } else { 0 };
            for &sink in peers.iter().filter(|&&sink| request.input || access.writes() || region[sink].writes()) {
                let pair = Pair { region, sites: &sites, source, sink, private };
                match budget.lend(PAIR_STEPS, |budget| pair.analyse(budget)) {
                    Verdict::Dependent(dependence) if local => scalars.push(*dependence),
                    Verdict::Dependent(dependence) => dependences.push(*dependence),
                    Verdict::Independent(test) if !local => independent.push(Independence { source, sink, test }),
                    Verdict::Independent(_) | Verdict::OutOfOrder => {}
                }
            }
        }
        Self { dependences, scalars, independent, sites }
    }

    /// The dependences that constrain the order of execution: all but those between two reads.
    pub fn constraints(&self) -> impl Iterator<Item = &Dependence> {
        self.dependences.iter().chain(&self.scalars).filter(|dependence| dependence.kind != Kind::Input)
    }

    /// Whether the loop carries no dependence.
    pub fn is_parallel(&self, id: LoopId) -> bool {
        self.constraints().all(|dependence| dependence.carried_by(id).is_none())
    }

    /// The most telling dependence that a loop carries, or `None` if the loop is parallel.
    pub fn obstacle(&self, id: LoopId, budget: &Budget) -> Option<Obstacle<'_>> {
        let carried = self.constraints().filter_map(|dependence| Some((dependence, dependence.carried_by(id)?)));
        // A flow dependence that is certain is the most telling: no renaming removes it.
        let (dependence, carried) = carried.min_by_key(|(dependence, _)| (!dependence.exact, dependence.kind))?;
        let steps = Affine::from(id.var().sink()) - id.var();
        let iterations = dependence.test.and(describe::interval(&carried.pairs, &steps, budget).ok());
        Some(Obstacle { dependence, pairs: &carried.pairs, iterations: iterations.unwrap_or_default() })
    }

    /// Why the loop is not parallel, as a clause for a remark, or `None` if it is.
    pub fn why_sequential(&self, region: &Region, id: LoopId, budget: &Budget) -> Option<String> {
        let Obstacle { dependence, iterations, .. } = self.obstacle(id, budget)?;
        let (source, sink) = (&region[dependence.source], &region[dependence.sink]);
        let verb = |writes| if writes { "writes" } else { "reads" };
        let line = |line| if line == 0 { "the loop".to_owned() } else { format!("line {line}") };
        let later = match iterations {
            [Some(1), Some(1)] => "1 iteration later".to_owned(),
            [Some(least), Some(most)] if least == most => format!("{least} iterations later"),
            [Some(least), Some(most)] => format!("{least} to {most} iterations later"),
            [Some(least), None] => format!("{least} or more iterations later"),
            _ => "in a later iteration".to_owned(),
        };
        let object = match region[source.array].strides.is_empty() {
            true => format!("{}, which", array_name(region, source.array)),
            false => format!("a cell of {} that", array_name(region, source.array)),
        };
        let action = match (dependence.exact, sink.writes()) {
            (true, writes) => verb(writes),
            (false, true) => "may write",
            (false, false) => "may read",
        };
        let (first, second) = (line(source.line), line(sink.line));
        Some(format!(
            "{first} {} {object} {second} {action} {later} ({} dependence)",
            verb(source.writes()),
            dependence.kind
        ))
    }
}

/// An array as a message names it.
pub fn array_name(region: &Region, id: ArrayId) -> String {
    match (region[id].name.as_str(), region[id].strides.is_empty()) {
        ("", true) => "a scalar".to_owned(),
        ("", false) => "an array".to_owned(),
        (name, _) => format!("`{name}`"),
    }
}

/// A name for a parameter that no other has: its own where that serves, and else one with its number.
pub fn param_name(region: &Region, number: u32) -> String {
    let name = &region.params[number as usize].name;
    let unique = !name.is_empty() && region.params.iter().filter(|param| param.name == *name).count() == 1;
    if unique { name.clone() } else { format!("{name}#{number}") }
}

enum Verdict {
    Dependent(Box<Dependence>),
    Independent(DependenceTest),
    /// No instance of the source runs before one of the sink.
    OutOfOrder,
}

/// An ordered pair of accesses to one array.
struct Pair<'a> {
    region: &'a Region,
    sites: &'a [Site],
    source: AccessId,
    sink: AccessId,
    /// How many outer loops give each iteration its own copy of the array.
    private: usize,
}

impl Pair<'_> {
    fn reference(&self, id: AccessId) -> Reference<'_> {
        let access = &self.region[id];
        let subscripts = access.displacement.is_none().then_some(&access.subscripts[..]);
        Reference { site: &self.sites[id.0 as usize], subscripts }
    }

    fn analyse(&self, budget: &Budget) -> Verdict {
        let (source, sink) = (self.reference(self.source), self.reference(self.sink));
        let loops = source.common_loops(sink);
        let levels = self.private + 1..=loops.len() + usize::from(source.site.position < sink.site.position);
        if levels.is_empty() {
            return Verdict::OutOfOrder;
        }
        let mut dependence = Dependence {
            kind: Kind::of(self.region[self.source].writes(), self.region[self.sink].writes()),
            source: self.source,
            sink: self.sink,
            loops: loops.to_vec(),
            carried: Vec::new(),
            directions: Vec::new(),
            distance: Vec::new(),
            witness: None,
            test: None,
            exact: false,
        };
        match self.carried(budget) {
            Ok((carried, test)) if carried.is_empty() => return Verdict::Independent(test),
            Ok((carried, test)) => (dependence.carried, dependence.test) = (carried, Some(test)),
            Err(Exhausted) => dependence.carried = levels.map(|level| in_order(source, sink, level)).collect(),
        }
        if dependence.test.is_none() || self.describe(&mut dependence, budget).is_err() {
            assume_the_worst(&mut dependence);
        }
        Verdict::Dependent(Box::new(dependence))
    }

    /// The levels that have pairs for some values that the parameters can take, and the dearest test needed.
    fn carried(&self, budget: &Budget) -> Result<(Vec<Carried>, DependenceTest), Exhausted> {
        let outcome = decide(self.reference(self.source), self.reference(self.sink), budget)?;
        let mut carried = Vec::new();
        for level in outcome.carried.into_iter().filter(|carried| carried.level > self.private) {
            if level.pairs.meets(&self.limits(&level.pairs, u64::MAX).constraints, budget)? {
                carried.push(level);
            }
        }
        Ok((carried, outcome.tests.into_iter().max().unwrap_or(DependenceTest::Elimination)))
    }

    /// The limits on the parameters of `pairs` that are less than `size` from zero.
    fn limits(&self, pairs: &Set, size: u64) -> Set {
        let mut limits = Set::default();
        for var in pairs.vars() {
            let Var::Param(number) = var else { continue };
            let param = &self.region.params[number as usize];
            limits.extend(
                (param.least.unsigned_abs() < size).then(|| Constraint::at_least(var, i128::from(param.least))),
            );
            limits.extend(
                (param.greatest.unsigned_abs() < size).then(|| Constraint::at_most(var, i128::from(param.greatest))),
            );
        }
        limits
    }

    fn describe(&self, dependence: &mut Dependence, budget: &Budget) -> Result<(), Exhausted> {
        let forms: Vec<Affine> = dependence.loops.iter().map(|&id| describe::distance_form(self.region, id)).collect();
        let mut quotients = Set::default();
        dependence.loops.iter().for_each(|&id| self.region.define(&self.region[id].counter, &mut quotients));
        let quotients = quotients.intersect(&quotients.map(Affine::sink));
        let mut directions = BTreeSet::new();
        for carried in &dependence.carried {
            let pairs = carried.pairs.intersect(&quotients);
            let loose = pairs.intersect(&self.limits(&pairs, TYPE_LIMIT));
            let mut tight = pairs.intersect(&self.limits(&pairs, u64::MAX));
            let mut ranges = Vec::new();
            for form in &forms {
                let mut range = describe::interval(&loose, form, budget)?;
                if range != [None, None] && range[0] != range[1] && tight.constraints.len() > loose.constraints.len() {
                    let within_types = describe::interval(&tight, form, budget)?;
                    range = [0, 1].map(|end| range[end].and(within_types[end]));
                }
                ranges.push(range);
            }
            dependence.distance = match dependence.distance.is_empty() {
                true => ranges,
                false => dependence.distance.iter().zip(ranges).map(|(&known, range)| hull(known, range)).collect(),
            };
            if dependence.witness.is_none() {
                let ends = [self.source, self.sink].map(|id| (id, &self.sites[id.0 as usize]));
                dependence.witness = Witness::find(self.region, ends, &tight, budget)?;
            }
            let mut prefix = vec![Direction::Same; carried.level - 1];
            describe::directions(&mut tight, &forms, &mut prefix, &mut directions, budget)?;
        }
        dependence.directions = directions.into_iter().collect();
        let certain = |id: AccessId| self.region[id].predicate.is_none() && self.region[id].displacement.is_none();
        dependence.exact = certain(self.source) && certain(self.sink);
        Ok(())
    }
}

fn hull(a: Interval, b: Interval) -> Interval {
    [a[0].zip(b[0]).map(|(a, b)| a.min(b)), a[1].zip(b[1]).map(|(a, b)| a.max(b))]
}

/// All pairs of instances that are in order at `level`, whatever cells they touch.
fn in_order(source: Reference, sink: Reference, level: usize) -> Carried {
    let mut pairs = source.site.domain.intersect(&sink.site.domain.map(Affine::sink));
    for (depth, id) in (1..=level).zip(source.common_loops(sink)) {
        let (first, second) = (id.var(), id.var().sink());
        pairs.constraints.push(if depth < level {
            Constraint::equal(first, second)
        } else {
            Constraint::less(first, second)
        });
    }
    Carried { level, pairs }
}

/// Gives a dependence the directions and distances that its levels alone imply.
fn assume_the_worst(dependence: &mut Dependence) {
    let depth = dependence.loops.len();
    let at_level = |level: usize| {
        (1..=depth).map(move |k| {
            [Direction::Same, Direction::Forward, Direction::Any][usize::from(k >= level) + usize::from(k > level)]
        })
    };
    let (outermost, only) = (dependence.carried[0].level, dependence.carried.len() == 1);
    dependence.directions = dependence.levels().map(|level| at_level(level).collect()).collect();
    dependence.distance = Vec::from_iter(at_level(outermost).map(|direction| match direction {
        Direction::Same => [Some(0), Some(0)],
        Direction::Forward => [Some(only.into()), None],
        Direction::Backward | Direction::Any => [None, None],
    }));
}
