//! Saves the pivot row and column of each step of a nest that later steps overwrite.
//!
//! In `d[i][j] = min(d[i][j], d[i][k] + d[k][j])`, step `k + 1` may not touch row `k` until all of step `k` has read it,
//! so the steps cannot be taken in blocks. With a copy of the row for each step they can. The step itself changes the
//! row on its way, so the rows before and after the pivot each get a copy of their own.

use super::copy::Changes;
use super::{Dependence, Kernel, Statement};
use crate::budget::{Budget, Exhausted};
use crate::region::{Access, AccessId, ArrayId, Site, Source, Value};
use crate::sets::{Affine, Constraint, Set, Var};

/// Each copy splits a statement in two, and the time to plan grows faster than their number.
const MAX_STATEMENTS: usize = 12;

/// The iterations of a loop on one side of a pivot, and the copy that they read instead of a load.
#[derive(Clone)]
struct Side {
    load: AccessId,
    /// The depth of the loop.
    depth: usize,
    within: Constraint,
    /// The loop's index when the copy is made.
    first: Affine,
    copy: ArrayId,
}

impl Kernel {
    /// The kernel with its pivots saved, unless no step overwrites an earlier one's.
    pub fn with_saved_pivots(&self, dependences: &[Dependence], budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        let mut kernel = Kernel { statements: Vec::new(), ..self.clone() };
        for statement in &self.statements {
            let mut parts: Vec<(Set, Vec<Side>)> = vec![(statement.site.domain.clone(), Vec::new())];
            for &load in &statement.reads {
                let Some(sides) = kernel.sides(statement, load, dependences, budget)? else { continue };
                for side in &sides {
                    let saving = kernel.saving(statement, side);
                    kernel.statements.push(saving);
                }
                let split = |(domain, taken): &(Set, Vec<Side>)| {
                    let part = |side: &Side| {
                        (domain.with(side.within.clone()), [&taken[..], std::slice::from_ref(side)].concat())
                    };
                    sides.iter().map(part).collect::<Vec<_>>()
                };
                parts = parts.iter().flat_map(split).collect();
                if parts.len() > MAX_STATEMENTS {
                    return Ok(None);
                }
            }
            for (domain, sides) in parts {
                let access = |id: AccessId, access: &mut Access| {
                    if let Some(side) = sides.iter().find(|side| side.load == id) {
                        (access.array, access.subscripts) = (side.copy, side.subscripts(statement));
                    }
                };
                let write = kernel.copy(statement, Changes { access: &access, ..Changes::default() });
                kernel.statements.push(kernel.statement(write, Site { domain, ..statement.site.clone() }));
            }
        }
        for (position, statement) in kernel.statements.iter_mut().enumerate() {
            statement.site.position = position;
        }
        Ok((self.statements.len() + 1..=MAX_STATEMENTS).contains(&kernel.statements.len()).then_some(kernel))
    }

    /// The sides of the pivot that a load reads, if it reads one that later steps overwrite and that can be copied.
    fn sides(
        &mut self,
        statement: &Statement,
        load: AccessId,
        dependences: &[Dependence],
        budget: &Budget,
    ) -> Result<Option<Vec<Side>>, Exhausted> {
        let Some((step, depth, pivot)) = self.pivot(statement, load) else { return Ok(None) };
        let (index, domain) = (statement.site.loops[depth].var(), &statement.site.domain);
        let is_overwritten = dependences.iter().any(|found| found.source_access == load && found.level == step + 1);
        let [lower] = &self.region[statement.site.loops[depth]].lower.clone()[..] else { return Ok(None) };
        if !is_overwritten || domain.vars().iter().any(|var| matches!(var, Var::Quotient(_))) {
            return Ok(None);
        }
        let mut sides = Vec::new();
        for (within, first) in
            [(Constraint::at_most(index, &pivot), lower.clone()), (Constraint::less(&pivot, index), pivot + 1)]
        {
            let part = domain.with(within.clone());
            if part.is_empty(budget)? {
                continue;
            }
            // The iteration that copies must run, and no store from there on may reach the load.
            for bound in &part.constraints {
                if !part.implies(&bound.map(|form| form.substitute(index, &first)), budget)? {
                    return Ok(None);
                }
            }
            let reaches = [within.map(Affine::sink), Constraint::at_least(index, &first)];
            for found in dependences.iter().filter(|found| found.sink_access == load && found.level > depth) {
                let is_in_loop = found.pairs.constraints.iter().any(|constraint| constraint.form.uses(index));
                if is_in_loop && found.pairs.meets(&reaches, budget)? {
                    return Ok(None);
                }
            }
            let copy = self.add_local(self.region[load].array, self.region[load].ty);
            sides.push(Side { load, depth, within, first, copy });
        }
        Ok(Some(sides).filter(|sides| !sides.is_empty()))
    }

    /// If a load reads the cell that its statement would write at one value of an index, which an outer loop moves: the
    /// depths of that outer loop and of the index, and the value.
    fn pivot(&self, statement: &Statement, load: AccessId) -> Option<(usize, usize, Affine)> {
        let (read, write) = (&self.region[load], &self.region[statement.write]);
        let is_plain = read.array == write.array && read.predicate.is_none() && read.displacement.is_none();
        let differing: Vec<_> = write.subscripts.iter().zip(&read.subscripts).filter(|(a, b)| a != b).collect();
        let ([(written, pivot)], true) = (&differing[..], is_plain && write.subscripts.len() > 1) else { return None };
        let depth = |form: &Affine| match *form.part(|var| !var.is_param()).terms() {
            [(index, 1)] => statement.depth_of(index),
            _ => None,
        };
        let (step, depth) = (depth(pivot)?, depth(written)?);
        let index = statement.site.loops[depth].var();
        let is_free = !read.subscripts.iter().any(|form| form.uses(index)) && !self.is_local(read.array);
        (step < depth && is_free).then(|| (step, depth, Affine::from(index) - *written + *pivot))
    }

    /// The statement that makes a side's copy.
    fn saving(&mut self, statement: &Statement, side: &Side) -> Statement {
        let read = self.region[side.load].clone();
        let load = self.add_access(read.clone(), self.origins[side.load.0 as usize]);
        let stored = Some(self.add_value(Value { ty: read.ty, source: Source::Loaded(load) }));
        let write =
            self.add_access(Access { array: side.copy, subscripts: side.subscripts(statement), stored, ..read }, None);
        let mut site = statement.site.clone();
        site.domain.extend([side.within.clone(), Constraint::equal(site.loops[side.depth].var(), &side.first)]);
        self.statement(write, site)
    }
}

impl Side {
    /// The copy has a cell for each iteration of the statement's other loops.
    fn subscripts(&self, statement: &Statement) -> Vec<Affine> {
        let others = statement.site.loops.iter().enumerate().filter(|(depth, _)| *depth != self.depth);
        others.map(|(_, id)| id.var().into()).collect()
    }
}
