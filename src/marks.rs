//! Code in the source's order that says which loops are parallel, for a host whose later passes can use that.

use crate::cost::guards::repays_launch;
use crate::explain::changes::paths_by_nest;
use crate::explain::findings::{Fate, Finding, Reason};
use crate::math::budget::Budget;
use crate::model::region::{LoopId, Region};
use crate::model::schedule::{Parallelism, Path};
use crate::model::target::Target;
use crate::model::tree::{Program, Test};
use crate::moves::state::Code;
use crate::pipeline::by_request;
use crate::recipe::Recipe;
use crate::search::Source;
use crate::settings::Settings;

/// The marked code of a region that keeps its order for these findings, and the findings as they then are.
///
/// There is none unless a loop that `lacks_mark` is parallel, and the marks cost no more than a run-time test that the
/// work repays.
pub fn mark_parallel(
    region: &Region,
    settings: &Settings,
    findings: &[Finding],
    lacks_mark: &dyn Fn(LoopId) -> bool,
) -> Option<(Program, Vec<Finding>)> {
    let reasons: Vec<&Reason> =
        findings.iter().map(|it| it.reason().filter(|it| it.is_lack_of_gain())).collect::<Option<_>>()?;
    let (program, nests) = marked_program(region, settings, lacks_mark)?;
    let reworded = |(finding, reason): (&Finding, &Reason)| match nests.contains(&finding.about) {
        true => Finding { about: finding.about, fate: Fate::Marked(reason.clone()) },
        false => finding.clone(),
    };
    Some((program, findings.iter().zip(reasons).map(reworded).collect()))
}

/// The code, and the nests that gain a mark.
pub(crate) fn marked_program(
    region: &Region,
    settings: &Settings,
    lacks_mark: &dyn Fn(LoopId) -> bool,
) -> Option<(Program, Vec<LoopId>)> {
    region.validate().ok()?;
    let budget = Budget::new(settings.budget);
    let source = Source::new(Code::new(region), &budget).ok()?;
    let original = source.original(settings, &budget).ok()?;
    let gains_mark = |path: &Path| {
        let written = &original.survey.kernel.statements[path.leaf.statement].site.loops;
        let free = path.loops.iter().filter(|inner| inner.parallelism != Parallelism::Ordered);
        free.filter_map(|inner| inner.row(path.leaf.statement).along).any(|depth| lacks_mark(written[depth]))
    };
    let by_nest = paths_by_nest(&original.survey.kernel, &source.written).into_iter();
    let nests: Vec<LoopId> = by_nest.filter(|(_, paths)| paths.iter().any(gains_mark)).map(|nest| nest.0).collect();
    // A recipe with no move leaves the order as it is, and the checker marks it.
    let nothing = Recipe::default();
    let plain = Settings {
        target: Target::scalar(),
        threads: false,
        requests: vec![(*nests.first()?, &nothing)],
        ..settings.clone()
    };
    let mut program = by_request(region, &plain, &budget).ok()?.program;
    if program.valid != Test::TRUE {
        program.worthwhile = repays_launch(&original, &source.sizes, settings.weights);
    }
    let is_cheap = program.scratch.is_empty() && program.worthwhile != Test::FALSE && program.valid != Test::FALSE;
    is_cheap.then_some((program, nests))
}
