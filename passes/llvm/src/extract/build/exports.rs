//! Values that are used after their loop. In a region a value ends with its body, so they pass through scalars.
//!
//! ```text
//! do t = a[i]; while (++i < n);      becomes      loop i: s = a[i]
//! b[k] = t;                                       b[k] = s
//! ```
//!
//! One that is used after the whole region is stored to a *slot*: a cell in memory that the emitter allocates.

use std::collections::hash_map::{Entry, HashMap};

use doall::region::{ArrayId, Storage, ValueId};

use super::data::Dataflow;
use super::merges::{Merged, Merges};
use super::writer::RegionWriter;
use crate::extract::demand::Demand;
use crate::extract::evaluate::index_of;
use crate::extract::flow::LoopNo;
use crate::extract::ir::Value;
use crate::extract::skeleton::Skeleton;
use crate::extract::unsupported::Modelled;

/// The scalars and the slots that hold such values.
pub struct Exports<'a> {
    skeleton: &'a Skeleton<'a>,
    demand: &'a Demand,
    spills: HashMap<(Value, LoopNo), ArrayId>,
    slots: Vec<(ArrayId, Value)>,
}

impl<'a> Exports<'a> {
    pub fn new(skeleton: &'a Skeleton<'a>, demand: &'a Demand) -> Self {
        Exports { skeleton, demand, spills: HashMap::new(), slots: Vec::new() }
    }

    /// Each slot, with the value that it holds after the region.
    pub fn finish(self) -> Vec<(ArrayId, Value)> {
        self.slots
    }

    /// Keeps what is needed after a loop, at the end of its exiting block.
    pub fn export(&mut self, out: &mut RegionWriter, data: &mut Dataflow, number: LoopNo) -> Modelled {
        for value in self.spilled(number) {
            let (scalar, kept) = (self.spill(out, value, number)?, data.value(out, value)?);
            out.store_scalar(scalar, kept);
        }
        Ok(())
    }

    /// Names what is needed of a loop that has just ended.
    pub fn import(&mut self, out: &mut RegionWriter, merges: &mut Merges, number: LoopNo) -> Modelled {
        let (demand, spilled) = (self.demand, self.spilled(number));
        for &value in demand.exports.get(&number).into_iter().flatten() {
            let scalar = match demand.webs.holder_after(value, number, self.skeleton) {
                Some(phi) => Some(merges.scalar(out, Merged::Phi(phi))?),
                None if spilled.contains(&value) => Some(self.spill(out, value, number)?),
                None => None,
            };
            let id = match scalar {
                Some(scalar) => out.load_scalar(scalar),
                None => self.last_index(out, value, number)?,
            };
            out.scopes.bind(value, id);
        }
        Ok(())
    }

    /// Stores the values that are used after the region, at its end.
    pub fn fill_slots(&mut self, out: &mut RegionWriter, data: &mut Dataflow, merges: &mut Merges) -> Modelled {
        let fragment = self.skeleton.fragment;
        for &live in &self.demand.live_outs {
            let value = match fragment.home(live) {
                Some(_) => data.value(out, live)?,
                None => merges.chosen(out, data, Merged::Phi(live), fragment.exit)?,
            };
            let ty = out.tables.ty(live.ty())?;
            let slot = out.new_array(live.name(), ty.bytes, Storage::Memory, None);
            self.slots.push((slot, live));
            out.store_scalar(slot, value);
        }
        Ok(())
    }

    /// The exported values of a loop that need a scalar of their own: they are no index, and no phi's scalar has them.
    fn spilled(&self, number: LoopNo) -> Vec<Value> {
        let (skeleton, demand) = (self.skeleton, self.demand);
        let exports = demand.exports.get(&number).into_iter().flatten().copied();
        let is_index = |it: Value| skeleton.fragment.carrier(it) == Some(number) && demand.indices.contains_key(&it);
        exports.filter(|&it| !is_index(it) && demand.webs.holder_after(it, number, skeleton).is_none()).collect()
    }

    /// The scalar that keeps a value until a loop has ended.
    fn spill(&mut self, out: &mut RegionWriter, value: Value, of: LoopNo) -> Modelled<ArrayId> {
        Ok(match self.spills.entry((value, of)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => *new.insert(out.new_scalar(value.name(), value.ty())?),
        })
    }

    /// The value that a counter has when its loop is left, which follows from the bounds.
    fn last_index(&self, out: &mut RegionWriter, phi: Value, number: LoopNo) -> Modelled<ValueId> {
        let cases = out.facts().live_cases(&self.skeleton.counts[&number].last);
        out.by_cases(&cases, phi.ty(), |out, index| {
            let index = index.as_affine().expect("bounds are affine");
            let form = out.symbols().substitute(&self.demand.indices[&phi], index_of(number), &index);
            out.index(&form, phi.ty())
        })
    }
}
