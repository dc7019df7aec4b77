//! The values that a region computes.
//!
//! ```text
//! %t = arith.mulf %x, %alpha      becomes      Computed(Copy(%t), [Loaded(x[i]), Input(0)])
//! ```

use doall::region::{Cost, Operation, Source, Type, Value, ValueId};
use doall::sets::Affine;
use doall_common::tables::intern;
use melior::ir::{Attribute, AttributeLike, TypeLike};

use super::builder::RegionBuilder;
use super::forms::{Form, MAX_RECURSION};
use super::unsupported::{Built, Unsupported};
use super::{HostOperation, Input};
use crate::hazard::{Hazard, hazard, signed_division};
use crate::ir::{Op, Val};
use crate::shim::DoallEffects;
use crate::types;

fn cost(name: &str) -> Cost {
    match name.split_once('.').unwrap_or((name, "")) {
        _ if signed_division(name).is_some() => Cost::Division,
        ("arith", "divf") | ("math", "sqrt") => Cost::Division,
        ("arith", "remf") => Cost::Call,
        (
            "arith",
            "addf" | "subf" | "mulf" | "muli" | "sitofp" | "uitofp" | "fptosi" | "fptoui" | "extf" | "truncf",
        )
        | ("math", "fma" | "floor" | "ceil" | "trunc" | "roundeven")
        | ("complex", "add" | "sub" | "mul")
        | ("vector", "fma" | "reduction") => Cost::Arithmetic,
        ("arith" | "index" | "affine" | "vector", _)
        | ("math", "absf" | "absi" | "copysign" | "ctlz" | "cttz" | "ctpop")
        | ("complex", "re" | "im" | "create" | "neg" | "conj") => Cost::Simple,
        _ => Cost::Call,
    }
}

/// Whether the operands of several such operations may be regrouped and reordered.
fn is_associative(name: &str, model: Option<Op>) -> bool {
    let flags = model.and_then(|op| op.attribute("fastmath")).map(|flags| flags.to_string()).unwrap_or_default();
    match name.strip_prefix("arith.").unwrap_or("") {
        "addi" | "muli" | "andi" | "ori" | "xori" | "minsi" | "maxsi" | "minui" | "maxui" => true,
        "addf" | "mulf" => flags.contains("reassoc") || flags.contains("<fast>"),
        _ => false,
    }
}

impl<'c> RegionBuilder<'c> {
    /// The core's handle for a type that `user` computes with.
    pub fn ty(&mut self, ty: melior::ir::Type<'c>, user: Op) -> Built<Type> {
        let bytes = types::bytes(ty).ok_or_else(|| {
            let unsupported =
                Unsupported::at(user, &format!("computes with `{ty}`, which is no number or plain vector"));
            if ty.is_tensor() { unsupported.with_remedy("bufferize first") } else { unsupported }
        })?;
        Ok(Type { handle: intern(&mut self.found.types, ty), bytes, vectorizable: types::packs_in_vectors(ty) })
    }

    pub fn add_value(&mut self, ty: Type, source: Source) -> ValueId {
        self.found.region.values.push(Value { ty, source });
        ValueId(self.found.region.values.len() as u32 - 1)
    }

    /// The constant that `text` spells with its type.
    pub fn constant(&mut self, text: &str, user: Op) -> Built<ValueId> {
        let attribute = Attribute::parse(self.extractor.context, text).expect("the constant is well formed");
        let ty = self.ty(attribute.r#type(), user)?;
        let input = intern(&mut self.found.inputs, Input::Constant(attribute));
        Ok(self.add_value(ty, Source::Input(input)))
    }

    pub fn index_value(&mut self, form: Affine, user: Op) -> Built<ValueId> {
        let ty = self.ty(melior::ir::Type::index(self.extractor.context), user)?;
        Ok(self.add_value(ty, Source::Index(form)))
    }

    pub fn compute(&mut self, host: HostOperation<'c>, ty: Type, operands: Vec<ValueId>) -> ValueId {
        let operand_types: Vec<Type> = operands.iter().map(|&operand| self.found.region[operand].ty).collect();
        let operation = self.describe(host, ty, &operand_types);
        self.add_value(ty, Source::Computed(operation, operands))
    }

    /// What the core needs to know of an operation with a result and operands of these types.
    pub fn describe(&mut self, host: HostOperation<'c>, ty: Type, operands: &[Type]) -> Operation {
        let (name, model) = match host {
            HostOperation::Copy(op, _) | HostOperation::Guarded(op, _) | HostOperation::Divide(op) => {
                (op.name(), Some(op))
            }
            HostOperation::Named(name) => (name, None),
            HostOperation::Compare(_) | HostOperation::Subscript(_) => ("arith.cmpi", None),
        };
        let cost = cost(name);
        let is_scalar = |ty: Type| {
            let ty = self.found.types[ty.handle as usize];
            types::integer_bits(ty).is_some() || ty.is_float()
        };
        let vectorizable = cost != Cost::Call
            && signed_division(name).is_none()
            && !matches!(host, HostOperation::Guarded(..))
            && model.is_none_or(|op| op.is_elementwise() && op.results().len() == 1)
            && is_scalar(ty)
            && operands.iter().copied().all(is_scalar);
        let reduction = is_associative(name, model).then(|| intern(&mut self.reductions, (name, ty.handle)));
        Operation { handle: intern(&mut self.found.operations, host), cost, vectorizable, reduction }
    }

    /// A value that is stored, carried or tested.
    pub fn data(&mut self, value: Val<'c>) -> Built<ValueId> {
        if let Some(&known) = self.data.get(&value) {
            return Ok(known);
        }
        let user = value.definition().unwrap_or(self.extractor.function);
        let ty = self.ty(value.ty(), user)?;
        let described = if self.is_fixed(value) {
            let input = intern(&mut self.found.inputs, Input::Value(value));
            self.add_value(ty, Source::Input(input))
        } else if self.recursion == MAX_RECURSION {
            return Err(Unsupported::at(user, &format!("ends a chain of more than {MAX_RECURSION} operations")));
        } else {
            self.recursion += 1;
            let computed = self.computed(value, ty);
            self.recursion -= 1;
            computed?
        };
        self.data.insert(value, described);
        Ok(described)
    }

    fn computed(&mut self, value: Val<'c>, ty: Type) -> Built<ValueId> {
        let op = value.definition().expect("every argument inside the region is bound");
        if matches!(op.name(), "affine.apply" | "memref.dim")
            && let Some(form) = self.form(value).filter(Form::holds_anywhere)
        {
            let form = self.settle(form);
            return Ok(self.add_value(ty, Source::Index(form)));
        }
        if op.effects() != DoallEffects::DoallPure && signed_division(op.name()).is_none() {
            return Err(Unsupported::at(op, "may fault if it runs in another order"));
        }
        let result = op.results().iter().position(|&result| result == value).unwrap_or(0);
        let mut operands: Vec<ValueId> = op.operands().into_iter().map(|it| self.data(it)).collect::<Built<_>>()?;
        // The core computes a value under a condition on data wherever the condition is tested.
        let host = match (hazard(op), self.conditions.get(&op).copied()) {
            (Hazard::Division, None) => HostOperation::Divide(op),
            (Hazard::None, _) | (_, None) => HostOperation::Copy(op, result),
            // An operation that may be regrouped has no exceptions of its own to keep.
            (Hazard::UnlessZero, Some(_)) if is_associative(op.name(), Some(op)) => HostOperation::Copy(op, result),
            (Hazard::UnlessZero, Some(condition)) => {
                for (operand, source) in operands.iter_mut().zip(op.operands()) {
                    let zero = self.constant(&types::zero(source.ty()), op)?;
                    *operand = self.choose(condition, *operand, zero);
                }
                HostOperation::Copy(op, result)
            }
            // A choice of operands would not do: LLVM moves it behind the operation again.
            (Hazard::Division | Hazard::Unknown, Some(condition)) => {
                operands.insert(0, condition);
                HostOperation::Guarded(op, result)
            }
        };
        Ok(self.compute(host, ty, operands))
    }
}
