//! Turns the host's assumptions about loop indices into tests on parameters.

use super::{Builder, Unprovable, non_negative};
use crate::math::sets::{Constraint, Set};
use crate::model::region::{ArrayId, Node, Site};
use crate::model::tree::Test;

impl Builder<'_> {
    pub(super) fn check_assumptions(&mut self) -> Result<(), Unprovable> {
        let region = self.ranges.region;
        let (mut assumptions, mut accesses) = (Vec::new(), Vec::new());
        region.visit(|node, site| match node {
            Node::Assume(constraint) => assumptions.push((constraint, site.clone())),
            Node::Access(id) => accesses.push((region[*id].array, site.loops.clone())),
            Node::Loop(..) | Node::Guard(..) => {}
        });
        // The sets of parameters for which the test must fail.
        let mut excluded: Vec<(Set, String)> = Vec::new();
        for (constraint, site) in &assumptions {
            for violation in constraint.violations() {
                let Some(failing) = self.failing_parameters(site, violation)? else { continue };
                let affected = accesses.iter().filter(|(_, loops)| loops.starts_with(&site.loops));
                self.assumed_arrays.extend(affected.map(|access| access.0));
                self.exclude(&mut excluded, failing, self.describe(site))?;
            }
        }
        for (failing, words) in excluded {
            let escapes = failing.constraints.iter().flat_map(Constraint::violations);
            let test = Test::any(escapes.map(|escape| non_negative(&self.ranges, &escape.form)));
            self.assume(test, None::<ArrayId>, words);
        }
        Ok(())
    }

    /// A set that holds all the parameters for which an instance of `site` satisfies `violation`, if there are any.
    fn failing_parameters(&self, site: &Site, violation: Constraint) -> Result<Option<Set>, Unprovable> {
        let ranges = &self.ranges;
        let instances = site.domain.with(violation);
        if ranges.impossible(instances.constraints.iter().cloned())? {
            return Ok(None);
        }
        let image = instances.project(|var| ranges.is_fixed(var), ranges.budget)?.set;
        let failing = image.without_redundancy(&ranges.facts(&image), ranges.budget)?;
        if failing.constraints.is_empty() { Err(Unprovable::AlwaysWraps) } else { Ok(Some(failing)) }
    }

    /// Adds a set to a list in which none lies inside another.
    fn exclude(&self, excluded: &mut Vec<(Set, String)>, failing: Set, words: String) -> Result<(), Unprovable> {
        for (known, _) in excluded.iter() {
            if self.lies_inside(&failing, known)? {
                return Ok(());
            }
        }
        for at in (0..excluded.len()).rev() {
            if self.lies_inside(&excluded[at].0, &failing)? {
                excluded.remove(at);
            }
        }
        excluded.push((failing, words));
        Ok(())
    }

    fn lies_inside(&self, inner: &Set, outer: &Set) -> Result<bool, Unprovable> {
        for escape in outer.constraints.iter().flat_map(Constraint::violations) {
            if !self.ranges.impossible(inner.with(escape).constraints)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn describe(&self, site: &Site) -> String {
        match site.loops.last().map(|&id| self.ranges.region[id].line) {
            None | Some(0) => "no index or bound wraps around".into(),
            Some(line) => format!("no index or bound wraps around in the loop at line {line}"),
        }
    }
}
