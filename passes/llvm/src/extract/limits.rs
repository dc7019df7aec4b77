//! The sizes past which a region is refused, so that compile time stays in proportion to the input.

/// Loops around one statement.
pub const DEPTH: usize = 12;
/// Loops in a region.
pub const LOOPS: usize = 64;
/// Basic blocks in a region.
pub const BLOCKS: usize = 512;
/// Instructions in a region.
pub const INSTRUCTIONS: usize = 8192;
/// Loads and stores in a region, those of scalar variables included.
pub const ACCESSES: usize = 512;
/// Bytes by which the stack may grow because all of a region's local arrays are alive at once.
pub const STACK_GROWTH: i128 = 4 << 10;
/// Cases of one condition, or of one value that is affine piece by piece.
pub const CASES: usize = 16;
/// Buffers that a time loop rotates. Its body is modelled once for each.
pub const BUFFERS: usize = 4;
/// Operations in a chain that leads to a bound or an address. It bounds the depth of recursion.
pub const CHAIN: usize = 96;
/// Steps that the solver may spend on tidying one region's conditions.
pub const SOLVER_STEPS: u64 = 1_000_000;
/// Operations in a chain that is computed again after a loop, rather than kept in a scalar.
pub const RECOMPUTED: usize = 4;
/// Pairs of a store and a load that the entry tests for overlap before it runs one more load.
pub const ENTRY_TESTS: usize = 48;
/// LLVM unrolls no loops over a larger local array whole, and so cannot keep it in registers.
pub const SMALL_LOCAL_BYTES: u64 = 1024;
/// Items in the body of a loop in lanes, with the functions that it calls written out.
pub const ITEMS: usize = 16384;
/// Calls within calls in such a body.
pub const CALLS: usize = 4;
/// Classes of its loads and stores, each pair of which takes a question to alias analysis.
pub const CLASSES: usize = 192;
/// The bytes of all the variables that a loop in lanes allocates, with the functions that it calls.
pub const LOCAL_BYTES: u64 = 64 << 10;
