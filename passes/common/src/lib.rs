//! What the plugins and the command share. The plugins' build scripts share `toolchain.rs`, beside this crate.

pub mod files;
pub mod panics;
pub mod processors;
pub mod profile;
pub mod report;
pub mod requests;
pub mod tables;
