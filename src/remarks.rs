//! Tells the user what became of each loop nest.

use crate::Options;
use crate::budget::Budget;
use crate::candidate::Candidate;
use crate::dependence::{Analysis, Request, array_name};
use crate::lower::may_repay_threads;
use crate::normalize::{Dependence, Kernel};
use crate::region::{AccessId, Cost, LoopId, Node, Operation, Region, Source, ValueId};
use crate::schedule::{Loop, Mode, Parallelism, Path, Schedule};
use crate::sets::Var;

/// A sentence for the user about one loop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    /// The loop that it speaks of.
    pub about: LoopId,
    /// Whether it tells of a change, rather than of why none was made.
    pub applied: bool,
    /// A stable name in camel case for optimisation records.
    pub name: &'static str,
    /// The sentence.
    pub message: String,
}

fn left_alone(about: LoopId, name: &'static str, reason: &str) -> Remark {
    Remark { about, applied: false, name, message: format!("loop not optimised: {reason}") }
}

/// The same reason for each of a region's nests.
pub(crate) fn for_each_nest(region: &Region, name: &'static str, reason: &str) -> Vec<Remark> {
    let nests = region.nests().into_iter().filter(|id| (id.0 as usize) < region.loops.len());
    nests.map(|about| left_alone(about, name, reason)).collect()
}

/// The leaves of the statements in a nest.
pub(crate) fn paths_in<'a, 's>(kernel: &Kernel, nest: LoopId, paths: &'a [Path<'s>]) -> Vec<&'a Path<'s>> {
    // A statement may have lost its outer loops, if they only cut the others into tiles.
    let mut loops = vec![nest];
    kernel.region.visit(|node, site| match node {
        Node::Loop(id, _) if site.loops.first() == Some(&nest) => loops.push(*id),
        _ => {}
    });
    let is_inside =
        |path: &&Path| kernel.statements[path.leaf.statement].site.loops.iter().any(|id| loops.contains(id));
    paths.iter().filter(is_inside).collect()
}

/// Whether only the rules of floating point keep an operation from being regrouped, with the running total as the
/// operand at some position.
pub(crate) type StrictSums<'a> = &'a dyn Fn(Operation, usize) -> bool;

/// Why no schedule of each nest is expected to beat the order of the source.
pub(crate) fn on_no_gain(region: &Region, source: &Candidate, options: &Options, sums: StrictSums) -> Vec<Remark> {
    let (kernel, written) = (&source.kernel, &source.proposal.written);
    let budget = Budget::new(options.budget);
    let analysis = options.explain.then(|| Analysis::new(region, Request::default(), &budget));
    let paths = written.paths();
    let explain = |nest: LoopId| {
        let Some(path) = paths_in(kernel, nest, &paths).into_iter().rev().max_by_key(|path| path.loops.len()) else {
            return left_alone(nest, "NoWork", "the loop stores nothing");
        };
        let site = &kernel.statements[path.leaf.statement].site;
        if path.loops.last().is_some_and(|inner| inner.parallelism == Parallelism::Ordered) {
            let why =
                analysis.as_ref().and_then(|analysis| analysis.why_sequential(region, *site.loops.last()?, &budget));
            let why = why.unwrap_or_else(|| "each iteration depends on an earlier one".to_owned());
            let freedom =
                "; if the order of a floating-point sum is free, -fassociative-math -fno-signed-zeros says so";
            let remedy = if has_only_strict_sums(source, &site.loops, sums) { freedom } else { "" };
            return left_alone(
                nest,
                "Recurrence",
                &format!("no legal order is expected to be faster, as {why}{remedy}"),
            );
        }
        let is_parallel = path.loops.first().is_some_and(|outer| outer.parallelism == Parallelism::Parallel);
        let could_share = is_parallel && !options.threads && may_repay_threads(kernel, path);
        let remedy = if could_share { "; it is parallel, so threads could share it" } else { "" };
        left_alone(nest, "NoGain", &format!("no other order is expected to be faster{remedy}"))
    };
    region.nests().into_iter().map(explain).collect()
}

/// Whether nothing but strict floating-point sums orders the iterations of the innermost of some loops.
fn has_only_strict_sums(source: &Candidate, loops: &[LoopId], sums: StrictSums) -> bool {
    let kernel = &source.kernel;
    let is_carried = |found: &&Dependence| {
        let is_inside = |statement: usize| kernel.statements[statement].site.loops.starts_with(loops);
        !found.commutes && found.level == loops.len() && is_inside(found.source) && is_inside(found.sink)
    };
    let is_of_sum = |found: &Dependence| {
        let ends = [kernel.statements[found.source].write].into_iter().chain(running_total(kernel, found.source, sums));
        let ends: Vec<AccessId> = ends.collect();
        ends.len() == 2 && ends.contains(&found.source_access) && ends.contains(&found.sink_access)
    };
    let mut carried = source.dependences.iter().filter(is_carried).peekable();
    carried.peek().is_some() && carried.all(is_of_sum)
}

/// The load of the cell, if a statement is a strict `cell = cell op x` or `cell = a * b + cell`, perhaps under a test.
fn running_total(kernel: &Kernel, statement: usize, sums: StrictSums) -> Option<AccessId> {
    let (region, write) = (&kernel.region, kernel.statements[statement].write);
    let total = |value: ValueId| match region[value].source {
        Source::Loaded(load) if kernel.same_cell(load, write) => Some(load),
        _ => None,
    };
    let (mut value, mut others) = (region[write].stored?, Vec::from_iter(region[write].predicate));
    if let Source::Computed(choice, operands) = &region[value].source
        && let &[test, a, b] = &operands[..]
        && (choice.cost == Cost::Simple && total(a).or(total(b)).is_some())
    {
        value = if total(a).is_some() { b } else { a };
        others.push(test);
    }
    let Source::Computed(operation, operands) = &region[value].source else { return None };
    let position = operands.iter().rposition(|&operand| total(operand).is_some())?;
    others.extend(operands.iter().enumerate().filter(|it| it.0 != position).map(|it| it.1));
    let is_sum = operation.reduction.is_none()
        && matches!((operands.len(), position), (2, _) | (3, 2))
        && sums(*operation, position)
        && kernel.closure(others).into_iter().all(|other| total(other).is_none());
    total(operands[position]).filter(|_| is_sum)
}

/// What a schedule does to each nest.
pub(crate) fn on_schedule(kernel: &Kernel, schedule: &Schedule) -> Vec<Remark> {
    let paths = schedule.paths();
    let describe = |nest: LoopId| {
        let own = paths_in(kernel, nest, &paths);
        let mut changes = Vec::new();
        if own.iter().any(|path| !kernel.statements[path.leaf.statement].site.loops.contains(&nest)) {
            changes.push("freed of its own tiles".to_owned());
        }
        let shares_loop = |a: &Path, b: &Path, depth: usize| matches!((a.loops.get(depth), b.loops.get(depth)), (Some(a), Some(b)) if std::ptr::eq(*a, *b));
        if own.iter().any(|path| path.leaf.statement != own[0].leaf.statement && !shares_loop(path, own[0], 0)) {
            changes.push("distributed".to_owned());
        }
        let foreign = || paths.iter().filter(|path| !own.iter().any(|own| std::ptr::eq(*own, *path)));
        if own.iter().any(|path| foreign().any(|other| shares_loop(path, other, 0))) {
            changes.push("fused with a neighbour".to_owned());
        }
        if own.iter().any(|path| !path.leaf.filters.is_empty()) {
            changes.push("split into blocks".to_owned());
        }
        if let Some(path) = own.iter().rev().max_by(|a, b| a.work().total_cmp(&b.work())) {
            changes.extend(changes_on(kernel, path));
        }
        match changes.is_empty() {
            true => left_alone(nest, "NoGain", "no other order is expected to be faster"),
            false => Remark {
                about: nest,
                applied: true,
                name: "Transformed",
                message: format!("loop nest {}", changes.join(", ")),
            },
        }
    };
    kernel.region.nests().into_iter().map(describe).collect()
}

/// One of a statement's loops, as a remark names it.
pub(crate) fn loop_name(kernel: &Kernel, statement: usize, depth: usize) -> String {
    match &kernel.region[kernel.statements[statement].site.loops[depth]] {
        own if !own.name.is_empty() => own.name.clone(),
        _ => format!("loop {}", depth + 1),
    }
}

/// What the loops above a leaf do to its statement.
fn changes_on(kernel: &Kernel, path: &Path) -> Vec<String> {
    let statement = path.leaf.statement;
    let along = |inner: &Loop| inner.row(statement).along;
    let name = |depth: usize| loop_name(kernel, statement, depth);
    let loops = || path.loops.iter().filter_map(|inner| Some((*inner, along(inner)?)));
    let mut changes = Vec::new();
    let indices = |inner: &Loop| inner.row(statement).form.vars().filter(|var| matches!(var, Var::Loop(_))).count();
    // A loop over wavefronts of tiles has no index of its own.
    let points = loops().filter(|(inner, _)| inner.tile == 1 && indices(inner) > 0);
    let order: Vec<usize> = points.map(|(_, depth)| depth).collect();
    if !order.is_sorted() {
        changes.push(format!("interchanged to ({})", order.into_iter().map(name).collect::<Vec<_>>().join(", ")));
    }
    if loops().any(|(inner, _)| indices(inner) > 1) {
        changes.push("skewed".to_owned());
    }
    let is_cache_tile =
        |tile: &Loop| !loops().any(|(inner, _)| along(inner) == along(tile) && tile.tile == inner.mode.width().into());
    let tiles = loops().filter(|(inner, _)| inner.tile > 1 && is_cache_tile(inner));
    let tiles: Vec<String> = tiles.map(|(inner, depth)| format!("{} by {}", name(depth), inner.tile)).collect();
    if !tiles.is_empty() {
        changes.push(format!("tiled ({})", tiles.join(", ")));
    }
    let packs = path.loops.iter().flat_map(|inner| &inner.packs).filter(|pack| pack.statement == statement);
    let values = kernel.closure(packs.map(|pack| pack.value));
    let mut packed: Vec<String> =
        kernel.loads(&values).map(|load| array_name(&kernel.region, kernel.region[load].array)).collect();
    packed.sort();
    packed.dedup();
    if !packed.is_empty() {
        changes.push(format!("packed ({})", packed.join(", ")));
    }
    for (inner, depth) in loops() {
        match inner.mode {
            Mode::Serial => {}
            Mode::Wave(lanes) => changes.push(format!("vectorised as a wavefront ({} by {lanes} lanes)", name(depth))),
            Mode::Jam(copies) => changes.push(format!("unrolled and jammed ({} by {copies})", name(depth))),
            Mode::Vector { lanes, copies } => {
                changes.push(format!("vectorised ({} by {copies} x {lanes} lanes)", name(depth)))
            }
        }
    }
    let shared = loops().find(|(inner, _)| inner.parallelism == Parallelism::Shared);
    changes.extend(shared.map(|(_, depth)| format!("shared among threads ({})", name(depth))));
    changes
}
