//! What doall tells its user: remarks, the report, and listings.

pub(crate) mod changes;
pub(crate) mod findings;
pub mod illustrate;
pub(crate) mod names;
pub(crate) mod no_gain;
pub mod report;
pub(crate) mod wording;
