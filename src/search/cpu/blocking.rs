//! Splits the index set of a statement that updates an array from other cells of the same array.
//!
//! In `a[i][j] -= a[i][k] * a[k][j]`, a cell feeds others only where `i` or `j` meets `k`. Cutting `k` into blocks,
//! and `i` and `j` at the edges of the block, leaves nearly all the work in pieces that are free of such dependences,
//! and can be planned like any product. Factorisations, triangular solves and interval recurrences all have this form.

use std::rc::Rc;

use super::judge::Priced;
use super::planner::{Context, Planner};
use crate::math::budget::Exhausted;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::Statement;
use crate::model::schedule::{Loop, Row, row_of, tile_constraints};
use crate::search::band::{self, Axis, level_after};
use crate::search::cluster::{Cluster, Piece};

/// Blocks of blocks are as far as it pays to go.
const MAX_BLOCKINGS: u8 = 2;
/// No cut may leave more pieces.
const MAX_PIECES: usize = 32;
/// The pieces of a cut that leaves more than this are not cut again.
const MAX_RECUT_PIECES: usize = 24;
/// The work within a block is slow, and that between blocks is a product as deep as a block. So blocks grow with the
/// pivot's loop: each entry is a least mean number of its iterations and a block size, and the last that applies is taken.
const BLOCKS_OF_SOURCES: [(f64, Int); 3] = [(0.0, 8), (48.0, 32), (128.0, 64)];
/// With more pieces than this, most have work within a block, so the largest size is not used.
const FEW_PIECES: usize = 6;
/// A block of results in a nest of three loops, and in one of two, whose work within a block is a larger share.
const DEEP_RESULTS: Int = 32;
const SHALLOW_RESULTS: Int = 16;
/// A loop with fewer blocks has too much of its work within them.
const LEAST_BLOCKS: f64 = 2.0;

/// A dimension in which the heaviest statement reads, along a loop that its store ignores, the array that it writes.
struct Coupling {
    dimension: usize,
    /// The subscripts, each with the depth of its loop.
    written: (Affine, usize),
    read: (Affine, usize),
}

/// A form at whose values the pieces of one statement are cut.
struct Cut {
    statement: usize,
    form: Affine,
}

/// Considers the blocked schedules of a strong component.
pub(super) fn cut_into_blocks(
    planner: &mut Planner,
    cluster: &Cluster,
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let peers = cluster.pieces.iter().map(Rc::as_ref).filter(|piece| piece.work() == cluster.heaviest().work());
    let mut coupled =
        [cluster.heaviest()].into_iter().chain(peers).map(|piece| (piece, couplings(planner, cluster, piece)));
    let Some((heaviest, couplings)) = coupled.find(|(_, couplings)| !couplings.is_empty()) else { return Ok(()) };
    let Some(first) = couplings.first().filter(|_| context.blockings < MAX_BLOCKINGS) else { return Ok(()) };
    let context = Context { blockings: context.blockings + 1, ..context };
    let rising = |(form, depth): &(Affine, usize)| {
        form.coefficient(planner.kernel.statements[heaviest.statement].site.loops[*depth].var())
    };
    let (sign, depth) = (rising(&first.read), first.read.1);
    let pivot = first.read.0.clone() * sign;
    let cuts = cuts_of_stores(planner, cluster, heaviest, &couplings, &pivot, sign)?;
    if heaviest.fixed[depth].is_some() {
        let pivot = heaviest.in_levels(planner.kernel, &pivot);
        let Some(pieces) = cut(planner, cluster, None, &cuts, [pivot.clone(), pivot])? else { return Ok(()) };
        let plan = planner.plan_distributed(&pieces, Context { blockings: MAX_BLOCKINGS, ..context })?;
        return plan.map_or(Ok(()), |plan| planner.judge.consider(best, plan.schedule));
    }
    // Either each block of sources updates all that follows it, or each block of results gathers all before it.
    let is_deep = heaviest.free().count() > 2;
    if is_deep
        && let Some(rows) = band::extend(planner.kernel, cluster, (heaviest.statement, depth), pivot, planner.budget)?
    {
        let sizes =
            BLOCKS_OF_SOURCES.iter().take(BLOCKS_OF_SOURCES.len() - usize::from(cluster.pieces.len() > FEW_PIECES));
        let size = sizes.filter(|size| size.0 < heaviest.extents[depth]).fold(0, |_, size| size.1);
        return consider_blocks(planner, cluster, rows, (size, true), &cuts, context, best);
    }
    let size = if is_deep { DEEP_RESULTS } else { SHALLOW_RESULTS };
    let is_open = |coupling: &&Coupling| {
        let depth = coupling.written.1;
        heaviest.fixed[depth].is_none() && heaviest.extents[depth] > size as f64
    };
    let Some(coupling) = couplings.iter().find(is_open).or(planner.judge.is_forced().then_some(first)) else {
        return Ok(());
    };
    let sign = rising(&coupling.written);
    let seed = (heaviest.statement, coupling.written.1);
    let Some(rows) = band::extend(planner.kernel, cluster, seed, coupling.written.0.clone() * sign, planner.budget)?
    else {
        return Ok(());
    };
    let cuts = [Cut { statement: heaviest.statement, form: coupling.read.0.clone() * sign }];
    consider_blocks(planner, cluster, rows, (size, false), &cuts, context, best)
}

fn couplings(planner: &Planner, cluster: &Cluster, piece: &Piece) -> Vec<Coupling> {
    let (region, statement) = (&planner.kernel.region, &planner.kernel.statements[piece.statement]);
    let write = &region[statement.write];
    let single_loop = |form: &Affine| match form.part(|var| !var.is_param()).terms() {
        [(index, 1 | -1)] => statement.depth_of(*index).map(|depth| (form.clone(), depth)),
        _ => None,
    };
    let mut couplings = Vec::new();
    // A scalar that holds a cell of the array couples as the cell does.
    let feeds = |other: &&Statement| {
        let scalar = region[other.write].array;
        planner.kernel.is_local(scalar) && statement.reads.iter().any(|&load| region[load].array == scalar)
    };
    let reads =
        [statement].into_iter().chain(planner.kernel.statements.iter().filter(feeds)).flat_map(|reader| &reader.reads);
    for &load in reads.filter(|&&load| region[load].array == write.array) {
        if !cluster.edges.iter().any(|edge| edge.sink_accesses.contains(&load)) {
            continue;
        }
        for (dimension, (written, read)) in write.subscripts.iter().zip(&region[load].subscripts).enumerate() {
            if let (Some(written), Some(read)) = (single_loop(written), single_loop(read))
                && planner.survey.accumulates_along(piece.statement, Some(read.1))
            {
                couplings.push(Coupling { dimension, written, read });
            }
        }
    }
    couplings.sort_by_key(|coupling| coupling.dimension);
    couplings
}

/// Cuts every store to the coupled array, in each dimension that is tied to the pivot by a load or by the bounds.
fn cuts_of_stores(
    planner: &Planner,
    cluster: &Cluster,
    heaviest: &Piece,
    couplings: &[Coupling],
    pivot: &Affine,
    sign: Int,
) -> Result<Vec<Cut>, Exhausted> {
    let write_of = |statement: usize| &planner.kernel.region[planner.kernel.statements[statement].write];
    let mut statements: Vec<usize> = cluster.pieces.iter().map(|piece| piece.statement).collect();
    statements.dedup();
    let (statements, others): (Vec<usize>, Vec<usize>) =
        statements.into_iter().partition(|&statement| write_of(statement).array == write_of(heaviest.statement).array);
    let mut cuts = Vec::new();
    for (dimension, subscript) in write_of(heaviest.statement).subscripts.iter().enumerate() {
        if couplings.iter().any(|coupling| coupling.dimension == dimension)
            || heaviest.domain.implies(&Constraint::at_least(subscript.clone() * sign, pivot), planner.budget)?
        {
            let cut =
                |&statement: &usize| Cut { statement, form: write_of(statement).subscripts[dimension].clone() * sign };
            cuts.extend(statements.iter().map(cut));
            // A scalar, or another array, goes with the rows or the columns that it has cells for.
            let follows =
                |statement: &&usize| write_of(**statement).subscripts.contains(&subscript.part(|var| !var.is_param()));
            cuts.extend(
                others.iter().filter(follows).map(|&statement| Cut { statement, form: subscript.clone() * sign }),
            );
        }
    }
    Ok(cuts)
}

/// Considers blocks of a size along `rows`. A cut that `must_separate` is of no use if the pieces stay in one cycle.
fn consider_blocks(
    planner: &mut Planner,
    cluster: &Cluster,
    rows: Vec<Row>,
    (size, must_separate): (Int, bool),
    cuts: &[Cut],
    context: Context,
    best: &mut Option<Priced>,
) -> Result<(), Exhausted> {
    let axis = Axis::new(cluster, rows, planner.budget)?;
    if !planner.judge.is_forced() && axis.trips < LEAST_BLOCKS * size as f64 {
        return Ok(());
    }
    let (size, block) = (planner.judge.tile_size(size), level_after(cluster.next_level, 0));
    let start = Affine::from(block) * size;
    let Some(mut pieces) =
        cut(planner, cluster, Some((block, &axis, size)), cuts, [start.clone(), start + (size - 1)])?
    else {
        return Ok(());
    };
    if must_separate && pieces.components().len() == 1 {
        return Ok(());
    }
    pieces.next_level += 1;
    let blockings = if pieces.pieces.len() > MAX_RECUT_PIECES { MAX_BLOCKINGS } else { context.blockings };
    let Some(body) = planner.plan_distributed(&pieces, Context { blockings, ..context })? else { return Ok(()) };
    let plain = Loop::new(block, axis.rows.clone(), axis.trips / size as f64, body.schedule);
    planner.judge.consider(best, Loop { tile: size, parallelism: axis.parallelism(cluster, &[]), ..plain }.into())
}

/// The cluster within one block, with its pieces cut into the parts before, within and after `range`. `None` if
/// that splits nothing, or too much.
fn cut(
    planner: &mut Planner,
    cluster: &Cluster,
    block: Option<(Var, &Axis, Int)>,
    cuts: &[Cut],
    [first, last]: [Affine; 2],
) -> Result<Option<Cluster>, Exhausted> {
    let width = block.map_or(1.0, |(_, _, size)| size as f64);
    let mut all = Vec::new();
    for whole in &cluster.pieces {
        let mut parts = vec![(Piece::clone(whole), Vec::new())];
        if let Some((level, axis, size)) = block {
            let row = row_of(&axis.rows, whole.statement);
            parts[0].1 = tile_constraints(level, &row.form, size);
            narrow(planner, &mut parts[0].0, &row.form, |extent| extent.min(width));
        }
        for cut in cuts.iter().filter(|cut| cut.statement == whole.statement) {
            let sides = [
                vec![Constraint::less(&cut.form, &first)],
                vec![Constraint::at_least(&cut.form, &first), Constraint::at_most(&cut.form, &last)],
                vec![Constraint::less(&last, &cut.form)],
            ];
            for (piece, added) in std::mem::take(&mut parts) {
                let mut known = piece.domain.intersect(&added.iter().cloned().collect());
                known.extend(fixed_indices(planner, &piece));
                let mut occurs = [false; 3];
                for (occurs, side) in occurs.iter_mut().zip(&sides) {
                    *occurs = !known.intersect(&side.iter().cloned().collect()).is_empty(planner.budget)?;
                }
                for side in (0..3).filter(|&side| occurs[side]) {
                    let mut part = piece.clone();
                    part.filters.extend(sides[side].iter().cloned());
                    let share = if occurs[0] && occurs[2] { 0.5 } else { 1.0 };
                    narrow(
                        planner,
                        &mut part,
                        &cut.form,
                        |extent| if side == 1 { extent.min(width) } else { extent * share },
                    );
                    parts.push((part, [added.as_slice(), &sides[side]].concat()));
                }
            }
        }
        for (mut part, added) in parts {
            part.id = planner.new_piece_id();
            Rc::make_mut(&mut part.domain).extend(added.iter().cloned());
            all.push((whole.id, part, added));
        }
    }
    if all.len() <= cluster.pieces.len() || all.len() > MAX_PIECES {
        return Ok(None);
    }
    // The ends of an edge share the levels, which say here where the fixed indices are.
    for (_, part, added) in &mut all {
        added.extend(fixed_indices(planner, part));
    }
    cluster.refined(all, planner.budget).map(Some)
}

/// The equations between a piece's fixed indices and the levels.
fn fixed_indices(planner: &Planner, piece: &Piece) -> Vec<Constraint> {
    let loops = planner.kernel.statements[piece.statement].site.loops.iter().zip(&piece.fixed);
    loops.filter_map(|(id, value)| Some(Constraint::equal(id.var(), value.as_ref()?))).collect()
}

/// Changes the estimated extent of each loop in `form`.
fn narrow(planner: &Planner, piece: &mut Piece, form: &Affine, change: impl Fn(f64) -> f64) {
    for depth in form.vars().filter_map(|var| planner.kernel.statements[piece.statement].depth_of(var)) {
        piece.extents[depth] = change(piece.extents[depth]).max(1.0);
    }
}
