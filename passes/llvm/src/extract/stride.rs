//! Strides that are given in bytes, as in Fortran's array descriptors or an image's pitch.

use doall::sets::{Int, Var};

use super::cases::Number;
use super::flow::Part;
use super::ir::{Opcode, Value};
use super::obstacle::Flaw;
use super::plan::Plan;
use super::poly::Poly;
use super::symbols::Recipe;
use super::touch::{self, Touch};

/// Where a descriptor of `ISO_Fortran_binding.h` keeps the stride of the first dimension.
const FIRST_STRIDE: Int = 40;

/// Assumes that each stride in bytes is a whole number of cells, and that of a descriptor's first dimension just one.
pub fn count_in_cells(plan: &mut Plan) -> Result<(), Flaw> {
    let touches: Vec<_> = plan
        .touches
        .iter()
        .copied()
        .filter(|touch| !touch::is_block(touch.instruction) && !plan.addresses[touch].has_rows())
        .collect();
    for &touch in &touches {
        let (base, function) = (plan.addresses[&touch].base, plan.span.flow.function);
        let bytes = Int::from(function.bytes(touch.instruction.moved_type()).unwrap_or(1));
        while let Some(stride) = stride_in_bytes(plan, touch, bytes) {
            let siblings: Vec<_> = plan
                .touches
                .iter()
                .copied()
                .filter(|other| plan.addresses[other].base == base && !plan.addresses[other].is_table)
                .collect();
            // The fields of a record lie at constant offsets, and its size is not known.
            let offsets = siblings.iter().flat_map(|sibling| plan.addresses[sibling].offset.polys());
            let is_record = offsets.flat_map(Poly::terms).any(|(factors, _)| factors.is_empty());
            let is_unit = !is_record && is_first_stride(plan, stride);
            let value = plan.evaluator.firmly(Part::Block(plan.span.entry), |evaluator| {
                let value = if is_unit { Poly::from(bytes) } else { evaluator.whole_part(stride, bytes).scaled(bytes) };
                evaluator.assume_zero(&Poly::from(stride).minus(&value).into())?;
                Ok(value)
            })?;
            for sibling in siblings {
                let offset = &mut plan.addresses.get_mut(&sibling).expect("each address is planned").offset;
                let image = |poly: &Poly| poly.map(|var| if var == stride { value.clone() } else { var.into() });
                let cases = offset.cases.iter().map(|(when, poly)| (when.clone(), image(poly))).collect();
                *offset = Number { base: offset.base, ..Number::new(cases, offset.envelope)? };
            }
        }
    }
    Ok(())
}

/// A parameter by which an address moves in steps that need not be multiples of `bytes`.
fn stride_in_bytes(plan: &Plan, touch: Touch, bytes: Int) -> Option<Var> {
    let symbols = &plan.evaluator.symbols;
    let terms = plan.addresses[&touch].offset.polys().flat_map(Poly::terms).filter(|term| term.1 % bytes != 0);
    let mut strides = terms.flat_map(|(factors, _)| {
        let moves = factors.len() == 2 && factors.iter().any(|&factor| symbols.varies(factor));
        factors
            .iter()
            .copied()
            .filter(move |&factor| (moves && source(plan, factor).is_some()) || is_first_stride(plan, factor))
    });
    strides.next()
}

fn source(plan: &Plan, var: Var) -> Option<Value> {
    let Var::Param(number) = var else { return None };
    if let Recipe::Value(value) = plan.evaluator.symbols.params[number as usize].recipe { Some(value) } else { None }
}

fn is_first_stride(plan: &Plan, var: Var) -> bool {
    let load = source(plan, var).filter(|value| value.has_opcode(Opcode::LLVMLoad) && value.ty().bits() == Some(64));
    load.map(|load| load.operand(0)).is_some_and(|field| {
        field.has_opcode(Opcode::LLVMGetElementPtr)
            && field.operands().count() == 2
            && field.operand(1).as_integer() == Some(FIRST_STRIDE)
            && plan.span.flow.function.gep_step(field, 1) == Some((0, 1))
            && plan.span.flow.function.is_fortran()
    })
}
