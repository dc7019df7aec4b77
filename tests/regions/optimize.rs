//! Whatever `optimize` makes of a random region leaves the same memory.

use std::panic::{AssertUnwindSafe, catch_unwind};

use doall::check::interpret::{Width, verify_call};
use doall::target::Target;
use doall::{Options, Verified, optimize};
use fastrand::Rng;

use crate::layout::updates;
use crate::support::generate::Case;
use crate::support::seeds;

const CALLS: usize = 4;

fn random_target(rng: &mut Rng) -> Target {
    let (vector_bytes, vector_registers, masked_access) =
        [(0, 0, false), (16, 16, false), (16, 32, false), (32, 16, true), (32, 16, true), (64, 32, true)]
            [rng.usize(..6)];
    // Tiny caches make tiles that small problems can fill.
    let (l1_bytes, l2_bytes) = [(32 << 10, 512 << 10), (512, 2048), (1024, 8192)][rng.usize(..3)];
    Target { vector_bytes, vector_registers, masked_access, l1_bytes, l2_bytes, ..Target::default() }
}

/// Whether the region was transformed, and whether any call then passed the validity test.
fn check(seed: u64, forced: bool, verbose: bool) -> (bool, bool) {
    let case = Case::new(seed);
    let mut rng = Rng::with_seed(2 * seed + u64::from(forced));
    let target = random_target(&mut rng);
    let options = Options { target, threads: rng.bool(), force: forced.then_some(seed), ..Options::default() };
    let show = |text: std::fmt::Arguments| verbose.then(|| println!("{text}"));
    show(format_args!("{}\n{options:?}", case.region));
    let optimized = match optimize(&case.region, &options) {
        Ok(optimized) => optimized,
        Err(refusal) => {
            show(format_args!("{:#?}", refusal.remarks));
            assert!(!refusal.remarks.is_empty(), "a refusal gives no reason");
            // The checker keeps a wrong schedule from doing harm, but proposing one is a fault all the same.
            let rejected = refusal.remarks.iter().find(|remark| remark.name.contains("Rejected"));
            assert!(rejected.is_none(), "{rejected:?}");
            return (false, false);
        }
    };
    let program = &optimized.program;
    show(format_args!("{:#?}\n{program}", optimized.remarks));
    let mut ran = false;
    for _ in 0..CALLS {
        let call = case.call(&mut rng);
        // The body must be right however the test of worth comes out.
        let (worthwhile, valid) =
            (call.holds(&program.worthwhile, Width::Wrapping64, &[]).unwrap(), call.passes(&program.valid));
        show(format_args!("{call:?}, worthwhile: {worthwhile}, valid: {valid}"));
        if valid {
            assert_eq!(verify_call(&case.region, program, &call), Ok(Verified::Compared { calls: 1 }), "{call:?}");
            ran = true;
        }
    }
    (true, ran)
}

/// Checks all seeds, and gives the share of regions whose transformed code ran.
fn check_all(forced: bool) -> f64 {
    let seeds = seeds(150);
    let count = seeds.end - seeds.start;
    let (mut transformed, mut ran, mut failed) = (0, 0, Vec::new());
    for seed in seeds {
        match catch_unwind(AssertUnwindSafe(|| check(seed, forced, count == 1))) {
            Ok(outcome) => (transformed, ran) = (transformed + u32::from(outcome.0), ran + u32::from(outcome.1)),
            Err(_) => {
                eprintln!("seed {seed} failed");
                failed.push(seed);
            }
        }
    }
    println!("{count} regions, forced: {forced}; {transformed} transformed, of which {ran} ran");
    assert!(failed.is_empty(), "these seeds fail, and DOALL_SEEDS=N shows one: {failed:?}");
    if count < 100 { 1.0 } else { f64::from(ran) / count as f64 }
}

#[test]
fn chosen_transformations_keep_memory() {
    assert!(check_all(false) > 0.1, "too few regions were transformed for the test to mean much");
}

#[test]
fn forced_transformations_keep_memory() {
    assert!(check_all(true) > 0.5, "too few regions were transformed for the test to mean much");
}

#[test]
fn cells_far_apart_get_tiles_of_several_iterations() {
    for row in ["20", "1200"] {
        let region = updates("0..n, 0..m", row, &["i, 0"]).finish().unwrap();
        for seed in 0..30 {
            let outcome = optimize(&region, &Options { force: Some(seed), ..Options::default() });
            assert!(outcome.is_ok(), "rows of {row}, seed {seed}: {:?}", outcome.err());
        }
    }
}
