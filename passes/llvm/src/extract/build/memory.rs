//! Loads, stores, and the arrays that they touch.

use std::collections::HashSet;
use std::rc::Rc;

use doall::region::{Access, AccessId, ArrayId, Cost, Loop, LoopId, Node, Source, Storage, ValueId};
use doall::sets::Affine;

use super::hoist::PastStore;
use super::{Builder, Merged, Modelled, index_of, rows};
use crate::extract::address::Address;
use crate::extract::block::Elements;
use crate::extract::cases::{Cases, ENTRY};

use crate::extract::evaluate::{Arm, Count};
use crate::extract::ir::{Opcode, Trust, Ty, Value};
use crate::extract::packed::Packing;
use crate::extract::poly::Poly;
use crate::extract::touch::Touch;
use crate::extract::unsupported::{Cause, Unsupported};
use crate::extract::{HostOperation, RowStarts, limits};

/// An array in the program's memory.
pub struct HostArray {
    id: ArrayId,
    base: Value,
    kind: Kind,
    touches: Vec<Touch>,
    /// Where its rows start, if it is a packed triangle.
    packing: Option<RowStarts>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Plain,
    /// Cells that are read before the new code runs, and that no store may then touch.
    Watched,
    /// Likewise, in a table of row pointers.
    Table,
    /// The rows that a table points to.
    Rows,
}

impl Builder<'_, '_> {
    fn array(&mut self, touch: Touch, kind: Kind) -> ArrayId {
        let Address { base, is_table, packing, .. } = self.skeleton.addresses[&touch];
        let kind = if is_table { Kind::Rows } else { kind };
        let known = self.arrays.iter().position(|array| array.base == base && array.kind == kind);
        let at = known.unwrap_or_else(|| {
            let id = self.new_array(base.name(), 1, Storage::Memory);
            self.prologue.bases[id.0 as usize] = Some(base);
            let packing = packing.map(|Packing { curve, pitch, start }| RowStarts::Packed {
                curve,
                pitch: self.region_param(pitch),
                start: self.region_param(start),
            });
            self.arrays.push(HostArray { id, base, kind, touches: Vec::new(), packing });
            self.arrays.len() - 1
        });
        if !self.arrays[at].touches.contains(&touch) {
            self.arrays[at].touches.push(touch);
        }
        self.arrays[at].id
    }

    pub(super) fn packing(&self, array: ArrayId) -> Option<RowStarts> {
        self.arrays.iter().find(|known| known.id == array)?.packing
    }

    /// A load with no predicate and no displacement.
    fn plain_access(&mut self, touch: Touch, ty: Ty, kind: Kind) -> Modelled<Access> {
        let (array, ty, line) = (self.array(touch, kind), self.ty(ty)?, self.fragment.line(touch.origin()));
        Ok(Access { line, array, subscripts: Vec::new(), ty, stored: None, predicate: None, displacement: None })
    }

    fn touch(&mut self, access: &Access, offset: &Poly, touch: Touch) -> Modelled<AccessId> {
        if self.region.accesses.len() >= limits::ACCESSES {
            return Err(Unsupported::new(Cause::TooLarge("loads and stores", limits::ACCESSES)));
        }
        if touch.writes {
            let (bytes, loops) = (access.ty.bytes, self.open_loops.clone());
            self.stores.push(PastStore { touch, offset: offset.clone(), bytes, loops });
        }
        let (entry, offset) = offset.split(ENTRY);
        let offset = self.offset(&offset);
        let id = self.access(access.clone(), offset, Some(touch.origin()));
        if self.skeleton.addresses[&touch].has_rows() {
            let entry = self.form(&entry.as_affine().ok_or_else(rows::refusal)?);
            self.entries.push((id, entry));
        }
        Ok(id)
    }

    /// Reads the cell that lies `skip` bytes past an address.
    fn read(&mut self, touch: Touch, ty: Ty, skip: &Poly, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let address = self.skeleton.addresses[&touch].clone();
        let mut access = Access { predicate, ..self.plain_access(touch, ty, Kind::Plain)? };
        let long = ty.integer(64);
        for (index, scale) in address.displacement {
            let sum = access.displacement.map_or_else(|| self.value(long.constant(false)), Ok)?;
            let operands = vec![sum, self.value(index)?];
            let (operation, ty) = (self.operation(HostOperation::AddScaled(scale), Cost::Simple, true), self.ty(long)?);
            access.displacement = Some(self.define(ty, Source::Computed(operation, operands)));
        }
        self.by_cases(&self.live_cases(&address.offset), ty, |this, offset| {
            let id = this.touch(&access, &offset.plus(skip), touch)?;
            Ok(this.define(access.ty, Source::Loaded(id)))
        })
    }

    /// Makes an access whose result, if any, is not used.
    fn touch_in_each_case(&mut self, access: &Access, touch: Touch, skip: &Poly) -> Modelled {
        for (case, offset) in self.live_cases(&self.skeleton.addresses[&touch].offset) {
            self.guarded(&case, |this| this.touch(access, &offset.plus(skip), touch).map(drop))?;
        }
        Ok(())
    }

    fn write(&mut self, touch: Touch, value: ValueId, skip: &Poly, predicate: Option<ValueId>) -> Modelled {
        let ty = self.types[self.region[value].ty.handle as usize];
        if let Some(predicate) = predicate {
            let truth = self.region[predicate].ty;
            self.select_operation(self.region[value].ty, truth);
            self.select_operation(truth, truth);
        }
        let access = Access { stored: Some(value), predicate, ..self.plain_access(touch, ty, Kind::Plain)? };
        self.touch_in_each_case(&access, touch, skip)
    }

    /// Calls `access` for each address that an instruction chooses among, under its guards and with its predicate.
    fn in_each_arm(
        &mut self,
        touch: Touch,
        predicate: Option<ValueId>,
        mut access: impl FnMut(&mut Self, Touch, Option<ValueId>) -> Modelled,
    ) -> Modelled {
        for (touch, arm) in
            self.skeleton.arms(touch).map(|(touch, address)| (touch, address.arm.clone())).collect::<Vec<_>>()
        {
            let (cases, chosen) = match arm {
                None => (Cases::always(), None),
                Some(Arm::Guarded(cases)) => (cases, None),
                Some(Arm::Selected(condition, sense)) => (Cases::always(), Some(self.is(condition, sense)?)),
                Some(Arm::Entered(from, to)) => (Cases::always(), Some(self.chosen(Merged::Entered(from, to), to)?)),
            };
            let truth = touch.instruction.ty().integer(1);
            let predicate = chosen.map(|chosen| self.both(predicate, chosen, truth)).transpose()?.or(predicate);
            self.in_each_case(&cases, |this| access(this, touch, predicate))?;
        }
        Ok(())
    }

    pub(super) fn load(&mut self, load: Value, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let is_certain =
            |cases: &Cases| cases.0.iter().any(|case| self.simplified(case).is_some_and(|rest| rest.is_empty()));
        let is_guarded = self
            .skeleton
            .arms(Touch::read(load))
            .all(|(_, address)| matches!(&address.arm, Some(Arm::Guarded(cases)) if !is_certain(cases)));
        let (scalar, mut result) = (is_guarded.then(|| self.new_scalar(load.name(), load.ty())).transpose()?, None);
        self.in_each_arm(Touch::read(load), predicate, |this, touch, predicate| {
            let value = this.read(touch, load.ty(), &0.into(), predicate)?;
            match (scalar, predicate.zip(result)) {
                (Some(scalar), _) => this.store_scalar(scalar, value),
                (None, Some((chosen, otherwise))) => result = Some(this.select(chosen, value, otherwise)),
                (None, None) => result = Some(value),
            }
            Ok(())
        })?;
        Ok(scalar.map(|scalar| self.load_scalar(scalar)).or(result).expect("a load has an address"))
    }

    pub(super) fn store(&mut self, store: Value, predicate: Option<ValueId>) -> Modelled {
        let value = self.value(store.operand(0))?;
        self.in_each_arm(Touch::write(store), predicate, |this, touch, predicate| {
            this.write(touch, value, &0.into(), predicate)
        })
    }

    /// Writes a `memcpy` or `memset` element by element. The two sides of a `memcpy` are the same or lie apart. Those
    /// of a `memmove` are different arrays, which the run-time test keeps apart.
    pub(super) fn block_operation(&mut self, call: Value, predicate: Option<ValueId>) -> Modelled {
        let elements = self.skeleton.blocks[&call].clone();
        let Elements { ty, bytes, ref loops } = elements;
        let element = |this: &mut Self, position: Poly| {
            let skip = position.scaled(bytes);
            let value = match this.skeleton.addresses.contains_key(&Touch::read(call)) {
                true => this.read(Touch::read(call), ty, &skip, predicate)?,
                false => this.value(ty.constant(false))?,
            };
            this.write(Touch::write(call), value, &skip, predicate)
        };
        if let Some(few) = elements.few() {
            return (0..few).try_for_each(|position| element(self, position.into()));
        }
        if predicate.is_some() {
            return Err(Unsupported::at(Cause::BlockCopy, call));
        }
        self.in_block_loops(loops, 0.into(), self.fragment.line(call), &element)
    }

    /// Writes `element` inside the loops of a block, with the position that they add to `position`.
    fn in_block_loops(
        &mut self,
        loops: &[(Affine, Poly)],
        position: Poly,
        line: u32,
        element: &dyn Fn(&mut Self, Poly) -> Modelled,
    ) -> Modelled {
        let Some(((count, step), inner)) = loops.split_first() else { return element(self, position) };
        let (number, id) = (self.fragment.flow.loops.len() + self.loops.len(), LoopId(self.loops.len() as u32));
        let (lower, upper) = (vec![Affine::default()], vec![self.form(count) - 1]);
        self.skeleton.counts.insert(number, Rc::new(Count::up_to(count)));
        self.region.loops.push(Loop { line, name: String::new(), lower, upper, counter: id.var().into() });
        let around = self.open_loops.last().expect("a long block is in a loop").1;
        self.loops.push((number, self.loops[around.0 as usize].1));
        self.open_loops.push((number, id));
        let position = position.plus(&step.times(&index_of(number).into()));
        let body = self.nested(self.bounds(number), |this| this.in_block_loops(inner, position, line, element))?;
        self.open_loops.pop();
        self.scope().nodes.push(Node::Loop(id, body));
        Ok(())
    }

    /// Leaves an unused load in place of one that is made before the new code runs, so that the run-time test keeps
    /// the stores off its cell.
    pub(super) fn watch(&mut self, load: Value) -> Modelled {
        let touch = Touch::read(load);
        let may_change = self.skeleton.touches.iter().any(|&other| other.writes && self.may_alias(touch, other));
        if !may_change && !self.skeleton.may_be_errno(load) {
            return Ok(());
        }
        if self.skeleton.addresses[&touch].is_table || !self.skeleton.addresses[&touch].displacement.is_empty() {
            return Err(Unsupported::at(Cause::UnsafeHoist, load));
        }
        let kind = if self.skeleton.evaluator.hoisted_as(load).is_some() { Kind::Watched } else { Kind::Table };
        let access = self.plain_access(touch, load.ty(), kind)?;
        self.touch_in_each_case(&access, touch, &0.into())
    }

    /// Whether a load may read what a store has written. Either may be given first.
    pub(super) fn may_alias(&self, first: Touch, second: Touch) -> bool {
        self.may_share_bytes(first, second, true)
    }

    fn may_share_bytes(&self, first: Touch, second: Touch, trusts_types: bool) -> bool {
        let place = |touch: Touch| {
            let address = &self.skeleton.addresses[&touch];
            (touch.origin(), if address.is_table { touch.pointer() } else { address.base })
        };
        let trust = Trust { scopes: self.skeleton.trusts_scopes, types: trusts_types };
        self.fragment.flow.function.may_alias(place(first), place(second), trust)
    }

    /// Lists the arrays that are reached from their bases by `inbounds` steps alone. A sanitizer may object to any load
    /// that the source does not make.
    pub(super) fn find_whole_objects(&mut self) {
        let stays_inside = |array: &&HostArray| {
            let (mut pending, mut seen): (Vec<_>, _) =
                (array.touches.iter().map(|it| it.pointer()).collect(), HashSet::new());
            while let Some(pointer) = pending.pop().map(|pointer| self.fragment.resolve(pointer)) {
                if self.skeleton.evaluator.hoisted_as(pointer).unwrap_or(pointer) == array.base || !seen.insert(pointer)
                {
                    continue;
                }
                match pointer.opcode() {
                    Some(Opcode::LLVMGetElementPtr) if pointer.is_in_bounds() => pending.push(pointer.operand(0)),
                    Some(Opcode::LLVMPHI) => pending.extend(pointer.operands()),
                    _ => return false,
                }
            }
            array.kind == Kind::Plain && array.packing.is_none()
        };
        if !self.fragment.flow.function.is_sanitized() {
            self.region.logic.whole_objects = self.arrays.iter().filter(stays_inside).map(|array| array.id).collect();
        }
    }

    /// Notes the arrays that the run-time test must keep off `errno`.
    pub(super) fn find_errno(&mut self) -> Modelled {
        for array in self.arrays.iter().filter(|it| it.touches.iter().any(|it| self.skeleton.may_be_errno(it.origin())))
        {
            let has_bounds = |touch: &Touch| self.skeleton.addresses[touch].displacement.is_empty();
            if array.kind == Kind::Rows
                || !array.touches.iter().all(has_bounds)
                || !self.fragment.flow.function.has_errno_location()
            {
                let call = self.skeleton.errno_calls[0];
                return Err(Unsupported::at(Cause::ErrnoAliased(Cause::callee(call)), call));
            }
            self.beside_errno.push(array.id);
        }
        Ok(())
    }

    pub(super) fn find_overlaps(&mut self) -> Modelled {
        for (at, second) in self.arrays.iter().enumerate() {
            for first in &self.arrays[..at] {
                let mut touches = first.touches.iter().chain(&second.touches);
                let indirect = touches.find(|touch| !self.skeleton.addresses[touch].displacement.is_empty());
                // Data may be converted in place. Types are left to vouch for sizes and pointers, and for indirect
                // reads, whose reach no test can bound.
                let trusts_types = indirect.is_some()
                    || [first, second].iter().any(|array| matches!(array.kind, Kind::Watched | Kind::Table));
                let mut pairs = first.touches.iter().flat_map(|&a| second.touches.iter().map(move |&b| (a, b)));
                if !pairs.any(|(a, b)| (a.writes || b.writes) && self.may_share_bytes(a, b, trusts_types)) {
                    continue;
                }
                if let Some(load) = indirect {
                    return Err(Unsupported::at(Cause::Indirect, load.origin()));
                }
                match [first.kind, second.kind] {
                    kinds if first.packing.or(second.packing).is_some() => match kinds.contains(&Kind::Rows) {
                        true => return Err(rows::refusal()),
                        false => self.beside_triangles.push([first.id, second.id]),
                    },
                    // The test of the rows relies on the sizes, so it cannot vouch for them.
                    [Kind::Rows, Kind::Watched] | [Kind::Watched, Kind::Rows] => {
                        return Err(Unsupported::new(Cause::UnsafeHoist));
                    }
                    [Kind::Rows, _] | [_, Kind::Rows] => self.beside_rows.extend([first.id, second.id]),
                    _ => self.region.may_overlap.push((first.id, second.id)),
                }
            }
        }
        self.sort_many_arrays();
        Ok(())
    }

    /// Leaves arrays to the test that sorts them, whose code grows only with their number, if they make many pairs.
    fn sort_many_arrays(&mut self) {
        if self.region.may_overlap.len() <= doall::validity::MAX_PAIRS_TESTED {
            return;
        }
        // A test that reads tables of rows relies on the sizes, so it cannot vouch for them.
        let has_rows = self.arrays.iter().any(|array| array.kind == Kind::Rows);
        let is_size = |id: ArrayId| self.arrays.iter().any(|array| array.id == id && array.kind == Kind::Watched);
        let (kept, sorted): (Vec<_>, Vec<_>) =
            self.region.may_overlap.iter().partition(|&&(a, b)| has_rows && (is_size(a) || is_size(b)));
        self.beside_rows.extend(sorted.into_iter().flat_map(|(a, b)| [a, b]));
        self.region.may_overlap = kept;
    }
}
