//! The values that can be computed once, at a region's entry.
//!
//! ```text
//! for (i = 0; i < m->n; i++) a[i] = b[m->n - i];      becomes      n = m->n;  for (i = 0; i < n; i++) ...
//! ```
//!
//! Both loads of `m->n` have one *representative*. If `a` may overlap that cell, the run-time test keeps them apart.

use std::collections::{HashMap, HashSet};

use super::fragment::Fragment;
use super::ir::{Opcode, Trust, Value};
use super::limits;
use super::operation;

/// Finds the values of a fragment that do not change, provided that no store overwrites a cell they are loaded from.
pub struct Invariants<'a> {
    fragment: &'a Fragment<'a>,
    /// Each store, with the object that it writes to.
    stores: Vec<(Value, Value)>,
    representatives: HashMap<Value, Option<Value>>,
    by_operands: HashMap<Vec<Value>, Vec<Value>>,
    /// For each representative in the fragment, those of its operands.
    pub operands: HashMap<Value, Vec<Value>>,
    /// The representatives in the fragment that are computed at the entry.
    hoisted: HashSet<Value>,
}

impl<'a> Invariants<'a> {
    pub fn new(fragment: &'a Fragment<'a>) -> Self {
        let stores = fragment.touches().filter(|touch| touch.writes);
        let stores = stores.map(|store| (store.origin(), store.pointer().underlying_object())).collect();
        let (representatives, by_operands, operands, hoisted) = Default::default();
        Self { fragment, stores, representatives, by_operands, operands, hoisted }
    }

    /// If the value is invariant, the one that stands for all that are computed alike.
    pub fn representative(&mut self, value: Value) -> Option<Value> {
        self.search(value, 0)
    }

    /// Has a representative computed at the entry, with all that it is computed from.
    pub fn hoist(&mut self, representative: Value) {
        self.hoisted.extend(self.ingredients([representative]));
    }

    pub fn is_hoisted(&self, representative: Value) -> bool {
        self.hoisted.contains(&representative)
    }

    /// Whether a value of the fragment is computed at the entry, and if so under which representative.
    pub fn hoisted_as(&mut self, value: Value) -> Option<Value> {
        self.representative(value).filter(|&representative| self.is_hoisted(representative))
    }

    fn search(&mut self, value: Value, depth: usize) -> Option<Value> {
        let value = self.fragment.resolve(value);
        if self.fragment.home(value).is_none() {
            return Some(value);
        }
        if let Some(&known) = self.representatives.get(&value) {
            return known;
        }
        let found = if depth < limits::CHAIN { self.classify(value, depth) } else { None };
        self.representatives.insert(value, found);
        found
    }

    fn classify(&mut self, value: Value, depth: usize) -> Option<Value> {
        let loads = value.has_opcode(Opcode::LLVMLoad) && value.ty().is_scalar();
        if !loads && !operation::is_pure(value) {
            return None;
        }
        let operands: Vec<_> =
            value.operands().map(|operand| self.search(operand, depth + 1)).collect::<Option<_>>()?;
        if loads && self.is_written(value) {
            return None;
        }
        let alike = self.by_operands.entry(operands.clone()).or_default();
        if let Some(&known) = alike.iter().find(|known| known.same_operation(value) && known.callee() == value.callee())
        {
            return Some(known);
        }
        alike.push(value);
        self.operands.insert(value, operands);
        Some(value)
    }

    /// Whether a load reads from an array that the fragment writes. Other overlaps are left to the run-time test.
    pub fn is_written(&self, load: Value) -> bool {
        let object = load.operand(0).underlying_object();
        let same_object = |other: Value| {
            let both_loaded = [object, other].iter().all(|it| it.has_opcode(Opcode::LLVMLoad));
            object == other || (both_loaded && object.operand(0) == other.operand(0))
        };
        let function = self.fragment.flow.function;
        let stores = self.stores.iter().filter(|store| same_object(store.1));
        stores.into_iter().any(|&store| function.may_alias((load, object), store, Trust { scopes: false, types: true }))
    }

    /// The representatives in the fragment that one is computed from, itself included.
    pub fn ingredients(&self, values: impl IntoIterator<Item = Value>) -> Vec<Value> {
        let (mut found, mut work): (Vec<Value>, Vec<Value>) = (Vec::new(), values.into_iter().collect());
        while let Some(value) = work.pop() {
            if let Some(operands) = self.operands.get(&value).filter(|_| !found.contains(&value)) {
                found.push(value);
                work.extend(operands);
            }
        }
        found
    }

    /// Whether a representative may fault if it runs where the original would not.
    pub fn may_fault(&self, value: Value) -> bool {
        use Opcode::*;
        // In `p->q->x`, LLVM may know that `q` can be read, but only from metadata that holds where `p->q` is loaded.
        let loaded = || self.ingredients(self.operands[&value].clone()).iter().any(|it| it.has_opcode(LLVMLoad));
        match value.opcode() {
            _ if operation::is_division(value) => !operation::has_safe_divisor(value),
            Some(LLVMLoad) => !value.is_speculatable() || loaded(),
            _ => !value.is_speculatable(),
        }
    }
}
