//! Picks among the schedules that the planner finds: by the cost model, or for tests at random.

use super::code_size::{Rations, tie_breaker};
use crate::cost::{Counter, Sizes, is_gain};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Int;
use crate::model::schedule::{Loop, Schedule};
use crate::model::survey::Survey;
use crate::settings::{Choosing, Settings};

/// What the cost model takes for each statement of a schedule, in steps of the solver.
const STEPS_PER_ESTIMATE: u64 = 500;
/// The sizes of random tiles. They are small, so that small tests cross their edges.
const RANDOM_TILES: std::ops::Range<u64> = 2..7;
/// The factors by which noise may change a price, one for each seed in turn: from near-ties to poor schedules.
const NOISE: [f64; 4] = [1.25, 1.6, 2.2, 3.5];

/// A schedule with its estimated cycles.
#[derive(Clone, Debug)]
pub(super) struct Priced {
    pub schedule: Schedule,
    pub cost: f64,
}

pub(super) struct Judge<'a> {
    pub survey: &'a Survey,
    pub settings: &'a Settings<'a>,
    pub budget: &'a Budget,
    /// Whether what is being planned runs inside a loop that threads share.
    pub in_thread: bool,
    /// Whether it runs inside a tile through time, whose earlier steps have left its data in a cache.
    pub is_warm: bool,
    /// Set if code must be kept small.
    pub rations: Option<Rations>,
    counter: Counter<'a>,
    random: fastrand::Rng,
}

impl<'a> Judge<'a> {
    pub fn new(survey: &'a Survey, sizes: &Sizes, settings: &'a Settings, budget: &'a Budget) -> Self {
        let counter = Counter::new(survey, &settings.target, settings.host, sizes);
        // One seed should not make the same choices in every region of a file.
        let salt = (survey.kernel.region.values.len() as u64) << u32::BITS;
        let random = fastrand::Rng::with_seed(settings.choosing.seed().unwrap_or(0) ^ salt);
        Judge { survey, settings, budget, in_thread: false, is_warm: false, rations: None, counter, random }
    }

    /// Keeps the cheaper of a new schedule and the best so far.
    pub fn consider(&mut self, best: &mut Option<Priced>, schedule: Schedule) -> Result<(), Exhausted> {
        self.consider_among(best, schedule, 1)
    }

    /// Likewise, for one of `rivals` variants of the same idea. At random, each idea is then as likely as any other.
    pub fn consider_among(
        &mut self,
        best: &mut Option<Priced>,
        schedule: Schedule,
        rivals: usize,
    ) -> Result<(), Exhausted> {
        if let (Some(rations), Some(best)) = (&self.rations, &best)
            && rations.rules_out(&self.survey.kernel, &schedule, &best.schedule)
        {
            return self.budget.spend(schedule.leaves() as u64);
        }
        self.budget.spend(STEPS_PER_ESTIMATE * schedule.leaves() as u64)?;
        let cost = if self.is_forced() { self.random.f64() * rivals as f64 } else { self.cost(&schedule) };
        if best.as_ref().is_none_or(|best| cost < best.cost) {
            *best = Some(Priced { schedule, cost });
        }
        Ok(())
    }

    /// Whether one schedule is better than another. If it `is_change` from the source, it must win by the margin.
    pub fn prefers(&mut self, new: &Priced, old: &Schedule, is_change: bool) -> bool {
        if self.is_forced() {
            return self.random.bool();
        }
        let before = self.cost(old);
        if is_change { is_gain(before, new.cost) } else { new.cost < before }
    }

    fn cost(&mut self, schedule: &Schedule) -> f64 {
        let kernel = &self.survey.kernel;
        let penalty =
            tie_breaker(kernel, schedule) * self.rations.as_ref().map_or(1.0, |it| it.penalty(kernel, schedule));
        let noise = match self.settings.choosing {
            Choosing::Noisy(seed) => NOISE[seed as usize % NOISE.len()].powf(self.random.f64() * 2.0 - 1.0),
            Choosing::ByCost | Choosing::AtRandom(_) => 1.0,
        };
        let with_threads = self.settings.threads && !self.in_thread;
        let features = if self.is_warm { self.counter.of_whole(schedule) } else { self.counter.of_part(schedule) };
        self.settings.weights.cycles(&features, with_threads) * penalty * noise
    }

    /// The cycles of a schedule for a whole kernel, with threads if it may have them.
    pub fn cycles(&self, schedule: &Schedule) -> f64 {
        self.settings.weights.cycles(&self.counter.of_whole(schedule), self.settings.threads)
    }

    pub fn would_share(&self, parallel: &Loop) -> bool {
        self.is_forced() || self.settings.weights.is_best_shared(&self.counter.of_part(&parallel.clone().into()))
    }

    /// Whether choices are made at random.
    pub fn is_forced(&self) -> bool {
        matches!(self.settings.choosing, Choosing::AtRandom(_))
    }

    /// `size`, unless choices are random.
    pub fn tile_size(&mut self, size: Int) -> Int {
        if self.is_forced() { self.random.u64(RANDOM_TILES).into() } else { size }
    }
}
