//! The solver's working form of a set: sparse rows with a range each.

use super::number::{Number, Stop};
use crate::math::budget::Budget;

/// A variable, by number.
pub type Column = u32;

/// The values between two bounds, both included. `None` is no bound.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limits<N> {
    pub low: Option<N>,
    pub high: Option<N>,
}

impl<N: Number> Limits<N> {
    pub const ALL: Self = Self { low: None, high: None };

    pub fn point(value: N) -> Self {
        Self { low: Some(value.clone()), high: Some(value) }
    }

    pub fn is_all(&self) -> bool {
        self.low.is_none() && self.high.is_none()
    }

    pub fn is_point(&self) -> bool {
        self.low.is_some() && self.low == self.high
    }

    pub fn is_empty(&self) -> bool {
        matches!((&self.low, &self.high), (Some(low), Some(high)) if low > high)
    }

    pub fn bound_mut(&mut self, upper: bool) -> &mut Option<N> {
        if upper { &mut self.high } else { &mut self.low }
    }

    /// The value in the range that is closest to `target`.
    pub fn nearest(&self, target: N) -> N {
        match self {
            Limits { low: Some(low), .. } if *low > target => low.clone(),
            Limits { high: Some(high), .. } if *high < target => high.clone(),
            _ => target,
        }
    }

    /// The distance between the bounds, if there are two.
    pub fn width(&self) -> Result<Option<N>, Stop> {
        self.low.as_ref().zip(self.high.as_ref()).map(|(low, high)| high.minus(low)).transpose()
    }

    /// The lower and upper bound of the range multiplied by something of the given sign, before scaling.
    #[inline]
    pub fn sides(&self, positive: bool) -> (&Option<N>, &Option<N>) {
        if positive { (&self.low, &self.high) } else { (&self.high, &self.low) }
    }

    /// The integers whose product with `divisor` lies in the range.
    pub fn divided(&self, divisor: &N) -> Self {
        let (low, high) = self.sides(divisor.is_positive());
        if divisor.is_unit() {
            let signed = |bound: &N| if divisor.is_positive() { bound.clone() } else { bound.negated() };
            return Self { low: low.as_ref().map(signed), high: high.as_ref().map(signed) };
        }
        Self {
            low: low.as_ref().map(|low| low.div_ceil(divisor)),
            high: high.as_ref().map(|high| high.div_floor(divisor)),
        }
    }

    /// The range with `low` added to its lower bound and `high` to its upper bound.
    pub fn moved(&self, low: &N, high: &N) -> Result<Self, Stop> {
        Ok(Self {
            low: self.low.as_ref().map(|bound| bound.plus(low)).transpose()?,
            high: self.high.as_ref().map(|bound| bound.plus(high)).transpose()?,
        })
    }

    #[inline]
    pub fn intersect(&mut self, other: Self) {
        if other.low > self.low {
            self.low = other.low;
        }
        if other.high.is_some() && (self.high.is_none() || other.high < self.high) {
            self.high = other.high;
        }
    }

    /// The range of `a * x + b * y`, for `x` in `self` and `y` in `other`.
    #[inline]
    fn combined(&self, a: &N, other: &Self, b: &N) -> Result<Self, Stop> {
        let sum = |x: &Option<N>, y: &Option<N>| match (x, y) {
            (Some(x), Some(y)) => x.times(a)?.plus(&y.times(b)?).map(Some),
            _ => Ok(None),
        };
        let (x, y) = (self.sides(a.is_positive()), other.sides(b.is_positive()));
        Ok(Self { low: sum(x.0, y.0)?, high: sum(x.1, y.1)? })
    }
}

/// A linear form and the range that it must lie in. The form's terms stand in [`System::terms`], sorted by column.
#[derive(Clone, Debug)]
pub struct Row<N> {
    start: usize,
    end: usize,
    /// Bit `column % 64` is set for each term, which settles most comparisons and searches.
    mask: u64,
    pub range: Limits<N>,
}

fn bit(column: Column) -> u64 {
    1 << (column % 64)
}

/// A conjunction of rows. Each is primitive with a positive first coefficient, and no two have the same form, so
/// opposite inequalities meet in one row, where they show a contradiction or an equation at once.
#[derive(Clone, Debug)]
pub struct System<'a, N> {
    /// The terms of all rows, past and present. Nothing here changes once a row refers to it.
    terms: Vec<(Column, N)>,
    pub rows: Vec<Row<N>>,
    /// Each eliminated variable with the rows that bounded it, in the order of elimination.
    pub trail: Vec<(Column, Row<N>)>,
    pub columns: Column,
    /// Whether the rows were found to contradict each other.
    pub contradictory: bool,
    pub budget: &'a Budget,
}

impl<'a, N: Number> System<'a, N> {
    /// A system with no rows, and room for about `rows` of them.
    pub fn new(rows: usize, budget: &'a Budget) -> Self {
        Self {
            terms: Vec::with_capacity(8 * rows),
            rows: Vec::with_capacity(rows + 4),
            trail: Vec::with_capacity(2 * rows),
            columns: 0,
            contradictory: false,
            budget,
        }
    }

    /// A copy of the present rows, with no trail.
    pub fn fork(&self) -> Result<Self, Stop> {
        self.fork_on(self.budget)
    }

    /// A fork that spends another budget.
    pub fn fork_on<'b>(&self, budget: &'b Budget) -> Result<System<'b, N>, Stop> {
        let weight = self.rows.first().map_or(1, |row| self.terms(row)[0].1.weight());
        budget.spend(4 + self.rows.len() as u64 * weight / 2)?;
        let mut copy = System::new(self.rows.len(), budget);
        (copy.columns, copy.contradictory) = (self.columns, self.contradictory);
        for row in &self.rows {
            let start = copy.terms.len();
            copy.terms.extend_from_slice(self.terms(row));
            copy.rows.push(Row { start, end: copy.terms.len(), ..row.clone() });
        }
        Ok(copy)
    }

    pub fn new_column(&mut self) -> Column {
        self.columns += 1;
        self.columns - 1
    }

    #[inline]
    pub fn terms(&self, row: &Row<N>) -> &[(Column, N)] {
        &self.terms[row.start..row.end]
    }

    #[inline]
    pub fn coefficient(&self, row: &Row<N>, column: Column) -> Option<&N> {
        if row.mask & bit(column) == 0 {
            return None;
        }
        self.terms(row).iter().find(|term| term.0 == column).map(|term| &term.1)
    }

    /// Requires the sum of `terms`, which are not zero and have distinct columns, to lie in `range`.
    pub fn add(&mut self, terms: impl IntoIterator<Item = (Column, N)>, range: Limits<N>) -> Result<(), Stop> {
        let row = self.store(terms, range);
        self.insert(row.start, row.range)
    }

    /// Makes a row that is no part of the conjunction.
    pub fn store(&mut self, terms: impl IntoIterator<Item = (Column, N)>, range: Limits<N>) -> Row<N> {
        let start = self.terms.len();
        self.terms.extend(terms);
        self.terms[start..].sort_unstable_by_key(|term| term.0);
        let mask = self.terms[start..].iter().fold(0, |mask, term| mask | bit(term.0));
        Row { start, end: self.terms.len(), mask, range }
    }

    /// Narrows the range of the row at `index`.
    pub fn narrow(&mut self, index: usize, range: Limits<N>) {
        self.rows[index].range.intersect(range);
        self.contradictory |= self.rows[index].range.is_empty();
    }

    /// Adds the row `a * first + b * second`, with each bound moved inwards by `margin`.
    pub fn add_combination(
        &mut self,
        (a, first): (&N, &Row<N>),
        (b, second): (&N, &Row<N>),
        margin: Option<N>,
    ) -> Result<(), Stop> {
        let mut range = first.range.combined(a, &second.range, b)?;
        if range.is_all() {
            return Ok(());
        }
        if let Some(margin) = margin {
            range = range.moved(&margin, &margin.negated())?;
        }
        let start = self.terms.len();
        let (mut i, mut j) = (first.start, second.start);
        while i < first.end || j < second.end {
            let left = if i < first.end { self.terms[i].0 } else { Column::MAX };
            let right = if j < second.end { self.terms[j].0 } else { Column::MAX };
            let mut sum = N::zero();
            if left <= right {
                sum = self.terms[i].1.times(a)?;
                i += 1;
            }
            if right <= left {
                sum = sum.plus(&self.terms[j].1.times(b)?)?;
                j += 1;
            }
            if !sum.is_zero() {
                self.terms.push((left.min(right), sum));
            }
        }
        self.insert(start, range)
    }

    /// Normalises the terms from `start` on, and makes them a row or merges them with the row that has their form.
    fn insert(&mut self, start: usize, mut range: Limits<N>) -> Result<(), Stop> {
        let (earlier, form) = self.terms.split_at_mut(start);
        let Some((_, first)) = form.first() else {
            range.intersect(Limits::point(N::zero()));
            self.contradictory |= range.is_empty();
            return Ok(self.budget.spend(1)?);
        };
        self.budget.spend(first.weight() * (1 + form.len() as u64 / 4) + self.rows.len() as u64 / 16)?;
        let mut divisor = N::one();
        if !form.iter().any(|term| term.1.is_unit()) {
            divisor = form[1..].iter().fold(first.abs(), |gcd, term| if gcd.is_one() { gcd } else { gcd.gcd(&term.1) });
        }
        if first.is_negative() {
            divisor = divisor.negated();
        }
        if !divisor.is_one() {
            let unit = divisor.is_unit();
            for (_, value) in form.iter_mut() {
                *value = if unit { value.negated() } else { value.div_floor(&divisor) };
            }
            range = range.divided(&divisor);
        }
        let mask = form.iter().fold(0, |mask, term| mask | bit(term.0));
        match self.rows.iter().position(|row| row.mask == mask && earlier[row.start..row.end] == *form) {
            Some(index) => {
                self.terms.truncate(start);
                self.narrow(index, range);
            }
            None => {
                self.contradictory |= range.is_empty();
                self.rows.push(Row { start, end: self.terms.len(), mask, range });
            }
        }
        Ok(())
    }

    /// Moves the rows that use `column` to the trail, and tells where they start there.
    pub fn retire(&mut self, column: Column) -> usize {
        let start = self.trail.len();
        for index in (0..self.rows.len()).rev() {
            if self.coefficient(&self.rows[index], column).is_some() {
                self.trail.push((column, self.rows.swap_remove(index)));
            }
        }
        start
    }

    /// The values of `column` that `row` allows when the other variables are as in `point`.
    pub fn allowed(&self, row: &Row<N>, column: Column, point: &[N]) -> Result<Limits<N>, Stop> {
        let (mut rest, mut own) = (N::zero(), N::one());
        for (other, coefficient) in self.terms(row) {
            if *other == column {
                own = coefficient.clone();
            } else {
                rest = rest.minus(&coefficient.times(&point[*other as usize])?)?;
            }
        }
        Ok(row.range.moved(&rest, &rest)?.divided(&own))
    }
}
