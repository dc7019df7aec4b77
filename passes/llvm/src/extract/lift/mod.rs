//! Describes a loop of any shape as a body for [`doall::host::lanes`], with the functions that it calls written out in it.
//!
//! This reads the IR once LLVM has simplified it, and changes nothing.

mod classes;
mod control;
mod instructions;
mod paths;
mod reloads;
mod variables;

use std::collections::HashMap;
use std::rc::Rc;

use doall::host::lanes::body::{Action, Body, Id, Item, Operation, Scalar, Variable};
use inkwell::basic_block::BasicBlock;
use inkwell::values::{BasicValueEnum, InstructionValue};

use self::classes::{Members, Root};
use self::control::Frame;
use self::paths::{Paths, dead_ends};
use super::flow::{Flow, LoopNo};
use super::folding::{Outlook, held_loops};
use super::ir::{Block, Function, Ty, Value};
use super::{limits, operation};
use crate::host::TURNED_OFF;

/// What an opaque operation or a callee of the body stands for.
#[derive(Clone, Copy)]
pub enum Model {
    /// This instruction, with other leading operands.
    Copy(Value),
    /// The instruction that takes the root which this call does.
    Root(Value),
    /// The real (0) or imaginary (1) part of what this call to a helper of complex arithmetic gives.
    ComplexPart(Value, u32),
    /// Whether a number is less than zero.
    IsNegative,
}

/// A loop as a body, with what its numbers stand for.
pub struct Lifted<'ctx> {
    pub body: Body,
    pub header: BasicBlock<'ctx>,
    pub latch: BasicBlock<'ctx>,
    /// All its blocks.
    pub blocks: Vec<BasicBlock<'ctx>>,
    pub inputs: Vec<BasicValueEnum<'ctx>>,
    pub models: Vec<Model>,
    /// The phi of each carried value, and whether it is a pointer that only moves within its object.
    pub phis: Vec<(InstructionValue<'ctx>, bool)>,
    /// The instruction of each result.
    pub results: Vec<InstructionValue<'ctx>>,
    /// The markers of lifetimes that must go if the loop gets lanes.
    pub markers: Vec<InstructionValue<'ctx>>,
    /// Whether the IR fixes every bit of what it computes.
    pub has_fixed_bits: bool,
}

/// What the lanes do about the regions in a loop that have new code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Regions {
    /// They run the original loops of those, at any size.
    PassedOver,
    /// They run only at sizes that are too small for that code.
    TooSmall,
}

/// A function that may be written out, with its dead ends.
type Visible = Rc<(Flow, Vec<bool>)>;

/// What lasts from one loop of a function to the next.
pub struct Callees {
    outlook: Outlook,
    /// `None` for a function that cannot be written out, or that is being looked at.
    known: HashMap<Value, Option<Visible>>,
    depth: usize,
}

/// The work on one loop.
struct Lifter<'a> {
    function: Function,
    callees: &'a mut Callees,
    /// How many times faster than scalar code the inner loop with some header is by itself.
    speed_up: &'a dyn Fn(Block) -> f64,
    items: Vec<Item>,
    /// The branch or loop that is being written.
    parent: Option<Id>,
    variables: u32,
    inputs: Vec<Value>,
    models: Vec<Model>,
    classes: Vec<Members>,
    outside: HashMap<Value, Id>,
    constants: HashMap<(Scalar, i64), Id>,
    errno_calls: Vec<Value>,
    /// The functions that are being written out, and the bytes of the variables of all that have been.
    entered: Vec<Value>,
    stack_bytes: u64,
    /// Whether a call could neither be written out nor be made.
    is_stuck: bool,
    /// The type of the cells of a `memset` or a `memcpy`.
    usual_real: Scalar,
}

fn scalar(ty: Ty) -> Option<Scalar> {
    match ty.bits() {
        Some(bits) => Some(Scalar::Integer(bits)),
        None if ty.is_pointer() => ty.is_plain_pointer().then_some(Scalar::Pointer),
        None => [(f32::MANTISSA_DIGITS, 32), (f64::MANTISSA_DIGITS, 64)]
            .iter()
            .find(|it| ty.is_machine_float() && ty.precision() == it.0)
            .map(|it| Scalar::Real(it.1)),
    }
}

fn scalar_of(value: Value) -> Scalar {
    scalar(value.ty()).expect("only scalars are lifted")
}

impl Model {
    pub fn instruction<'ctx>(self) -> Option<InstructionValue<'ctx>> {
        if let Model::Copy(model) | Model::Root(model) | Model::ComplexPart(model, _) = self {
            Some(model.to_instruction())
        } else {
            None
        }
    }
}

impl Callees {
    pub fn new(outlook: Outlook) -> Self {
        Callees { outlook, known: HashMap::new(), depth: 0 }
    }

    fn can_lift(&mut self, function: Function, instruction: Value) -> bool {
        self.visible(function, instruction).is_some() || instructions::is_plain(function, instruction)
    }

    /// The function that an instruction calls, if it can be written out.
    fn visible(&mut self, caller: Function, call: Value) -> Option<Visible> {
        let holds = |value: Value| scalar(value.ty()).is_some();
        let callee = call.callee().filter(|_| call.can_see_through() && call.operands().all(holds))?;
        if !self.known.contains_key(&callee) && self.depth < limits::CALLS {
            self.known.insert(callee, None);
            self.depth += 1;
            let function = caller.other(callee);
            let flow = Some(function)
                .filter(|it| !it.is_annotated(TURNED_OFF))
                .map(Flow::new)
                .filter(|it| it.blocks.len() <= limits::BLOCKS);
            let flow = flow.filter(|flow| {
                variables::are_scoped(flow, None)
                    && !reserved_loops(flow, self.outlook.of_other(callee)).contains(&true)
            });
            let found = flow.map(|flow| {
                let is_dead = dead_ends(&flow, None, |it| self.can_lift(function, it));
                Rc::new((flow, is_dead))
            });
            self.depth -= 1;
            self.known.insert(callee, found.filter(|found| !found.1[0]));
        }
        self.known.get(&callee)?.clone()
    }
}

/// The body of a loop, unless it has none that the lanes could run.
pub fn lift<'ctx>(
    flow: &Flow,
    number: LoopNo,
    callees: &mut Callees,
    speed_up: &dyn Fn(BasicBlock<'ctx>) -> f64,
    regions: Regions,
) -> Option<Lifted<'ctx>> {
    let (natural, function) = (&flow.loops[number], flow.function);
    let instructions = || natural.blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
    if natural.entering.len() != 1 || natural.latches.len() != 1 || natural.blocks.len() > limits::BLOCKS {
        return None;
    }
    if !variables::are_scoped(flow, Some(number)) {
        return None;
    }
    // What alias analysis knows of a function holds for one call of it.
    callees.known.insert(function.as_value(), None);
    let can_lift =
        |it: Value| callees.can_lift(function, it) && (regions == Regions::PassedOver || !instructions::is_choice(it));
    let is_dead = dead_ends(flow, Some(number), can_lift);
    if is_dead[natural.header] {
        return None;
    }
    let has_doubles = instructions().any(|it| scalar(it.moved_type()) == Some(Scalar::Real(64)));
    let (items, inputs, models, classes, outside, constants, errno_calls) = Default::default();
    let (speed_up, usual_real) =
        (&|header: Block| speed_up(header.to_inkwell()), Scalar::Real(if has_doubles { 64 } else { 32 }));
    let mut lifter = Lifter {
        function,
        callees,
        speed_up,
        items,
        parent: None,
        variables: 0,
        inputs,
        models,
        classes,
        outside,
        constants,
        errno_calls,
        entered: Vec::new(),
        stack_bytes: 0,
        is_stuck: false,
        usual_real,
    };
    let mut frame = Frame::new(Paths::new(flow, Some(number), &is_dead, Vec::new()), Vec::new(), lifter.variable());
    lifter.write_frame(&mut frame);
    let again = frame.again.filter(|_| !lifter.is_too_large())?;

    // A value of a branch cannot be used after the last iteration.
    let is_result = |value: &Value| {
        let item = frame
            .values
            .get(value)
            .map(|&id| std::iter::successors(Some(id), |it| lifter.items[it.0 as usize].parent).skip(1).last());
        let is_visible = item.is_some_and(|outermost| {
            outermost.is_none_or(|it| !matches!(lifter.items[it.0 as usize].action, Action::If { .. }))
        });
        is_visible && value.users().any(|user| frame.paths.home(user).is_none())
    };
    let results: Vec<Value> = instructions().filter(is_result).collect();
    let ids = results.iter().map(|&value| lifter.value(&mut frame, value, natural.latches[0])).collect();
    let classes = lifter.finish_classes(instructions().any(operation::declares_scope));
    let mut live = frame.paths.blocks.iter().flat_map(|&block| flow.blocks[block].instructions());
    let is_through_calls = live.any(|it| lifter.can_enter(it));
    let latch = flow.blocks[natural.latches[0]];
    let moves_within = |phi: Value| phi.ty().is_pointer() && phi.incoming_from(latch).underlying_object() == phi;
    let may_fold = |model: Value| lifter.callees.outlook.is_before_link && operation::is_multiply_add(model);
    let is_free = |model: &Model| matches!(*model, Model::Copy(it) | Model::Root(it) if operation::has_free_bits(it) || may_fold(it));
    Some(Lifted {
        header: flow.blocks[natural.header].to_inkwell(),
        latch: latch.to_inkwell(),
        blocks: natural.blocks.iter().map(|&block| flow.blocks[block].to_inkwell()).collect(),
        inputs: lifter.inputs.iter().map(|input| input.to_basic()).collect(),
        phis: flow.blocks[natural.header].phis().map(|phi| (phi.to_instruction(), moves_within(phi))).collect(),
        results: results.into_iter().map(Value::to_instruction).collect(),
        markers: variables::markers(&frame.paths).into_iter().map(Value::to_instruction).collect(),
        has_fixed_bits: !lifter.models.iter().any(is_free) && !instructions().any(operation::has_free_bits),
        models: lifter.models,
        body: Body { items: lifter.items, again, results: ids, classes, is_through_calls },
    })
}

/// For each loop, whether LLVM may yet round something in it otherwise, or a pragma says how to vectorise it.
pub fn reserved_loops(flow: &Flow, outlook: Outlook) -> Vec<bool> {
    let is_hinted = |&latch: &usize| {
        flow.blocks[latch]
            .terminator()
            .loop_properties()
            .any(|it| it.starts_with("llvm.loop.vectorize.") || it == "llvm.loop.isvectorized")
    };
    held_loops(flow, outlook)
        .iter()
        .zip(&flow.loops)
        .map(|(held, own)| held.is_some() || own.latches.iter().any(is_hinted))
        .collect()
}

impl Lifter<'_> {
    fn is_too_large(&self) -> bool {
        self.is_stuck
            || self.stack_bytes > limits::LOCAL_BYTES
            || self.items.len() > limits::ITEMS
            || self.classes.len() > limits::CLASSES
    }

    fn push(&mut self, ty: Scalar, action: Action) -> Id {
        let parent = self.parent.filter(|_| !matches!(action, Action::Constant(_) | Action::Stack(_)));
        self.items.push(Item { ty, action, parent });
        Id(self.items.len() as u32 - 1)
    }

    fn constant(&mut self, ty: Scalar, bits: i64) -> Id {
        let id = self.constants.get(&(ty, bits)).copied().unwrap_or_else(|| self.push(ty, Action::Constant(bits)));
        *self.constants.entry((ty, bits)).or_insert(id)
    }

    fn compute(&mut self, ty: Scalar, operation: Operation, operands: &[Id]) -> Id {
        self.push(ty, Action::Compute(operation, operands.to_vec()))
    }

    fn not(&mut self, truth: Id) -> Id {
        let [no, yes] = [0, -1].map(|bits| self.constant(Scalar::TRUTH, bits));
        self.compute(Scalar::TRUTH, Operation::Select, &[truth, no, yes])
    }

    fn either(&mut self, first: Id, second: Id) -> Id {
        let yes = self.constant(Scalar::TRUTH, -1);
        self.compute(Scalar::TRUTH, Operation::Select, &[first, yes, second])
    }

    fn variable(&mut self) -> Variable {
        self.variables += 1;
        Variable(self.variables)
    }

    fn assign(&mut self, variable: Variable, value: Id) {
        self.push(self.items[value.0 as usize].ty, Action::Assign(variable, value));
    }

    /// Writes in a branch, if there is a condition.
    fn under<T>(&mut self, condition: Option<Id>, chance: Option<f64>, write: impl FnOnce(&mut Self) -> T) {
        let outside = self.parent;
        self.parent = condition.map(|condition| self.push(Scalar::TRUTH, Action::If { condition, chance })).or(outside);
        write(self);
        self.parent = outside;
    }

    fn can_enter(&mut self, call: Value) -> bool {
        let is_new = call.callee().is_some_and(|callee| !self.entered.contains(&callee));
        is_new && self.entered.len() < limits::CALLS && self.callees.visible(self.function, call).is_some()
    }

    /// Writes a function's body in the place of a call to it.
    fn call(&mut self, caller: &Frame, call: Value, operands: &[Id]) -> Option<Id> {
        let visible = self.callees.visible(self.function, call)?;
        let arguments: Vec<(Id, Root)> =
            operands.iter().zip(call.operands()).map(|(&id, it)| (id, self.root(caller, it))).collect();
        let are_fixed = call.operands().map(|it| caller.paths.is_fixed(it, 0)).collect();
        let mut frame = Frame::new(Paths::new(&visible.0, None, &visible.1, are_fixed), arguments, self.variable());
        self.entered.extend(call.callee());
        self.write_frame(&mut frame);
        self.entered.pop();
        let ty = scalar(call.ty())?;
        // A function that ends in its only return gives that value itself, so that its form is known.
        let is_return = |item: &&Item| matches!(item.action, Action::Assign(variable, _) if variable == frame.returned);
        match Vec::from_iter(self.items.iter().filter(is_return))[..] {
            [&Item { action: Action::Assign(_, value), parent, .. }] if parent == self.parent => Some(value),
            _ => Some(self.push(ty, Action::Read(frame.returned))),
        }
    }
}
