//! Finds the expression that a column points at in a line of source. It knows brackets and names, and no grammar.

use std::ops::Range;

use doall::report::SiteReport;

pub fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The length of the name with subscripts and members that `chars` start with. Backwards, brackets open with `]`.
fn expression_length(chars: impl Iterator<Item = char>, (open, close): (&str, &str), arrow: &str) -> usize {
    let text: String = chars.collect();
    let (mut depth, mut length) = (0, 0);
    while let Some(next) = text[length..].chars().next() {
        match next {
            _ if open.contains(next) => depth += 1,
            _ if close.contains(next) && depth > 0 => depth -= 1,
            _ if depth > 0 || is_word(next) || next == '.' || next == '%' => {}
            _ if text[length..].starts_with(arrow) => length += 1,
            _ => break,
        }
        length += next.len_utf8();
    }
    length
}

/// The expression that starts at a byte of a line.
fn expression_from(line: &str, start: usize) -> Range<usize> {
    let stars = line[start..].len() - line[start..].trim_start_matches('*').len();
    start..start + stars + expression_length(line[start + stars..].chars(), ("[(", "])"), "->")
}

/// The expression that ends before a byte of a line.
fn expression_before(line: &str, end: usize) -> Range<usize> {
    let before = line[..end].trim_end();
    let start = before.len() - expression_length(before.chars().rev(), ("])", "[("), ">-");
    line[..start].trim_end_matches('*').len()..before.len()
}

pub fn starts_with_assignment(text: &str) -> bool {
    let rest = ["<<", ">>", "+", "-", "*", "/", "%", "&", "|", "^"].iter().find_map(|it| text.strip_prefix(it));
    let rest = rest.unwrap_or(text);
    (rest.starts_with('=') && !rest.starts_with("==")) || text.starts_with("++") || text.starts_with("--")
}

/// Where a line has `name` as a whole word, in either case.
pub fn occurrences(line: &str, name: &str) -> Vec<usize> {
    let (line, name) = (line.to_ascii_lowercase(), name.to_ascii_lowercase());
    let starts = line.match_indices(&name).map(|found| found.0).filter(|_| !name.is_empty());
    starts.filter(|&at| !line[..at].ends_with(is_word) && !line[at + name.len()..].starts_with(is_word)).collect()
}

/// The access that a compiler places at a byte of a line.
pub fn access_in(line: &str, at: usize, site: &SiteReport) -> Range<usize> {
    // Clang places a store, and the load of a compound assignment, at the operator.
    if starts_with_assignment(&line[at..]) && !expression_before(line, at).is_empty() {
        return expression_before(line, at);
    }
    let own = expression_from(line, at);
    let rest = line[own.end..].trim_start();
    // An MLIR operation runs up to its types.
    if rest.starts_with('%') && line[own.clone()].contains('.') {
        return at..line[at..].find(" : ").map_or(line.trim_end().len(), |end| at + end);
    }
    // Flang places every access of a statement at its start.
    if !site.writes && rest.starts_with('=') && !rest.starts_with("==") {
        let right = line.len() - rest[1..].trim_start().len();
        return match occurrences(&line[right..], &site.array)[..] {
            [only] => expression_from(line, right + only),
            _ => right..line.trim_end().len().max(right),
        };
    }
    own
}
