//! What each instruction of a region does.

pub use doall::host::lanes::body::Errno;
use doall::region::Cost;
use llvm_sys::{LLVMFastMathAllowReassoc, LLVMFastMathApproxFunc, LLVMFastMathNoNaNs, LLVMFastMathNoSignedZeros};

use super::ir::{Function, Opcode, Value};
use super::touch;
use super::unsupported::{Cause, Unsupported};

/// The size of `errno`, an `int`.
pub const ERRNO_BYTES: u32 = 4;

/// What the cost model and the vectoriser need to know of a computation.
pub struct Traits {
    pub cost: Cost,
    pub vectorizable: bool,
    /// Whether it calls `sqrt` or `sqrtf`.
    pub is_library_root: bool,
    /// How many of the leading operands are data, rather than constant flags.
    pub operands: usize,
    /// A name that is the same for operations that may be regrouped among themselves.
    pub reduction: Option<String>,
}

/// The cost and the number of data operands of an intrinsic that gives the same bits on vectors as on scalars.
fn lanewise_intrinsic(name: &str) -> Option<(Cost, usize)> {
    Some(match name {
        "abs" | "fabs" | "ctpop" | "ctlz" | "cttz" | "bswap" | "bitreverse" => (Cost::Simple, 1),
        "smin" | "smax" | "umin" | "umax" | "copysign" => (Cost::Simple, 2),
        "sadd.sat" | "uadd.sat" | "ssub.sat" | "usub.sat" => (Cost::Simple, 2),
        "fshl" | "fshr" => (Cost::Simple, 3),
        "floor" | "ceil" | "trunc" | "rint" | "nearbyint" | "round" | "roundeven" => (Cost::Arithmetic, 1),
        "minnum" | "maxnum" | "minimum" | "maximum" | "minimumnum" | "maximumnum" => (Cost::Arithmetic, 2),
        "fma" | "fmuladd" => (Cost::Arithmetic, 3),
        "sqrt" => (Cost::Division, 1),
        _ => return None,
    })
}

/// What a call to the maths library that writes `errno`, and nothing else, may put there.
pub fn errno(function: Function, call: Value) -> Option<Errno> {
    let of = |name: &str| {
        Some(match name {
            "atan" | "atan2" | "asinh" | "tanh" | "cbrt" | "erf" => Errno::Unspecified,
            "sqrt" | "sin" | "cos" | "tan" | "asin" | "acos" | "acosh" | "fmod" | "remainder" => Errno::DomainError,
            "exp" | "exp2" | "exp10" | "expm1" | "sinh" | "cosh" | "hypot" => Errno::RangeError,
            "log" | "log2" | "log10" | "log1p" | "pow" | "atanh" | "tgamma" => Errno::Either,
            _ => return None,
        })
    };
    let name = function.library_call(call).filter(|_| !call.is_pure_call())?;
    of(&name).or_else(|| of(name.strip_suffix(['f', 'l'])?))
}

/// Whether an instruction calls `__muldc3`, `__divsc3` or one of their kin, and its result is only taken apart. These
/// multiply and divide complex numbers with care for infinities, and have no other effect.
pub fn is_complex_helper(call: Value) -> bool {
    let is_helper = |callee: Value| ["__muldc3", "__mulsc3", "__divdc3", "__divsc3"].contains(&callee.name().as_str());
    call.has_opcode(Opcode::LLVMCall)
        && call.callee().is_some_and(is_helper)
        && call.operands().filter(|operand| operand.ty().is_machine_float()).count() == 4
        && call.users().all(|user| user.picked_half().is_some() && user.block() == call.block())
}

/// The call, and 0 or 1, if an instruction takes the real or the imaginary part of a helper's result.
pub fn complex_part(instruction: Value) -> Option<(Value, u32)> {
    let half = instruction.picked_half()?;
    is_complex_helper(instruction.operand(0)).then(|| (instruction.operand(0), half))
}

/// Whether an instruction only tells LLVM something, and can be left out.
pub fn is_hint(instruction: Value) -> bool {
    let hints =
        ["assume", "experimental.noalias.scope.decl", "lifetime.start", "lifetime.end", "prefetch", "donothing"];
    instruction.intrinsic().is_some_and(|name| hints.contains(&name.as_str()))
}

/// Whether an instruction begins a `noalias` scope, as inlining a function with `restrict` parameters leaves one to do.
pub fn declares_scope(instruction: Value) -> bool {
    instruction.intrinsic().is_some_and(|name| name == "experimental.noalias.scope.decl")
}

/// Whether an instruction is `a * b + c`, which LLVM may round once or twice.
pub fn is_multiply_add(instruction: Value) -> bool {
    instruction.intrinsic().is_some_and(|name| name == "fmuladd")
}

/// Whether an instruction takes a square root, by the intrinsic or by the library.
pub fn is_root(function: Function, instruction: Value) -> bool {
    instruction.intrinsic().or_else(|| function.library_call(instruction)).is_some_and(|name| name.starts_with("sqrt"))
}

/// The name of the maths function that is called, if it is one whose result is not rounded exactly, as `sin` and `pow`.
pub fn inexact_function(function: Function, call: Value) -> Option<String> {
    let name = call.intrinsic().or_else(|| function.library_call(call))?;
    let is_maths = call.ty().is_float() && call.operands().all(|it| it.ty().is_scalar() && !it.ty().is_pointer());
    (is_maths && lanewise_intrinsic(&name).is_none() && !name.starts_with("sqrt")).then_some(name)
}

/// Whether LLVM may choose among several results of an instruction, and otherwise in new code than in the original.
pub fn has_free_bits(instruction: Value) -> bool {
    // Either zero may be the lesser of 0.0 and -0.0.
    let picks_a_zero = instruction.intrinsic().is_some_and(|name| name == "minnum" || name == "maxnum");
    picks_a_zero || (0..u32::BITS).any(|bit| instruction.has_fast_math(1 << bit))
}

pub fn is_division(instruction: Value) -> bool {
    use Opcode::*;
    matches!(instruction.opcode(), Some(LLVMSDiv | LLVMUDiv | LLVMSRem | LLVMURem))
}

/// Whether a division cannot fault, whatever its dividend.
pub fn has_safe_divisor(division: Value) -> bool {
    division.operand(1).as_integer().is_some_and(|divisor| divisor != 0 && divisor != -1)
}

fn opcode_cost(opcode: Opcode) -> Option<Cost> {
    use Opcode::*;
    Some(match opcode {
        LLVMAdd | LLVMSub | LLVMAnd | LLVMOr | LLVMXor | LLVMShl | LLVMLShr | LLVMAShr | LLVMFNeg => Cost::Simple,
        LLVMICmp | LLVMFCmp | LLVMSelect | LLVMFreeze | LLVMTrunc | LLVMZExt | LLVMSExt | LLVMBitCast => Cost::Simple,
        LLVMGetElementPtr | LLVMPtrToInt | LLVMIntToPtr => Cost::Simple,
        LLVMMul | LLVMFAdd | LLVMFSub | LLVMFMul | LLVMFPTrunc | LLVMFPExt => Cost::Arithmetic,
        LLVMFPToUI | LLVMFPToSI | LLVMUIToFP | LLVMSIToFP => Cost::Arithmetic,
        LLVMSDiv | LLVMUDiv | LLVMSRem | LLVMURem | LLVMFDiv => Cost::Division,
        LLVMFRem => Cost::Call,
        _ => return None,
    })
}

/// Whether an instruction's only effect is its result, which depends on its operands alone.
pub fn is_pure(instruction: Value) -> bool {
    instruction.opcode().and_then(opcode_cost).is_some()
        || (instruction.is_pure_call() && !is_hint(instruction) && !is_complex_helper(instruction))
}

/// Whether `-fveclib` lets LLVM's vectoriser replace a call by one with other bits, in a program that may care.
fn has_inexact_vector_variant(function: Function, call: Value) -> bool {
    inexact_function(function, call).is_some()
        && call.is_pure_call()
        && function.has_vector_variant(call)
        && !call.has_fast_math(LLVMFastMathApproxFunc)
}

/// Checks that a region can hold an instruction that is not a terminator.
pub fn check(function: Function, instruction: Value) -> Result<(), Unsupported> {
    use Opcode::*;
    let holds = |value: Value| function.bytes(value.ty()).is_some();
    let cause = match instruction.opcode().expect("an instruction has an opcode") {
        _ if is_hint(instruction) || touch::is_split_load(instruction) => return Ok(()),
        _ if touch::is_block(instruction) && instruction.operands().all(holds) => return Ok(()),
        _ if is_complex_helper(instruction) || complex_part(instruction).is_some() => return Ok(()),
        LLVMExtractElement if touch::loaded_lane(instruction).is_some() => return Ok(()),
        LLVMLoad | LLVMStore if !instruction.is_plain_access() => Cause::Ordered,
        LLVMAtomicRMW | LLVMAtomicCmpXchg | LLVMFence => Cause::Ordered,
        LLVMCall if instruction.intrinsic().is_some_and(|name| name.starts_with("mem")) => Cause::BlockCopy,
        LLVMCall if instruction.intrinsic().is_some_and(|name| name.starts_with("stack")) => Cause::Instruction,
        LLVMCall if !instruction.is_pure_call() && errno(function, instruction).is_none() => Cause::call(instruction),
        LLVMCall if has_inexact_vector_variant(function, instruction) => {
            Cause::VectorLibrary(inexact_function(function, instruction).unwrap_or_default())
        }
        LLVMStore if instruction.operands().all(holds) => return Ok(()),
        _ if !holds(instruction) || !instruction.operands().all(holds) => Cause::Type,
        LLVMLoad | LLVMPHI | LLVMCall => return Ok(()),
        _ if is_pure(instruction) => return Ok(()),
        _ => Cause::Instruction,
    };
    Err(Unsupported::at(cause, instruction))
}

/// The traits of a pure instruction or a call to the maths library.
pub fn traits(function: Function, instruction: Value) -> Traits {
    let opcode = instruction.opcode().expect("an instruction has an opcode");
    let intrinsic = instruction.intrinsic();
    let lanewise = intrinsic.as_deref().and_then(lanewise_intrinsic);
    let by_constant = is_division(instruction) && instruction.operand(1).as_integer().is_some();
    let root = function.library_call(instruction).is_some_and(|name| name.starts_with("sqrt"));
    let cost = match (lanewise, opcode_cost(opcode)) {
        (Some((cost, _)), _) => cost,
        _ if by_constant => Cost::Arithmetic,
        _ if root => Cost::Division,
        (None, cost) => cost.unwrap_or(Cost::Call),
    };
    let in_lanes =
        |value: Value| matches!(value.ty().bits(), Some(1 | 8 | 16 | 32 | 64)) || value.ty().is_machine_float();
    let is_library_root = root && lanewise.is_none() && instruction.ty().is_machine_float();
    let vectorizable = is_library_root
        || ((lanewise.is_some() || opcode_cost(opcode).is_some_and(|cost| cost != Cost::Call))
            && instruction.operands().chain([instruction]).all(in_lanes));
    // An intrinsic's flags are constants, and must stay so.
    let is_flag = |operand: &Value| intrinsic.is_some() && operand.as_integer().is_some();
    let operands: Vec<_> = instruction.operands().collect();
    let operands =
        lanewise.map_or(operands.len() - operands.iter().rev().take_while(|it| is_flag(it)).count(), |it| it.1);
    Traits { cost, vectorizable, is_library_root, operands, reduction: reduction(instruction, opcode, intrinsic) }
}

fn reduction(instruction: Value, opcode: Opcode, intrinsic: Option<String>) -> Option<String> {
    use Opcode::*;
    let unordered = LLVMFastMathAllowReassoc | LLVMFastMathNoNaNs | LLVMFastMathNoSignedZeros;
    let regroups = match (opcode, intrinsic.as_deref()) {
        (LLVMAdd | LLVMMul | LLVMAnd | LLVMOr | LLVMXor, _) | (_, Some("smin" | "smax" | "umin" | "umax")) => true,
        (LLVMFAdd | LLVMFMul, _) => instruction.has_fast_math(LLVMFastMathAllowReassoc),
        (_, Some("minnum" | "maxnum" | "minimum" | "maximum")) => instruction.has_fast_math(unordered),
        _ => false,
    };
    regroups.then(|| intrinsic.unwrap_or_else(|| format!("{opcode:?}")))
}
