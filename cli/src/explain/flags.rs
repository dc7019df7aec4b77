//! Sorts out the flags of a build that would get in the way of a compilation for a report.

use std::ffi::OsString;

use crate::toolchain::joined;

/// Flags that write files, hide the source's place, or load doall a second time.
const DROPPED: [&str; 11] = ["-c", "-S", "-E", "-M", "-MM", "-MD", "-MMD", "-MP", "-MG", "-fsyntax-only", "--coverage"];
const DROPPED_PREFIXES: [&str; 9] = [
    "-save-temps",
    "-fdebug-prefix-map=",
    "-ffile-prefix-map=",
    "-fdebug-compilation-dir=",
    "-ffile-compilation-dir=",
    "-Wp,-MD,",
    "-Wp,-MMD,",
    "-Werror",
    "-flto",
];
/// Likewise, with a value that is joined to the flag or follows it.
const DROPPED_WITH_VALUE: [&str; 6] = ["-o", "-MF", "-MT", "-MQ", "-MJ", "--serialize-diagnostics"];
/// Flags that name the directory where Fortran's modules are both written and sought.
const MODULE_DIRECTORY: [&str; 2] = ["-module-dir", "-J"];

/// The flags of a build, without those that have no place in a compilation for a report.
pub fn harmless(flags: &[OsString]) -> Vec<OsString> {
    let (mut kept, mut rest) = (Vec::new(), flags.iter());
    while let Some(flag) = rest.next() {
        let text = flag.to_string_lossy();
        let mut value = |names: &[&str]| match names.iter().find_map(|name| text.strip_prefix(name))? {
            "" => Some(rest.next().cloned().unwrap_or_default()),
            value => Some(value.into()),
        };
        let is_plugin = text.starts_with("-fpass-plugin=") && text.contains("libdoall");
        if ["-mllvm", "-Xclang", "-Xflang", "-Xlinker", "-Xpreprocessor", "-Xassembler"].contains(&&*text) {
            kept.extend([flag].into_iter().chain(rest.next()).cloned());
        } else if let Some(directory) = value(&MODULE_DIRECTORY) {
            kept.push(joined("-I", directory));
        } else if value(&DROPPED_WITH_VALUE).is_none()
            && !(is_plugin || DROPPED.contains(&&*text) || DROPPED_PREFIXES.iter().any(|it| text.starts_with(it)))
        {
            kept.push(flag.clone());
        }
    }
    kept
}

/// Those of `flags` that a compiler's messages call unknown or unsupported.
pub fn rejected(flags: &[OsString], messages: &str) -> Vec<OsString> {
    let complaints = ["error: unknown argument", "error: unsupported option"];
    let lines = messages.lines().filter(|line| complaints.iter().any(|complaint| line.contains(complaint)));
    let named: Vec<&str> = lines.filter_map(|line| line.split('\'').nth(1)).collect();
    flags.iter().filter(|flag| named.iter().any(|name| flag == name)).cloned().collect()
}
