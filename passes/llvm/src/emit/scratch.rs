//! Decides where temporary arrays live.
//!
//! ```text
//! double tile[8][64]        4 kB:  on the stack
//! double panel[256][n]      in the one block that the launcher allocates, once for each thread if it is private
//! ```

use doall::tree::{Expr, Program, Scratch};

/// Every array starts on a cache line of its own.
pub const ALIGNMENT: u32 = 64;

/// The stack that all of a region's arrays may take together. Threads may have very little.
const STACK_LIMIT: u32 = 16 << 10;

/// No machine can allocate this much, and a product of two such numbers fits in 128 bits.
pub const TOO_LARGE: i128 = 1 << 60;

/// Where a temporary array lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Home {
    /// In this many bytes of the body's frame, where it may become registers. Each thread has its own.
    BodyStack(u32),
    /// In this many bytes of the launcher's frame, where all threads see it.
    LauncherStack(u32),
    /// In the heap block, once for all threads.
    Heap,
    /// In the heap block, once for each thread.
    HeapPerThread,
}

/// The bytes that an array takes, in whole cache lines, or at least [`TOO_LARGE`]. To be computed in 128 bits.
pub fn bytes(scratch: &Scratch) -> Expr {
    let limit = |size: Expr| size.min(Expr::Constant(TOO_LARGE));
    let cell = Expr::Constant(scratch.ty.bytes.into());
    let size = scratch.extents.iter().fold(cell, |size, extent| limit(size * extent.clone().max(Expr::Constant(1))));
    size.ceil_div(ALIGNMENT.into()) * Expr::Constant(ALIGNMENT.into())
}

/// The distance in bytes between neighbours along each dimension.
pub fn strides(scratch: &Scratch) -> Vec<Expr> {
    let cell = Expr::Constant(scratch.ty.bytes.into());
    let stride = |dimension: usize| scratch.extents[dimension + 1..].iter().cloned().fold(cell.clone(), |a, b| a * b);
    (0..scratch.extents.len()).map(stride).collect()
}

/// The home of each array of the program. The smallest get the stack.
pub fn homes(program: &Program) -> Vec<Home> {
    let threaded = program.threaded.is_some();
    let on_heap = |scratch: &Scratch| if threaded && scratch.private { Home::HeapPerThread } else { Home::Heap };
    let mut homes: Vec<_> = program.scratch.iter().map(on_heap).collect();

    let constant_size = |(at, scratch)| Some((u32::try_from(bytes(scratch).as_constant()?).ok()?, at));
    let mut small: Vec<(u32, usize)> = program.scratch.iter().enumerate().filter_map(constant_size).collect();
    small.sort_unstable();
    let mut room = STACK_LIMIT;
    for (size, at) in small {
        let Some(left) = room.checked_sub(size) else { break };
        room = left;
        let shared = threaded && !program.scratch[at].private;
        homes[at] = if shared { Home::LauncherStack(size) } else { Home::BodyStack(size) };
    }
    homes
}
