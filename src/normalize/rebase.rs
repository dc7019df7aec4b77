//! Changes a nest's indices to the subscripts of the array that it fills.
//!
//! A table of intervals is often filled by length and start: `t[start][start + length]`. With the row and the column
//! as its indices, the same nest has rows to vectorise and blocks to cut. The new order of the source is only a
//! candidate: it is used if the checker proves that it keeps the dependences of the old.

use super::{Kernel, Statement};
use crate::budget::{Budget, Exhausted};
use crate::region::LoopId;
use crate::sets::{Affine, Constraint, Int, Set};

/// Two neighbouring loops, with the new indices in terms of the old and the old in terms of the new.
#[derive(Clone, Debug)]
pub struct Basis {
    /// The outer and the inner loop.
    pub loops: [LoopId; 2],
    /// The new value of each loop's index.
    pub forward: [Affine; 2],
    backward: [Affine; 2],
}

impl Kernel {
    /// The bases that would suit the deepest statement better than its own, if its store slides along a diagonal.
    pub fn diagonal_bases(&self) -> Vec<Basis> {
        let Some(deepest) = self.statements.iter().max_by_key(|statement| statement.site.loops.len()) else {
            return Vec::new();
        };
        let (loops, write) = (&deepest.site.loops, &self.region[deepest.write]);
        let in_loops = |form: &Affine| form.part(|var| !var.is_param());
        let (outer, inner, row, column) = match (&loops[..], &write.subscripts[..]) {
            ([outer, inner, _, ..], [row, column]) => (outer, inner, in_loops(row), in_loops(column)),
            // A sum into `c[i + j]` keeps its outer loop.
            ([outer, inner], [cell]) => (outer, inner, outer.var().into(), in_loops(cell)),
            _ => return Vec::new(),
        };
        let (a, b) = (outer.var(), inner.var());
        let [ra, rb, ca, cb] =
            [(&row, a), (&row, b), (&column, a), (&column, b)].map(|(form, var)| form.coefficient(var));
        let determinant = ra * cb - rb * ca;
        let is_whole = |statement: &Statement| {
            statement.site.loops.first() != Some(outer) || statement.site.loops.get(1) == Some(inner)
        };
        if determinant.abs() != 1
            || row.terms().len() + column.terms().len() < 3
            || row.vars().chain(column.vars()).any(|var| var != a && var != b)
            || !self.statements.iter().all(is_whole)
            || !self.region.quotients.is_empty()
        {
            return Vec::new();
        }
        let basis = |(down, right): (Int, Int)| {
            let (new_row, new_column) = (Affine::from(a) * down, Affine::from(b) * right);
            let old_outer = (new_row.clone() * cb - new_column.clone() * rb) * determinant;
            let old_inner = (new_column * ra - new_row * ca) * determinant;
            Basis {
                loops: [*outer, *inner],
                forward: [row.clone() * down, column.clone() * right],
                backward: [old_outer, old_inner],
            }
        };
        [(-1, 1), (1, -1), (1, 1), (-1, -1)].map(basis).into()
    }

    /// The kernel in a new basis, whose order is that of the new indices, unless its new loops have no plain bounds.
    pub fn rebased(&self, basis: &Basis, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
        let [outer, inner] = basis.loops.map(LoopId::var);
        let change = |form: &Affine| {
            let rest = form.substitute(outer, &0.into()).substitute(inner, &0.into());
            rest.plus_multiple(&basis.backward[0], form.coefficient(outer))
                .plus_multiple(&basis.backward[1], form.coefficient(inner))
        };
        let mut kernel = self.clone();
        kernel.change_indices(change);
        let mut square = Set::default();
        for id in basis.loops {
            square.extend(self.region[id].lower.iter().map(|bound| Constraint::at_least(id.var(), bound).map(change)));
            square.extend(self.region[id].upper.iter().map(|bound| Constraint::at_most(id.var(), bound).map(change)));
        }
        for (id, shadow) in
            [(basis.loops[0], square.project(|var| var != inner, budget)?.set), (basis.loops[1], square)]
        {
            let side = |sign: Int| {
                let sides = shadow
                    .constraints
                    .iter()
                    .flat_map(Constraint::inequalities)
                    .filter(|side| side.form.coefficient(id.var()) == sign);
                sides.map(|side| Affine::from(id.var()) - side.form * sign).collect::<Vec<_>>()
            };
            let own = &mut kernel.region.loops[id.0 as usize];
            (own.lower, own.upper, own.name) = (side(1), side(-1), String::new());
        }
        let is_bounded = |id: &LoopId| !kernel.region[*id].lower.is_empty() && !kernel.region[*id].upper.is_empty();
        Ok(basis.loops.iter().all(is_bounded).then_some(kernel))
    }
}
