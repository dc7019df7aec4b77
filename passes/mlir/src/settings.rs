//! A pass's options, checked, with the host's processor for what they leave open.

use std::ffi::{CStr, c_char};
use std::path::PathBuf;

use doall::host::{BackEnd, Choosing};
use doall::target::Target;
use doall_common::processors::known_caches;

use crate::shim::DoallOptions;

pub struct Settings {
    /// False for `doall-analyze`.
    pub transform: bool,
    /// All but what belongs to one region.
    pub core: doall::host::Settings<'static>,
    pub requests: Vec<String>,
    pub report: Option<PathBuf>,
    pub no_alias: bool,
    pub annotate: bool,
    pub remarks: bool,
    pub print: bool,
    pub illustrate: bool,
    pub verify: bool,
    pub max_regions: u64,
}

/// The bits of this processor's vector registers.
#[cfg(target_arch = "x86_64")]
fn host_vector_bits() -> u32 {
    match (is_x86_feature_detected!("avx512bw"), is_x86_feature_detected!("avx2")) {
        (true, _) => 512,
        (_, true) => 256,
        _ => 128,
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn host_vector_bits() -> u32 {
    128
}

fn target(options: &DoallOptions, host: &str) -> Result<Target, String> {
    let bits = u32::try_from(options.vector_bits).unwrap_or_else(|_| host_vector_bits());
    if !matches!(bits, 0 | 128 | 256 | 512 | 1024 | 2048) {
        return Err(format!("vector-bits={bits} is neither 0 nor a power of two from 128 to 2048"));
    }
    let given = |name: &str, value: u32, least: u32, most: u32| match value {
        0 => Ok(None),
        _ if (least..=most).contains(&value) => Ok(Some(value)),
        _ => Err(format!("{name}={value} is not from {least} to {most}")),
    };
    let usual = Target::default();
    let (l1, l2) = known_caches(host).unwrap_or((usual.l1_bytes >> 10, usual.l2_bytes >> 10));
    let registers = if bits >= 512 || cfg!(target_arch = "aarch64") { 32 } else { 16 };
    Ok(Target {
        vector_bytes: bits / 8,
        vector_registers: given("vector-registers", options.vector_registers, 4, 256)?.unwrap_or(registers),
        masked_access: bits >= 256,
        l1_bytes: given("l1-kib", options.l1_kib, 1, 1 << 20)?.map_or(l1, u64::from) << 10,
        l2_bytes: given("l2-kib", options.l2_kib, 1, 1 << 20)?.map_or(l2, u64::from) << 10,
        ..usual
    })
}

impl Settings {
    /// # Safety
    ///
    /// Each text of the options must be a C string.
    pub unsafe fn new(options: &DoallOptions) -> Result<Self, String> {
        // SAFETY: the caller's promise.
        let text = |text: *const c_char| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned();
        let back_end = match &text(options.target)[..] {
            "cpu" => BackEnd::Cpu,
            "gpu" => BackEnd::Gpu,
            "hls" => BackEnd::Hls(text(options.hls_costs).parse().map_err(|error| format!("hls-costs: {error}"))?),
            other => return Err(format!("target={other} is not one of cpu, gpu and hls")),
        };
        let requests: Vec<String> =
            text(options.requests).split(';').filter(|it| !it.is_empty()).map(Into::into).collect();
        let usual = doall::host::Settings::default();
        Ok(Settings {
            transform: options.transform,
            core: doall::host::Settings {
                back_end,
                target: target(options, &text(options.host))?,
                threads: options.parallel,
                choosing: if options.forced { Choosing::AtRandom(options.seed) } else { Choosing::ByCost },
                budget: if options.budget == 0 { usual.budget } else { options.budget },
                explain: options.remarks,
                ..usual
            },
            requests,
            report: Some(text(options.report)).filter(|file| !file.is_empty()).map(Into::into),
            no_alias: options.no_alias,
            annotate: options.annotate,
            remarks: options.remarks,
            print: options.print,
            illustrate: options.illustrate,
            verify: options.verify,
            max_regions: options.max_regions,
        })
    }
}
