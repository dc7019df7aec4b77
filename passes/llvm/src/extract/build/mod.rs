//! Writes out a planned span as a region.
//!
//! The code of a part is followed by that of the parts it dominates, each inside the guards that lead to it. So a
//! load always stands in the body of its uses or in one around it, as regions require.

mod apart;
mod control;
mod data;
mod flatten;
mod forms;
mod harmless;
mod hoist;
mod memory;
mod rows;

use std::collections::HashMap;

use doall::budget::Budget;
use doall::layout::Offset;
use doall::region::{AccessId, ArrayId, LoopId, Node, Region, Type, ValueId};
use doall::sets::{Affine, Constraint, Var};
use doall_common::tables::intern;

use super::demand::Demand;
use super::flow::{BlockNo, LoopNo, Part};
use super::ir::{Ty, Value};
use super::obstacle::{Cause, Obstacle};
use super::plan::Plan;
use super::poly::Poly;
use super::prologue::Prologue;
use super::seam::Seam;
use super::span::Span;
use super::symbols::Symbols;
use super::{Extracted, HostAccess, HostLoop, HostOperation, Premise, lifetimes, limits, operation};
use crate::location::Location;

type Built<T = ()> = Result<T, Obstacle>;

/// Why a constraint holds at the place being written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ground {
    Guard,
    Assumed,
    Lower(LoopNo),
    Upper(LoopNo),
}

/// What is chosen where paths meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Merged {
    Phi(Value),
    /// Whether control came to the block at all.
    Reached(BlockNo),
    /// Whether it came to the second block from the first.
    Entered(BlockNo, BlockNo),
}

/// A body being written.
#[derive(Default)]
struct Scope {
    nodes: Vec<Node>,
    /// The constraints that hold in it besides those of the bodies around, in the evaluator's variables.
    facts: Vec<(Ground, Constraint)>,
    values: HashMap<Value, ValueId>,
}

struct Builder<'a, 'ctx> {
    span: &'a Span<'a>,
    plan: Plan<'a>,
    demand: Demand,
    region: Region,
    prologue: Prologue,
    budget: Budget,
    scopes: Vec<Scope>,
    /// The loops around the place being written, outermost first.
    open_loops: Vec<(LoopNo, LoopId)>,
    /// How many more parts may be written. Guards with several cases repeat them.
    parts_left: usize,
    predicates: HashMap<Part, Option<ValueId>>,
    /// The predicate and the value of each edge so far, for what is chosen by `select`.
    choices: HashMap<Merged, Vec<(Option<ValueId>, ValueId)>>,
    scalars: HashMap<Merged, ArrayId>,
    spills: HashMap<(Value, LoopNo), ArrayId>,
    /// The source line of the last instruction, for the accesses to scalars.
    line: u32,
    arrays: Vec<memory::HostArray>,
    stores: Vec<hoist::PastStore>,
    /// The polynomials that were assumed not to be negative so far, each with the loops around it.
    assumed: Vec<(Poly, Vec<(LoopNo, LoopId)>)>,
    /// How many of those lead up to the last check so far.
    checked: usize,
    /// Whether a call that may set `errno` has been written.
    has_set_errno: bool,
    premises: Vec<Premise>,
    /// Whether one of those lies around the place being written, so that the original may never come here.
    is_presumed: bool,
    /// The representatives that have a place so far.
    placed: Vec<Value>,
    offsets: Vec<Offset>,
    /// For each access to a row, the byte of the table at which its pointer lies, or its number in a triangle.
    entries: Vec<(AccessId, Affine)>,
    /// The arrays that may overlap a row, and those with rows that another array may overlap.
    beside_rows: Vec<ArrayId>,
    /// The pairs of arrays that may overlap, and of which one is a packed triangle.
    beside_triangles: Vec<[ArrayId; 2]>,
    /// The arrays that may hold `errno`.
    beside_errno: Vec<ArrayId>,
    types: Vec<Ty>,
    reductions: Vec<(String, Ty)>,
    operations: Vec<HostOperation<'ctx>>,
    accesses: Vec<HostAccess<'ctx>>,
    /// For each of the region's loops, its number and that of the loop of the IR that it is, or lies in.
    loops: Vec<(LoopNo, LoopNo)>,
    /// The arrays of one cell whose slots the emitter allocates, each with the value that it holds after the region.
    slots: Vec<(ArrayId, Value)>,
}

/// Models a span. `claimed` marks the blocks of the function's earlier regions.
pub fn build<'ctx>(span: &Span, claimed: &[bool]) -> Built<Extracted<'ctx>> {
    let mut plan = Plan::new(span, claimed)?;
    let demand = Demand::new(&mut plan);
    let line = span.loops.first().map_or(0, |&first| span.flow.loops[first].line());
    let mut builder = Builder {
        span,
        plan,
        demand,
        region: Region { function: span.flow.function.name(), line, ..Region::default() },
        prologue: Prologue::default(),
        budget: Budget::new(limits::SOLVER_STEPS),
        scopes: vec![Scope::default()],
        open_loops: Vec::new(),
        parts_left: 4 * limits::BLOCKS,
        predicates: HashMap::new(),
        choices: HashMap::new(),
        scalars: HashMap::new(),
        spills: HashMap::new(),
        line,
        arrays: Vec::new(),
        stores: Vec::new(),
        assumed: Vec::new(),
        checked: 0,
        has_set_errno: false,
        premises: Vec::new(),
        is_presumed: false,
        placed: Vec::new(),
        offsets: Vec::new(),
        entries: Vec::new(),
        beside_rows: Vec::new(),
        beside_triangles: Vec::new(),
        beside_errno: Vec::new(),
        types: Vec::new(),
        reductions: Vec::new(),
        operations: Vec::new(),
        accesses: Vec::new(),
        loops: Vec::new(),
        slots: Vec::new(),
    };
    builder.part(Part::Block(span.entry), None)?;
    builder.finish()
}

/// The handles of a loop.
pub fn host_loop<'ctx>(flow: &super::flow::Flow, number: LoopNo) -> HostLoop<'ctx> {
    let natural = &flow.loops[number];
    let latch = flow.blocks[natural.latches[0]].terminator();
    HostLoop { header: flow.blocks[natural.header].to_inkwell(), latch: latch.to_instruction() }
}

fn index_of(number: LoopNo) -> Var {
    Var::Loop(number as u32)
}

impl<'ctx> Builder<'_, 'ctx> {
    fn symbols(&mut self) -> &mut Symbols {
        &mut self.plan.evaluator.symbols
    }

    fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("the region's own body is always open")
    }

    fn facts(&self) -> impl Iterator<Item = &(Ground, Constraint)> {
        self.scopes.iter().flat_map(|scope| &scope.facts)
    }

    /// Writes a body in which some more constraints hold.
    fn nested(&mut self, facts: Vec<(Ground, Constraint)>, write: impl FnOnce(&mut Self) -> Built) -> Built<Vec<Node>> {
        self.scopes.push(Scope { facts, ..Scope::default() });
        write(self)?;
        Ok(self.scopes.pop().expect("the body is still open").nodes)
    }

    fn ty(&mut self, ty: Ty) -> Built<Type> {
        let bytes = self.span.flow.function.bytes(ty).ok_or(Obstacle::new(Cause::Type))?;
        let vectorizable = matches!(ty.bits(), Some(8 | 16 | 32 | 64)) || ty.is_machine_float();
        Ok(Type { handle: intern(&mut self.types, ty), bytes, vectorizable })
    }

    fn finish(mut self) -> Built<Extracted<'ctx>> {
        let span = self.span;
        self.region.body = std::mem::take(&mut self.scope().nodes);
        if self.loops.is_empty() {
            return Err(Obstacle::new(Cause::Dead));
        }
        if !self.premises.iter().all(|premise| premise.is_known_ahead(&self.region, &self.operations)) {
            let test = span.edges_into(self.plan.presumed[0])[0];
            return Err(Obstacle::at(Cause::Condition, span.flow.blocks[test].terminator()));
        }
        self.find_overlaps()?;
        self.find_errno()?;
        self.find_whole_objects();
        self.region.logic.has_flat_addresses = true;
        self.finish_prologue()?;
        let refusal = |message: String| Obstacle::new(Cause::Layout(message));
        doall::layout::recover_subscripts(&mut self.region, &self.offsets)
            .map_err(|error| refusal(error.to_string()))?;
        if let Some(access) = self.flattened_access() {
            let place = self.accesses[access.0 as usize].instruction.and_then(Location::of);
            return Err(Obstacle { cause: Cause::Flattened, place });
        }
        let rows = self.add_rows()?;
        self.region.validate().map_err(|error| refusal(error.to_string()))?;

        let apart = self.test_apart()?;
        let seam = Seam {
            entry: span.flow.blocks[span.entry],
            exit: span.flow.blocks[span.exit],
            blocks: span.blocks.iter().map(|&block| span.flow.blocks[block]).collect(),
            live_outs: self.slots.iter().map(|slot| slot.1).collect(),
            lifetimes: lifetimes::markings(span)?,
            scope_declarations: span.instructions().filter(|&it| operation::declares_scope(it)).collect(),
        };
        Ok(Extracted {
            region: self.region,
            types: self.types.iter().map(|ty| ty.to_inkwell()).collect(),
            operations: self.operations,
            accesses: self.accesses,
            loops: self.loops.iter().map(|&(_, number)| host_loop(span.flow, number)).collect(),
            live_outs: self.slots.iter().map(|&(array, live)| (array, live.ty().to_inkwell())).collect(),
            sets_errno: !self.plan.errno_calls.is_empty(),
            apart,
            tests_errno: !self.beside_errno.is_empty(),
            premises: self.premises,
            rows,
            is_part: false,
            prologue: self.prologue,
            seam,
        })
    }
}
