//! Orders for back ends without caches to tile for: grids of threads on a GPU, and pipelines in synthesised hardware.

use std::rc::Rc;

use super::band::{self, Axis, BandKind};
use super::cluster::Cluster;
use super::source::Source;
use super::written;
use crate::cost::is_gain;
use crate::devices::gpu::GRID_DIMENSIONS;
use crate::devices::hls::{Costs, Timer};
use crate::math::budget::{Budget, Exhausted};
use crate::model::kernel::Kernel;
use crate::model::schedule::{Parallelism, Row, Schedule, row_of};
use crate::model::survey::Survey;

/// About how many threads a GPU runs at once.
const RESIDENT_THREADS: f64 = 16_384.0;
/// A launch, in statements of one thread.
const LAUNCH: f64 = 200.0;
/// A statement on the host. It costs more than a launch, as the data are on the device.
const ON_HOST: f64 = 1_000.0;
/// What weighing the orders of one cluster takes, in steps of the solver.
const STEPS_PER_CLUSTER: u64 = 100;
/// Times that differ by less than this share are a tie: only the ends of their loops differ.
const ROUNDING: f64 = 0.01;

/// A schedule with its estimated time.
type Timed = (Schedule, f64);

/// The cycles that a schedule takes in one iteration of the loops with some rows.
type Cycles<'a> = dyn Fn(&Schedule, &[Rc<[Row]>]) -> Result<f64, Exhausted> + 'a;

/// A schedule whose sequential loops lie outside its parallel ones, unless each thread can run them alone. The last of
/// each run of outermost parallel loops has the least stride.
pub(super) fn for_grids(source: &Source, budget: &Budget) -> Result<Option<Schedule>, Exhausted> {
    let survey = source.code.survey(budget)?;
    let planned = DeviceSearch { kernel: &survey.kernel, budget }.grids(survey, &source.cluster)?;
    Ok(planned.map(|(schedule, _)| schedule))
}

/// The schedule with the fewest cycles among those that distribute, interchange and run wavefronts. It is the source's
/// unless another gains, or `is_forced`.
pub(super) fn for_pipelines(
    source: &Source,
    costs: &Costs,
    is_forced: bool,
    budget: &Budget,
) -> Result<Schedule, Exhausted> {
    let (kernel, dependences) = (source.code.kernel(budget)?, source.code.dependences(budget)?);
    let timer = Timer { kernel, dependences, costs, budget };
    // A search that runs out of its share leaves enough to annotate the source's order.
    let planned = budget.lend(budget.left() / 2, |budget| {
        let timer = Timer { budget, ..timer };
        DeviceSearch { kernel, budget }
            .pipelines(&source.cluster, &[], &|schedule, outer| timer.cycles(schedule, outer))
    });
    Ok(match planned.unwrap_or(None) {
        Some(new) if is_forced || is_gain(timer.cycles(&source.written, &[])?, timer.cycles(&new, &[])?) => new,
        _ => source.written.clone(),
    })
}

struct DeviceSearch<'a> {
    kernel: &'a Kernel,
    budget: &'a Budget,
}

/// Of candidates that tie, the first, which is nearest to the source.
fn fastest(candidates: Vec<Timed>) -> Option<Timed> {
    candidates.into_iter().reduce(|best, next| if next.1 < best.1 * (1.0 - ROUNDING) { next } else { best })
}

/// How many statements a schedule runs.
fn instances(schedule: &Schedule) -> f64 {
    schedule.paths().iter().map(|path| path.work()).sum()
}

impl DeviceSearch<'_> {
    /// Loops with these rows, outermost first, around what `inside` makes of the rest.
    fn nest(
        &self,
        cluster: &Cluster,
        axes: &[&Axis],
        inside: &mut dyn FnMut(&Cluster) -> Result<Option<Schedule>, Exhausted>,
    ) -> Result<Option<Schedule>, Exhausted> {
        let Some((outer, rest)) = axes.split_first() else { return inside(cluster) };
        let axis = Axis { trips: outer.trips, ..Axis::new(cluster, outer.rows.to_vec(), self.budget)? };
        let body = self.nest(&written::inside(self.kernel, cluster, &axis, self.budget)?, rest, inside)?;
        Ok(body.map(|body| written::around(cluster, &axis, body)))
    }

    /// Loops that carry dependences of a strong component, and so may free the loops inside: the source's own, and a
    /// wavefront.
    fn carriers(&self, cluster: &Cluster) -> Result<Vec<Axis>, Exhausted> {
        let is_legal = |axis: &Axis| axis.distances.iter().all(|it| it.least.is_some_and(|least| least >= 0));
        let own = written::outermost_carrier(self.kernel, cluster, |_| true, self.budget)?;
        let mut found = Vec::from_iter(own.filter(is_legal));
        let mut band = band::find(self.kernel, cluster, BandKind::Skewed, self.budget)?;
        band.retain(|axis| axis.parallelism(cluster, &[]) != Parallelism::Parallel);
        if let [first @ .., last] = &band[..]
            && !first.is_empty()
        {
            let summed = |row: &Row| {
                let form =
                    first.iter().fold(row.form.clone(), |sum, axis| sum + &row_of(&axis.rows, row.statement).form);
                Row { form, ..*row }
            };
            let front = Axis::new(cluster, last.rows.iter().map(summed).collect(), self.budget)?;
            // The index that the front fixes must be a whole function of the others.
            let is_unit = |row: &Row| {
                let loops = &self.kernel.statements[row.statement].site.loops;
                row.along.is_none_or(|depth| row.form.coefficient(loops[depth].var()) == 1)
            };
            if front.rows.iter().all(is_unit) {
                found.push(Axis { trips: band.iter().map(|axis| axis.trips).sum(), ..front });
            }
        }
        Ok(found)
    }

    fn grids(&self, survey: &Survey, cluster: &Cluster) -> Result<Option<Timed>, Exhausted> {
        let (mut parts, mut time) = (Vec::new(), 0.0);
        for ids in cluster.components() {
            let Some((part, own)) = self.grid(survey, &cluster.subset(&ids))? else { return Ok(None) };
            parts.push(part);
            time += own;
        }
        Ok(Some((Schedule::sequence(parts), time)))
    }

    fn grid(&self, survey: &Survey, cluster: &Cluster) -> Result<Option<Timed>, Exhausted> {
        self.budget.spend(STEPS_PER_CLUSTER)?;
        let mut as_written = |rest: &Cluster| written::as_written(self.kernel, rest, self.budget);
        let mut candidates = Vec::new();
        let band = band::find(self.kernel, cluster, BandKind::Common, self.budget)?;
        let mut axes: Vec<&Axis> =
            band.iter().filter(|axis| axis.parallelism(cluster, &[]) == Parallelism::Parallel).collect();
        let heaviest = cluster.heaviest().statement;
        let stride = |axis: &Axis| survey.stride_weight(heaviest, row_of(&axis.rows, heaviest).along);
        axes.sort_by(|a, b| stride(b).total_cmp(&stride(a)));
        while axes.len() > GRID_DIMENSIONS {
            let shortest = (0..axes.len() - 1).min_by(|&a, &b| axes[a].trips.total_cmp(&axes[b].trips));
            axes.remove(shortest.unwrap_or(0));
        }
        if !axes.is_empty()
            && let Some(schedule) = self.nest(cluster, &axes, &mut as_written)?
        {
            let threads = axes.iter().map(|axis| axis.trips).product::<f64>().min(RESIDENT_THREADS);
            let time = LAUNCH + instances(&schedule) / threads;
            candidates.push((schedule, time));
        }
        for axis in self.carriers(cluster)? {
            let mut time = 0.0;
            let mut launches =
                |rest: &Cluster| Ok(self.grids(survey, rest)?.inspect(|body| time = body.1).map(|body| body.0));
            let schedule = self.nest(cluster, &[&axis], &mut launches)?;
            candidates.extend(schedule.map(|schedule| (schedule, axis.trips * time)));
        }
        if candidates.is_empty() {
            candidates.extend(as_written(cluster)?.map(|schedule| (schedule.clone(), ON_HOST * instances(&schedule))));
        }
        Ok(fastest(candidates))
    }

    fn pipelines(
        &self,
        cluster: &Cluster,
        outer: &[Rc<[Row]>],
        cycles: &Cycles,
    ) -> Result<Option<Schedule>, Exhausted> {
        self.budget.spend(STEPS_PER_CLUSTER)?;
        let mut candidates = vec![written::as_written(self.kernel, cluster, self.budget)?];
        if cluster.pieces.iter().all(|piece| piece.free().next().is_none()) && candidates[0].is_some() {
            return Ok(candidates.remove(0));
        }
        let around = |axes: &[&Axis]| {
            let rows: Vec<_> = outer.iter().cloned().chain(axes.iter().map(|axis| axis.rows.clone())).collect();
            self.nest(cluster, axes, &mut |rest| self.pipelines(rest, &rows, cycles))
        };
        let band = band::find(self.kernel, cluster, BandKind::Common, self.budget)?;
        if cluster.pieces.iter().all(|piece| piece.free().count() == band.len()) {
            for innermost in (0..band.len()).rev() {
                let mut axes: Vec<&Axis> = band.iter().collect();
                axes[innermost..].rotate_left(1);
                candidates.push(around(&axes)?);
            }
        }
        let components = cluster.components();
        if components.len() > 1 {
            let parts = components.iter().map(|ids| self.pipelines(&cluster.subset(ids), outer, cycles));
            candidates.push(parts.collect::<Result<Option<Vec<_>>, _>>()?.map(Schedule::sequence));
        } else if cluster.heaviest().free().count() > 1 {
            for axis in self.carriers(cluster)? {
                candidates.push(around(&[&axis])?);
            }
        }
        let timed =
            candidates.into_iter().flatten().map(|schedule| cycles(&schedule, outer).map(|time| (schedule, time)));
        Ok(fastest(timed.collect::<Result<_, _>>()?).map(|(schedule, _)| schedule))
    }
}
