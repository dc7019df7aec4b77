//! Tests that two sets of accesses never touch one byte in iterations whose order changes.
//!
//! ```text
//! for j for i a[j][i] = ...      lanes along j:  the rows are apart if 8 * (i's range) < the stride of j
//! for i for k a[k][i] = ...      lanes along i:  k moves by whole rows, so modulo a row only i counts
//! ```
//!
//! Each test bounds the distance between two addresses, as it is or modulo the stride of an inner loop, and asks that the
//! bounds leave out zero.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::conditions::{Conditions, usual_value};
use super::forms::{INDEX, is_fixed, unknown};
use super::space::{MAX_LAST, Space};
use crate::math::budget::{Budget, Exhausted};
use crate::math::polynomial::Poly;
use crate::math::sets::{Int, Var};

/// How many iterations the second access is later than the first.
const LAG: Var = Var::Level(0);
/// What one attempt takes, in steps of the solver.
const STEPS_PER_ATTEMPT: u64 = 300;
/// Offsets that lie so many bytes apart are in other rows or fields, and each is tested by itself.
const LONG_GAP: Int = 64;
/// Accesses whose addresses differ by more than this are not of one object.
const MAX_OFFSET: Int = 1 << 48;

/// The iterations in which the second access must not meet the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    /// Those of the same group: perhaps the earlier ones, the same one and the later ones.
    Group { earlier: bool, same: bool, later: bool },
    /// Any two of the whole loop.
    Anywhere,
}

/// Two addresses without their constant terms, and a question about them.
pub(crate) struct Pair<'a> {
    pub space: &'a Space<'a>,
    pub addresses: [&'a Poly; 2],
    pub reach: Reach,
    /// The lanes, less one; and the lesser of that and the loop's last iteration.
    pub longest_lag: (Int, &'a Poly),
    pub budget: &'a Budget,
}

impl Pair<'_> {
    /// The conditions under which the second address plus any of some offsets never equals the first. The offsets are
    /// sorted by their starts.
    pub fn separation(&self, offsets: &[RangeInclusive<Int>]) -> Result<Option<Conditions>, Exhausted> {
        let hull = *offsets[0].start()..=offsets.iter().map(|it| *it.end()).max().expect("there is an offset");
        let moduli = [None].into_iter().chain(self.strides().into_iter().map(Some));
        let mut best = None;
        for modulus in moduli {
            self.budget.spend(STEPS_PER_ATTEMPT)?;
            let Some(found) = self.attempt(&hull, modulus.as_ref()) else { continue };
            let plausibility = found.plausibility(&self.space.forms);
            if plausibility > best.as_ref().map_or(0, |best: &(usize, _)| best.0) {
                best = Some((plausibility, found));
            }
        }
        let gap = |at: &usize| offsets[*at].start() - offsets[at - 1].end();
        let widest = (1..offsets.len()).max_by_key(gap).filter(|at| gap(at) > 1);
        let is_split = best.is_none() || (self.is_of_one_array() && widest.is_some_and(|at| gap(&at) > LONG_GAP));
        let Some(at) = widest.filter(|_| is_split) else { return Ok(best.map(|best| best.1)) };
        let Some(mut conditions) = self.separation(&offsets[..at])? else { return Ok(None) };
        Ok(self.separation(&offsets[at..])?.map(|more| {
            conditions.extend(more);
            conditions
        }))
    }

    fn is_of_one_array(&self) -> bool {
        let [first, second] = self.addresses.map(|address| self.space.forms.base(address));
        first == second
    }

    /// The strides of the inner loops, made positive.
    fn strides(&self) -> BTreeSet<Poly> {
        let inner = self.addresses.iter().filter(|_| self.is_of_one_array()).flat_map(|address| {
            let counters = address.vars().filter(|&var| !var.is_param() && var != INDEX && unknown(var).is_none());
            counters.map(|var| address.split(var).0)
        });
        inner.map(|stride| stride.scaled(usual_value(&self.space.forms, &stride).signum())).collect()
    }

    /// What is left of a polynomial when whole multiples of a modulus are taken out.
    fn reduced(&self, poly: &Poly, modulus: Option<&Poly>, conditions: &mut Conditions) -> Option<Poly> {
        let Some(modulus) = modulus else { return Some(poly.clone()) };
        let (multiples, mut rest) = poly.quotient_and_rest(modulus)?;
        if let Some(modulus) = modulus.as_constant() {
            rest = rest.minus(&((rest.constant() + modulus / 2).div_euclid(modulus) * modulus).into());
        }
        // Then they do not wrap, and stay multiples.
        let bounds = self.space.bounds(&multiples, false, conditions)?;
        conditions.require_between(&self.space.forms, &bounds, -MAX_LAST, MAX_LAST);
        Some(rest)
    }

    fn attempt(&self, offsets: &RangeInclusive<Int>, modulus: Option<&Poly>) -> Option<Conditions> {
        let (space, mut conditions) = (self.space, Conditions::default());
        if offsets.start().abs().max(offsets.end().abs()) > MAX_OFFSET {
            return None;
        }
        let [first, second] = self.addresses.map(|it| it.part(|factors| factors.iter().all(|var| var.is_param())));
        let start = self.reduced(&second.minus(&first).plus(&(*offsets.start()).into()), modulus, &mut conditions)?;
        let ends = [start.clone(), start.plus(&(offsets.end() - offsets.start()).into())];

        let slopes = self.addresses.map(|address| address.split(INDEX).0);
        let moves_alike = slopes[0] == slopes[1] && self.reach != Reach::Anywhere;
        let mut moving = |address: &Poly| {
            let (slope, inner) = address.part(|factors| factors.iter().any(|var| !var.is_param())).split(INDEX);
            let inner = self.reduced(&inner, modulus, &mut conditions)?;
            space.bounds(&inner.plus(&slope.times(&INDEX.into())), moves_alike, &mut conditions)
        };
        let (first, second) = (moving(self.addresses[0])?, moving(self.addresses[1])?);
        let later = Poly::from(INDEX).plus(&LAG.into());
        let [low, high] = [0, 1].map(|side| {
            let distance = second[side].substitute(INDEX, &later).minus(&first[1 - side]).plus(&ends[side]);
            space.extreme_along(
                &distance,
                (INDEX, &[Poly::default(), space.last().clone()]),
                side == 1,
                &mut conditions,
            )
        });

        let is_known = [&low, &high].iter().all(|end| end.vars().all(|var| var == LAG));
        for lags in self.lags(moves_alike, is_known) {
            let [low, high] = [(&low, false), (&high, true)]
                .map(|(end, is_greatest)| space.extreme_along(end, (LAG, &lags), is_greatest, &mut conditions));
            self.require_no_zero([low, high], modulus, &mut conditions)?;
        }
        Some(conditions)
    }

    /// The runs of lags to test. If all else `is_known`, each stands alone, so that the fields of records may interleave.
    fn lags(&self, moves_alike: bool, is_known: bool) -> Vec<[Poly; 2]> {
        let (Reach::Group { earlier, same, later }, true) = (self.reach, moves_alike) else {
            return vec![Default::default()];
        };
        let (most, far) = self.longest_lag;
        if is_known {
            let most = far.as_constant().unwrap_or(most);
            let is_wanted = |lag: &Int| [earlier, same, later][(lag.signum() + 1) as usize];
            return (-most..=most).filter(is_wanted).map(|lag| [lag.into(), lag.into()]).collect();
        }
        let (before, after) = ([far.scaled(-1), (-1).into()], [1.into(), far.clone()]);
        match same {
            true => vec![[(earlier, &before[0]), (later, far)].map(|(is, end)| end.scaled(is.into()))],
            false => earlier.then_some(before).into_iter().chain(later.then_some(after)).collect(),
        }
    }

    fn require_no_zero(
        &self,
        [low, high]: [Poly; 2],
        modulus: Option<&Poly>,
        conditions: &mut Conditions,
    ) -> Option<()> {
        let forms = &self.space.forms;
        let [above, below] = [low.minus(&1.into()), high.scaled(-1).minus(&1.into())];
        (is_fixed(&above) && is_fixed(&below)).then_some(())?;
        let Some(modulus) = modulus else {
            conditions.require(forms, [above, below]);
            return Some(());
        };
        let is_above = usual_value(forms, &above) >= 0;
        let (near, far) = if is_above { (above, high) } else { (below, low.scaled(-1)) };
        conditions.require(forms, [near]);
        conditions.require(forms, [modulus.minus(&far).minus(&1.into())]);
        conditions.require_between(forms, &[modulus.clone(), modulus.clone()], 1, MAX_LAST);
        Some(())
    }
}
