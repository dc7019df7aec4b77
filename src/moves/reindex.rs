//! Changes the two outermost indices of the deepest nest by a unimodular matrix, in its statements and their bounds.
//!
//! ```text
//! for length for start t[start][start + length] = ...      reindex([0,-1],[1,1])
//!
//! for (row, backwards) for column t[row][column] = ...
//! ```
//!
//! Unlike `matrix`, it lets the search start afresh from the new loops: a table that was filled by diagonals now has rows to
//! vectorise and blocks to cut. The checker proves that the new order keeps the dependences of the old.

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Code, Rewrite, Unfit};
use super::text;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Set, Var};
use crate::model::kernel::{Kernel, Statement};
use crate::model::region::LoopId;
use crate::model::schedule::{Loop, Row, source_order};
use crate::textbook::matrix::Matrix;
use crate::textbook::transform::combine;

pub(super) const MOVE: Definition =
    Definition::new("reindex([0,-1],[1,1])", "the two rows of a unimodular matrix", |rows| {
        let matrix = text::matrix(rows).filter(|matrix| matrix.height() == 2 && matrix.is_unimodular())?;
        Some(Move::rewrite(Reindex(matrix)))
    })
    .if_faster(|code, budget| {
        let matrices = matrices_of_store(code.kernel(budget)?).into_iter().flatten();
        let mut legal = matrices.filter_map(|matrix| code.after(Reindex(matrix), budget).ok());
        legal.next().ok_or_else(|| Unfit::because("no order by the subscripts of the store is legal"))
    });

struct Reindex(Matrix);

impl Rewrite for Reindex {
    fn apply(&self, code: &Code, budget: &Budget) -> Result<Code, Unfit> {
        let kernel = code.kernel(budget)?;
        let lack = "`reindex` needs a nest whose two outermost loops are perfectly nested, and no quotients";
        let basis = Basis::new(kernel, &self.0).ok_or_else(|| Unfit::because(lack))?;
        let new_row = |row: &Row| {
            let changed = basis.loops.iter().position(|id| row.form.uses(id.var()));
            Row { form: changed.map_or(&row.form, |position| &basis.forward[position]).clone(), ..*row }
        };
        let order = source_order(kernel)
            .map_loops(&mut |inner, _| Loop { rows: inner.rows.iter().map(new_row).collect(), ..inner.clone() });
        code.require_legal(&order, "the order of the new indices", budget)?;
        code.with_kernel(rebased(kernel, &basis, budget)?, "the new loops would have no plain bounds")
    }
}

impl Display for Reindex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "reindex({})", text::rows_of(&self.0))
    }
}

/// Two neighbouring loops, with the new indices in terms of the old and the old in terms of the new.
#[derive(Clone, Debug)]
pub struct Basis {
    /// The outer and the inner loop.
    pub loops: [LoopId; 2],
    /// The new value of each loop's index.
    pub forward: [Affine; 2],
    backward: [Affine; 2],
}

impl Basis {
    /// The basis whose new indices are a matrix times the old, if the deepest nest can take it.
    fn new(kernel: &Kernel, matrix: &Matrix) -> Option<Basis> {
        let loops: [LoopId; 2] = *deepest(kernel)?.site.loops.first_chunk()?;
        let is_whole = |it: &Statement| it.site.loops.first() != Some(&loops[0]) || it.site.loops.starts_with(&loops);
        if matrix.height() != 2 || !kernel.statements.iter().all(is_whole) || !kernel.region.quotients.is_empty() {
            return None;
        }
        let times = |matrix: &Matrix| {
            let [first, second] = [0, 1].map(|row| combine(&matrix.rows()[row], &loops.map(|id| id.var().into())).ok());
            Some([first?, second?])
        };
        let inverse = matrix.inverse().filter(|_| matrix.is_unimodular())?;
        Some(Basis { loops, forward: times(matrix)?, backward: times(&inverse)? })
    }
}

fn deepest(kernel: &Kernel) -> Option<&Statement> {
    kernel.statements.iter().max_by_key(|statement| statement.site.loops.len())
}

/// The matrices that make the subscripts of the deepest store its indices, in each direction, unless they are already.
fn matrices_of_store(kernel: &Kernel) -> Option<[Matrix; 4]> {
    let statement = deepest(kernel)?;
    let in_loops = |form: &Affine| form.part(|var| !var.is_param());
    let (indices, rows) = match (&statement.site.loops[..], &kernel.region[statement.write].subscripts[..]) {
        (&[outer, inner, _, ..], [row, column]) => ([outer, inner], [in_loops(row), in_loops(column)]),
        // A sum into `c[i + j]` keeps its outer loop.
        (&[outer, inner], [cell]) => ([outer, inner], [outer.var().into(), in_loops(cell)]),
        _ => return None,
    };
    let (indices, terms) = (indices.map(LoopId::var), || rows.iter().flat_map(Affine::terms));
    let is_writable = |&(var, factor): &(Var, Int)| {
        indices.contains(&var) && i64::try_from(factor).is_ok_and(|factor| text::FACTORS.contains(&factor))
    };
    let matrix = |signs: [Int; 2]| {
        Matrix::from_rows(rows.iter().zip(signs).map(|(row, sign)| indices.map(|var| row.coefficient(var) * sign)))
    };
    (terms().count() > rows.len() && terms().all(is_writable)).then(|| [[-1, 1], [1, -1], [1, 1], [-1, -1]].map(matrix))
}

/// The bases that would suit the deepest statement better than its own, if its store slides along a diagonal.
pub(crate) fn diagonal_bases(kernel: &Kernel) -> Vec<Basis> {
    matrices_of_store(kernel).iter().flatten().filter_map(|matrix| Basis::new(kernel, matrix)).collect()
}

/// The kernel in a new basis, whose order is that of the new indices, unless its new loops have no plain bounds.
pub(crate) fn rebased(source: &Kernel, basis: &Basis, budget: &Budget) -> Result<Option<Kernel>, Exhausted> {
    let [outer, inner] = basis.loops.map(LoopId::var);
    let change = |form: &Affine| {
        let rest = form.substitute(outer, &0.into()).substitute(inner, &0.into());
        rest.plus_multiple(&basis.backward[0], form.coefficient(outer))
            .plus_multiple(&basis.backward[1], form.coefficient(inner))
    };
    let mut kernel = source.clone();
    kernel.change_indices(change);
    let mut square = Set::default();
    for id in basis.loops {
        square.extend(source.region[id].lower.iter().map(|bound| Constraint::at_least(id.var(), bound).map(change)));
        square.extend(source.region[id].upper.iter().map(|bound| Constraint::at_most(id.var(), bound).map(change)));
    }
    for (id, shadow) in [(basis.loops[0], square.project(|var| var != inner, budget)?.set), (basis.loops[1], square)] {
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
