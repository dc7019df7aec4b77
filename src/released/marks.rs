//! The marking of parallel loops, for a caller that has its reasons as sentences.

use super::optimize::{Refusal, Remark};
use super::options::Options;
use crate::marks::marked_program;
use crate::model::region::{LoopId, Region};
use crate::model::tree::Program;

/// A region's loops as they were written, with no vectors or threads.
#[derive(Clone, Debug)]
pub struct Marked {
    /// The code.
    pub program: Program,
    /// For each nest, why it keeps its order.
    pub remarks: Vec<Remark>,
}

/// The marked code of a region for which [`crate::optimize`] found no better order.
///
/// There is none unless a loop that `lacks_mark` is parallel, and the marks cost no more than a run-time test that the
/// work repays.
pub fn mark_parallel(
    region: &Region,
    options: &Options,
    refusal: &Refusal,
    lacks_mark: &dyn Fn(LoopId) -> bool,
) -> Option<Marked> {
    let is_kept = |remark: &Remark| matches!(remark.name, "NoGain" | "Recurrence" | "TooSmall" | "NoWork");
    if !refusal.remarks.iter().all(is_kept) {
        return None;
    }
    let (program, nests) = marked_program(region, &options.settings(), lacks_mark)?;
    let reword = |remark: &Remark| match remark.message.split_once(": ") {
        Some((_, reason)) if nests.contains(&remark.about) => {
            let message = format!("loop nest kept in its order, with its parallel loops marked: {reason}");
            Remark { message, ..remark.clone() }
        }
        _ => remark.clone(),
    };
    Some(Marked { program, remarks: refusal.remarks.iter().map(reword).collect() })
}
