//! Reading a region's dependences.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use doall::budget::{Budget, Exhausted};
use doall::dependence::{Analysis, Dependence, Interval, Kind, Request, Test, Witness};
use doall::region::{LoopId, Region, Storage};
use doall::report::{self, RegionReport, Report};
use doall::sets::Int;

use crate::boundary::{Arena, DoallStatus, Failure, call, given, invalid, narrow, put};
use crate::builder::DoallRegion;

/// The dependences of a region.
pub struct DoallAnalysis {
    pub(crate) region: Region,
    pub(crate) analysis: Analysis,
    /// The same without the dependences that the budget left undecided, if there are any.
    decided: Option<Analysis>,
    options: report::Options,
    views: Vec<DoallDependence>,
    json: *const c_char,
    _arena: Arena,
}

/// Which of a dependence's accesses write.
#[repr(C)]
pub enum DoallKind {
    /// A write, then a read.
    Flow,
    /// A read, then a write.
    Anti,
    /// Two writes.
    Output,
    /// Two reads.
    Input,
}

/// The least and the greatest distance in one loop. INT64_MIN and INT64_MAX stand for no bound.
#[repr(C)]
pub struct DoallInterval {
    pub least: i64,
    pub greatest: i64,
}

/// A list of integers.
#[repr(C)]
pub struct DoallVector {
    pub entries: *const i64,
    pub count: usize,
}

/// Two concrete iterations that touch one cell.
#[repr(C)]
pub struct DoallWitness {
    /// The counter of each loop around the source, outermost first.
    pub source: DoallVector,
    /// The counter of each loop around the sink.
    pub sink: DoallVector,
    /// The subscripts of the cell.
    pub cell: DoallVector,
    /// A value for each parameter of the region.
    pub params: DoallVector,
}

/// All pairs of instances in which one access touches a cell before another does.
#[repr(C)]
pub struct DoallDependence {
    pub kind: DoallKind,
    /// The number of the earlier access.
    pub source: u32,
    /// The number of the later access.
    pub sink: u32,
    /// The number of loops around both.
    pub depth: usize,
    /// Bit `k - 1` is set if the loop at depth `k` carries pairs, and bit `depth` if some share an iteration.
    pub levels: u32,
    /// Each direction vector that occurs: one of `<`, `=`, `>` for each common loop, or `*` if the budget ran out.
    pub directions: *const *const c_char,
    pub direction_count: usize,
    /// For each common loop, the range of the sink's counter less the source's, negated if it counts down.
    pub distance: *const DoallInterval,
    /// One of the pairs, or null if none was found that fits 64 bits.
    pub witness: *const DoallWitness,
    /// Whether it goes through a scalar variable.
    pub scalar: bool,
    /// Whether the solver established it. If not, the budget ran out and it is taken for granted.
    pub decided: bool,
    /// Whether it is certain, given that arrays are apart and that subscripts stay in their rows.
    pub exact: bool,
}

impl DoallAnalysis {
    pub(crate) fn budget(&self) -> Budget {
        Budget::new(self.options.budget)
    }

    /// The dependences that the solver has established. Only these can justify a refusal.
    pub(crate) fn decided(&self) -> &Analysis {
        self.decided.as_ref().unwrap_or(&self.analysis)
    }

    /// Whether a dependence that is only taken for granted lies in one of these loops.
    pub(crate) fn is_undecided_in(&self, loops: &[LoopId]) -> bool {
        let mut undecided = self.analysis.constraints().filter(|dependence| dependence.test.is_none());
        undecided.any(|dependence| loops.iter().any(|&id| dependence.carried_by(id).is_some()))
    }

    pub(crate) fn loop_id(&self, number: u32) -> Result<LoopId, Failure> {
        let known = (number as usize) < self.region.loops.len();
        known.then_some(LoopId(number)).ok_or_else(|| invalid(format!("there is no loop {number}")))
    }
}

fn without_undecided(analysis: &Analysis) -> Option<Analysis> {
    analysis.constraints().find(|dependence| dependence.test.is_none())?;
    let mut decided = analysis.clone();
    decided.dependences.retain(|dependence| dependence.test.is_some());
    decided.scalars.retain(|dependence| dependence.test.is_some());
    Some(decided)
}

fn witness_view(region: &Region, witness: &Witness, arena: &mut Arena) -> Result<DoallWitness, Failure> {
    let mut params: Vec<Int> = region.params.iter().map(|param| 0.clamp(param.least, param.greatest).into()).collect();
    witness.params.iter().for_each(|&(number, value)| params[number as usize] = value);
    let mut vector = |values: &[Int]| {
        let entries = values.iter().copied().map(narrow).collect::<Result<_, _>>()?;
        Ok::<_, Failure>(DoallVector { entries: arena.list(entries), count: values.len() })
    };
    let (source, sink) = (vector(&witness.source)?, vector(&witness.sink)?);
    Ok(DoallWitness { source, sink, cell: vector(&witness.cell)?, params: vector(&params)? })
}

fn view(region: &Region, dependence: &Dependence, arena: &mut Arena) -> DoallDependence {
    let symbols = dependence.directions.iter().map(|vector| String::from_iter(vector.iter().map(|it| it.symbol())));
    let directions = symbols.map(|vector| arena.text(&vector)).collect();
    let end = |end: Option<Int>, unbounded: i64| end.and_then(|end| narrow(end).ok()).unwrap_or(unbounded);
    let interval = |&[low, high]: &Interval| DoallInterval { least: end(low, i64::MIN), greatest: end(high, i64::MAX) };
    let witness = dependence.witness.as_ref().and_then(|witness| witness_view(region, witness, arena).ok());
    DoallDependence {
        kind: match dependence.kind {
            Kind::Flow => DoallKind::Flow,
            Kind::Anti => DoallKind::Anti,
            Kind::Output => DoallKind::Output,
            Kind::Input => DoallKind::Input,
        },
        source: dependence.source.0,
        sink: dependence.sink.0,
        depth: dependence.loops.len(),
        levels: dependence.levels().map(|level| 1 << (level - 1)).sum(),
        directions: arena.list(directions),
        direction_count: dependence.directions.len(),
        distance: arena.list(dependence.distance.iter().map(interval).collect()),
        witness: witness.map_or(std::ptr::null(), |witness| arena.one(witness)),
        scalar: region[region[dependence.source].array].storage != Storage::Memory,
        decided: dependence.test == Some(Test::Elimination),
        exact: dependence.exact,
    }
}

/// Finds the dependences of a region, with those between two reads if `input` is set. `budget` is in steps, for this
/// call and for each later one on the analysis; 0 is the default. A pair that it does not suffice for gets a
/// conservative entry, and a later call whose answer hangs on such an entry is exhausted.
#[unsafe(no_mangle)]
pub extern "C" fn doall_analyze(
    region: Option<&DoallRegion>,
    input: bool,
    budget: u64,
    analysis: Option<&mut MaybeUninit<Option<Box<DoallAnalysis>>>>,
) -> DoallStatus {
    call(|| {
        let out = given(analysis, "the place for the analysis")?.write(None);
        let region = given(region, "the region")?.finished()?.clone();
        let budget = if budget == 0 { report::Options::default().budget } else { budget };
        let options = report::Options { input_dependences: input, budget };
        let analysis = Analysis::new(&region, Request { input }, &Budget::new(budget));
        let mut arena = Arena::default();
        let views =
            analysis.dependences.iter().chain(&analysis.scalars).map(|it| view(&region, it, &mut arena)).collect();
        let json = arena.text(&Report::new(vec![RegionReport::of_analysis(&region, &analysis, &options)]).to_json());
        let decided = without_undecided(&analysis);
        *out = Some(Box::new(DoallAnalysis { region, analysis, decided, options, views, json, _arena: arena }));
        Ok(())
    })
}

/// Frees an analysis, or nothing if it is null.
#[unsafe(no_mangle)]
pub extern "C" fn doall_analysis_free(analysis: Option<Box<DoallAnalysis>>) {
    drop(analysis);
}

/// Lends the list of dependences: those through memory, by source and then sink, and then those through scalars.
#[unsafe(no_mangle)]
pub extern "C" fn doall_analysis_dependences(
    analysis: Option<&DoallAnalysis>,
    dependences: Option<&mut MaybeUninit<*const DoallDependence>>,
    count: Option<&mut MaybeUninit<usize>>,
) -> DoallStatus {
    call(|| {
        let views = &given(analysis, "the analysis")?.views;
        put(dependences, views.as_ptr());
        put(count, views.len());
        Ok(())
    })
}

/// Lends the JSON report, which also has the test that decided each pair and what was assumed.
#[unsafe(no_mangle)]
pub extern "C" fn doall_analysis_report(
    analysis: Option<&DoallAnalysis>,
    json: Option<&mut MaybeUninit<*const c_char>>,
) -> DoallStatus {
    call(|| given(analysis, "the analysis").map(|analysis| put(json, analysis.json)))
}

/// Succeeds if the loop carries no dependence, and otherwise is refused with the reason.
#[unsafe(no_mangle)]
pub extern "C" fn doall_test_parallel(analysis: Option<&DoallAnalysis>, number: u32) -> DoallStatus {
    call(|| {
        let it = given(analysis, "the analysis")?;
        let id = it.loop_id(number)?;
        match it.decided().why_sequential(&it.region, id, &it.budget()) {
            Some(reason) => Err(Failure(DoallStatus::Refused, reason)),
            None if it.is_undecided_in(&[id]) => Err(Exhausted.into()),
            None => Ok(()),
        }
    })
}
