//! Asks the core what should become of a region, for the chosen back end.

use doall::region::LoopId;
use doall::tree::Program;
use doall::{Marked, Optimized, Options, Refusal, Remark, gpu, hls};
use melior::Context;

use crate::annotate;
use crate::emit::{self, Marks};
use crate::extract::Extracted;
use crate::settings::BackEnd;

pub enum Plan {
    Replace(Box<Optimized>, Marks),
    /// The loops are best as they are, and need only attributes.
    Annotate(Vec<(LoopId, hls::LoopTiming)>, Vec<Remark>),
    /// The loops are best in their order, but some are to become parallel operations.
    Mark(Box<Marked>),
}

impl Plan {
    /// The code that is to replace the region, if any is.
    pub fn program(&self) -> Option<&Program> {
        match self {
            Plan::Replace(optimized, _) => Some(&optimized.program),
            Plan::Mark(marked) => Some(&marked.program),
            Plan::Annotate(..) => None,
        }
    }

    pub fn new(
        context: &Context,
        extracted: &Extracted,
        back_end: BackEnd,
        options: &Options,
    ) -> Result<Plan, Refusal> {
        let region = &extracted.region;
        // Idle lanes repeat the data of the first but not its counter, so they could raise a flag that it does not.
        let mut options = options.clone();
        options.target.masked_access &= !(extracted.may_raise_flags() && extracted.computes_with_counters());
        let options = &options;
        Ok(match back_end {
            BackEnd::Cpu => match doall::optimize(region, options) {
                Ok(optimized) => Plan::Replace(Box::new(optimized), Marks::default()),
                Err(refusal) => {
                    let lacks_mark = |id: LoopId| extracted.loops[id.0 as usize].name().ends_with(".for");
                    let marked = doall::mark_parallel(region, options, &refusal, &lacks_mark);
                    Plan::Mark(Box::new(marked.filter(|it| emit::has_parallel_loop(&it.program.body)).ok_or(refusal)?))
                }
            },
            BackEnd::Gpu => {
                let gpu::Mapped { optimized, processors } = gpu::optimize(region, options)?;
                Plan::Replace(Box::new(optimized), Marks { processors, sequential: true, ..Marks::default() })
            }
            BackEnd::Hls(costs) => match hls::optimize(region, options, &costs)? {
                hls::Pipelined { optimized, as_written: Some(timings), .. } => {
                    Plan::Annotate(timings, optimized.remarks)
                }
                hls::Pipelined { optimized, loops, .. } => {
                    let attributes = loops.iter().map(|(&index, it)| (index, annotate::of_timing(context, it)));
                    let marks = Marks { attributes: attributes.collect(), sequential: true, ..Marks::default() };
                    Plan::Replace(Box::new(optimized), marks)
                }
            },
        })
    }
}
