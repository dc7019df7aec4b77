//! Loops of any shape do in lanes what they do one iteration at a time.

use doall::Verified;
use doall::host::lanes::body::Body;
use doall::host::lanes::code::{Expression, Instruction};
use doall::host::lanes::{Lanes, Settings, plan, verify};

use crate::support::bodies::random_body;
use crate::support::seeds;

/// Lanes for most seeds whatever they cost, and for the others if the cost model wants them.
fn planned(body: &Body, seed: u64) -> Option<Lanes> {
    plan(body, &Settings { seed: Some(seed).filter(|seed| !seed.is_multiple_of(5)), ..Settings::default() }).ok()
}

fn each_instruction(code: &mut [Instruction], change: &mut impl FnMut(&mut Instruction)) {
    for instruction in code {
        change(instruction);
        if let Instruction::If { body, .. } | Instruction::Repeat { body, .. } = instruction {
            each_instruction(body, change);
        }
    }
}

#[test]
fn random_bodies_leave_the_same_memory_errno_and_results() {
    let (all, mut compared, mut changes) = (seeds(150), 0, String::new());
    for seed in all.clone() {
        let body = random_body(seed);
        if all.end - all.start == 1 {
            body.items.iter().enumerate().for_each(|(at, item)| println!("{at} {item:?}"));
        }
        let Some(lanes) = planned(&body, seed) else { continue };
        let verified = verify(&body, &lanes).unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        if matches!(verified, Verified::Compared { .. }) {
            compared += 1;
            changes += &lanes.changes.join(" ");
        }
    }
    if all.end - all.start >= 100 {
        assert!(compared >= (all.end - all.start) / 3, "only {compared} bodies ran in lanes");
        for construct in ["a copy of", "lane by lane", "kept in order", "looking ahead"] {
            assert!(changes.contains(construct), "no body had lanes with {construct}");
        }
    }
}

/// How many of the first seeds' lanes the interpreter rejects once they are spoilt.
fn rejected(mut spoil: impl FnMut(&mut Instruction)) -> usize {
    let is_rejected = |&seed: &u64| {
        let body = random_body(seed);
        planned(&body, seed).is_some_and(|mut lanes| {
            each_instruction(&mut lanes.code.instructions, &mut spoil);
            verify(&body, &lanes).is_err()
        })
    };
    (0..24).filter(is_rejected).count()
}

#[test]
fn the_interpreter_notices_lost_masks_and_wrong_lanes() {
    assert_eq!(rejected(|_| {}), 0);
    let unmasked_store = |it: &mut Instruction| {
        if let Instruction::Store(place, _) = it {
            place.mask = None;
        }
    };
    let unmasked_load = |it: &mut Instruction| {
        if let Instruction::Define(_, Expression::Load(place)) = it {
            place.mask = None;
        }
    };
    let first_lane = |it: &mut Instruction| {
        if let Instruction::Define(_, Expression::Lane(_, lane)) = it {
            *lane = 0;
        }
    };
    let counts = [rejected(unmasked_store), rejected(unmasked_load), rejected(first_lane)];
    assert!(counts.iter().all(|&count| count > 0), "{counts:?}");
}
