//! Guesses how many values each loop index takes.

use crate::budget::{Budget, Exhausted};
use crate::normalize::{Kernel, Statement};
use crate::region::{Access, LoopId};
use crate::sets::{Affine, Constraint, Extreme, Set, Var};

/// A loop of unknown length that slides over a window, such as a filter's taps.
const WINDOW: f64 = 7.0;
/// A loop of unknown length that no subscript uses, such as time.
const REPEATS: f64 = 100.0;
/// A loop with more iterations than this is no window.
const LONG: f64 = 60.0;

/// For each statement, a guess for each of its loops. Statements agree on the loops that they share.
pub(super) fn estimate(kernel: &Kernel, budget: &Budget) -> Result<Vec<Vec<f64>>, Exhausted> {
    let mut extents = vec![0.0_f64; kernel.region.loops.len()];
    let mut guessed: Vec<(usize, Affine)> = Vec::new();
    for statement in &kernel.statements {
        for (depth, id) in statement.site.loops.iter().enumerate() {
            let (position, own) = (id.0 as usize, &kernel.region[*id]);
            if extents[position] == 0.0 {
                extents[position] = bound(kernel, statement, depth, budget)?.unwrap_or_else(|| {
                    guessed.push((position, own.upper[0].part(Var::is_param) - own.lower[0].part(Var::is_param)));
                    guess(kernel, id.var())
                });
            }
        }
    }
    // Loops that run to the same parameter are about as long as each other.
    let guesses = extents.clone();
    for (position, length) in guessed.iter().filter(|(_, length)| length.as_constant().is_none()) {
        let alike = guessed.iter().filter(|other| other.1 == *length).map(|other| guesses[other.0]);
        extents[*position] = alike.filter(|&guess| guess != REPEATS).reduce(f64::min).unwrap_or(REPEATS);
    }
    let of = |statement: &Statement| {
        let is_pinned = |index: Var| {
            let mut equations = statement.site.domain.constraints.iter().filter(|constraint| constraint.equality);
            equations.any(|equation| {
                let depths = equation.form.vars().filter(|var| !var.is_param()).map(|var| statement.depth_of(var));
                depths.collect::<Option<Vec<_>>>().and_then(|depths| depths.into_iter().max())
                    == statement.depth_of(index)
            })
        };
        let extent = |(depth, &id): (usize, &LoopId)| match extents[id.0 as usize] {
            _ if is_pinned(id.var()) => 1.0,
            whole if goes_halfway(kernel, statement, id) => (whole / 2.0).ceil(),
            whole if whole > LONG && takes_one_side(kernel, statement, depth) => whole / 2.0,
            whole => whole,
        };
        statement.site.loops.iter().enumerate().map(extent).collect()
    };
    Ok(kernel.statements.iter().map(of).collect())
}

/// Whether a guard keeps twice an index below its loop's bound.
fn goes_halfway(kernel: &Kernel, statement: &Statement, id: LoopId) -> bool {
    statement
        .site
        .domain
        .constraints
        .contains(&Constraint::less(Affine::from(id.var()) * 2, &kernel.region[id].upper[0]))
}

/// Whether a guard keeps one of a statement's indices before or after an outer one.
fn takes_one_side(kernel: &Kernel, statement: &Statement, depth: usize) -> bool {
    let (id, outer) = (statement.site.loops[depth], &statement.site.loops[..depth]);
    let own = &kernel.region[id];
    own.lower.iter().chain(&own.upper).flat_map(Affine::vars).all(Var::is_param)
        && statement.site.domain.constraints.iter().any(|guard| match *guard.form.terms() {
            [(first, a), (second, b)] => a == -b && second == id.var() && outer.iter().any(|id| id.var() == first),
            _ => false,
        })
}

/// The most iterations that one run of a statement's loop can have, if that does not depend on a parameter.
fn bound(kernel: &Kernel, statement: &Statement, depth: usize, budget: &Budget) -> Result<Option<f64>, Exhausted> {
    let loops = &statement.site.loops;
    let mut single = Set::default();
    for id in &loops[..=depth] {
        let bounds = &kernel.region[*id];
        bounds.lower.iter().chain(&bounds.upper).for_each(|form| kernel.region.define(form, &mut single));
        single.extend(bounds.lower.iter().map(|form| Constraint::at_least(id.var(), form)));
        single.extend(bounds.upper.iter().map(|form| Constraint::at_most(id.var(), form)));
    }
    let index = loops[depth].var();
    let other = |form: &Affine| form.rename(|var| if var == index { var.sink() } else { var });
    Ok(match single.intersect(&single.map(other)).maximum(&(Affine::from(index.sink()) - index), budget)? {
        Extreme::Finite(span) => Some(span as f64 + 1.0),
        Extreme::Empty => Some(1.0),
        Extreme::Unbounded => None,
    })
}

/// The usual extent of a dimension of the arrays that an index walks: more dimensions make each one shorter.
fn guess(kernel: &Kernel, index: Var) -> f64 {
    let inside = kernel.statements.iter().filter(|statement| statement.depth_of(index).is_some());
    let accesses = inside.clone().flat_map(Statement::accesses).map(|access| &kernel.region[access]);
    let in_memory = accesses.filter(|access| !kernel.is_local(access.array));
    let walked: Vec<_> = in_memory.filter(|access| access.subscripts.iter().any(|form| form.uses(index))).collect();
    let loop_count = |form: &Affine| form.vars().filter(|var| matches!(var, Var::Loop(_))).count();
    let slides =
        walked.iter().flat_map(|access| &access.subscripts).any(|form| form.uses(index) && loop_count(form) > 1);
    let walks_memory = |statement: &Statement| {
        let subscripts = statement.accesses().flat_map(|access| &kernel.region[access].subscripts);
        subscripts.flat_map(Affine::vars).any(|var| var != index && matches!(var, Var::Loop(_)))
    };
    let is_beside_long_loop = inside.clone().any(walks_memory);
    // An index that alone picks among records is no window.
    let is_sole_row_index = |access: &Access| {
        access.subscripts.len() > 1
            && loop_count(&access.subscripts[0]) == 1
            && access.subscripts[1..].iter().all(|form| loop_count(form) == 0)
    };
    let row_length = |access: &&Access| {
        let dimension = access.subscripts.iter().position(|form| form.uses(index))?;
        let strides = &kernel.region[access.array].strides;
        let cells = strides[dimension.checked_sub(1)?].as_constant()? / strides[dimension].as_constant()?.max(1);
        // Channels that have been joined with their pixels run on past the end of their row.
        if access.subscripts[dimension - 1].as_constant().is_some() && (cells as f64) < LONG {
            return None;
        }
        Some((cells as f64 / access.subscripts[dimension].coefficient(index).abs() as f64).abs().ceil().max(1.0))
    };
    if let Some(length) = walked.iter().filter_map(row_length).reduce(f64::min).filter(|_| !slides) {
        return length;
    }
    // Subscripts that pick a field or one of a few buffers do not make the others any shorter.
    let is_long = |form: &&Affine| loop_count(form) > 0 && !form.vars().any(|var| matches!(var, Var::Quotient(_)));
    match walked.iter().map(|access| access.subscripts.iter().filter(is_long).count()).max() {
        None | Some(0) => REPEATS,
        Some(1) if slides && !walked.iter().any(|access| access.writes()) => 8.0 * WINDOW,
        Some(_)
            if slides
                && !walked.iter().any(|access| is_sole_row_index(access))
                && !walked.iter().any(|access| access.writes()) =>
        {
            WINDOW
        }
        Some(1) if !is_beside_long_loop => 384_000.0,
        Some(1) => 9_600.0,
        Some(2) => 1_536.0,
        Some(3) => 192.0,
        Some(_) => 64.0,
    }
}
