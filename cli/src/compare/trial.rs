//! One run of a program, and how two runs differ.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{BufRead, BufReader, Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::build::{Build, Builder};
use super::project::{self, Listing};
use crate::arguments::Compare;
use crate::cleanup;

/// How much of a long line is shown on each side of a difference.
const CONTEXT_BYTES: usize = 40;
/// Once the files of a run add up to more than this, only a digest of each is kept.
const MOST_KEPT_BYTES: u64 = 256 << 20;
const STANDARD_STREAMS: [&str; 2] = ["standard output", "standard error"];

pub struct Trial {
    pub time: Duration,
    /// `None` if it was stopped for taking too long.
    status: Option<ExitStatus>,
    /// Standard output and standard error, and then each file that was written, by name. Ignored lines are emptied.
    streams: Vec<(String, Vec<u8>)>,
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

fn digest(file: File) -> std::io::Result<Vec<u8>> {
    let (mut reader, mut hasher) = (BufReader::new(file), DefaultHasher::new());
    while let length @ 1.. = reader.fill_buf().inspect(|bytes| hasher.write(bytes))?.len() {
        reader.consume(length);
    }
    Ok(format!("(a large file, with the digest {:016x})", hasher.finish()).into_bytes())
}

/// The files under a directory that are not as they were.
fn written(stage: &Path, before: &Listing, options: &Compare) -> Result<Vec<(String, Vec<u8>)>> {
    let (mut files, mut bytes) = (Vec::new(), 0);
    for (path, facts) in project::list(stage)?.into_iter().filter(|(path, facts)| before.get(path) != Some(facts)) {
        let name = path.display().to_string();
        if !options.ignore_file.iter().any(|part| name.contains(part)) {
            bytes += facts.0;
            let read = |file| if bytes > MOST_KEPT_BYTES { digest(file) } else { read_back(file, &options.ignore) };
            let content =
                File::open(stage.join(&path)).and_then(read).with_context(|| format!("cannot read {name}"))?;
            files.push((format!("`{name}`"), content));
        }
    }
    Ok(files)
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
    /// Runs a build. If that writes a profile, it goes to [`Build::profile`].
    pub fn run(Builder { options, project, .. }: &Builder, build: &Build, limit: Option<Duration>) -> Result<Trial> {
        let input = match &options.input {
            Some(file) => File::open(file).with_context(|| format!("cannot read {}", file.display()))?.into(),
            None => Stdio::null(),
        };
        let (output, errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut command = Command::new(&build.product);
        // Both builds get one name, as a program may print it.
        command.arg0("program").args(&options.arguments);
        let mut before = None;
        if let Some((project, run)) = project.as_ref().zip(options.run.as_ref()) {
            project.put_on_stage(&build.product)?;
            command = project::shell(run, &project.stage());
            before = Some((project.stage(), project::list(&project.stage())?));
        }
        command.env("DOALL_PROFILE", build.profile());
        command.stdin(input).stdout(output.try_clone()?).stderr(errors.try_clone()?);
        let start = Instant::now();
        let status = cleanup::run(&mut command, limit).context("cannot run the program")?;
        let time = start.elapsed();
        let mut streams = Vec::new();
        for (name, file) in STANDARD_STREAMS.into_iter().zip([output, errors]) {
            streams.push((name.to_owned(), read_back(file, &options.ignore)?));
        }
        if let Some((stage, listing)) = before {
            streams.extend(written(&stage, &listing, options)?);
        }
        Ok(Trial { time, status, streams })
    }

    pub fn written_files(&self) -> usize {
        self.streams.len() - STANDARD_STREAMS.len()
    }

    pub fn succeeded(&self) -> bool {
        self.status.is_some_and(|status| status.success())
    }

    /// Whether a shell could not find or start the command.
    pub fn was_not_found(&self) -> bool {
        self.status.is_some_and(|status| matches!(status.code(), Some(126 | 127)))
    }

    pub fn crashed(&self) -> bool {
        self.status.is_some_and(|status| status.signal().is_some())
    }

    pub fn printed_bytes(&self) -> usize {
        self.streams[..STANDARD_STREAMS.len()].iter().map(|stream| stream.1.len()).sum()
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
        let writes = |run: &Trial, name: &String| run.streams.iter().any(|stream| &stream.0 == name);
        let mut names = self.streams.iter().chain(&other.streams).map(|stream| &stream.0);
        if let Some(name) = names.find(|name| writes(self, name) != writes(other, name)) {
            let [own, other] = [self, other].map(|run| if writes(run, name) { "is written" } else { "is not written" });
            return Some(show(name, own.to_owned(), other.to_owned()));
        }
        let ((name, own), (_, others)) = self.streams.iter().zip(&other.streams).find(|(own, other)| own != other)?;
        let (mut own, mut others) = (lines(own), lines(others));
        let (number, own, other) = (1..).map(|n: u64| (n, own.next(), others.next())).find(|it| it.1 != it.2)?;
        let at = own.zip(other).map_or(0, |(a, b)| a.iter().zip(b).take_while(|(a, b)| a == b).count());
        let what = format!("Line {number} of {name}");
        Some(show(&what, excerpt(own, at), excerpt(other, at)))
    }
}
