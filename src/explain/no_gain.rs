//! Finds out why no order of a nest beats the source's.

use super::changes::paths_by_nest;
use super::findings::{Fate, Finding, Reason, for_each_nest};
use crate::cost::Original;
use crate::cost::guards::may_repay_threads;
use crate::math::budget::Budget;
use crate::model::dependence::{Analysis, Request};
use crate::model::host::Host;
use crate::model::kernel::{Dependence, Kernel};
use crate::model::region::{AccessId, Cost, LoopId, Source as ValueSource, ValueId};
use crate::model::schedule::{Parallelism, Path, heaviest};
use crate::search::Source;
use crate::settings::Settings;

/// The reason of each nest.
pub(crate) fn reasons(source: &Source, settings: &Settings) -> Vec<Finding> {
    let (region, budget) = (&source.code.region, Budget::new(settings.budget));
    let Ok(original) = source.original(settings, &budget) else { return for_each_nest(region, &Reason::OutOfBudget) };
    let analysis = std::cell::LazyCell::new(|| Analysis::new(region, Request::default(), &budget));
    let reason = |path: &Path| {
        let loops = &original.survey.kernel.statements[path.leaf.statement].site.loops;
        if let (Some(Parallelism::Ordered), Some(&inner)) = (path.loops.last().map(|it| it.parallelism), loops.last()) {
            let dependence = settings.explain.then(|| analysis.why_sequential(region, inner, &budget)).flatten();
            return Reason::Recurrence { dependence, is_strict_sum: has_only_strict_sums(&original, loops) };
        }
        let is_parallel = path.loops.first().is_some_and(|outer| outer.parallelism == Parallelism::Parallel);
        let could_share =
            is_parallel && !settings.threads && may_repay_threads(&original, &source.sizes, settings.weights);
        Reason::NoGain { could_share }
    };
    let finding = |(about, paths): (LoopId, Vec<Path>)| Finding {
        about,
        fate: Fate::Kept(heaviest(&paths).map_or(Reason::NoWork, reason)),
    };
    paths_by_nest(&original.survey.kernel, &source.written).into_iter().map(finding).collect()
}

/// Whether nothing but strict floating-point sums orders the iterations of the innermost of some loops.
fn has_only_strict_sums(original: &Original, loops: &[LoopId]) -> bool {
    let kernel = &original.survey.kernel;
    let is_carried = |found: &&Dependence| {
        let is_inside = |statement: usize| kernel.statements[statement].site.loops.starts_with(loops);
        !found.commutes && found.level == loops.len() && is_inside(found.source) && is_inside(found.sink)
    };
    let is_of_sum = |found: &Dependence| {
        let ends = [kernel.statements[found.source].write].into_iter().chain(running_total(
            kernel,
            found.source,
            original.host,
        ));
        let ends: Vec<AccessId> = ends.collect();
        ends.len() == 2 && ends.contains(&found.source_access) && ends.contains(&found.sink_access)
    };
    let mut carried = original.dependences.iter().filter(is_carried).peekable();
    carried.peek().is_some() && carried.all(is_of_sum)
}

/// The load of the cell, if a statement is a strict `cell = cell op x` or `cell = a * b + cell`, perhaps under a test.
fn running_total(kernel: &Kernel, statement: usize, host: &dyn Host) -> Option<AccessId> {
    let (region, write) = (&kernel.region, kernel.statements[statement].write);
    let total = |value: ValueId| match region[value].source {
        ValueSource::Loaded(load) if kernel.same_cell(load, write) => Some(load),
        _ => None,
    };
    let (mut value, mut others) = (region[write].stored?, Vec::from_iter(region[write].predicate));
    if let ValueSource::Computed(choice, operands) = &region[value].source
        && let &[test, a, b] = &operands[..]
        && (choice.cost == Cost::Simple && total(a).or(total(b)).is_some())
    {
        value = if total(a).is_some() { b } else { a };
        others.push(test);
    }
    let ValueSource::Computed(operation, operands) = &region[value].source else { return None };
    let position = operands.iter().rposition(|&operand| total(operand).is_some())?;
    others.extend(operands.iter().enumerate().filter(|it| it.0 != position).map(|it| it.1));
    let is_sum = operation.reduction.is_none()
        && matches!((operands.len(), position), (2, _) | (3, 2))
        && host.is_strict_sum(*operation, position)
        && kernel.closure(others).into_iter().all(|other| total(other).is_none());
    total(operands[position]).filter(|_| is_sum)
}
