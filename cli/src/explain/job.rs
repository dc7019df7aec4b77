//! Compiles one file for its report, and leaves nothing behind.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use anyhow::{Context, Result, anyhow, ensure};
use doall::host::Document;
use doall::report::Origin;

use crate::cleanup::Scratch;
use crate::flags::{for_report, rejected};
use crate::output::short_path;
use crate::threads::Threads;
use crate::toolchain::{Tool, joined, optimisation_level, optimises_for_speed, run_quietly};
use crate::{encoding, report};

/// What is asked of the plugin.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    pub threads: Threads,
    pub illustrate: bool,
}

pub struct Job {
    pub tool: Tool,
    /// An absolute path.
    pub file: PathBuf,
    /// Where the tool runs.
    pub directory: PathBuf,
    pub flags: Vec<OsString>,
    /// Whether the flags may be meant for another compiler, so that unknown ones are no error.
    pub foreign: bool,
}

pub struct Outcome {
    /// Its paths are absolute.
    pub report: Document,
    pub warnings: Vec<String>,
}

/// Moves the modules that a compilation has written. Each appears whole to the compilers that run meanwhile.
fn share_modules(written: &Path, modules: &Path) -> io::Result<()> {
    for entry in fs::read_dir(written)? {
        let entry = entry?;
        if entry.path().extension().is_some_and(|extension| extension == "mod") {
            fs::rename(entry.path(), modules.join(entry.file_name()))?;
        }
    }
    Ok(())
}

impl Job {
    /// A job in the working directory.
    pub fn new(tool: Tool, file: &Path, flags: &[OsString]) -> Job {
        let absolute = |path: &Path| path::absolute(path).unwrap_or_else(|_| path.to_owned());
        Job { tool, file: absolute(file), directory: absolute(Path::new(".")), flags: flags.to_vec(), foreign: false }
    }

    /// A Fortran source leaves the modules that it defines in `modules`, and finds there those that its flags do not.
    pub fn run(&self, wishes: Wishes, modules: &Path) -> Result<Outcome> {
        let name = short_path(&self.file);
        ensure!(
            self.directory.is_dir(),
            "{name} is compiled in {}, which is no directory; configure the build again",
            short_path(&self.directory)
        );
        let bytes = fs::read(&self.file).with_context(|| format!("cannot read {name}"))?;
        let scratch = Scratch::new()?;
        let mut warnings = Vec::new();
        let mut flags = if self.tool.is_compiler() { for_report(&self.flags) } else { self.flags.clone() };
        if self.tool.is_compiler() && !optimises_for_speed(&flags) {
            let warning = |level| format!("doall does nothing at {level}; this is what it would do at -O2");
            warnings.extend(optimisation_level(&flags).or(self.foreign.then_some("-O0")).map(warning));
            flags.push("-O2".into());
        }
        if self.tool == Tool::Flang {
            let has_old_ends = bytes.contains(&b'\r') && !bytes.contains(&b'\n');
            ensure!(!has_old_ends, "the lines of {name} end in CR alone, which flang does not take; save it with LF");
            flags.push(joined("-I", modules));
        }
        let input = self.readable_input(&bytes, scratch.path())?;
        let failure = format!("{} cannot compile {name}", self.tool.name());
        let compile = |flags: &[OsString]| {
            let outcome = run_quietly(&mut self.command(&input, flags, wishes, scratch.path())?, &failure);
            outcome.map_err(|error| anyhow!(format!("{error:#}").replace(&*input.to_string_lossy(), &name)))
        };
        if let Err(error) = compile(&flags) {
            let unknown = if self.foreign { rejected(&flags, &error.to_string()) } else { Vec::new() };
            if unknown.is_empty() {
                return Err(error);
            }
            flags.retain(|flag| !unknown.contains(flag));
            warnings
                .extend(unknown.iter().map(|it| format!("left out {}, unknown to {}", it.display(), self.tool.name())));
            compile(&flags)?;
        }
        share_modules(scratch.path(), modules).context("cannot keep a Fortran module")?;
        let mut report = report::read(&scratch.path().join("report.json"))?;
        self.resolve_paths(&mut report, &input);
        if report.regions.iter().any(|region| region.line == 0) && self.tool == Tool::Opt {
            warnings.push(format!("{name} has no debug information, so its loops have no lines; compile it with -g"));
        }
        Ok(Outcome { report, warnings })
    }

    /// The file, or a plain copy if it is IR as text: opt and mlir-opt take no byte-order mark, and count only LFs.
    fn readable_input(&self, bytes: &[u8], scratch: &Path) -> Result<PathBuf> {
        let is_text =
            self.file.extension().is_some_and(|it| ["ll", "mlir"].iter().any(|own| it.eq_ignore_ascii_case(own)));
        let is_bitcode = [b"BC\xC0\xDE", b"ML\xEFR"].iter().any(|magic| bytes.starts_with(*magic));
        let Some(plain) = (is_text && !is_bitcode).then(|| encoding::plain(bytes)).filter(|plain| plain != bytes)
        else {
            return Ok(self.file.clone());
        };
        let copy = scratch.join(self.file.file_name().unwrap_or_default());
        fs::write(&copy, plain).context("cannot write a temporary file")?;
        Ok(copy)
    }

    fn command(&self, input: &Path, flags: &[OsString], wishes: Wishes, scratch: &Path) -> Result<Command> {
        let (tool, report) = (self.tool, scratch.join("report.json"));
        let mut command = Command::new(tool.find()?);
        command.current_dir(&self.directory).args(flags);
        if tool == Tool::MlirOpt {
            let (threads, illustrate) = (wishes.threads.are_wanted(), wishes.illustrate);
            let options = format!("report=\"{}\" parallel={threads} illustrate={illustrate}", report.display());
            command.arg(joined("--load-pass-plugin=", tool.plugin()?));
            command.arg(format!("--pass-pipeline=builtin.module(doall{{{options}}})"));
        } else {
            // The build may have asked for threads already, and an option may be given only once.
            let has_threads = flags.iter().any(|flag| flag == "-doall-parallel");
            let threads = if has_threads { Threads::default() } else { wishes.threads };
            if tool == Tool::Opt {
                command.arg(joined("-load-pass-plugin=", tool.plugin()?)).arg("-passes=doall");
                command.args(threads.are_wanted().then_some("-doall-parallel"));
            } else {
                command.args(tool.plugin_flags(threads)?).args(["-g", "-w", "-c", "-emit-llvm"]);
            }
            command.args(tool.plugin_option(joined("-doall-report=", report)));
            if wishes.illustrate {
                command.args(tool.plugin_option("-doall-illustrate"));
            }
        }
        if matches!(tool, Tool::Clang | Tool::ClangXx) {
            // Members have names only where their class is described in full.
            command.args(["-gcolumn-info", "-fstandalone-debug"]);
        }
        match tool {
            Tool::Flang => command.arg("-module-dir").arg(scratch),
            // The language is named so that a header is compiled, rather than precompiled.
            Tool::Clang | Tool::ClangXx if !flags.iter().any(|flag| flag.as_encoded_bytes().starts_with(b"-x")) => {
                command.args(["-x", if tool == Tool::Clang { "c" } else { "c++" }])
            }
            _ => &mut command,
        };
        command.arg(input).arg("-o").arg(scratch.join("output"));
        Ok(command)
    }

    fn resolve_paths(&self, report: &mut Document, input: &Path) {
        let resolve = |origin: &mut Origin| {
            if origin.file.is_empty() {
                return;
            }
            // A report spells every path in UTF-8, which a file's real name need not be.
            let path = if origin.file == input.to_string_lossy() {
                self.file.clone()
            } else {
                self.directory.join(&origin.file)
            };
            origin.file = path.canonicalize().unwrap_or(path).to_string_lossy().into_owned();
        };
        report::visit_origins(report, resolve);
    }
}
