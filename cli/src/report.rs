//! Reads a plugin's report, and gives its functions their names in the source.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use doall::host::Document;
use doall::report::Origin;

use crate::toolchain::Tool;

/// How many names one run of the demangler gets.
const NAMES_AT_ONCE: usize = 200;

pub fn read(file: &Path) -> Result<Document> {
    let text = fs::read(file).context("the compiler wrote no report; do its flags make it stop early?")?;
    let mut report = Document::from_json(&text)
        .context("cannot read the plugin's report; are the plugin and command of one version?")?;
    let is_fortran = |origin: &Origin| Tool::reading(Path::new(&origin.file)) == Some(Tool::Flang);
    let regions =
        report.regions.iter_mut().map(|it| (it.loops.iter().any(|it| is_fortran(&it.origin)), &mut it.function));
    let remarks = report.remarks.iter_mut().map(|it| (is_fortran(&it.origin), &mut it.function));
    let mut mangled = Vec::new();
    for (in_fortran, name) in regions.chain(remarks) {
        if name.starts_with("_Z") {
            mangled.push(name);
        } else if in_fortran {
            *name = fortran_name(name);
        }
    }
    demangle(&mut mangled);
    Ok(report)
}

/// Flang puts a capital letter before each scope of a name, and an underscore after an external procedure's.
fn fortran_name(symbol: &str) -> String {
    let Some(scopes) = symbol.strip_prefix("_Q") else { return symbol.strip_suffix('_').unwrap_or(symbol).to_owned() };
    Vec::from_iter(scopes.split(char::is_uppercase).filter(|scope| !scope.is_empty())).join("::")
}

/// Without LLVM's demangler, C++ functions keep their symbols.
fn demangle(names: &mut [&mut String]) {
    let Some(demangler) = names.first().and_then(|_| Tool::Demangler.find().ok()) else { return };
    for batch in names.chunks_mut(NAMES_AT_ONCE) {
        let symbols = batch.iter().map(|name| name.as_str());
        let Ok(output) = Command::new(&demangler).arg("--no-params").args(symbols).output() else { return };
        let plain = String::from_utf8_lossy(&output.stdout);
        batch.iter_mut().zip(plain.lines()).for_each(|(name, plain)| plain.clone_into(name));
    }
}
