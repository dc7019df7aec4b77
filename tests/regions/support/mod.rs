//! A builder and a generator of regions.

pub mod bodies;
pub mod builder;
pub mod generate;
mod idioms;
pub mod operations;
pub mod shapes;

use std::ops::Range;

/// The seeds in `DOALL_SEEDS`, or the first `count`.
pub fn seeds(count: u64) -> Range<u64> {
    let Ok(text) = std::env::var("DOALL_SEEDS") else { return 0..count };
    let number = |text: &str| text.parse::<u64>().expect("DOALL_SEEDS is a number or a range such as 500..900");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}
