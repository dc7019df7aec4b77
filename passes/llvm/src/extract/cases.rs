//! Conditions and integers that are affine case by case.
//!
//! ```text
//! min(i + 1, n)      is      i + 1  where i + 1 <= n,      n  where i + 1 > n
//! i != j             holds   where i < j,  and where i > j
//! ```

use doall::budget::Budget;
use doall::host::polynomial::Poly;
use doall::sets::{Affine, Constraint, Int, Var};

use super::ir::Value;
use super::limits;
use super::symbols::Symbols;
use super::unsupported::Flaw;

/// Constraints that all hold.
pub type Case = Vec<Constraint>;

/// Both cases at once, or `None` if they plainly exclude each other.
pub fn conjoin(a: &[Constraint], b: &[Constraint]) -> Option<Case> {
    let mut both = Case::new();
    for constraint in a.iter().chain(b) {
        let opposes =
            |known: &Constraint| (known.form.clone() + &constraint.form).as_constant().is_some_and(|sum| sum < 0);
        match constraint.form.as_constant() {
            Some(_) if constraint.holds(|_| 0) => {}
            Some(_) => return None,
            None if both.iter().any(opposes) => return None,
            None if both.contains(constraint) => {}
            None => both.push(constraint.clone()),
        }
    }
    Some(both)
}

fn capped<T>(cases: Vec<T>) -> Result<Vec<T>, Flaw> {
    if cases.len() <= limits::CASES { Ok(cases) } else { Err(Flaw::Intricate) }
}

/// A condition that holds in any of some disjoint cases.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cases(pub Vec<Case>);

impl Cases {
    pub const NEVER: Cases = Cases(Vec::new());

    pub fn always() -> Cases {
        Cases(vec![Case::new()])
    }

    pub fn all(constraints: &[Constraint]) -> Cases {
        Cases(conjoin(constraints, &[]).into_iter().collect())
    }

    pub fn is_always(&self) -> bool {
        self.0.iter().any(Vec::is_empty)
    }

    pub fn and(&self, other: &Cases) -> Result<Cases, Flaw> {
        capped(self.0.iter().flat_map(|a| other.0.iter().filter_map(|b| conjoin(a, b))).collect()).map(Cases)
    }

    /// The union with a condition that excludes this one.
    pub fn or(&self, other: &Cases) -> Result<Cases, Flaw> {
        let mut cases = self.0.clone();
        for mut case in other.0.iter().cloned() {
            while let Some((at, merged)) = cases.iter().enumerate().find_map(|(at, it)| Some((at, merge(it, &case)?))) {
                cases.remove(at);
                case = merged;
            }
            cases.push(case);
        }
        capped(cases).map(Cases)
    }
}

/// The union of two cases that differ only in one inequality and its negation.
fn merge(a: &Case, b: &Case) -> Option<Case> {
    let (common, own): (Case, Case) = a.iter().cloned().partition(|constraint| b.contains(constraint));
    let [own] = &own[..] else { return None };
    (a.len() == b.len() && !own.equality && own.violations().all(|negation| b.contains(&negation))).then_some(common)
}

/// A truth value, as the cases in which it holds and those in which it does not.
#[derive(Clone, Debug)]
pub struct Truth {
    pub yes: Cases,
    pub no: Cases,
}

impl Truth {
    pub fn constant(holds: bool) -> Truth {
        Truth { yes: Cases::always(), no: Cases::NEVER }.is(holds)
    }

    pub fn of(constraint: Constraint) -> Truth {
        let no = Cases(constraint.violations().filter_map(|violation| conjoin(&[violation], &[])).collect());
        Truth { yes: Cases::all(&[constraint]), no }
    }

    /// The truth of having this value.
    pub fn is(self, value: bool) -> Truth {
        if value { self } else { Truth { yes: self.no, no: self.yes } }
    }

    /// `then` where this holds, and `otherwise` elsewhere.
    pub fn select(&self, then: &Truth, otherwise: &Truth) -> Result<Truth, Flaw> {
        let side = |then, otherwise| self.no.and(otherwise)?.or(&self.yes.and(then)?);
        Ok(Truth { yes: side(&then.yes, &otherwise.yes)?, no: side(&then.no, &otherwise.no)? })
    }

    pub fn and(&self, other: &Truth) -> Result<Truth, Flaw> {
        self.select(other, &Truth::constant(false))
    }
}

/// How the value of a [`Number`] follows from its polynomials without looking at their cases. That of `min(a, b)` is
/// `Least`, so `min(a, b) >= 0` needs only one case: `a >= 0 && b >= 0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Single,
    Least,
    Greatest,
    Irregular,
}

impl Envelope {
    fn join(self, other: Envelope) -> Envelope {
        match (self, other) {
            (Envelope::Single, either) | (either, Envelope::Single) => either,
            (a, b) if a == b => a,
            _ => Envelope::Irregular,
        }
    }
}

/// Marks the terms of a pointer that choose an entry of a table. It borrows a kind of variable that extraction has no
/// other use for, and is no loop's level.
pub const ENTRY: Var = Var::Level(0);

/// The pointer that a [`Number`] is an offset from.
#[derive(Clone, Copy, Debug)]
pub struct Base {
    pub pointer: Value,
    /// Whether the address was reached with no wrap-around, or else is poison.
    pub in_bounds: bool,
    /// Whether the pointer is that of a table. The offset then counts from a pointer in it, and the multiple of
    /// [`ENTRY`] in the polynomial says at which byte of the table that lies.
    pub is_table: bool,
}

/// An integer of `w` bits that is congruent modulo `2^w` to a polynomial in each of some cases, which cover all points.
#[derive(Clone, Debug)]
pub struct Number {
    pub cases: Vec<(Case, Poly)>,
    pub envelope: Envelope,
    /// Whether, read as signed, it equals the polynomial or is poison.
    pub signed: bool,
    /// Likewise, read as unsigned.
    pub unsigned: bool,
    /// Set for a pointer.
    pub base: Option<Base>,
}

impl<T: Into<Poly>> From<T> for Number {
    fn from(poly: T) -> Number {
        let cases = vec![(Case::new(), poly.into())];
        Number { cases, envelope: Envelope::Single, signed: false, unsigned: false, base: None }
    }
}

impl Number {
    pub fn new(cases: Vec<(Case, Poly)>, envelope: Envelope) -> Result<Number, Flaw> {
        match &cases[..] {
            [] => Err(Flaw::Intricate),
            _ if !cases.iter().all(|case| case.1.is_tame()) => Err(Flaw::Intricate),
            [first, rest @ ..] if rest.iter().all(|case| case.1 == first.1) => Ok(first.1.clone().into()),
            _ => Ok(Number { cases: capped(cases)?, envelope, ..0.into() }),
        }
    }

    /// The number that is each of some numbers under its own condition. The conditions are disjoint.
    pub fn choice(options: &[(&Cases, &Number)]) -> Result<Number, Flaw> {
        let mut cases = Vec::new();
        for (condition, number) in options {
            for (when, poly) in &number.cases {
                cases.extend(condition.0.iter().filter_map(|case| Some((conjoin(case, when)?, poly.clone()))));
            }
        }
        let numbers = || options.iter().map(|option| option.1);
        let mut base = numbers().next().and_then(|first| first.base);
        for number in numbers() {
            match (&mut base, number.base) {
                (Some(base), Some(other)) if (base.pointer, base.is_table) == (other.pointer, other.is_table) => {
                    base.in_bounds &= other.in_bounds
                }
                (None, None) => {}
                _ => return Err(Flaw::Chosen),
            }
        }
        let number = Number { base, ..Number::new(cases, Envelope::Irregular)? };
        Ok(number.exact(numbers().all(|it| it.signed), numbers().all(|it| it.unsigned)))
    }

    pub fn exact(self, signed: bool, unsigned: bool) -> Number {
        Number { signed, unsigned, ..self }
    }

    pub fn single(&self) -> Option<&Poly> {
        (self.envelope == Envelope::Single).then(|| &self.cases[0].1)
    }

    /// The offset of a pointer from the start of its row.
    pub fn within_row(&self) -> Result<Number, Flaw> {
        let cases = self.cases.iter().map(|(when, poly)| (when.clone(), poly.split(ENTRY).1)).collect();
        Ok(Number::new(cases, Envelope::Irregular)?.exact(self.signed, self.unsigned))
    }

    /// The only form of an integer that has one case and multiplies no variables.
    pub fn plain_form(&self) -> Option<Affine> {
        self.single().filter(|_| self.base.is_none())?.as_affine()
    }

    /// Finds out whether the cases of an irregular number just pick the least or the greatest value.
    pub fn with_envelope(mut self, symbols: &Symbols) -> Number {
        let budget = Budget::new(limits::SOLVER_STEPS / 100);
        let always_leads = |sign: Int| {
            let mut rivals = self.cases.iter().flat_map(|case| self.polys().map(move |rival| (case, rival)));
            rivals.all(|((when, own), rival)| {
                let lead = own.minus(rival).scaled(sign).as_affine();
                lead.is_some_and(|lead| {
                    symbols.set(when.clone()).implies(&Constraint::non_negative(lead), &budget) == Ok(true)
                })
            })
        };
        if self.envelope == Envelope::Irregular {
            let found =
                [(1, Envelope::Greatest), (-1, Envelope::Least)].into_iter().find(|option| always_leads(option.0));
            self.envelope = found.map_or(Envelope::Irregular, |option| option.1);
        }
        self
    }

    pub fn as_constant(&self) -> Option<Int> {
        self.single()?.as_constant()
    }

    pub fn polys(&self) -> impl Iterator<Item = &Poly> {
        self.cases.iter().map(|case| &case.1)
    }

    fn pairs<'a>(&'a self, other: &'a Number) -> impl Iterator<Item = (Case, &'a Poly, &'a Poly)> {
        self.cases.iter().flat_map(|a| other.cases.iter().filter_map(|b| Some((conjoin(&a.0, &b.0)?, &a.1, &b.1))))
    }

    pub fn plus(&self, other: &Number) -> Result<Number, Flaw> {
        let cases: Vec<_> = self.pairs(other).map(|(when, a, b)| (when, a.plus(b))).collect();
        Number::new(cases, self.envelope.join(other.envelope))
    }

    pub fn minus(&self, other: &Number) -> Result<Number, Flaw> {
        self.plus(&other.times(&(-1).into())?)
    }

    pub fn times(&self, other: &Number) -> Result<Number, Flaw> {
        let envelope = match (self.envelope.join(other.envelope), self.as_constant().or(other.as_constant())) {
            (envelope, Some(0..)) => envelope,
            (Envelope::Least, Some(_)) => Envelope::Greatest,
            (Envelope::Greatest, Some(_)) => Envelope::Least,
            _ => Envelope::Irregular,
        };
        Number::new(self.pairs(other).map(|(when, a, b)| (when, a.times(b))).collect(), envelope)
    }

    /// The lesser or the greater of two numbers, as `which` says.
    pub fn extreme(&self, other: &Number, which: Envelope, symbols: &mut Symbols) -> Result<Number, Flaw> {
        let mut cases = Vec::new();
        for (when, a, b) in self.pairs(other) {
            let lead = symbols.affine(&a.minus(b))? * if which == Envelope::Least { -1 } else { 1 };
            let options = [(Constraint::at_least(&lead, 0), a), (Constraint::less(&lead, 0), b)];
            cases.extend(options.into_iter().filter_map(|(test, poly)| Some((conjoin(&when, &[test])?, poly.clone()))));
        }
        Number::new(cases, which.join(self.envelope).join(other.envelope))
    }

    /// Whether the number is at least 0 or, with `equality`, is 0.
    pub fn test(&self, equality: bool, symbols: &mut Symbols) -> Result<Truth, Flaw> {
        let mut tests = Vec::new();
        for (when, poly) in &self.cases {
            tests.push((Cases(vec![when.clone()]), Truth::of(Constraint { form: symbols.affine(poly)?, equality })));
        }
        if equality || self.envelope == Envelope::Irregular {
            return tests.iter().try_fold(Truth { yes: Cases::NEVER, no: Cases::NEVER }, |sum, (when, test)| {
                Ok(Truth { yes: sum.yes.or(&when.and(&test.yes)?)?, no: sum.no.or(&when.and(&test.no)?)? })
            });
        }
        // The least of some values is at least 0 if all are, and the greatest is below 0 if all are.
        let sense = self.envelope != Envelope::Greatest;
        let all = tests.into_iter().try_fold(Truth::constant(true), |all, (_, test)| all.and(&test.is(sense)))?;
        Ok(all.is(sense))
    }
}
