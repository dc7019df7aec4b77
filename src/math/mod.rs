//! Integer sets with their solver, graphs, and the budget that bounds all work on them.

pub mod budget;
pub mod graph;
pub mod sets;
