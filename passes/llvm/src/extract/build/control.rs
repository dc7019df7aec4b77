//! Blocks, loops, and the edges between them.

use doall::region::{Loop, LoopId, Node, ValueId};
use doall::sets::{Affine, Constraint};

use super::{Builder, Ground, Merged, Modelled, index_of};
use crate::extract::cases::{Case, Cases};
use crate::extract::evaluate::ExitPosition;
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::{Ty, Value};
use crate::extract::skeleton::Meeting;
use crate::extract::unsupported::{Cause, Unsupported};
use crate::extract::{Enclosure, Premise, limits};

impl Builder<'_, '_> {
    /// Writes a part, which runs where `predicate` holds, and all that it dominates.
    pub(super) fn part(&mut self, part: Part, predicate: Option<ValueId>) -> Modelled {
        let too_large = Unsupported::new(Cause::TooLarge("basic blocks", limits::BLOCKS));
        self.parts_left = self.parts_left.checked_sub(1).ok_or(too_large)?;
        self.predicates.insert(part, predicate);
        match part {
            Part::Block(block) if block == self.fragment.exit => return self.exit(),
            Part::Block(block) => self.block(block, predicate)?,
            Part::Loop(number) => self.natural_loop(number)?,
        }
        if matches!(part, Part::Block(block) if self.fragment.flow.checks.contains_key(&block)) {
            self.checked = self.assumed.len();
        }
        // What follows an exit test in the middle of a loop does not run in the last iteration.
        let ends_head = self.open_loops.last().map(|open| open.0).filter(|&number| {
            part == Part::Block(self.fragment.exiting(number))
                && self.skeleton.counts[&number].exit == ExitPosition::Middle
        });
        let going_on =
            |number| self.skeleton.counts[&number].upper.iter().map(move |it| Constraint::less(index_of(number), it));
        let tail: Case = ends_head.into_iter().flat_map(going_on).collect();
        self.guarded(&tail, |this| this.successors(part, predicate))
    }

    fn successors(&mut self, part: Part, predicate: Option<ValueId>) -> Modelled {
        let (fragment, flow) = (self.fragment, self.fragment.flow);
        for &next in fragment.dominated(part) {
            self.prepare_meeting(next)?;
        }
        for (from, to) in flow.edges_from(part) {
            match flow.headed_by(to) {
                Some(number) if flow.holds(number, from) => self.store_phis(from, to)?,
                None if flow.stays(flow.parent(part), to) => self.edge(part, from, to)?,
                _ => {}
            }
        }
        for &next in fragment.dominated(part) {
            let predicate = self.predicate(next, predicate)?;
            let cases = self.skeleton.condition_of(next).cases.clone();
            self.in_each_case(&cases, |this| match this.is_ruled_out(next) {
                true => {
                    this.assume(Constraint::non_negative((-1).into()));
                    Ok(())
                }
                false => match predicate.filter(|_| this.skeleton.presumed.contains(&next)) {
                    Some(holds) => this.presumed_part(next, holds),
                    None => this.part(next, predicate),
                },
            })?;
        }
        Ok(())
    }

    /// Writes a part as if the data never skipped it, and notes what must hold for that.
    fn presumed_part(&mut self, part: Part, holds: ValueId) -> Modelled {
        let mut around = Vec::new();
        let mut loops = self.open_loops.clone().into_iter().map(|open| Enclosure::Loop(open.1));
        for facts in self.scopes.iter().map(|scope| scope.facts.clone()).collect::<Vec<_>>() {
            if facts.iter().any(|fact| matches!(fact.0, Ground::Lower(_))) {
                around.extend(loops.next());
            }
            let guards = facts.iter().filter(|fact| fact.0 == Ground::Guard);
            around.push(Enclosure::Guard(guards.map(|fact| fact.1.map(|form| self.form(form))).collect()));
        }
        around.retain(|enclosure| !matches!(enclosure, Enclosure::Guard(conditions) if conditions.is_empty()));
        self.premises.push(Premise { around, holds });
        let outside = std::mem::replace(&mut self.is_presumed, true);
        self.part(part, None)?;
        self.is_presumed = outside;
        Ok(())
    }

    pub(super) fn in_each_case(&mut self, cases: &Cases, mut write: impl FnMut(&mut Self) -> Modelled) -> Modelled {
        for case in &cases.0 {
            if let Some(case) = self.simplified(case) {
                self.guarded(&case, &mut write)?;
            }
        }
        Ok(())
    }

    /// Whether a conditional part leads straight to a loop whose assumptions fail here, as those of
    /// `for (i = 0; i != n; i++)` do in the case `n < 0` of its guard `n != 0`.
    fn is_ruled_out(&mut self, part: Part) -> bool {
        let first = match (part, self.fragment.dominated(part)) {
            _ if self.skeleton.condition_of(part).cases.0.len() < 2 => return false,
            (Part::Loop(_), _) => part,
            (Part::Block(block), &[next @ Part::Loop(_), ..]) if self.fragment.decision(block).is_none() => next,
            _ => return false,
        };
        let unconditional = self.assumptions(first).into_iter().filter(|assumption| assumption.when.is_empty());
        let forms: Vec<_> = unconditional.filter_map(|it| self.symbols().affine(&it.non_negative).ok()).collect();
        !self.is_possible(&forms.into_iter().map(Constraint::non_negative).collect::<Case>())
    }

    fn block(&mut self, block: BlockNo, predicate: Option<ValueId>) -> Modelled {
        let is_top = self
            .fragment
            .flow
            .headed_by(block)
            .and_then(|it| self.skeleton.counts.get(&it))
            .is_some_and(|it| it.exit == ExitPosition::Top);
        if !is_top {
            self.assume_all(self.assumptions(Part::Block(block)))?;
        }
        if block == self.fragment.entry {
            return Ok(());
        }
        for instruction in self.fragment.flow.blocks[block].instructions() {
            if !is_top {
                self.place_hoisted(instruction, predicate.is_some())?;
            }
            self.instruction(instruction, block, predicate)?;
        }
        Ok(())
    }

    fn natural_loop(&mut self, number: LoopNo) -> Modelled {
        let (fragment, count) = (self.fragment, self.skeleton.counts[&number].clone());
        let natural = &fragment.flow.loops[number];
        if self.loops.len() >= limits::LOOPS {
            return Err(Unsupported::new(Cause::TooLarge("loops", limits::LOOPS)));
        }
        self.store_phis(fragment.entering(number), natural.header)?;
        self.assume_all(self.assumptions(Part::Loop(number)))?;
        if count.exit == ExitPosition::Top {
            fragment.flow.blocks[natural.header].instructions().try_for_each(|it| self.place_hoisted(it, false))?;
            let at_first = self.header_assumptions(number, &count.first)?;
            self.assume_all(at_first)?;
        }

        let id = LoopId(self.loops.len() as u32);
        let [lower, upper] = [&count.lower, &count.upper].map(|bounds| bounds.iter().map(|it| self.form(it)).collect());
        self.loops.push((number, number));
        self.open_loops.push((number, id));
        let counter = count.counter.and_then(|phi| self.demand.indices.get(&phi)).cloned();
        let counter = self.form(&counter.unwrap_or_else(|| index_of(number).into()));
        let name = count.counter.map(Value::name).unwrap_or_default();
        self.region.loops.push(Loop { line: natural.line(), name, lower, upper, counter });

        let body = self.nested(self.bounds(number), |this| {
            if count.exit == ExitPosition::Top {
                let next = Affine::from(index_of(number)) + 1;
                let at_next = this.header_assumptions(number, &(&next).into())?;
                this.assume_all(at_next)?;
            }
            // With the body once for each phase, every access in it has one base.
            let cases = this.skeleton.evaluator.phases.get(&number).cloned().map_or_else(Cases::always, Cases);
            this.in_each_case(&cases, |this| this.part(Part::Block(natural.header), None))
        })?;
        self.open_loops.pop();
        self.scope().nodes.push(Node::Loop(id, body));
        self.import(number)
    }

    /// The exported values of a loop that no phi's scalar and no index gives.
    fn spilled(&self, number: LoopNo) -> Vec<Value> {
        let exports = self.demand.exports.get(&number).into_iter().flatten().copied();
        let is_index =
            |value: Value| self.fragment.carrier(value) == Some(number) && self.demand.indices.contains_key(&value);
        exports
            .filter(|&it| !is_index(it) && self.demand.webs.holder_after(it, number, &self.skeleton).is_none())
            .collect()
    }

    /// Keeps what is needed after a loop, at the end of its exiting block.
    pub(super) fn export(&mut self, number: LoopNo) -> Modelled {
        for value in self.spilled(number) {
            let (scalar, kept) = (self.spill(value, number)?, self.value(value)?);
            self.store_scalar(scalar, kept);
        }
        Ok(())
    }

    /// Names what is needed of a loop that has just ended.
    fn import(&mut self, number: LoopNo) -> Modelled {
        let spilled = self.spilled(number);
        for value in self.demand.exports.get(&number).cloned().unwrap_or_default() {
            let scalar = match self.demand.webs.holder_after(value, number, &self.skeleton) {
                Some(phi) => self.scalar(Merged::Phi(phi))?,
                None if spilled.contains(&value) => self.spill(value, number)?,
                None => {
                    self.import_index(value, number)?;
                    continue;
                }
            };
            let loaded = self.load_scalar(scalar);
            self.scope().values.insert(value, loaded);
        }
        Ok(())
    }

    fn import_index(&mut self, phi: Value, number: LoopNo) -> Modelled {
        let (form, last) = (self.demand.indices[&phi].clone(), self.skeleton.counts[&number].last.clone());
        let cases = self.live_cases(&last);
        let value = self.by_cases(&cases, phi.ty(), |this, index| {
            let index = index.as_affine().expect("bounds are affine");
            let form = this.symbols().substitute(&form, index_of(number), &index);
            this.index(&form, phi.ty())
        })?;
        self.scope().values.insert(phi, value);
        Ok(())
    }

    /// Stores to the scalars of a loop's phis, along an edge into its header.
    fn store_phis(&mut self, from: BlockNo, header: BlockNo) -> Modelled {
        self.merged_at(header).into_iter().try_for_each(|merged| self.store_merged(merged, from, None))
    }

    /// What a block chooses by the edge that enters it.
    fn merged_at(&self, block: BlockNo) -> Vec<Merged> {
        let phis = self.fragment.flow.blocks[block].phis().filter(|phi| self.demand.merged.contains(phi));
        let part = Part::Block(block);
        let joins = self.fragment.flow.headed_by(block).is_none() && self.fragment.edges_into(part).len() > 1;
        let edges =
            self.demand.tested_edges.iter().filter(|edge| edge.1 == block).map(|&(from, to)| Merged::Entered(from, to));
        phis.map(Merged::Phi)
            .chain(edges)
            .chain((joins && !self.skeleton.condition_of(part).exact).then_some(Merged::Reached(block)))
            .collect()
    }

    pub(super) fn type_of(&self, merged: Merged) -> Ty {
        match merged {
            Merged::Phi(phi) => phi.ty(),
            Merged::Reached(block) | Merged::Entered(_, block) => {
                self.fragment.flow.blocks[block].terminator().ty().integer(1)
            }
        }
    }

    fn incoming(&mut self, merged: Merged, from: BlockNo) -> Modelled<ValueId> {
        match merged {
            Merged::Phi(phi) => self.value(self.fragment.incoming(phi, from)),
            Merged::Reached(_) => self.value(self.type_of(merged).constant(true)),
            Merged::Entered(source, _) => self.value(self.type_of(merged).constant(source == from)),
        }
    }

    fn store_merged(&mut self, merged: Merged, from: BlockNo, predicate: Option<ValueId>) -> Modelled {
        if matches!(merged, Merged::Phi(phi) if self.demand.webs.already_held(phi, from, &self.skeleton).is_some()) {
            return Ok(());
        }
        let (scalar, mut value) = (self.scalar(merged)?, self.incoming(merged, from)?);
        if let Some(predicate) = predicate {
            let old = self.load_scalar(scalar);
            value = self.select(predicate, value, old);
        }
        self.store_scalar(scalar, value);
        Ok(())
    }

    /// Gives a first value to what some paths into a block may leave unset.
    fn prepare_meeting(&mut self, part: Part) -> Modelled {
        let Part::Block(block) = part else { return Ok(()) };
        for merged in self.merged_at(block) {
            self.choices.remove(&merged);
            let is_partial = matches!(merged, Merged::Reached(_));
            let meeting = self.skeleton.meeting(block);
            if meeting == Meeting::Mixed || is_partial {
                let zero = self.value(self.type_of(merged).constant(false))?;
                if meeting == Meeting::Predicated {
                    self.choices.insert(merged, vec![(None, zero)]);
                } else {
                    let scalar = self.scalar(merged)?;
                    self.store_scalar(scalar, zero);
                }
            }
        }
        Ok(())
    }

    /// Passes values along an edge that neither enters a loop nor goes back.
    fn edge(&mut self, source: Part, from: BlockNo, to: BlockNo) -> Modelled {
        let merged = self.merged_at(to);
        if merged.is_empty() {
            return Ok(());
        }
        let predicate =
            if self.skeleton.is_chosen_by_data(from, to) { self.edge_predicate(source, from, to)? } else { None };
        if self.skeleton.meeting(to) == Meeting::Predicated {
            for merged in merged {
                let value = self.incoming(merged, from)?;
                self.choices.entry(merged).or_default().push((predicate, value));
            }
            return Ok(());
        }
        let cases = self.skeleton.edge(from, to).cases;
        self.in_each_case(&cases, |this| merged.iter().try_for_each(|&it| this.store_merged(it, from, predicate)))
    }

    /// What was chosen on the way into a block.
    pub(super) fn chosen(&mut self, merged: Merged, block: BlockNo) -> Modelled<ValueId> {
        if self.fragment.flow.headed_by(block).is_some() || self.skeleton.meeting(block) != Meeting::Predicated {
            let scalar = self.scalar(merged)?;
            return Ok(self.load_scalar(scalar));
        }
        // An edge is missing only if the code that it comes from, and so this block, cannot run.
        let choices = self.choices.get(&merged).cloned().unwrap_or_default();
        let Some((&(_, default), others)) = choices.split_first() else {
            return self.value(self.type_of(merged).constant(false));
        };
        Ok(others.iter().fold(default, |otherwise, &(predicate, value)| {
            predicate.map_or(value, |predicate| self.select(predicate, value, otherwise))
        }))
    }

    /// The truth value under which an edge is taken, within the guards around it.
    fn edge_predicate(&mut self, source: Part, from: BlockNo, to: BlockNo) -> Modelled<Option<ValueId>> {
        let outer = self.predicates[&source];
        let Some(condition) = self.fragment.decision(from).filter(|_| !self.skeleton.edge(from, to).exact) else {
            return Ok(outer);
        };
        let taken = self.is(condition, self.fragment.flow.successors[from][0] == to)?;
        self.both(outer, taken, condition.ty()).map(Some)
    }

    /// Whether a truth value is `sense`.
    pub(super) fn is(&mut self, condition: Value, sense: bool) -> Modelled<ValueId> {
        let value = self.value(condition)?;
        if sense {
            return Ok(value);
        }
        let (no, yes) = (self.value(condition.ty().constant(false))?, self.value(condition.ty().constant(true))?);
        Ok(self.select(value, no, yes))
    }

    /// A conjunction that is false, not poison, where the first is false.
    pub(super) fn both(&mut self, first: Option<ValueId>, second: ValueId, truth: Ty) -> Modelled<ValueId> {
        let Some(first) = first else { return Ok(second) };
        let no = self.value(truth.constant(false))?;
        Ok(self.select(first, second, no))
    }

    /// The truth value under which a part runs, given that of its dominator.
    fn predicate(&mut self, part: Part, outer: Option<ValueId>) -> Modelled<Option<ValueId>> {
        let block = self.fragment.flow.first_block(part);
        match self.fragment.edges_into(part)[..] {
            _ if self.skeleton.condition_of(part).exact => Ok(outer),
            [from] => self.edge_predicate(Part::Block(from), from, block),
            _ => {
                let reached = self.chosen(Merged::Reached(block), block)?;
                self.both(outer, reached, self.type_of(Merged::Reached(block))).map(Some)
            }
        }
    }

    /// Stores the values that are used after the region.
    fn exit(&mut self) -> Modelled {
        for live in self.demand.live_outs.clone() {
            let value = match self.fragment.home(live) {
                Some(_) => self.value(live)?,
                None => self.chosen(Merged::Phi(live), self.fragment.exit)?,
            };
            self.store_to_slot(value, live)?;
        }
        Ok(())
    }
}
