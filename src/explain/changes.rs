//! Tells what a schedule does to each nest: "interchanged to (i, k, j), vectorised (j by 2 x 4 lanes)".

use super::findings::{Fate, Finding, Reason};
use crate::devices::hls::Timer;
use crate::math::budget::Exhausted;
use crate::math::sets::Affine;
use crate::model::dependence::array_name;
use crate::model::kernel::Kernel;
use crate::model::region::LoopId;
use crate::model::schedule::{Loop, Mode, Parallelism, Path, Schedule, heaviest, packed_values};

/// Each nest of the source, with the leaves of its statements.
pub(crate) fn paths_by_nest<'a>(kernel: &Kernel, schedule: &'a Schedule) -> Vec<(LoopId, Vec<Path<'a>>)> {
    let nest_of = kernel.region.nest_of_each_loop();
    let mut nests: Vec<_> = kernel.region.nests().into_iter().map(|nest| (nest, Vec::new())).collect();
    for path in schedule.paths() {
        if let Some(id) = kernel.statements[path.leaf.statement].site.loops.first() {
            nests[nest_of[id.0 as usize]].1.push(path);
        }
    }
    nests
}

/// For a processor, with some parameters made `constants`. If the statements `are_rewritten` and no nest has a new order, that is the change.
pub(crate) fn of_each_nest(
    kernel: &Kernel,
    schedule: &Schedule,
    constants: &[(u32, i64)],
    are_rewritten: bool,
) -> Vec<Finding> {
    let mut nests: Vec<_> =
        paths_by_nest(kernel, schedule).iter().map(|it| (it.0, changes(kernel, it.0, &it.1))).collect();
    let value = |&(param, value): &(u32, i64)| match &kernel.region.params[param as usize].name {
        name if name.is_empty() => format!("size {} = {value}", param + 1),
        name => format!("{name} = {value}"),
    };
    for nest in nests.iter_mut().filter(|_| !constants.is_empty()) {
        nest.1.insert(0, format!("specialised ({})", Vec::from_iter(constants.iter().map(value)).join(", ")));
    }
    if are_rewritten && nests.iter().all(|nest| nest.1.is_empty()) {
        nests.iter_mut().for_each(|nest| nest.1.push("rewritten".to_owned()));
    }
    let finding = |(about, changes): (LoopId, Vec<String>)| Finding {
        about,
        fate: if changes.is_empty() {
            Fate::Kept(Reason::NoGain { could_share: false })
        } else {
            Fate::Changed { changes }
        },
    };
    nests.into_iter().map(finding).collect()
}

/// Whether a schedule does nothing to any nest but share its loops.
pub(crate) fn are_only_threads(kernel: &Kernel, schedule: &Schedule) -> bool {
    let alone = schedule
        .map_loops(&mut |inner, _| Loop { parallelism: inner.parallelism.min(Parallelism::Parallel), ..inner.clone() });
    paths_by_nest(kernel, &alone).iter().all(|(nest, paths)| changes(kernel, *nest, paths).is_empty())
}

/// For a GPU: the grid of each nest's deepest statement that has one.
pub(crate) fn of_grids(kernel: &Kernel, schedule: &Schedule) -> Vec<Finding> {
    let is_grid = |inner: &&&Loop| inner.parallelism == Parallelism::Grid;
    let finding = |(about, paths): (LoopId, Vec<Path>)| {
        let mapped = paths.iter().filter(|path| path.loops.iter().any(|inner| is_grid(&inner)));
        let Some(path) = mapped.max_by_key(|path| path.loops.len()) else {
            return Finding { about, fate: Fate::Kept(Reason::LeftOnHost) };
        };
        let axis = |(inner, axis): (&&Loop, &str)| {
            let depth = inner.row(path.leaf.statement).along?;
            Some(format!("{axis} along {}", loop_name(kernel, path.leaf.statement, depth)))
        };
        let axes = path.loops.iter().filter(is_grid).rev().zip(["x", "y", "z"]).filter_map(axis).collect();
        Finding { about, fate: Fate::Mapped { changes: changes(kernel, about, &paths), axes } }
    };
    paths_by_nest(kernel, schedule).into_iter().map(finding).collect()
}

/// For synthesis: the longest interval of each nest's deepest loops, before and after.
pub(crate) fn of_pipelines(timer: &Timer, written: &Schedule, schedule: &Schedule) -> Result<Vec<Finding>, Exhausted> {
    // For each statement, its index in each loop and how many statements share that loop.
    let shape = |paths: &[Path]| -> Vec<Vec<(Affine, usize)>> {
        let loops = |path: &Path| {
            path.loops.iter().map(|it| (it.row(path.leaf.statement).form.clone(), it.rows.len())).collect()
        };
        paths.iter().map(loops).collect()
    };
    let finding = |((about, before), (_, after)): ((LoopId, Vec<Path>), (LoopId, Vec<Path>))| {
        let mut changes = changes(timer.kernel, about, &after);
        changes.extend((changes.is_empty() && shape(&before) != shape(&after)).then(|| "regrouped".to_owned()));
        let (interval, was) = (timer.deepest_interval(&after)?, timer.deepest_interval(&before)?);
        Ok(Finding { about, fate: Fate::Pipelined { changes, interval, was } })
    };
    paths_by_nest(timer.kernel, written).into_iter().zip(paths_by_nest(timer.kernel, schedule)).map(finding).collect()
}

fn changes(kernel: &Kernel, nest: LoopId, own: &[Path]) -> Vec<String> {
    let outermost = |path: &Path| path.loops.first().map(|&inner| std::ptr::from_ref(inner));
    let is_foreign = |statement: usize| own.iter().all(|path| path.leaf.statement != statement);
    let any = |test: &dyn Fn(&Path) -> bool| own.iter().any(test);
    let facts = [
        (any(&|path| !kernel.statements[path.leaf.statement].site.loops.contains(&nest)), "freed of its own tiles"),
        (
            any(&|path| path.leaf.statement != own[0].leaf.statement && outermost(path) != outermost(&own[0])),
            "distributed",
        ),
        (
            any(&|path| path.loops.iter().take(1).flat_map(|it| &*it.rows).any(|row| is_foreign(row.statement))),
            "fused with a neighbour",
        ),
        (any(&|path| !path.leaf.filters.is_empty()), "split into blocks"),
    ];
    let whole = facts.into_iter().filter(|fact| fact.0).map(|fact| fact.1.to_owned());
    // Of statements that are as heavy as each other, the first is the one that the reader looks at.
    whole.chain(heaviest(own.iter().rev()).into_iter().flat_map(|path| changes_on(kernel, path))).collect()
}

/// One of a statement's loops, as a remark names it.
fn loop_name(kernel: &Kernel, statement: usize, depth: usize) -> String {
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
    let indices = |inner: &Loop| inner.row(statement).indices();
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
    let values = kernel.closure(packed_values(&path.loops, statement));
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
