//! The `doall` command. It drives the compilers and reads their reports; every analysis is the plugins'.

mod arguments;
mod cleanup;
mod compare;
mod doctor;
mod encoding;
mod explain;
mod flags;
mod output;
mod report;
mod response;
mod threads;
mod toolchain;
mod wrapper;

use std::io;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use arguments::{Arguments, Task};
use toolchain::Tool;

fn main() -> ExitCode {
    match run(Arguments::parse().task) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        // A reader such as `head` has seen enough.
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::error(&error);
            ExitCode::FAILURE
        }
    }
}

/// Returns whether all was well. A task that returns false has said why.
fn run(task: Task) -> Result<bool> {
    match task {
        Task::Cc(wrapped) => return Err(wrapper::run(Tool::Clang, &wrapped)),
        Task::Cxx(wrapped) => return Err(wrapper::run(Tool::ClangXx, &wrapped)),
        Task::Fc(wrapped) => return Err(wrapper::run(Tool::Flang, &wrapped)),
        Task::Explain(options) => return explain::run(&options),
        Task::Compare(options) => return compare::run(&options),
        Task::Doctor => return doctor::run(),
        Task::Flags(options) => output::print(&wrapper::flags(&options)?)?,
        Task::Schema { profile: false } => output::print(include_str!("../../docs/report.schema.json"))?,
        Task::Schema { profile: true } => output::print(include_str!("../../docs/profile.schema.json"))?,
        Task::Completions { shell } => output::print(&arguments::completions(shell))?,
        Task::Manual { directory } => arguments::write_manual(&directory)?,
    }
    Ok(true)
}
