//! How often each loop runs, and so between which bounds a polynomial stays.
//!
//! ```text
//! do { ... a[k * m] ... } while (++k != n)       k runs from 0 to n - 1,  so 8 * m * k from 0 to 8 * m * (n - 1)
//! ```
//!
//! That takes `n >= 1` and `m >= 0`, which become conditions. So do limits on both, under which no bound wraps.

use std::collections::{BTreeMap, BTreeSet};

use super::conditions::{Conditions, usual_value};
use super::forms::{Form, Forms, INDEX, Parameter, Range, counter, is_fixed, unknown};
use crate::lanes::body::{Action, Id, Operation, Order};
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// The greatest last iteration and the longest stride in bytes. A few of their products still fit 64 bits.
pub(crate) const MAX_LAST: Int = (1 << 31) - 1;
const MAX_STRIDE: Int = 1 << 28;
/// The values of an unknown that is no wider than this are taken as its bounds, as for an index into a table.
const MAX_BOUNDED_BITS: u32 = 16;

/// A comparison of two forms, with what must hold for it to be one of integers.
pub(crate) struct Relation {
    /// It holds where this is not negative or, for an inequality, not zero.
    pub poly: Poly,
    pub is_inequality: bool,
    /// Whether both sides are exact without `ranges`.
    is_exact: bool,
    pub ranges: Vec<Range>,
    pub assumed: BTreeSet<Id>,
}

/// The number of a loop's last iteration.
pub(crate) struct Count {
    pub last: Poly,
    /// What that rests on.
    pub ranges: Vec<Range>,
    pub assumed: BTreeSet<Id>,
}

/// The counters of a body.
pub(crate) struct Space<'a> {
    pub forms: Forms<'a>,
    /// For the loops whose length is known.
    pub counts: BTreeMap<Var, Count>,
}

impl<'a> Space<'a> {
    /// Counts the inner loops, but for those in `doubted`.
    pub fn new(forms: Forms<'a>, doubted: &BTreeSet<Id>) -> Self {
        let (body, mut space) = (forms.body, Space { forms, counts: BTreeMap::new() });
        for id in body.ids().filter(|id| !doubted.contains(id)) {
            if let Action::Repeat { again, .. } = body[id].action
                && let Some(count) = space.count(counter(Some(id)), again, true)
            {
                space.counts.insert(counter(Some(id)), count);
            }
        }
        space
    }

    /// The last iteration of the whole loop.
    pub fn last(&self) -> &Poly {
        &self.counts[&INDEX].last
    }

    /// When a truth value is `sense`.
    pub fn relation(&self, truth: Id, sense: bool) -> Option<Relation> {
        let (forms, body) = (&self.forms, self.forms.body);
        let (order, sides) = match &body[truth].action {
            Action::Compute(Operation::Select, operands) => {
                let is_negation = [operands[1], operands[2]].map(|id| body.as_constant(id)) == [Some(0), Some(-1)];
                return self.relation(operands[0], !sense).filter(|_| is_negation);
            }
            Action::Compute(Operation::Compare(order), sides) => (*order, sides),
            _ => return None,
        };
        let ([left, right], bits) = ([forms.of(sides[0])?, forms.of(sides[1])?], body[sides[0]].ty.bits());
        let range = |side: &Form| Range::of_width(side.poly.clone(), bits, order != Order::Below);
        let needs_range =
            |side: &&Form| order == Order::Below || (order == Order::Less && (bits == 64 || !side.is_exact));
        let excess = right.poly.minus(&left.poly);
        let poly = match (order, sense) {
            (Order::Equal, true) => return None,
            _ if bits < 32 => return None,
            (Order::Equal, false) => excess,
            (_, true) => excess.minus(&1.into()),
            (_, false) => excess.scaled(-1),
        };
        Some(Relation {
            poly,
            is_inequality: order == Order::Equal,
            is_exact: left.is_exact && right.is_exact,
            ranges: [left, right].into_iter().filter(needs_range).map(range).collect(),
            assumed: &left.assumed | &right.assumed,
        })
    }

    /// The first value of a counter at which a truth value is not `sense`.
    pub fn count(&mut self, own: Var, truth: Id, sense: bool) -> Option<Count> {
        let Relation { poly, is_inequality, is_exact, mut ranges, assumed } = self.relation(truth, sense)?;
        let (slope, start) = poly.split(own);
        let slope = slope.as_constant().filter(|&slope| slope < 0 || (is_inequality && slope > 0))?;
        let step = slope.abs();
        let distance = if is_inequality { start.scaled(-slope.signum()) } else { start.plus(&step.into()) };
        if !is_fixed(&distance) {
            // The loop may be skipped where the distance is negative. Where it is not, it would never end.
            let last = distance.divided(step).filter(|_| is_inequality && is_exact && step == 1)?;
            ranges.push(Range { poly: last.clone(), least: -MAX_LAST, most: MAX_LAST });
            let is_counted = last.vars().all(|var| unknown(var).is_none());
            return is_counted.then_some(Count { last, ranges, assumed });
        }
        let last = match (distance.as_constant(), distance.divided(step)) {
            (Some(distance), _) => distance.div_euclid(step).into(),
            (_, Some(last)) => last,
            _ => self.forms.parameter(Parameter::Quotient(distance.clone(), step)),
        };
        if is_inequality {
            ranges.push(Range { poly: distance.minus(&last.scaled(step)), least: 0, most: 0 });
        }
        // A difference of 32-bit integers must not pass zero on the way.
        let most = if is_exact { MAX_LAST } else { MAX_LAST / step };
        ranges.push(Range { poly: last.clone(), least: 0, most });
        Some(Count { last, ranges, assumed })
    }

    /// If an item is `(index + start) >> shift`, those two constants.
    pub fn halving(&self, id: Id) -> Option<(u32, u32)> {
        let body = self.forms.body;
        let Action::Compute(Operation::ShiftRight, ref operands) = body[id].action else { return None };
        let dividend = self.forms.of(operands[0]).filter(|it| it.assumed.is_empty() && body[id].ty.bits() >= 32)?;
        let start = dividend.poly.minus(&INDEX.into()).as_constant().filter(|it| (0..=MAX_LAST).contains(it))?;
        Some((start as u32, body.as_constant(operands[1]).filter(|it| (1..32).contains(it))? as u32))
    }

    /// Bounds on the values that a counter or an unknown takes.
    fn extent(&self, var: Var) -> Option<[Poly; 2]> {
        let Some(id) = unknown(var) else { return Some([Poly::default(), self.counts.get(&var)?.last.clone()]) };
        if let Some((start, _)) = self.halving(id) {
            return Some([Poly::default(), self.counts.get(&INDEX)?.last.plus(&Int::from(start).into())]);
        }
        let body = self.forms.body;
        let (least, bits) = match &body[id].action {
            Action::Compute(Operation::ZeroExtend, operands) => (0, body[operands[0]].ty.bits()),
            _ => (-1 << (body[id].ty.bits() - 1), body[id].ty.bits()),
        };
        (bits <= MAX_BOUNDED_BITS).then(|| [least.into(), (least + (1 << bits) - 1).into()])
    }

    /// The least or the greatest value of a polynomial while one variable runs between two ends.
    pub fn extreme_along(
        &self,
        poly: &Poly,
        (var, ends): (Var, &[Poly; 2]),
        is_greatest: bool,
        conditions: &mut Conditions,
    ) -> Poly {
        let (slope, rest) = poly.split(var);
        let rises = usual_value(&self.forms, &slope) >= 0;
        let size = slope.scaled(if rises { 1 } else { -1 });
        conditions.require_between(&self.forms, &[size.clone(), size], 0, MAX_STRIDE);
        rest.plus(&slope.times(&ends[usize::from(rises == is_greatest)]))
    }

    /// Bounds on a polynomial in terms of parameters and, if it `keeps_index`, of the whole loop's counter.
    pub fn bounds(&self, poly: &Poly, keeps_index: bool, conditions: &mut Conditions) -> Option<[Poly; 2]> {
        let mut extreme = |is_greatest: bool| {
            let mut poly = poly.clone();
            // An inner loop has the greater number, and its length may depend on the outer counters.
            while let Some(var) = poly.vars().filter(|&var| !(var.is_param() || (keeps_index && var == INDEX))).max() {
                poly = self.extreme_along(&poly, (var, &self.extent(var)?), is_greatest, conditions);
            }
            Some(poly).filter(Poly::is_tame)
        };
        Some([extreme(false)?, extreme(true)?])
    }

    /// The conditions under which some ranges hold throughout the loop, if they plausibly do.
    pub fn ensuring<'r>(&self, ranges: impl IntoIterator<Item = &'r Range>) -> Option<Conditions> {
        let mut conditions = Conditions::default();
        for Range { poly, least, most } in ranges {
            let bounds = self.bounds(poly, false, &mut conditions)?;
            conditions.require_between(&self.forms, &bounds, *least, *most);
            // Bounds that have wrapped would be in the wrong order.
            conditions.require(&self.forms, [bounds[1].minus(&bounds[0])]);
        }
        Some(conditions)
    }
}
