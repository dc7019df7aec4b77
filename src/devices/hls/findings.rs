//! What is said of each loop, and the same as pragmas for Vitis HLS.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::math::sets::Int;
use crate::model::dependence::Kind;
use crate::model::region::{ArrayId, Region};

/// What limits the overlap of a loop's iterations.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LoopTiming {
    /// The loop's source line. The pragmas go at the top of its body.
    pub line: u32,
    /// The dependences through memory that it carries.
    pub carried: Vec<Carried>,
    /// Its initiation interval. Only an innermost loop can be a pipeline.
    pub interval: Option<Interval>,
    /// The lines that tell Vitis HLS all this, for a loop as written.
    pub pragmas: Vec<String>,
}

/// The dependences of one kind through one array.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Carried {
    /// The array's name, if known.
    pub array: String,
    /// Which of the accesses write.
    pub kind: Kind,
    /// The fewest iterations that any of them spans.
    pub distance: Int,
}

/// The fewest cycles between the starts of two iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interval {
    /// What both limits allow.
    pub least: u64,
    /// What the recurrences allow.
    pub recurrences: u64,
    /// What the memories' ports allow.
    pub ports: u64,
}

fn direction(kind: Kind) -> &'static str {
    match kind {
        Kind::Flow => "RAW",
        Kind::Anti => "WAR",
        Kind::Output => "WAW",
        Kind::Input => "RAR",
    }
}

impl Carried {
    /// The kind, as hardware tools name it.
    pub fn direction(&self) -> &'static str {
        direction(self.kind)
    }
}

/// The least distance of each kind of dependence through each array.
#[derive(Default)]
pub(super) struct Distances(BTreeMap<(ArrayId, Kind), Int>);

impl Distances {
    pub fn add(&mut self, array: ArrayId, kind: Kind, distance: Int) {
        let least = self.0.entry((array, kind)).or_insert(distance);
        *least = distance.min(*least);
    }

    pub fn carried(&self, region: &Region) -> Vec<Carried> {
        let entry = |(&(array, kind), &distance): (&(ArrayId, Kind), &Int)| Carried {
            array: region[array].name.clone(),
            kind,
            distance,
        };
        self.0.iter().map(entry).collect()
    }

    /// The pragmas of a loop that writes the arrays `written`, and lies in another if `is_nested`.
    pub fn pragmas(
        &self,
        region: &Region,
        written: &BTreeSet<ArrayId>,
        interval: Option<Interval>,
        is_nested: bool,
    ) -> Vec<String> {
        let mut clauses = Vec::new();
        for &array in written {
            // A name that two arrays share would carry a claim from one to the other.
            let name = &region[array].name;
            let is_identifier =
                !name.is_empty() && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
            if !is_identifier || region.arrays.iter().filter(|other| other.name == *name).count() > 1 {
                continue;
            }
            let start = format!("dependence variable={name} type=inter");
            if self.0.keys().all(|key| key.0 != array) {
                clauses.push(format!("{start} dependent=false"));
                continue;
            }
            clauses.extend([Kind::Flow, Kind::Anti, Kind::Output].map(|kind| match self.0.get(&(array, kind)) {
                Some(distance) => format!("{start} direction={} distance={distance} dependent=true", direction(kind)),
                None => format!("{start} direction={} dependent=false", direction(kind)),
            }));
        }
        // The distances are this loop's alone: in a flattened nest it would carry the outer loops' dependences too.
        let flattening = (is_nested && !clauses.is_empty()).then(|| "loop_flatten off".to_owned());
        let pipeline = interval.map(|interval| format!("pipeline II={}", interval.least));
        pipeline.into_iter().chain(flattening).chain(clauses).map(|clause| format!("#pragma HLS {clause}")).collect()
    }
}
