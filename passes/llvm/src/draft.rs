//! Work on a copy of a function, which takes its place only if some region is replaced.

use std::mem::ManuallyDrop;

use inkwell::values::{AsValueRef, FunctionValue};

use crate::host::Host;
use crate::shim::{self, DoallDraft};

/// A copy of a function. Dropping it leaves the function as it was, but for the states of its loops.
pub struct Draft<'ctx> {
    raw: *mut DoallDraft,
    pub copy: Host<'ctx>,
}

impl<'ctx> Draft<'ctx> {
    pub fn is_possible(host: Host<'_>) -> bool {
        // SAFETY: the function is live.
        unsafe { shim::doall_can_draft(host.function.as_value_ref()) }
    }

    pub fn of(host: Host<'ctx>) -> Self {
        assert!(Self::is_possible(host));
        // SAFETY: the host vouches for both handles. The copy has a body, and the manager serves every function.
        unsafe {
            let raw = shim::doall_begin_draft(host.function.as_value_ref(), host.analyses());
            let copy = FunctionValue::new(shim::doall_draft_copy(raw)).expect("the shim returns a function");
            Draft { raw, copy: Host::new(copy, host.analyses()) }
        }
    }

    /// Makes the copy's code the function's. Handles on that code stay valid, but not [`Self::copy`] itself.
    pub fn keep(self) {
        // SAFETY: the draft is live, and is not dropped afterwards.
        unsafe { shim::doall_keep_draft(ManuallyDrop::new(self).raw) }
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        // SAFETY: the draft is live, and ends here.
        unsafe { shim::doall_discard_draft(self.raw) }
    }
}
