//! Sets a profile's times beside the nests that they belong to.

use std::collections::BTreeMap;
use std::path::Path;

use doall::host::profile::{Outcome, Profile, Ran, Record, Why};

use super::nest::{Fate, Nest};
use crate::output::{counted, short_path};

/// A miss with a smaller share of the time is not named in the summary, nor more than so many.
const LEAST_MISS: f64 = 0.01;
const MOST_MISSES: usize = 8;

/// What a profile says of the whole program.
pub struct Overview {
    /// How the time divides, as a sentence.
    pub headline: String,
    /// The hottest loops that gained nothing, the hottest first.
    pub misses: Vec<Miss>,
    pub warnings: Vec<String>,
}

pub struct Miss {
    pub share: f64,
    /// `file:line`, or nothing.
    pub place: String,
    pub function: String,
    pub cause: String,
}

/// `12%`, or `0.4%`.
pub fn percent(share: f64) -> String {
    format!("{:.*}%", usize::from(share < 0.0995), 100.0 * share)
}

/// Why the next version up did not run, as a clause.
fn why(outcome: &Outcome) -> Option<String> {
    let rival = if outcome.ran == Ran::Original { "the new code" } else { "threads" };
    let arrays = Vec::from_iter(outcome.arrays.iter().map(|name| format!("`{name}`")));
    Some(match outcome.why? {
        Why::LeftAlone => "doall left it alone".to_owned(),
        Why::TooSmall => format!("the sizes were too small for {rival}"),
        Why::LostRace => format!("{rival} lost the race"),
        Why::Trial => "they were timed as a trial".to_owned(),
        Why::Overlap if arrays.len() < 2 => "the test that the arrays do not overlap failed".to_owned(),
        Why::Overlap => format!("the test that {} do not overlap failed", arrays.join(" and ")),
        Why::Assumption => {
            "a test of the sizes failed: a subscript leaves its row, an index wraps, or a loop is empty".to_owned()
        }
        Why::Data => "the data had a zero that skips an inner loop".to_owned(),
        Why::NoMemory => "there was no memory for scratch".to_owned(),
        Why::OneThread => "no second thread was to be had".to_owned(),
    })
}

/// What some calls with one outcome did, as a note.
fn note(outcome: &Outcome, records: &[&Record], total: f64) -> String {
    let version = match outcome.ran {
        Ran::Nothing | Ran::Original => "the original loops",
        Ran::New => "the new code",
        Ran::Threads => "the new code on threads",
    };
    let calls = records.iter().fold(0_u64, |sum, record| sum.saturating_add(record.calls));
    let reason = why(outcome).filter(|_| outcome.why != Some(Why::LeftAlone)).map(|why| format!(", as {why}"));
    let size = |at: usize, name: &String| {
        let least = records.iter().filter_map(|record| record.least.get(at)).min()?;
        let most = records.iter().filter_map(|record| record.most.get(at)).max()?;
        let range = if least == most { least.to_string() } else { format!("{least} to {most}") };
        (!name.is_empty()).then(|| format!("`{name}` = {range}"))
    };
    let sizes = Vec::from_iter(records[0].site.sizes.iter().enumerate().filter_map(|(at, name)| size(at, name)));
    format!(
        "{} of the time: {} ran {version}{}{}",
        percent(time(records) / total),
        counted(calls as usize, "call"),
        reason.unwrap_or_default(),
        if sizes.is_empty() { String::new() } else { format!(" ({})", sizes.join(", ")) },
    )
}

fn time(records: &[&Record]) -> f64 {
    records.iter().fold(0.0, |sum, record| sum + record.nanoseconds as f64)
}

/// The position of the nest that a record is of. With no line to go by, it must be the only one that fits.
fn nest_of(record: &Record, nests: &[Nest]) -> Option<usize> {
    let (site, has_new_code) = (&record.site, record.site.gain.is_some());
    let is_alike = |nest: &Nest| (nest.fate == Fate::Optimised) == has_new_code;
    let all = || nests.iter().enumerate();
    if site.line == 0 {
        let mut fitting = all().filter(|(_, nest)| nest.function == site.function && is_alike(nest));
        return fitting.next().filter(|_| fitting.next().is_none()).map(|(at, _)| at);
    }
    let is_there = |nest: &Nest| nest.loops.iter().any(|it| (&it.origin.file, it.line) == (&site.file, site.line));
    let has_column = |nest: &Nest| nest.loops.iter().any(|it| (it.line, it.origin.column) == (site.line, site.column));
    let there = all().filter(|(_, nest)| is_there(nest)).rev();
    there.max_by_key(|(_, nest)| (has_column(nest), is_alike(nest), nest.function == site.function)).map(|(at, _)| at)
}

/// The miss that some records of one place are, if its original loops took long enough.
fn miss(nest: Option<&Nest>, records: &[&Record], total: f64) -> Option<Miss> {
    let old = Vec::from_iter(records.iter().copied().filter(|record| !record.is_new()));
    let main = old.iter().max_by_key(|record| record.nanoseconds).filter(|_| time(&old) >= LEAST_MISS * total)?;
    let cause = match nest.filter(|nest| nest.fate != Fate::Optimised && main.site.gain.is_none()) {
        Some(nest) => nest.outcome.clone() + &nest.vectors().map(|clause| format!("; {clause}")).unwrap_or_default(),
        None => why(&main.outcome).unwrap_or_default(),
    };
    let site = &main.site;
    let place = (site.line != 0).then(|| format!("{}:{}", short_path(Path::new(&site.file)), site.line));
    Some(Miss {
        share: time(&old) / total,
        place: nest.map(Nest::place).or(place).unwrap_or_default(),
        function: nest.map_or(site.function.clone(), |nest| nest.function.to_owned()),
        cause,
    })
}

/// Gives each nest its share of the time and notes on what ran, and puts the hottest first.
pub fn apply(profile: &Profile, nests: &mut [Nest]) -> Overview {
    let total = profile.total().max(1.0);
    let ran = Vec::from_iter(profile.records.iter().filter(|record| record.calls > 0));
    // A record that is of no nest is known by its own place.
    let mut places: BTreeMap<_, Vec<&Record>> = BTreeMap::new();
    for &record in &ran {
        let site = &record.site;
        places.entry(nest_of(record, nests).ok_or((&site.file, site.line, &site.function))).or_default().push(record);
    }
    nests.iter_mut().for_each(|nest| nest.share = Some(0.0));
    let mut misses = Vec::new();
    for (place, records) in &mut places {
        misses.extend(miss(place.ok().map(|at| &nests[at]), records, total));
        let Ok(at) = *place else { continue };
        records.sort_by_key(|record| &record.outcome);
        let mut alike = Vec::from_iter(records.chunk_by(|a, b| a.outcome == b.outcome));
        alike.sort_by(|a, b| time(b).total_cmp(&time(a)));
        nests[at].notes.splice(0..0, alike.into_iter().map(|own| note(&own[0].outcome, own, total)));
        nests[at].share = Some(time(records) / total);
    }
    nests.sort_by(|a, b| b.share.unwrap_or(0.0).total_cmp(&a.share.unwrap_or(0.0)));
    misses.sort_by(|a, b| b.share.total_cmp(&a.share));
    misses.truncate(MOST_MISSES);

    let mut warnings = Vec::new();
    if !ran.is_empty() && ran.iter().all(|record| record.site.line == 0) {
        warnings.push("the profile has no lines, so it tells only of functions; record it with -g".to_owned());
    } else if !ran.is_empty() && places.keys().all(Result::is_err) {
        warnings.push("the profile has none of these loops: it is stale, or of other sources".to_owned());
    }
    Overview { headline: headline(profile, &ran, total), misses, warnings }
}

fn headline(profile: &Profile, ran: &[&Record], total: f64) -> String {
    let share =
        |test: &dyn Fn(&Record) -> bool| time(&Vec::from_iter(ran.iter().copied().filter(|it| test(it)))) / total;
    let (new, passed_over) = (share(&Record::is_new), share(&|it| !it.is_new() && it.site.gain.is_some()));
    let alone = share(&|it| !it.is_new() && it.site.gain.is_none());
    format!(
        "Of {:.3} s in {}, {} was in new code, {} in old loops that have new code, {} in loops left alone, and {} elsewhere.",
        total / 1e9,
        counted(profile.runs as usize, "run"),
        percent(new),
        percent(passed_over),
        percent(alone),
        percent((1.0 - new - passed_over - alone).max(0.0)),
    )
}

impl Overview {
    /// The words before the misses.
    pub const MISSES: &str = "The hottest loops that gained nothing:";

    pub fn to_text(&self) -> String {
        let line = |Miss { share, place, function, cause }: &Miss| {
            let gap = if place.is_empty() { "" } else { ", " };
            // A profile is a file like any other, and may hold what a terminal would obey.
            format!("  {:>5}  {place}{gap}in `{function}`: {cause}", percent(*share)).replace(char::is_control, "?")
                + "\n"
        };
        let title = if self.misses.is_empty() { String::new() } else { format!("{}\n", Self::MISSES) };
        format!("{}\n{title}{}", self.headline, String::from_iter(self.misses.iter().map(line)))
    }
}
