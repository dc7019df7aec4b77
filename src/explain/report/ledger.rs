//! Gathers a module's report as a host works through its functions.

use super::{Origin, RegionReport, RemarkReport, Report};
use crate::explain::illustrate::Illustration;

/// A loop of the host, and where it is written.
#[derive(Clone, Debug)]
pub struct HostLoop {
    /// A number that no other loop of the function has, such as an address.
    pub key: usize,
    /// Its source line, or 0.
    pub line: u32,
    /// Its file and column.
    pub origin: Origin,
}

/// A report in the making.
#[derive(Debug, Default)]
pub struct Ledger {
    regions: Vec<RegionReport>,
    remarks: Vec<RemarkReport>,
    function: String,
    /// The key of each loop in the function's regions, with the positions of its region and of itself.
    known: Vec<(usize, usize, usize)>,
}

impl Ledger {
    /// Turns to a function.
    pub fn enter(&mut self, function: String) {
        self.function = function;
        self.known.clear();
    }

    /// Adds a region, given its loops in the order of the text and the origin of each access.
    pub fn add_region(&mut self, mut region: RegionReport, loops: Vec<HostLoop>, accesses: Vec<Origin>) {
        for (position, (entry, own)) in region.loops.iter_mut().zip(loops).enumerate() {
            entry.origin = own.origin;
            self.known.push((own.key, self.regions.len(), position));
        }
        region.accesses.iter_mut().zip(accesses).for_each(|(entry, origin)| entry.origin = origin);
        self.regions.push(region);
    }

    /// Adds what was done to a loop, or why nothing was.
    pub fn add_remark(&mut self, about: HostLoop, applied: bool, name: &str, message: &str) {
        let (region, position) = self.find(about.key).unzip();
        self.remarks.push(RemarkReport {
            function: self.function.clone(),
            line: about.line,
            origin: about.origin,
            applied,
            name: name.to_owned(),
            message: message.to_owned(),
            region,
            about: position,
        });
    }

    /// Adds the illustration of some nests of a region. `key` is that of the first.
    pub fn illustrate(&mut self, key: usize, mut part: Illustration) {
        let Some((region, first)) = self.find(key) else { return };
        part.spaces.iter_mut().for_each(|space| space.nest += first);
        let whole = self.regions[region].illustration.get_or_insert_default();
        whole.spaces.append(&mut part.spaces);
        part.code.into_iter().for_each(|code| whole.code.get_or_insert_default().push_str(&code));
    }

    /// Drops the remarks that tell of no change at a loop's place, and gives their positions, the last first.
    pub(super) fn retract(&mut self, about: &HostLoop) -> Vec<usize> {
        let is_outdated =
            |it: &RemarkReport| !it.applied && it.line != 0 && (it.line, &it.origin) == (about.line, &about.origin);
        let positions: Vec<usize> =
            (0..self.remarks.len()).rev().filter(|&at| is_outdated(&self.remarks[at])).collect();
        self.remarks.retain(|remark| !is_outdated(remark));
        positions
    }

    pub(super) fn find(&self, key: usize) -> Option<(usize, usize)> {
        self.known.iter().find(|known| known.0 == key).map(|&(_, region, position)| (region, position))
    }

    /// The report.
    pub fn finish(self) -> Report {
        Report { remarks: self.remarks, ..Report::new(self.regions) }
    }
}
