//! The arguments of moves, as text. Loops, statements and pieces count from 1 there, and from 0 in the code.

mod formula;

use std::fmt::Display;
use std::ops::RangeInclusive;

pub(crate) use formula::{Condition, Formula};

use super::state::{Arrangement, PieceName};
use crate::textbook::matrix::Matrix;

/// The entries of a matrix, and the factors of a skew.
pub(crate) const FACTORS: RangeInclusive<i64> = -1000..=1000;
/// The sizes of a tile.
pub(crate) const TILE_SIZES: RangeInclusive<i64> = 1..=1 << 16;

pub(crate) fn number<T: std::str::FromStr + PartialOrd>(text: &str, range: RangeInclusive<T>) -> Option<T> {
    text.trim().parse().ok().filter(|number| range.contains(number))
}

/// A loop's number, as its position.
pub(crate) fn place(text: &str) -> Option<usize> {
    number(text, 1..=Arrangement::MAX_LOOPS).map(|number| number - 1)
}

/// Nothing, or a number of loops.
pub(crate) fn optional_count(arguments: &[&str]) -> Option<Option<usize>> {
    match arguments {
        [] => Some(None),
        [count] => place(count).map(|last| Some(last + 1)),
        _ => None,
    }
}

/// `S2` or `S2.1`.
pub(crate) fn piece(text: &str) -> Option<PieceName> {
    let position = |text: &str| number(text, 1..=Arrangement::MAX_PIECES).map(|number| number - 1);
    let numbers = text.trim().strip_prefix('S')?;
    Some(match numbers.split_once('.') {
        Some((statement, part)) => PieceName { statement: position(statement)?, part: Some(position(part)?) },
        None => PieceName { statement: position(numbers)?, part: None },
    })
}

/// `S2`, as the statement's position.
pub(crate) fn statement(text: &str) -> Option<usize> {
    piece(text).filter(|name| name.part.is_none()).map(|name| name.statement)
}

/// Rows such as `[1,0]`, of a square matrix that is not singular.
pub(crate) fn matrix(rows: &[&str]) -> Option<Matrix> {
    let row = |text: &&str| {
        let entries = text.strip_prefix('[')?.strip_suffix(']')?.split(',').map(|entry| number(entry, FACTORS));
        entries.collect::<Option<Vec<i64>>>().filter(|entries| entries.len() == rows.len())
    };
    let rows: Vec<Vec<i64>> = rows.iter().map(row).collect::<Option<_>>()?;
    let matrix = (1..=Arrangement::MAX_LOOPS).contains(&rows.len()).then(|| Matrix::from_rows(rows))?;
    (matrix.rank() == matrix.height()).then_some(matrix)
}

/// What [`matrix`] reads.
pub(crate) fn rows_of(matrix: &Matrix) -> String {
    joined(matrix.rows().iter().map(|row| format!("[{}]", joined(row, ","))), ",")
}

pub(crate) fn joined(items: impl IntoIterator<Item = impl Display>, between: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
}

/// The items of a list, split at the commas that lie in no brackets. Blank text has none.
pub(crate) fn items(text: &str) -> Vec<&str> {
    let mut depth = 0isize;
    let parts = text.split(|symbol| {
        depth += isize::from(matches!(symbol, '(' | '[')) - isize::from(matches!(symbol, ')' | ']'));
        symbol == ',' && depth == 0
    });
    parts.map(str::trim).filter(|_| !text.trim().is_empty()).collect()
}
