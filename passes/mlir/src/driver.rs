//! Takes each function from extraction through the core to emission, and tells the user what became of each loop.

use std::path::Path;

use doall::budget::Budget;
use doall::host::{BackEnd, Finding, Language, Recorder, Wording};
use doall::illustrate::Illustration;
use doall::region::{LoopId, Node};
use doall::report::LoopReport;
use doall::tree::Program;
use doall::{Mismatch, Order, Verified, hls};
use doall_common::panics::caught;
use doall_common::requests::{Numbering, Requests};
use melior::Context;

use crate::emit::{self, Marks};
use crate::extract::{Extracted, Extractor, Found};
use crate::ir::Op;
use crate::plan::Action;
use crate::settings::Settings;
use crate::shim::DoallSeverity::{DoallError, DoallRemark, DoallWarning};
use crate::{annotate, findings};

/// One run of a pass.
pub struct Session<'c> {
    context: &'c Context,
    settings: Settings,
    requests: Requests,
    recorder: Recorder,
    /// How many regions have been replaced.
    replaced: u64,
    /// Whether any has failed its verification.
    has_mismatch: bool,
}

impl<'c> Session<'c> {
    pub fn new(context: &'c Context, settings: Settings) -> Result<Self, String> {
        let requests = Requests::new(&settings.requests);
        match requests.errors.first() {
            Some(error) => Err(format!("transform: {error}")),
            None => Ok(Session {
                context,
                settings,
                requests,
                recorder: Recorder::default(),
                replaced: 0,
                has_mismatch: false,
            }),
        }
    }

    /// Returns whether the pass succeeded. If it returns false, it has said why.
    pub fn run(mut self, root: Op<'c>) -> Result<bool, String> {
        if self.settings.report.is_some() && root.is_function() {
            return Err("each function would overwrite the report; run the pass on the module".to_owned());
        }
        let functions: Vec<Op> = root.descendants().into_iter().filter(|op| op.is_function()).collect();
        functions.into_iter().for_each(|function| self.function(function));
        for request in self.requests.idle() {
            root.diagnose(DoallWarning, &format!("doall: transform={request} names no loop that doall recognised"));
        }
        if let Some(destination) = &self.settings.report {
            let source = root.descendants().into_iter().find_map(Op::file).unwrap_or_default();
            doall_common::report::write(destination, Path::new(&source), &self.recorder.finish().to_json())?;
        }
        Ok(!self.has_mismatch)
    }

    fn remark(&self, op: Op, message: &str) {
        if self.settings.remarks {
            op.diagnose(DoallRemark, &format!("doall: {message}"));
        }
    }

    /// Says what became of a loop, in a remark and in the report.
    fn conclude(&mut self, op: Op, wording: &Wording) {
        self.remark(op, &wording.message());
        self.recorder.add_remark(op.locate(), wording);
    }

    fn apologise(&mut self, op: Op, fault: &str) {
        self.conclude(
            op,
            &Wording::left_alone("InternalError", format!("doall met an internal error ({fault})"), "please report it"),
        );
    }

    fn function(&mut self, function: Op<'c>) {
        let Settings { no_alias, transform, .. } = self.settings;
        let extractor = Extractor { context: self.context, function, no_alias, transform, dense_rows: false };
        let name = function.string("sym_name").unwrap_or("");
        self.recorder.ledger.enter(name.to_owned());
        if transform {
            self.requests.see_function(name);
        }
        let found =
            caught(|| extractor.search()).inspect_err(|fault| self.apologise(function, fault)).unwrap_or_default();
        let mut regions = Vec::new();
        for found in found {
            match found {
                Found::Refused(op, why) => {
                    self.conclude(
                        op,
                        &why.wording(if transform { "loop not optimised: " } else { "loop not analysed: " }),
                    );
                }
                Found::Region(extracted) => {
                    caught(|| self.describe(&extracted))
                        .unwrap_or_else(|fault| self.apologise(extracted.members[0], &fault));
                    regions.push(extracted.members);
                }
            }
        }
        let extractor = Extractor { dense_rows: self.settings.core.back_end == BackEnd::Cpu, ..extractor };
        let mut earlier_loops = 0;
        for members in regions.iter().filter(|_| transform) {
            let Some(whole) = self.extract_afresh(extractor, members) else { continue };
            let numbering = self.requests.see_region(&whole.region, |id| whole.loops[id.0 as usize], earlier_loops);
            earlier_loops += whole.loops.len();
            self.optimize(extractor, &whole, &numbering);
        }
    }

    /// A region may use the results of one that has been replaced since it was found.
    fn extract_afresh(&mut self, extractor: Extractor<'c>, members: &[Op<'c>]) -> Option<Extracted<'c>> {
        let extracted = caught(|| extractor.extract(members)).ok().and_then(Result::ok);
        if extracted.is_none() {
            self.apologise(members[0], "the region has changed");
        }
        extracted
    }

    /// Analyses a region as written, if the report, the remarks or the attributes need it.
    fn describe(&mut self, extracted: &Extracted<'c>) {
        let Settings { transform, annotate, remarks, print, .. } = self.settings;
        if print {
            eprintln!("{}", extracted.region);
        }
        if self.settings.report.is_none() && !annotate && (transform || !remarks) {
            return;
        }
        let (by_cells, owners) = findings::by_cells(extracted);
        let mut report = findings::report(&by_cells, &owners, self.settings.core.budget);
        let mut loops: Vec<(Op, &LoopReport)> = Vec::new();
        by_cells.visit(|node, _| {
            if let Node::Loop(id, _) = node {
                loops.push((extracted.loops[id.0 as usize], &report.loops[loops.len()]));
            }
        });
        for &(op, found) in loops.iter().filter(|_| !transform) {
            self.remark(op, &found.verdict());
        }
        for own in loops.chunk_by(|a, b| a.0 == b.0).filter(|_| annotate) {
            let found: Vec<_> = own.iter().map(|each| each.1).collect();
            annotate::attach(self.context, own[0].0, &annotate::of_analysis(self.context, &found));
        }
        let loops = loops.into_iter().map(|(op, _)| op.locate()).collect();
        if let BackEnd::Hls(costs) = self.settings.core.back_end {
            let timings = hls::analyze(&extracted.region, &by_cells, &costs, self.settings.core.budget);
            // A transforming pass puts timings only on loops that run where they hold.
            self.attach_timings(extracted, if annotate && !transform { &timings } else { &[] });
            report.hls = timings.into_iter().map(|(_, timing)| timing).collect();
        }
        let origins = owners.iter().map(|&owner| extracted.accesses[owner as usize].locate().origin);
        self.recorder.ledger.add_region(report, loops, origins.collect());
    }

    fn attach_timings(&self, extracted: &Extracted<'c>, timings: &[(LoopId, hls::LoopTiming)]) {
        for (id, timing) in timings {
            annotate::attach(self.context, extracted.loops[id.0 as usize], &annotate::of_timing(self.context, timing));
        }
    }

    /// Why a region is left alone before the core has seen it.
    fn exemption(&self, extracted: &Extracted<'c>) -> Option<Wording> {
        if self.replaced >= self.settings.max_regions {
            let cause = format!("max-regions={} has been reached", self.settings.max_regions);
            return Some(Wording::left_alone("RegionLimit", cause, ""));
        }
        // Upstream launches the outermost parallel loop, and then cannot map those inside it a second time.
        let mut around = std::iter::successors(extracted.members[0].parent(), |op| op.parent());
        let is_nested = self.settings.core.back_end == BackEnd::Gpu
            && around.any(|op| matches!(op.name(), "scf.parallel" | "affine.parallel"));
        let cause = "a kernel cannot be launched from the parallel loop around it";
        is_nested.then(|| Wording::left_alone("InsideParallel", cause, "make that loop sequential"))
    }

    /// Transforms a region if it can, or else each of the smaller ones that the core asks for.
    fn optimize(&mut self, extractor: Extractor<'c>, extracted: &Extracted<'c>, numbering: &Numbering<Op<'c>>) {
        let (members, region) = (&extracted.members, &extracted.region);
        let nests: Vec<usize> = (0..members.len()).filter(|&at| members[at].is_loop()).collect();
        if let Some(why) = self.exemption(extracted) {
            return nests.iter().for_each(|&at| self.conclude(members[at], &why));
        }
        let op_of = |id: LoopId| extracted.loops[id.0 as usize];
        let requests = numbering.requests_in(region, op_of);
        let (is_requested, only_marks) = (!requests.is_empty(), requests.is_empty() && numbering.has_requests());
        // The core's nests are the members that are loops, unless a vector access has become one too.
        let may_split = region.nests().into_iter().map(op_of).eq(nests.iter().map(|&at| members[at]));
        let settings = doall::host::Settings { requests, may_split, ..self.settings.core.clone() };
        let action = match caught(|| Action::new(self.context, extracted, settings, only_marks)) {
            Ok(action) => action,
            Err(fault) => return nests.iter().for_each(|&at| self.apologise(members[at], &fault)),
        };
        if let Action::Replace(version, _) | Action::Annotate(version, _) = &action {
            if !self.passes(extracted, || version.verify()) {
                return;
            }
            for (id, recipe) in version.recipes.iter().cloned() {
                let request = numbering.request(region, op_of, id, recipe);
                request.into_iter().for_each(|request| self.recorder.add_recipe(op_of(id).locate().key, request));
            }
        }
        // The loops that remarks are about may be gone once they are replaced.
        match action {
            Action::Replace(version, marks) => {
                self.tell(extracted, &version.findings, Some(&version.order));
                self.replace(extracted, &version.program, &marks);
            }
            Action::Annotate(version, timings) => {
                self.attach_timings(extracted, &timings);
                self.tell(extracted, &version.findings, None);
            }
            Action::Mark(program, findings) if self.passes(extracted, || doall::verify(region, &program)) => {
                self.tell(extracted, &findings, None);
                self.replace(extracted, &program, &Marks::default());
            }
            Action::Mark(..) => {}
            Action::Keep(findings) if is_requested => {
                for finding in findings {
                    let message = finding.wording(Language::Mlir).message();
                    op_of(finding.about).diagnose(DoallWarning, &format!("doall: {message}"));
                }
            }
            Action::Keep(findings) => self.tell(extracted, &findings, None),
            Action::Split(groups) => {
                for group in groups {
                    if let Some(part) =
                        self.extract_afresh(extractor, &members[nests[group.start]..=nests[group.end - 1]])
                    {
                        self.optimize(extractor, &part, numbering);
                    }
                }
            }
        }
    }

    /// Whether new code may be used. With the option `verify`, it is run against its region, and a remark tells of that.
    fn passes(&mut self, extracted: &Extracted<'c>, verify: impl FnOnce() -> Result<Verified, Mismatch>) -> bool {
        if !self.settings.verify {
            return true;
        }
        let first = extracted.members[0];
        match caught(verify).and_then(|outcome| outcome.map_err(|mismatch| mismatch.to_string())) {
            Ok(verified) => {
                self.remark(first, &format!("verify: {verified}"));
                true
            }
            Err(fault) => {
                let why = Wording::left_alone(
                    "InternalError",
                    format!("its new code fails verification ({fault})"),
                    "please report it",
                );
                first.diagnose(DoallError, &format!("doall: {}", why.message()));
                self.recorder.add_remark(first.locate(), &why);
                self.has_mismatch = true;
                false
            }
        }
    }

    fn replace(&mut self, extracted: &Extracted<'c>, program: &Program, marks: &Marks) {
        if self.settings.print {
            eprintln!("{program}");
        }
        match caught(|| emit::replace(self.context, extracted, program, marks)).and_then(|emitted| emitted) {
            Ok(()) => self.replaced += 1,
            Err(fault) => self.apologise(extracted.members[0], &fault),
        }
    }

    fn tell(&mut self, extracted: &Extracted<'c>, findings: &[Finding], order: Option<&Order>) {
        for finding in findings {
            self.conclude(extracted.loops[finding.about.0 as usize], &finding.wording(Language::Mlir));
        }
        if let Some(first) = extracted.region.nests().first().filter(|_| self.settings.illustrate) {
            let budget = Budget::new(self.settings.core.budget);
            let illustration = caught(|| Illustration::new(&extracted.region, order, &budget)).unwrap_or_default();
            self.recorder.ledger.illustrate(extracted.loops[first.0 as usize].locate().key, illustration);
        }
    }
}
