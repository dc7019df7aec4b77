//! Writes files that no reader can see half done.

use std::path::{Path, PathBuf};
use std::{fs, io, process, thread};

/// Writes the whole text or none of it.
pub fn replace(file: &Path, text: &str) -> io::Result<()> {
    // A rename would put a plain file in place of a link, a pipe or a device.
    if fs::symlink_metadata(file).is_ok_and(|found| !found.is_file()) {
        return fs::write(file, text);
    }
    let mut draft = file.as_os_str().to_owned();
    draft.push(format!(".{}.{:?}.tmp", process::id(), thread::current().id()));
    let draft = PathBuf::from(draft);
    fs::write(&draft, text).and_then(|()| fs::rename(&draft, file)).inspect_err(|_| drop(fs::remove_file(&draft)))
}
