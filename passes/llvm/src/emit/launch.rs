//! The launcher: it tests that the new code is valid, finds memory and threads for it, and runs it.
//!
//! ```text
//! bool f.doall.launch(body, values...) {
//!   if (!valid) return false;
//!   frame = { values..., malloc(scratch) };
//!   if (enough work) __kmpc_fork_call(body, &frame); else body(NULL, NULL, &frame);
//!   free(scratch);
//!   return true;
//! }
//! ```

use doall::host::profile::{Outcome, Ran, Why};
use doall::region::Storage;
use doall::tree::{Expr, Test};
use inkwell::IntPredicate;
use inkwell::values::{BasicValueEnum, FunctionValue, IntValue, PointerValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant, module_of};
use super::frame::{errno_field, frame_type};
use super::job::Job;
use super::scratch::{self, ALIGNMENT, Home, TOO_LARGE};
use super::values::Values;
use super::{premises, probe, rows};
use crate::extract::ERRNO_BYTES;

/// Writes `launcher(body, values...)`, which returns whether it ran the body. Further arguments say whether the race
/// wants threads, if it decides that, and where the profile's outcome lies, if there is one.
pub fn write<'ctx>(job: &Job<'_, 'ctx>, launcher: FunctionValue<'ctx>, outside: &Values<'ctx>) -> Built<()> {
    let code = Code::start(launcher);
    let builder = &code.builder;
    let mut arguments = launcher.get_param_iter();
    let body = arguments.next().expect("the body comes first").into_pointer_value();
    let values = outside.received(&mut arguments);
    let may_share = job.races_threads().then(|| arguments.next()).flatten().map(BasicValueEnum::into_int_value);
    let outcome = arguments.next().map(BasicValueEnum::into_pointer_value);
    let note_unless = |holds: IntValue<'ctx>, failure: &Outcome| {
        let Some(cell) = outcome else { return Ok(()) };
        let known = builder.build_load(code.i64(), cell, "")?.into_int_value();
        builder
            .build_store(cell, builder.build_select(holds, known, job.outcomes.number(&code, failure), "")?)
            .map(drop)
    };
    let note = |ran, why| note_unless(code.context.bool_type().const_zero(), &Outcome::new(ran, why));
    let ty = code.context.i128_type();
    let wide = Arithmetic { code: &code, ty, fits: false, leaf: &|leaf| values.leaf(&code, ty, leaf) };

    let frame_type = frame_type(job, &values);
    let frame = builder.build_alloca(frame_type, "frame")?;
    let on_stack = |home: &Home| match *home {
        Home::LauncherStack(bytes) => code.stack_bytes(bytes, ALIGNMENT, "scratch").map(Some),
        _ => Ok(None),
    };
    let stack_arrays = job.homes.iter().map(on_stack).collect::<Built<Vec<_>>>()?;

    let apart = lie_apart(job, &wide)?;
    let valid = builder.build_and(wide.test(&job.program.valid)?, apart, "")?;
    note_unless(apart, &Outcome::new(Ran::Original, Some(Why::Overlap)))?;
    // The first test that fails counts, as later ones may rest on it.
    for test in probe::conjuncts(&job.program.valid).into_iter().rev().filter(|_| outcome.is_some()) {
        note_unless(wide.test(test)?, &probe::failure_of(&job.extracted.region, job.program, test))?;
    }
    let invalid = code.enter_if(valid, "valid")?;
    // The allocator and the OpenMP library may change errno where the original loops would not.
    let errno = job.keeps_errno().then(|| code.errno_location()).transpose()?;
    let saved_errno = errno_field(&code, frame_type, frame)?;
    let copy_int = |from, to| builder.build_store(to, builder.build_load(code.context.i32_type(), from, "")?).map(drop);
    let leave = |ran: bool| {
        errno.map(|errno| copy_int(saved_errno, errno)).transpose()?;
        builder.build_return(Some(&constant(code.context.bool_type(), ran))).map(drop)
    };
    let decline = |why: Why| note(Ran::Original, Some(why)).and_then(|()| leave(false));
    errno.map(|errno| copy_int(errno, saved_errno)).transpose()?;

    if !job.extracted.rows.reaches.is_empty() {
        let apart = code.enter_if(builder.build_not(rows::lie_apart(job, &code, &values)?, "")?, "rows.overlap")?;
        decline(Why::Overlap)?;
        builder.position_at_end(apart);
    }

    if !job.extracted.premises.is_empty() {
        let (here, sparse) = (code.current(), code.block("sparse"));
        builder.position_at_end(sparse);
        decline(Why::Data)?;
        builder.position_at_end(here);
        premises::test(job, &code, &values, sparse)?;
    }

    let mut wants_team = wide.test(job.program.threaded.as_ref().unwrap_or(&Test::FALSE))?;
    if let Some(may_share) = may_share {
        wants_team = builder.build_and(wants_team, may_share, "")?;
    }
    let threads = count_threads(job, &wide, wants_team, errno)?;
    let mut heap = job
        .has_scratch_on_heap()
        .then(|| Heap::allocate(job, &wide, threads, || decline(Why::NoMemory)))
        .transpose()?;

    let mut fields = values.to_pass();
    for (home, on_stack) in job.homes.iter().zip(stack_arrays) {
        fields.extend(on_stack.map(BasicValueEnum::from));
        if let (Home::Heap | Home::HeapPerThread, Some(heap)) = (home, &mut heap) {
            let (address, bytes) = heap.arrays.next().expect("each array on the heap was placed");
            fields.push(address.into());
            fields.extend((*home == Home::HeapPerThread).then_some(BasicValueEnum::from(bytes)));
        }
    }
    for (position, field) in (0..).zip(fields) {
        builder.build_store(builder.build_struct_gep(frame_type, frame, position, "")?, field)?;
    }

    let run_alone = || {
        let null = code.pointer().const_null().into();
        // The program's own loads and stores may reach errno. If its calls set it instead, the body updates the frame.
        let shared = errno.filter(|_| !job.extracted.sets_errno);
        shared.map(|errno| copy_int(saved_errno, errno)).transpose()?;
        builder.build_indirect_call(job.body_type(), body, &[null, null, frame.into()], "")?;
        shared.map_or(Ok(()), |errno| copy_int(errno, saved_errno))
    };
    if job.program.threaded.is_some() {
        let done = code.block("done");
        let several = builder.build_int_compare(IntPredicate::SGT, threads, constant(code.i64(), 1), "")?;
        let alone = code.enter_if(several, "team")?;
        if job.spreads_threads() {
            let home = builder.build_struct_gep(frame_type, frame, frame_type.count_fields() - 2, "home")?;
            builder.build_store(home, code.current_processor()?)?;
        }
        note(Ran::Threads, None)?;
        code.fork(threads, body, frame)?;
        code.go_to(done)?;
        builder.position_at_end(alone);
        let is_by_choice = builder.build_not(may_share.unwrap_or(wants_team), "")?;
        note_unless(is_by_choice, &Outcome::new(Ran::New, Some(Why::OneThread)))?;
        run_alone()?;
        code.go_to(done)?;
    } else {
        run_alone()?;
    }
    heap.map(|heap| code.free(heap.block)).transpose()?;
    leave(true)?;

    builder.position_at_end(invalid);
    builder.build_return(Some(&code.context.bool_type().const_zero())).map(drop)
}

/// Whether the arrays that the core's test leaves to the host lie apart.
fn lie_apart<'ctx>(job: &Job<'_, 'ctx>, wide: &Arithmetic<'_, 'ctx>) -> Built<IntValue<'ctx>> {
    match job.extracted.tests_errno {
        true => with_errno(wide, wide.code.errno_location()?, &job.extracted.apart),
        false => wide.test(&job.extracted.apart),
    }
}

/// The most threads that will run the body.
fn count_threads<'ctx>(
    job: &Job<'_, 'ctx>,
    wide: &Arithmetic<'_, 'ctx>,
    mut wanted: IntValue<'ctx>,
    errno: Option<PointerValue<'ctx>>,
) -> Built<IntValue<'ctx>> {
    let (code, builder) = (wide.code, &wide.code.builder);
    let one = constant(code.i64(), 1);
    if job.program.threaded.is_none() {
        return Ok(one);
    }
    if let Some(errno) = errno {
        wanted = builder.build_and(wanted, with_errno(wide, errno, &is_no_array_errno(job))?, "")?;
    }
    let threads = code.value_if(wanted, "threads", one.into(), || {
        let asked = code.available_threads()?;
        // Threads that take turns on a processor make each barrier wait for the kernel's scheduler.
        let most = if job.oversubscribes { asked } else { code.pick(IntPredicate::SLT, asked, code.processors()?)? };
        Ok(most.into())
    });
    Ok(threads?.into_int_value())
}

/// Tests that no array is `errno` itself, which the OpenMP library changes while other threads work.
fn is_no_array_errno(job: &Job<'_, '_>) -> Test {
    let (region, errno) = (&job.extracted.region, Expr::Index(0));
    let small = region.accesses.iter().filter(|access| access.ty.bytes <= ERRNO_BYTES);
    let arrays = small.map(|access| access.array).filter(|&array| region[array].storage == Storage::Memory);
    // A pointer into `errno` lies in it or just past it.
    let end = errno.clone() + Expr::Constant(ERRNO_BYTES.into());
    let less = |a: Expr, b: Expr| Test::at_most(a + Expr::Constant(1), b);
    Test::all(
        arrays.map(Expr::Address).map(|base| Test::any([less(base.clone(), errno.clone()), less(end.clone(), base)])),
    )
}

/// A test in which `Expr::Index(0)` stands for the address of `errno`.
fn with_errno<'ctx>(wide: &Arithmetic<'_, 'ctx>, errno: PointerValue<'ctx>, test: &Test) -> Built<IntValue<'ctx>> {
    let leaf = |leaf: &Expr| match leaf {
        Expr::Index(0) => wide.code.builder.build_ptr_to_int(errno, wide.ty, ""),
        _ => (wide.leaf)(leaf),
    };
    Arithmetic { leaf: &leaf, ..*wide }.test(test)
}

/// One allocation that holds all the large temporary arrays.
struct Heap<'ctx> {
    block: PointerValue<'ctx>,
    /// The address of each array, and the size of one copy of it.
    arrays: std::vec::IntoIter<(PointerValue<'ctx>, IntValue<'ctx>)>,
}

impl<'ctx> Heap<'ctx> {
    /// Allocates the block. `give_up` ends the path on which there is no memory.
    fn allocate(
        job: &Job<'_, 'ctx>,
        wide: &Arithmetic<'_, 'ctx>,
        threads: IntValue<'ctx>,
        give_up: impl FnOnce() -> Built<()>,
    ) -> Built<Self> {
        let (code, builder) = (wide.code, &wide.code.builder);
        let narrow = |value| builder.build_int_truncate(value, code.i64(), "");
        let mut end = wide.ty.const_zero();
        let mut parts = Vec::new();
        for (array, home) in job.program.scratch.iter().zip(&job.homes) {
            let copies = match home {
                Home::Heap => constant(wide.ty, 1),
                Home::HeapPerThread => builder.build_int_s_extend(threads, wide.ty, "")?,
                Home::BodyStack(_) | Home::LauncherStack(_) => continue,
            };
            let bytes = wide.value(&scratch::bytes(array))?;
            parts.push((narrow(end)?, narrow(bytes)?));
            end = builder.build_int_add(end, builder.build_int_mul(bytes, copies, "")?, "")?;
        }

        let description = module_of(code.function).get_data_layout().as_str().to_string_lossy().into_owned();
        let size_type = code.context.ptr_sized_int_type(&inkwell::targets::TargetData::create(&description), None);
        let limit = TOO_LARGE.min(1 << (size_type.get_bit_width() - 2));
        let fits = builder.build_int_compare(IntPredicate::ULT, end, wide.value(&Expr::Constant(limit))?, "")?;
        let block = code.value_if(fits, "block", code.pointer().const_null().into(), || {
            let bytes = builder.build_int_truncate(end, size_type, "")?;
            Ok(code.malloc(builder.build_int_add(bytes, constant(size_type, ALIGNMENT - 1), "")?)?.into())
        });
        let block = block?.into_pointer_value();
        let allocated = code.enter_if(builder.build_is_null(block, "")?, "out.of.memory")?;
        give_up()?;
        builder.position_at_end(allocated);

        let to_next_line = builder.build_int_neg(builder.build_ptr_to_int(block, code.i64(), "")?, "")?;
        let start = code.offset(block, builder.build_and(to_next_line, constant(code.i64(), ALIGNMENT - 1), "")?)?;
        let place = |(offset, bytes)| Ok((code.offset(start, offset)?, bytes));
        Ok(Heap { block, arrays: parts.into_iter().map(place).collect::<Built<Vec<_>>>()?.into_iter() })
    }
}
