//! The statements that are still to be ordered, and the dependences that no outer loop has satisfied.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::cost::Sizes;
use crate::math::budget::{Budget, Exhausted};
use crate::math::graph::Graph;
use crate::math::sets::{Affine, Constraint, Extreme, Int, Set, Var};
use crate::model::kernel::{Dependence, Kernel};
use crate::model::region::AccessId;
use crate::model::schedule::{Leaf, Row, Schedule, row_of};
use crate::model::survey::Survey;

/// Pieces of statements within one iteration of the loops chosen so far.
#[derive(Clone, Debug)]
pub(super) struct Cluster {
    pub pieces: Vec<Rc<Piece>>,
    pub edges: Vec<Rc<Edge>>,
    /// The least level that the loops chosen so far leave unused.
    pub next_level: u32,
}

/// Some instances of one statement.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    /// Tells the piece from all others, whatever loops are chosen around it.
    pub id: usize,
    pub statement: usize,
    pub filters: Vec<Constraint>,
    /// The instances, with the filters and the tiles around them.
    pub domain: Rc<Set>,
    /// For each of the statement's loops that a chosen loop fixes, its index in terms of levels.
    pub fixed: Vec<Option<Affine>>,
    /// For each of the statement's loops, about how many values it takes.
    pub extents: Vec<f64>,
}

/// A dependence between two pieces.
#[derive(Clone, Debug)]
pub(super) struct Edge {
    /// The ids of the source and the sink.
    pub pieces: [usize; 2],
    /// Their statements.
    pub statements: [usize; 2],
    pub commutes: bool,
    /// Whether both ends are best kept in the same iteration of every loop.
    pub ties: bool,
    /// The sink's accesses that have this dependence.
    pub sink_accesses: Vec<AccessId>,
    /// The pairs of instances. Both ends share the levels.
    pairs: Set,
    minima: RefCell<BTreeMap<Affine, Option<Int>>>,
}

/// The least and greatest distance of an edge along a row, or `None` where there is no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Distance {
    pub least: Option<Int>,
    pub greatest: Option<Int>,
}

impl Distance {
    pub fn is_zero(self) -> bool {
        self.least == Some(0) && self.greatest == Some(0)
    }

    pub fn is_never_zero(self) -> bool {
        self.least.is_some_and(|least| least > 0) || self.greatest.is_some_and(|greatest| greatest < 0)
    }
}

/// A form in the sink of a pair whose two ends are in the same iteration of every level.
fn at_sink(form: &Affine) -> Affine {
    form.rename(|var| if matches!(var, Var::Level(_)) { var } else { var.sink() })
}

impl Piece {
    /// The depths of the loops that nothing fixes yet.
    pub fn free(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.fixed.len()).filter(|&depth| self.fixed[depth].is_none())
    }

    /// About how many instances there are in one iteration of the chosen loops.
    pub fn work(&self) -> f64 {
        self.free().map(|depth| self.extents[depth]).product()
    }

    pub fn leaf(&self) -> Schedule {
        Schedule::Leaf(Leaf { statement: self.statement, filters: self.filters.clone() })
    }

    /// A form with the fixed indices written in terms of levels.
    pub fn in_levels(&self, kernel: &Kernel, form: &Affine) -> Affine {
        let loops = kernel.statements[self.statement].site.loops.iter().zip(&self.fixed);
        loops.fold(form.clone(), |form, (id, value)| match value {
            Some(value) => form.substitute(id.var(), value),
            None => form,
        })
    }

    /// Records that `row` equals `level`.
    fn fix(&mut self, kernel: &Kernel, level: Var, row: &Row) {
        let Some(depth) = row.along.filter(|&depth| self.fixed[depth].is_none()) else { return };
        let index = kernel.statements[self.statement].site.loops[depth].var();
        let form = self.in_levels(kernel, &row.form);
        let sign = form.coefficient(index);
        self.fixed[depth] = Some((Affine::from(level) - form) * sign + index);
    }
}

impl Edge {
    /// The least value of `sink - source`, where each form is in the indices of its own end.
    pub fn least(&self, source: &Affine, sink: &Affine, budget: &Budget) -> Result<Option<Int>, Exhausted> {
        self.minimum(at_sink(sink) - source, budget)
    }

    pub fn distance(&self, rows: &[Row], budget: &Budget) -> Result<Distance, Exhausted> {
        let difference = self.difference(rows);
        let greatest = self.minimum(-difference.clone(), budget)?.map(|least| -least);
        Ok(Distance { least: self.minimum(difference, budget)?, greatest })
    }

    /// Whether `sink - source` is the same for all pairs.
    pub fn is_uniform(&self, source: &Affine, sink: &Affine, budget: &Budget) -> Result<bool, Exhausted> {
        let greatest = self.minimum(source.clone() - at_sink(sink), budget)?.map(|least| -least);
        Ok(greatest.is_some() && greatest == self.least(source, sink, budget)?)
    }

    fn difference(&self, rows: &[Row]) -> Affine {
        at_sink(&row_of(rows, self.statements[1]).form) - &row_of(rows, self.statements[0]).form
    }

    fn minimum(&self, form: Affine, budget: &Budget) -> Result<Option<Int>, Exhausted> {
        budget.spend(1)?;
        let linear = form.part(|_| true);
        let known = self.minima.borrow().get(&linear).copied();
        let least = match known {
            Some(least) => least,
            None => {
                let least = match self.pairs.minimum(&linear, budget)? {
                    Extreme::Finite(least) => Some(least),
                    Extreme::Unbounded | Extreme::Empty => None,
                };
                self.minima.borrow_mut().insert(linear, least);
                least
            }
        };
        Ok(least.map(|least| least + form.constant()))
    }

    /// The pairs that also satisfy `constraints`, unless there are none.
    fn restricted(
        &self,
        constraints: impl IntoIterator<Item = Constraint>,
        budget: &Budget,
    ) -> Result<Option<Edge>, Exhausted> {
        let mut pairs = self.pairs.clone();
        pairs.extend(constraints);
        if pairs.is_empty(budget)? {
            return Ok(None);
        }
        Ok(Some(Edge { pairs, minima: RefCell::default(), sink_accesses: self.sink_accesses.clone(), ..*self }))
    }
}

impl Cluster {
    /// A whole kernel, in which each statement is the piece with the same number.
    pub fn new(survey: &Survey, dependences: &[Dependence], sizes: &Sizes) -> Cluster {
        let (kernel, borders, extents) = (&survey.kernel, &survey.borders, sizes.extents(survey));
        // In `t = i > 0 ? a[i - 1] : 0; b[i] = t + ...` two statements set `t`. Both stay beside its reader, or else `t` would
        // have to be stored.
        let is_direct = |found: &Dependence| {
            let (source, sink) = (&kernel.statements[found.source], &kernel.statements[found.sink]);
            source.site.loops == sink.site.loops
                && found.level > source.site.loops.len()
                && found.source_access == source.write
        };
        let direct: Vec<&Dependence> = dependences.iter().filter(|found| is_direct(found)).collect();
        let is_set = |load: AccessId, on_border: bool| {
            direct.iter().any(|found| found.sink_access == load && borders.avoided[found.source].is_some() == on_border)
        };
        let is_tie = |found: &Dependence| {
            is_direct(found) && is_set(found.sink_access, true) && is_set(found.sink_access, false)
        };
        let pieces = kernel.statements.iter().zip(extents).enumerate().map(|(id, (statement, extents))| {
            let (domain, fixed) = (Rc::new(statement.site.domain.clone()), vec![None; extents.len()]);
            Rc::new(Piece { id, statement: id, filters: Vec::new(), domain, fixed, extents })
        });
        let mut edges: Vec<Edge> = Vec::new();
        for dependence in dependences {
            let (ends, commutes) = ([dependence.source, dependence.sink], dependence.commutes);
            let mut same_ends = edges.iter_mut().rev().take_while(|edge| edge.pieces == ends);
            match same_ends.find(|edge| edge.commutes == commutes && edge.pairs == dependence.pairs) {
                Some(edge) => {
                    edge.sink_accesses.push(dependence.sink_access);
                    edge.ties |= is_tie(dependence);
                }
                None => edges.push(Edge {
                    pieces: ends,
                    statements: ends,
                    commutes,
                    ties: is_tie(dependence),
                    sink_accesses: vec![dependence.sink_access],
                    pairs: dependence.pairs.clone(),
                    minima: RefCell::default(),
                }),
            }
        }
        Cluster { pieces: pieces.collect(), edges: edges.into_iter().map(Rc::new).collect(), next_level: 0 }
    }

    /// The piece with the most instances; of equals, the deepest and then the first.
    pub fn heaviest(&self) -> &Piece {
        let weight = |piece: &Piece| piece.work() * (1 + piece.free().count()) as f64;
        self.pieces.iter().rev().max_by(|a, b| weight(a).total_cmp(&weight(b))).expect("a cluster is never empty")
    }

    /// The edges that fix an order.
    pub fn ordering_edges(&self) -> impl Iterator<Item = &Edge> {
        self.edges.iter().map(Rc::as_ref).filter(|edge| !edge.commutes)
    }

    /// The pieces with these ids, and the edges among them.
    pub fn subset(&self, ids: &[usize]) -> Cluster {
        let pieces = self.pieces.iter().filter(|piece| ids.contains(&piece.id)).cloned().collect();
        let edges = self.edges.iter().filter(|edge| edge.pieces.iter().all(|id| ids.contains(id))).cloned().collect();
        Cluster { pieces, edges, next_level: self.next_level }
    }

    /// The ids in each strong component. The components are in an order that the edges allow, and otherwise in that
    /// of the text.
    pub fn components(&self) -> Vec<Vec<usize>> {
        let vertex: BTreeMap<usize, usize> = self.pieces.iter().enumerate().map(|(at, piece)| (piece.id, at)).collect();
        let edges = self.ordering_edges().map(|edge| (vertex[&edge.pieces[0]], vertex[&edge.pieces[1]]));
        let ties =
            self.edges.iter().filter(|edge| edge.ties).map(|edge| (vertex[&edge.pieces[1]], vertex[&edge.pieces[0]]));
        let edges = edges.chain(ties.filter(|&(sink, _)| self.pieces[sink].free().next().is_some()));
        let ids = |component: Vec<usize>| component.into_iter().map(|at| self.pieces[at].id).collect();
        Graph::new(self.pieces.len(), edges).strong_components().into_iter().map(ids).collect()
    }

    /// The cluster with the indices that `rows` advance fixed by `level`, and its edges as they were.
    pub fn fixing(&self, kernel: &Kernel, level: Var, rows: &[Row]) -> Cluster {
        let mut inner = self.clone();
        for piece in &mut inner.pieces {
            let row = row_of(rows, piece.statement);
            Rc::make_mut(piece).fix(kernel, level, row);
        }
        inner
    }

    /// Drops the pairs that lie in different iterations of a loop with these rows.
    pub fn enter(&mut self, rows: &[Row], budget: &Budget) -> Result<(), Exhausted> {
        for edge in std::mem::take(&mut self.edges) {
            let distance = edge.distance(rows, budget)?;
            if distance.is_zero() {
                self.edges.push(edge);
            } else if !distance.is_never_zero() {
                let same_iteration = Constraint::equal(edge.difference(rows), 0);
                self.edges.extend(edge.restricted([same_iteration], budget)?.map(Rc::new));
            }
        }
        Ok(())
    }

    /// The cluster with each piece replaced by parts of it, given as the id of the whole, the part, and the
    /// constraints that the part adds.
    pub fn refined(&self, parts: Vec<(usize, Piece, Vec<Constraint>)>, budget: &Budget) -> Result<Cluster, Exhausted> {
        let mut edges = Vec::new();
        for edge in &self.edges {
            for (_, source, before) in parts.iter().filter(|part| part.0 == edge.pieces[0]) {
                for (_, sink, after) in parts.iter().filter(|part| part.0 == edge.pieces[1]) {
                    let constraints = before.iter().cloned().chain(after.iter().map(|added| added.map(at_sink)));
                    let pieces = [source.id, sink.id];
                    edges.extend(edge.restricted(constraints, budget)?.map(|edge| Rc::new(Edge { pieces, ..edge })));
                }
            }
        }
        Ok(Cluster {
            pieces: parts.into_iter().map(|part| Rc::new(part.1)).collect(),
            edges,
            next_level: self.next_level,
        })
    }

    /// About how many iterations a loop with these rows has.
    pub fn trips(&self, rows: &[Row]) -> f64 {
        let along =
            |piece: &Rc<Piece>| row_of(rows, piece.statement).along.filter(|&depth| piece.fixed[depth].is_none());
        self.pieces.iter().filter_map(|piece| along(piece).map(|depth| piece.extents[depth])).fold(1.0, f64::max)
    }
}
