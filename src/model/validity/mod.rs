//! The run-time test that makes a region's model true.
//!
//! Analysis takes four things for granted. Each is proved here, or becomes part of one test on the parameters and the
//! arrays' addresses:
//!
//! 1. Every [`crate::region::Node::Assume`] holds wherever it is reached.
//! 2. In an array that is written, different subscripts are different cells.
//! 3. An array that is written shares no byte with another.
//! 4. Sizes and indices are small enough that neither the test nor the transformed code overflows.

mod apart;
mod assume;
mod cells;
mod footprint;
mod hull;
mod magnitude;
mod reach;

use std::collections::BTreeSet;
use std::fmt;

use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Int, Var};
use crate::model::layout::range::Ranges;
use crate::model::layout::{accesses_by_array, quoted};
use crate::model::region::{ArrayId, Region};
use crate::model::tree::{Expr, Test};
#[doc(hidden)]
pub use apart::MAX_PAIRS_TESTED;
use footprint::Footprint;
use magnitude::Magnitudes;
pub use reach::{Reach, Rows};

/// Once [`Validity::test`] holds, no loop index, and no parameter of a bound, guard, subscript, stride or quotient, is
/// larger in magnitude.
pub const MAX_INDEX: Int = 1 << 40;

/// Once [`Validity::test`] holds, no bound, guard, subscript or dividend is larger in magnitude, nor any part of one.
pub const MAX_FORM: Int = 1 << 48;

/// When a region's model is right.
#[derive(Clone, Debug)]
pub struct Validity {
    /// The test, for [`crate::tree::Program::valid`].
    pub test: Test,
    /// What the test checks that could not be proved, in words, apart from the limits on magnitude.
    pub assumptions: Vec<String>,
    assumed_arrays: BTreeSet<ArrayId>,
}

/// Why no useful test exists. The strings are the names of arrays, or empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unprovable {
    /// An assumption of the host fails whenever the code around it runs.
    AlwaysWraps,
    /// Different subscripts of this array name the same bytes, whatever the parameters.
    CellsCoincide(String),
    /// One array is read at addresses that depend on data, and may overlap another that is written.
    UnknownReach {
        /// The array that is read.
        read: String,
        /// The array that is written.
        written: String,
    },
    /// A bound, guard or subscript is too large for any sizes worth transforming.
    TooLarge,
    /// The analysis ran out of steps.
    Exhausted,
}

/// The parts of the test, as they are found.
struct Builder<'a> {
    ranges: Ranges<'a>,
    tests: Vec<Test>,
    assumptions: Vec<String>,
    assumed_arrays: BTreeSet<ArrayId>,
}

impl Validity {
    /// Proves what it can of a valid region, and builds the test for the rest.
    pub fn new(region: &Region, budget: &Budget) -> Result<Validity, Unprovable> {
        let magnitudes = Magnitudes::new(region)?;
        let mut builder = Builder {
            ranges: Ranges::new(region, magnitudes.limits(), budget),
            tests: Vec::new(),
            assumptions: Vec::new(),
            assumed_arrays: BTreeSet::new(),
        };
        builder.check_assumptions()?;
        let mut footprints = vec![None; region.arrays.len()];
        for (array, accesses) in accesses_by_array(region) {
            footprints[array.0 as usize] = Footprint::new(&mut builder.ranges, array, &accesses)?;
        }
        for footprint in footprints.iter().flatten().filter(|footprint| footprint.written) {
            builder.check_cells(footprint)?;
        }
        builder.check_overlaps(&footprints)?;
        for footprint in footprints.iter().flatten() {
            builder.check_reach(footprint, &magnitudes)?;
        }
        let test = magnitudes.guard(Test::all(builder.tests))?;
        Ok(Validity { test, assumptions: builder.assumptions, assumed_arrays: builder.assumed_arrays })
    }

    /// Whether anything that analysis says of this array rests on the test. The limits on magnitude do not count.
    pub fn assumes_about(&self, array: ArrayId) -> bool {
        self.assumed_arrays.contains(&array)
    }
}

impl Builder<'_> {
    fn require(&mut self, test: Test) {
        match test {
            Test::All(parts) => self.tests.extend(parts),
            other => self.tests.push(other),
        }
    }

    /// Adds a test on which the analysis of `arrays` rests, unless it is trivially true.
    fn assume(&mut self, test: Test, arrays: impl IntoIterator<Item = ArrayId>, words: String) {
        if test == Test::TRUE {
            return;
        }
        self.require(test);
        self.assumed_arrays.extend(arrays);
        if !self.assumptions.contains(&words) {
            self.assumptions.push(words);
        }
    }
}

/// A form in fixed variables, as an expression.
fn expr(ranges: &Ranges, form: &Affine) -> Expr {
    Expr::from_affine(form, |var| {
        let Var::Quotient(number) = var else { unreachable!("{var:?} is not fixed") };
        let quotient = ranges.quotient(number);
        expr(ranges, &quotient.dividend).floor_div(quotient.divisor)
    })
}

/// `form >= 0`, for a form in fixed variables.
fn non_negative(ranges: &Ranges, form: &Affine) -> Test {
    Test::at_most(Expr::Constant(0), expr(ranges, form))
}

impl From<Exhausted> for Unprovable {
    fn from(_: Exhausted) -> Self {
        Self::Exhausted
    }
}

impl Unprovable {
    /// The cause, and the remedy if there is one.
    pub(crate) fn in_words(&self) -> (String, &'static str) {
        match self {
            Self::AlwaysWraps => ("an index or a bound wraps around".into(), "compute it in a wider or a signed type"),
            Self::CellsCoincide(array) => (
                format!("a subscript of {} runs past its row into the next", quoted(array)),
                "keep each subscript inside its own dimension",
            ),
            Self::UnknownReach { read, written } => {
                let [read, written] = [read, written].map(|name| quoted(name));
                let cause = format!(
                    "{read} is read at addresses that depend on data and may overlap {written}, which is written"
                );
                (cause, "declare the pointers restrict")
            }
            Self::TooLarge => {
                ("a bound, condition or subscript is so large that tile bounds could overflow".into(), "")
            }
            Self::Exhausted => (format!("{Exhausted} while it built the run-time test"), ""),
        }
    }
}

impl fmt::Display for Unprovable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.in_words() {
            (cause, "") => f.write_str(&cause),
            (cause, remedy) => write!(f, "{cause}; {remedy}"),
        }
    }
}

impl std::error::Error for Unprovable {}
