//! Finds the affine *skeleton* of a fragment: its loop bounds, branch conditions and addresses. All else is data.
//!
//! ```text
//! for (i = 0; i < n; i++)           count       0 <= i <= n - 1
//!   if (i > 0)                      branch      taken exactly where i >= 1
//!     a[i * m] += x;                address     a + 8 * m * i
//! ```

mod address;
mod block;
mod branches;
mod packed;
mod stride;

use std::collections::HashMap;

pub use address::{Address, Packing};
pub use block::Elements;
pub use branches::Meeting;

use self::address::Addresses;
use self::branches::Branches;
use super::evaluate::{Counts, Evaluator};
use super::flow::Part;
use super::fragment::Fragment;
use super::ir::{Opcode, Trust, Value};
use super::operation::{self, ERRNO_BYTES, Errno};
use super::touch::{self, Touch};
use super::unsupported::{Cause, Modelled, Unsupported};

/// The loops, branches and addresses of a fragment, in the evaluator's variables.
pub struct Skeleton<'a> {
    pub fragment: &'a Fragment<'a>,
    pub counts: Counts,
    pub addresses: Addresses,
    /// What each `memcpy` and `memset` covers.
    pub elements: HashMap<Value, Elements>,
    pub branches: Branches<'a>,
    /// The calls that may set `errno`.
    pub errno_calls: Vec<Value>,
    /// Whether each `noalias` scope of the fragment begins at most once in it, and so holds between iterations.
    trusts_scopes: bool,
}

impl<'a> Skeleton<'a> {
    /// Finds the skeleton. The evaluator then holds its variables, and all that it assumes or needs hoisted. `claimed`
    /// marks the blocks of the function's earlier regions.
    pub fn find(fragment: &'a Fragment<'a>, claimed: &'a [bool]) -> Modelled<(Self, Evaluator<'a>)> {
        let mut body = fragment.instructions().filter(|instruction| !instruction.has_opcode(Opcode::LLVMBr));
        body.try_for_each(|instruction| operation::check(fragment.flow.function, instruction))?;
        let errno_calls = errno_calls(fragment)?;

        let mut evaluator = Evaluator::new(fragment, claimed);
        evaluator.find_tables();
        let counts = count_loops(&mut evaluator)?;
        assume_checks_pass(&mut evaluator)?;
        let mut addresses = Addresses::new(&mut evaluator)?;
        packed::find_rows(&mut addresses, &counts, &mut evaluator)?;
        stride::count_in_cells(&mut addresses, &mut evaluator)
            .map_err(|flaw| Unsupported::new(Cause::Address(flaw)))?;
        let mut elements = HashMap::new();
        for call in fragment.instructions().filter(|&instruction| touch::is_block(instruction)) {
            let covered = Elements::of(call, &addresses, &mut evaluator);
            elements.insert(call, covered.or(Err(Unsupported::at(Cause::BlockCopy, call)))?);
        }
        let branches = Branches::new(&mut evaluator)?;

        let trusts_scopes = !repeats_scope(fragment);
        Ok((Skeleton { fragment, counts, addresses, elements, branches, errno_calls, trusts_scopes }, evaluator))
    }

    /// Whether an instruction may touch the `errno` that the fragment's calls set.
    pub fn may_be_errno(&self, access: Value) -> bool {
        let function = self.fragment.flow.function;
        let fits = || {
            access.address().is_some() && function.bytes(access.moved_type()).is_some_and(|bytes| bytes <= ERRNO_BYTES)
        };
        self.errno_calls
            .iter()
            .any(|&call| touch::is_block(access) || (fits() && function.call_may_touch(call, access)))
    }

    /// Whether a load may read what a store has written. Either may be given first.
    pub fn may_alias(&self, first: Touch, second: Touch) -> bool {
        self.may_share_bytes(first, second, true)
    }

    /// Whether two accesses may touch one byte. If `trusts_types`, those of different types are taken not to.
    pub fn may_share_bytes(&self, first: Touch, second: Touch, trusts_types: bool) -> bool {
        let place = |touch: Touch| {
            let address = &self.addresses[&touch];
            (touch.origin(), if address.is_table { touch.pointer() } else { address.base })
        };
        let trust = Trust { scopes: self.trusts_scopes, types: trusts_types };
        self.fragment.flow.function.may_alias(place(first), place(second), trust)
    }
}

/// The calls that may set `errno`. They can be reordered only if all that fail store the same value.
fn errno_calls(fragment: &Fragment) -> Modelled<Vec<Value>> {
    let (mut calls, mut common) = (Vec::new(), Errno::Unspecified);
    for call in fragment.instructions() {
        let Some(own) = operation::errno(fragment.flow.function, call) else { continue };
        common = match own {
            Errno::Unspecified => common,
            own if own != Errno::Either && [own, Errno::Unspecified].contains(&common) => own,
            _ => return Err(Unsupported::at(Cause::Errno(Cause::callee(call)), call)),
        };
        calls.push(call);
    }
    Ok(calls)
}

fn count_loops(evaluator: &mut Evaluator) -> Modelled<Counts> {
    let (fragment, mut counts) = (evaluator.fragment, Counts::new());
    for &number in &fragment.loops {
        let count = evaluator.firmly(Part::Loop(number), |evaluator| evaluator.count(number));
        let natural = &fragment.flow.loops[number];
        counts.insert(number, count.map_err(|flaw| Unsupported::of_loop(Cause::Bound(flaw), natural))?);
    }
    Ok(counts)
}

/// Assumes that no `assert` or bounds check fails. If one would, the original loops run.
fn assume_checks_pass(evaluator: &mut Evaluator) -> Modelled {
    let fragment = evaluator.fragment;
    for (block, (condition, sense)) in fragment.checks() {
        let passes = evaluator.firmly(Part::Block(block), |it| it.presume(condition, sense, block));
        passes.or(Err(Unsupported::at(Cause::EarlyExit, fragment.flow.blocks[block].terminator())))?;
    }
    Ok(())
}

/// Whether a `noalias` scope begins inside one of the fragment's loops.
fn repeats_scope(fragment: &Fragment) -> bool {
    let flow = fragment.flow;
    let in_loops = fragment.blocks.iter().filter(|&&block| flow.parents[block] != flow.parents[fragment.entry]);
    in_loops.flat_map(|&block| flow.blocks[block].instructions()).any(operation::declares_scope)
}
