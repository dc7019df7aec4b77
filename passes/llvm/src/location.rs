//! Places in the source, from debug information.

use std::ffi::{c_char, c_uint, c_void};
use std::path::Path;
use std::slice;

use doall::report::Origin;
use inkwell::module::Module;
use inkwell::values::{AsValueRef, InstructionValue};
use llvm_sys::debuginfo::{
    LLVMDIFileGetDirectory, LLVMDIFileGetFilename, LLVMDILocationGetColumn, LLVMDILocationGetInlinedAt,
    LLVMDILocationGetLine, LLVMDILocationGetScope, LLVMDIScopeGetFile, LLVMInstructionGetDebugLoc,
};
use llvm_sys::prelude::LLVMMetadataRef;

use crate::shim;

/// A `DILocation`. Its context owns it, so it outlives the instruction that it came from.
#[derive(Clone, Copy, Debug)]
pub struct Location(LLVMMetadataRef);

impl Location {
    /// # Safety
    ///
    /// `raw` is a `DILocation` of a live context, or null.
    pub unsafe fn new(raw: LLVMMetadataRef) -> Option<Location> {
        (!raw.is_null()).then_some(Location(raw))
    }

    pub fn of(instruction: InstructionValue<'_>) -> Option<Location> {
        // SAFETY: the instruction is live, and has a location or null.
        unsafe { Location::new(LLVMInstructionGetDebugLoc(instruction.as_value_ref())) }
    }

    /// The line, or 0 for code that stands for several.
    pub fn line(self) -> u32 {
        // SAFETY: the handle is a location.
        unsafe { LLVMDILocationGetLine(self.0) }
    }

    /// The file and the column.
    pub fn origin(self) -> Origin {
        // SAFETY: the handle is a location. Each has a scope, and a file's texts are as long as LLVM says.
        unsafe {
            let file = LLVMDIScopeGetFile(LLVMDILocationGetScope(self.0));
            let text = |get: unsafe extern "C" fn(LLVMMetadataRef, *mut c_uint) -> *const c_char| {
                let mut length = 0;
                let start = if file.is_null() { std::ptr::null() } else { get(file, &mut length) };
                let bytes = if start.is_null() { &[] } else { slice::from_raw_parts(start.cast(), length as usize) };
                String::from_utf8_lossy(bytes).into_owned()
            };
            let path = Path::new(&text(LLVMDIFileGetDirectory)).join(text(LLVMDIFileGetFilename));
            Origin { file: path.to_string_lossy().into_owned(), column: LLVMDILocationGetColumn(self.0) }
        }
    }

    pub fn shares_file(self, other: Location) -> bool {
        // SAFETY: both handles are locations, and each has a scope.
        let [own, theirs] = [self, other].map(|it| unsafe { LLVMDIScopeGetFile(LLVMDILocationGetScope(it.0)) });
        own == theirs || self.origin().file == other.origin().file
    }

    /// This place as seen from the file of another: for code inlined from `std::max`, the call to that.
    pub fn seen_from(self, reader: Location) -> Option<Location> {
        // SAFETY: the handle is a location, and what it is inlined at is another or null.
        let caller = |place: &Location| unsafe { Location::new(LLVMDILocationGetInlinedAt(place.0)) };
        std::iter::successors(Some(self), caller).find(|place| place.shares_file(reader))
    }

    /// How a remark at `reader` names this place: `line 12`, or `stl_algo.h:2101` if it lies in another file.
    pub fn cited_from(self, reader: Option<Location>) -> Option<String> {
        let near = reader.and_then(|reader| self.seen_from(reader));
        match near.unwrap_or(self).line() {
            0 => None,
            line if near.is_some() => Some(format!("line {line}")),
            line => Some(format!("{}:{line}", self.origin().file)),
        }
    }
}

/// The line, and the file and column, as the report gives them.
pub fn reported(location: Option<Location>) -> (u32, Origin) {
    location.map(|known| (known.line(), known.origin())).unwrap_or_default()
}

/// The start of each loop of a module that LLVM has given vectors.
pub fn vector_loops(module: &Module<'_>) -> Vec<Location> {
    unsafe extern "C" fn note(start: LLVMMetadataRef, found: *mut c_void) {
        // SAFETY: the shim passes a location or null, and the list below, to which nothing else refers.
        unsafe { (*found.cast::<Vec<Location>>()).extend(Location::new(start)) }
    }
    let mut found = Vec::<Location>::new();
    // SAFETY: the module is live, and `note` gets the list that it expects.
    unsafe { shim::doall_visit_vector_loops(module.as_mut_ptr(), Some(note), (&raw mut found).cast()) };
    found
}
