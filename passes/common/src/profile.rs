//! Reads a profile from its file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use doall::host::profile::Profile;

/// Every source of a build reads the whole profile. This is about a million records.
const MOST_BYTES: u64 = 256 << 20;

/// The profile, or what is wrong with it, as a clause.
pub fn read(file: &Path) -> Result<Profile, String> {
    let mut bytes = Vec::new();
    let read = File::open(file).and_then(|it| it.take(MOST_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("it cannot be read: {}", error.kind()))? as u64 > MOST_BYTES {
        return Err(format!("it is larger than {} MiB", MOST_BYTES >> 20));
    }
    Profile::parse(&bytes).map_err(|why| why.to_string())
}
