//! The run-time tests of size: whether new code is faster than the original, and whether it repays threads.
//!
//! ```text
//! for i < n, j < m, k < depth: c[i][j] += a[i][k] * b[k][j]      guard: n >= 3 && m >= 6 && n * m * depth >= 13824
//! ```
//!
//! Pricing both versions at run time would take longer than a small nest does. So they are priced while compiling, at
//! ever smaller sizes, and the guard compares the true lengths of the loops with the least at which the new code gains.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::ops::Mul;

use super::count::Counter;
use super::features::{Feature, Features};
use super::is_gain;
use super::original::Original;
use super::sizes::Sizes;
use super::weights::Weights;
use crate::lower::{LowerError, extremes};
use crate::math::budget::Budget;
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{LoopId, Region};
use crate::model::schedule::{Loop, Parallelism, Path, Row, Schedule, heaviest};
use crate::model::survey::Survey;
use crate::model::tree::{Expr, Program, Scratch, Test};

/// Hosts keep a scratch array of at most this many bytes on the stack.
const STACK_SCRATCH: Int = 4 << 10;
/// What pricing one statement at one set of sizes takes, in steps of the solver.
const STEPS_PER_SAMPLE: u64 = 100;
/// The model counts only a loop's interior. So that must be at least two thirds of the loop, and have this many
/// iterations if the borders have statements of their own.
const LEAST_INTERIOR: Int = 8;

/// Asking which version has won takes about a hundredth of this many cycles. Shorter work is not raced.
const LEAST_RACED_CYCLES: f64 = 800.0;
/// The product of more lengths than this may well wrap around to 0.
const MOST_UNCAPPED: usize = 3;

/// What the model expects of a race between a region's versions. None of it bears on the result of the program.
#[derive(Clone, Debug)]
pub struct Forecast {
    /// Whether the new code is the faster on one thread, in 64 bits.
    pub gains_alone: Test,
    /// Whether it is the fastest on threads, in 128 bits.
    pub gains_shared: Test,
    /// The lengths that tell one class of sizes from another.
    pub lengths: Vec<Expr>,
    /// A number that grows as the time of a call does, in 128 bits.
    pub work: Expr,
}

/// What comes of a contest, beside the tests that it leaves in the program.
pub(crate) struct Verdict {
    /// The expected speed-up, at the sizes that the schedule was chosen for.
    pub gain: f64,
    pub forecast: Option<Forecast>,
}

/// New code, and the original that it has to beat.
pub(crate) struct Contest<'a> {
    pub original: &'a Original<'a>,
    pub survey: &'a Survey,
    pub schedule: &'a Schedule,
    /// The sizes that the schedule was chosen for.
    pub sizes: &'a Sizes,
    pub weights: &'a Weights,
    pub budget: &'a Budget,
}

/// Why new code would never be worth running.
pub(crate) enum Loss {
    NoGain,
    /// It is faster, but not by as much as it takes to start.
    TooSmall,
    Unlowered(LowerError),
}

impl From<LowerError> for Loss {
    fn from(error: LowerError) -> Self {
        Loss::Unlowered(error)
    }
}

impl Contest<'_> {
    /// Makes a program run only where it should win, and start threads only where they should pay. If it `is_raced`, it
    /// may do both wherever there is enough work to time.
    /// A schedule that `only_shares` the source's loops is no faster on one thread, whatever the model says.
    pub fn guard(&self, program: &mut Program, is_raced: bool, only_shares: bool) -> Result<Verdict, Loss> {
        let (old, new) = (self.weights.cycles(&self.original.features(self.sizes), false), self.features(self.sizes));
        let needs_threads = only_shares || !is_gain(old, self.weights.cycles(&new, false));
        let expected = self.weights.cycles(&new, needs_threads);
        if needs_threads && (program.threaded.is_none() || !is_gain(old, expected)) {
            return Err(Loss::NoGain);
        }
        let allocations = if program.scratch.iter().all(fits_stack) { 0.0 } else { 1.0 };
        let start = self.weights.of(Feature::Launches) + allocations * self.weights.of(Feature::Allocations);
        let wins = |sizes: &Sizes| {
            let new = self.weights.cycles(&self.features(sizes), needs_threads);
            let tests = self.tested_rows(sizes) * self.weights.of(Feature::TestedRows);
            is_gain(self.weights.cycles(&self.original.features(sizes), false), start + tests + new)
        };
        let steps = STEPS_PER_SAMPLE * self.schedule.leaves() as u64;
        let least = least_lengths(&self.survey.kernel.region, self.sizes, |sizes| {
            self.budget.spend(steps).is_ok() && wins(sizes)
        });
        self.budget.spend(0).map_err(LowerError::from)?;
        let schedule = self.sizes.measure(self.survey, self.schedule);
        let Some(main) = schedule.heaviest() else { return Err(Loss::TooSmall) };
        let gains = Test::all([least.ok_or(Loss::TooSmall)?, self.has_narrow_borders(main.leaf.statement)?]);
        let repays = match program.threaded {
            Some(_) => self.repays_threads(&schedule, self.weights.cycles(&new, false))?,
            None => Test::FALSE,
        };
        if gains == Test::FALSE || (needs_threads && repays == Test::FALSE && !is_raced) {
            return Err(Loss::TooSmall);
        }
        let mut forecast = None;
        if is_raced {
            program.worthwhile = self.is_worth_timing();
            let region = &self.survey.kernel.region;
            forecast = Some(Forecast {
                gains_alone: if needs_threads { Test::FALSE } else { gains.clone() },
                gains_shared: Test::all([gains, repays]),
                lengths: self.sizes.lengths.iter().map(|length| expr(region, &length.form)).collect(),
                work: Expr::capped_product(self.box_around(main.leaf.statement)?.into_iter()),
            });
        } else {
            program.worthwhile = gains;
            program.threaded = program.threaded.take().map(|fits| Test::all([fits, repays]));
            if let Some(threaded) = program.threaded.clone().filter(|_| needs_threads) {
                program.valid = Test::all([std::mem::take(&mut program.valid), threaded]);
            }
        }
        let can_run = program.worthwhile != Test::FALSE && program.valid != Test::FALSE;
        can_run.then_some(Verdict { gain: old / expected.max(1.0), forecast }).ok_or(Loss::TooSmall)
    }

    /// Makes a program start threads only where they should pay.
    pub fn guard_threads(&self, program: &mut Program) -> Result<(), LowerError> {
        if let Some(fits) = program.threaded.take() {
            let cycles = self.weights.cycles(&self.features(self.sizes), false);
            let repays = self.repays_threads(&self.sizes.measure(self.survey, self.schedule), cycles)?;
            program.threaded = Some(Test::all([fits, repays]));
        }
        Ok(())
    }

    /// Whether the original takes long enough to be raced. The shortest calls pay for this test, so it is one product.
    fn is_worth_timing(&self) -> Test {
        let usual = || self.sizes.lengths.iter().map(|length| length.value);
        let shortened = |cap: f64| Vec::from_iter(usual().map(|length| length.min(cap)));
        let is_short = |cap: &f64| {
            let features = self.original.features(&self.sizes.with_lengths(&shortened(*cap)));
            self.weights.cycles(&features, false) < LEAST_RACED_CYCLES
        };
        let caps = Vec::from_iter([1.0].into_iter().chain(caps_below(usual().fold(1.0, f64::max))));
        let cap = caps.get(caps.partition_point(is_short)).copied().unwrap_or(f64::INFINITY);
        let least = shortened(cap).into_iter().product::<f64>() as Int;
        let lengths = self.sizes.lengths.iter().map(|length| expr(&self.survey.kernel.region, &length.form));
        if lengths.len() > MOST_UNCAPPED {
            return reaches(lengths, least);
        }
        // The two tests are one of an unsigned number, which a product that has wrapped around passes too.
        let product = lengths.fold(Expr::Constant(1), Mul::mul);
        let least = Expr::Constant(least.min(i32::MAX.into()));
        Test::any([Test::at_most(least, product.clone()), Test::at_most(product, Expr::Constant(-1))])
    }

    fn features(&self, sizes: &Sizes) -> Features {
        let counter = Counter::new(self.survey, self.original.target, self.original.host, sizes);
        counter.of_whole(&sizes.measure(self.survey, self.schedule))
    }

    /// How many rows the host tests for overlap before each run, in the arrays whose rows lie anywhere.
    fn tested_rows(&self, sizes: &Sizes) -> f64 {
        let (extents, mut rows) = (LazyCell::new(|| sizes.extents(self.survey)), BTreeMap::new());
        for (statement, usage) in self.survey.usages.iter().enumerate() {
            for walk in usage.walks.iter().filter(|walk| self.original.host.has_loose_rows(walk.array)) {
                let own: f64 =
                    walk.dimensions.iter().take(1).flatten().map(|term| extents[statement][term.0]).product();
                rows.entry(walk.array).and_modify(|known| *known = own.max(*known)).or_insert(own);
            }
        }
        rows.values().sum()
    }

    /// The sides of the box around a statement's instances.
    fn box_around(&self, statement: usize) -> Result<Vec<Expr>, LowerError> {
        let site = &self.survey.kernel.statements[statement].site;
        let side = |id: &LoopId| {
            let ends = extremes([(&site.domain, id.var().into())], self.budget)?;
            let side = ends.map_or(Expr::Constant(0), |[least, greatest]| greatest - least + Expr::Constant(1));
            Ok(side.max(Expr::Constant(0)))
        };
        site.loops.iter().map(side).collect()
    }

    /// Whether the heaviest shared statement has enough instances to repay a team, and each meeting of it. `cycles` is
    /// what the whole schedule takes on one thread.
    fn repays_threads(&self, schedule: &Schedule, cycles: f64) -> Result<Test, LowerError> {
        let paths = schedule.paths();
        let shared_place = |path: &Path| path.loops.iter().position(|inner| inner.parallelism == Parallelism::Shared);
        let Some(path) = heaviest(paths.iter().filter(|path| shared_place(path).is_some())) else {
            return Ok(Test::FALSE);
        };
        let (number, outer) = (path.leaf.statement, &path.loops[..shared_place(path).unwrap_or(0)]);
        let instances: f64 = paths.iter().filter(|other| other.leaf.statement == number).map(Path::work).sum();
        let instances_in =
            |feature: Feature| Expr::Constant((self.weights.of(feature) * instances / cycles).ceil() as Int);
        let sides = self.box_around(number)?;
        // The loops around the shared one take so many steps along each of the statement's own.
        let steps = |(depth, side): (usize, &Expr)| {
            let along = |each: &&&Loop| each.row(number).along == Some(depth);
            let is_front = |row: &Row| row.uses_tiles() && row.indices() == 0;
            let stride = |each: &&Loop| match is_front(each.row(number)) {
                true => path.loops.iter().filter(along).map(|tile| tile.tile).max().unwrap_or(1),
                false => each.tile * Int::from(each.mode.width()),
            };
            Some(side.clone().ceil_div(outer.iter().filter(along).map(stride).min()?))
        };
        let barriers = Expr::capped_product(sides.iter().enumerate().filter_map(steps));
        let least = (barriers * instances_in(Feature::Barriers)).max(instances_in(Feature::TeamStarts));
        Ok(Test::at_most(least, Expr::capped_product(sides.into_iter())))
    }

    /// Whether most iterations of each loop around a statement lie in its interior, where no guard is tested.
    fn has_narrow_borders(&self, statement: usize) -> Result<Test, LowerError> {
        let (site, borders) = (&self.survey.kernel.statements[statement].site, &self.survey.borders);
        if borders.settled[statement].is_empty() {
            return Ok(Test::TRUE);
        }
        let least = Expr::Constant(if borders.avoided.iter().any(Option::is_some) { LEAST_INTERIOR } else { 1 });
        let mut tests = Vec::new();
        for (id, whole) in site.loops.iter().zip(self.box_around(statement)?) {
            let interior = site.domain.intersect(&borders.interior(*id).iter().cloned().collect());
            if !borders.interior(*id).is_empty()
                && let Some([first, last]) = extremes([(&interior, id.var().into())], self.budget)?
            {
                let most = (whole * Expr::Constant(2)).ceil_div(3).max(least.clone());
                tests.push(Test::at_most(most, last - first + Expr::Constant(1)));
            }
        }
        Ok(Test::all(tests))
    }
}

/// The test that the original takes long enough to repay a run-time test, for code that is no faster in itself.
pub(crate) fn repays_launch(original: &Original, sizes: &Sizes, weights: &Weights) -> Test {
    let is_long = |sizes: &Sizes| weights.cycles(&original.features(sizes), false) >= weights.of(Feature::Launches);
    least_lengths(&original.survey.kernel.region, sizes, is_long).unwrap_or(Test::FALSE)
}

/// Whether a nest can take long enough to repay a team of threads. With a length that is not constant, it can.
pub(crate) fn may_repay_threads(original: &Original, sizes: &Sizes, weights: &Weights) -> bool {
    !sizes.lengths.is_empty() || weights.cycles(&original.features(sizes), false) >= weights.of(Feature::TeamStarts)
}

fn fits_stack(scratch: &Scratch) -> bool {
    let cells = Expr::capped_product(scratch.extents.iter().cloned()).as_constant();
    cells.is_some_and(|cells| cells * Int::from(scratch.ty.bytes) <= STACK_SCRATCH)
}

/// A test that the lengths are no less than those at which `holds` starts to hold, or `None` if it does not even hold
/// at `sizes`.
///
/// Each length is shortened alone, then all but one together, and then all. Each such set that fails when short gives a
/// least product. Later sets start from the lengths that earlier ones needed, so that no demand is made twice.
fn least_lengths(region: &Region, sizes: &Sizes, holds: impl Fn(&Sizes) -> bool) -> Option<Test> {
    let usual: Vec<f64> = sizes.lengths.iter().map(|length| length.value).collect();
    let (count, mut floors) = (usual.len(), vec![1.0_f64; usual.len()]);
    let singles = (0..count).map(|at| vec![at]);
    let all_but_one = (0..count).filter(|_| count > 2).map(|left| (0..count).filter(|&at| at != left).collect());
    let sets: Vec<Vec<usize>> = singles.chain(all_but_one).chain((count > 1).then(|| (0..count).collect())).collect();
    let mut tests = holds(sizes).then(Vec::new)?;
    for set in sets {
        let shortened = |cap: f64| {
            let own = |at: usize| if set.contains(&at) { usual[at].min(cap).max(floors[at]) } else { usual[at] };
            (0..count).map(own).collect::<Vec<f64>>()
        };
        let fails = |cap: &f64| !holds(&sizes.with_lengths(&shortened(*cap)));
        if !fails(&1.0) {
            continue;
        }
        let longest = set.iter().map(|&at| usual[at]).fold(1.0, f64::max);
        let caps: Vec<f64> = caps_below(longest).collect();
        let least = shortened(caps.get(caps.partition_point(fails)).copied().unwrap_or(longest));
        set.iter().for_each(|&at| floors[at] = least[at]);
        let lengths = set.iter().map(|&at| expr(region, &sizes.lengths[at].form));
        tests.push(reaches(lengths, set.iter().map(|&at| least[at]).product::<f64>() as Int));
    }
    Some(Test::all(tests))
}

/// 2, 3, 4, 6, 8, 12 and so on: the model is not exact enough for finer steps.
fn caps_below(longest: f64) -> impl Iterator<Item = f64> {
    (1..).flat_map(|power| [2.0_f64.powi(power), 1.5 * 2.0_f64.powi(power)]).take_while(move |&cap| cap < longest)
}

/// A form in parameters and their quotients.
fn expr(region: &Region, form: &Affine) -> Expr {
    Expr::from_affine(form, |var| {
        let Var::Quotient(number) = var else { unreachable!("a length has no {var:?}") };
        let quotient = &region.quotients[number as usize];
        expr(region, &quotient.dividend).floor_div(quotient.divisor)
    })
}

/// Whether the product of some lengths is at least `least`. Each factor is capped, so that none leaves 64 bits.
fn reaches(lengths: impl ExactSizeIterator<Item = Expr>, least: Int) -> Test {
    let (least, is_product) = (Expr::Constant(least.min(i32::MAX.into())), lengths.len() > 1);
    let cap = |value: Expr| if is_product { value.min(least.clone()) } else { value };
    let product = lengths.map(cap).reduce(|product, factor| cap(product * factor));
    Test::at_most(least.clone(), product.unwrap_or(Expr::Constant(1)))
}
