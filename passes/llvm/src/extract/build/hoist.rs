//! Decides when a load or a division of the region may run at its entry.
//!
//! One that may fault runs there only if the original is sure to run it too, with the same operands. Otherwise the
//! original code runs.

use doall::region::LoopId;
use doall::sets::{Constraint, Int, Var};

use super::{Builder, Ground, Modelled, index_of};
use crate::extract::cases::Case;
use crate::extract::evaluate::ExitPosition;
use crate::extract::flow::LoopNo;
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::poly::Poly;
use crate::extract::prologue::Requirement;
use crate::extract::symbols::{ANY, Definition};
use crate::extract::touch::Touch;
use crate::extract::unsupported::{Cause, Unsupported};

/// A store that comes before the place being written.
#[derive(Clone)]
pub struct PastStore {
    pub touch: Touch,
    pub offset: Poly,
    pub bytes: u32,
    pub loops: Vec<(LoopNo, LoopId)>,
}

impl Builder<'_, '_> {
    /// Notes the place of an instruction, if it is computed at the entry or reads a table of row pointers.
    pub(super) fn place_hoisted(&mut self, instruction: Value, is_predicated: bool) -> Modelled {
        let is_predicated = is_predicated || self.is_presumed;
        let hoisted =
            self.skeleton.evaluator.hoisted_as(instruction).filter(|_| !instruction.has_opcode(Opcode::LLVMPHI));
        let reads_table = self.skeleton.evaluator.row_loads.contains(&instruction);
        if reads_table && is_predicated {
            return Err(Unsupported::at(Cause::ConditionalRow, instruction));
        }
        let Some(representative) = hoisted else { return if reads_table { self.watch(instruction) } else { Ok(()) } };
        let invariants = &self.skeleton.evaluator.invariants;
        if !self.prologue.conditions.contains_key(&representative) {
            let conditions = match invariants.may_fault(representative) {
                true if is_predicated => None,
                true => self.conditions_for(representative),
                false => Some(Vec::new()),
            };
            if let Some(conditions) = conditions {
                self.prologue.conditions.insert(representative, conditions);
                self.placed.push(representative);
            }
        }
        if instruction.has_opcode(Opcode::LLVMLoad) { self.watch(instruction) } else { Ok(()) }
    }

    /// The instructions of the region that some variables are computed from.
    fn ingredients(&self, vars: impl IntoIterator<Item = Var>) -> Vec<Value> {
        let mut sources = Vec::new();
        vars.into_iter().for_each(|var| self.skeleton.evaluator.symbols.sources(var, &mut sources));
        self.skeleton.evaluator.invariants.ingredients(sources)
    }

    fn is_placed(&self, values: &[Value]) -> bool {
        values.iter().all(|value| self.prologue.conditions.contains_key(value))
    }

    /// Conditions on parameters under which control surely comes to the place being written, with the operands of
    /// `value` as they were at the entry.
    fn conditions_for(&mut self, value: Value) -> Option<Vec<Requirement>> {
        let path = self.path()?;
        let symbols = &self.skeleton.evaluator.symbols;
        let uses_other_index = |(ground, constraint): &(Ground, Constraint)| {
            let own =
                if let Ground::Lower(number) | Ground::Upper(number) = ground { Some(index_of(*number)) } else { None };
            *ground != Ground::Assumed && constraint.form.vars().any(|var| Some(var) != own && symbols.varies(var))
        };
        let single_start = self.open_loops.iter().all(|open| self.skeleton.counts[&open.0].lower.len() == 1);
        let at_once = single_start && !path.iter().any(uses_other_index);
        let mut conditions: Case = path.into_iter().map(|fact| fact.1).collect();

        let invariants = &self.skeleton.evaluator.invariants;
        let mut inputs = invariants.ingredients(invariants.operands[&value].clone());
        inputs.extend(self.ingredients(conditions.iter().flat_map(|condition| condition.form.vars())));
        let mut requirements = self.checks_pass(at_once)?;
        let checked = self.assumed[..self.checked].iter().map(|assumed| &assumed.0);
        inputs.extend(self.ingredients(checked.chain(requirements.iter().flat_map(|it| &it.0)).flat_map(Poly::vars)));
        let errno_is_intact = at_once && !self.has_set_errno;
        if !self.is_placed(&inputs) || !(errno_is_intact || inputs.iter().all(|&it| !self.skeleton.may_be_errno(it))) {
            return None;
        }
        requirements.extend(self.keep_stores_off(&inputs, at_once)?);
        if at_once {
            for (number, _) in self.open_loops.clone() {
                let first = self.skeleton.counts[&number].lower[0].clone();
                conditions = self.symbols().substitute_all(&conditions, index_of(number), &first);
            }
        } else {
            let symbols = &self.skeleton.evaluator.symbols;
            let projection = symbols.set(conditions).project(|var| !symbols.varies(var), &self.budget).ok()?;
            conditions = projection.exact.then_some(projection.set.constraints)?;
        }
        let inequalities = conditions.iter().flat_map(Constraint::inequalities);
        let open = inequalities.filter(|condition| condition.form.as_constant().is_none_or(|slack| slack < 0));
        let polys = open.map(|condition| Some(Poly::from(&condition.form)).filter(Poly::is_tame));
        requirements.extend(polys.collect::<Option<Vec<_>>>()?.into_iter().map(|poly| Requirement(vec![poly])));
        Some(requirements)
    }

    /// What makes sure that no check fails before control first comes to the place being written.
    fn checks_pass(&self, at_once: bool) -> Option<Vec<Requirement>> {
        let flow = self.fragment.flow;
        let repeats_check =
            |outermost: &(LoopNo, LoopId)| self.fragment.checks().any(|it| flow.holds(outermost.0, it.0));
        if !at_once && self.open_loops.first().is_some_and(repeats_check) {
            return None;
        }
        let mut requirements = Vec::new();
        for (poly, loops) in &self.assumed[..self.checked] {
            requirements.extend(self.everywhere_non_negative(poly.clone(), loops, self.still_open(loops)).ok()?);
        }
        Some(requirements)
    }

    /// The facts at the place being written, but for those that depend on what is computed only later.
    fn path(&self) -> Option<Vec<(Ground, Constraint)>> {
        let mut path = Vec::new();
        for (ground, constraint) in self.facts() {
            match *ground {
                _ if self.is_placed(&self.ingredients(constraint.form.vars())) => {
                    path.push((*ground, constraint.clone()))
                }
                Ground::Assumed => {}
                // The first iteration runs whatever the bound.
                Ground::Upper(number) if self.skeleton.counts[&number].exit != ExitPosition::Top => {
                    path.push((
                        *ground,
                        Constraint::at_most(index_of(number), &self.skeleton.counts[&number].lower[0]),
                    ));
                }
                _ => return None,
            }
        }
        Some(path)
    }

    /// What makes sure that no store changes one of some loaded values before control first comes to the place being
    /// written, which it does in the first iteration of each loop if `at_once`.
    fn keep_stores_off(&mut self, inputs: &[Value], at_once: bool) -> Option<Vec<Requirement>> {
        let loads = |values: &[Value]| -> Vec<_> {
            values.iter().filter(|value| value.has_opcode(Opcode::LLVMLoad)).map(|&load| Touch::read(load)).collect()
        };
        let flow = self.fragment.flow;
        let repeated = self.open_loops.first().filter(|_| !at_once).map_or(&[][..], |open| &flow.loops[open.0].blocks);
        let repeated = repeated
            .iter()
            .flat_map(|&block| flow.blocks[block].instructions())
            .flat_map(Touch::all)
            .flat_map(|touch| self.skeleton.arms(touch).map(|arm| arm.0));
        let stores: Vec<_> =
            self.stores.iter().map(|store| store.touch).chain(repeated.filter(|touch| touch.writes)).collect();
        if !stores.into_iter().any(|store| loads(inputs).into_iter().any(|load| self.may_alias(load, store))) {
            return Some(Vec::new());
        }
        // The stores go where the model says if its assumptions hold, and no store has changed what was loaded so far.
        let pairs = self.stores.iter().flat_map(|store| loads(&self.placed).into_iter().map(move |load| (store, load)));
        let pairs: Vec<_> = pairs
            .filter(|(store, load)| self.may_alias(*load, store.touch))
            .map(|(store, load)| (store.clone(), load))
            .collect();
        if !at_once || pairs.len() > limits::ENTRY_TESTS {
            return None;
        }
        let mut requirements = Vec::new();
        for (poly, loops) in self.assumed.iter().filter(|(poly, _)| self.is_placed(&self.ingredients(poly.vars()))) {
            requirements.extend(self.everywhere_non_negative(poly.clone(), loops, self.still_open(loops)).ok()?);
        }
        for (store, load) in pairs {
            let apart = self.apart(&store, load, &mut requirements)?;
            requirements.push(apart);
        }
        let vars = requirements.iter().flat_map(|requirement| &requirement.0).flat_map(Poly::vars);
        self.is_placed(&self.ingredients(vars)).then_some(requirements)
    }

    /// How many of some loops, outermost first, are around the place being written.
    fn still_open(&self, loops: &[(LoopNo, LoopId)]) -> usize {
        loops.iter().zip(&self.open_loops).take_while(|(a, b)| a == b).count()
    }

    /// That all that a store has written so far lies above the cell of a load, or all below it.
    fn apart(&mut self, store: &PastStore, load: Touch, requirements: &mut Vec<Requirement>) -> Option<Requirement> {
        let (cell, target) = (self.skeleton.addresses[&load].clone(), &self.skeleton.addresses[&store.touch]);
        let target = (!cell.has_rows() && !target.has_rows()).then_some(target.base)?;
        let distance = self.symbols().param(Definition::Distance(target, cell.base), || ANY);
        let ahead =
            store.offset.plus(&distance.into()).minus(cell.offset.single().filter(|_| cell.displacement.is_empty())?);
        let cell_bytes = self.fragment.flow.function.bytes(load.instruction.ty())?;
        let gaps = [ahead.minus(&Int::from(cell_bytes).into()), ahead.plus(&Int::from(store.bytes).into()).scaled(-1)];
        let least = gaps.map(|gap| self.least(gap, &store.loops, self.still_open(&store.loops), requirements).ok());
        least.into_iter().collect::<Option<_>>().map(Requirement)
    }

    /// Checks that all that the entry must compute has a place, and hands over how to compute it.
    pub(super) fn finish_prologue(&mut self) -> Modelled {
        let (prologue, evaluator) = (&self.prologue, &self.skeleton.evaluator);
        let required = prologue.requirements.iter().flat_map(|requirement| &requirement.0).flat_map(Poly::vars);
        let mut needed = self.ingredients(prologue.params.iter().copied().chain(required));
        needed
            .extend(evaluator.invariants.ingredients(prologue.bases.iter().flatten().chain(&prologue.inputs).copied()));
        if let Some(&unplaced) = needed.iter().find(|value| !prologue.conditions.contains_key(value)) {
            return Err(Unsupported::at(Cause::UnsafeHoist, unplaced));
        }
        // Conditions that exclude each other would always send control to the original code.
        let conditions = needed.iter().flat_map(|value| &prologue.conditions[value]);
        let forms: Vec<_> =
            conditions.filter(|condition| condition.0.len() == 1).map(|condition| condition.0[0].clone()).collect();
        let all: Case =
            forms.iter().filter_map(|poly| self.symbols().affine(poly).ok()).map(Constraint::non_negative).collect();
        if !all.is_empty() && self.symbols().set(all).is_empty(&self.budget) == Ok(true) {
            return Err(Unsupported::new(Cause::UnsafeHoist));
        }
        self.prologue.symbols = std::mem::take(self.symbols());
        self.prologue.operands = std::mem::take(&mut self.skeleton.evaluator.invariants.operands);
        Ok(())
    }
}
