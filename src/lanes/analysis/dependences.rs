//! Finds the pairs of accesses whose order the lanes change, and the conditions under which those never meet.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use super::conditions::Conditions;
use super::conflicts::{Pair, Reach};
use super::forms::{Forms, INDEX, unknown};
use super::parts::Parts;
use super::space::Space;
use crate::lanes::body::{Body, Id};
use crate::math::budget::{Budget, Exhausted};
use crate::math::polynomial::Poly;
use crate::math::sets::Int;

/// When an access happens.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    /// Once, before the loop.
    Early,
    /// In a copy of its object, which nothing else sees.
    Private,
    /// For all lanes, before the next item runs for any.
    InPlace,
    /// Likewise, but it may be moved to join the neighbouring fields of a record.
    Regrouped,
    /// In the ordered part.
    InOrder,
}

/// Accesses whose addresses differ by constants.
pub(crate) struct Family {
    pub role: Role,
    /// Without its constant term.
    pub address: Poly,
    pub members: Vec<Id>,
}

/// Two families that may meet where they must not.
pub(crate) struct Conflict<'a> {
    pub families: [&'a Family; 2],
    /// Whether only a second access in an earlier iteration matters, and no test could bound the two.
    pub is_unbounded_and_forward: bool,
}

/// Whether the lanes of an access lie side by side or in one cell, whatever the data.
fn is_dense(forms: &Forms, id: Id) -> bool {
    let address = &forms.address(id).poly;
    let stride = address.split(INDEX).0.as_constant().map(Int::abs);
    stride.is_some_and(|it| it == 0 || it == forms.body[id].ty.bytes().into())
        && address.vars().all(|it| unknown(it).is_none())
}

pub(crate) fn families(forms: &Forms, parts: &Parts, is_private: impl Fn(Id) -> bool) -> Vec<Family> {
    let (body, mut found) = (forms.body, BTreeMap::<_, Vec<Id>>::new());
    for id in body.accesses() {
        let in_lanes = match () {
            _ if forms.fixed.has(id) => Some(Role::Early),
            _ if is_private(id) => Some(Role::Private),
            _ if parts.in_lanes.has(id) => Some(if is_dense(forms, id) { Role::InPlace } else { Role::Regrouped }),
            _ => None,
        };
        let (class, address) = (body.access(id).map(|it| it.class), forms.address(id).poly.part(|it| !it.is_empty()));
        for role in in_lanes.into_iter().chain(parts.in_order.has(id).then_some(Role::InOrder)) {
            found.entry((role, class, address.clone())).or_default().push(id);
        }
    }
    found.into_iter().map(|((role, _, address), members)| Family { role, address, members }).collect()
}

/// Where the second access must not meet the first, if anywhere. The first's role is not the later one in [`Role`].
fn reach(body: &Body, [(first, own), (second, other)]: [(Id, Role); 2]) -> Option<Reach> {
    let is_one_object = body.class(first).object == body.class(second).object;
    let outermost = |id: Id| body.loops_around(id).last();
    let take_turns = first == second || (outermost(first).is_some() && outermost(first) == outermost(second));
    let (earlier, same, later) = match (own, other) {
        (Role::Private, Role::Private) if is_one_object => return None,
        (Role::Early | Role::Private, _) => return Some(Reach::Anywhere),
        (Role::InOrder, _) => return None,
        (_, Role::InOrder) => (true, take_turns || second < first, false),
        (_, Role::InPlace) => (take_turns || first < second, false, take_turns || second < first),
        _ => (true, !is_one_object, true),
    };
    Some(Reach::Group { earlier, same, later })
}

/// The conditions under which no two families meet, and the pairs for which there are none.
pub(crate) fn separate<'a>(
    space: &Space,
    families: &'a [Family],
    longest_lag: (Int, &Poly),
    budget: &Budget,
) -> Result<(Conditions, Vec<Conflict<'a>>), Exhausted> {
    let (body, mut conditions, mut conflicts) = (space.forms.body, Conditions::default(), Vec::new());
    for (at, first) in families.iter().enumerate() {
        for second in &families[at..] {
            let models = [first.members[0], second.members[0]];
            if body.are_apart(models[0], models[1]) {
                continue;
            }
            budget.spend((first.members.len() * second.members.len()) as u64)?;
            for (reach, offsets) in offsets(&space.forms, [first, second]) {
                let addresses = [&first.address, &second.address];
                let is_unbounded =
                    addresses.iter().any(|it| space.bounds(it, false, &mut Conditions::default()).is_none());
                if is_unbounded && !body.may_alias(models[0], models[1]) {
                    continue;
                }
                match (Pair { space, addresses, reach, longest_lag, budget }).separation(&offsets)? {
                    Some(found) => conditions.extend(found),
                    None => conflicts.push(Conflict {
                        families: [first, second],
                        is_unbounded_and_forward: is_unbounded
                            && reach == Reach::Group { earlier: true, same: false, later: false },
                    }),
                }
            }
        }
    }
    Ok((conditions, conflicts))
}

/// For each reach, what may be added to the distance between two families to get that between two of their bytes.
fn offsets(forms: &Forms, [first, second]: [&Family; 2]) -> BTreeMap<Reach, Vec<RangeInclusive<Int>>> {
    let (body, mut found) = (forms.body, BTreeMap::<Reach, BTreeSet<(Int, Int)>>::new());
    let bytes = |id: Id| (forms.address(id).poly.constant(), Int::from(body[id].ty.bytes()));
    for (&a, &b) in first.members.iter().flat_map(|a| second.members.iter().map(move |b| (a, b))) {
        let wanted = (body.is_store(a) || body.is_store(b)).then(|| reach(body, [(a, first.role), (b, second.role)]));
        if let Some(reach) = wanted.flatten() {
            let ((from, own), (to, other)) = (bytes(a), bytes(b));
            found.entry(reach).or_default().insert((to - from - (own - 1), to - from + (other - 1)));
        }
    }
    let joined = |spans: BTreeSet<(Int, Int)>| {
        let mut runs: Vec<RangeInclusive<Int>> = Vec::new();
        for (start, end) in spans {
            match runs.last_mut().filter(|last| start <= last.end() + 1) {
                Some(last) => *last = *last.start()..=end.max(*last.end()),
                None => runs.push(start..=end),
            }
        }
        runs
    };
    found.into_iter().map(|(reach, spans)| (reach, joined(spans))).collect()
}
