//! Index-set splitting: a statement becomes pieces, which `split` can then give loops of their own. A single condition
//! makes two pieces. Otherwise each instance must meet the conditions of exactly one.
//!
//! ```text
//! for i for j S1      cut(S1,i2<i1),split(2,S1.1,S1.2)      for i { for (j < i) S1.1; for (j >= i) S1.2; }
//! ```

use std::fmt::{self, Display};

use super::definition::{Definition, Move};
use super::state::{Arrangement, NestedPiece, PieceName, Reorder, Unfit};
use super::text::{self, Condition};
use crate::math::sets::Constraint;

pub(super) const MOVE: Definition = Definition::new(
    "cut(S1,i2<i1)",
    "a statement, and for each piece its conditions, joined by &, on the statement's indices i1, i2, ...",
    |arguments| {
        let (statement, pieces) = arguments.split_first().filter(|_| arguments.len() > 1)?;
        let pieces =
            pieces.iter().map(|piece| piece.split('&').map(Condition::parse).collect()).collect::<Option<_>>()?;
        Some(Move::reorder(Cut { statement: text::statement(statement)?, pieces }))
    },
);

pub(crate) struct Cut {
    pub statement: usize,
    pub pieces: Vec<Vec<Condition>>,
}

impl Reorder for Cut {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit> {
        let statement = self.statement;
        let at = loops.position(PieceName { statement, part: None })?;
        let mut filters: Vec<Vec<Constraint>> = Vec::new();
        for conditions in &self.pieces {
            filters.push(conditions.iter().map(|it| it.resolve(loops, statement)).collect::<Result<_, _>>()?);
        }
        if let [only] = &filters[..]
            && let [condition] = &only[..]
        {
            filters.push(condition.violations().collect());
        }
        let (whole, added) = (loops.pieces[at].clone(), filters.len() - 1);
        let piece = |(part, filters)| NestedPiece {
            name: PieceName { statement, part: Some(part) },
            filters,
            loops: whole.loops.clone(),
            shared: if part == 0 { whole.shared } else { whole.loops.len() },
        };
        loops.pieces.splice(at..=at, filters.into_iter().enumerate().map(piece));
        let moved = |position: usize| if position > at { position + added } else { position };
        loops.focus = moved(loops.focus.start)..moved(loops.focus.end);
        Ok(())
    }
}

impl Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pieces = self.pieces.iter().map(|conditions| text::joined(conditions, "&"));
        write!(f, "cut(S{},{})", self.statement + 1, text::joined(pieces, ","))
    }
}
