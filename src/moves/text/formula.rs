//! Affine forms as a recipe spells them, which holds for any statement: `i2+2*i1`, or `i1-64*(i3/64)`.
//!
//! `i1` is the index of the statement's outermost loop as written. `p1` is the region's first parameter and `q1` its
//! first quotient. `/` rounds down.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::moves::state::{Arrangement, Unfit};

/// How deep brackets and quotients may nest.
const MAX_NESTING: usize = 8;
/// Each new division is compared with all the others. The search's recipes have a few dozen.
const MAX_DIVISIONS: usize = 1024;
const MAX_CONSTANT: Int = 1 << 63;

/// A sum of multiples of atoms, and a constant.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Formula {
    terms: BTreeMap<Atom, Int>,
    constant: Int,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Atom {
    Index(usize),
    Param(u32),
    Quotient(u32),
    Divided(Formula, Int),
}

/// That a formula is not negative. It is written as a comparison.
#[derive(Clone, Debug)]
pub(crate) struct Condition(pub Formula);

impl Formula {
    /// A form of a statement in an arrangement.
    pub fn of(loops: &Arrangement, statement: usize, form: &Affine) -> Formula {
        let atom = |var: Var| match (var, loops.tiles.get(var)) {
            (_, Some((dividend, size))) => Atom::Divided(Formula::of(loops, statement, dividend), *size),
            (Var::Param(number), _) => Atom::Param(number),
            (Var::Quotient(number), _) => Atom::Quotient(number),
            _ => Atom::Index(loops.kernel.statements[statement].depth_of(var).expect("a form has its own indices")),
        };
        Formula { terms: form.terms().iter().map(|term| (atom(term.0), term.1)).collect(), constant: form.constant() }
    }

    /// The form that this is for a statement.
    pub fn resolve(&self, loops: &mut Arrangement, statement: usize) -> Result<Affine, Unfit> {
        let (kernel, mut form) = (loops.kernel, Affine::from(self.constant));
        let site = &kernel.statements[statement].site;
        // The run-time test bounds only those parameters that decide which instances run and what they touch.
        let is_bounded = |var: Var| {
            kernel.statements.iter().any(|any| {
                let mut subscripts = any.accesses().flat_map(|access| &kernel.region[access].subscripts);
                any.site.domain.vars().contains(&var) || subscripts.any(|form| form.uses(var))
            })
        };
        for (atom, &coefficient) in &self.terms {
            let value = match *atom {
                Atom::Index(depth) => site.loops.get(depth).map(|id| id.var().into()),
                Atom::Param(number) => Some(Var::Param(number)).filter(|&var| is_bounded(var)).map(Affine::from),
                Atom::Quotient(number) => {
                    Some(Var::Quotient(number)).filter(|var| site.domain.vars().contains(var)).map(Affine::from)
                }
                Atom::Divided(ref dividend, size) => {
                    let dividend = dividend.resolve(loops, statement)?;
                    if loops.tiles.count() >= MAX_DIVISIONS {
                        return Err(Unfit::Because(format!("it has more than {MAX_DIVISIONS} different divisions")));
                    }
                    Some(loops.tiles.divide(dividend, size))
                }
            };
            let lack = || Unfit::Because(format!("S{} has no {atom}", statement + 1));
            form = form.plus_multiple(&value.ok_or_else(lack)?, coefficient);
        }
        Ok(form)
    }

    pub fn parse(text: &str) -> Option<Formula> {
        let mut parser = Parser { rest: text };
        parser.sum(0).filter(|formula| parser.rest.trim().is_empty() && formula.nesting() <= MAX_NESTING)
    }

    fn nesting(&self) -> usize {
        let own = |atom: &Atom| if let Atom::Divided(dividend, _) = atom { 1 + dividend.nesting() } else { 0 };
        self.terms.keys().map(own).max().unwrap_or(0)
    }

    fn constant(constant: Int) -> Formula {
        Formula { constant, ..Formula::default() }
    }

    fn atom(atom: Atom) -> Formula {
        Formula { terms: [(atom, 1)].into(), constant: 0 }
    }

    fn as_constant(&self) -> Option<Int> {
        self.terms.is_empty().then_some(self.constant)
    }

    /// `self + factor * other`, unless a number leaves its limits.
    fn plus_multiple(mut self, other: &Formula, factor: Int) -> Option<Formula> {
        let add =
            |sum: Int, own: Int, limit: Int| sum.checked_add(own.checked_mul(factor)?).filter(|it| it.abs() <= limit);
        for (atom, &coefficient) in &other.terms {
            let sum = self.terms.entry(atom.clone()).or_default();
            *sum = add(*sum, coefficient, Arrangement::MAX_COEFFICIENT)?;
        }
        self.terms.retain(|_, coefficient| *coefficient != 0);
        Some(Formula { constant: add(self.constant, other.constant, MAX_CONSTANT)?, ..self })
    }
}

impl Condition {
    pub fn parse(text: &str) -> Option<Condition> {
        let at = text.find(['<', '>'])?;
        let (right, slack) = text[at + 1..].strip_prefix('=').map_or((&text[at + 1..], 1), |right| (right, 0));
        let [left, right] = [Formula::parse(&text[..at])?, Formula::parse(right)?];
        let [greater, less] = if text[at..].starts_with('>') { [left, right] } else { [right, left] };
        Some(Condition(greater.plus_multiple(&less, -1)?.plus_multiple(&Formula::constant(slack), -1)?))
    }

    pub fn resolve(&self, loops: &mut Arrangement, statement: usize) -> Result<Constraint, Unfit> {
        self.0.resolve(loops, statement).map(Constraint::non_negative)
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn eat(&mut self, symbol: char) -> bool {
        self.rest.trim_start().strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn integer(&mut self) -> Option<Int> {
        let text = self.rest.trim_start();
        let digits;
        (digits, self.rest) = text.split_at(text.find(|symbol: char| !symbol.is_ascii_digit()).unwrap_or(text.len()));
        digits.parse().ok().filter(|&number| number <= MAX_CONSTANT)
    }

    fn sum(&mut self, nesting: usize) -> Option<Formula> {
        let (mut sum, mut is_negated) = (Formula::default(), self.eat('-'));
        loop {
            sum = sum.plus_multiple(&self.product(nesting)?, if is_negated { -1 } else { 1 })?;
            is_negated = self.eat('-');
            if !is_negated && !self.eat('+') {
                return Some(sum);
            }
        }
    }

    fn product(&mut self, nesting: usize) -> Option<Formula> {
        let mut product = self.factor(nesting)?;
        loop {
            if self.eat('*') {
                let other = self.factor(nesting)?;
                product = match product.as_constant() {
                    Some(factor) => Formula::default().plus_multiple(&other, factor)?,
                    None => Formula::default().plus_multiple(&product, other.as_constant()?)?,
                };
            } else if self.eat('/') {
                let size = self.integer().filter(|size| (1..=Arrangement::MAX_COEFFICIENT).contains(size))?;
                product = Some(Formula::atom(Atom::Divided(product, size))).filter(|it| it.nesting() <= MAX_NESTING)?;
            } else {
                return Some(product);
            }
        }
    }

    fn factor(&mut self, nesting: usize) -> Option<Formula> {
        // A quotient in a product takes two pairs of brackets: `2*((i1+1)/4)`.
        if self.eat('(') {
            let inside = (nesting < 2 * MAX_NESTING).then(|| self.sum(nesting + 1))?;
            return inside.filter(|_| self.eat(')'));
        }
        let Some(letter) = ['i', 'p', 'q'].into_iter().find(|&letter| self.eat(letter)) else {
            return self.integer().map(Formula::constant);
        };
        let position = u32::try_from(self.integer()? - 1).ok()?;
        Some(Formula::atom(match letter {
            'i' => Atom::Index(position as usize),
            'p' => Atom::Param(position),
            _ => Atom::Quotient(position),
        }))
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Atom::Index(depth) => write!(f, "i{}", depth + 1),
            Atom::Param(number) => write!(f, "p{}", u64::from(*number) + 1),
            Atom::Quotient(number) => write!(f, "q{}", u64::from(*number) + 1),
            Atom::Divided(dividend, size) => match dividend.to_string() {
                word if word.chars().all(char::is_alphanumeric) => write!(f, "{word}/{size}"),
                sum => write!(f, "({sum})/{size}"),
            },
        }
    }
}

impl Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let term = |(atom, &coefficient): (&Atom, &Int)| match (coefficient.abs(), atom) {
            (1, _) => (coefficient, atom.to_string()),
            (factor, Atom::Divided(..)) => (coefficient, format!("{factor}*({atom})")),
            (factor, _) => (coefficient, format!("{factor}*{atom}")),
        };
        let constant =
            (self.constant != 0 || self.terms.is_empty()).then(|| (self.constant, self.constant.abs().to_string()));
        for (at, (sign, text)) in self.terms.iter().map(term).chain(constant).enumerate() {
            let sign = if sign < 0 {
                "-"
            } else if at > 0 {
                "+"
            } else {
                ""
            };
            write!(f, "{sign}{text}")?;
        }
        Ok(())
    }
}

impl Display for Condition {
    /// The first term, which is an index if there is one, stands on the left: `i1<64*(i3/64)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Formula { terms, constant } = &self.0;
        let sign = terms.values().next().map_or(1, |first| first.signum());
        let side = |sign: Int, constant: Int| {
            let own = terms.iter().filter(|term| term.1.signum() == sign);
            Formula { terms: own.map(|(atom, coefficient)| (atom.clone(), coefficient.abs())).collect(), constant }
        };
        match sign {
            1 => write!(f, "{}>={}", side(1, 0), side(-1, -constant)),
            _ => write!(f, "{}<{}", side(-1, 0), side(1, constant + 1)),
        }
    }
}
