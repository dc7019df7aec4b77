//! Asks the core what is to become of each region.

use doall::{Optimized, Remark, Verified, hls};
use doall_common::panics::caught;

use super::Session;
use crate::emit::{self, Job, Timings};
use crate::extract::{Extracted, RegionFinder};
use crate::host::Host;
use crate::machine::Machine;
use crate::settings::Settings;
use crate::shim::DoallRemarkKind::{DoallAnalysis, DoallMissed};

/// What becomes of a region.
pub enum Verdict {
    /// The new code, with the timing of its loops if it is for synthesis.
    Replace(Box<Optimized>, Timings),
    /// The core gave these reasons to leave it alone.
    Refused(Vec<Remark>),
    /// Likewise, although the user asked for a transformation.
    Denied(Vec<Remark>),
    /// It stays for a reason that holds for all its loops: a remark's name and the cause.
    Kept(&'static str, String),
}

pub type Decision<'ctx> = (Extracted<'ctx>, Verdict);

/// How many times over a region that fails as a whole is taken apart.
pub const RETRIES: u32 = 3;

pub const INTERNAL_ERROR: &str = "InternalError";

pub fn apology(fault: &str) -> String {
    format!("doall met an internal error ({fault}); please report it")
}

pub fn internal_error(fault: &str) -> Verdict {
    Verdict::Kept(INTERNAL_ERROR, apology(fault))
}

impl Session {
    /// A decision or, if its region could not be proved or took too long, those on smaller regions if one gains.
    pub(super) fn or_in_parts<'ctx>(
        &mut self,
        host: Host<'ctx>,
        machine: &Machine,
        search: &mut RegionFinder<'_, 'ctx>,
        (whole, mut verdict): Decision<'ctx>,
        retries: u32,
    ) -> Vec<Decision<'ctx>> {
        let mut decisions = Vec::new();
        if let Verdict::Refused(remarks) = &mut verdict
            && retries > 0
            && remarks.iter().any(|remark| ["Unprovable", "OutOfBudget"].contains(&remark.name))
        {
            for mut part in search.parts(&whole) {
                let verdict = self.decide(host, machine, &mut part, 0);
                decisions.extend(self.or_in_parts(host, machine, search, (part, verdict), retries - 1));
            }
            if decisions.iter().all(|decision| !matches!(decision.1, Verdict::Replace(..))) {
                decisions.clear();
            }
            let in_parts = || decisions.iter().flat_map(|decision| &decision.0.loops);
            remarks.retain(|remark| in_parts().all(|it| it.header != whole.loops[remark.about.0 as usize].header));
        }
        decisions.insert(0, (whole, verdict));
        decisions
    }

    pub(super) fn decide<'ctx>(
        &mut self,
        host: Host<'ctx>,
        machine: &Machine,
        extracted: &mut Extracted<'ctx>,
        earlier_loops: usize,
    ) -> Verdict {
        let requested = !extracted.is_part && self.requests.see_region(&extracted.region, earlier_loops);
        let Settings { parallel, force, budget, max_regions, .. } = self.settings;
        if self.replaced >= max_regions {
            return Verdict::Kept("RegionLimit", format!("-doall-max-regions={max_regions} has been reached"));
        }
        let threads = parallel
            && !machine.is_real_time
            && emit::has_openmp(host.function)
            && (machine.has_errno_location || !extracted.sets_errno);
        let (target, requests) =
            (machine.target.clone(), if requested { self.requests.parsed.clone() } else { Vec::new() });
        if threads && !requested {
            extracted.split_reductions();
        }
        if machine.multiplies_pairs {
            extracted.offer_pairs();
        }
        let explain = requested || self.settings.report.is_some() || host.wants_remarks(DoallMissed);
        let options = doall::Options { target, threads, force, budget, explain, requests, earlier_loops };
        let optimize = || match &self.settings.hls {
            Ok(Some(costs)) => hls::optimize(&extracted.region, &options, costs).map(|it| (it.optimized, it.loops)),
            _ => {
                doall::optimize_with_sums(&extracted.region, &options, &|it, total| extracted.is_strict_sum(it, total))
                    .map(|optimized| (optimized, Timings::new()))
            }
        };
        let (optimized, timings) = match caught(optimize) {
            Ok(Ok(both)) => both,
            Ok(Err(refusal)) if requested => return Verdict::Denied(refusal.remarks),
            Ok(Err(refusal)) => return Verdict::Refused(refusal.remarks),
            Err(fault) => return internal_error(&fault),
        };
        if self.settings.print {
            eprintln!("{}", optimized.program);
        }
        if Job::new(host.function, extracted, &optimized.program, machine).allocates() {
            if machine.is_real_time {
                let cause =
                    "the faster code needs malloc, which a nonblocking function and those that it calls may not use";
                return Verdict::Kept("RealTime", cause.to_owned());
            }
            if !machine.has_heap {
                let cause =
                    "the faster code needs the C library's malloc; compile without -ffreestanding and -fno-builtin";
                return Verdict::Kept("NoHeap", cause.to_owned());
            }
        }
        if self.settings.verify
            && let Err(fault) = self.verify(host, extracted, &optimized)
        {
            return internal_error(&fault);
        }
        self.replaced += 1;
        Verdict::Replace(Box::new(optimized), timings)
    }

    /// Runs a region against its replacement. A difference fails the compilation.
    fn verify<'ctx>(
        &mut self,
        host: Host<'ctx>,
        extracted: &Extracted<'ctx>,
        optimized: &Optimized,
    ) -> Result<(), String> {
        let region = &extracted.region;
        match caught(|| doall::verify(region, &optimized.program).map_err(|mismatch| mismatch.to_string()))
            .and_then(|found| found)
        {
            Ok(verified) => {
                let name = if matches!(verified, Verified::Compared { .. }) { "Verified" } else { "NotVerified" };
                host.remark(extracted.loops[0].header, DoallAnalysis, name, &verified.to_string());
                Ok(())
            }
            Err(fault) => {
                self.mismatches.push(format!("-doall-verify: in {}, line {}: {fault}", region.function, region.line));
                Err(fault)
            }
        }
    }
}
