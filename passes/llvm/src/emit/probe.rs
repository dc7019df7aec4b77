//! The calls and the data by which `runtime/profile.c` learns what ran, for how long and at which sizes.
//!
//! ```text
//! start = doall_profile_enter();  outcome = too small;  sizes = parameters;
//! any version, which may set another outcome;
//! doall_profile_leave(&site, start, outcome, sizes);
//! ```

use std::collections::BTreeSet;

use doall::host::profile::{Outcome, Ran, Site, Why};
use doall::region::{ArrayId, Region};
use doall::tree::{Expr, Program, Test};
use inkwell::IntPredicate;
use inkwell::basic_block::BasicBlock;
use inkwell::module::Linkage;
use inkwell::values::{AsValueRef, BasicValueEnum, FunctionValue, IntValue, PointerValue};

use super::code::{Built, Code, constant, module_of};
use super::race;
use crate::extract::Extracted;
use crate::host::Host;
use crate::shim;

const ENTER: &str = "doall_profile_enter";
const LEAVE: &str = "doall_profile_leave";
/// An outcome has so many counters, and so many more for each size.
const TOTALS: usize = 3;
const STATISTICS: usize = 3;
/// The reasons of a ticket, in the order of their numbers.
const REASONS: [Why; 3] = [Why::TooSmall, Why::LostRace, Why::Trial];

/// The outcomes that a site can have. The first is that of a run whose prologue gives up.
#[derive(Default)]
pub struct Outcomes(Vec<Outcome>);

impl Outcomes {
    fn left_alone() -> Self {
        Outcomes(vec![Outcome::new(Ran::Original, Some(Why::LeftAlone))])
    }

    /// Those of a region with new code. After the first comes one for each version and reason of a ticket; the last
    /// version needs no reason.
    pub fn of(region: &Region, program: &Program) -> Self {
        let declined = |why| Outcome::new(Ran::Original, Some(why));
        let best = if program.threaded.is_some() { Ran::Threads } else { Ran::New };
        let chosen = |ran| REASONS.map(|why| Outcome::new(ran, Some(why)));
        let mut all = vec![declined(Why::Assumption)];
        all.extend([Ran::Original, Ran::New].into_iter().filter(|&ran| ran < best).flat_map(chosen));
        all.push(Outcome::new(best, None));
        all.extend([Why::Overlap, Why::Data, Why::NoMemory].map(declined));
        all.push(Outcome::new(Ran::New, Some(Why::OneThread)));
        for failure in conjuncts(&program.valid).into_iter().map(|test| failure_of(region, program, test)) {
            all.extend(Some(failure).filter(|failure| !all.contains(failure)));
        }
        Outcomes(all)
    }

    /// The number of one, as a constant.
    pub fn number<'ctx>(&self, code: &Code<'ctx>, outcome: &Outcome) -> IntValue<'ctx> {
        constant(code.i64(), self.0.iter().position(|known| known == outcome).expect("each outcome is listed") as u32)
    }

    /// The number of the one that a ticket stands for.
    pub fn of_ticket<'ctx>(&self, code: &Code<'ctx>, ticket: IntValue<'ctx>) -> Built<IntValue<'ctx>> {
        let ([version, reason], builder) = (race::parts(code, ticket)?, &code.builder);
        let before = builder.build_int_mul(version, constant(code.i64(), REASONS.len() as u32), "")?;
        let number = builder.build_int_add(builder.build_int_add(before, reason, "")?, constant(code.i64(), 1), "")?;
        let last = self.0.iter().position(|outcome| outcome.why.is_none()).expect("some version is the last");
        code.pick(IntPredicate::ULT, number, constant(code.i64(), last as u32))
    }
}

/// The tests that must all hold for one to.
pub fn conjuncts(test: &Test) -> Vec<&Test> {
    if let Test::All(parts) = test { parts.iter().flat_map(conjuncts).collect() } else { vec![test] }
}

/// The outcome of a run in which one of the [`conjuncts`] of a program's validity fails.
pub fn failure_of(region: &Region, program: &Program, test: &Test) -> Outcome {
    let mut arrays = BTreeSet::new();
    arrays_in_test(test, &mut arrays);
    let why = match program.threaded.as_ref().is_some_and(|threaded| conjuncts(threaded).contains(&test)) {
        true => Why::TooSmall,
        false if arrays.is_empty() => Why::Assumption,
        false => Why::Overlap,
    };
    let arrays = arrays.into_iter().map(|array| region[array].name.clone()).filter(|name| !name.is_empty());
    Outcome { ran: Ran::Original, why: Some(why), arrays: arrays.collect() }
}

fn arrays_in_test(test: &Test, found: &mut BTreeSet<ArrayId>) {
    match test {
        Test::NonNegative(expr) => arrays_in(expr, found),
        Test::All(parts) | Test::Any(parts) => parts.iter().for_each(|part| arrays_in_test(part, found)),
    }
}

fn arrays_in(expr: &Expr, found: &mut BTreeSet<ArrayId>) {
    match expr {
        Expr::Address(array) => found.extend([*array]),
        Expr::Add(pair) | Expr::Mul(pair) | Expr::Min(pair) | Expr::Max(pair) | Expr::Remainder(pair) => {
            pair.iter().for_each(|part| arrays_in(part, found));
        }
        Expr::FloorDiv(dividend, _) => arrays_in(dividend, found),
        Expr::Constant(_) | Expr::Param(_) | Expr::Index(_) => {}
    }
}

/// Defines a `struct site`.
fn define<'ctx>(function: FunctionValue<'ctx>, site: &Site, outcomes: &Outcomes) -> PointerValue<'ctx> {
    let (module, context) = (module_of(function), function.get_type().get_context());
    let variable = |name: &str, value: BasicValueEnum<'ctx>, is_constant: bool| {
        let global = module.add_global(value.get_type(), None, name);
        global.set_initializer(&value);
        global.set_constant(is_constant);
        global.set_linkage(Linkage::Private);
        global.as_pointer_value()
    };
    let text = |text: String| variable("doall.text", context.const_string(text.as_bytes(), true).into(), true);
    let never = Outcome::new(Ran::Nothing, None);
    let texts: Vec<_> = outcomes.0.iter().chain([&never]).map(|outcome| text(outcome.text())).collect();
    let counters = context.i64_type().array_type((texts.len() * (TOTALS + STATISTICS * site.sizes.len())) as u32);
    let count = |count: usize| constant(context.i64_type(), count as u32).into();
    let fields = [
        text(site.opening()).into(),
        variable("doall.outcomes", context.ptr_type(Default::default()).const_array(&texts).into(), true).into(),
        variable("doall.counters", counters.const_zero().into(), false).into(),
        count(outcomes.0.len()),
        count(site.sizes.len()),
    ];
    let name = String::from_utf8_lossy(shim::DOALL_SITE_PREFIX);
    variable(name.trim_end_matches('\0'), context.const_struct(&fields, false).into(), true)
}

/// One run of a region under its timer.
pub struct Probe<'ctx> {
    site: PointerValue<'ctx>,
    start: IntValue<'ctx>,
    /// The cell for the number of the outcome.
    pub outcome: PointerValue<'ctx>,
    sizes: PointerValue<'ctx>,
    size_count: usize,
}

impl<'ctx> Probe<'ctx> {
    /// Starts the timer. `code` stands before the region.
    pub fn start(code: &Code<'ctx>, site: &Site, outcomes: &Outcomes) -> Built<Self> {
        let (top, size_count) = (code.at_function_start(), site.sizes.len());
        let cells = |ty: BasicValueEnum<'ctx>, name| {
            let cells = top.builder.build_alloca(ty.get_type(), name)?;
            code.builder.build_store(cells, ty).map(|_| cells)
        };
        let outcome = cells(code.i64().const_zero().into(), "doall.outcome")?;
        let sizes = cells(code.i64().array_type(size_count as u32).const_zero().into(), "doall.sizes")?;
        let site = define(code.function, site, outcomes);
        Ok(Probe { site, start: code.ask_runtime(ENTER, &[])?, outcome, sizes, size_count })
    }

    pub fn note_sizes(&self, code: &Code<'ctx>, params: &[IntValue<'ctx>]) -> Built<()> {
        (0..).zip(&params[..self.size_count]).try_for_each(|(at, &param): (u32, _)| {
            code.builder.build_store(code.offset(self.sizes, constant(code.i64(), 8 * at))?, param).map(drop)
        })
    }

    pub fn note(&self, code: &Code<'ctx>, outcome: IntValue<'ctx>) -> Built<()> {
        code.builder.build_store(self.outcome, outcome).map(drop)
    }

    /// Stops the timer, where all versions meet again.
    pub fn stop(&self, code: &Code<'ctx>) -> Built<()> {
        let outcome = code.builder.build_load(code.i64(), self.outcome, "")?;
        code.tell_runtime(LEAVE, &[self.site.into(), self.start.into(), outcome, self.sizes.into()])
    }
}

/// Times a region that has no new code, and records its sizes.
pub fn time_region<'ctx>(extracted: &Extracted<'ctx>, site: &Site) -> Built<()> {
    let code = Code::before(extracted.start());
    let probe = Probe::start(&code, site, &Outcomes::left_alone())?;
    let entry = extracted.enter(&code.builder);
    probe.note_sizes(&code, &entry.params)?;
    code.builder.build_unconditional_branch(entry.fallback)?;
    let rest = extracted.join(&code.builder, &[entry.fallback]);
    probe.stop(&code)?;
    code.builder.build_unconditional_branch(rest).map(drop)
}

/// Times any loop. The function's loops and dominators stay valid.
pub fn time_loop<'ctx>(host: Host<'ctx>, header: BasicBlock<'ctx>, site: &Site) {
    let code = Code::at_end(header);
    let (long, pointer) = (code.i64(), code.pointer().into());
    let enter = code.runtime_function(ENTER, long.fn_type(&[], false));
    let leave = code.context.void_type().fn_type(&[pointer, long.into(), long.into(), pointer], false);
    let [enter, leave] = [enter, code.runtime_function(LEAVE, leave)].map(|function| function.as_value_ref());
    let site = define(host.function, site, &Outcomes::left_alone()).as_value_ref();
    // SAFETY: the block is the header of a loop of the host's function, and the functions have the types that the shim
    // calls them with.
    unsafe { shim::doall_time_loop(header.as_mut_ptr(), host.analyses(), enter, leave, site) }
}
