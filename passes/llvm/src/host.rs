//! Safe access to the compiler's services for one function.

use std::ffi::{CStr, CString, c_uint, c_void};
use std::mem::ManuallyDrop;

use doall::host::Version;
use doall::report::HostLoop;
use inkwell::attributes::{Attribute, AttributeLoc};
use inkwell::basic_block::BasicBlock;
use inkwell::module::Module;
use inkwell::values::{AsValueRef, FunctionValue, InstructionValue};
use llvm_sys::core::LLVMGetGlobalParent;
use llvm_sys::prelude::LLVMBasicBlockRef;

use crate::extract::{self, Flow};
use crate::location::{self, Location};
use crate::shim::{self, DoallAnalyses, DoallCounts, DoallRemarkKind, DoallTargetFacts};

/// What doall has done with a loop. It travels with the loop when that is inlined or linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LoopState {
    New,
    /// It was not affine, and the user was told. In a caller it may be.
    Refused,
    /// It was analysed and left alone. It may yet become part of a larger region.
    Analysed,
    /// The user has turned doall off for it, or it runs what lanes leave over.
    Closed,
    /// It was left alone, and a profile has it as it is.
    Recorded,
    /// It is the fallback of a region whose new code is expected to be so many halves as fast. That is `u8::MAX` if the two
    /// do not race, as nothing then shows whether the fallback is worth improving.
    Replaced(u8),
}

impl LoopState {
    const PLAIN: [LoopState; 5] = [Self::New, Self::Refused, Self::Analysed, Self::Closed, Self::Recorded];

    fn of_number(number: c_uint) -> Self {
        let halves = || (number - Self::PLAIN.len() as c_uint).try_into().unwrap_or(u8::MAX);
        Self::PLAIN.get(number as usize).copied().unwrap_or_else(|| Self::Replaced(halves()))
    }

    fn number(self) -> c_uint {
        let halves = if let Self::Replaced(halves) = self { halves } else { 0 };
        Self::PLAIN.iter().take_while(|&&plain| plain < self).count() as c_uint + c_uint::from(halves)
    }

    /// The state of a version's fallback.
    pub fn behind(version: &Version) -> Self {
        let races = version.forecast.is_some() && version.program.threaded.is_none();
        Self::Replaced(if races { (version.gain * 2.0).round() as u8 } else { u8::MAX })
    }

    /// The speed-up of the new code in front of it.
    pub fn gain(self) -> Option<f64> {
        if let Self::Replaced(halves) = self { Some(f64::from(halves) / 2.0) } else { None }
    }

    /// Whether it may become part of no region any more.
    pub fn is_settled(self) -> bool {
        self >= LoopState::Closed
    }
}

/// The attributes of a function whose loads a sanitizer will watch.
pub const SANITIZERS: [&str; 6] = [
    "sanitize_address",
    "sanitize_hwaddress",
    "sanitize_memory",
    "sanitize_memtag",
    "sanitize_thread",
    "sanitize_type",
];
/// The attribute of a function that asks a race which version is to run.
pub const CHOOSER: &str = "doall-chooser";
/// The annotation that turns doall off for a function.
pub const TURNED_OFF: &CStr = c"no_doall";

/// A function with a body, and the analyses of the pass that is running on it.
#[derive(Clone, Copy)]
pub struct Host<'ctx> {
    pub function: FunctionValue<'ctx>,
    analyses: *mut DoallAnalyses,
}

/// The text as a C string, without any zero byte that it held.
pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

/// The module of a function. The host owns it.
pub fn module_of(function: FunctionValue<'_>) -> ManuallyDrop<Module<'_>> {
    // SAFETY: a function that a pass sees lies in a live module, and the wrapper never frees it.
    ManuallyDrop::new(unsafe { Module::new(LLVMGetGlobalParent(function.as_value_ref())) })
}

impl<'ctx> Host<'ctx> {
    /// # Safety
    ///
    /// The function has a body, and `analyses` is its pass's manager, which outlives the result.
    pub unsafe fn new(function: FunctionValue<'ctx>, analyses: *mut DoallAnalyses) -> Self {
        Host { function, analyses }
    }

    pub fn analyses(self) -> *mut DoallAnalyses {
        self.analyses
    }

    pub fn name(self) -> String {
        self.function.get_name().to_string_lossy().into_owned()
    }

    /// Whether doall wrote the function.
    pub fn is_generated(self) -> bool {
        // SAFETY: the function is live.
        unsafe { shim::doall_is_generated(self.function.as_value_ref()) }
    }

    /// Whether it may run where nothing may block, and so nothing may allocate or start a thread.
    pub fn may_run_in_real_time(self) -> bool {
        // SAFETY: the function is live.
        unsafe { shim::doall_may_run_in_real_time(self.function.as_value_ref()) }
    }

    pub fn has_flag(self, name: &str) -> bool {
        self.function.get_enum_attribute(AttributeLoc::Function, Attribute::get_named_enum_kind_id(name)).is_some()
    }

    pub fn is_sanitized(self) -> bool {
        SANITIZERS.iter().any(|name| self.has_flag(name))
    }

    pub fn attribute(self, name: &str) -> Option<String> {
        let attribute = self.function.get_string_attribute(AttributeLoc::Function, name)?;
        Some(attribute.get_string_value().to_string_lossy().into_owned())
    }

    pub fn is_turned_off(self) -> bool {
        // SAFETY: the function is live, and the string is static.
        unsafe { shim::doall_is_annotated(self.function.as_value_ref(), TURNED_OFF.as_ptr()) }
    }

    pub fn target_facts(self) -> DoallTargetFacts {
        // SAFETY: `new` vouches for both handles.
        unsafe { shim::doall_target_facts(self.function.as_value_ref(), self.analyses) }
    }

    /// The header and state of each loop, outer ones first.
    pub fn loops(self) -> Vec<(BasicBlock<'ctx>, LoopState)> {
        type Found<'ctx> = Vec<(BasicBlock<'ctx>, LoopState)>;
        unsafe extern "C" fn note(header: LLVMBasicBlockRef, state: c_uint, found: *mut c_void) {
            // SAFETY: the shim passes a live block and the list below, to which nothing else refers.
            let (header, found) = unsafe { (BasicBlock::new(header), &mut *found.cast::<Found>()) };
            found.extend(header.map(|header| (header, LoopState::of_number(state))));
        }
        let mut found = Found::new();
        // SAFETY: `new` vouches for both handles, and `note` gets the list that it expects.
        unsafe {
            shim::doall_visit_loops(self.function.as_value_ref(), self.analyses, Some(note), (&raw mut found).cast())
        };
        found
    }

    pub fn set_state(self, header: BasicBlock<'ctx>, state: LoopState) {
        // SAFETY: the block is live, and `new` vouches for the analyses.
        unsafe { shim::doall_set_loop_state(header.as_mut_ptr(), self.analyses, state.number()) }
    }

    /// Drops what an access's type claims beyond the inlined call that it came from.
    pub fn keep_lasting_type(self, access: InstructionValue<'ctx>) {
        // SAFETY: the instruction is live.
        unsafe { shim::doall_keep_lasting_type(access.as_value_ref()) }
    }

    pub fn canonicalize(self) {
        // SAFETY: `new` vouches for both handles.
        unsafe { shim::doall_canonicalize(self.function.as_value_ref(), self.analyses) }
    }

    /// Unrolls a loop if it is tiny and lies in another, and tells whether it did. No other header is disturbed.
    pub fn unroll_if_tiny(self, header: BasicBlock<'ctx>) -> bool {
        // SAFETY: the block is live, and `new` vouches for the analyses.
        unsafe { shim::doall_unroll_if_tiny(header.as_mut_ptr(), self.analyses) }
    }

    /// The control flow, which holds until the function changes.
    pub fn survey(self) -> Flow {
        // SAFETY: `new` vouches for the analyses.
        unsafe { extract::survey(self.function, self.analyses) }
    }

    /// Tidies a function that was split off this one.
    pub fn simplify(self, generated: FunctionValue<'ctx>) {
        // SAFETY: the function is live, and the manager serves every function of the module.
        unsafe { shim::doall_simplify(generated.as_value_ref(), self.analyses) }
    }

    /// Drops the function's cached analyses. Call it after a change, before any other question.
    pub fn forget(self) {
        // SAFETY: `new` vouches for both handles.
        unsafe { shim::doall_forget(self.function.as_value_ref(), self.analyses) }
    }

    /// Where the loop with this header starts in the source.
    pub fn start_of(self, header: BasicBlock<'ctx>) -> Option<Location> {
        // SAFETY: the block is live, `new` vouches for the analyses, and the shim gives a location or null.
        unsafe { Location::new(shim::doall_loop_location(header.as_mut_ptr(), self.analyses)) }
    }

    /// The loop with this header, as the report knows it.
    pub fn locate(self, header: BasicBlock<'ctx>) -> HostLoop {
        let (line, origin) = location::reported(self.start_of(header));
        HostLoop { key: header.as_mut_ptr().addr(), line, origin }
    }

    /// What LLVM's own profile says of the loop with this header.
    pub fn counts(self, header: BasicBlock<'ctx>) -> DoallCounts {
        // SAFETY: the block is the header of a loop, and `new` vouches for the analyses.
        unsafe { shim::doall_loop_counts(header.as_mut_ptr(), self.analyses) }
    }

    /// How often an instruction runs in an iteration of its loop, if branch weights say.
    pub fn chance(self, instruction: InstructionValue<'ctx>) -> Option<f64> {
        // SAFETY: the instruction is live and lies in a block, and `new` vouches for the analyses.
        Some(unsafe { shim::doall_chance(instruction.as_value_ref(), self.analyses) }).filter(|&chance| chance >= 0.0)
    }

    pub fn is_worth_timing(self, header: BasicBlock<'ctx>) -> bool {
        // SAFETY: the block is the header of a loop, and `new` vouches for the analyses.
        unsafe { shim::doall_is_worth_timing(header.as_mut_ptr(), self.analyses) }
    }

    pub fn wants_remarks(self, kind: DoallRemarkKind) -> bool {
        // SAFETY: the function is live.
        unsafe { shim::doall_wants_remarks(self.function.as_value_ref(), kind) }
    }

    /// Tells the user something about the loop with this header, if the user asked.
    pub fn remark(self, header: BasicBlock<'ctx>, kind: DoallRemarkKind, name: &str, message: &str) {
        if self.wants_remarks(kind) {
            let (name, message) = (c_string(name), c_string(message));
            // SAFETY: the block is live, `new` vouches for the analyses, and the strings outlive the call.
            unsafe { shim::doall_remark(header.as_mut_ptr(), self.analyses, kind, name.as_ptr(), message.as_ptr()) }
        }
    }
}
