//! Sorts loads and stores by the object that they start from and by what LLVM knows of their types and scopes.

use std::collections::HashSet;

use doall::host::lanes::body::{Access, Class, Id};

use super::Lifter;
use super::control::Frame;
use crate::extract::ir::{Opcode, Trust, Value};
use crate::extract::operation::{self, ERRNO_BYTES};

/// The object that a pointer is an offset from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Root {
    pub pointer: Value,
    /// Whether it belongs to one iteration, as the variables of a called function do.
    is_temporary: bool,
}

/// The accesses of one class.
pub struct Members {
    root: Root,
    model: Value,
    is_written: bool,
}

impl Root {
    /// What is the same for two roots that are one object: each load of a global pointer gives the same.
    fn identity(self) -> (Value, bool) {
        match self.pointer.address().filter(|address| address.is_constant()) {
            Some(address) => (address, true),
            None => (self.pointer, false),
        }
    }
}

impl Lifter<'_> {
    pub(super) fn root(&self, frame: &Frame, pointer: Value) -> Root {
        let (mut pending, mut seen, mut found) = (vec![pointer], HashSet::new(), Vec::new());
        while let Some(pointer) = pending.pop().filter(|_| pointer.ty().is_pointer()).map(Value::underlying_object) {
            match pointer.opcode() {
                _ if !seen.insert(pointer) => {}
                Some(Opcode::LLVMPHI) => pending.extend(pointer.operands()),
                _ => found.push(pointer),
            }
        }
        let pointer = if let [only] = found[..] {
            only
        } else if pointer.ty().is_pointer() {
            pointer.underlying_object()
        } else {
            pointer
        };
        let is_callee = frame.paths.top.is_none();
        if let Some(position) = pointer.position().filter(|_| is_callee) {
            return frame.arguments[position].1;
        }
        let is_own = pointer.has_opcode(Opcode::LLVMAlloca) && frame.paths.home(pointer).is_some();
        Root { pointer, is_temporary: is_own || frame.temporaries.contains(&pointer) }
    }

    /// The access through the operand at some position of an instruction.
    pub(super) fn access(&mut self, frame: &Frame, instruction: Value, position: u32, address: Id) -> Access {
        let root = self.root(frame, instruction.operand(position));
        let is_written =
            instruction.has_opcode(Opcode::LLVMStore) || (instruction.address().is_none() && position == 0);
        let is_alike = |known: &Members| {
            let cell = |it: Value| it.address().map(|_| it.moved_type());
            (known.root, cell(known.model)) == (root, cell(instruction))
                && known.model.function() == instruction.function()
                && known.model.alias_tags() == instruction.alias_tags()
        };
        let class = self.classes.iter().position(is_alike).unwrap_or_else(|| {
            self.classes.push(Members { root, model: instruction, is_written });
            self.classes.len() - 1
        });
        self.classes[class].is_written |= is_written;
        // What LLVM knows of any other pointer may hold only where the load stands.
        let is_ours = root.pointer.is_constant()
            || (frame.paths.top.is_some()
                && !root.pointer.has_opcode(Opcode::LLVMLoad)
                && frame.paths.home(root.pointer).is_none());
        let is_always_readable = is_ours
            && instruction.has_opcode(Opcode::LLVMLoad)
            && instruction.operand(0).underlying_object() == root.pointer
            && instruction.is_speculatable();
        let is_always_readable = is_always_readable || frame.readable.contains(&instruction);
        Access { address, class: class as u32, alignment: instruction.alignment(), is_always_readable }
    }

    /// `has_own_scopes` tells that a `noalias` scope begins in the loop, and so holds only within one iteration.
    pub(super) fn finish_classes(&self, has_own_scopes: bool) -> Vec<Class> {
        let caller = Some(self.function.as_value());
        let is_ours = |root: Root| root.pointer.function().is_none_or(|owner| Some(owner) == caller);
        let may_alias = |first: &Members, second: &Members, types: bool| {
            let places = [first, second].map(|it| (it.model, it.root.pointer));
            let scopes = !has_own_scopes && [first, second].iter().all(|it| it.model.function() == caller);
            match [first.root, second.root] {
                [a, b] if is_ours(a) && is_ours(b) => {
                    self.function.may_alias(places[0], places[1], Trust { scopes, types })
                }
                // A called function's variable is no other variable, and nothing that came from outside.
                [a, b] | [b, a] if a.is_temporary && !is_ours(a) && a != b => !(is_ours(b) || b.is_temporary),
                _ => true,
            }
        };
        let class = |own: &Members| {
            let others = |types: bool| {
                let is_apart = |other: &Members| (own.is_written || other.is_written) && !may_alias(own, other, types);
                (0..).zip(&self.classes).filter(|other| is_apart(other.1)).map(|other| other.0).collect()
            };
            let object =
                self.classes.iter().position(|other| other.root.identity() == own.root.identity()).unwrap_or(0) as u32;
            let (name, is_temporary) =
                (own.root.identity().0.name().trim_end_matches(" (.body)").to_owned(), own.root.is_temporary);
            Class {
                object,
                name,
                is_temporary,
                may_be_errno: self.may_be_errno(own),
                apart_from: others(false),
                of_other_type: others(true),
            }
        };
        self.classes.iter().map(class).collect()
    }

    fn may_be_errno(&self, Members { root, model, .. }: &Members) -> bool {
        let is_small =
            model.address().is_none() || self.function.bytes(model.moved_type()).is_some_and(|it| it <= ERRNO_BYTES);
        let may_touch =
            |&call: &Value| match [call, *model].iter().all(|it| it.function() == Some(self.function.as_value())) {
                true if model.address().is_some() => self.function.call_may_touch(call, *model),
                _ => !root.pointer.has_opcode(Opcode::LLVMAlloca),
            };
        is_small
            && self.errno_calls.iter().filter(|&&call| operation::errno(self.function, call).is_some()).any(may_touch)
    }
}
