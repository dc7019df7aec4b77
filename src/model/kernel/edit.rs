//! Adds to a kernel and changes it: the tools of the moves that rewrite statements.

use std::collections::BTreeMap;

use super::{Kernel, Statement};
use crate::math::sets::Affine;
use crate::model::region::{Access, AccessId, Array, ArrayId, Region, Site, Source, Storage, Type, Value, ValueId};

/// How a copy differs from its statement.
pub(crate) struct Changes<'a> {
    /// Values that others stand in for.
    pub values: BTreeMap<ValueId, ValueId>,
    /// Applies to subscripts and to indices that are used as values.
    pub form: &'a dyn Fn(&Affine) -> Affine,
    /// Applies to the copy of each access, after `form`.
    pub access: &'a dyn Fn(AccessId, &mut Access),
}

impl Default for Changes<'_> {
    fn default() -> Self {
        Changes { values: BTreeMap::new(), form: &Affine::clone, access: &|_, _| {} }
    }
}

impl Kernel {
    /// A copy of a statement's store, and of all that feeds it.
    pub(crate) fn copy(&mut self, statement: &Statement, changes: Changes) -> AccessId {
        let mut values = changes.values.clone();
        for &id in statement.values.iter().filter(|id| !changes.values.contains_key(id)) {
            let Value { ty, mut source } = self.region[id].clone();
            match &mut source {
                Source::Loaded(load) => *load = self.copy_access(*load, &changes, &values),
                Source::Computed(_, operands) => operands.iter_mut().for_each(|operand| *operand = values[operand]),
                Source::Index(form) => *form = (changes.form)(form),
                Source::Input(_) => {}
            }
            values.insert(id, self.add_value(Value { ty, source }));
        }
        self.copy_access(statement.write, &changes, &values)
    }

    fn copy_access(&mut self, id: AccessId, changes: &Changes, values: &BTreeMap<ValueId, ValueId>) -> AccessId {
        let mut access = self.region[id].clone();
        for operand in [&mut access.stored, &mut access.predicate, &mut access.displacement].into_iter().flatten() {
            *operand = values[operand];
        }
        access.subscripts = access.subscripts.iter().map(changes.form).collect();
        (changes.access)(id, &mut access);
        let origin = self.origins[id.0 as usize].filter(|_| access.array == self.region[id].array);
        self.add_access(access, origin)
    }

    /// The values of a statement that load the cell of an access, each mapped to `value`.
    pub(crate) fn loads_as(&self, statement: &Statement, cell: AccessId, value: ValueId) -> BTreeMap<ValueId, ValueId> {
        let is_cell =
            |id: &&ValueId| matches!(self.region[**id].source, Source::Loaded(load) if self.same_cell(load, cell));
        statement.values.iter().filter(is_cell).map(|&id| (id, value)).collect()
    }

    /// A new array for copies of cells of `model`, whose storage is chosen after the schedule.
    pub(crate) fn add_local(&mut self, model: ArrayId, ty: Type) -> ArrayId {
        let name = self.region[model].name.clone();
        self.region.arrays.push(Array { name, cell_bytes: ty.bytes, strides: Vec::new(), storage: Storage::Local(ty) });
        ArrayId(self.region.arrays.len() as u32 - 1)
    }

    /// Rewrites every form but the quotients for new loop indices. A scalar stays private to the same loops.
    pub(crate) fn change_indices(&mut self, change: impl Fn(&Affine) -> Affine) {
        let Region { accesses, values, loops, arrays, .. } = &mut self.region;
        let in_memory = accesses.iter_mut().filter(|access| arrays[access.array.0 as usize].storage == Storage::Memory);
        let indices = values
            .iter_mut()
            .filter_map(|value| if let Source::Index(form) = &mut value.source { Some(form) } else { None });
        let bounds =
            loops.iter_mut().flat_map(|own| own.lower.iter_mut().chain(&mut own.upper).chain([&mut own.counter]));
        in_memory
            .flat_map(|access| &mut access.subscripts)
            .chain(indices)
            .chain(bounds)
            .for_each(|form| *form = change(form));
        for statement in &mut self.statements {
            statement.site.domain = statement.site.domain.map(&change);
        }
    }

    pub(crate) fn add_access(&mut self, access: Access, origin: Option<AccessId>) -> AccessId {
        self.region.accesses.push(access);
        self.origins.push(origin);
        AccessId(self.region.accesses.len() as u32 - 1)
    }

    pub(crate) fn add_value(&mut self, value: Value) -> ValueId {
        self.region.values.push(value);
        ValueId(self.region.values.len() as u32 - 1)
    }

    /// The statement for a store at a site.
    pub(crate) fn statement(&self, write: AccessId, mut site: Site) -> Statement {
        let store = &self.region[write];
        let values = self.closure(store.stored.into_iter().chain(store.predicate));
        let reads: Vec<AccessId> = self.loads(&values).collect();
        let indices = values.iter().filter_map(|&value| match &self.region[value].source {
            Source::Index(form) => Some(form),
            _ => None,
        });
        let subscripts = reads.iter().chain([&write]).flat_map(|&access| &self.region[access].subscripts);
        for form in indices.chain(subscripts) {
            self.region.define(form, &mut site.domain);
        }
        Statement { site, write, reads, values }
    }
}
