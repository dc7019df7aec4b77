//! What a dependence looks like from the source program: directions, distances and a witness.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use num_bigint::BigInt;
use serde::{Deserialize, Serialize};

use super::{Carried, DependenceTest, Direction, param_name};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Extreme, Int, Set, Var};
use crate::model::region::{AccessId, LoopId, Region, Site};

/// Which of the two accesses write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A write, then a read.
    Flow,
    /// A read, then a write.
    Anti,
    /// Two writes.
    Output,
    /// Two reads. This shows reuse, and forbids nothing.
    Input,
}

impl Kind {
    /// The kind of a dependence whose source and sink do or do not write.
    pub fn of(source_writes: bool, sink_writes: bool) -> Self {
        match (source_writes, sink_writes) {
            (true, false) => Self::Flow,
            (false, true) => Self::Anti,
            (true, true) => Self::Output,
            (false, false) => Self::Input,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Flow => "flow",
            Self::Anti => "anti",
            Self::Output => "output",
            Self::Input => "input",
        })
    }
}

/// The least and the greatest of some integers, each `None` if there is no bound.
pub type Interval = [Option<Int>; 2];

/// Two concrete iterations that touch one cell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Witness {
    /// The values of the parameters that matter, by number.
    pub params: Vec<(u32, Int)>,
    /// The counter of each loop around the source, outermost first.
    pub source: Vec<Int>,
    /// The counter of each loop around the sink.
    pub sink: Vec<Int>,
    /// The subscripts of the cell.
    pub cell: Vec<Int>,
}

/// All pairs of instances in which one access touches a cell before another does.
///
/// Directions and distances compare the source program's counters: sink minus source, negated for a loop that counts
/// down.
#[derive(Clone, Debug)]
pub struct Dependence {
    /// Which of the accesses write.
    pub kind: Kind,
    /// The earlier access.
    pub source: AccessId,
    /// The later access.
    pub sink: AccessId,
    /// The loops around both, outermost first.
    pub loops: Vec<LoopId>,
    /// The pairs of instances, by level. Where the budget ran out these are all pairs in order, and may be empty.
    pub carried: Vec<Carried>,
    /// Each direction vector that occurs, sorted.
    pub directions: Vec<Vec<Direction>>,
    /// The range of the distance in each of `loops`.
    pub distance: Vec<Interval>,
    /// One of the pairs, from the outermost level. There is none where the budget ran out.
    pub witness: Option<Witness>,
    /// The test that established the dependence, or `None` if the budget ran out and it is taken for granted.
    pub test: Option<DependenceTest>,
    /// Whether all this is so, rather than possible. It is not where an access is predicated or displaced.
    pub exact: bool,
}

impl Dependence {
    /// The levels that have pairs, in order.
    pub fn levels(&self) -> impl Iterator<Item = usize> + '_ {
        self.carried.iter().map(|carried| carried.level)
    }

    /// The pairs that the loop `id` carries, if it does.
    pub fn carried_by(&self, id: LoopId) -> Option<&Carried> {
        self.carried.iter().find(|carried| self.loops.get(carried.level - 1) == Some(&id))
    }

    /// The distance vector, if all pairs have the same.
    pub fn uniform_distance(&self) -> Option<Vec<Int>> {
        self.distance.iter().map(|&[least, greatest]| least.filter(|_| least == greatest)).collect()
    }

    /// Each pair of instances, as the loop indices of the source and of the sink, sorted. `params` has the value of each
    /// parameter, and `sites` is [`Region::sites`].
    pub fn instance_pairs(
        &self,
        sites: &[Site],
        params: &[Int],
        budget: &Budget,
    ) -> Result<Vec<[Vec<Int>; 2]>, Exhausted> {
        let (source, sink) = (&sites[self.source.0 as usize].loops, &sites[self.sink.0 as usize].loops);
        let vars: Vec<Var> = source.iter().map(|id| id.var()).chain(sink.iter().map(|id| id.var().sink())).collect();
        let fixed: Set = (0..).zip(params).map(|(n, &value)| Constraint::equal(Var::Param(n), value)).collect();
        let mut all = Vec::new();
        for carried in &self.carried {
            let points = carried.pairs.intersect(&fixed).points(&vars, budget)?;
            all.extend(points.iter().map(|point| [point[..source.len()].to_vec(), point[source.len()..].to_vec()]));
        }
        all.sort();
        Ok(all)
    }
}

/// The distance in the loop `id` between two instances.
pub(super) fn distance_form(region: &Region, id: LoopId) -> Affine {
    let counter = &region[id].counter;
    match counter.coefficient(id.var()).signum() {
        0 => Affine::from(id.var().sink()) - id.var(),
        sign => (counter.sink() - counter) * sign,
    }
}

/// Adds to `found` each direction vector of `pairs` that starts with `prefix`, refining one loop at a time.
pub(super) fn directions(
    pairs: &mut Set,
    distances: &[Affine],
    prefix: &mut Vec<Direction>,
    found: &mut BTreeSet<Vec<Direction>>,
    budget: &Budget,
) -> Result<(), Exhausted> {
    let Some(distance) = distances.get(prefix.len()) else {
        found.insert(prefix.clone());
        return Ok(());
    };
    for (direction, constraint) in [
        (Direction::Forward, Constraint::less(0, distance)),
        (Direction::Same, Constraint::equal(distance, 0)),
        (Direction::Backward, Constraint::less(distance, 0)),
    ] {
        pairs.constraints.push(constraint);
        prefix.push(direction);
        if !pairs.is_empty(budget)? {
            directions(pairs, distances, prefix, found, budget)?;
        }
        prefix.pop();
        pairs.constraints.pop();
    }
    Ok(())
}

/// The range of `form` over a set that is not empty.
pub(super) fn interval(pairs: &Set, form: &Affine, budget: &Budget) -> Result<Interval, Exhausted> {
    Ok(pairs.extremes(form, budget)?.map(|extreme| match extreme {
        Extreme::Finite(value) => Some(value),
        Extreme::Empty | Extreme::Unbounded => None,
    }))
}

impl Witness {
    /// One of `pairs`, a set of instances of the two accesses, unless there is none that fits an [`Int`].
    pub fn find(
        region: &Region,
        [source, sink]: [(AccessId, &Site); 2],
        pairs: &Set,
        budget: &Budget,
    ) -> Result<Option<Self>, Exhausted> {
        let source_forms: Vec<Affine> = source.1.loops.iter().map(|&id| region[id].counter.clone()).collect();
        let sink_forms: Vec<Affine> = sink.1.loops.iter().map(|&id| region[id].counter.sink()).collect();
        let cell_forms = match region[source.0].displacement {
            None => region[source.0].subscripts.clone(),
            Some(_) => region[sink.0].subscripts.iter().map(Affine::sink).collect(),
        };
        // A counter may use a quotient that no bound or subscript does.
        let mut pairs = pairs.clone();
        for (site, rename) in [(source.1, Affine::clone as fn(&Affine) -> Affine), (sink.1, Affine::sink)] {
            let mut definitions = Set::default();
            site.loops.iter().for_each(|&id| region.define(&region[id].counter, &mut definitions));
            pairs.extend(definitions.map(rename).constraints);
        }
        let Some(mut point) = pairs.sample(budget)? else { return Ok(None) };
        for var in source_forms.iter().chain(&sink_forms).chain(&cell_forms).flat_map(Affine::vars) {
            point.entry(var).or_insert_with(|| match var {
                Var::Param(n) => region.params[n as usize].least.max(0).min(region.params[n as usize].greatest).into(),
                _ => BigInt::ZERO,
            });
        }
        Ok(Self::at(&point, [&source_forms, &sink_forms, &cell_forms]))
    }

    /// The witness in words, such as `iteration (i=1) writes a[1], then iteration (i=2) reads it, when n=3`.
    pub fn sentence(&self, region: &Region, [source, sink]: [(AccessId, &Site); 2]) -> String {
        let event = |(access, site): (AccessId, &Site), counters: &[Int]| {
            let named = site.loops.iter().zip(counters).map(|(&id, value)| match region[id].name.as_str() {
                "" => value.to_string(),
                name => format!("{name}={value}"),
            });
            let verb = if region[access].writes() { "writes" } else { "reads" };
            format!("iteration ({}) {verb}", Vec::from_iter(named).join(", "))
        };
        let array = &region[region[source.0].array];
        let mut cell = if array.name.is_empty() { "the cell ".to_owned() } else { array.name.clone() };
        // The subscripts that a scalar has for its private copies mean nothing to the user.
        cell.extend(self.cell.iter().take(array.strides.len()).map(|subscript| format!("[{subscript}]")));
        let params = Vec::from_iter(self.params.iter().map(|&(n, value)| format!("{}={value}", param_name(region, n))));
        let when = if params.is_empty() { String::new() } else { format!(", when {}", params.join(", ")) };
        format!("{} {}, then {} it{when}", event(source, &self.source), cell.trim_end(), event(sink, &self.sink))
    }

    fn at(point: &BTreeMap<Var, BigInt>, forms: [&[Affine]; 3]) -> Option<Self> {
        let value = |form: &Affine| {
            let sum: BigInt = form.terms().iter().map(|(var, coefficient)| &point[var] * coefficient).sum();
            Int::try_from(sum + form.constant()).ok()
        };
        let [source, sink, cell] = forms.map(|forms| forms.iter().map(value).collect::<Option<Vec<Int>>>());
        let params = point.iter().filter_map(|(var, value)| match var {
            Var::Param(n) => Some(Int::try_from(value).ok().map(|value| (*n, value))),
            _ => None,
        });
        Some(Self { params: params.collect::<Option<_>>()?, source: source?, sink: sink?, cell: cell? })
    }
}
