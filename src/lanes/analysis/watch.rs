//! Accesses through data, which no test before the loop can bound. The lanes note where they load, and the ordered stores
//! look there.
//!
//! ```text
//! in lanes:   s = x[column[i:8]];      low = the least of those addresses;  high = the greatest
//! in order:   y[i + l] = s[l];         if (low <= &y[i + l] <= high) the original loop goes on from i + l + 1
//! ```
//!
//! The later lanes may then have read an old value. They have changed nothing, so their work is simply dropped.

use std::collections::{BTreeMap, BTreeSet};

use super::conditions::Conditions;
use super::dependences::Family;
use super::forms::{counter, unknown};
use super::parts::{Needs, Parts};
use super::space::Space;
use crate::lanes::body::{Action, Hazard, Id};
use crate::math::polynomial::Poly;
use crate::math::sets::Int;

/// Each store is compared with each range, so there must be few.
const MAX_RANGES: usize = 6;

/// The first and the last byte that some accesses touch in an item, or in all iterations of an inner loop.
pub(crate) struct Footprint {
    /// That item or loop.
    pub anchor: Id,
    pub ends: [Poly; 2],
}

/// What the lanes note, and what is compared with it.
#[derive(Default)]
pub(crate) struct Watch {
    /// For each range, the loads that it spans.
    pub loads: Vec<Vec<Footprint>>,
    pub stores: Vec<Footprint>,
}

impl Watch {
    /// Watches pairs of a family of loads in lanes and one of ordered stores, unless an old value could do harm.
    pub fn new(
        space: &Space,
        (needs, parts): (&Needs, &Parts),
        pairs: &[[&Family; 2]],
        conditions: &mut Conditions,
    ) -> Option<Watch> {
        let body = space.forms.body;
        let loads = BTreeSet::from_iter(pairs.iter().flat_map(|pair| &pair[0].members).copied());
        let stores = pairs.iter().flat_map(|pair| &pair[1].members).copied().filter(|&id| body.is_store(id));
        let may_trap = |id: Id| match body[id].action {
            Action::Compute(operation, _) => operation.hazard() == Hazard::IntegerQuotient,
            Action::Load(_) | Action::Repeat { .. } | Action::Call(..) => true,
            _ => false,
        };
        let steering =
            needs.closure(parts.in_lanes.iter().filter(|&id| may_trap(id)).flat_map(|id| needs.of(id).to_vec()));
        if !pairs.is_empty()
            && (loads.iter().any(|&id| steering.has(id)) || parts.in_lanes.iter().any(|id| body.has_effect(id)))
        {
            return None;
        }
        let mut by_object: BTreeMap<u32, BTreeSet<Id>> = BTreeMap::new();
        loads.into_iter().for_each(|id| _ = by_object.entry(body.class(id).object).or_default().insert(id));
        let loads: Vec<_> = by_object.into_values().map(|ids| footprints(space, ids, conditions)).collect();
        (loads.len() <= MAX_RANGES).then(|| Watch { loads, stores: footprints(space, stores.collect(), conditions) })
    }
}

fn footprints(space: &Space, accesses: BTreeSet<Id>, conditions: &mut Conditions) -> Vec<Footprint> {
    let (body, mut found) = (space.forms.body, Vec::<Footprint>::new());
    for id in accesses {
        let first = space.forms.address(id).poly.clone();
        let last = first.plus(&Int::from(body[id].ty.bytes() - 1).into());
        let mut own = Footprint { anchor: id, ends: [first, last] };
        for outer in body.ancestors(id) {
            let var = counter(Some(outer));
            let is_known =
                own.ends[0].vars().filter_map(unknown).all(|it| body.ancestors(it).all(|around| around != outer));
            let Some(count) = space.counts.get(&var).filter(|_| is_known) else { break };
            let along = (var, &[Poly::default(), count.last.clone()]);
            let ends = [0, 1].map(|side| space.extreme_along(&own.ends[side], along, side == 1, conditions));
            own = Footprint { anchor: outer, ends };
        }
        let gaps = |known: &Footprint| Some([0, 1].map(|side| own.ends[side].minus(&known.ends[side]).as_constant()));
        let is_beside =
            |known: &&mut Footprint| body[known.anchor].parent == body[own.anchor].parent && known.anchor <= own.anchor;
        match found
            .iter_mut()
            .filter(is_beside)
            .find_map(|known| Some((gaps(known)?, known)).filter(|it| it.0.iter().all(Option::is_some)))
        {
            Some(([Some(low), Some(high)], known)) => {
                known.ends = [known.ends[0].plus(&low.min(0).into()), known.ends[1].plus(&high.max(0).into())];
            }
            _ => found.push(own),
        }
    }
    found
}
