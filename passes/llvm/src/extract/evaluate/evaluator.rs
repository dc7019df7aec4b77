//! The evaluator's state: the results so far, and what each of them rests on.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use doall::host::polynomial::Poly;

use super::loops::{Count, LoopStart};
use crate::extract::cases::{Case, Number, Truth};
use crate::extract::flow::{LoopNo, Part};
use crate::extract::fragment::Fragment;
use crate::extract::invariant::Invariants;
use crate::extract::ir::{Opcode, Value};
use crate::extract::limits;
use crate::extract::symbols::Symbols;
use crate::extract::unsupported::Flaw;

/// A polynomial that must be at least 0 in some case, each time control comes to a part.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assumption {
    pub when: Case,
    pub non_negative: Poly,
}

/// What one result rests on.
#[derive(Clone, Debug)]
pub enum Need {
    Assume(Part, Assumption),
    /// An invariant, by its representative, is computed at the entry.
    Hoist(Value),
    /// A load from a table of row pointers is left to the emitter.
    Row(Value),
    /// All that an earlier result rests on, by its position in [`Evaluator::needs`].
    Result(usize),
}

/// A result and the position of its needs.
type Memo<T> = Result<(T, usize), Flaw>;

/// The needs of a result that has not been committed.
pub struct Pending(pub(super) usize);

/// What the region must do for the committed results to be right, besides computing the hoisted invariants.
#[derive(Default)]
pub struct Committed {
    /// What must hold each time control comes to a part.
    pub assumptions: HashMap<Part, Vec<Assumption>>,
    /// The loads of the fragment that read a table of row pointers.
    pub row_loads: HashSet<Value>,
    /// The loops that swap or rotate pointers, each with a case for each arrangement of them.
    pub phases: HashMap<LoopNo, Vec<Case>>,
}

pub struct Evaluator<'a> {
    pub fragment: &'a Fragment<'a>,
    /// The blocks of earlier regions, whose instructions may be gone from the path that leads here.
    claimed: &'a [bool],
    pub symbols: Symbols,
    pub invariants: Invariants<'a>,
    pub committed: Committed,
    /// The bases of the tables of row pointers.
    pub(super) tables: Vec<Value>,
    pub(super) numbers: HashMap<Value, Memo<Number>>,
    pub(super) truths: HashMap<Value, Memo<Truth>>,
    pub(super) starts: HashMap<LoopNo, Memo<LoopStart>>,
    pub(super) counts: HashMap<LoopNo, Memo<Rc<Count>>>,
    needs: Vec<Vec<Need>>,
    /// The evaluations under way, each with its place and what it needs so far.
    open: Vec<(Part, Vec<Need>)>,
}

impl<'a> Evaluator<'a> {
    pub fn new(fragment: &'a Fragment<'a>, claimed: &'a [bool]) -> Self {
        Self {
            fragment,
            claimed,
            symbols: Symbols::default(),
            invariants: Invariants::new(fragment),
            committed: Committed::default(),
            tables: Vec::new(),
            numbers: HashMap::new(),
            truths: HashMap::new(),
            starts: HashMap::new(),
            counts: HashMap::new(),
            needs: Vec::new(),
            open: Vec::new(),
        }
    }

    /// Runs an evaluation whose own assumptions belong to `place`.
    pub fn tentatively<T>(
        &mut self,
        place: Part,
        work: impl FnOnce(&mut Self) -> Result<T, Flaw>,
    ) -> Result<(T, Pending), Flaw> {
        if self.open.len() >= limits::CHAIN {
            return Err(Flaw::Intricate);
        }
        self.open.push((place, Vec::new()));
        let result = work(self);
        let (_, needs) = self.open.pop().expect("evaluations nest");
        self.needs.push(needs);
        Ok((result?, Pending(self.needs.len() - 1)))
    }

    /// Runs an evaluation and commits it.
    pub fn firmly<T>(&mut self, place: Part, work: impl FnOnce(&mut Self) -> Result<T, Flaw>) -> Result<T, Flaw> {
        let (result, pending) = self.tentatively(place, work)?;
        self.commit(pending);
        Ok(result)
    }

    pub fn commit(&mut self, pending: Pending) {
        let mut work = vec![Need::Result(pending.0)];
        while let Some(need) = work.pop() {
            match need {
                Need::Result(position) => work.append(&mut self.needs[position]),
                Need::Hoist(value) => self.invariants.hoist(value),
                Need::Row(load) => drop(self.committed.row_loads.insert(load)),
                Need::Assume(place, assumption) => {
                    let known = self.committed.assumptions.entry(place).or_default();
                    if !known.contains(&assumption) {
                        known.push(assumption);
                    }
                }
            }
        }
    }

    /// Whether committing would move to the entry a further load, or something that may fault.
    pub fn is_costly(&self, pending: &Pending) -> bool {
        let (mut work, mut seen) = (vec![pending.0], HashSet::new());
        let costly = |value: &Value| {
            !self.invariants.is_hoisted(*value)
                && (value.has_opcode(Opcode::LLVMLoad) || self.invariants.may_fault(*value))
        };
        while let Some(position) = work.pop() {
            for need in &self.needs[position] {
                match need {
                    Need::Result(earlier) if seen.insert(*earlier) => work.push(*earlier),
                    Need::Hoist(value) if self.invariants.ingredients([*value]).iter().any(costly) => return true,
                    _ => {}
                }
            }
        }
        false
    }

    pub(super) fn need(&mut self, need: Need) {
        self.open.last_mut().expect("an evaluation is under way").1.push(need);
    }

    /// Runs part of an evaluation, which needs nothing of it if it fails.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Flaw>) -> Result<T, Flaw> {
        let (result, pending) = self.tentatively(self.place(), work)?;
        self.need(Need::Result(pending.0));
        Ok(result)
    }

    fn place(&self) -> Part {
        self.open.last().expect("an evaluation is under way").0
    }

    pub(super) fn place_of(&self, value: Value) -> Part {
        Part::Block(self.fragment.home(value).unwrap_or(self.fragment.entry))
    }

    /// Looks up a result, or works it out. One that depends on itself is [`Flaw::Carried`].
    pub(super) fn memoized<K: Copy + Eq + std::hash::Hash, T: Clone>(
        &mut self,
        table: fn(&mut Self) -> &mut HashMap<K, Memo<T>>,
        key: K,
        place: Part,
        work: impl FnOnce(&mut Self) -> Result<T, Flaw>,
    ) -> Result<T, Flaw> {
        if !table(self).contains_key(&key) {
            table(self).insert(key, Err(Flaw::Carried));
            let memo = self.tentatively(place, work).map(|(result, pending)| (result, pending.0));
            table(self).insert(key, memo);
        }
        let (result, position) = table(self)[&key].clone()?;
        self.need(Need::Result(position));
        Ok(result)
    }

    /// Assumes that a number is at least `least`, at the place of the current evaluation.
    pub fn assume_at_least(&mut self, number: &Number, least: i128) {
        self.assume_at(self.place(), number, least);
    }

    pub(super) fn assume_at_most(&mut self, number: &Number, greatest: i128) -> Result<(), Flaw> {
        self.assume_at_least(&number.times(&(-1).into())?, -greatest);
        Ok(())
    }

    pub fn assume_zero(&mut self, number: &Number) -> Result<(), Flaw> {
        self.assume_at_least(number, 0);
        self.assume_at_most(number, 0)
    }

    pub(super) fn assume_at(&mut self, place: Part, number: &Number, least: i128) {
        for (when, poly) in &number.cases {
            let non_negative = poly.minus(&least.into());
            if self.symbols.interval(&non_negative).is_none_or(|(least, _)| least < 0) {
                self.need(Need::Assume(place, Assumption { when: when.clone(), non_negative }));
            }
        }
    }

    /// The representative of an invariant, which is then computed at the entry.
    pub fn hoist(&mut self, value: Value) -> Option<Value> {
        let representative = self.invariants.representative(value)?;
        self.need(Need::Hoist(representative));
        Some(representative)
    }

    /// Whether the operands of a value can be named at the entry. Those in another region cannot, as its new code does
    /// not compute them. But `(long)n` from there is still `n`.
    pub(super) fn is_transparent(&self, value: Value) -> bool {
        let is_free = |value: Value| self.fragment.flow.home(value).is_none_or(|home| !self.claimed[home]);
        is_free(value) || value.operands().all(is_free)
    }

    pub(super) fn varies(&self, number: &Number) -> bool {
        number.single().is_none_or(|poly| poly.vars().any(|var| self.symbols.varies(var)))
    }
}
