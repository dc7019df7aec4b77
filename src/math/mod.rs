//! Integer sets with their solver, polynomials, graphs, and the budget that bounds all work on them.

pub mod budget;
pub mod graph;
pub mod polynomial;
pub mod sets;
