//! Gives lanes to the loops of a function that are still scalar once LLVM has simplified it.
//!
//! Inner loops are planned first. A loop around them must beat what they gain by themselves, and then takes their place.

use std::collections::HashMap;

use doall::host::Wording;
use doall::host::lanes::{self, Lanes, Refusal};
use doall_common::panics::caught;
use inkwell::basic_block::BasicBlock;

use super::decide::apology;
use super::{Session, learn};
use crate::emit::LanesJob;
use crate::extract::{Callees, Flow, Lifted, Outlook, lift, reserved_loops};
use crate::host::{Host, LoopState};
use crate::machine::Machine;
use crate::shim::DoallRemarkKind::DoallAnalysis;

/// The speed-up of a loop that has had its turn, by its header; and whether that is from lanes.
type Gains<'ctx> = HashMap<BasicBlock<'ctx>, (f64, bool)>;

/// The work on one function.
struct Chooser<'a, 'ctx> {
    session: &'a mut Session,
    host: Host<'ctx>,
    machine: &'a Machine,
    outlook: Outlook,
    callees: Callees,
    gains: Gains<'ctx>,
}

/// Returns whether the function has changed.
pub fn add_lanes<'ctx>(session: &mut Session, host: Host<'ctx>, machine: &Machine, outlook: Outlook) -> bool {
    let mut chooser = Chooser { session, host, machine, outlook, callees: Callees::new(outlook), gains: Gains::new() };
    let mut has_changed = false;
    for header in caught(|| chooser.choose()).unwrap_or_default() {
        // Each loop is described afresh, as the code for an earlier one gives its results other names.
        match caught(|| chooser.replace(header)).flatten() {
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
    fn lift(&mut self, flow: &Flow, number: usize) -> Option<Lifted<'ctx>> {
        lift(flow, number, &mut self.callees, &|header| self.gains.get(&header).map_or(1.0, |gain| gain.0))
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
        let header = |number: usize| flow.header(number);
        let around = |number: usize| std::iter::successors(Some(number), |&inner| flow.loops[inner].outer);
        let mut is_open: Vec<bool> =
            (0..flow.loops.len()).map(|number| states[&header(number)] != LoopState::Replaced).collect();
        for (number, is_reserved) in reserved_loops(&flow, self.outlook).into_iter().enumerate() {
            if is_reserved || states[&header(number)] == LoopState::Closed {
                around(number).for_each(|outer| is_open[outer] = false);
            }
        }
        let mut cold = Vec::new();
        for number in
            (0..flow.loops.len()).rev().filter(|&number| is_open[number] && !host.counts(header(number)).is_cold)
        {
            let Some(lifted) = self.lift(&flow, number) else { continue };
            if self.session.tally.hindsight.is_cold(&learn::lanes_key(host, &lifted)) {
                cold.push(number);
                continue;
            }
            let planned = caught(|| self.plan(&lifted));
            if self.session.settings.print {
                let line = flow.loops[number].line();
                eprintln!(
                    "lanes for {}, line {line}: {:?}",
                    host.name(),
                    planned.as_ref().map(|it| it.as_ref().map(|it| (it.gain, &it.changes)))
                );
            }
            match planned {
                Ok(Ok(lanes)) => _ = self.gains.insert(header(number), (lanes.gain.max(1.0), true)),
                Ok(Err(Refusal::LeftToHost(gain))) => _ = self.gains.insert(header(number), (gain, false)),
                Ok(Err(_)) => {}
                Err(fault) => self.session.teller.left_alone(host, header(number), &apology(&fault)),
            }
        }
        // With a seed, an inner loop sometimes keeps its lanes.
        let seed = self.session.settings.force;
        let yields = |number: usize| {
            seed.is_some_and(|seed| seed >> (number % 3) & 1 == 1)
                && flow.loops.iter().any(|it| it.outer == Some(number))
        };
        let has_lanes = |number: usize| self.gains.get(&header(number)).is_some_and(|gain| gain.1) && !yields(number);
        let is_chosen = |&number: &usize| {
            has_lanes(number) && around(number).skip(1).all(|outer| !has_lanes(outer) && !cold.contains(&outer))
        };
        (0..flow.loops.len()).filter(is_chosen).map(header).collect()
    }

    /// Returns whether it did.
    fn replace(&mut self, header: BasicBlock<'ctx>) -> Result<bool, String> {
        let (host, flow, settings) = (self.host, self.host.survey(), self.session.settings.clone());
        let number = (0..flow.loops.len()).find(|&number| flow.header(number) == header);
        let lifted = number
            .filter(|_| self.session.tally.replaced < settings.max_regions)
            .and_then(|number| self.lift(&flow, number));
        let Some((lanes, lifted)) = lifted.and_then(|lifted| Some((self.plan(&lifted).ok()?, lifted))) else {
            return Ok(false);
        };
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
        let loops: Vec<_> = host.loops().into_iter().map(|it| it.0).filter(|it| lifted.blocks.contains(it)).collect();
        let functions =
            LanesJob { host, lifted: &lifted, lanes: &lanes, machine: self.machine, races, pick: settings.pick, site }
                .emit()?;
        host.forget();
        functions.into_iter().for_each(|function| host.simplify(function));
        self.session.tally.replaced += 1;

        let race = if races { " and it has not lost a race with the original" } else { "" };
        let detail = format!(
            "; the new code runs if there is enough work{} its run-time test passes{race}",
            if races { "," } else { " and" }
        );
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
