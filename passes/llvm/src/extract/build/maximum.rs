//! Recovers a running maximum that LLVM has disguised, as in the Smith-Waterman alignment:
//!
//! ```text
//! best = 0;
//! for (...) {
//!   score = x < 0 ? 0 : x;
//!   if (score > best) best = score;
//! }
//!
//! best = x > best ? smax(x, 0) : best      becomes      best = smax(smax(x, 0), best)
//! ```
//!
//! As `best` is never negative, LLVM compares it with `x` rather than with `score`. A `select` may not be regrouped and
//! `smax` may, so only the second spelling is a reduction.
//!
//! No wider rule is needed: LLVM itself makes `smax` of a choice between the two values that it compares. Nor is one
//! possible here, since the new operation is a copy of the `smax` that the clamp has left in the IR.

use crate::extract::ir::{Opcode, Predicate, Value};

/// The call `smax(x, floor)` and `best`, if an instruction is `x > best ? smax(x, floor) : best` and `best` is never
/// below the floor. The instruction then gives the greater of the two.
pub fn running_maximum(choice: Value) -> Option<(Value, Value)> {
    let [test, floored, best] =
        choice.has_opcode(Opcode::LLVMSelect).then(|| [0, 1, 2].map(|at| choice.operand(at)))?;
    let floor = floored.intrinsic().filter(|name| name == "smax").and_then(|_| floored.operand(1).as_integer())?;
    let (greater, lesser) = match test.comparison()?.0 {
        Predicate::LLVMIntSGT => (test.operand(0), test.operand(1)),
        Predicate::LLVMIntSLT => (test.operand(1), test.operand(0)),
        _ => return None,
    };
    (greater == floored.operand(0) && lesser == best && is_at_least(best, floor, choice)).then_some((floored, best))
}

/// Whether `best` is never below a floor, by induction: phis lead to it from nothing but constants that are not, and
/// from its own `update`, which keeps it so.
fn is_at_least(best: Value, floor: i128, update: Value) -> bool {
    let (mut seen, mut pending) = (vec![update], vec![best]);
    while let Some(value) = pending.pop() {
        if seen.contains(&value) {
            continue;
        }
        if value.has_opcode(Opcode::LLVMPHI) {
            seen.push(value);
            pending.extend(value.operands());
        } else if value.as_integer().is_none_or(|start| start < floor) {
            return false;
        }
    }
    true
}
