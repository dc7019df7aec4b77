//! What the cost model knows of the machine.

/// Facts that the host reads from its target description.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// The width of a vector register, or 0 if there are none.
    pub vector_bytes: u32,
    /// How many vector registers there are.
    pub vector_registers: u32,
    /// Whether a load or store of only some lanes of a vector is a single instruction.
    pub masked_access: bool,
    /// The size of a cache line.
    pub line_bytes: u32,
    /// The size of one core's first-level data cache.
    pub l1_bytes: u64,
    /// The size of one core's second-level cache.
    pub l2_bytes: u64,
}

/// The usual size of a page. A prefetcher stops at its end, and addresses a page apart share a set of the first cache.
pub(crate) const PAGE_BYTES: u32 = 4096;

impl Target {
    /// The bytes of the first and of the second cache that a tile may fill. The other half is for what streams past it.
    pub(crate) fn room_for_tiles(&self) -> [i128; 2] {
        [self.l1_bytes, self.l2_bytes].map(|bytes| i128::from(bytes / 2))
    }

    /// A machine without vectors.
    pub fn scalar() -> Self {
        Self { vector_bytes: 0, masked_access: false, ..Self::default() }
    }

    /// Whether it has AVX-512's cheap masks, as units of that width do.
    pub(crate) fn has_mask_registers(&self) -> bool {
        self.masked_access && self.vector_bytes >= 64
    }

    /// Whether one instruction moves only some lanes of this size. Without mask registers, bytes and halfwords cannot.
    pub(crate) fn masks(&self, lane_bytes: u32) -> bool {
        self.has_mask_registers() || (self.masked_access && lane_bytes >= 4)
    }
}

impl Default for Target {
    /// A machine with AVX2.
    fn default() -> Self {
        Self {
            vector_bytes: 32,
            vector_registers: 16,
            masked_access: true,
            line_bytes: 64,
            l1_bytes: 32 << 10,
            l2_bytes: 512 << 10,
        }
    }
}
