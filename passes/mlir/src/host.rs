//! Checks that the tool which loads the plugin has the MLIR that the plugin was built for.

use std::ffi::c_uint;
use std::{mem, ptr};

use crate::shim;

/// The major version of the first LLVM in the process. MLIR has none of its own to ask for.
fn version() -> Option<u32> {
    // SAFETY: a null name opens the running program. A call by name would reach the plugin's own LLVM instead.
    let symbol = unsafe { libc::dlsym(libc::dlopen(ptr::null(), libc::RTLD_LAZY), c"LLVMGetVersion".as_ptr()) };
    type GetVersion = unsafe extern "C" fn(&mut c_uint, &mut c_uint, &mut c_uint);
    // SAFETY: the symbol is null, or the function of this type that `llvm-c/Core.h` declares.
    let get = unsafe { mem::transmute::<*mut libc::c_void, Option<GetVersion>>(symbol) }?;
    let [mut major, mut minor, mut patch] = [0; 3];
    // SAFETY: it only writes the three numbers.
    unsafe { get(&mut major, &mut minor, &mut patch) };
    Some(major)
}

/// What to tell the user, if the plugin cannot work in this process.
pub fn mismatch() -> Option<String> {
    // SAFETY: the shim's constant is never written.
    let own = unsafe { shim::doall_mlir_major };
    let found = version().filter(|&found| found != own)?;
    Some(format!("this plugin was built for MLIR {own} and cannot run in MLIR {found}; load it into mlir-opt {own}"))
}
