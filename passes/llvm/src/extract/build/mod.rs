//! Writes out a fragment as a region.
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
use super::extracted::Extracted;
use super::flow::{BlockNo, LoopNo, Part};
use super::fragment::Fragment;
use super::handles::{HostAccess, HostOperation, original_loop};
use super::ir::{Ty, Value};
use super::poly::Poly;
use super::premise::Premise;
use super::prologue::Prologue;
use super::seam::Seam;
use super::skeleton::Skeleton;
use super::symbols::Symbols;
use super::unsupported::{Cause, Unsupported};
use super::{lifetimes, limits, operation};
use crate::location::Location;

type Modelled<T = ()> = Result<T, Unsupported>;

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
    fragment: &'a Fragment<'a>,
    skeleton: Skeleton<'a>,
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

/// Models a fragment. `claimed` marks the blocks of the function's earlier regions.
pub fn build<'ctx>(fragment: &Fragment, claimed: &[bool]) -> Modelled<Extracted<'ctx>> {
    let mut skeleton = Skeleton::new(fragment, claimed)?;
    let demand = Demand::new(&mut skeleton);
    let line = fragment.loops.first().map_or(0, |&first| fragment.flow.loops[first].line());
    let mut builder = Builder {
        fragment,
        skeleton,
        demand,
        region: Region { function: fragment.flow.function.name(), line, ..Region::default() },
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
    builder.part(Part::Block(fragment.entry), None)?;
    builder.finish()
}

fn index_of(number: LoopNo) -> Var {
    Var::Loop(number as u32)
}

impl<'ctx> Builder<'_, 'ctx> {
    fn symbols(&mut self) -> &mut Symbols {
        &mut self.skeleton.evaluator.symbols
    }

    fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("the region's own body is always open")
    }

    fn facts(&self) -> impl Iterator<Item = &(Ground, Constraint)> {
        self.scopes.iter().flat_map(|scope| &scope.facts)
    }

    /// Writes a body in which some more constraints hold.
    fn nested(
        &mut self,
        facts: Vec<(Ground, Constraint)>,
        write: impl FnOnce(&mut Self) -> Modelled,
    ) -> Modelled<Vec<Node>> {
        self.scopes.push(Scope { facts, ..Scope::default() });
        write(self)?;
        Ok(self.scopes.pop().expect("the body is still open").nodes)
    }

    fn ty(&mut self, ty: Ty) -> Modelled<Type> {
        let bytes = self.fragment.flow.function.bytes(ty).ok_or(Unsupported::new(Cause::Type))?;
        let vectorizable = matches!(ty.bits(), Some(8 | 16 | 32 | 64)) || ty.is_machine_float();
        Ok(Type { handle: intern(&mut self.types, ty), bytes, vectorizable })
    }

    fn finish(mut self) -> Modelled<Extracted<'ctx>> {
        let fragment = self.fragment;
        self.region.body = std::mem::take(&mut self.scope().nodes);
        if self.loops.is_empty() {
            return Err(Unsupported::new(Cause::Dead));
        }
        if !self.premises.iter().all(|premise| premise.is_known_ahead(&self.region, &self.operations)) {
            let test = fragment.edges_into(self.skeleton.presumed[0])[0];
            return Err(Unsupported::at(Cause::Condition, fragment.flow.blocks[test].terminator()));
        }
        self.find_overlaps()?;
        self.find_errno()?;
        self.find_whole_objects();
        self.region.logic.has_flat_addresses = true;
        self.finish_prologue()?;
        let refusal = |message: String| Unsupported::new(Cause::Layout(message));
        doall::layout::recover_subscripts(&mut self.region, &self.offsets)
            .map_err(|error| refusal(error.to_string()))?;
        if let Some(access) = self.flattened_access() {
            let place = self.accesses[access.0 as usize].instruction.and_then(Location::of);
            return Err(Unsupported { cause: Cause::Flattened, place });
        }
        let rows = self.add_rows()?;
        self.region.validate().map_err(|error| refusal(error.to_string()))?;

        let apart = self.test_apart()?;
        let seam = Seam {
            entry: fragment.flow.blocks[fragment.entry],
            exit: fragment.flow.blocks[fragment.exit],
            blocks: fragment.blocks.iter().map(|&block| fragment.flow.blocks[block]).collect(),
            live_outs: self.slots.iter().map(|slot| slot.1).collect(),
            lifetimes: lifetimes::markings(fragment)?,
            scope_declarations: fragment.instructions().filter(|&it| operation::declares_scope(it)).collect(),
        };
        Ok(Extracted {
            region: self.region,
            types: self.types.iter().map(|ty| ty.to_inkwell()).collect(),
            operations: self.operations,
            accesses: self.accesses,
            loops: self.loops.iter().map(|&(_, number)| original_loop(fragment.flow, number)).collect(),
            live_outs: self.slots.iter().map(|&(array, live)| (array, live.ty().to_inkwell())).collect(),
            sets_errno: !self.skeleton.errno_calls.is_empty(),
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
