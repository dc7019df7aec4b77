//! The record in which the launcher hands everything to the body, since OpenMP passes on a pointer.

use inkwell::types::{BasicTypeEnum, StructType};
use inkwell::values::{BasicValueEnum, PointerValue};

use super::code::{Built, Code};
use super::job::Job;
use super::scratch::Home;
use super::values::Values;

/// The type of the record that the launcher hands to the body. It holds, in order: the host's values; for each
/// temporary array outside the body's own frame its address and, if each thread has one, its size; the
/// processor that starts the team, if threads are spread; and `errno`.
pub fn frame_type<'ctx>(job: &Job<'_, 'ctx>, values: &Values<'ctx>) -> StructType<'ctx> {
    let context = job.original.get_type().get_context();
    let mut fields: Vec<_> = values.to_pass().iter().map(BasicValueEnum::get_type).collect();
    for home in &job.homes {
        if !matches!(home, Home::BodyStack(_)) {
            fields.push(context.ptr_type(Default::default()).into());
        }
        if *home == Home::HeapPerThread {
            fields.push(context.i64_type().into());
        }
    }
    fields.extend(vec![BasicTypeEnum::from(context.i32_type()); 1 + usize::from(job.spreads_threads())]);
    context.struct_type(&fields, false)
}

/// The address of the frame's copy of `errno`.
pub fn errno_field<'ctx>(
    code: &Code<'ctx>,
    ty: StructType<'ctx>,
    frame: PointerValue<'ctx>,
) -> Built<PointerValue<'ctx>> {
    code.builder.build_struct_gep(ty, frame, ty.count_fields() - 1, "errno")
}
