//! The state of code emission: which copies and lanes are being made, and where the temporaries are.

use std::cell::Cell;
use std::collections::BTreeMap;

use super::bounds::{fits, fits_within};
use super::cells::Key;
use super::error::LowerError;
use super::placement::Placement;
use super::scanned::Temporary;
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::Kernel;
use crate::model::region::Type;
use crate::model::target::Target;
use crate::model::tree::{Expr, Program, Register, Scratch, Shape, Step, Test};

pub(super) struct Emitter<'a> {
    pub kernel: &'a Kernel,
    pub target: &'a Target,
    program: Program,
    /// The storage of each temporary that is alive.
    pub homes: BTreeMap<usize, Home>,
    /// The cells that are held in registers by the loops around.
    pub pinned: Vec<Pinned>,
    names: u32,
    overflowed: Cell<bool>,
}

/// A cell that stays in a register.
pub(super) struct Pinned {
    pub key: Key,
    pub register: Register,
    pub is_written: bool,
    /// If its stores are conditional, truth values that say in which lanes one has happened.
    pub stored: Option<Register>,
}

impl Pinned {
    /// The registers that a loop carries for it.
    pub fn state(&mut self) -> impl Iterator<Item = &mut Register> {
        self.is_written.then_some(&mut self.register).into_iter().chain(&mut self.stored)
    }
}

/// The scratch array of a temporary.
pub(super) struct Home {
    pub scratch: u32,
    /// The least subscript of each of the temporary's own dimensions.
    pub origins: Vec<Expr>,
    /// Whether a dimension for the jammed copies follows them, and then one for the lanes.
    pub per_copy: bool,
    pub per_lane: bool,
}

/// The iterations that go through the code together. A level's index holds the first of them.
#[derive(Clone, Default)]
pub(super) struct Together {
    pub jam: Option<Jam>,
    pub vector: Option<Lanes>,
    /// The vector loop, if the loops inside have other bounds in each lane.
    pub wave: Option<Jam>,
    /// The loop directly around the code, if it is an innermost one whose iterations are not lanes.
    pub walking: Option<Var>,
    /// Whether a loop around is shared among threads.
    pub in_thread: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Jam {
    pub level: Var,
    pub copies: u32,
    /// Whether a loop runs the copies one by one, with its offset as the level's [`Var::sink`].
    pub rolled: bool,
}

#[derive(Clone)]
pub(super) struct Lanes {
    pub level: Var,
    pub lanes: u32,
    pub copies: u32,
    /// How many lanes are in use, unless all are.
    pub active: Option<Expr>,
}

/// One of the copies of a statement: how far it is from the first in the jammed and in the vector loop.
#[derive(Clone, Default)]
pub(super) struct Offsets {
    pub jam: Affine,
    pub vector: Int,
}

impl Together {
    /// The jammed loop, if its copies are written out.
    pub fn unrolled(&self) -> Option<Jam> {
        self.jam.filter(|jam| !jam.rolled)
    }

    /// The loop whose iterations run together, though the loops inside may have other bounds for each.
    pub fn group(&self) -> Option<Jam> {
        self.wave.or(self.unrolled())
    }

    /// The copies of a statement, in the order they run.
    pub fn copies(&self) -> Vec<Offsets> {
        let jams: Vec<Affine> = match self.jam {
            None => vec![0.into()],
            Some(Jam { level, rolled: true, .. }) => vec![level.sink().into()],
            Some(Jam { copies, .. }) => (0..copies).map(|copy| Int::from(copy).into()).collect(),
        };
        let (lanes, vectors) = self.vector.as_ref().map_or((0, 1), |vector| (vector.lanes, vector.copies));
        let with_vectors =
            |jam: Affine| (0..vectors).map(move |copy| Offsets { jam: jam.clone(), vector: (copy * lanes).into() });
        jams.into_iter().flat_map(with_vectors).collect()
    }

    /// The value of a form in the first lane of a copy.
    pub fn at(&self, offsets: &Offsets, form: &Affine) -> Affine {
        let jam = self.jam.map_or(0, |jam| form.coefficient(jam.level));
        form.clone().plus_multiple(&offsets.jam, jam) + self.lane_step(form) * offsets.vector
    }

    /// The value of a form in the copy where it is least, or greatest.
    pub fn extreme(&self, form: &Affine, greatest: bool) -> Affine {
        match self.wave.or(self.jam) {
            Some(Jam { level, rolled: true, .. }) => form.substitute(level, &(Affine::from(level) + level.sink())),
            Some(Jam { level, copies, .. }) if (form.coefficient(level) > 0) == greatest => {
                form.clone() + form.coefficient(level) * Int::from(copies - 1)
            }
            _ => form.clone(),
        }
    }

    /// What each further lane adds to a form.
    pub fn lane_step(&self, form: &Affine) -> Int {
        self.vector.as_ref().map_or(0, |vector| form.coefficient(vector.level))
    }
}

/// The number of the index that holds a level, or its offset in a rolled jam. The numbers between are for names.
pub(crate) fn index_of(var: Var) -> u32 {
    match var {
        Var::Level(level) => 3 * level,
        Var::SinkLevel(level) => 3 * level + 1,
        _ => unreachable!("only levels have indices"),
    }
}

pub(super) fn constant(value: impl Into<Int>) -> Expr {
    Expr::Constant(value.into())
}

/// Appends `then` under a test.
pub(super) fn push_if(test: Test, then: Vec<Step>, otherwise: Vec<Step>, steps: &mut Vec<Step>) {
    if test == Test::TRUE {
        steps.extend(then);
    } else if test == Test::FALSE {
        steps.extend(otherwise);
    } else {
        steps.push(Step::If(test, then, otherwise));
    }
}

impl<'a> Emitter<'a> {
    pub fn new(kernel: &'a Kernel, target: &'a Target) -> Self {
        let (program, homes, pinned) = (Program::default(), BTreeMap::new(), Vec::new());
        Emitter { kernel, target, program, homes, pinned, names: 0, overflowed: Cell::new(false) }
    }

    /// The program with these steps.
    pub fn finish(self, body: Vec<Step>) -> Result<Program, LowerError> {
        if self.overflowed.get() { Err(LowerError::TooLarge) } else { Ok(Program { body, ..self.program }) }
    }

    pub fn register(&mut self, ty: Type, lanes: u32) -> Register {
        self.program.registers.push(Shape { ty, lanes });
        Register(self.program.registers.len() as u32 - 1)
    }

    pub fn shape(&self, register: Register) -> Shape {
        self.program.registers[register.0 as usize]
    }

    /// A short expression for a value, which `steps` then compute once.
    pub fn name(&mut self, value: Expr, steps: &mut Vec<Step>) -> Expr {
        if matches!(value, Expr::Constant(_) | Expr::Param(_) | Expr::Index(_)) {
            return value;
        }
        let index = self.new_index();
        steps.push(Step::Let(index, value));
        Expr::Index(index)
    }

    /// The number of an index that is no level's.
    pub fn new_index(&mut self) -> u32 {
        self.names += 1;
        3 * self.names + 2
    }

    /// A form in levels and parameters.
    pub fn expr(&self, form: &Affine) -> Expr {
        self.overflowed.set(self.overflowed.get() || !fits(form));
        Expr::from_affine(form, |var| Expr::Index(index_of(var)))
    }

    /// A form of a statement that has been moved to a copy, and may use derived variables. Unless it is `exact`, it
    /// may wrap.
    pub fn statement_expr(&self, form: &Affine, copy: (&Placement, &Together, &Offsets), exact: bool) -> Expr {
        let (placement, together, offsets) = copy;
        self.overflowed.set(self.overflowed.get() || (exact && !fits(form) && !fits_within(form, &placement.domain)));
        let wrap = |value: Int| Int::from(value as i64);
        let form = Affine::new(form.terms().iter().map(|term| (term.0, wrap(term.1))), wrap(form.constant()));
        Expr::from_affine(&form, |var| match placement.derivation(var) {
            Some(quotient) => {
                self.statement_expr(&together.at(offsets, &quotient.dividend), copy, true).floor_div(quotient.divisor)
            }
            None => Expr::Index(index_of(var)),
        })
    }

    /// The test that some constraints hold, with `value` giving the value of each form.
    pub fn test(constraints: &[Constraint], value: impl Fn(&Affine) -> Expr) -> Test {
        let sides = constraints.iter().flat_map(Constraint::inequalities);
        Test::all(sides.map(|side| Test::at_most(Expr::Constant(0), value(&side.form))))
    }

    /// Gives a temporary a scratch array of its own for the iterations that run together here.
    pub fn allocate(&mut self, temporary: &Temporary, together: &Together) {
        let copies = together.unrolled().filter(|jam| temporary.owners.contains(&jam.level)).map(|jam| jam.copies);
        let vector = together.vector.as_ref().filter(|vector| temporary.owners.contains(&vector.level));
        let lanes = vector.map(|vector| vector.lanes * vector.copies);
        let (origins, mut extents): (Vec<Expr>, Vec<Expr>) = temporary.dimensions.iter().cloned().unzip();
        extents.extend(copies.into_iter().chain(lanes).map(|extent| Expr::Constant(extent.into())));
        let scratch = self.program.scratch.len() as u32;
        self.program.scratch.push(Scratch { ty: temporary.ty, extents, private: together.in_thread });
        self.homes
            .insert(temporary.id, Home { scratch, origins, per_copy: copies.is_some(), per_lane: lanes.is_some() });
    }
}
