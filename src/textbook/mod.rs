//! Integer matrices, and the classical transformations that are found with them.

pub mod matrix;
pub mod transform;
