//! No text makes the readers of profiles and of recipes panic, and no profile makes a region give other results.

use doall::Verified;
use doall::check::interpret::verify_call;
use doall::host::profile::{Observed, Profile, Ran, Unreadable, Why, fingerprint};
use doall::host::{Outcome, Request, Settings, plan};
use fastrand::Rng;

use crate::optimize::random_target;
use crate::support::generate::Case;
use crate::support::seeds;

/// A profile of version 1, which every later release must read.
const PROFILE: &str = r#"{"version": 1, "runs": 2, "nanoseconds": 1000000, "records": [
{"site": "KEY", "function": "f", "file": "/a.c", "line": 7, "column": 3, "sizes": ["n", "m"], "gain": 2.5, "ran": "new", "calls": 4, "nanoseconds": 500000, "longest": 200000, "least": [3, 4], "most": [3, 9], "usual": [3, 8]},
{"site": "KEY", "function": "f", "file": "/a.c", "line": 7, "column": 3, "sizes": ["n", "m"], "gain": 2.5, "ran": "original", "why": "overlap", "arrays": ["a", "b"], "calls": 1, "nanoseconds": 900, "longest": 900, "least": [3, 2], "most": [3, 2], "usual": [3, 2]},
{"site": "", "function": "main", "file": "", "line": 0, "column": 0, "ran": "nothing", "calls": 0, "nanoseconds": 0, "longest": 0}
]}
"#;

/// A text with a few pieces dropped, repeated or replaced.
fn spoilt(text: &str, rng: &mut Rng) -> Vec<u8> {
    let words = [
        "-",
        "0",
        "1e999",
        "99999999999999999999",
        "9223372036854775807",
        "[",
        "]",
        "(",
        ")",
        ",",
        "\"",
        "é",
        "\0",
        ":",
    ];
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.u8(1..=3) {
        let at = rng.usize(..=bytes.len());
        let part = at..bytes.len().min(at + rng.usize(..4));
        let new = match rng.u8(..4) {
            0 => Vec::new(),
            1 => bytes[part.clone()].repeat(rng.usize(2..40)),
            2 => vec![rng.u8(..)],
            _ => words[rng.usize(..words.len())].into(),
        };
        bytes.splice(part, new);
    }
    bytes
}

#[test]
fn a_profile_of_version_1_is_read() {
    let region = (0..).map(|seed| Case::new(seed).region).find(|region| region.params.len() >= 2).unwrap();
    let profile = Profile::parse(PROFILE.replace("KEY", &fingerprint(&region)).as_bytes()).unwrap();
    let outcome = &profile.records[1].outcome;
    assert_eq!((outcome.ran, outcome.why, outcome.arrays.len()), (Ran::Original, Some(Why::Overlap), 2));
    let observed = profile.observed(&region).unwrap();
    assert_eq!(
        (Vec::from_iter(observed.usual), observed.steady, observed.is_cold),
        (vec![(0, 3), (1, 8)], vec![0], false)
    );
    assert!(Profile::parse(PROFILE.as_bytes()).unwrap().observed(&region).is_none());
}

#[test]
fn every_truncated_profile_is_known_as_such() {
    for end in 0..PROFILE.trim_end().len() {
        assert!(matches!(Profile::parse(&PROFILE.as_bytes()[..end]), Err(Unreadable::Truncated)), "at {end}");
    }
}

#[test]
fn a_spoilt_profile_is_refused_or_harmless() {
    let (mut read, mut refused) = (0, 0);
    for seed in seeds(60) {
        let (region, rng) = (Case::new(seed).region, &mut Rng::with_seed(seed));
        let text = PROFILE.replace("KEY", &fingerprint(&region));
        let profiles = Vec::from_iter((0..200).filter_map(|_| Profile::parse(&spoilt(&text, rng)).ok()));
        (read, refused) = (read + profiles.len(), refused + 200 - profiles.len());
        let observed = profiles.iter().filter_map(|profile| profile.observed(&region));
        if let Some(observed) = observed.max_by_key(|it| it.usual.values().map(|value| value.unsigned_abs()).max())
            && let Outcome::Replace(version) = plan(&region, &Settings { observed, ..Settings::default() })
        {
            version.verify().unwrap_or_else(|mismatch| panic!("seed {seed}: {mismatch}"));
        }
    }
    assert!(read > 0 && refused > 0);
}

#[test]
fn a_spoilt_request_is_refused_or_reads_back() {
    let requests = [
        "f:12:skew(2,1,1),tile(32,32),parallel(1)",
        "*:#1:specialize(1,5),split(1,S1,S2),on(S2),strip(3,256,1),pack(2,S1=2),jam(3,6),vector(5,4,2),guard",
        "g:#2:reindex([1,1],[0,1]),cut(S1,i1<i2+3),index(2,S1=i1,(i1+2*i2)/4),fuse(1),wave(1,4)",
    ];
    let rng = &mut Rng::with_seed(0);
    let texts = (0..30_000).map(|turn| String::from_utf8_lossy(&spoilt(requests[turn % 3], rng)).into_owned());
    let read = Vec::from_iter(texts.filter_map(|text| text.parse::<Request>().ok()).map(|request| request.to_string()));
    for text in &read {
        assert_eq!(&text.parse::<Request>().unwrap_or_else(|why| panic!("{text}: {why}")).to_string(), text);
    }
    assert!(read.len() > 100 && requests.iter().all(|text| text.parse::<Request>().is_ok()));
}

#[test]
fn code_that_is_specialised_for_one_call_keeps_memory_in_all() {
    let mut ran = 0;
    for seed in seeds(150) {
        let (case, rng) = (Case::new(seed), &mut Rng::with_seed(seed));
        let calls = Vec::from_iter((0..4).map(|_| case.call(rng)));
        let Some(&nest) = case.region.nests().first().filter(|_| !calls[0].params.is_empty()) else { continue };
        let param = rng.usize(..calls[0].params.len());
        let Ok(request) = format!("*:#1:specialize({},{})", param + 1, calls[0].params[param]).parse::<Request>()
        else {
            continue;
        };
        let settings =
            Settings { target: random_target(rng), requests: vec![(nest, &request.recipe)], ..Settings::default() };
        let usual = (0..).zip(calls[0].params.iter().map(|&value| value as i64)).collect();
        let observed = Observed { usual, steady: vec![param as u32], ..Observed::default() };
        for settings in [Settings { observed, requests: Vec::new(), ..settings.clone() }, settings] {
            let Outcome::Replace(version) = plan(&case.region, &settings) else { continue };
            for call in calls.iter().filter(|call| call.passes(&version.program.valid)) {
                let verified = verify_call(&case.region, &version.program, call)
                    .unwrap_or_else(|why| panic!("seed {seed}: {why}"));
                ran += usize::from(verified == Verified::Compared { calls: 1 });
            }
        }
    }
    assert!(ran > 0);
}
