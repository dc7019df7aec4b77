//! Writes out the short loops that gather one result, such as the taps of a 3 × 3 filter.
//!
//! The nest then is the stencil that it would be with its terms spelled out, and has no accumulator to store.

use super::copy::Changes;
use super::{Kernel, Statement};
use crate::region::{AccessId, LoopId};
use crate::sets::{Affine, Constraint, Int, Var};

/// More terms than this no longer fit in registers, and mostly do better as a loop around a tile of results.
const FEW_TAPS: Int = 12;
/// Those of a cube, which gain where the nest can then be tiled through time.
const MANY_TAPS: Int = 27;
const MAX_VALUES: usize = 200;

impl Kernel {
    /// Unrolls each run of innermost loops that only adds a few terms to cells which the loops outside it pick.
    pub fn unroll_taps(&mut self) {
        self.unroll_up_to(FEW_TAPS);
    }

    /// The kernel with longer runs unrolled too, if one of them lies in a loop of time.
    pub fn with_many_taps_unrolled(&self) -> Option<Kernel> {
        let mut kernel = self.clone();
        kernel.unroll_up_to(MANY_TAPS);
        let depth = |kernel: &Kernel| kernel.statements.iter().map(|statement| statement.site.loops.len()).max();
        let is_repeated = |statement: &Statement| {
            let (write, time) = (&kernel.region[statement.write], statement.site.loops.first());
            time.is_some_and(|time| !write.subscripts.iter().any(|form| form.uses(time.var())))
        };
        (depth(&kernel) < depth(self) && kernel.statements.iter().any(is_repeated)).then_some(kernel)
    }

    fn unroll_up_to(&mut self, most: Int) {
        let mut unrolled = Vec::new();
        for position in 0..self.statements.len() {
            let Some(depth) = self.first_tap_loop(&self.statements[position], most) else { continue };
            let outermost = self.statements[position].site.loops[depth];
            let inside: Vec<usize> = (0..self.statements.len())
                .filter(|&other| self.statements[other].site.loops.contains(&outermost))
                .collect();
            let is_alone = |&own: &usize| {
                let statement = &self.statements[own];
                let users = self.users(self.region[statement.write].array);
                self.first_tap_loop(statement, most) == Some(depth)
                    && inside.iter().all(|other| *other == own || !users.contains(other))
            };
            if inside.iter().all(is_alone) {
                for own in inside {
                    while self.statements[own].site.loops.len() > depth {
                        self.statements[own] = self.unrolled(&self.statements[own].clone());
                    }
                    unrolled.push(self.statements[own].site.clone());
                }
            }
        }
        let mut position = 0;
        while let Some(reader) = self.statements.get(position) {
            let is_near = unrolled.iter().any(|site| site.loops == reader.site.loops);
            match is_near.then(|| self.sole_source(position)).flatten() {
                Some(source) => {
                    self.forward(source, position);
                    position -= 1;
                }
                None => position += 1,
            }
        }
    }

    /// The first index of a loop, and how many there are, if that is a constant.
    pub(super) fn fixed_range(&self, id: LoopId) -> Option<(Affine, Int)> {
        let ([lower], [upper]) = (&self.region[id].lower[..], &self.region[id].upper[..]) else { return None };
        Some((lower.clone(), (upper.clone() - lower).as_constant()? + 1)).filter(|range| range.1 > 0)
    }

    pub(super) fn own_bounds(&self, id: LoopId) -> [Constraint; 2] {
        let own = &self.region[id];
        [Constraint::at_least(id.var(), &own.lower[0]), Constraint::at_most(id.var(), &own.upper[0])]
    }

    /// The depth from which a statement's loops are all short, unguarded and ignored by its store.
    fn first_tap_loop(&self, statement: &Statement, most: Int) -> Option<usize> {
        let (write, loops) = (&self.region[statement.write], &statement.site.loops);
        let depth = 1 + loops.iter().rposition(|id| write.subscripts.iter().any(|form| form.uses(id.var())))?;
        let taps = &loops[depth..];
        let count = taps.iter().try_fold(1, |count: Int, &id| count.checked_mul(self.fixed_range(id)?.1))?;
        let bounds: Vec<Constraint> = taps.iter().flat_map(|&id| self.own_bounds(id)).collect();
        let is_tap = |var: Var| taps.iter().any(|id| id.var() == var);
        let is_plain = |constraint: &Constraint| bounds.contains(constraint) || !constraint.form.vars().any(is_tap);
        let is_apart =
            |&load: &AccessId| self.region[load].array != write.array || self.same_cell(load, statement.write);
        let suits = !taps.is_empty()
            && count <= most
            && count as usize * statement.values.len() <= MAX_VALUES
            && write.predicate.is_none()
            && statement.site.domain.constraints.iter().all(is_plain)
            && statement.reads.iter().any(|&load| self.same_cell(load, statement.write))
            && statement.reads.iter().all(is_apart);
        suits.then_some(depth)
    }

    /// One statement that does what all iterations of a statement's innermost loop do.
    fn unrolled(&mut self, statement: &Statement) -> Statement {
        let mut site = statement.site.clone();
        let innermost = site.loops.pop().expect("a tap has a loop");
        site.domain.constraints.retain(|constraint| !constraint.form.uses(innermost.var()));
        let (first, count) = self.fixed_range(innermost).expect("a tap loop is short");
        let (mut write, mut values) = (statement.write, Default::default());
        for step in 0..count {
            let form = |form: &Affine| form.substitute(innermost.var(), &(first.clone() + step));
            write = self.copy(statement, Changes { values, form: &form, ..Changes::default() });
            values = self.loads_as(statement, write, self.region[write].stored.expect("a statement stores"));
        }
        self.statement(write, site)
    }

    /// An earlier statement of the same straight-line code whose result only the one at `position` needs, and which
    /// could be computed there.
    fn sole_source(&self, position: usize) -> Option<usize> {
        let reader = &self.statements[position];
        let array = |access: AccessId| self.region[access].array;
        let runs_alike =
            |other: &Statement| other.site.loops == reader.site.loops && other.site.domain == reader.site.domain;
        (0..position).rev().take_while(|&source| runs_alike(&self.statements[source])).find(|&source| {
            let (writer, between) = (&self.statements[source], &self.statements[source + 1..position]);
            let cell = writer.write;
            let loads = || reader.reads.iter().filter(|&&load| array(load) == array(cell));
            let is_overwritten = self.same_cell(reader.write, cell) && self.region[reader.write].predicate.is_none();
            let is_last_use = self.is_local(array(cell)) && self.users(array(cell)) == [source, position];
            let interferes = |other: &Statement| {
                other.accesses().any(|access| array(access) == array(cell))
                    || writer.reads.iter().any(|&load| array(load) == array(other.write))
            };
            // A scalar that the writer also reads may have been left by the iteration before.
            let is_fresh = writer.reads.iter().all(|&load| array(load) != array(cell));
            self.region[cell].predicate.is_none()
                && loads().next().is_some()
                && loads().all(|&load| self.same_cell(load, cell))
                && (is_overwritten || (is_last_use && is_fresh))
                && !between.iter().any(interferes)
        })
    }

    /// Replaces two statements by one, in which the second takes the first one's value directly.
    fn forward(&mut self, source: usize, position: usize) {
        let (cell, reader) = (self.statements[source].write, self.statements[position].clone());
        let values = self.loads_as(&reader, cell, self.region[cell].stored.expect("a statement stores"));
        let write = self.copy(&reader, Changes { values, ..Changes::default() });
        self.statements[position] = self.statement(write, reader.site);
        self.statements.remove(source);
    }
}
