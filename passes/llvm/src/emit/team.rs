//! Runs a program on every thread of one team.
//!
//! ```text
//! for t:                            for t:
//!   shared for i: A      becomes      barrier;  for i in this thread's part: A
//!   B                                 barrier;  if (this is the first thread) B
//! ```
//!
//! All threads follow the loops and tests around shared loops. Each takes its part of a shared loop, and the first
//! does all other work. A barrier stands only where some thread needs what another may still be doing.

use doall::tree::{Execution, For, Step};
use inkwell::values::{IntValue, PointerValue};
use inkwell::{AtomicOrdering, IntPredicate};

use super::body::{Body, Iterations};
use super::code::{Built, Code, constant};

/// One thread's view of its team. A thread that runs alone is the first of one.
pub struct Team<'ctx> {
    /// This thread's number, from 0.
    pub member: IntValue<'ctx>,
    size: IntValue<'ctx>,
    /// The number by which the OpenMP library knows this thread.
    global_number: IntValue<'ctx>,
    /// This thread's `errno` and the one that the launcher will adopt, if the program can set it.
    errno: Option<[PointerValue<'ctx>; 2]>,
}

/// Who may have worked since the last barrier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Busy {
    Nobody,
    FirstThread,
    AllThreads,
}

fn is_shared(each: &For) -> bool {
    matches!(each.execution, Execution::SharedBlocks | Execution::SharedCyclic)
}

fn holds_shared_loop(step: &Step) -> bool {
    match step {
        Step::For(each) => is_shared(each) || each.body.iter().any(holds_shared_loop),
        Step::If(_, then, otherwise) => then.iter().chain(otherwise).any(holds_shared_loop),
        _ => false,
    }
}

/// Whether every thread may take the step.
fn is_pure(step: &Step) -> bool {
    !matches!(step, Step::For(_) | Step::If(..) | Step::Load(..) | Step::Store(..))
}

/// Who may be busy after the steps.
fn busy_after(steps: &[Step], before: Busy) -> Busy {
    steps.iter().fold(before, |busy, step| match step {
        _ if is_pure(step) => busy,
        Step::For(each) if is_shared(each) => Busy::AllThreads,
        Step::For(each) if holds_shared_loop(step) => busy.max(busy_after(&each.body, busy)),
        Step::If(_, then, otherwise) if holds_shared_loop(step) => {
            busy_after(then, busy).max(busy_after(otherwise, busy))
        }
        _ => Busy::FirstThread,
    })
}

impl<'ctx> Team<'ctx> {
    /// Learns the thread's place from the first two arguments of the body. `spread` is for [`Code::spread`].
    pub fn join(
        code: &Code<'ctx>,
        threaded: bool,
        shared_errno: Option<PointerValue<'ctx>>,
        spread: Option<(IntValue<'ctx>, PointerValue<'ctx>)>,
    ) -> Built<Self> {
        let (builder, int) = (&code.builder, code.context.i32_type());
        let errno = shared_errno.map(|shared| Built::Ok([code.errno_location()?, shared])).transpose()?;
        let alone = [code.i64().const_zero(), constant(code.i64(), 1), int.const_zero()];
        let [member, size, global_number] = if threaded {
            let argument = |position: usize| code.function.get_params()[position].into_pointer_value();
            let read = |position| Built::Ok(builder.build_load(int, argument(position), "")?.into_int_value());
            let before = code.current();
            let after = code.enter_if(builder.build_is_not_null(argument(0), "")?, "team")?;
            let found = [builder.build_int_z_extend(read(1)?, code.i64(), "")?, code.team_size()?, read(0)?];
            spread.map(|(home, mask)| code.spread(found[0], home, mask)).transpose()?;
            let in_team = code.go_to(after)?;
            let merge = |at: usize, name| {
                let phi = builder.build_phi(alone[at].get_type(), name)?;
                phi.add_incoming(&[(&alone[at], before), (&found[at], in_team)]);
                Built::Ok(phi.as_basic_value().into_int_value())
            };
            [merge(0, "member")?, merge(1, "team.size")?, merge(2, "thread")?]
        } else {
            alone
        };
        let team = Team { member, size, global_number, errno };
        team.clear_errno(code)?;
        Ok(team)
    }

    fn clear_errno(&self, code: &Code<'ctx>) -> Built<()> {
        let Some([own, _]) = self.errno else { return Ok(()) };
        code.builder.build_store(own, code.context.i32_type().const_zero()).map(drop)
    }

    /// Hands on what the program has put in this thread's `errno`.
    pub fn publish_errno(&self, code: &Code<'ctx>) -> Built<()> {
        let Some([own, shared]) = self.errno else { return Ok(()) };
        let int = code.context.i32_type();
        let error = code.builder.build_load(int, own, "")?.into_int_value();
        let is_set = code.builder.build_int_compare(IntPredicate::NE, error, int.const_zero(), "")?;
        let after = code.enter_if(is_set, "errno.set")?;
        let store = code.store(error.into(), shared, 4)?;
        store.set_atomic_ordering(AtomicOrdering::Monotonic).expect("a store can be atomic");
        code.go_to(after).map(drop)
    }

    fn wait(&self, code: &Code<'ctx>) -> Built<()> {
        let several = code.builder.build_int_compare(IntPredicate::SGT, self.size, constant(code.i64(), 1), "")?;
        let after = code.enter_if(several, "barrier")?;
        // A thread that sleeps in the barrier may come back with errno set.
        self.publish_errno(code)?;
        code.barrier(self.global_number)?;
        self.clear_errno(code)?;
        code.go_to(after).map(drop)
    }

    /// This thread's part of the iterations.
    fn share(&self, code: &Code<'ctx>, all: Iterations<'ctx>, execution: Execution) -> Built<Iterations<'ctx>> {
        let builder = &code.builder;
        let advance =
            |from, steps| builder.build_int_nsw_add(from, builder.build_int_nsw_mul(steps, all.step, "")?, "");
        if execution == Execution::SharedCyclic {
            let step = builder.build_int_nsw_mul(all.step, self.size, "")?;
            return Ok(Iterations { first: advance(all.first, self.member)?, last: all.last, step });
        }
        let span = builder.build_int_nsw_add(builder.build_int_nsw_sub(all.last, all.first, "")?, all.step, "")?;
        let count = builder.build_int_unsigned_div(
            code.pick(IntPredicate::SGT, span, code.i64().const_zero())?,
            all.step,
            "",
        )?;
        let each = builder.build_int_unsigned_div(count, self.size, "")?;
        let left_over = builder.build_int_unsigned_rem(count, self.size, "")?;
        let start_of = |member| {
            let extra = code.pick(IntPredicate::SLT, member, left_over)?;
            advance(all.first, builder.build_int_nsw_add(builder.build_int_nsw_mul(member, each, "")?, extra, "")?)
        };
        let one = constant(code.i64(), 1);
        let end = start_of(builder.build_int_nsw_add(self.member, one, "")?)?;
        Ok(Iterations { first: start_of(self.member)?, last: builder.build_int_nsw_sub(end, one, "")?, step: all.step })
    }
}

impl<'ctx> Body<'_, 'ctx> {
    /// Writes a whole program. The end of the team is the last barrier.
    pub fn run_on_team(&mut self, team: &Team<'ctx>, steps: &[Step]) -> Built<()> {
        self.team_steps(team, steps, Busy::Nobody)
    }

    fn team_steps(&mut self, team: &Team<'ctx>, steps: &[Step], mut busy: Busy) -> Built<()> {
        for run in steps.chunk_by(|a, b| !holds_shared_loop(a) && !holds_shared_loop(b)) {
            match run {
                [Step::For(each)] if is_shared(each) => {
                    if busy != Busy::Nobody {
                        team.wait(&self.code)?;
                    }
                    let part = team.share(&self.code, self.iterations(each)?, each.execution)?;
                    self.repeat(each, part, |body| body.steps(&each.body))?;
                }
                [step @ Step::For(each)] if holds_shared_loop(step) => {
                    assert!(each.carried.is_empty(), "no register is live across a shared loop");
                    let at_top = busy_after(run, busy);
                    self.repeat(each, self.iterations(each)?, |body| body.team_steps(team, &each.body, at_top))?;
                }
                [step @ Step::If(test, then, otherwise)] if holds_shared_loop(step) => {
                    self.branch(test, [then, otherwise], |body, steps| body.team_steps(team, steps, busy))?;
                }
                _ if run.iter().all(is_pure) => self.steps(run)?,
                _ => {
                    if busy == Busy::AllThreads {
                        team.wait(&self.code)?;
                    }
                    self.on_first_thread(team, run)?;
                }
            }
            busy = busy_after(run, busy);
        }
        Ok(())
    }

    fn on_first_thread(&mut self, team: &Team<'ctx>, steps: &[Step]) -> Built<()> {
        let zero = self.code.i64().const_zero();
        let is_first = self.code.builder.build_int_compare(IntPredicate::EQ, team.member, zero, "")?;
        let after = self.code.enter_if(is_first, "first.thread")?;
        self.scoped(|body| body.steps(steps))?;
        self.code.go_to(after)?;
        // Later steps, which all threads take, may use the indices that these named.
        steps.chunks(1).filter(|step| matches!(step, [Step::Let(..)])).try_for_each(|step| self.steps(step))
    }
}
