//! The transformations that a user can ask for by hand.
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

pub use parse::Malformed;

use crate::matrix::Matrix;
use crate::region::{LoopId, Node, Region};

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

/// How a request names its loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// The outermost loop on this source line.
    Line(u32),
    /// The loop at this place, from 1, among those of the function's regions in the order of the text.
    Position(usize),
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
        let (mut found, mut position) = (Vec::new(), earlier_loops);
        if self.concerns(&region.function) {
            region.visit(|node, site| {
                let &Node::Loop(id, _) = node else { return };
                position += 1;
                let named = self.choice == Choice::Position(position) || self.choice == Choice::Line(region[id].line);
                if named && !site.loops.iter().any(|outer| found.contains(outer)) {
                    found.push(id);
                }
            });
        }
        found
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "{line}"),
            Self::Position(position) => write!(f, "#{position}"),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
            items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
        }
        let depth = |depth: &Option<usize>| depth.map(|depth| format!("({depth})")).unwrap_or_default();
        match self {
            Self::Permute(order) => write!(f, "permute({})", list(order.iter().map(|place| place + 1))),
            Self::Reverse(place) => write!(f, "reverse({})", place + 1),
            Self::Skew { target, source, factor } => write!(f, "skew({},{},{factor})", target + 1, source + 1),
            Self::Matrix(matrix) => {
                write!(f, "matrix({})", list(matrix.rows().iter().map(|row| format!("[{}]", list(row)))))
            }
            Self::OuterParallel(loops) => write!(f, "outer-parallel{}", depth(loops)),
            Self::Wavefront(loops) => write!(f, "wavefront{}", depth(loops)),
            Self::Partition(loops) => write!(f, "partition{}", depth(loops)),
            Self::Distribute => f.write_str("distribute"),
            Self::Tile(sizes) => write!(f, "tile({})", list(sizes)),
            Self::Parallel(place) => write!(f, "parallel({})", place + 1),
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<String> = self.steps.iter().map(Step::to_string).collect();
        write!(f, "{}:{}:{}", self.function.as_deref().unwrap_or("*"), self.choice, steps.join(","))
    }
}
