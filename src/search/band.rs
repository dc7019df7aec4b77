//! Finds bands: loops along which no dependence runs backwards, so that they may be permuted and tiled at will.
//!
//! A row gives each statement one of its own indices, plus a shift, plus a multiple of earlier rows if the band is
//! skewed. The indices are found by a backtracking search from the heaviest statement, and the shifts as longest paths.

use std::rc::Rc;

use super::cluster::{Cluster, Distance, Piece};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Int, Var};
use crate::model::kernel::Kernel;
use crate::model::schedule::{Parallelism, Row, row_of};

/// Statements further apart than this are not aligned: they would hardly share a loop's iterations.
const MAX_SHIFT: Int = 16;
/// The multiples of an earlier row that are tried; a stencil needs its radius times its number of sweeps.
const SKEW_FACTORS: [Int; 6] = [1, 2, 3, 4, 6, 8];
/// How many dead ends the search for one row may meet.
const MAX_DEAD_ENDS: u32 = 24;

/// One loop of a band.
#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub rows: Rc<[Row]>,
    pub trips: f64,
    /// One for each edge of the cluster.
    pub distances: Vec<Distance>,
    /// Whether earlier rows or shifts were added to make it legal.
    pub slanted: bool,
}

/// What kind of band is wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BandKind {
    /// Each row advances a new loop of each statement, and none is skewed.
    Common,
    /// Each row advances a new loop of the heaviest statement, and may be skewed.
    Skewed,
}

impl Axis {
    pub fn new(cluster: &Cluster, rows: Vec<Row>, budget: &Budget) -> Result<Axis, Exhausted> {
        let distances = cluster.edges.iter().map(|edge| edge.distance(&rows, budget)).collect::<Result<_, _>>()?;
        let slanted = rows.iter().any(|row| row.form.constant() != 0 || row.form.terms().len() > 1);
        Ok(Axis { trips: cluster.trips(&rows), rows: rows.into(), distances, slanted })
    }

    /// What may be claimed of the loop when it lies inside the loops `outer`.
    pub fn parallelism(&self, cluster: &Cluster, outer: &[&Axis]) -> Parallelism {
        let claims = cluster.edges.iter().enumerate().map(|(position, edge)| {
            if self.distances[position].is_zero() || outer.iter().any(|axis| axis.distances[position].is_never_zero()) {
                Parallelism::Parallel
            } else if edge.commutes {
                Parallelism::Reduction
            } else {
                Parallelism::Ordered
            }
        });
        claims.min().unwrap_or(Parallelism::Parallel)
    }
}

/// The largest band of a kind that the search finds.
pub(super) fn find(
    kernel: &Kernel,
    cluster: &Cluster,
    kind: BandKind,
    budget: &Budget,
) -> Result<Vec<Axis>, Exhausted> {
    let seed = cluster.heaviest();
    let mut band: Vec<Axis> = Vec::new();
    for depth in seed.free() {
        let index = kernel.statements[seed.statement].site.loops[depth].var();
        let mut skews = vec![Vec::new()];
        if kind == BandKind::Skewed && !band.is_empty() {
            skews.extend(SKEW_FACTORS.map(|factor| vec![factor]));
            skews.extend((band.len() > 1).then(|| vec![1; band.len()]));
        }
        for skew in skews {
            let search = RowSearch {
                kernel,
                cluster,
                band: &band,
                skew: &skew,
                advance_all: kind == BandKind::Common,
                is_for_blocks: false,
                budget,
            };
            if let Some(rows) = search.run(seed.statement, depth, index.into())? {
                band.push(Axis::new(cluster, rows, budget)?);
                break;
            }
        }
    }
    Ok(band)
}

/// A legal row that is `form` for one statement. The others need not advance.
pub(super) fn extend(
    kernel: &Kernel,
    cluster: &Cluster,
    (statement, depth): (usize, usize),
    form: Affine,
    budget: &Budget,
) -> Result<Option<Vec<Row>>, Exhausted> {
    let write = &kernel.region[kernel.statements[statement].write];
    let is_for_blocks =
        !write.subscripts.iter().any(|form| form.uses(kernel.statements[statement].site.loops[depth].var()));
    RowSearch { kernel, cluster, band: &[], skew: &[], advance_all: false, is_for_blocks, budget }
        .run(statement, depth, form)
}

/// The mirrored rows, and the coefficient of time in the original axis and in the mirror.
type Mirror = (Vec<Row>, [Int; 2]);

/// Legal rows that run along a skewed axis in the other direction.
pub(super) fn mirrored(
    kernel: &Kernel,
    cluster: &Cluster,
    time: &Axis,
    skewed: &Axis,
    budget: &Budget,
) -> Result<Option<Mirror>, Exhausted> {
    let steps = |row: &Row| row_of(&time.rows, row.statement).form.part(|_| true);
    let Some(&(index, sign)) = steps(&skewed.rows[0]).terms().first() else { return Ok(None) };
    let own = skewed.rows[0].form.coefficient(index) * sign;
    let search = RowSearch { kernel, cluster, band: &[], skew: &[], advance_all: false, is_for_blocks: false, budget };
    for factor in SKEW_FACTORS {
        let mirror = |row: &Row| Row { form: steps(row) * (own + factor) - row.form.part(|_| true), ..*row };
        if let Some(rows) = search.shifted(&skewed.rows.iter().map(mirror).collect::<Vec<_>>())? {
            return Ok(Some((rows, [own, factor])));
        }
    }
    Ok(None)
}

struct RowSearch<'a> {
    kernel: &'a Kernel,
    cluster: &'a Cluster,
    band: &'a [Axis],
    /// The multiple of each row of the band that is added.
    skew: &'a [Int],
    advance_all: bool,
    /// Whether the row is to be cut into blocks of a reduction.
    is_for_blocks: bool,
    budget: &'a Budget,
}

impl RowSearch<'_> {
    fn run(&self, statement: usize, depth: usize, form: Affine) -> Result<Option<Vec<Row>>, Exhausted> {
        let seed = self.skewed(Row { statement, form, along: Some(depth) });
        if self.misfit(&[], &seed)?.is_none() {
            return Ok(None);
        }
        self.complete(&mut vec![seed], &mut 0)
    }

    fn skewed(&self, mut row: Row) -> Row {
        for (axis, &factor) in self.band.iter().zip(self.skew) {
            row.form = row.form.plus_multiple(&row_of(&axis.rows, row.statement).form.part(|_| true), factor);
        }
        row
    }

    /// Gives a row to each statement that has none.
    fn complete(&self, rows: &mut Vec<Row>, dead_ends: &mut u32) -> Result<Option<Vec<Row>>, Exhausted> {
        let has_row = |statement: usize| rows.iter().any(|row| row.statement == statement);
        let is_linked = |piece: &Piece| {
            let mut edges = self.cluster.ordering_edges();
            edges.any(|edge| edge.pieces.contains(&piece.id) && edge.statements.into_iter().any(has_row))
        };
        let mut open = self.cluster.pieces.iter().filter(|piece| !has_row(piece.statement));
        let Some(next) = open.clone().find(|piece| is_linked(piece)).or_else(|| open.next()) else {
            return self.shifted(rows);
        };
        let mut options = Vec::new();
        for row in self.candidates(next, &rows[0]) {
            options.extend(self.misfit(rows, &row)?.map(|misfit| (misfit, row)));
        }
        // Blocks of a reduction serve best if they cut every statement's reduction, not just the first one's.
        let write = &self.kernel.region[self.kernel.statements[next.statement].write];
        let accumulates = |row: &Row| {
            row.along.is_some_and(|depth| next.extents[depth] > 1.0)
                && row.form.vars().all(|var| !write.subscripts.iter().any(|form| form.uses(var)))
        };
        options.sort_by_key(|(misfit, row)| (self.is_for_blocks && !accumulates(row), *misfit));
        for (_, row) in options {
            rows.push(row);
            let found = self.complete(rows, dead_ends)?;
            rows.pop();
            *dead_ends += u32::from(found.is_none());
            if found.is_some() || *dead_ends > MAX_DEAD_ENDS {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The rows that a piece could take, the likeliest first.
    fn candidates(&self, piece: &Piece, seed: &Row) -> Vec<Row> {
        let statement = piece.statement;
        let loops = &self.kernel.statements[statement].site.loops;
        let is_new = |depth: usize| {
            piece.fixed[depth].is_none()
                && self.band.iter().all(|axis| row_of(&axis.rows, statement).along != Some(depth))
        };
        let mut depths: Vec<usize> = (0..loops.len()).filter(|&depth| is_new(depth) || !self.advance_all).collect();
        // Statements of different depths most often agree on their innermost loops.
        let seed_loops = &self.kernel.statements[seed.statement].site.loops;
        let seed_depth = seed.along.unwrap_or(0);
        depths.sort_by_key(|&depth| {
            let same_loop = loops[depth] == seed_loops[seed_depth];
            (!same_loop, !is_new(depth), loops.len() - depth != seed_loops.len() - seed_depth)
        });
        let own = depths.into_iter().map(|depth| Row {
            statement,
            form: loops[depth].var().into(),
            along: piece.fixed[depth].is_none().then_some(depth),
        });
        let constant = (!self.advance_all).then(|| Row { statement, form: 0.into(), along: None });
        own.chain(constant).map(|row| self.skewed(row)).collect()
    }

    /// How many edges between `row` and `chosen` are not of uniform distance, or `None` if no shift can mend one.
    fn misfit(&self, chosen: &[Row], row: &Row) -> Result<Option<usize>, Exhausted> {
        let form =
            |statement: usize| chosen.iter().chain([row]).find(|row| row.statement == statement).map(|row| &row.form);
        let mut misfit = 0;
        for edge in self.cluster.ordering_edges().filter(|edge| edge.statements.contains(&row.statement)) {
            let [Some(source), Some(sink)] = edge.statements.map(form) else { continue };
            let own = edge.statements[0] == edge.statements[1];
            if edge.least(source, sink, self.budget)?.is_none_or(|least| least < if own { 0 } else { -MAX_SHIFT }) {
                return Ok(None);
            }
            misfit += usize::from(!own && !edge.is_uniform(source, sink, self.budget)?);
        }
        Ok(Some(misfit))
    }

    /// The rows with the least shifts that make every distance non-negative. The first row keeps its place.
    fn shifted(&self, rows: &[Row]) -> Result<Option<Vec<Row>>, Exhausted> {
        let mut needs = Vec::new();
        for edge in self.cluster.ordering_edges() {
            let [source, sink] =
                edge.statements.map(|end| rows.iter().position(|row| row.statement == end).unwrap_or(0));
            let Some(least) = edge.least(&rows[source].form, &rows[sink].form, self.budget)? else { return Ok(None) };
            needs.push((source, sink, least));
            needs.extend((edge.ties && least == 0).then_some((sink, source, 0)));
        }
        let mut shifts = vec![0; rows.len()];
        for _ in 0..=rows.len() {
            self.budget.spend(needs.len() as u64)?;
            let before = shifts.clone();
            for &(source, sink, least) in &needs {
                shifts[sink] = Int::max(shifts[sink], shifts[source] - least);
            }
            if shifts == before {
                let shift = |(row, by): (&Row, &Int)| Row { form: row.form.clone() + (by - shifts[0]), ..*row };
                return Ok(Some(rows.iter().zip(&shifts).map(shift).collect()));
            }
        }
        Ok(None)
    }
}

/// The index of the new loop that lies `offset` loops inside the one at level `first`.
pub(super) fn level_after(first: u32, offset: usize) -> Var {
    Var::Level(first + offset as u32)
}
