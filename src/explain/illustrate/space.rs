//! Small planes through the iteration space of a nest, with the dependences found by running them in order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::explain::names::Names;
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Constraint, Extreme, Int, Set, Var};
use crate::model::dependence::Kind;
use crate::model::kernel::Kernel;
use crate::model::region::{LoopId, Node};
use crate::model::schedule::{Loop, Path, Schedule, heaviest};

/// The iterations shown of each loop.
const SIDE: Int = 8;
/// The value given to each parameter. It leaves a stencil `SIDE` iterations.
const SIZE: Int = SIDE + 2;
/// Real tiles are larger than the whole sample, so they are shown with this side.
const TILE: Int = 4;
const MOST_STATEMENTS: usize = 3;
const MOST_PLANES: usize = 3;

/// The first iterations of two neighbouring loops, or of a lone one, while the other loops of the nest stand still.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Space {
    /// The position of the nest's outermost loop among the report's loops.
    pub nest: usize,
    /// The counters that vary, the outer first.
    pub axes: Vec<String>,
    /// What the new loops count, the outer first, in terms of the counters. Empty if there is no new order.
    pub new_axes: Vec<String>,
    /// The real side of a tile along each new axis, or 1. The points have tiles of side 4.
    pub tile_sides: Vec<Int>,
    /// The values of the other counters and of the parameters.
    pub fixed: BTreeMap<String, Int>,
    /// The line of each statement shown.
    pub statements: Vec<u32>,
    /// The instances of the statements, in an order in which they may run.
    pub points: Vec<Point>,
    /// The flow of values between the points, and each other dependence that no chain of arrows implies.
    pub arrows: Vec<Arrow>,
}

/// An instance of a statement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Point {
    /// A position in [`Space::statements`].
    pub statement: usize,
    /// Its place on [`Space::axes`].
    pub before: Vec<Int>,
    /// Its place on [`Space::new_axes`].
    pub after: Vec<Int>,
    /// Its tile along each new axis.
    pub tile: Vec<Int>,
    /// The length of the longest chain of arrows that ends here. The points of one wavefront can run at once.
    pub wavefront: usize,
}

/// A dependence of one point on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrow {
    /// A position in [`Space::points`].
    pub source: usize,
    /// A later position.
    pub sink: usize,
    /// Which of the two write.
    pub kind: Kind,
}

/// A statement, and the index of each of its loops.
struct Instance {
    statement: usize,
    indices: Vec<Int>,
}

impl Instance {
    /// The value of a form of the statement. The level of a tile only shifts a loop within the tile, and counts as 0.
    fn value(&self, kernel: &Kernel, form: &Affine) -> Int {
        form.evaluate(|var| self.value_of(kernel, var))
    }

    fn value_of(&self, kernel: &Kernel, var: Var) -> Int {
        match var {
            Var::Param(number) => size(kernel, number),
            Var::Quotient(number) => {
                let quotient = &kernel.region.quotients[number as usize];
                self.value(kernel, &quotient.dividend).div_euclid(quotient.divisor)
            }
            _ => {
                let depth = kernel.statements[self.statement].site.loops.iter().position(|id| id.var() == var);
                depth.map_or(0, |depth| self.indices[depth])
            }
        }
    }

    fn counter(&self, kernel: &Kernel, depth: usize) -> Int {
        self.value(kernel, &kernel.region[kernel.statements[self.statement].site.loops[depth]].counter)
    }
}

fn size(kernel: &Kernel, param: u32) -> Int {
    let param = &kernel.region.params[param as usize];
    SIZE.min(param.greatest.into()).max(param.least.into())
}

/// The planes of each nest, through its deepest statements.
pub(super) fn sample(names: &Names, schedule: Option<&Schedule>, budget: &Budget) -> Vec<Space> {
    let statements = &names.kernel.statements;
    let paths = schedule.map(Schedule::paths).unwrap_or_default();
    let mut loops: Vec<LoopId> = Vec::new();
    names.region.visit(|node, _| loops.extend(if let Node::Loop(id, _) = node { Some(*id) } else { None }));
    let mut spaces = Vec::new();
    for (nest, id) in loops.iter().enumerate() {
        let own = (0..statements.len()).filter(|&each| statements[each].site.loops.first() == Some(id));
        let Some(depth) = own.clone().map(|each| statements[each].site.loops.len()).max() else { continue };
        let shown: Vec<usize> =
            own.filter(|&each| statements[each].site.loops.len() == depth).take(MOST_STATEMENTS).collect();
        let depths: Vec<usize> = (0..depth).collect();
        for free in depths.windows(depth.min(2)).take(MOST_PLANES) {
            // The plane through one end of a triangular loop may hold a single point.
            let planes = [SIDE - 1, SIDE / 2, 0].map(|offset| instances(names.kernel, &shown, free, offset, budget));
            let largest = planes.into_iter().flatten().max_by_key(Vec::len).filter(|plane| !plane.is_empty());
            spaces.extend(largest.map(|plane| describe(names, &paths, nest, &shown, free, &plane)));
        }
    }
    spaces
}

/// The instances, in order, with the loops at the depths `free` running and each other one `offset` iterations in.
fn instances(kernel: &Kernel, shown: &[usize], free: &[usize], offset: Int, budget: &Budget) -> Option<Vec<Instance>> {
    let site = &kernel.statements[shown[0]].site;
    let mut plane: Set = site.domain.clone();
    let params = 0..kernel.region.params.len() as u32;
    plane.extend(params.map(|number| Constraint::equal(Var::Param(number), size(kernel, number))));
    let range = |plane: &Set, depth: usize| match plane.extremes(&site.loops[depth].var().into(), budget) {
        Ok([Extreme::Finite(least), Extreme::Finite(greatest)]) => Some((least, greatest)),
        _ => None,
    };
    let mut corner = vec![0; site.loops.len()];
    for depth in (0..corner.len()).filter(|depth| !free.contains(depth)) {
        let (least, greatest) = range(&plane, depth)?;
        corner[depth] = greatest.min(least + offset);
        plane.extend([Constraint::equal(site.loops[depth].var(), corner[depth])]);
    }
    for &depth in free {
        corner[depth] = range(&plane, depth)?.0;
    }
    let mut found = Vec::new();
    for (&statement, step) in shown.iter().flat_map(|each| (0..SIDE.pow(free.len() as u32)).map(move |n| (each, n))) {
        let mut instance = Instance { statement, indices: corner.clone() };
        free.iter().zip([step % SIDE, step / SIDE]).for_each(|(&depth, step)| instance.indices[depth] += step);
        if kernel.statements[statement].site.domain.contains(|var| instance.value_of(kernel, var)) {
            found.push(instance);
        }
    }
    found.sort_by(|a, b| {
        let common = kernel.statements[a.statement].site.common_depth(&kernel.statements[b.statement].site);
        (&a.indices[..common], a.statement).cmp(&(&b.indices[..common], b.statement))
    });
    Some(found)
}

/// The arrows, sorted by sink.
fn arrows(kernel: &Kernel, instances: &[Instance]) -> Vec<Arrow> {
    let mut cells: BTreeMap<_, (Option<usize>, Vec<usize>)> = BTreeMap::new();
    let mut found = BTreeMap::new();
    for (sink, instance) in instances.iter().enumerate() {
        let statement = &kernel.statements[instance.statement];
        let accesses = statement.reads.iter().chain([&statement.write]).map(|&id| &kernel.region[id]);
        for access in accesses.filter(|access| access.displacement.is_none()) {
            let cell: Vec<Int> = access.subscripts.iter().map(|form| instance.value(kernel, form)).collect();
            let (writer, readers) = cells.entry((access.array, cell)).or_default();
            let mut earlier = Vec::from_iter(writer.map(|source| (source, Kind::of(true, access.writes()))));
            if access.writes() {
                earlier.extend(readers.drain(..).map(|source| (source, Kind::Anti)));
                *writer = Some(sink);
            } else {
                readers.push(sink);
            }
            // Reads come first, so a flow dependence takes the place of any other between the same points.
            for (source, kind) in earlier.into_iter().filter(|&(source, _)| source != sink) {
                found.entry((sink, Reverse(source))).or_insert(kind);
            }
        }
    }
    // Going from the nearest source back, each one that already has a path to the sink is known to have it.
    let mut ancestors = vec![BTreeSet::new(); instances.len()];
    let mut arrows = Vec::new();
    for ((sink, Reverse(source)), kind) in found {
        if ancestors[sink].insert(source) || kind == Kind::Flow {
            let further = ancestors[source].clone();
            ancestors[sink].extend(further);
            arrows.push(Arrow { source, sink, kind });
        }
    }
    arrows
}

/// For each depth in `free`, in the new order of its loop: the depth, and the outermost new loop that advances it.
fn new_loops<'a>(paths: &[Path<'a>], statement: usize, free: &[usize]) -> Option<Vec<(usize, &'a Loop)>> {
    let own = paths.iter().filter(|path| path.leaf.statement == statement);
    let loops = &heaviest(own)?.loops;
    let mut found = Vec::new();
    for &depth in free {
        let advances = |inner: &&Loop| {
            let row = inner.row(statement);
            row.along == Some(depth) && row.indices() > 0
        };
        found.push((loops.iter().rposition(advances)?, depth, loops.iter().copied().find(advances)?));
    }
    found.sort_by_key(|each| each.0);
    Some(found.into_iter().map(|(_, depth, inner)| (depth, inner)).collect())
}

fn describe(names: &Names, paths: &[Path], nest: usize, shown: &[usize], free: &[usize], plane: &[Instance]) -> Space {
    let kernel = names.kernel;
    let site = &kernel.statements[shown[0]].site;
    let new: Option<Vec<_>> = shown.iter().map(|&statement| new_loops(paths, statement, free)).collect();
    let new = new.unwrap_or_else(|| vec![Vec::new(); shown.len()]);
    let mut points = Vec::new();
    for instance in plane {
        let statement = shown.partition_point(|&other| other < instance.statement);
        let loops = || new[statement].iter().map(|&(_, inner)| inner);
        let after: Vec<Int> =
            loops().map(|inner| instance.value(kernel, &inner.row(instance.statement).form)).collect();
        let tile =
            loops().zip(&after).map(|(inner, at)| if inner.tile > 1 { at.div_euclid(TILE) } else { 0 }).collect();
        let before = free.iter().map(|&depth| instance.counter(kernel, depth)).collect();
        points.push(Point { statement, before, after, tile, wavefront: 0 });
    }
    let arrows = arrows(kernel, plane);
    for &Arrow { source, sink, .. } in &arrows {
        points[sink].wavefront = points[sink].wavefront.max(points[source].wavefront + 1);
    }
    let still = (0..site.loops.len()).filter(|depth| !free.contains(depth));
    let mut fixed: BTreeMap<String, Int> = still
        .filter(|&depth| plane.iter().all(|other| other.counter(kernel, depth) == plane[0].counter(kernel, depth)))
        .map(|depth| (names.counter(site.loops[depth]), plane[0].counter(kernel, depth)))
        .collect();
    for var in site.domain.vars() {
        fixed.extend(if let Var::Param(n) = var { Some((names.param(n), size(kernel, n))) } else { None });
    }
    let new_axis = |&(depth, inner): &(usize, &Loop)| {
        let form = &inner.row(shown[0]).form;
        let form = form.part(|var| !matches!(var, Var::Level(_))) + form.constant();
        names.in_counters(shown[0], &form).unwrap_or_else(|| format!("steps of {}", names.counter(site.loops[depth])))
    };
    Space {
        nest,
        axes: free.iter().map(|&depth| names.counter(site.loops[depth])).collect(),
        new_axes: new[0].iter().map(new_axis).collect(),
        tile_sides: new[0].iter().map(|(_, inner)| inner.tile).collect(),
        fixed,
        statements: shown.iter().map(|&each| kernel.region[kernel.statements[each].write].line).collect(),
        points,
        arrows,
    }
}
