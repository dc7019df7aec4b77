//! doall as a pass plugin for mlir-opt.

mod annotate;
mod driver;
mod emit;
mod extract;
mod findings;
mod hazard;
mod host;
mod ir;
mod plan;
mod plugin;
mod settings;
mod shim;
mod types;
