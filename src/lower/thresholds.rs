//! Run-time tests of size: whether the work repays the new code's set-up, and whether it repays threads.

use super::LowerError;
use super::bounds::{extremes, fits};
use crate::budget::Budget;
use crate::normalize::{Borders, Kernel};
use crate::region::{AccessId, Cost, Source, ValueId};
use crate::schedule::{Loop, Mode, Parallelism, Path, Schedule};
use crate::sets::{Affine, Var};
use crate::tree::{Expr, Scratch, Test};

/// The statement instances that repay the run-time test and partly filled vectors, and those that repay an allocation.
const LEAST_WORK: i128 = 1 << 12;
const LEAST_WORK_WITH_BUFFERS: i128 = 1 << 15;
/// The instances that repay setting up a vector loop and its remainder.
const LEAST_WORK_PER_VECTOR_LOOP: i128 = 24;
/// The terms of a sum that repay holding it in registers, where the source streams along its rows in vectors.
const LEAST_TERMS: i128 = 5;
/// The scalar instances that repay starting a team of threads, which takes some milliseconds the first time, and each meeting of the team.
const LEAST_THREADED_WORK: i128 = 1 << 23;
const LEAST_WORK_PER_BARRIER: i128 = 1 << 14;
/// The iterations across a band that repay its slanted edges, where rows run one by one.
const LEAST_BAND_WIDTH: i128 = 128;
/// The side of a triangle that repays the ragged edge of its jammed rows, where the source ran in vectors too.
const LEAST_TRIANGLE_SIDE: i128 = 512;
/// The iterations between two borders that repay them.
const LEAST_INTERIOR: i128 = 8;
/// Scratch arrays with at most this many cells are expected on the stack.
const SMALL_SCRATCH: i128 = 512;
/// The size of a region is judged by at most this many statements, the deepest.
const MAX_WITNESSES: usize = 4;

/// The extents of the loops around a kernel's deepest statements.
pub(super) struct Work {
    witnesses: Vec<(usize, Vec<Expr>)>,
    /// For each witness, the test that its bands are wide, or its borders narrow.
    shapes: Vec<Test>,
}

impl Work {
    pub fn new(kernel: &Kernel, borders: &Borders, budget: &Budget) -> Result<Work, LowerError> {
        let loops = |statement: usize| &kernel.statements[statement].site.loops;
        let mut deepest: Vec<usize> = (0..kernel.statements.len()).collect();
        let is_thin = |statement: usize| {
            borders.avoided[statement].is_some()
                || kernel.statements[statement].site.domain.constraints.iter().any(|bound| bound.equality)
        };
        deepest.sort_by_key(|&statement| (std::cmp::Reverse(loops(statement).len()), is_thin(statement)));
        let mut witnesses: Vec<(usize, Vec<Expr>)> = Vec::new();
        for statement in deepest {
            if witnesses.len() == MAX_WITNESSES
                || witnesses.iter().any(|witness| loops(witness.0).starts_with(loops(statement)))
            {
                continue;
            }
            let mut extents = Vec::new();
            for id in loops(statement) {
                let ends = extremes([(&kernel.statements[statement].site.domain, id.var().into())], budget)?;
                let extent = ends.map_or(Expr::Constant(0), |[least, greatest]| greatest - least + Expr::Constant(1));
                extents.push(extent.max(Expr::Constant(0)));
            }
            witnesses.push((statement, extents));
        }
        let shape = |(statement, extents): &(usize, Vec<Expr>)| match borders.settled[*statement].is_empty() {
            true => Ok(has_wide_bands(kernel, *statement)),
            false => has_narrow_borders(kernel, borders, (*statement, extents), budget),
        };
        let shapes = witnesses.iter().map(shape).collect::<Result<_, _>>()?;
        Ok(Work { witnesses, shapes })
    }

    /// Whether one of the deepest statements has enough instances, in a shape that its loops suit.
    pub fn pays_for_setup(&self, kernel: &Kernel, schedule: &Schedule, scratch: &[Scratch]) -> Test {
        let is_small = |scratch: &Scratch| {
            capped_product(scratch.extents.iter().cloned()).as_constant().is_some_and(|cells| cells <= SMALL_SCRATCH)
        };
        let least = if scratch.iter().all(is_small) { LEAST_WORK } else { LEAST_WORK_WITH_BUFFERS };
        let paths = schedule.paths();
        let deepest = self.witnesses.iter().take_while(|witness| witness.1.len() == self.witnesses[0].1.len());
        Test::any(deepest.zip(&self.shapes).map(|((statement, extents), shape)| {
            let main = paths
                .iter()
                .filter(|path| path.leaf.statement == *statement)
                .max_by(|a, b| a.work().total_cmp(&b.work()));
            let is_suited = main.map_or(Test::TRUE, |path| {
                Test::all([suits(kernel, path, extents), repays_ragged_edge(kernel, path, extents)])
            });
            Test::all([reaches(extents.iter(), least), is_suited, shape.clone()])
        }))
    }

    /// `None` if the schedule shares no loop.
    pub fn pays_for_threads(&self, kernel: &Kernel, schedule: &Schedule) -> Option<Test> {
        let mut tests = Vec::new();
        for path in schedule.paths() {
            let Some(shared) = path.loops.iter().position(|inner| inner.parallelism == Parallelism::Shared) else {
                continue;
            };
            let Some((statement, extents)) = self.witnesses.iter().find(|witness| witness.0 == path.leaf.statement)
            else {
                continue;
            };
            // An outer loop's iterations are given by its innermost tile, if it has no point loop out there.
            let iterations = |(depth, extent): (usize, &Expr)| {
                let along = |each: &&&Loop| each.row(*statement).along == Some(depth);
                // A wavefront moves on by whole tiles.
                let size =
                    |outer: &&Loop| match outer.row(*statement).form.vars().any(|var| matches!(var, Var::Level(_))) {
                        true => path.loops.iter().filter(along).map(|tile| tile.tile).max().unwrap_or(1),
                        false => outer.tile * i128::from(outer.mode.width()),
                    };
                Some(extent.clone().ceil_div(path.loops[..shared].iter().filter(along).map(size).min()?))
            };
            let barriers = capped_product(extents.iter().enumerate().filter_map(iterations));
            let least = (barriers * Expr::Constant(LEAST_WORK_PER_BARRIER))
                .max(Expr::Constant(least_threaded_work(kernel, &path)));
            tests.push(Test::at_most(least, capped_product(extents.iter().cloned())));
        }
        if tests.is_empty() {
            let work = self.witnesses.iter().map(|witness| capped_product(witness.1.iter().cloned()));
            tests.extend(work.map(|work| Test::at_most(Expr::Constant(LEAST_THREADED_WORK), work)));
        }
        schedule.any_loop(&|inner| inner.parallelism == Parallelism::Shared).then(|| Test::any(tests))
    }
}

/// Whether a statement of the source's order can have enough instances to start threads.
pub(crate) fn may_repay_threads(kernel: &Kernel, path: &Path) -> bool {
    let mut loops = kernel.statements[path.leaf.statement].site.loops.iter().map(|&id| &kernel.region[id]);
    loops.any(|own| own.lower.iter().chain(&own.upper).flat_map(Affine::vars).any(|var| !matches!(var, Var::Loop(_))))
        || path.work() >= least_threaded_work(kernel, path) as f64
}

/// The instances of a statement that repay starting a team.
fn least_threaded_work(kernel: &Kernel, path: &Path) -> i128 {
    let lanes =
        |inner: &&Loop| if let Mode::Vector { lanes, .. } = inner.mode { Some(i128::from(lanes)) } else { None };
    let is_call = |&value: &ValueId| matches!(kernel.region[value].source, Source::Computed(operation, _) if operation.cost == Cost::Call);
    match kernel.statements[path.leaf.statement].values.iter().any(is_call) {
        true => LEAST_THREADED_WORK / 16,
        false => LEAST_THREADED_WORK * path.loops.iter().find_map(lanes).unwrap_or(2) / 2,
    }
}

/// Whether the product of some extents is at least `least`. Each factor is capped, so that none leaves 64 bits.
fn reaches<'a>(extents: impl Iterator<Item = &'a Expr>, least: i128) -> Test {
    let cap = |value: Expr| value.min(Expr::Constant(least));
    let product = extents.cloned().map(cap).reduce(|product, factor| cap(product * factor));
    Test::at_most(Expr::Constant(least), product.unwrap_or(Expr::Constant(1)))
}

/// Whether the extents that the cost model could only guess are large enough for the loops that it chose.
fn suits(kernel: &Kernel, path: &Path, extents: &[Expr]) -> Test {
    let extent =
        |inner: &&Loop| inner.row(path.leaf.statement).along.filter(|_| inner.tile == 1).map(|depth| &extents[depth]);
    let is_guessed = |loops: &[&Loop]| loops.iter().filter_map(extent).any(|extent| extent.as_constant().is_none());
    let mut tests = Vec::new();
    if let Some(vector) =
        path.loops.iter().position(|inner| inner.mode.has_lanes()).filter(|&at| is_guessed(&path.loops[at..]))
    {
        tests.push(reaches(path.loops[vector..].iter().filter_map(extent), LEAST_WORK_PER_VECTOR_LOOP));
        let (inside, depth) = (&path.loops[vector + 1..], path.loops[vector].row(path.leaf.statement).along);
        if depth == Some(extents.len() - 1) && is_guessed(inside) {
            tests.push(reaches(inside.iter().filter_map(extent), LEAST_TERMS));
        }
        // Few machines mask narrow lanes, and blocks cut the rows shorter still.
        if let Mode::Vector { lanes, .. } = path.loops[vector].mode
            && kernel.statements[path.leaf.statement].accesses().any(|access| kernel.region[access].ty.bytes < 4)
        {
            let vectors = if path.leaf.filters.is_empty() { 1 } else { 4 };
            tests.extend(
                extent(&path.loops[vector])
                    .map(|row| Test::at_most(Expr::Constant((vectors * lanes).into()), row.clone())),
            );
        }
    }
    // Tiles through time only add edges where all of space fits in about one of them.
    let is_skewed = |inner: &&Loop| {
        inner.tile > 1
            && inner.row(path.leaf.statement).form.vars().filter(|var| matches!(var, Var::Loop(_))).count() > 1
    };
    let space: Vec<&Loop> = path.loops.iter().copied().filter(is_skewed).collect();
    if !space.is_empty() && !path.loops.iter().any(|inner| matches!(inner.mode, Mode::Wave(_))) {
        let side = |tile: &&Loop| Some((&extents[tile.row(path.leaf.statement).along?], tile.tile));
        let sides: Vec<(&Expr, i128)> = space.iter().filter_map(side).collect();
        let cells = sides.iter().map(|(extent, tile)| extent.as_constant().map_or(*tile, |extent| extent.min(*tile)));
        tests.push(reaches(sides.iter().map(|side| side.0), 2 * cells.product::<i128>()));
    }
    // A packed operand that only one row uses is copied for nothing.
    if path.loops.iter().any(|inner| !inner.packs.is_empty()) {
        let rows = path.loops.iter().filter(|inner| matches!(inner.mode, Mode::Jam(_)));
        tests.push(reaches(rows.filter_map(extent), 3));
    }
    Test::all(tests)
}

/// Whether a triangle is large, if all that it gains is that jammed rows share their loads.
fn repays_ragged_edge(kernel: &Kernel, path: &Path, extents: &[Expr]) -> Test {
    let (region, number) = (&kernel.region, path.leaf.statement);
    let statement = &kernel.statements[number];
    let (&[outer, inner], [.., rows, columns]) = (&statement.site.loops[..], &path.loops[..]) else {
        return Test::TRUE;
    };
    let is_contiguous = |access: AccessId| {
        let mut dimensions = region[access].subscripts.iter().zip(&region[region[access].array].strides);
        let cell = i64::from(region[access].ty.bytes);
        dimensions.all(|(form, stride)| !form.uses(inner.var()) || stride.as_constant() == Some(cell))
    };
    let only_shares_loads = matches!((rows.mode, columns.mode), (Mode::Jam(_), Mode::Vector { .. }))
        && columns.row(number).along == Some(1)
        && kernel.statements.iter().filter(|other| other.site.loops.contains(&inner)).count() == 1
        && region[statement.write].subscripts.iter().any(|form| form.uses(inner.var()))
        && statement.accesses().all(is_contiguous);
    let is_triangle = region[inner].lower.iter().chain(&region[inner].upper).any(|bound| bound.uses(outer.var()));
    if only_shares_loads && is_triangle { reaches(extents[1..].iter(), LEAST_TRIANGLE_SIDE) } else { Test::TRUE }
}

/// Whether each loop around a statement that follows a diagonal, as `max(0, j - k)..min(n, j + k)` does, is long. The
/// extent of its index is that of the whole matrix, and says nothing of this.
fn has_wide_bands(kernel: &Kernel, statement: usize) -> Test {
    let loops = kernel.statements[statement].site.loops.iter().map(|&id| &kernel.region[id]);
    let clamped = loops.filter(|own| own.lower.len() + own.upper.len() > 2);
    let spans = clamped.flat_map(|own| {
        let slanted = own.lower.iter().filter(|lower| !lower.vars().all(Var::is_param));
        slanted.flat_map(|lower| own.upper.iter().map(move |upper| upper.clone() - lower))
    });
    let guessed = spans.filter(|span| span.as_constant().is_none() && span.vars().all(Var::is_param) && fits(span));
    Test::all(guessed.map(|span| {
        let span = Expr::from_affine(&span, |_| unreachable!("the form has only parameters"));
        Test::at_most(Expr::Constant(LEAST_BAND_WIDTH - 1), span)
    }))
}

/// Whether most iterations of each loop around a statement lie in its interior, where no guard is tested.
fn has_narrow_borders(
    kernel: &Kernel,
    borders: &Borders,
    (statement, extents): (usize, &[Expr]),
    budget: &Budget,
) -> Result<Test, LowerError> {
    let site = &kernel.statements[statement].site;
    // A border with statements of its own is slower than one that only skips some.
    let least = if borders.avoided.iter().any(Option::is_some) { LEAST_INTERIOR } else { 1 };
    let mut tests = Vec::new();
    for (id, whole) in site.loops.iter().zip(extents).filter(|(id, _)| !borders.interior(**id).is_empty()) {
        let interior = site.domain.intersect(&borders.interior(*id).iter().cloned().collect());
        let Some([first, last]) = extremes([(&interior, id.var().into())], budget)? else { continue };
        let inside = last - first + Expr::Constant(1);
        tests.push(Test::at_most((whole.clone() * Expr::Constant(2)).ceil_div(3).max(Expr::Constant(least)), inside));
    }
    Ok(Test::all(tests))
}

/// The product of some non-negative 64-bit factors, or a very large number if that is less: it stays within 128 bits.
pub(super) fn capped_product(factors: impl Iterator<Item = Expr>) -> Expr {
    factors.reduce(|product, factor| (product * factor).min(Expr::Constant(1 << 62))).unwrap_or(Expr::Constant(1))
}
