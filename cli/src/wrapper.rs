//! `doall cc`, `doall c++`, `doall fc` and `doall flags`.

use std::convert::Infallible;
use std::ffi::OsString;
use std::fs;
use std::io::{self, IsTerminal};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Error, Result};

use crate::arguments::{Flags, Wrapped};
use crate::threads::{Threads, library_flags, with_flags};
use crate::toolchain::{Tool, optimises_for_speed};
use crate::{output, response};

/// Becomes the compiler, so that signals and the exit status are its own. Returns only if that fails.
pub fn run(tool: Tool, wrapped: &Wrapped) -> Error {
    let Err(error) = replace_process(tool, wrapped);
    error
}

fn replace_process(tool: Tool, Wrapped { threads, arguments }: &Wrapped) -> Result<Infallible> {
    let (program, flags) = (tool.find()?, tool.plugin_flags(*threads)?);
    // The compiler reports a response file that cannot be read.
    let expanded = response::expanded(arguments, Path::new("")).unwrap_or_default();
    // A pipe can be read only once.
    let is_pipe = |argument: &OsString| {
        let name = argument.to_str().and_then(|argument| argument.strip_prefix('@'));
        name.and_then(|name| fs::metadata(name).ok()).is_some_and(|found| !found.is_file())
    };
    let arguments = if arguments.iter().any(is_pipe) && !expanded.is_empty() { &expanded } else { arguments };
    warn(*threads, &expanded);
    let library = if threads.parallel { library_flags(&program, arguments)? } else { Vec::new() };
    let mut command = Command::new(&program);
    match tool {
        Tool::Flang => command.args(flags),
        _ => command.arg("--start-no-unused-arguments").args(flags).arg("--end-no-unused-arguments"),
    };
    Err(command.args(with_flags(arguments, &library)).exec())
        .with_context(|| format!("cannot run {}", program.display()))
}

/// Configure scripts take any message for a failure, so none is given for their test programs.
fn warn(threads: Threads, arguments: &[OsString]) {
    let is_source = |path: &Path| Tool::reading(path).is_some() && path.file_stem() != Some("conftest".as_ref());
    if !arguments.iter().map(Path::new).any(is_source) {
        return;
    }
    threads.warn_of_pragmas(arguments);
    if !optimises_for_speed(arguments) && io::stderr().is_terminal() {
        output::warning("loops are left alone without -O2 or -O3");
    }
}

/// A line of flags for a shell.
pub fn flags(options: &Flags) -> Result<String> {
    let tool = if options.mlir { Tool::MlirOpt } else { Tool::Clang };
    let plugin = quoted(&tool.plugin()?.to_string_lossy())?;
    let threads = options.threads;
    if options.mlir {
        let pass = if threads.are_wanted() { "doall{parallel}" } else { "doall" };
        return Ok(format!("--load-pass-plugin={plugin} --pass-pipeline='builtin.module({pass})'\n"));
    }
    threads.warn_of_pragmas(&[]);
    let mut flags = vec![format!("-fpass-plugin={plugin}")];
    flags.extend(threads.are_wanted().then(|| "-mllvm -doall-parallel".to_owned()));
    if threads.with_pragmas {
        flags.push("-fopenmp".to_owned());
    } else if threads.parallel && !options.compile_only {
        for flag in library_flags(&tool.find()?, &["/dev/null".into()])? {
            flags.push(quoted(&flag.to_string_lossy())?);
        }
    }
    Ok(flags.join(" ") + "\n")
}

/// A word is quoted only if it must be, as `$(doall flags)` would keep the quotes.
fn quoted(word: &str) -> Result<String> {
    let is_special = |c: char| c.is_whitespace() || "'\"$&;|<>()*?\\`".contains(c);
    Ok(if word.contains(is_special) { shlex::try_quote(word)?.into_owned() } else { word.to_owned() })
}
