//! Temporary arrays: small ones on the stack, and the others on the heap.
//!
//! ```text
//! tile[8][64]        becomes      memref.alloca() : memref<8x64xf64>
//! panel[256][n]                   memref.alloc(%n) : memref<256x?xf64>
//! ```

use std::collections::BTreeSet;
use std::iter::successors;

use doall::tree::{Buffer, Execution, Expr, Step};
use melior::ir::Type;

use super::Emitter;
use super::code::segments;
use super::prelude::memref_type;
use crate::ir::{DYNAMIC, Op, Val, operations};
use crate::types;

/// The stack that arrays may take together in one function or team. Threads may have very little.
pub(super) const STACK_LIMIT: i128 = 16 << 10;
/// What a region may add to any frame: no more than a few spilled registers take.
const LEAST_ROOM: i128 = 256;

/// The first operation of the function, if a slot in its frame would serve each run of the region at `member`.
pub(super) fn frame(member: Op<'_>) -> Option<Op<'_>> {
    let is_sequential = |op: &Op| matches!(op.name(), "affine.for" | "affine.if" | "scf.for" | "scf.if" | "scf.while");
    let owner = successors(member.parent(), |op| op.parent()).find(|op| !is_sequential(op))?;
    operations(Some(owner).filter(|op| op.is_function())?.body(0)?).next()
}

/// The bytes that one more region may add to the frame of a function. One that makes calls may be recursive.
pub(super) fn room_in(function: Op) -> i128 {
    let inside = function.descendants();
    if inside.iter().any(|op| op.name().contains("call") || op.name() == "llvm.invoke") {
        return LEAST_ROOM;
    }
    let bytes = |slot: &Op| {
        let cell = types::bytes(types::element(slot.result().ty())).unwrap_or(0);
        let sizes = types::shape(slot.result().ty()).into_iter().map(|size| size.unsigned_abs().into());
        sizes.fold(i128::from(cell), |bytes, size: i128| (bytes * size).min(STACK_LIMIT))
    };
    let taken: i128 = inside.iter().filter(|op| op.name() == "memref.alloca").map(bytes).sum();
    LEAST_ROOM.max(STACK_LIMIT - taken)
}

/// The temporary arrays that some steps touch.
#[derive(Default)]
pub(super) struct Touched {
    pub outside_teams: BTreeSet<u32>,
    pub in_teams: BTreeSet<u32>,
}

impl Touched {
    pub fn by(steps: &[Step]) -> Touched {
        let mut found = Touched::default();
        found.add(steps, false);
        found
    }

    fn add(&mut self, steps: &[Step], in_team: bool) {
        for step in steps {
            match step {
                Step::Load(_, place) | Step::Store(_, place) => {
                    let found = if in_team { &mut self.in_teams } else { &mut self.outside_teams };
                    found.extend(if let Buffer::Scratch(number) = place.buffer { Some(number) } else { None });
                }
                Step::If(_, then, otherwise) => [then, otherwise].iter().for_each(|side| self.add(side, in_team)),
                Step::For(inner) => {
                    let is_shared = matches!(inner.execution, Execution::SharedBlocks | Execution::SharedCyclic);
                    self.add(&inner.body, in_team || is_shared);
                }
                _ => {}
            }
        }
    }
}

/// Takes an array's bytes from `room`, if they are known and it has them.
pub(super) fn reserve(element: Type, extents: &[Expr], room: &mut i128) -> bool {
    let cell = types::bytes(element).map(i128::from);
    let bytes = extents.iter().fold(cell, |bytes, extent| bytes?.checked_mul(extent.as_constant()?));
    bytes.filter(|bytes| bytes <= room).inspect(|bytes| *room -= bytes).is_some()
}

impl<'c> Emitter<'_, 'c> {
    /// A new array, or a row of `copies` of it.
    pub(super) fn allocate(
        &mut self,
        name: &str,
        element: Type<'c>,
        copies: Option<Val<'c>>,
        extents: &[Expr],
    ) -> Val<'c> {
        let known = |extent: &Expr| extent.as_constant().and_then(|size| i64::try_from(size).ok());
        let shape = extents.iter().map(|extent| known(extent).unwrap_or(DYNAMIC));
        let ty = memref_type(copies.map(|_| DYNAMIC).into_iter().chain(shape), element, "");
        let unknown = extents.iter().filter(|it| known(it).is_none()).map(|it| self.index(it));
        let sizes: Vec<Val> = copies.into_iter().chain(unknown).collect();
        let groups = segments(&[sizes.len(), 0]);
        // A cell that is a long vector is accessed with the alignment of its size.
        let alignment = types::bytes(element).unwrap_or(0).max(64).to_string();
        let attributes = [("operandSegmentSizes", &groups[..]), ("alignment", &alignment)];
        // LLVM can remove the allocation of a single cell, unless its address has to be rounded.
        let attributes = &attributes[..if extents.is_empty() { 1 } else { 2 }];
        self.code.op(name, &sizes, &[self.code.parse_type(&ty)], attributes).result()
    }

    /// A new array in the function's frame if `room` has its bytes, and otherwise on the heap, which it then joins.
    pub(super) fn place(
        &mut self,
        element: Type<'c>,
        extents: &[Expr],
        room: &mut i128,
        heap: &mut Vec<Val<'c>>,
    ) -> Val<'c> {
        let on_stack = reserve(element, extents, room);
        let memref = self.allocate(if on_stack { "memref.alloca" } else { "memref.alloc" }, element, None, extents);
        if on_stack { &mut self.on_stack } else { heap }.push(memref);
        memref
    }

    /// Whether some arrays on the heap could all be allocated, if there are any.
    pub(super) fn exist(&mut self, memrefs: &[Val<'c>]) -> Option<Val<'c>> {
        let exists = |&memref: &Val<'c>| {
            let (pointer, null) = (self.pointer(memref), self.code.index(0));
            self.code.compare("ne", pointer, null)
        };
        let each: Vec<Val> = memrefs.iter().map(exists).collect();
        each.into_iter().reduce(|left, right| self.code.binary("arith.andi", left, right))
    }

    pub(super) fn free(&mut self, memrefs: &[Val<'c>]) {
        for &memref in memrefs {
            self.code.op("memref.dealloc", &[memref], &[], &[]);
        }
    }
}
