//! Computes, before the new code, all that is fixed while the region runs.
//!
//! ```text
//! Parameter::Size(%a, 1)                        becomes      memref.dim %a, 1
//! %m = arith.muli %n, %n inside the loops                    a copy of it before the new code
//! ```

use std::collections::{HashMap, HashSet};

use doall::region::ArrayId;
use melior::ir::AttributeLike;
use melior::ir::r#type::MemRefType;

use super::Emitter;
use super::code::{list, segments};
use crate::extract::{Cells, Input, Parameter};
use crate::ir::{DYNAMIC, Val};
use crate::types;

/// A size, a stride or an offset as a type spells it.
fn spell(number: i64) -> String {
    if number == DYNAMIC { "?".to_owned() } else { number.to_string() }
}

/// A memref type. `rest` is its layout and its memory space, each after a comma.
pub(super) fn memref_type(sizes: impl IntoIterator<Item = i64>, element: impl ToString, rest: &str) -> String {
    let sizes: String = sizes.into_iter().map(|size| spell(size) + "x").collect();
    format!("memref<{sizes}{}{rest}>", element.to_string())
}

fn memory_space(memref: Val) -> String {
    let space = MemRefType::try_from(memref.ty()).ok().and_then(|ty| ty.memory_space());
    space.map_or(String::new(), |space| format!(", {space}"))
}

/// The type of a view that starts where a memref does.
fn view_type(memref: Val, sizes: impl IntoIterator<Item = i64>, strides: impl IntoIterator<Item = i64>) -> String {
    let (strides, layout) = (list(strides.into_iter().map(spell)), types::layout(memref.ty()));
    let offset = spell(layout.expect("an array has strides").offset);
    memref_type(
        sizes,
        types::element(memref.ty()),
        &format!(", strided<[{strides}], offset: {offset}>{}", memory_space(memref)),
    )
}

impl<'c> Emitter<'_, 'c> {
    pub(super) fn prelude(&mut self) {
        let extracted = self.extracted;
        let copies = self.copy_invariants();
        let outside = |value: Val<'c>| copies.get(&value).copied().unwrap_or(value);
        for parameter in &extracted.params {
            let index = self.code.index_type();
            let value = match *parameter {
                Parameter::Value(value) => self.code.cast(outside(value), index),
                Parameter::Size(memref, at) => {
                    let dimension = self.code.index(at as i64);
                    self.code.pure("memref.dim", &[outside(memref), dimension], index, &[])
                }
                Parameter::Stride(memref, at) => {
                    self.metadata(outside(memref))[2 + types::shape(memref.ty()).len() + at]
                }
            };
            self.params.push(value);
        }
        for input in &extracted.inputs {
            self.inputs.push(match *input {
                Input::Value(value) => outside(value),
                Input::Constant(it) => {
                    self.code.pure("arith.constant", &[], it.r#type(), &[("value", &it.to_string())])
                }
            });
        }
        for (id, cells) in (0..).map(ArrayId).zip(&extracted.arrays) {
            if let Cells::Memref(memref, order) = cells {
                let memref = self.transposed(outside(*memref), order);
                self.arrays.insert(id, memref);
            }
        }
    }

    /// Copies the operations inside the region that the new code needs before it, and maps their results.
    fn copy_invariants(&mut self) -> HashMap<Val<'c>, Val<'c>> {
        let extracted = self.extracted;
        let mut needed = HashSet::new();
        needed.extend(extracted.params.iter().map(|parameter| match *parameter {
            Parameter::Value(value) | Parameter::Size(value, _) | Parameter::Stride(value, _) => value,
        }));
        needed
            .extend(extracted.inputs.iter().filter_map(|it| if let Input::Value(it) = *it { Some(it) } else { None }));
        needed.extend(
            extracted.arrays.iter().filter_map(|it| if let Cells::Memref(it, _) = *it { Some(it) } else { None }),
        );
        let mut kept = Vec::new();
        for &op in extracted.invariants.iter().rev() {
            if op.results().iter().any(|result| needed.contains(result)) {
                needed.extend(op.operands());
                kept.push(op);
            }
        }
        let mut copies = HashMap::new();
        for op in kept.into_iter().rev() {
            let operands = op.operands().into_iter().map(|operand| copies.get(&operand).copied().unwrap_or(operand));
            let copy = self.speculated(op, operands.collect());
            copies.extend(op.results().into_iter().zip(copy.results()));
        }
        copies
    }

    /// A view whose dimensions are in the order of the region's subscripts, so that vectors run along the last.
    fn transposed(&mut self, memref: Val<'c>, order: &[usize]) -> Val<'c> {
        if order.is_sorted() {
            return memref;
        }
        let (sizes, layout) = (types::shape(memref.ty()), types::layout(memref.ty()).expect("an array has strides"));
        let ty = view_type(memref, order.iter().map(|&at| sizes[at]), order.iter().map(|&at| layout.strides[at]));
        let name = |at: &usize| format!("d{at}");
        let map = format!(
            "affine_map<({}) -> ({})>",
            list((0..order.len()).map(|at| name(&at))),
            list(order.iter().map(name))
        );
        self.code.pure("memref.transpose", &[memref], self.code.parse_type(&ty), &[("permutation", &map)])
    }

    /// Puts into each array's type a last stride of 1 that the run-time test has made sure of.
    pub(super) fn declare_dense_rows(&mut self) {
        for (id, memref) in self.arrays.clone() {
            let layout = types::layout(memref.ty()).expect("an array has strides");
            let is_known = self.extracted.region[id].strides.last().is_some_and(|last| last.factors.is_empty());
            if let (true, Some((&DYNAMIC, outer))) = (is_known, layout.strides.split_last()) {
                let dense = self.reinterpreted(memref, layout.offset, [outer, &[1]].concat());
                self.arrays.insert(id, dense);
            }
        }
    }

    /// A memref with more of its strides in its type. A `memref.cast` would be folded into the vector operations that
    /// use it, which then would not verify.
    fn reinterpreted(&mut self, memref: Val<'c>, offset: i64, strides: Vec<i64>) -> Val<'c> {
        let sizes = types::shape(memref.ty());
        let ty = self.code.parse_type(&view_type(memref, sizes.clone(), strides.clone()));
        let groups = [vec![offset], sizes, strides];
        let numbers = self.metadata(memref).into_iter().skip(1).zip(groups.iter().flatten());
        let unknown = numbers.filter(|(_, known)| **known == DYNAMIC).map(|(value, _)| value);
        let operands: Vec<Val> = [memref].into_iter().chain(unknown).collect();
        let counts = groups.each_ref().map(|group| group.iter().filter(|&&known| known == DYNAMIC).count());
        let [offsets, sizes, strides] = groups.map(|group| format!("array<i64: {}>", list(group)));
        let attributes = [
            ("operandSegmentSizes", &segments(&[&[1], &counts[..]].concat())[..]),
            ("static_offsets", &offsets),
            ("static_sizes", &sizes),
            ("static_strides", &strides),
        ];
        self.code.pure("memref.reinterpret_cast", &operands, ty, &attributes)
    }

    /// The base, the offset, the sizes and the strides of a memref.
    fn metadata(&mut self, memref: Val<'c>) -> Vec<Val<'c>> {
        let base = self.code.parse_type(&memref_type([], types::element(memref.ty()), &memory_space(memref)));
        let numbers = vec![self.code.index_type(); 1 + 2 * types::shape(memref.ty()).len()];
        self.code.op("memref.extract_strided_metadata", &[memref], &[&[base], &numbers[..]].concat(), &[]).results()
    }

    pub(super) fn pointer(&mut self, memref: Val<'c>) -> Val<'c> {
        self.code.pure("memref.extract_aligned_pointer_as_index", &[memref], self.code.index_type(), &[])
    }

    /// The address of the cell whose subscripts are all 0.
    pub(super) fn address(&mut self, array: ArrayId) -> Val<'c> {
        let memref = self.arrays[&array];
        let pointer = self.pointer(memref);
        let offset = match types::layout(memref.ty()).expect("an array has strides").offset {
            0 => return pointer,
            DYNAMIC => self.metadata(memref)[1],
            known => self.code.index(known),
        };
        let element = self.code.index(types::bytes(types::element(memref.ty())).expect("a cell has a size"));
        let bytes = self.code.binary("arith.muli", offset, element);
        self.code.binary("arith.addi", pointer, bytes)
    }
}
