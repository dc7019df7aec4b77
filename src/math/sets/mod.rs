//! Sets of integer points, and the solver that answers questions about them exactly.

mod affine;
mod constraint;
mod non_negative;
mod set;
mod solver;

pub use affine::{Affine, Int, Var};
pub use constraint::Constraint;
pub use set::{Extreme, Projection, RationalRange, Set};
pub(crate) use solver::is_feasible;
