//! Storage for scalars and packed values: as little as their lives in the schedule need.

use super::bounds::extremes;
use super::error::{LowerError, Unmet};
use super::scanned::{Cell, Header, Scan, Task, Temporary};
use super::scanner::Scanner;
use crate::math::sets::{Affine, Set, Var};
use crate::model::region::{AccessId, ArrayId, Source, Storage, Type, ValueId};
use crate::model::schedule::{Loop, Mode, Parallelism, Path, Schedule};
use crate::model::tree::Expr;

/// The columns that a pack transposes at once. More would need more registers than AVX2 has.
const TRANSPOSED_COLUMNS: u32 = 4;

fn new_temporary(scanner: &mut Scanner, ty: Type) -> Temporary {
    scanner.temporaries += 1;
    Temporary { id: scanner.temporaries - 1, ty, dimensions: Vec::new(), owners: Vec::new() }
}

/// Gives storage to each scalar whose life spans `schedule` and no smaller part of it.
pub(super) fn house_scalars(
    scanner: &mut Scanner,
    schedule: &Schedule,
    tasks: &mut [Task],
) -> Result<Vec<Temporary>, LowerError> {
    let mut housed = Vec::new();
    if scanner.homeless.is_empty() {
        return Ok(housed);
    }
    let paths = schedule.paths();
    for (array, users) in std::mem::take(&mut scanner.homeless) {
        let own: Vec<usize> = (0..paths.len()).filter(|&leaf| users.contains(&paths[leaf].leaf.statement)).collect();
        if own.is_empty() || lives_in_one_iteration(scanner, array, &own, &paths) {
            scanner.homeless.push((array, users));
        } else {
            housed.push(house_scalar(scanner, array, &own, &paths, tasks)?);
        }
    }
    Ok(housed)
}

/// The accesses of some leaves to a local array, each with its leaf.
fn uses(scanner: &Scanner, array: ArrayId, own: &[usize], paths: &[Path]) -> Vec<(usize, AccessId)> {
    let of = |&leaf: &usize| scanner.kernel.statements[paths[leaf].leaf.statement].accesses().map(move |id| (leaf, id));
    own.iter().flat_map(of).filter(|&(_, id)| scanner.kernel.region[id].array == array).collect()
}

/// The subscript in a dimension, if all of some accesses agree on it. The indices of the loops in which a local array
/// is private are such subscripts.
fn common_subscript<'a>(scanner: &Scanner<'a>, uses: &[(usize, AccessId)], dimension: usize) -> Option<&'a Affine> {
    let mut subscripts = uses.iter().map(|&(_, id)| scanner.kernel.region[id].subscripts.get(dimension));
    let first = subscripts.next()??;
    subscripts.all(|subscript| subscript == Some(first)).then_some(first)
}

/// Whether one loop holds all the leaves `own`, and keeps each cell of a scalar within one of its iterations.
fn lives_in_one_iteration(scanner: &Scanner, array: ArrayId, own: &[usize], paths: &[Path]) -> bool {
    let Some(&outer) = paths[own[0]].loops.first() else { return false };
    let first = &paths[own[0]];
    let uses = uses(scanner, array, own, paths);
    let rank = scanner.kernel.region[uses[0].1].subscripts.len();
    let is_private = |var: Var| {
        matches!(var, Var::Level(_))
            || var.is_param()
            || (0..rank).any(|dimension| common_subscript(scanner, &uses, dimension) == Some(&var.into()))
    };
    let keeps_cells = |(depth, own_loop): (usize, &&Loop)| {
        let row = &own_loop.row(first.leaf.statement).form;
        let agrees = |path: &Path| {
            path.loops.get(depth).is_some_and(|&other| std::ptr::eq(other, *own_loop))
                && own_loop.row(path.leaf.statement).form == *row
        };
        row.vars().all(is_private) && own.iter().all(|&leaf| agrees(&paths[leaf]))
    };
    // A wavefront's iteration is decided by the loops inside it whose levels it adds up.
    let decides =
        |(depth, inner): &(usize, &&Loop)| *depth == 0 || outer.row(first.leaf.statement).form.uses(inner.level);
    outer.parallelism != Parallelism::Grid && first.loops.iter().enumerate().filter(decides).all(keeps_cells)
}

fn house_scalar(
    scanner: &mut Scanner,
    array: ArrayId,
    own: &[usize],
    paths: &[Path],
    tasks: &mut [Task],
) -> Result<Temporary, LowerError> {
    let Storage::Local(ty) = scanner.kernel.region[array].storage else { unreachable!("only scalars are homeless") };
    let mut temporary = new_temporary(scanner, ty);
    let (kernel, uses) = (scanner.kernel, uses(scanner, array, own, paths));
    let statement = |leaf: usize| paths[leaf].leaf.statement;
    let is_outer = |var: Var| var.is_param() || scanner.path.iter().any(|outer| outer.level == var);
    // The dimension that vectors run along comes last, so that lanes are neighbours.
    let mut dimensions: Vec<usize> = (0..kernel.region[uses[0].1].subscripts.len()).collect();
    let is_vectorised = |&(leaf, id): &(usize, AccessId), dimension: usize| {
        let mut vectors = paths[leaf].loops.iter().filter(|inner| inner.mode.has_lanes());
        vectors.any(|inner| inner.row(statement(leaf)).form.terms() == kernel.region[id].subscripts[dimension].terms())
    };
    dimensions.sort_by_key(|&dimension| uses.iter().filter(|access| is_vectorised(access, dimension)).count());
    // Each dimension that is kept, with a form in outer levels that is added to its subscript.
    let mut kept: Vec<(usize, Affine)> = Vec::new();
    for dimension in dimensions {
        let index = common_subscript(scanner, &uses, dimension);
        let is_settled = |value: &Affine| {
            value.vars().all(is_outer)
                && own
                    .iter()
                    .all(|&leaf| index.map(|index| tasks[leaf].placement.in_levels(index)).as_ref() == Some(value))
        };
        if let Some(value) = index.map(|index| tasks[own[0]].placement.in_levels(index)).filter(is_settled) {
            temporary.owners.extend(value.vars());
            continue;
        }
        temporary.owners.extend(scanner.path.iter().map(|outer| outer.level));
        let row = |outer: &Loop| outer.row(statement(own[0])).form.clone();
        let is_tile = |outer: &&&Loop| outer.tile > 1 && Some(&row(outer).part(|_| true)) == index;
        if let Some(tile) = scanner.path.iter().rev().find(is_tile) {
            kept.push((dimension, Affine::from(tile.level) * -tile.tile + row(tile).constant()));
            temporary.dimensions.push((Expr::Constant(0), Expr::Constant(tile.tile)));
            continue;
        }
        let domains = uses.iter().map(|&(leaf, id)| {
            (&kernel.statements[statement(leaf)].site.domain, kernel.region[id].subscripts[dimension].clone())
        });
        let [least, greatest] = extremes(domains, scanner.budget)?.unwrap_or([Expr::Constant(0), Expr::Constant(0)]);
        let extent = (greatest - least.clone() + Expr::Constant(1)).max(Expr::Constant(1));
        temporary.dimensions.push((least, extent));
        kept.push((dimension, 0.into()));
    }
    for (leaf, id) in uses {
        let all = tasks[leaf].placement.subscripts(kernel, id);
        let subscripts = kept.iter().map(|(dimension, shift)| shift.clone() + &all[*dimension]).collect();
        tasks[leaf].locals.push((id, Cell { temporary: temporary.id, subscripts }));
    }
    Ok(temporary)
}

/// The buffers of a loop's packs, each with the code that fills it. A pack with no exact, bounded shape is unmet.
pub(super) fn house_packs<'a>(
    scanner: &mut Scanner<'a>,
    outer: &'a Loop,
    tasks: &mut [Task],
    context: &Set,
) -> Result<Vec<(Temporary, Scan)>, LowerError> {
    let mut housed = Vec::new();
    if outer.packs.is_empty() {
        return Ok(housed);
    }
    let is_shared = outer.body.any_loop(&|inner| inner.parallelism == Parallelism::Shared);
    let paths = outer.body.paths();
    for (position, path) in paths.iter().enumerate() {
        let (earlier, [task, ..]) = tasks.split_at_mut(position) else { unreachable!("each leaf has a task") };
        for pack in outer.packs.iter().filter(|pack| pack.statement == path.leaf.statement) {
            // Neighbours with the same instances need only one copy of a value.
            let twins = paths
                .iter()
                .zip(&*earlier)
                .filter(|(other, twin)| other.run == path.run && twin.placement.is_like(&task.placement));
            match twins.flat_map(|(_, twin)| &twin.packed).find(|packed| packed.0 == pack.value) {
                Some(packed) => task.packed.push(packed.clone()),
                None => match house_pack(scanner, pack.value, path, task, is_shared, context)? {
                    Some(buffer) => housed.push(buffer),
                    None => scanner.unmet.push((outer, Unmet::Pack(*pack))),
                },
            }
        }
    }
    Ok(housed)
}

fn house_pack(
    scanner: &mut Scanner,
    value: ValueId,
    path: &Path,
    task: &mut Task,
    is_shared: bool,
    context: &Set,
) -> Result<Option<(Temporary, Scan)>, LowerError> {
    let kernel = scanner.kernel;
    let (mut forms, mut last_subscripts) = (Vec::new(), Vec::new());
    for input in kernel.closure([value]) {
        match &kernel.region[input].source {
            Source::Loaded(load)
                if !task.locals.iter().any(|local| local.0 == *load) && kernel.is_local(kernel.region[*load].array) =>
            {
                return Ok(None);
            }
            Source::Loaded(load) => {
                forms.extend(task.placement.subscripts(kernel, *load));
                last_subscripts.extend(task.placement.subscripts(kernel, *load).pop());
            }
            Source::Index(form) => forms.push(task.placement.in_levels(form)),
            Source::Input(_) | Source::Computed(..) => {}
        }
    }
    let vars = || forms.iter().flat_map(Affine::vars);
    if vars().any(|var| task.placement.derivation(var).is_some()) {
        return Ok(None);
    }
    // The loops that the value changes with, and their tiles: each is a dimension, counted from the tile around it.
    let row = |inner: &Loop| inner.row(path.leaf.statement).form.clone();
    let points: Vec<Affine> =
        path.loops.iter().filter(|inner| vars().any(|var| var == inner.level)).map(|inner| row(inner)).collect();
    let mut loops: Vec<&Loop> = path.loops.iter().copied().filter(|inner| points.contains(&row(inner))).collect();
    loops.sort_by_key(|inner| matches!(inner.mode, Mode::Vector { .. }));
    let mut temporary = new_temporary(scanner, kernel.region[value].ty);
    temporary.owners = scanner.path.iter().map(|outer| outer.level).collect();
    let mut cell = Cell { temporary: temporary.id, subscripts: Vec::new() };
    for inner in &loops {
        let around =
            scanner.path.iter().chain(&path.loops).filter(|outer| row(outer) == row(inner) && outer.tile > inner.tile);
        let Some(tile) = around.min_by_key(|outer| outer.tile).filter(|tile| tile.tile % inner.tile == 0) else {
            return Ok(None);
        };
        cell.subscripts.push(Affine::from(inner.level) - Affine::from(tile.level) * (tile.tile / inner.tile));
        temporary.dimensions.push((Expr::Constant(0), Expr::Constant(tile.tile / inner.tile)));
    }
    // Copy in the order of the source: if its rows run along the vectors, finish each row before the next.
    let runs_along = |inner: &Loop| last_subscripts.iter().any(|form| form.uses(inner.level));
    if let Some(vector) = loops.last().filter(|last| runs_along(last)).map(|last| row(last)) {
        loops.sort_by_key(|inner| row(inner) == vector);
    }
    let levels = scanner.path.iter().chain(&loops).map(|inner| inner.level).collect();
    let Some(placement) = task.placement.restricted_to(levels, scanner.budget)? else { return Ok(None) };
    let fills = Some((value, cell.clone()));
    let mut fill = [Task {
        placement: placement.into(),
        guards: Vec::new(),
        fills,
        packed: Vec::new(),
        locals: task.locals.clone(),
        undisturbed: Vec::new(),
    }];
    let header = |(depth, inner): (usize, &&Loop)| Header {
        level: inner.level,
        mode: match (inner.mode, &loops[depth + 1..]) {
            (Mode::Vector { .. }, _) => inner.mode,
            // Several columns of the source at once are transposed in registers.
            (_, [Loop { mode: Mode::Vector { lanes, .. }, .. }]) if scanner.jam.is_none() && runs_along(inner) => {
                Mode::Jam(TRANSPOSED_COLUMNS.min(*lanes))
            }
            _ => Mode::Serial,
        },
        parallelism: if is_shared && depth == 0 { Parallelism::Shared } else { Parallelism::Ordered },
        line: 0,
        is_front: false,
    };
    let headers: Vec<Header> = loops.iter().enumerate().map(header).collect();
    let fill = scan_nest(scanner, &headers, &mut fill, context)?;
    task.packed.push((value, cell));
    Ok(Some((temporary, fill)))
}

fn scan_nest(scanner: &mut Scanner, headers: &[Header], tasks: &mut [Task], context: &Set) -> Result<Scan, LowerError> {
    match headers.split_first() {
        Some((&outer, inner)) => {
            scanner.scan_loop(outer, tasks, context, |scanner, tasks, known| scan_nest(scanner, inner, tasks, known))
        }
        None => scanner.scan_run(tasks, context),
    }
}
