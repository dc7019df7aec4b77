//! Sorts the accesses to memory into arrays: one for each base pointer and [`ArrayKind`].
//!
//! ```text
//! a[i][j] = a[i][j - 1] + m->scale      with double **a:   the rows of a;  its table;  and m, which is watched
//! ```

use std::collections::HashSet;

use doall::region::{ArrayId, Storage};

use super::writer::RegionWriter;
use crate::extract::extracted::RowStarts;
use crate::extract::fragment::Fragment;
use crate::extract::invariant::Invariants;
use crate::extract::ir::{Opcode, Value};
use crate::extract::skeleton::{Address, Packing};
use crate::extract::touch::Touch;

/// An array in the program's memory.
pub struct HostArray {
    pub id: ArrayId,
    base: Value,
    /// In a COMMON block, the tag of type that flang gives one member. That two members lie apart is tested all the same.
    member: Option<Value>,
    pub kind: ArrayKind,
    pub touches: Vec<Touch>,
    /// Where its rows start, if it is a packed triangle.
    pub packing: Option<RowStarts>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ArrayKind {
    Plain,
    /// Cells that are read before the new code runs, as `m->rows` is, and that no store may then touch.
    Watched,
    /// Likewise, in a table of row pointers: the `a[i]` of `a[i][j]`.
    Table,
    /// The rows that a table points to.
    Rows,
}

#[derive(Default)]
pub struct Arrays(Vec<HostArray>);

impl Arrays {
    pub fn all(&self) -> &[HostArray] {
        &self.0
    }

    /// Adds an access to its array, which is made if it is new.
    pub fn add(&mut self, out: &mut RegionWriter, touch: Touch, address: &Address, kind: ArrayKind) -> ArrayId {
        let (base, kind) = (address.base, if address.is_table { ArrayKind::Rows } else { kind });
        let member = touch.origin().alias_tags()[0].filter(|_| base.is_common_block());
        let known = self.0.iter().position(|array| (array.base, array.member, array.kind) == (base, member, kind));
        let at = known.unwrap_or_else(|| {
            let id = out.new_array(base.name(), 1, Storage::Memory, Some(base));
            let packing = address.packing.map(|Packing { curve, pitch, start }| RowStarts::Packed {
                curve,
                pitch: out.variables.param(pitch),
                start: out.variables.param(start),
            });
            self.0.push(HostArray { id, base, member, kind, touches: Vec::new(), packing });
            self.0.len() - 1
        });
        let array = &mut self.0[at];
        if !array.touches.contains(&touch) {
            array.touches.push(touch);
        }
        array.id
    }

    pub fn packing(&self, array: ArrayId) -> Option<RowStarts> {
        self.0.iter().find(|known| known.id == array)?.packing
    }

    /// The arrays that are reached from their bases by `inbounds` steps alone, and so lie within one object each. Under
    /// a sanitizer there are none, as it may object to any load that the source does not make.
    pub fn whole_objects(&self, fragment: &Fragment, invariants: &mut Invariants) -> Vec<ArrayId> {
        if fragment.flow.function.is_sanitized() {
            return Vec::new();
        }
        let stays_inside = |array: &&HostArray| {
            let (mut pending, mut seen): (Vec<_>, _) =
                (array.touches.iter().map(|it| it.pointer()).collect(), HashSet::new());
            while let Some(pointer) = pending.pop().map(|pointer| fragment.resolve(pointer)) {
                if invariants.hoisted_as(pointer).unwrap_or(pointer) == array.base || !seen.insert(pointer) {
                    continue;
                }
                match pointer.opcode() {
                    Some(Opcode::LLVMGetElementPtr) if pointer.is_in_bounds() => pending.push(pointer.operand(0)),
                    Some(Opcode::LLVMPHI) => pending.extend(pointer.operands()),
                    _ => return false,
                }
            }
            array.kind == ArrayKind::Plain && array.packing.is_none()
        };
        self.0.iter().filter(stays_inside).map(|array| array.id).collect()
    }
}
