//! Gives lanes to the loops of a function that are still scalar once LLVM has simplified it.
//!
//! Inner loops are planned first. A loop around them must beat what they gain by themselves, and then takes their place.

use std::collections::HashMap;

use doall::host::Wording;
use doall::host::lanes::body::Body;
use doall::host::lanes::{self, Lanes, Refusal};
use doall_common::panics::caught;
use inkwell::basic_block::BasicBlock;

use super::decide::apology;
use super::tell::runs_if;
use super::{Session, learn};
use crate::emit::LanesJob;
use crate::extract::{Callees, Flow, Lifted, Outlook, Regions, lift, reserved_loops};
use crate::host::{Host, LoopState};
use crate::machine::Machine;
use crate::shim::DoallRemarkKind::DoallAnalysis;

/// New code that is expected to gain less than this may well lose to its original loops in lanes.
const CLEAR_GAIN: f64 = 2.5;

/// The lanes that a loop is to get, unless one around it does.
struct Planned {
    regions: Regions,
    body: Body,
    lanes: Lanes,
}

/// The work on one function.
struct Chooser<'a, 'ctx> {
    session: &'a mut Session,
    host: Host<'ctx>,
    machine: &'a Machine,
    outlook: Outlook,
    callees: Callees,
    /// By its header, how many times faster than scalar code a loop is by itself: in lanes, or by LLVM's vectoriser.
    gains: HashMap<BasicBlock<'ctx>, f64>,
    /// Likewise, by the new code of the region that it is a nest of.
    rivals: HashMap<BasicBlock<'ctx>, f64>,
    planned: HashMap<BasicBlock<'ctx>, Planned>,
}

/// Returns whether the function has changed.
pub fn add_lanes<'ctx>(session: &mut Session, host: Host<'ctx>, machine: &Machine, outlook: Outlook) -> bool {
    let (callees, (gains, rivals, planned)) = (Callees::new(outlook), Default::default());
    let mut chooser = Chooser { session, host, machine, outlook, callees, gains, rivals, planned };
    let mut has_changed = false;
    for header in caught(|| chooser.choose()).unwrap_or_default() {
        // Each loop is described afresh, as the code for an earlier one gives its results other names.
        match caught(|| chooser.replace(header)).and_then(|replaced| replaced) {
            Ok(is_done) => has_changed |= is_done,
            Err(fault) => {
                chooser.session.teller.left_alone(host, header, &apology(&fault));
                has_changed = true;
            }
        }
        host.forget();
    }
    has_changed
}

impl<'ctx> Chooser<'_, 'ctx> {
    fn lift(&mut self, flow: &Flow, number: usize, regions: Regions) -> Option<Lifted<'ctx>> {
        let rival = |header| self.rivals.get(&header).filter(|_| regions == Regions::PassedOver);
        let speed_up = |header| self.gains.get(&header).into_iter().chain(rival(header)).fold(1.0, |a, &b| b.max(a));
        lift(flow, number, &mut self.callees, &speed_up, regions)
    }

    fn plan(&self, lifted: &Lifted<'ctx>) -> Result<Lanes, Refusal> {
        let (settings, machine) = (&self.session.settings, self.machine);
        let core = lanes::Settings {
            target: machine.target.clone(),
            can_see_errno: machine.has_errno_location,
            may_read_ahead: !machine.is_sanitized,
            seed: settings.force,
            budget: settings.budget,
        };
        let planned = lanes::plan(&lifted.body, &core);
        let may_allocate = machine.has_heap && !machine.is_real_time;
        planned.and_then(
            |lanes| if may_allocate || !lanes.code.allocates() { Ok(lanes) } else { Err(Refusal::NoGain(1.0)) },
        )
    }

    /// The headers of the loops that are to get lanes.
    fn choose(&mut self) -> Vec<BasicBlock<'ctx>> {
        let (host, flow) = (self.host, self.host.survey());
        let states: HashMap<_, _> = host.loops().into_iter().collect();
        let (all, state) = (0..flow.loops.len(), |number: usize| states[&flow.header(number)]);
        let around = |number: usize| std::iter::successors(Some(number), |&inner| flow.loops[inner].outer);
        let mut is_open: Vec<bool> =
            all.clone().map(|it| state(it).gain().is_none_or(|gain| gain < CLEAR_GAIN)).collect();
        let mut has_regions = vec![false; flow.loops.len()];
        for (number, is_reserved) in reserved_loops(&flow, self.outlook).into_iter().enumerate() {
            around(number).for_each(|outer| is_open[outer] &= !is_reserved && state(number) != LoopState::Closed);
            if let Some(gain) =
                state(number).gain().filter(|_| around(number).skip(1).all(|it| state(it).gain().is_none()))
            {
                self.rivals.insert(flow.header(number), gain);
                around(number).skip(1).for_each(|outer| has_regions[outer] = true);
            }
        }
        let mut cold = Vec::new();
        for number in all.clone().rev().filter(|&it| is_open[it] && !host.counts(flow.header(it)).is_cold) {
            // Lanes for small sizes alone must not displace any that serve all sizes.
            let is_inside = |inner: usize| around(inner).any(|outer| outer == number);
            let serves_all = |inner: usize| {
                self.planned.get(&flow.header(inner)).is_some_and(|it| it.regions == Regions::PassedOver)
            };
            let may_be_small = has_regions[number] && !all.clone().any(|inner| is_inside(inner) && serves_all(inner));
            for regions in [Regions::PassedOver].into_iter().chain(may_be_small.then_some(Regions::TooSmall)) {
                let Some(lifted) = self.lift(&flow, number, regions) else { continue };
                if self.session.tally.hindsight.is_cold(&learn::lanes_key(host, &lifted)) {
                    cold.push(number);
                    break;
                }
                if !self.consider(lifted, regions, state(number).gain().unwrap_or(1.0)) {
                    break;
                }
            }
        }
        // With a seed, an inner loop sometimes keeps its lanes.
        let yields = |number: usize| {
            let has_inner = all
                .clone()
                .any(|it| flow.loops[it].outer == Some(number) && self.planned.contains_key(&flow.header(it)));
            has_inner && self.session.settings.force.is_some_and(|seed| seed >> (number % 3) & 1 == 1)
        };
        let has_lanes = |number: usize| self.planned.contains_key(&flow.header(number)) && !yields(number);
        let is_free = |number: usize| around(number).skip(1).all(|outer| !has_lanes(outer) && !cold.contains(&outer));
        all.clone().filter(|&number| has_lanes(number) && is_free(number)).map(|number| flow.header(number)).collect()
    }

    /// Plans a loop, which must gain more than `least`. Returns whether only its gain was lacking.
    fn consider(&mut self, lifted: Lifted<'ctx>, regions: Regions, least: f64) -> bool {
        let (host, header, planned) = (self.host, lifted.header, caught(|| self.plan(&lifted)));
        if self.session.settings.print {
            let verdict = planned.as_ref().map(|it| it.as_ref().map(|lanes| (lanes.gain, &lanes.changes)));
            eprintln!("lanes for {}, line {}: {verdict:.2?}", host.name(), host.locate(header).line);
        }
        match planned {
            Ok(Ok(lanes)) if lanes.gain >= least || self.session.settings.force.is_some() => {
                self.gains.insert(header, lanes.gain);
                self.planned.insert(header, Planned { regions, body: lifted.body, lanes });
            }
            Ok(Err(Refusal::LeftToHost(gain))) => _ = self.gains.insert(header, gain),
            Ok(verdict) => return matches!(verdict, Ok(_) | Err(Refusal::NoGain(_))),
            Err(fault) => self.session.teller.left_alone(host, header, &apology(&fault)),
        }
        false
    }

    /// Returns whether it did.
    fn replace(&mut self, header: BasicBlock<'ctx>) -> Result<bool, String> {
        let (host, flow, settings) = (self.host, self.host.survey(), self.session.settings.clone());
        let Planned { regions, body, lanes } = self.planned.remove(&header).expect("it was planned");
        let number = (0..flow.loops.len()).find(|&number| flow.header(number) == header);
        let number = number.filter(|_| self.session.tally.replaced < settings.max_regions);
        let Some(lifted) = number.and_then(|number| self.lift(&flow, number, regions)) else { return Ok(false) };
        let Ok(lanes) = (if lifted.body == body { Ok(lanes) } else { self.plan(&lifted) }) else { return Ok(false) };
        if settings.verify {
            let verified = lanes::verify(&lifted.body, &lanes).inspect_err(|fault| {
                let line = host.locate(header).line;
                self.session.tally.mismatches.push(format!("-doall-verify: in {}, line {line}: {fault}", host.name()));
            })?;
            let name = if matches!(verified, doall::Verified::Compared { .. }) { "Verified" } else { "NotVerified" };
            host.remark(header, DoallAnalysis, name, &verified.to_string());
        }
        let races = settings.measure
            && self.machine.can_race
            && lifted.has_fixed_bits
            && (settings.force.is_none() || settings.pick.is_some());
        let site = (settings.profile_generate && self.machine.can_profile)
            .then(|| learn::site_of_lanes(host, &lifted, &lanes));
        let (loops, states): (Vec<_>, Vec<_>) =
            host.loops().into_iter().filter(|it| lifted.blocks.contains(&it.0)).unzip();
        let state = states[0];
        let functions =
            LanesJob { host, lifted: &lifted, lanes: &lanes, machine: self.machine, races, pick: settings.pick, site }
                .emit()?;
        host.forget();
        functions.into_iter().for_each(|function| host.simplify(function));
        self.session.tally.replaced += 1;

        // Remarks come as decisions are made, and an earlier pass has spoken of this loop.
        let earlier = match state {
            LoopState::Replaced(_) => ". This is the fallback of the nest in the earlier remark",
            LoopState::New | LoopState::Closed => "",
            _ => ". This replaces any earlier remark that it is not optimised",
        };
        let detail = runs_if(lanes.fewest > 0, true, races) + earlier;
        let wording = Wording {
            name: "Lanes",
            applied: true,
            opening: "loop ",
            summary: lanes.changes.join(", "),
            detail,
            ..Wording::default()
        };
        self.session.teller.supersede(host, &loops, &wording);
        loops.into_iter().for_each(|header| host.set_state(header, LoopState::Closed));
        Ok(true)
    }
}
