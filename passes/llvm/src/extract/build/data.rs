//! Computed values and scalar variables.

use doall::layout::Offset;
use doall::region::{self, Access, AccessId, Array, ArrayId, Cost, Node, Operation, Source, Storage, Type, ValueId};
use doall::sets::Affine;
use doall_common::tables::intern;

use super::{Builder, Merged, Modelled};
use crate::extract::cases::Case;
use crate::extract::flow::{BlockNo, LoopNo};
use crate::extract::handles::{HostAccess, HostOperation, Shield};
use crate::extract::ir::{Opcode, Ty, Value};
use crate::extract::operation;
use crate::extract::poly::Poly;

impl<'ctx> Builder<'_, 'ctx> {
    pub(super) fn instruction(&mut self, instruction: Value, block: BlockNo, predicate: Option<ValueId>) -> Modelled {
        self.line = Some(self.fragment.line(instruction))
            .filter(|&line| line != 0 && !instruction.has_opcode(Opcode::LLVMBr))
            .unwrap_or(self.line);
        let value = match instruction.opcode() {
            Some(Opcode::LLVMStore) => return self.store(instruction, predicate),
            _ if self.skeleton.blocks.contains_key(&instruction) => {
                return self.block_operation(instruction, predicate);
            }
            Some(Opcode::LLVMBr) => {
                let left = self.open_loops.last().map(|open| open.0).filter(|&it| self.fragment.exiting(it) == block);
                return left.map_or(Ok(()), |number| self.export(number));
            }
            _ if !self.demand.needed.contains(&instruction) => return Ok(()),
            _ if operation::is_complex_helper(instruction) => return Ok(()),
            _ if operation::complex_part(instruction).is_some() => self.complex_part(instruction, predicate)?,
            Some(Opcode::LLVMLoad | Opcode::LLVMExtractElement) => self.load(instruction, predicate)?,
            Some(Opcode::LLVMPHI) => match self.demand.indices.get(&instruction).cloned() {
                Some(form) => self.index(&form, instruction.ty())?,
                None => self.chosen(Merged::Phi(instruction), block)?,
            },
            _ if self.skeleton.errno_calls.contains(&instruction) => self.errno_call(instruction, predicate)?,
            _ => self.value_under(instruction, predicate)?,
        };
        self.scope().values.insert(instruction, value);
        Ok(())
    }

    /// A value at the place being written. A pure one that has no name here is computed.
    pub(super) fn value(&mut self, value: Value) -> Modelled<ValueId> {
        let value = self.fragment.resolve(value);
        if let Some(&known) = self.scopes.iter().rev().find_map(|scope| scope.values.get(&value)) {
            return Ok(known);
        }
        let outside = self.fragment.home(value).is_none().then_some(value);
        if let Some(input) = outside.or_else(|| self.skeleton.evaluator.hoisted_as(value)) {
            let (ty, number) = (self.ty(input.ty())?, intern(&mut self.prologue.inputs, input));
            let id = self.define(ty, Source::Input(number));
            let truth = input.as_integer().filter(|_| input.ty().bits() == Some(1));
            self.region.logic.truths.extend(truth.map(|truth| (id, truth != 0)));
            self.scopes[0].values.insert(value, id);
            return Ok(id);
        }
        assert!(operation::is_pure(value), "a load or phi is used where it has no name");
        let (model, operands) = match operation::running_maximum(value) {
            Some((maximum, best)) => (maximum, vec![maximum, best]),
            None => (value, value.operands().collect()),
        };
        let operands = operands.into_iter().map(|operand| self.value(operand)).collect::<Modelled<_>>()?;
        let mut id = self.compute(model, operands, None)?;
        // The core may repeat a computation, and two runs of `freeze` need not agree.
        if value.has_opcode(Opcode::LLVMFreeze) {
            let scalar = self.new_scalar(value.name(), value.ty())?;
            self.store_scalar(scalar, id);
            id = self.load_scalar(scalar);
        }
        self.scope().values.insert(value, id);
        Ok(id)
    }

    pub(super) fn define(&mut self, ty: Type, source: Source) -> ValueId {
        self.region.values.push(region::Value { ty, source });
        ValueId(self.region.values.len() as u32 - 1)
    }

    pub(super) fn index(&mut self, form: &Affine, ty: Ty) -> Modelled<ValueId> {
        let (ty, form) = (self.ty(ty)?, self.form(form));
        Ok(self.define(ty, Source::Index(form)))
    }

    /// An operation on these operands. With a predicate, it gets harmless ones wherever that is false.
    pub(super) fn compute(
        &mut self,
        instruction: Value,
        mut operands: Vec<ValueId>,
        predicate: Option<ValueId>,
    ) -> Modelled<ValueId> {
        let mut traits = operation::traits(self.fragment.flow.function, instruction);
        operands.truncate(traits.operands);
        let shields = self.shields(instruction, &operands, predicate.is_some());
        let host = match operation::is_division(instruction) && !operation::has_safe_divisor(instruction) {
            true => HostOperation::Divide(instruction.to_instruction()),
            false if shields.iter().any(|&shield| shield != Shield::None) => {
                operands.extend(predicate.filter(|_| shields.iter().any(|shield| shield.chooses())));
                traits.reduction = None;
                traits.vectorizable &= !traits.is_library_root;
                HostOperation::Shielded(instruction.to_instruction(), shields)
            }
            false if traits.is_library_root => HostOperation::Root(instruction.to_instruction()),
            false => HostOperation::Clone(instruction.to_instruction()),
        };
        let reduction = traits.reduction.map(|name| intern(&mut self.reductions, (name, instruction.ty())));
        let operation = Operation { reduction, ..self.operation(host, traits.cost, traits.vectorizable) };
        let ty = self.ty(instruction.ty())?;
        Ok(self.define(ty, Source::Computed(operation, operands)))
    }

    pub(super) fn operation(&mut self, host: HostOperation<'ctx>, cost: Cost, vectorizable: bool) -> Operation {
        self.operations.push(host);
        Operation { handle: self.operations.len() as u32 - 1, cost, vectorizable, reduction: None }
    }

    pub(super) fn select(&mut self, condition: ValueId, then: ValueId, otherwise: ValueId) -> ValueId {
        let ty = self.region[then].ty;
        match self.region[then].source.clone() {
            _ if then == otherwise => return then,
            // That makes its own choice, at no cost where it is not wanted.
            Source::Computed(operation, mut operands)
                if matches!(self.operations[operation.handle as usize], HostOperation::ComplexPart(..))
                    && operands[0] == condition =>
            {
                operands[1] = otherwise;
                return self.define(ty, Source::Computed(operation, operands));
            }
            _ => {}
        }
        let operation = self.select_operation(ty, self.region[condition].ty);
        self.define(ty, Source::Computed(operation, vec![condition, then, otherwise]))
    }

    /// The one operation that chooses between values of a type, which the core is told of.
    pub(super) fn select_operation(&mut self, ty: Type, truth: Type) -> Operation {
        self.region.logic.select(ty).unwrap_or_else(|| {
            let operation = self.operation(HostOperation::Select, Cost::Simple, ty.vectorizable || ty == truth);
            self.region.logic.selects.push((ty, operation));
            operation
        })
    }

    /// A part of what a helper of complex arithmetic gives. One that is called only for some data is seldom called.
    fn complex_part(&mut self, pick: Value, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let (call, part) = operation::complex_part(pick).expect("the instruction takes a part");
        let is_rare = predicate.is_some() && call.callee().is_some_and(|callee| callee.name().starts_with("__mul"));
        let wanted = predicate.map_or_else(|| self.value(pick.ty().integer(1).constant(true)), Ok)?;
        let data = [pick.ty().constant(false)].into_iter().chain(call.operands()).map(|operand| self.value(operand));
        let operands = [Ok(wanted)].into_iter().chain(data).collect::<Modelled<_>>()?;
        let host = HostOperation::ComplexPart(call.to_instruction(), part);
        let operation = self.operation(host, if is_rare { Cost::Simple } else { Cost::Call }, is_rare);
        let ty = self.ty(pick.ty())?;
        Ok(self.define(ty, Source::Computed(operation, operands)))
    }

    /// A call that must fail exactly if the original does. Where that is skipped, it gets arguments on which none of
    /// these functions fails. It is tied to a store of its block, so that it cannot be dropped.
    fn errno_call(&mut self, call: Value, predicate: Option<ValueId>) -> Modelled<ValueId> {
        let mut arguments = Vec::new();
        for argument in call.operands() {
            let given = self.value(argument)?;
            arguments.push(match predicate {
                Some(predicate) => {
                    let harmless = self.value(argument.ty().constant(true))?;
                    self.select(predicate, given, harmless)
                }
                None => given,
            });
        }
        let result = self.compute(call, arguments, None)?;
        self.has_set_errno = true;
        if !is_stored_in_its_block(call) {
            let keeper = self.new_scalar(String::new(), call.ty())?;
            self.store_scalar(keeper, result);
        }
        Ok(result)
    }

    /// A value that is found in its own way in each of some cases, which cover all.
    pub(super) fn by_cases(
        &mut self,
        cases: &[(Case, Poly)],
        ty: Ty,
        mut find: impl FnMut(&mut Self, &Poly) -> Modelled<ValueId>,
    ) -> Modelled<ValueId> {
        if let [(_, only)] = cases {
            return find(self, only);
        }
        let scalar = self.new_scalar(String::new(), ty)?;
        for (case, poly) in cases {
            self.guarded(case, |this| find(this, poly).map(|found| this.store_scalar(scalar, found)))?;
        }
        Ok(self.load_scalar(scalar))
    }

    pub(super) fn new_array(&mut self, name: String, cell_bytes: u32, storage: Storage) -> ArrayId {
        self.region.arrays.push(Array { name, cell_bytes, strides: Vec::new(), storage });
        self.prologue.bases.push(None);
        ArrayId(self.region.arrays.len() as u32 - 1)
    }

    pub(super) fn new_scalar(&mut self, name: String, ty: Ty) -> Modelled<ArrayId> {
        let ty = self.ty(ty)?;
        Ok(self.new_array(name, ty.bytes, Storage::Local(ty)))
    }

    /// The scalar through which something is passed along edges.
    pub(super) fn scalar(&mut self, merged: Merged) -> Modelled<ArrayId> {
        let (key, name) = match merged {
            Merged::Phi(phi) => (Merged::Phi(self.demand.webs.leader(phi)), phi.name()),
            Merged::Reached(_) | Merged::Entered(..) => (merged, String::new()),
        };
        if !self.scalars.contains_key(&key) {
            let scalar = self.new_scalar(name, self.type_of(merged))?;
            self.scalars.insert(key, scalar);
        }
        Ok(self.scalars[&key])
    }

    /// The scalar that keeps a value until a loop has ended.
    pub(super) fn spill(&mut self, value: Value, of: LoopNo) -> Modelled<ArrayId> {
        if !self.spills.contains_key(&(value, of)) {
            let scalar = self.new_scalar(value.name(), value.ty())?;
            self.spills.insert((value, of), scalar);
        }
        Ok(self.spills[&(value, of)])
    }

    /// Writes an access, with its offset from the array's base and the instruction that it stands for.
    pub(super) fn access(&mut self, access: Access, offset: Offset, origin: Option<Value>) -> AccessId {
        let id = AccessId(self.region.accesses.len() as u32);
        let alignment = origin.map_or(1, Value::alignment);
        self.accesses.push(HostAccess { instruction: origin.map(Value::to_instruction), alignment });
        self.region.accesses.push(access);
        self.offsets.push(offset);
        self.scope().nodes.push(Node::Access(id));
        id
    }

    fn whole(&mut self, array: ArrayId, ty: Type, stored: Option<ValueId>) -> AccessId {
        let line = self.line;
        let access = Access { line, array, subscripts: Vec::new(), ty, stored, predicate: None, displacement: None };
        self.access(access, Offset::default(), None)
    }

    pub(super) fn load_scalar(&mut self, scalar: ArrayId) -> ValueId {
        let Storage::Local(ty) = self.region[scalar].storage else { unreachable!("a scalar is local") };
        let load = self.whole(scalar, ty, None);
        self.define(ty, Source::Loaded(load))
    }

    pub(super) fn store_scalar(&mut self, scalar: ArrayId, value: ValueId) {
        self.whole(scalar, self.region[value].ty, Some(value));
    }

    /// Stores a value to a new cell that the emitter allocates, and that the code after the region may read.
    pub(super) fn store_to_slot(&mut self, value: ValueId, origin: Value) -> Modelled {
        let ty = self.ty(origin.ty())?;
        let slot = self.new_array(origin.name(), ty.bytes, Storage::Memory);
        self.slots.push((slot, origin));
        self.store_scalar(slot, value);
        Ok(())
    }
}

/// Whether a store of the same block writes something that is computed from a value.
fn is_stored_in_its_block(value: Value) -> bool {
    let mut derived = vec![value];
    value.block().into_iter().flat_map(|block| block.instructions()).any(|instruction| {
        let passes_on = operation::is_pure(instruction) || instruction.has_opcode(Opcode::LLVMCall);
        if passes_on && instruction.operands().any(|operand| derived.contains(&operand)) {
            derived.push(instruction);
        }
        instruction.has_opcode(Opcode::LLVMStore) && derived.contains(&instruction.operand(0))
    })
}
