//! Reads a `compile_commands.json`.

use std::ffi::OsString;
use std::fs;
use std::path::{self, Path};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

use super::Job;
use crate::threads::Threads;
use crate::toolchain::Tool;
use crate::{encoding, response};

#[derive(Deserialize)]
#[serde(expecting = "an entry with \"directory\", \"file\", and \"command\" or \"arguments\"")]
struct Entry {
    directory: String,
    file: String,
    command: Option<String>,
    arguments: Option<Vec<String>>,
}

/// A job for each C, C++ and Fortran source, with `more_flags` after its own.
pub fn read(database: &Path, more_flags: &[OsString]) -> Result<Vec<Job>> {
    let name = database.display();
    let bytes = fs::read(database).with_context(|| format!("cannot read {name}"))?;
    let entries: Vec<Entry> = serde_json::from_slice(&encoding::without_mark(&bytes))
        .with_context(|| format!("{name} is not a compilation database"))?;
    let base = path::absolute(database)?.with_file_name("");
    let mut jobs = Vec::new();
    for (number, entry) in (1..).zip(entries) {
        let place = format!("{name}: entry {number}, for {}", entry.file);
        jobs.extend(job(entry, &base, more_flags).context(place)?);
    }
    ensure!(!jobs.is_empty(), "{name} lists no C, C++ or Fortran source");
    Ok(jobs)
}

fn job(entry: Entry, base: &Path, more_flags: &[OsString]) -> Result<Option<Job>> {
    let directory = base.join(&entry.directory);
    let file = directory.join(&entry.file);
    let Some(tool) = Tool::reading(&file).filter(|tool| tool.is_compiler()) else { return Ok(None) };
    let words = match (entry.arguments, entry.command) {
        (Some(arguments), _) => arguments,
        (None, Some(command)) => shlex::split(&command).ok_or_else(|| anyhow!("its command has an unclosed quote"))?,
        (None, None) => return Err(anyhow!("it has neither \"command\" nor \"arguments\"")),
    };
    let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.components().collect());
    let source = real(&file);
    let mut words = response::expanded(&Vec::from_iter(words.into_iter().map(OsString::from)), &directory)?;
    words.retain(|word| real(&directory.join(word)) != source);
    // Before the first flag come the compiler and any launcher, as in `ccache g++` or `doall cc`.
    let is_flag = |word: &OsString| word.to_string_lossy().starts_with(['-', '@']);
    let (launcher, flags) = words.split_at(words.iter().position(is_flag).unwrap_or(words.len()));
    let compiler = launcher.last().and_then(|it| Path::new(it).file_name());
    let is_cxx = compiler.is_some_and(|name| name.to_string_lossy().contains("++"));
    let tool = if tool == Tool::Clang && is_cxx { Tool::ClangXx } else { tool };
    let mut own = Vec::new();
    for flag in flags.iter().filter(|flag| *flag != "--") {
        let threads = Threads { parallel: flag == "--parallel", with_pragmas: flag == "--threads" };
        own.extend(if threads.are_wanted() { tool.plugin_flags(threads)? } else { vec![flag.clone()] });
    }
    own.extend_from_slice(more_flags);
    Ok(Some(Job { tool, file, directory, flags: own, foreign: true }))
}
