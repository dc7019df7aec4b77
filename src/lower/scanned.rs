//! The tree that scanning makes and emission reads: loops with their bounds, and statements with their guards.

use std::rc::Rc;

use super::bounds::Bound;
use super::placement::Placement;
use crate::math::sets::{Affine, Constraint, Var};
use crate::model::region::{AccessId, Type, ValueId};
use crate::model::schedule::{Mode, Parallelism};
use crate::model::tree::Expr;

/// Code with bounds and guards, before unrolling.
#[derive(Debug)]
pub(super) enum Scan {
    Sequence(Vec<Scan>),
    /// Neighbouring statements.
    Run(Vec<Task>),
    Guard(Vec<Constraint>, Box<Scan>),
    /// A guard on derived variables of outer loops that run one iteration at a time, with their derivations.
    DerivedGuard(Vec<Constraint>, Rc<Placement>, Box<Scan>),
    Loop(Box<ScanLoop>),
    /// Code that is the whole life of a temporary array.
    Scope(Temporary, Box<Scan>),
}

#[derive(Debug)]
pub(super) struct ScanLoop {
    pub header: Header,
    pub lower: Bound,
    pub upper: Bound,
    pub in_vector_loop: bool,
    /// The accesses that stay in registers through the loop, each with its position in the run inside.
    pub promoted: Vec<(usize, AccessId)>,
    pub body: Scan,
    /// Further bounds, which use the derived variables of a statement.
    pub clamps: Option<(Vec<Constraint>, Rc<Placement>)>,
    /// If set, `body` is right only for the iterations in the interior.
    pub border: Option<Box<Border>>,
}

impl ScanLoop {
    /// Whether it has exactly one iteration.
    pub fn is_single(&self) -> bool {
        self.lower.as_form().is_some() && self.lower.as_form() == self.upper.as_form()
    }

    fn bodies(&self) -> impl Iterator<Item = &Scan> {
        [&self.body].into_iter().chain(self.border.iter().map(|border| &border.guarded.body))
    }
}

/// What a leaf does for each of its instances.
#[derive(Clone, Debug)]
pub(super) struct Task {
    pub placement: Rc<Placement>,
    pub guards: Vec<Constraint>,
    /// If set, the task only computes this value into this cell.
    pub fills: Option<(ValueId, Cell)>,
    /// The values that are read from packed buffers.
    pub packed: Vec<(ValueId, Cell)>,
    /// The cell of each access to a local array.
    pub locals: Vec<(AccessId, Cell)>,
    /// Loads of cells that no copy of the task's run stores to, where the subscripts alone do not show that.
    pub undisturbed: Vec<AccessId>,
}

/// What a loop is, apart from its bounds and body.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub level: Var,
    pub mode: Mode,
    pub parallelism: Parallelism,
    pub line: u32,
    /// Whether it runs over a front of time tiles. They are alike, and the next front needs the same cells in the same
    /// order, so each thread does best to keep to one run of them.
    pub is_front: bool,
}

impl Scan {
    /// Whether a bound or a guard in it uses a level.
    pub fn depends_on(&self, level: Var) -> bool {
        let uses = |guards: &[Constraint]| guards.iter().any(|guard| guard.form.uses(level));
        match self {
            Scan::Sequence(parts) => parts.iter().any(|part| part.depends_on(level)),
            Scan::Run(tasks) => tasks.iter().any(|task| uses(&task.guards) || task.placement.derives_from(level)),
            Scan::Guard(guards, body) => uses(guards) || body.depends_on(level),
            Scan::Loop(inner) => {
                inner.lower.uses(level) || inner.upper.uses(level) || inner.bodies().any(|body| body.depends_on(level))
            }
            Scan::DerivedGuard(_, placement, body) => placement.derives_from(level) || body.depends_on(level),
            Scan::Scope(_, body) => body.depends_on(level),
        }
    }

    pub fn children(&self) -> Vec<&Scan> {
        match self {
            Scan::Sequence(parts) => parts.iter().collect(),
            Scan::Run(_) => Vec::new(),
            Scan::Guard(_, body) | Scan::DerivedGuard(.., body) | Scan::Scope(_, body) => vec![body],
            Scan::Loop(inner) => inner.bodies().collect(),
        }
    }

    pub fn all_tasks(&self, test: &impl Fn(&Task) -> bool) -> bool {
        match self {
            Scan::Run(tasks) => tasks.iter().all(test),
            other => other.children().iter().all(|child| child.all_tasks(test)),
        }
    }

    /// How many tasks it holds.
    pub fn tasks(&self) -> usize {
        if let Scan::Run(tasks) = self { tasks.len() } else { self.children().into_iter().map(Scan::tasks).sum() }
    }

    /// Whether some temporary lives within it.
    pub fn has_scope(&self) -> bool {
        matches!(self, Scan::Scope(..)) || self.children().into_iter().any(Scan::has_scope)
    }

    /// Whether the temporary with this number does.
    pub fn has_scope_of(&self, id: usize) -> bool {
        matches!(self, Scan::Scope(temporary, _) if temporary.id == id)
            || self.children().into_iter().any(|child| child.has_scope_of(id))
    }

    pub fn sequence(mut parts: Vec<Scan>) -> Scan {
        if parts.len() == 1 { parts.remove(0) } else { Scan::Sequence(parts) }
    }
}

/// The iterations near the ends of a loop, where guards come out in other ways.
#[derive(Debug)]
pub(super) struct Border {
    /// Holds of the loop's other iterations.
    pub interior: Vec<Constraint>,
    /// The loop with all its guards, for one iteration at a time.
    pub guarded: ScanLoop,
}

/// An array that lives for one run of some code.
#[derive(Clone, Debug)]
pub(super) struct Temporary {
    pub id: usize,
    pub ty: Type,
    /// The least subscript and the extent of each dimension, in terms of parameters.
    pub dimensions: Vec<(Expr, Expr)>,
    /// The outer levels that its contents belong to. Iterations of these that run together need a cell each.
    pub owners: Vec<Var>,
}

/// A cell of a temporary array, with its subscripts in terms of levels.
#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub temporary: usize,
    pub subscripts: Vec<Affine>,
}
