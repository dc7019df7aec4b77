//! Splits a body into the part that runs in lanes and the part that keeps its order, which follows lane by lane.
//!
//! ```text
//! d = a[i] - b[i];                     in lanes:   d = a[i:8] - b[i:8];  c[i:8] = d;
//! sum += d * d;            becomes     in order:   for (l = 0; l < 8; l++) sum += d[l] * d[l];
//! c[i] = d;
//! ```
//!
//! Here `d` *crosses* from one part to the other. A value of an inner loop cannot, so the ordered part computes it again.

use std::collections::{BTreeMap, BTreeSet};

use super::forms::{Forms, unknown};
use crate::lanes::body::{Action, Id};

/// A set of a body's items.
#[derive(Clone)]
pub(crate) struct Items(Vec<bool>);

impl Items {
    pub fn has(&self, id: Id) -> bool {
        self.0[id.0 as usize]
    }

    /// Returns whether the item is new.
    fn add(&mut self, id: Id) -> bool {
        !std::mem::replace(&mut self.0[id.0 as usize], true)
    }

    pub fn iter(&self) -> impl Iterator<Item = Id> + '_ {
        (0..self.0.len() as u32).map(Id).filter(|&id| self.has(id))
    }

    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }
}

/// For each item, those that are not fixed and that it cannot run without.
pub(crate) struct Needs {
    needs: Vec<Vec<Id>>,
    users: Vec<Vec<Id>>,
}

impl Needs {
    pub fn new(forms: &Forms) -> Needs {
        let (body, mut assignments) = (forms.body, BTreeMap::<_, Vec<Id>>::new());
        for id in body.ids() {
            if let Action::Assign(variable, _) = body[id].action {
                assignments.entry(variable).or_default().push(id);
            }
        }
        let of = |id: Id| {
            let mut needs = body.operands(id);
            match body[id].action {
                Action::Carried { .. } if body[id].parent.is_none() && forms.inductions.contains(&id) => needs.clear(),
                Action::Read(variable) => needs.extend(assignments.get(&variable).into_iter().flatten()),
                Action::Load(_) | Action::Store(..) => needs.extend(forms.address(id).poly.vars().filter_map(unknown)),
                _ => {}
            }
            needs
                .into_iter()
                .chain(body[id].parent)
                .filter(|&it| !forms.fixed.has(it) && !forms.fixed.has(id))
                .collect()
        };
        let needs: Vec<Vec<Id>> = body.ids().map(of).collect();
        let mut users = vec![Vec::new(); needs.len()];
        for id in body.ids() {
            needs[id.0 as usize].iter().for_each(|needed| users[needed.0 as usize].push(id));
        }
        Needs { needs, users }
    }

    pub fn of(&self, id: Id) -> &[Id] {
        &self.needs[id.0 as usize]
    }

    fn reach(edges: &[Vec<Id>], roots: impl IntoIterator<Item = Id>, mut passes: impl FnMut(Id) -> bool) -> Items {
        let (mut found, mut pending) = (Items(vec![false; edges.len()]), Vec::from_iter(roots));
        while let Some(id) = pending.pop() {
            if passes(id) && found.add(id) {
                pending.extend(&edges[id.0 as usize]);
            }
        }
        found
    }

    /// Some items, and all that need them.
    pub fn dependants(&self, roots: impl IntoIterator<Item = Id>) -> Items {
        Self::reach(&self.users, roots, |_| true)
    }

    /// Some items, and all that they need.
    pub fn closure(&self, roots: impl IntoIterator<Item = Id>) -> Items {
        Self::reach(&self.needs, roots, |_| true)
    }
}

/// What runs where. An item may be in both parts.
pub(crate) struct Parts {
    pub in_lanes: Items,
    pub in_order: Items,
    pub crossing: BTreeSet<Id>,
}

impl Parts {
    /// `roots` must run, and `seeds` with all that depends on them must do so in order.
    pub fn new(forms: &Forms, needs: &Needs, roots: &[Id], seeds: &BTreeSet<Id>) -> Parts {
        let (body, mut crossing) = (forms.body, BTreeSet::new());
        let ordered = needs.dependants(seeds.iter().copied());
        let in_order = Needs::reach(&needs.needs, roots.iter().copied().filter(|&id| ordered.has(id)), |id| {
            let has_value = !matches!(body[id].action, Action::If { .. } | Action::Repeat { .. } | Action::Assign(..));
            let is_counted = forms.of(id).is_some_and(|form| form.poly.vars().all(|var| unknown(var).is_none()));
            let crosses = !ordered.has(id) && has_value && !is_counted && body.loops_around(id).next().is_none();
            crossing.extend(crosses.then_some(id));
            !crosses
        });
        let in_lanes = needs.closure(roots.iter().copied().filter(|&id| !ordered.has(id)).chain(crossing.clone()));
        Parts { in_lanes, in_order, crossing }
    }
}

/// The carried values that are just the `next` of the lane before, as `a[i - 1]` is when a compiler keeps `a[i]` for the
/// next iteration. Each comes after those that its `next` needs, which can be computed before anything else.
pub(crate) fn shifted(forms: &Forms, needs: &Needs) -> Vec<Id> {
    let (body, mut found) = (forms.body, Vec::new());
    let can_go_first = |id: Id, found: &[Id]| match body[id].action {
        _ if forms.fixed.has(id) => true,
        _ if body[id].parent.is_some() => false,
        Action::Carried { .. } => forms.inductions.contains(&id) || found.contains(&id),
        Action::Load(_) => (0..id.0).map(Id).all(|other| !body.is_store(other) || !body.may_alias(id, other)),
        Action::Compute(..) => true,
        _ => false,
    };
    loop {
        let mut open = body.carried().filter(|(id, ..)| !forms.inductions.contains(id) && !found.contains(id));
        match open.find(|&(_, _, next)| needs.closure([next]).iter().all(|id| can_go_first(id, &found))) {
            Some((id, ..)) => found.push(id),
            None => return found,
        }
    }
}
