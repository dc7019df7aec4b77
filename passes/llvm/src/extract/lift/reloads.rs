//! Finds the values that a loop carries only because LLVM fears that its stores change them.
//!
//! ```text
//! for (i = 0; i < p->n; i++) if (c[i]) a[i] = 0;      n = p->n;  do { if (c[i]) { a[i] = 0;  n = p->n; } } while (++i < n);
//! ```
//!
//! The lanes keep the first `n`, and leave if a later load gives another. The core rules that out before they start.

use super::paths::Paths;
use crate::extract::ir::{Opcode, Value};

/// The most phis and loads that are looked through.
const MAX_VALUES: usize = 32;

/// What one phi of the loop's header is made of.
pub struct Reloads {
    /// The phis and the loads, itself included.
    pub values: Vec<Value>,
    /// Those loads whose cell was read just before the loop.
    pub readable: Vec<Value>,
}

impl Reloads {
    pub fn of(paths: &Paths, phi: Value) -> Option<Reloads> {
        let (flow, natural) = (paths.flow, &paths.flow.loops[paths.top?]);
        let initial = phi.incoming_from(flow.blocks[natural.entering[0]]);
        let (mut values, mut next) = (vec![phi], 0);
        while let Some(&value) = values.get(next) {
            let home = paths.home(value).filter(|&home| {
                values.len() <= MAX_VALUES && (home != natural.header || value == phi || value.address().is_some())
            });
            match home.and(value.opcode())? {
                Opcode::LLVMPHI => {
                    for source in value.operands().filter(|&source| source != initial) {
                        values.extend(Some(source).filter(|source| !values.contains(source)));
                    }
                }
                Opcode::LLVMLoad if paths.is_fixed(value, 0) => {}
                _ => return None,
            }
            next += 1;
        }
        // A variable that starts as a constant is no copy of a cell.
        let first = Some(initial).filter(|it| it.has_opcode(Opcode::LLVMLoad) || it.has_opcode(Opcode::LLVMPHI))?;
        let may_free =
            |it: Value| matches!(it.opcode(), Some(Opcode::LLVMCall | Opcode::LLVMInvoke)) && it.intrinsic().is_none();
        let entering = natural.entering[0];
        let is_near = flow.home(first).is_some_and(|home| home == entering || flow.predecessors[entering] == [home])
            && !first.following().chain(flow.blocks[entering].instructions()).any(may_free);
        let is_readable = |load: &Value| is_near && load.address().is_some() && load.address() == first.address();
        Some(Reloads { readable: values.iter().copied().filter(is_readable).collect(), values })
    }
}
