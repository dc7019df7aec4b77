//! The command line, and the completions and manual pages that follow from it.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint, value_parser};
use clap_complete::Shell;

use crate::threads::Threads;

/// Speeds up the loops of C, C++ and Fortran programs, and explains those that stay slow
#[derive(Parser)]
#[command(
    name = "doall",
    version,
    after_help = "\
Examples:
  make CC=\"doall cc\" CFLAGS=\"-O2 -march=native\"
  doall explain solver.c -- -march=native
  doall compare solver.c -- -march=native -lm

Exit status:
  0 on success, 1 on a failure or when `compare` finds a difference, 2 for a wrong command line."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub task: Task,
}

#[derive(Subcommand)]
pub enum Task {
    /// Run clang with the plugin
    #[command(after_help = "Examples:\n  doall cc -O2 -march=native solver.c\n  make CC=\"doall cc --parallel\"")]
    Cc(Wrapped),
    /// Run clang++ with the plugin
    #[command(name = "c++", after_help = "Example:\n  make CXX=\"doall c++\"")]
    Cxx(Wrapped),
    /// Run flang with the plugin
    #[command(after_help = "Example:\n  make FC=\"doall fc\"")]
    Fc(Wrapped),
    /// Print the flags that load the plugin
    #[command(after_help = "Example:\n  clang-22 -O2 $(doall flags) solver.c")]
    Flags(Flags),
    /// Tell for each loop whether it is parallel, what was done, and what would help
    #[command(after_help = "\
Examples:
  doall explain solver.c -- -march=native -Iinclude
  doall explain --profile doall.profile solver.c
  doall explain --code --function relax solver.f90
  doall explain build/compile_commands.json --html -o loops.html
  doall explain --dot kernel.mlir | dot -Tsvg -o graph.svg")]
    Explain(Explain),
    /// Build and run a program with and without doall, and compare its output and its time
    #[command(after_help = "\
If the outputs differ, doall bisects to the first region whose change makes them differ.

Examples:
  doall compare solver.c -- -march=native -lm
  doall compare main.c solver.c --parallel --arg 2000 --ignore seconds
  doall compare --build 'make clean all CC=$CC' --run './solver input.dat'")]
    Compare(Compare),
    /// Check the compilers against the plugins, and say what to install
    Doctor,
    /// Print the JSON schema of the report
    Schema {
        /// Print that of a profile instead
        #[arg(long)]
        profile: bool,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(doall completions bash)")]
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Write the manual pages
    #[command(hide = true)]
    Manual { directory: PathBuf },
}

#[derive(Args)]
#[command(disable_help_flag = true)]
pub struct Wrapped {
    #[command(flatten)]
    pub threads: Threads,
    /// The compiler's arguments, after doall's own. doall acts at -O2 and -O3
    #[arg(trailing_var_arg = true, allow_hyphen_values = true, value_hint = ValueHint::FilePath)]
    pub arguments: Vec<OsString>,
}

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    pub threads: Threads,
    /// Leave out the flags that only a link needs
    #[arg(long)]
    pub compile_only: bool,
    /// Print those for mlir-opt instead. They are quoted, so paste them or use `eval`
    #[arg(long)]
    pub mlir: bool,
}

#[derive(Args)]
pub struct Explain {
    /// C, C++, Fortran, LLVM IR or MLIR; or a compile_commands.json, or the directory that holds one
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub threads: Threads,
    /// Tell only of the functions whose names hold this text
    #[arg(long, value_name = "NAME")]
    pub function: Option<String>,
    /// Rank the loops by their time in this profile, from a build with -mllvm -doall-profile-generate
    #[arg(long, value_name = "FILE", conflicts_with_all = ["dot", "json"])]
    pub profile: Option<PathBuf>,
    /// Tell of every loop in full, however little it matters
    #[arg(long)]
    pub all: bool,
    /// Tell of loops in system headers too
    #[arg(long)]
    pub system_headers: bool,
    /// Also print each transformed nest as C-like loops
    #[arg(long, group = "format")]
    pub code: bool,
    /// Print the dependence graphs in Graphviz's language
    #[arg(long, group = "format")]
    pub dot: bool,
    /// Print the report as JSON
    #[arg(long, group = "format")]
    pub json: bool,
    /// Print one self-contained page, with the source, the graphs and plots of the iteration spaces
    #[arg(long, group = "format")]
    pub html: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// How many files to compile at once [default: one for each processor]
    #[arg(short, long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub jobs: Option<u16>,
    /// Flags for the compiler. Without -O2 or -O3 among them, -O2 is added
    #[arg(last = true, value_name = "FLAGS")]
    pub flags: Vec<OsString>,
}

#[derive(Args)]
pub struct Compare {
    /// The program's C, C++ or Fortran sources
    #[arg(required_unless_present = "build", conflicts_with = "build", value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Instead, a shell command that builds a whole project with $CC, $CXX and $FC, in a copy of its directory
    #[arg(long, value_name = "COMMAND", requires = "run")]
    pub build: Option<OsString>,
    /// The shell command that runs the project there. The files that it writes are compared too
    #[arg(long, value_name = "COMMAND", requires = "build", conflicts_with = "arguments")]
    pub run: Option<OsString>,
    /// The project's directory [default: the working directory]
    #[arg(long, value_name = "DIRECTORY", requires = "build")]
    pub directory: Option<PathBuf>,
    /// Do not compare written files whose paths hold this text, such as logs; repeat it for more
    #[arg(long, value_name = "TEXT", requires = "build", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub ignore_file: Vec<String>,
    #[command(flatten)]
    pub threads: Threads,
    /// An argument for the program; repeat it for more
    #[arg(long = "arg", value_name = "TEXT", allow_hyphen_values = true)]
    pub arguments: Vec<OsString>,
    /// A file for the program's standard input
    #[arg(long, value_name = "FILE")]
    pub input: Option<PathBuf>,
    /// Do not compare lines of output that hold this text, such as timings; repeat it for more
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub ignore: Vec<String>,
    /// How often to run each build; the shortest time counts
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub runs: u32,
    /// Flags for compiling and linking both builds. For sources without -O2 or -O3 among them, -O2 is added
    #[arg(last = true, value_name = "FLAGS")]
    pub flags: Vec<OsString>,
}

pub fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "doall", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

pub fn write_manual(directory: &Path) -> Result<()> {
    fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(Arguments::command(), directory))
        .with_context(|| format!("cannot write the manual to {}", directory.display()))
}
