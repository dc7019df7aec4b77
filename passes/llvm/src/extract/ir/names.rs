//! The names of values, and their places in the source.

use llvm_sys::core::*;
use llvm_sys::prelude::LLVMValueRef;

use super::raw::Value;
use crate::location::Location;
use crate::shim::{self, DoallText};

fn string(text: DoallText) -> Option<String> {
    // SAFETY: LLVM gave the pointer and the length together, and the text is copied at once.
    let bytes = (!text.data.is_null()).then(|| unsafe { std::slice::from_raw_parts(text.data.cast(), text.length) });
    bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

impl Value {
    /// The name of the intrinsic that is called, without `llvm.` and the types: `smax`, `usub.sat`.
    pub fn intrinsic(self) -> Option<String> {
        let id = self.callee()?.get(LLVMGetIntrinsicID);
        (id != 0).then(|| {
            // SAFETY: the number is that of an intrinsic.
            string(unsafe { shim::doall_intrinsic_name(id) }).unwrap_or_default().replacen("llvm.", "", 1)
        })
    }

    /// The text that one of the shim's name queries allocates.
    fn message(self, query: unsafe extern "C" fn(LLVMValueRef) -> *mut std::ffi::c_char) -> String {
        let message = self.get(query);
        // SAFETY: the shim returns a terminated message, which is copied and then freed once.
        unsafe {
            let text = std::ffi::CStr::from_ptr(message).to_string_lossy().into_owned();
            LLVMDisposeMessage(message);
            text
        }
    }

    /// The name in the source or, failing that, in the IR. It may be empty.
    pub fn name(self) -> String {
        if self.is(LLVMIsAGlobalVariable) {
            // That of a static variable starts with its function's signature.
            let name = self.demangled_name();
            return name.rsplit_once(")::").map_or(&*name, |parts| parts.1).to_owned();
        }
        self.message(shim::doall_source_name)
    }

    /// The name of a function or a global variable as its source spells it.
    pub fn demangled_name(self) -> String {
        let name = self.message(shim::doall_demangled_name);
        // flang puts a capital before each part of a name, as in `_QMmoduleEarray`.
        let in_fortran = name.strip_prefix("_Q").and_then(|parts| parts.rsplit(char::is_uppercase).next());
        in_fortran.unwrap_or(&name).to_owned()
    }

    /// The place of an instruction in the source.
    pub fn location(self) -> Option<Location> {
        self.block().and_then(|_| Location::of(self.to_instruction()))
    }

    /// The names of the properties in a branch's `llvm.loop` metadata.
    pub fn loop_properties(self) -> impl Iterator<Item = String> {
        assert!(self.block().is_some());
        // SAFETY: the value is a live instruction.
        (0..).map_while(move |position| string(unsafe { shim::doall_loop_property(self.0, position) }))
    }

    /// Those properties, each with its integer if it has one.
    pub fn loop_settings(self) -> impl Iterator<Item = (String, Option<u64>)> {
        // SAFETY: the value is a live instruction, with a property at this position.
        let value = move |position| unsafe { shim::doall_loop_property_value(self.0, position) };
        self.loop_properties().zip(0..).map(move |(name, position)| (name, value(position).try_into().ok()))
    }
}
