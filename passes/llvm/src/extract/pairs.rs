//! Tells the core which products of a region have operands of 16 bits, so that it may use x86's `pmaddwd`.
//!
//! ```text
//! sum += a[k] * b[k];  sum += a[k + 1] * b[k + 1];          // short a[], b[]
//! sum += dot(join(a[k], a[k + 1]), join(b[k], b[k + 1]));   // what the core may make of that
//! ```

use doall::region::{Cost, Pairs, Source};

use super::extracted::Extracted;
use super::handles::{HostOperation, add_operation};
use super::ir::{Opcode, Value};

/// How many additions deep the bounds of an operand are followed.
const MAX_DEPTH: u32 = 3;

/// Bounds on an integer that its instructions show, whatever branch leads to them.
///
/// `Function::signed_bounds` cannot do this. Without a block it sees through neither `sext` nor `(int)u8 - (int)i8`.
/// With one it also uses the branches on the way there, and the core computes a product outside those branches.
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
        let products: Vec<_> = narrow.map(|(operation, _)| operation).collect();
        if products.is_empty() {
            return;
        }
        let Some(sum) = on_i32(Opcode::LLVMAdd).find_map(|(operation, _)| operation.reduction) else { return };
        let [join, dot] = [HostOperation::JoinHalves, HostOperation::DotHalves]
            .map(|host| add_operation(&mut self.operations, host, Cost::Arithmetic, true));
        self.region.logic.pairs = Some(Pairs { products, sum, join, dot });
    }
}
