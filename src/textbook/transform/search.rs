//! Finding the matrices that make loops parallel.

use num_traits::{One, Zero};

use super::{Distances, Partition, Strided, combine};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::textbook::matrix::{BigInt, Matrix, Vector};

/// The steepest wavefront that is looked for. A steeper one would have about one iteration in each step.
const STEEPEST: u64 = 1 << 20;

impl Distances {
    /// The Hermite basis, in rows, of the lattice that all distances generate.
    pub fn lattice(&self, budget: &Budget) -> Result<Matrix, Exhausted> {
        let mut basis = Matrix::new(self.depth(), Vec::new());
        for part in &self.parts {
            // Each round raises the rank or at least halves the index, so there are few.
            while let Some(distance) = outside(&Partition::new(&basis), &part.pairs, &part.forms, budget)? {
                basis = basis.stacked(&Matrix::from_rows([distance])).echelon().basis();
            }
        }
        Ok(basis)
    }

    /// The classes of iterations that no chain of dependences joins. For one loop this is partitioning by the gcd of
    /// the distances.
    pub fn partition(&self, budget: &Budget) -> Result<Partition, Exhausted> {
        Ok(Partition::new(&self.lattice(budget)?))
    }

    /// A legal unimodular matrix whose first loops are parallel, with their number, which no other matrix exceeds: the
    /// depth less the rank of the distances.
    pub fn outer_parallel(&self, budget: &Budget) -> Result<(Matrix, usize), Exhausted> {
        let lattice = self.lattice(budget)?.echelon();
        let free = lattice.form.null_space();
        // On the span of the distances, the pivots' entries alone decide the lexicographic order.
        let identity = Matrix::identity(self.depth());
        let ordered = Matrix::new(self.depth(), lattice.pivots.iter().map(|&k| identity.rows()[k].clone()).collect());
        let strided = Strided::new(&free.stacked(&ordered)).expect("the pivots complement the null space");
        Ok((strided.unimodular, free.height()))
    }

    /// A unimodular matrix whose first loop carries every dependence, so that all others are parallel: Lamport's
    /// hyperplane, with the least weights from the inside out. There is none if a distance can be far more negative in
    /// an inner loop than it is positive in an outer one.
    pub fn wavefront(&self, budget: &Budget) -> Result<Option<Matrix>, Exhausted> {
        let mut weights = vec![BigInt::zero(); self.depth()];
        for k in (0..self.depth()).rev() {
            let mut suffices = |weight: u64| {
                weights[k] = weight.into();
                self.advances(&weights, k, budget)
            };
            // The weight lies in `low..=high`.
            let (mut low, mut high) = (0, 0);
            while !suffices(high)? {
                if high >= STEEPEST {
                    return Ok(None);
                }
                (low, high) = (high + 1, (2 * high).max(1));
            }
            while low < high {
                let middle = low.midpoint(high);
                (low, high) = if suffices(middle)? { (low, middle) } else { (middle + 1, high) };
            }
            weights[k] = high.into();
        }
        // The innermost weight that is not 0 is 1, so the row can be completed.
        let front = if weights.iter().all(BigInt::is_zero) { vec![] } else { vec![weights] };
        Ok(Matrix::new(self.depth(), front).completed())
    }

    /// Whether `weights` give a positive sum for each distance that loop `k` carries.
    fn advances(&self, weights: &[BigInt], k: usize, budget: &Budget) -> Result<bool, Exhausted> {
        for part in &self.parts {
            let mut behind: Vec<Constraint> = part.forms[..k].iter().map(|form| Constraint::equal(form, 0)).collect();
            behind.push(Constraint::less(0, &part.forms[k]));
            behind.push(Constraint::at_most(combine(weights, &part.forms)?, 0));
            if part.pairs.meets(&behind, budget)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A value of `forms` on `pairs` that leads from one class of `partition` to another.
fn outside(partition: &Partition, pairs: &Set, forms: &[Affine], budget: &Budget) -> Result<Option<Vector>, Exhausted> {
    let multiple = Affine::from(Var::Level(u32::MAX));
    for (row, modulus) in partition.labels.rows().iter().zip(&partition.moduli) {
        let label = combine(row, forms)?;
        let cases: Vec<Vec<Constraint>> = if modulus.is_zero() {
            Constraint::equal(label, 0).violations().map(|violation| vec![violation]).collect()
        } else {
            let remainder = combine(&[BigInt::one(), -modulus], &[label, multiple.clone()])?;
            let limit = combine(std::slice::from_ref(modulus), &[1.into()])?;
            vec![vec![Constraint::less(0, &remainder), Constraint::less(remainder, limit)]]
        };
        for case in cases {
            if let Some(point) = pairs.intersect(&case.into_iter().collect()).sample(budget)? {
                let value = |form: &Affine| {
                    let terms =
                        form.terms().iter().filter_map(|(var, coefficient)| Some(point.get(var)? * coefficient));
                    terms.sum::<BigInt>() + form.constant()
                };
                return Ok(Some(forms.iter().map(value).collect()));
            }
        }
    }
    Ok(None)
}
