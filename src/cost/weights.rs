//! What each feature costs, in cycles. The numbers are data: `bench/fit.py` fits them to timings.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

use super::features::{Counts, FEATURES, Feature, Features, Repeated, Unit, Work};

/// The threads that a shared loop is taken to have. The true number is known only at run time.
const THREADS: f64 = 4.0;
/// How many iterations' time the average thread waits for the last one, when the number of iterations is a guess.
const IDLE_ITERATIONS: f64 = 0.75;

/// The prices of one kind of machine.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Table")]
pub struct Weights {
    cycles: Counts,
    /// The share of the arithmetic and of the loads and stores of a pass that its busiest unit does not hide.
    unhidden: f64,
}

/// The form of `weights.json`.
#[derive(Deserialize)]
struct Table {
    unhidden: f64,
    cycles: BTreeMap<Feature, f64>,
}

impl TryFrom<Table> for Weights {
    type Error = String;

    fn try_from(Table { unhidden, cycles }: Table) -> Result<Self, String> {
        let is_price = |feature: &Feature| cycles.get(feature).is_some_and(|&price| price >= 0.0);
        match FEATURES.iter().find(|(feature, _)| !is_price(feature)) {
            Some((feature, _)) => Err(format!("{feature:?} has no price")),
            None => Ok(Weights { cycles: Counts::of(cycles), unhidden }),
        }
    }
}

/// The cycles of some work on one thread, and with the best use of threads.
#[derive(Clone, Copy, Default)]
struct Time {
    alone: f64,
    threaded: f64,
}

impl Weights {
    /// The table that doall is built with.
    pub(crate) fn fitted() -> &'static Weights {
        static FITTED: LazyLock<Weights> =
            LazyLock::new(|| serde_json::from_str(include_str!("weights.json")).expect("the table has every feature"));
        &FITTED
    }

    /// The objective of every search: the cycles of the core plus those of the caches.
    pub(crate) fn cycles(&self, features: &Features, with_threads: bool) -> f64 {
        let core = self.time(&features.work);
        let speed = if with_threads && core.threaded > 0.0 { core.alone / core.threaded } else { 1.0 };
        let [.., own_cache, bus] = self.by_unit(&features.traffic);
        // Each core has its own first cache, but several get only somewhat more out of the way to memory than one.
        (core.alone + own_cache) / speed + bus / speed.sqrt()
    }

    /// Whether sharing a schedule's one outermost loop is better than sharing loops inside it, or none.
    pub(crate) fn is_best_shared(&self, features: &Features) -> bool {
        let [(_, Work::Loop(Some(iterations), body))] = &features.work[..] else { return false };
        let inside = self.time(body);
        self.shared(*iterations, inside.alone) < inside.threaded
    }

    pub(super) fn of(&self, feature: Feature) -> f64 {
        self.cycles[feature]
    }

    fn by_unit(&self, counts: &Counts) -> [f64; 5] {
        let mut busy = [0.0; Unit::Bus as usize + 1];
        FEATURES.iter().for_each(|&(feature, unit)| busy[unit as usize] += counts[feature] * self.cycles[feature]);
        busy
    }

    fn time(&self, work: &[Repeated]) -> Time {
        work.iter().fold(Time::default(), |sum, (times, part)| {
            let once = match part {
                Work::Pass(counts) => {
                    let [arithmetic, memory, chain, core, bus] = self.by_unit(counts);
                    let alone = arithmetic.max(memory).max(chain) + self.unhidden * (arithmetic + memory) + core + bus;
                    Time { alone, threaded: alone }
                }
                Work::Loop(iterations, body) => {
                    let Time { alone, threaded } = self.time(body);
                    Time { alone, threaded: iterations.map_or(threaded, |it| threaded.min(self.shared(it, alone))) }
                }
            };
            Time { alone: sum.alone + times * once.alone, threaded: sum.threaded + times * once.threaded }
        })
    }

    /// The cycles of a shared loop that takes `alone` on one thread.
    fn shared(&self, iterations: f64, alone: f64) -> f64 {
        alone * (1.0 / THREADS + IDLE_ITERATIONS / iterations.max(1.0)) + self.of(Feature::Barriers)
    }
}
