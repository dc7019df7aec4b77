//! Asks the core what should become of a region, and says what that means in MLIR.

use std::ops::Range;

use doall::hls::{self, LoopTiming};
use doall::host::{BackEnd, Finding, Outcome, Settings, Version, mark_parallel, plan};
use doall::region::LoopId;
use doall::tree::Program;
use melior::Context;

use crate::annotate;
use crate::emit::{self, Marks};
use crate::extract::Extracted;

pub enum Action {
    Replace(Box<Version>, Marks),
    /// The loops are best as they are, and need only attributes.
    Annotate(Box<Version>, Vec<(LoopId, LoopTiming)>),
    /// The loops are best in their order, but some are to become parallel operations.
    Mark(Box<Program>, Vec<Finding>),
    Keep(Vec<Finding>),
    /// Each of these runs of nests is to be a region.
    Split(Vec<Range<usize>>),
}

impl Action {
    /// With `only_marks`, there is no search for a new order.
    pub fn new(context: &Context, extracted: &Extracted, mut settings: Settings, only_marks: bool) -> Action {
        let region = &extracted.region;
        // Idle lanes repeat the data of the first but not its counter, so they could raise a flag that it does not.
        settings.target.masked_access &= !(extracted.may_raise_flags() && extracted.computes_with_counters());
        let mut outcome = if only_marks { Outcome::Keep(Vec::new()) } else { plan(region, &settings) };
        if matches!(outcome, Outcome::Descend) {
            outcome = plan(region, &Settings { may_split: false, ..settings.clone() });
        }
        match (outcome, settings.back_end) {
            (Outcome::Replace(version), BackEnd::Cpu) => Action::Replace(version, Marks::default()),
            (Outcome::Replace(version), BackEnd::Gpu) => {
                let processors = version.processors.clone();
                Action::Replace(version, Marks { processors, sequential: true, ..Marks::default() })
            }
            (Outcome::Replace(version), BackEnd::Hls(costs)) if version.is_as_written => {
                Action::Annotate(version, hls::analyze(region, region, &costs, settings.budget))
            }
            (Outcome::Replace(version), BackEnd::Hls(_)) => {
                let attributes = version.timings.iter().map(|(&index, it)| (index, annotate::of_timing(context, it)));
                let marks = Marks { attributes: attributes.collect(), sequential: true, ..Marks::default() };
                Action::Replace(version, marks)
            }
            (Outcome::Keep(findings), BackEnd::Cpu) if settings.requests.is_empty() => {
                let lacks_mark = |id: LoopId| extracted.loops[id.0 as usize].name().ends_with(".for");
                match mark_parallel(region, &settings, &findings, &lacks_mark) {
                    Some((program, said)) if emit::has_parallel_loop(&program.body) => {
                        Action::Mark(Box::new(program), said)
                    }
                    _ => Action::Keep(findings),
                }
            }
            (Outcome::Keep(findings), _) => Action::Keep(findings),
            (Outcome::Split(groups), _) => Action::Split(groups),
            (Outcome::Descend, _) => unreachable!("the region may not be split"),
        }
    }
}
