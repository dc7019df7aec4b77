//! Carries out the transformations that the user picks by hand.
//!
//! A [`Request`] names a loop and lists steps. The steps reorder a plain tree of loops, which becomes a
//! [`Schedule`]; [`crate::check`] then proves it as it would any other, or finds the dependence that forbids it.

mod nest;
mod schedule;
mod steps;

use crate::budget::{Budget, Exhausted};
use crate::check::{Fault, Rejection, check};
use crate::dependence::{Kind, Witness, array_name};
use crate::normalize::{Dependence, Kernel};
use crate::region::{LoopId, Region};
use crate::request::{Request, Step};
use crate::schedule::Schedule;
use crate::sets::Set;
use crate::tree::Test;
use crate::{Options, Remark};
use nest::{Nest, Workshop};

/// Why a request cannot be met, as a clause.
struct Obstacle(String);

impl From<Exhausted> for Obstacle {
    fn from(exhausted: Exhausted) -> Self {
        Self(exhausted.to_string())
    }
}

/// The loops of `region` that the requests in `options` name, each with its request.
pub(crate) fn select<'a>(region: &Region, options: &'a Options) -> Vec<(LoopId, &'a Request)> {
    let named =
        |request: &'a Request| request.loops(region, options.earlier_loops).into_iter().map(move |id| (id, request));
    options.requests.iter().flat_map(named).collect()
}

/// What some requests come to.
pub(crate) struct Granted {
    /// The schedule, which the checker has proved.
    pub schedule: Schedule,
    /// What must hold for its index arithmetic not to overflow, besides the region's own test.
    pub valid: Test,
    /// One for each request.
    pub remarks: Vec<Remark>,
}

/// The schedule that `requests` ask for, or the remark that refuses one of them. Loops that no request names keep
/// their order.
pub(crate) fn schedule(
    kernel: &Kernel,
    dependences: &[Dependence],
    requests: &[(LoopId, &Request)],
    options: &Options,
    budget: &Budget,
) -> Result<Granted, Remark> {
    let mut workshop = Workshop { kernel, dependences, tiles: Vec::new(), budget };
    let mut nests = Nest::as_written(kernel);
    let (mut schedule, mut valid, mut remarks) = (Schedule::sequence([]), Test::TRUE, Vec::new());
    for &(about, request) in requests {
        let steps = request.steps.iter().map(Step::to_string).collect::<Vec<_>>().join(",");
        let mut attempt = || {
            let notes = workshop.rework(&mut nests, &mut Vec::new(), about, &request.steps)?;
            let notes =
                notes.ok_or_else(|| Obstacle("the loop stores nothing, or an earlier request replaced it".into()))?;
            schedule = workshop.schedule(&nests, options.threads)?;
            check(kernel, dependences, &schedule, budget).map_err(|rejection| explain(&workshop, rejection))?;
            valid = workshop.indices_are_small(&nests)?;
            Ok(notes)
        };
        match attempt() {
            Ok(notes) => {
                let message = format!("applied {steps} as requested: {}", notes.join("; "));
                remarks.push(Remark { about, applied: true, name: "Requested", message });
            }
            Err(Obstacle(reason)) => {
                let message = format!("refused the request {steps}: {reason}");
                return Err(Remark { about, applied: false, name: "RequestRefused", message });
            }
        }
    }
    Ok(Granted { schedule, valid, remarks })
}

fn explain(workshop: &Workshop, rejection: Rejection) -> Obstacle {
    let Rejection::Broken { dependence, fault, pairs } = rejection else { return Obstacle(rejection.to_string()) };
    let dependence = describe(workshop, &workshop.dependences[dependence], &pairs);
    Obstacle(match fault {
        Fault::Race => format!("the parallel loop would carry {dependence}"),
        Fault::Order | Fault::StaleCopy => format!("it would reverse {dependence}"),
    })
}

/// A dependence in words, with one of `pairs` as its witness.
fn describe(workshop: &Workshop, dependence: &Dependence, pairs: &Set) -> String {
    let (region, statements) = (&workshop.kernel.region, &workshop.kernel.statements);
    let ends = [
        (dependence.source_access, &statements[dependence.source].site),
        (dependence.sink_access, &statements[dependence.sink].site),
    ];
    let [source, sink] = ends.map(|(access, _)| &region[access]);
    let (kind, array) = (Kind::of(source.writes(), sink.writes()), array_name(region, source.array));
    let lines =
        if source.line == 0 { String::new() } else { format!(" from line {} to line {}", source.line, sink.line) };
    let witness = Witness::find(region, ends, pairs, workshop.budget).ok().flatten();
    let example = witness.map(|witness| format!(": {}", witness.sentence(region, ends))).unwrap_or_default();
    format!("the {kind} dependence on {array}{lines}{example}")
}
