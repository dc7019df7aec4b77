//! Writes instructions as items. Arithmetic that addresses are made of is spelled out, and the rest stays opaque.
//!
//! ```text
//! getelementptr [5 x double], %a, %i, 2        %a + 40 * %i + 16
//! memset(%a, 0, 24)                            three stores
//! sqrt(%x)                                     the instruction, and the library's call only if %x < 0
//! ```

use doall::host::lanes::body::{Access, Action, Callee, Errno, Hazard, Id, Opaque, Operation, Order, Scalar};
use doall::region::Cost;
use llvm_sys::{LLVMFastMathAllowReassoc, LLVMFastMathNoInfs, LLVMFastMathNoNaNs};

use super::control::Frame;
use super::{Lifter, Model, scalar, scalar_of};
use crate::extract::flow::BlockNo;
use crate::extract::ir::{Function, Opcode, Predicate, Value};
use crate::extract::{limits, operation};
use crate::host::CHOOSER;

/// How many operations before the loop are looked through for what an address is made of.
const OUTSIDE_DEPTH: usize = 8;
/// The alignment that new code gives each variable.
const VARIABLE_ALIGNMENT: u32 = 64;
/// The intrinsics that tell of the function that they stand in.
const OF_THE_FRAME: [&str; 4] = ["frameaddress", "returnaddress", "addressofreturnaddress", "sponentry"];
/// A longer `memset` or `memcpy` becomes a loop.
const MAX_UNROLLED_CELLS: i64 = 32;
/// How many times faster than a scalar loop the library's own is.
const BLOCK_SPEED_UP: f64 = 6.0;
/// How often a root is taken to be of a negative number.
const NEGATIVE: f64 = 0.001;

/// Whether a call asks a race which version of a region is to run. 0 is always a right answer: the original loops.
pub fn is_choice(instruction: Value) -> bool {
    instruction.callee().is_some_and(|callee| callee.attribute(CHOOSER).is_some())
}

/// Whether a call can be left out, with 0 for its result. The stack needs no restoring, as each variable gets one home.
fn is_idle(instruction: Value) -> bool {
    let is_timer = |name: String| name.starts_with("doall_profile_") || name == "doall_race_finish";
    let is_moot = |name: String| ["is.constant", "stacksave", "stackrestore"].contains(&name.as_str());
    operation::is_hint(instruction)
        || is_choice(instruction)
        || instruction.intrinsic().is_some_and(is_moot)
        || instruction.callee().is_some_and(|callee| !callee.has_body() && is_timer(callee.name()))
}

fn is_block(instruction: Value) -> bool {
    match instruction.intrinsic().as_deref() {
        Some("memcpy" | "memset") => {
            instruction.operand(3).is_zero()
                && instruction.operand(2).ty().bits() == Some(64)
                && (instruction.operand(1).ty().is_pointer() || instruction.operand(1).is_zero())
        }
        _ => false,
    }
}

/// Whether an instruction can be written without looking into a function.
pub fn is_plain(function: Function, instruction: Value) -> bool {
    let holds = |value: Value| scalar(value.ty()).is_some() && function.bytes(value.ty()).is_some();
    let fills_bytes = |value: Value| scalar(value.ty()).is_some_and(|ty| ty.bits() >= 8 && ty.bits().is_power_of_two());
    match instruction.opcode() {
        _ if is_idle(instruction) || operation::is_complex_helper(instruction) => true,
        _ if operation::complex_part(instruction).is_some() => true,
        _ if !instruction.operands().all(holds) => false,
        _ if is_block(instruction) => true,
        Some(Opcode::LLVMAlloca) => {
            (1..=limits::LOCAL_BYTES).contains(&function.object_bytes(instruction))
                && instruction.alignment() <= VARIABLE_ALIGNMENT
        }
        _ if instruction.intrinsic().is_some_and(|name| OF_THE_FRAME.contains(&name.as_str())) => false,
        Some(Opcode::LLVMStore) => instruction.is_plain_access() && fills_bytes(instruction.operand(0)),
        Some(Opcode::LLVMLoad) => instruction.is_plain_access() && holds(instruction) && fills_bytes(instruction),
        Some(Opcode::LLVMGetElementPtr) => {
            (1..instruction.operands().count() as u32).all(|at| function.gep_step(instruction, at).is_some())
        }
        _ => {
            holds(instruction)
                && operation::check(function, instruction).is_ok()
                && !(instruction.intrinsic().is_some()
                    && function.has_vector_variant(instruction)
                    && operation::inexact_function(function, instruction).is_some())
        }
    }
}

fn is_address_arithmetic(value: Value) -> bool {
    use Opcode::*;
    let is_constant = |at: u32| {
        value.operand(at).as_integer().is_some_and(|it| (1..value.ty().bits().unwrap_or(0).into()).contains(&(it + 1)))
    };
    let is_scalar = || value.operands().chain([value]).all(|it| scalar(it.ty()).is_some());
    match value.opcode() {
        Some(LLVMAdd | LLVMSub | LLVMMul | LLVMSExt | LLVMZExt | LLVMTrunc | LLVMGetElementPtr) => is_scalar(),
        Some(LLVMShl | LLVMLShr) => is_scalar() && is_constant(1),
        Some(LLVMOr) => is_scalar() && value.no_wrap().signed,
        Some(LLVMXor) => is_scalar() && value.operand(1).as_integer() == Some(-1),
        _ => false,
    }
}

fn hazard(instruction: Value) -> Hazard {
    use Opcode::*;
    match (instruction.opcode(), instruction.intrinsic().as_deref()) {
        _ if instruction.has_fast_math(LLVMFastMathNoNaNs | LLVMFastMathNoInfs) => Hazard::None,
        _ if operation::is_division(instruction) && !operation::has_safe_divisor(instruction) => {
            Hazard::IntegerQuotient
        }
        (Some(LLVMFAdd | LLVMFSub), _) => Hazard::Sum,
        (Some(LLVMFMul), _) => Hazard::Product,
        (Some(LLVMFDiv), _) => Hazard::Quotient,
        (_, Some("fma" | "fmuladd")) => Hazard::MultiplyAdd,
        (Some(LLVMFPTrunc | LLVMFPToSI | LLVMFPToUI), _) | (_, Some("sqrt")) => Hazard::Other,
        _ => Hazard::None,
    }
}

impl Lifter<'_> {
    /// The item of a value, as the code of some block sees it.
    pub(super) fn value(&mut self, frame: &mut Frame, value: Value, user: BlockNo) -> Id {
        let flow = frame.paths.flow;
        let Some(home) = frame.paths.home(value) else {
            return match value.position().filter(|_| frame.paths.top.is_none()) {
                Some(position) => frame.arguments[position].0,
                None => self.outside(value, OUTSIDE_DEPTH),
            };
        };
        match flow.parents[home]
            .filter(|&around| Some(around) != frame.paths.top && !flow.holds(around, user) && !frame.is_steady(value))
        {
            Some(_) => self.push(scalar_of(value), Action::Read(frame.exported[&value])),
            None => frame.values[&value],
        }
    }

    fn outside(&mut self, value: Value, depth: usize) -> Id {
        if let Some(&known) = self.outside.get(&value) {
            return known;
        }
        let (ty, inside) = (scalar_of(value), self.parent.take());
        let real = value.as_real().filter(|real| !real.is_nan());
        let bits =
            real.map(|real| if ty.bits() == 32 { (real as f32).to_bits().into() } else { real.to_bits() as i64 });
        let id = match value.as_integer().map(|integer| integer as i64).or(bits) {
            Some(bits) => self.constant(ty, bits),
            None if value.is_undefined() || (value.is_constant() && value.is_zero()) => self.constant(ty, 0),
            None if depth > 0 && is_address_arithmetic(value) && is_plain_offset(self.function, value) => {
                let operands: Vec<Id> = value.operands().map(|it| self.outside(it, depth - 1)).collect();
                self.arithmetic(value, &operands)
            }
            None => {
                self.inputs.push(value);
                self.push(ty, Action::Input(self.inputs.len() as u32 - 1))
            }
        };
        self.parent = inside;
        self.outside.insert(value, id);
        id
    }

    fn arithmetic(&mut self, value: Value, operands: &[Id]) -> Id {
        use Opcode::*;
        let (ty, is_exact) = (scalar_of(value), value.no_wrap().signed);
        let operation = match value.opcode() {
            Some(LLVMGetElementPtr) => return self.offset(value, operands),
            Some(LLVMXor) if ty == Scalar::TRUTH => return self.not(operands[0]),
            Some(LLVMXor) => {
                return self.compute(ty, Operation::Subtract { is_exact: true }, &[operands[1], operands[0]]);
            }
            Some(LLVMShl) => {
                let factor = self.constant(ty, 1 << value.operand(1).as_integer().expect("the shift is by a constant"));
                return self.compute(ty, Operation::Multiply { is_exact }, &[operands[0], factor]);
            }
            Some(LLVMAdd | LLVMOr) => Operation::Add { is_exact },
            Some(LLVMSub) => Operation::Subtract { is_exact },
            Some(LLVMLShr) => Operation::ShiftRight,
            Some(LLVMMul) => Operation::Multiply { is_exact },
            Some(LLVMTrunc) => Operation::Truncate { is_exact },
            Some(LLVMZExt) if !is_exact => Operation::ZeroExtend,
            _ => Operation::SignExtend,
        };
        self.compute(ty, operation, operands)
    }

    fn offset(&mut self, gep: Value, operands: &[Id]) -> Id {
        let (mut pointer, mut bytes) = (operands[0], 0_i64);
        for (position, &index) in (0..).zip(operands).skip(1) {
            let (fixed, scale) = self.function.gep_step(gep, position).expect("its steps are known");
            let known = gep.operand(position).as_integer();
            bytes = bytes.wrapping_add(fixed).wrapping_add(scale.wrapping_mul(known.unwrap_or(0) as i64));
            if known.is_none() {
                let is_long = self.items[index.0 as usize].ty == Scalar::LONG;
                let index = if is_long { index } else { self.compute(Scalar::LONG, Operation::SignExtend, &[index]) };
                let scale = self.constant(Scalar::LONG, scale);
                let more = self.compute(Scalar::LONG, Operation::Multiply { is_exact: false }, &[index, scale]);
                pointer = self.plus(pointer, more);
            }
        }
        let bytes = (bytes != 0).then(|| self.constant(Scalar::LONG, bytes));
        bytes.map_or(pointer, |bytes| self.plus(pointer, bytes))
    }

    fn plus(&mut self, first: Id, second: Id) -> Id {
        self.compute(self.items[first.0 as usize].ty, Operation::Add { is_exact: false }, &[first, second])
    }

    fn comparison(&mut self, order: Predicate, [left, right]: [Id; 2]) -> Id {
        use Predicate::*;
        let sides = if matches!(order, LLVMIntSGT | LLVMIntUGT | LLVMIntSLE | LLVMIntULE) {
            [right, left]
        } else {
            [left, right]
        };
        let own = match order {
            LLVMIntEQ | LLVMIntNE => Order::Equal,
            LLVMIntSLT | LLVMIntSGT | LLVMIntSLE | LLVMIntSGE => Order::Less,
            _ => Order::Below,
        };
        let truth = self.compute(Scalar::TRUTH, Operation::Compare(own), &sides);
        if matches!(order, LLVMIntNE | LLVMIntSLE | LLVMIntSGE | LLVMIntULE | LLVMIntUGE) {
            self.not(truth)
        } else {
            truth
        }
    }

    /// Writes an instruction that is no phi and no terminator, and gives its value if it has one.
    pub(super) fn instruction(&mut self, frame: &mut Frame, instruction: Value, block: BlockNo) -> Option<Id> {
        use Opcode::*;
        let function = frame.paths.flow.function;
        if is_idle(instruction) {
            return scalar(instruction.ty()).map(|ty| self.constant(ty, 0));
        }
        if let Some((call, part)) = operation::complex_part(instruction) {
            let arguments = call.operands().map(|it| self.value(frame, it, block)).collect();
            let callee = Callee { handle: self.handle(Model::ComplexPart(call, part)), errno: Errno::Untouched };
            return Some(self.push(scalar_of(instruction), Action::Call(callee, arguments)));
        }
        if operation::is_complex_helper(instruction) {
            return None;
        }
        let operands: Vec<Id> = instruction.operands().map(|it| self.value(frame, it, block)).collect();
        if is_block(instruction) {
            self.block_operation(frame, instruction, &operands);
            return None;
        }
        if instruction.has_opcode(LLVMStore) {
            let access = self.access(frame, instruction, 1, operands[1]);
            self.push(scalar_of(instruction.operand(0)), Action::Store(access, operands[0]));
            return None;
        }
        if self.can_enter(instruction) {
            return self.call(frame, instruction, &operands);
        }
        if instruction.callee().is_some() && !is_plain(function, instruction) {
            self.is_stuck = true;
            return scalar(instruction.ty()).map(|ty| self.constant(ty, 0));
        }
        let (ty, from) = (scalar_of(instruction), operands.first().map(|it| self.items[it.0 as usize].ty));
        Some(match instruction.opcode()? {
            _ if is_address_arithmetic(instruction) => self.arithmetic(instruction, &operands),
            LLVMAlloca => {
                self.stack_bytes += function.object_bytes(instruction);
                self.push(ty, Action::Stack(function.object_bytes(instruction) as u32))
            }
            LLVMLoad => {
                let access = self.access(frame, instruction, 0, operands[0]);
                self.push(ty, Action::Load(access))
            }
            LLVMICmp => self.comparison(instruction.comparison()?.0, [operands[0], operands[1]]),
            LLVMSelect => self.compute(ty, Operation::Select, &operands),
            LLVMFreeze if ty == Scalar::Pointer => operands[0],
            LLVMBitCast | LLVMPtrToInt | LLVMIntToPtr if from.map(Scalar::bits) == Some(ty.bits()) => {
                self.compute(ty, Operation::Reinterpret, &operands)
            }
            _ if instruction.intrinsic().is_some_and(|name| name == "expect") => operands[0],
            _ => self.opaque(function, instruction, operands),
        })
    }

    fn handle(&mut self, model: Model) -> u32 {
        // Two integer operations that are alike must be known as such, for the sake of the sizes that they compute.
        let is_alike = |known: &Model| match (*known, model) {
            (Model::Copy(known), Model::Copy(own)) => {
                !own.operands().chain([own]).any(|it| it.ty().is_float())
                    && known.same_operation(own)
                    && known.callee() == own.callee()
                    && own.intrinsic().is_none_or(|_| {
                        known.operands().last().filter(|it| it.is_constant())
                            == own.operands().last().filter(|it| it.is_constant())
                    })
            }
            _ => false,
        };
        let known = self.models.iter().position(is_alike);
        self.models.extend(known.is_none().then_some(model));
        known.unwrap_or(self.models.len() - 1) as u32
    }

    fn opaque(&mut self, function: Function, instruction: Value, mut operands: Vec<Id>) -> Id {
        let (ty, traits) = (scalar_of(instruction), operation::traits(function, instruction));
        operands.truncate(traits.operands);
        let handle = self.handle(Model::Copy(instruction));
        let callee = Callee { handle, errno: operation::errno(function, instruction).unwrap_or(Errno::Untouched) };
        self.errno_calls.extend(Some(instruction).filter(|_| callee.errno != Errno::Untouched));
        let regroups = traits.reduction.is_some() || instruction.has_fast_math(LLVMFastMathAllowReassoc);
        let picks = instruction.intrinsic().is_some_and(|name| name.contains("min") || name.contains("max"));
        let plain = Opaque { handle, cost: traits.cost, hazard: hazard(instruction), regroups, picks };
        if !traits.vectorizable {
            return self.push(ty, Action::Call(callee, operands));
        }
        if !traits.is_library_root {
            return self.compute(ty, Operation::Opaque(plain), &operands);
        }
        let root = Opaque { handle: self.handle(Model::Root(instruction)), hazard: Hazard::Other, ..plain };
        let test = Opaque { handle: self.handle(Model::IsNegative), cost: Cost::Simple, hazard: Hazard::None, ..plain };
        let (root, result) = (self.compute(ty, Operation::Opaque(root), &operands), self.variable());
        self.assign(result, root);
        let is_negative = self.compute(Scalar::TRUTH, Operation::Opaque(test), &operands);
        self.under(Some(is_negative), Some(NEGATIVE), |this| {
            let root = this.push(ty, Action::Call(callee, operands));
            this.assign(result, root);
        });
        self.push(ty, Action::Read(result))
    }

    /// Writes a `memset` or a `memcpy` cell by cell. The two sides of a `memcpy` are the same or lie apart.
    fn block_operation(&mut self, frame: &mut Frame, call: Value, operands: &[Id]) {
        let length = call.operand(2).as_integer().map(|length| length as i64);
        let fits = |ty: &Scalar| length.is_none_or(|length| length % i64::from(ty.bytes()) == 0);
        let ty = [self.usual_real, Scalar::Integer(32)].into_iter().find(fits).unwrap_or(Scalar::Integer(8));
        let (bytes, target) = (i64::from(ty.bytes()), self.access(frame, call, 0, operands[0]));
        let source = call.operand(1).ty().is_pointer().then(|| self.access(frame, call, 1, operands[1]));
        let write_cell = |this: &mut Self, offset: Id| {
            let [source, target] =
                [source, Some(target)].map(|it| it.map(|it| Access { address: this.plus(it.address, offset), ..it }));
            let value =
                if let Some(source) = source { this.push(ty, Action::Load(source)) } else { this.constant(ty, 0) };
            target.map(|target| this.push(ty, Action::Store(target, value)))
        };
        if let Some(cells) =
            length.map(|length| length / bytes).filter(|cells| (0..=MAX_UNROLLED_CELLS).contains(cells))
        {
            for cell in 0..cells {
                let offset = self.constant(Scalar::LONG, cell * bytes);
                write_cell(self, offset);
            }
            return;
        }
        let [zero, step] = [0, bytes].map(|bits| self.constant(Scalar::LONG, bits));
        if length.is_none() {
            let narrow = Scalar::Integer(bytes.ilog2());
            let [rest, none] = [
                self.compute(narrow, Operation::Truncate { is_exact: false }, &operands[2..3]),
                self.constant(narrow, 0),
            ];
            for (order, sides) in [(Predicate::LLVMIntNE, [rest, none]), (Predicate::LLVMIntEQ, [operands[2], zero])] {
                let is_odd = self.comparison(order, sides);
                self.leave_if(Some(is_odd));
            }
        }
        let repeat = self.push(Scalar::TRUTH, Action::Repeat { again: zero, speed_up: BLOCK_SPEED_UP });
        let outside = self.parent.replace(repeat);
        let offset = self.push(Scalar::LONG, Action::Carried { initial: zero, next: zero });
        write_cell(self, offset);
        let next = self.plus(offset, step);
        let again = self.comparison(Predicate::LLVMIntNE, [next, operands[2]]);
        self.set_next(offset, next);
        self.set_again(repeat, again);
        self.parent = outside;
    }
}

/// Whether a value is no `getelementptr`, or one whose steps are all known.
fn is_plain_offset(function: Function, value: Value) -> bool {
    !value.has_opcode(Opcode::LLVMGetElementPtr)
        || (1..value.operands().count() as u32).all(|at| function.gep_step(value, at).is_some())
}
