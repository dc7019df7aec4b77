//! The classical transformations, as a caller of [`crate::optimize`] asks for them.
//!
//! ```
//! use doall::request::{Request, Step};
//!
//! let request: Request = "relax:12:skew(2,1,1),tile(32,32)".parse()?;
//! assert_eq!(request.steps[1], Step::Tile(vec![32, 32]));
//! assert!("relax:12:tile(0)".parse::<Request>().unwrap_err().to_string().contains("tile(32,32)"));
//! # Ok::<(), doall::request::Malformed>(())
//! ```

mod parse;

use std::fmt;
use std::rc::Rc;

pub use parse::Malformed;

use crate::model::region::{LoopId, Region};
use crate::moves::state::Reorder;
use crate::moves::{distribute, matrix, outer_parallel, parallel, partition, permute, reverse, skew, tile, wavefront};
pub use crate::recipe::Choice;
use crate::recipe::Recipe;
use crate::textbook::matrix::Matrix;

/// Steps to take on one loop and those inside it. Its text is `FUNCTION:LOOP:STEP,STEP,...`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The function's name, or `None` for any.
    pub function: Option<String>,
    /// The loop.
    pub choice: Choice,
    /// The steps, of which there is at least one.
    pub steps: Vec<Step>,
}

/// One transformation. Loops are counted from the chosen one inwards: from 0 here, and from 1 in the text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// Puts these loops first, second, and so on.
    Permute(Vec<usize>),
    /// Runs a loop backwards.
    Reverse(usize),
    /// Adds a multiple of one loop's index to another's.
    Skew {
        /// The loop whose index changes.
        target: usize,
        /// The loop whose index is added.
        source: usize,
        /// How many times.
        factor: i64,
    },
    /// Makes each row the index of a new loop. The matrix is square and not singular.
    Matrix(Matrix),
    /// Makes as many outer loops parallel as any matrix can, among this many or all that are perfectly nested.
    OuterParallel(Option<usize>),
    /// Makes the first loop carry every dependence, so that the others are parallel.
    Wavefront(Option<usize>),
    /// Adds parallel outer loops over the classes of iterations that no dependence joins.
    Partition(Option<usize>),
    /// Gives each cycle of dependences its own loops, at every depth.
    Distribute,
    /// Cuts the first loops into tiles of these sizes.
    Tile(Vec<i64>),
    /// Requires a loop to be parallel, and makes it the one that threads share.
    Parallel(usize),
}

impl Request {
    /// Whether the request is for this function.
    pub fn concerns(&self, function: &str) -> bool {
        self.function.as_ref().is_none_or(|name| name == function)
    }

    /// The loops of `region` that the request names, if the function has `earlier_loops` in the regions before it.
    /// Inlining can put several on one line.
    pub fn loops(&self, region: &Region, earlier_loops: usize) -> Vec<LoopId> {
        if self.concerns(&region.function) { self.choice.loops(region, earlier_loops) } else { Vec::new() }
    }

    pub(super) fn recipe(&self) -> Recipe {
        Recipe { reorders: self.steps.iter().map(Step::to_move).collect(), ..Recipe::default() }
    }
}

impl Step {
    fn to_move(&self) -> Rc<dyn Reorder> {
        match self.clone() {
            Step::Permute(order) => Rc::new(permute::Permute(order)),
            Step::Reverse(place) => Rc::new(reverse::Reverse(place)),
            Step::Skew { target, source, factor } => Rc::new(skew::Skew { target, source, factor }),
            Step::Matrix(rows) => Rc::new(matrix::Transform(rows)),
            Step::OuterParallel(loops) => Rc::new(outer_parallel::OuterParallel(loops)),
            Step::Wavefront(loops) => Rc::new(wavefront::Wavefront(loops)),
            Step::Partition(loops) => Rc::new(partition::Partition(loops)),
            Step::Distribute => Rc::new(distribute::Distribute),
            Step::Tile(sizes) => Rc::new(tile::Tile(sizes)),
            Step::Parallel(place) => Rc::new(parallel::Parallel(place)),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_move().fmt(f)
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<String> = self.steps.iter().map(Step::to_string).collect();
        write!(f, "{}:{}:{}", self.function.as_deref().unwrap_or("*"), self.choice, steps.join(","))
    }
}
