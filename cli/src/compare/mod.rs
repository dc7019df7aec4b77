//! `doall compare`: one program with and without doall.

mod build;
mod causes;
mod project;
mod trial;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use doall::host::RemarkEntry;
use doall::report::RemarkReport;

use crate::arguments::Compare;
use crate::output::{self, counted, short_path};
use crate::{explain, report};
use build::{Build, Builder};
use trial::Trial;

/// A build that takes this many times as long as the plain one, and `GRACE` more, is taken to hang.
const PATIENCE: u32 = 20;
const GRACE: Duration = Duration::from_secs(10);
/// Below this, the time is mostly that of starting a process.
const TOO_SHORT: Duration = Duration::from_millis(20);

const IGNORE_HINT: &str = "if such lines hold a time or a date, leave them out with --ignore TEXT";

/// Returns whether the outputs agree.
pub fn run(options: &Compare) -> Result<bool> {
    let builder = Builder::new(options)?;
    let (plain, optimised) = (builder.plain()?, builder.with_doall(None)?);
    let expected = Trial::run(&builder, &plain, None)?;
    if expected.crashed() || (builder.project.is_some() && expected.was_not_found()) {
        bail!("even without doall the program {}", expected.ending());
    }
    let limit = Some(expected.time * PATIENCE + GRACE);
    let plain_again = || {
        let again = Trial::run(&builder, &plain, None)?;
        match expected.difference(&again, ["first run", "later run"]) {
            Some(difference) => bail!("even without doall the output varies; {IGNORE_HINT}\n{difference}"),
            None => Ok(again.time),
        }
    };

    let (mut before, mut after) = (expected.time, Duration::MAX);
    for round in 0..options.runs {
        if round > 0 {
            before = before.min(plain_again()?);
        }
        let trial = Trial::run(&builder, &optimised, limit)?;
        if let Some(difference) = expected.difference(&trial, ["without doall", "with doall"]) {
            plain_again()?;
            output::print(&format!("The outputs differ.\n{difference}\n"))?;
            let differs = |build: &Build| Ok(!expected.agrees(&Trial::run(&builder, build, limit)?));
            output::print(&verdict(&bisect(&builder, optimised, differs)?, builder.causes()))?;
            return Ok(false);
        }
        after = after.min(trial.time);
    }

    let (before_seconds, after_seconds) = (before.as_secs_f64(), after.as_secs_f64());
    let files = builder
        .project
        .as_ref()
        .map(|_| format!(" and {}", counted(expected.written_files(), "file")))
        .unwrap_or_default();
    output::print(&format!(
        "without doall  {before_seconds:8.3} s\nwith doall     {after_seconds:8.3} s\nspeed-up       {:8.2}x\n\
         The outputs are the same ({}{files}). doall changed {}.\n",
        before_seconds / after_seconds,
        counted(expected.printed_bytes(), "byte"),
        counted(optimised.changed_places(), "loop nest"),
    ))?;
    match overview(&builder, limit) {
        Ok(text) => output::print(&text)?,
        Err(error) => output::warning(&format!("there is no profile of the program: {error:#}")),
    }
    if optimised.reports.iter().all(|report| report.regions.is_empty() && report.remarks.is_empty())
        && builder.project.is_some()
    {
        output::warning("doall saw no loop; it acts only at -O2 and -O3, which you can add after `--`");
    } else if !expected.succeeded() {
        output::warning(&format!("in both builds the program {}", expected.ending()));
    } else if expected.printed_bytes() == 0 && expected.written_files() == 0 {
        output::warning("the program prints nothing, so only its exit status was compared");
    } else if before < TOO_SHORT {
        output::warning("the program ends too soon for its time to mean much");
    }
    Ok(true)
}

/// Where the time goes with doall, from one more build and run.
fn overview(builder: &Builder, limit: Option<Duration>) -> Result<String> {
    let build = builder.profiled()?;
    Trial::run(builder, &build, limit)?;
    ensure!(build.profile().exists(), "it has no loops, or ends without calling `exit`");
    let mut profile = report::read_profile(&build.profile())?;
    profile.records.iter_mut().for_each(|record| record.site.file = builder.at_home(&record.site.file));
    Ok(explain::overview(build.reports, &profile))
}

/// The changes that the first build to differ has and the one before it lacks. `whole` differs.
fn bisect(builder: &Builder, whole: Build, differs: impl Fn(&Build) -> Result<bool>) -> Result<Vec<RemarkEntry>> {
    let mut good = (0, builder.with_doall(Some(0))?);
    if differs(&good.1)? {
        return Ok(Vec::new());
    }
    let mut bad = (whole.regions, whole);
    while bad.0 > good.0 + 1 {
        let middle = good.0.midpoint(bad.0);
        let build = builder.with_doall(Some(middle))?;
        let end = if differs(&build)? { &mut bad } else { &mut good };
        *end = (middle, build);
    }
    let is_old = |change: &RemarkEntry| {
        let place = |it: &RemarkEntry| (it.function.clone(), it.line, it.origin.clone());
        good.1.changes.iter().any(|old| place(old) == place(change))
    };
    let culprits: Vec<_> = bad.1.changes.into_iter().filter(|change| !is_old(change)).collect();
    if !culprits.is_empty() {
        let (good, bad) = (good.0, bad.0);
        output::print(&format!("They agree with -mllvm -doall-max-regions={good}, and differ with {bad}.\n"))?;
    }
    Ok(culprits)
}

/// `causes` are those that the flags give.
fn verdict(culprits: &[RemarkEntry], mut causes: Vec<String>) -> String {
    causes.push(
        "the program has undefined behaviour: try -fsanitize=address,undefined, and check each `restrict`".into(),
    );
    causes.push(format!("the output varies: {IGNORE_HINT}"));
    let causes: String = causes.iter().map(|cause| format!("  - {cause}\n")).collect();
    if culprits.is_empty() {
        return format!("No one region is at fault. Likely causes:\n{causes}");
    }
    let mut text = "The region at fault:\n".to_owned();
    for RemarkReport { origin, line, function, message, .. } in culprits.iter().map(|entry| &**entry) {
        text += &format!("  {}:{line}: in `{function}`: {message}\n", short_path(Path::new(&origin.file)));
    }
    format!(
        "{text}Likely causes:\n{causes}\
         Otherwise this is a fault in doall: please report it. __attribute__((annotate(\"no_doall\"))) exempts a function.\n"
    )
}
