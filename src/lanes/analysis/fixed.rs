//! Finds the values that are the same in every iteration, and can be computed before the loop without harm.
//!
//! ```text
//! for (j ...) { if (g->n > 2) { for (i = 0; i < g->n; i++) ... } }      both loads of g->n are one fixed value
//! ```
//!
//! A store may yet reach the cell of such a load. The run-time test keeps it away.

use std::collections::HashMap;

use crate::lanes::body::{Action, Body, Hazard, Id, Operation, Scalar, Variable};

/// What is known of a fixed value.
#[derive(Clone, Copy)]
struct Fact {
    /// The first item that is computed alike.
    first: Id,
    /// Whether a store of the first iteration may change a cell that it comes from, before that is read.
    may_be_stale: bool,
    /// Whether it may be computed only once the conditions before it have been tested.
    is_guarded: bool,
}

/// What makes two fixed values the same.
#[derive(PartialEq, Eq, Hash)]
enum Recipe {
    Computed(Scalar, Operation, Vec<Id>),
    Loaded(Scalar, Id),
    Constant(Scalar, i64),
}

/// The fixed values of a body.
pub(crate) struct Fixed(Vec<Option<Fact>>);

impl Fixed {
    pub fn find(body: &Body) -> Fixed {
        let (mut merged, mut assigned) = (HashMap::<Id, Vec<Id>>::new(), HashMap::<Variable, Vec<Id>>::new());
        for id in body.ids() {
            if let Action::Assign(variable, value) = body[id].action {
                assigned.entry(variable).or_default().push(value);
            }
        }
        for id in body.ids().filter(|&id| !body[id].ty.is_real()) {
            match body[id].action {
                Action::Read(variable) => merged.extend(assigned.get(&variable).map(|values| (id, values.clone()))),
                Action::Carried { initial, next } if body[id].parent.is_some() => {
                    let may_be_reload = !matches!(body[next].action, Action::Compute(..) | Action::Call(..));
                    merged.extend(may_be_reload.then(|| (id, vec![initial, next])));
                }
                _ => {}
            }
        }
        // A value that comes later is first taken to be the same as those before it.
        loop {
            let (fixed, before) = (Fixed::assuming(body, &merged), merged.len());
            merged.retain(|&id, values| !fixed.has(id) || values.iter().all(|&it| fixed.first(it) == fixed.first(id)));
            if merged.len() == before {
                return fixed;
            }
        }
    }

    /// `merged` has the values that meet in some items, as the loads of one cell do on several paths.
    fn assuming(body: &Body, merged: &HashMap<Id, Vec<Id>>) -> Fixed {
        let mut stores: Vec<Id> = Vec::new();
        for store in body.ids().filter(|&id| body.is_store(id)) {
            let class = |id: &Id| body.access(*id).map(|access| access.class);
            stores.extend(Some(store).filter(|own| stores.iter().all(|known| class(known) != class(own))));
        }
        let (mut fixed, mut known) = (Fixed(Vec::new()), HashMap::new());
        let (mut has_tested, mut may_have_left) = (false, false);
        for id in body.ids() {
            let (own, ty) = (Fact { first: id, may_be_stale: false, is_guarded: false }, body[id].ty);
            let (fact, recipe) = match &body[id].action {
                Action::Input(_) | Action::Stack(_) => (Some(own), None),
                Action::Constant(bits) => (Some(own), Some(Recipe::Constant(ty, *bits))),
                Action::Compute(operation, operands) if operation.hazard() == Hazard::None => {
                    let firsts = operands.iter().filter_map(|&operand| fixed.first(operand)).collect();
                    (fixed.derived(own, operands), Some(Recipe::Computed(ty, *operation, firsts)))
                }
                Action::Load(access) => {
                    let writers = || stores.iter().filter(|&&store| body.may_alias(id, store));
                    let is_written = writers().any(|&store| body.class(store).object == body.class(id).object);
                    let is_sure = !may_have_left && body.ancestors(id).all(|outer| body.is_loop(outer));
                    let is_safe = |address: &Fact| access.is_always_readable || (is_sure && !address.may_be_stale);
                    let fact = fixed.derived(own, &[access.address]).filter(|it| !is_written && is_safe(it));
                    let fact = fact.map(|address| Fact {
                        may_be_stale: address.may_be_stale || writers().any(|&store| store < id),
                        is_guarded: address.is_guarded || (has_tested && !access.is_always_readable),
                        ..own
                    });
                    (fact, fixed.first(access.address).map(|address| Recipe::Loaded(ty, address)))
                }
                Action::Leave => {
                    let test = fixed.test_of(body, id).and_then(|truth| fixed.0[truth.0 as usize]);
                    (has_tested, may_have_left) = (true, may_have_left || test.is_none_or(|it| it.may_be_stale));
                    (None, None)
                }
                _ => (merged.get(&id).and_then(|values| fixed.common(id, values)), None),
            };
            fixed.0.push(match (fact, recipe) {
                (Some(fact), Some(recipe)) => Some(Fact { first: *known.entry(recipe).or_insert(id), ..fact }),
                (fact, _) => fact,
            });
        }
        fixed
    }

    fn derived(&self, own: Fact, operands: &[Id]) -> Option<Fact> {
        operands.iter().try_fold(own, |own, operand| {
            let Fact { may_be_stale, is_guarded, .. } = self.0[operand.0 as usize]?;
            Some(Fact {
                may_be_stale: own.may_be_stale || may_be_stale,
                is_guarded: own.is_guarded || is_guarded,
                ..own
            })
        })
    }

    /// What the values before an item are, if they are all the same.
    fn common(&self, id: Id, values: &[Id]) -> Option<Fact> {
        let earlier: Vec<Id> = values.iter().copied().filter(|&value| value < id).collect();
        let model = self.0[earlier.first()?.0 as usize]?;
        self.derived(model, &earlier).filter(|_| earlier.iter().all(|&it| self.first(it) == Some(model.first)))
    }

    pub fn has(&self, id: Id) -> bool {
        self.first(id).is_some()
    }

    /// If a value is fixed, the one that stands for all that are computed alike.
    pub fn first(&self, id: Id) -> Option<Id> {
        self.0[id.0 as usize].map(|fact| fact.first)
    }

    /// Whether a fixed value rests on a load that is safe only after some [`Self::test_of`].
    pub fn is_guarded(&self, id: Id) -> bool {
        self.0[id.0 as usize].is_some_and(|fact| fact.is_guarded)
    }

    /// A fixed truth value without which an item does not run.
    pub fn test_of(&self, body: &Body, id: Id) -> Option<Id> {
        let Action::If { condition, .. } = body[body[id].parent?].action else { return None };
        let factors = match body[condition].action {
            Action::Compute(Operation::Select, ref sides) if body.as_constant(sides[2]) == Some(0) => &sides[..2],
            _ => &[],
        };
        [condition].iter().chain(factors).copied().find(|&truth| self.has(truth) && body.as_constant(truth) != Some(-1))
    }
}
