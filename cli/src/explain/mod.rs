//! `doall explain`: compiles sources for their reports, and sets those beside the source text.

mod collision;
mod database;
mod dot;
mod encoding;
mod expression;
mod flags;
mod graph;
mod html;
mod job;
mod merge;
mod nest;
mod source;
mod text;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

pub use job::{Job, read_report};

use crate::arguments::Explain;
use crate::output::{self, counted};
use crate::toolchain::Tool;
use job::{Outcome, Wishes};
use source::Sources;

/// Returns whether every file compiled. Those that did are explained in any case.
pub fn run(options: &Explain) -> Result<bool> {
    let jobs = jobs(options)?;
    let wishes = Wishes { threads: options.threads, illustrate: options.code || options.html };
    let (mut reports, mut warnings, mut errors) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    for outcome in run_all(&jobs, wishes, options.jobs) {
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
    let report = merge::merge(reports, options);
    let sources = Sources::read(&report);
    let nests = nest::all(&report, &sources);
    let page = match options {
        Explain { json: true, .. } => report.to_json(),
        Explain { dot: true, .. } => dot::render(&nests),
        Explain { html: true, .. } => html::render(&nests, &sources),
        _ => text::render(&nests, &sources, options.output.is_none()),
    };
    match &options.output {
        Some(file) => {
            let named = options.files.iter().chain(jobs.iter().map(|job| &job.file)).map(PathBuf::as_path);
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
    let mut jobs = Vec::new();
    for file in &options.files {
        if file.is_dir() {
            jobs.extend(database::read(&file.join("compile_commands.json"), &options.flags)?);
        } else if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
            jobs.extend(database::read(file, &options.flags)?);
        } else {
            jobs.push(Job::new(Tool::for_input(file)?, file, &options.flags));
        }
    }
    Ok(jobs)
}

/// The outcome of each job, in the order of the jobs.
fn run_all(jobs: &[Job], wishes: Wishes, workers: Option<u16>) -> Vec<Result<Outcome>> {
    let workers = workers.map_or_else(|| thread::available_parallelism().map_or(1, usize::from), usize::from);
    // The bar draws itself only on a terminal.
    let bar = if jobs.len() > 1 { ProgressBar::new(jobs.len() as u64) } else { ProgressBar::hidden() };
    let style = ProgressStyle::with_template("[{bar:30}] {pos}/{len} {wide_msg}").expect("the template is valid");
    bar.set_style(style.progress_chars("=> "));
    let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let work = || {
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(job) = jobs.get(number) else { return };
            bar.set_message(output::short_path(&job.file));
            let outcome = job.run(wishes);
            done.lock().expect("no worker panics").push((number, outcome));
            bar.inc(1);
        }
    };
    thread::scope(|scope| (0..workers.min(jobs.len())).for_each(|_| drop(scope.spawn(work))));
    bar.finish_and_clear();
    let mut done = done.into_inner().expect("no worker panics");
    done.sort_by_key(|each| each.0);
    done.into_iter().map(|each| each.1).collect()
}
