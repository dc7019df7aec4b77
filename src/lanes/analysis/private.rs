//! Array privatisation: finds the scratch that each iteration fills before it uses it, so that each lane can have a copy.
//!
//! ```text
//! for j { for (i = 0; i <= n; i++) t[i] = ...;  for (i = 1; i < m; i++) ... = t[i - 1] + t[i + 1]; }      if m <= n
//! ```
//!
//! Every iteration stores to the same cells. So if the original loop runs the last one, it leaves what the source would.

use std::collections::{BTreeMap, BTreeSet};

use super::conditions::Conditions;
use super::forms::{INDEX, counter, is_fixed};
use super::space::Space;
use crate::lanes::body::{Action, Id};
use crate::math::budget::{Budget, Exhausted};
use crate::math::polynomial::Poly;
use crate::math::sets::{Affine, Constraint, Int, Set, Var};

/// The instances of a load that no store has been found for are given up when they fall into more sets than this.
const MAX_UNFILLED_SETS: usize = 16;
/// A condition is worth a test if it can hold while each inner loop has its last iteration in this range.
const ORDINARY_LASTS: [Int; 2] = [3, 64];

/// The accesses that go to a lane's own copy of an object.
pub(crate) struct Private {
    pub accesses: BTreeSet<Id>,
    /// Each has its first byte between the two ends of one of these.
    pub hulls: BTreeSet<[Poly; 2]>,
    /// The size of each.
    pub cell_bytes: u32,
    pub conditions: Conditions,
}

impl Private {
    /// The address that the others are counted from.
    pub fn origin(&self) -> &Poly {
        &self.hulls.first().expect("it has an access")[0]
    }
}

/// An access whose address is the same in every iteration of the whole loop.
struct Use {
    id: Id,
    address: Affine,
    /// The counters around it, outermost first.
    counters: Vec<Var>,
    /// Bounds on those, as far as they are known.
    domain: Set,
    /// Whether it is a store that runs for all of those, wherever the branches in `guards` are taken.
    fills: bool,
    guards: Vec<Id>,
}

/// The private part of an object, given all its loads and stores; or `None` if it has none.
pub(crate) fn privatize(space: &Space, accesses: &[Id], budget: &Budget) -> Result<Option<Private>, Exhausted> {
    let body = space.forms.body;
    let uses: Vec<Use> = accesses.iter().filter_map(|&id| Use::new(space, id)).collect();
    let Some(model) = uses.iter().find(|it| body.is_store(it.id)) else { return Ok(None) };
    let cell_bytes = body[model.id].ty.bytes();
    let is_cell = |it: &&Use| {
        let distance = it.address.clone() - &model.address;
        let mut parts = distance.terms().iter().map(|term| term.1).chain([distance.constant()]);
        body[it.id].ty.bytes() == cell_bytes && parts.all(|part| part % Int::from(cell_bytes) == 0)
    };
    let (mut private, mut gaps) = (BTreeSet::new(), Vec::new());
    let (mut is_filled, ordinary) = (BTreeSet::new(), ordinary_sizes(&uses));
    let all_fillers: Vec<&Use> = uses.iter().filter(is_cell).filter(|it| it.fills).collect();
    for own in uses.iter().filter(is_cell) {
        let key = (&own.address, body[own.id].parent);
        if own.fills || is_filled.contains(&key) {
            is_filled.insert(key);
        } else if !body.class(own.id).is_temporary {
            let runs_too = |it: &&Use| it.guards.iter().all(|guard| own.guards.contains(guard));
            let fillers: Vec<&Use> = all_fillers.iter().copied().filter(runs_too).collect();
            let Some(found) = unfilled_sizes(own, &fillers, budget)? else { continue };
            if !can_avoid(&ordinary, &found, budget)? {
                continue;
            }
            is_filled.insert(key);
            let new: Vec<Set> = found.into_iter().filter(|gap| !gaps.contains(gap)).collect();
            gaps.extend(new);
        }
        private.insert(own.id);
    }
    if !private.iter().any(|&id| body.is_store(id)) || !can_avoid(&ordinary, &gaps, budget)? {
        return Ok(None);
    }
    let mut conditions = Conditions::default();
    for gap in gaps {
        let ways_out = gap.constraints.iter().flat_map(Constraint::violations);
        conditions.require(&space.forms, ways_out.map(|way| Poly::from(&way.form)));
    }
    let addresses = BTreeSet::from_iter(private.iter().map(|&id| &space.forms.address(id).poly));
    let hulls: Option<_> = addresses.into_iter().map(|it| space.bounds(it, false, &mut conditions)).collect();
    Ok(hulls.map(|hulls| Private { accesses: private, hulls: widest(hulls), cell_bytes, conditions }))
}

impl Use {
    fn new(space: &Space, id: Id) -> Option<Use> {
        let (body, fixed) = (space.forms.body, space.forms.fixed);
        let address = space.forms.address(id).poly.as_affine()?;
        let is_alike = |var: Var| var.is_param() || (var != INDEX && space.counts.contains_key(&var));
        address.vars().all(is_alike).then_some(())?;
        let mut own = Use {
            id,
            address,
            counters: Vec::new(),
            domain: Set::default(),
            fills: body.is_store(id),
            guards: Vec::new(),
        };
        for outer in body.ancestors(id) {
            if let Action::If { condition, .. } = body[outer].action {
                // If data decide on a store, the last iteration may not make it.
                own.fills &= fixed.has(condition);
                own.guards.push(outer);
                continue;
            }
            let var = counter(Some(outer));
            let last =
                space.counts.get(&var).and_then(|count| count.last.as_affine()).filter(|it| it.vars().all(is_alike));
            own.fills &= last.is_some();
            own.counters.insert(0, var);
            own.domain.extend([Constraint::at_least(var, 0)]);
            own.domain.extend(last.map(|last| Constraint::at_most(var, last)));
        }
        Some(own)
    }

    /// The ways to pick the counters of this store so that it may touch the cell at `address`, longest stride first. One
    /// that the address does not tell keeps its value in a common loop, and is otherwise 0.
    fn solutions(&self, address: &Affine, common: usize) -> Vec<(BTreeMap<Var, Affine>, Affine)> {
        let mut counters: Vec<(usize, Var)> = self.counters.iter().copied().enumerate().collect();
        counters.sort_by_key(|&(_, var)| -self.address.coefficient(var).abs());
        let start = self.counters.iter().fold(self.address.clone(), |form, &var| form.substitute(var, &0.into()));
        let mut found = vec![(BTreeMap::new(), address.clone() - start)];
        for (depth, var) in counters {
            let stride = self.address.coefficient(var);
            for (values, rest) in std::mem::take(&mut found) {
                let choices = match stride {
                    0 => vec![if depth < common { var.into() } else { Affine::default() }],
                    _ => {
                        let whole = rest.terms().iter().filter(|term| term.1 % stride == 0);
                        let below =
                            Affine::new(whole.map(|&(var, by)| (var, by / stride)), rest.constant().div_euclid(stride));
                        let is_exact = rest.constant() % stride == 0;
                        [below.clone()].into_iter().chain((!is_exact).then(|| below + stride.signum())).collect()
                    }
                };
                for value in choices {
                    let (mut values, rest) = (values.clone(), rest.clone().plus_multiple(&value, -stride));
                    values.insert(var, value);
                    found.push((values, rest));
                }
            }
        }
        let divisor = |rest: &Affine| rest.terms().iter().fold(0, |gcd, term| num_integer::gcd(gcd, term.1));
        found.retain(|(_, rest)| rest.constant().checked_rem(divisor(rest)).unwrap_or(rest.constant()) == 0);
        found
    }

    /// Sets of instances of another access whose cell this store has written earlier in the same iteration.
    fn filled_before(&self, other: &Use) -> Vec<Set> {
        let common = self.counters.iter().zip(&other.counters).take_while(|(own, other)| own == other).count();
        let mut sets = Vec::new();
        if common == 0 && self.id > other.id {
            return sets;
        }
        for (values, rest) in self.solutions(&other.address, common) {
            let there = |form: &Affine| {
                let terms = form.terms().iter().filter_map(|(var, by)| Some((values.get(var)?, *by)));
                terms.fold(form.part(Var::is_param) + form.constant(), |sum, (value, by)| sum.plus_multiple(value, by))
            };
            let mut level = self.domain.map(there).with(Constraint::equal(rest, 0));
            for &var in &self.counters[..common] {
                sets.push(level.with(Constraint::less(&values[&var], var)));
                level.constraints.push(Constraint::equal(&values[&var], var));
            }
            sets.extend((self.id < other.id).then_some(level));
        }
        sets.retain(|set| set.constraints.iter().all(|it| it.form.as_constant().is_none() || it.holds(|_| 0)));
        sets
    }
}

/// Sets of parameters that hold all those at which some instance of an access comes before any store to its cell.
fn unfilled_sizes(own: &Use, fillers: &[&Use], budget: &Budget) -> Result<Option<Vec<Set>>, Exhausted> {
    budget.spend(fillers.len() as u64)?;
    // The count of each loop assumes that it runs.
    let runs = |it: &Use| Vec::from_iter(lasts(it).map(Constraint::non_negative));
    let mut unfilled = vec![own.domain.clone()];
    for filler in fillers {
        for filled in filler.filled_before(own) {
            for mut rest in std::mem::take(&mut unfilled) {
                rest.extend(Vec::from_iter(runs(filler).into_iter().filter(|it| !rest.constraints.contains(it))));
                unfilled.extend(rest.without(&filled, budget)?);
            }
            match unfilled.len() {
                0 => return Ok(Some(unfilled)),
                1..=MAX_UNFILLED_SETS => {}
                _ => return Ok(None),
            }
        }
    }
    let known: Set =
        fillers.iter().flat_map(|it| runs(it)).chain(runs(own)).collect::<BTreeSet<_>>().into_iter().collect();
    let sizes = |set: &Set| set.project(Var::is_param, budget)?.set.without_redundancy(&known, budget);
    unfilled.iter().map(sizes).collect::<Result<_, _>>().map(Some)
}

/// The last iterations of the loops around an access, as far as those are fixed.
fn lasts(own: &Use) -> impl Iterator<Item = Affine> + '_ {
    own.counters.iter().flat_map(|&var| {
        let upper = own.domain.constraints.iter().filter(move |bound| bound.form.coefficient(var) == -1);
        upper.map(move |bound| bound.form.clone() + var).filter(|last| is_fixed(&last.into()))
    })
}

fn ordinary_sizes(uses: &[Use]) -> Set {
    let lasts = BTreeSet::from_iter(uses.iter().flat_map(lasts).filter(|last| last.as_constant().is_none()));
    let [least, most] = ORDINARY_LASTS;
    lasts.iter().flat_map(|last| [Constraint::at_least(last, least), Constraint::at_most(last, most)]).collect()
}

/// Whether some of the ordinary sizes lie in none of the gaps.
fn can_avoid(ordinary: &Set, gaps: &[Set], budget: &Budget) -> Result<bool, Exhausted> {
    let mut left = vec![ordinary.clone()];
    for gap in gaps {
        for set in std::mem::take(&mut left).into_iter().take(MAX_UNFILLED_SETS) {
            left.extend(set.without(gap, budget)?);
        }
    }
    Ok(!left.is_empty())
}

/// Hulls that differ by constants alone, made one.
fn widest(hulls: Vec<[Poly; 2]>) -> BTreeSet<[Poly; 2]> {
    let mut found: BTreeMap<[Poly; 2], [Int; 2]> = BTreeMap::new();
    for hull in hulls {
        let own = [hull[0].constant(), hull[1].constant()];
        let known = found.entry(hull.map(|end| end.part(|factors| !factors.is_empty()))).or_insert(own);
        *known = [known[0].min(own[0]), known[1].max(own[1])];
    }
    found.into_iter().map(|(ends, by)| [0, 1].map(|side| ends[side].plus(&by[side].into()))).collect()
}
