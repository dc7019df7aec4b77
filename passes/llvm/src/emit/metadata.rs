//! What the new code tells LLVM about its loops and its memory.
//!
//! ```text
//! store ..., !llvm.access.group !0, !alias.scope !1, !noalias !2
//! br ..., !llvm.loop !{!"llvm.loop.parallel_accesses" !0, !"llvm.loop.isvectorized" 1}
//! ```

use std::collections::BTreeMap;

use doall::tree::Buffer;
use inkwell::context::{AsContextRef, ContextRef};
use inkwell::values::{AsValueRef, BasicMetadataValueEnum, InstructionValue, MetadataValue};

use crate::shim;

fn distinct<'ctx>(
    context: ContextRef<'ctx>,
    operands: &[MetadataValue<'ctx>],
    names_itself: bool,
) -> MetadataValue<'ctx> {
    let operands: Vec<_> = operands.iter().map(AsValueRef::as_value_ref).collect();
    // SAFETY: the operands are metadata of this context, and so is the result.
    unsafe {
        MetadataValue::new(shim::doall_distinct_node(
            context.as_ctx_ref(),
            operands.as_ptr(),
            operands.len(),
            names_itself,
        ))
    }
}

fn list<'ctx>(context: ContextRef<'ctx>, items: impl IntoIterator<Item = MetadataValue<'ctx>>) -> MetadataValue<'ctx> {
    context.metadata_node(&items.into_iter().map(BasicMetadataValueEnum::from).collect::<Vec<_>>())
}

fn attach<'ctx>(context: ContextRef<'ctx>, instruction: InstructionValue<'ctx>, kind: &str, node: MetadataValue<'ctx>) {
    instruction.set_metadata(node, context.get_kind_id(kind)).expect("the metadata is a node");
}

/// A name for the accesses of one parallel loop.
pub fn access_group(context: ContextRef<'_>) -> MetadataValue<'_> {
    distinct(context, &[], false)
}

/// Puts an access in the groups of the parallel loops around it.
pub fn join_groups<'ctx>(context: ContextRef<'ctx>, access: InstructionValue<'ctx>, groups: &[MetadataValue<'ctx>]) {
    match groups {
        [] => {}
        [group] => attach(context, access, "llvm.access.group", *group),
        _ => attach(context, access, "llvm.access.group", list(context, groups.iter().copied())),
    }
}

/// What LLVM is still to do with a loop.
#[derive(Clone, Copy)]
pub enum Polish {
    Nothing,
    Unroll,
    Vectorize,
}

/// Describes the loop that `latch` closes.
pub fn describe_loop<'ctx>(
    context: ContextRef<'ctx>,
    latch: InstructionValue<'ctx>,
    parallel: Option<MetadataValue<'ctx>>,
    polish: Polish,
    mut properties: Vec<MetadataValue<'ctx>>,
) {
    let property = |name: &str, value: Option<BasicMetadataValueEnum<'ctx>>| {
        context.metadata_node(&std::iter::once(context.metadata_string(name).into()).chain(value).collect::<Vec<_>>())
    };
    properties.extend(parallel.map(|group| property("llvm.loop.parallel_accesses", Some(group.into()))));
    if !matches!(polish, Polish::Vectorize) {
        properties.push(property("llvm.loop.isvectorized", Some(context.i32_type().const_int(1, false).into())));
    }
    // Asking for unrolling outright would draw a warning wherever LLVM declines.
    let unrolling = match polish {
        Polish::Nothing => "llvm.loop.unroll.disable",
        Polish::Unroll | Polish::Vectorize => "llvm.loop.unroll.runtime.disable",
    };
    properties.push(property(unrolling, None));
    attach(context, latch, "llvm.loop", distinct(context, &properties, true));
}

/// Tells alias analysis that a buffer that is written shares no byte with another.
pub fn separate_buffers<'ctx>(context: ContextRef<'ctx>, accesses: &BTreeMap<Buffer, BufferAccesses<'ctx>>) {
    let domain = distinct(context, &[], true);
    let scopes: Vec<_> = accesses.values().map(|touches| (touches, distinct(context, &[domain], true))).collect();
    for &(touches, scope) in &scopes {
        let apart = scopes.iter().filter(|(other, theirs)| *theirs != scope && (touches.written || other.written));
        let (own, others) = (list(context, [scope]), list(context, apart.map(|&(_, theirs)| theirs)));
        for &access in &touches.instructions {
            attach(context, access, "alias.scope", own);
            attach(context, access, "noalias", others);
        }
    }
}

/// The instructions that touch one buffer.
#[derive(Default)]
pub struct BufferAccesses<'ctx> {
    pub instructions: Vec<InstructionValue<'ctx>>,
    pub written: bool,
}
