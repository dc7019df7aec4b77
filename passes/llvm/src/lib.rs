//! doall as a pass plugin for opt, clang, flang and lld.

mod draft;
mod driver;
mod emit;
mod extract;
mod host;
mod location;
mod machine;
mod plugin;
mod settings;
mod shim;
