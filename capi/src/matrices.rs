//! Testing and finding the matrix of a transformation.

use std::mem::MaybeUninit;

use doall::budget::Exhausted;
use doall::dependence::{Analysis, Witness};
use doall::matrix::Matrix;
use doall::region::{LoopId, Node};
use doall::transform::Distances;

use crate::analysis::DoallAnalysis;
use crate::boundary::{DoallStatus, Failure, call, given, invalid, narrow, put, put_all, slice};

/// What a matrix is looked for to do.
#[repr(C)]
pub enum DoallGoal {
    /// Make as many outer loops parallel as any matrix can.
    OuterParallel = 0,
    /// Make the first loop carry every dependence, so that the others are parallel.
    Wavefront = 1,
}

impl DoallAnalysis {
    /// The loop `outermost` and those perfectly nested in it, `depth` in all.
    fn band(&self, outermost: u32, depth: usize) -> Result<Vec<LoopId>, Failure> {
        let first = self.loop_id(outermost)?;
        let mut band: Vec<LoopId> = Vec::new();
        self.region.visit(|mut node, _| {
            if matches!(node, Node::Loop(id, _) if *id == first) {
                while let Node::Loop(_, body) | Node::Guard(_, body) = node {
                    band.extend(if let Node::Loop(id, _) = node { Some(*id) } else { None });
                    let code: Vec<&Node> = body.iter().filter(|inner| !matches!(inner, Node::Assume(_))).collect();
                    let [only] = code[..] else { break };
                    node = only;
                }
            }
        });
        match band.get(..depth) {
            Some(band) if depth > 0 => Ok(band.to_vec()),
            _ => Err(invalid(format!(
                "the depth is {depth}, but loop {outermost} starts a perfect nest of {}",
                band.len()
            ))),
        }
    }

    /// Asks a question about the distances in a band. A yes holds whatever the undecided dependences are, but a no
    /// counts only if the decided ones give it too.
    fn ask<T>(
        &self,
        band: &[LoopId],
        question: impl Fn(&Analysis, Distances) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let ask = |analysis| question(analysis, Distances::of_band(analysis, band));
        match ask(&self.analysis) {
            Err(Failure(DoallStatus::Refused, _)) if self.is_undecided_in(band) => {
                ask(self.decided()).and(Err(Exhausted.into()))
            }
            answer => answer,
        }
    }
}

/// # Safety
/// `entries` is null, or points to `height * width` numbers.
unsafe fn read(entries: *const i64, height: usize, width: usize) -> Result<Matrix, Failure> {
    let count = height.checked_mul(width).ok_or_else(|| invalid("the matrix is too large"))?;
    // SAFETY: the caller vouches for the entries.
    let entries = unsafe { slice(entries, count, "the matrix") }?;
    Ok(Matrix::new(width, entries.chunks(width).map(|row| row.iter().map(|&entry| entry.into()).collect()).collect()))
}

fn entries(matrix: &Matrix) -> Result<Vec<i64>, Failure> {
    matrix.rows().iter().flatten().map(narrow).collect()
}

fn refused(message: String) -> Failure {
    Failure(DoallStatus::Refused, message)
}

/// Succeeds if a matrix may reorder `depth` perfectly nested loops from `outermost` inwards, and otherwise is refused
/// with the dependence that forbids it and a witness.
///
/// `matrix` has `depth` rows of `depth` entries, and is not singular. Row `k` gives the index of the new loop `k` as a
/// combination of the old indices. `parallel`, unless null, gets for each new loop whether it carries nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_test_matrix(
    analysis: Option<&DoallAnalysis>,
    outermost: u32,
    depth: usize,
    matrix: *const i64,
    parallel: *mut bool,
) -> DoallStatus {
    call(|| {
        let it = given(analysis, "the analysis")?;
        let (band, budget) = (it.band(outermost, depth)?, it.budget());
        // SAFETY: the caller passes a square matrix of this depth.
        let matrix = unsafe { read(matrix, depth, depth) }?;
        if matrix.rank() < depth {
            return Err(invalid("the matrix is singular"));
        }
        let flags = it.ask(&band, |analysis, distances| {
            let Some(violation) = distances.violation(&matrix, &budget)? else {
                return Ok(distances.parallel_loops(&matrix, &budget)?);
            };
            let dependence = analysis.constraints().nth(violation.origin).expect("a violation names a dependence");
            let ends = [dependence.source, dependence.sink].map(|id| (id, &analysis.sites[id.0 as usize]));
            let witness =
                dependence.test.and_then(|_| Witness::find(&it.region, ends, &violation.pairs, &budget).ok()?);
            let example =
                witness.map(|witness| format!(": {}", witness.sentence(&it.region, ends))).unwrap_or_default();
            let (kind, source, sink) = (dependence.kind, dependence.source.0, dependence.sink.0);
            let verb = if dependence.exact { "would" } else { "may" };
            Err(refused(format!(
                "it {verb} reverse the {kind} dependence from access {source} to access {sink}{example}"
            )))
        })?;
        // SAFETY: the caller passes null, or room for a flag for each loop.
        unsafe { put_all(parallel, &flags) };
        Ok(())
    })
}

/// Writes a legal unimodular matrix, in the form that `doall_test_matrix` takes, that meets a `DoallGoal`. It is refused
/// if there is none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_find_matrix(
    analysis: Option<&DoallAnalysis>,
    outermost: u32,
    depth: usize,
    goal: u32,
    matrix: *mut i64,
) -> DoallStatus {
    call(|| {
        let it = given(analysis, "the analysis")?;
        let (band, budget) = (it.band(outermost, depth)?, it.budget());
        let found = it.ask(&band, |_, distances| {
            let found = if goal == DoallGoal::OuterParallel as u32 {
                let (found, parallel) = distances.outer_parallel(&budget)?;
                (parallel > 0).then_some(found).ok_or("the dependence distances span all directions")
            } else if goal == DoallGoal::Wavefront as u32 {
                distances.wavefront(&budget)?.ok_or("a distance can be negative without bound in an inner loop")
            } else {
                return Err(invalid(format!("{goal} is no DoallGoal")));
            };
            entries(&found.map_err(|reason| refused(reason.into()))?)
        })?;
        if goal == DoallGoal::OuterParallel as u32 && it.is_undecided_in(&band) {
            // Another matrix might make more loops parallel.
            return Err(Exhausted.into());
        }
        // SAFETY: the caller passes null, or room for a square matrix of this depth.
        unsafe { put_all(matrix, &found) };
        Ok(())
    })
}

/// Finds the classes of iterations of a perfect nest that no chain of dependences joins, and which may run at once.
///
/// Two iterations are in one class if they have the same `count` labels, at most `depth`. Label `k` is row `k` of
/// `labels` times the indices, modulo `moduli[k]` unless that is 0. `labels` needs room for a square matrix, and `moduli`
/// for `depth` numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_find_partition(
    analysis: Option<&DoallAnalysis>,
    outermost: u32,
    depth: usize,
    labels: *mut i64,
    moduli: *mut i64,
    count: Option<&mut MaybeUninit<usize>>,
) -> DoallStatus {
    call(|| {
        let it = given(analysis, "the analysis")?;
        let band = it.band(outermost, depth)?;
        if it.is_undecided_in(&band) {
            return Err(Exhausted.into());
        }
        let partition = Distances::of_band(&it.analysis, &band).partition(&it.budget())?;
        let (rows, found) =
            (entries(&partition.labels)?, partition.moduli.iter().map(narrow).collect::<Result<Vec<_>, _>>()?);
        // SAFETY: the caller passes null or room for `depth` labels, and there are no more.
        unsafe {
            put_all(labels, &rows);
            put_all(moduli, &found);
        }
        put(count, found.len());
        Ok(())
    })
}

/// Succeeds if each dependence distance of a perfect nest is a sum of the `count` rows of `distances`, each taken any
/// number of times, so that waiting for the iterations at those distances protects it. Otherwise it is refused with a
/// distance that is not. The iterations in between are taken to exist.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn doall_test_synchronization(
    analysis: Option<&DoallAnalysis>,
    outermost: u32,
    depth: usize,
    distances: *const i64,
    count: usize,
) -> DoallStatus {
    call(|| {
        let it = given(analysis, "the analysis")?;
        let band = it.band(outermost, depth)?;
        // SAFETY: the caller passes `count` rows of this depth.
        let (waits, budget) = (unsafe { read(distances, count, depth) }?, it.budget());
        it.ask(&band, |_, distances| match distances.uncovered(&waits, &budget)? {
            Some(distance) => Err(refused(format!("no chain of waits covers the distance {distance:?}"))),
            None => Ok(()),
        })
    })
}
