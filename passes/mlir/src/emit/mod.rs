//! Puts a program in the place of its region. The original operations stay, as the branch for a failed test.
//!
//! ```text
//! %results = scf.if %worthwhile_and_valid { program } else { region }
//! ```
//!
//! A program with arrays on the heap runs in an earlier `scf.if`, which yields whether it could allocate them.

mod arithmetic;
mod code;
mod hazards;
mod loops;
mod memory;
mod prelude;
mod scratch;
mod steps;
mod team;

use std::collections::BTreeMap;

use doall::gpu::Processor;
use doall::region::ArrayId;
use doall::tree::{Program, Test};
use melior::Context;
use melior::ir::{Attribute, Type};

pub use loops::has_parallel_loop;

use crate::annotate::Annotations;
use crate::extract::{Cells, Extracted, TRANSFORMED};
use crate::ir::{Op, Val, operations};
use code::Code;

/// What a target has to say of a program's loops, which are known by their indices.
#[derive(Default)]
pub struct Marks {
    pub processors: BTreeMap<u32, Processor>,
    pub attributes: BTreeMap<u32, Annotations>,
    /// Whether the loops without a processor are all `scf.for`, which later passes will not map or reorder.
    pub sequential: bool,
}

struct Emitter<'a, 'c> {
    code: Code<'c>,
    extracted: &'a Extracted<'c>,
    program: &'a Program,
    marks: &'a Marks,
    params: Vec<Val<'c>>,
    inputs: Vec<Val<'c>>,
    arrays: BTreeMap<ArrayId, Val<'c>>,
    /// The memref of each temporary array, and the running thread's row if it holds a copy for each.
    scratch: BTreeMap<u32, Vec<Val<'c>>>,
    pool: Option<team::Pool<'c>>,
    indices: BTreeMap<u32, Val<'c>>,
    registers: Vec<Option<Val<'c>>>,
    /// Whether there is enough work for threads.
    threaded: Option<Val<'c>>,
    /// The bytes that may still be taken from the function's frame.
    room: i128,
    /// The arrays that are to move to that frame.
    on_stack: Vec<Val<'c>>,
}

/// Replaces a region. After an error the IR is as it was, but for the order of operations that are independent.
pub fn replace<'c>(
    context: &'c Context,
    extracted: &Extracted<'c>,
    program: &Program,
    marks: &Marks,
) -> Result<(), String> {
    let members = &extracted.members;
    let function = scratch::frame(members[0]).and_then(Op::parent);
    let mut emitter = Emitter {
        code: Code::new(context, members[0].location()),
        extracted,
        program,
        marks,
        params: Vec::new(),
        inputs: Vec::new(),
        arrays: BTreeMap::new(),
        scratch: BTreeMap::new(),
        pool: None,
        indices: BTreeMap::new(),
        registers: vec![None; program.registers.len()],
        threaded: None,
        // A GPU cannot reach the host's stack.
        room: function.filter(|_| marks.processors.is_empty()).map_or(0, scratch::room_in),
        on_stack: Vec::new(),
    };
    let (results, cells): (Vec<Val>, Vec<ArrayId>) = results(extracted).unzip();
    let (choice, is_certain) = emitter.versions(&results, &cells);

    // From here on the IR changes. Nothing below can fail but the verifier, and then all is moved back.
    let (last, added) = (members[members.len() - 1], emitter.code.operations());
    added.iter().for_each(|op| op.move_before(last));
    let slots: Vec<Op> = emitter.on_stack.iter().filter_map(|slot| slot.definition()).collect();
    if let Some(frame) = scratch::frame(choice) {
        slots.iter().filter(|&&slot| slot != frame).for_each(|slot| slot.move_before(frame));
    }
    let outside_uses: Vec<_> = results.iter().map(|result| result.uses()).collect();
    let end = terminator(choice, 1);
    members.iter().for_each(|member| member.move_before(end));
    if let Some(complaint) = added.iter().find_map(|op| op.complaint()) {
        members.iter().for_each(|member| member.move_before(choice));
        let mut all = [&slots[..], &added].concat();
        all.drain(slots.len()..).rev().filter(|op| !slots.contains(op)).for_each(Op::erase);
        all.into_iter().for_each(Op::erase);
        return Err(format!("the new code does not verify: {complaint}"));
    }

    if let Some(function) = function.filter(|function| function.name() == "func.func" && !slots.is_empty()) {
        // MLIR's inliner would copy the slots into a caller's loop, where each iteration takes more stack.
        function.set_attribute("no_inline", Attribute::unit(context));
    }

    let yielded = if is_certain { terminator(choice, 0).operands() } else { choice.results() };
    let inside = choice.descendants();
    for (uses, value) in outside_uses.into_iter().zip(yielded) {
        uses.into_iter().filter(|(user, _)| !inside.contains(user)).for_each(|(user, at)| user.set_operand(at, value));
    }
    let mut outermost = added;
    if is_certain {
        outermost = operations(choice.body(0).expect("a branch has a block")).collect();
        outermost.pop();
        outermost.iter().for_each(|op| op.move_before(choice));
        let condition = choice.operand(0);
        choice.erase();
        condition.definition().filter(|_| condition.uses().is_empty()).into_iter().for_each(Op::erase);
    }
    outermost
        .iter()
        .filter(|op| op.has_regions())
        .for_each(|op| op.set_attribute(TRANSFORMED, Attribute::unit(context)));
    Ok(())
}

/// The values that are used after the region, each with the array that holds it.
fn results<'c>(extracted: &Extracted<'c>) -> impl Iterator<Item = (Val<'c>, ArrayId)> {
    let arrays = extracted.arrays.iter().zip((0..).map(ArrayId));
    arrays.filter_map(|(cells, id)| if let Cells::Result(value) = cells { Some((*value, id)) } else { None })
}

fn terminator(branch: Op<'_>, side: usize) -> Op<'_> {
    branch.body(side).and_then(|block| operations(block).last()).expect("a branch has a terminator")
}

impl<'c> Emitter<'_, 'c> {
    /// Builds the choice between the program and the region, and says whether the program always runs.
    fn versions(&mut self, results: &[Val<'c>], cells: &[ArrayId]) -> (Op<'c>, bool) {
        let location = self.code.location;
        self.prelude();
        let mut on_heap = Vec::new();
        for (result, &cell) in results.iter().zip(cells) {
            let memref = self.place(result.ty(), &[], &mut { self.room }, &mut on_heap);
            self.arrays.insert(cell, memref);
        }
        let mut runs = self.admission();
        let mut is_certain = self.program.worthwhile == Test::TRUE && self.program.valid == Test::TRUE;
        if let Some(allocated) = self.exist(&on_heap) {
            (runs, is_certain) = (self.code.binary("arith.andi", runs, allocated), false);
        }

        self.code.open(&[]);
        if let Some(allocated) = self.body() {
            let then = self.code.close_with("scf.yield", &[allocated]);
            let otherwise = self.code.yielding(|code| code.truth(false));
            runs = self.code.branch(runs, &[runs.ty()], then, Some(otherwise)).result();
            is_certain = false;
            self.code.open(&[]);
        }
        self.code.location = location;
        let types: Vec<Type> = results.iter().map(|result| result.ty()).collect();
        let load = |(cell, &ty)| self.code.op("memref.load", &[self.arrays[cell]], &[ty], &[]).result();
        let loaded: Vec<Val> = cells.iter().zip(&types).map(load).collect();
        let then = self.code.close_with("scf.yield", &loaded);
        self.code.open(&[]);
        let otherwise = self.code.close_with("scf.yield", results);
        let choice = self.code.branch(runs, &types, then, Some(otherwise));
        self.free(&on_heap);
        (choice, is_certain)
    }

    /// Whether the program is worthwhile and valid. Small sizes pay only for the first test.
    fn admission(&mut self) -> Val<'c> {
        let Program { worthwhile, valid, .. } = self.program;
        if *worthwhile == Test::TRUE {
            return self.wide_test(valid);
        }
        let is_worthwhile = self.test(worthwhile, self.code.index_type());
        if *valid == Test::TRUE {
            return is_worthwhile;
        }
        self.code.open(&[]);
        let is_valid = self.wide_test(valid);
        let then = self.code.close_with("scf.yield", &[is_valid]);
        let otherwise = self.code.yielding(|code| code.truth(false));
        self.code.branch(is_worthwhile, &[is_valid.ty()], then, Some(otherwise)).result()
    }

    /// Emits the program with its arrays. If any is on the heap, returns whether it ran.
    fn body(&mut self) -> Option<Val<'c>> {
        let program = self.program;
        self.threaded = program.threaded.as_ref().filter(|&test| *test != Test::TRUE).map(|test| self.wide_test(test));
        self.declare_dense_rows();
        let scratch::Touched { outside_teams, in_teams } = scratch::Touched::by(&program.body);
        let (private, common) = in_teams.into_iter().partition(|&number| program.scratch[number as usize].private);
        let (mut room, mut on_heap) = (self.room, Vec::new());
        for &number in outside_teams.union(&common) {
            let array = &program.scratch[number as usize];
            let memref = self.place(self.host_type(array.ty), &array.extents, &mut room, &mut on_heap);
            self.scratch.insert(number, vec![memref]);
        }
        self.pool = self.pool(private, &mut room, &mut on_heap);
        let Some(allocated) = self.exist(&on_heap) else {
            self.steps(&program.body);
            return None;
        };
        self.code.open(&[]);
        self.steps(&program.body);
        let then = self.code.close_with("scf.yield", &[]);
        self.code.branch(allocated, &[], then, None);
        self.free(&on_heap);
        Some(allocated)
    }
}
