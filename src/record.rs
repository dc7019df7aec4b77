//! A log of the questions that the solver is asked, for benchmarks. It is no part of a normal build.

use std::fs::OpenOptions;
use std::io::Write;

use serde::{Deserialize, Serialize};

use crate::math::sets::{Affine, Constraint, Set};
use crate::model::dependence::Reference;
use crate::model::region::{LoopId, Site};

/// A line of the log, in JSON.
#[derive(Serialize, Deserialize)]
pub enum Question {
    /// At which levels does the first reference touch a cell before the second?
    Conflicts(Box<[End; 2]>),
    /// Is there an integer point?
    Feasible(Vec<Constraint>),
    /// What are the least and the greatest value of a form? The flags say which are wanted.
    Extremes(Vec<Constraint>, Affine, [bool; 2]),
}

/// A [`Reference`] that owns its parts.
#[derive(Serialize, Deserialize)]
pub struct End {
    loops: Vec<u32>,
    domain: Vec<Constraint>,
    position: usize,
    /// The cell.
    pub subscripts: Option<Vec<Affine>>,
}

impl End {
    /// The reference's site.
    pub fn site(&self) -> Site {
        let loops = self.loops.iter().copied().map(LoopId).collect();
        Site { loops, domain: Set { constraints: self.domain.clone() }, position: self.position }
    }
}

impl From<Reference<'_>> for End {
    fn from(Reference { site, subscripts }: Reference) -> Self {
        let (loops, domain) = (site.loops.iter().map(|id| id.0).collect(), site.domain.constraints.clone());
        Self { loops, domain, position: site.position, subscripts: subscripts.map(Vec::from) }
    }
}

/// Appends a question to the file that `DOALL_RECORD` names, if it is set.
pub(crate) fn note(question: impl FnOnce() -> Question) {
    static PATH: std::sync::LazyLock<Option<std::ffi::OsString>> =
        std::sync::LazyLock::new(|| std::env::var_os("DOALL_RECORD"));
    let Some(path) = &*PATH else { return };
    let line = serde_json::to_string(&question()).expect("a question is plain data") + "\n";
    let file = OpenOptions::new().create(true).append(true).open(path);
    file.and_then(|mut file| file.write_all(line.as_bytes())).expect("DOALL_RECORD names a writable file");
}
