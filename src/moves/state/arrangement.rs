//! Statements in loops, as a list that moves can edit.
//!
//! ```text
//! for i { S1; for j { S2; S3 } }      piece   loops   shared
//!                                     S1      i       0
//!                                     S2      i, j    1
//!                                     S3      i, j    2
//! ```
//!
//! Each piece has an index of its own for each loop around it, and shares its first few loops with the piece before.
//! So fusing and distributing only change `shared`, and the other moves only change indices.

use std::fmt::{self, Display};
use std::ops::Range;

use super::code::Code;
use super::tiles::Tiles;
use super::unfit::Unfit;
use crate::math::budget::{Budget, Exhausted};
use crate::math::sets::{Affine, Constraint, Int, Var};
use crate::model::kernel::{Dependence, Kernel};
use crate::model::region::{LoopId, Node};
use crate::model::schedule::{Mode, Pack};
use crate::model::survey::Survey;
use crate::textbook::matrix::Matrix;
use crate::textbook::transform::combine;

/// A move that changes only the order of the statements' instances. It prints as a user writes it.
///
/// It need not keep the dependences: only the order after the last move must, and the checker proves that.
pub(crate) trait Reorder: Display {
    fn apply(&self, loops: &mut Arrangement) -> Result<(), Unfit>;

    /// How many neighbouring nests a request covers that starts with this move and does not say.
    fn least_nests(&self) -> usize {
        1
    }
}

/// The statements of some code, in the order that the moves so far have given them.
pub(crate) struct Arrangement<'a> {
    pub kernel: &'a Kernel,
    pub survey: &'a Survey,
    pub dependences: &'a [Dependence],
    pub budget: &'a Budget,
    pub pieces: Vec<NestedPiece>,
    pub tiles: Tiles,
    /// The pieces of the nests that moves apply to.
    pub focus: Range<usize>,
    /// How many loops lie around those nests. A move counts its loops from there.
    pub depth: usize,
    /// What moves have found out, for the remark: "the strides are 1, 2".
    pub notes: Vec<String>,
}

/// `S2` for a whole statement, and `S2.1` for its first piece once it has been cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PieceName {
    pub statement: usize,
    pub part: Option<usize>,
}

/// Some instances of a statement, with the loops around them.
#[derive(Clone, Debug)]
pub(crate) struct NestedPiece {
    pub name: PieceName,
    /// Which instances.
    pub filters: Vec<Constraint>,
    /// Outermost first.
    pub loops: Vec<Member>,
    /// How many of them are also around the piece before.
    pub shared: usize,
}

/// A piece's place in one loop.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    /// A form in the statement's own indices, the parameters and [`Tiles`].
    pub index: Affine,
    pub marks: Marks,
}

/// What has been said of a loop. All its members have the same.
#[derive(Clone, Debug)]
pub(crate) struct Marks {
    /// The loop of the source that this still is.
    pub origin: Option<LoopId>,
    /// Whether a request made or named this loop.
    pub is_requested: bool,
    /// Whether a request says that it is parallel.
    pub is_claimed: bool,
    pub mode: Mode,
    pub packs: Vec<Pack>,
}

/// Perfectly nested loops: each is the whole body of the one before.
#[derive(Clone, Debug)]
pub(crate) struct Band {
    /// The pieces inside.
    pub pieces: Range<usize>,
    /// The positions of the loops among those around each piece.
    pub places: Range<usize>,
}

impl Display for PieceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "S{}", self.statement + 1)?;
        self.part.map_or(Ok(()), |part| write!(f, ".{}", part + 1))
    }
}

impl Member {
    /// A place in a loop that a move has made.
    pub fn new(index: Affine) -> Self {
        let marks =
            Marks { origin: None, is_requested: true, is_claimed: false, mode: Mode::Serial, packs: Vec::new() };
        Member { index, marks }
    }
}

impl NestedPiece {
    pub fn indices(&self) -> impl Iterator<Item = &Affine> {
        self.loops.iter().map(|member| &member.index)
    }

    /// Cuts some pieces into the nests that stand side by side inside `depth` loops. One with no further loop is a
    /// nest by itself.
    pub fn nests(all: &[NestedPiece], pieces: Range<usize>, depth: usize) -> Vec<Range<usize>> {
        let mut nests: Vec<Range<usize>> = Vec::new();
        for at in pieces {
            match nests.last_mut() {
                Some(nest) if all[at].shared > depth => nest.end += 1,
                _ => nests.push(at..at + 1),
            }
        }
        nests
    }
}

impl<'a> Arrangement<'a> {
    /// The most loops that moves may put around a statement.
    pub const MAX_LOOPS: usize = 24;
    /// The largest coefficient that a new index may have.
    pub const MAX_COEFFICIENT: Int = 1 << 20;
    /// The proof takes time with the square of the pieces. The search makes at most 32 in each nest.
    pub const MAX_PIECES: usize = 2048;

    /// The order of the source. Until statements are rewritten, an index is the source's counter where that moves by 1,
    /// negated if it counts down.
    pub fn new(code: &'a Code, budget: &'a Budget) -> Result<Self, Exhausted> {
        let kernel = code.kernel(budget)?;
        let member = |&id: &LoopId| {
            let counter = &kernel.region[id].counter;
            let sign = counter.coefficient(id.var());
            let is_plain = sign.abs() == 1 && !counter.vars().any(|var| matches!(var, Var::Quotient(_)));
            let Member { index, marks } = Member::new(if is_plain && !code.has_new_statements {
                counter.clone() * sign
            } else {
                id.var().into()
            });
            Member { index, marks: Marks { origin: Some(id), is_requested: false, ..marks } }
        };
        let site = |statement: usize| &kernel.statements[statement].site;
        let piece = |statement: usize| NestedPiece {
            name: PieceName { statement, part: None },
            filters: Vec::new(),
            loops: site(statement).loops.iter().map(member).collect(),
            shared: statement.checked_sub(1).map_or(0, |before| site(before).common_depth(site(statement))),
        };
        let all = 0..kernel.statements.len();
        Ok(Arrangement {
            kernel,
            survey: code.survey(budget)?,
            dependences: code.dependences(budget)?,
            budget,
            pieces: all.clone().map(piece).collect(),
            tiles: Tiles::default(),
            focus: all,
            depth: 0,
            notes: Vec::new(),
        })
    }

    /// Turns to a loop of the source and to the neighbours after it, `nests` in all.
    pub fn focus_on_loop(&mut self, first: LoopId, nests: usize) -> Result<(), Unfit> {
        // If `untile` has taken the loop out, those that were inside stand for it.
        let mut origins = vec![first];
        if self.kernel.statements.iter().all(|statement| !statement.site.loops.contains(&first)) {
            self.kernel.region.visit(|node, site| match node {
                Node::Loop(id, _) if site.loops.contains(&first) => origins.push(*id),
                _ => {}
            });
        }
        let is_named = |member: &Member| member.marks.origin.is_some_and(|id| origins.contains(&id));
        let place = |(at, piece): (usize, &NestedPiece)| Some((at, piece.loops.iter().position(is_named)?));
        let lost = || Unfit::because("the loop stores nothing, or an earlier request replaced it");
        let (start, depth) = self.pieces.iter().enumerate().find_map(place).ok_or_else(lost)?;
        let end =
            (start + 1..self.pieces.len()).find(|&at| self.pieces[at].shared < depth).unwrap_or(self.pieces.len());
        let following = NestedPiece::nests(&self.pieces, start..end, depth);
        let last = following.iter().filter(|nest| self.pieces[nest.start].loops.len() > depth).take(nests).last();
        (self.focus, self.depth) = (start..last.map_or(end, |nest| nest.end), depth);
        for piece in &mut self.pieces[self.focus.clone()] {
            piece.loops[depth..].iter_mut().for_each(|member| member.marks.is_requested = true);
        }
        Ok(())
    }

    /// Makes a move, within the limits.
    pub fn apply(&mut self, step: &dyn Reorder) -> Result<(), Unfit> {
        self.budget.spend(self.pieces.len() as u64)?;
        let before = self.modes_and_packs();
        step.apply(self)?;
        let pieces = &self.pieces[self.focus.clone()];
        let mut terms = pieces.iter().flat_map(NestedPiece::indices).flat_map(Affine::terms);
        let excess = if pieces.iter().any(|piece| piece.loops.len() > Self::MAX_LOOPS) {
            format!("nest more than {} loops", Self::MAX_LOOPS)
        } else if terms.any(|term| term.1.abs() > Self::MAX_COEFFICIENT) {
            format!("give an index a coefficient beyond {}", Self::MAX_COEFFICIENT)
        } else if self.pieces.len() > Self::MAX_PIECES {
            format!("make more than {} pieces", Self::MAX_PIECES)
        } else if self.modes_and_packs() < before {
            "replace a loop that `jam`, `vector`, `wave` or `pack` has named; put those steps last".to_owned()
        } else {
            return Ok(());
        };
        Err(Unfit::Because(format!("{step} would {excess}")))
    }

    fn modes_and_packs(&self) -> usize {
        let marks = self.pieces.iter().flat_map(|piece| &piece.loops).map(|member| &member.marks);
        marks.map(|marks| usize::from(marks.mode != Mode::Serial) + usize::from(!marks.packs.is_empty())).sum()
    }

    /// Where a piece stands.
    pub fn position(&self, name: PieceName) -> Result<usize, Unfit> {
        let found = self.pieces.iter().position(|piece| piece.name == name);
        found.ok_or_else(|| Unfit::Because(format!("there is no {name}")))
    }

    /// How many loops are around all of some pieces.
    pub fn common_depth(&self, pieces: Range<usize>) -> usize {
        let shared = self.pieces[pieces.start + 1..pieces.end].iter().map(|piece| piece.shared);
        shared.fold(self.pieces[pieces.start].loops.len(), usize::min)
    }

    /// The first `loops` loops of each nest in focus that has so many perfectly nested, or all that each has.
    pub fn bands(&self, step: &dyn Display, loops: Option<usize>) -> Result<Vec<Band>, Unfit> {
        let whole = |pieces: Range<usize>| Band { places: self.depth..self.common_depth(pieces.clone()), pieces };
        let nests = NestedPiece::nests(&self.pieces, self.focus.clone(), self.depth);
        let mut bands: Vec<Band> = nests.into_iter().map(whole).collect();
        let (needed, deepest) = (loops.unwrap_or(1), bands.iter().map(|band| band.places.len()).max().unwrap_or(0));
        if deepest < needed {
            let is_imperfect = self.pieces[self.focus.clone()].iter().any(|it| it.loops.len() >= self.depth + needed);
            let remedy = if is_imperfect { "; put `distribute` before it, or choose an inner loop" } else { "" };
            return Err(Unfit::Because(format!(
                "{step} needs {needed} perfectly nested loops, and there are {deepest}{remedy}"
            )));
        }
        bands.retain(|band| band.places.len() >= needed);
        bands.iter_mut().filter(|_| loops.is_some()).for_each(|band| band.places.end = self.depth + needed);
        Ok(bands)
    }

    /// Gives each piece of a band new loops in place of the band's, as many for each.
    pub fn replace(
        &mut self,
        band: &Band,
        mut change: impl FnMut(&[Member], &mut Tiles) -> Result<Vec<Member>, Unfit>,
    ) -> Result<(), Unfit> {
        for (at, piece) in self.pieces[band.pieces.clone()].iter_mut().enumerate() {
            let new = change(&piece.loops[band.places.clone()], &mut self.tiles)?;
            if at > 0 {
                piece.shared = piece.shared + new.len() - band.places.len();
            }
            piece.loops.splice(band.places.clone(), new);
        }
        Ok(())
    }

    /// Makes each row of a square matrix the index of a new loop. A loop that only changes its place keeps its marks.
    pub fn transform(&mut self, band: &Band, matrix: &Matrix) -> Result<(), Unfit> {
        let units = Matrix::identity(matrix.height());
        self.replace(band, |old, _| {
            let indices: Vec<Affine> = old.iter().map(|member| member.index.clone()).collect();
            let member = |row: &Vec<_>| match units.rows().iter().position(|unit| unit == row) {
                Some(place) => Ok(old[place].clone()),
                None => Ok(Member::new(combine(row, &indices)?)),
            };
            matrix.rows().iter().map(member).collect()
        })
    }

    /// Transforms the first loops of each nest in focus that has enough for the matrix.
    pub fn transform_each(&mut self, step: &dyn Display, matrix: &Matrix) -> Result<(), Unfit> {
        self.bands(step, Some(matrix.height()))?.iter().try_for_each(|band| self.transform(band, matrix))
    }

    /// Changes the marks of one loop of each nest in focus that has it.
    pub fn mark(&mut self, step: &dyn Display, place: usize, change: impl Fn(&mut Marks)) -> Result<(), Unfit> {
        for band in self.bands(step, Some(place + 1))? {
            self.pieces[band.pieces].iter_mut().for_each(|piece| change(&mut piece.loops[self.depth + place].marks));
        }
        Ok(())
    }

    /// The pieces in focus, if they all lie in the same loops before the one at `place`.
    pub fn inside(&self, step: &dyn Display, place: usize) -> Result<Range<usize>, Unfit> {
        match self.common_depth(self.focus.clone()) >= self.depth + place {
            true => Ok(self.focus.clone()),
            false => Err(Unfit::Because(format!("{step} needs one nest with {place} perfectly nested loops"))),
        }
    }
}
