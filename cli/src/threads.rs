//! The two ways to ask for threads, and the library that both need.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use clap::Args;

use crate::output;

#[derive(Args, Clone, Copy, Default)]
pub struct Threads {
    /// Share loops among threads. OpenMP pragmas in the source stay off, unless the flags have -fopenmp
    #[arg(long)]
    pub parallel: bool,
    /// The same as --parallel with -fopenmp, which also switches on OpenMP pragmas in the source
    #[arg(long = "threads")]
    pub with_pragmas: bool,
}

impl Threads {
    pub fn are_wanted(self) -> bool {
        self.parallel || self.with_pragmas
    }

    /// Warns of `--threads`, unless the compiler's flags say themselves whether pragmas count.
    pub fn warn_of_pragmas(self, flags: &[OsString]) {
        let decides = |flag: &str| flag == "-fopenmp" || flag == "-fno-openmp" || flag.starts_with("-fopenmp=");
        if self.with_pragmas && !flags.iter().filter_map(|flag| flag.to_str()).any(decides) {
            output::warning(
                "--threads also switches on OpenMP pragmas and _OPENMP in the source, which can change its results; \
                 use --parallel for doall's threads alone, and add -fopenmp if you want both",
            );
        }
    }
}

/// The flags that link LLVM's OpenMP library as `-fopenmp` would, or none if the compiler would not link it under these
/// arguments. Only the compiler knows which of its many modes link, so it is asked for its plan.
pub fn library_flags(compiler: &Path, arguments: &[OsString]) -> Result<Vec<OsString>> {
    if arguments.iter().any(|argument| argument == "-c") {
        return Ok(Vec::new());
    }
    let mut command = Command::new(compiler);
    command.args(with_flags(arguments, &["-###".into(), "-fopenmp=libomp".into()])).stdin(Stdio::null());
    let plan = command.output().with_context(|| format!("cannot run {}", compiler.display()))?.stderr;
    let last_job = String::from_utf8_lossy(&plan).lines().next_back().and_then(shlex::split).unwrap_or_default();
    let Some(at) = last_job.iter().rposition(|word| word == "-lomp") else { return Ok(Vec::new()) };
    let directory = last_job[at..].iter().find(|word| word.starts_with("-L"));
    Ok(directory.map(String::as_str).into_iter().chain(["-lomp", "-lpthread"]).map(OsString::from).collect())
}

/// A compiler's arguments with more flags at their end, but before any `--`, which only files may follow.
pub fn with_flags(arguments: &[OsString], flags: &[OsString]) -> Vec<OsString> {
    let (own, files) = arguments.split_at(arguments.iter().position(|it| it == "--").unwrap_or(arguments.len()));
    [own, flags, files].concat()
}
