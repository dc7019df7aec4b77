//! Makes the new functions, and calls them from the original one.
//!
//! ```text
//! entry:   parameters = ...;  br worthwhile, choose, loops
//! choose:  ticket = call f.doall.choose(parameters...);  br ticket names the original, loops, launch
//! launch:  ran = call f.doall.launch(f.doall, parameters...);  br ran, done, loops
//! done:    load the live-outs;  br join
//! join:    if the ticket is timed, tell the race;  br exit
//! ```
//!
//! Without a race there is no `choose`, and without a profile either no `join`.

use doall::host::profile::{Outcome, Ran, Why};
use doall::region::ArrayId;
use doall::tree::Test;
use doall_common::panics::caught;
use inkwell::attributes::AttributeLoc;
use inkwell::basic_block::BasicBlock;
use inkwell::types::BasicMetadataTypeEnum;
use inkwell::values::{AsValueRef, BasicMetadataValueEnum, FunctionValue, IntValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant, flag, split_function};
use super::job::Job;
use super::probe::Probe;
use super::race::{self, Entrants, Race};
use super::values::Values;
use super::{launch, microtask, twins};
use crate::machine::Machine;
use crate::shim::{self, DoallEffects};

/// Enough for any scalar.
const SLOT_ALIGNMENT: u32 = 16;

/// What the original function calls.
struct Callees<'a, 'ctx> {
    body: FunctionValue<'ctx>,
    launcher: FunctionValue<'ctx>,
    /// The race, and the function that asks it.
    race: Option<(Race<'a, 'ctx>, FunctionValue<'ctx>)>,
    probe: Option<Probe<'ctx>>,
}

impl<'ctx> Callees<'_, 'ctx> {
    /// The new functions, each after those that it is given.
    fn functions(&self) -> Vec<FunctionValue<'ctx>> {
        [self.body, self.launcher].into_iter().chain(self.race.map(|race| race.1)).collect()
    }
}

impl<'a, 'ctx> Job<'a, 'ctx> {
    /// Emits the program and returns the new functions. An error is a fault of doall's, and leaves the original loops.
    pub fn emit(&self) -> Result<Vec<FunctionValue<'ctx>>, String> {
        let in_words = |error: inkwell::builder::BuilderError| error.to_string();
        let code = Code::before(self.extracted.start());
        let probe = self.site.map(|site| Probe::start(&code, site, &self.outcomes)).transpose().map_err(in_words)?;
        let race = self.forecast.map(|forecast| Race::new(&code, forecast)).transpose().map_err(in_words)?;
        let entry = self.extracted.enter(&code.builder);
        code.locate(self.extracted.loops.first().map(|host| host.latch));
        let mut values = Values { params: entry.params, bases: entry.bases, inputs: entry.inputs };
        self.add_slots(&code, &mut values).map_err(in_words)?;

        let callees = self.declare(&code, &values, race, probe);
        let written = caught(|| {
            microtask::write(self, callees.body, &values)?;
            launch::write(self, callees.launcher, &values)?;
            let entrants = Entrants { pick: self.pick, gain: self.gain, has_threads: self.program.threaded.is_some() };
            callees.race.map(|(race, chooser)| race.write_chooser(chooser, entrants)).transpose()?;
            assert!(callees.functions().iter().all(|function| function.verify(false)), "the new code is not valid IR");
            let leaf = |leaf: &_| values.leaf(&code, code.i64(), leaf);
            Arithmetic { code: &code, ty: code.i64(), fits: false, leaf: &leaf }.test(&self.program.worthwhile)
        });
        match written.and_then(|built| built.map_err(in_words)) {
            Ok(worthwhile) => {
                self.describe(&callees, &values);
                self.call(&code, worthwhile, &callees, values, entry.fallback).map_err(in_words)?;
                Ok(callees.functions())
            }
            Err(fault) => {
                // SAFETY: nothing refers to these functions, and no handle on one is used again.
                callees.functions().into_iter().for_each(|function| unsafe { function.delete() });
                code.go_to(entry.fallback).map_err(in_words)?;
                Err(fault)
            }
        }
    }

    /// Gives each value that is used after the region a cell in the original function's frame.
    fn add_slots(&self, code: &Code<'ctx>, values: &mut Values<'ctx>) -> Built<()> {
        let top = code.at_function_start();
        for &(array, _) in &self.extracted.live_outs {
            let bytes = self.extracted.region[array].cell_bytes;
            values.bases[array.0 as usize] = Some(top.stack_bytes(bytes, SLOT_ALIGNMENT, "live.out")?);
        }
        Ok(())
    }

    /// Adds the new functions, which are empty as yet.
    fn declare(
        &self,
        code: &Code<'ctx>,
        values: &Values<'ctx>,
        race: Option<Race<'a, 'ctx>>,
        probe: Option<Probe<'ctx>>,
    ) -> Callees<'a, 'ctx> {
        let truth = code.context.bool_type();
        let mut types = vec![BasicMetadataTypeEnum::from(code.pointer())];
        types.extend(values.to_pass().iter().map(|value| BasicMetadataTypeEnum::from(value.get_type())));
        types.extend(self.races_threads().then_some(BasicMetadataTypeEnum::from(truth)));
        types.extend(probe.is_some().then_some(BasicMetadataTypeEnum::from(code.pointer())));
        let body = split_function(self.original, c".doall", self.body_type());
        let launcher = split_function(self.original, c".doall.launch", truth.fn_type(&types, false));
        let race = race.map(|race| (race, Race::declare_chooser(self.original, values.params.len())));
        Callees { body, launcher, race, probe }
    }

    /// Writes the way to the launcher, and the ways on from it.
    fn call(
        &self,
        code: &Code<'ctx>,
        worthwhile: IntValue<'ctx>,
        Callees { body, launcher, race, probe }: &Callees<'_, 'ctx>,
        mut values: Values<'ctx>,
        fallback: BasicBlock<'ctx>,
    ) -> Built<()> {
        let builder = &code.builder;
        let go_on_if = |condition, name| {
            let next = code.block(name);
            builder.build_conditional_branch(condition, next, fallback).map(|_| builder.position_at_end(next))
        };
        if let Some(probe) = probe {
            probe.note_sizes(code, &values.params)?;
            probe.note(code, self.outcomes.number(code, &Outcome::new(Ran::Original, Some(Why::TooSmall))))?;
        }
        go_on_if(worthwhile, if race.is_some() { "doall.choose" } else { "doall.launch" })?;
        let ticket = race.map(|(race, chooser)| race.choose(code, chooser, &values.params)).transpose()?;
        if let Some(probe) = probe {
            probe.note(code, self.outcomes.of_ticket(code, ticket.unwrap_or(race::number_of(code, Ran::New)))?)?;
        }
        if let Some(ticket) = ticket {
            go_on_if(builder.build_not(race::names(code, ticket, Ran::Original)?, "")?, "doall.launch")?;
        }

        self.extracted.start_lifetimes(builder);
        let twins = twins::lend(self, code, &mut values)?;
        let mut arguments = vec![BasicMetadataValueEnum::from(body.as_global_value().as_pointer_value())];
        arguments.extend(values.to_pass().into_iter().map(BasicMetadataValueEnum::from));
        if let Some(ticket) = ticket.filter(|_| self.races_threads()) {
            arguments.push(race::names(code, ticket, Ran::Threads)?.into());
        }
        arguments.extend(probe.iter().map(|probe| BasicMetadataValueEnum::from(probe.outcome)));
        let call = builder.build_call(*launcher, &arguments, "doall.ran")?.try_as_basic_value().unwrap_basic();
        self.extracted.end_lifetimes(builder);
        // Where the launcher cannot decline, LLVM may drop the original loops.
        let cannot_decline = self.program.valid == Test::TRUE
            && self.extracted.apart == Test::TRUE
            && self.extracted.premises.is_empty()
            && !self.allocates();
        let ran = if cannot_decline { constant(code.context.bool_type(), true) } else { call.into_int_value() };
        go_on_if(ran, "doall.done")?;

        twins.iter().try_for_each(|twin| twin.take_back(code))?;
        let read = |&(array, ty): &(ArrayId, _)| {
            code.load(ty, values.bases[array.0 as usize].expect("each live-out has a slot"), SLOT_ALIGNMENT)
        };
        let live_outs = self.extracted.live_outs.iter().map(read).collect::<Built<Vec<_>>>()?;
        self.extracted.leave(builder, &live_outs);
        if race.is_some() || probe.is_some() {
            let rest = self.extracted.join(builder, &[fallback, code.current()]);
            race.map(|(race, _)| race.finish(code)).transpose()?;
            probe.iter().try_for_each(|probe| probe.stop(code))?;
            builder.build_unconditional_branch(rest)?;
        }
        // SAFETY: the value is a live call, to which no handle is used again, and every block now has its terminator.
        unsafe { shim::doall_join_funclet(call.as_value_ref()) };
        Ok(())
    }

    /// Sets the attributes of the new functions, and corrects those of the original.
    fn describe(&self, &Callees { body, launcher, .. }: &Callees<'_, 'ctx>, outside: &Values<'ctx>) {
        let region = &self.extracted.region;
        let effects = DoallEffects {
            allocates: self.allocates(),
            synchronizes: self.program.threaded.is_some(),
            touches_errno: self.keeps_errno() || self.extracted.sets_errno,
            reads_anywhere: region.accesses.iter().any(|access| access.displacement.is_some()),
            touches_anywhere: !self.extracted.rows.tables.is_empty(),
        };
        // SAFETY: both are live functions.
        unsafe { shim::doall_declare_effects(launcher.as_value_ref(), self.original.as_value_ref(), effects) };
        for (array, base) in (0..).map(ArrayId).zip(outside.received(&mut launcher.get_param_iter().skip(1)).bases) {
            let Some(base) = base else { continue };
            let read_only = !region.accesses.iter().any(|access| access.array == array && access.writes());
            // SAFETY: each base that the launcher receives is a pointer argument.
            unsafe { shim::doall_declare_borrowed(base.as_value_ref(), read_only) };
        }

        // This keeps the SLP vectoriser away from the launcher's tests, on which it spends long for nothing.
        launcher.add_attribute(AttributeLoc::Function, flag(launcher.get_type().get_context(), "noimplicitfloat"));
        allow_vectors(body, self.machine);
    }
}

/// Without this, x86 splits the vectors of a new function that are wider than the processor's tuning prefers.
pub fn allow_vectors(function: FunctionValue<'_>, machine: &Machine) {
    const WIDTH: &str = "min-legal-vector-width";
    if function.get_string_attribute(AttributeLoc::Function, WIDTH).is_some() {
        let (context, bits) = (function.get_type().get_context(), (machine.target.vector_bytes * 8).to_string());
        function.add_attribute(AttributeLoc::Function, context.create_string_attribute(WIDTH, &bits));
    }
}
