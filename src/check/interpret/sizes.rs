//! Finds small arguments for which a program's run-time test passes and its region has work to do.
//!
//! Each call starts from a guess, made from how the region uses each parameter. While the test fails, one parameter is
//! moved to where one failing comparison just holds.

use std::ops::ControlFlow;

use super::call::{Call, Width};
use super::source::{needed_values, try_walk};
use super::values::mix;
use crate::math::sets::{Affine, Int, Var};
use crate::model::region::{Node, Region, Storage};
use crate::model::tree::{Expr, Program, Test};

/// Lengths for all loops alike: less than a vector, a few vectors with a remainder, and several register tiles.
const LENGTHS: [Int; 6] = [2, 5, 9, 19, 37, 70];
/// A length that crosses the edges of cache tiles. It goes to one parameter at a time, while the others are short.
const LONG: Int = 1100;
const SHORT: Int = 7;
/// How many parameters are given that length.
const MAX_LONG: usize = 4;
/// The steps of the region that a call may take, and those that it may take if no call is smaller.
const STEPS: u64 = 1 << 19;
const STEPS_OF_ONLY_CALL: u64 = 1 << 24;
/// The guesses for each length, and the moves that may repair each.
const GUESSES: usize = 6;
const MOVES: usize = 48;
/// The distance between the arrays' bases.
const SPACING: Int = 1 << 44;

/// How a region uses a parameter.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// Loops grow with it.
    Size,
    /// It is in a stride, and no loop grows with it.
    Pitch,
    /// A start, an offset or a flag.
    Other,
}

/// Calls that pass the test.
#[derive(Default)]
pub(super) struct Calls {
    pub affordable: Vec<Call>,
    pub too_large: Option<Call>,
}

struct Search<'a> {
    region: &'a Region,
    /// The parts of the run-time test.
    conditions: Vec<&'a Test>,
    roles: Vec<Role>,
    /// The steps that an instance of each access takes.
    prices: Vec<u64>,
    random: u64,
    found: Calls,
}

pub(super) fn choose(region: &Region, program: &Program) -> Calls {
    let mut conditions = Vec::new();
    conjuncts(&program.valid, program.threaded.as_ref(), &mut conditions);
    let roles: Vec<Role> = (0..region.params.len() as u32).map(|number| role(region, Var::Param(number))).collect();
    let sizes: Vec<usize> = (0..roles.len()).filter(|&number| roles[number] == Role::Size).collect();
    let prices = region.accesses.iter().map(|access| 1 + needed_values(region, access).len() as u64).collect();
    let mut search = Search { region, conditions, roles, prices, random: 0, found: Calls::default() };
    for length in LENGTHS {
        search.add(length, None, STEPS);
    }
    for &long in sizes.iter().take(MAX_LONG) {
        let mut lengths = std::iter::successors(Some(LONG), |length| Some(length * 2 / 3).filter(|&it| it > 3 * SHORT));
        let _ = lengths.any(|length| search.add(SHORT, Some((long, length)), STEPS));
    }
    for length in LENGTHS {
        if search.found.affordable.is_empty() {
            search.add(length, None, STEPS_OF_ONLY_CALL);
        }
    }
    search.found
}

/// Lists the parts of a conjunction but `threaded`, which it holds where only threads make the new code faster.
fn conjuncts<'a>(test: &'a Test, threaded: Option<&Test>, found: &mut Vec<&'a Test>) {
    match test {
        _ if Some(test) == threaded => {}
        Test::All(parts) => parts.iter().for_each(|part| conjuncts(part, threaded, found)),
        _ => found.push(test),
    }
}

fn role(region: &Region, param: Var) -> Role {
    fn slope(region: &Region, form: &Affine, param: Var) -> Int {
        let term = |&(var, coefficient): &(Var, Int)| match var {
            Var::Quotient(number) => {
                coefficient.signum() * slope(region, &region.quotients[number as usize].dividend, param)
            }
            _ => coefficient.signum() * Int::from(var == param),
        };
        form.terms().iter().map(term).sum::<Int>().signum()
    }
    let slopes = |bounds: &[Affine]| bounds.iter().map(|bound| slope(region, bound, param)).sum::<Int>();
    let mut factors = region.arrays.iter().flat_map(|array| &array.strides).flat_map(|stride| &stride.factors);
    if region.loops.iter().any(|it| slopes(&it.upper) > slopes(&it.lower)) {
        Role::Size
    } else if factors.any(|factor| factor.coefficient(param) > 0) {
        Role::Pitch
    } else {
        Role::Other
    }
}

/// Lists the expressions that make a test fail by being negative.
fn negative_parts<'a>(test: &'a Test, call: &Call, found: &mut Vec<&'a Expr>) {
    match test {
        _ if call.passes(test) => {}
        Test::NonNegative(expr) => found.push(expr),
        Test::All(parts) | Test::Any(parts) => parts.iter().for_each(|part| negative_parts(part, call, found)),
    }
}

impl Search<'_> {
    /// A number from 0 to below `end`.
    fn below(&mut self, end: usize) -> usize {
        self.random = mix(self.random, 0);
        self.random as usize % end.max(1)
    }

    /// Adds a call whose loops have about some length, but for one parameter's, unless none takes at most `steps`.
    fn add(&mut self, length: Int, long: Option<(usize, Int)>, steps: u64) -> bool {
        let mut best: Option<(usize, Call)> = None;
        for _ in 0..GUESSES {
            let guess = self.guess(length, long);
            let Some(call) = self.repair(guess) else { continue };
            let Some(reached) = self.stores_reached(&call, steps) else {
                self.found.too_large.get_or_insert(call);
                break;
            };
            if reached > best.as_ref().map_or(0, |best| best.0) {
                best = Some((reached, call));
            }
            if reached == self.region.accesses.iter().filter(|access| access.writes()).count() {
                break;
            }
        }
        let Some((_, call)) = best else { return false };
        if self.found.affordable.iter().all(|known| known.params != call.params) {
            self.found.affordable.push(call);
        }
        true
    }

    fn guess(&mut self, length: Int, long: Option<(usize, Int)>) -> Call {
        let longest = long.map_or(length, |long| long.1);
        let params = (0..self.roles.len()).map(|number| {
            let least = match (self.roles[number], long) {
                (_, Some((chosen, length))) if chosen == number => length,
                (Role::Size, _) => length,
                (Role::Pitch, _) => longest + SHORT,
                (Role::Other, _) => 0,
            };
            let value = least + self.below(4) as Int;
            self.in_range(number, value)
        });
        let params = params.collect();
        // Each array starts a few cells past a boundary, so that vectors are aligned in different ways.
        let region = self.region;
        let bases =
            (0..).zip(&region.arrays).map(|(at, it)| at * SPACING + self.below(16) as Int * Int::from(it.cell_bytes));
        Call { params, bases: bases.collect() }
    }

    fn in_range(&self, number: usize, value: Int) -> Int {
        value.clamp(self.region.params[number].least.into(), self.region.params[number].greatest.into())
    }

    fn repair(&mut self, mut call: Call) -> Option<Call> {
        for _ in 0..MOVES + 2 * call.params.len() {
            let Some(failing) = self.conditions.iter().find(|test| !call.passes(test)) else { return Some(call) };
            let mut parts = Vec::new();
            negative_parts(failing, &call, &mut parts);
            let expr = *parts.get(self.below(parts.len()))?;
            let mut moves: Vec<(usize, Int)> =
                (0..call.params.len()).filter_map(|number| Some((number, self.root(expr, &call, number)?))).collect();
            // A longer row costs nothing, whereas another size changes the work.
            let widens =
                |&(number, value): &(usize, Int)| self.roles[number] == Role::Pitch && value > call.params[number];
            if moves.iter().any(widens) {
                moves.retain(widens);
            }
            if let Some(&(number, value)) = moves.get(self.below(moves.len())) {
                call.params[number] = value;
            }
        }
        None
    }

    /// The nearest value of a parameter that would make a negative expression reach zero, were it linear.
    fn root(&self, expr: &Expr, call: &Call, number: usize) -> Option<Int> {
        let mut moved = call.clone();
        let here = call.value(expr, Width::Wrapping128, &[]).ok()?;
        // The longer steps get past a quotient's flat stretches.
        [1, -1, 16, -16].into_iter().find_map(|step: Int| {
            moved.params[number] = call.params[number] + step;
            let gain = moved.value(expr, Width::Wrapping128, &[]).ok()?.checked_sub(here).filter(|&gain| gain > 0)?;
            let distance = here.div_euclid(gain).checked_mul(-step)?;
            Some(self.in_range(number, call.params[number].checked_add(distance)?))
                .filter(|&it| it != call.params[number])
        })
    }

    /// How many stores a call reaches, or 0 if it runs no loop or leaves memory alone. `None` if it takes too many steps.
    fn stores_reached(&self, call: &Call, mut steps: u64) -> Option<usize> {
        let region = self.region;
        let (mut reached, mut iterates) = (vec![false; region.accesses.len()], false);
        let mut reaches_memory = false;
        let walked = try_walk(region, &call.params, |node, _| {
            let mut price = 1;
            iterates |= matches!(node, Node::Loop(..));
            if let &Node::Access(id) = node {
                reached[id.0 as usize] = region[id].writes();
                reaches_memory |= region[id].writes() && region[region[id].array].storage == Storage::Memory;
                price = self.prices[id.0 as usize];
            }
            steps = steps.saturating_sub(price);
            if steps == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        walked.continue_value()?;
        Some(if iterates && reaches_memory { reached.iter().filter(|&&reached| reached).count() } else { 0 })
    }
}
