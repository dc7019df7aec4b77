//! Tells the core which products of a region have operands of 16 bits.

use doall::region::{Cost, Operation, Pairs, Source};

use super::extracted::Extracted;
use super::handles::HostOperation;
use super::ir::{Opcode, Value};

/// How many additions deep the bounds of an operand are followed.
const MAX_DEPTH: u32 = 3;

/// Bounds on an integer that its instructions show, whatever branch leads to them.
fn bounds(value: Value, depth: u32) -> Option<(i128, i128)> {
    if let Some(constant) = value.as_integer() {
        return Some((constant, constant));
    }
    let values = || value.operand(0).ty().bits().filter(|&bits| bits <= 16).map(|bits| 1_i128 << bits);
    let operands = || Some((bounds(value.operand(0), depth.checked_sub(1)?)?, bounds(value.operand(1), depth - 1)?));
    let (least, greatest) = match value.opcode()? {
        Opcode::LLVMZExt => (0, values()? - 1),
        Opcode::LLVMSExt => (-values()? / 2, values()? / 2 - 1),
        Opcode::LLVMAdd => operands().map(|(a, b)| (a.0 + b.0, a.1 + b.1))?,
        Opcode::LLVMSub => operands().map(|(a, b)| (a.0 - b.1, a.1 - b.0))?,
        _ => return None,
    };
    Some((least, greatest))
}

fn is_narrow(value: Value) -> bool {
    bounds(value, MAX_DEPTH).is_some_and(|(least, greatest)| i16::try_from(least).and(i16::try_from(greatest)).is_ok())
}

impl Extracted<'_> {
    /// Lets the core take such products two at a time, on a machine that multiplies pairs.
    pub fn offer_pairs(&mut self) {
        let on_i32 = |opcode: Opcode| {
            let operations = &self.operations;
            self.region.values.iter().filter_map(move |value| {
                let Source::Computed(operation, _) = value.source else { return None };
                let HostOperation::Clone(model) = operations[operation.handle as usize] else { return None };
                let model = Value::of(model);
                (model.has_opcode(opcode) && model.ty().bits() == Some(32)).then_some((operation, model))
            })
        };
        let narrow = on_i32(Opcode::LLVMMul).filter(|(_, model)| model.operands().all(is_narrow));
        let products = narrow.map(|(operation, _)| operation).collect();
        let Some(sum) = on_i32(Opcode::LLVMAdd).find_map(|(operation, _)| operation.reduction) else { return };
        let [join, dot] = [HostOperation::JoinHalves, HostOperation::DotHalves].map(|host| {
            self.operations.push(host);
            let handle = self.operations.len() as u32 - 1;
            Operation { handle, cost: Cost::Arithmetic, vectorizable: true, reduction: None }
        });
        self.region.logic.pairs = Some(Pairs { products, sum, join, dot });
    }
}
