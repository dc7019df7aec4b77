//! Puts the lanes of a loop in front of it.
//!
//! ```text
//! before:  count = ...;  br count is enough and the race wants them, lanes, loop
//! lanes:   status = call f.doall.lanes(inputs..., outputs);  switch status: finished, unfinished, or else loop
//! loop:    the original, whose phis start from the outputs if the lanes are unfinished
//! exit:    its phis take the outputs if the lanes have finished;  tell the race
//! ```

mod translate;

use doall::host::Forecast;
use doall::host::lanes::Lanes;
use doall::host::lanes::code::Status;
use doall::host::profile::{Outcome, Ran, Site, Why};
use doall::tree::{Expr, Test};
use doall_common::panics::caught;
use inkwell::IntPredicate;
use inkwell::basic_block::BasicBlock;
use inkwell::types::{BasicMetadataTypeEnum, BasicTypeEnum};
use inkwell::values::{
    AsValueRef, BasicMetadataValueEnum, BasicValueEnum, FunctionValue, InstructionValue, IntValue, PhiValue,
    PointerValue,
};

use self::translate::{OUTPUT_BYTES, Translator};
use super::code::{Built, Code, constant, split_function};
use super::probe::{Outcomes, Probe};
use super::race::{self, Entrants, Race};
use crate::extract::Lifted;
use crate::host::Host;
use crate::machine::Machine;
use crate::shim::{self, DoallEffects};

/// Why the lanes may do nothing, for a profile.
const REFUSALS: [(Status, Why); 3] =
    [(Status::Assumption, Why::Assumption), (Status::Overlap, Why::Overlap), (Status::NoMemory, Why::NoMemory)];

/// Lanes to emit for a loop.
pub struct LanesJob<'a, 'ctx> {
    pub host: Host<'ctx>,
    pub lifted: &'a Lifted<'ctx>,
    pub lanes: &'a Lanes,
    pub machine: &'a Machine,
    /// Whether they race the original loop, and the version that is to win whatever the times.
    pub races: bool,
    pub pick: Option<Ran>,
    /// Set if the loop is to be in a profile.
    pub site: Option<Site>,
}

/// Whether any function can name a value. The address of a thread's own variable is not such a constant.
fn is_literal(input: &BasicValueEnum<'_>) -> bool {
    matches!(input, BasicValueEnum::PointerValue(pointer) if pointer.is_const())
}

fn phis(block: BasicBlock<'_>) -> Vec<PhiValue<'_>> {
    block.get_instructions().map_while(|instruction| PhiValue::try_from(instruction).ok()).collect()
}

fn incoming<'ctx>(phi: PhiValue<'ctx>, from: BasicBlock<'ctx>) -> BasicValueEnum<'ctx> {
    phi.get_incomings().find(|edge| edge.1 == from).expect("a phi has a value for each predecessor").0
}

fn targets(block: BasicBlock<'_>) -> Vec<BasicBlock<'_>> {
    block.get_terminator().into_iter().flat_map(InstructionValue::get_operands).filter_map(|it| it?.block()).collect()
}

/// Moves a block's terminator, or all but its phis, to a new block.
fn cut(block: BasicBlock<'_>, only_terminator: bool) -> Option<BasicBlock<'_>> {
    // SAFETY: the block is live and has a terminator, and the shim returns a live block or null.
    unsafe { BasicBlock::new(shim::doall_cut_block(block.as_mut_ptr(), only_terminator)) }
}

impl<'ctx> LanesJob<'_, 'ctx> {
    /// Returns the new functions. An error is a fault of doall's, and leaves the original loop.
    pub fn emit(&self) -> Result<Vec<FunctionValue<'ctx>>, String> {
        let (original, context) = (self.host.function, self.lifted.header.get_context());
        let passed = self.lifted.inputs.iter().filter(|input| !is_literal(input)).map(|input| input.get_type().into());
        let types: Vec<BasicMetadataTypeEnum> = passed.chain([context.ptr_type(Default::default()).into()]).collect();
        let function = split_function(original, c".doall.lanes", context.i64_type().fn_type(&types, false));
        let written = caught(|| {
            self.write_body(function).map(|()| assert!(function.verify(false), "the new code is not valid IR"))
        });
        let before = written.and_then(|built| built.map_err(|error| error.to_string())).and_then(|()| {
            // SAFETY: the block is the header of a loop of the host's function, and the shim returns a block or null.
            let before = unsafe {
                BasicBlock::new(shim::doall_isolate_loop(self.lifted.header.as_mut_ptr(), self.host.analyses()))
            };
            before.ok_or_else(|| "the loop has no place for code before it".to_owned())
        });
        // SAFETY: nothing refers to the function, and no handle on it is used again.
        let before = before.inspect_err(|_| unsafe { function.delete() })?;
        let allocates = self.lanes.code.allocates();
        let effects = DoallEffects {
            allocates,
            synchronizes: false,
            touches_errno: allocates,
            reads_anywhere: true,
            touches_anywhere: true,
        };
        // SAFETY: both are live functions.
        unsafe { shim::doall_declare_effects(function.as_value_ref(), original.as_value_ref(), effects) };
        super::splice::allow_vectors(function, self.machine);
        let chooser = self.splice(function, before).map_err(|error| error.to_string())?;
        self.lifted.markers.iter().for_each(|marker| marker.erase_from_basic_block());
        Ok([function].into_iter().chain(chooser).collect())
    }

    fn write_body(&self, function: FunctionValue<'ctx>) -> Built<()> {
        let (code, mut arguments) = (Code::start(function), function.get_param_iter());
        let received = |input: &BasicValueEnum<'ctx>| if is_literal(input) { Some(*input) } else { arguments.next() };
        let inputs: Vec<_> = self.lifted.inputs.iter().filter_map(received).collect();
        let mut translator = Translator::new(&code, &self.lanes.code, &self.lifted.models, &inputs);
        translator.destination = arguments.next().map(BasicValueEnum::into_pointer_value);
        translator.has_errno_location = self.machine.has_errno_location;
        translator.write()?;
        code.builder.build_unreachable().map(drop)
    }

    /// Writes the way to the lanes and the ways on from them. Returns the function that asks the race, if there is one.
    fn splice(&self, function: FunctionValue<'ctx>, before: BasicBlock<'ctx>) -> Built<Option<FunctionValue<'ctx>>> {
        let (lifted, entry) = (self.lifted, cut(before, true).expect("a terminator can be moved"));
        let code = Code::at_end(before);
        code.locate(lifted.latch.get_terminator());
        let (lengths, work) = if self.lanes.is_search {
            (Vec::new(), Expr::Constant(1))
        } else {
            (vec![Expr::Param(0), Expr::Param(1)], Expr::Param(1))
        };
        let forecast = Forecast { gains_alone: Test::TRUE, gains_shared: Test::FALSE, lengths, work };
        let outcomes = Outcomes::of(&Default::default(), &Default::default());
        let probe = self.site.as_ref().map(|site| Probe::start(&code, site, &outcomes)).transpose()?;
        let note = |outcome: IntValue<'ctx>| probe.iter().try_for_each(|probe| probe.note(&code, outcome));
        let race = self.races.then(|| Race::new(&code, &forecast)).transpose()?;

        let mut sizes = Translator::new(&code, &self.lanes.sizes, &lifted.models, &lifted.inputs);
        sizes.write()?;
        code.locate(lifted.latch.get_terminator());
        let sizes: Vec<IntValue> = sizes.outputs.iter().map(|&size| code.freeze(size).into_int_value()).collect();
        probe.iter().try_for_each(|probe| probe.note_sizes(&code, &sizes))?;
        let mut skips = Vec::new();
        let mut go_on_if = |condition: IntValue<'ctx>| {
            let next = code.block("doall.lanes");
            skips.push(code.current());
            code.builder.build_conditional_branch(condition, next, entry).map(|_| code.builder.position_at_end(next))
        };
        note(outcomes.number(&code, &Outcome::new(Ran::Original, Some(Why::TooSmall))))?;
        go_on_if(code.builder.build_int_compare(
            IntPredicate::SGE,
            sizes[0],
            constant(code.i64(), self.lanes.fewest),
            "",
        )?)?;
        let entrants = Entrants { pick: self.pick, gain: self.lanes.gain, has_threads: false };
        let chooser = race.map(|_| Race::declare_chooser(self.host.function, sizes.len()));
        race.zip(chooser).map(|(race, chooser)| race.write_chooser(chooser, entrants)).transpose()?;
        let ticket = race.zip(chooser).map(|(race, chooser)| race.choose(&code, chooser, &sizes)).transpose()?;
        if probe.is_some() {
            note(outcomes.of_ticket(&code, ticket.unwrap_or(race::number_of(&code, Ran::New)))?)?;
        }
        if let Some(ticket) = ticket {
            go_on_if(code.builder.build_not(race::names(&code, ticket, Ran::Original)?, "")?)?;
        }

        let count = (lifted.phis.len() + lifted.results.len()) as u32;
        let outputs = code.at_function_start().stack_bytes(count * OUTPUT_BYTES, OUTPUT_BYTES, "doall.outputs")?;
        let passed = lifted.inputs.iter().filter(|input| !is_literal(input)).map(|&input| input.into());
        let call = code.builder.build_call(
            function,
            &Vec::<BasicMetadataValueEnum>::from_iter(passed.chain([outputs.into()])),
            "doall.status",
        )?;
        let status = call.try_as_basic_value().unwrap_basic().into_int_value();
        let is = |wanted: Status| {
            code.builder.build_int_compare(IntPredicate::EQ, status, constant(code.i64(), wanted as u32), "")
        };
        for (refusal, why) in REFUSALS.into_iter().filter(|_| probe.is_some()) {
            let after = code.enter_if(is(refusal)?, "doall.refused")?;
            note(outcomes.number(&code, &Outcome::new(Ran::Original, Some(why))))?;
            code.go_to(after)?;
        }
        if self.lanes.can_finish {
            let unfinished = code.enter_if(is(Status::Finished)?, "doall.finished")?;
            self.finish(&code, outputs)?;
            code.builder.position_at_end(unfinished);
        }
        go_on_if(is(Status::Unfinished)?)?;
        self.resume(&code, outputs, entry, &skips)?;

        let mut exits: Vec<BasicBlock> = Vec::new();
        for target in
            lifted.blocks.iter().flat_map(|&block| targets(block)).filter(|_| race.is_some() || probe.is_some())
        {
            exits.extend(Some(target).filter(|it| !exits.contains(it) && !lifted.blocks.contains(it)));
        }
        for (exit, rest) in exits.into_iter().filter_map(|exit| Some((exit, cut(exit, false)?))) {
            code.builder.position_at_end(exit);
            race.map(|race| race.finish(&code)).transpose()?;
            probe.iter().try_for_each(|probe| probe.stop(&code))?;
            code.builder.build_unconditional_branch(rest)?;
        }
        // SAFETY: the value is a live call, to which no handle is used again, and every block now has its terminator.
        unsafe { shim::doall_join_funclet(call.as_value_ref()) };
        Ok(chooser)
    }

    fn output(
        &self,
        code: &Code<'ctx>,
        outputs: PointerValue<'ctx>,
        position: usize,
        ty: BasicTypeEnum<'ctx>,
    ) -> Built<BasicValueEnum<'ctx>> {
        code.load(ty, code.offset(outputs, constant(code.i64(), position as u32 * OUTPUT_BYTES))?, OUTPUT_BYTES)
    }

    /// Leaves as the last iteration would.
    fn finish(&self, code: &Code<'ctx>, outputs: PointerValue<'ctx>) -> Built<()> {
        let lifted = self.lifted;
        let exit =
            targets(lifted.latch).into_iter().find(|&target| target != lifted.header).expect("the loop ends there");
        for phi in phis(exit) {
            let last = incoming(phi, lifted.latch);
            let value = match lifted.results.iter().position(|result| result.as_value_ref() == last.as_value_ref()) {
                Some(position) => self.output(code, outputs, lifted.phis.len() + position, last.get_type())?,
                None => last,
            };
            phi.add_incoming(&[(&value, code.current())]);
        }
        code.builder.build_unconditional_branch(exit).map(drop)
    }

    /// Enters the loop with the outputs from here, and with the old values from `skips`.
    fn resume(
        &self,
        code: &Code<'ctx>,
        outputs: PointerValue<'ctx>,
        entry: BasicBlock<'ctx>,
        skips: &[BasicBlock<'ctx>],
    ) -> Built<()> {
        let (builder, merges) = (&code.builder, Code::before(entry.get_terminator().expect("it leads to the loop")));
        for (position, &(phi, moves_within)) in self.lifted.phis.iter().enumerate() {
            let initial = incoming(PhiValue::try_from(phi).expect("it is a phi"), entry);
            let mut value = self.output(code, outputs, position, initial.get_type())?;
            if moves_within {
                // LLVM then still knows which object the loop walks through.
                let [from, to] =
                    [initial, value].map(|it| builder.build_ptr_to_int(it.into_pointer_value(), code.i64(), ""));
                value = code.offset(initial.into_pointer_value(), builder.build_int_sub(to?, from?, "")?)?.into();
            }
            let merged = merges.builder.build_phi(initial.get_type(), "doall.start")?;
            skips.iter().for_each(|&skip| merged.add_incoming(&[(&initial, skip)]));
            merged.add_incoming(&[(&value, code.current())]);
            // SAFETY: the phi and the block are live, the block leads to it, and the value has its type.
            unsafe { shim::doall_set_incoming(phi.as_value_ref(), entry.as_mut_ptr(), merged.as_value_ref()) };
        }
        builder.build_unconditional_branch(entry).map(drop)
    }
}
