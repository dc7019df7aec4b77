//! Tests of the core on whole regions, which are run by the interpreter before and after each transformation.
//!
//! `DOALL_SEEDS=500..900` picks the seeds of the random tests. `DOALL_SEEDS=517` runs one and prints what it makes.

mod check;
mod growth;
mod lanes;
mod layout;
mod optimize;
mod profiles;
mod recipes;
mod requests;
mod scratch;
mod support;
mod validate;
mod validity;
mod verify;
