//! The entries that tie a report to the source text.

use serde::{Deserialize, Serialize};

/// What a host knows of a place beyond its line.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Origin {
    /// The source file, or empty. A relative path starts from where the compiler ran.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub file: String,
    /// The byte in the line, from 1, or 0.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub column: u32,
}

fn is_zero(column: &u32) -> bool {
    *column == 0
}

/// Where a load or a store stands, and what it touches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SiteReport {
    /// Its source line.
    pub line: u32,
    /// Its file and column. A scalar with no address has neither, and its line is only near.
    #[serde(flatten)]
    pub origin: Origin,
    /// The name of the array or scalar, if known.
    pub array: String,
    /// Whether it is a store.
    pub writes: bool,
    /// The loops around it, outermost first, as positions among the region's.
    pub loops: Vec<usize>,
}

/// What was done to a loop, or why nothing was.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RemarkReport {
    /// The function that holds the loop.
    pub function: String,
    /// The loop's source line.
    pub line: u32,
    /// Its file and column.
    #[serde(flatten)]
    pub origin: Origin,
    /// Whether it tells of a change.
    pub applied: bool,
    /// The remark's stable name.
    pub name: String,
    /// The sentence. Any remedy follows a semicolon.
    pub message: String,
    /// The position of the loop's region in the report. A loop that could not be modelled has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub region: Option<usize>,
    /// The position of the loop among that region's.
    #[serde(default, skip_serializing_if = "Option::is_none", rename = "loop")]
    pub about: Option<usize>,
}
