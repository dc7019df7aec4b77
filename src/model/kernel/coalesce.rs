//! Undoes scalar promotion, whether a person or a compiler did it.
//!
//! `sum = 0; for k: sum += ...; c[i][j] = sum` becomes `c[i][j] = 0; for k: c[i][j] += ...`, which needs no storage
//! when the loops are reordered.

use super::{Kernel, Statement};
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::Constraint;
use crate::model::region::{AccessId, ArrayId, Source, Storage};

/// Replaces a scalar variable by a cell of memory that can hold it, if there is one.
pub(super) fn merge_into_cell(kernel: &mut Kernel, scalar: ArrayId, budget: &Budget) -> Result<(), Exhausted> {
    let users = kernel.users(scalar);
    if users.is_empty() {
        return Ok(());
    }
    let life = Life { kernel, scalar, depth: kernel.private_depth(&users), users, budget };
    let Some(cell) = life.home()? else { return Ok(()) };
    let (home, origin) = (kernel.region[cell].clone(), kernel.origins[cell.0 as usize]);
    for (position, access) in kernel.region.accesses.iter_mut().enumerate() {
        if access.array == scalar {
            (access.array, access.subscripts) = (home.array, home.subscripts.clone());
            kernel.origins[position] = origin;
        }
    }
    let mut kept: Vec<Statement> = Vec::new();
    for statement in &kernel.statements {
        let copies_itself = copied(kernel, statement).is_some_and(|load| kernel.same_cell(load, statement.write));
        let repeats = kept.last().is_some_and(|last| {
            kernel.same_cell(last.write, statement.write) && store_one_constant(kernel, last, statement)
        });
        if !copies_itself && !repeats {
            kept.push(kernel.statement(statement.write, statement.site.clone()));
        }
    }
    kernel.statements = kept;
    Ok(())
}

/// The load that a statement stores unchanged.
fn copied(kernel: &Kernel, statement: &Statement) -> Option<AccessId> {
    let write = &kernel.region[statement.write];
    match kernel.region[write.stored?].source {
        Source::Loaded(load) if write.predicate.is_none() && kernel.region[load].predicate.is_none() => Some(load),
        _ => None,
    }
}

fn run_together(kernel: &Kernel, a: &Statement, b: &Statement) -> bool {
    let unconditional = |statement: &Statement| kernel.region[statement.write].predicate.is_none();
    a.site.loops == b.site.loops && a.site.domain == b.site.domain && unconditional(a) && unconditional(b)
}

fn store_one_constant(kernel: &Kernel, a: &Statement, b: &Statement) -> bool {
    run_together(kernel, a, b) && a.reads.is_empty() && kernel.region[a.write].stored == kernel.region[b.write].stored
}

/// The statements that use a scalar variable, within one iteration of the `depth` loops around them all.
struct Life<'a> {
    kernel: &'a Kernel,
    scalar: ArrayId,
    users: Vec<usize>,
    depth: usize,
    budget: &'a Budget,
}

impl Life<'_> {
    fn first(&self) -> usize {
        self.users[0]
    }

    fn last(&self) -> usize {
        self.users[self.users.len() - 1]
    }

    /// An access to a cell that can stand for the variable.
    fn home(&self) -> Result<Option<AccessId>, Exhausted> {
        let statements = &self.kernel.statements;
        for (position, statement) in statements.iter().enumerate().take(self.end() + 1).skip(self.first()) {
            let cell = statement.write;
            if self.fits(cell) && (self.is_free_until_written(position)? || self.is_mirrored(position)?) {
                return Ok(Some(cell));
            }
        }
        Ok(None)
    }

    /// The last statement that may write the variable's cell.
    fn end(&self) -> usize {
        (self.last() + 1).min(self.kernel.statements.len() - 1)
    }

    /// Whether a cell has the variable's type, stays the same while the variable lives, and then moves on.
    fn fits(&self, cell: AccessId) -> bool {
        let region = &self.kernel.region;
        let loops = &self.kernel.statements[self.first()].site.loops[..self.depth];
        let mut vars = region[cell].subscripts.iter().flat_map(|subscript| subscript.vars());
        region[region[cell].array].storage == Storage::Memory
            && region[self.scalar].storage == Storage::Local(region[cell].ty)
            && vars.all(|var| var.is_param() || loops.iter().any(|id| id.var() == var))
            && loops.last().is_none_or(|id| region[cell].subscripts.iter().any(|subscript| subscript.uses(id.var())))
    }

    /// The statements that overwrite the cell of `writer` once the variable has had its last use.
    fn overwriters(&self, writer: usize) -> Result<Vec<usize>, Exhausted> {
        let (region, statements) = (&self.kernel.region, &self.kernel.statements);
        let (cell, loops) = (&region[statements[writer].write], &statements[self.first()].site.loops[..self.depth]);
        let mut found = Vec::new();
        'candidates: for position in self.first()..=self.end() {
            let (site, write) = (&statements[position].site, &region[statements[position].write]);
            if site.loops != loops || (write.array, write.ty, write.predicate) != (cell.array, cell.ty, None) {
                continue;
            }
            for (own, wanted) in write.subscripts.iter().zip(&cell.subscripts).filter(|(own, wanted)| own != wanted) {
                if !site.domain.implies(&Constraint::equal(own, wanted), self.budget)? {
                    continue 'candidates;
                }
            }
            for &later in self.users.iter().filter(|&&user| user > position) {
                if site.domain.meets(&statements[later].site.domain.constraints, self.budget)? {
                    continue 'candidates;
                }
            }
            found.push(position);
        }
        Ok(found)
    }

    /// Whether the cell of `writer` is always overwritten in the end, and nothing looks at it once the variable is set.
    fn is_free_until_written(&self, writer: usize) -> Result<bool, Exhausted> {
        let (kernel, statements) = (self.kernel, &self.kernel.statements);
        let overwriters = self.overwriters(writer)?;
        if !overwriters.contains(&writer) || !overwriters.iter().any(|position| self.users.contains(position)) {
            return Ok(false);
        }
        for user in self.users.iter().map(|&user| &statements[user].site) {
            let mut unwritten = vec![user.domain.clone()];
            for domain in overwriters.iter().map(|&position| &statements[position].site.domain) {
                for mut rest in std::mem::take(&mut unwritten) {
                    domain.constraints.iter().for_each(|constraint| kernel.region.define(&constraint.form, &mut rest));
                    unwritten.extend(rest.without(domain, self.budget)?);
                }
            }
            if !unwritten.is_empty() {
                return Ok(false);
            }
        }
        let is_own = |access: AccessId| overwriters.iter().any(|&position| statements[position].write == access);
        for position in self.span().chain(overwriters.last().copied().filter(|&last| last > self.last())) {
            let statement = &statements[position];
            let reads_old_value = position == self.first() && statement.site.loops.len() == self.depth;
            for access in statement.accesses().filter(|&access| !is_own(access) && !reads_old_value) {
                for last in overwriters.iter().map(|&position| &statements[position]) {
                    if kernel.may_touch((last.write, &last.site), (access, &statement.site), self.depth, self.budget)? {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }

    /// The statements that can run while the variable lives: those among its users, and in their inner loops.
    fn span(&self) -> impl Iterator<Item = usize> {
        let statements = &self.kernel.statements;
        (0..statements.len()).filter(move |&position| {
            let shares_loop = |user: usize| statements[position].site.common_depth(&statements[user].site) > self.depth;
            (self.first()..=self.last()).contains(&position) || shares_loop(self.first()) || shares_loop(self.last())
        })
    }

    /// Whether the variable and the cell that a statement writes are only ever changed together.
    fn is_mirrored(&self, writer: usize) -> Result<bool, Exhausted> {
        let kernel = self.kernel;
        let statements = &kernel.statements;
        let cell = statements[writer].write;
        if statements[writer].site.common_depth(&statements[self.first()].site) < self.depth {
            return Ok(false);
        }
        let is_scalar = |access: AccessId| kernel.region[access].array == self.scalar;
        let is_cell = |access: AccessId| kernel.same_cell(access, cell);
        let is_pair = |first: usize| {
            let Some([a, b]) = statements.get(first..first + 2) else { return false };
            let follows = copied(kernel, b).is_some_and(|load| kernel.same_cell(load, a.write));
            ((is_scalar(a.write) && is_cell(b.write)) || (is_cell(a.write) && is_scalar(b.write)))
                && ((follows && run_together(kernel, a, b)) || store_one_constant(kernel, a, b))
        };
        let mut anywhere = statements[writer].site.clone();
        anywhere.domain.constraints.clear();
        for position in self.span() {
            let statement = &statements[position];
            let paired = is_pair(position) || position.checked_sub(1).is_some_and(is_pair);
            let breaks = if is_scalar(statement.write) {
                !copied(kernel, statement).is_some_and(is_cell)
            } else {
                kernel.may_touch((cell, &anywhere), (statement.write, &statement.site), self.depth, self.budget)?
            };
            if breaks && !paired {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
