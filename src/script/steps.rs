//! What each step does to a nest.

use num_traits::{One, Signed};

use super::Obstacle;
use super::nest::{Header, Nest, Workshop, distance};
use crate::budget::Exhausted;
use crate::dependence::Edge;
use crate::matrix::{Elementary, Matrix};
use crate::region::LoopId;
use crate::request::Step;
use crate::sets::{Affine, Constraint, Int};
use crate::transform::{self, Distances, Partition, Piece, Strided, combine};

/// The most loops that steps may put around a statement.
const MAX_LOOPS: usize = 24;

/// The largest coefficient that a new index may have.
const MAX_COEFFICIENT: Int = 1 << 20;

/// The loops that a step changes.
struct Band<'a> {
    /// The indices of the loops around them.
    outer: &'a [Affine],
    headers: Vec<Header>,
    statements: Vec<usize>,
}

impl Band<'_> {
    fn indices(&self) -> Vec<Affine> {
        self.headers.iter().map(|header| header.index.clone()).collect()
    }
}

impl Step {
    /// How many perfectly nested loops the step works on, or `None` for all that there are.
    fn depth(&self) -> Option<usize> {
        match self {
            Step::Permute(order) => Some(order.len()),
            Step::Reverse(place) | Step::Parallel(place) => Some(place + 1),
            Step::Skew { target, source, .. } => Some(target.max(source) + 1),
            Step::Matrix(matrix) => Some(matrix.height()),
            Step::OuterParallel(depth) | Step::Wavefront(depth) | Step::Partition(depth) => *depth,
            Step::Distribute => Some(1),
            Step::Tile(sizes) => Some(sizes.len()),
        }
    }
}

impl Workshop<'_> {
    /// Takes `steps` on the loop `target`, if it is among `nests` or inside them, and tells what came of it.
    pub fn rework(
        &mut self,
        nests: &mut Vec<Nest>,
        outer: &mut Vec<Affine>,
        target: LoopId,
        steps: &[Step],
    ) -> Result<Option<Vec<String>>, Obstacle> {
        for position in 0..nests.len() {
            let Nest::Loop(header, body) = &mut nests[position] else { continue };
            if header.origin == Some(target) {
                let (mut parts, mut notes) = (vec![nests[position].clone()], Vec::new());
                request_all(&mut parts[0]);
                for step in steps {
                    parts = self.take(step, parts, outer, &mut notes)?;
                }
                notes.push(format!("the loops are now {}", self.outline(&parts, outer)?));
                nests.splice(position..=position, parts);
                return Ok(Some(notes));
            }
            outer.push(header.index.clone());
            let found = self.rework(body, outer, target, steps)?;
            outer.pop();
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Takes a step on each of `parts` that has loops enough.
    fn take(
        &mut self,
        step: &Step,
        parts: Vec<Nest>,
        outer: &[Affine],
        notes: &mut Vec<String>,
    ) -> Result<Vec<Nest>, Obstacle> {
        let needed = step.depth().unwrap_or(1);
        let deepest = parts.iter().map(|part| part.band(usize::MAX).0.len()).max().unwrap_or(0);
        if deepest < needed {
            let imperfect = parts.iter().flat_map(Nest::leaves).any(|(_, loops)| loops.len() >= needed);
            let remedy = if imperfect { "; put `distribute` before it, or choose an inner loop" } else { "" };
            return Err(Obstacle(format!(
                "{step} needs {needed} perfectly nested loops, and there are {deepest}{remedy}"
            )));
        }
        let mut changed = Vec::new();
        for part in parts {
            let (headers, body) = part.band(step.depth().unwrap_or(usize::MAX));
            if headers.len() < needed {
                changed.push(part);
            } else if *step == Step::Distribute {
                changed.extend(self.distribute(&part, outer)?);
            } else {
                let headers = self.change(step, Band { outer, headers, statements: part.statements() }, notes)?;
                changed.push(Nest::wrap(headers, body.to_vec()));
            }
        }
        for (_, loops) in changed.iter().flat_map(Nest::leaves) {
            if outer.len() + loops.len() > MAX_LOOPS {
                return Err(Obstacle(format!("{step} would nest more than {MAX_LOOPS} loops")));
            }
            if loops.iter().flat_map(|header| header.index.terms()).any(|term| term.1.abs() > MAX_COEFFICIENT) {
                return Err(Obstacle(format!("{step} would give an index a coefficient beyond {MAX_COEFFICIENT}")));
            }
        }
        Ok(changed)
    }

    /// The loops that replace a band.
    fn change(&mut self, step: &Step, mut band: Band, notes: &mut Vec<String>) -> Result<Vec<Header>, Obstacle> {
        let depth = band.headers.len();
        let matrix = match step {
            Step::Permute(order) => Matrix::permutation(order).ok_or_else(|| malformed(step))?,
            Step::Reverse(place) => Elementary::Reverse(*place).matrix(depth),
            &Step::Skew { target, source, factor } if target != source => {
                Elementary::Skew { target, source, factor: factor.into() }.matrix(depth)
            }
            Step::Matrix(matrix) => {
                let strided = Strided::new(matrix).ok_or_else(|| malformed(step))?;
                if !strided.strides().iter().all(One::is_one) {
                    let strides: Vec<String> = strided.strides().iter().map(ToString::to_string).collect();
                    notes.push(format!("the strides are {}", strides.join(", ")));
                }
                // A unimodular matrix is kept, since later steps build on its very indices.
                if matrix.is_unimodular() { matrix.clone() } else { strided.unimodular }
            }
            Step::OuterParallel(_) => match self.distances(&band)?.outer_parallel(self.budget)? {
                (_, 0) => {
                    let reason =
                        "the dependence distances span all directions, so no matrix makes an outer loop parallel";
                    return Err(Obstacle(format!("{reason}; try `partition` or `wavefront`")));
                }
                (matrix, _) => found(step, matrix, notes),
            },
            Step::Wavefront(_) => {
                let reason = "a distance can be negative without bound in an inner loop, so there is no wavefront";
                found(
                    step,
                    self.distances(&band)?.wavefront(self.budget)?.ok_or_else(|| Obstacle(reason.into()))?,
                    notes,
                )
            }
            Step::Partition(_) => return self.partition(&band, notes),
            Step::Tile(sizes) if sizes.iter().all(|&size| size > 0) => {
                let tiles = band
                    .indices()
                    .into_iter()
                    .zip(sizes)
                    .map(|(index, &size)| Header::new(self.divide(index, size.into())));
                let points =
                    band.headers.iter().zip(sizes).filter(|(_, size)| **size > 1).map(|(header, _)| header.clone());
                return Ok(tiles.chain(points).collect());
            }
            Step::Parallel(place) => {
                band.headers[*place].claimed = true;
                return Ok(band.headers);
            }
            Step::Skew { .. } | Step::Tile(_) | Step::Distribute => return Err(malformed(step)),
        };
        let indices = band.indices();
        let header = |row: &Vec<_>| {
            let index = combine(row, &indices)?;
            Ok(band.headers.iter().find(|old| old.index == index).cloned().unwrap_or_else(|| Header::new(index)))
        };
        matrix.rows().iter().map(header).collect()
    }

    fn distances(&self, band: &Band) -> Result<Distances, Exhausted> {
        let indices = band.indices();
        let mut distances = Distances::new(indices.len());
        for (number, pairs) in self.open_pairs(&band.statements, band.outer, &indices)? {
            distances.add(number, pairs, indices.iter().map(distance).collect());
        }
        Ok(distances)
    }

    /// Writes each iteration as `class + counts * lattice`, with the class reduced by the lattice's Hermite basis. The
    /// basis is triangular, so the counts keep the iterations of a class in their order.
    fn partition(&mut self, band: &Band, notes: &mut Vec<String>) -> Result<Vec<Header>, Obstacle> {
        let lattice = self.distances(band)?.lattice(self.budget)?.echelon();
        match Partition::new(&lattice.form).classes() {
            Some(classes) if classes.is_one() => {
                let reason =
                    "sums and differences of the dependence distances join all iterations, so there is one class";
                return Err(Obstacle(format!("{reason}; try `wavefront`")));
            }
            Some(classes) => notes.push(format!("the distances span {}, which leaves {classes} classes", lattice.form)),
            None => notes.push(format!("the distances span {}, which leaves unboundedly many classes", lattice.form)),
        }
        let (mut class, mut counts) = (band.indices(), Vec::new());
        for (row, &pivot) in lattice.form.rows().iter().zip(&lattice.pivots) {
            if row.iter().any(|entry| entry.abs() > MAX_COEFFICIENT.into()) {
                return Err(Obstacle(format!("the lattice of the distances has an entry beyond {MAX_COEFFICIENT}")));
            }
            let entries = row.iter().flat_map(Int::try_from).collect::<Vec<_>>();
            let count = self.divide(class[pivot].clone(), entries[pivot]);
            class = class.into_iter().zip(entries).map(|(rest, entry)| rest.plus_multiple(&count, -entry)).collect();
            counts.push(count);
        }
        Ok(class.into_iter().filter(|label| label.as_constant().is_none()).chain(counts).map(Header::new).collect())
    }

    fn distribute(&self, nest: &Nest, outer: &[Affine]) -> Result<Vec<Nest>, Exhausted> {
        let leaves = nest.leaves();
        let place = |statement: usize| leaves.iter().position(|leaf| leaf.0 == statement).unwrap_or(0);
        let indices: Vec<Affine> = leaves.iter().flat_map(|leaf| &leaf.1).map(|header| header.index.clone()).collect();
        let mut edges = Vec::new();
        for (number, mut pairs) in self.open_pairs(&nest.statements(), outer, &indices)? {
            let (source, sink) = (place(self.dependences[number].source), place(self.dependences[number].sink));
            let common = leaves[source].1.iter().zip(&leaves[sink].1).take_while(|(a, b)| std::ptr::eq(**a, **b));
            let mut level = 1;
            for (header, _) in common {
                let same = Constraint::equal(distance(&header.index), 0);
                edges.extend((!pairs.implies(&same, self.budget)?).then_some(Edge { source, sink, level }));
                pairs.constraints.push(same);
                level += 1;
            }
            edges.extend((!pairs.is_empty(self.budget)?).then_some(Edge { source, sink, level }));
        }
        let depths: Vec<usize> = leaves.iter().map(|leaf| leaf.1.len()).collect();
        let pieces = transform::distribute(&Vec::from_iter(0..leaves.len()), &depths, &edges, 1);
        Ok(pieces.iter().map(|piece| rebuild(piece, &leaves)).collect())
    }

    /// The shape of some nests, in which `do` is a sequential loop, `doall` a parallel one and `S1` the first statement.
    fn outline(&self, nests: &[Nest], outer: &[Affine]) -> Result<String, Exhausted> {
        let part = |nest: &Nest| match nest {
            Nest::Statement(statement) => Ok(format!("S{}", statement + 1)),
            Nest::Loop(header, body) => {
                let word = if self.is_parallel(&nest.statements(), outer, &header.index)? { "doall" } else { "do" };
                let inside = self.outline(body, &[outer, std::slice::from_ref(&header.index)].concat())?;
                Ok(if body.len() == 1 { format!("{word} {inside}") } else { format!("{word} ({inside})") })
            }
        };
        Ok(nests.iter().map(part).collect::<Result<Vec<_>, _>>()?.join(", "))
    }
}

fn request_all(nest: &mut Nest) {
    if let Nest::Loop(header, body) = nest {
        header.requested = true;
        body.iter_mut().for_each(request_all);
    }
}

fn found(step: &Step, matrix: Matrix, notes: &mut Vec<String>) -> Matrix {
    notes.push(format!("{step} is {}", Step::Matrix(matrix.clone())));
    matrix
}

/// For a step that was built in code, and that the parser would not have let through.
fn malformed(step: &Step) -> Obstacle {
    Obstacle(format!("{step} is malformed"))
}

/// The nest for a piece whose statements are positions in `leaves`.
fn rebuild(piece: &Piece, leaves: &[(usize, Vec<&Header>)]) -> Nest {
    fn first(piece: &Piece) -> usize {
        match piece {
            Piece::Statement(position) => *position,
            Piece::Loop { body, .. } => first(&body[0]),
        }
    }
    match piece {
        Piece::Statement(position) => Nest::Statement(leaves[*position].0),
        Piece::Loop { level, body, .. } => {
            // A later request could not tell the copies apart.
            let header = Header { origin: None, ..leaves[first(piece)].1[level - 1].clone() };
            Nest::Loop(header, body.iter().map(|inner| rebuild(inner, leaves)).collect())
        }
    }
}
