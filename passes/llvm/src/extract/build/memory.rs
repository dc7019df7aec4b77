//! Turns loads, stores and `memcpy`s into accesses: one for each arm and each case of the address.
//!
//! ```text
//! x = a[max(i - 1, 0)];      becomes      guard i >= 1: s = a[i - 1];  guard i <= 0: s = a[0];  x = s
//! *(p ? u : v) = x;                       store *u = x if p;  store *v = x if !p
//! ```

use std::collections::HashSet;
use std::rc::Rc;

use doall::host::polynomial::Poly;
use doall::region::{Access, AccessId, Cost, Source, ValueId};
use doall::sets::Affine;

use super::arrays::{ArrayKind, Arrays};
use super::data::Dataflow;
use super::merges::{Merged, Merges};
use super::rows::{self, RowEntries};
use super::scopes::RegionLoop;
use super::writer::RegionWriter;
use crate::extract::cases::{Cases, ENTRY};
use crate::extract::evaluate::{Arm, Count, index_of};
use crate::extract::handles::HostOperation;
use crate::extract::ir::{Ty, Value};
use crate::extract::limits;
use crate::extract::skeleton::{Elements, Skeleton};
use crate::extract::touch::Touch;
use crate::extract::unsupported::{Cause, Modelled, Unsupported};

/// A store that comes before the place being written.
pub struct PastStore {
    pub touch: Touch,
    pub offset: Poly,
    pub bytes: u32,
    pub loops: Vec<RegionLoop>,
}

/// The accesses to the program's memory so far.
pub struct Memory<'a> {
    skeleton: &'a Skeleton<'a>,
    /// The loads that read a table of row pointers.
    row_loads: HashSet<Value>,
    arrays: Arrays,
    row_entries: RowEntries,
    stores: Vec<PastStore>,
}

impl<'a> Memory<'a> {
    pub fn new(skeleton: &'a Skeleton<'a>, row_loads: HashSet<Value>) -> Self {
        let (arrays, row_entries, stores) = Default::default();
        Memory { skeleton, row_loads, arrays, row_entries, stores }
    }

    pub fn finish(self) -> (Arrays, RowEntries) {
        (self.arrays, self.row_entries)
    }

    pub fn stores(&self) -> &[PastStore] {
        &self.stores
    }

    /// Whether an instruction loads the pointer to a row, which the emitter does anew for each access to that.
    pub fn reads_table(&self, instruction: Value) -> bool {
        self.row_loads.contains(&instruction)
    }

    pub fn load(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        merges: &mut Merges,
        load: Value,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        let addresses = &self.skeleton.addresses;
        let arms = || addresses.arms(Touch::read(load));
        let is_certain =
            |cases: &Cases| cases.0.iter().any(|case| out.facts().simplified(case).is_some_and(|rest| rest.is_empty()));
        let is_guarded =
            arms().all(|(_, address)| matches!(&address.arm, Some(Arm::Guarded(cases)) if !is_certain(cases)));
        let (scalar, mut result) = (is_guarded.then(|| out.new_scalar(load.name(), load.ty())).transpose()?, None);
        for (touch, address) in arms() {
            let (cases, predicate) = arm_condition(out, data, merges, touch, &address.arm, predicate)?;
            out.in_each_case(&cases, |out| {
                let value = self.read(out, data, touch, load.ty(), &0.into(), predicate)?;
                match (scalar, predicate.zip(result)) {
                    (Some(scalar), _) => out.store_scalar(scalar, value),
                    (None, Some((chosen, otherwise))) => result = Some(out.select(chosen, value, otherwise)),
                    (None, None) => result = Some(value),
                }
                Ok(())
            })?;
        }
        Ok(scalar.map(|scalar| out.load_scalar(scalar)).or(result).expect("a load has an address"))
    }

    pub fn store(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        merges: &mut Merges,
        store: Value,
        predicate: Option<ValueId>,
    ) -> Modelled {
        let value = data.value(out, store.operand(0))?;
        for (touch, address) in self.skeleton.addresses.arms(Touch::write(store)) {
            let (cases, predicate) = arm_condition(out, data, merges, touch, &address.arm, predicate)?;
            out.in_each_case(&cases, |out| self.write(out, touch, value, &0.into(), predicate))?;
        }
        Ok(())
    }

    /// Writes a `memcpy` or `memset` element by element. The two sides of a `memcpy` are the same or lie apart. Those
    /// of a `memmove` are different arrays, which the run-time test keeps apart.
    pub fn block_operation(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        call: Value,
        predicate: Option<ValueId>,
    ) -> Modelled {
        let skeleton = self.skeleton;
        let elements @ &Elements { ty, bytes, ref loops } = &skeleton.elements[&call];
        let mut element = |out: &mut RegionWriter, position: Poly| {
            let skip = position.scaled(bytes);
            let value = match skeleton.addresses.get(&Touch::read(call)) {
                Some(_) => self.read(out, data, Touch::read(call), ty, &skip, predicate)?,
                None => data.value(out, ty.constant(false))?,
            };
            self.write(out, Touch::write(call), value, &skip, predicate)
        };
        if let Some(few) = elements.few() {
            return (0..few).try_for_each(|position| element(out, position.into()));
        }
        if predicate.is_some() {
            return Err(Unsupported::at(Cause::BlockCopy, call));
        }
        in_block_loops(out, skeleton, call, loops, 0.into(), &mut element)
    }

    /// Leaves an unused load in place of one that is made before the new code runs, so that the run-time test keeps
    /// the stores off its cell.
    pub fn watch(&mut self, out: &mut RegionWriter, load: Value, kind: ArrayKind) -> Modelled {
        let (skeleton, touch) = (self.skeleton, Touch::read(load));
        let may_change = skeleton.addresses.touches().iter().any(|&it| it.writes && skeleton.may_alias(touch, it));
        if !may_change && !skeleton.may_be_errno(load) {
            return Ok(());
        }
        if skeleton.addresses[&touch].is_table || !skeleton.addresses[&touch].displacement.is_empty() {
            return Err(Unsupported::at(Cause::UnsafeHoist, load));
        }
        let access = self.plain_access(out, touch, load.ty(), kind)?;
        self.add_in_each_case(out, &access, touch, &0.into())
    }

    /// Reads the cell that lies `skip` bytes past an address.
    fn read(
        &mut self,
        out: &mut RegionWriter,
        data: &mut Dataflow,
        touch: Touch,
        ty: Ty,
        skip: &Poly,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        let address = &self.skeleton.addresses[&touch];
        let mut access = Access { predicate, ..self.plain_access(out, touch, ty, ArrayKind::Plain)? };
        let long = ty.integer(64);
        for &(index, scale) in &address.displacement {
            let sum = access.displacement.map_or_else(|| data.value(out, long.constant(false)), Ok)?;
            let operands = vec![sum, data.value(out, index)?];
            let operation = out.tables.add_operation(HostOperation::AddScaled(scale), Cost::Simple, true);
            let ty = out.tables.ty(long)?;
            access.displacement = Some(out.define(ty, Source::Computed(operation, operands)));
        }
        out.by_cases(&out.facts().live_cases(&address.offset), ty, |out, offset| {
            let id = self.add(out, &access, touch, &offset.plus(skip))?;
            Ok(out.define(access.ty, Source::Loaded(id)))
        })
    }

    fn write(
        &mut self,
        out: &mut RegionWriter,
        touch: Touch,
        value: ValueId,
        skip: &Poly,
        predicate: Option<ValueId>,
    ) -> Modelled {
        let ty = out.region()[value].ty;
        if let Some(predicate) = predicate {
            // With these the core can join the stores on both sides of a branch into one.
            let truth = out.region()[predicate].ty;
            out.select_operation(ty, truth);
            out.select_operation(truth, truth);
        }
        let plain = self.plain_access(out, touch, out.tables.host_type(ty), ArrayKind::Plain)?;
        self.add_in_each_case(out, &Access { stored: Some(value), predicate, ..plain }, touch, skip)
    }

    /// A load with no predicate and no displacement.
    fn plain_access(&mut self, out: &mut RegionWriter, touch: Touch, ty: Ty, kind: ArrayKind) -> Modelled<Access> {
        let array = self.arrays.add(out, touch, &self.skeleton.addresses[&touch], kind);
        let (ty, line) = (out.tables.ty(ty)?, self.skeleton.fragment.line(touch.origin()));
        Ok(Access { line, array, subscripts: Vec::new(), ty, stored: None, predicate: None, displacement: None })
    }

    /// Writes an access whose result, if any, is not used.
    fn add_in_each_case(&mut self, out: &mut RegionWriter, access: &Access, touch: Touch, skip: &Poly) -> Modelled {
        for (case, offset) in out.facts().live_cases(&self.skeleton.addresses[&touch].offset) {
            out.guarded(&case, |out| self.add(out, access, touch, &offset.plus(skip)).map(drop))?;
        }
        Ok(())
    }

    fn add(&mut self, out: &mut RegionWriter, access: &Access, touch: Touch, offset: &Poly) -> Modelled<AccessId> {
        if out.region().accesses.len() >= limits::ACCESSES {
            return Err(Unsupported::new(Cause::TooLarge("loads and stores", limits::ACCESSES)));
        }
        if touch.writes {
            let (bytes, loops) = (access.ty.bytes, out.scopes.loops().to_vec());
            self.stores.push(PastStore { touch, offset: offset.clone(), bytes, loops });
        }
        let (entry, offset) = offset.split(ENTRY);
        let offset = out.offset(&offset);
        let id = out.access(access.clone(), offset, Some(touch.origin()));
        if self.skeleton.addresses[&touch].has_rows() {
            self.row_entries.add(id, out.form(&entry.as_affine().ok_or_else(rows::unsupported)?));
        }
        Ok(id)
    }
}

/// The guards and the predicate under which an instruction, which itself runs under `predicate`, uses one address.
fn arm_condition(
    out: &mut RegionWriter,
    data: &mut Dataflow,
    merges: &mut Merges,
    touch: Touch,
    arm: &Option<Arm>,
    predicate: Option<ValueId>,
) -> Modelled<(Cases, Option<ValueId>)> {
    let chosen = match *arm {
        None => return Ok((Cases::always(), predicate)),
        Some(Arm::Guarded(ref cases)) => return Ok((cases.clone(), predicate)),
        Some(Arm::Selected(condition, sense)) => data.is(out, condition, sense)?,
        Some(Arm::Entered(from, to)) => merges.chosen(out, data, Merged::Entered(from, to), to)?,
    };
    let truth = touch.instruction.ty().integer(1);
    Ok((Cases::always(), Some(data.both(out, predicate, chosen, truth)?)))
}

/// Writes `element` inside the loops of a `memcpy` or `memset`, with the position that they add to `position`.
fn in_block_loops(
    out: &mut RegionWriter,
    skeleton: &Skeleton,
    call: Value,
    loops: &[(Affine, Poly)],
    position: Poly,
    element: &mut dyn FnMut(&mut RegionWriter, Poly) -> Modelled,
) -> Modelled {
    let Some(((count, step), inner)) = loops.split_first() else { return element(out, position) };
    let id = out.next_loop();
    let number = skeleton.fragment.flow.loops.len() + id.0 as usize;
    let original = out.scopes.loops().last().expect("a long block is in a loop").original;
    let open = RegionLoop { id, number, original, count: Rc::new(Count::up_to(count)) };
    let position = position.plus(&step.times(&index_of(number).into()));
    out.in_loop(open, skeleton.fragment.line(call), String::new(), &index_of(number).into(), |out| {
        in_block_loops(out, skeleton, call, inner, position, element)
    })
}
