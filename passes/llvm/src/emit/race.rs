//! Asks the race of `runtime/race.c` which version of a region is to run, and tells it how long that took.
//!
//! ```text
//! word f.doall.choose(parameters...) {
//!   sizes = the number of bits in each length;
//!   ticket = doall_race_result(&f.doall.race, sizes);
//!   return ticket != OPEN ? ticket : doall_race_enter(&f.doall.race, sizes, the cost model's forecast...);
//! }
//! ```

use doall::host::Forecast;
use doall::host::profile::Ran;
use inkwell::IntPredicate::{EQ, NE, SGT};
use inkwell::attributes::AttributeLoc;
use inkwell::module::Linkage;
use inkwell::values::{AsValueRef, BasicMetadataValueEnum, FunctionValue, IntValue, PointerValue};

use super::arithmetic::Arithmetic;
use super::code::{Built, Code, constant, module_of, split_function};
use super::values::Values;
use crate::host::CHOOSER;
use crate::shim;

#[allow(dead_code, non_camel_case_types, reason = "generated from a C header")]
mod abi {
    include!(concat!(env!("OUT_DIR"), "/race.rs"));
}

/// More than any length has bits, so that a few lengths give a number of their own.
const CLASS_RADIX: u32 = 67;
/// A greater expected speed-up than this would put the first trial of the original off for good.
const MOST_GAIN: f64 = 100.0;

/// The race of one region.
#[derive(Clone, Copy)]
pub struct Race<'a, 'ctx> {
    forecast: &'a Forecast,
    state: PointerValue<'ctx>,
    /// The cell of the original function's frame that holds the ticket of this run.
    ticket: PointerValue<'ctx>,
}

/// What is known of the versions that race.
#[derive(Clone, Copy)]
pub struct Entrants {
    /// The one that is to win, whatever the times.
    pub pick: Option<Ran>,
    /// The speed-up that is expected of the new code.
    pub gain: f64,
    pub has_threads: bool,
}

/// The number of the version that a ticket names, and that of its reason: the model, a win or a trial.
pub fn parts<'ctx>(code: &Code<'ctx>, ticket: IntValue<'ctx>) -> Built<[IntValue<'ctx>; 2]> {
    let masked = |mask: u32| code.builder.build_and(ticket, constant(code.i64(), mask), "");
    let reason =
        code.builder.build_int_unsigned_div(masked(abi::WINNER | abi::TRIAL)?, constant(code.i64(), abi::WINNER), "");
    Ok([masked(abi::VERSION)?, reason?])
}

/// Whether a ticket names a version.
pub fn names<'ctx>(code: &Code<'ctx>, ticket: IntValue<'ctx>, version: Ran) -> Built<IntValue<'ctx>> {
    code.builder.build_int_compare(EQ, parts(code, ticket)?[0], number_of(code, version), "")
}

/// The number of a version, which is also its ticket as the favourite.
pub fn number_of<'ctx>(code: &Code<'ctx>, version: Ran) -> IntValue<'ctx> {
    let number = match version {
        Ran::Nothing | Ran::Original => abi::ORIGINAL,
        Ran::New => abi::NEW,
        Ran::Threads => abi::THREADS,
    };
    constant(code.i64(), number)
}

impl<'a, 'ctx> Race<'a, 'ctx> {
    /// Adds the race's state to the module. `code` stands before the region, where no call is being timed yet.
    pub fn new(code: &Code<'ctx>, forecast: &'a Forecast) -> Built<Self> {
        let ty = code.i64().array_type((size_of::<abi::race>() / size_of::<abi::word>()) as u32);
        let name = format!("{}.doall.race", code.function.get_name().to_string_lossy());
        let state = module_of(code.function).add_global(ty, None, &name);
        state.set_initializer(&ty.const_zero());
        state.set_linkage(Linkage::Internal);
        // The standings then share no cache line with what the program writes.
        state.set_alignment(super::scratch::ALIGNMENT);
        let ticket = code.at_function_start().stack_bytes(size_of::<abi::word>() as u32, 8, "doall.ticket")?;
        code.builder.build_store(ticket, code.i64().const_zero())?;
        Ok(Race { forecast, state: state.as_pointer_value(), ticket })
    }

    /// Adds the function that [`Self::write_chooser`] writes, for so many parameters.
    pub fn declare_chooser(original: FunctionValue<'ctx>, parameters: usize) -> FunctionValue<'ctx> {
        let long = original.get_type().get_context().i64_type();
        let chooser = split_function(original, c".doall.choose", long.fn_type(&vec![long.into(); parameters], false));
        // SAFETY: both are live functions.
        unsafe { shim::doall_declare_hidden(chooser.as_value_ref(), original.as_value_ref(), false) };
        chooser.add_attribute(AttributeLoc::Function, long.get_context().create_string_attribute(CHOOSER, ""));
        chooser
    }

    /// Writes `chooser(parameters...)`, which returns a ticket.
    pub fn write_chooser(&self, chooser: FunctionValue<'ctx>, entrants: Entrants) -> Built<()> {
        let code = Code::start(chooser);
        let (builder, long, state) = (&code.builder, code.i64(), self.state.into());
        if let Some(version) = entrants.pick {
            return builder.build_return(Some(&number_of(&code, version))).map(drop);
        }
        let params = chooser.get_param_iter().map(|param| param.into_int_value()).collect();
        let values = Values { params, bases: Vec::new(), inputs: Vec::new() };
        let narrow = Arithmetic { code: &code, ty: long, fits: false, leaf: &|leaf| values.leaf(&code, long, leaf) };
        let ty = code.context.i128_type();
        let wide = Arithmetic { ty, leaf: &|leaf| values.leaf(&code, ty, leaf), ..narrow };

        let mut sizes = long.const_zero();
        for length in &self.forecast.lengths {
            let length = code.pick(SGT, narrow.value(length)?, constant(long, 1))?;
            let arguments = [length.into(), constant(code.context.bool_type(), true).into()];
            let zeros = builder.build_call(code.intrinsic("llvm.ctlz", long.into()), &arguments, "")?;
            let earlier = builder.build_int_mul(sizes, constant(long, CLASS_RADIX), "")?;
            sizes = builder.build_int_add(earlier, zeros.try_as_basic_value().unwrap_basic().into_int_value(), "")?;
        }
        let settled = code.ask_runtime("doall_race_result", &[state, sizes.into()])?;
        let is_open = builder.build_int_compare(EQ, settled, constant(long, abi::OPEN), "")?;
        let ticket = code.value_if(is_open, "open", settled.into(), || {
            let choice =
                |test, version, otherwise| builder.build_select(test, number_of(&code, version), otherwise, "");
            let alone = choice(narrow.test(&self.forecast.gains_alone)?, Ran::New, number_of(&code, Ran::Original))?;
            let favourite = choice(wide.test(&self.forecast.gains_shared)?, Ran::Threads, alone.into_int_value())?;
            let work = builder.build_int_truncate(wide.value(&self.forecast.work)?, long, "")?;
            let gain = constant(long, (entrants.gain.min(MOST_GAIN) * f64::from(abi::GAIN_UNIT)) as u32);
            let versions = constant(long, if entrants.has_threads { abi::VERSIONS } else { abi::THREADS });
            let arguments = [state, sizes.into(), work.into(), favourite, gain.into(), versions.into()];
            Ok(code.ask_runtime("doall_race_enter", &arguments)?.into())
        });
        builder.build_return(Some(&ticket?)).map(drop)
    }

    /// Gets the ticket of this run.
    pub fn choose(
        &self,
        code: &Code<'ctx>,
        chooser: FunctionValue<'ctx>,
        params: &[IntValue<'ctx>],
    ) -> Built<IntValue<'ctx>> {
        let params: Vec<BasicMetadataValueEnum> = params.iter().map(|&param| param.into()).collect();
        let ticket = code.builder.build_call(chooser, &params, "doall.choice")?.try_as_basic_value().unwrap_basic();
        code.builder.build_store(self.ticket, ticket)?;
        Ok(ticket.into_int_value())
    }

    /// Ends the run, where all its versions meet again.
    pub fn finish(&self, code: &Code<'ctx>) -> Built<()> {
        let (builder, long) = (&code.builder, code.i64());
        let ticket = builder.build_load(long, self.ticket, "")?.into_int_value();
        let timed = builder.build_and(ticket, constant(long, abi::TIMED), "")?;
        let after = code.enter_if(builder.build_int_compare(NE, timed, long.const_zero(), "")?, "doall.timed")?;
        code.tell_runtime("doall_race_finish", &[self.state.into(), ticket.into()])?;
        code.go_to(after).map(drop)
    }
}
