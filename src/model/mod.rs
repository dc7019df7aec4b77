//! What the stages pass to each other, and what is known of it before any choice is made.

pub mod dependence;
pub(crate) mod host;
pub(crate) mod kernel;
pub mod layout;
pub mod region;
pub(crate) mod schedule;
pub(crate) mod survey;
pub mod target;
pub mod tree;
pub mod validity;
