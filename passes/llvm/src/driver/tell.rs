//! Tells the user what became of each loop, in remarks and in the report.

use std::path::Path;
use std::rc::Rc;

use doall::budget::Budget;
use doall::hls;
use doall::host::{Fate, Language, Recorder, Version, Wording};
use doall::illustrate::Illustration;
use doall::report::{self, RegionReport};
use doall::tree::Test;
use doall_common::panics::caught;
use doall_common::requests::in_text_order;
use inkwell::basic_block::BasicBlock;

use super::decide::{Decision, Verdict};
use crate::extract::{Extracted, Refused};
use crate::host::{Host, LoopState};
use crate::location::{self, Location};
use crate::settings::Settings;
use crate::shim::DoallRemarkKind::{self, DoallAnalysis, DoallFailed, DoallMissed, DoallPassed};

/// The remarks and the report of one module.
pub struct Teller {
    pub settings: Rc<Settings>,
    pub recorder: Recorder,
}

/// When new code runs, as the end of a remark; or nothing, if it always does.
fn when(version: &Version, extracted: &Extracted<'_>) -> String {
    let is_tested = [&version.program.valid, &extracted.apart].iter().any(|&test| *test != Test::TRUE)
        || !extracted.premises.is_empty()
        || !extracted.rows.reaches.is_empty();
    runs_if(version.program.worthwhile != Test::TRUE, is_tested, version.forecast.is_some())
}

pub fn runs_if(needs_work: bool, is_tested: bool, races: bool) -> String {
    let conditions = [
        (needs_work, "there is enough work"),
        (is_tested, "its run-time test passes"),
        (races, "it has not lost a race with the original"),
    ];
    match Vec::from_iter(conditions.iter().filter(|it| it.0).map(|it| it.1)).split_last() {
        None => String::new(),
        Some((only, [])) => format!("; the new code runs if {only}"),
        Some((last, others)) => format!("; the new code runs if {} and {last}", others.join(", ")),
    }
}

impl Teller {
    /// Analyses a region as written, if the report or the remarks need it.
    pub fn describe<'ctx>(&mut self, host: Host<'ctx>, extracted: &Extracted<'ctx>) {
        let region = &extracted.region;
        if self.settings.print {
            eprintln!("{region}");
        }
        if self.settings.report.is_none() && !host.wants_remarks(DoallAnalysis) {
            return;
        }
        let mut report = RegionReport::new(
            region,
            &report::Options { budget: self.settings.budget, input_dependences: self.settings.report_input },
        );
        if !extracted.premises.is_empty() {
            report.assume("no test for zero skips an inner loop");
        }
        if let Ok(Some(costs)) = &self.settings.hls {
            report.hls = hls::analyze(region, region, costs, self.settings.budget).into_iter().map(|it| it.1).collect();
        }
        let in_text_order: Vec<_> =
            in_text_order(region).iter().map(|id| extracted.loops[id.0 as usize].header).collect();
        for (&header, found) in in_text_order.iter().zip(&report.loops) {
            let name = if found.parallel { "Parallel" } else { "Sequential" };
            host.remark(header, DoallAnalysis, name, &found.verdict());
        }
        if self.settings.report.is_some() {
            let loops = in_text_order.into_iter().map(|header| host.locate(header)).collect();
            // Unlike a remark, the report gives each access's file, and so its own line in any file.
            let mut origins = Vec::new();
            for (entry, access) in report.accesses.iter_mut().zip(&extracted.accesses) {
                let (line, origin) = location::reported(access.instruction.and_then(Location::of));
                entry.line = if access.instruction.is_some() { line } else { entry.line };
                origins.push(origin);
            }
            self.recorder.ledger.add_region(report, loops, origins);
        }
    }

    /// Says what became of a loop, in a remark and in the report.
    fn tell<'ctx>(&mut self, host: Host<'ctx>, header: BasicBlock<'ctx>, kind: DoallRemarkKind, wording: &Wording) {
        host.remark(header, kind, wording.name, &wording.message());
        if self.settings.report.is_some() {
            self.recorder.add_remark(host.locate(header), wording);
        }
    }

    pub fn left_alone<'ctx>(&mut self, host: Host<'ctx>, header: BasicBlock<'ctx>, why: &Wording) {
        self.tell(host, header, DoallMissed, why);
    }

    /// Tells of a change to some loops, the outermost first. The report then drops what it had of why they stayed.
    pub fn supersede<'ctx>(&mut self, host: Host<'ctx>, headers: &[BasicBlock<'ctx>], change: &Wording) {
        headers.iter().for_each(|&header| self.recorder.retract(&host.locate(header)));
        self.tell(host, headers[0], DoallPassed, change);
    }

    pub fn explain_refusal<'ctx>(&mut self, host: Host<'ctx>, refused: &Refused<'ctx>) {
        let place = refused.place.and_then(|place| place.cited_from(host.start_of(refused.host.header)));
        let cause = refused.cause.clone() + &place.map_or(String::new(), |place| format!(" ({place})"));
        let why = Wording::left_alone(refused.name, cause, refused.remedy.unwrap_or(""));
        self.left_alone(
            host,
            refused.host.header,
            &Wording { is_chore: refused.is_chore, holds_loops: refused.holds_loops, ..why },
        );
    }

    /// Tells what became of a region, and marks its loops.
    pub fn conclude<'ctx>(&mut self, host: Host<'ctx>, decision: &Decision<'ctx>) {
        let Decision { extracted, verdict, requests, is_inner, is_recorded, .. } = decision;
        let (findings, state, order) = match verdict {
            Verdict::Replace(version) => (&version.findings[..], LoopState::behind(version), Some(&version.order)),
            Verdict::Refused(findings) | Verdict::Denied(findings) => (&findings[..], LoopState::Analysed, None),
            Verdict::Kept(_) => (&[][..], LoopState::Analysed, None),
        };
        let unapplied = if matches!(verdict, Verdict::Denied(_)) { DoallFailed } else { DoallMissed };
        for finding in findings {
            let mut wording = finding.wording(Language::C);
            if let (Verdict::Replace(version), Fate::Changed { .. }) = (verdict, &finding.fate) {
                wording.detail += &when(version, extracted);
            }
            let kind = if wording.applied { DoallPassed } else { unapplied };
            self.tell(host, extracted.loops[finding.about.0 as usize].header, kind, &wording);
        }
        for each in &extracted.loops {
            if let Verdict::Kept(why) = verdict {
                self.left_alone(host, each.header, why);
            }
            host.set_state(each.header, if *is_recorded { state.max(LoopState::Recorded) } else { state });
        }
        let Some(first) = extracted.region.nests().first().copied().filter(|_| self.settings.report.is_some()) else {
            return;
        };
        let key = host.locate(extracted.loops[first.0 as usize].header).key;
        requests.iter().filter(|_| order.is_some()).for_each(|request| self.recorder.add_recipe(key, request.clone()));
        if self.settings.illustrate && !is_inner {
            let illustration =
                caught(|| Illustration::new(&extracted.region, order, &Budget::new(self.settings.budget)));
            self.recorder.ledger.illustrate(key, illustration.unwrap_or_default());
        }
    }

    /// Writes the report of the module that was compiled from `source`, if one was asked for.
    pub fn finish(self, source: &Path) -> Result<(), String> {
        self.settings.hls.as_ref().map_err(|error| format!("-doall-hls: {error}"))?;
        self.settings.tuning.as_ref().map_err(|error| format!("-doall-tuning: {error}"))?;
        let Some(destination) = &self.settings.report else { return Ok(()) };
        doall_common::report::write(destination, source, &self.recorder.finish().to_json())
    }
}
