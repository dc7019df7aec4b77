//! Builds the shim to MLIR's C++ interface, and links MLIR's C interface.

#[path = "../common/toolchain.rs"]
mod toolchain;

use std::path::PathBuf;
use std::{env, fs};

fn main() {
    let llvm = toolchain::llvm();
    if !llvm.directory("--includedir").join("mlir/Tools/Plugins/PassPlugin.h").exists() {
        println!("cargo::error=doall needs MLIR's headers beside LLVM's: run `make build`, or install libmlir-22-dev.");
        return;
    }
    toolchain::build_shim(&llvm, "mlir");
    println!("cargo::rustc-link-lib=dylib=MLIR");

    // A tool of another version does not find this MLIR by itself, and then drops the plugin without saying why.
    println!("cargo::rustc-link-arg=-Wl,-rpath,{}", llvm.directory("--libdir").display());

    // mlir-sys asks for a shared C interface, which Debian does not ship. A linker script of that name stands in.
    if !llvm.directory("--libdir").join("libMLIR-C.so").exists() {
        let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        let script = "GROUP(libMLIRCAPIIR.a libMLIRCAPIInterfaces.a libMLIRCAPITransforms.a)\n";
        fs::write(out.join("libMLIR-C.so"), script).expect("the output directory is writable");
        println!("cargo::rustc-link-search=native={}", out.display());
    }
}
