//! Replaces phis, and branches on data, since a region has neither.
//!
//! ```text
//! x = a[i] > 0 ? u : v;      becomes      p = a[i] > 0;  x = select(p, u, v)
//! x = i > 0 ? u : v;                      guard i >= 1: s = u;  guard i <= 0: s = v;  x = s
//! x = phi(0, x + a[i])                    s = 0;  loop i: { x = s;  s = x + a[i] }
//! ```
//!
//! The first is if-conversion: `p` is the *predicate* of all that lay under the branch. In the others `s` is a scalar.

use std::collections::HashMap;

use doall::region::{ArrayId, ValueId};

use super::data::Dataflow;
use super::writer::RegionWriter;
use crate::extract::demand::Demand;
use crate::extract::flow::{BlockNo, Part};
use crate::extract::ir::{Ty, Value};
use crate::extract::skeleton::{Meeting, Skeleton};
use crate::extract::unsupported::Modelled;

/// What is chosen where paths meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Merged {
    Phi(Value),
    /// Whether control came to the block at all.
    Reached(BlockNo),
    /// Whether it came to the second block from the first.
    Entered(BlockNo, BlockNo),
}

/// The predicates, selects and scalars that stand for the control flow so far.
pub struct Merges<'a> {
    skeleton: &'a Skeleton<'a>,
    demand: &'a Demand,
    predicates: HashMap<Part, Option<ValueId>>,
    /// The predicate and the value of each edge so far, for what is chosen by `select`.
    choices: HashMap<Merged, Vec<(Option<ValueId>, ValueId)>>,
    scalars: HashMap<Merged, ArrayId>,
}

impl<'a> Merges<'a> {
    pub fn new(skeleton: &'a Skeleton<'a>, demand: &'a Demand) -> Self {
        let (predicates, choices, scalars) = Default::default();
        Merges { skeleton, demand, predicates, choices, scalars }
    }

    /// Notes that a part is being written, and runs where `predicate` holds.
    pub fn enter(&mut self, part: Part, predicate: Option<ValueId>) {
        self.predicates.insert(part, predicate);
    }

    /// The truth value under which a part runs, given that of its dominator.
    pub fn predicate(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        part: Part,
        outer: Option<ValueId>,
    ) -> Modelled<Option<ValueId>> {
        let fragment = self.skeleton.fragment;
        let block = fragment.flow.first_block(part);
        match fragment.edges_into(part)[..] {
            _ if self.skeleton.branches.condition_of(part).exact => Ok(outer),
            [from] => self.edge_predicate(out, data, Part::Block(from), (from, block)),
            _ => {
                let reached = self.chosen(out, data, Merged::Reached(block), block)?;
                data.both(out, outer, reached, self.type_of(Merged::Reached(block))).map(Some)
            }
        }
    }

    /// The truth value under which an edge out of `source` is taken, within the guards around it.
    fn edge_predicate(
        &self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        source: Part,
        (from, to): (BlockNo, BlockNo),
    ) -> Modelled<Option<ValueId>> {
        let (fragment, outer) = (self.skeleton.fragment, self.predicates[&source]);
        let Some(condition) = fragment.decision(from).filter(|_| !self.skeleton.branches.edge(from, to).exact) else {
            return Ok(outer);
        };
        let taken = data.is(out, condition, fragment.flow.successors[from][0] == to)?;
        data.both(out, outer, taken, condition.ty()).map(Some)
    }

    /// Gives a first value to what some paths into a block may leave unset.
    pub fn prepare_meeting(&mut self, out: &mut RegionWriter, data: &mut Dataflow, part: Part) -> Modelled {
        let Part::Block(block) = part else { return Ok(()) };
        for merged in self.merged_at(block) {
            self.choices.remove(&merged);
            let meeting = self.skeleton.branches.meeting(block);
            if meeting == Meeting::Mixed || matches!(merged, Merged::Reached(_)) {
                let zero = data.value(out, self.type_of(merged).constant(false))?;
                if meeting == Meeting::Predicated {
                    self.choices.insert(merged, vec![(None, zero)]);
                } else {
                    let scalar = self.scalar(out, merged)?;
                    out.store_scalar(scalar, zero);
                }
            }
        }
        Ok(())
    }

    /// Passes values along an edge out of `source` that neither enters a loop nor goes back.
    pub fn edge(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        source: Part,
        (from, to): (BlockNo, BlockNo),
    ) -> Modelled {
        let (branches, merged) = (&self.skeleton.branches, self.merged_at(to));
        if merged.is_empty() {
            return Ok(());
        }
        let predicate = match branches.is_chosen_by_data(from, to) {
            true => self.edge_predicate(out, data, source, (from, to))?,
            false => None,
        };
        if branches.meeting(to) == Meeting::Predicated {
            for merged in merged {
                let value = self.incoming(out, data, merged, from)?;
                self.choices.entry(merged).or_default().push((predicate, value));
            }
            return Ok(());
        }
        out.in_each_case(&branches.edge(from, to).cases, |out| {
            merged.iter().try_for_each(|&it| self.store_merged(out, data, it, from, predicate))
        })
    }

    /// Stores to the scalars of a loop's phis, along an edge into its header.
    pub fn store_phis(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        from: BlockNo,
        header: BlockNo,
    ) -> Modelled {
        self.merged_at(header).into_iter().try_for_each(|merged| self.store_merged(out, data, merged, from, None))
    }

    /// What was chosen on the way into a block.
    pub fn chosen(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        merged: Merged,
        block: BlockNo,
    ) -> Modelled<ValueId> {
        let is_header = self.skeleton.fragment.flow.headed_by(block).is_some();
        if is_header || self.skeleton.branches.meeting(block) != Meeting::Predicated {
            let scalar = self.scalar(out, merged)?;
            return Ok(out.load_scalar(scalar));
        }
        // An edge is missing only if the code that it comes from, and so this block, cannot run.
        let Some((&(_, default), others)) = self.choices.get(&merged).and_then(|choices| choices.split_first()) else {
            return data.value(out, self.type_of(merged).constant(false));
        };
        Ok(others.iter().fold(default, |otherwise, &(predicate, value)| {
            predicate.map_or(value, |predicate| out.select(predicate, value, otherwise))
        }))
    }

    /// The scalar through which something is passed along edges.
    pub fn scalar(&mut self, out: &mut RegionWriter, merged: Merged) -> Modelled<ArrayId> {
        let (key, name) = match merged {
            Merged::Phi(phi) => (Merged::Phi(self.demand.webs.leader(phi)), phi.name()),
            Merged::Reached(_) | Merged::Entered(..) => (merged, String::new()),
        };
        if !self.scalars.contains_key(&key) {
            let scalar = out.new_scalar(name, self.type_of(merged))?;
            self.scalars.insert(key, scalar);
        }
        Ok(self.scalars[&key])
    }

    /// What a block chooses by the edge that enters it.
    fn merged_at(&self, block: BlockNo) -> Vec<Merged> {
        let (fragment, part) = (self.skeleton.fragment, Part::Block(block));
        let phis = fragment.flow.blocks[block].phis().filter(|phi| self.demand.merged.contains(phi));
        let edges = self.demand.tested_edges.iter().filter(|edge| edge.1 == block);
        let joins = fragment.flow.headed_by(block).is_none() && fragment.edges_into(part).len() > 1;
        let may_be_skipped = joins && !self.skeleton.branches.condition_of(part).exact;
        phis.map(Merged::Phi)
            .chain(edges.map(|&(from, to)| Merged::Entered(from, to)))
            .chain(may_be_skipped.then_some(Merged::Reached(block)))
            .collect()
    }

    fn type_of(&self, merged: Merged) -> Ty {
        match merged {
            Merged::Phi(phi) => phi.ty(),
            Merged::Reached(block) | Merged::Entered(_, block) => {
                self.skeleton.fragment.flow.blocks[block].terminator().ty().integer(1)
            }
        }
    }

    fn incoming(
        &self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        merged: Merged,
        from: BlockNo,
    ) -> Modelled<ValueId> {
        let value = match merged {
            Merged::Phi(phi) => self.skeleton.fragment.incoming(phi, from),
            Merged::Reached(_) => self.type_of(merged).constant(true),
            Merged::Entered(source, _) => self.type_of(merged).constant(source == from),
        };
        data.value(out, value)
    }

    fn store_merged(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        merged: Merged,
        from: BlockNo,
        predicate: Option<ValueId>,
    ) -> Modelled {
        if matches!(merged, Merged::Phi(phi) if self.demand.webs.already_held(phi, from, self.skeleton).is_some()) {
            return Ok(());
        }
        let (scalar, mut value) = (self.scalar(out, merged)?, self.incoming(out, data, merged, from)?);
        if let Some(predicate) = predicate {
            let old = out.load_scalar(scalar);
            value = out.select(predicate, value, old);
        }
        out.store_scalar(scalar, value);
        Ok(())
    }
}
