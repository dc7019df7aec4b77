//! Response files: an argument `@FILE` stands for the arguments that the file holds.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::encoding;
use crate::output::short_path;

/// The arguments as LLVM's tools see them when they run in `directory`. Like them, it leaves an argument that names no
/// file as it is.
pub fn expanded(arguments: &[OsString], directory: &Path) -> Result<Vec<OsString>> {
    let mut all = Vec::new();
    expand(arguments, directory, &mut Vec::new(), &mut all)?;
    Ok(all)
}

fn expand(arguments: &[OsString], directory: &Path, open: &mut Vec<PathBuf>, all: &mut Vec<OsString>) -> Result<()> {
    for argument in arguments {
        let name = argument.as_bytes().strip_prefix(b"@").filter(|name| !name.is_empty());
        let Some(file) = name.map(|name| directory.join(OsStr::from_bytes(name))).filter(|file| file.exists()) else {
            all.push(argument.clone());
            continue;
        };
        ensure!(!open.contains(&file), "the response file {} includes itself", short_path(&file));
        let text = fs::read(&file).with_context(|| format!("cannot read the response file {}", short_path(&file)))?;
        open.push(file);
        expand(&words(&encoding::without_mark(&text)), directory, open, all)?;
        open.pop();
    }
    Ok(())
}

/// Splits a text as `llvm::cl::TokenizeGNUCommandLine` does. Unlike a shell it knows no comments, and a backslash
/// escapes within either kind of quotes.
fn words(text: &[u8]) -> Vec<OsString> {
    let (mut words, mut word, mut quote) = (Vec::new(), Vec::new(), None);
    let mut bytes = text.iter().copied();
    while let Some(byte) = bytes.next() {
        match (byte, quote) {
            (b'\\', _) => word.push(bytes.next().unwrap_or(byte)),
            (_, Some(open)) if byte == open => quote = None,
            (b'"' | b'\'', None) => quote = Some(byte),
            (b' ' | b'\t' | b'\r' | b'\n', None) => words.push(std::mem::take(&mut word)),
            _ => word.push(byte),
        }
    }
    words.into_iter().chain([word]).filter(|word| !word.is_empty()).map(OsString::from_vec).collect()
}
