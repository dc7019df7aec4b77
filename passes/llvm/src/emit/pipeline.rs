//! What the new code tells a tool for high-level synthesis about its loops.

use doall::hls::LoopTiming;
use doall::tree::For;
use inkwell::context::ContextRef;
use inkwell::types::IntType;
use inkwell::values::{BasicMetadataValueEnum, MetadataValue};

/// The properties of a loop, for its `llvm.loop` node.
pub fn properties<'ctx>(context: ContextRef<'ctx>, each: &For, timing: &LoopTiming) -> Vec<MetadataValue<'ctx>> {
    let property = |name: &str, numbers: &[(IntType<'ctx>, u64)]| {
        let numbers = numbers.iter().map(|&(ty, number)| BasicMetadataValueEnum::from(ty.const_int(number, false)));
        context.metadata_node(&std::iter::once(context.metadata_string(name).into()).chain(numbers).collect::<Vec<_>>())
    };
    let word = context.i32_type();
    let mut properties = match timing.safe_length(each) {
        None => vec![property("llvm.loop.ivdep.enable", &[])],
        Some(length @ 2..) => vec![property("llvm.loop.ivdep.safelen", &[(word, length.into())])],
        Some(_) => Vec::new(),
    };
    if let Some(interval) = timing.interval {
        let interval = (word, interval.least.min(i32::MAX as u64));
        // Vitis's spelling, with no rewinding and the default style; and Intel's.
        let (rewind, style) = ((context.bool_type(), 0), (context.i8_type(), u8::MAX.into()));
        properties.push(property("llvm.loop.pipeline.enable", &[interval, rewind, style]));
        properties.push(property("llvm.loop.ii.count", &[interval]));
    }
    properties
}
