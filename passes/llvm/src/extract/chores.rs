//! Finds the loops that do little but print, read or allocate, which nobody hopes to see optimised.

use super::flow::{Flow, LoopNo};
use super::ir::{Opcode, Value};

/// A loop may scale or add up what it prints.
const MOST_ARITHMETIC: usize = 2;

/// Functions of the C library, also with `f`, `s` or `sn` in front, or as their fortified and versioned forms.
const C_NAMES: [&str; 19] = [
    "printf",
    "puts",
    "putc",
    "putchar",
    "scanf",
    "gets",
    "getc",
    "getchar",
    "getline",
    "write",
    "read",
    "flush",
    "perror",
    "malloc",
    "calloc",
    "realloc",
    "aligned_alloc",
    "posix_memalign",
    "free",
];
/// Parts of the names of those of C++ and of flang's library.
const OTHER_NAMES: [&str; 9] = [
    "ostream",
    "istream",
    "operator<<",
    "operator>>",
    "operator new",
    "operator delete",
    "_FortranAio",
    "_FortranAAllocatable",
    "_FortranAPointer",
];

fn is_chore(callee: Value) -> bool {
    let name = callee.demangled_name();
    let plain = ["__isoc99_", "__isoc23_", "__"].iter().find_map(|it| name.strip_prefix(it)).unwrap_or(&name);
    let plain = plain.trim_end_matches("_chk").trim_end_matches("_unlocked");
    ["", "f", "s", "sn"].iter().filter_map(|start| plain.strip_prefix(start)).any(|rest| C_NAMES.contains(&rest))
        || OTHER_NAMES.iter().any(|part| name.contains(part))
}

/// Whether a loop calls such a function and no other, and computes next to nothing.
pub fn is_only_chores(flow: &Flow, number: LoopNo) -> bool {
    let instructions = || flow.loops[number].blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
    let is_call =
        |it: &Value| matches!(it.opcode(), Some(Opcode::LLVMCall | Opcode::LLVMInvoke)) && it.intrinsic().is_none();
    let computes = |it: &Value| {
        let is_plain =
            matches!(it.opcode(), Some(Opcode::LLVMFAdd | Opcode::LLVMFSub | Opcode::LLVMFMul | Opcode::LLVMFDiv));
        is_plain || (it.intrinsic().is_some() && it.ty().is_float())
    };
    let mut calls = instructions().filter(is_call).peekable();
    calls.peek().is_some()
        && calls.all(|call| call.callee().is_some_and(is_chore))
        && instructions().filter(computes).count() <= MOST_ARITHMETIC
}
