//! Why a loop is not parallel: two accesses, and two iterations in which they touch one cell.

use doall::dependence::{Interval, Kind};
use doall::report::{LoopReport, ObstacleReport, RegionReport, SiteReport};
use doall::sets::Int;

use super::source::{Label, Sources, Span};

pub struct Collision<'a> {
    pub summary: String,
    /// The earlier access and the later.
    pub accesses: [Label<'a>; 2],
}

/// A range of distances, such as `1` or `2 or more`.
fn amount(interval: Interval) -> String {
    match interval {
        [Some(least), Some(most)] if least == most => least.to_string(),
        [Some(least), Some(most)] => format!("{least} to {most}"),
        [Some(least), None] => format!("{least} or more"),
        _ => "unknown".to_owned(),
    }
}

pub fn loop_name(found: &LoopReport) -> String {
    if found.counter.is_empty() {
        format!("the loop at depth {}", found.depth)
    } else {
        format!("the `{}` loop", found.counter)
    }
}

pub fn collision<'a>(
    region: &RegionReport,
    carrier: &LoopReport,
    obstacle: &ObstacleReport,
    keyword: Option<&Span<'a>>,
    sources: &'a Sources,
) -> Collision<'a> {
    let [source, sink] = [obstacle.source, obstacle.sink].map(|end| &region.accesses[end.access as usize]);
    let iteration = |site: &SiteReport, counters: &[Int]| {
        let named = site.loops.iter().zip(counters).map(|(&at, value)| match &region.loops[at].counter[..] {
            "" => value.to_string(),
            name => format!("{name}={value}"),
        });
        format!("iteration ({})", Vec::from_iter(named).join(", "))
    };
    let (earlier, later, sizes) = match &obstacle.witness {
        Some(witness) => {
            let named = witness.parameters.iter().filter(|(name, _)| !name.starts_with('#'));
            let sizes = Vec::from_iter(named.map(|(name, value)| format!("{name}={value}"))).join(", ");
            (iteration(source, &witness.source), iteration(sink, &witness.sink), sizes)
        }
        None => ("one iteration".to_owned(), "a later iteration".to_owned(), String::new()),
    };
    let is_scalar = obstacle.witness.as_ref().is_some_and(|witness| witness.cell.is_empty());
    let label = |site: &SiteReport, iteration: String, object: &str, certain: bool| {
        let verb = [["may read", "may write"], ["reads", "writes"]][usize::from(certain)][usize::from(site.writes)];
        let span = sources.access(site).or_else(|| sources.assignment(&site.array, keyword?));
        Label { span, text: format!("{iteration} {verb} {object}") }
    };
    let array = if source.array.is_empty() { String::new() } else { format!(" on `{}`", source.array) };
    let sizes = if sizes.is_empty() { sizes } else { format!("; for example, with {sizes}") };
    let (kind, distance) = (obstacle.kind, amount(obstacle.iterations));
    Collision {
        summary: format!(
            "{} carries {} {kind} dependence{array} at distance {distance}{sizes}",
            loop_name(carrier),
            if kind == Kind::Flow { "a" } else { "an" }
        ),
        accesses: [
            label(source, earlier, if is_scalar { "the variable" } else { "a cell" }, true),
            label(sink, format!("then {later}"), "it", obstacle.certain),
        ],
    }
}
