//! Where results and messages go. Colour reaches only a terminal.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow};
use clap::builder::styling::AnsiColor;

pub fn print(text: &str) -> Result<()> {
    let mut output = anstream::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush()).context("cannot write to standard output")
}

fn tell(colour: AnsiColor, level: &str, message: &str) {
    let style = colour.on_default().bold();
    // There is nowhere left to report a failure to.
    drop(writeln!(anstream::stderr(), "doall: {style}{level}:{style:#} {message}"));
}

pub fn error(error: &Error) {
    tell(AnsiColor::Red, "error", &format!("{error:#}"));
}

pub fn warning(message: &str) {
    tell(AnsiColor::Yellow, "warning", message);
}

/// Writes the whole text, or leaves the file as it was.
pub fn save(file: &Path, text: &str) -> Result<()> {
    doall_common::files::replace(file, text).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => anyhow!("cannot write {}: its directory does not exist", file.display()),
        kind => anyhow!("cannot write {}: {kind}", file.display()),
    })
}

/// A path as the user would type it: from the working directory, if it lies below that.
pub fn short_path(path: &Path) -> String {
    let path = fs::canonicalize(path).unwrap_or_else(|_| PathBuf::from(path));
    let here = std::env::current_dir().unwrap_or_default();
    path.strip_prefix(here).unwrap_or(&path).display().to_string()
}

/// `1 loop`, or `2 loops`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
