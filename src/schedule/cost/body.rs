//! The cycles that the core needs for one pass through a run of statements: its throughput or its longest recurrence.

use super::Model;
use super::profile::{Shape, latency};
use crate::region::{AccessId, Cost, Source, ValueId};
use crate::schedule::{Leaf, Loop, Mode, Parallelism};

/// What the host's vectoriser loses to its run-time tests and scalar remainders.
const HOST_VECTOR_OVERHEAD: f64 = 1.25;
/// One lane of a masked gather or scatter, and a scalar access under a branch that the data decide.
const GATHERED_LANE: f64 = 5.0;
const BRANCH: f64 = 2.0;
const CACHE_WAYS: f64 = 8.0;
/// The registers that can hold addresses.
const ADDRESS_REGISTERS: f64 = 12.0;

/// How the loops around one statement repeat it. Each loop is a mask with the bit of its depth in the statement.
struct Frame {
    jam: (u32, f64),
    vector: (u32, f64),
    lanes: f64,
    /// Whether the host's vectoriser makes the vectors, which it can also do for interleaved data.
    by_host: bool,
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
}

/// A run of statements, and the position of one in it.
type Run<'a> = (&'a [&'a Leaf], usize);

/// The cycles that each part of the core is busy.
#[derive(Default)]
struct Load {
    arithmetic: f64,
    memory: f64,
    recurrence: f64,
    data_registers: f64,
    address_registers: f64,
}

impl Model<'_> {
    /// `is_whole_body` says that the innermost loop of `path` holds nothing else.
    pub(super) fn body_cycles(&self, leaves: &[&Leaf], path: &[&Loop], is_whole_body: bool) -> f64 {
        let innermost = path.last().copied().filter(|_| is_whole_body);
        let cycles = self.cycles_with(leaves, path, innermost, None);
        let is_plain = path.iter().all(|outer| !outer.mode.has_lanes());
        let by_host = innermost.filter(|inner| {
            is_plain
                && inner.mode == Mode::Serial
                && inner.parallelism > Parallelism::Ordered
                && !self.has_borders(inner)
        });
        let lanes = by_host.and_then(|inner| {
            self.lanes(inner.rows.iter().map(|row| (row.statement, row.along)))
                .filter(|&lanes| inner.trips >= f64::from(2 * lanes))
        });
        let vectorised =
            |lanes| self.cycles_with(leaves, path, innermost, Some(lanes)) * HOST_VECTOR_OVERHEAD / f64::from(lanes);
        lanes.map_or(cycles, |lanes| cycles.min(vectorised(lanes)))
    }

    fn cycles_with(&self, leaves: &[&Leaf], path: &[&Loop], innermost: Option<&Loop>, host_lanes: Option<u32>) -> f64 {
        let mut load = Load::default();
        let mut counted: Vec<ValueId> = Vec::new();
        let is_recurrence = innermost.is_some_and(|inner| !inner.claims_parallel() && host_lanes.is_none());
        for (position, leaf) in leaves.iter().enumerate() {
            let frame = self.frame(leaf.statement, path, innermost.is_some(), host_lanes);
            let packed = self.packed_values(leaf.statement, path);
            self.add_statement(&mut load, (leaves, position), &frame, &packed, &mut counted);
            if is_recurrence {
                load.recurrence = load.recurrence.max(self.recurrence(leaves, leaf.statement, &frame, innermost));
            }
        }
        let spilled = (load.data_registers + 2.0 - f64::from(self.target.vector_registers)).max(0.0);
        load.memory += spilled + 0.4 * (load.address_registers - ADDRESS_REGISTERS).max(0.0);
        let busy = load.arithmetic + load.memory;
        // The core overlaps the chains of short loops with those of the next outer iteration.
        if innermost.is_some_and(|inner| inner.trips * busy < 40.0) {
            load.recurrence *= 0.4;
        }
        load.arithmetic.max(load.memory).max(load.recurrence) + 0.2 * busy + 0.2
    }

    fn frame(&self, statement: usize, path: &[&Loop], is_whole_body: bool, host_lanes: Option<u32>) -> Frame {
        let mask = |inner: &Loop| inner.row(statement).along.map_or(0, |depth| 1 << depth);
        let mut frame = Frame { jam: (0, 1.0), vector: (0, 1.0), lanes: 1.0, by_host: false, liftable: Vec::new() };
        for inner in path {
            match inner.mode {
                Mode::Serial => {}
                // The lanes also differ in the index of the skewed loop inside.
                Mode::Wave(lanes) => {
                    (frame.vector, frame.lanes) = ((mask(inner) | mask(path[path.len() - 1]), 1.0), lanes.into())
                }
                Mode::Jam(copies) => {
                    // Likewise for copies that lag behind each other.
                    let (last, loops) = (path[path.len() - 1], &self.kernel.statements[statement].site.loops);
                    let lags = inner
                        .row(statement)
                        .along
                        .is_some_and(|depth| last.row(statement).form.uses(loops[depth].var()));
                    frame.jam = (mask(inner) | if lags { mask(last) } else { 0 }, copies.into());
                }
                Mode::Vector { lanes, copies } => {
                    (frame.vector, frame.lanes) = ((mask(inner), copies.into()), lanes.into())
                }
            }
        }
        if let (Some(lanes), Some(inner)) = (host_lanes, path.last()) {
            (frame.vector, frame.lanes, frame.by_host) = ((mask(inner), 1.0), lanes.into(), true);
        }
        for (steps, inner) in path.iter().rev().enumerate().take_while(|_| is_whole_body) {
            let is_chained = inner.body.parts().len() == 1 && inner.mode == Mode::Serial && inner.tile == 1;
            if steps > 0 && !(is_chained && path[path.len() - 1].mode == Mode::Serial) {
                break;
            }
            frame.liftable.push((mask(inner), inner.trips / f64::from(inner.mode.width())));
        }
        frame
    }

    /// The values of a statement that come from packed buffers, and all that goes into them.
    pub(super) fn packed_values(&self, statement: usize, path: &[&Loop]) -> Packed {
        let packs = path.iter().flat_map(|outer| &outer.packs).filter(|pack| pack.statement == statement);
        let roots: Vec<ValueId> = packs.map(|pack| pack.value).collect();
        let inputs = if roots.is_empty() { Vec::new() } else { self.kernel.closure(roots.iter().copied()) };
        Packed { roots, inputs }
    }

    /// Adds one statement of a run, less what it shares with those before it.
    fn add_statement(&self, load: &mut Load, run: Run, frame: &Frame, packed: &Packed, counted: &mut Vec<ValueId>) {
        let position = run.0[run.1].statement;
        let (statement, profile) = (&self.kernel.statements[position], &self.profiles[position]);
        let mut shapes = profile.shapes.iter();
        for (&value, &varies) in statement.values.iter().zip(&profile.varies) {
            let source = &self.kernel.region[value].source;
            let shape = if matches!(source, Source::Loaded(_)) { shapes.next() } else { None };
            let is_root = packed.roots.contains(&value);
            if counted.contains(&value) || (!is_root && packed.inputs.contains(&value)) {
                continue;
            }
            counted.push(value);
            let bytes = f64::from(self.kernel.region[value].ty.bytes);
            let width = vector_width(frame, varies, bytes);
            let count = frame.copies(varies) / frame.reuse(varies);
            match (source, shape) {
                _ if is_root => load.memory += count * 0.5 * width,
                (_, Some(shape)) => self.add_access(load, run, frame, shape, bytes),
                (Source::Computed(operation, _), _) => {
                    load.arithmetic += count
                        * match operation.cost {
                            Cost::Simple => 0.3 * width,
                            Cost::Arithmetic => 0.5 * width,
                            Cost::Division => 4.5 * width,
                            Cost::Call => 30.0,
                        };
                }
                (Source::Index(_), _) => load.arithmetic += count * 0.3,
                _ => {}
            }
            // A vector that all jammed copies share stays in its register while they use it.
            if (shape.is_some() || is_root) && frame.jam.0 != 0 && varies & frame.jam.0 == 0 {
                load.data_registers += frame.copies(varies);
            }
        }
        self.add_access(load, run, frame, profile.write(), self.kernel.region[statement.write].ty.bytes.into());
    }

    fn add_access(&self, load: &mut Load, (leaves, current): Run, frame: &Frame, shape: &Shape, bytes: f64) {
        let region = &self.kernel.region;
        let (earlier, own) = (&leaves[..current], &self.profiles[leaves[current].statement].shapes);
        let mut before = earlier.iter().flat_map(|leaf| &self.profiles[leaf.statement].shapes);
        if !shape.is_store && before.any(|other| self.kernel.same_cell(other.access, shape.access)) {
            return;
        }
        // A scalar that only this run uses stays in a register.
        let is_here =
            |user: &usize| self.borders.avoided[*user].is_some() || leaves.iter().any(|leaf| leaf.statement == *user);
        if shape.is_local
            && self.local_users[shape.array.0 as usize].iter().all(is_here)
            && shape.varies.count_ones() as usize == shape.steps.len()
        {
            return;
        }
        // A conditional load is neither lifted above its condition nor shared with another.
        let condition = region[shape.access].predicate.filter(|_| !shape.is_store);
        let varies = shape.varies | condition.map_or(0, |truth| self.varies(leaves[current].statement, truth));
        let reuse = frame.reuse(varies);
        let mut copies = frame.copies(varies);
        if shape.is_store && reuse > 1.0 {
            load.data_registers += copies * if region[shape.access].predicate.is_some() { 2.0 } else { 1.0 };
        }
        let jam_depth = frame.jam.0.trailing_zeros() as usize;
        if shape.varies & frame.jam.0 != 0 {
            // The next jammed copy loads this cell through another access, as the rows of a stencil do.
            let is_next = |other: &Shape| {
                let step = |terms: &Vec<(usize, f64)>| {
                    terms.iter().find(|term| term.0 == jam_depth).map_or(0.0, |term| term.1)
                };
                let mut offsets = shape.offsets.iter().zip(&other.offsets).zip(&shape.dimensions);
                let sign = if other.is_store { -1.0 } else { 1.0 };
                other.array == shape.array
                    && other.dimensions == shape.dimensions
                    && offsets.all(|((own, other), terms)| own - other == sign * step(terms))
            };
            if !shape.is_store && condition.is_none() && own.iter().any(is_next) {
                copies /= frame.jam.1;
            } else if reuse == 1.0 && shape.steps[jam_depth].is_none() && !shape.is_store {
                load.address_registers += frame.jam.1;
            }
        }
        let width = vector_width(frame, shape.varies, bytes);
        let scalar = if shape.is_store { 1.0 } else { 0.5 };
        let each = match shape.steps.get(frame.vector.0.trailing_zeros() as usize) {
            _ if !frame.is_vector(shape.varies) => scalar,
            // Vectors in the program's arrays mostly straddle two cache lines.
            Some(Some(1.0)) => scalar * width * if shape.is_local { 1.0 } else { 1.4 },
            Some(Some(-1.0 | 0.0)) => (scalar * 1.4 + 0.5) * width,
            Some(Some(step))
                if step.abs() <= 4.0 && (frame.by_host || self.has_whole_records(leaves, shape, *step)) =>
            {
                load.arithmetic += copies / reuse * (step.abs() - 1.0) * 0.4 * width;
                scalar * 1.4 * width
            }
            // The jammed copies move rows, which are transposed in registers.
            _ if shape.is_adjacent(Some(jam_depth)) && !frame.by_host && (frame.jam.1 as u32).is_multiple_of(2) => {
                let columns = f64::from(1 << (frame.jam.1 as u32).trailing_zeros()).min(frame.lanes);
                load.arithmetic += copies / reuse * frame.lanes.log2() * 0.4 * width;
                load.data_registers += copies / 2.0;
                (scalar * frame.lanes / columns).max(scalar * width) * 1.4
            }
            _ => frame.lanes * (scalar + if frame.by_host { 1.0 } else { 0.35 }),
        };
        let is_strided =
            frame.is_vector(shape.varies) && !shape.is_dense(Some(frame.vector.0.trailing_zeros() as usize));
        let each = match (region[shape.access].predicate, frame.is_vector(shape.varies)) {
            (Some(_), _) if is_strided => frame.lanes * GATHERED_LANE,
            (Some(_), true) if shape.is_store => each + BRANCH,
            (Some(_), true) => each * 1.3,
            (Some(_), false) => each + BRANCH,
            // Rows a power of two apart share one set of the cache, which has only so many ways.
            (None, _) if is_strided && shape.is_store && frame.lanes * frame.vector.1 > CACHE_WAYS => each * 1.5,
            (None, _) => each,
        };
        load.memory += copies * each / reuse;
    }

    /// Whether a run moves every field of the records of `fields` cells that an access moves one of.
    fn has_whole_records(&self, leaves: &[&Leaf], shape: &Shape, fields: f64) -> bool {
        let shapes = leaves.iter().flat_map(|leaf| &self.profiles[leaf.statement].shapes);
        let alike = shapes.filter(|other| {
            (other.array, other.is_store) == (shape.array, shape.is_store) && other.dimensions == shape.dimensions
        });
        let has = |field: f64| {
            alike.clone().any(|other| other.offsets.last().is_some_and(|offset| offset.rem_euclid(fields) == field))
        };
        fields > 1.0 && (0..fields as u32).all(|field| has(field.into()))
    }

    /// The cycles from a statement's loads of what the run writes to its own store, for all copies that form one chain.
    fn recurrence(&self, leaves: &[&Leaf], position: usize, frame: &Frame, innermost: Option<&Loop>) -> f64 {
        let (region, statement) = (&self.kernel.region, &self.kernel.statements[position]);
        let along = innermost.and_then(|inner| inner.row(position).along);
        // Without lanes, a neighbour in another row was written long ago.
        let is_written = |load: AccessId| {
            let own =
                self.profiles[position].shapes.iter().find(|shape| shape.access == load).expect("a load has a shape");
            leaves.iter().map(|leaf| (leaf.statement, self.profiles[leaf.statement].write())).any(|(writer, write)| {
                let is_apart = |((a, b), terms): ((&f64, &f64), &Vec<(usize, f64)>)| {
                    a != b && terms.iter().all(|term| Some(term.0) != along)
                };
                let is_comparable = frame.lanes == 1.0
                    && write.dimensions == own.dimensions
                    && self.kernel.statements[writer].site.loops == statement.site.loops;
                write.array == own.array
                    && !(is_comparable && own.offsets.iter().zip(&write.offsets).zip(&own.dimensions).any(is_apart))
            })
        };
        let mut ready: Vec<f64> = Vec::with_capacity(statement.values.len());
        for &value in &statement.values {
            let time = match &region[value].source {
                Source::Loaded(load) if is_written(*load) => 0.0,
                Source::Computed(operation, operands) => {
                    let times = operands
                        .iter()
                        .filter_map(|operand| Some(ready[statement.values.binary_search(operand).ok()?]));
                    times.fold(f64::NEG_INFINITY, f64::max) + latency(operation.cost)
                }
                _ => f64::NEG_INFINITY,
            };
            ready.push(time);
        }
        let write = self.profiles[position].write();
        // The host keeps a scalar chain in a register.
        let through_memory =
            if frame.reuse(write.varies) > 1.0 || (frame.lanes == 1.0 && frame.jam.0 == 0) { 0.0 } else { 4.0 };
        let is_unrolled = frame.liftable.first().is_some_and(|innermost| innermost.0 == frame.jam.0);
        let chained =
            if frame.jam.0 != 0 && (is_unrolled || write.varies & frame.jam.0 == 0) { frame.jam.1 } else { 1.0 };
        (ready.into_iter().fold(f64::NEG_INFINITY, f64::max) * chained + through_memory).max(0.0)
    }
}

/// Packed values, and those that are only computed to pack them.
pub(super) struct Packed {
    pub roots: Vec<ValueId>,
    pub inputs: Vec<ValueId>,
}

/// How many 32-byte units a value keeps busy: wider vectors seldom run at twice the rate.
fn vector_width(frame: &Frame, varies: u32, bytes: f64) -> f64 {
    if frame.is_vector(varies) { (frame.lanes * bytes / 32.0).max(1.0) } else { 1.0 }
}
