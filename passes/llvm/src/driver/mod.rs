//! Takes each function from extraction through the core to emission.

mod decide;
mod lanes;
mod learn;
mod tell;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;

use doall::host::Wording;
use doall_common::panics::caught;
use doall_common::requests::Requests;
use inkwell::module::Module;

use self::decide::{Decider, Decision, Tally, Verdict, apology};
use self::tell::Teller;
use crate::draft::Draft;
use crate::emit::{self, Job};
use crate::extract::{Outlook, RegionFinder};
use crate::host::{Host, LoopState, TURNED_OFF};
use crate::location;
use crate::machine::Machine;
use crate::settings::Settings;
use crate::shim::DoallLanes::{DoallLanesNever, DoallLanesOnly};
use crate::shim::DoallTask::{self, DoallAnalyze, DoallExempt, DoallResume, DoallTransformOnce, DoallTransformOrDefer};

/// The work on one module.
pub struct Session {
    settings: Rc<Settings>,
    pub requests: Requests,
    pub tally: Tally,
    teller: Teller,
    /// For each function, how many loops its regions have had. Loops that waited are numbered after the others.
    loops_numbered: HashMap<String, usize>,
    /// The functions with loops that wait for the end of inlining.
    deferred: HashSet<String>,
    /// Whether LLVM's vectoriser will have run when the session ends.
    sees_vectors: bool,
}

/// One look at a function.
#[derive(Clone, Copy)]
struct Visit<'a> {
    task: DoallTask,
    is_before_link: bool,
    machine: &'a Machine,
    /// `None` if the function's bits are not at stake.
    outlook: Option<Outlook>,
}

/// Why all of a function's loops are left alone.
fn exemption(host: Host<'_>, machine: &Machine) -> Option<Wording> {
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
    reasons.into_iter().find(|reason| reason.0).map(|(_, name, cause)| Wording::left_alone(name, cause, ""))
}

fn label_address() -> Wording {
    let remedy = "move the loop to a function of its own";
    Wording::left_alone("LabelAddress", "its function takes the address of a label", remedy)
}

impl Session {
    pub fn new(settings: Settings) -> Self {
        let (settings, (recorder, loops_numbered, deferred)) = (Rc::new(settings), Default::default());
        let (teller, tally) = (Teller { settings: settings.clone(), recorder }, Tally::new(&settings));
        let requests = Requests::new(&settings.transforms);
        Session { requests, settings, tally, teller, loops_numbered, deferred, sees_vectors: false }
    }

    /// Writes the report of the module that was compiled from `source`, if one was asked for.
    pub fn finish(mut self, module: &Module<'_>, source: &Path) -> Result<(), String> {
        if self.sees_vectors && self.settings.report.is_some() {
            let starts = location::vector_loops(module).into_iter().map(Some);
            self.teller.recorder.set_vectorized(starts.map(location::reported));
        }
        self.teller.finish(source)
    }

    /// Does the task for a function. Returns whether its code changed; the states of its loops do not count.
    pub fn run(&mut self, host: Host<'_>, task: DoallTask, is_before_link: bool) -> bool {
        self.sees_vectors |= task == DoallResume && !is_before_link;
        let has_changed =
            self.transform(host, task, is_before_link) | (task == DoallResume && self.add_lanes(host, is_before_link));
        let is_last_visit = matches!(task, DoallResume | DoallTransformOnce) && !host.is_generated();
        let wants_timers = self.settings.profile_generate && is_last_visit && Machine::of(host).can_profile;
        has_changed | (wants_timers && learn::time_other_loops(host))
    }

    fn add_lanes(&mut self, host: Host<'_>, is_before_link: bool) -> bool {
        let is_wanted = self.settings.lanes != DoallLanesNever && matches!(self.settings.hls, Ok(None));
        if !is_wanted || host.is_generated() || host.is_turned_off() || host.loops().is_empty() {
            return false;
        }
        let machine = Machine::of(host);
        // Idle lanes hold values that were never set, which MemorySanitizer would report.
        if exemption(host, &machine).is_some() || machine.target.vector_bytes == 0 || host.has_flag("sanitize_memory") {
            return false;
        }
        self.teller.recorder.ledger.enter(host.name());
        lanes::add_lanes(self, host, &machine, Outlook::new(host.function, false, is_before_link, machine.may_fuse))
    }

    fn transform(&mut self, host: Host<'_>, task: DoallTask, is_before_link: bool) -> bool {
        if task == DoallResume && !self.deferred.remove(&host.name()) {
            return false;
        }
        let transform = task != DoallAnalyze;
        self.teller.recorder.ledger.enter(host.name());
        if transform && host.is_turned_off() {
            for (header, _) in host.loops().into_iter().filter(|&(_, state)| !state.is_settled()) {
                let cause = format!("its function is annotated {TURNED_OFF:?}");
                self.teller.left_alone(host, header, &Wording::left_alone("TurnedOff", cause, ""));
                host.set_state(header, LoopState::Closed);
            }
            return false;
        }
        if task == DoallExempt || host.is_generated() || (transform && self.settings.lanes == DoallLanesOnly) {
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
        if let Some(why) = exempt.or((!Draft::is_possible(host)).then(label_address)) {
            let new = loops.into_iter().filter(|&(_, state)| state == LoopState::New);
            new.for_each(|(header, _)| self.teller.left_alone(host, header, &why));
            return false;
        }
        let keeps_bits = transform && matches!(self.settings.hls, Ok(None));
        let outlook = Outlook::new(host.function, task != DoallResume, is_before_link, machine.may_fuse);
        self.optimize(host, Visit { task, is_before_link, machine: &machine, outlook: keeps_bits.then_some(outlook) })
    }

    /// Decides on a prepared copy of the function, and keeps that only if a region is replaced, which it returns.
    fn optimize(&mut self, host: Host<'_>, visit: Visit) -> bool {
        let draft = Draft::of(host);
        let copy = draft.copy;
        copy.canonicalize();
        let mut decided = caught(|| self.decide_all(copy, visit, true)).unwrap_or_else(|fault| {
            copy.forget();
            for (header, _) in copy.loops().into_iter().filter(|&(_, state)| state == LoopState::New) {
                self.teller.left_alone(copy, header, &apology(&fault));
                copy.set_state(header, LoopState::Refused);
            }
            Vec::new()
        });
        let is_profiled = self.settings.profile_generate && visit.machine.can_profile;
        // A timer in a function that is yet to be inlined would change what becomes of its callers' loops.
        let times_all = is_profiled && visit.outlook.is_some_and(|outlook| !outlook.may_be_inlined());
        if !decided.iter().any(|decision| decision.is_replacement() || (times_all && !decision.has_inner)) {
            decided.iter().for_each(|decision| self.teller.conclude(copy, decision));
            return false;
        }

        draft.keep();
        for Decision { extracted, verdict, has_inner, is_recorded, .. } in decided.iter_mut().rev() {
            let version = if let Verdict::Replace(version) = &*verdict { Some(&**version) } else { None };
            *is_recorded |= is_profiled && (version.is_some() || (times_all && !*has_inner));
            let site = (is_profiled && *is_recorded).then(|| learn::site_of(host, extracted, version));
            let emitted = match (version, &site) {
                (Some(version), _) => {
                    // The original loops now run just where arrays overlap, which is where such a claim is false.
                    extracted.accesses.iter().filter_map(|it| it.instruction).for_each(|it| host.keep_lasting_type(it));
                    let job = Job::new(host.function, extracted, &version.program, visit.machine);
                    job.for_version(version, &self.settings, site.as_ref()).emit()
                }
                (None, Some(site)) => {
                    emit::time_region(extracted, site).map(|()| Vec::new()).map_err(|it| it.to_string())
                }
                (None, None) => continue,
            };
            host.forget();
            match emitted {
                Ok(functions) => functions.into_iter().for_each(|function| host.simplify(function)),
                Err(fault) => *verdict = Verdict::Kept(apology(&fault)),
            }
        }
        decided.iter().for_each(|decision| self.teller.conclude(host, decision));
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
                self.teller.explain_refusal(host, refused);
                host.set_state(refused.host.header, LoopState::Refused);
            }
        }

        let mut decided = Vec::new();
        for extracted in extraction.regions {
            let numbered = self.loops_numbered.entry(host.name()).or_default();
            let earlier_loops = std::mem::replace(numbered, *numbered + extracted.loops.len());
            let mut states = extracted.loops.iter().map(|each| state(each.header));
            if states.clone().all(|state| state == LoopState::Analysed) || states.any(LoopState::is_settled) {
                continue;
            }
            match caught(|| self.teller.describe(host, &extracted)) {
                Err(fault) => decided.push(Decision::new(extracted, Verdict::Kept(apology(&fault)))),
                Ok(()) if transform => {
                    let header = |id: doall::region::LoopId| extracted.loops[id.0 as usize].header;
                    let numbering = &self.requests.see_region(&extracted.region, header, earlier_loops);
                    let (settings, tally) = (&*self.settings, &mut self.tally);
                    let mut decider = Decider {
                        settings,
                        host,
                        machine,
                        is_before_link: visit.is_before_link,
                        finder: &mut search,
                        numbering,
                        tally,
                    };
                    decided.extend(decider.decide(extracted, 0));
                }
                Ok(()) => {}
            }
        }
        decided
    }
}
