//! The parts of a launch.

/// The dimensions of a grid.
pub(crate) const GRID_DIMENSIONS: usize = 3;

/// What runs the iterations of a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Processor {
    /// Blocks or threads.
    pub level: Level,
    /// 0 for x, 1 for y and 2 for z.
    pub axis: usize,
}

/// The two levels of a launch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The blocks of the grid.
    Block,
    /// The threads of a block.
    Thread,
}
