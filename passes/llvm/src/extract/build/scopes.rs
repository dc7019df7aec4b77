//! The place being written: the bodies and loops around it, what holds there, and which values have a name there.

use std::collections::HashMap;
use std::rc::Rc;

use doall::region::{LoopId, Node, ValueId};
use doall::sets::{Constraint, Var};

use crate::extract::evaluate::{Count, index_of};
use crate::extract::flow::LoopNo;
use crate::extract::ir::Value;

/// A constraint that holds at the place being written, in the evaluator's variables.
#[derive(Clone)]
pub struct Fact {
    pub ground: Ground,
    pub constraint: Constraint,
}

/// Why a fact holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground {
    Guard,
    Assumed,
    /// It is a lower bound of this loop.
    Lower(LoopNo),
    Upper(LoopNo),
}

/// A loop of the region. One of the IR becomes several if it lies under a guard with several cases.
#[derive(Clone)]
pub struct RegionLoop {
    pub id: LoopId,
    /// The number of its index among the evaluator's variables. A loop that stands for a `memcpy` has a new one.
    pub number: LoopNo,
    /// The loop of the IR that it is, or lies in.
    pub original: LoopNo,
    pub count: Rc<Count>,
}

impl RegionLoop {
    pub fn index(&self) -> Var {
        index_of(self.number)
    }

    pub fn bounds(&self) -> impl Iterator<Item = Fact> {
        let lower =
            |bound| Fact { ground: Ground::Lower(self.number), constraint: Constraint::at_least(self.index(), bound) };
        let upper =
            |bound| Fact { ground: Ground::Upper(self.number), constraint: Constraint::at_most(self.index(), bound) };
        self.count.lower.iter().map(lower).chain(self.count.upper.iter().map(upper))
    }
}

/// A body being written.
#[derive(Default)]
struct Scope {
    nodes: Vec<Node>,
    /// What holds in it besides the facts of the bodies around.
    facts: Vec<Fact>,
    values: HashMap<Value, ValueId>,
}

/// The bodies and the loops that are open, outermost first.
pub struct Scopes {
    bodies: Vec<Scope>,
    loops: Vec<RegionLoop>,
}

impl Scopes {
    /// Opens the region's own body.
    pub fn new() -> Self {
        Scopes { bodies: vec![Scope::default()], loops: Vec::new() }
    }

    fn innermost(&mut self) -> &mut Scope {
        self.bodies.last_mut().expect("the region's own body is always open")
    }

    pub fn open_guard(&mut self, case: &[Constraint]) {
        let facts = case.iter().map(|it| Fact { ground: Ground::Guard, constraint: it.clone() }).collect();
        self.bodies.push(Scope { facts, ..Scope::default() });
    }

    pub fn open_loop(&mut self, open: RegionLoop) {
        self.bodies.push(Scope { facts: open.bounds().collect(), ..Scope::default() });
        self.loops.push(open);
    }

    /// Ends the body of a guard or of the region.
    pub fn close(&mut self) -> Vec<Node> {
        self.bodies.pop().expect("the body is still open").nodes
    }

    pub fn close_loop(&mut self) -> Vec<Node> {
        self.loops.pop();
        self.close()
    }

    pub fn push(&mut self, node: Node) {
        self.innermost().nodes.push(node);
    }

    /// Takes a constraint to hold in the rest of the innermost body.
    pub fn assume(&mut self, constraint: Constraint) {
        self.innermost().facts.push(Fact { ground: Ground::Assumed, constraint });
    }

    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.facts_by_body().flatten()
    }

    pub fn facts_by_body(&self) -> impl Iterator<Item = &[Fact]> {
        self.bodies.iter().map(|scope| &scope.facts[..])
    }

    pub fn loops(&self) -> &[RegionLoop] {
        &self.loops
    }

    /// How many of some loops, outermost first, are still open.
    pub fn still_open(&self, loops: &[RegionLoop]) -> usize {
        loops.iter().zip(&self.loops).take_while(|(a, b)| a.id == b.id).count()
    }

    /// What stands for a value of the IR here, if anything does yet.
    pub fn lookup(&self, value: Value) -> Option<ValueId> {
        self.bodies.iter().rev().find_map(|scope| scope.values.get(&value)).copied()
    }

    /// Lets `id` stand for a value in the rest of the innermost body.
    pub fn bind(&mut self, value: Value, id: ValueId) {
        self.innermost().values.insert(value, id);
    }

    /// Likewise, in the rest of the region.
    pub fn bind_everywhere(&mut self, value: Value, id: ValueId) {
        self.bodies[0].values.insert(value, id);
    }
}
