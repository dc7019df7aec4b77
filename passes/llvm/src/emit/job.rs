//! What is to be emitted, and what follows from that for all parts of the new code.

use std::collections::BTreeMap;

use doall::hls::LoopTiming;
use doall::host::profile::{Ran, Site};
use doall::host::{Forecast, Version};
use doall::region::ArrayId;
use doall::tree::Program;
use inkwell::types::FunctionType;
use inkwell::values::FunctionValue;

use super::probe::Outcomes;
use super::scratch::{self, Home};
use super::spread;
use crate::extract::{Extracted, RowTable};
use crate::machine::Machine;
use crate::settings::Settings;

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
    /// Set if the versions race.
    pub(super) forecast: Option<&'a Forecast>,
    /// The speed-up that is expected of the new code.
    pub(super) gain: f64,
    /// The version that is to win, whatever the times.
    pub(super) pick: Option<Ran>,
    /// Set if the region is to be in a profile.
    pub(super) site: Option<&'a Site>,
    pub(super) outcomes: Outcomes,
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
            forecast: None,
            gain: 1.0,
            pick: None,
            site: None,
            outcomes: Outcomes::default(),
        }
    }

    /// The job with all that the core and the user say of the program's version.
    pub fn for_version(self, version: &'a Version, settings: &Settings, site: Option<&'a Site>) -> Self {
        Job {
            timings: version.timings.clone(),
            oversubscribes: settings.force.is_some() || settings.pick.is_some(),
            forecast: version.forecast.as_ref(),
            gain: version.gain,
            pick: settings.pick,
            site,
            outcomes: site.map(|_| Outcomes::of(&self.extracted.region, self.program)).unwrap_or_default(),
            ..self
        }
    }

    /// Whether a race decides on threads.
    pub(super) fn races_threads(&self) -> bool {
        self.forecast.is_some() && self.program.threaded.is_some()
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
