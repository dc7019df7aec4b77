//! The text of a request.

use std::fmt;
use std::str::FromStr;

use super::{Choice, Request, Step};
use crate::model::region::MAX_DEPTH;
use crate::textbook::matrix::Matrix;

/// The largest entry of a matrix, and the largest factor of a skew.
const MAX_FACTOR: i64 = 1000;
const MAX_TILE: i64 = 1 << 16;
const MAX_STEPS: usize = 32;

/// The name of each step, an example, and what its arguments must be.
const FORMS: [(&str, &str, &str); 10] = [
    ("permute", "permute(2,1,3)", "each of the loops 1 to n once, in the new order"),
    ("reverse", "reverse(2)", "one loop"),
    ("skew", "skew(2,1,3)", "the loop to change, another loop, and the factor (-1000 to 1000) by which that is added"),
    (
        "matrix",
        "matrix([1,1],[0,1])",
        "the rows of a square matrix that is not singular, with entries from -1000 to 1000",
    ),
    ("outer-parallel", "outer-parallel(2)", "nothing, or the number of loops to change"),
    ("wavefront", "wavefront(2)", "nothing, or the number of loops to change"),
    ("partition", "partition(2)", "nothing, or the number of loops to change"),
    ("distribute", "distribute", "nothing"),
    ("tile", "tile(32,32)", "a size from 1 to 65536 for each loop to tile"),
    ("parallel", "parallel(2)", "one loop"),
];

/// What is wrong with the text of a request, and the right form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed(String);

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Malformed {}

impl FromStr for Request {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let malformed = |fault: &str| {
            Malformed(format!(
                "`{text}` {fault}; write FUNCTION:LOOP:STEP,STEP,... as in `relax:12:skew(2,1,1),permute(2,1)`, \
                 where FUNCTION may be * and LOOP is a line, or #1 for the function's first loop"
            ))
        };
        // From the right, since a function's name may hold colons.
        let [steps, choice, function] = text.rsplitn(3, ':').map(str::trim).collect::<Vec<_>>()[..] else {
            return Err(malformed("does not have three parts"));
        };
        if function.is_empty() {
            return Err(malformed("names no function"));
        }
        let choice = match choice.strip_prefix('#') {
            Some(position) => position.parse().ok().filter(|&position| position > 0).map(Choice::Position),
            None => choice.parse().ok().filter(|&line| line > 0).map(Choice::Line),
        };
        let choice = choice.ok_or_else(|| malformed("names no loop"))?;
        let steps = split_outside_brackets(steps);
        if steps.contains(&"") {
            return Err(malformed("lacks a step"));
        }
        if steps.len() > MAX_STEPS {
            return Err(malformed(&format!("has more than {MAX_STEPS} steps")));
        }
        let steps = steps.into_iter().map(str::parse).collect::<Result<_, _>>()?;
        Ok(Request { function: (function != "*").then(|| function.to_owned()), choice, steps })
    }
}

impl FromStr for Step {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let (name, arguments) = match text.split_once('(') {
            Some((name, rest)) => (name.trim(), rest.trim_end().strip_suffix(')')),
            None => (text.trim(), Some("")),
        };
        let Some((_, example, wanted)) = FORMS.iter().find(|form| form.0 == name) else {
            let examples = FORMS.map(|form| form.1).join(", ");
            return Err(Malformed(format!("`{text}` is no step; the steps are, by example: {examples}")));
        };
        let step = arguments.and_then(|arguments| step(name, arguments));
        step.ok_or_else(|| {
            Malformed(format!(
                "`{text}` is malformed: {name} takes {wanted}, as in `{example}`; \
                 loops count from 1 at the chosen one, up to {MAX_DEPTH}"
            ))
        })
    }
}

fn step(name: &str, arguments: &str) -> Option<Step> {
    if name == "matrix" {
        return matrix(arguments).map(Step::Matrix);
    }
    let numbers = numbers(arguments)?;
    let count = |number: i64| usize::try_from(number).ok().filter(|count| (1..=MAX_DEPTH).contains(count));
    let place = |number: i64| count(number).map(|count| count - 1);
    let depth = || match numbers[..] {
        [] => Some(None),
        [loops] => count(loops).map(Some),
        _ => None,
    };
    Some(match (name, &numbers[..]) {
        ("permute", [_, ..]) => {
            let order: Vec<usize> = numbers.iter().copied().map(place).collect::<Option<_>>()?;
            Matrix::permutation(&order).map(|_| Step::Permute(order))?
        }
        ("reverse", &[number]) => Step::Reverse(place(number)?),
        ("skew", &[target, source, factor]) if target != source && is_factor(factor) => {
            Step::Skew { target: place(target)?, source: place(source)?, factor }
        }
        ("outer-parallel", _) => Step::OuterParallel(depth()?),
        ("wavefront", _) => Step::Wavefront(depth()?),
        ("partition", _) => Step::Partition(depth()?),
        ("distribute", []) => Step::Distribute,
        ("tile", [_, ..]) if numbers.iter().all(|size| (1..=MAX_TILE).contains(size)) => Step::Tile(numbers),
        ("parallel", &[number]) => Step::Parallel(place(number)?),
        _ => return None,
    })
}

fn is_factor(number: i64) -> bool {
    (-MAX_FACTOR..=MAX_FACTOR).contains(&number)
}

fn matrix(text: &str) -> Option<Matrix> {
    let row = |text: &str| numbers(text.strip_prefix('[')?.strip_suffix(']')?);
    let rows: Vec<Vec<i64>> = split_outside_brackets(text).into_iter().map(row).collect::<Option<_>>()?;
    let fits = rows.iter().all(|row| row.len() == rows.len() && row.iter().copied().all(is_factor));
    fits.then(|| Matrix::from_rows(rows)).filter(|matrix| matrix.rank() == matrix.height())
}

/// At most one number for each loop that a nest can have.
fn numbers(text: &str) -> Option<Vec<i64>> {
    if text.trim().is_empty() {
        return Some(Vec::new());
    }
    let numbers: Vec<i64> = text.split(',').map(|number| number.trim().parse().ok()).collect::<Option<_>>()?;
    (numbers.len() <= MAX_DEPTH).then_some(numbers)
}

fn split_outside_brackets(text: &str) -> Vec<&str> {
    let mut depth = 0isize;
    let parts = text.split(|symbol| {
        depth += isize::from(matches!(symbol, '(' | '[')) - isize::from(matches!(symbol, ')' | ']'));
        symbol == ',' && depth == 0
    });
    parts.map(str::trim).collect()
}
