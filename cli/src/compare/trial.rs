//! One run of a program, and how two runs differ.

use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::arguments::Compare;
use crate::cleanup;

/// How much of a long line is shown on each side of a difference.
const CONTEXT_BYTES: usize = 40;

pub struct Trial {
    pub time: Duration,
    /// `None` if it was stopped for taking too long.
    status: Option<ExitStatus>,
    /// Standard output and standard error, with each ignored line emptied.
    streams: [Vec<u8>; 2],
}

fn lines(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    stream.split_inclusive(|&byte| byte == b'\n')
}

fn read_back(mut file: File, ignored: &[String]) -> std::io::Result<Vec<u8>> {
    let mut stream = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut stream)?;
    let holds = |line: &[u8], text: &String| line.windows(text.len()).any(|part| part == text.as_bytes());
    let kept = lines(&stream).map(|line| if ignored.iter().any(|text| holds(line, text)) { b"\n" } else { line });
    Ok(kept.flatten().copied().collect())
}

/// The part of a line around a byte.
fn excerpt(line: Option<&[u8]>, at: usize) -> String {
    let Some(line) = line else { return "(nothing)".to_owned() };
    let (start, end) = (at.saturating_sub(CONTEXT_BYTES), line.len().min(at + CONTEXT_BYTES));
    let dots = |is_cut| if is_cut { "..." } else { "" };
    let text = String::from_utf8_lossy(&line[start..end]);
    format!("{}{}{}", dots(start > 0), text.trim_end_matches('\n').escape_debug(), dots(end < line.len()))
}

impl Trial {
    pub fn run(program: &Path, options: &Compare, limit: Option<Duration>) -> Result<Trial> {
        let input = match &options.input {
            Some(file) => File::open(file).with_context(|| format!("cannot read {}", file.display()))?.into(),
            None => Stdio::null(),
        };
        let (output, errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut command = Command::new(program);
        // Both builds get one name, as a program may print it.
        command.arg0("program").args(&options.arguments);
        command.stdin(input).stdout(output.try_clone()?).stderr(errors.try_clone()?);
        let start = Instant::now();
        let status = cleanup::run(&mut command, limit).context("cannot run the program")?;
        let time = start.elapsed();
        Ok(Trial { time, status, streams: [read_back(output, &options.ignore)?, read_back(errors, &options.ignore)?] })
    }

    pub fn succeeded(&self) -> bool {
        self.status.is_some_and(|status| status.success())
    }

    pub fn crashed(&self) -> bool {
        self.status.is_some_and(|status| status.signal().is_some())
    }

    pub fn printed_bytes(&self) -> usize {
        self.streams.iter().map(Vec::len).sum()
    }

    /// How the run ended, as a verb and what follows it.
    pub fn ending(&self) -> String {
        match self.status.map(|status| (status.code(), status)) {
            Some((Some(code), _)) => format!("exits with status {code}"),
            Some((None, status)) => format!("is ended by {status}"),
            None => format!("still runs after {:.0} s", self.time.as_secs_f64()),
        }
    }

    pub fn agrees(&self, other: &Trial) -> bool {
        (self.status, &self.streams) == (other.status, &other.streams)
    }

    /// The first difference from another run, with a name for each run.
    pub fn difference(&self, other: &Trial, [own_name, other_name]: [&str; 2]) -> Option<String> {
        let show = |what: &str, own: String, other: String| {
            format!("{what}:\n  {own_name:13}  {own}\n  {other_name:13}  {other}")
        };
        if self.status != other.status {
            return Some(show("The program", self.ending(), other.ending()));
        }
        let stream = (0..2).find(|&stream| self.streams[stream] != other.streams[stream])?;
        let (mut own, mut others) = (lines(&self.streams[stream]), lines(&other.streams[stream]));
        let (number, own, other) = (1..).map(|n: u64| (n, own.next(), others.next())).find(|it| it.1 != it.2)?;
        let at = own.zip(other).map_or(0, |(a, b)| a.iter().zip(b).take_while(|(a, b)| a == b).count());
        let what = format!("Line {number} of standard {}", ["output", "error"][stream]);
        Some(show(&what, excerpt(own, at), excerpt(other, at)))
    }
}
