//! The one driver: every region, for every back end, goes through these stages.
//!
//! ```text
//! region ─ group ─ search ─ recipe ─ apply ─ check ─ lower ─ guard ─ version
//!                  request ───┘
//! ```

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use crate::check::interpret::{Mismatch, Verified, verify};
use crate::cost::Sizes;
use crate::cost::guards::{Contest, Forecast, Loss, Verdict};
use crate::devices::gpu::{self, Processor};
use crate::devices::hls::{self, LoopTiming};
use crate::explain::findings::{self, Fate, Finding, Reason};
use crate::explain::{changes, no_gain};
use crate::lower::{LowerError, Lowered, Unmet, generate};
use crate::math::budget::Budget;
use crate::model::region::{LoopId, Region, Source as ValueSource};
use crate::model::schedule::{Order, Schedule};
use crate::model::target::Target;
use crate::model::tree::{Program, Test};
use crate::model::validity::Validity;
use crate::moves::state::{Code, Unfit};
use crate::recipe::Recipe;
use crate::recipe::apply::{self, Recipes, Workshop};
use crate::search::{self, Found, Proposal, Source, groups};
use crate::settings::{BackEnd, Choosing, Settings};

/// What is to become of a region.
pub enum Outcome {
    /// New code goes in front of it.
    Replace(Box<Version>),
    /// It stays as it is, for these reasons.
    Keep(Vec<Finding>),
    /// The host is to make a region of each of these runs of its nests, and plan each.
    Split(Vec<Range<usize>>),
    /// The host is to do so with the loops inside its nest, as a request for one of those says.
    Descend,
}

/// New code for a region.
pub struct Version {
    /// The code, with its guard.
    pub program: Program,
    /// What makes it, and the loop that each recipe starts at.
    pub recipes: Vec<(LoopId, Recipe)>,
    /// What was done to each nest.
    pub findings: Vec<Finding>,
    /// What the program was lowered from.
    pub order: Order,
    /// For a GPU, the loops that run on its processors, by index.
    pub processors: BTreeMap<u32, Processor>,
    /// For synthesis, the timing of each loop, by index.
    pub timings: BTreeMap<u32, LoopTiming>,
    /// Whether it only restates the source's order, and assumes nothing. A host may then annotate the old loops instead.
    pub is_as_written: bool,
    /// The speed-up that the cost model expects, or 1 if it was not asked.
    pub gain: f64,
    /// What it expects of the race, if the host is to hold one.
    pub forecast: Option<Forecast>,
    reference: Rc<Region>,
}

impl Version {
    /// Runs the program against its region.
    pub fn verify(&self) -> Result<Verified, Mismatch> {
        verify(&self.reference, &self.program)
    }
}

/// Why the stages end early.
pub(crate) enum Stop {
    Split(Vec<Range<usize>>),
    /// Each nest has a reason of its own, which is worked out only if it is to be told.
    NoGain(Box<Source>),
    /// One reason holds for all nests.
    All(Reason),
    /// The request at this position cannot be met.
    Refused(usize, Unfit),
}

impl<T: Into<Reason>> From<T> for Stop {
    fn from(reason: T) -> Self {
        Stop::All(reason.into())
    }
}

/// Why recipes give no version.
enum Setback {
    Stop(Stop),
    NoGain,
    /// Lowering cannot make some vectors or packs. These are the schedule that was wanted, and the one without them.
    Unmet([Schedule; 2], Unmet),
}

impl<T: Into<Stop>> From<T> for Setback {
    fn from(stop: T) -> Self {
        Setback::Stop(stop.into())
    }
}

/// Decides on a region.
pub fn plan(region: &Region, settings: &Settings) -> Outcome {
    if let Err(invalid) = region.validate() {
        return Outcome::Keep(findings::for_each_nest(region, &Reason::InvalidRegion(invalid)));
    }
    if settings.observed.is_cold && settings.requests.is_empty() {
        return Outcome::Keep(findings::for_each_nest(region, &Reason::Cold));
    }
    if let Some(outcome) = split_at_once(region, settings) {
        return outcome;
    }
    let budget = Budget::new(settings.budget);
    let made = if settings.requests.is_empty() {
        by_search(region, settings, &budget)
    } else {
        by_request(region, settings, &budget)
    };
    // What stops several nests together may not stop each.
    let may_retry = settings.may_split && settings.requests.is_empty() && region.nests().len() > 1;
    match made {
        Ok(version) => Outcome::Replace(Box::new(version)),
        Err(Stop::Split(groups)) => Outcome::Split(groups),
        Err(Stop::All(Reason::NoParallelLoop)) => {
            Outcome::Keep(findings::for_each_nest(region, &Reason::NoParallelLoop))
        }
        Err(_) if may_retry => Outcome::Split(groups::singles(region)),
        Err(Stop::NoGain(source)) => Outcome::Keep(no_gain::reasons(&source, settings)),
        Err(Stop::All(reason)) => Outcome::Keep(findings::for_each_nest(region, &reason)),
        Err(Stop::Refused(position, why)) => {
            let (about, recipe) = settings.requests[position];
            Outcome::Keep(vec![Finding { about, fate: Fate::Kept(Reason::Refused { steps: recipe.to_string(), why }) }])
        }
    }
}

/// The smaller regions that are known to be wanted without a search. Only a processor's nests have guards that are
/// worth keeping apart.
fn split_at_once(region: &Region, settings: &Settings) -> Option<Outcome> {
    let standing_alone = || settings.requests.iter().filter(|(_, recipe)| recipe.nests.is_some());
    let groups = match (settings.may_split, settings.back_end, &settings.requests[..]) {
        (true, BackEnd::Cpu, []) => groups::worth_trying(region),
        (true, BackEnd::Cpu, requests) => groups::requested(region, requests),
        (true, _, requests) if standing_alone().next().is_some() => groups::requested(region, requests),
        _ => return None,
    };
    match groups.len() > 1 {
        true => Some(Outcome::Split(groups)),
        false => standing_alone().any(|(id, _)| !region.nests().contains(id)).then_some(Outcome::Descend),
    }
}

/// A region's statements before any move.
pub(crate) fn code_of(region: &Region, settings: &Settings) -> Code {
    let mut code = Code::new(region);
    code.orders_reductions = settings.back_end != BackEnd::Cpu;
    let operations = region.values.iter().filter_map(|value| match value.source {
        ValueSource::Computed(operation, _) if settings.threads && !code.orders_reductions => Some(operation),
        _ => None,
    });
    code.splittable = operations.filter_map(|it| Some((it, settings.host.partial_start(it)?))).collect();
    code
}

fn require_work(code: &Code, budget: &Budget) -> Result<(), Stop> {
    let has_work = code.kernel(budget)?.statements.iter().any(|statement| !statement.site.loops.is_empty());
    if has_work { Ok(()) } else { Err(Reason::NoWork.into()) }
}

fn by_search(region: &Region, settings: &Settings, budget: &Budget) -> Result<Version, Stop> {
    let (code, is_for_cpu) = (code_of(region, settings), settings.back_end == BackEnd::Cpu);
    let observed = &settings.observed;
    let special = is_for_cpu.then(|| budget.lend(budget.left() / 4, |part| Source::specialized(&code, observed, part)));
    let source = if is_for_cpu { Source::tidied(code, observed, budget)? } else { Source::new(code, budget)? };
    require_work(&source.code, budget)?;
    let (code, mut schedule) = match search::best(&source, special.flatten().as_ref(), settings, budget)? {
        Found::Order(code, schedule) => (code, schedule),
        Found::NoGain => return Err(Stop::NoGain(Box::new(source))),
        Found::NoParallelLoop => return Err(Reason::NoParallelLoop.into()),
    };
    let groups = groups::fused_in(code.kernel(budget)?, &schedule);
    if settings.may_split && is_for_cpu && groups.len() > 1 {
        return Err(Stop::Split(groups));
    }
    let (is_by_cost, mut may_shrink) = (settings.choosing == Choosing::ByCost, true);
    // A schedule that lowering cannot follow, or whose code is too large, goes back to the search.
    loop {
        let proposal = Proposal::new(code.clone(), &schedule, settings, budget).map_err(Reason::rejected)?;
        let recipes = [(proposal.nest, &proposal.recipe)];
        let version = match build(&proposal.code, &recipes, Some(&source), settings, budget) {
            Ok(version) => version,
            Err(Setback::Unmet([wanted, possible], _)) if is_by_cost && search::loses_its_lanes(&wanted, &possible) => {
                return Err(LowerError::Ragged.into());
            }
            Err(Setback::Unmet([_, possible], _)) => {
                schedule = possible;
                continue;
            }
            Err(Setback::NoGain) => return Err(Stop::NoGain(Box::new(source))),
            Err(Setback::Stop(Stop::Refused(_, Unfit::Because(why)))) => {
                return Err(Reason::Rejected(format!("{why} (the recipe is {})", proposal.recipe)).into());
            }
            Err(Setback::Stop(Stop::Refused(_, why))) => return Err(Reason::rejected(why).into()),
            Err(Setback::Stop(stop)) => return Err(stop),
        };
        if std::mem::take(&mut may_shrink)
            && let Some(leaner) = proposal.leaner(&version.program, &source, settings, budget)?
        {
            schedule = leaner;
            continue;
        }
        return told(version, &code, source, settings, budget);
    }
}

/// A version that the search has found, with what it does to each nest.
fn told(
    mut version: Version,
    code: &Code,
    source: Source,
    settings: &Settings,
    budget: &Budget,
) -> Result<Version, Stop> {
    let Order { kernel, schedule } = &version.order;
    version.findings = match &settings.back_end {
        BackEnd::Cpu => {
            changes::of_each_nest(kernel, schedule, &code.constants, code.rewrites.len() > source.code.rewrites.len())
        }
        BackEnd::Gpu if version.processors.is_empty() => return Err(Reason::NoParallelLoop.into()),
        BackEnd::Gpu => changes::of_grids(kernel, schedule),
        BackEnd::Hls(costs) => {
            changes::of_pipelines(&hls::Timer::new(code, costs, budget)?, &source.written, schedule)?
        }
    };
    // If no nest has changed, the expected gain is an error of the cost model.
    let is_unchanged = version.findings.iter().all(|finding| matches!(finding.fate, Fate::Kept(_)));
    match is_unchanged && settings.choosing == Choosing::ByCost && settings.back_end == BackEnd::Cpu {
        true => Err(Stop::NoGain(Box::new(source))),
        false => Ok(version),
    }
}

pub(crate) fn by_request(region: &Region, settings: &Settings, budget: &Budget) -> Result<Version, Stop> {
    let (bare, requests) = (code_of(region, settings), &settings.requests[..]);
    require_work(&bare, budget)?;
    let code = apply::rewrite(bare.clone(), requests, budget).map_err(|(at, why)| Stop::Refused(at, why))?;
    let guarded = requests.iter().position(|(_, recipe)| recipe.is_guarded);
    let source = guarded.map(|_| Source::tidied(bare, &settings.observed, budget)).transpose()?;
    let refusal = |position: Option<usize>, why: &str| Stop::Refused(position.unwrap_or(0), Unfit::because(why));
    build(&code, requests, source.as_ref(), settings, budget).map_err(|setback| match setback {
        Setback::Stop(stop) => stop,
        Setback::NoGain => {
            refusal(guarded, "the new order is not expected to be faster, so `guard` would never let it run")
        }
        Setback::Unmet(_, Unmet::Lanes) => {
            refusal(None, "the lanes of a vector would run different statements or inner loops, or store to one cell")
        }
        Setback::Unmet(_, Unmet::Pack(_)) => {
            refusal(None, "a packed value changes with a loop that has no tile at or outside the loop that packs it")
        }
    })
}

/// Follows recipes whose rewrites have given `code`. A guard compares the result with `source`.
fn build(
    code: &Code,
    recipes: &Recipes,
    source: Option<&Source>,
    settings: &Settings,
    budget: &Budget,
) -> Result<Version, Setback> {
    let (survey, scalar) = (code.survey(budget)?, Target::scalar());
    let sizes = source.map_or_else(|| Sizes::guess(&survey.kernel), |source| source.sizes.clone());
    let (target, prepare): (_, fn(_) -> _) = match settings.back_end {
        BackEnd::Cpu => (&settings.target, Ok),
        BackEnd::Gpu => (&scalar, gpu::prepare),
        BackEnd::Hls(_) => (&scalar, hls::prepare),
    };
    let is_guarded = settings.back_end == BackEnd::Cpu && recipes.iter().any(|(_, recipe)| recipe.is_guarded);

    let workshop = Workshop { target, sizes: &sizes, prepare, wants_outline: !settings.requests.is_empty(), budget };
    let ordered = apply::reorder(code, recipes, &workshop).map_err(|(at, why)| Stop::Refused(at, why))?;
    let proved = match settings.back_end {
        BackEnd::Cpu if settings.threads => ordered.with_threads(is_guarded),
        BackEnd::Gpu => gpu::with_grids(&ordered.proved),
        BackEnd::Cpu | BackEnd::Hls(_) => ordered.proved,
    };

    let schedule = proved.schedule().clone();
    let mut program = match generate(&proved, &survey.borders, target, budget)? {
        Lowered::Program(program) => *program,
        Lowered::Unmet(possible, first) => return Err(Setback::Unmet([schedule, possible], first)),
    };

    let mut verdict = Verdict { gain: 1.0, forecast: None };
    if let Some(source) = source.filter(|_| is_guarded) {
        let (original, weights) = (&source.original(settings, budget)?, settings.weights);
        let contest = Contest { original, survey, schedule: &schedule, sizes: &sizes, weights, budget };
        let is_same_code = code.constants.is_empty() && code.rewrites.len() <= source.code.rewrites.len();
        let only_shares =
            is_same_code && program.threaded.is_some() && changes::are_only_threads(&survey.kernel, &schedule);
        match contest.guard(&mut program, settings.races, only_shares) {
            Ok(found) => verdict = found,
            Err(Loss::NoGain) => return Err(Setback::NoGain),
            Err(Loss::TooSmall) => return Err(Reason::TooSmall.into()),
            Err(Loss::Unlowered(error)) => return Err(error.into()),
        }
    }
    let validity = Validity::new(&code.region, budget)?;
    program.valid = Test::all([validity.test, ordered.valid, program.valid]);

    let (processors, timings) = match &settings.back_end {
        BackEnd::Cpu => Default::default(),
        BackEnd::Gpu => (gpu::launch(&mut program.body), BTreeMap::new()),
        BackEnd::Hls(costs) => (BTreeMap::new(), hls::timings(&hls::Timer::new(code, costs, budget)?, &schedule)?),
    };
    let requested = |(&(about, recipe), notes): (&(LoopId, &Recipe), _)| Finding {
        about,
        fate: Fate::Requested { steps: recipe.to_string(), notes },
    };
    let mut findings: Vec<Finding> = recipes.iter().zip(ordered.notes).map(requested).collect();
    if settings.back_end == BackEnd::Gpu {
        findings.extend(changes::of_grids(&survey.kernel, &schedule));
    }
    Ok(Version {
        program,
        recipes: recipes.iter().map(|&(id, recipe)| (id, recipe.clone())).collect(),
        findings,
        order: Order { kernel: survey.kernel.as_ref().clone(), schedule },
        processors,
        timings,
        is_as_written: validity.assumptions.is_empty()
            && code.rewrites.is_empty()
            && recipes.iter().all(|it| it.1.reorders.is_empty()),
        gain: verdict.gain,
        forecast: verdict.forecast,
        reference: code.reference.clone(),
    })
}
