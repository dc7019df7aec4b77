//! `doall explain`: compiles sources for their reports, and sets those beside the source text.

mod collision;
mod database;
mod dot;
mod expression;
mod fold;
mod graph;
mod heat;
mod html;
mod job;
mod merge;
mod nest;
mod queue;
mod source;
mod text;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use doall::host::Document;
use doall::host::profile::Profile;

pub use job::Job;

use crate::arguments::Explain;
use crate::output::{self, counted};
use crate::toolchain::Tool;
use crate::{report, response};
use job::Wishes;
use source::Sources;

/// All that the text or the page shows.
struct Page<'n, 'a> {
    nests: &'n [nest::Nest<'a>],
    selection: fold::Selection<'n, 'a>,
    overview: Option<heat::Overview>,
    sources: &'a Sources,
}

/// Where a program's time went, and its hottest misses, as text.
pub fn overview(reports: Vec<Document>, profile: &Profile) -> String {
    let report = merge::merge(reports, None, true);
    let sources = Sources::read(&report);
    heat::apply(profile, &mut nest::all(&report, &sources)).to_text()
}

/// A profile whose files are named as those of a report are.
fn read_profile(file: &Path) -> Result<Profile> {
    let mut profile = report::read_profile(file)?;
    for site in profile.records.iter_mut().map(|record| &mut record.site) {
        if let Ok(path) = Path::new(&site.file).canonicalize() {
            site.file = path.to_string_lossy().into_owned();
        }
    }
    Ok(profile)
}

/// Returns whether every file compiled. Those that did are explained in any case.
pub fn run(options: &Explain) -> Result<bool> {
    let jobs = jobs(options)?;
    if let Some(job) = jobs.iter().find(|job| job.tool.is_compiler()) {
        options.threads.warn_of_pragmas(&job.flags);
    }
    let wishes = Wishes { threads: options.threads, illustrate: options.code || options.html };
    let (mut reports, mut warnings, mut errors) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    for outcome in queue::run(&jobs, wishes, options.jobs)? {
        match outcome {
            Ok(outcome) => {
                reports.push(outcome.report);
                warnings.extend(outcome.warnings);
            }
            // A missing compiler is one message, however many files need it.
            Err(error) if errors.insert(format!("{error:#}")) => output::error(&error),
            Err(_) => {}
        }
    }
    if reports.is_empty() {
        return Ok(false);
    }
    let failures = jobs.len() - reports.len();
    let report = merge::merge(reports, options.function.as_deref(), options.system_headers);
    if let Some(name) = options.function.as_ref().filter(|_| report.regions.is_empty() && report.remarks.is_empty()) {
        warnings.insert(format!("no function whose name holds `{name}` has a loop"));
    }
    let sources = Sources::read(&report);
    let mut nests = nest::all(&report, &sources);
    let profile = options.profile.as_deref().map(read_profile).transpose();
    let profile = profile.inspect_err(|error| warnings.extend([format!("{error:#}")])).unwrap_or_default();
    let overview = profile.map(|profile| heat::apply(&profile, &mut nests));
    warnings.extend(overview.iter().flat_map(|overview| overview.warnings.clone()));
    let selection = fold::select(&nests, options.all || options.code || options.function.is_some());
    let page = Page { nests: &nests, selection, overview, sources: &sources };
    let page = match options {
        Explain { json: true, .. } => report.to_json(),
        Explain { dot: true, .. } => dot::render(&nests),
        Explain { html: true, .. } => html::render(&page),
        _ => text::render(&page, options.output.is_none()),
    };
    match &options.output {
        Some(file) => {
            let named = options
                .files
                .iter()
                .chain(&options.profile)
                .chain(jobs.iter().map(|job| &job.file))
                .map(PathBuf::as_path);
            ensure_apart(file, named.chain(sources.files.keys().map(Path::new)))?;
            output::save(file, &page)?;
        }
        None => output::print(&page)?,
    }
    warnings.iter().for_each(|warning| output::warning(warning));
    if failures > 0 {
        output::warning(&format!("{} of {} left out", counted(failures, "file"), jobs.len()));
    }
    Ok(failures == 0)
}

fn ensure_apart<'a>(output: &Path, mut inputs: impl Iterator<Item = &'a Path>) -> Result<()> {
    let Ok(output) = output.canonicalize() else { return Ok(()) };
    let is_input = inputs.any(|input| input.canonicalize().is_ok_and(|input| input == output));
    ensure!(!is_input, "the output would replace {}, which is an input", output::short_path(&output));
    Ok(())
}

fn jobs(options: &Explain) -> Result<Vec<Job>> {
    let flags = response::expanded(&options.flags, Path::new(""))?;
    let mut jobs = Vec::new();
    for file in &options.files {
        if file.is_dir() {
            let database = file.join("compile_commands.json");
            let remedy =
                "name the sources, or write one with `cmake -DCMAKE_EXPORT_COMPILE_COMMANDS=ON` or `bear -- make`";
            ensure!(database.exists(), "{} holds no compile_commands.json; {remedy}", file.display());
            jobs.extend(database::read(&database, &flags)?);
        } else if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
            jobs.extend(database::read(file, &flags)?);
        } else {
            jobs.push(Job::new(Tool::for_input(file)?, file, &flags));
        }
    }
    Ok(jobs)
}
