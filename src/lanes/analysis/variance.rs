//! Finds the values that may differ between the lanes that compute them. The others are *uniform*, and stay scalars.
//!
//! ```text
//! for (k = 0; k < count[i]; k++) s += a[k];      The loop varies with i.  In the lanes that still run, k is uniform.
//! ```

use std::collections::{BTreeMap, BTreeSet};

use super::forms::{Forms, INDEX, unknown};
use crate::lanes::body::{Action, Body, Id, Variable};

/// What varies, when each lane has an iteration of the whole loop.
pub(crate) struct Variance {
    items: Vec<bool>,
    variables: BTreeSet<Variable>,
    /// For each variable, how many branches and loops lie around all its uses.
    depths: BTreeMap<Variable, usize>,
}

impl Variance {
    /// `is_apart` tells the items that vary whatever their operands are.
    pub fn find(forms: &Forms, is_apart: impl Fn(Id) -> bool) -> Variance {
        let body = forms.body;
        let mut found =
            Variance { items: vec![false; body.items.len()], variables: BTreeSet::new(), depths: depths(body) };
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for id in body.ids().filter(|&id| !forms.fixed.has(id)) {
                if !found.varies(id) && (is_apart(id) || found.follows(forms, id)) {
                    (found.items[id.0 as usize], has_changed) = (true, true);
                    found.variables.extend(if let Action::Assign(own, _) = body[id].action { Some(own) } else { None });
                }
            }
        }
        found
    }

    fn follows(&self, forms: &Forms, id: Id) -> bool {
        let body = forms.body;
        match body[id].action {
            Action::Carried { .. } if body[id].parent.is_none() => true,
            Action::Read(variable) => self.variable_varies(variable),
            Action::Load(_) => {
                forms.address(id).poly.vars().any(|var| var == INDEX || unknown(var).is_some_and(|it| self.varies(it)))
            }
            _ => self.is_partial(body, id) || body.operands(id).into_iter().any(|operand| self.varies(operand)),
        }
    }

    /// For a branch or a loop, whether some lanes may skip it or leave it before others.
    pub fn varies(&self, id: Id) -> bool {
        self.items[id.0 as usize]
    }

    pub fn variable_varies(&self, variable: Variable) -> bool {
        self.variables.contains(&variable)
    }

    /// Whether an item is an assignment that some lanes may skip, and that must keep their value.
    pub fn is_partial(&self, body: &Body, id: Id) -> bool {
        let Action::Assign(variable, _) = body[id].action else { return false };
        body.ancestors(id).take(body.ancestors(id).count() - self.depths[&variable]).any(|outer| self.varies(outer))
    }
}

fn depths(body: &Body) -> BTreeMap<Variable, usize> {
    let mut scopes: BTreeMap<Variable, Vec<Id>> = BTreeMap::new();
    for id in body.ids() {
        if let Action::Assign(variable, _) | Action::Read(variable) = body[id].action {
            let around: Vec<Id> = body.ancestors(id).collect();
            scopes.entry(variable).or_insert_with(|| around.clone()).retain(|outer| around.contains(outer));
        }
    }
    scopes.into_iter().map(|(variable, around)| (variable, around.len())).collect()
}
