//! Proves that groups of a loop's iterations may run side by side, under conditions that new code tests.
//!
//! | Step | Finds |
//! |---|---|
//! | [`fixed`] | The values that no iteration changes. |
//! | [`forms`] | A polynomial for each address: the summary of what each item may read and write. |
//! | [`space`], [`exits`] | The length of each loop, and what becomes of the other ways out. |
//! | [`private`] | The scratch that each lane gets a copy of. |
//! | [`parts`], [`dependences`] | What must keep its order. Each pair of accesses that may meet adds to that. |
//! | [`watch`] | The accesses that are compared as the loop runs. |
//! | [`variance`] | What differs between lanes. |

pub(super) mod conditions;
mod conflicts;
mod dependences;
mod exits;
pub(super) mod fixed;
pub(super) mod forms;
pub(super) mod parts;
pub(super) mod private;
pub(super) mod space;
pub(super) mod variance;
pub(super) mod watch;

use std::collections::{BTreeMap, BTreeSet};

use self::conditions::Conditions;
use self::dependences::{Conflict, Role};
use self::exits::Exits;
use self::fixed::Fixed;
use self::forms::{Forms, INDEX, Parameter, is_fixed, unknown};
use self::parts::{Items, Needs, Parts};
use self::private::{Private, privatize};
use self::space::Space;
use self::variance::Variance;
use self::watch::Watch;
use super::Refusal;
use super::body::{Action, Body, Errno, Hazard, Id};
use crate::math::budget::Budget;
use crate::math::polynomial::Poly;
use crate::math::sets::Int;

/// With more clauses than this, the test takes more code than the loop is likely to repay.
const MAX_CLAUSES: usize = 400;
/// A search may step over so many cells at a time, as one does that has been unrolled.
const MAX_SEARCHED_CELLS: Int = 8;

/// What holds of a body, however many lanes it gets.
pub(crate) struct Summary<'a> {
    pub space: Space<'a>,
    pub needs: Needs,
    pub exits: Exits,
    /// What the forms and the counts rest on.
    pub assumptions: Conditions,
    /// The items that the loop runs for: its effects, its exits on data, and what it carries.
    roots: Vec<Id>,
    /// Those and all that they need.
    pub live: Items,
}

/// A body with all that makes its lanes right.
pub(crate) struct Proof<'a> {
    pub summary: Summary<'a>,
    pub lanes: u32,
    pub parts: Parts,
    /// See [`parts::shifted`].
    pub shifted: Vec<Id>,
    pub privates: Vec<Private>,
    /// That no two accesses meet, but for those of the watch.
    pub apart: Conditions,
    pub watch: Watch,
    pub variance: Variance,
    /// Whether calls in lanes may leave different values in `errno`, so that new code must find the last.
    pub tracks_errno: bool,
    /// The pointers that must not point into `errno`.
    pub beside_errno: BTreeSet<Poly>,
}

impl<'a> Summary<'a> {
    pub fn new(body: &'a Body, fixed: &'a Fixed) -> Result<Self, Refusal> {
        // An extension or a count that rests on something implausible is dropped, and all is worked out again.
        let mut doubted = BTreeSet::new();
        loop {
            let mut space = Space::new(Forms::new(body, fixed, &doubted), &doubted);
            let exits = Exits::find(&mut space)?;
            let (mut assumptions, before) = (exits.conditions.clone(), doubted.len());
            let mut assumed = exits.assumed.clone();
            assumed.extend(body.accesses().flat_map(|id| &space.forms.address(id).assumed));
            let inductions = body.carried().map(|carried| carried.0).filter(|id| space.forms.inductions.contains(id));
            let counted = inductions.chain(body.results.iter().copied()).filter_map(|id| space.forms.of(id));
            assumed.extend(counted.flat_map(|form| &form.assumed));
            assumed.extend(space.counts.values().flat_map(|count| &count.assumed));
            let extensions = assumed.into_iter().map(|id| (Some(id), std::slice::from_ref(&space.forms.ranges[&id])));
            let loops = body.ids().filter(|&id| body.is_loop(id)).map(Some).chain([None]);
            let counts = loops.filter_map(|id| Some((id, &space.counts.get(&forms::counter(id))?.ranges[..])));
            for (id, ranges) in extensions.chain(counts) {
                match space.ensuring(ranges).filter(|found| found.plausibility(&space.forms) > 0) {
                    Some(found) => assumptions.extend(found),
                    None => _ = doubted.insert(id.ok_or(Refusal::Uncounted)?),
                }
            }
            if doubted.len() == before {
                let carried = body.carried().map(|carried| carried.0).filter(|id| !space.forms.inductions.contains(id));
                let effects = body.ids().filter(|&id| body.has_effect(id));
                let roots: Vec<Id> = effects.chain(carried).chain(exits.on_data.iter().copied()).collect();
                let needs = Needs::new(&space.forms);
                return Ok(Summary { live: needs.closure(roots.clone()), space, needs, exits, assumptions, roots });
            }
        }
    }

    /// Checks that what comes before the exits on data may run in lanes that the source never reaches.
    fn check_speculation(&self) -> Result<(), Refusal> {
        let (forms, body) = (&self.space.forms, self.space.forms.body);
        let is_harmless = |id: Id| match body[id].action {
            Action::Load(_) => {
                let (stride, rest) = forms.address(id).poly.split(INDEX);
                let is_dense = stride
                    .as_constant()
                    .is_some_and(|it| it.abs() <= MAX_SEARCHED_CELLS * Int::from(body[id].ty.bytes()));
                is_dense && is_fixed(&rest) && body[id].parent.is_none()
            }
            Action::Compute(operation, _) => operation.hazard() == Hazard::None,
            Action::Store(..) | Action::Call(..) | Action::Repeat { .. } => false,
            _ => true,
        };
        let mut before = self.live.iter().filter(|id| Some(id) < self.exits.on_data.last());
        before.all(is_harmless).then_some(()).ok_or(Refusal::Exit)
    }

    fn privates(&self, budget: &Budget) -> Result<Vec<Private>, Refusal> {
        let (body, mut objects) = (self.space.forms.body, BTreeMap::<u32, Vec<Id>>::new());
        for id in body.accesses().filter(|&id| self.live.has(id) && self.exits.on_data.is_empty()) {
            objects.entry(body.class(id).object).or_default().push(id);
        }
        let found = objects.values().filter_map(|accesses| privatize(&self.space, accesses, budget).transpose());
        Ok(found.collect::<Result<_, _>>()?)
    }

    /// Proves groups of so many lanes right.
    pub fn prove(mut self, lanes: u32, budget: &Budget) -> Result<Proof<'a>, Refusal> {
        self.check_speculation()?;
        let (most, last) = (Int::from(lanes - 1), self.space.last().clone());
        let far = match last.as_constant() {
            Some(last) => last.min(most).into(),
            None => self.space.forms.parameter(Parameter::Least(last, most)),
        };
        let mut privates = self.privates(budget)?;
        let (forms, body) = (&self.space.forms, self.space.forms.body);
        let shifted = if self.exits.on_data.is_empty() { parts::shifted(forms, &self.needs) } else { Vec::new() };
        let is_recurrence = |id: &Id| !forms.inductions.contains(id) && !shifted.contains(id);
        let mut seeds: BTreeSet<Id> = body.carried().map(|carried| carried.0).filter(is_recurrence).collect();
        let mut may_watch = true;
        let (parts, apart, watch) = loop {
            let parts = Parts::new(forms, &self.needs, &self.roots, &seeds);
            let before = (privates.len(), seeds.len(), may_watch);
            privates.retain(|private| private.accesses.iter().all(|&id| !parts.in_order.has(id)));
            let families =
                dependences::families(forms, &parts, |id| privates.iter().any(|it| it.accesses.contains(&id)));
            let (mut apart, conflicts) = dependences::separate(&self.space, &families, (most, &far), budget)?;
            let can_watch = |conflict: &&Conflict| {
                let [loads, stores] = conflict.families;
                may_watch
                    && conflict.is_unbounded_and_forward
                    && stores.role == Role::InOrder
                    && is_foreign(body, loads.members[0], stores.members[0])
            };
            let watched: Vec<_> = conflicts.iter().filter(can_watch).map(|conflict| conflict.families).collect();
            for conflict in conflicts.iter().filter(|conflict| !can_watch(conflict)) {
                let members = conflict.families.iter().flat_map(|family| &family.members).copied();
                let [first, second] = conflict.families;
                let stores: Vec<Id> =
                    members.clone().filter(|&id| body.is_store(id) && parts.in_lanes.has(id)).collect();
                match first.role {
                    Role::Early => return Err(Refusal::Dependence),
                    Role::Private => privates.retain(|private| !private.accesses.contains(&first.members[0])),
                    // Once the stores are in order, the loads may be watched.
                    _ if !stores.is_empty() && is_foreign(body, first.members[0], second.members[0]) => {
                        seeds.extend(stores)
                    }
                    _ => seeds.extend(members),
                }
            }
            if before != (privates.len(), seeds.len(), may_watch) {
                continue;
            }
            // A shifted value is not at hand in the middle of a group.
            if let Some(watch) = Watch::new(&self.space, (&self.needs, &parts), &watched, &mut apart)
                && (watched.is_empty() || shifted.iter().all(|&id| !parts.in_lanes.has(id)))
            {
                break (parts, apart, watch);
            }
            // Stores, and loads whose place may be wrong, can wait in order until the lanes are known to be right.
            let (count, loads) = (seeds.len(), Vec::from_iter(watched.iter().flat_map(|it| &it[0].members).copied()));
            let doubtful = self.needs.dependants(loads.iter().copied());
            seeds.extend(body.accesses().filter(|id| body.is_store(*id) || (doubtful.has(*id) && !loads.contains(id))));
            may_watch = seeds.len() > count;
        };
        let shifted = shifted.into_iter().filter(|&id| parts.in_lanes.has(id)).collect();
        if self.exits.on_data.iter().any(|&id| parts.in_order.has(id)) || parts.in_lanes.is_empty() {
            return Err(Refusal::Dependence);
        }
        if apart.len() + self.assumptions.len() > MAX_CLAUSES {
            return Err(Refusal::TooManyTests);
        }
        let (tracks_errno, beside_errno) = (tracks_errno(body, &parts)?, beside_errno(forms)?);
        // Each lane's failure counts, so a call is then made for each.
        let is_apart = |id: Id| {
            let is_tracked = tracks_errno && body.errno(id) != Errno::Untouched && body[id].parent.is_some();
            is_tracked || privates.iter().any(|private| private.accesses.contains(&id))
        };
        let variance = Variance::find(forms, is_apart);
        Ok(Proof { summary: self, lanes, parts, shifted, privates, apart, watch, variance, tracks_errno, beside_errno })
    }
}

fn is_foreign(body: &Body, first: Id, second: Id) -> bool {
    body.class(first).object != body.class(second).object
}

/// Whether the order of the calls in lanes matters. Those of one item keep theirs, unless it lies in an inner loop.
fn tracks_errno(body: &Body, parts: &Parts) -> Result<bool, Refusal> {
    let calls: Vec<Id> = body.ids().filter(|&id| body.errno(id) > Errno::Unspecified).collect();
    let values = BTreeSet::from_iter(calls.iter().map(|&id| body.errno(id)));
    let [in_lanes, in_order] = [&parts.in_lanes, &parts.in_order].map(|part| calls.iter().any(|&id| part.has(id)));
    match (values.len() > 1 || values.contains(&Errno::Either)) && in_lanes {
        true if in_order => Err(Refusal::Errno),
        is_mixed => Ok(is_mixed && (calls.len() > 1 || body.loops_around(calls[0]).next().is_some())),
    }
}

fn beside_errno(forms: &Forms) -> Result<BTreeSet<Poly>, Refusal> {
    let body = forms.body;
    let base = |id: Id| forms.base(&forms.address(id).poly).filter(|&var| unknown(var).is_none()).map(Poly::from);
    body.accesses().filter(|&id| body.class(id).may_be_errno).map(base).collect::<Option<_>>().ok_or(Refusal::Errno)
}

impl<'a> Proof<'a> {
    pub fn body(&self) -> &'a Body {
        self.summary.space.forms.body
    }

    pub fn forms(&self) -> &Forms<'a> {
        &self.summary.space.forms
    }

    /// The position of the copy that an access goes to, if it goes to one.
    pub fn private(&self, id: Id) -> Option<usize> {
        self.privates.iter().position(|private| private.accesses.contains(&id))
    }

    /// Whether all lanes would compute the same, as in a loop that repeats its work in order to time it.
    pub fn only_repeats(&self) -> bool {
        let (body, forms) = (self.body(), self.forms());
        !self.parts.in_lanes.iter().any(|id| match body[id].action {
            Action::Load(_) => forms.address(id).poly.vars().any(|var| var == INDEX),
            Action::Carried { .. } => body[id].parent.is_none(),
            _ => false,
        })
    }

    /// Whether a group may have fewer iterations than lanes.
    pub fn may_be_partial(&self) -> bool {
        self.shifted.is_empty() && self.summary.exits.on_data.is_empty()
    }

    /// Whether new code can run the last iteration too, and give all the results.
    pub fn can_finish(&self) -> bool {
        let (body, forms) = (self.body(), self.forms());
        let is_known = |&id: &Id| {
            let is_counted = forms.of(id).is_some_and(|it| it.poly.vars().all(|var| var.is_param() || var == INDEX));
            is_counted || forms.fixed.has(id) || body.carried().any(|(_, _, next)| next == id)
        };
        let must_be_left = |private: &Private| private.accesses.iter().any(|&id| !body.class(id).is_temporary);
        self.summary.exits.ends_whole && !self.privates.iter().any(must_be_left) && body.results.iter().all(is_known)
    }
}
