//! What the LLVM and MLIR plugins share. Their build scripts share `toolchain.rs`, beside this crate.

pub mod panics;
pub mod processors;
pub mod report;
pub mod requests;
pub mod tables;
