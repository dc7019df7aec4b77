//! Counts one pass through a run of statements: its operations, its loads and stores, and its longest recurrence.

use std::collections::BTreeMap;

use super::features::{Counts, Feature};
use crate::model::kernel::Statement;
use crate::model::region::{AccessId, ArrayId, Cost, Source, ValueId};
use crate::model::schedule::{Leaf, Loop, Mode, packed_values};
use crate::model::survey::{MAX_FIELDS, Survey, Walk};
use crate::model::target::Target;

/// The ways of a set of the first-level cache, on most processors.
pub(super) const CACHE_WAYS: f64 = 8.0;
/// The registers that can hold addresses, once counters and bounds have theirs.
const ADDRESS_REGISTERS: f64 = 12.0;
/// The vector registers that any pass needs for intermediate values.
const WORKING_REGISTERS: f64 = 2.0;
/// The most intermediate values that an expression is taken to have alive at once, however long it is.
const MAX_INTERMEDIATES: f64 = 2.0;
/// The width that features count in. A wider vector seldom runs at the same rate.
const UNIT_BYTES: f64 = 32.0;
/// The core can start instructions this far ahead, so the chain of a short loop overlaps those of its next runs.
const WINDOW_INSTRUCTIONS: f64 = 100.0;

/// How often a condition on data is taken to hold, if nothing is known of it.
const TAKEN: f64 = 0.5;

/// Who makes the vectors of a pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Vectors {
    AsScheduled,
    /// The host's vectoriser, with so many lanes along the innermost loop.
    ByHost(u32),
}

/// Statements that run one after another.
pub(super) struct Pass<'a> {
    pub survey: &'a Survey,
    pub target: &'a Target,
    pub leaves: &'a [&'a Leaf],
    /// The loops around them, outermost first.
    pub loops: &'a [&'a Loop],
    /// Whether the innermost of those holds nothing else.
    pub is_whole_body: bool,
    /// Whether this is the source's code. There a branch skips the work of a conditional store, where new code computes
    /// first, and any vectors are the host's.
    pub is_source: bool,
    /// How often some conditional stores are made, by the number of the access.
    pub chances: &'a BTreeMap<u32, f64>,
    /// The arrays that the host keeps in registers.
    pub in_registers: &'a [ArrayId],
}

/// How the loops around one statement repeat it. Each loop is a mask with the bit of its depth in the statement.
struct Frame {
    /// The position of the statement in the pass.
    position: usize,
    jam: (u32, f64),
    vector: (u32, f64),
    lanes: f64,
    is_by_host: bool,
    /// The loops that a value can be lifted out of, innermost first, with their trips.
    liftable: Vec<(u32, f64)>,
}

impl Frame {
    /// How many registers a value that changes with the loops `varies` takes.
    fn copies(&self, varies: u32) -> f64 {
        [self.jam, self.vector].iter().map(|&(mask, copies)| if varies & mask != 0 { copies } else { 1.0 }).product()
    }

    /// How many passes share one computation of it.
    fn reuse(&self, varies: u32) -> f64 {
        self.liftable.iter().take_while(|&&(mask, _)| varies & mask == 0).map(|&(_, trips)| trips.max(1.0)).product()
    }

    fn is_vector(&self, varies: u32) -> bool {
        varies & self.vector.0 != 0
    }

    /// How many units of [`UNIT_BYTES`] it has.
    fn width(&self, varies: u32, bytes: u32) -> f64 {
        if self.is_vector(varies) { (self.lanes * f64::from(bytes) / UNIT_BYTES).max(1.0) } else { 1.0 }
    }
}

/// What the statements so far have taken.
#[derive(Default)]
struct Tally {
    counts: Counts,
    data_registers: f64,
    address_registers: f64,
    /// The most that one jammed copy of a statement needs for the time being.
    working_registers: f64,
    /// The values that later statements get for nothing.
    computed: Vec<ValueId>,
}

/// The operations on a chain of dependences, by class: calls, divisions, arithmetic and simple ones. Each class takes
/// several times as long as the next, so the order of the arrays tells the longer chain.
type Chain = [f64; 4];

impl Pass<'_> {
    pub fn counts(&self, vectors: Vectors) -> Counts {
        let innermost = self.loops.last().filter(|_| self.is_whole_body);
        let is_recurrence = innermost.is_some_and(|inner| !inner.claims_parallel()) && vectors == Vectors::AsScheduled;
        let (mut tally, mut longest) = (Tally::default(), None);
        for position in 0..self.leaves.len() {
            let frame = self.frame(position, vectors);
            self.add_statement(&mut tally, &frame);
            let own = if is_recurrence { self.recurrence(&frame) } else { None };
            longest = if own > longest { own } else { longest };
        }
        let Tally { mut counts, data_registers, address_registers, working_registers, .. } = tally;
        let instructions = counts.instructions();
        if let Some(([calls, divisions, arithmetic, simple], forwarded)) = longest {
            use Feature::*;
            let run =
                innermost.map_or(1.0, |inner| (inner.trips / f64::from(inner.mode.width())).max(1.0)) * instructions;
            // Each step of a wave moves its results one lane on.
            let is_wave = self.loops.iter().any(|outer| matches!(outer.mode, Mode::Wave(_)));
            let shifts = innermost.filter(|_| is_wave).map_or(0, |inner| inner.mode.width());
            let links = [(ChainedCalls, calls), (ChainedDivisions, divisions), (ChainedArithmetic, arithmetic)];
            let others = [(ChainedSimple, simple), (ChainedShuffles, shifts.into()), (ForwardedStores, forwarded)];
            counts += &Counts::of(links.into_iter().chain(others)).scaled(run / (run + WINDOW_INSTRUCTIONS));
        }
        let any = |test: fn(&Loop) -> bool| self.loops.iter().any(|inner| test(inner));
        let (is_jammed, has_lanes) = (any(|it| matches!(it.mode, Mode::Jam(_))), any(|it| it.mode.has_lanes()));
        let only_if = |holds: bool| if holds { instructions } else { 0.0 };
        let lacking =
            data_registers + working_registers.max(WORKING_REGISTERS) - f64::from(self.target.vector_registers);
        counts += &Counts::of([
            (Feature::Passes, 1.0),
            (Feature::Spills, lacking.max(0.0)),
            (Feature::SpillingInstructions, only_if(lacking > 0.0)),
            (Feature::AddressSpills, (address_registers - ADDRESS_REGISTERS).max(0.0)),
            (Feature::JammedInstructions, only_if(is_jammed && has_lanes)),
            (Feature::ScalarJammedInstructions, only_if(is_jammed && !has_lanes)),
            (Feature::TiledInstructions, only_if(any(|inner| inner.tile > 1))),
            (Feature::HostVectorInstructions, only_if(vectors != Vectors::AsScheduled)),
        ]);
        counts
    }

    fn frame(&self, position: usize, vectors: Vectors) -> Frame {
        let statement = self.leaves[position].statement;
        let mask = |inner: &Loop| inner.row(statement).along.map_or(0, |depth| 1 << depth);
        let mut frame = Frame {
            position,
            jam: (0, 1.0),
            vector: (0, 1.0),
            lanes: 1.0,
            is_by_host: self.is_source,
            liftable: Vec::new(),
        };
        let Some(&last) = self.loops.last() else { return frame };
        for inner in self.loops {
            match inner.mode {
                Mode::Serial => {}
                // The lanes also differ in the index of the skewed loop inside.
                Mode::Wave(lanes) => (frame.vector, frame.lanes) = ((mask(inner) | mask(last), 1.0), lanes.into()),
                Mode::Jam(copies) => {
                    // Likewise for copies that lag behind each other.
                    let own = &self.survey.kernel.statements[statement].site.loops;
                    let lags =
                        inner.row(statement).along.is_some_and(|at| last.row(statement).form.uses(own[at].var()));
                    frame.jam = (mask(inner) | if lags { mask(last) } else { 0 }, copies.into());
                }
                Mode::Vector { lanes, copies } => {
                    (frame.vector, frame.lanes) = ((mask(inner), copies.into()), lanes.into())
                }
            }
        }
        if let Vectors::ByHost(lanes) = vectors {
            (frame.vector, frame.lanes, frame.is_by_host) = ((mask(last), 1.0), lanes.into(), true);
        }
        for (steps, inner) in self.loops.iter().rev().enumerate().take_while(|_| self.is_whole_body) {
            let is_chained = inner.body.parts().len() == 1 && inner.mode == Mode::Serial && inner.tile == 1;
            if steps > 0 && !(is_chained && last.mode == Mode::Serial) {
                break;
            }
            frame.liftable.push((mask(inner), inner.trips / f64::from(inner.mode.width())));
        }
        frame
    }

    /// The share of the passes that compute what a conditional statement stores. The source's scalar code skips that,
    /// and new code does if it makes a call.
    fn share_computed(&self, frame: &Frame, statement: &Statement) -> f64 {
        let is_call = |&value: &ValueId| matches!(self.survey.kernel.region[value].source, Source::Computed(it, _) if it.cost == Cost::Call);
        match (self.chances.get(&statement.write.0), self.is_source) {
            _ if frame.lanes > 1.0 => 1.0,
            (chance, true) => chance.copied().unwrap_or(TAKEN),
            (chance, false) => chance.copied().filter(|_| statement.values.iter().any(is_call)).unwrap_or(1.0),
        }
    }

    /// Adds one statement, less what it shares with those before it.
    fn add_statement(&self, tally: &mut Tally, frame: &Frame) {
        let (kernel, number) = (&self.survey.kernel, self.leaves[frame.position].statement);
        let (statement, usage) = (&kernel.statements[number], &self.survey.usages[number]);
        let packed: Vec<ValueId> = packed_values(self.loops, number).collect();
        let taken = self.share_computed(frame, statement);
        let condition = kernel.region[statement.write].predicate.filter(|_| taken < 1.0);
        let unskipped = condition.map(|truth| kernel.closure([truth]));
        let packed_inputs = kernel.closure(packed.iter().copied());
        let (mut walks, mut broadcasts, mut operations) = (usage.walks.iter(), 0.0, 0.0_f64);
        for (&value, &varies) in statement.values.iter().zip(&usage.varies) {
            let source = &kernel.region[value].source;
            let walk = if matches!(source, Source::Loaded(_)) { walks.next() } else { None };
            let is_packed = packed.contains(&value);
            if tally.computed.contains(&value) || (!is_packed && packed_inputs.contains(&value)) {
                continue;
            }
            tally.computed.push(value);
            let (count, width) =
                (frame.copies(varies) / frame.reuse(varies), frame.width(varies, kernel.region[value].ty.bytes));
            let count = if unskipped.as_ref().is_some_and(|own| !own.contains(&value)) { taken * count } else { count };
            let mut add = |feature: Feature, wide: Feature| {
                tally.counts[feature] += count;
                tally.counts[wide] += count * (width - 1.0);
            };
            match (source, walk) {
                _ if is_packed => add(Feature::Loads, Feature::WideLoads),
                (_, Some(walk)) => self.add_access(tally, frame, walk),
                (Source::Computed(operation, _), _) => match operation.cost {
                    Cost::Simple => add(Feature::SimpleOperations, Feature::WideOperations),
                    Cost::Arithmetic => add(Feature::ArithmeticOperations, Feature::WideOperations),
                    Cost::Division => add(Feature::Divisions, Feature::Divisions),
                    // One that may set `errno` stays in its loop.
                    Cost::Call => tally.counts[Feature::Calls] += count * frame.reuse(varies),
                },
                (Source::Index(_), _) => tally.counts[Feature::SimpleOperations] += count,
                _ => {}
            }
            // A vector that all jammed copies share stays in its register while they use it.
            if (walk.is_some() || is_packed) && frame.jam.0 != 0 && varies & frame.jam.0 == 0 {
                tally.data_registers += frame.copies(varies);
            }
            if varies & frame.jam.0 != 0 && frame.vector.0 != 0 {
                broadcasts += f64::from(u8::from((walk.is_some() || is_packed) && !frame.is_vector(varies)));
                operations += f64::from(u8::from(matches!(source, Source::Computed(..)) && frame.is_vector(varies)));
            }
        }
        // The last operation leaves its result in the sum's own register.
        let working = broadcasts + (operations - 1.0).clamp(0.0, MAX_INTERMEDIATES);
        tally.working_registers = tally.working_registers.max(working);
        self.add_access(tally, frame, usage.write());
    }

    /// Whether an access needs no instruction: its cell is in a register already, or is a scalar of this pass alone.
    fn is_free(&self, frame: &Frame, walk: &Walk) -> bool {
        let mut before = self.leaves[..frame.position].iter().flat_map(|it| &self.survey.usages[it.statement].walks);
        let is_here = |user: &usize| {
            self.survey.borders.avoided[*user].is_some() || self.leaves.iter().any(|leaf| leaf.statement == *user)
        };
        self.in_registers.contains(&walk.array)
            || (!walk.is_store && before.any(|other| self.survey.kernel.same_cell(other.access, walk.access)))
            || (walk.is_local
                && self.survey.local_users[walk.array.0 as usize].iter().all(is_here)
                && walk.varies.count_ones() as usize == walk.steps.len())
    }

    fn add_access(&self, tally: &mut Tally, frame: &Frame, walk: &Walk) {
        if self.is_free(frame, walk) {
            return;
        }
        let (access, number) = (&self.survey.kernel.region[walk.access], self.leaves[frame.position].statement);
        // A conditional load is neither lifted above its condition nor shared with another.
        let condition = access.predicate.filter(|_| !walk.is_store);
        let varies = walk.varies | condition.map_or(0, |truth| self.survey.varies(number, truth));
        let (mut copies, reuse) = (frame.copies(varies), frame.reuse(varies));
        if walk.is_store && reuse > 1.0 {
            // A conditional store keeps a flag beside its value.
            tally.data_registers += copies * (1.0 + f64::from(u8::from(access.predicate.is_some())));
        }
        if walk.varies & frame.jam.0 != 0 && !walk.is_store {
            let jam_depth = frame.jam.0.trailing_zeros() as usize;
            let own = &self.survey.usages[number].walks;
            let is_plain = condition.is_none() && access.displacement.is_none();
            if is_plain && own.iter().any(|other| meets_in_next_copy(walk, other, jam_depth)) {
                copies /= frame.jam.1;
            } else if reuse == 1.0 && walk.steps[jam_depth].is_none() {
                tally.address_registers += frame.jam.1;
            }
        }
        let (each, is_transposed) = self.one_access(frame, walk);
        tally.counts += &each.scaled(copies / reuse);
        // A block that is being transposed has half of its rows in registers at a time.
        tally.data_registers += if is_transposed { copies / 2.0 } else { 0.0 };
    }

    /// What one scalar or vector of an access takes, and whether it is transposed in registers.
    fn one_access(&self, frame: &Frame, walk: &Walk) -> (Counts, bool) {
        use Feature::*;
        let access = &self.survey.kernel.region[walk.access];
        let [plain, wide, unaligned] =
            if walk.is_store { [Stores, WideStores, UnalignedStores] } else { [Loads, WideLoads, UnalignedLoads] };
        let branches = f64::from(u8::from(access.predicate.is_some()));
        if !frame.is_vector(walk.varies) {
            return (Counts::of([(plain, 1.0), (Branches, branches)]), false);
        }
        let (depth, width) = (frame.vector.0.trailing_zeros() as usize, frame.width(walk.varies, access.ty.bytes));
        let is_strided = !walk.is_dense(Some(depth));
        if is_strided && access.predicate.is_some() {
            return (Counts::of([(MaskedLanes, frame.lanes)]), false);
        }
        let whole = |shuffles: f64| {
            let straddling = if walk.is_local { 0.0 } else { width };
            Counts::of([(plain, 1.0), (wide, width - 1.0), (unaligned, straddling), (Shuffles, shuffles * width)])
        };
        let (jam_depth, rows) = (frame.jam.0.trailing_zeros() as usize, frame.jam.1 as u32);
        let mut is_transposed = false;
        let mut each = match walk.steps.get(depth) {
            Some(Some(1.0)) => whole(0.0),
            Some(Some(-1.0 | 0.0)) => whole(1.0),
            Some(Some(step))
                if step.abs() <= MAX_FIELDS && (frame.is_by_host || self.has_whole_records(walk, *step)) =>
            {
                whole(step.abs() - 1.0)
            }
            // The jammed copies move rows, which are transposed in registers.
            _ if walk.is_adjacent(Some(jam_depth)) && !frame.is_by_host && rows.is_multiple_of(2) => {
                let moves = (frame.lanes / f64::from(1 << rows.trailing_zeros())).max(width);
                is_transposed = true;
                Counts::of([(plain, moves), (unaligned, moves), (Shuffles, frame.lanes.log2() * width)])
            }
            _ if access.displacement.is_some() => Counts::of([(plain, frame.lanes), (IndirectLanes, frame.lanes)]),
            _ if frame.is_by_host => Counts::of([(plain, frame.lanes), (HostStridedLanes, frame.lanes)]),
            _ => Counts::of([(plain, frame.lanes), (StridedLanes, frame.lanes)]),
        };
        each[if walk.is_store { MaskedStores } else { MaskedLoads }] += branches;
        if is_strided && walk.is_store && frame.lanes * frame.vector.1 > CACHE_WAYS {
            each[ScatteredStores] += each[Stores];
        }
        (each, is_transposed)
    }

    /// Whether the pass moves every field of the records of `fields` cells that an access moves one of.
    fn has_whole_records(&self, walk: &Walk, fields: f64) -> bool {
        let walks = self.leaves.iter().flat_map(|leaf| &self.survey.usages[leaf.statement].walks);
        let alike =
            walks.filter(|it| (it.array, it.is_store, &it.dimensions) == (walk.array, walk.is_store, &walk.dimensions));
        let has = |field: f64| {
            alike.clone().any(|other| other.offsets.last().is_some_and(|offset| offset.rem_euclid(fields) == field))
        };
        fields > 1.0 && (0..fields as u32).all(|field| has(field.into()))
    }

    /// Whether a load may need what the pass has just stored.
    fn is_fed(&self, frame: &Frame, load: AccessId) -> bool {
        let (statements, number) = (&self.survey.kernel.statements, self.leaves[frame.position].statement);
        let along = self.loops.last().and_then(|inner| inner.row(number).along);
        let own = self.survey.usages[number].walks.iter().find(|walk| walk.access == load).expect("a load has a walk");
        self.leaves.iter().any(|writer| {
            let write = self.survey.usages[writer.statement].write();
            // Without lanes, a neighbour in another row was written long ago.
            let is_apart = |((a, b), terms): ((&f64, &f64), &Vec<(usize, f64)>)| {
                a != b && terms.iter().all(|term| Some(term.0) != along)
            };
            let is_comparable = frame.lanes == 1.0
                && write.dimensions == own.dimensions
                && statements[writer.statement].site.loops == statements[number].site.loops;
            let is_fixed = |at: usize| own.dimensions[at].is_empty() && write.dimensions[at].is_empty();
            let is_other_field = |at: usize| is_fixed(at) && own.offsets[at] != write.offsets[at];
            write.array == own.array
                && !(0..own.offsets.len().min(write.offsets.len())).any(is_other_field)
                && !(is_comparable && own.offsets.iter().zip(&write.offsets).zip(&own.dimensions).any(is_apart))
        })
    }

    /// The longest chain from a statement's loads of what the pass writes to its own store, for all jammed copies that
    /// it runs through, and how often it passes through memory.
    fn recurrence(&self, frame: &Frame) -> Option<(Chain, f64)> {
        let (kernel, number) = (&self.survey.kernel, self.leaves[frame.position].statement);
        let values = &kernel.statements[number].values;
        let longer = |a: Chain, b: Chain| if b > a { b } else { a };
        let mut chains: Vec<Option<Chain>> = Vec::with_capacity(values.len());
        for &value in values {
            chains.push(match &kernel.region[value].source {
                Source::Loaded(load) if self.is_fed(frame, *load) => Some(Chain::default()),
                Source::Computed(operation, operands) => {
                    let before = operands.iter().filter_map(|operand| chains[values.binary_search(operand).ok()?]);
                    before.reduce(longer).map(|mut chain| {
                        chain[Cost::Call as usize - operation.cost as usize] += 1.0;
                        chain
                    })
                }
                _ => None,
            });
        }
        let write = self.survey.usages[number].write();
        // The host keeps a scalar chain in a register.
        let is_in_register = frame.reuse(write.varies) > 1.0 || (frame.lanes == 1.0 && frame.jam.0 == 0);
        let is_unrolled = frame.liftable.first().is_some_and(|innermost| innermost.0 == frame.jam.0);
        let copies =
            if frame.jam.0 != 0 && (is_unrolled || write.varies & frame.jam.0 == 0) { frame.jam.1 } else { 1.0 };
        let chain = chains.into_iter().flatten().reduce(longer)?;
        Some((chain.map(|links| links * copies), if is_in_register { 0.0 } else { 1.0 }))
    }
}

/// Whether the next jammed copy moves a load's cell through another access, as the rows of a stencil do.
fn meets_in_next_copy(load: &Walk, other: &Walk, jam_depth: usize) -> bool {
    let step = |terms: &Vec<(usize, f64)>| terms.iter().find(|term| term.0 == jam_depth).map_or(0.0, |term| term.1);
    let mut offsets = load.offsets.iter().zip(&other.offsets).zip(&load.dimensions);
    let sign = if other.is_store { -1.0 } else { 1.0 };
    // Copies that differ only by their lag are at different places in each row.
    load.dimensions.iter().any(|terms| step(terms) != 0.0)
        && other.array == load.array
        && other.dimensions == load.dimensions
        && offsets.all(|((own, other), terms)| own - other == sign * step(terms))
}
