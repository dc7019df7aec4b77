//! What can go wrong if an operation runs where the source does not run it.
//!
//! MLIR's `Pure` trait does not tell: `arith.remsi` has it and traps on a zero divisor, and so has every floating-point
//! operation, though it may raise an exception flag. So only what is listed here counts as harmless.

use melior::ir::TypeLike;

use crate::ir::{Op, Val};
use crate::shim::DoallEffects;
use crate::types;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hazard {
    /// It may run anywhere.
    None,
    /// A division of integers, which traps on a zero divisor or on an overflow.
    Division,
    /// It may raise a floating-point exception, but not if its operands are all zero.
    UnlessZero,
    /// It may run only where the source runs it.
    Unknown,
}

/// For a division or a remainder of integers, whether they are signed.
pub fn signed_division(name: &str) -> Option<bool> {
    match name.split_once('.')? {
        ("arith", "divsi" | "remsi" | "floordivsi" | "ceildivsi")
        | ("index", "divs" | "rems" | "floordivs" | "ceildivs")
        | ("llvm", "sdiv" | "srem") => Some(true),
        ("arith", "divui" | "remui" | "ceildivui")
        | ("index", "divu" | "remu" | "ceildivu")
        | ("llvm", "udiv" | "urem") => Some(false),
        _ => None,
    }
}

/// Whether an operation computes with floating-point numbers, rather than only moving their bits.
pub fn may_raise_flags(op: Op) -> bool {
    let is_float = |value: &Val| {
        let element = types::element(value.ty());
        !value.ty().is_mem_ref() && (element.is_float() || element.is_complex())
    };
    let moves_bits = matches!(
        op.name().split_once('.').unwrap_or_default(),
        ("arith", "select" | "bitcast" | "negf")
            | ("math", "absf" | "copysign")
            | ("complex", "create" | "re" | "im" | "neg" | "conj" | "bitcast")
            | ("vector", "broadcast" | "extract" | "insert" | "shuffle" | "from_elements" | "to_elements" | "bitcast")
    );
    !moves_bits && !op.operands().is_empty() && op.operands().iter().chain(&op.results()).any(is_float)
}

/// The hazard of an operation that has no effect on memory.
pub fn hazard(op: Op) -> Hazard {
    if signed_division(op.name()).is_some() {
        return match types::integer_bits(op.result().ty()) {
            None => Hazard::Unknown,
            Some(_) if op.operand(1).constant().is_some_and(|divisor| divisor > 0) => Hazard::None,
            Some(_) => Hazard::Division,
        };
    }
    let operands = op.operands();
    match op.name().split_once('.').unwrap_or_default() {
        _ if op.effects() != DoallEffects::DoallPure => Hazard::Unknown,
        _ if operands.is_empty() => Hazard::None,
        ("arith", "addf" | "subf" | "mulf" | "cmpf" | "minimumf" | "maximumf" | "minnumf" | "maxnumf")
        | ("arith", "sitofp" | "uitofp" | "fptosi" | "fptoui" | "extf" | "truncf")
        | ("math", "fma" | "floor" | "ceil" | "trunc" | "roundeven") => Hazard::UnlessZero,
        _ if may_raise_flags(op) => Hazard::Unknown,
        // These make claims that may hold only under the conditions around them, or read a memref's descriptor.
        ("memref", "assume_alignment" | "distinct_objects" | "reshape") => Hazard::Unknown,
        ("memref", _) if operands[0].ty().is_unranked_mem_ref() => Hazard::Unknown,
        // A position out of range gives poison, and a negative power of zero divides by it.
        ("vector", "extract") if operands.len() > 1 => Hazard::Unknown,
        ("vector", "insert") if operands.len() > 2 => Hazard::Unknown,
        ("math", "ipowi") => Hazard::Unknown,
        ("affine" | "arith" | "builtin" | "complex" | "index" | "math" | "memref" | "vector", _) => Hazard::None,
        _ => Hazard::Unknown,
    }
}
