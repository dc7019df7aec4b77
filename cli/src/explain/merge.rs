//! Makes one report of many, with only what the user wants to hear of.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use doall::host::{Document, RemarkEntry};
use doall::report::Origin;

/// A region that several sources get from one header appears once. `name` is a part of the wanted functions' names.
pub fn merge(reports: Vec<Document>, name: Option<&str>, system_headers: bool) -> Document {
    let is_wanted = |function: &str, origin: &Origin| {
        name.is_none_or(|name| function.contains(name)) && (system_headers || !is_system_header(origin))
    };
    let (mut merged, mut seen) = (Document::default(), BTreeSet::new());
    // Of a file that no vectoriser has seen, it would be untrue that its loops stay scalar.
    let known = reports.iter().map(|report| report.vectorized.clone()).collect::<Option<Vec<_>>>();
    merged.vectorized = known.map(|places| places.into_iter().flatten().collect());
    for Document { regions, remarks, .. } in reports {
        let mut by_region: BTreeMap<Option<usize>, Vec<RemarkEntry>> = BTreeMap::new();
        for mut remark in remarks {
            by_region.entry(remark.region.take()).or_default().push(remark);
        }
        // With no lines, two loops can look the same without being so.
        let mut is_new =
            |line: u32, text: serde_json::Result<String>| line == 0 || text.is_ok_and(|it| seen.insert(it));
        for (position, region) in regions.into_iter().enumerate() {
            let mut own = by_region.remove(&Some(position)).unwrap_or_default();
            if region.loops.iter().any(|each| is_wanted(&region.function, &each.origin))
                && is_new(region.line, serde_json::to_string(&(&region, &own)))
            {
                own.iter_mut().for_each(|remark| remark.region = Some(merged.regions.len()));
                merged.remarks.extend(own);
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
