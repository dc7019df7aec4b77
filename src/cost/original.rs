//! The source's loops as the host would compile them, which new code has to beat.

use std::collections::BTreeMap;

use super::count::{AsSource, Counter, MAX_UNROLLED_TRIPS};
use super::features::Features;
use super::sizes::Sizes;
use crate::math::sets::{Affine, Int, Var};
use crate::model::host::Host;
use crate::model::kernel::{Dependence, Statement};
use crate::model::region::{AccessId, ArrayId, LoopId};
use crate::model::schedule::{Loop, Mode, Parallelism, Path, Row, Schedule};
use crate::model::survey::{Survey, Walk};
use crate::model::target::Target;

/// LLVM gives up on a loop that needs more tests for overlap than this (`-vectorize-memory-check-threshold`).
const MAX_OVERLAP_TESTS: usize = 128;
/// LLVM takes a store to be still on its way after this many cells, for each byte of a cell (in `LoopAccessAnalysis`).
const FORWARDED_CELLS_PER_BYTE: f64 = 16.0;
/// LLVM unrolls whole a nest of known length with at most about this many instances.
const MAX_UNROLLED_INSTANCES: f64 = 32.0;
/// The vectors that LLVM interleaves in a plain loop, and as many as overlap like them once inner loops are unrolled.
const INTERLEAVED: u32 = 2;
const INTERLEAVED_WITH_UNROLLED: u32 = 8;

/// The original loops of a region.
pub(crate) struct Original<'a> {
    pub survey: &'a Survey,
    pub dependences: &'a [Dependence],
    /// The order of the source, with its parallel loops marked.
    pub written: &'a Schedule,
    pub target: &'a Target,
    pub host: &'a dyn Host,
}

impl Original<'_> {
    pub fn features(&self, sizes: &Sizes) -> Features {
        let mut counter = Counter::new(self.survey, self.target, self.host, sizes);
        let mut refused = Vec::new();
        self.written.map_loops(&mut |inner, _| {
            if self.is_innermost(inner) && (self.has_late_neighbour(inner) || self.stalls_a_load(inner)) {
                refused.extend(inner.rows.iter().map(|row| row.statement));
            }
            inner.clone()
        });
        let sees_overlaps = self.survey.kernel.region.may_overlap.len() <= MAX_OVERLAP_TESTS;
        let unrolled = self.unrolled_loops();
        let in_registers = self.arrays_in_registers(&unrolled);
        counter.as_source = Some(AsSource { sees_overlaps, refused, unrolled, in_registers });
        let compiled = sizes.measure(self.survey, self.written).map_loops(&mut |inner, outer| {
            let is_free = outer.iter().all(|each| each.mode == Mode::Serial);
            Loop { mode: self.host_mode(&counter, inner).filter(|_| is_free).unwrap_or(Mode::Serial), ..inner.clone() }
        });
        counter.of_whole(&compiled)
    }

    /// The short loops whose bounds are constants once the loops around them are unrolled, as in a small triangle.
    fn unrolled_loops(&self) -> Vec<LoopId> {
        let (kernel, mut ranges) = (&self.survey.kernel, BTreeMap::<Var, [Int; 2]>::new());
        for &id in kernel.statements.iter().flat_map(|statement| &statement.site.loops) {
            let end = |form: &Affine, side: usize| {
                let term =
                    |&(var, factor): &(Var, Int)| Some(factor * ranges.get(&var)?[side ^ usize::from(factor < 0)]);
                Some(form.terms().iter().map(term).sum::<Option<Int>>()? + form.constant())
            };
            if let ([lower], [upper]) = (&kernel.region[id].lower[..], &kernel.region[id].upper[..])
                && let Some((first, last)) = end(lower, 0).zip(end(upper, 1))
                && ((last - first) as f64) < MAX_UNROLLED_TRIPS
            {
                ranges.insert(id.var(), [first, last]);
            }
        }
        (0..kernel.region.loops.len() as u32).map(LoopId).filter(|id| ranges.contains_key(&id.var())).collect()
    }

    /// The host's small local arrays whose subscripts are all constants once those loops are unrolled.
    fn arrays_in_registers(&self, unrolled: &[LoopId]) -> Vec<ArrayId> {
        let region = &self.survey.kernel.region;
        let is_constant = |form: &Affine| form.vars().all(|var| unrolled.iter().any(|id| id.var() == var));
        let is_fixed = |array: &ArrayId| {
            let mut accesses = self.survey.kernel.statements.iter().flat_map(Statement::accesses).map(|id| &region[id]);
            accesses
                .all(|it| it.array != *array || (it.displacement.is_none() && it.subscripts.iter().all(is_constant)))
        };
        let arrays = (0..region.arrays.len() as u32).map(ArrayId);
        arrays.filter(|&array| !unrolled.is_empty() && self.host.is_small_local(array)).filter(is_fixed).collect()
    }

    /// How the host vectorises a loop along dense rows, once it has unrolled the short loops inside.
    fn host_mode(&self, counter: &Counter, own: &Loop) -> Option<Mode> {
        let is_legal = || own.parallelism == Parallelism::Parallel || self.runs_forward(own);
        let lanes = counter.host_lanes(own).filter(|&lanes| self.is_innermost(own) && own.trips >= f64::from(lanes))?;
        let copies = if own.body.has_loop() { INTERLEAVED_WITH_UNROLLED } else { INTERLEAVED };
        (self.is_dense(own) && is_legal()).then_some(Mode::Vector { lanes, copies })
    }

    /// Whether a loop is innermost once the host has unrolled the short loops inside it.
    fn is_innermost(&self, own: &Loop) -> bool {
        !own.body.has_loop() || (self.is_short(&own.body) && !self.is_short(&own.clone().into()))
    }

    /// Whether a loop stores to `a[j + d]` and loads `a[j]`, for a small odd constant `d`, such as the length of a row.
    /// LLVM fears that a vector load would then wait for two stores, as it does not know that the loop ends before `d`.
    fn stalls_a_load(&self, inner: &Loop) -> bool {
        let region = &self.survey.kernel.region;
        let moving = |row: &Row| {
            let (walks, along) = (&self.survey.usages[row.statement].walks, row.along);
            walks.iter().filter(move |walk| !walk.is_local && along.is_some_and(|depth| walk.steps[depth] == Some(1.0)))
        };
        let stalls = |store: &Walk, load: &Walk| {
            let shifts = store.offsets.iter().zip(&load.offsets).zip(&region[store.array].strides);
            let bytes =
                shifts.filter(|((a, b), _)| a != b).map(|((a, b), it)| Some((a - b) * it.as_constant()? as f64));
            let cell = f64::from(region[store.access].ty.bytes);
            let cells = bytes.sum::<Option<f64>>().map(|bytes| bytes / cell);
            cells.is_some_and(|cells| cells % 2.0 == 1.0 && cells < FORWARDED_CELLS_PER_BYTE * cell)
        };
        let walks = || inner.rows.iter().flat_map(moving);
        !self.survey.has_fixed_length(&inner.rows)
            && walks().filter(|walk| walk.is_store).any(|store| {
                let is_alike =
                    |it: &&Walk| !it.is_store && (it.array, &it.dimensions) == (store.array, &store.dimensions);
                walks().filter(is_alike).any(|load| stalls(store, load))
            })
    }

    /// Whether an innermost loop stores something that needs `a[j]` before it loads `a[j + 1]`. If no store can change
    /// `a`, LLVM passes that load on to the next iteration in a register, and can then no longer vectorise the loop.
    fn has_late_neighbour(&self, inner: &Loop) -> bool {
        if inner.body.has_loop() {
            return false;
        }
        let region = &self.survey.kernel.region;
        let walks_of = |row: &Row| &self.survey.usages[row.statement].walks;
        let is_stored =
            |array: ArrayId| inner.rows.iter().flat_map(walks_of).any(|it| it.is_store && it.array == array);
        let is_exposed = |array: ArrayId| {
            let meets = |&(a, b): &(ArrayId, ArrayId)| (a == array && is_stored(b)) || (b == array && is_stored(a));
            is_stored(array) || self.host.has_loose_rows(array) || region.may_overlap.iter().any(meets)
        };
        let is_plain =
            |walk: &Walk| region[walk.access].predicate.is_none() && region[walk.access].displacement.is_none();
        let is_next = |load: &Walk, other: &Walk| {
            let last = load.offsets.len().saturating_sub(1);
            let mut shifts = other.offsets.iter().zip(&load.offsets).map(|(other, own)| other - own).enumerate();
            (other.array, &other.dimensions) == (load.array, &load.dimensions)
                && is_plain(other)
                && shifts.all(|(at, shift)| shift == f64::from(u8::from(at == last)))
        };
        inner.rows.iter().enumerate().any(|(at, row)| {
            let moves = |walk: &&Walk| row.along.is_some_and(|depth| walk.steps[depth] == Some(1.0));
            walks_of(row).iter().filter(moves).any(|load| {
                let first = inner.rows.iter().position(|it| walks_of(it).iter().any(|other| is_next(load, other)));
                first.is_some_and(|first| first > at) && is_plain(load) && !is_exposed(load.array)
            })
        })
    }

    fn is_short(&self, schedule: &Schedule) -> bool {
        !schedule.any_loop(&|inner| !self.survey.has_fixed_length(&inner.rows))
            && schedule.paths().iter().map(Path::work).sum::<f64>() <= MAX_UNROLLED_INSTANCES
    }

    /// Whether each dependence that an innermost loop carries runs down the text, so that vectors keep it as it stands.
    fn runs_forward(&self, inner: &Loop) -> bool {
        let is_carried = |found: &&Dependence| {
            let in_loop = |statement: usize| {
                inner.rows.iter().any(|row| row.statement == statement && row.along == Some(found.level - 1))
            };
            in_loop(found.source) && in_loop(found.sink)
        };
        // Within a statement the loads come before the store.
        let place = |statement: usize, access: AccessId| (statement, self.survey.kernel.region[access].writes());
        let is_forward =
            |found: &Dependence| place(found.source, found.source_access) < place(found.sink, found.sink_access);
        !inner.body.has_loop() && self.dependences.iter().filter(is_carried).all(is_forward)
    }

    /// Whether no access strides along a loop. One through an index does not count, as the host gathers it too.
    fn is_dense(&self, along: &Loop) -> bool {
        let is_gathered = |walk: &Walk| self.survey.kernel.region[walk.access].displacement.is_some();
        along.rows.iter().all(|row| {
            self.survey.usages[row.statement].walks.iter().all(|walk| walk.is_dense(row.along) || is_gathered(walk))
        })
    }
}
