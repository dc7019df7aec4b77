//! Finds the groups of a region: the runs of nests that are fused. A host makes a region of each, so that each has its
//! own recipe, guard and fallback.
//!
//! ```text
//! for i x[i] = 0.5 * y[i];                       alone: it shares no array
//! for i for j p[i] += a[i][j] * r[j];            these two both stream through `a`, so they are planned together,
//! for i for j q[j] += a[i][j] * s[i];            and stay together if their best schedule has them in one loop
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use crate::model::kernel::Kernel;
use crate::model::region::{ArrayId, LoopId, Node, Region, Storage};
use crate::model::schedule::Schedule;
use crate::recipe::Recipe;

/// How many nests apart two may be that are to be fused. One between them may be a small one that can go along.
const MAX_DISTANCE: usize = 2;

/// The shortest runs of `count` nests that keep each of some ranges in one.
fn runs(count: usize, together: impl IntoIterator<Item = Range<usize>>) -> Vec<Range<usize>> {
    let mut joins_previous = vec![false; count];
    together
        .into_iter()
        .flat_map(|range| range.start + 1..range.end.min(count))
        .for_each(|nest| joins_previous[nest] = true);
    let starts: Vec<usize> = (0..count).filter(|&nest| !joins_previous[nest]).chain([count]).collect();
    starts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// Each nest alone.
pub(crate) fn singles(region: &Region) -> Vec<Range<usize>> {
    runs(region.nests().len(), [])
}

/// The runs of nests that fusion might make faster. It saves a second pass through an array, so it can only matter to
/// nests whose innermost loops touch new cells of that array in each iteration.
pub(crate) fn worth_trying(region: &Region) -> Vec<Range<usize>> {
    let (count, nest_of) = (region.nests().len(), region.nest_of_each_loop());
    let (mut depths, mut streams) = (vec![0; count], Vec::new());
    region.visit(|node, site| {
        let (Node::Access(id), Some(outermost)) = (node, site.loops.first()) else { return };
        let (access, nest) = (&region[*id], nest_of[outermost.0 as usize]);
        let moves_with = |id: &LoopId| access.subscripts.iter().any(|form| form.uses(id.var()));
        depths[nest] = depths[nest].max(site.loops.len());
        if region[access.array].storage == Storage::Memory && site.loops.iter().all(moves_with) {
            streams.push((nest, site.loops.len(), access.array));
        }
    });
    let mut last_user: BTreeMap<ArrayId, usize> = BTreeMap::new();
    let deepest = streams.into_iter().filter(|&(nest, depth, _)| depth == depths[nest]);
    let pairs = deepest.filter_map(|(nest, _, array)| Some(last_user.insert(array, nest)?..nest + 1));
    runs(count, pairs.filter(|pair| pair.len() <= MAX_DISTANCE + 1))
}

/// The runs of nests that share a loop in a schedule.
pub(crate) fn fused_in(kernel: &Kernel, schedule: &Schedule) -> Vec<Range<usize>> {
    let nest_of = kernel.region.nest_of_each_loop();
    let covered = |part: &Schedule| {
        let Schedule::Loop(outermost) = part else { return None };
        let loops = outermost.rows.iter().filter_map(|row| kernel.statements[row.statement].site.loops.first());
        let nests = loops.map(|id| nest_of[id.0 as usize]);
        Some(nests.clone().min()?..nests.max()? + 1)
    };
    runs(kernel.region.nests().len(), schedule.parts().iter().filter_map(covered))
}

/// The runs of nests that some requests cover, and each other nest alone.
pub(crate) fn requested(region: &Region, requests: &[(LoopId, &Recipe)]) -> Vec<Range<usize>> {
    let nests = region.nests();
    let covered =
        |(id, recipe): &(LoopId, &Recipe)| nests.iter().position(|it| it == id).map(|at| at..at + recipe.span());
    runs(nests.len(), requests.iter().filter_map(covered))
}
