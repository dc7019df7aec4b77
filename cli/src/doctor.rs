//! `doall doctor`: tries each tool with its plugin on a small nest.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::builder::styling::AnsiColor;

use crate::cleanup::Scratch;
use crate::explain::Job;
use crate::output;
use crate::threads::library_flags;
use crate::toolchain::{LLVM_MAJOR, Tool, run_quietly};

const C: &str = "void f(int n, double *x) { for (int i = 1; i < n; i++) x[i] += x[i - 1]; }\n";
const FORTRAN: &str = "subroutine f(n, x)\n real x(n)\n do i = 2, n\n  x(i) = x(i) + x(i - 1)\n end do\nend\n";
const LLVM_IR: &str = "define void @f(ptr %x) {
  br label %loop
loop:
  %i = phi i64 [0, %0], [%next, %loop]
  %cell = getelementptr inbounds i64, ptr %x, i64 %i
  store i64 %i, ptr %cell
  %next = add nsw i64 %i, 1
  %more = icmp slt i64 %next, 100
  br i1 %more, label %loop, label %done
done:
  ret void
}\n";
const MLIR: &str = "func.func @f(%x: memref<9xf32>, %v: f32) {
  affine.for %i = 0 to 9 { affine.store %v, %x[%i] : memref<9xf32> }
  return
}\n";
const THREADS: &str = "int omp_get_max_threads(void);\nint main(void) { return omp_get_max_threads() < 1; }\n";

/// Returns whether C can be compiled. The rest is optional.
pub fn run() -> Result<bool> {
    let scratch = Scratch::new()?;
    output::print(&format!("doall {}, for LLVM {LLVM_MAJOR}\n", env!("CARGO_PKG_VERSION")))?;
    let c = show("C", try_tool(Tool::Clang, &scratch.path().join("probe.c"), C))?;
    show("C++", try_tool(Tool::ClangXx, &scratch.path().join("probe.cpp"), C))?;
    show("Fortran", try_tool(Tool::Flang, &scratch.path().join("probe.f90"), FORTRAN))?;
    show("LLVM IR", try_tool(Tool::Opt, &scratch.path().join("probe.ll"), LLVM_IR))?;
    show("MLIR", try_tool(Tool::MlirOpt, &scratch.path().join("probe.mlir"), MLIR))?;
    if c {
        show("Threads", try_threads(scratch.path()))?;
    }
    Ok(c)
}

fn show(subject: &str, outcome: Result<String>) -> Result<bool> {
    let (colour, verdict, detail) = match &outcome {
        Ok(detail) => (AnsiColor::Green, "ok", detail.clone()),
        Err(error) => (AnsiColor::Red, "no", format!("{error:#}")),
    };
    let style = colour.on_default().bold();
    output::print(&format!("{subject:8} {style}{verdict}{style:#}  {detail}\n"))?;
    Ok(outcome.is_ok())
}

fn try_tool(tool: Tool, file: &Path, text: &str) -> Result<String> {
    let program = tool.find()?;
    let version = tool.version_at(&program)?;
    let plugin = tool.plugin()?;
    fs::write(file, text).context("cannot write a temporary file")?;
    let report = Job::new(tool, file, &[]).run(Default::default(), Scratch::new()?.path())?.report;
    ensure!(!report.regions.is_empty(), "{} loads {}, which finds no loop", program.display(), plugin.display());
    Ok(format!("{} {version} loads {}", program.display(), plugin.display()))
}

fn try_threads(directory: &Path) -> Result<String> {
    let (source, program) = (directory.join("threads.c"), directory.join("threads"));
    fs::write(&source, THREADS).context("cannot write a temporary file")?;
    let remedy = format!("LLVM's OpenMP library does not work; run `apt install libomp-{LLVM_MAJOR}-dev`");
    let (clang, arguments) = (Tool::Clang.find()?, [source.into(), "-o".into(), program.clone().into()]);
    run_quietly(Command::new(&clang).args(&arguments).args(library_flags(&clang, &arguments)?), &remedy)?;
    run_quietly(&mut Command::new(program), &remedy)?;
    Ok("a program links and runs with LLVM's OpenMP library".to_owned())
}
