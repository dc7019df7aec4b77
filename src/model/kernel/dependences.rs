//! The dependences between statements, which every schedule must keep.

use super::{Kernel, Statement};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Set;
use crate::model::dependence::{Reference, conflicts};
use crate::model::region::AccessId;

/// Pairs of statement instances that touch one cell, at least one of them to write it.
#[derive(Clone, Debug)]
pub struct Dependence {
    /// The statement that runs first.
    pub source: usize,
    /// The statement that runs second.
    pub sink: usize,
    /// The source's access.
    pub source_access: AccessId,
    /// The sink's access.
    pub sink_access: AccessId,
    /// The carrying loop, counted from 1, or the number of common loops plus 1 if the pairs share an iteration.
    pub level: usize,
    /// The pairs, with the sink's variables renamed by [`crate::sets::Var::sink`].
    pub pairs: Set,
    /// Whether both are steps of one reduction, which may run in either order but not at once.
    pub commutes: bool,
}

impl Kernel {
    /// Every dependence, split by the loop that carries it.
    pub fn dependences(&self, budget: &Budget) -> Result<Vec<Dependence>, Exhausted> {
        let ends: Vec<Vec<End>> = self.statements.iter().map(|statement| self.ends(statement)).collect();
        let mut found = Vec::new();
        for (source, first) in self.statements.iter().enumerate() {
            for (sink, second) in self.statements.iter().enumerate() {
                budget.spend(1)?;
                for (from, to) in ends[source].iter().flat_map(|from| ends[sink].iter().map(move |to| (from, to))) {
                    let (a, b) = (&self.region[from.access], &self.region[to.access]);
                    if a.array != b.array || !(a.writes() || b.writes()) {
                        continue;
                    }
                    let commutes = from.reduction.is_some() && from.reduction == to.reduction && a.ty == b.ty;
                    let (earlier, later) = (self.reference(first, from.access), self.reference(second, to.access));
                    found.extend(conflicts(earlier, later, budget)?.into_iter().map(|carried| Dependence {
                        source,
                        sink,
                        source_access: from.access,
                        sink_access: to.access,
                        level: carried.level,
                        pairs: carried.pairs,
                        commutes,
                    }));
                }
            }
        }
        Ok(found)
    }

    pub(super) fn reference<'a>(&'a self, statement: &'a Statement, access: AccessId) -> Reference<'a> {
        let access = &self.region[access];
        Reference { site: &statement.site, subscripts: access.displacement.is_none().then_some(&access.subscripts) }
    }

    fn ends(&self, statement: &Statement) -> Vec<End> {
        let reduction = self.reduction(statement);
        let end = |access: AccessId| {
            let part = reduction.filter(|&(_, load)| access == load || access == statement.write);
            End { access, reduction: part.and_then(|(operation, _)| operation.reduction) }
        };
        statement.accesses().map(end).collect()
    }
}

/// An access, with the number of the reduction whose accumulator it moves.
struct End {
    access: AccessId,
    reduction: Option<u32>,
}
