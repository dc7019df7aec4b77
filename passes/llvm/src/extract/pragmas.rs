//! Finds the loops that a pragma keeps from doall. A wish to vectorise or unroll does not, as it only asks for speed.

use super::flow::{Flow, LoopNo};
use super::ir::{Opcode, Value};

/// The loop properties that pragmas set.
const HINTS: [&str; 6] = ["vectorize.", "interleave.", "unroll.", "unroll_and_jam.", "distribute.", "pipeline."];
/// How many operations may lie between a counter and an address that it moves.
const MAX_STEPS: usize = 8;

/// For each loop, whether a pragma forbids a change to it, or lets LLVM's vectoriser regroup one of its sums.
pub fn reserved_by_pragma(flow: &Flow) -> Vec<bool> {
    let hints = |latches: &[usize]| {
        let properties = latches.iter().flat_map(|&latch| flow.blocks[latch].terminator().loop_settings());
        let own = properties.filter_map(|(name, value)| Some((name.strip_prefix("llvm.loop.")?.to_owned(), value)));
        Vec::from_iter(own.filter(|(name, _)| HINTS.iter().any(|hint| name.starts_with(hint))))
    };
    let hints: Vec<_> = flow.loops.iter().map(|natural| hints(&natural.latches)).collect();
    let is_reserved = |number: LoopNo| {
        hints[number].iter().any(|hint| match (hint.0.as_str(), hint.1) {
            // -O1 and -fno-unroll-loops put this on every loop.
            ("unroll.disable", _) => !hints.iter().all(|own| own.contains(hint)),
            (name, _) if name.ends_with(".disable") || name.starts_with("pipeline.") => true,
            ("vectorize.enable" | "distribute.enable", Some(0)) | ("vectorize.width" | "unroll.count", Some(1)) => true,
            // Once it is gone, the nest of a caller may be taken whole.
            ("unroll.full", _) => flow.loops[number].outer.is_none(),
            ("vectorize.enable" | "vectorize.width", _) => may_sum_reals(flow, number),
            _ => false,
        })
    };
    (0..flow.loops.len()).map(is_reserved).collect()
}

/// Whether a loop carries a floating-point value, or stores one where LLVM may yet make it do so.
fn may_sum_reals(flow: &Flow, number: LoopNo) -> bool {
    let natural = &flow.loops[number];
    let is_data = |value: Value| value.ty().bits().is_none() && !value.ty().is_pointer();
    let mut stores = natural.blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
    flow.blocks[natural.header].phis().any(is_data)
        || stores.any(|it| {
            it.has_opcode(Opcode::LLVMStore) && is_data(it.operand(0)) && !moves(flow, number, it.operand(1), MAX_STEPS)
        })
}

/// Whether a value is a counter of a loop, plus or times other values.
fn moves(flow: &Flow, number: LoopNo, value: Value, steps: usize) -> bool {
    use Opcode::*;
    match (value.opcode(), flow.home(value).filter(|&home| steps > 0 && flow.holds(number, home))) {
        (Some(LLVMPHI), Some(home)) => home == flow.loops[number].header,
        (Some(LLVMGetElementPtr | LLVMAdd | LLVMSub | LLVMMul | LLVMShl | LLVMOr | LLVMSExt | LLVMZExt), Some(_)) => {
            value.operands().any(|operand| moves(flow, number, operand, steps - 1))
        }
        _ => false,
    }
}
