//! A region as a list of statements that do not depend on how the source spelled them.
//!
//! ```text
//! for i, j { s = 0; for k s += a[i][k] * b[k][j]; c[i][j] = s; }
//!
//! S1 (i, j):    c[i][j] = 0
//! S2 (i, j, k): c[i][j] = c[i][j] + a[i][k] * b[k][j]
//! ```
//!
//! A statement is one store with the loads that feed it, all moved to the store's place. A scalar variable is merged
//! into the array cell that it stands for, or else gets a cell for each iteration in which it is private. Only true
//! data flow is then left to constrain the schedule, and storage for the scalars is chosen after it.

mod borders;
mod coalesce;
mod dependences;
mod edit;
mod instances;
mod statements;

pub use borders::Borders;
pub use dependences::Dependence;
pub(crate) use edit::Changes;
pub(crate) use instances::{instance_at, solving_subscript};

use std::ops::Range;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::region::{Access, AccessId, ArrayId, LoopId, Operation, Region, Site, Source, Storage, ValueId};

/// A region as a list of statements.
#[derive(Clone, Debug)]
pub struct Kernel {
    /// The region's tables, extended with new arrays, accesses and values. Its body is no longer used.
    pub region: Region,
    /// For each access, the one of the original region that it stands for.
    pub origins: Vec<Option<AccessId>>,
    /// The statements, in the order of the text.
    pub statements: Vec<Statement>,
    /// Constraints on the parameters, without which the statements may not do what the region does.
    pub assumed: Vec<Constraint>,
}

/// A store, and all that it takes to compute it.
#[derive(Clone, Debug)]
pub struct Statement {
    /// Where and when it runs.
    pub site: Site,
    /// The store.
    pub write: AccessId,
    /// The loads, which all happen before the store.
    pub reads: Vec<AccessId>,
    /// The values that it computes, each after its operands.
    pub values: Vec<ValueId>,
}

impl Kernel {
    /// Normalises a valid region.
    pub fn new(region: &Region, budget: &Budget) -> Result<Kernel, Exhausted> {
        let mut kernel = statements::form(region, budget)?;
        // A sum may have a cell only once the variable that takes its result has one.
        for array in [kernel.locals(), kernel.locals()].concat() {
            coalesce::merge_into_cell(&mut kernel, array, budget)?;
        }
        for array in kernel.locals() {
            kernel.expand(array);
        }
        Ok(kernel)
    }

    /// The scalar variables.
    pub fn locals(&self) -> Vec<ArrayId> {
        (0..self.region.arrays.len() as u32).map(ArrayId).filter(|&array| self.is_local(array)).collect()
    }

    /// Whether an array stands for a scalar variable.
    pub fn is_local(&self, array: ArrayId) -> bool {
        matches!(self.region[array].storage, Storage::Local(_))
    }

    /// The positions of the statements that read or write an array.
    pub fn users(&self, array: ArrayId) -> Vec<usize> {
        let uses = |statement: &Statement| statement.accesses().any(|access| self.region[access].array == array);
        (0..self.statements.len()).filter(|&position| uses(&self.statements[position])).collect()
    }

    /// The shortest runs of statements that share no loop and no scalar variable with any outside them.
    pub(crate) fn independent_runs(&self) -> Vec<Range<usize>> {
        let lives: Vec<Vec<usize>> = self.locals().into_iter().map(|array| self.users(array)).collect();
        let mut groups: Vec<Range<usize>> = Vec::new();
        for (position, statement) in self.statements.iter().enumerate() {
            let is_live = |users: &Vec<usize>| users.first() < Some(&position) && users.last() >= Some(&position);
            let shares_loop = || self.statements[position - 1].site.common_depth(&statement.site) > 0;
            match groups.last_mut() {
                Some(group) if shares_loop() || lives.iter().any(is_live) => group.end += 1,
                _ => groups.push(position..position + 1),
            }
        }
        groups
    }

    /// The values that `value` is directly computed from, with a load's predicate and displacement.
    pub fn operands(&self, value: ValueId) -> Vec<ValueId> {
        match &self.region[value].source {
            Source::Input(_) | Source::Index(_) => Vec::new(),
            Source::Loaded(load) => {
                self.region[*load].predicate.into_iter().chain(self.region[*load].displacement).collect()
            }
            Source::Computed(_, operands) => operands.clone(),
        }
    }

    /// `roots` and all the values that they are computed from, each after its operands.
    pub fn closure(&self, roots: impl IntoIterator<Item = ValueId>) -> Vec<ValueId> {
        let mut found = std::collections::BTreeSet::new();
        let mut pending: Vec<ValueId> = roots.into_iter().collect();
        while let Some(value) = pending.pop() {
            if found.insert(value) {
                pending.extend(self.operands(value));
            }
        }
        found.into_iter().collect()
    }

    /// The loads among `values`.
    pub fn loads<'a>(&'a self, values: &'a [ValueId]) -> impl Iterator<Item = AccessId> + 'a {
        values.iter().filter_map(|&value| match self.region[value].source {
            Source::Loaded(load) => Some(load),
            _ => None,
        })
    }

    /// If the statement is `cell = cell op x` with an operation that may be reordered: that and the load of the cell.
    pub fn reduction(&self, statement: &Statement) -> Option<(Operation, AccessId)> {
        let write = &self.region[statement.write];
        let Source::Computed(operation, operands) = &self.region[write.stored?].source else { return None };
        operation.reduction?;
        operands.iter().enumerate().find_map(|(side, &operand)| {
            let Source::Loaded(load) = self.region[operand].source else { return None };
            let others = self.closure([operands[1 - side]].into_iter().chain(write.predicate));
            (self.same_cell(load, statement.write) && !self.loads(&others).any(|other| other == load))
                .then_some((*operation, load))
        })
    }

    /// Whether two accesses in the same iteration surely move the same value.
    pub fn same_cell(&self, a: AccessId, b: AccessId) -> bool {
        let (a, b) = (&self.region[a], &self.region[b]);
        let plain = |access: &Access| access.displacement.is_none() && (access.writes() || access.predicate.is_none());
        a.array == b.array && a.subscripts == b.subscripts && a.ty == b.ty && plain(a) && plain(b)
    }

    /// Gives a scalar variable one cell for each iteration of the loops around all its accesses.
    fn expand(&mut self, array: ArrayId) {
        let users = self.users(array);
        let Some(&first) = users.first() else { return };
        let loops = &self.statements[first].site.loops[..self.private_depth(&users)];
        let subscripts: Vec<Affine> = loops.iter().map(|id| id.var().into()).collect();
        for access in self.region.accesses.iter_mut().filter(|access| access.array == array) {
            access.subscripts = subscripts.clone();
        }
    }

    /// How many loops enclose all of some statements.
    pub(crate) fn private_depth(&self, users: &[usize]) -> usize {
        let first = &self.statements[users[0]].site;
        users.iter().map(|&user| first.common_depth(&self.statements[user].site)).min().unwrap_or(0)
    }

    /// Whether `other`, at its site, can touch the cell of `access` within one iteration of their first `depth` loops.
    fn may_touch(
        &self,
        (access, site): (AccessId, &Site),
        (other, other_site): (AccessId, &Site),
        depth: usize,
        budget: &Budget,
    ) -> Result<bool, Exhausted> {
        let (access, other) = (&self.region[access], &self.region[other]);
        if access.array != other.array {
            return Ok(false);
        }
        if access.displacement.is_some() || other.displacement.is_some() {
            return Ok(true);
        }
        let mut pairs: Set = site.domain.intersect(&other_site.domain.map(Affine::sink));
        pairs.extend(site.loops[..depth].iter().map(|id| Constraint::equal(id.var(), Var::sink(id.var()))));
        pairs.extend(access.subscripts.iter().zip(&other.subscripts).map(|(a, b)| Constraint::equal(a, b.sink())));
        Ok(!pairs.is_empty(budget)?)
    }

    /// The first index of a loop, and how many there are, if that is a constant.
    pub(crate) fn fixed_range(&self, id: LoopId) -> Option<(Affine, Int)> {
        let ([lower], [upper]) = (&self.region[id].lower[..], &self.region[id].upper[..]) else { return None };
        Some((lower.clone(), (upper.clone() - lower).as_constant()? + 1)).filter(|range| range.1 > 0)
    }

    /// The first lower and the first upper bound of a loop, as constraints.
    pub(crate) fn own_bounds(&self, id: LoopId) -> [Constraint; 2] {
        let own = &self.region[id];
        [Constraint::at_least(id.var(), &own.lower[0]), Constraint::at_most(id.var(), &own.upper[0])]
    }
}

impl Statement {
    /// The loads, then the store.
    pub fn accesses(&self) -> impl Iterator<Item = AccessId> + '_ {
        self.reads.iter().copied().chain([self.write])
    }

    /// The depth of the loop whose index is `var`.
    pub fn depth_of(&self, var: Var) -> Option<usize> {
        self.site.loops.iter().position(|id| id.var() == var)
    }
}

/// Whether `outer` runs in each iteration of its loops in which `inner` runs.
fn runs_with(region: &Region, outer: &Site, inner: &Site, budget: &Budget) -> Result<bool, Exhausted> {
    if !inner.loops.starts_with(&outer.loops) {
        return Ok(false);
    }
    let mut known = inner.domain.clone();
    for constraint in &outer.domain.constraints {
        region.define(&constraint.form, &mut known);
        if !known.constraints.contains(constraint) && !known.implies(constraint, budget)? {
            return Ok(false);
        }
    }
    Ok(true)
}
