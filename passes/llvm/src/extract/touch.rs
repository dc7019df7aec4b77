//! The ways in which an instruction reads or writes memory.

use super::ir::{Opcode, Value};

/// A load, a store, one side of a `memcpy` or `memset`, or an `extractelement` that takes one lane of a loaded vector,
/// as clang does for a complex number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Touch {
    pub instruction: Value,
    pub writes: bool,
    /// Which of its addresses this is about, if it chooses among several.
    pub arm: usize,
}

/// Whether an instruction is a `memcpy`, a `memmove`, or a `memset` to zero, that is not volatile.
pub fn is_block(instruction: Value) -> bool {
    let is_zero = |position| instruction.operand(position).as_integer() == Some(0);
    match instruction.intrinsic().as_deref() {
        Some("memcpy" | "memmove") => is_zero(3),
        Some("memset") => is_zero(1) && is_zero(3),
        _ => false,
    }
}

/// The lane that an `extractelement` takes from a load, if it could as well load that lane itself.
pub fn loaded_lane(extract: Value) -> Option<u32> {
    let load = extract.has_opcode(Opcode::LLVMExtractElement).then(|| extract.operand(0))?;
    let packed = extract.ty().is_machine_float() && load.has_opcode(Opcode::LLVMLoad) && load.is_plain_access();
    let lane = u32::try_from(extract.operand(1).as_integer()?).ok().filter(|&lane| lane < load.ty().lanes())?;
    let mut since = load.following().take_while(|&instruction| instruction != extract);
    let undisturbed = since.all(|it| !it.has_opcode(Opcode::LLVMStore) && !it.has_opcode(Opcode::LLVMCall));
    (packed && load.block() == extract.block() && undisturbed).then_some(lane)
}

/// Whether an instruction loads a vector only to take it apart.
pub fn is_split_load(load: Value) -> bool {
    load.has_opcode(Opcode::LLVMLoad) && load.ty().lanes() > 0 && load.users().all(|user| loaded_lane(user).is_some())
}

impl Touch {
    pub fn read(instruction: Value) -> Touch {
        Touch { instruction, writes: false, arm: 0 }
    }

    pub fn write(instruction: Value) -> Touch {
        Touch { instruction, writes: true, arm: 0 }
    }

    /// Those of one instruction.
    pub fn all(instruction: Value) -> impl Iterator<Item = Touch> {
        let (reads, writes) = match instruction.opcode() {
            Some(Opcode::LLVMLoad) => (!is_split_load(instruction), false),
            Some(Opcode::LLVMStore) => (false, true),
            _ if is_block(instruction) => (instruction.operand(1).ty().is_pointer(), true),
            _ => (loaded_lane(instruction).is_some(), false),
        };
        reads.then_some(Touch::read(instruction)).into_iter().chain(writes.then_some(Touch::write(instruction)))
    }

    /// The instruction that really touches memory.
    pub fn origin(self) -> Value {
        if self.instruction.has_opcode(Opcode::LLVMExtractElement) {
            self.instruction.operand(0)
        } else {
            self.instruction
        }
    }

    /// The first byte that the origin touches.
    pub fn pointer(self) -> Value {
        self.origin().address().unwrap_or_else(|| self.instruction.operand(u32::from(!self.writes)))
    }
}
