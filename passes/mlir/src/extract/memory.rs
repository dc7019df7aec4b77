//! Loads and stores, traced through views to the memref whose cells they touch.
//!
//! ```text
//! %v = memref.subview %a[4, 0] [8, 8] [1, 2]
//! memref.load %v[%i, %j]      becomes      load a[i + 4][2 * j]
//! ```

use std::cmp::Reverse;

use doall::region::{Access, AccessId, Array, ArrayId, Source, Storage, Stride, ValueId};
use doall::sets::{Affine, Constraint, Int, Var};
use melior::ir::{Type, TypeLike};

use super::builder::RegionBuilder;
use super::forms::{Form, mixed, operand_of};
use super::unsupported::{Built, Unsupported};
use super::{Cells, HostOperation, Parameter, alias};
use crate::ir::{DYNAMIC, Op, Val};
use crate::types::{self, shape};

pub(super) const NOT_CONTIGUOUS: &str = "moves a vector along a dimension that is not contiguous";

/// The subscripts of an access, with 0 for one that depends on data.
struct Subscripts<'c> {
    forms: Vec<Form>,
    /// The dimension that depends on data, and its subscript.
    indirect: Option<(usize, Val<'c>)>,
}

impl<'c> RegionBuilder<'c> {
    pub fn load(&mut self, op: Op<'c>) -> Built<()> {
        let loaded = self.read(op, &op.operands(), op.result().ty())?;
        self.bind(op.result(), loaded);
        Ok(())
    }

    pub fn store(&mut self, op: Op<'c>) -> Built<()> {
        self.access(op, &op.operands()[1..], op.operand(0).ty(), Some(op.operand(0))).map(drop)
    }

    pub fn read(&mut self, op: Op<'c>, cell: &[Val<'c>], moved: Type<'c>) -> Built<ValueId> {
        let id = self.access(op, cell, moved, None)?;
        Ok(self.add_value(self.found.region[id].ty, Source::Loaded(id)))
    }

    /// `cell` is a memref, and then the operands of its subscripts.
    pub fn access(
        &mut self,
        op: Op<'c>,
        cell: &[Val<'c>],
        moved: Type<'c>,
        stored: Option<Val<'c>>,
    ) -> Built<AccessId> {
        let (&view, indices) = cell.split_first().expect("an access has a memref");
        let (ty, element) = (self.ty(moved, op)?, types::element(view.ty()));
        if self.extractor.transform && op.integer("nontemporal").is_some_and(|flag| flag != 0) {
            let unsupported =
                Unsupported::at(op, "is nontemporal, and a new order is made for accesses that use the cache");
            return Err(unsupported.with_remedy("drop the attribute"));
        }
        let Subscripts { forms, indirect } = self.subscripts(op, indices)?;
        if indirect.is_some() && stored.is_some() {
            return Err(Unsupported::at(op, "writes to a place that is not affine in the counters"));
        }
        // A vector covers neighbouring elements, which only a view that keeps the last dimension keeps so.
        let is_wide = moved != element;
        if is_wide && (!types::packs_in_vectors(element) || !shape(moved)[0].unsigned_abs().is_power_of_two()) {
            return Err(Unsupported::at(op, "moves a vector whose size is not a power of two bytes"));
        }
        let (mut memref, mut forms) = (view, forms);
        while indirect.is_none()
            && let Some((source, traced)) = self.through_view(memref, &forms)
            && (!is_wide || self.keeps_last_dimension(memref, &forms, &traced))
        {
            (memref, forms) = (source, traced);
        }
        let (array, order) = self.array(op, memref)?;
        let last_stride = types::layout(memref.ty()).and_then(|layout| layout.strides.last().copied());
        if is_wide && (last_stride != Some(1) || order.last() != Some(&(order.len() - 1))) {
            return Err(Unsupported::at(op, NOT_CONTIGUOUS));
        }
        let stated = op.integer("alignment").and_then(|bytes| u32::try_from(bytes).ok());
        if let Some(stated) = stated.filter(|&stated| Some(stated) < types::bytes(element)) {
            let least = self.found.alignments.entry(array).or_insert(stated);
            *least = stated.min(*least);
        }
        let cell_bytes = &mut self.found.region.arrays[array.0 as usize].cell_bytes;
        *cell_bytes = ty.bytes.max(*cell_bytes);

        let subscripts = order.iter().map(|&dimension| self.settle(forms[dimension].clone())).collect();
        let stored = stored.map(|value| self.data(value)).transpose()?;
        if let Some(predicate) = self.predicate.filter(|_| stored.is_some()) {
            // With it the core can join the stores of both sides of a branch.
            self.select(ty, self.found.region[predicate].ty);
        }
        let mut displacement = None;
        if let Some((dimension, index)) = indirect {
            let index = self.data(index)?;
            displacement =
                Some(self.compute(HostOperation::Subscript(dimension), self.found.region[index].ty, vec![index]));
        }
        let access = Access { line: op.line(), array, subscripts, ty, stored, predicate: self.predicate, displacement };
        let id = self.add_access(op, access);
        self.found.displaced.extend(indirect.map(|(dimension, _)| (id, dimension)));
        Ok(id)
    }

    fn subscripts(&mut self, op: Op<'c>, indices: &[Val<'c>]) -> Built<Subscripts<'c>> {
        let each: Vec<(Option<Form>, Option<Val>)> = if op.name().starts_with("affine.") {
            let map = op.map("map");
            let results = (0..map.result_count()).filter_map(|at| map.result(at).ok());
            let dimensions = map.dim_count();
            results
                .map(|expr| (self.expression(expr, dimensions, indices), operand_of(expr, dimensions, indices)))
                .collect()
        } else {
            indices.iter().map(|&index| (self.form(index), Some(index))).collect()
        };
        let mut subscripts = Subscripts { forms: Vec::new(), indirect: None };
        for (dimension, (form, value)) in each.into_iter().enumerate() {
            match (&form, value, subscripts.indirect) {
                (Some(_), ..) => {}
                (None, Some(value), None) => subscripts.indirect = Some((dimension, value)),
                (None, ..) => return Err(Unsupported::at(op, "has subscripts that are not affine in the counters")),
            }
            subscripts.forms.push(form.unwrap_or_default());
        }
        Ok(subscripts)
    }

    /// The memref under a view, and the subscripts there of the view's cell, if they are affine.
    fn through_view(&mut self, view: Val<'c>, subscripts: &[Form]) -> Option<(Val<'c>, Vec<Form>)> {
        let op = view.definition()?;
        let source = *op.operands().first()?;
        types::layout(source.ty())?;
        let traced = match op.name() {
            "memref.cast" | "memref.assume_alignment" => subscripts.to_vec(),
            "memref.transpose" => {
                let permutation = op.map("permutation");
                let mut traced = subscripts.to_vec();
                for (at, subscript) in subscripts.iter().enumerate() {
                    traced[permutation.result(at).ok()?.dim_position()] = subscript.clone();
                }
                traced
            }
            "memref.subview" => {
                let groups = op.operand_groups();
                let (offsets, steps) = (
                    mixed(op.integers("static_offsets"), &groups[1]),
                    mixed(op.integers("static_strides"), &groups[3]),
                );
                let mut kept = subscripts.iter().cloned();
                let dimension = |at: usize| {
                    let subscript = if op.drops(at) { Form::default() } else { kept.next()? };
                    subscript.times(self.mixed_form(steps[at])?)?.plus(self.mixed_form(offsets[at])?, 1)
                };
                (0..offsets.len()).map(dimension).collect::<Option<_>>()?
            }
            "memref.expand_shape" => {
                let sizes = shape(view.ty());
                let joined = |group: &Vec<i64>| {
                    group[1..].iter().try_fold(subscripts[group[0] as usize].clone(), |outer, &at| {
                        let size = Some(sizes[at as usize]).filter(|&size| size != DYNAMIC)?;
                        subscripts[at as usize].clone().plus(outer, size.into())
                    })
                };
                op.integer_lists("reassociation").iter().map(joined).collect::<Option<_>>()?
            }
            _ => return None,
        };
        Some((source, traced))
    }

    fn keeps_last_dimension(&mut self, view: Val<'c>, subscripts: &[Form], traced: &[Form]) -> bool {
        let next = |forms: &[Form]| {
            let mut forms = forms.to_vec();
            forms.last_mut().into_iter().for_each(|last| last.affine = last.affine.clone() + 1);
            forms
        };
        let moved = self.through_view(view, &next(subscripts));
        moved.is_some_and(|(_, moved)| moved.iter().zip(next(traced)).all(|(a, b)| a.affine == b.affine))
    }

    /// The array for a memref, and the dimension of it that each subscript is for.
    fn array(&mut self, user: Op<'c>, memref: Val<'c>) -> Built<(ArrayId, Vec<usize>)> {
        if !self.is_fixed(memref) {
            return Err(Unsupported::at(
                user,
                "uses a memref that changes in the loop, in a way that doall cannot trace",
            ));
        }
        let global = alias::global(memref);
        for (id, cells) in (0..).map(ArrayId).zip(&self.found.arrays) {
            if let Cells::Memref(known, order) = cells
                && (*known == memref || (global.is_some() && alias::global(*known) == global))
            {
                return Ok((id, order.clone()));
            }
        }
        let element = types::element(memref.ty());
        let cell_bytes = self.ty(element, user)?.bytes;
        // Vectors of other lanes are packed more tightly than the size that doall gives them.
        let is_sized = !element.is_vector() || types::packs_in_vectors(types::element(element));
        let strides = self.strides(memref, cell_bytes).filter(|_| is_sized).ok_or_else(|| {
            let cause = format!("uses `{}`, whose cells doall cannot place", memref.ty());
            Unsupported::at(user, &cause).with_remedy("--normalize-memrefs removes a layout that has no strides")
        })?;
        let mut order: Vec<usize> = (0..strides.len()).collect();
        if types::layout(memref.ty()).is_some_and(|layout| !layout.row_major) {
            order.sort_by_key(|&at| Reverse(strides[at].as_constant().map_or(u64::MAX, i64::unsigned_abs)));
        }
        let mut strides: Vec<Stride> = order.iter().map(|&at| strides[at].clone()).collect();
        if let Some(last) = strides.last_mut().filter(|_| self.extractor.dense_rows) {
            self.premises.extend(last.factors.drain(..).map(|stride| Constraint::equal(stride, 1)));
        }
        let array = Array { name: alias::name(memref), cell_bytes, strides, storage: Storage::Memory };
        Ok((self.add_array(array, Cells::Memref(memref, order.clone())), order))
    }

    fn strides(&mut self, memref: Val<'c>, element_bytes: u32) -> Option<Vec<Stride>> {
        let layout = types::layout(memref.ty())?;
        let rank = layout.strides.len();
        let stride = |at: usize| {
            let factors: Vec<Affine> = match layout.strides[at] {
                DYNAMIC if layout.row_major => (at + 1..rank).map(|inner| self.plain_size(memref, inner)).collect(),
                DYNAMIC => vec![self.parameter(Parameter::Stride(memref, at))],
                known => vec![Int::from(known).into()],
            };
            let mut stride = Stride::constant(element_bytes.into());
            for factor in factors {
                match factor.as_constant() {
                    Some(number) => stride.bytes = stride.bytes.checked_mul(number.try_into().ok()?)?,
                    None => stride.factors.push(factor),
                }
            }
            stride.factors.sort();
            Some(stride)
        };
        (0..rank).map(stride).collect()
    }

    /// A size of a fixed memref in parameters alone, as the factors of a stride must be.
    fn plain_size(&mut self, memref: Val<'c>, dimension: usize) -> Affine {
        let traced = self.size(memref, dimension);
        let plain = traced.filter(|size| size.needs.is_empty() && size.affine.vars().all(Var::is_param));
        plain.map_or_else(|| self.parameter(Parameter::Size(memref, dimension)), |size| size.affine)
    }
}
