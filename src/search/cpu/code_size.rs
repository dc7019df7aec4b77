//! Keeps the code of a region with many statements in proportion to its source.
//!
//! A register tile with its remainders and packing is a hundred times the size of its statement, and the host's
//! compile time follows. If a program comes out too large it is planned again, and each schedule then pays for the
//! code that it takes beyond its statements' ration. Sizes are counted in steps of a program.

use crate::model::kernel::Kernel;
use crate::model::schedule::{Mode, Schedule};
use crate::model::tree::Step;
use crate::search::cluster::Cluster;

/// LLVM spends as long on a loop as on this many other steps, mostly in strength reduction and register allocation.
const LOOP: f64 = 25.0;
/// The size that any region may have, which LLVM compiles in about a second, and what each value of the source adds.
const BASE_LIMIT: f64 = 8000.0;
const LIMIT_PER_VALUE: f64 = 4.0;
/// A factorisation or a closure has few statements, which gain tenfold from being cut into many blocks.
const FEW_STATEMENTS: usize = 8;
const BLOCKING_FACTOR: f64 = 2.0;
/// The part of the base that is rationed out. The rest is for the names and guards that the estimate does not see.
const RATIONED: f64 = 0.5;
/// The loops that copy a packed value, with their remainders.
const PACKING_LOOPS: f64 = 4.0;
/// More code seldom makes a schedule more times faster than this.
const MAX_GAIN: f64 = 4.0;
/// Fusion and the errors of the estimate together seldom shrink code by more than this.
const HOPELESS: f64 = 1.5;
/// A schedule pays this power of its excess, which grows faster than unrolling can gain.
const PENALTY_POWER: i32 = 3;
/// The lanes of a wave also run one by one along both its edges, and after its last whole group.
const WAVE_VERSIONS: f64 = 4.0;

/// Twice the code must save this share of the cycles. Of two schedules that the model cannot tell apart, the search then
/// takes the one that compiles faster.
const PRICE_OF_DOUBLING: f64 = 0.012;

/// The factor on the cycles of any schedule, for its size.
pub(super) fn tie_breaker(kernel: &Kernel, schedule: &Schedule) -> f64 {
    1.0 + PRICE_OF_DOUBLING * estimate(kernel, schedule, 1).max(1.0).log2()
}

fn limit(kernel: &Kernel) -> f64 {
    BASE_LIMIT + LIMIT_PER_VALUE * kernel.statements.iter().map(|it| it.values.len()).sum::<usize>() as f64
}

/// Whether some code is more than a kernel should get.
pub(crate) fn is_bloated(kernel: &Kernel, body: &[Step]) -> bool {
    fn size(steps: &[Step]) -> f64 {
        let own = |step: &Step| match step {
            Step::For(inner) => LOOP + size(&inner.body),
            Step::If(_, then, otherwise) => 1.0 + size(then) + size(otherwise),
            _ => 1.0,
        };
        steps.iter().map(own).sum()
    }
    size(body) > limit(kernel) * if kernel.statements.len() <= FEW_STATEMENTS { BLOCKING_FACTOR } else { 1.0 }
}

/// Whether a schedule is so large that neither fusion nor an error of the estimate could bring it within the limit.
pub(super) fn is_hopeless(kernel: &Kernel, schedule: &Schedule) -> bool {
    estimate(kernel, schedule, 1) > HOPELESS * limit(kernel)
}

/// The size that the code of each statement should keep to.
pub(super) struct Rations(Vec<f64>);

impl Rations {
    /// Half of the base goes to all statements alike, and half by their work. Each keeps what its own values add, which
    /// is enough for a vector loop and its remainder. `whole` has a piece for each statement.
    pub fn new(kernel: &Kernel, whole: &Cluster) -> Rations {
        let work: f64 = whole.pieces.iter().map(|piece| piece.work()).sum();
        let shares = whole.pieces.iter().map(|piece| (1.0 / whole.pieces.len() as f64 + piece.work() / work) / 2.0);
        let own = kernel.statements.iter().map(|statement| LIMIT_PER_VALUE * statement.values.len() as f64);
        Rations(shares.zip(own).map(|(share, own)| share * RATIONED * BASE_LIMIT + own).collect())
    }

    /// Whether a schedule pays so much more for its code than a rival that its cycles are not worth estimating.
    pub fn rules_out(&self, kernel: &Kernel, schedule: &Schedule, rival: &Schedule) -> bool {
        self.penalty(kernel, schedule) > MAX_GAIN * self.penalty(kernel, rival)
    }

    /// The factor on a schedule's cycles.
    pub fn penalty(&self, kernel: &Kernel, schedule: &Schedule) -> f64 {
        let mut statements: Vec<usize> = schedule.paths().iter().map(|path| path.leaf.statement).collect();
        statements.sort_unstable();
        statements.dedup();
        let ration: f64 = statements.iter().map(|&statement| self.0[statement]).sum();
        (estimate(kernel, schedule, 1) / ration).max(1.0).powi(PENALTY_POWER)
    }
}

/// About the size of a schedule's code, inside loops that make some copies of each statement.
fn estimate(kernel: &Kernel, schedule: &Schedule, copies: u32) -> f64 {
    match schedule {
        Schedule::Leaf(leaf) => f64::from(copies) * (1 + kernel.statements[leaf.statement].values.len()) as f64,
        Schedule::Sequence(parts) => parts.iter().map(|part| estimate(kernel, part, copies)).sum(),
        Schedule::Loop(inner) => {
            let packing = PACKING_LOOPS * LOOP * inner.packs.len() as f64;
            let version = |unrolled: u32| LOOP + packing + estimate(kernel, &inner.body, copies * unrolled);
            match inner.mode {
                Mode::Serial => version(1),
                Mode::Jam(unrolled) | Mode::Vector { copies: unrolled, .. } => version(unrolled) + version(1),
                Mode::Wave(_) => WAVE_VERSIONS * version(1),
            }
        }
    }
}
