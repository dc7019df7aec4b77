//! Runs jobs side by side, with a progress bar.

use std::sync::Mutex;
use std::thread;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use super::job::{Job, Outcome, Wishes};
use crate::cleanup::Scratch;
use crate::output::short_path;
use crate::toolchain::Tool;

/// The outcome of each job, in the order of the jobs.
///
/// Only flang knows which modules a source needs, so a job that lacks one is run again while others still succeed.
pub fn run(jobs: &[Job], wishes: Wishes, workers: Option<u16>) -> Result<Vec<Result<Outcome>>> {
    let workers = workers.map_or_else(|| thread::available_parallelism().map_or(1, usize::from), usize::from);
    // The bar draws itself only on a terminal.
    let bar = if jobs.len() > 1 { ProgressBar::new(jobs.len() as u64) } else { ProgressBar::hidden() };
    let style = ProgressStyle::with_template("[{bar:30}] {pos}/{len} {wide_msg}").expect("the template is valid");
    bar.set_style(style.progress_chars("=> "));
    let modules = Scratch::new()?;
    let lacks_module = |number: usize, outcome: &Result<Outcome>| {
        jobs[number].tool == Tool::Flang && outcome.as_ref().is_err_and(|it| it.to_string().contains(" module file "))
    };
    let attempt = |number: usize| {
        bar.set_message(short_path(&jobs[number].file));
        let outcome = jobs[number].run(wishes, modules.path());
        bar.inc((!lacks_module(number, &outcome)).into());
        outcome
    };
    let (mut done, mut waiting) = (Vec::new(), Vec::from_iter(0..jobs.len()));
    while !waiting.is_empty() {
        let round = side_by_side(&waiting, workers, &attempt);
        let has_progress = round.iter().any(|(_, outcome)| outcome.is_ok());
        let (again, over): (Vec<_>, Vec<_>) =
            round.into_iter().partition(|(number, outcome)| has_progress && lacks_module(*number, outcome));
        done.extend(over);
        waiting = again.into_iter().map(|(number, _)| number).collect();
    }
    bar.finish_and_clear();
    done.sort_by_key(|(number, _)| *number);
    Ok(done.into_iter().map(|(_, outcome)| outcome).collect())
}

/// Each number with its result, in any order.
fn side_by_side<T: Send>(numbers: &[usize], workers: usize, work: &(impl Fn(usize) -> T + Sync)) -> Vec<(usize, T)> {
    let waiting = Mutex::new(numbers.iter().copied());
    let next = || waiting.lock().expect("no worker panics").next();
    let worker = || Vec::from_iter(std::iter::from_fn(next).map(|number| (number, work(number))));
    thread::scope(|scope| {
        let team = Vec::from_iter((0..workers.min(numbers.len())).map(|_| scope.spawn(worker)));
        team.into_iter().flat_map(|member| member.join().expect("no worker panics")).collect()
    })
}
