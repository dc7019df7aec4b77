//! Source files, and the stretches of them that a report's places stand for.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::Range;
use std::path::Path;

use doall::host::Document;
use doall::report::{Origin, SiteReport};

use super::expression::{access_in, is_word, occurrences, starts_with_assignment};
use crate::encoding::{decode, lines, without_mark};
use crate::output::short_path;

/// How far below a loop's first line the assignment to one of its scalars is sought.
const SCALAR_REACH: usize = 60;

/// A stretch of one line of a [`Source`], as bytes of its text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span<'a> {
    /// A key of [`Sources::files`].
    pub file: &'a str,
    pub line: u32,
    pub range: Range<usize>,
}

/// Some words about a stretch of source, which may not be at hand.
pub struct Label<'a> {
    pub span: Option<Span<'a>>,
    pub text: String,
}

pub struct Source {
    /// The path as it is shown.
    pub name: String,
    /// The decoded text, with plain line ends.
    pub text: String,
    /// The bytes of each line, which columns count, and where it starts in `text`.
    lines: Vec<(Vec<u8>, usize)>,
    /// The bytes of a mark, which clang counts in the columns of the first line.
    mark: usize,
}

impl Source {
    fn new(name: String, bytes: &[u8]) -> Source {
        let mark = if bytes.starts_with(b"\xEF\xBB\xBF") && !name.ends_with(".mlir") { 3 } else { 0 };
        let mut source = Source { name, text: String::new(), lines: Vec::new(), mark };
        for line in lines(&without_mark(bytes)) {
            source.lines.push((line.to_vec(), source.text.len()));
            source.text += &(decode(line) + "\n");
        }
        source
    }

    /// A line's text, and where it starts in [`Source::text`].
    pub fn line(&self, number: u32) -> Option<(&str, usize)> {
        let start = self.lines.get((number as usize).checked_sub(1)?)?.1;
        Some((self.text[start..].split('\n').next()?, start))
    }

    /// The byte of a line's text at a column, or its first that is no space.
    fn offset(&self, number: u32, column: u32) -> Option<usize> {
        let (line, bytes) = (self.line(number)?.0, &self.lines[number as usize - 1].0);
        let column = (column as usize).saturating_sub(if number == 1 { self.mark } else { 0 });
        let before = column.checked_sub(1).and_then(|length| bytes.get(..length));
        let at = before.map(|before| decode(before).len()).filter(|&at| line.is_char_boundary(at)).unwrap_or(0);
        Some(line.len() - line[at..].trim_start().len())
    }
}

/// The files that a report names, so far as they can be read.
pub struct Sources {
    pub files: BTreeMap<String, Source>,
}

impl Sources {
    pub fn read(report: &Document) -> Sources {
        let mut paths: BTreeSet<&String> = report.remarks.iter().map(|remark| &remark.origin.file).collect();
        for region in &report.regions {
            paths.extend(region.loops.iter().map(|each| &each.origin.file));
            paths.extend(region.accesses.iter().map(|each| &each.origin.file));
        }
        let read =
            |path: &String| Some((path.clone(), Source::new(short_path(Path::new(path)), &fs::read(path).ok()?)));
        Sources { files: paths.into_iter().filter(|path| Path::new(path).is_file()).filter_map(read).collect() }
    }

    pub fn text(&self, span: &Span) -> &str {
        &self.files[span.file].text[span.range.clone()]
    }

    fn span(&self, origin: &Origin, line: u32, find: impl Fn(&str, usize) -> Range<usize>) -> Option<Span<'_>> {
        let (file, source) = self.files.get_key_value(&origin.file)?;
        let (text, start) = source.line(line)?;
        let range = find(text, source.offset(line, origin.column)?);
        Some(Span { file, line, range: start + range.start..start + range.end })
    }

    /// The word that starts a loop: its keyword, or the macro that it comes from.
    pub fn keyword(&self, origin: &Origin, line: u32) -> Option<Span<'_>> {
        self.span(origin, line, |text, at| {
            at..text.len() - text[at..].trim_start_matches(|c| is_word(c) || c == '.').len()
        })
    }

    /// The expression of a load or a store.
    pub fn access(&self, site: &SiteReport) -> Option<Span<'_>> {
        self.span(&site.origin, site.line, |text, at| access_in(text, at, site))
    }

    /// The first assignment to a scalar in the loop that starts at `keyword`. No instruction holds the place of one.
    pub fn assignment<'a>(&self, name: &str, keyword: &Span<'a>) -> Option<Span<'a>> {
        (keyword.line..).take(SCALAR_REACH).find_map(|line| {
            let (text, start) = self.files[keyword.file].line(line)?;
            let is_assigned = |&at: &usize| starts_with_assignment(text[at + name.len()..].trim_start());
            let at = start
                + occurrences(text, name)
                    .into_iter()
                    .filter(|at| start + at > keyword.range.start)
                    .find(is_assigned)?;
            Some(Span { file: keyword.file, line, range: at..at + name.len() })
        })
    }
}
