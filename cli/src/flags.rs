//! Sorts out the flags of a build that would get in the way of a compilation in a temporary directory.

use std::ffi::OsString;

use crate::toolchain::joined;

/// Flags that choose another product or write more files. Each may have one dash more, or a value after `=`.
const WRITING: &[&str] = &[
    "-c",
    "-S",
    "-E",
    "-M",
    "-MM",
    "-MD",
    "-MMD",
    "-MP",
    "-MG",
    "-MV",
    "-analyze",
    "-assemble",
    "-compile",
    "-coverage",
    "-dependencies",
    "-emit-ast",
    "-fmodule-output",
    "-foptimization-record-file",
    "-foptimization-record-passes",
    "-fproc-stat-report",
    "-fsave-optimization-record",
    "-fstack-usage",
    "-fsyntax-only",
    "-ftest-coverage",
    "-fthin-link-bitcode",
    "-ftime-trace",
    "-precompile",
    "-preprocess",
    "-save-stats",
    "-save-temps",
    "-stats-file",
    "-sys-header-deps",
    "-user-dependencies",
    "-write-dependencies",
    "-write-user-dependencies",
    // Options of LLVM's and the plugin's.
    "-doall-report",
    "-info-output-file",
    "-ir-dump-directory",
];
/// Likewise, with a value that may be the next argument.
const WRITING_TO: &[&str] = &[
    "-o",
    "-MF",
    "-MT",
    "-MQ",
    "-MJ",
    "-coverage-notes-file",
    "-dependency-dot",
    "-dependency-file",
    "-diagnostic-log-file",
    "-dumpdir",
    "-gen-cdb-fragment-path",
    "-header-include-file",
    "-module-dependency-dir",
    "-opt-record-file",
    "-output",
    "-serialize-diagnostic-file",
    "-serialize-diagnostics",
    "-split-dwarf-output",
    "-stack-usage-file",
];
/// The starts of such flags, with the value joined to them.
const WRITING_JOINED: [&str; 6] = ["-o", "-MF", "-MT", "-MQ", "-MJ", "-Wp,-M"];
/// Flags that name the directory where Fortran's modules are both written and sought.
const MODULE_DIRECTORY: [&str; 2] = ["-module-dir", "-J"];
/// Flags that pass the next argument on to a part of the compiler.
const FORWARDING: [&str; 7] = ["-mllvm", "-mmlir", "-Xclang", "-Xflang", "-Xlinker", "-Xpreprocessor", "-Xassembler"];
/// The starts of flags that hide the source's place, stop at a warning or put optimisation off.
const HIDING: [&str; 6] = [
    "-fdebug-prefix-map=",
    "-ffile-prefix-map=",
    "-fdebug-compilation-dir=",
    "-ffile-compilation-dir=",
    "-Werror",
    "-flto",
];

/// Each argument, with the flags before it that only pass it on.
fn grouped(flags: &[OsString]) -> impl Iterator<Item = &[OsString]> {
    flags.split_inclusive(|flag| !FORWARDING.iter().any(|forwarding| flag == forwarding))
}

/// The flags of a build, without those that write files or load doall a second time.
pub fn without_files(flags: &[OsString]) -> Vec<OsString> {
    let (mut kept, mut groups) = (Vec::new(), grouped(flags));
    while let Some(group) = groups.next() {
        let text = group[group.len() - 1].to_string_lossy();
        let single_dash = if text.starts_with("--") { &text[1..] } else { &text };
        let name = single_dash.split('=').next().unwrap_or_default();
        let is_direct = group.len() == 1;
        if group[0] == "-Xlinker" || group[0] == "-Xassembler" {
            kept.extend_from_slice(group);
        } else if WRITING_TO.contains(&single_dash) || (group[0] == "-Xpreprocessor" && matches!(name, "-MD" | "-MMD"))
        {
            groups.next();
        } else if let Some(value) = MODULE_DIRECTORY.iter().find_map(|it| text.strip_prefix(it)).filter(|_| is_direct) {
            let next = || groups.next().map(|value| value[0].clone()).unwrap_or_default();
            kept.push(joined("-I", Some(value).filter(|it| !it.is_empty()).map_or_else(next, Into::into)));
        } else if !(WRITING.contains(&name)
            || WRITING_TO.contains(&name)
            || (is_direct && WRITING_JOINED.iter().any(|start| text.starts_with(start)))
            || (name == "-fpass-plugin" && text.contains("libdoall")))
        {
            kept.extend_from_slice(group);
        }
    }
    kept
}

/// The flags of a build, without any that has no place in a compilation for a report.
pub fn for_report(flags: &[OsString]) -> Vec<OsString> {
    let hides = |group: &[OsString]| HIDING.iter().any(|start| group[0].to_string_lossy().starts_with(start));
    grouped(&without_files(flags)).filter(|group| !hides(group)).flatten().cloned().collect()
}

/// Those of `flags` that a compiler's messages call unknown or unsupported.
pub fn rejected(flags: &[OsString], messages: &str) -> Vec<OsString> {
    let complaints = ["error: unknown argument", "error: unsupported option"];
    let lines = messages.lines().filter(|line| complaints.iter().any(|complaint| line.contains(complaint)));
    let named: Vec<&str> = lines.filter_map(|line| line.split('\'').nth(1)).collect();
    flags.iter().filter(|flag| named.iter().any(|name| flag == name)).cloned().collect()
}
