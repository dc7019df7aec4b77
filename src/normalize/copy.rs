//! Copies statements with changes, for the forms of a kernel that need new ones.

use std::collections::BTreeMap;

use super::{Kernel, Statement};
use crate::region::{Access, AccessId, Array, ArrayId, Source, Storage, Type, Value, ValueId};
use crate::sets::Affine;

/// How a copy differs from its statement.
pub(super) struct Changes<'a> {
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
    pub(super) fn copy(&mut self, statement: &Statement, changes: Changes) -> AccessId {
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
    pub(super) fn loads_as(&self, statement: &Statement, cell: AccessId, value: ValueId) -> BTreeMap<ValueId, ValueId> {
        let is_cell =
            |id: &&ValueId| matches!(self.region[**id].source, Source::Loaded(load) if self.same_cell(load, cell));
        statement.values.iter().filter(is_cell).map(|&id| (id, value)).collect()
    }

    /// A new array for copies of cells of `model`, whose storage is chosen after the schedule.
    pub(super) fn add_local(&mut self, model: ArrayId, ty: Type) -> ArrayId {
        let name = self.region[model].name.clone();
        self.region.arrays.push(Array { name, cell_bytes: ty.bytes, strides: Vec::new(), storage: Storage::Local(ty) });
        ArrayId(self.region.arrays.len() as u32 - 1)
    }
}
