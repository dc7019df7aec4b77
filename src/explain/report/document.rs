//! The report as the plugins write it: the released entries, each with the fields that have been added since.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, DerefMut};

use serde::{Deserialize, Serialize};

use super::ledger::{HostLoop, Ledger};
use super::places::RemarkReport;
use super::{Origin, RegionReport, Report, VERSION};
use crate::explain::wording::Wording;

/// The report of a whole module.
#[derive(Clone, Debug, Serialize)]
pub struct Document {
    version: u32,
    /// The regions, in the order that the host met them.
    pub regions: Vec<RegionEntry>,
    /// What was done to each loop nest, and why each other loop was left alone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<RemarkEntry>,
    /// The source's loops that the host's own vectoriser has taken, if the host knows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vectorized: Option<BTreeSet<Place>>,
}

/// Where a loop starts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// Its file and column.
    #[serde(flatten)]
    pub origin: Origin,
    /// Its line.
    pub line: u32,
}

/// A region, with the recipes of its new code.
pub type RegionEntry = Extended<RegionReport, Recipes>;
/// A remark, with its parts.
pub type RemarkEntry = Extended<RemarkReport, Parts>;

/// An entry with more fields. It can be used as the entry itself.
#[derive(Clone, Debug, Serialize)]
pub struct Extended<Entry, More> {
    #[serde(flatten)]
    entry: Entry,
    /// The further fields.
    #[serde(flatten)]
    pub more: More,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Recipes {
    /// A request for each group of nests that has new code.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub recipes: Vec<String>,
}

/// The fields of [`Wording`] of these names.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Parts {
    pub summary: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub remedy: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub wants_threads: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_chore: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub holds_loops: bool,
}

impl<Entry, More> Deref for Extended<Entry, More> {
    type Target = Entry;
    fn deref(&self) -> &Entry {
        &self.entry
    }
}

impl<Entry, More> DerefMut for Extended<Entry, More> {
    fn deref_mut(&mut self) -> &mut Entry {
        &mut self.entry
    }
}

impl Default for Document {
    fn default() -> Self {
        Document { version: VERSION, regions: Vec::new(), remarks: Vec::new(), vectorized: None }
    }
}

impl Document {
    fn new(Report { version, regions, remarks }: Report, recipes: Vec<Recipes>, parts: Vec<Parts>) -> Document {
        fn extend<Entry, More>(entries: Vec<Entry>, more: Vec<More>) -> Vec<Extended<Entry, More>> {
            entries.into_iter().zip(more).map(|(entry, more)| Extended { entry, more }).collect()
        }
        Document { version, regions: extend(regions, recipes), remarks: extend(remarks, parts), vectorized: None }
    }

    /// Reads what [`Document::to_json`] writes, in this release or an earlier one.
    pub fn from_json(text: &[u8]) -> serde_json::Result<Document> {
        #[derive(Deserialize)]
        struct Added {
            regions: Vec<Recipes>,
            #[serde(default)]
            remarks: Vec<Parts>,
            vectorized: Option<BTreeSet<Place>>,
        }
        // The text is read twice, as serde cannot read 128-bit numbers into a flattened entry.
        let Added { regions, remarks, vectorized } = serde_json::from_slice(text)?;
        let mut document = Document { vectorized, ..Document::new(serde_json::from_slice(text)?, regions, remarks) };
        for remark in document.remarks.iter_mut().filter(|remark| remark.more.summary.is_empty()) {
            remark.more.summary = remark.message.clone();
        }
        Ok(document)
    }

    /// The report as indented JSON, with a final newline.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a report holds only strings, numbers and lists") + "\n"
    }
}

/// A [`Document`] in the making.
#[derive(Default)]
pub struct Recorder {
    /// Takes the functions, regions and illustrations.
    pub ledger: Ledger,
    /// By the position of the region.
    recipes: BTreeMap<usize, Recipes>,
    parts: Vec<Parts>,
    vectorized: Option<BTreeSet<Place>>,
}

impl Recorder {
    /// Adds what was done to a loop, or why nothing was.
    pub fn add_remark(&mut self, about: HostLoop, wording: &Wording) {
        self.ledger.add_remark(about, wording.applied, wording.name, &wording.message());
        let Wording { summary, remedy, wants_threads, is_chore, holds_loops, .. } = wording.clone();
        self.parts.push(Parts { summary, remedy, wants_threads, is_chore, holds_loops });
    }

    /// Drops the reasons why a loop stayed as it was, now that it has changed after all.
    pub fn retract(&mut self, about: &HostLoop) {
        self.ledger.retract(about).into_iter().for_each(|position| drop(self.parts.remove(position)));
    }

    /// Adds a recipe to the region that holds the loop with this key.
    pub fn add_recipe(&mut self, key: usize, request: String) {
        if let Some((region, _)) = self.ledger.find(key) {
            self.recipes.entry(region).or_default().recipes.push(request);
        }
    }

    /// Names the loops that the host has vectorised by itself, each by its line and origin.
    pub fn set_vectorized(&mut self, starts: impl Iterator<Item = (u32, Origin)>) {
        self.vectorized = Some(starts.map(|(line, origin)| Place { origin, line }).collect());
    }

    /// The report.
    pub fn finish(mut self) -> Document {
        let report = self.ledger.finish();
        let recipes =
            (0..report.regions.len()).map(|region| self.recipes.remove(&region).unwrap_or_default()).collect();
        Document { vectorized: self.vectorized, ..Document::new(report, recipes, self.parts) }
    }
}
