//! Read-only handles on the IR and its analyses.
//!
//! Every handle here points at a live part of the module: they are made only from the function being extracted and
//! from each other, and nothing is deleted while they are in use. The `SAFETY` comments in this folder rely on it.

mod block;
mod function;
mod globals;
mod instruction;
mod names;
mod raw;
mod ty;
mod value;

pub use function::Function;
pub use llvm_sys::{LLVMIntPredicate as Predicate, LLVMOpcode as Opcode};
pub use raw::{Block, Ty, Value};

pub use crate::shim::DoallTrust as Trust;
