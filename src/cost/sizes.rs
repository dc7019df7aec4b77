//! How long each loop is, as a function of the region's parameters, and a guess of those.
//!
//! ```text
//! for (i = 0; i < n; i++) for (j = 0; j < i; j++) x[i] -= a[i][j] * x[j]
//!
//! n is guessed to be 1536, as it walks a matrix. Halfway through the outer loop, the inner one has 768 iterations.
//! ```

use std::collections::BTreeMap;
use std::rc::Rc;

use super::guess::{Length, lengths};
use crate::math::sets::{Affine, Constraint, Var};
use crate::model::kernel::{Kernel, Statement};
use crate::model::region::{Quotient, Stride};
use crate::model::schedule::{Loop, Path, Row, Schedule};
use crate::model::survey::Survey;
use crate::profile::Observed;

/// A longer loop is planned as one of this length. It keeps the numbers of a damaged profile within bounds.
const LONGEST_OBSERVED: f64 = 1e9;

/// Values for the parameters that the lengths of loops depend on.
#[derive(Clone)]
pub(crate) struct Sizes {
    pub(super) lengths: Vec<Length>,
    quotients: Vec<Quotient>,
    params: BTreeMap<Var, f64>,
    /// Whether the values are true ones. Only then do they say which strides are powers of two.
    pub(super) are_known: bool,
    /// See [`Observed::chances`].
    pub(super) chances: Rc<BTreeMap<u32, f64>>,
}

impl Sizes {
    /// The usual sizes for a kernel's arrays. They serve for any rewriting of the kernel too.
    pub fn guess(kernel: &Kernel) -> Sizes {
        Sizes::expected(kernel, &Observed::default())
    }

    /// The same, but for those that have been observed.
    pub fn expected(kernel: &Kernel, observed: &Observed) -> Sizes {
        let (lengths, quotients) = (lengths(kernel, &observed.trips), kernel.region.quotients.clone());
        let (are_known, chances) = (!observed.usual.is_empty(), Rc::new(observed.chances.clone()));
        let mut sizes = Sizes { lengths, quotients, params: BTreeMap::new(), are_known, chances };
        let usual = || observed.usual.iter().map(|(&at, &value)| (Var::Param(at), value as f64));
        let known = usual().collect();
        for at in 0..sizes.lengths.len() {
            if let Some(value) = sizes.value(&sizes.lengths[at].form, &known) {
                sizes.lengths[at].value = value.clamp(1.0, LONGEST_OBSERVED);
            }
        }
        sizes.solve();
        // A parameter that is in no length may still be in a stride.
        let strides = kernel.region.arrays.iter().flat_map(|array| &array.strides).flat_map(|it| &it.factors);
        for (param, value) in usual().filter(|&(param, _)| strides.clone().any(|factor| factor.uses(param))) {
            sizes.params.entry(param).or_insert(value);
        }
        sizes
    }

    /// The sizes with true values for the parameters of these names.
    pub fn with_known(&self, kernel: &Kernel, known: &BTreeMap<String, f64>) -> Sizes {
        let named =
            (0..).zip(&kernel.region.params).filter_map(|(at, it)| Some((Var::Param(at), *known.get(&it.name)?)));
        Sizes { params: self.params.clone().into_iter().chain(named).collect(), are_known: true, ..self.clone() }
    }

    /// The sizes at which each of [`Sizes::lengths`] has another value.
    pub(super) fn with_lengths(&self, values: &[f64]) -> Sizes {
        let mut sizes = Sizes { are_known: false, ..self.clone() };
        sizes.lengths.iter_mut().zip(values).for_each(|(length, &value)| length.value = value);
        sizes.solve();
        sizes
    }

    /// Sets each length's own parameter so that it has its value. Its other parameters are known by then, or are 0.
    fn solve(&mut self) {
        self.params = self.lengths.iter().flat_map(|length| &length.params).map(|&param| (param, 0.0)).collect();
        for length in &self.lengths {
            let now = self.value(&length.form, &BTreeMap::new()).unwrap_or(0.0);
            self.params.insert(length.own, ((length.value - now) / length.slope).round());
        }
    }

    /// The value of a form at some indices, if the sizes and those give all its variables.
    fn value(&self, form: &Affine, indices: &BTreeMap<Var, f64>) -> Option<f64> {
        let term = |&(var, coefficient): &(Var, _)| {
            let value = match var {
                Var::Quotient(number) => {
                    let Quotient { dividend, divisor } = &self.quotients[number as usize];
                    (self.value(dividend, indices)? / *divisor as f64).floor()
                }
                _ => *indices.get(&var).or(self.params.get(&var))?,
            };
            Some(value * coefficient as f64)
        };
        Some(form.terms().iter().map(term).sum::<Option<f64>>()? + form.constant() as f64)
    }

    /// For each array, those of its strides that the sizes give, in bytes.
    pub(super) fn strides(&self, kernel: &Kernel) -> Vec<Vec<Option<f64>>> {
        let bytes = |stride: &Stride| {
            let factor = |form: &Affine| self.value(form, &BTreeMap::new());
            Some(stride.factors.iter().map(factor).product::<Option<f64>>()? * stride.bytes as f64)
        };
        kernel.region.arrays.iter().map(|array| array.strides.iter().map(bytes).collect()).collect()
    }

    /// For each statement, the iterations of each of its loops while those around it are halfway through theirs.
    pub fn extents(&self, survey: &Survey) -> Vec<Vec<f64>> {
        let of = |(statement, avoided): (&Statement, &Option<usize>)| {
            let mut extents = self.extents_of(&survey.kernel, statement);
            avoided.iter().for_each(|&depth| extents[depth] = 1.0);
            extents
        };
        survey.kernel.statements.iter().zip(&survey.borders.avoided).map(of).collect()
    }

    fn extents_of(&self, kernel: &Kernel, statement: &Statement) -> Vec<f64> {
        // A parameter that no length has cancels between a loop's bounds, as `start` does in `start..start + 9`.
        let unknown = (0..kernel.region.params.len() as u32).map(Var::Param).filter(|it| !self.params.contains_key(it));
        let (mut with_zeros, mut middles) = (BTreeMap::from_iter(unknown.map(|param| (param, 0.0))), BTreeMap::new());
        let mut extents = Vec::new();
        for (depth, &id) in statement.site.loops.iter().enumerate() {
            let (own, index) = (&kernel.region[id], id.var());
            let ends = |bounds: &[Affine], pick: fn(f64, f64) -> f64| {
                bounds.iter().filter_map(|bound| self.value(bound, &with_zeros)).reduce(pick).unwrap_or(0.0)
            };
            let mut range = [ends(&own.lower, f64::max), ends(&own.upper, f64::min)];
            let mut is_pinned = false;
            for guard in statement.site.domain.constraints.iter().filter(|guard| guard.form.uses(index)) {
                let is_outer = |var: Var| var.is_param() || statement.depth_of(var).is_some_and(|at| at <= depth);
                is_pinned |= guard.equality && guard.form.vars().all(is_outer);
                for side in guard.inequalities() {
                    // Two sizes that are guessed alike can make a guard seem never to hold.
                    range = self.narrowed(range, index, &side, &middles).filter(|it| it[0] <= it[1]).unwrap_or(range);
                }
            }
            extents.push(if is_pinned { 1.0 } else { (range[1] - range[0] + 1.0).max(1.0) });
            let middle = ((range[0] + range[1]) / 2.0).ceil();
            with_zeros.insert(index, middle);
            middles.insert(index, middle);
        }
        extents
    }

    fn narrowed(
        &self,
        [first, last]: [f64; 2],
        index: Var,
        side: &Constraint,
        at: &BTreeMap<Var, f64>,
    ) -> Option<[f64; 2]> {
        let slope = side.form.coefficient(index) as f64;
        let edge = -self.value(&side.form.substitute(index, &0.into()), at)? / slope;
        Some(if slope > 0.0 { [first.max(edge.ceil()), last] } else { [first, last.min(edge.floor())] })
    }

    /// A schedule with the number of iterations that each of its loops has at these sizes, for the deepest statements in it.
    pub fn measure(&self, survey: &Survey, schedule: &Schedule) -> Schedule {
        let (extents, paths) = (self.extents(survey), schedule.paths());
        let mut longest: BTreeMap<*const Loop, (usize, f64)> = BTreeMap::new();
        for path in &paths {
            let own = within_filters(&survey.kernel, path, &paths, extents[path.leaf.statement].clone());
            for (inner, trips) in path.loops.iter().zip(trips(path, own)) {
                let known = longest.entry(*inner).or_default();
                let own = (survey.kernel.statements[path.leaf.statement].site.loops.len(), trips);
                *known = if own > *known { own } else { *known };
            }
        }
        schedule.map_loops(&mut |inner, _| Loop { trips: longest[&std::ptr::from_ref(inner)].1, ..inner.clone() })
    }
}

/// The extents of a piece of a statement. One that lies between two cuts has their distance. One that lies beyond a
/// cut has half of the extent, if another piece lies beyond on the other side.
fn within_filters(kernel: &Kernel, path: &Path, all: &[Path], mut extents: Vec<f64>) -> Vec<f64> {
    let (number, filters) = (path.leaf.statement, &path.leaf.filters);
    let width = |filter: &Constraint, among: &[Constraint]| {
        among.iter().filter_map(|other| (other.form.clone() + &filter.form).as_constant()).min()
    };
    let mut halved = Vec::new();
    for filter in filters {
        let mut points = path.loops.iter().filter(|inner| inner.tile == 1).filter_map(|inner| inner.row(number).along);
        let index = |depth: usize| kernel.statements[number].site.loops[depth].var();
        let Some(depth) = points.rfind(|&depth| filter.form.uses(index(depth))) else { continue };
        let is_opposite =
            |other: &Constraint| other.form.coefficient(index(depth)) * filter.form.coefficient(index(depth)) < 0;
        let lies_beyond = |piece: &Path| {
            let own = &piece.leaf.filters;
            piece.leaf.statement == number && own.iter().any(|other| is_opposite(other) && width(other, own).is_none())
        };
        if let Some(gap) = width(filter, filters) {
            extents[depth] = extents[depth].min(gap as f64 + 1.0).max(1.0);
        } else if !halved.contains(&depth) && all.iter().any(lies_beyond) {
            halved.push(depth);
        }
    }
    halved.into_iter().for_each(|depth| extents[depth] = (extents[depth] / 2.0).ceil());
    extents
}

/// The iterations of each loop of a path, given the extents of its statement's own loops.
fn trips(path: &Path, mut extents: Vec<f64>) -> Vec<f64> {
    let rows = || path.loops.iter().map(|inner| inner.row(path.leaf.statement));
    let own = |(inner, row): (&&Loop, &Row)| {
        let Some(depth) = row.along.filter(|_| row.indices() > 0) else { return 1.0 };
        let whole = extents[depth];
        extents[depth] = whole.min(inner.tile as f64);
        (whole / inner.tile as f64).max(1.0)
    };
    let mut trips: Vec<f64> = path.loops.iter().zip(rows()).map(own).collect();
    // A wavefront crosses the diagonals of the tiles that it adds up, and fixes the last of them.
    for (place, row) in rows().enumerate().filter(|(_, row)| row.indices() == 0) {
        let summed: Vec<usize> = (place + 1..trips.len()).filter(|&at| row.form.uses(path.loops[at].level)).collect();
        if let [first, .., last] = summed[..] {
            trips[place] = summed.iter().map(|&at| trips[at] - 1.0).sum::<f64>() + 1.0;
            (trips[first], trips[last]) = (trips[first] * trips[last] / trips[place], 1.0);
        }
    }
    trips
}
