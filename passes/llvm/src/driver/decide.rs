//! Asks the core what is to become of a region, and makes the smaller regions that it asks for.

use doall::host::profile::Observed;
use doall::host::{BackEnd, Choosing, Finding, Outcome, Version, Wording, plan};
use doall::region::LoopId;
use doall_common::panics::caught;
use doall_common::requests::Numbering;
use inkwell::basic_block::BasicBlock;

use super::learn::{self, Hindsight};
use crate::emit::{self, Job};
use crate::extract::{Extracted, RegionFinder};
use crate::host::Host;
use crate::machine::Machine;
use crate::settings::Settings;
use crate::shim::DoallRemarkKind::{DoallAnalysis, DoallMissed};

/// How many loops deep the inside of a nest that fails as a whole is tried.
const MAX_DESCENTS: u32 = 3;

/// What becomes of a region.
pub enum Verdict {
    Replace(Box<Version>),
    /// The core gave these reasons to leave it alone.
    Refused(Vec<Finding>),
    /// Likewise, although the user asked for a transformation.
    Denied(Vec<Finding>),
    /// It stays for a reason of the plugin's that holds for all its loops.
    Kept(Wording),
}

pub struct Decision<'ctx> {
    pub extracted: Extracted<'ctx>,
    pub verdict: Verdict,
    /// The requests that give the same new code.
    pub requests: Vec<String>,
    /// Whether the region lies inside a nest that the report has as a whole.
    pub is_inner: bool,
    /// Whether there are decisions on regions inside it.
    pub has_inner: bool,
    /// Whether a profile has the region as it is, so that it must not become part of another.
    pub is_recorded: bool,
}

/// What lasts from one region of a module to the next.
#[derive(Default)]
pub struct Tally {
    /// How many regions have been replaced.
    pub replaced: u64,
    /// What `-doall-verify` has found wrong.
    pub mismatches: Vec<String>,
    pub hindsight: Hindsight,
}

/// The work on one region as it was found.
pub struct Decider<'a, 'flow, 'ctx> {
    pub settings: &'a Settings,
    pub host: Host<'ctx>,
    pub machine: &'a Machine,
    pub is_before_link: bool,
    pub finder: &'a mut RegionFinder<'flow, 'ctx>,
    pub numbering: &'a Numbering<BasicBlock<'ctx>>,
    pub tally: &'a mut Tally,
}

impl Tally {
    pub fn new(settings: &Settings) -> Self {
        Tally { hindsight: Hindsight::new(settings.profile_use.as_deref()), ..Tally::default() }
    }
}

pub fn apology(fault: &str) -> Wording {
    Wording::left_alone("InternalError", format!("doall met an internal error ({fault})"), "please report it")
}

impl<'ctx> Decision<'ctx> {
    pub fn new(extracted: Extracted<'ctx>, verdict: Verdict) -> Self {
        Decision { extracted, verdict, requests: Vec::new(), is_inner: false, has_inner: false, is_recorded: false }
    }

    pub fn is_replacement(&self) -> bool {
        matches!(self.verdict, Verdict::Replace(_))
    }
}

impl<'ctx> Decider<'_, '_, 'ctx> {
    /// The decisions on a region, or on the smaller ones that stand in for it. It lies `descents` loops deep in the
    /// region that was found.
    pub fn decide(&mut self, mut extracted: Extracted<'ctx>, descents: u32) -> Vec<Decision<'ctx>> {
        if self.tally.replaced >= self.settings.max_regions {
            let cause = format!("-doall-max-regions={} has been reached", self.settings.max_regions);
            return vec![Decision::new(extracted, Verdict::Kept(Wording::left_alone("RegionLimit", cause, "")))];
        }
        extracted.offer_neutrals();
        if self.machine.multiplies_pairs {
            extracted.offer_pairs();
        }
        let recorded = self.tally.hindsight.recorded(&extracted);
        let is_recorded = recorded.is_some();
        let observed = recorded.unwrap_or_else(|| learn::counted(self.host, &extracted));
        let observed = Observed { chances: learn::chances(self.host, &extracted), ..observed };
        let mut outcome = self.plan(&extracted, &observed, !is_recorded);
        if let Ok(Outcome::Split(groups)) = &outcome {
            match self.finder.split(&extracted, groups) {
                Some(parts) => return parts.into_iter().flat_map(|part| self.decide(part, descents)).collect(),
                None => outcome = self.plan(&extracted, &observed, false),
            }
        }
        let verdict = match outcome {
            Ok(Outcome::Replace(version)) => self.admit(&extracted, version),
            Ok(Outcome::Keep(findings)) if self.numbering.has_requests() => Verdict::Denied(findings),
            Ok(Outcome::Keep(findings)) => {
                let may_descend = findings.iter().filter_map(Finding::reason).any(|it| it.may_spare_inner_loops());
                let descents = (may_descend && descents < MAX_DESCENTS).then_some(descents);
                let mut decided = self.with_inner_loops(extracted, findings, descents);
                decided[0].is_recorded = is_recorded;
                return decided;
            }
            Ok(Outcome::Descend | Outcome::Split(_)) => {
                return self.with_inner_loops(extracted, Vec::new(), Some(descents));
            }
            Err(fault) => Verdict::Kept(apology(&fault)),
        };
        if !is_recorded && matches!(verdict, Verdict::Replace(_)) {
            self.tally.hindsight.miss(&extracted);
        }
        let recipes = if let Verdict::Replace(version) = &verdict { &version.recipes[..] } else { &[] };
        let header = |id: LoopId| extracted.loops[id.0 as usize].header;
        let requests = recipes.iter().filter_map(|(id, recipe)| {
            let recipe = if descents > 0 { recipe.standing_alone() } else { recipe.clone() };
            self.numbering.request(&extracted.region, header, *id, recipe)
        });
        let requests = requests.collect();
        vec![Decision { requests, is_inner: descents > 0, is_recorded, ..Decision::new(extracted, verdict) }]
    }

    /// That a region stays, followed by the decisions on the loops inside it, if those are to be tried and one gains.
    fn with_inner_loops(
        &mut self,
        whole: Extracted<'ctx>,
        findings: Vec<Finding>,
        descents: Option<u32>,
    ) -> Vec<Decision<'ctx>> {
        let mut inner = Vec::new();
        if let Some(descents) = descents {
            for part in self.finder.inside(&whole) {
                inner.extend(self.decide(part, descents + 1).into_iter().map(|it| Decision { is_inner: true, ..it }));
            }
        }
        if !self.numbering.has_requests() && !inner.iter().any(Decision::is_replacement) {
            inner.clear();
        }
        inner.insert(0, Decision { has_inner: !inner.is_empty(), ..Decision::new(whole, Verdict::Refused(findings)) });
        inner
    }

    fn plan(&self, extracted: &Extracted<'ctx>, observed: &Observed, may_split: bool) -> Result<Outcome, String> {
        let (Decider { settings, host, machine, .. }, region) = (self, &extracted.region);
        let requests = self.numbering.requests_in(region, |id| extracted.loops[id.0 as usize].header);
        let is_passed_over = requests.is_empty() && self.numbering.has_requests();
        let planned = |core: &doall::host::Settings| match is_passed_over {
            true => Ok(Outcome::Keep(Vec::new())),
            false => caught(|| plan(region, core)),
        };
        let core = doall::host::Settings {
            back_end: settings.hls.clone().ok().flatten().map_or(BackEnd::Cpu, BackEnd::Hls),
            target: machine.target.clone(),
            threads: settings.parallel
                && !machine.is_real_time
                && emit::has_openmp(host.function)
                && (machine.has_errno_location || !extracted.sets_errno),
            races: settings.measure && machine.can_race && extracted.has_fixed_bits(self.is_before_link),
            observed: if settings.force.is_some() { Observed::default() } else { observed.clone() },
            choosing: settings.force.map_or(Choosing::ByCost, Choosing::AtRandom),
            budget: settings.budget,
            explain: settings.report.is_some() || host.wants_remarks(DoallMissed),
            requests,
            may_split,
            host: extracted,
            ..Default::default()
        };
        let Ok(Some(tuning)) = &settings.tuning else { return planned(&core) };
        let core = tuning.applied(core);
        let outcome = planned(&core)?;
        let version = match &outcome {
            Outcome::Replace(version) => Some(&**version),
            Outcome::Keep(_) => None,
            Outcome::Split(_) | Outcome::Descend => return Ok(outcome),
        };
        caught(|| tuning.describe(region, version, &core))?.iter().for_each(|line| eprintln!("{line}"));
        Ok(outcome)
    }

    /// Takes new code, unless it needs what the function may not use, or fails its verification.
    fn admit(&mut self, extracted: &Extracted<'ctx>, version: Box<Version>) -> Verdict {
        if self.settings.print {
            eprintln!("{}", version.program);
        }
        if Job::new(self.host.function, extracted, &version.program, self.machine).allocates() {
            if self.machine.is_real_time {
                let cause =
                    "the faster code needs malloc, which a nonblocking function and those that it calls may not use";
                return Verdict::Kept(Wording::left_alone("RealTime", cause, ""));
            }
            if !self.machine.has_heap {
                let remedy = "compile without -ffreestanding and -fno-builtin";
                return Verdict::Kept(Wording::left_alone(
                    "NoHeap",
                    "the faster code needs the C library's malloc",
                    remedy,
                ));
            }
        }
        if self.settings.verify
            && let Err(fault) = self.verify(extracted, &version)
        {
            let region = &extracted.region;
            self.tally.mismatches.push(format!("-doall-verify: in {}, line {}: {fault}", region.function, region.line));
            return Verdict::Kept(apology(&fault));
        }
        self.tally.replaced += 1;
        Verdict::Replace(version)
    }

    /// Runs a region against its replacement. A difference fails the compilation.
    fn verify(&self, extracted: &Extracted<'ctx>, version: &Version) -> Result<(), String> {
        let verified = caught(|| version.verify())?.map_err(|mismatch| mismatch.to_string())?;
        let name = if matches!(verified, doall::Verified::Compared { .. }) { "Verified" } else { "NotVerified" };
        self.host.remark(extracted.loops[0].header, DoallAnalysis, name, &verified.to_string());
        Ok(())
    }
}
