//! The command line's settings.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use doall::hls::Costs;
use doall::host::Tuning;
use doall::host::profile::Ran;

use crate::shim::{self, DoallLanes, DoallPick};

/// The `-doall-*` options.
pub struct Settings {
    pub parallel: bool,
    pub print: bool,
    pub verify: bool,
    pub illustrate: bool,
    pub report_input: bool,
    pub force: Option<u64>,
    pub budget: u64,
    pub max_regions: u64,
    pub report: Option<PathBuf>,
    pub transforms: Vec<String>,
    pub measure: bool,
    /// The version that every race is to choose.
    pub pick: Option<Ran>,
    pub lanes: DoallLanes,
    pub profile_generate: bool,
    pub profile_use: Option<PathBuf>,
    /// The costs, if the target is high-level synthesis; or what is wrong with them.
    pub hls: Result<Option<Costs>, String>,
    /// Likewise, what the tool that fits the cost model asks for.
    pub tuning: Result<Option<Tuning>, String>,
}

impl Settings {
    pub fn from_command_line() -> Self {
        // SAFETY: the options are static objects, and the names of the files are C strings that live as long.
        let (options, files) = unsafe {
            let options = shim::doall_options();
            (options, [options.report, options.profile_use].map(|name| CStr::from_ptr(name)))
        };
        let [report, profile_use] =
            files.map(|name| (!name.is_empty()).then(|| OsStr::from_bytes(name.to_bytes()).into()));
        // SAFETY: likewise, for each text that is not null.
        let transforms = (0..).map_while(|index| unsafe {
            let text = shim::doall_transform_option(index);
            (!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy().into_owned())
        });
        let transforms: Vec<String> = transforms.collect();
        // SAFETY: likewise.
        let costs = (!options.hls.is_null()).then(|| unsafe { CStr::from_ptr(options.hls) }.to_string_lossy());
        // SAFETY: likewise.
        let tuning = Some(unsafe { CStr::from_ptr(options.tuning) }.to_string_lossy()).filter(|text| !text.is_empty());
        Settings {
            hls: costs.map(|costs| costs.parse()).transpose(),
            tuning: tuning.map(|text| Tuning::parse(&text)).transpose(),
            transforms,
            parallel: options.parallel,
            print: options.print,
            verify: options.verify,
            illustrate: options.illustrate,
            report_input: options.report_input,
            force: options.forced.then_some(options.seed),
            budget: if options.budget == 0 { doall::Options::default().budget } else { options.budget },
            max_regions: options.max_regions,
            report,
            measure: options.measure,
            pick: match options.pick {
                DoallPick::DoallPickFastest => None,
                DoallPick::DoallPickOriginal => Some(Ran::Original),
                DoallPick::DoallPickNew => Some(Ran::New),
                DoallPick::DoallPickThreads => Some(Ran::Threads),
            },
            lanes: options.lanes,
            profile_generate: options.profile_generate,
            profile_use,
        }
    }
}
