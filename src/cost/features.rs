//! The things that the cost model counts.

use std::ops::{AddAssign, Index, IndexMut};

use serde::ser::{Serialize, SerializeMap, Serializer};

/// What a feature keeps busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Unit {
    /// The arithmetic ports. These and the next two work at once, so in each pass the busiest counts.
    Arithmetic,
    /// The load and store ports.
    Memory,
    /// The longest chain of operations from one iteration to the next.
    Chain,
    /// One core, with nothing to hide the time behind.
    Core,
    /// The way to memory, which all cores share.
    Bus,
}

macro_rules! features {
    ($($unit:ident { $($(#[$doc:meta])+ $name:ident,)+ })+) => {
        /// Something that takes time. Its name in the table of weights is in snake case.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub(super) enum Feature {
            $($($(#[$doc])+ $name,)+)+
        }

        /// Each feature with its unit, in the order of [`Feature`].
        pub(super) const FEATURES: &[(Feature, Unit)] = &[$($((Feature::$name, Unit::$unit),)+)+];
    };
}

features! {
    Arithmetic {
        /// Integer additions, logic, comparisons and choices, on a scalar or a vector.
        SimpleOperations,
        /// Floating-point operations and integer products.
        ArithmeticOperations,
        /// For each of those, its units of 32 bytes after the first.
        WideOperations,
        /// Divisions and roots, for each 32 bytes.
        Divisions,
        /// Calls to pure functions.
        Calls,
        /// Moves between lanes, for each 32 bytes.
        Shuffles,
    }
    Memory {
        /// Of a scalar or a whole vector.
        Loads,
        /// Likewise.
        Stores,
        /// For each load, its units of 32 bytes after the first.
        WideLoads,
        /// Likewise.
        WideStores,
        /// Units of 32 bytes from the program's arrays, which often straddle two cache lines.
        UnalignedLoads,
        /// Likewise.
        UnalignedStores,
        /// Lanes that move one by one, because they lie a stride apart.
        StridedLanes,
        /// The same in the host's own vectors, which use gather instructions.
        HostStridedLanes,
        /// Lanes that are loaded through an index.
        IndirectLanes,
        /// Lanes that lie apart and are conditional too.
        MaskedLanes,
        /// Lanes that are stored to more rows at once than a cache has ways.
        ScatteredStores,
        /// Conditional loads of a whole vector.
        MaskedLoads,
        /// Conditional stores of one.
        MaskedStores,
        /// Values for which there is no register.
        Spills,
        /// Addresses for which there is none.
        AddressSpills,
    }
    Chain {
        /// Operations of each class on the chain.
        ChainedSimple,
        /// Likewise.
        ChainedArithmetic,
        /// Likewise.
        ChainedDivisions,
        /// Likewise.
        ChainedCalls,
        /// Moves between lanes on it.
        ChainedShuffles,
        /// Links of the chain that pass through memory.
        ForwardedStores,
    }
    Core {
        /// Runs of straight-line code.
        Passes,
        /// Accesses behind a branch that data decide.
        Branches,
        /// Loops that are set up, and whose exit is mispredicted.
        LoopEntries,
        /// Loops so short that the host unrolls them whole.
        UnrolledLoops,
        /// Instructions in a jammed loop with vectors, which run a little below the ports' rate.
        JammedInstructions,
        /// The same without vectors, where the core would have overlapped much of the work by itself.
        ScalarJammedInstructions,
        /// Instructions in tiles, whose loops start and end more often than the counts of whole tiles say.
        TiledInstructions,
        /// Instructions in the host's own vector loops, which pay for run-time tests and scalar remainders.
        HostVectorInstructions,
        /// Instructions in a pass that lacks registers, for which the host's allocation is poor throughout.
        SpillingInstructions,
        /// Instructions in a loop's last vector, which is masked or overlaps.
        PartialVectorInstructions,
        /// Buffers that are filled.
        PackStarts,
        /// Cells that are copied to them as vectors.
        PackedCells,
        /// Cells that are copied one by one, for jammed rows.
        PackedScalars,
        /// Lines that enter the first-level cache.
        L1Lines,
        /// Those of them that are written back.
        L1WrittenLines,
        /// Runs of lines that no prefetcher sees coming.
        L1Runs,
        /// Lines that enter it again because rows a power of two apart share its sets.
        L1Conflicts,
        /// Runs of a region's test and launcher. The price also stands for what the model misses in very short work.
        Launches,
        /// Rows that it tests for overlap, where each has a pointer of its own.
        TestedRows,
        /// Calls to `malloc` for scratch.
        Allocations,
        /// Meetings of the threads after a shared loop.
        Barriers,
        /// Teams of threads. The first takes milliseconds to start.
        TeamStarts,
    }
    Bus {
        /// Lines that enter the second-level cache.
        L2Lines,
        /// Those of them that are written back.
        L2WrittenLines,
        /// Runs of them that no prefetcher sees coming.
        L2Runs,
        /// Lines that enter it again because of conflicts.
        L2Conflicts,
        /// Lines that come from memory into the third-level cache.
        L3Lines,
        /// Those of them that are written back.
        L3WrittenLines,
        /// Runs of them that no prefetcher sees coming.
        L3Runs,
        /// Lines of newly allocated scratch, whose pages fault.
        FreshLines,
    }
}

/// A number for each feature.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Counts(pub [f64; FEATURES.len()]);

/// Everything that is counted of a schedule.
pub(crate) struct Features {
    /// What the core does, as if each operand were in the first-level cache.
    pub(super) work: Vec<Repeated>,
    /// What the caches do.
    pub(super) traffic: Counts,
}

/// Some work, and how often it is done in one run of the code around it.
pub(super) type Repeated = (f64, Work);

pub(super) enum Work {
    /// One run of straight-line code.
    Pass(Box<Counts>),
    /// One run of a loop, with the number of iterations that threads could share if it is parallel.
    Loop(Option<f64>, Vec<Repeated>),
}

impl Counts {
    pub fn of(counts: impl IntoIterator<Item = (Feature, f64)>) -> Counts {
        let mut all = Counts::default();
        counts.into_iter().for_each(|(feature, count)| all[feature] += count);
        all
    }

    pub fn scaled(&self, factor: f64) -> Counts {
        Counts(self.0.map(|count| count * factor))
    }

    /// The instructions of a pass, as far as they are known without a price.
    pub fn instructions(&self) -> f64 {
        use Feature::*;
        [SimpleOperations, ArithmeticOperations, Divisions, Calls, Shuffles, Loads, Stores]
            .map(|it| self[it])
            .iter()
            .sum()
    }
}

impl Default for Counts {
    fn default() -> Self {
        Counts([0.0; FEATURES.len()])
    }
}

impl Index<Feature> for Counts {
    type Output = f64;
    fn index(&self, feature: Feature) -> &f64 {
        &self.0[feature as usize]
    }
}

impl IndexMut<Feature> for Counts {
    fn index_mut(&mut self, feature: Feature) -> &mut f64 {
        &mut self.0[feature as usize]
    }
}

impl AddAssign<&Counts> for Counts {
    fn add_assign(&mut self, other: &Counts) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own += other);
    }
}

impl Serialize for Counts {
    /// As `{"unit": {"feature": count}}`, without the zeros.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut units = serializer.serialize_map(None)?;
        for features in FEATURES.chunk_by(|a, b| a.1 == b.1) {
            let counts = features.iter().map(|&(feature, _)| (feature, self[feature])).filter(|count| count.1 != 0.0);
            units.serialize_entry(&features[0].1, &std::collections::BTreeMap::from_iter(counts))?;
        }
        units.end()
    }
}

impl Serialize for Features {
    /// As a list of `[times, counts]` on one thread: each pass, and then the traffic.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        fn flatten<'a>(work: &'a [Repeated], outer: f64, passes: &mut Vec<(f64, &'a Counts)>) {
            for (times, part) in work {
                match part {
                    Work::Pass(counts) => passes.push((outer * times, counts)),
                    Work::Loop(_, body) => flatten(body, outer * times, passes),
                }
            }
        }
        let mut passes = Vec::new();
        flatten(&self.work, 1.0, &mut passes);
        serializer.collect_seq(passes.into_iter().chain([(1.0, &self.traffic)]))
    }
}
