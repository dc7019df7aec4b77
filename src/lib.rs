//! Exact dependence analysis and transformation of affine loop nests.
//!
//! A host compiler describes its loops as a [`region::Region`], calls [`optimize`], and emits the [`tree::Program`]
//! that comes back. The core knows neither LLVM nor MLIR, and does no I/O.

pub mod check;
pub mod lower;
#[cfg(feature = "record")]
pub mod record;

mod cost;
mod devices;
mod explain;
mod lanes;
mod marks;
mod math;
mod model;
mod moves;
mod pipeline;
mod profile;
mod recipe;
mod released;
mod search;
mod settings;
mod textbook;
mod tuning;

#[doc(hidden)]
pub use check::interpret::{Mismatch, Verified, verify};
pub use explain::{illustrate, report};
pub use math::{budget, graph, sets};
pub use model::schedule::Order;
pub use model::{dependence, layout, region, target, tree, validity};
pub use released::{Marked, Optimized, Options, Refusal, Remark, mark_parallel, optimize};
pub use released::{gpu, hls, normalize, request, schedule};
pub use textbook::{matrix, transform};

/// The interface of doall's own plugins and command. It may change in any release.
#[doc(hidden)]
pub mod host {
    pub use crate::cost::guards::Forecast;
    pub use crate::explain::findings::{Fate, Finding, Reason};
    pub use crate::explain::report::document::{Document, Place, Recorder, RegionEntry, RemarkEntry};
    pub use crate::explain::wording::{Language, Wording};
    pub use crate::marks::mark_parallel;
    pub use crate::model::host::{Host, PartialStart};
    pub use crate::moves::state::Unfit;
    pub use crate::pipeline::{Outcome, Version, plan};
    pub use crate::recipe::{Choice, Recipe, Request};
    pub use crate::settings::{BackEnd, Choosing, Settings};
    pub use crate::tuning::Tuning;

    /// Loops of any shape, with their iterations in the lanes of vectors.
    pub mod lanes {
        pub use crate::check::lanes::verify;
        pub use crate::lanes::{Lanes, Refusal, Settings, body, code, plan};
    }

    /// Polynomials, for the arithmetic of addresses.
    pub mod polynomial {
        pub use crate::math::polynomial::{HALF, Poly};
    }

    /// Profiles of runs.
    pub mod profile {
        pub use crate::profile::{Observed, Outcome, Profile, Ran, Record, Site, Unreadable, Why, digest, fingerprint};
    }
}
