//! Builds the shim to LLVM's C++ interface, and the bitcode of `runtime/` that the plugin adds to programs.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

#[path = "../common/toolchain.rs"]
mod toolchain;

/// The plugin gives the bitcode each module's own target. This one marks each `int` argument as widened by the caller,
/// which some targets need and the others ignore.
const TARGET: &str = "--target=riscv64-linux-gnu";

fn main() {
    let llvm = toolchain::llvm();
    toolchain::build_shim(&llvm, "llvm");

    let folder = |name: &str| PathBuf::from(env::var_os(name).expect("cargo names its folders"));
    let (runtime, out) = (folder("CARGO_MANIFEST_DIR").join("../../runtime"), folder("OUT_DIR"));
    println!("cargo::rerun-if-changed={}", runtime.display());
    for part in ["race", "profile"] {
        compile(&llvm.directory("--bindir").join("clang"), &runtime.join(part).with_extension("c"), &out);
    }
    let names = bindgen::builder().header(runtime.join("race.h").to_string_lossy()).ignore_functions();
    let names =
        names.layout_tests(false).formatter(bindgen::Formatter::None).generate().expect("the header is valid C");
    names.write_to_file(out.join("race.rs")).expect("the output directory is writable");
}

fn compile(clang: &Path, source: &Path, out: &Path) {
    let bitcode = out.join(source.file_name().expect("a source has a name")).with_extension("bc");
    let mut command = Command::new(clang);
    command.args([TARGET, "-std=c17", "-Os", "-fPIC", "-ffreestanding", "-emit-llvm", "-c"]);
    let status = command.arg(source).arg("-o").arg(bitcode).status();
    assert!(status.is_ok_and(|status| status.success()), "{} does not compile", source.display());
}
