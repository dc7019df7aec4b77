//! A new order for the instances of a kernel's statements.
//!
//! ```text
//! c0 = [S1: j, S2: j] / 64                a loop over tiles of j
//!   c1 = [S1: i, S2: i] Jam(4)            four rows at a time
//!     c2 = [S1: j, S2: j] Vector          the columns of a tile, as lanes
//!       S1
//!       c3 = [S2: k]
//!         S2
//! ```

mod listing;
mod source;

pub(crate) use source::source_order;

use std::borrow::Borrow;
use std::rc::Rc;

use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::Kernel;
use crate::model::region::ValueId;

/// Statements, and the order chosen for them.
#[derive(Clone, Debug)]
pub struct Order {
    /// The statements.
    pub kernel: Kernel,
    /// Their order.
    pub schedule: Schedule,
}

/// A tree of loops and sequences whose leaves are statements.
#[derive(Clone, Debug)]
pub enum Schedule {
    /// Some instances of a statement.
    Leaf(Leaf),
    /// Parts that run one after another. None is a sequence itself.
    Sequence(Vec<Schedule>),
    /// A loop.
    Loop(Rc<Loop>),
}

/// The instances of a statement that satisfy some constraints. Each instance belongs to exactly one leaf.
#[derive(Clone, Debug)]
pub struct Leaf {
    /// A position in [`crate::normalize::Kernel::statements`].
    pub statement: usize,
    /// Constraints on the statement's indices and on the levels above the leaf.
    pub filters: Vec<Constraint>,
}

/// A loop whose index, for each statement below it, is that statement's row divided by `tile` and rounded down.
#[derive(Clone, Debug)]
pub struct Loop {
    /// The index: a [`Var::Level`] that no loop above or below has.
    pub level: Var,
    /// One for each statement below.
    pub rows: Rc<[Row]>,
    /// 1, or the size of a tile.
    pub tile: Int,
    /// How neighbouring iterations are combined.
    pub mode: Mode,
    /// Whether the iterations are independent, and whether threads share them.
    pub parallelism: Parallelism,
    /// Values that are computed into contiguous buffers at the top of each iteration.
    pub packs: Vec<Pack>,
    /// An estimate of the number of iterations, for the cost model.
    pub trips: f64,
    /// The code.
    pub body: Schedule,
}

/// Where a loop puts the instances of one statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// A position in [`crate::normalize::Kernel::statements`].
    pub statement: usize,
    /// A form in the statement's indices, the parameters, and the levels of tile loops around the statement.
    pub form: Affine,
    /// The depth of the statement's own loop that this one advances, for the cost model and for remarks.
    pub along: Option<usize>,
}

/// How a loop combines neighbouring iterations. A path through the tree has at most one `Jam` loop, and one
/// `Vector` or `Wave` loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// One at a time.
    Serial,
    /// Up to this many go through the body together: each run of neighbouring leaves is repeated for each of them.
    Jam(u32),
    /// They go through the body together as lanes of vectors. The loop must be parallel.
    Vector {
        /// The lanes of one vector.
        lanes: u32,
        /// How many vectors go together.
        copies: u32,
    },
    /// This many go through the body together as the lanes of one vector, though later lanes depend on earlier ones:
    /// the loop inside is skewed so that each lane runs behind the one before.
    Wave(u32),
}

/// What is claimed of a loop's iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Parallelism {
    /// Nothing.
    Ordered,
    /// Only reductions tie them together. This is a hint for the cost model.
    Reduction,
    /// None depends on another.
    Parallel,
    /// Parallel, and an axis of a GPU's grid: no register or temporary cell serves two iterations.
    Grid,
    /// Parallel, and shared among threads.
    Shared,
}

/// A value of a statement that nothing below the loop changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pack {
    /// A position in [`crate::normalize::Kernel::statements`].
    pub statement: usize,
    /// The value.
    pub value: ValueId,
}

/// A leaf with the loops above it, outermost first.
#[derive(Clone, Debug)]
pub struct Path<'a> {
    /// The loops.
    pub loops: Vec<&'a Loop>,
    /// The leaf.
    pub leaf: &'a Leaf,
    /// Leaves have the same number if they are neighbours with no loop among them.
    pub run: usize,
}

impl Schedule {
    /// The parts one after another.
    pub fn sequence(parts: impl IntoIterator<Item = Schedule>) -> Schedule {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Schedule::Sequence(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Schedule::Sequence(flat) }
    }

    /// The parts of a sequence, or else the schedule itself.
    pub fn parts(&self) -> &[Schedule] {
        match self {
            Schedule::Sequence(parts) => parts,
            other => std::slice::from_ref(other),
        }
    }

    pub(crate) fn as_leaf(&self) -> Option<&Leaf> {
        if let Schedule::Leaf(leaf) = self { Some(leaf) } else { None }
    }

    /// Whether there is a loop in it.
    pub fn has_loop(&self) -> bool {
        self.parts().iter().any(|part| matches!(part, Schedule::Loop(_)))
    }

    /// How many leaves it has.
    pub fn leaves(&self) -> usize {
        self.parts().iter().map(|part| if let Schedule::Loop(inner) = part { inner.body.leaves() } else { 1 }).sum()
    }

    /// Whether some loop in it passes `test`.
    pub fn any_loop(&self, test: &impl Fn(&Loop) -> bool) -> bool {
        self.parts()
            .iter()
            .any(|part| matches!(part, Schedule::Loop(inner) if test(inner) || inner.body.any_loop(test)))
    }

    /// The leaves, in the order of the text.
    pub fn paths(&self) -> Vec<Path<'_>> {
        let mut paths = Vec::new();
        self.collect_paths(&mut Vec::new(), &mut 0, &mut paths);
        paths
    }

    /// The path whose leaf has the most instances.
    pub fn heaviest(&self) -> Option<Path<'_>> {
        heaviest(self.paths())
    }

    /// The schedule with each loop replaced, outer ones first. `change` gets the loops around it too, as they have been
    /// replaced, and must leave the body as it is.
    pub(crate) fn map_loops(&self, change: &mut impl FnMut(&Loop, &[Loop]) -> Loop) -> Schedule {
        self.map_loops_inside(&mut Vec::new(), change)
    }

    fn map_loops_inside(&self, outer: &mut Vec<Loop>, change: &mut impl FnMut(&Loop, &[Loop]) -> Loop) -> Schedule {
        Schedule::sequence(self.parts().iter().map(|part| {
            let Schedule::Loop(inner) = part else { return part.clone() };
            outer.push(change(inner, outer));
            let body = inner.body.map_loops_inside(outer, change);
            Loop { body, ..outer.pop().expect("the loop was just added") }.into()
        }))
    }

    fn collect_paths<'a>(&'a self, loops: &mut Vec<&'a Loop>, run: &mut usize, paths: &mut Vec<Path<'a>>) {
        match self {
            Schedule::Leaf(leaf) => paths.push(Path { loops: loops.clone(), leaf, run: *run }),
            Schedule::Sequence(parts) => parts.iter().for_each(|part| part.collect_paths(loops, run, paths)),
            Schedule::Loop(inner) => {
                loops.push(inner);
                *run += 1;
                inner.body.collect_paths(loops, run, paths);
                *run += 1;
                loops.pop();
            }
        }
    }
}

impl From<Loop> for Schedule {
    fn from(inner: Loop) -> Schedule {
        Schedule::Loop(Rc::new(inner))
    }
}

impl Loop {
    /// A plain loop about which nothing is claimed.
    pub fn new(level: Var, rows: Rc<[Row]>, trips: f64, body: Schedule) -> Loop {
        let (mode, parallelism) = (Mode::Serial, Parallelism::Ordered);
        Loop { level, rows, tile: 1, mode, parallelism, packs: Vec::new(), trips, body }
    }

    /// The row of a statement below the loop.
    pub fn row(&self, statement: usize) -> &Row {
        row_of(&self.rows, statement)
    }

    /// The constraints that fix the loop's index for an instance of a statement.
    pub fn definition(&self, statement: usize) -> Vec<Constraint> {
        tile_constraints(self.level, &self.row(statement).form, self.tile)
    }

    /// Whether no iteration may depend on another.
    pub fn claims_parallel(&self) -> bool {
        self.parallelism >= Parallelism::Parallel || matches!(self.mode, Mode::Vector { .. })
    }
}

impl Row {
    /// How many of the statement's own indices the form has. With more than one, the loop is skewed.
    pub(crate) fn indices(&self) -> usize {
        self.form.vars().filter(|var| matches!(var, Var::Loop(_))).count()
    }

    /// Whether the form uses the index of another loop of the schedule, as that of a wavefront of tiles does.
    pub(crate) fn uses_tiles(&self) -> bool {
        self.form.vars().any(|var| matches!(var, Var::Level(_)))
    }
}

impl Mode {
    /// Whether the iterations become lanes of vectors.
    pub fn has_lanes(self) -> bool {
        matches!(self, Mode::Vector { .. } | Mode::Wave(_))
    }

    /// How many iterations go through the body together.
    pub fn width(self) -> u32 {
        match self {
            Mode::Serial => 1,
            Mode::Jam(copies) | Mode::Wave(copies) => copies,
            Mode::Vector { lanes, copies } => lanes * copies,
        }
    }
}

pub(crate) fn row_of(rows: &[Row], statement: usize) -> &Row {
    rows.iter().find(|row| row.statement == statement).expect("a loop has a row for each statement below it")
}

/// `level == floor(form / tile)`.
pub(crate) fn tile_constraints(level: Var, form: &Affine, tile: Int) -> Vec<Constraint> {
    let start = Affine::from(level) * tile;
    match tile {
        1 => vec![Constraint::equal(start, form)],
        _ => vec![Constraint::at_least(form, &start), Constraint::less(form, start + tile)],
    }
}

impl Path<'_> {
    /// About how many instances its leaf has.
    pub fn work(&self) -> f64 {
        self.loops.iter().map(|inner| inner.trips).product()
    }
}

/// The values of a statement that some loops pack.
pub(crate) fn packed_values<'a>(loops: &'a [&Loop], statement: usize) -> impl Iterator<Item = ValueId> + 'a {
    loops.iter().flat_map(|outer| &outer.packs).filter(move |pack| pack.statement == statement).map(|pack| pack.value)
}

/// The path whose leaf has the most instances; of equals, the last.
pub(crate) fn heaviest<'s, P: Borrow<Path<'s>>>(paths: impl IntoIterator<Item = P>) -> Option<P> {
    paths.into_iter().max_by(|a, b| a.borrow().work().total_cmp(&b.borrow().work()))
}
