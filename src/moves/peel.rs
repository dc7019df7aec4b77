//! Peels the edges off a nest whose conditional loads read cells that its other iterations surely touch.
//!
//! ```text
//! for i for j c[i][j] = p ? c[i - 1][j - 1] + 1 : 0      peel
//!
//! for i for j if (i == 1 || j == 1) c[i][j] = p ? c[i - 1][j - 1] + 1 : 0;
//!             else { t = c[i - 1][j - 1]; c[i][j] = p ? t + 1 : 0; }
//! ```
//!
//! On the edges the load keeps its predicate, since its cell may lie in a page that cannot be read. Elsewhere the cell has
//! been stored to, so the load is a plain one, which the lanes of a wave can make.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Constraint, Int, Set, Var};
use crate::model::kernel::{Changes, Kernel, Statement, instance_at};
use crate::model::region::{Access, AccessId, Site};

/// The most iterations of a loop that an edge may take: they are slow.
const MAX_EDGE_WIDTH: Int = 4;
/// Each edge copies the whole body, so neither edges nor statements may be many.
const MAX_EDGES: usize = 4;
const MAX_STATEMENTS: usize = 8;

pub(super) const MOVE: Definition =
    Definition::new("peel", "nothing", |arguments| arguments.is_empty().then(|| Move::rewrite(Peel)))
        .if_faster(|code, budget| code.after(Peel, budget));

struct Peel;

impl Rewrite for Peel {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let lack = "`peel` found no conditional load of a cell that the nest touches anyway away from its edges";
        code.with_kernel(with_peeled_edges(code.kernel(budget)?, budget)?, lack)
    }
}

impl Display for Peel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("peel")
    }
}

/// The kernel with the edges of each such innermost body as statements of their own, unless it has none.
fn with_peeled_edges(source: &Kernel, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
    let mut kernel = Kernel { statements: Vec::new(), ..source.clone() };
    let mut is_changed = false;
    for body in source.statements.chunk_by(|a, b| a.site.loops == b.site.loops) {
        let (mut plain, mut interior) = (Vec::new(), Vec::new());
        for statement in body.iter().filter(|it| it.site.loops.len() > 1 && body.len() <= MAX_STATEMENTS) {
            for &load in &statement.reads {
                if let Some(bounds) = where_touched(source, load, &statement.site, body, budget)? {
                    plain.push(load);
                    interior.extend(bounds);
                }
            }
        }
        let mut interior = Set::from_iter(interior).without_redundancy(&Set::default(), budget)?.constraints;
        if plain.is_empty() || interior.len() > MAX_EDGES {
            kernel.statements.extend_from_slice(body);
            continue;
        }
        // Outer loops come first, so that the first row is one piece.
        interior.sort_by_key(|bound| bound.form.vars().find_map(|var| body[0].depth_of(var)));
        peel(&mut kernel, source, body, &interior, &plain, budget)?;
        is_changed = true;
    }
    Ok(is_changed.then_some(kernel))
}

/// Bounds near the ends of single loops, within which some unconditional access of a body touches the cell of a
/// conditional load.
fn where_touched(
    source: &Kernel,
    load: AccessId,
    site: &Site,
    body: &[Statement],
    budget: &Budget,
) -> Result<Option<Vec<Constraint>>, Exhausted> {
    let load = &source.region[load];
    if load.predicate.is_none() || load.displacement.is_some() || source.is_local(load.array) {
        return Ok(None);
    }
    let accesses = body.iter().flat_map(|it| it.accesses().map(move |id| (&source.region[id], &it.site)));
    'others: for (other, other_site) in accesses {
        if (other.array, other.ty, other.predicate, other.displacement) != (load.array, load.ty, None, None)
            || other_site.domain.vars().iter().any(|var| matches!(var, Var::Quotient(_)))
        {
            continue;
        }
        let mut bounds = Vec::new();
        for bound in instance_at(other, other_site, 0, &load.subscripts).0.constraints {
            if site.domain.implies(&bound, budget)? {
                continue;
            }
            let is_on_one_loop = matches!(bound.form.part(|var| !var.is_param()).terms(), [(Var::Loop(_), 1 | -1)]);
            let near = Constraint::at_least(&bound.form, -MAX_EDGE_WIDTH);
            if bound.equality || !is_on_one_loop || !site.domain.implies(&near, budget)? {
                continue 'others;
            }
            bounds.push(bound);
        }
        return Ok(Some(bounds));
    }
    Ok(None)
}

/// Appends the statements of a body of `old`: each for each edge, and then for the interior with `plain` loads.
fn peel(
    kernel: &mut Kernel,
    old: &Kernel,
    body: &[Statement],
    interior: &[Constraint],
    plain: &[AccessId],
    budget: &Budget,
) -> Result<(), Exhausted> {
    let is_in_body = |&user: &usize| body.iter().any(|it| it.write == old.statements[user].write);
    let writes = body.iter().map(|statement| &old.region[statement.write]);
    let temporaries: BTreeMap<_, _> = writes
        .filter(|write| old.is_local(write.array) && old.users(write.array).iter().all(is_in_body))
        .filter(|write| body[0].site.loops.iter().all(|id| write.subscripts.contains(&id.var().into())))
        .map(|write| (write.array, write.ty))
        .collect();
    for edge in 0..=interior.len() {
        let outside = interior.get(edge).into_iter().flat_map(Constraint::violations);
        let part: Set = interior[..edge].iter().cloned().chain(outside).collect();
        // The parts go their own ways, so they must not share the storage of a scalar.
        let own: BTreeMap<_, _> = temporaries.iter().map(|(&it, &ty)| (it, kernel.add_local(it, ty))).collect();
        let access = |id: AccessId, access: &mut Access| {
            access.array = own.get(&access.array).copied().unwrap_or(access.array);
            access.predicate = access.predicate.filter(|_| edge < interior.len() || !plain.contains(&id));
        };
        for statement in body {
            let site = Site { domain: statement.site.domain.intersect(&part), ..statement.site.clone() };
            if !site.domain.is_empty(budget)? {
                let write = kernel.copy(statement, Changes { access: &access, ..Changes::default() });
                kernel.statements.push(kernel.statement(write, site));
            }
        }
    }
    Ok(())
}
