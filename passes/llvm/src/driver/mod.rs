//! Takes each function from extraction through the core to emission.

mod decide;
mod tell;

use std::collections::{HashMap, HashSet};

use doall::report::Ledger;
use doall_common::panics::caught;
use doall_common::requests::Requests;

use self::decide::{Decision, INTERNAL_ERROR, RETRIES, Verdict, apology, internal_error};
use crate::draft::Draft;
use crate::emit::Job;
use crate::extract::{Outlook, RegionFinder};
use crate::host::{Host, LoopState};
use crate::machine::Machine;
use crate::settings::Settings;
use crate::shim::DoallTask::{self, DoallAnalyze, DoallExempt, DoallResume, DoallTransformOrDefer};

/// The annotation that turns doall off for a function.
const TURNED_OFF: &str = "no_doall";

/// The work on one module.
pub struct Session {
    settings: Settings,
    pub requests: Requests,
    /// What `-doall-verify` has found wrong.
    pub mismatches: Vec<String>,
    ledger: Ledger,
    /// How many regions have been replaced.
    replaced: u64,
    /// The functions with loops that wait for the end of inlining.
    deferred: HashSet<String>,
}

/// One look at a function.
#[derive(Clone, Copy)]
struct Visit<'a> {
    task: DoallTask,
    machine: &'a Machine,
    /// `None` if the function's bits are not at stake.
    outlook: Option<Outlook>,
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
        (machine.pointer_bits != 64, "NarrowTarget", "it is compiled for a target whose pointers do not have 64 bits"),
    ];
    reasons.into_iter().find(|reason| reason.0).map(|(_, name, cause)| (name, cause))
}

const LABEL_ADDRESS: (&str, &str) =
    ("LabelAddress", "its function takes the address of a label; move the loop to a function of its own");

impl Session {
    pub fn new(settings: Settings) -> Self {
        let (mismatches, ledger, deferred) = Default::default();
        Session { requests: Requests::new(&settings.transforms), settings, mismatches, ledger, replaced: 0, deferred }
    }

    /// Does the task for a function. Returns whether its code changed; the states of its loops do not count.
    pub fn run(&mut self, host: Host<'_>, task: DoallTask, is_before_link: bool) -> bool {
        if task == DoallResume && !self.deferred.remove(&host.name()) {
            return false;
        }
        let transform = task != DoallAnalyze;
        self.ledger.enter(host.name());
        if transform && host.is_annotated(TURNED_OFF) {
            for (header, _) in host.loops().into_iter().filter(|&(_, state)| state != LoopState::Closed) {
                self.left_alone(host, header, "TurnedOff", &format!("its function is annotated \"{TURNED_OFF}\""));
                host.set_state(header, LoopState::Closed);
            }
            return false;
        }
        if task == DoallExempt || host.is_generated() {
            return false;
        }
        if transform {
            self.requests.see_function(&host.name());
        }
        let loops = host.loops();
        if loops.iter().all(|&(_, state)| transform && state >= LoopState::Analysed) {
            return false;
        }
        let machine = Machine::of(host);
        let exempt = exemption(host, &machine).filter(|_| transform);
        if let Some((name, cause)) = exempt.or((!Draft::is_possible(host)).then_some(LABEL_ADDRESS)) {
            let new = loops.into_iter().filter(|&(_, state)| state == LoopState::New);
            new.for_each(|(header, _)| self.left_alone(host, header, name, cause));
            return false;
        }
        let keeps_bits = transform && matches!(self.settings.hls, Ok(None));
        let outlook = Outlook::new(host.function, task != DoallResume, is_before_link, machine.may_fuse);
        self.optimize(host, Visit { task, machine: &machine, outlook: keeps_bits.then_some(outlook) })
    }

    /// Decides on a prepared copy of the function, and keeps that only if a region is replaced, which it returns.
    fn optimize(&mut self, host: Host<'_>, visit: Visit) -> bool {
        let draft = Draft::of(host);
        let copy = draft.copy;
        copy.canonicalize();
        let mut decided = caught(|| self.decide_all(copy, visit, true)).unwrap_or_else(|fault| {
            copy.forget();
            for (header, _) in copy.loops().into_iter().filter(|&(_, state)| state == LoopState::New) {
                self.left_alone(copy, header, INTERNAL_ERROR, &apology(&fault));
                copy.set_state(header, LoopState::Refused);
            }
            Vec::new()
        });
        if !decided.iter().any(|decision| matches!(decision.1, Verdict::Replace(..))) {
            decided.iter().for_each(|(extracted, verdict)| self.conclude(copy, extracted, verdict));
            return false;
        }

        draft.keep();
        for (extracted, verdict) in decided.iter_mut().rev() {
            let Verdict::Replace(optimized, timings) = verdict else { continue };
            // The original loops now run just where arrays overlap, which is where such a claim is false.
            extracted.accesses.iter().filter_map(|it| it.instruction).for_each(|it| host.keep_lasting_type(it));
            let job = Job::new(host.function, extracted, &optimized.program, visit.machine);
            let emitted = job.with_timings(timings).oversubscribing(self.settings.force.is_some()).emit();
            host.forget();
            match emitted {
                Ok(functions) => functions.into_iter().for_each(|function| host.simplify(function)),
                Err(fault) => *verdict = internal_error(&fault),
            }
        }
        decided.iter().for_each(|(extracted, verdict)| self.conclude(host, extracted, verdict));
        true
    }

    /// Tells of the loops that are in no region, and decides on the regions.
    fn decide_all<'ctx>(&mut self, host: Host<'ctx>, visit: Visit, may_unroll: bool) -> Vec<Decision<'ctx>> {
        let (transform, machine) = (visit.task != DoallAnalyze, visit.machine);
        let flow = host.survey();
        let mut search = RegionFinder::new(&flow, visit.outlook);
        let extraction = search.whole();
        // LLVM would soon unroll a loop such as that of `std::min({a, b, c})`, or one through a table of offsets.
        if may_unroll && extraction.irregular.iter().filter(|&&header| host.unroll_if_tiny(header)).count() > 0 {
            host.forget();
            // The first round folds the addresses, and the second promotes the variables that they lie in.
            host.canonicalize();
            host.canonicalize();
            return self.decide_all(host, visit, false);
        }

        // Analysis alone tells of every loop, whatever an earlier run did.
        let states: HashMap<_, _> = host.loops().into_iter().filter(|_| transform).collect();
        let state = |header| states.get(&header).copied().unwrap_or(LoopState::New);
        for refused in &extraction.refused {
            if refused.can_wait && visit.task == DoallTransformOrDefer {
                self.deferred.insert(host.name());
            } else if state(refused.host.header) == LoopState::New {
                self.explain_refusal(host, refused);
                host.set_state(refused.host.header, LoopState::Refused);
            }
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
        decided
    }
}
