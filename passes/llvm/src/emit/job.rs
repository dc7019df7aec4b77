//! What is to be emitted, and what follows from that for all parts of the new code.

use std::collections::BTreeMap;

use doall::hls::LoopTiming;
use doall::region::ArrayId;
use doall::tree::Program;
use inkwell::types::FunctionType;
use inkwell::values::FunctionValue;

use super::scratch::{self, Home};
use super::spread;
use crate::extract::{Extracted, RowTable};
use crate::machine::Machine;

/// The timing of each loop by its index, if a program is for high-level synthesis.
pub type Timings = BTreeMap<u32, LoopTiming>;

/// A program to emit for a region of a function.
pub struct Job<'a, 'ctx> {
    pub(super) original: FunctionValue<'ctx>,
    pub(super) extracted: &'a Extracted<'ctx>,
    pub(super) program: &'a Program,
    pub(super) machine: &'a Machine,
    pub(super) homes: Vec<Home>,
    pub(super) timings: Timings,
    /// Whether a team may have more threads than there are processors, as tests want.
    pub(super) oversubscribes: bool,
}

impl<'a, 'ctx> Job<'a, 'ctx> {
    pub fn new(
        original: FunctionValue<'ctx>,
        extracted: &'a Extracted<'ctx>,
        program: &'a Program,
        machine: &'a Machine,
    ) -> Self {
        Job {
            original,
            extracted,
            program,
            machine,
            homes: scratch::homes(program),
            timings: Timings::new(),
            oversubscribes: false,
        }
    }

    pub fn with_timings(self, timings: &Timings) -> Self {
        Job { timings: timings.clone(), ..self }
    }

    pub fn oversubscribing(self, oversubscribes: bool) -> Self {
        Job { oversubscribes, ..self }
    }

    /// Whether the new code calls `malloc`.
    pub fn allocates(&self) -> bool {
        self.has_scratch_on_heap() || !self.extracted.rows.reaches.is_empty()
    }

    pub(super) fn has_scratch_on_heap(&self) -> bool {
        self.homes.iter().any(|home| matches!(home, Home::Heap | Home::HeapPerThread))
    }

    /// Whether `errno` must be guarded against the libraries that the new code calls.
    pub(super) fn keeps_errno(&self) -> bool {
        self.machine.has_errno_location && (self.allocates() || self.program.threaded.is_some())
    }

    /// Whether the threads of a team see to it that they start on different processors. That takes Linux's C library.
    pub(super) fn spreads_threads(&self) -> bool {
        self.program.threaded.is_some() && self.machine.has_errno_location && spread::is_possible(self.original)
    }

    /// The type of an OpenMP microtask with one argument.
    pub(super) fn body_type(&self) -> FunctionType<'ctx> {
        let context = self.original.get_type().get_context();
        context.void_type().fn_type(&[context.ptr_type(Default::default()).into(); 3], false)
    }

    /// The table through which the rows of an array are found, if there is one.
    pub(super) fn table(&self, array: ArrayId) -> Option<&RowTable> {
        self.extracted.rows.tables.iter().find(|table| table.array == array)
    }
}
