//! Finds the compilers and the plugins, and knows the flags that join them.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io};

use anyhow::{Context, Result, anyhow, bail};

use crate::cleanup::{self, Scratch};
use crate::threads::Threads;

/// A plugin loads only into tools of the LLVM that it was built for.
pub const LLVM_MAJOR: u32 = 22;

/// A program of LLVM's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tool {
    Clang,
    ClangXx,
    Flang,
    Opt,
    MlirOpt,
    Demangler,
}

impl Tool {
    /// The tool that reads a file, by the ending of its name.
    pub fn reading(file: &Path) -> Option<Tool> {
        let extension = file.extension()?.to_str()?;
        Some(match extension.to_ascii_lowercase().as_str() {
            "c" | "h" if extension.starts_with(char::is_uppercase) => Tool::ClangXx,
            "c" | "h" | "i" => Tool::Clang,
            "cc" | "cpp" | "cxx" | "c++" | "cp" | "ii" | "hh" | "hpp" | "hxx" => Tool::ClangXx,
            "f" | "for" | "fpp" | "f77" | "f90" | "f95" | "f03" | "f08" | "f18" => Tool::Flang,
            "ll" | "bc" => Tool::Opt,
            "mlir" | "mlirbc" => Tool::MlirOpt,
            _ => return None,
        })
    }

    /// The same for a file that the user named, which must be readable.
    pub fn for_input(file: &Path) -> Result<Tool> {
        let is_directory = File::open(file).and_then(|it| it.metadata()).map(|found| found.is_dir());
        if is_directory.with_context(|| format!("cannot read {}", file.display()))? {
            bail!("{} is a directory", file.display());
        }
        let known = ".c, .cpp, .f90, .ll or .mlir";
        Tool::reading(file)
            .ok_or_else(|| anyhow!("cannot tell the language of {}: give it an ending such as {known}", file.display()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Tool::Clang => "clang",
            Tool::ClangXx => "clang++",
            Tool::Flang => "flang",
            Tool::Opt => "opt",
            Tool::MlirOpt => "mlir-opt",
            Tool::Demangler => "llvm-cxxfilt",
        }
    }

    /// Whether it takes clang's flags and makes programs.
    pub fn is_compiler(self) -> bool {
        self <= Tool::Flang
    }

    /// What the user can do if the tool is missing.
    pub fn remedy(self) -> String {
        let package = match self {
            Tool::Clang | Tool::ClangXx => format!("clang-{LLVM_MAJOR}"),
            Tool::Flang => format!("flang-{LLVM_MAJOR}"),
            Tool::Opt | Tool::Demangler => format!("llvm-{LLVM_MAJOR}"),
            Tool::MlirOpt => format!("mlir-{LLVM_MAJOR}-tools"),
        };
        format!(
            "run `apt install {package}`, or set LLVM_CONFIG to the llvm-config of an LLVM {LLVM_MAJOR} that has it"
        )
    }

    /// The tool of the right version: that of `LLVM_CONFIG` if it is set, and otherwise one on the `PATH`.
    pub fn find(self) -> Result<PathBuf> {
        let name = self.name();
        let plain = match env::var_os("LLVM_CONFIG").filter(|value| !value.is_empty()) {
            Some(config) => {
                let directory = answer(config.as_ref(), "--bindir")
                    .with_context(|| format!("cannot run LLVM_CONFIG, {}", config.display()))?;
                Some(Path::new(directory.trim_end()).join(name)).filter(|path| path.is_file())
            }
            None => match on_path(&format!("{name}-{LLVM_MAJOR}")) {
                Some(versioned) => return Ok(versioned),
                None => on_path(name),
            },
        };
        let path = plain.ok_or_else(|| anyhow!("{name} {LLVM_MAJOR} was not found; {}", self.remedy()))?;
        self.version_at(&path)?;
        Ok(path)
    }

    /// The version of the tool at `path`, if the plugin suits it.
    pub fn version_at(self, path: &Path) -> Result<String> {
        let banner = answer(path, "--version").with_context(|| format!("cannot run {}", path.display()))?;
        let version = banner.split_whitespace().skip_while(|word| *word != "version").nth(1).unwrap_or("unknown");
        if version.split('.').next() != Some(&LLVM_MAJOR.to_string()) {
            bail!("{} has version {version}, but the plugin needs {LLVM_MAJOR}; {}", path.display(), self.remedy());
        }
        Ok(version.to_owned())
    }

    /// The tool's plugin: beside the command in a build tree, and in `../lib` once installed.
    pub fn plugin(self) -> Result<PathBuf> {
        let name = if self == Tool::MlirOpt { "libdoall_mlir.so" } else { "libdoall_llvm.so" };
        let command = env::current_exe().and_then(fs::canonicalize).context("cannot tell where doall is installed")?;
        let beside = command.with_file_name(name);
        let installed = command.ancestors().nth(2).unwrap_or(Path::new("/")).join("lib").join(name);
        [&beside, &installed].into_iter().find(|path| path.is_file()).cloned().ok_or_else(|| {
            anyhow!("{} is missing; install doall with `make install`, or from its .deb", installed.display())
        })
    }

    /// The flags that make a compiler load the plugin.
    pub fn plugin_flags(self, threads: Threads) -> Result<Vec<OsString>> {
        let mut flags = vec![joined("-fpass-plugin=", self.plugin()?)];
        if threads.are_wanted() {
            flags.extend(self.plugin_option("-doall-parallel"));
        }
        flags.extend(threads.with_pragmas.then(|| "-fopenmp".into()));
        Ok(flags)
    }

    /// The flags that give the plugin an option. A bare `-mllvm` would also reach the assembler, which has no plugin.
    pub fn plugin_option(self, option: impl Into<OsString>) -> Vec<OsString> {
        let forward = match self {
            Tool::Clang | Tool::ClangXx => "-Xclang",
            Tool::Flang => "-Xflang",
            _ => return vec![option.into()],
        };
        vec![forward.into(), "-mllvm".into(), forward.into(), option.into()]
    }
}

fn on_path(name: &str) -> Option<PathBuf> {
    let found = env::split_paths(&env::var_os("PATH")?).map(|directory| directory.join(name)).find(|it| it.is_file());
    std::path::absolute(found?).ok()
}

fn answer(program: &Path, question: &str) -> io::Result<String> {
    let output = Command::new(program).arg(question).stdin(Stdio::null()).output()?;
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn joined(prefix: &str, value: impl AsRef<OsStr>) -> OsString {
    OsString::from_iter([OsStr::new(prefix), value.as_ref()])
}

/// The optimisation flag that counts, if there is any.
pub fn optimisation_level(flags: &[OsString]) -> Option<&str> {
    flags.iter().rev().filter_map(|flag| flag.to_str()).find(|flag| flag.starts_with("-O") && !flag.starts_with("-Obj"))
}

/// Whether the plugin acts under these flags.
pub fn optimises_for_speed(flags: &[OsString]) -> bool {
    optimisation_level(flags).is_some_and(|level| level == "-Ofast" || level[2..].parse().is_ok_and(|n: u32| n >= 2))
}

/// Runs a tool to its end. Its messages become part of the error if it fails.
pub fn run_quietly(command: &mut Command, failure: &str) -> Result<()> {
    let program = command.get_program().to_owned();
    // A compiler that is killed cannot remove its own temporary files.
    let scratch = Scratch::new()?;
    let messages = scratch.path().join("messages");
    command.env("TMPDIR", scratch.path()).stdin(Stdio::null()).stdout(Stdio::null());
    command.stderr(File::create(&messages).context("cannot write a temporary file")?);
    let status = cleanup::run(command, None).with_context(|| format!("cannot run {}", program.display()))?;
    if !status.is_some_and(|status| status.success()) {
        bail!("{failure}:\n{}", String::from_utf8_lossy(&fs::read(messages)?).trim_end());
    }
    Ok(())
}
