//! Translates the steps of a program into the body of the new code: one instruction or a few for each.
//!
//! ```text
//! for i in 0..=n step 4:              for:  %i = phi [0], [%next]
//!   r0 = load a[i], 4 lanes                 %r0 = load <4 x double>, ptr %a.i
//!   r1 = r0 * r0                            %r1 = fmul <4 x double> %r0, %r0
//!   store a[i] = r1                         store <4 x double> %r1, ptr %a.i
//!                                           %next = add nsw %i, 4;  br %next <= %n, for, after
//! ```

use std::collections::{BTreeMap, HashMap, HashSet};

use doall::region::Operation;
use doall::tree::{Buffer, Execution, Expr, For, Register, Step, Test};
use inkwell::IntPredicate;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValueEnum, IntValue, MetadataValue, PointerValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant, ramp, vector_of};
use super::job::Job;
use super::metadata::{self, BufferAccesses, Polish};
use super::values::Values;
use super::{operation, pipeline, skips};

/// The state of the translation.
pub struct Body<'a, 'ctx> {
    pub job: &'a Job<'a, 'ctx>,
    pub code: Code<'ctx>,
    pub values: Values<'ctx>,
    /// This thread's address of each temporary array.
    pub scratch: Vec<PointerValue<'ctx>>,
    /// The value of each [`Expr::Index`] in scope.
    pub indices: HashMap<u32, IntValue<'ctx>>,
    registers: Vec<Option<BasicValueEnum<'ctx>>>,
    /// The access groups of the enclosing parallel loops.
    pub groups: Vec<MetadataValue<'ctx>>,
    pub touches: BTreeMap<Buffer, BufferAccesses<'ctx>>,
    /// If the last loop had vectors, the index and the upper bound that its scalar remainder loop will have.
    remainder: Option<(u32, Expr)>,
}

/// The values that a loop's index takes: from `first` to at most `last`.
pub struct Iterations<'ctx> {
    pub first: IntValue<'ctx>,
    pub last: IntValue<'ctx>,
    pub step: IntValue<'ctx>,
}

fn holds_loop(steps: &[Step]) -> bool {
    steps.iter().any(|step| match step {
        Step::If(_, then, otherwise) => holds_loop(then) || holds_loop(otherwise),
        step => matches!(step, Step::For(_)),
    })
}

impl<'a, 'ctx> Body<'a, 'ctx> {
    pub fn new(
        job: &'a Job<'a, 'ctx>,
        code: Code<'ctx>,
        values: Values<'ctx>,
        scratch: Vec<PointerValue<'ctx>>,
    ) -> Self {
        let registers = vec![None; job.program.registers.len()];
        let (indices, groups, touches) = Default::default();
        Body { job, code, values, scratch, indices, registers, groups, touches, remainder: None }
    }

    fn with_arithmetic<T>(&self, compute: impl FnOnce(&Arithmetic<'_, 'ctx>) -> T) -> T {
        let (code, ty) = (&self.code, self.code.i64());
        let leaf = |leaf: &Expr| match leaf {
            Expr::Index(number) => Ok(*self.indices.get(number).expect("an index is used in its scope")),
            other => self.values.leaf(code, ty, other),
        };
        compute(&Arithmetic { code, ty, fits: true, leaf: &leaf })
    }

    pub fn integer(&self, expr: &Expr) -> Built<IntValue<'ctx>> {
        self.with_arithmetic(|arithmetic| arithmetic.value(expr))
    }

    pub fn test(&self, test: &Test) -> Built<IntValue<'ctx>> {
        self.with_arithmetic(|arithmetic| arithmetic.test(test))
    }

    pub fn register(&self, register: Register) -> BasicValueEnum<'ctx> {
        self.registers[register.0 as usize].expect("a register is set before it is used")
    }

    fn set(&mut self, register: Register, value: BasicValueEnum<'ctx>) {
        assert_eq!(value.get_type(), self.type_of(register), "a register gets a value of its shape");
        self.registers[register.0 as usize] = Some(value);
    }

    /// The type of one lane of a register, and the number of lanes.
    pub fn shape(&self, register: Register) -> (BasicTypeEnum<'ctx>, u32) {
        let shape = self.job.program.registers[register.0 as usize];
        (self.job.extracted.types[shape.ty.handle as usize], shape.lanes)
    }

    fn type_of(&self, register: Register) -> BasicTypeEnum<'ctx> {
        match self.shape(register) {
            (scalar, 1) => scalar,
            (scalar, lanes) => vector_of(scalar, lanes).into(),
        }
    }

    /// Runs `work`, after which the indices that it named are out of scope.
    pub fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> Built<T>) -> Built<T> {
        let outside = self.indices.clone();
        let result = work(self);
        self.indices = outside;
        result
    }

    /// Writes steps that one thread runs.
    pub fn steps(&mut self, steps: &[Step]) -> Built<()> {
        self.steps_keeping(steps, &[])
    }

    /// Likewise, for steps whose registers `kept` are read after them.
    fn steps_keeping(&mut self, steps: &[Step], kept: &[Register]) -> Built<()> {
        // A pipeline in hardware has no use for a branch.
        let is_synthesised = !self.job.timings.is_empty();
        let deferred = if is_synthesised { BTreeMap::new() } else { skips::deferred(self.job, steps, kept) };
        let waiting: HashSet<usize> = deferred.values().flatten().copied().collect();
        for (at, step) in steps.iter().enumerate().filter(|(at, _)| !waiting.contains(at)) {
            if let (Step::Store(_, place), Some(work)) = (step, deferred.get(&at)) {
                let truth = place.predicate.expect("work waits only for a conditional store");
                self.compute_if_any(truth, work.iter().map(|&at| &steps[at]))?;
            }
            self.step(step)?;
        }
        Ok(())
    }

    /// Writes computations that run only if some lane of `truth` holds. Otherwise their results are zero.
    fn compute_if_any<'s>(&mut self, truth: Register, work: impl Iterator<Item = &'s Step> + Clone) -> Built<()> {
        let is_taken = match self.register(truth) {
            BasicValueEnum::VectorValue(lanes) => self.code.any(lanes)?,
            scalar => self.code.freeze(scalar).into_int_value(),
        };
        let before = self.code.current();
        let after = self.code.enter_if(is_taken, "taken")?;
        work.clone().try_for_each(|step| self.step(step))?;
        let from = self.code.go_to(after)?;
        for step in work {
            let Step::Compute(result, ..) = step else { continue };
            let (value, merged) = (self.register(*result), self.code.builder.build_phi(self.type_of(*result), "")?);
            merged.add_incoming(&[(&value, from), (&value.get_type().const_zero(), before)]);
            self.set(*result, merged.as_basic_value());
        }
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Built<()> {
        let (register, value) = match step {
            Step::For(each) => {
                let kept: Vec<Register> = each.carried.iter().map(|value| value.next).collect();
                return self.repeat(each, self.iterations(each)?, |body| body.steps_keeping(&each.body, &kept));
            }
            Step::If(test, then, otherwise) => return self.branch(test, [then, otherwise], Self::steps),
            Step::Let(index, expr) => {
                self.indices.insert(*index, self.integer(expr)?);
                return Ok(());
            }
            Step::Store(register, place) => return self.store(*register, place),
            Step::Load(register, place) => (*register, self.load(*register, place)?),
            Step::Input(register, input) => (*register, self.values.inputs[*input as usize]),
            Step::Index(register, first, lane_step) => (*register, self.index(*register, first, *lane_step)?),
            Step::Splat(register, scalar) => match (self.register(*scalar), self.shape(*register).1) {
                (scalar, 1) => (*register, scalar),
                (scalar, lanes) => (*register, self.code.splat(scalar, lanes)?.into()),
            },
            Step::Shuffle(register, sources, lanes) => {
                let sources = sources.map(|source| self.register(source).into_vector_value());
                (*register, self.code.shuffle(sources, lanes.iter().copied())?.into())
            }
            Step::Compute(register, operation, operands) => (*register, self.compute(*register, operation, operands)?),
        };
        self.set(register, value);
        Ok(())
    }

    fn index(&self, register: Register, first: &Expr, lane_step: i64) -> Built<BasicValueEnum<'ctx>> {
        let (ty, lanes) = self.shape(register);
        let (code, ty) = (&self.code, ty.into_int_type());
        // Unlike a subscript, a value of the program may wrap.
        let first = self.with_arithmetic(|exact| Arithmetic { fits: false, ..*exact }.value(first))?;
        let first = code.builder.build_int_cast_sign_flag(first, ty, true, "")?.into();
        if lanes == 1 {
            return Ok(first);
        }
        Ok(code.builder.build_int_add(code.splat(first, lanes)?, ramp(ty, lanes, lane_step), "")?.into())
    }

    fn compute(&self, result: Register, operation: &Operation, operands: &[Register]) -> Built<BasicValueEnum<'ctx>> {
        let operands: Vec<_> = operands.iter().map(|operand| self.register(*operand)).collect();
        let host = self.job.extracted.operations[operation.handle as usize];
        operation::apply(&self.code, host, self.type_of(result), &operands, operation.reduction.is_some())
    }

    /// Writes a choice between two lists of steps, each by `write`.
    pub fn branch(
        &mut self,
        test: &Test,
        [then, otherwise]: [&[Step]; 2],
        mut write: impl FnMut(&mut Self, &[Step]) -> Built<()>,
    ) -> Built<()> {
        let holds = self.test(test)?;
        let join = self.code.block("end.if");
        let otherwise_block = self.code.enter_if(holds, "if")?;
        self.scoped(|body| write(body, then))?;
        self.code.go_to(join)?;
        self.code.builder.position_at_end(otherwise_block);
        self.scoped(|body| write(body, otherwise))?;
        self.code.go_to(join).map(drop)
    }

    /// All the iterations of a loop.
    pub fn iterations(&self, each: &For) -> Built<Iterations<'ctx>> {
        assert!(each.step > 0, "a loop counts up");
        let step = constant(self.code.i64(), each.step);
        Ok(Iterations { first: self.integer(&each.lower)?, last: self.integer(&each.upper)?, step })
    }

    /// Writes a loop over `iterations`, already rotated, whose body `write` writes.
    pub fn repeat(
        &mut self,
        each: &For,
        iterations: Iterations<'ctx>,
        write: impl FnOnce(&mut Self) -> Built<()>,
    ) -> Built<()> {
        let is_remainder =
            self.remainder.take().is_some_and(|(index, upper)| (index, &upper) == (each.index, &each.upper));
        let before = self.code.current();
        let runs = self.code.builder.build_int_compare(IntPredicate::SLE, iterations.first, iterations.last, "")?;
        let after = self.code.enter_if(runs, "for")?;
        let header = self.code.current();
        let index = self.code.builder.build_phi(self.code.i64(), "index")?;
        let initials: Vec<_> = each.carried.iter().map(|carried| self.register(carried.initial)).collect();
        let phi = |initial: &BasicValueEnum<'ctx>| self.code.builder.build_phi(initial.get_type(), "carried");
        let currents = initials.iter().map(phi).collect::<Built<Vec<_>>>()?;
        for (carried, current) in each.carried.iter().zip(&currents) {
            self.set(carried.current, current.as_basic_value());
        }

        let group = (each.execution == Execution::Parallel).then(|| metadata::access_group(self.code.context));
        self.groups.extend(group);
        let counter = index.as_basic_value().into_int_value();
        let is_outer = holds_loop(&each.body);
        // The index of an outer loop is hidden from scalar evolution. Otherwise each address is a recurrence in every
        // loop around it, which strength reduction is slow to analyse and turns into more counters than registers.
        let timing = self.job.timings.get(&each.index);
        let seen = if is_outer && timing.is_none() { self.code.opaque(counter)? } else { counter };
        self.scoped(|body| {
            body.indices.insert(each.index, seen);
            write(body)
        })?;
        self.groups.truncate(self.groups.len() - usize::from(group.is_some()));

        let latch = self.code.current();
        let next = self.code.builder.build_int_nsw_add(counter, iterations.step, "next")?;
        // Strength reduction can move a test for equality to a pointer, and drop the counter.
        let again = match iterations.step.get_sign_extended_constant() {
            Some(1) => self.code.builder.build_int_compare(IntPredicate::NE, counter, iterations.last, "")?,
            _ => self.code.builder.build_int_compare(IntPredicate::SLE, next, iterations.last, "")?,
        };
        let back = self.code.builder.build_conditional_branch(again, header, after)?;
        let has_vectors = self.has_vectors(&each.body);
        let polish = if has_vectors && !is_outer && timing.is_none() && is_short(each) {
            Polish::Unroll
        } else if has_vectors || is_outer || is_remainder || timing.is_some() {
            // LLVM's vectoriser and unroller could only add compile time to these.
            Polish::Nothing
        } else {
            Polish::Vectorize
        };
        let pipeline = timing.map(|timing| pipeline::properties(self.code.context, each, timing));
        metadata::describe_loop(self.code.context, back, group, polish, pipeline.unwrap_or_default());
        self.remainder = has_vectors.then(|| (each.index, each.upper.clone() + Expr::Constant((each.step - 1).into())));
        index.add_incoming(&[(&iterations.first, before), (&next, latch)]);

        self.code.builder.position_at_end(after);
        let nexts: Vec<_> = each.carried.iter().map(|carried| self.register(carried.next)).collect();
        for (((carried, current), initial), next) in each.carried.iter().zip(currents).zip(initials).zip(nexts) {
            let result = self.code.builder.build_phi(initial.get_type(), "result")?;
            current.add_incoming(&[(&initial, before), (&next, latch)]);
            result.add_incoming(&[(&initial, before), (&next, latch)]);
            self.set(carried.result, result.as_basic_value());
        }
        Ok(())
    }

    /// Whether the steps, apart from their loops, work on vectors.
    fn has_vectors(&self, body: &[Step]) -> bool {
        body.iter().any(|step| match step {
            Step::If(_, then, otherwise) => self.has_vectors(then) || self.has_vectors(otherwise),
            Step::Load(register, _) | Step::Store(register, _) | Step::Compute(register, ..) => {
                self.shape(*register).1 > 1
            }
            Step::For(_) | Step::Let(..) | Step::Input(..) | Step::Index(..) | Step::Splat(..) | Step::Shuffle(..) => {
                false
            }
        })
    }
}

/// Whether a loop has a few known iterations, as one over the taps of a filter has.
fn is_short(each: &For) -> bool {
    let (Expr::Constant(first), Expr::Constant(last)) = (&each.lower, &each.upper) else { return false };
    last.saturating_sub(*first) < (8 * each.step).into()
}
