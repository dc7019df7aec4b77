//! Gives new code copies of small local arrays, so that the original loops can still keep them in registers.
//!
//! ```text
//! double m[5][5];                      twin = m;
//! ... the region ...                   if (launch(twin)) m = twin; else the original loops on m;
//! ```
//!
//! LLVM keeps an array in memory, on every path, once its address is passed to any call.

use inkwell::values::{AsValueRef, BasicValue, BasicValueEnum, PointerValue};

use super::code::{Built, Code, constant};
use super::job::Job;
use super::values::Values;
use crate::extract::small_local;
use crate::shim;

/// A local array, and the copy that new code works on.
pub struct Twin<'ctx> {
    local: PointerValue<'ctx>,
    copy: PointerValue<'ctx>,
    bytes: u32,
    alignment: u32,
    /// Whether the region may write what code after it reads.
    is_result: bool,
}

/// Copies each such array, and moves the bases in it to its twin.
pub fn lend<'ctx>(job: &Job<'_, 'ctx>, code: &Code<'ctx>, values: &mut Values<'ctx>) -> Built<Vec<Twin<'ctx>>> {
    let (extracted, mut twins) = (job.extracted, Vec::<Twin>::new());
    let as_data = |input: &BasicValueEnum<'ctx>| Some(small_local(PointerValue::try_from(*input).ok()?)?.0);
    let named: Vec<_> = values.inputs.iter().filter_map(as_data).collect();
    for (array, base) in (0..).zip(&mut values.bases) {
        let is_slot = extracted.live_outs.iter().any(|slot| slot.0.0 == array);
        let Some(((local, bytes), base)) = base.and_then(small_local).zip(base.as_mut()) else { continue };
        if is_slot || named.contains(&local) {
            continue;
        }
        let is_scratch = extracted.lives_within(local);
        if twins.iter().all(|twin| twin.local != local) {
            let alignment = local.as_instruction_value().and_then(|it| it.get_alignment().ok()).unwrap_or(1);
            let copy = code.at_function_start().stack_bytes(bytes, alignment, "twin")?;
            let twin = Twin { local, copy, bytes, alignment, is_result: false };
            twin.mark(code, true);
            if !is_scratch {
                twin.transfer(code, copy, local)?;
            }
            twins.push(twin);
        }
        let twin = twins.iter_mut().find(|twin| twin.local == local).expect("it has just been made");
        twin.is_result |= !is_scratch && extracted.region.accesses.iter().any(|it| it.array.0 == array && it.writes());
        // SAFETY: the builder is in a block, the base is an offset from a promotable `alloca`, and the result a pointer.
        *base = unsafe {
            PointerValue::new(shim::doall_build_rebased(
                code.builder.as_mut_ptr(),
                base.as_value_ref(),
                twin.copy.as_value_ref(),
            ))
        };
    }
    Ok(twins)
}

impl<'ctx> Twin<'ctx> {
    /// Brings back what the new code has written.
    pub fn take_back(&self, code: &Code<'ctx>) -> Built<()> {
        if self.is_result {
            self.transfer(code, self.local, self.copy)?;
        }
        self.mark(code, false);
        Ok(())
    }

    fn transfer(&self, code: &Code<'ctx>, to: PointerValue<'ctx>, from: PointerValue<'ctx>) -> Built<()> {
        code.builder.build_memcpy(to, self.alignment, from, self.alignment, constant(code.i64(), self.bytes)).map(drop)
    }

    fn mark(&self, code: &Code<'ctx>, starts: bool) {
        // SAFETY: the builder is in a block, and the copy is a live `alloca`.
        unsafe { shim::doall_build_lifetime(code.builder.as_mut_ptr(), self.copy.as_value_ref(), starts) }
    }
}
