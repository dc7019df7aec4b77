//! Writes a module's report.

use std::env;
use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::path::{self, Path};

use crate::files::replace;

/// Writes `json` to `destination`: `-` for standard output, a file, or a directory that gets a file for each `source`.
pub fn write(destination: &Path, source: &Path, json: &str) -> Result<(), String> {
    let names_directory = destination.is_dir() || destination.as_os_str().as_encoded_bytes().ends_with(b"/");
    let file = if names_directory { destination.join(file_name(source)) } else { destination.to_owned() };
    let written = if destination == Path::new("-") { print(json) } else { replace(&file, json) };
    written.map_err(|error| format!("doall cannot write its report to {}: {error}", file.display()))
}

/// A name that differs for sources of one name in different directories.
fn file_name(source: &Path) -> OsString {
    // Flang gives every module one name. Its driver starts a process for each source, which is the last argument.
    let argument = env::args_os().next_back().filter(|_| source == Path::new("FIRModule"));
    let source = argument.as_ref().map_or(source, Path::new);
    let mut hasher = DefaultHasher::new();
    path::absolute(source).as_deref().unwrap_or(source).hash(&mut hasher);
    let mut name = source.file_name().unwrap_or("module".as_ref()).to_owned();
    name.push(format!(".{:016x}.json", hasher.finish()));
    name
}

fn print(text: &str) -> io::Result<()> {
    let mut output = io::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush())
}
