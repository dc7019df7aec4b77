//! Evaluates pointers, as a base and an offset in bytes.
//!
//! ```text
//! &a[i][j]      with double a[][100]      base a,  offset 800 * i + 8 * j
//! &a[i][j]      with double **a           base a,  offset 8 * i * ENTRY + 8 * j
//! ```
//!
//! In the second, `a` is a *table* of row pointers, and the multiple of [`ENTRY`] says which of them is meant.

use doall::sets::Int;

use super::evaluator::{Evaluator, Need};
use super::number::{constant, width};
use crate::extract::cases::{Base, ENTRY, Number};
use crate::extract::flow::{BlockNo, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::unsupported::Flaw;

impl Evaluator<'_> {
    /// Finds the tables of row pointers: the arrays from which the fragment loads a pointer that changes.
    pub fn find_tables(&mut self) {
        let fragment = self.fragment;
        let mut tables = Vec::new();
        for load in fragment.instructions().filter(|it| it.has_opcode(Opcode::LLVMLoad) && it.ty().is_pointer()) {
            let here = fragment.home(load).expect("the load is in the fragment");
            if self.invariants.representative(load).is_none()
                && !self.invariants.is_written(load)
                && let Ok((entry, _)) = self.tentatively(Part::Block(here), |this| this.number(load.operand(0), here))
            {
                tables.extend(entry.base.map(|base| base.pointer));
            }
        }
        self.tables = tables;
    }

    /// A pointer that is loaded from a table.
    pub(super) fn row(&mut self, load: Value) -> Result<Number, Flaw> {
        let entry = self.number(load.operand(0), self.fragment.home(load).expect("the load is in the fragment"))?;
        let table = entry.base.filter(|base| !base.is_table && self.tables.contains(&base.pointer));
        let table =
            table.filter(|_| entry.polys().all(|poly| poly.as_affine().is_some())).ok_or(Flaw::LoadedPointer)?;
        self.need(Need::Row(load));
        let base = Some(Base { in_bounds: true, is_table: true, ..table });
        Ok(Number { base, ..entry.times(&ENTRY.into())?.exact(true, false) })
    }

    /// A pointer moved on by some bytes.
    pub(super) fn advance(&mut self, start: &Number, offset: &Number, in_bounds: bool) -> Result<Number, Flaw> {
        let base = start.base.map(|base| Base { in_bounds: base.in_bounds && in_bounds, ..base });
        Ok(Number { base, ..start.plus(offset)?.exact(start.signed && offset.signed && in_bounds, false) })
    }

    /// The bytes that a `getelementptr` adds. They count as signed if each index does.
    pub(super) fn gep_offset(&mut self, gep: Value, user: BlockNo) -> Result<Number, Flaw> {
        (1..gep.operands().count() as u32).try_fold(constant(0), |sum, position| {
            let (fixed, scale) = self.fragment.flow.function.gep_step(gep, position).ok_or(Flaw::Operation)?;
            let index = self.gep_index(gep.operand(position), user)?;
            let bytes = index.times(&Int::from(scale).into())?.plus(&Int::from(fixed).into())?;
            Ok(sum.plus(&bytes)?.exact(sum.signed && index.signed, false))
        })
    }

    /// An index of a `getelementptr`, which extends it to 64 bits.
    pub fn gep_index(&mut self, index: Value, user: BlockNo) -> Result<Number, Flaw> {
        if width(index)? == 64 { self.number(index, user) } else { self.signed(index, user) }
    }
}
