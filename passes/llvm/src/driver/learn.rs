//! Profiles: which sites a build records, and what a later build takes from the record.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use doall::host::Version;
use doall::host::lanes::Lanes;
use doall::host::lanes::body::{Action, Scalar};
use doall::host::profile::{Observed, Profile, Site, digest, fingerprint};
use inkwell::basic_block::BasicBlock;

use crate::emit;
use crate::extract::{Extracted, Lifted};
use crate::host::{Host, LoopState};
use crate::location;

/// A region's later parameters are not recorded.
const MOST_SIZES: usize = 16;

/// The profile that a module is compiled with, if any.
#[derive(Default)]
pub struct Hindsight {
    /// The name of its file too.
    profile: Option<(String, Profile)>,
    unreadable: Option<String>,
    /// The functions with a region that the profile has, and those with new code for one that it lacks.
    recorded: BTreeSet<String>,
    unrecorded: BTreeSet<String>,
}

impl Hindsight {
    pub fn new(file: Option<&Path>) -> Self {
        let Some(file) = file else { return Hindsight::default() };
        let name = file.display().to_string();
        match doall_common::profile::read(file) {
            Ok(profile) => Hindsight { profile: Some((name, profile)), ..Hindsight::default() },
            Err(why) => Hindsight { unreadable: Some(format!("{name} is not used: {why}")), ..Hindsight::default() },
        }
    }

    /// What doall's own profile has of a region.
    pub fn recorded(&mut self, extracted: &Extracted<'_>) -> Option<Observed> {
        let observed = self.profile.as_ref()?.1.observed(&extracted.region)?;
        self.recorded.insert(extracted.region.function.clone());
        Some(observed)
    }

    /// Whether the profile has the site of this key, and next to no time in it.
    pub fn is_cold(&self, key: &str) -> bool {
        self.profile.as_ref().is_some_and(|(_, profile)| profile.is_cold(key))
    }

    /// Notes new code for a region of which nothing was [`Self::recorded`].
    pub fn miss(&mut self, extracted: &Extracted<'_>) {
        self.unrecorded.insert(extracted.region.function.clone());
    }

    /// What is wrong with the profile.
    pub fn warning(&self) -> Option<String> {
        // Less new code means more inlining, so even a fresh profile may lack some of a function's regions.
        let unknown = Vec::from_iter(self.unrecorded.difference(&self.recorded));
        let stale = self.profile.as_ref().zip(unknown.first()).map(|((name, _), first)| {
            let others = if unknown.len() > 1 { " and other functions" } else { "" };
            format!(
                "{name} is stale, or of another program or other flags: it lacks loops of `{first}`{others}, \
                 which are planned without it; record it again"
            )
        });
        self.unreadable.clone().or(stale).map(|text| format!("-doall-profile-use: {text}"))
    }
}

/// What the counts of LLVM's own profile say of a region.
pub fn counted<'ctx>(host: Host<'ctx>, extracted: &Extracted<'ctx>) -> Observed {
    let counts: Vec<_> = extracted.loops.iter().map(|each| host.counts(each.header)).collect();
    // A loop that stands for a `memcpy` has the header of another.
    let is_own = |at: usize| extracted.loops.iter().filter(|it| it.header == extracted.loops[at].header).count() == 1;
    let known = (0..counts.len()).filter(|&at| counts[at].trips > 0 && is_own(at));
    Observed {
        trips: known.map(|at| (at as u32, counts[at].trips)).collect(),
        is_cold: counts.iter().all(|loop_counts| loop_counts.is_cold),
        ..Observed::default()
    }
}

/// How often each conditional store is made, by the number of its access, as far as branch weights say.
pub fn chances<'ctx>(host: Host<'ctx>, extracted: &Extracted<'ctx>) -> BTreeMap<u32, f64> {
    let accesses = (0..).zip(extracted.region.accesses.iter().zip(&extracted.accesses));
    let stores = accesses.filter(|(_, (access, _))| access.writes() && access.predicate.is_some());
    stores.filter_map(|(number, (_, own))| Some((number, host.chance(own.instruction?)?))).collect()
}

fn site_of_loop<'ctx>(host: Host<'ctx>, header: BasicBlock<'ctx>) -> Site {
    let (line, origin) = location::reported(host.start_of(header));
    Site { function: host.name(), file: origin.file, line, column: origin.column, ..Site::default() }
}

/// A region as the profile knows it.
pub fn site_of<'ctx>(host: Host<'ctx>, extracted: &Extracted<'ctx>, version: Option<&Version>) -> Site {
    let region = &extracted.region;
    let first = region.nests().first().map_or(0, |id| id.0 as usize);
    Site {
        key: fingerprint(region),
        sizes: region.params.iter().take(MOST_SIZES).map(|param| param.name.clone()).collect(),
        gain: version.and_then(|version| rounded(version.gain)),
        ..site_of_loop(host, extracted.loops[first].header)
    }
}

/// What a profile knows a loop in lanes by. Timers add to its body, but not to its arithmetic.
pub fn lanes_key<'ctx>(host: Host<'ctx>, lifted: &Lifted<'ctx>) -> String {
    let shape = lifted.body.items.iter().filter_map(|item| match item.action {
        Action::Repeat { .. } => Some("loop"),
        Action::Compute(..) | Action::Call(..) if matches!(item.ty, Scalar::Real(_)) => Some("operation"),
        Action::Load(_) if matches!(item.ty, Scalar::Real(_)) => Some("load"),
        _ => None,
    });
    digest([host.name(), lifted.phis.len().to_string()].into_iter().chain(shape.map(str::to_owned)))
}

pub fn site_of_lanes<'ctx>(host: Host<'ctx>, lifted: &Lifted<'ctx>, lanes: &Lanes) -> Site {
    let (key, sizes) = (lanes_key(host, lifted), vec!["iterations".to_owned()]);
    Site { key, sizes, gain: rounded(lanes.gain), ..site_of_loop(host, lifted.header) }
}

fn rounded(gain: f64) -> Option<f64> {
    Some((gain * 10.0).round() / 10.0).filter(|gain| gain.is_finite())
}

/// Times the loops that have no timer yet, once inlining is over. Returns whether there were any.
pub fn time_other_loops(host: Host<'_>) -> bool {
    let open = host.loops().into_iter().filter(|&(_, state)| !state.is_settled());
    let headers: Vec<_> = open.map(|(header, _)| header).filter(|&header| host.is_worth_timing(header)).collect();
    for &header in &headers {
        emit::time_loop(host, header, &site_of_loop(host, header));
        host.set_state(header, LoopState::Closed);
    }
    host.forget();
    !headers.is_empty()
}
