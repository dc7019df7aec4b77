//! The local arrays whose lifetimes begin or end in a region.
//!
//! ```text
//! { double u[50000]; for (...) ... }      400 kB of stack in the source,
//! { double v[50000]; for (...) ... }      but 800 kB if both were in one region
//! ```
//!
//! LLVM gives one stack slot to arrays that are never alive together. New code runs a whole region in one call, during
//! which all its arrays are alive. So large arrays that could share a slot are kept in regions of their own.

use std::ptr::NonNull;

use inkwell::values::{AsValueRef, PointerValue};

use super::fragment::Fragment;
use super::ir::{Opcode, Value};
use super::limits;
use super::unsupported::{Cause, Unsupported};
use crate::shim;

/// How new code marks the lifetime of an `alloca`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Marking {
    /// It starts before the call, and ends after it.
    Around,
    /// It starts before the call, and the code after the region ends it.
    Before,
    /// It may start elsewhere too, so all its markers go: it is alive throughout the function.
    Dropped,
}

/// The local array that a pointer lies in, and its bytes, if LLVM may yet keep that in registers.
pub fn small_local(pointer: PointerValue<'_>) -> Option<(PointerValue<'_>, u32)> {
    // SAFETY: the pointer is live, and the shim gives an `alloca` or null.
    let local = unsafe {
        NonNull::new(shim::doall_promotable_local(pointer.as_value_ref())).map(|it| PointerValue::new(it.as_ptr()))?
    };
    let function = local.as_instruction()?.get_parent()?.get_parent()?;
    // SAFETY: both values are live.
    let bytes = unsafe { shim::doall_object_bytes(local.as_value_ref(), function.as_value_ref()) };
    (1..=limits::SMALL_LOCAL_BYTES).contains(&bytes).then_some((local, bytes as u32))
}

/// Whether a marker starts a lifetime, if an instruction is one.
fn starts(instruction: Value) -> Option<bool> {
    Some(instruction.intrinsic()?.strip_prefix("lifetime.")? == "start")
}

/// Each `alloca` whose lifetime the fragment may start. One that it only ends stays alive on the new path.
pub fn markings(fragment: &Fragment) -> Result<Vec<(Value, Marking)>, Unsupported> {
    let mut markers: Vec<(Value, Vec<Value>)> = Vec::new();
    let bytes = |variable: Value| i128::from(fragment.flow.function.object_bytes(variable));
    // The bytes that are alive, counted from those that are at the entry.
    let (mut alive, mut peak, mut added) = (0, 0, 0);
    for marker in fragment.instructions().filter(|&it| starts(it).is_some()) {
        let variable = marker.operand(0);
        let is_start = starts(marker) == Some(true);
        match markers.iter_mut().find(|known| known.0 == variable) {
            Some(known) => known.1.push(marker),
            None => {
                added += if is_start { bytes(variable) } else { 0 };
                markers.push((variable, vec![marker]));
            }
        }
        alive += if is_start { bytes(variable) } else { -bytes(variable) };
        peak = peak.max(alive);
        if added - peak > limits::STACK_GROWTH {
            return Err(Unsupported::at(Cause::ScopedArrays, marker));
        }
    }

    let marking = |(variable, own): (Value, Vec<Value>)| {
        let count = |is_start| own.iter().filter(|&&marker| starts(marker) == Some(is_start)).count();
        let everywhere = variable.users().filter(|&user| starts(user) == Some(true)).count();
        let marking = match [own[0], own[own.len() - 1]].map(starts) {
            _ if count(true) == 0 || !variable.has_opcode(Opcode::LLVMAlloca) => return None,
            _ if count(true) < everywhere => Marking::Dropped,
            [Some(true), Some(false)] if count(true) == count(false) && !fragment.is_used_after(variable) => {
                Marking::Around
            }
            [Some(true), _] => Marking::Before,
            _ => Marking::Dropped,
        };
        Some((variable, marking))
    };
    Ok(markers.into_iter().filter_map(marking).collect())
}
