//! Joins new code to the function around a region.
//!
//! ```text
//! entry -> loops -> exit      becomes      entry -> fallback -> loops -> exit
//!                                            '----> new code -------------^
//! ```
//!
//! A value of the loops that is used after them becomes a phi of itself and of what the new code gives.

use std::collections::HashSet;

use inkwell::basic_block::BasicBlock;
use inkwell::builder::Builder;
use inkwell::values::{AsValueRef, BasicValueEnum, PhiValue};

use super::fragment::Fragment;
use super::ir::{Block, Value};
use super::lifetimes::{self, Marking};
use super::operation;
use super::unsupported::Modelled;
use crate::shim;

/// Where a region lies, and what crosses its ends.
pub struct Seam {
    /// The region starts with this block's terminator.
    pub entry: Block,
    /// It ends at the start of this one.
    exit: Block,
    pub blocks: HashSet<Block>,
    /// What each slot stands for: a value of the region, or a phi of the exit.
    live_outs: Vec<Value>,
    /// The `alloca`s whose lifetime begins in the region.
    lifetimes: Vec<(Value, Marking)>,
    /// The calls that begin a `noalias` scope, which may reach past the region's end.
    scope_declarations: Vec<Value>,
}

impl Seam {
    pub fn new(fragment: &Fragment, live_outs: Vec<Value>) -> Modelled<Seam> {
        let blocks = &fragment.flow.blocks;
        Ok(Seam {
            entry: blocks[fragment.entry],
            exit: blocks[fragment.exit],
            blocks: fragment.blocks.iter().map(|&block| blocks[block]).collect(),
            live_outs,
            lifetimes: lifetimes::markings(fragment)?,
            scope_declarations: fragment.instructions().filter(|&it| operation::declares_scope(it)).collect(),
        })
    }

    /// Leaves the builder where the entry's terminator was, and returns the block that now holds that.
    pub fn open<'ctx>(&self, builder: &Builder<'ctx>) -> BasicBlock<'ctx> {
        for alloca in self.marked(&[Marking::Dropped]) {
            // SAFETY: the value is a live `alloca`, and nothing keeps a handle on a marker.
            unsafe { shim::doall_drop_lifetime(alloca.to_basic().as_value_ref()) };
        }
        let entry = self.entry.to_inkwell();
        // SAFETY: the block is live and has a terminator.
        let fallback = unsafe { BasicBlock::new(shim::doall_detach_terminator(entry.as_mut_ptr())) };
        builder.position_at_end(entry);
        fallback.expect("splitting a block makes one")
    }

    /// Leads every way out of the region, and from `others`, through one new block. Leaves the builder there, and returns
    /// the block to go on to.
    pub fn join<'ctx>(&self, builder: &Builder<'ctx>, others: &[BasicBlock<'ctx>]) -> BasicBlock<'ctx> {
        let own = self.exit.predecessors().filter(|it| self.blocks.contains(it) || others.contains(&it.to_inkwell()));
        let sources: Vec<_> = own.map(|block| block.to_inkwell().as_mut_ptr()).collect();
        // SAFETY: the blocks are live and complete, and each source branches to the exit. So the new block has a terminator.
        let [joined, rest] = unsafe {
            let joined = shim::doall_join_edges(self.exit.to_inkwell().as_mut_ptr(), sources.as_ptr(), sources.len());
            [joined, shim::doall_detach_terminator(joined)]
                .map(|it| BasicBlock::new(it).expect("splitting makes a block"))
        };
        builder.position_at_end(joined);
        rest
    }

    /// Whether an `alloca` holds nothing before the region or after it.
    pub fn encloses(&self, alloca: Value) -> bool {
        self.marked(&[Marking::Around]).any(|own| own == alloca)
    }

    fn marked(&self, wanted: &[Marking]) -> impl Iterator<Item = Value> {
        self.lifetimes.iter().filter(|(_, marking)| wanted.contains(marking)).map(|&(alloca, _)| alloca)
    }

    pub fn start_lifetimes(&self, builder: &Builder<'_>) {
        for alloca in self.marked(&[Marking::Around, Marking::Before]) {
            // SAFETY: the builder is in a block, and the value is a live `alloca`.
            unsafe { shim::doall_build_lifetime(builder.as_mut_ptr(), alloca.to_basic().as_value_ref(), true) };
        }
    }

    pub fn end_lifetimes(&self, builder: &Builder<'_>) {
        for alloca in self.marked(&[Marking::Around]) {
            // SAFETY: the builder is in a block, and the value is a live `alloca`.
            unsafe { shim::doall_build_lifetime(builder.as_mut_ptr(), alloca.to_basic().as_value_ref(), false) };
        }
    }

    /// Branches from the builder's block to the exit, with a value for each slot.
    pub fn close<'ctx>(&self, builder: &Builder<'ctx>, values: &[BasicValueEnum<'ctx>]) {
        let (exit, from) = (self.exit.to_inkwell(), builder.get_insert_block().expect("the builder is in a block"));
        // Unrolling an outer loop gives each copy scopes of its own only if it finds them declared in the loop.
        for declaration in &self.scope_declarations {
            builder.insert_instruction(&declaration.to_instruction().explicit_clone(), None);
        }
        builder.build_unconditional_branch(exit).expect("the builder is in a block");
        let (phis, others): (Vec<_>, Vec<_>) =
            self.live_outs.iter().zip(values).partition(|(live, _)| live.block() == Some(self.exit));
        for (phi, value) in phis {
            let phi = PhiValue::try_from(phi.to_instruction()).expect("only phis of the exit are live-outs");
            phi.add_incoming(&[(value, from)]);
        }
        for (live, value) in others {
            let after = live.users().filter(|user| user.block().is_some_and(|block| !self.blocks.contains(&block)));
            let users: Vec<_> = after.map(|user| user.to_instruction().as_value_ref()).collect();
            let (live, value) = (live.to_basic().as_value_ref(), value.as_value_ref());
            // SAFETY: the values are live and of one type, the users are instructions, and every block is complete.
            unsafe { shim::doall_merge_value(live, value, from.as_mut_ptr(), users.as_ptr(), users.len()) };
        }
    }
}
