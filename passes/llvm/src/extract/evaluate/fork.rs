//! Addresses that are one of several, as when LLVM has merged the loads or stores of two branches, or
//! when a time loop swaps or rotates buffers.
//!
//! ```text
//! for (t = 0; t < steps; t++) {      `in` has two arms:      a where t % 2 == 0
//!   ... in[i] ...; swap(in, out);                            b where t % 2 == 1
//! }
//! ```

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use doall::sets::{Affine, Constraint, Int};

use super::evaluator::Evaluator;
use super::loops::index_of;
use crate::extract::cases::{Case, Cases};
use crate::extract::flow::{BlockNo, LoopNo, Part};
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::unsupported::Flaw;

/// When an address is one of several.
#[derive(Clone, Debug)]
pub enum Arm {
    /// In these cases.
    Guarded(Cases),
    /// If a truth value is this.
    Selected(Value, bool),
    /// If control came to the second block from the first.
    Entered(BlockNo, BlockNo),
}

/// A `select` or phi, and the values between it and an address.
pub struct Fork {
    value: Value,
    dependents: Vec<Value>,
}

fn keys<K: Copy + Eq + Hash, T>(table: &HashMap<K, T>) -> HashSet<K> {
    table.keys().copied().collect()
}

impl Evaluator<'_> {
    /// Looks for the choice that keeps a pointer from being evaluated.
    pub fn fork(&mut self, pointer: Value, user: BlockNo) -> Option<Fork> {
        use Opcode::*;
        let (fragment, mut dependents) = (self.fragment, Vec::new());
        let mut value = fragment.resolve(pointer);
        while dependents.len() < limits::CHAIN
            && fragment.home(value).is_some()
            && fragment.loops_left(value, user).is_empty()
        {
            match value.opcode()? {
                LLVMSelect | LLVMPHI if fragment.carrier(value).is_none() => return Some(Fork { value, dependents }),
                LLVMPHI if self.ring(value).is_some() => return Some(Fork { value, dependents }),
                LLVMGetElementPtr | LLVMAdd | LLVMSub | LLVMMul | LLVMShl | LLVMSExt | LLVMZExt => {
                    dependents.push(value)
                }
                _ => return None,
            }
            let mut fails =
                |operand: &Value| self.tentatively(Part::Block(user), |it| it.number(*operand, user)).is_err();
            value = fragment.resolve(value.operands().find(&mut fails)?);
        }
        None
    }

    /// If some pointers trade places in a ring after each iteration of a loop: the loop, and the phis whose first
    /// values this one has in turn.
    fn ring(&self, phi: Value) -> Option<(LoopNo, Vec<Value>)> {
        let carrier = self.fragment.carrier(phi).filter(|_| phi.ty().is_pointer())?;
        let mut ring = vec![phi];
        while ring.len() <= limits::BUFFERS {
            match self.fragment.incoming(ring[ring.len() - 1], self.fragment.latch(carrier)) {
                next if next == phi => return (ring.len() > 1).then_some((carrier, ring)),
                next if self.fragment.carrier(next) == Some(carrier) => ring.push(next),
                _ => break,
            }
        }
        None
    }

    /// For each remainder by a period, the case in which a loop has run that many iterations.
    fn phases(&mut self, of: LoopNo, period: Int) -> Result<Vec<Case>, Flaw> {
        let done = Affine::from(index_of(of)) - self.loop_start(of)?.first.plain_form().ok_or(Flaw::Carried)?;
        let remainder = done.clone() - self.symbols.quotient(&done, period) * period;
        let cases: Vec<_> = (0..period).map(|value| vec![Constraint::equal(&remainder, value)]).collect();
        self.committed.phases.insert(of, cases.clone());
        Ok(cases)
    }

    /// The values that a fork chooses among, and when it does.
    pub fn arms(&mut self, fork: &Fork) -> Result<Vec<(Value, Arm)>, Flaw> {
        let (fragment, value) = (self.fragment, fork.value);
        if let Some((carrier, ring)) = self.ring(value) {
            let arm = |(phi, case): (Value, Case)| {
                (fragment.incoming(phi, fragment.entering(carrier)), Arm::Guarded(Cases::all(&case)))
            };
            let phases = self.phases(carrier, ring.len() as Int)?;
            return Ok(ring.into_iter().zip(phases).map(arm).collect());
        }
        let home = fragment.home(value).expect("the fork is in the fragment");
        let by_data: Vec<_> = match value.has_opcode(Opcode::LLVMSelect) {
            true => [(1, true), (2, false)]
                .map(|(at, sense)| (value.operand(at), Arm::Selected(value.operand(0), sense)))
                .into(),
            false => fragment
                .edges_into(Part::Block(home))
                .into_iter()
                .map(|from| (fragment.incoming(value, from), Arm::Entered(from, home)))
                .collect(),
        };
        let guarded = self.attempt(|this| {
            let cases = |(value, arm): &(Value, Arm)| {
                Ok((
                    *value,
                    Arm::Guarded(match *arm {
                        Arm::Selected(condition, sense) => this.truth(condition, home)?.is(sense).yes,
                        Arm::Entered(from, to) => this.arrival(from, to)?,
                        Arm::Guarded(ref cases) => cases.clone(),
                    }),
                ))
            };
            by_data.iter().map(cases).collect()
        });
        Ok(guarded.unwrap_or(by_data))
    }

    /// Runs an evaluation in which a fork has one of its values.
    pub fn along<T>(
        &mut self,
        fork: &Fork,
        chosen: Value,
        work: impl FnOnce(&mut Self) -> Result<T, Flaw>,
    ) -> Result<T, Flaw> {
        let home = self.fragment.home(fork.value).expect("the fork is in the fragment");
        let (number, pending) = self.tentatively(Part::Block(home), |this| this.number(chosen, home))?;
        let affected = fork.dependents.iter().chain([&fork.value]);
        let saved: Vec<_> = affected.map(|&value| (value, self.numbers.remove(&value))).collect();
        // What is learnt meanwhile may hold on this arm alone.
        let known = (keys(&self.numbers), keys(&self.truths), keys(&self.starts), keys(&self.counts));
        self.numbers.insert(fork.value, Ok((number, pending.0)));
        let result = work(self);
        self.numbers.retain(|key, _| known.0.contains(key));
        self.truths.retain(|key, _| known.1.contains(key));
        self.starts.retain(|key, _| known.2.contains(key));
        self.counts.retain(|key, _| known.3.contains(key));
        self.numbers.extend(saved.into_iter().filter_map(|(value, memo)| Some((value, memo?))));
        result
    }
}
