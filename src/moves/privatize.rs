//! Array privatisation: each iteration gets its own copy of an array that it fills before it uses it.
//!
//! ```text
//! for i { for j t[j] = ...; for j a[i][j] = t[j]; }      privatize
//!
//! for (i < last) { for j copy[i][j] = ...; for j a[i][j] = copy[i][j]; }    and the last iteration as it was
//! ```
//!
//! The last iteration keeps the array, and so leaves in it what the source would.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::check::prove;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Set, Var};
use crate::model::kernel::{Changes, Kernel, Statement, instance_at, solving_subscript};
use crate::model::region::{Access, AccessId, ArrayId, LoopId, Site, Type};
use crate::model::schedule::{Parallelism, Schedule, source_order};

/// Copying more statements than this costs more compile time than a scratch array is likely to repay.
const MAX_COPIED_STATEMENTS: usize = 16;
/// The instances of a load that no store has been found for are given up when they fall into more sets than this.
const MAX_UNFILLED_SETS: usize = 16;

pub(super) const MOVE: Definition =
    Definition::new("privatize", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Privatize)))
        .if_faster(offer);

struct Privatize;

impl Rewrite for Privatize {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let lack = "`privatize` found no array that each iteration of an outer loop fills before it uses it";
        code.with_kernel(privatized(code.kernel(budget)?, budget)?, lack)
    }
}

impl Display for Privatize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("privatize")
    }
}

/// If the outer loop stays sequential, as time does, tiling it would keep a copy alive for each step of a tile.
fn offer(code: &Code, budget: &Budget) -> Result<Code, Unfit> {
    let parallel_nests = |code: &Code| {
        let kernel = code.kernel(budget)?;
        let proved = prove(kernel, code.dependences(budget)?, &source_order(kernel), budget).map_err(|_| Exhausted)?;
        let is_parallel =
            |part: &&Schedule| matches!(part, Schedule::Loop(it) if it.parallelism == Parallelism::Parallel);
        Ok::<_, Exhausted>(proved.schedule().parts().iter().filter(is_parallel).count())
    };
    let private = code.after(Privatize, budget)?;
    match parallel_nests(&private)? > parallel_nests(code)? {
        true => Ok(private),
        false => Err(Unfit::because("the outer loop stays sequential")),
    }
}

/// An array that each iteration of some loops fills afresh.
struct Private {
    /// How many loops.
    depth: usize,
    /// What that takes of the parameters.
    assumed: Vec<Constraint>,
}

/// The kernel with private copies of its scratch arrays, unless it has none.
pub(crate) fn privatized(source: &Kernel, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
    let mut kernel = source.clone();
    kernel.statements.clear();
    for nest in source.statements.chunk_by(|a, b| a.site.loops.first() == b.site.loops.first()) {
        let writes = nest.iter().map(|statement| &source.region[statement.write]);
        let arrays: BTreeMap<ArrayId, Type> = writes.map(|write| (write.array, write.ty)).collect();
        let mut copies = BTreeMap::new();
        for (&array, &ty) in &arrays {
            if let Some(Private { depth, assumed }) = private_loops(source, nest, array, ty, budget)? {
                copies.insert(array, (kernel.add_local(array, ty), depth));
                kernel.assumed.extend(assumed);
            }
        }
        // The two parts of the nest go their own ways, so they must not share the storage of its scalars either.
        for (&array, &ty) in &arrays {
            if !copies.is_empty() && source.is_local(array) && source.private_depth(&source.users(array)) > 0 {
                copies.insert(array, (kernel.add_local(array, ty), 0));
            }
        }
        if copies.is_empty() {
            kernel.statements.extend_from_slice(nest);
            continue;
        }
        let outermost = nest[0].site.loops[0];
        let (index, last) = (outermost.var(), &source.region[outermost].upper[0]);
        let restricted = |statement: &Statement, to: Constraint| Site {
            domain: statement.site.domain.with(to),
            ..statement.site.clone()
        };
        for statement in nest {
            let access = |_, access: &mut Access| {
                if let Some(&(copy, depth)) = copies.get(&access.array) {
                    access.subscripts.splice(..0, statement.site.loops[..depth].iter().map(|id| id.var().into()));
                    access.array = copy;
                }
            };
            let write = kernel.copy(statement, Changes { access: &access, ..Changes::default() });
            kernel.statements.push(kernel.statement(write, restricted(statement, Constraint::less(index, last))));
        }
        let in_last_iteration = |statement: &Statement| Statement {
            site: restricted(statement, Constraint::equal(index, last)),
            ..statement.clone()
        };
        kernel.statements.extend(nest.iter().map(in_last_iteration));
    }
    let copied = kernel.statements.len() - source.statements.len();
    Ok((1..=MAX_COPIED_STATEMENTS).contains(&copied).then_some(kernel))
}

/// The loops around all uses of an array in a nest that fill it afresh in each iteration, if any do.
fn private_loops(
    source: &Kernel,
    nest: &[Statement],
    array: ArrayId,
    ty: Type,
    budget: &Budget,
) -> Result<Option<Private>, Exhausted> {
    let region = &source.region;
    let uses = nest.iter().flat_map(|user| user.accesses().map(move |id| (user, &region[id])));
    let uses: Vec<(&Statement, &Access)> = uses.filter(|(_, access)| access.array == array).collect();
    let first = &uses[0].0.site;
    let common = uses.iter().map(|(user, _)| first.common_depth(&user.site)).min().unwrap_or(0);
    let is_used = |id: &LoopId| uses.iter().any(|(_, access)| access.subscripts.iter().any(|form| form.uses(id.var())));
    let outer = &first.loops[..first.loops[..common].iter().take_while(|id| !is_used(id)).count()];
    let is_plain = |access: &Access| {
        let mut vars = access.subscripts.iter().flat_map(Affine::vars);
        access.ty == ty && access.displacement.is_none() && vars.all(|var| !matches!(var, Var::Quotient(_)))
    };
    if source.is_local(array)
        || !outer.first().is_some_and(|&id| matches!(&region[id].upper[..], [last] if last.vars().all(Var::is_param)))
        || uses.iter().all(|(_, access)| access.subscripts.iter().flat_map(Affine::vars).all(Var::is_param))
        || uses.iter().all(|(_, access)| access.writes())
        || !uses.iter().all(|(_, access)| is_plain(access))
    {
        return Ok(None);
    }
    let is_filler = |user: &&Statement| region[user.write].array == array && fills_alike(source, user, outer);
    let fillers: Vec<&Statement> = nest.iter().filter(is_filler).collect();
    // Sizes at which the filling loops do not run are left to the original code.
    let filling = fillers.iter().flat_map(|filler| &filler.site.loops[outer.len()..]).map(|&id| &region[id]);
    let runs = filling.map(|own| Constraint::at_most(&own.lower[0], &own.upper[0]));
    let runs: Vec<Constraint> = runs.filter(|runs| runs.form.vars().all(Var::is_param)).collect();
    let mut assumed = Vec::new();
    // The last iteration rewrites whatever the others wrote if any other store, too, follows a filling one.
    for user in nest {
        let fills = |id: AccessId| fillers.iter().any(|filler| filler.write == id);
        for access in user.accesses().filter(|&id| region[id].array == array && !fills(id)) {
            let Some(unfilled) = unfilled(source, user, access, &fillers, outer.len(), budget)? else {
                return Ok(None);
            };
            for instances in unfilled {
                if instances.meets(&runs, budget)? {
                    return Ok(None);
                }
                assumed.clone_from(&runs);
            }
        }
    }
    Ok(Some(Private { depth: outer.len(), assumed }))
}

/// Whether a statement stores to the same cells, once each, in every iteration of the loops `outer`.
fn fills_alike(source: &Kernel, statement: &Statement, outer: &[LoopId]) -> bool {
    let write = &source.region[statement.write];
    let is_outer = |var: Var| outer.iter().any(|id| id.var() == var);
    let is_own_bound = |bound: &Constraint| {
        outer.iter().any(|&id| {
            let own = &source.region[id];
            let is_bound = own.lower.iter().any(|form| *bound == Constraint::at_least(id.var(), form))
                || own.upper.iter().any(|form| *bound == Constraint::at_most(id.var(), form));
            is_bound && bound.form.vars().all(|var| var.is_param() || var == id.var())
        })
    };
    let is_inner = |bound: &Constraint| bound.form.vars().all(|var| !is_outer(var) && !matches!(var, Var::Quotient(_)));
    write.predicate.is_none()
        && statement.site.loops[outer.len()..].iter().all(|id| solving_subscript(write, id.var()).is_some())
        && statement.site.domain.constraints.iter().all(|bound| is_own_bound(bound) || is_inner(bound))
}

/// The instances of an access before which no filler has written its cell in the same iteration of `depth` loops.
fn unfilled(
    source: &Kernel,
    user: &Statement,
    access: AccessId,
    fillers: &[&Statement],
    depth: usize,
    budget: &Budget,
) -> Result<Option<Vec<Set>>, Exhausted> {
    let mut unfilled = vec![user.site.domain.clone()];
    for filler in fillers {
        for filled in filled_before(source, filler, user, access, depth) {
            for rest in std::mem::take(&mut unfilled) {
                unfilled.extend(rest.without(&filled, budget)?);
            }
            if unfilled.len() > MAX_UNFILLED_SETS {
                return Ok(None);
            }
        }
    }
    Ok(Some(unfilled))
}

/// Sets of instances of an access whose cell `filler` has written before, in the same iteration of `depth` loops.
fn filled_before(source: &Kernel, filler: &Statement, user: &Statement, access: AccessId, depth: usize) -> Vec<Set> {
    let (mut level, indices) =
        instance_at(&source.region[filler.write], &filler.site, depth, &source.region[access].subscripts);
    let mut sets = Vec::new();
    for (id, index) in filler.site.loops.iter().zip(indices).take(filler.site.common_depth(&user.site)).skip(depth) {
        sets.push(level.with(Constraint::less(&index, id.var())));
        level.constraints.push(Constraint::equal(index, id.var()));
    }
    sets.extend((filler.site.position < user.site.position).then_some(level));
    sets
}
