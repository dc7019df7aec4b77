//! The C entry points. No panic gets past them.

use std::ffi::{OsStr, c_char, c_void};
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use doall_common::panics::{self, caught};
use inkwell::module::Module;
use inkwell::values::FunctionValue;
use llvm_sys::prelude::{LLVMModuleRef, LLVMValueRef};

use crate::driver::Session;
use crate::host::{Host, c_string};
use crate::settings::Settings;
use crate::shim::{self, DoallAnalyses, DoallBitcode, DoallDriver, DoallRuntime, DoallSession, DoallTask};

/// `llvm::PassPluginLibraryInfo`.
#[repr(C)]
pub struct PluginInfo {
    api_version: u32,
    name: *const c_char,
    version: *const c_char,
    register: unsafe extern "C" fn(*mut c_void),
    before_code_generation: *const c_void,
}

/// What LLVM looks up when it loads the library.
#[unsafe(export_name = "llvmGetPassPluginInfo")]
pub extern "C" fn plugin_info() -> PluginInfo {
    PluginInfo {
        // No LLVM has version 0, so the host reports that it cannot load the plugin, and stops.
        api_version: if fits_host() { 2 } else { 0 },
        name: c"doall".as_ptr(),
        version: concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast(),
        register,
        before_code_generation: ptr::null(),
    }
}

/// Whether the program that loads the plugin has the LLVM that it was built for. If not, this says so.
fn fits_host() -> bool {
    // SAFETY: neither function has a precondition.
    let [built, host] =
        unsafe { [shim::doall_built_version(), shim::doall_host_version()] }.map(|it| (it.major, it.minor));
    if host != built {
        let [built, host] = [built, host].map(|(major, minor)| format!("LLVM {major}.{minor}"));
        // Unlike `eprintln`, this does not panic if the stream is closed.
        let _ = writeln!(
            io::stderr(),
            "doall: this plugin was built for {built}, but the compiler has {host}; use a compiler with {built}"
        );
    }
    host == built
}

const fn bitcode(bytes: &'static [u8]) -> DoallBitcode {
    DoallBitcode { data: bytes.as_ptr().cast(), length: bytes.len() }
}

const DRIVER: &DoallDriver = &DoallDriver {
    begin: Some(begin),
    run: Some(run),
    end: Some(end),
    runtime: DoallRuntime {
        race: bitcode(include_bytes!(concat!(env!("OUT_DIR"), "/race.bc"))),
        profile: bitcode(include_bytes!(concat!(env!("OUT_DIR"), "/profile.bc"))),
    },
};

unsafe extern "C" fn register(pass_builder: *mut c_void) {
    panics::silence();
    // SAFETY: LLVM passes a live `PassBuilder`, and the driver is static.
    unsafe { shim::doall_register(pass_builder, DRIVER) }
}

extern "C" fn begin() -> *mut DoallSession {
    Box::into_raw(Box::new(Session::new(Settings::from_command_line()))).cast()
}

unsafe extern "C" fn run(
    session: *mut DoallSession,
    function: LLVMValueRef,
    analyses: *mut DoallAnalyses,
    task: DoallTask,
    is_before_link: bool,
) -> bool {
    // SAFETY: the shim passes the session that `begin` made, which one thread uses, and a function with a body and
    // its pass's analyses.
    let (session, host) = unsafe {
        (&mut *session.cast::<Session>(), FunctionValue::new(function).map(|function| Host::new(function, analyses)))
    };
    host.is_some_and(|host| caught(|| session.run(host, task, is_before_link)).unwrap_or(true))
}

unsafe extern "C" fn end(session: *mut DoallSession, module: LLVMModuleRef) {
    // SAFETY: the shim passes the session that `begin` made, and never uses it again.
    let session = unsafe { Box::from_raw(session.cast::<Session>()) };
    if module.is_null() {
        return;
    }
    // SAFETY: the module is live, and the wrapper never frees it.
    let borrowed = ManuallyDrop::new(unsafe { Module::new(module) });
    let source = Path::new(OsStr::from_bytes(borrowed.get_source_file_name().to_bytes()));
    let idle = session.requests.idle().map(|request| {
        format!(
            "-doall-transform={request} names no loop that doall recognised; \
             lines need -g or -gline-tables-only, and -Rpass-missed=doall tells why a loop is left alone"
        )
    });
    for warning in idle.chain(session.tally.hindsight.warning()) {
        // SAFETY: the module is live, and the string outlives the call.
        unsafe { shim::doall_warning(module, c_string(&warning).as_ptr()) }
    }
    let mut errors: Vec<_> = session.requests.errors.iter().map(|error| format!("-doall-transform: {error}")).collect();
    errors.extend(session.tally.mismatches.iter().cloned());
    errors.extend(caught(|| session.finish(&borrowed, source)).and_then(|written| written).err());
    for error in errors {
        // SAFETY: the module is live, and the string outlives the call.
        unsafe { shim::doall_error(module, c_string(&error).as_ptr()) }
    }
}
