//! The C entry points. No panic gets past them.

use std::ffi::c_char;
use std::io::{self, Write};

use doall_common::panics::{self, caught};
use melior::ir::OperationRef;
use melior::ir::operation::OperationLike;
use mlir_sys::MlirOperation;

use crate::driver::Session;
use crate::host;
use crate::ir::Op;
use crate::settings::Settings;
use crate::shim::{self, DoallOptions, DoallSeverity};

/// `mlir::PassPluginLibraryInfo`.
#[repr(C)]
pub struct PluginInfo {
    api_version: u32,
    name: *const c_char,
    version: *const c_char,
    register: extern "C" fn(),
}

/// What MLIR looks up when it loads the library.
#[unsafe(export_name = "mlirGetPassPluginInfo")]
pub extern "C" fn plugin_info() -> PluginInfo {
    let version = concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast();
    // A tool refuses a plugin of an unknown interface, and calls nothing in it.
    let api_version = host::mismatch().map_or(1, |message| {
        drop(writeln!(io::stderr(), "doall: error: {message}"));
        0
    });
    PluginInfo { api_version, name: c"doall".as_ptr(), version, register }
}

extern "C" fn register() {
    panics::silence();
    // SAFETY: `run` keeps the shim's contract.
    unsafe { shim::doall_register(Some(run)) }
}

unsafe extern "C" fn run(root: MlirOperation, options: *const DoallOptions) -> bool {
    // SAFETY: the shim passes the operation that the pass may change, and options that outlive the call.
    let (root, options) = unsafe { (Op(OperationRef::from_raw(root)), &*options) };
    let context = root.0.context();
    // SAFETY: the reference is into `context`, which outlives it.
    let context = unsafe { context.to_ref() };
    // SAFETY: each text among the options is a C string.
    let outcome = caught(|| Session::new(context, unsafe { Settings::new(options) }?)?.run(root));
    let outcome =
        outcome.unwrap_or_else(|fault| Err(format!("doall met an internal error ({fault}); please report it")));
    outcome.inspect_err(|error| root.diagnose(DoallSeverity::DoallError, error)).unwrap_or(false)
}
