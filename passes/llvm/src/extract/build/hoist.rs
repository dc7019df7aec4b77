//! Decides when a load or a division of the region may run at its entry.
//!
//! ```text
//! for (i = 0; i < n; i++)                   becomes      if (n < 1) goto original;
//!   for (j = 0; j < m->cols; j++) ...                    cols = m->cols;
//! ```
//!
//! `m` may be null if `n` is 0. So what may fault runs at the entry only if the original is sure to run it too, with
//! the same operands. Otherwise the original code runs.

use std::collections::HashMap;

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::sets::{Constraint, Int, Var};

use super::assumptions::{Assumed, Assumptions};
use super::memory::PastStore;
use super::minimum::{everywhere_non_negative, least};
use super::scopes::{Fact, Ground, RegionLoop, Scopes};
use super::writer::RegionWriter;
use crate::extract::cases::Case;
use crate::extract::evaluate::{ExitPosition, index_of};
use crate::extract::invariant::Invariants;
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::prologue::{Prologue, Requirement};
use crate::extract::skeleton::Skeleton;
use crate::extract::symbols::{ANY, Definition, Symbols};
use crate::extract::touch::Touch;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};

/// The invariants that are *placed*: it is known when they may run at the entry.
#[derive(Default)]
pub struct Hoisting {
    /// What must hold before each representative may run.
    conditions: HashMap<Value, Vec<Requirement>>,
    /// The keys of that, in the order of the text.
    placed: Vec<Value>,
}

/// What the original does before it comes to the place being written.
#[derive(Clone, Copy)]
pub struct History<'a> {
    pub skeleton: &'a Skeleton<'a>,
    pub invariants: &'a Invariants<'a>,
    pub assumptions: &'a Assumptions,
    pub stores: &'a [PastStore],
    pub has_set_errno: bool,
}

impl Hoisting {
    /// Places a representative that the original computes at the place being written, if that is enough to make it
    /// safe. If not, a later instruction with the same representative may be.
    pub fn place(&mut self, out: &mut RegionWriter, history: History, representative: Value, is_predicated: bool) {
        if self.conditions.contains_key(&representative) {
            return;
        }
        let conditions = match history.invariants.may_fault(representative) {
            true if is_predicated => None,
            true => {
                let (scopes, symbols, budget) = (&out.scopes, &mut out.variables.symbols, &out.budget);
                Arrival { hoisting: self, history, scopes, symbols, budget }.conditions_for(representative)
            }
            false => Some(Vec::new()),
        };
        if let Some(conditions) = conditions {
            self.conditions.insert(representative, conditions);
            self.placed.push(representative);
        }
    }

    /// Checks that all that a prologue must compute is placed, and adds how and when to compute it.
    pub fn finish(self, mut prologue: Prologue, invariants: Invariants, budget: &Budget) -> Modelled<Prologue> {
        let required = prologue.requirements.iter().flat_map(|requirement| &requirement.0).flat_map(Poly::vars);
        let mut needed = ingredients(&prologue.symbols, &invariants, prologue.params.iter().copied().chain(required));
        needed.extend(invariants.ingredients(prologue.bases.iter().flatten().chain(&prologue.inputs).copied()));
        if let Some(&unplaced) = needed.iter().find(|value| !self.conditions.contains_key(value)) {
            return Err(Unsupported::at(Cause::UnsafeHoist, unplaced));
        }
        // Conditions that exclude each other would always send control to the original code.
        let simple = needed.iter().flat_map(|value| &self.conditions[value]).filter(|condition| condition.0.len() == 1);
        let forms = simple.filter_map(|condition| prologue.symbols.affine(&condition.0[0]).ok());
        let all: Case = forms.map(Constraint::non_negative).collect();
        if !all.is_empty() && prologue.symbols.set(all).is_empty(budget) == Ok(true) {
            return Err(Unsupported::new(Cause::UnsafeHoist));
        }
        Ok(Prologue { operands: invariants.operands, conditions: self.conditions, ..prologue })
    }
}

/// The instructions of the region that some variables are computed from.
fn ingredients(symbols: &Symbols, invariants: &Invariants, vars: impl IntoIterator<Item = Var>) -> Vec<Value> {
    let mut sources = Vec::new();
    vars.into_iter().for_each(|var| symbols.sources(var, &mut sources));
    invariants.ingredients(sources)
}

/// The proof that the original comes to the place being written. It arrives `at_once` if it does so in the first
/// iteration of each loop around.
struct Arrival<'a> {
    hoisting: &'a Hoisting,
    history: History<'a>,
    scopes: &'a Scopes,
    symbols: &'a mut Symbols,
    budget: &'a Budget,
}

impl Arrival<'_> {
    fn ingredients(&self, vars: impl IntoIterator<Item = Var>) -> Vec<Value> {
        ingredients(self.symbols, self.history.invariants, vars)
    }

    fn is_placed(&self, values: &[Value]) -> bool {
        values.iter().all(|value| self.hoisting.conditions.contains_key(value))
    }

    /// Conditions on parameters under which control surely comes here, with the operands of `value` as they were at the
    /// entry.
    fn conditions_for(&mut self, value: Value) -> Option<Vec<Requirement>> {
        let History { skeleton, invariants, assumptions, has_set_errno, .. } = self.history;
        let path = self.path()?;
        let uses_other_index = |&Fact { ground, ref constraint }: &Fact| {
            let own =
                if let Ground::Lower(number) | Ground::Upper(number) = ground { Some(index_of(number)) } else { None };
            ground != Ground::Assumed && constraint.form.vars().any(|var| Some(var) != own && self.symbols.varies(var))
        };
        let single_start = self.scopes.loops().iter().all(|open| open.count.lower.len() == 1);
        let at_once = single_start && !path.iter().any(uses_other_index);
        let mut conditions: Case = path.into_iter().map(|fact| fact.constraint).collect();

        let mut inputs = invariants.ingredients(invariants.operands[&value].clone());
        inputs.extend(self.ingredients(conditions.iter().flat_map(|condition| condition.form.vars())));
        let mut requirements = self.checks_pass(at_once)?;
        let checked = assumptions.up_to_last_check().iter().map(|assumed| &assumed.poly);
        inputs.extend(self.ingredients(checked.chain(requirements.iter().flat_map(|it| &it.0)).flat_map(Poly::vars)));
        let errno_is_intact = at_once && !has_set_errno;
        if !self.is_placed(&inputs) || !(errno_is_intact || inputs.iter().all(|&it| !skeleton.may_be_errno(it))) {
            return None;
        }
        requirements.extend(self.keep_stores_off(&inputs, at_once)?);
        if at_once {
            for open in self.scopes.loops() {
                conditions = self.symbols.substitute_all(&conditions, open.index(), &open.count.lower[0]);
            }
        } else {
            let projection = self.symbols.set(conditions).project(|var| !self.symbols.varies(var), self.budget).ok()?;
            conditions = projection.exact.then_some(projection.set.constraints)?;
        }
        let inequalities = conditions.iter().flat_map(Constraint::inequalities);
        let open = inequalities.filter(|condition| condition.form.as_constant().is_none_or(|slack| slack < 0));
        let polys = open.map(|condition| Some(Poly::from(&condition.form)).filter(Poly::is_tame));
        requirements.extend(polys.collect::<Option<Vec<_>>>()?.into_iter().map(|poly| Requirement(vec![poly])));
        Some(requirements)
    }

    /// The facts here, but for those on values that are not placed yet, which the entry therefore cannot test.
    fn path(&self) -> Option<Vec<Fact>> {
        let mut path = Vec::new();
        for fact in self.scopes.facts() {
            match fact.ground {
                _ if self.is_placed(&self.ingredients(fact.constraint.form.vars())) => path.push(fact.clone()),
                Ground::Assumed => {}
                Ground::Upper(number) => {
                    // Unless the exit test is at the top, the first iteration runs whatever the bound.
                    let open = self.scopes.loops().iter().find(|open| open.number == number);
                    let open = open.filter(|open| open.count.exit != ExitPosition::Top)?;
                    path.push(Fact { constraint: Constraint::at_most(open.index(), &open.count.lower[0]), ..*fact });
                }
                Ground::Guard | Ground::Lower(_) => return None,
            }
        }
        Some(path)
    }

    /// What makes sure that an earlier assumption holds until control first comes here.
    fn holds_so_far(&self, Assumed { poly, loops }: &Assumed) -> Option<Vec<Requirement>> {
        everywhere_non_negative(self.symbols, poly.clone(), loops, self.scopes.still_open(loops)).ok()
    }

    /// What makes sure that no check fails before control first comes here.
    fn checks_pass(&self, at_once: bool) -> Option<Vec<Requirement>> {
        let fragment = self.history.skeleton.fragment;
        let repeats_check =
            |outermost: &RegionLoop| fragment.checks().any(|it| fragment.flow.holds(outermost.number, it.0));
        if !at_once && self.scopes.loops().first().is_some_and(repeats_check) {
            return None;
        }
        let mut requirements = Vec::new();
        for assumed in self.history.assumptions.up_to_last_check() {
            requirements.extend(self.holds_so_far(assumed)?);
        }
        Some(requirements)
    }

    /// What makes sure that no store changes one of some loaded values before control first comes here.
    fn keep_stores_off(&mut self, inputs: &[Value], at_once: bool) -> Option<Vec<Requirement>> {
        let History { skeleton, assumptions, stores, .. } = self.history;
        let loads = |values: &[Value]| -> Vec<_> {
            values.iter().filter(|value| value.has_opcode(Opcode::LLVMLoad)).map(|&load| Touch::read(load)).collect()
        };
        let (flow, outermost) = (skeleton.fragment.flow, self.scopes.loops().first());
        let repeated = outermost.filter(|_| !at_once).map_or(&[][..], |open| &flow.loops[open.number].blocks);
        let repeated = repeated
            .iter()
            .flat_map(|&block| flow.blocks[block].instructions())
            .flat_map(Touch::all)
            .flat_map(|touch| skeleton.addresses.arms(touch).map(|arm| arm.0));
        let mut earlier = stores.iter().map(|store| store.touch).chain(repeated.filter(|touch| touch.writes));
        if !earlier.any(|store| loads(inputs).into_iter().any(|load| skeleton.may_alias(load, store))) {
            return Some(Vec::new());
        }
        // To know where the stores go, the entry must test the assumptions so far, and that no store has changed any
        // value that it has loaded: their addresses may depend on those.
        let placed = loads(&self.hoisting.placed);
        let pairs = stores.iter().flat_map(|store| placed.iter().map(move |&load| (store, load)));
        let pairs: Vec<_> = pairs.filter(|(store, load)| skeleton.may_alias(*load, store.touch)).collect();
        if !at_once || pairs.len() > limits::ENTRY_TESTS {
            return None;
        }
        let mut requirements = Vec::new();
        for assumed in assumptions.made().iter().filter(|it| self.is_placed(&self.ingredients(it.poly.vars()))) {
            requirements.extend(self.holds_so_far(assumed)?);
        }
        for (store, load) in pairs {
            let apart = self.apart(store, load, &mut requirements)?;
            requirements.push(apart);
        }
        let vars = requirements.iter().flat_map(|requirement| &requirement.0).flat_map(Poly::vars);
        self.is_placed(&self.ingredients(vars)).then_some(requirements)
    }

    /// That all that a store has written so far lies above the cell of a load, or all below it.
    fn apart(&mut self, store: &PastStore, load: Touch, requirements: &mut Vec<Requirement>) -> Option<Requirement> {
        let skeleton = self.history.skeleton;
        let (cell, target) = (&skeleton.addresses[&load], &skeleton.addresses[&store.touch]);
        let target = (!cell.has_rows() && !target.has_rows()).then_some(target.base)?;
        let distance = self.symbols.param(Definition::Distance(target, cell.base), || ANY);
        let ahead =
            store.offset.plus(&distance.into()).minus(cell.offset.single().filter(|_| cell.displacement.is_empty())?);
        let cell_bytes = skeleton.fragment.flow.function.bytes(load.instruction.ty())?;
        let gaps = [ahead.minus(&Int::from(cell_bytes).into()), ahead.plus(&Int::from(store.bytes).into()).scaled(-1)];
        let begun = self.scopes.still_open(&store.loops);
        let least = gaps.map(|gap| least(self.symbols, gap, &store.loops, begun, requirements).ok());
        least.into_iter().collect::<Option<_>>().map(Requirement)
    }
}
