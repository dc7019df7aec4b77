//! Counts the lines that enter each cache.
//!
//! Each part of a schedule touches a box of each array. If one iteration of a loop fits in a cache, the loop loads
//! its whole footprint once; otherwise each iteration starts afresh. So `for i for j x[j] += ...` loads `x` once if it
//! fits, and else once for each `i`.

use smallvec::SmallVec;

use super::body::CACHE_WAYS;
use super::features::{Counts, Feature};
use super::sizes::Sizes;
use crate::model::schedule::{Leaf, Loop, Mode, packed_values};
use crate::model::survey::{Survey, Walk};
use crate::model::target::{PAGE_BYTES, Target};

/// The third-level cache that a program can count on. No host knows its size, and other cores use it too.
const L3_BYTES: u64 = 16 << 20;
const CACHES: usize = 3;
/// The share of a cache that a working set can count on.
const USABLE: f64 = 0.8;
/// The runs that the prefetchers follow at once.
const STREAMS: f64 = 20.0;
/// The most bytes in a row that is too short to be a stream of its own.
const SHORT_ROW: f64 = 512.0;
/// Accesses to one array whose subscripts differ by no more than this, as a stencil's do, share one box.
const NEAR: f64 = 16.0;

/// The caches of a machine, as one kernel meets them.
pub(super) struct Caches<'a> {
    survey: &'a Survey,
    target: &'a Target,
    /// For each array, those of its strides that the sizes give, in bytes.
    strides: Vec<Vec<Option<f64>>>,
    /// For each statement, the iterations of each of its loops.
    extents: Vec<Vec<f64>>,
    /// Whether the sizes are true ones. A guess says nothing of powers of two.
    are_known: bool,
}

/// The memory that part of a schedule touches, and what it loads when the caches start cold.
#[derive(Default)]
pub(super) struct Traffic {
    touches: Vec<Touch>,
    misses: [Lines; CACHES],
    /// For each cache, the lines that come again although they would fit.
    conflicts: [f64; CACHES],
    /// The lines of the large temporary arrays that the part needs.
    fresh_lines: f64,
}

/// The box of one access.
struct Touch {
    statement: usize,
    /// A position in the statement's walks.
    walk: usize,
    /// For each of the statement's loops, the number of values that it takes.
    extents: SmallVec<[f64; 8]>,
    /// The same for one iteration of the outermost loop of the part.
    inner_extents: SmallVec<[f64; 8]>,
    /// Whether the access reads a packed buffer.
    packed: bool,
    /// Whether this is a scalar whose whole life lies within the part, so that further loops reuse its storage.
    contracted: bool,
}

/// Some cache lines.
#[derive(Clone, Copy, Default)]
struct Lines {
    all: f64,
    written: f64,
    /// How many separate runs they form.
    runs: f64,
}

#[derive(Clone, Copy, Default)]
struct Footprint {
    lines: Lines,
    /// The lines of cache that they fill or keep others from, by falling into only some of its sets.
    occupied: f64,
}

impl Lines {
    fn each(self, other: Lines, join: impl Fn(f64, f64) -> f64) -> Lines {
        Lines {
            all: join(self.all, other.all),
            written: join(self.written, other.written),
            runs: join(self.runs, other.runs),
        }
    }

    fn times(self, factor: f64) -> Lines {
        self.each(self, |own, _| own * factor)
    }
}

impl<'a> Caches<'a> {
    pub fn new(survey: &'a Survey, target: &'a Target, sizes: &Sizes) -> Self {
        Caches {
            survey,
            target,
            strides: sizes.strides(&survey.kernel),
            extents: sizes.extents(survey),
            are_known: sizes.are_known,
        }
    }

    /// The features of some traffic. If it `may_be_warm`, a cache that holds all its data has them at the start.
    pub fn counts(&self, traffic: &Traffic, may_be_warm: bool) -> Counts {
        use Feature::*;
        let names =
            [[L1Lines, L1WrittenLines, L1Runs], [L2Lines, L2WrittenLines, L2Runs], [L3Lines, L3WrittenLines, L3Runs]];
        let [first, second, _] = traffic.conflicts;
        let mut counts = Counts::of([(L1Conflicts, first), (L2Conflicts, second), (FreshLines, traffic.fresh_lines)]);
        let whole = may_be_warm.then(|| self.footprint(&traffic.touches).lines.all);
        for cache in (0..CACHES).filter(|&cache| whole.is_none_or(|lines| !self.fits(lines, cache))) {
            let Lines { all, written, runs } = traffic.misses[cache];
            counts += &Counts::of(names[cache].into_iter().zip([all, written, runs]));
        }
        counts
    }

    fn walk(&self, touch: &Touch) -> &Walk {
        &self.survey.usages[touch.statement].walks[touch.walk]
    }

    fn fits(&self, lines: f64, cache: usize) -> bool {
        let capacity = [self.target.l1_bytes, self.target.l2_bytes, L3_BYTES.max(self.target.l2_bytes)][cache];
        lines * f64::from(self.target.line_bytes) <= capacity as f64 * USABLE
    }

    /// One pass through a run of statements.
    pub fn of_pass(&self, leaves: &[&Leaf], path: &[&Loop]) -> Traffic {
        let mut traffic = Traffic::default();
        for &&Leaf { statement, .. } in leaves {
            let packed = self.survey.kernel.closure(packed_values(path, statement));
            let mut extents: SmallVec<[f64; 8]> =
                self.survey.kernel.statements[statement].site.loops.iter().map(|_| 1.0).collect();
            for outer in path {
                if let Some(depth) = outer.row(statement).along {
                    extents[depth] *= f64::from(outer.mode.width()).min(outer.trips).max(1.0);
                }
            }
            for (position, walk) in self.survey.usages[statement].walks.iter().enumerate() {
                let packed = self.survey.kernel.loads(&packed).any(|load| load == walk.access);
                traffic.touches.push(Touch {
                    statement,
                    walk: position,
                    extents: extents.clone(),
                    inner_extents: extents.clone(),
                    packed,
                    contracted: false,
                });
            }
        }
        traffic
    }

    /// Adds a part that runs next.
    pub fn append(&self, first: &mut Traffic, second: Traffic) {
        if first.touches.is_empty() {
            *first = second;
            return;
        }
        first.touches.extend(second.touches);
        first.fresh_lines += second.fresh_lines;
        let both = self.footprint(&first.touches).lines;
        for cache in 0..CACHES {
            let sum = first.misses[cache].each(second.misses[cache], |a, b| a + b);
            first.misses[cache] = if self.fits(both.all, cache) { sum.each(both, f64::min) } else { sum };
            first.conflicts[cache] += second.conflicts[cache];
        }
    }

    /// What a loop's packing takes of the core, and the loop's traffic given that of one iteration.
    pub fn repeat(&self, inner: &Loop, mut traffic: Traffic) -> (Counts, Traffic) {
        let iterations = (inner.trips / f64::from(inner.mode.width())).max(1.0);
        let copying = self.pack(inner, &mut traffic);
        self.contract(inner, &mut traffic);
        let Footprint { lines: once, occupied } = self.footprint(&traffic.touches);
        for touch in &mut traffic.touches {
            touch.inner_extents.clone_from(&touch.extents);
            if let Some(depth) = inner.row(touch.statement).along.filter(|_| !touch.contracted) {
                // A statement on the diagonal has one index in two loops, and is in only one of the inner loop's tiles.
                let whole = self.extents[touch.statement][depth].max(touch.extents[depth]);
                touch.extents[depth] = whole.min(touch.extents[depth] * iterations);
            }
        }
        // A walk along the rows and one along the columns cover the same box, but do not meet in the cache.
        let whole = self.union(&traffic.touches, |touch| &touch.inner_extents).lines;
        for cache in 0..CACHES {
            let inside = traffic.misses[cache];
            traffic.conflicts[cache] *= iterations;
            if !self.fits(once.all, cache) {
                traffic.misses[cache] = inside.each(once, f64::max).times(iterations);
                continue;
            }
            // What the loops inside load more than once, they load as often in each iteration.
            let mut misses = whole.times(((inside.all + inside.runs) / (once.all + once.runs).max(1.0)).max(1.0));
            if once.runs > STREAMS {
                // With too many runs under way, each iteration's new lines come as a surprise.
                let surprises = once.runs * (whole.all / once.all.max(1.0)).min(iterations);
                misses.runs = misses.runs.max(surprises.min(whole.all));
            }
            if !self.fits(occupied, cache) {
                traffic.conflicts[cache] += (once.all * iterations - whole.all).max(0.0);
            }
            traffic.misses[cache] = misses;
        }
        (copying.scaled(iterations), traffic)
    }

    /// The copies that one iteration of a loop makes. Further out, the sources are what is touched.
    fn pack(&self, inner: &Loop, traffic: &mut Traffic) -> Counts {
        let mut counts = Counts::default();
        let kind = if matches!(inner.mode, Mode::Jam(_)) { Feature::PackedScalars } else { Feature::PackedCells };
        for pack in &inner.packs {
            let values = self.survey.kernel.closure([pack.value]);
            for touch in traffic.touches.iter_mut().filter(|touch| touch.statement == pack.statement) {
                let walk = &self.survey.usages[touch.statement].walks[touch.walk];
                if self.survey.kernel.loads(&values).any(|load| load == walk.access) {
                    touch.packed = false;
                    let source = self.footprint(std::slice::from_ref(touch));
                    let cells: f64 = (0..touch.extents.len())
                        .filter(|depth| walk.varies >> depth & 1 != 0)
                        .map(|depth| touch.extents[depth])
                        .product();
                    counts +=
                        &Counts::of([(Feature::PackStarts, 1.0), (kind, cells), (Feature::L1Runs, source.lines.runs)]);
                }
            }
        }
        counts
    }

    /// Marks the scalars that live within one iteration of a loop, and counts the lines of those that need large buffers.
    fn contract(&self, inner: &Loop, traffic: &mut Traffic) {
        for touch in traffic.touches.iter_mut().filter(|touch| !touch.contracted) {
            let walk = &self.survey.usages[touch.statement].walks[touch.walk];
            let is_inside = |user: &usize| inner.rows.iter().any(|row| row.statement == *user);
            let is_private = inner.row(touch.statement).along.is_some_and(|depth| walk.varies >> depth & 1 != 0);
            touch.contracted =
                walk.is_local && is_private && self.survey.local_users[walk.array.0 as usize].iter().all(is_inside);
        }
        let buffers = traffic
            .touches
            .iter()
            .filter(|touch| self.walk(touch).is_local && self.walk(touch).is_store && !touch.contracted);
        let lines = |touch: &Touch| {
            let grows = inner.row(touch.statement).along.is_some_and(|depth| self.walk(touch).varies >> depth & 1 != 0);
            self.footprint(std::slice::from_ref(touch)).lines.all
                * if grows { inner.trips / f64::from(inner.mode.width()) } else { 1.0 }
        };
        let large = buffers.map(lines).filter(|&lines| !self.fits(lines, 1));
        traffic.fresh_lines = traffic.fresh_lines.max(large.sum());
    }

    /// The union of some boxes. Boxes of one array with the same extents are taken to lie on top of each other.
    fn footprint(&self, touches: &[Touch]) -> Footprint {
        self.union(touches, |touch| &touch.extents)
    }

    /// Likewise, for boxes that also agree in the extents `kind`.
    fn union(&self, touches: &[Touch], kind: impl Fn(&Touch) -> &[f64]) -> Footprint {
        struct Group<'a> {
            walk: &'a Walk,
            extents: SmallVec<[f64; 6]>,
            kind: SmallVec<[f64; 6]>,
            offsets: SmallVec<[(f64, f64); 6]>,
            written: bool,
            is_contiguous: bool,
        }
        let mut groups: SmallVec<[Group; 8]> = SmallVec::new();
        for touch in touches {
            let walk = self.walk(touch);
            let sides = |loops: &[f64]| -> SmallVec<[f64; 6]> {
                let side = |(at, terms): (usize, &Vec<(usize, f64)>)| {
                    // In `a[i][i]` the second `i` only shears the box.
                    let is_new =
                        |depth| !walk.dimensions[..at].iter().any(|it| matches!(it[..], [(own, _)] if own == depth));
                    let own = terms.iter().filter(|term| is_new(term.0));
                    own.map(|&(depth, step)| (loops[depth] - 1.0) * step).sum::<f64>() + 1.0
                };
                walk.dimensions.iter().enumerate().map(side).collect()
            };
            let (extents, kind) = (sides(&touch.extents), sides(kind(touch)));
            let is_near = |group: &Group| {
                group.offsets.iter().zip(&walk.offsets).all(|(range, offset)| (range.0 - offset).abs() <= NEAR)
            };
            match groups.iter_mut().find(|group| {
                group.walk.array == walk.array && group.extents == extents && group.kind == kind && is_near(group)
            }) {
                Some(group) => {
                    group.written |= walk.is_store;
                    for (range, &offset) in group.offsets.iter_mut().zip(&walk.offsets) {
                        *range = (range.0.min(offset), range.1.max(offset));
                    }
                }
                None => {
                    let offsets = walk.offsets.iter().map(|&offset| (offset, offset)).collect();
                    groups.push(Group {
                        walk,
                        extents,
                        kind,
                        offsets,
                        written: walk.is_store,
                        is_contiguous: touch.packed || walk.is_local,
                    });
                }
            }
        }
        let mut total = Footprint::default();
        for group in &groups {
            let mut sides = group.extents.iter().zip(&group.offsets).map(|(extent, range)| extent + range.1 - range.0);
            let mut run = sides.next_back().unwrap_or(1.0);
            // Short rows with less than a line between them, such as the channels of a pixel, join into one run.
            let (line, cell) = (f64::from(self.target.line_bytes), group.walk.cell_bytes.abs());
            for stride in self.strides[group.walk.array.0 as usize].iter().rev().skip(1) {
                let bytes = run * cell;
                let Some(stride) = stride.map(f64::abs).filter(|&it| bytes <= SHORT_ROW && it < bytes + line) else {
                    break;
                };
                run += (sides.next_back().unwrap_or(1.0) - 1.0) * stride / cell.max(1.0);
            }
            let mut runs: f64 = sides.product();
            if group.is_contiguous {
                (run, runs) = (run * runs, 1.0);
            }
            let lines = runs * (1.0 + (run - 1.0) * cell.min(line) / line);
            let own = Lines { all: lines, written: if group.written { lines } else { 0.0 }, runs };
            total.lines = total.lines.each(own, |a, b| a + b);
            let may_conflict = !group.is_contiguous && runs > CACHE_WAYS;
            total.occupied +=
                lines.max(if may_conflict { runs * self.spacing(group.walk, &group.extents) / line } else { 0.0 });
        }
        total
    }

    /// The greatest power of two, up to a page, that all rows of a box are known to lie a multiple of apart. Each row
    /// then keeps that many bytes of a cache from other use.
    fn spacing(&self, walk: &Walk, sides: &[f64]) -> f64 {
        let strides = self.strides[walk.array.0 as usize].iter().zip(&self.survey.kernel.region[walk.array].strides);
        let known = strides.map(|(bytes, stride)| bytes.filter(|_| self.are_known || stride.as_constant().is_some()));
        let rows = known.zip(sides).rev().skip(1).filter(|(_, side)| **side > 1.0);
        let power = |stride: f64| num_integer::gcd(stride.abs() as u64, PAGE_BYTES.into()) as f64;
        rows.map(|(stride, _)| stride.map_or(0.0, power)).reduce(f64::min).unwrap_or(0.0)
    }
}
