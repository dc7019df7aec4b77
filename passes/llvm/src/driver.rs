//! Takes each function from extraction through the core to emission, and tells the user what became of each loop.

use std::collections::HashMap;
use std::path::Path;

use doall::budget::Budget;
use doall::illustrate::Illustration;
use doall::report::{self, Ledger, RegionReport};
use doall::{Optimized, Remark, hls};
use doall_common::panics::caught;
use doall_common::requests::Requests;
use inkwell::basic_block::BasicBlock;

use crate::emit::{self, Job, Timings};
use crate::extract::{Extracted, Refused, Search};
use crate::host::{Host, LoopState};
use crate::location;
use crate::machine::Machine;
use crate::settings::Settings;
use crate::shim::DoallRemarkKind::{DoallAnalysis, DoallFailed, DoallMissed, DoallPassed};
use crate::shim::{DoallRemarkKind, DoallTask};

/// The annotation that turns doall off for a function.
const TURNED_OFF: &str = "no_doall";

/// The work on one module.
pub struct Session {
    settings: Settings,
    pub requests: Requests,
    ledger: Ledger,
    /// How many regions have been replaced.
    replaced: u64,
}

/// What becomes of a region.
enum Verdict {
    /// The new code, with the timing of its loops if it is for synthesis.
    Replace(Box<Optimized>, Timings),
    /// The core gave these reasons to leave it alone.
    Refused(Vec<Remark>),
    /// Likewise, although the user asked for a transformation.
    Denied(Vec<Remark>),
    /// It stays for a reason that holds for all its loops: a remark's name and the cause.
    Kept(&'static str, String),
}

type Decision<'ctx> = (Extracted<'ctx>, Verdict);

/// How many times over a region that fails as a whole is taken apart.
const RETRIES: u32 = 3;

const INTERNAL_ERROR: &str = "InternalError";

fn apology(fault: &str) -> String {
    format!("doall met an internal error ({fault}); please report it")
}

fn internal_error(fault: &str) -> Verdict {
    Verdict::Kept(INTERNAL_ERROR, apology(fault))
}

/// Why all of a function's loops are left alone, as a remark's name and the cause.
fn exemption(host: Host<'_>, machine: &Machine) -> Option<(&'static str, &'static str)> {
    let reasons = [
        (host.has_flag("optnone"), "NotOptimized", "its function is not to be optimised (optnone)"),
        (
            host.has_flag("optsize") || host.has_flag("minsize"),
            "OptimizedForSize",
            "its function is optimised for size",
        ),
        (host.has_flag("strictfp"), "StrictFloatingPoint", "its function may read the floating-point environment"),
        (machine.is_gpu, "DeviceCode", "it is compiled for a GPU"),
    ];
    reasons.into_iter().find(|reason| reason.0).map(|(_, name, cause)| (name, cause))
}

impl Session {
    pub fn new(settings: Settings) -> Self {
        Session { requests: Requests::new(&settings.transforms), settings, ledger: Ledger::default(), replaced: 0 }
    }

    /// Does the task for a function. Returns whether that may have changed, as it may even for analysis alone.
    pub fn run(&mut self, host: Host<'_>, task: DoallTask) -> bool {
        let transform = task == DoallTask::DoallTransform;
        self.ledger.enter(host.function.get_name().to_string_lossy().into_owned());
        if task != DoallTask::DoallAnalyze && host.is_annotated(TURNED_OFF) {
            for (header, _) in host.loops().into_iter().filter(|&(_, state)| state != LoopState::Closed) {
                self.left_alone(host, header, "TurnedOff", &format!("its function is annotated \"{TURNED_OFF}\""));
                host.set_state(header, LoopState::Closed);
            }
            return true;
        }
        if task == DoallTask::DoallExempt || host.attribute(emit::GENERATED).is_some() {
            return false;
        }
        if transform {
            self.requests.see_function(&host.function.get_name().to_string_lossy());
        }
        let loops = host.loops();
        if loops.iter().all(|&(_, state)| transform && state >= LoopState::Analysed) {
            return false;
        }
        let machine = Machine::of(host);
        if let Some((name, cause)) = exemption(host, &machine).filter(|_| transform) {
            let new = loops.into_iter().filter(|&(_, state)| state == LoopState::New);
            new.for_each(|(header, _)| self.left_alone(host, header, name, cause));
            return false;
        }

        host.canonicalize();
        if let Err(fault) = caught(|| self.optimize(host, &machine, transform, true)) {
            host.forget();
            for (header, _) in host.loops().into_iter().filter(|&(_, state)| state == LoopState::New) {
                self.left_alone(host, header, INTERNAL_ERROR, &apology(&fault));
                host.set_state(header, LoopState::Refused);
            }
        }
        true
    }

    fn optimize(&mut self, host: Host<'_>, machine: &Machine, transform: bool, may_unroll: bool) {
        let flow = host.survey();
        let mut search = Search::new(&flow);
        let extraction = search.whole();
        // LLVM would soon unroll a loop such as that of `std::min({a, b, c})`, or one through a table of offsets.
        if may_unroll && extraction.irregular.iter().filter(|&&header| host.unroll_if_tiny(header)).count() > 0 {
            host.forget();
            // The first round folds the addresses, and the second promotes the variables that they lie in.
            host.canonicalize();
            host.canonicalize();
            return self.optimize(host, machine, transform, false);
        }

        // Analysis alone tells of every loop, whatever an earlier run did.
        let states: HashMap<_, _> = host.loops().into_iter().filter(|_| transform).collect();
        let state = |header| states.get(&header).copied().unwrap_or(LoopState::New);
        for refused in extraction.refused.iter().filter(|refused| state(refused.host.header) == LoopState::New) {
            self.explain_refusal(host, refused);
            host.set_state(refused.host.header, LoopState::Refused);
        }

        let mut decided = Vec::new();
        let mut loops_seen = 0;
        for mut extracted in extraction.regions {
            let earlier_loops = loops_seen;
            loops_seen += extracted.loops.len();
            let mut states = extracted.loops.iter().map(|each| state(each.header));
            if states.clone().all(|state| state == LoopState::Analysed)
                || states.any(|state| state == LoopState::Closed)
            {
                continue;
            }
            match caught(|| self.describe(host, &extracted)) {
                Err(fault) => decided.push((extracted, internal_error(&fault))),
                Ok(()) if transform => {
                    let verdict = self.decide(host, machine, &mut extracted, earlier_loops);
                    decided.extend(self.or_in_parts(host, machine, &mut search, (extracted, verdict), RETRIES));
                }
                Ok(()) => {}
            }
        }

        for (extracted, verdict) in decided.iter_mut().rev() {
            let Verdict::Replace(optimized, timings) = verdict else { continue };
            // The original loops now run just where arrays overlap, which is where such a claim is false.
            extracted.accesses.iter().filter_map(|it| it.instruction).for_each(|it| host.keep_lasting_type(it));
            let emitted = Job::new(host.function, extracted, &optimized.program, machine).with_timings(timings).emit();
            host.forget();
            match emitted {
                Ok(functions) => functions.into_iter().for_each(|function| host.simplify(function)),
                Err(fault) => *verdict = internal_error(&fault),
            }
        }
        decided.iter().for_each(|(extracted, verdict)| self.conclude(host, extracted, verdict));
    }

    /// A decision or, if its region could not be proved or took too long, those on smaller regions if one gains.
    fn or_in_parts<'ctx>(
        &mut self,
        host: Host<'ctx>,
        machine: &Machine,
        search: &mut Search<'_, 'ctx>,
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

    /// Analyses a region as written, if the report or the remarks need it.
    fn describe<'ctx>(&mut self, host: Host<'ctx>, extracted: &Extracted<'ctx>) {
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
            let origins = extracted.accesses.iter().map(|access| access.instruction.map(location::origin));
            self.ledger.add_region(report, loops, origins.map(Option::unwrap_or_default).collect());
        }
    }

    fn decide<'ctx>(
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
        let threads =
            parallel && emit::has_openmp(host.function) && (machine.has_errno_location || !extracted.sets_errno);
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
            _ => doall::optimize(&extracted.region, &options).map(|optimized| (optimized, Timings::new())),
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
        if !machine.has_heap && Job::new(host.function, extracted, &optimized.program, machine).allocates() {
            let cause = "the faster code needs the C library's malloc; compile without -ffreestanding and -fno-builtin";
            return Verdict::Kept("NoHeap", cause.to_owned());
        }
        self.replaced += 1;
        Verdict::Replace(Box::new(optimized), timings)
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

    fn left_alone<'ctx>(&mut self, host: Host<'ctx>, header: BasicBlock<'ctx>, name: &str, cause: &str) {
        self.tell(host, header, DoallMissed, name, &format!("loop not optimised: {cause}"));
    }

    fn explain_refusal<'ctx>(&mut self, host: Host<'ctx>, refused: &Refused<'ctx>) {
        let line = if refused.line == 0 { String::new() } else { format!(" (line {})", refused.line) };
        let remedy = refused.remedy.map_or(String::new(), |remedy| format!("; {remedy}"));
        self.left_alone(host, refused.host.header, refused.name, &format!("{}{line}{remedy}", refused.cause));
    }

    /// Tells what became of a region, and marks its loops.
    fn conclude<'ctx>(&mut self, host: Host<'ctx>, extracted: &Extracted<'ctx>, verdict: &Verdict) {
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
