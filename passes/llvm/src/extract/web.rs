//! Gives the phis of one source variable one scalar. Such a set of phis is a *web*.
//!
//! ```text
//! outer = phi(0, next)                   s = 0
//!   inner = phi(outer, next)             loop i:
//!   next = inner + a[i][j]                 loop j: s = s + a[i][j]
//! ```
//!
//! With a scalar for each phi, the sum would be copied in and out of the inner loop, and the nest would not be perfect.
//!
//! A phi's scalar is stored on each edge and loaded in the phi's block, so it is live only along those edges, and
//! phis of different blocks can always share one. What sharing gains is that an edge need not store what the scalar
//! still holds.

use std::collections::{HashMap, HashSet};

use doall::sets::Affine;

use super::evaluate::ExitPosition;
use super::flow::{BlockNo, LoopNo, Part};
use super::ir::Value;
use super::skeleton::{Meeting, Skeleton};

/// A partition of phis. A phi that data-dependent branches bear on is in no web.
pub struct Webs {
    webs: HashMap<Value, usize>,
    /// The phis of each web, with their blocks.
    members: Vec<Vec<(Value, BlockNo)>>,
}

impl Webs {
    pub fn new(skeleton: &Skeleton, indices: &HashMap<Value, Affine>) -> Webs {
        let fragment = skeleton.fragment;
        let mut phis = Vec::new();
        for &block in fragment.blocks.iter().chain([&fragment.exit]) {
            let own: Vec<_> = fragment.flow.blocks[block].phis().filter(|phi| !indices.contains_key(phi)).collect();
            let joins = || skeleton.branches.meeting(block) == Meeting::Guarded;
            if !own.is_empty()
                && (fragment.flow.headed_by(block).is_some()
                    || (!skeleton.branches.is_predicated(Part::Block(block)) && joins()))
            {
                phis.extend(own.into_iter().map(|phi| (phi, block)));
            }
        }
        let numbers = phis.iter().enumerate().map(|(web, member)| (member.0, web)).collect();
        let mut webs = Webs { webs: numbers, members: phis.iter().map(|&member| vec![member]).collect() };
        for &(phi, block) in &phis {
            for from in fragment.edges_into(Part::Block(block)) {
                if let Some((holder, _)) = webs.holder(fragment.incoming(phi, from), from, skeleton) {
                    webs.unite(webs.webs[&holder], webs.webs[&phi]);
                }
            }
        }
        webs
    }

    fn unite(&mut self, kept: usize, other: usize) {
        let clash = self.members[other].iter().any(|a| self.members[kept].iter().any(|b| a.1 == b.1));
        if !clash {
            let moved = std::mem::take(&mut self.members[other]);
            self.webs.extend(moved.iter().map(|member| (member.0, kept)));
            self.members[kept].extend(moved);
        }
    }

    /// The phi that names the scalar of this one.
    pub fn leader(&self, phi: Value) -> Value {
        self.webs.get(&phi).map_or(phi, |&web| self.members[web][0].0)
    }

    /// The phi in a loop's header whose scalar holds a value when the loop has ended.
    pub fn holder_after(&self, value: Value, ended: LoopNo, skeleton: &Skeleton) -> Option<Value> {
        let fragment = skeleton.fragment;
        let held = |phi: Value| match skeleton.counts[&ended].exit {
            // The model makes the store for the back edge in the last iteration too, which leaves the next value.
            ExitPosition::Bottom => Some(fragment.incoming(phi, fragment.latch(ended))),
            ExitPosition::Top => Some(phi),
            ExitPosition::Middle => None,
        };
        fragment.flow.blocks[fragment.flow.loops[ended].header]
            .phis()
            .find(|&phi| self.webs.contains_key(&phi) && held(phi) == Some(value))
    }

    /// A phi whose scalar holds a value on the way to `user`, and the block at whose end it does.
    fn holder(&self, value: Value, user: BlockNo, skeleton: &Skeleton) -> Option<(Value, BlockNo)> {
        match skeleton.fragment.loops_left(value, user).last() {
            Some(&ended) => Some((self.holder_after(value, ended, skeleton)?, skeleton.fragment.exiting(ended))),
            None => self.webs.contains_key(&value).then(|| Some((value, skeleton.fragment.home(value)?)))?,
        }
    }

    /// If a phi's scalar already holds what comes along an edge, the phi that put it there.
    pub fn already_held(&self, phi: Value, from: BlockNo, skeleton: &Skeleton) -> Option<Value> {
        let web = *self.webs.get(&phi)?;
        let (holder, since) = self.holder(skeleton.fragment.incoming(phi, from), from, skeleton)?;
        let (mut work, mut seen) = (vec![from], HashSet::from([since]));
        while let Some(block) = work.pop() {
            if seen.insert(block) {
                if self.members[web].iter().any(|member| member.1 == block) {
                    return None;
                }
                work.extend(&skeleton.fragment.flow.predecessors[block]);
            }
        }
        (self.webs[&holder] == web).then_some(holder)
    }
}
