//! Reads a plugin's report or a program's profile, and gives their functions their names in the source.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, anyhow};
use doall::host::profile::Profile;
use doall::host::{Document, Place};
use doall::report::Origin;

use crate::toolchain::Tool;

/// How many names one run of the demangler gets.
const NAMES_AT_ONCE: usize = 200;

pub fn read(file: &Path) -> Result<Document> {
    let text = fs::read(file).context("the compiler wrote no report; do its flags make it stop early?")?;
    let mut report = Document::from_json(&text)
        .context("cannot read the plugin's report; are the plugin and command of one version?")?;
    let regions =
        report.regions.iter_mut().map(|it| (it.loops.iter().any(|it| is_fortran(&it.origin.file)), &mut it.function));
    let remarks =
        report.remarks.iter_mut().map(|it| &mut **it).map(|it| (is_fortran(&it.origin.file), &mut it.function));
    name_as_in_source(regions.chain(remarks));
    Ok(report)
}

pub fn read_profile(file: &Path) -> Result<Profile> {
    let mut profile =
        doall_common::profile::read(file).map_err(|why| anyhow!("{} is not used: {why}", file.display()))?;
    let sites = profile.records.iter_mut().map(|record| &mut record.site);
    name_as_in_source(sites.map(|it| (is_fortran(&it.file) || it.function.starts_with("_Q"), &mut it.function)));
    Ok(profile)
}

/// The place of each loop, access and remark.
pub fn visit_origins(report: &mut Document, visit: impl Fn(&mut Origin)) {
    report.remarks.iter_mut().for_each(|remark| visit(&mut remark.origin));
    for region in &mut report.regions {
        region.loops.iter_mut().for_each(|each| visit(&mut each.origin));
        region.accesses.iter_mut().for_each(|each| visit(&mut each.origin));
    }
    let visited = |mut place: Place| {
        visit(&mut place.origin);
        place
    };
    report.vectorized = report.vectorized.take().map(|places| places.into_iter().map(visited).collect());
}

fn is_fortran(file: &str) -> bool {
    Tool::reading(Path::new(file)) == Some(Tool::Flang)
}

/// Each symbol comes with whether it is Fortran's.
fn name_as_in_source<'a>(symbols: impl Iterator<Item = (bool, &'a mut String)>) {
    let mut mangled = Vec::new();
    for (in_fortran, name) in symbols {
        if name.starts_with("_Z") {
            mangled.push(name);
        } else if in_fortran {
            *name = fortran_name(name);
        }
    }
    demangle(&mut mangled);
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
