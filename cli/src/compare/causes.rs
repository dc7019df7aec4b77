//! Why two builds may print different results though doall keeps the order of every operation.

use std::ffi::OsString;

/// The flags that let LLVM rewrite floating-point arithmetic as it likes.
const FAST_MATH: [&str; 5] =
    ["-Ofast", "-ffast-math", "-funsafe-math-optimizations", "-ffp-model=fast", "-ffp-model=aggressive"];
/// Those that take that back.
const STRICT_MATH: [&str; 3] = ["-fno-fast-math", "-ffp-model=precise", "-ffp-model=strict"];
/// Single liberties, which `-fNAME` gives and `-fno-NAME` takes.
const LIBERTIES: [&str; 3] = ["associative-math", "reciprocal-math", "approx-func"];

/// A sentence, with its remedy, for each of the flags under which LLVM's own choices decide the bits.
pub fn of_flags(flags: &[OsString], has_fortran: bool) -> Vec<String> {
    let flags: Vec<&str> = flags.iter().filter_map(|flag| flag.to_str()).collect();
    let last = |is_among: &dyn Fn(&str) -> bool| flags.iter().copied().rfind(|flag| is_among(flag));
    let mut causes = Vec::new();

    let mode = last(&|flag| FAST_MATH.contains(&flag) || STRICT_MATH.contains(&flag));
    let liberty = |name: &&str| {
        let switch = last(&|flag| (flag.starts_with("-f") && flag.ends_with(name)) || STRICT_MATH.contains(&flag));
        switch.filter(|flag| flag[2..] == **name)
    };
    for flag in mode.filter(|flag| FAST_MATH.contains(flag)).into_iter().chain(LIBERTIES.iter().filter_map(liberty)) {
        let remedy = if flag == "-Ofast" { "use -O3 instead" } else { "leave it out" };
        causes.push(format!("{flag} lets LLVM regroup or approximate floating-point operations; {remedy}"));
    }

    let contraction = last(&|flag| flag.starts_with("-ffp-contract=")).map(|flag| &flag["-ffp-contract=".len()..]);
    let fuses = "lets LLVM fuse any product with a sum, and it chooses otherwise in new loops; use -ffp-contract=off";
    match contraction {
        Some(fast) if fast.starts_with("fast") => causes.push(format!("-ffp-contract={fast} {fuses}")),
        None if has_fortran => causes.push(format!("-ffp-contract=fast, which is flang's default, {fuses}")),
        Some("off") => {}
        _ => causes.extend(last(&|flag| flag.starts_with("-flto") || flag == "-fno-lto").and_then(|flag| {
            let cause = "two factors may become constants only at link time, and LLVM then rounds their product before \
                         a sum that doall's loops fuse it with; use -ffp-contract=off";
            (flag != "-fno-lto").then(|| format!("under {flag} {cause}"))
        })),
    }

    // Unless functions may be approximated, doall leaves alone the loops that could call the library.
    let approximates = mode.is_some_and(|flag| FAST_MATH.contains(&flag)) || liberty(&"approx-func").is_some();
    let library = last(&|flag| flag.starts_with("-fveclib=")).filter(|_| approximates);
    causes.extend(library.filter(|flag| !["none", "NoLibrary"].contains(&&flag["-fveclib=".len()..])).map(|flag| {
        format!("{flag} rounds maths functions differently in the loops that LLVM vectorises; leave it out")
    }));
    causes
}
