//! Strides that are given in bytes, as in Fortran's array descriptors or an image's pitch.
//!
//! ```text
//! *(float *)(image + y * pitch + 4 * x)      becomes      image[y * (pitch / 4) + x],  assuming pitch % 4 == 0
//! ```

use doall::host::polynomial::Poly;
use doall::sets::{Int, Var};

use super::address::{Address, Addresses};
use crate::extract::cases::Number;
use crate::extract::evaluate::Evaluator;
use crate::extract::flow::Part;
use crate::extract::ir::{Opcode, Value};
use crate::extract::symbols::Definition;
use crate::extract::touch;
use crate::extract::unsupported::Flaw;

/// Where a descriptor of `ISO_Fortran_binding.h` keeps the stride of the first dimension.
const FIRST_STRIDE: Int = 40;

/// Assumes that each stride in bytes is a whole number of cells, and that of a descriptor's first dimension just one.
pub fn count_in_cells(addresses: &mut Addresses, evaluator: &mut Evaluator) -> Result<(), Flaw> {
    let touches: Vec<_> = addresses
        .touches()
        .iter()
        .copied()
        .filter(|touch| !touch::is_block(touch.instruction) && !addresses[touch].has_rows())
        .collect();
    for &touch in &touches {
        let (base, function) = (addresses[&touch].base, evaluator.fragment.flow.function);
        let bytes = Int::from(function.bytes(touch.instruction.moved_type()).unwrap_or(1));
        while let Some(stride) = stride_in_bytes(evaluator, &addresses[&touch], bytes) {
            let siblings: Vec<_> = addresses
                .touches()
                .iter()
                .copied()
                .filter(|other| addresses[other].base == base && !addresses[other].is_table)
                .collect();
            // A constant offset suggests a field of a record. The first stride is then the size of that, not of a cell.
            let offsets = siblings.iter().flat_map(|sibling| addresses[sibling].offset.polys());
            let is_record = offsets.flat_map(Poly::terms).any(|(factors, _)| factors.is_empty());
            let is_unit = !is_record && is_first_stride(evaluator, stride);
            let value = evaluator.firmly(Part::Block(evaluator.fragment.entry), |evaluator| {
                let value = if is_unit { Poly::from(bytes) } else { evaluator.whole_part(stride, bytes).scaled(bytes) };
                evaluator.assume_zero(&Poly::from(stride).minus(&value).into())?;
                Ok(value)
            })?;
            for sibling in siblings {
                let offset = &mut addresses.get_mut(&sibling).expect("each address is known").offset;
                let image = |poly: &Poly| poly.map(|var| if var == stride { value.clone() } else { var.into() });
                let cases = offset.cases.iter().map(|(when, poly)| (when.clone(), image(poly))).collect();
                *offset = Number { base: offset.base, ..Number::new(cases, offset.envelope)? };
            }
        }
    }
    Ok(())
}

/// A parameter by which an address moves in steps that need not be multiples of `bytes`.
fn stride_in_bytes(evaluator: &Evaluator, address: &Address, bytes: Int) -> Option<Var> {
    let symbols = &evaluator.symbols;
    let terms = address.offset.polys().flat_map(Poly::terms).filter(|term| term.1 % bytes != 0);
    let mut strides = terms.flat_map(|(factors, _)| {
        let moves = factors.len() == 2 && factors.iter().any(|&factor| symbols.varies(factor));
        factors
            .iter()
            .copied()
            .filter(move |&factor| (moves && source(evaluator, factor).is_some()) || is_first_stride(evaluator, factor))
    });
    strides.next()
}

fn source(evaluator: &Evaluator, var: Var) -> Option<Value> {
    let Var::Param(number) = var else { return None };
    if let Definition::Value(value) = evaluator.symbols.params[number as usize].definition { Some(value) } else { None }
}

fn is_first_stride(evaluator: &Evaluator, var: Var) -> bool {
    let load =
        source(evaluator, var).filter(|value| value.has_opcode(Opcode::LLVMLoad) && value.ty().bits() == Some(64));
    load.map(|load| load.operand(0)).is_some_and(|field| {
        field.has_opcode(Opcode::LLVMGetElementPtr)
            && field.operands().count() == 2
            && field.operand(1).as_integer() == Some(FIRST_STRIDE)
            && evaluator.fragment.flow.function.gep_step(field, 1) == Some((0, 1))
            && evaluator.fragment.flow.function.is_fortran()
    })
}
