//! Gives each iteration of an outer loop a partial result of its own, so that threads can share a reduction.
//!
//! `for i: for j: s += x` becomes `for i: { t = 0; for j: t += x; s += t }`. The core can then run the last statement
//! in a loop by itself. The grouping does not depend on the number of threads, and so neither does the result.

use doall::region::{self, Access, AccessId, ArrayId, Node, Operation, Region, Site, Source, Storage, ValueId};
use doall_common::tables::intern;
use llvm_sys::LLVMFastMathNoSignedZeros;

use super::extracted::Extracted;
use super::handles::{HostAccess, HostOperation};
use super::ir::{Opcode, Value};

/// A scalar that an outermost loop only folds terms into.
struct Reduction {
    scalar: ArrayId,
    operation: Operation,
    /// The loop's accesses to it.
    accesses: Vec<AccessId>,
    /// What a partial result starts from. `None` if repeating a term changes nothing, as in a minimum.
    neutral: Option<Value>,
}

/// How many operands and accesses use each value.
fn use_counts(region: &Region) -> Vec<usize> {
    let mut counts = vec![0; region.values.len()];
    let operands = region.values.iter().flat_map(|value| match &value.source {
        Source::Computed(_, operands) => &operands[..],
        _ => &[],
    });
    let by_accesses = region.accesses.iter().flat_map(|it| [it.stored, it.predicate, it.displacement]).flatten();
    operands.copied().chain(by_accesses).for_each(|value| counts[value.0 as usize] += 1);
    counts
}

/// Whether a value is the result of a load with terms folded into it, and nothing else sees a step on the way.
fn folds(region: &Region, value: ValueId, load: AccessId, kind: u32, uses: &[usize]) -> bool {
    let mut work = vec![value];
    while let Some(value) = work.pop() {
        match &region[value].source {
            _ if uses[value.0 as usize] != 1 => {}
            Source::Loaded(found) if *found == load => return true,
            Source::Computed(operation, operands) if operation.reduction == Some(kind) => work.extend(operands),
            _ => {}
        }
    }
    false
}

impl Extracted<'_> {
    /// Splits each reduction into a scalar that runs through an outermost loop and the loops in it.
    pub fn split_reductions(&mut self) {
        let (sites, uses) = (self.region.sites(), use_counts(&self.region));
        let mut body = std::mem::take(&mut self.region.body);
        self.split_in(&mut body, &sites, &uses);
        self.region.body = body;
    }

    fn split_in(&mut self, body: &mut Vec<Node>, sites: &[Site], uses: &[usize]) {
        for mut node in std::mem::take(body) {
            match &mut node {
                Node::Guard(_, inner) => self.split_in(inner, sites, uses),
                Node::Loop(id, inner) => {
                    let inside = (0..).map(AccessId).zip(sites).filter(|(_, site)| site.loops.first() == Some(id));
                    let mut inside: Vec<_> = inside.collect();
                    inside.sort_by_key(|(_, site)| site.position);
                    for scalar in (0..self.region.arrays.len() as u32).map(ArrayId) {
                        if let Some(reduction) = self.reduction(scalar, &inside, uses) {
                            self.split(&reduction, body, inner);
                        }
                    }
                }
                Node::Access(_) | Node::Assume(_) => {}
            }
            body.push(node);
        }
    }

    fn reduction(&self, scalar: ArrayId, inside: &[(AccessId, &Site)], uses: &[usize]) -> Option<Reduction> {
        let region = &self.region;
        let own: Vec<_> = inside.iter().filter(|(access, _)| region[*access].array == scalar).collect();
        let Source::Computed(operation, _) = region[region[own.last()?.0].stored?].source else { return None };
        let (kind, HostOperation::Clone(model)) = (operation.reduction?, self.operations[operation.handle as usize])
        else {
            return None;
        };
        let is_step = |pair: &[&(AccessId, &Site)]| match *pair {
            [&(load, from), &(store, to)] if from.loops == to.loops && from.domain == to.domain => {
                region[store].stored.is_some_and(|value| folds(region, value, load, kind, uses))
            }
            _ => false,
        };
        let is_nested = own.iter().any(|(_, site)| site.loops.len() > 1);
        if region[scalar].storage == Storage::Memory || !is_nested || !own.chunks(2).all(is_step) {
            return None;
        }
        let model = Value::of(model);
        let neutral = match model.opcode()? {
            Opcode::LLVMFAdd if !model.has_fast_math(LLVMFastMathNoSignedZeros) => return None,
            Opcode::LLVMAdd | Opcode::LLVMFAdd | Opcode::LLVMXor => Some(model.ty().constant(false)),
            Opcode::LLVMMul | Opcode::LLVMFMul => Some(model.ty().constant(true)),
            _ => None,
        };
        Some(Reduction { scalar, operation, accesses: own.iter().map(|it| it.0).collect(), neutral })
    }

    /// Moves a reduction to a new scalar. `before` is the code that leads to its loop, and `body` that of the loop.
    fn split(&mut self, reduction: &Reduction, before: &mut Vec<Node>, body: &mut Vec<Node>) {
        let total = self.region[reduction.accesses[0]].clone();
        let partial = Access { array: ArrayId(self.region.arrays.len() as u32), ..total.clone() };
        self.region.arrays.push(self.region[reduction.scalar].clone());
        self.prologue.bases.push(None);
        reduction.accesses.iter().for_each(|access| self.region.accesses[access.0 as usize].array = partial.array);

        let start = match reduction.neutral {
            Some(neutral) => Source::Input(intern(&mut self.prologue.inputs, neutral)),
            None => Source::Loaded(self.add_access(total.clone(), before)),
        };
        let stored = Some(self.add_value(&total, start));
        self.add_access(Access { stored, ..partial.clone() }, body);
        body.rotate_right(1);

        let operands = [&total, &partial].map(|scalar| {
            let load = self.add_access(scalar.clone(), body);
            self.add_value(scalar, Source::Loaded(load))
        });
        let stored = Some(self.add_value(&total, Source::Computed(reduction.operation, operands.into())));
        self.add_access(Access { stored, ..total }, body);
    }

    fn add_access(&mut self, access: Access, body: &mut Vec<Node>) -> AccessId {
        let id = AccessId(self.region.accesses.len() as u32);
        self.region.accesses.push(access);
        self.accesses.push(HostAccess { instruction: None, alignment: 1 });
        body.push(Node::Access(id));
        id
    }

    fn add_value(&mut self, like: &Access, source: Source) -> ValueId {
        self.region.values.push(region::Value { ty: like.ty, source });
        ValueId(self.region.values.len() as u32 - 1)
    }
}
