//! Finds the loops whose rounding depends on what LLVM has yet to do to them.
//!
//! ```text
//! for (i = 0; i < n; i++) v[i] += g * dt;      // llvm.fmuladd(g, dt, v[i])
//! ```
//!
//! This rounds once on a processor that fuses. But if inlining makes `g` and `dt` constants, LLVM rounds their product
//! first. Likewise `pow(x, e)` becomes `1 / x` once `e` is -1, and a call on constants is made by the compiler. New
//! code is neither inlined nor unrolled as the original is, and its presence changes what else is. So such a loop is
//! *held*: doall waits until LLVM has settled the matter, and leaves the loop alone if that is not known even then.

mod constants;
mod outlook;

pub use outlook::Outlook;

use self::constants::{Constants, Prerequisites};
use super::flow::Flow;
use super::ir::Value;
use super::operation;

/// For each loop, the operation that holds it, if there is one.
pub fn held_loops(flow: &Flow, outlook: Outlook) -> Vec<Option<Value>> {
    let mut held = vec![None; flow.loops.len()];
    let mut constants = Constants::new(flow, outlook);
    let changes_target = outlook.may_change_target();
    for (number, block) in flow.blocks.iter().enumerate() {
        for instruction in block.instructions() {
            let moves = changes_target && operation::is_multiply_add(instruction);
            let needs = rounds_otherwise(instruction, flow, outlook, &mut constants);
            // New code anywhere in the function may keep it from being inlined.
            if moves || needs.is_some_and(|needs| needs.inlining && !outlook.is_surely_inlined()) {
                return vec![Some(instruction); flow.loops.len()];
            }
            if let Some(home) = needs.and_then(|needs| flow.parents[number].into_iter().chain(needs.unrolling).min()) {
                held[home].get_or_insert(instruction);
            }
        }
    }
    // New code in a loop may keep it from being unrolled.
    for (number, natural) in flow.loops.iter().enumerate() {
        held[number] = held[number].or(natural.outer.and_then(|outer| held[outer]));
    }
    held
}

/// What it would take for LLVM to fold an instruction into one with another result.
fn rounds_otherwise(
    instruction: Value,
    flow: &Flow,
    outlook: Outlook,
    constants: &mut Constants,
) -> Option<Prerequisites> {
    if operation::is_multiply_add(instruction) {
        let [left, right, addend] = [0, 1, 2].map(|position| instruction.operand(position));
        // Where the processor rounds twice, only the compiler's own evaluation of the whole rounds once.
        let needs = constants.all([left, right].into_iter().chain((!outlook.may_fuse).then_some(addend)))?;
        let [left, right] = [left, right].map(|factor| constants.significant_bits(factor));
        let is_exact = left.min(right) <= 1 || left + right <= instruction.ty().precision();
        return (!is_exact).then_some(needs);
    }
    let name = operation::inexact_function(flow.function, instruction)?;
    let unknown: Vec<_> = instruction.operands().filter(|operand| !operand.is_constant()).collect();
    match name.starts_with("pow") {
        true => constants.any(unknown),
        false if unknown.is_empty() => None,
        false => constants.all(unknown),
    }
}
