//! What a function's target offers.

use doall::target::Target;
use doall_common::processors::known_caches;

use crate::host::Host;

/// The machine and libraries that a function is compiled for.
pub struct Machine {
    pub target: Target,
    pub is_gpu: bool,
    pub pointer_bits: u32,
    /// Whether a product and a sum may take one rounding.
    pub may_fuse: bool,
    /// Whether the code may run where nothing may block.
    pub is_real_time: bool,
    /// Whether a sanitizer may object to a load that the source does not make.
    pub is_sanitized: bool,
    /// Whether the new code may call `malloc` and `free`.
    pub has_heap: bool,
    /// Whether `errno` is `*__errno_location()`.
    pub has_errno_location: bool,
    /// Whether the code may read a cycle counter.
    pub can_race: bool,
    /// Whether the program can write a profile.
    pub can_profile: bool,
    /// Whether x86's `pmaddwd` exists for vectors of every width up to the target's.
    pub multiplies_pairs: bool,
}

impl Machine {
    pub fn of(host: Host<'_>) -> Self {
        let facts = host.target_facts();
        let usual = Target::default();
        let or_usual = |known: u32, usual: u64| if known == 0 || facts.is_x86 { usual } else { known.into() };
        let named = ["tune-cpu", "target-cpu"].iter().find_map(|name| known_caches(&host.attribute(name)?));
        let (l1_bytes, l2_bytes) = match named {
            Some((l1, l2)) => (l1 << 10, l2 << 10),
            None => (or_usual(facts.l1_bytes, usual.l1_bytes), or_usual(facts.l2_bytes, usual.l2_bytes)),
        };

        // LLVM prefers half of AVX-512's width on Intel, which suits short bursts of vector code but not whole nests.
        let has_avx512 = facts.is_x86 && facts.vector_registers == 32;
        let vector_bits = match facts.vector_bits {
            _ if host.has_flag("noimplicitfloat") || facts.vector_registers == 0 => 0,
            _ if has_avx512 && host.attribute("prefer-vector-width").is_none() => 512,
            bits if bits < 128 => 0,
            bits => bits,
        };
        let target = Target {
            vector_bytes: vector_bits / 8,
            vector_registers: if vector_bits == 0 { usual.vector_registers } else { facts.vector_registers },
            masked_access: facts.masked_access,
            line_bytes: if facts.line_bytes == 0 { usual.line_bytes } else { facts.line_bytes },
            l1_bytes,
            l2_bytes,
        };
        let features = host.attribute("target-features").unwrap_or_default();
        let needed = [(128, "+sse2"), (256, "+avx2"), (512, "+avx512bw")];
        let multiplies_pairs = facts.is_x86 && features.split(',').any(|it| needed.contains(&(vector_bits, it)));
        let is_real_time = host.may_run_in_real_time();
        Machine {
            target,
            is_gpu: facts.is_gpu,
            pointer_bits: facts.pointer_bits,
            may_fuse: !facts.is_x86 || features.split(',').any(|it| it == "+fma" || it == "+fma4"),
            is_real_time,
            is_sanitized: host.is_sanitized(),
            // A kernel or an enclave, which has no C library, may not have the counter either.
            can_race: facts.has_cycle_counter && facts.has_heap && !is_real_time,
            can_profile: facts.is_posix && facts.has_heap && facts.pointer_bits == 64,
            has_heap: facts.has_heap,
            has_errno_location: facts.has_errno_location,
            multiplies_pairs,
        }
    }
}
