//! Tells the user what became of each loop, in remarks and in the report.

use std::path::Path;

use doall::budget::Budget;
use doall::hls;
use doall::illustrate::Illustration;
use doall::report::{self, RegionReport};
use doall_common::panics::caught;
use inkwell::basic_block::BasicBlock;

use super::Session;
use super::decide::Verdict;
use crate::extract::{Extracted, Refused};
use crate::host::{Host, LoopState};
use crate::location::{self, Location};
use crate::shim::DoallRemarkKind::{self, DoallAnalysis, DoallFailed, DoallMissed, DoallPassed};

impl Session {
    /// Analyses a region as written, if the report or the remarks need it.
    pub(super) fn describe<'ctx>(&mut self, host: Host<'ctx>, extracted: &Extracted<'ctx>) {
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
        let mut in_text_order = Vec::new();
        region.visit(|node, _| {
            if let doall::region::Node::Loop(id, _) = node {
                in_text_order.push(extracted.loops[id.0 as usize].header);
            }
        });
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
            self.ledger.add_region(report, loops, origins);
        }
    }

    /// Says what became of a loop, in a remark and in the report.
    fn tell<'ctx>(
        &mut self,
        host: Host<'ctx>,
        header: BasicBlock<'ctx>,
        kind: DoallRemarkKind,
        name: &str,
        text: &str,
    ) {
        host.remark(header, kind, name, text);
        if self.settings.report.is_some() {
            self.ledger.add_remark(host.locate(header), kind == DoallPassed, name, text);
        }
    }

    pub(super) fn left_alone<'ctx>(&mut self, host: Host<'ctx>, header: BasicBlock<'ctx>, name: &str, cause: &str) {
        self.tell(host, header, DoallMissed, name, &format!("loop not optimised: {cause}"));
    }

    pub(super) fn explain_refusal<'ctx>(&mut self, host: Host<'ctx>, refused: &Refused<'ctx>) {
        let place = refused.place.and_then(|place| place.cited_from(host.start_of(refused.host.header)));
        let place = place.map_or(String::new(), |place| format!(" ({place})"));
        let remedy = refused.remedy.map_or(String::new(), |remedy| format!("; {remedy}"));
        self.left_alone(host, refused.host.header, refused.name, &format!("{}{place}{remedy}", refused.cause));
    }

    /// Tells what became of a region, and marks its loops.
    pub(super) fn conclude<'ctx>(&mut self, host: Host<'ctx>, extracted: &Extracted<'ctx>, verdict: &Verdict) {
        let (remarks, state, order) = match verdict {
            Verdict::Replace(optimized, _) => (&optimized.remarks[..], LoopState::Closed, Some(&optimized.order)),
            Verdict::Refused(remarks) | Verdict::Denied(remarks) => (&remarks[..], LoopState::Analysed, None),
            Verdict::Kept(..) => (&[][..], LoopState::Analysed, None),
        };
        let unapplied = if matches!(verdict, Verdict::Denied(_)) { DoallFailed } else { DoallMissed };
        for remark in remarks {
            let kind = if remark.applied { DoallPassed } else { unapplied };
            self.tell(host, extracted.loops[remark.about.0 as usize].header, kind, remark.name, &remark.message);
        }
        for each in &extracted.loops {
            if let Verdict::Kept(name, cause) = verdict {
                self.left_alone(host, each.header, name, cause);
            }
            host.set_state(each.header, state);
        }
        if let Some(first) = extracted.region.nests().first().filter(|_| self.settings.illustrate && !extracted.is_part)
        {
            let illustration =
                caught(|| Illustration::new(&extracted.region, order, &Budget::new(self.settings.budget)));
            let key = host.locate(extracted.loops[first.0 as usize].header).key;
            self.ledger.illustrate(key, illustration.unwrap_or_default());
        }
    }

    /// Writes the report of the module that was compiled from `source`, if one was asked for.
    pub fn finish(self, source: &Path) -> Result<(), String> {
        self.settings.hls.map_err(|error| format!("-doall-hls: {error}"))?;
        let Some(destination) = &self.settings.report else { return Ok(()) };
        doall_common::report::write(destination, source, &self.ledger.finish().to_json())
    }
}
