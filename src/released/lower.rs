//! Lowering for a caller that has checked its own schedule.

use crate::check::Proved;
use crate::cost::guards::{Contest, repays_launch};
use crate::lower::{LowerError, Lowered, generate};
use crate::math::budget::Budget;
use crate::model::kernel::Kernel;
use crate::model::schedule::Schedule;
use crate::model::target::Target;
use crate::model::tree::Program;
use crate::moves::state::Code;
use crate::search::{Source, loses_its_lanes};
use crate::settings::Settings;

/// The code for a schedule. With `any_size` it runs, and starts threads, however little work there is.
///
/// The program's `valid` tests what the kernel assumes and limits its scratch arrays: the caller adds the test of the
/// region's own assumptions.
pub fn lower(
    kernel: &Kernel,
    schedule: &Schedule,
    target: &Target,
    any_size: bool,
    budget: &Budget,
) -> Result<Program, LowerError> {
    let code = Code::of_kernel(kernel, None);
    let mut program =
        match generate(&Proved::on_trust(kernel, schedule.clone()), &code.survey(budget)?.borders, target, budget)? {
            Lowered::Program(program) => *program,
            Lowered::Unmet(possible, _) if !any_size && loses_its_lanes(schedule, &possible) => {
                return Err(LowerError::Ragged);
            }
            Lowered::Unmet(possible, _) => return lower(kernel, &possible, target, any_size, budget),
        };
    if !any_size {
        // The caller has chosen the schedule, so it runs wherever there is enough work, whether it gains or not.
        let (source, settings) =
            (Source::new(code, budget)?, Settings { target: target.clone(), ..Settings::default() });
        let (original, sizes, weights) = (&source.original(&settings, budget)?, &source.sizes, settings.weights);
        program.worthwhile = repays_launch(original, sizes, weights);
        Contest { original, survey: original.survey, schedule, sizes, weights, budget }.guard_threads(&mut program)?;
    }
    Ok(program)
}
