//! Makes one report of many, with only what the user wants to hear of.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use doall::report::{Origin, RemarkReport, Report};

use crate::arguments::Explain;

/// A region that several sources get from one header appears once.
pub fn merge(reports: Vec<Report>, options: &Explain) -> Report {
    let is_wanted = |function: &str, origin: &Origin| {
        options.function.as_ref().is_none_or(|name| function.contains(name))
            && (options.system_headers || !is_system_header(origin))
    };
    let (mut merged, mut seen) = (Report::new(Vec::new()), BTreeSet::new());
    for Report { regions, remarks, .. } in reports {
        let mut by_region: BTreeMap<Option<usize>, Vec<RemarkReport>> = BTreeMap::new();
        for remark in remarks {
            by_region.entry(remark.region).or_default().push(RemarkReport { region: None, ..remark });
        }
        // With no lines, two loops can look the same without being so.
        let mut is_new =
            |line: u32, text: serde_json::Result<String>| line == 0 || text.is_ok_and(|it| seen.insert(it));
        for (position, region) in regions.into_iter().enumerate() {
            let own = by_region.remove(&Some(position)).unwrap_or_default();
            if region.loops.iter().any(|each| is_wanted(&region.function, &each.origin))
                && is_new(region.line, serde_json::to_string(&(&region, &own)))
            {
                let position = Some(merged.regions.len());
                merged.remarks.extend(own.into_iter().map(|remark| RemarkReport { region: position, ..remark }));
                merged.regions.push(region);
            }
        }
        let refusals = by_region.remove(&None).into_iter().flatten();
        merged.remarks.extend(
            refusals.filter(|it| is_wanted(&it.function, &it.origin) && is_new(it.line, serde_json::to_string(it))),
        );
    }
    merged
}

fn is_system_header(origin: &Origin) -> bool {
    ["/usr/include", "/usr/lib"].iter().any(|directory| Path::new(&origin.file).starts_with(directory))
}
