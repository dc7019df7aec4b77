//! Copies the cells that a step of an outer loop reads and later steps overwrite, which removes an anti-dependence.
//!
//! ```text
//! for k for i for j d[i][j] = min(d[i][j], d[i][k] + d[k][j])      stage
//!
//! for k for i for j { copy d[i][k] to column[k][i], and d[k][j] to row[k][j], when they are first needed;
//!                     d[i][j] = min(d[i][j], column[k][i] + row[k][j]); }
//! ```
//!
//! Step `k + 1` could not touch row `k` until all of step `k` had read it. With a copy for each step, the steps can be taken
//! in blocks. A step changes its own row on the way, so the rows before and after the pivot each get a copy of their own.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::kernel::{Changes, Dependence, Kernel, Statement};
use crate::model::region::{Access, AccessId, ArrayId, Site, Source, Value};

/// Each copy splits a statement in two, and the time to plan grows faster than their number.
const MAX_STATEMENTS: usize = 12;

pub(super) const MOVE: Definition =
    Definition::new("stage", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Stage)))
        .if_faster(|code, budget| code.after(Stage, budget));

struct Stage;

impl Rewrite for Stage {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let staged = with_saved_pivots(code.kernel(budget)?, code.dependences(budget)?, budget)?;
        code.with_kernel(staged, "`stage` found no row or column that one step reads and later steps overwrite")
    }
}

impl Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("stage")
    }
}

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

/// The kernel with its pivots saved, unless no step overwrites an earlier one's.
pub(crate) fn with_saved_pivots(
    source: &Kernel,
    dependences: &[Dependence],
    budget: &Budget,
) -> Result<Option<Kernel>, Exhausted> {
    if !source.statements.iter().any(|it| it.reads.iter().any(|&load| pivot(source, it, load).is_some())) {
        return Ok(None);
    }
    let mut kernel = Kernel { statements: Vec::new(), ..source.clone() };
    for statement in &source.statements {
        let mut parts: Vec<(Set, Vec<Side>)> = vec![(statement.site.domain.clone(), Vec::new())];
        for &load in &statement.reads {
            let Some(sides) = sides(&mut kernel, statement, load, dependences, budget)? else { continue };
            for side in &sides {
                let saving = saving(&mut kernel, statement, side);
                kernel.statements.push(saving);
            }
            let split = |(domain, taken): &(Set, Vec<Side>)| {
                let part =
                    |side: &Side| (domain.with(side.within.clone()), [&taken[..], std::slice::from_ref(side)].concat());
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
    Ok((source.statements.len() + 1..=MAX_STATEMENTS).contains(&kernel.statements.len()).then_some(kernel))
}

/// The sides of the pivot that a load reads, if it reads one that later steps overwrite and that can be copied.
fn sides(
    kernel: &mut Kernel,
    statement: &Statement,
    load: AccessId,
    dependences: &[Dependence],
    budget: &Budget,
) -> Result<Option<Vec<Side>>, Exhausted> {
    let Some((step, depth, pivot)) = pivot(kernel, statement, load) else { return Ok(None) };
    let (index, domain) = (statement.site.loops[depth].var(), &statement.site.domain);
    let is_overwritten = dependences.iter().any(|found| found.source_access == load && found.level == step + 1);
    let [lower] = &kernel.region[statement.site.loops[depth]].lower.clone()[..] else { return Ok(None) };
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
        let copy = kernel.add_local(kernel.region[load].array, kernel.region[load].ty);
        sides.push(Side { load, depth, within, first, copy });
    }
    Ok(Some(sides).filter(|sides| !sides.is_empty()))
}

/// If a load reads the cell that its statement would write at one value of an index, which an outer loop moves: the
/// depths of that outer loop and of the index, and the value.
fn pivot(kernel: &Kernel, statement: &Statement, load: AccessId) -> Option<(usize, usize, Affine)> {
    let (read, write) = (&kernel.region[load], &kernel.region[statement.write]);
    let is_plain = read.array == write.array && read.predicate.is_none() && read.displacement.is_none();
    let differing: Vec<_> = write.subscripts.iter().zip(&read.subscripts).filter(|(a, b)| a != b).collect();
    let ([(written, pivot)], true) = (&differing[..], is_plain && write.subscripts.len() > 1) else { return None };
    let depth = |form: &Affine| match *form.part(|var| !var.is_param()).terms() {
        [(index, 1)] => statement.depth_of(index),
        _ => None,
    };
    let (step, depth) = (depth(pivot)?, depth(written)?);
    let index = statement.site.loops[depth].var();
    let is_free = !read.subscripts.iter().any(|form| form.uses(index)) && !kernel.is_local(read.array);
    (step < depth && is_free).then(|| (step, depth, Affine::from(index) - *written + *pivot))
}

/// The statement that makes a side's copy.
fn saving(kernel: &mut Kernel, statement: &Statement, side: &Side) -> Statement {
    let read = kernel.region[side.load].clone();
    let load = kernel.add_access(read.clone(), kernel.origins[side.load.0 as usize]);
    let stored = Some(kernel.add_value(Value { ty: read.ty, source: Source::Loaded(load) }));
    let write =
        kernel.add_access(Access { array: side.copy, subscripts: side.subscripts(statement), stored, ..read }, None);
    let mut site = statement.site.clone();
    site.domain.extend([side.within.clone(), Constraint::equal(site.loops[side.depth].var(), &side.first)]);
    kernel.statement(write, site)
}

impl Side {
    /// The copy has a cell for each iteration of the statement's other loops.
    fn subscripts(&self, statement: &Statement) -> Vec<Affine> {
        let others = statement.site.loops.iter().enumerate().filter(|(depth, _)| *depth != self.depth);
        others.map(|(_, id)| id.var().into()).collect()
    }
}
