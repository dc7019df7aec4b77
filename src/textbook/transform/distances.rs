//! The dependence distances of a band of loops, and what a matrix does to them.

use std::collections::BTreeSet;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::dependence::Analysis;
use crate::model::region::LoopId;
use crate::textbook::matrix::{BigInt, Matrix, vector};

/// A set of distance vectors, held exactly: each part is a set of points with a form for each loop's distance. It may
/// be infinite, and need not be uniform.
#[derive(Clone, Debug)]
pub struct Distances {
    depth: usize,
    pub(super) parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub(super) struct Part {
    origin: usize,
    pub pairs: Set,
    pub forms: Vec<Affine>,
}

/// Pairs of instances that a transformation would run in the wrong order.
#[derive(Clone, Debug)]
pub struct Violation {
    /// The number under which their dependence was added.
    pub origin: usize,
    /// The pairs. There is at least one.
    pub pairs: Set,
}

/// The sum of `forms` with the given weights. A weight beyond 64 bits is more than any analysis can afford.
pub fn combine(weights: &[BigInt], forms: &[Affine]) -> Result<Affine, Exhausted> {
    assert_eq!(weights.len(), forms.len(), "each form needs a weight");
    weights.iter().zip(forms).try_fold(Affine::default(), |sum, (weight, form)| {
        Ok(sum.plus_multiple(form, i64::try_from(weight).map_err(|_| Exhausted)?.into()))
    })
}

impl Distances {
    /// No distances, in a band of `depth` loops.
    pub fn new(depth: usize) -> Self {
        Self { depth, parts: Vec::new() }
    }

    /// The given vectors, each numbered by its position.
    pub fn from_vectors(depth: usize, vectors: &[Vec<Int>]) -> Self {
        let mut distances = Self::new(depth);
        for (origin, vector) in vectors.iter().enumerate() {
            distances.add(origin, Set::default(), vector.iter().map(|&entry| entry.into()).collect());
        }
        distances
    }

    /// The distances in the indices of `band`, loops each directly inside the one before, of the dependences that lie
    /// in all of them and that no loop around them carries. Each is numbered by its place in
    /// [`Analysis::constraints`].
    pub fn of_band(analysis: &Analysis, band: &[LoopId]) -> Self {
        let forms: Vec<Affine> = band.iter().map(|id| Affine::from(id.var().sink()) - id.var()).collect();
        let mut distances = Self::new(band.len());
        for (origin, dependence) in analysis.constraints().enumerate() {
            if band.iter().all(|id| dependence.loops.contains(id)) {
                for carried in band.iter().filter_map(|&id| dependence.carried_by(id)) {
                    distances.add(origin, carried.pairs.clone(), forms.clone());
                }
            }
        }
        distances
    }

    /// Adds the values that `forms`, one for each loop, take on `pairs`, under the number `origin`.
    pub fn add(&mut self, origin: usize, pairs: Set, forms: Vec<Affine>) {
        assert_eq!(forms.len(), self.depth, "each loop needs a distance");
        self.parts.push(Part { origin, pairs, forms });
    }

    /// The number of loops.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Pairs whose distance `matrix` makes lexicographically negative. If there are none, and the matrix is not
    /// singular, it is legal.
    pub fn violation(&self, matrix: &Matrix, budget: &Budget) -> Result<Option<Violation>, Exhausted> {
        for part in &self.parts {
            let mut pairs = part.pairs.clone();
            for row in matrix.rows() {
                let distance = combine(row, &part.forms)?;
                let backwards = Constraint::less(&distance, 0);
                if pairs.meets(std::slice::from_ref(&backwards), budget)? {
                    return Ok(Some(Violation { origin: part.origin, pairs: pairs.with(backwards) }));
                }
                pairs.constraints.push(Constraint::equal(distance, 0));
            }
        }
        Ok(None)
    }

    /// For each new loop, whether it carries nothing. A mixed nest may run just these as `doall` loops.
    pub fn parallel_loops(&self, matrix: &Matrix, budget: &Budget) -> Result<Vec<bool>, Exhausted> {
        let mut parallel = vec![true; matrix.height()];
        for part in &self.parts {
            let mut pairs = part.pairs.clone();
            for (row, parallel) in matrix.rows().iter().zip(&mut parallel) {
                let same = Constraint::equal(combine(row, &part.forms)?, 0);
                *parallel = *parallel && pairs.implies(&same, budget)?;
                pairs.constraints.push(same);
            }
        }
        Ok(parallel)
    }

    /// Each legal order of the loops, outermost first and counted from 0, in lexicographic order.
    pub fn legal_permutations(&self, budget: &Budget) -> Result<Vec<Vec<usize>>, Exhausted> {
        let identity = Matrix::identity(self.depth);
        let mut orders = vec![Vec::new()];
        // An order that is illegal in its first loops stays so, whatever follows.
        for _ in 0..self.depth {
            let mut longer = Vec::new();
            for (order, next) in orders.iter().flat_map(|order| (0..self.depth).map(move |next| (order, next))) {
                budget.spend(self.depth as u64 * 8)?;
                let candidate = [&order[..], &[next]].concat();
                let rows = Matrix::from_rows(candidate.iter().map(|&index| identity.rows()[index].clone()));
                if !order.contains(&next) && self.violation(&rows, budget)?.is_none() {
                    longer.push(candidate);
                }
            }
            orders = longer;
        }
        Ok(orders)
    }

    /// The distinct vectors, sorted. If there are infinitely many, the budget runs out.
    pub fn vectors(&self, budget: &Budget) -> Result<Vec<Vec<Int>>, Exhausted> {
        // Counting down from the greatest number keeps clear of the levels that a schedule uses.
        let vars: Vec<Var> = (0..self.depth as u32).map(|k| Var::Level(u32::MAX - k)).collect();
        let mut all = BTreeSet::new();
        for part in &self.parts {
            let mut pairs = part.pairs.clone();
            pairs.extend(vars.iter().zip(&part.forms).map(|(&var, form)| Constraint::equal(var, form)));
            all.extend(pairs.points(&vars, budget)?);
        }
        Ok(all.into_iter().collect())
    }

    /// A distance that is no sum of the rows of `synchronised`, each taken any number of times.
    ///
    /// If each iteration waits for those at the synchronised distances before it, and there is no such distance, chains
    /// of waits cover every dependence: Subhlok and Kennedy's test. Like theirs, it takes the iterations in between to
    /// exist, as they do in a box when all entries are non-negative.
    pub fn uncovered(&self, synchronised: &Matrix, budget: &Budget) -> Result<Option<Vec<Int>>, Exhausted> {
        let steps = synchronised.transposed();
        for distance in self.vectors(budget)? {
            if steps.solve_non_negative(&vector(distance.iter().copied()), budget)?.is_none() {
                return Ok(Some(distance));
            }
        }
        Ok(None)
    }
}
