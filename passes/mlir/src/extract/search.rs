//! Cuts a function into regions: the outermost loops that fit the model, each with the neighbours that fit beside it.
//!
//! ```text
//! for t { call @print;  for i {...};  for j {...} }      the loop over t is refused; those over i and j are one region
//! ```

use std::collections::HashSet;

use melior::Context;

use super::builder::RegionBuilder;
use super::unsupported::{Built, Unsupported};
use super::{Extracted, alias};
use crate::ir::{Block, Op, operations};
use crate::shim::DoallEffects;

/// The attribute by which a user turns doall off for a function or a loop.
const TURNED_OFF: &str = "no_doall";
/// The attribute on what doall has emitted, which a later run leaves alone.
pub const TRANSFORMED: &str = "doall.transformed";

/// No region has more nests, so that the search and the analysis stay quick.
const MAX_NESTS: usize = 12;

/// What the search has to say of some loops.
pub enum Found<'c> {
    Region(Box<Extracted<'c>>),
    Refused(Op<'c>, Unsupported),
}

#[derive(Clone, Copy)]
pub struct Extractor<'c> {
    pub context: &'c Context,
    pub function: Op<'c>,
    /// Whether each argument of the function is as good as `llvm.noalias`.
    pub no_alias: bool,
    /// Whether the regions are to be replaced. Analysis alone looks at every loop.
    pub transform: bool,
    /// Whether the new code is only for memrefs of unknown strides whose last is 1 after all, as vectors need.
    pub dense_rows: bool,
}

impl<'c> Extractor<'c> {
    /// The regions and the refused loops, in the order of the text.
    pub fn search(self) -> Vec<Found<'c>> {
        let mut found = Vec::new();
        self.search_inside(self.function, &mut found);
        found
    }

    /// The region of some operations of one block.
    pub fn extract(self, members: &[Op<'c>]) -> Built<Extracted<'c>> {
        RegionBuilder::new(self).build(members)
    }

    /// Why all the loops in an operation are left alone.
    fn exemption(self, op: Op) -> Option<Unsupported> {
        if !self.transform {
            None
        } else if op.attribute(TURNED_OFF).is_some() {
            Some(Unsupported::at(op, &format!("has the attribute `{TURNED_OFF}`")))
        } else if matches!(op.name(), "gpu.launch" | "gpu.func") || op.attribute("mapping").is_some() {
            Some(Unsupported::at(op, "is mapped to a device already"))
        } else {
            None
        }
    }

    fn search_inside(self, op: Op<'c>, found: &mut Vec<Found<'c>>) {
        match self.exemption(op) {
            Some(unsupported) => {
                let loops = op.descendants().into_iter().skip(1).filter(|inner| inner.is_loop());
                found.extend(loops.map(|inner| Found::Refused(inner, unsupported.clone())));
            }
            None => op.blocks().into_iter().for_each(|block| self.search_block(block, found)),
        }
    }

    /// Whether an operation is no business of this search, or of any.
    pub(super) fn admit(self, op: Op) -> Built<()> {
        if self.transform && op.attribute(TRANSFORMED).is_some() {
            return Err(Unsupported::at(op, "has been transformed already"));
        }
        self.exemption(op).map_or(Ok(()), Err)
    }

    fn search_block(self, block: Block<'c>, found: &mut Vec<Found<'c>>) {
        let all: Vec<Op> = operations(block).collect();
        let mut next = 0;
        while let Some(&op) = all.get(next) {
            next += 1;
            if op.is_function() || (self.transform && op.attribute(TRANSFORMED).is_some()) {
                continue;
            }
            if op.is_loop() {
                match self.extract(&[op]) {
                    Ok(mut extracted) => {
                        next += self.grow(&mut extracted, &all[next..]);
                        found.push(Found::Region(Box::new(extracted)));
                        continue;
                    }
                    Err(unsupported) => found.push(Found::Refused(op, unsupported)),
                }
            } else if op.name().starts_with("linalg.") && op.has_regions() {
                found.push(Found::Refused(op, Unsupported::foreign(op)));
            }
            self.search_inside(op, found);
        }
    }

    /// Extends a region over the nests that follow it, and returns how many of `rest` it has passed.
    fn grow(self, extracted: &mut Extracted<'c>, rest: &[Op<'c>]) -> usize {
        let mut members = extracted.members.clone();
        let mut computed: HashSet<_> = members[0].results().into_iter().collect();
        let (mut passed, mut nests) = (0, 1);
        for (at, &op) in rest.iter().enumerate() {
            let is_harmless = op.effects() != DoallEffects::DoallEffectful || alias::allocates(op);
            if is_harmless && !op.has_regions() && !op.operands().iter().any(|operand| computed.contains(operand)) {
                continue;
            }
            members.push(op);
            computed.extend(op.results());
            if op.is_loop() {
                match self.extract(&members) {
                    // Two views of one buffer that meet only in the larger region would fail its run-time test.
                    Ok(larger) if nests < MAX_NESTS && !alias::writes_beside_another_view(&larger) => {
                        *extracted = larger
                    }
                    _ => break,
                }
                (passed, nests) = (at + 1, nests + 1);
            } else if op.descendants().into_iter().any(Op::is_loop) {
                break;
            }
        }
        passed
    }
}
