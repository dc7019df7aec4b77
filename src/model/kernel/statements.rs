//! Groups loads with the stores that they feed.
//!
//! A load moves down to its store unless its cell may change on the way; it is then saved in a new scalar variable.
//! A value that an earlier store has put in memory is read back from there, which undoes store-to-load forwarding.

use std::collections::HashMap;

use super::{Kernel, runs_with};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Var;
use crate::model::region::{Access, AccessId, ArrayId, Region, Site, Source, Storage, Value, ValueId};

/// The statements of a region, with its scalar variables as the host gave them.
pub(super) fn form(region: &Region, budget: &Budget) -> Result<Kernel, Exhausted> {
    let mut sites = region.sites();
    let all = (0..region.accesses.len() as u32).map(AccessId);
    let mut stores: Vec<AccessId> = all.clone().filter(|&access| region[access].writes()).collect();
    stores.sort_by_key(|store| sites[store.0 as usize].position);
    let origins = all.map(|access| (region[region[access].array].storage == Storage::Memory).then_some(access));
    let kernel =
        Kernel { region: region.clone(), origins: origins.collect(), statements: Vec::new(), assumed: Vec::new() };
    postpone_updates(&kernel, &mut stores, &mut sites);
    let mut former = Former { kernel, sites: &sites, stores: &stores, saved: HashMap::new(), budget };
    for &store in &stores {
        let origin = former.kernel.origins[store.0 as usize];
        former.add_statement(region[store].clone(), origin, &sites[store.0 as usize])?;
    }
    let mut kernel = former.kernel;
    kernel.statements.sort_by_key(|statement| statement.site.position);
    Ok(kernel)
}

/// Moves each conditional update of a cell below the next store, if that one needs the cell's old value for the same
/// condition and nothing on the way uses the new. Both then have their loads where they need them.
fn postpone_updates(kernel: &Kernel, stores: &mut [AccessId], sites: &mut [Site]) {
    let region = &kernel.region;
    sites.iter_mut().for_each(|site| site.position *= 2);
    for next in 1..stores.len() {
        let [first, second] = [stores[next - 1], stores[next]].map(|id| id.0 as usize);
        let (update, store) = (&region.accesses[first], &region.accesses[second]);
        let reads = |roots: &[Option<ValueId>], array: ArrayId| {
            kernel.loads(&kernel.closure(roots.iter().flatten().copied())).any(|load| region[load].array == array)
        };
        let between = sites[first].position + 1..=sites[second].position;
        let is_seen = || {
            region
                .accesses
                .iter()
                .zip(&*sites)
                .any(|(other, site)| other.array == update.array && between.contains(&site.position))
        };
        if update.predicate.is_some()
            && update.predicate == store.predicate
            && (&sites[first].loops, &sites[first].domain) == (&sites[second].loops, &sites[second].domain)
            && reads(&[store.predicate], update.array)
            && !reads(&[update.predicate, update.stored], store.array)
            && !is_seen()
        {
            sites[first].position = sites[second].position + 1;
            stores.swap(next - 1, next);
        }
    }
}

struct Former<'a> {
    kernel: Kernel,
    sites: &'a [Site],
    /// The region's own stores, in the order of the text.
    stores: &'a [AccessId],
    /// For each load that could not be moved, the load of the variable that saves it.
    saved: HashMap<ValueId, ValueId>,
    budget: &'a Budget,
}

impl<'a> Former<'a> {
    fn site(&self, access: AccessId) -> &'a Site {
        &self.sites[access.0 as usize]
    }

    fn add_statement(
        &mut self,
        mut store: Access,
        origin: Option<AccessId>,
        site: &Site,
    ) -> Result<AccessId, Exhausted> {
        let roots: Vec<ValueId> = store.stored.into_iter().chain(store.predicate).collect();
        let available = self.make_available(&roots, site)?;
        store.stored = store.stored.map(|value| available[&value]);
        store.predicate = store.predicate.map(|value| available[&value]);
        let write = self.kernel.add_access(store, origin);
        let statement = self.kernel.statement(write, site.clone());
        self.kernel.statements.push(statement);
        Ok(write)
    }

    /// Maps each root to an equal value whose loads may all happen at `site`.
    fn make_available(&mut self, roots: &[ValueId], site: &Site) -> Result<HashMap<ValueId, ValueId>, Exhausted> {
        let mut available = HashMap::new();
        let mut pending: Vec<(ValueId, bool)> = roots.iter().map(|&root| (root, false)).collect();
        while let Some((value, operands_done)) = pending.pop() {
            self.budget.spend(1)?;
            if available.contains_key(&value) {
                continue;
            }
            if operands_done {
                available.insert(value, self.with_operands(value, &available));
            } else if let Some(replacement) = self.replacement(value, site)? {
                available.insert(value, replacement);
            } else {
                pending.push((value, true));
                pending.extend(self.kernel.operands(value).into_iter().map(|operand| (operand, false)));
            }
        }
        Ok(available)
    }

    /// A load that gives `value` at `site`, if the value is better not computed there, or cannot be.
    fn replacement(&mut self, value: ValueId, site: &Site) -> Result<Option<ValueId>, Exhausted> {
        match self.kernel.region[value].source {
            Source::Input(_) | Source::Index(_) => Ok(None),
            Source::Loaded(load) if self.unchanged_until(load, site)? => Ok(None),
            Source::Loaded(load) => match self.saved.get(&value) {
                Some(&saved) => Ok(Some(saved)),
                None => {
                    let saved = self.save(value, load, self.site(load))?;
                    self.saved.insert(value, saved);
                    Ok(Some(saved))
                }
            },
            Source::Computed(..) => {
                for &store in self.stores {
                    let access = &self.kernel.region[store];
                    if access.stored == Some(value)
                        && access.predicate.is_none()
                        && self.site(store).position < site.position
                        && runs_with(&self.kernel.region, self.site(store), site, self.budget)?
                        && self.unchanged_until(store, site)?
                    {
                        return Ok(Some(self.read_back(store)));
                    }
                }
                self.save_whole(value, site)
            }
        }
    }

    /// Saves a value that the inner loops around `site` do not change, rather than a load that goes into it and would
    /// have to be saved: the factor of a row is then divided out once, and not for each of its columns.
    fn save_whole(&mut self, value: ValueId, site: &Site) -> Result<Option<ValueId>, Exhausted> {
        let values = self.kernel.closure([value]);
        self.budget.spend(values.len() as u64)?;
        let loads: Vec<AccessId> = self.kernel.loads(&values).collect();
        let Some(&last) = loads.iter().max_by_key(|&&load| self.site(load).position) else { return Ok(None) };
        let outer = self.site(last);
        let is_outer = |var: Var| var.is_param() || outer.loops.iter().any(|id| id.var() == var);
        let is_known = |&value: &ValueId| match &self.kernel.region[value].source {
            Source::Index(form) => form.vars().all(is_outer),
            _ => true,
        };
        if outer.loops.len() == site.loops.len()
            || !self.kernel.region[value].ty.vectorizable
            || !values.iter().all(is_known)
        {
            return Ok(None);
        }
        for &load in
            loads.iter().filter(|&&load| self.kernel.region[self.kernel.region[load].array].storage == Storage::Memory)
        {
            if !self.unchanged_until(load, site)? {
                // It may be computed only where the source computes it.
                let wanted = site.domain.project(is_outer, self.budget)?;
                if !wanted.exact {
                    break;
                }
                let more = wanted.set.without_redundancy(&outer.domain, self.budget)?;
                return self
                    .save(value, load, &Site { domain: outer.domain.intersect(&more), ..outer.clone() })
                    .map(Some);
            }
        }
        Ok(None)
    }

    /// Whether no store can change the cell of `access` between it and `site`, which it encloses or precedes.
    fn unchanged_until(&self, access: AccessId, site: &Site) -> Result<bool, Exhausted> {
        let from = self.site(access);
        let depth = from.loops.len();
        // A store under a guard that excludes the site's is not in the way.
        let wanted = Site { domain: from.domain.intersect(&site.domain), ..from.clone() };
        for &store in self.stores {
            let at = self.site(store);
            let between = at.position > from.position && (at.position < site.position || at.common_depth(site) > depth);
            if between && self.kernel.may_touch((access, &wanted), (store, at), depth, self.budget)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Copies a value to a new variable at `site`. The variable is named after a load that goes into it.
    fn save(&mut self, value: ValueId, load: AccessId, site: &Site) -> Result<ValueId, Exhausted> {
        let (Access { line, array, .. }, ty) = (&self.kernel.region[load], self.kernel.region[value].ty);
        let (line, array) = (*line, *array);
        let array = self.kernel.add_local(array, ty);
        let store = Access {
            line,
            array,
            subscripts: Vec::new(),
            ty,
            stored: Some(value),
            predicate: None,
            displacement: None,
        };
        let write = self.add_statement(store, None, site)?;
        Ok(self.read_back(write))
    }

    fn read_back(&mut self, store: AccessId) -> ValueId {
        let load = Access { stored: None, ..self.kernel.region[store].clone() };
        let ty = load.ty;
        let load = self.kernel.add_access(load, self.kernel.origins[store.0 as usize]);
        self.kernel.add_value(Value { ty, source: Source::Loaded(load) })
    }

    /// `value`, or a copy of it if some operand has been replaced.
    fn with_operands(&mut self, value: ValueId, available: &HashMap<ValueId, ValueId>) -> ValueId {
        if self.kernel.operands(value).iter().all(|operand| available[operand] == *operand) {
            return value;
        }
        let mut copy = self.kernel.region[value].clone();
        match &mut copy.source {
            Source::Computed(_, operands) => operands.iter_mut().for_each(|operand| *operand = available[operand]),
            Source::Loaded(load) => {
                let mut access = self.kernel.region[*load].clone();
                access.predicate = access.predicate.map(|operand| available[&operand]);
                access.displacement = access.displacement.map(|operand| available[&operand]);
                *load = self.kernel.add_access(access, self.kernel.origins[load.0 as usize]);
            }
            Source::Input(_) | Source::Index(_) => {}
        }
        self.kernel.add_value(copy)
    }
}
