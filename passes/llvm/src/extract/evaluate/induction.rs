//! Variables that advance by a fixed step, or by one that grows evenly, as the start of a triangle's row does.
//!
//! ```text
//! for (i = 0; i < n; i++) p += 3;                           p is p0 + 3 * i
//! for (i = 0; i < n; i++) for (j = 0; j <= i; j++) k++;     k is k0 + i * (i + 1) / 2 + j
//! ```

use doall::host::polynomial::{HALF, Poly};
use doall::sets::Int;

use super::evaluator::{Evaluator, Need};
use super::loops::{LoopStart, index_of};
use crate::extract::cases::{Base, Envelope, Number};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::unsupported::Flaw;

/// The way back from a phi's next value to the phi, along which the steps of one iteration add up.
struct Trail {
    phi: Value,
    carrier: LoopNo,
    steps_left: usize,
}

impl Evaluator<'_> {
    /// The constant that each iteration adds to an integer phi, if one instruction adds it.
    pub fn constant_step(&self, phi: Value, of: LoopNo) -> Option<Int> {
        let next = self.fragment.incoming(phi, self.fragment.latch(of));
        (next.has_opcode(Opcode::LLVMAdd) && next.operand(0) == phi).then(|| next.operand(1).as_integer())?
    }

    /// Prefers a phi that the body uses to one that only counts trips, and then one that the exit test reads.
    fn find_counter(&self, of: LoopNo) -> Option<(Value, Int)> {
        let fragment = self.fragment;
        let phis: Vec<_> = fragment.flow.blocks[fragment.flow.loops[of].header].phis().collect();
        let tests = |user: &Value| user.comparison().is_some() && fragment.home(*user) == Some(fragment.exiting(of));
        let counters = phis.into_iter().rev().filter_map(|phi| Some((phi, self.constant_step(phi, of)?)));
        counters.max_by_key(|&(phi, step)| {
            let next = fragment.incoming(phi, fragment.latch(of));
            let inside = |user: &Value| fragment.home(*user).is_some_and(|home| fragment.flow.holds(of, home));
            let users: Vec<_> =
                phi.users().chain(next.users()).filter(|it| inside(it) && ![phi, next].contains(it)).collect();
            (!users.iter().all(tests), users.iter().any(tests), step.abs() == 1)
        })
    }

    pub(super) fn loop_start(&mut self, of: LoopNo) -> Result<LoopStart, Flaw> {
        self.memoized(
            |this| &mut this.starts,
            of,
            Part::Loop(of),
            |this| {
                let counter = this.find_counter(of);
                let natural = counter.filter(|(_, step)| step.abs() == 1).and_then(|(phi, step)| {
                    let first = this.attempt(|this| {
                        let entering = this.fragment.entering(of);
                        let first =
                            this.number(this.fragment.incoming(phi, entering), entering)?.times(&step.into())?;
                        first.polys().try_for_each(|poly| this.symbols.affine(poly).map(drop))?;
                        matches!(first.envelope, Envelope::Single | Envelope::Greatest)
                            .then_some(first)
                            .ok_or(Flaw::Operation)
                    });
                    Some((first.ok()?, Some(step)))
                });
                let (first, direction) = natural.unwrap_or((0.into(), None));
                Ok(LoopStart { first, counter: counter.map(|counter| counter.0), direction })
            },
        )
    }

    /// The value of a phi in a loop's header.
    pub(super) fn induction(&mut self, phi: Value, carrier: LoopNo) -> Result<Number, Flaw> {
        let step = self.step(phi, carrier)?;
        let entering = self.fragment.entering(carrier);
        let start = self.number(self.fragment.incoming(phi, entering), entering)?;
        let loop_start = self.loop_start(carrier)?;
        let index = Number::from(index_of(carrier));
        if let Some(direction) = loop_start.direction.filter(|_| loop_start.counter == Some(phi)) {
            return Ok(index
                .times(&direction.into())?
                .exact(start.signed && step.signed, start.unsigned && step.unsigned));
        }
        let moved = self.sum_of_steps(&step, carrier, &loop_start.first)?;
        let number = self.advance(&start, &moved, step.base.is_some_and(|base| base.in_bounds))?;
        // flang counts down the trips of `do i = max(a, b), min(c, d)`. In that count `max(a, b)` cancels, and a plain
        // minimum is left.
        Ok(number.with_envelope(&self.symbols).exact(start.signed && step.signed, start.unsigned && step.unsigned))
    }

    /// What each iteration adds to a phi. The flags of the result say whether adding it can wrap, and for a pointer
    /// its base is the phi.
    fn step(&mut self, phi: Value, carrier: LoopNo) -> Result<Number, Flaw> {
        let next = self.fragment.incoming(phi, self.fragment.latch(carrier));
        self.follow(next, &mut Trail { phi, carrier, steps_left: limits::CHAIN }).or(Err(Flaw::Carried))
    }

    /// What the steps of the iterations before the present one add up to.
    fn sum_of_steps(&mut self, step: &Number, of: LoopNo, first: &Number) -> Result<Number, Flaw> {
        let index = index_of(of);
        let done = Number::from(index).minus(first)?;
        if !self.uses_index(step, of) {
            return step.times(&done);
        }
        let (growth, rest) = step.single().ok_or(Flaw::Carried)?.split(index);
        let (Some(_), Some(first), false) = (growth.as_constant(), first.single(), self.varies(&rest.clone().into()))
        else {
            return Err(Flaw::Carried);
        };
        let sum_below = |end: &Poly| end.times(&end.minus(&1.into())).times(&HALF.into());
        let indices = sum_below(&index.into()).minus(&sum_below(first));
        done.times(&rest.into())?.plus(&indices.times(&growth).into())
    }

    /// How far a value is ahead of the trail's phi, at the end of an iteration.
    fn follow(&mut self, value: Value, trail: &mut Trail) -> Result<Number, Flaw> {
        use Opcode::*;
        let (fragment, value) = (self.fragment, self.fragment.resolve(value));
        if value == trail.phi {
            let base = value.ty().is_pointer().then_some(Base { pointer: value, in_bounds: true, is_table: false });
            return Ok(Number { base, ..Number::from(0).exact(true, true) });
        }
        let home =
            fragment.home(value).filter(|&home| fragment.flow.holds(trail.carrier, home)).ok_or(Flaw::Carried)?;
        trail.steps_left = trail.steps_left.checked_sub(1).ok_or(Flaw::Intricate)?;
        let (latch, flags) = (fragment.latch(trail.carrier), value.no_wrap());
        match value.opcode().ok_or(Flaw::Carried)? {
            opcode @ (LLVMAdd | LLVMSub | LLVMOr) if opcode != LLVMOr || flags.signed => {
                let (ahead, other) = match self.attempt(|this| this.follow(value.operand(0), trail)) {
                    Ok(ahead) => (ahead, 1),
                    Err(flaw) if opcode == LLVMSub => return Err(flaw),
                    Err(_) => (self.follow(value.operand(1), trail)?, 0),
                };
                let added = self.number(value.operand(other), latch)?;
                let sum = if opcode == LLVMSub { ahead.minus(&added)? } else { ahead.plus(&added)? };
                let (signed, unsigned) = (ahead.signed && added.signed, ahead.unsigned && added.unsigned);
                Ok(sum.exact(signed && flags.signed, unsigned && flags.unsigned))
            }
            LLVMGetElementPtr => {
                let ahead = self.follow(value.operand(0), trail)?;
                let (offset, pending) = self.tentatively(Part::Block(latch), |this| this.gep_offset(value, latch))?;
                self.need(Need::Result(pending.0));
                self.advance(&ahead, &offset, flags.signed)
            }
            LLVMPHI => match fragment.carrier(value) {
                Some(inner) if inner == trail.carrier => Err(Flaw::Carried),
                Some(inner) => self.follow_inner_loop(value, inner, trail),
                None => self.follow_join(value, home, trail),
            },
            _ => Err(Flaw::Carried),
        }
    }

    /// Follows a variable that an inner loop has moved on, as `*p++` does.
    fn follow_inner_loop(&mut self, phi: Value, inner: LoopNo, trail: &mut Trail) -> Result<Number, Flaw> {
        let ahead = self.follow(self.fragment.incoming(phi, self.fragment.entering(inner)), trail)?;
        let step = self.step(phi, inner)?;
        let trips = self.count(inner)?.stop.minus(&self.loop_start(inner)?.first)?;
        if trips.single().is_none() || self.varies(&step) {
            return Err(Flaw::Carried);
        }
        self.assume_at(Part::Loop(inner), &trips, 0);
        let sum = self.advance(&ahead, &step.times(&trips)?, step.base.is_some_and(|base| base.in_bounds))?;
        Ok(sum.exact(ahead.signed && step.signed, ahead.unsigned && step.unsigned))
    }

    /// Follows a variable that has moved as far on each path. A path that skips an inner loop is assumed to be taken
    /// only where that loop would not move it.
    fn follow_join(&mut self, phi: Value, home: BlockNo, trail: &mut Trail) -> Result<Number, Flaw> {
        let mut paths = Vec::new();
        for from in self.fragment.edges_into(Part::Block(home)) {
            paths.push((from, self.follow(self.fragment.incoming(phi, from), trail)?));
        }
        let longest =
            paths.iter().map(|path| &path.1).max_by_key(|ahead| ahead.polys().flat_map(|it| it.vars()).count());
        let mut common = longest.expect("a phi has an edge").clone();
        for (from, ahead) in &paths {
            let gap = common.minus(ahead)?;
            match gap.as_constant() {
                Some(0) => {}
                None if !self.varies(&gap) => {
                    let gap = gap.single().expect("a number that does not vary has one case");
                    for when in self.arrival(*from, home)?.0 {
                        for poly in [gap.clone(), gap.scaled(-1)] {
                            let zero = Number { cases: vec![(when.clone(), poly)], ..0.into() };
                            self.assume_at(Part::Block(home), &zero, 0);
                        }
                    }
                }
                _ => return Err(Flaw::Carried),
            }
            (common.signed, common.unsigned) = (common.signed && ahead.signed, common.unsigned && ahead.unsigned);
            common.base = common.base.zip(ahead.base).map(|(a, b)| if a.in_bounds { b } else { a });
        }
        Ok(common)
    }
}
