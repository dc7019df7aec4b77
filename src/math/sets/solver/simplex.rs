//! Exact linear programming, for the systems on which elimination would blow up.

use super::number::{Number, Stop};
use super::system::{Column, Limits, System};
use crate::math::budget::Budget;

/// A numerator and a positive denominator.
pub type Fraction<N> = (N, N);

/// A simplex tableau without fractions, over free unknowns and one bounded variable for each row.
///
/// Variables are numbered with the unknowns first. Each *basic* variable is a combination of the others, divided by
/// `denominator`; each other one rests at an integer within its range. Bland's rule keeps the pivots from cycling.
#[derive(Clone)]
pub struct Tableau<'a, N> {
    pub ranges: Vec<Limits<N>>,
    /// A line of coefficients for each basic variable. Each is a minor of the rows, which bounds their size.
    entries: Vec<N>,
    denominator: N,
    basic: Vec<usize>,
    /// The other variables, with their values.
    resting: Vec<(usize, N)>,
    budget: &'a Budget,
}

impl<'a, N: Number> Tableau<'a, N> {
    pub fn new(unknowns: usize, budget: &'a Budget) -> Self {
        let resting = (0..unknowns).map(|var| (var, N::zero())).collect();
        Self {
            ranges: vec![Limits::ALL; unknowns],
            entries: vec![],
            denominator: N::one(),
            basic: vec![],
            resting,
            budget,
        }
    }

    /// Adds a variable that equals the sum of `terms`. This must precede all questions.
    pub fn add_row(&mut self, terms: impl IntoIterator<Item = (usize, N)>, range: Limits<N>) {
        let start = self.entries.len();
        self.entries.resize(start + self.resting.len(), N::zero());
        for (unknown, coefficient) in terms {
            self.entries[start + unknown] = coefficient;
        }
        self.basic.push(self.ranges.len());
        self.ranges.push(range);
    }

    fn line(&self, row: usize) -> &[N] {
        &self.entries[row * self.resting.len()..][..self.resting.len()]
    }

    fn numerator(&self, row: usize) -> Result<N, Stop> {
        let mut terms = self.line(row).iter().zip(&self.resting);
        terms.try_fold(N::zero(), |sum, (entry, (_, value))| sum.plus(&entry.times(value)?))
    }

    fn row_of(&self, var: usize) -> Option<usize> {
        self.basic.iter().position(|&basic| basic == var)
    }

    /// The value of a variable at the present point.
    pub fn value(&self, var: usize) -> Result<Fraction<N>, Stop> {
        match self.resting.iter().find(|resting| resting.0 == var) {
            Some((_, value)) => Ok((value.clone(), N::one())),
            None => Ok((self.numerator(self.row_of(var).expect("a known variable"))?, self.denominator.clone())),
        }
    }

    fn charge(&self) -> Result<(), Stop> {
        Ok(self.budget.spend(self.denominator.weight() * (2 + self.entries.len() as u64 * 3 / 8))?)
    }

    /// Exchanges the basic variable of `row`, which comes to rest at `value`, with the resting one of `column`.
    fn pivot(&mut self, row: usize, column: usize, value: N) -> Result<(), Stop> {
        let mut line = self.line(row).to_vec();
        let mut pivot = std::mem::replace(&mut line[column], self.denominator.negated());
        if pivot.is_negative() {
            pivot = pivot.negated();
        } else {
            line.iter_mut().for_each(|entry| *entry = entry.negated());
        }
        // Now `line / pivot` gives the entering variable.
        for (index, other) in self.entries.chunks_mut(line.len()).enumerate() {
            if index == row {
                other.clone_from_slice(&line);
                continue;
            }
            let factor = std::mem::replace(&mut other[column], N::zero());
            if factor.is_zero() && pivot == self.denominator {
                continue;
            }
            for (entry, step) in other.iter_mut().zip(&line) {
                *entry = entry.times(&pivot)?.plus(&factor.times(step)?)? / self.denominator.clone();
            }
        }
        self.denominator = pivot;
        self.basic[row] = std::mem::replace(&mut self.resting[column], (self.basic[row], value)).0;
        Ok(())
    }

    /// The bound that stops the variable `var` on its way up or down.
    fn limit(&self, var: usize, up: bool) -> Option<&N> {
        self.ranges[var].sides(up).1.as_ref()
    }

    /// The first resting variable that can move `var` up or down, as its column and the way that it must go.
    fn lever(&self, var: usize, up: bool) -> Option<(usize, bool)> {
        let row = self.row_of(var);
        let levers = self.resting.iter().enumerate().filter_map(|(column, (resting, value))| {
            let way = match row.map(|row| &self.line(row)[column]) {
                Some(entry) if !entry.is_zero() => entry.is_positive() == up,
                None if *resting == var => up,
                _ => return None,
            };
            (self.limit(*resting, way) != Some(value)).then_some((column, way))
        });
        levers.min_by_key(|&(column, _)| self.resting[column].0)
    }

    /// Moves to a point at which all variables lie in their ranges, and tells whether there is one.
    pub fn make_feasible(&mut self) -> Result<bool, Stop> {
        if self.ranges.iter().any(Limits::is_empty) {
            return Ok(false);
        }
        for (var, value) in &mut self.resting {
            *value = self.ranges[*var].nearest(value.clone());
        }
        loop {
            self.charge()?;
            let mut first: Option<(usize, bool, N)> = None;
            for (row, &var) in self.basic.iter().enumerate() {
                if first.as_ref().is_some_and(|first| self.basic[first.0] < var) {
                    continue;
                }
                let value = self.numerator(row)?;
                for up in [true, false] {
                    let Some(bound) = self.limit(var, !up) else { continue };
                    let scaled = bound.times(&self.denominator)?;
                    if (up && value < scaled) || (!up && value > scaled) {
                        first = Some((row, up, bound.clone()));
                    }
                }
            }
            let Some((row, up, bound)) = first else { return Ok(true) };
            let Some((column, _)) = self.lever(self.basic[row], up) else { return Ok(false) };
            self.pivot(row, column, bound)?;
        }
    }

    /// The greatest or least rational value of `var`, if it has one. The present point must be feasible, and stays so.
    pub fn optimum(&mut self, var: usize, up: bool) -> Result<Option<Fraction<N>>, Stop> {
        while let Some((column, way)) = self.lever(var, up) {
            self.charge()?;
            // What stops the lever first: how far it gets, the variable that meets its bound, and that bound.
            let (lever, position) = &self.resting[column];
            let mut stop: Option<(Fraction<N>, usize, N)> = None;
            if let Some(bound) = self.limit(*lever, way) {
                stop = Some(((bound.minus(position)?.abs(), N::one()), *lever, bound.clone()));
            }
            for (row, &basic) in self.basic.iter().enumerate() {
                let entry = &self.line(row)[column];
                let Some(bound) = self.limit(basic, entry.is_positive() == way).filter(|_| !entry.is_zero()) else {
                    continue;
                };
                let room = (bound.times(&self.denominator)?.minus(&self.numerator(row)?)?.abs(), entry.abs());
                let sooner = match &stop {
                    Some((best, other, _)) => (room.0.times(&best.1)?, basic) < (best.0.times(&room.1)?, *other),
                    None => true,
                };
                if sooner {
                    stop = Some((room, basic, bound.clone()));
                }
            }
            let Some((_, blocker, bound)) = stop else { return Ok(None) };
            match self.row_of(blocker) {
                Some(row) => self.pivot(row, column, bound)?,
                None => self.resting[column].1 = bound,
            }
        }
        self.value(var).map(Some)
    }

    /// The integers between the least and the greatest rational value of `var`.
    pub fn integer_range(&mut self, var: usize) -> Result<Limits<N>, Stop> {
        let low = self.optimum(var, false)?.map(|(value, scale)| value.div_ceil(&scale));
        let high = self.optimum(var, true)?.map(|(value, scale)| value.div_floor(&scale));
        Ok(Limits { low, high })
    }
}

impl<'a, N: Number> System<'a, N> {
    /// The rational relaxation, with the column of each unknown. These are column 0 and the columns in use, in order.
    pub fn relaxation(&self) -> Result<(Tableau<'a, N>, Vec<Column>), Stop> {
        let mut used: Vec<Column> = self.rows.iter().flat_map(|row| self.terms(row)).map(|term| term.0).collect();
        used.push(0);
        used.sort_unstable();
        used.dedup();
        self.budget.spend((used.len() * self.rows.len()) as u64 / 4)?;
        let mut tableau = Tableau::new(used.len(), self.budget);
        for row in &self.rows {
            let unknown = |column: &Column| used.partition_point(|other| other < column);
            let terms = self.terms(row).iter().map(|(column, value)| (unknown(column), value.clone()));
            tableau.add_row(terms, row.range.clone());
        }
        Ok((tableau, used))
    }

    /// Drops each bound that the others imply for all integer points, as far as the relaxation shows.
    pub fn prune(&mut self) -> Result<(), Stop> {
        let (mut tableau, unknowns) = self.relaxation()?;
        if !tableau.make_feasible()? {
            self.contradictory = true;
            return Ok(());
        }
        for (row, var) in self.rows.iter_mut().zip(unknowns.len()..).filter(|(row, _)| !row.range.is_point()) {
            for up in [false, true] {
                let Some(bound) = tableau.ranges[var].bound_mut(up).take() else { continue };
                let implied = tableau.optimum(var, up)?.is_some_and(|(value, scale)| match up {
                    true => value.div_floor(&scale) <= bound,
                    false => value.div_ceil(&scale) >= bound,
                });
                if implied {
                    *row.range.bound_mut(up) = None;
                } else {
                    *tableau.ranges[var].bound_mut(up) = Some(bound);
                    tableau.make_feasible()?;
                }
            }
        }
        self.rows.retain(|row| !row.range.is_all());
        Ok(())
    }
}
