//! Hands out the handles by which the core names types, operations and accesses.

use doall::region::{Cost, Operation, Type};
use doall_common::tables::intern;
use inkwell::types::BasicTypeEnum;

use crate::extract::handles::{HostAccess, HostOperation, add_operation};
use crate::extract::ir::{Function, Ty, Value};
use crate::extract::unsupported::{Cause, Modelled, Unsupported};

/// What each handle so far stands for.
pub struct Tables<'ctx> {
    function: Function,
    types: Vec<Ty>,
    operations: Vec<HostOperation<'ctx>>,
    /// The kinds of operation that may be regrouped, by name and type.
    reductions: Vec<(String, Ty)>,
    accesses: Vec<HostAccess<'ctx>>,
}

impl<'ctx> Tables<'ctx> {
    pub fn new(function: Function) -> Self {
        let (types, operations, reductions, accesses) = Default::default();
        Tables { function, types, operations, reductions, accesses }
    }

    pub fn ty(&mut self, ty: Ty) -> Modelled<Type> {
        let bytes = self.function.bytes(ty).ok_or(Unsupported::new(Cause::Type))?;
        let vectorizable = matches!(ty.bits(), Some(8 | 16 | 32 | 64)) || ty.is_machine_float();
        Ok(Type { handle: intern(&mut self.types, ty), bytes, vectorizable })
    }

    pub fn host_type(&self, ty: Type) -> Ty {
        self.types[ty.handle as usize]
    }

    pub fn add_operation(&mut self, host: HostOperation<'ctx>, cost: Cost, vectorizable: bool) -> Operation {
        add_operation(&mut self.operations, host, cost, vectorizable)
    }

    /// Indexed by `Operation::handle`.
    pub fn operations(&self) -> &[HostOperation<'ctx>] {
        &self.operations
    }

    /// The number that all operations with this name and type share as their `Operation::reduction`.
    pub fn reduction(&mut self, name: String, ty: Ty) -> u32 {
        intern(&mut self.reductions, (name, ty))
    }

    /// Notes the instruction, if there is one, that the region's next access stands for.
    pub fn add_access(&mut self, origin: Option<Value>) {
        let alignment = origin.map_or(1, Value::alignment);
        self.accesses.push(HostAccess { instruction: origin.map(Value::to_instruction), alignment });
    }

    pub fn finish(self) -> (Vec<BasicTypeEnum<'ctx>>, Vec<HostOperation<'ctx>>, Vec<HostAccess<'ctx>>) {
        (self.types.into_iter().map(Ty::to_inkwell).collect(), self.operations, self.accesses)
    }
}
