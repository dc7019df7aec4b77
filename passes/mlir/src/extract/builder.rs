//! Walks the operations of a region in order.
//!
//! ```text
//! affine.for %i = 0 to %n {                    loop i from 0 to n - 1
//!   %x = affine.load %a[%i]                      x = load a[i]
//!   %y = arith.mulf %x, %x
//!   affine.store %y, %b[%i] }                    store b[i] = mulf(x, x)
//! ```
//!
//! A pure operation is described only when a subscript or a store needs its result.

use std::collections::{HashMap, HashSet};
use std::mem;

use doall::region::{
    Access, AccessId, Array, ArrayId, MAX_ACCESSES, MAX_NESTING, Node, Source, Storage, Type, ValueId,
};
use doall::sets::Constraint;

use super::forms::Form;
use super::unsupported::{Built, Unsupported};
use super::{Cells, Extracted, Extractor, alias};
use crate::hazard::{Hazard, hazard};
use crate::ir::{Block, Op, Val, operations};
use crate::shim::DoallEffects;

pub(super) struct RegionBuilder<'c> {
    pub extractor: Extractor<'c>,
    pub found: Extracted<'c>,
    /// The values seen so far that may change while the region runs.
    pub varying: HashSet<Val<'c>>,
    /// The affine form of each integer that has been asked for, if it has one.
    pub forms: HashMap<Val<'c>, Option<Form>>,
    /// Each value that has been asked for as data, or that a load or a loop gives.
    pub data: HashMap<Val<'c>, ValueId>,
    /// The kinds of operation that may be regrouped, by name and type.
    pub reductions: Vec<(&'c str, u32)>,
    /// The nodes of the body that is being built.
    pub body: Vec<Node>,
    /// What the whole region assumes.
    pub premises: Vec<Constraint>,
    /// The condition on data under which that body runs.
    pub predicate: Option<ValueId>,
    /// The condition on data under which the source runs each operation that has one.
    pub conditions: HashMap<Op<'c>, ValueId>,
    /// How many definitions deep the current question is.
    pub recursion: usize,
    nesting: usize,
}

impl<'c> RegionBuilder<'c> {
    pub fn new(extractor: Extractor<'c>) -> Self {
        RegionBuilder {
            extractor,
            found: Extracted::default(),
            varying: HashSet::new(),
            forms: HashMap::new(),
            data: HashMap::new(),
            reductions: Vec::new(),
            body: Vec::new(),
            premises: Vec::new(),
            predicate: None,
            conditions: HashMap::new(),
            recursion: 0,
            nesting: 0,
        }
    }

    pub fn build(mut self, members: &[Op<'c>]) -> Built<Extracted<'c>> {
        members.iter().try_for_each(|&member| self.operation(member))?;
        let inside: HashSet<Op> = members.iter().flat_map(|member| member.descendants()).collect();
        for &member in members {
            for result in member.results() {
                if result.uses().iter().any(|(user, _)| !inside.contains(user)) {
                    let value = self.data(result)?;
                    let array = self.scalar_array(self.found.region[value].ty, Cells::Result(result));
                    self.store_scalar(member, array, value);
                }
            }
        }
        let mut found = self.found;
        found.members = members.to_vec();
        found.region.body = self.premises.into_iter().map(Node::Assume).chain(self.body).collect();
        found.region.function = self.extractor.function.string("sym_name").unwrap_or("").to_owned();
        found.region.line = members[0].line();
        found.region.may_overlap = alias::overlapping_pairs(&found, self.extractor.no_alias);
        found.region.validate().map_err(Unsupported::other)?;
        Ok(found)
    }

    /// Walks a block, and returns its terminator.
    pub fn block(&mut self, block: Block<'c>) -> Built<Op<'c>> {
        let all: Vec<Op> = operations(block).collect();
        let (&terminator, rest) = all.split_last().expect("the verifier has seen a terminator");
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(Unsupported::at(terminator, "is nested too deeply"));
        }
        rest.iter().try_for_each(|&op| self.operation(op))?;
        self.nesting -= 1;
        Ok(terminator)
    }

    /// The nodes that `work` adds, as a body of their own.
    pub fn nested(&mut self, work: impl FnOnce(&mut Self) -> Built<()>) -> Built<Vec<Node>> {
        let outer = mem::take(&mut self.body);
        work(self)?;
        Ok(mem::replace(&mut self.body, outer))
    }

    fn operation(&mut self, op: Op<'c>) -> Built<()> {
        self.extractor.admit(op)?;
        if self.found.accesses.len() > MAX_ACCESSES {
            return Err(Unsupported::other(format!("the region has more than {MAX_ACCESSES} loads and stores")));
        }
        // A branch is walked once for each of its cases.
        for result in op.results() {
            self.data.remove(&result);
            self.forms.remove(&result);
        }
        match op.name() {
            "affine.for" | "affine.parallel" | "scf.for" | "scf.parallel" | "scf.forall" => self.loop_nest(op)?,
            "affine.if" | "scf.if" => self.branch(op)?,
            "affine.load" | "affine.vector_load" | "memref.load" | "vector.load" => self.load(op)?,
            "affine.store" | "affine.vector_store" | "memref.store" | "vector.store" => self.store(op)?,
            "vector.transfer_read" | "vector.transfer_write" => self.transfer(op)?,
            _ if op.has_regions() || op.effects() == DoallEffects::DoallEffectful => {
                return Err(Unsupported::foreign(op));
            }
            _ if self.may_precede_region(op) => {
                if !self.found.invariants.contains(&op) {
                    self.found.invariants.push(op);
                }
                return Ok(());
            }
            // Its results are described when something needs them, as subscripts or as data.
            _ => self.conditions.extend(self.predicate.map(|predicate| (op, predicate))),
        }
        self.varying.extend(op.results());
        Ok(())
    }

    /// Whether an operation can run once before the region, even if the source never gets to it.
    fn may_precede_region(&self, op: Op<'c>) -> bool {
        matches!(hazard(op), Hazard::None | Hazard::Division) && op.operands().iter().all(|&it| self.is_fixed(it))
    }

    /// Whether a value is known before the region runs.
    pub fn is_fixed(&self, value: Val<'c>) -> bool {
        !self.varying.contains(&value)
    }

    /// Makes a result or a block's argument stand for a value of the region.
    pub fn bind(&mut self, name: Val<'c>, value: ValueId) {
        self.varying.insert(name);
        self.data.insert(name, value);
    }

    /// Records that the model is right only if the constraints hold here.
    pub fn assume(&mut self, constraints: impl IntoIterator<Item = Constraint>) {
        for constraint in constraints {
            let is_true = constraint.form.as_constant().is_some() && constraint.holds(|_| 0);
            if !is_true && !self.body.iter().any(|node| matches!(node, Node::Assume(known) if *known == constraint)) {
                self.body.push(Node::Assume(constraint));
            }
        }
    }

    pub fn add_access(&mut self, op: Op<'c>, access: Access) -> AccessId {
        let id = AccessId(self.found.accesses.len() as u32);
        self.found.accesses.push(op);
        self.found.region.accesses.push(access);
        self.body.push(Node::Access(id));
        id
    }

    pub fn add_array(&mut self, array: Array, cells: Cells<'c>) -> ArrayId {
        self.found.region.arrays.push(array);
        self.found.arrays.push(cells);
        ArrayId(self.found.arrays.len() as u32 - 1)
    }

    pub fn scalar_array(&mut self, ty: Type, cells: Cells<'c>) -> ArrayId {
        let storage = if matches!(cells, Cells::Scalar) { Storage::Local(ty) } else { Storage::Memory };
        self.add_array(Array { name: String::new(), cell_bytes: ty.bytes, strides: Vec::new(), storage }, cells)
    }

    /// Scalars are moved whatever the predicate: what they hold where it fails is never used.
    fn scalar_access(&mut self, op: Op<'c>, array: ArrayId, ty: Type, stored: Option<ValueId>) -> AccessId {
        let (line, subscripts) = (op.line(), Vec::new());
        self.add_access(op, Access { line, array, subscripts, ty, stored, predicate: None, displacement: None })
    }

    pub fn store_scalar(&mut self, op: Op<'c>, array: ArrayId, value: ValueId) {
        self.scalar_access(op, array, self.found.region[value].ty, Some(value));
    }

    pub fn load_scalar(&mut self, op: Op<'c>, array: ArrayId) -> ValueId {
        let Storage::Local(ty) = self.found.region[array].storage else { unreachable!("results are only stored") };
        let load = self.scalar_access(op, array, ty, None);
        self.add_value(ty, Source::Loaded(load))
    }

    /// A variable for each result of a loop or a branch.
    pub fn result_variables(&mut self, op: Op<'c>) -> Built<Vec<ArrayId>> {
        let types: Vec<Type> = op.results().iter().map(|result| self.ty(result.ty(), op)).collect::<Built<_>>()?;
        Ok(types.into_iter().map(|ty| self.scalar_array(ty, Cells::Scalar)).collect())
    }

    /// Gives each name the value that its variable has here.
    pub fn read_variables(&mut self, op: Op<'c>, variables: &[ArrayId], names: &[Val<'c>]) {
        for (&variable, &name) in variables.iter().zip(names) {
            let value = self.load_scalar(op, variable);
            self.bind(name, value);
        }
    }

    pub fn write_variables(&mut self, op: Op<'c>, variables: &[ArrayId], values: &[Val<'c>]) -> Built<()> {
        for (&variable, &value) in variables.iter().zip(values) {
            let value = self.data(value)?;
            self.store_scalar(op, variable, value);
        }
        Ok(())
    }
}
