//! A project that builds and runs by commands of its own, in copies of its directory.
//!
//! Every build and every run takes place at one path, as programs and build systems may record where they are.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

use crate::cleanup::Scratch;
use crate::toolchain::{Tool, run_quietly};

/// A larger directory takes too long to copy for each run.
const MOST_FILES: usize = 200_000;
const MOST_BYTES: u64 = 4 << 30;

/// The length of each file under a directory and the time of its last change, by its path from there.
pub type Listing = BTreeMap<PathBuf, (u64, SystemTime)>;

pub struct Project {
    /// The user's directory, which is only read.
    pub home: PathBuf,
    scratch: Scratch,
}

/// `sh -c COMMAND`, in a process group of its own so that all that it starts can be stopped.
pub fn shell(command: &OsStr, directory: &Path) -> Command {
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(command).current_dir(directory).env("PWD", directory).process_group(0);
    shell
}

/// The regular files under a directory, unless there are too many.
pub fn list(root: &Path) -> Result<Listing> {
    let (mut files, mut pending) = (Listing::new(), vec![PathBuf::new()]);
    while let Some(folder) = pending.pop() {
        let whole = root.join(&folder);
        for entry in fs::read_dir(&whole).with_context(|| format!("cannot read {}", whole.display()))? {
            let entry = entry?;
            let (path, facts) = (folder.join(entry.file_name()), entry.metadata()?);
            if facts.is_dir() {
                pending.push(path);
            } else if facts.is_file() {
                files.insert(path, (facts.len(), facts.modified()?));
            }
            ensure!(files.len() + pending.len() <= MOST_FILES, "{} has more than {MOST_FILES} files", root.display());
        }
    }
    Ok(files)
}

impl Project {
    pub fn new(directory: &Path) -> Result<Project> {
        let home = fs::canonicalize(directory).with_context(|| format!("cannot read {}", directory.display()))?;
        let bytes: u64 = list(&home)?.values().map(|file| file.0).sum();
        ensure!(bytes <= MOST_BYTES, "{} holds more than {} GiB, too much to copy", home.display(), MOST_BYTES >> 30);
        let scratch = Scratch::new()?;
        let is_inside = fs::canonicalize(scratch.path())?.starts_with(&home);
        ensure!(!is_inside, "{} holds the temporary directory; set TMPDIR to one outside it", home.display());
        Ok(Project { home, scratch })
    }

    /// Where the commands run.
    pub fn stage(&self) -> PathBuf {
        self.scratch.path().join("project")
    }

    /// Puts a fresh copy of a tree on the stage.
    pub fn put_on_stage(&self, tree: &Path) -> Result<()> {
        if self.stage().exists() {
            fs::remove_dir_all(self.stage()).context("cannot remove a temporary directory")?;
        }
        run_quietly(Command::new("cp").arg("-a").arg(tree).arg(self.stage()), "cannot copy the project")
    }

    /// Builds a copy of the project, and moves that to `tree`. `compilers` has the words that each tool starts with, and
    /// `flags` come after the build's own.
    pub fn build(
        &self,
        command: &OsStr,
        compilers: &[(Tool, Vec<OsString>)],
        flags: &[OsString],
        tree: &Path,
    ) -> Result<()> {
        self.put_on_stage(&self.home)?;
        let mut logged = OsString::from("exec >&2\n");
        logged.push(command);
        let mut shell = shell(&logged, &self.stage());
        for (tool, words) in compilers {
            // Build systems want a compiler to be one word.
            let script = self.scratch.path().join(tool.name());
            fs::write(
                &script,
                [&b"#!/bin/sh\nexec "[..], &quoted(words)?, b" \"$@\" ", &quoted(flags)?, b"\n"].concat(),
            )
            .and_then(|()| fs::set_permissions(&script, fs::Permissions::from_mode(0o755)))
            .context("cannot write a temporary file")?;
            let variables: &[&str] = match tool {
                Tool::Clang => &["CC"],
                Tool::ClangXx => &["CXX"],
                _ => &["FC", "F77"],
            };
            shell.envs(variables.iter().map(|name| (name, &script)));
        }
        run_quietly(&mut shell, "the project does not build")?;
        fs::rename(self.stage(), tree).context("cannot keep the build")
    }
}

fn quoted(words: &[OsString]) -> Result<Vec<u8>> {
    Ok(shlex::bytes::try_join(words.iter().map(|word| word.as_bytes()))?)
}
