//! Takes each function from extraction through the core to emission, and tells the user what became of each loop.

use std::path::Path;

use doall::budget::Budget;
use doall::illustrate::Illustration;
use doall::region::{LoopId, Node};
use doall::report::{Ledger, LoopReport};
use doall::tree::Program;
use doall::{Order, Remark, hls};
use doall_common::panics::caught;
use doall_common::requests::Requests;
use melior::Context;

use crate::emit::{self, Marks};
use crate::extract::{Extracted, Extractor, Found};
use crate::ir::Op;
use crate::plan::Plan;
use crate::settings::{BackEnd, Settings};
use crate::shim::DoallSeverity::{DoallError, DoallRemark, DoallWarning};
use crate::{annotate, findings};

/// One run of a pass.
pub struct Session<'c> {
    context: &'c Context,
    settings: Settings,
    requests: Requests,
    ledger: Ledger,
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
            None => {
                Ok(Session { context, settings, requests, ledger: Ledger::default(), replaced: 0, has_mismatch: false })
            }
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
            doall_common::report::write(destination, Path::new(&source), &self.ledger.finish().to_json())?;
        }
        Ok(!self.has_mismatch)
    }

    fn remark(&self, op: Op, message: &str) {
        if self.settings.remarks {
            op.diagnose(DoallRemark, &format!("doall: {message}"));
        }
    }

    /// Says what became of a loop, in a remark and in the report.
    fn conclude(&mut self, op: Op, applied: bool, name: &str, message: &str) {
        self.remark(op, message);
        self.ledger.add_remark(op.locate(), applied, name, message);
    }

    fn apologise(&mut self, op: Op, fault: &str) {
        let message = format!("loop not optimised: doall met an internal error ({fault}); please report it");
        self.conclude(op, false, "InternalError", &message);
    }

    fn function(&mut self, function: Op<'c>) {
        let Settings { no_alias, transform, back_end, .. } = self.settings;
        let extractor = Extractor { context: self.context, function, no_alias, transform, dense_rows: false };
        let name = function.string("sym_name").unwrap_or("");
        self.ledger.enter(name.to_owned());
        if transform {
            self.requests.see_function(name);
        }
        let found =
            caught(|| extractor.search()).inspect_err(|fault| self.apologise(function, fault)).unwrap_or_default();
        let mut regions = Vec::new();
        for found in found {
            match found {
                Found::Refused(op, obstacle) => {
                    let verb = if transform { "optimised" } else { "analysed" };
                    self.conclude(op, false, "NotModelled", &format!("loop not {verb}: {obstacle}"));
                }
                Found::Region(extracted) => {
                    caught(|| self.describe(&extracted))
                        .unwrap_or_else(|fault| self.apologise(extracted.members[0], &fault));
                    regions.push(extracted.members);
                }
            }
        }
        let extractor = Extractor { dense_rows: matches!(back_end, BackEnd::Cpu), ..extractor };
        let mut earlier_loops = 0;
        for members in regions.iter().filter(|_| transform) {
            earlier_loops += self.optimize(extractor, members, earlier_loops);
        }
    }

    /// Analyses a region as written, if the report, the remarks or the attributes need it.
    fn describe(&mut self, extracted: &Extracted<'c>) {
        let Settings { transform, annotate, remarks, print, back_end, .. } = self.settings;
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
        if let BackEnd::Hls(costs) = back_end {
            let timings = hls::analyze(&extracted.region, &by_cells, &costs, self.settings.core.budget);
            // A transforming pass puts timings only on loops that run where they hold.
            self.attach_timings(extracted, if annotate && !transform { &timings } else { &[] });
            report.hls = timings.into_iter().map(|(_, timing)| timing).collect();
        }
        let origins = owners.iter().map(|&owner| extracted.accesses[owner as usize].locate().origin);
        self.ledger.add_region(report, loops, origins.collect());
    }

    fn attach_timings(&self, extracted: &Extracted<'c>, timings: &[(LoopId, hls::LoopTiming)]) {
        for (id, timing) in timings {
            annotate::attach(self.context, extracted.loops[id.0 as usize], &annotate::of_timing(self.context, timing));
        }
    }

    /// Transforms a region if it can, and returns its number of loops. The region is extracted afresh, because it may
    /// use the results of one that has been replaced.
    fn optimize(&mut self, extractor: Extractor<'c>, members: &[Op<'c>], earlier_loops: usize) -> usize {
        let Ok(Ok(extracted)) = caught(|| extractor.extract(members)) else {
            self.apologise(members[0], "the region has changed");
            return 0;
        };
        let nests: Vec<Op> = members.iter().copied().filter(|member| member.is_loop()).collect();
        let requested = self.requests.see_region(&extracted.region, earlier_loops);
        if self.replaced >= self.settings.max_regions {
            let message = format!("loop not optimised: max-regions={} has been reached", self.settings.max_regions);
            nests.iter().for_each(|&nest| self.conclude(nest, false, "RegionLimit", &message));
            return extracted.loops.len();
        }
        // Upstream launches the outermost parallel loop, and then cannot map those inside it a second time.
        let mut around = std::iter::successors(members[0].parent(), |op| op.parent());
        if matches!(self.settings.back_end, BackEnd::Gpu)
            && around.any(|op| matches!(op.name(), "scf.parallel" | "affine.parallel"))
        {
            let message = "loop not optimised: a kernel cannot be launched from the parallel loop around it; make that loop sequential";
            nests.iter().for_each(|&nest| self.conclude(nest, false, "InsideParallel", message));
            return extracted.loops.len();
        }
        let options =
            doall::Options { requests: self.requests.parsed.clone(), earlier_loops, ..self.settings.core.clone() };
        match caught(|| Plan::new(self.context, &extracted, self.settings.back_end, &options)) {
            Ok(Ok(plan)) => self.carry_out(&extracted, plan),
            Ok(Err(refusal)) if requested => {
                for Remark { about, message, .. } in refusal.remarks {
                    extracted.loops[about.0 as usize].diagnose(DoallWarning, &format!("doall: {message}"));
                }
            }
            // What stops a whole region may be the fault of one nest.
            Ok(Err(refusal)) if nests.len() > 1 && refusal.remarks.iter().any(is_failure) => {
                nests.iter().fold(earlier_loops, |earlier, &nest| earlier + self.optimize(extractor, &[nest], earlier));
            }
            Ok(Err(refusal)) => self.tell(&extracted, &refusal.remarks, None),
            Err(fault) => nests.iter().for_each(|&nest| self.apologise(nest, &fault)),
        }
        extracted.loops.len()
    }

    fn carry_out(&mut self, extracted: &Extracted<'c>, plan: Plan) {
        if self.settings.verify && plan.program().is_some_and(|program| !self.verify(extracted, program)) {
            return;
        }
        match plan {
            Plan::Annotate(timings, remarks) => {
                self.attach_timings(extracted, &timings);
                self.tell(extracted, &remarks, None);
            }
            // The loops that the remarks are about may be gone afterwards.
            Plan::Replace(optimized, marks) => {
                self.tell(extracted, &optimized.remarks, Some(&optimized.order));
                self.replace(extracted, &optimized.program, &marks);
            }
            Plan::Mark(marked) => {
                self.tell(extracted, &marked.remarks, None);
                self.replace(extracted, &marked.program, &Marks::default());
            }
        }
    }

    /// Runs a region against its program, tells what came of that, and returns whether the program may be used.
    fn verify(&mut self, extracted: &Extracted<'c>, program: &Program) -> bool {
        let first = extracted.members[0];
        let outcome = caught(|| doall::verify(&extracted.region, program));
        match outcome.and_then(|outcome| outcome.map_err(|mismatch| mismatch.to_string())) {
            Ok(verified) => {
                self.remark(first, &format!("verify: {verified}"));
                true
            }
            Err(fault) => {
                let message =
                    format!("loop not optimised: its new code fails verification ({fault}); please report it");
                first.diagnose(DoallError, &format!("doall: {message}"));
                self.ledger.add_remark(first.locate(), false, "InternalError", &message);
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

    fn tell(&mut self, extracted: &Extracted<'c>, remarks: &[Remark], order: Option<&Order>) {
        for remark in remarks {
            // The core words its remedies for C.
            let message = remark.message.replace("-fassociative-math -fno-signed-zeros", "fastmath<reassoc>");
            let message = message.replace("into the next;", "into the next, or vector accesses overlap in part;");
            let message = message.replace("declare the pointers restrict", "mark the arguments llvm.noalias");
            self.conclude(extracted.loops[remark.about.0 as usize], remark.applied, remark.name, &message);
        }
        if let Some(first) = extracted.region.nests().first().filter(|_| self.settings.illustrate) {
            let budget = Budget::new(self.settings.core.budget);
            let illustration = caught(|| Illustration::new(&extracted.region, order, &budget)).unwrap_or_default();
            self.ledger.illustrate(extracted.loops[first.0 as usize].locate().key, illustration);
        }
    }
}

fn is_failure(remark: &Remark) -> bool {
    matches!(remark.name, "OutOfBudget" | "Unprovable" | "NoCode" | "Rejected")
}
