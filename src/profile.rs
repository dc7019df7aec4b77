//! What a program that was built with `-doall-profile-generate` has recorded.
//!
//! ```text
//! {"version": 1, "runs": 1, "nanoseconds": 91000000, "records": [
//! {"site": "5be0…", "function": "relax", "file": "/src/a.c", "line": 12, "column": 3, "sizes": ["n"], "gain": 2.5,
//!  "ran": "original", "why": "overlap", "arrays": ["a", "b"], "calls": 40, "nanoseconds": 80000000, "longest": 2100000,
//!  "least": [512], "most": [512], "usual": [512]}
//! ]}
//! ```

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use crate::model::region::{Loop, Region};

const VERSION: u64 = 1;
/// A site is cold if it would take less than this share of the time without doall.
const COLD_SHARE: f64 = 0.002;

/// A whole profile.
#[derive(Clone, Debug, Deserialize)]
pub struct Profile {
    /// The processes that have added to it.
    pub runs: u64,
    /// Their time together, by the clock.
    pub nanoseconds: u64,
    /// Several may have the same site and outcome.
    pub records: Vec<Record>,
}

/// A region, or a loop that is in none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Site {
    /// The [`fingerprint`] of a region. For a loop it is empty.
    #[serde(rename = "site")]
    pub key: String,
    /// The symbol of its function.
    pub function: String,
    /// Where it starts. These are empty and 0 without debug information.
    pub file: String,
    /// Likewise.
    pub line: u32,
    /// Likewise.
    pub column: u32,
    /// The names of the region's first parameters.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sizes: Vec<String>,
    /// The speed-up that the cost model expects of its new code, if it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain: Option<f64>,
}

/// What became of a call.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Outcome {
    /// The version.
    pub ran: Ran,
    /// Why it was not the next one up, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub why: Option<Why>,
    /// The arrays of the test that failed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub arrays: Vec<String>,
}

/// A version of a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ran {
    /// The program never got there.
    Nothing,
    /// The loops of the source.
    Original,
    /// The new code, on one thread.
    New,
    /// The new code, on a team.
    Threads,
}

/// Why a call did not get new code, or did not get threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Why {
    /// There is no new code.
    LeftAlone,
    /// The cost model expects no gain at its sizes.
    TooSmall,
    /// The other version was timed, and was slower.
    LostRace,
    /// This call was that timing.
    Trial,
    /// Some arrays may share bytes.
    Overlap,
    /// A subscript leaves its row, an index wraps, or a size is not the one that the code was specialised for.
    Assumption,
    /// A test for zero would have skipped an inner loop.
    Data,
    /// There was no memory for scratch.
    NoMemory,
    /// No second thread was to be had.
    OneThread,
}

/// The calls of one site that had one outcome.
#[derive(Clone, Debug, Deserialize)]
pub struct Record {
    /// Where.
    #[serde(flatten)]
    pub site: Site,
    /// What ran.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// How often.
    pub calls: u64,
    /// For how long, without the sites inside.
    pub nanoseconds: u64,
    /// The time of the longest call.
    pub longest: u64,
    /// The least value of each size.
    #[serde(default)]
    pub least: Vec<i64>,
    /// The greatest.
    #[serde(default)]
    pub most: Vec<i64>,
    /// That in the longest call.
    #[serde(default)]
    pub usual: Vec<i64>,
}

/// What has been seen of a region in earlier runs. It bears on the speed of the new code, and never on its result.
#[derive(Clone, Debug, Default)]
pub struct Observed {
    /// The usual value of some parameters, by number.
    pub usual: BTreeMap<u32, i64>,
    /// Those of them that never had another.
    pub steady: Vec<u32>,
    /// The mean iterations of some loops, by number.
    pub trips: BTreeMap<u32, u64>,
    /// How often some conditional stores are made, by the number of the access.
    pub chances: BTreeMap<u32, f64>,
    /// Whether it takes too little of the program's time to be worth new code.
    pub is_cold: bool,
}

/// Why a text is no profile.
#[derive(Debug)]
pub enum Unreadable {
    /// It ends too soon.
    Truncated,
    /// It is of a later format.
    Version(u64),
    /// It is something else.
    Malformed(String),
}

impl Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Unreadable::Truncated => f.write_str("it is cut short"),
            Unreadable::Version(found) => write!(f, "it has version {found}, and this doall reads version {VERSION}"),
            Unreadable::Malformed(why) => write!(f, "it is not a profile of doall's ({why})"),
        }
    }
}

impl std::error::Error for Unreadable {}

impl Profile {
    /// Reads a file's bytes.
    pub fn parse(text: &[u8]) -> Result<Profile, Unreadable> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        // A number that ends after its point counts as malformed, so the last byte tells too.
        let is_open = text.starts_with(b"{") && !text.trim_ascii_end().ends_with(b"}");
        let fault = |error: serde_json::Error| match error.is_eof() || is_open {
            true => Unreadable::Truncated,
            false => Unreadable::Malformed(error.to_string()),
        };
        let text = text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text);
        let Versioned { version } = serde_json::from_slice(text).map_err(fault)?;
        if version != VERSION {
            return Err(Unreadable::Version(version));
        }
        let profile: Profile = serde_json::from_slice(text).map_err(fault)?;
        let is_ragged =
            |it: &Record| [&it.least, &it.most, &it.usual].iter().any(|own| own.len() != it.site.sizes.len());
        match profile.records.iter().position(is_ragged) {
            Some(at) => Err(Unreadable::Malformed(format!("record {} lacks a value for each of its sizes", at + 1))),
            None => Ok(profile),
        }
    }

    /// The time that shares are of. Threads of the program's own can spend more in loops than the clock shows.
    pub fn total(&self) -> f64 {
        self.records.iter().map(|record| record.nanoseconds as f64).sum::<f64>().max(self.nanoseconds as f64)
    }

    /// Whether there is a site of this key, and it took next to no time.
    pub fn is_cold(&self, key: &str) -> bool {
        let times = self.records.iter().filter(|record| record.site.key == key).map(Record::without_doall);
        times.reduce(|a, b| a + b).is_some_and(|time| time <= COLD_SHARE * self.total())
    }

    /// What is known of a region, unless the profile does not have it.
    pub fn observed(&self, region: &Region) -> Option<Observed> {
        let key = fingerprint(region);
        let own: Vec<&Record> = self.records.iter().filter(|record| record.site.key == key).collect();
        let main = own.iter().max_by_key(|record| record.nanoseconds)?;
        let is_cold = self.is_cold(&key);
        let is_possible = |&(at, value): &(u32, i64)| {
            region.params.get(at as usize).is_some_and(|param| (param.least..=param.greatest).contains(&value))
        };
        let usual: BTreeMap<u32, i64> = (0..).zip(main.usual.iter().copied()).filter(is_possible).collect();
        let is_steady = |&(&at, value): &(&u32, &i64)| {
            let ends = own.iter().filter(|it| it.calls > 0).flat_map(|it| [&it.least, &it.most]);
            ends.map(|values| values.get(at as usize)).all(|end| end == Some(value))
        };
        let steady = usual.iter().filter(is_steady).map(|(&at, _)| at).collect();
        Some(Observed { usual, steady, is_cold, ..Observed::default() })
    }
}

impl Record {
    /// Whether its calls ran new code.
    pub fn is_new(&self) -> bool {
        self.outcome.ran >= Ran::New
    }

    /// About the time that its calls would have taken in the original loops.
    fn without_doall(&self) -> f64 {
        self.nanoseconds as f64 * self.site.gain.filter(|_| self.is_new()).map_or(1.0, |gain| gain.max(1.0))
    }
}

/// The members of a JSON object, as text to which more can be added.
fn members(object: &impl Serialize) -> String {
    let pretty = serde_json::to_string_pretty(object).expect("a site holds only strings, numbers and lists");
    // A string holds no raw line end.
    let joined = pretty.lines().map(str::trim_start).collect::<Vec<_>>().join("\n").replace(",\n", ", ");
    joined.replace('\n', "")[1..].strip_suffix('}').unwrap_or_default().to_owned() + ", "
}

impl Site {
    /// The start of each of its records.
    pub fn opening(&self) -> String {
        format!("{{{}", members(self))
    }
}

impl Outcome {
    /// One that names no arrays.
    pub fn new(ran: Ran, why: Option<Why>) -> Outcome {
        Outcome { ran, why, arrays: Vec::new() }
    }

    /// What follows [`Site::opening`] in a record, up to the numbers.
    pub fn text(&self) -> String {
        members(self)
    }
}

/// A name for a region that depends on its function, its loops and its accesses, but not on lines or debug information.
pub fn fingerprint(region: &Region) -> String {
    let loops = region.loops.iter().map(|Loop { lower, upper, .. }| format!("{lower:?}{upper:?}"));
    let accesses = region.accesses.iter().map(|it| format!("{}{:?}{}", it.array.0, it.subscripts, it.writes()));
    let text = [region.function.clone(), region.values.len().to_string()].into_iter().chain(loops).chain(accesses);
    digest(text)
}

/// A short name for some text.
pub fn digest(text: impl Iterator<Item = String>) -> String {
    // FNV-1a, which unlike the standard hasher is the same in every release.
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", text.flat_map(String::into_bytes).fold(0xcbf2_9ce4_8422_2325, step))
}
