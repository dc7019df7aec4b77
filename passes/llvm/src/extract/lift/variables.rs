//! The variables on the stack of a loop and of the functions that it calls. Each gets one home for all iterations.

use std::collections::HashSet;

use super::paths::{Level, Paths};
use crate::extract::flow::{Flow, LoopNo, Parent};
use crate::extract::ir::{Opcode, Value};

fn is_call_to(instruction: Value, intrinsic: &str) -> bool {
    instruction.intrinsic().is_some_and(|name| name == intrinsic)
}

/// Whether each loop in `top`, and that itself, gives back in every iteration all the stack that it takes, and no more.
pub fn are_scoped(flow: &Flow, top: Parent) -> bool {
    let is_within = |number: &LoopNo| top.is_none_or(|top| flow.holds(top, flow.loops[*number].header));
    (0..flow.loops.len()).filter(is_within).all(|number| {
        let mut blocks = flow.loops[number].blocks.clone();
        blocks.sort_unstable();
        let code = Vec::from_iter(blocks.into_iter().flat_map(|block| flow.blocks[block].instructions()));
        let is_inside = |it: Value| flow.home(it).is_some_and(|home| flow.holds(number, home));
        let restored = |it: &Value| is_call_to(*it, "stackrestore").then(|| it.operand(0));
        let is_freed = |at: usize| code[at..].iter().filter_map(restored).any(|saved| code[..at].contains(&saved));
        let is_right = |(at, &it): (usize, &Value)| match it.has_opcode(Opcode::LLVMAlloca) {
            true => it.users().all(is_inside) && is_freed(at),
            false if is_call_to(it, "stacksave") => it.users().all(is_inside),
            false => restored(&it).is_none_or(is_inside),
        };
        code.iter().enumerate().all(is_right)
    })
}

/// The variables whose life ends in every iteration. A loop that LLVM has rotated may begin it again before its end.
pub fn temporaries(paths: &Paths, level: &Level, number: LoopNo) -> HashSet<Value> {
    let (flow, mut found) = (paths.flow, HashSet::new());
    for &block in &paths.blocks {
        let is_sure = || flow.parents[block] == Some(number) && level.always_follows(flow.loops[number].header, block);
        for marker in flow.blocks[block].instructions() {
            if is_call_to(marker, "lifetime.start") {
                found.remove(&marker.operand(0));
            } else if is_call_to(marker, "lifetime.end") && is_sure() {
                found.insert(marker.operand(0));
            }
        }
    }
    found
}

/// All the markers of the variables whose life begins or ends on some paths. The lanes use these outside that life.
pub fn markers(paths: &Paths) -> Vec<Value> {
    let is_marker = |it: &Value| is_call_to(*it, "lifetime.start") || is_call_to(*it, "lifetime.end");
    let own = paths.blocks.iter().flat_map(|&block| paths.flow.blocks[block].instructions()).filter(is_marker);
    let variables: HashSet<Value> =
        own.map(|it| it.operand(0)).filter(|it| it.has_opcode(Opcode::LLVMAlloca)).collect();
    variables.into_iter().flat_map(Value::users).filter(is_marker).collect()
}
