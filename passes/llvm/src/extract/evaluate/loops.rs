//! What evaluation finds out about a loop.

use std::collections::HashMap;
use std::rc::Rc;

use doall::host::polynomial::Poly;
use doall::sets::{Affine, Int, Var};

use crate::extract::cases::Number;
use crate::extract::flow::LoopNo;
use crate::extract::ir::Value;

pub type Counts = HashMap<LoopNo, Rc<Count>>;

/// The variable for a loop's index.
pub fn index_of(number: LoopNo) -> Var {
    Var::Loop(number as u32)
}

/// Where a loop's index starts.
#[derive(Clone)]
pub struct LoopStart {
    /// The first index: one form, or the greatest of several.
    pub first: Number,
    /// The phi that is most likely the source's counter.
    pub counter: Option<Value>,
    /// Set if the counter is this multiple of the index, 1 or -1. Otherwise the index starts at 0.
    pub direction: Option<Int>,
}

/// Where a loop's exit test stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitPosition {
    /// In the header, which has no effect. The pass through it that fails the test is no iteration.
    Top,
    /// After code with an effect, which runs once more than the rest.
    Middle,
    /// In the latch.
    Bottom,
}

/// The range of a loop's index.
#[derive(Debug)]
pub struct Count {
    pub exit: ExitPosition,
    pub lower: Vec<Affine>,
    pub upper: Vec<Affine>,
    /// The first index.
    pub first: Number,
    /// The index from which on the test fails. It may be less than the first, if the test is at the top.
    pub stop: Number,
    /// The index at which the loop is left.
    pub last: Number,
    /// The phi that is most likely the source's counter.
    pub counter: Option<Value>,
}

impl Count {
    /// The range of `for (i = 0; i < stop; i++)`, where `stop` is not negative.
    pub fn up_to(stop: &Affine) -> Count {
        let (lower, upper, last) = (vec![Affine::default()], vec![stop.clone() - 1], Number::from(stop));
        Count { exit: ExitPosition::Top, lower, upper, first: 0.into(), stop: last.clone(), last, counter: None }
    }
}

/// A guess at a polynomial's value in the middle of some loops, outermost first, if all sizes are large.
pub fn typical<'a>(poly: &Poly, loops: impl IntoIterator<Item = (LoopNo, &'a Count)>) -> Int {
    const SIZE: Int = 1 << 10;
    let mut values: HashMap<Var, Int> = HashMap::new();
    let value = |poly: &Poly, values: &HashMap<Var, Int>| {
        poly.map(|var| values.get(&var).copied().unwrap_or(SIZE).into()).as_constant().unwrap_or(0)
    };
    for (number, count) in loops {
        let middle = [&count.lower, &count.upper].map(|bounds| value(&(&bounds[0]).into(), &values) / 2).iter().sum();
        values.insert(index_of(number), middle);
    }
    value(poly, &values)
}
