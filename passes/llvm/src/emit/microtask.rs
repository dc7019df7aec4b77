//! The function that does a region's work. It is what OpenMP calls a microtask, whether a team runs it or one thread.
//!
//! ```text
//! void f.doall(int *global_thread_number, int *number_in_team, struct frame *frame) {
//!   values = frame->values;
//!   the program's steps;
//! }
//! ```

use inkwell::values::FunctionValue;

use super::body::Body;
use super::code::{Built, Code};
use super::frame::{errno_field, frame_type};
use super::job::Job;
use super::scratch::{ALIGNMENT, Home};
use super::team::Team;
use super::values::Values;
use super::{metadata, spread};

/// Writes `body(&global_thread_number, &number_in_team, frame)`. The first two are null if there is no team.
pub fn write<'ctx>(job: &Job<'_, 'ctx>, function: FunctionValue<'ctx>, outside: &Values<'ctx>) -> Built<()> {
    let code = Code::start(function);
    let builder = &code.builder;
    let on_stack = |home: &Home| match *home {
        Home::BodyStack(bytes) => code.stack_bytes(bytes, ALIGNMENT, "scratch").map(Some),
        _ => Ok(None),
    };
    let stack_arrays = job.homes.iter().map(on_stack).collect::<Built<Vec<_>>>()?;

    let mask = job.spreads_threads().then(|| code.stack_bytes(spread::MASK_BYTES, 8, "affinity")).transpose()?;

    let frame = function.get_last_param().expect("the frame comes last").into_pointer_value();
    let frame_type = frame_type(job, outside);
    let mut types = frame_type.get_field_types();
    // Other threads may be writing the last field, errno.
    types.pop();
    let read = |(position, ty)| builder.build_load(ty, builder.build_struct_gep(frame_type, frame, position, "")?, "");
    let mut fields = (0..).zip(types).map(read).collect::<Built<Vec<_>>>()?.into_iter();
    let values = outside.received(&mut fields);

    let shared_errno = job.keeps_errno() && job.extracted.sets_errno;
    let shared_errno = shared_errno.then(|| errno_field(&code, frame_type, frame)).transpose()?;
    let spread = mask.map(|mask| (fields.next_back().expect("the frame names a processor").into_int_value(), mask));
    let team = Team::join(&code, job.program.threaded.is_some(), shared_errno, spread)?;

    let mut next = || fields.next().expect("the frame has a field for each array");
    let address = |(home, on_stack): (&Home, Option<_>)| match (home, on_stack) {
        (_, Some(address)) => Ok(address),
        (Home::HeapPerThread, None) => {
            let (first, bytes) = (next().into_pointer_value(), next().into_int_value());
            code.offset(first, builder.build_int_nsw_mul(team.member, bytes, "")?)
        }
        (_, None) => Ok(next().into_pointer_value()),
    };
    let scratch = job.homes.iter().zip(stack_arrays).map(address).collect::<Built<_>>()?;

    let mut body = Body::new(job, code, values, scratch);
    if job.program.threaded.is_some() {
        body.run_on_team(&team, &job.program.body)?;
    } else {
        body.steps(&job.program.body)?;
    }
    team.publish_errno(&body.code)?;
    body.code.builder.build_return(None)?;
    metadata::separate_buffers(body.code.context, &body.touches);
    Ok(())
}
