//! The usual ways to save a text: byte-order marks, code pages and line ends.

use std::borrow::Cow;

/// The text after any byte-order mark, with UTF-16 turned into UTF-8.
pub fn without_mark(bytes: &[u8]) -> Cow<'_, [u8]> {
    let from_utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = rest.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
        Cow::Owned(String::from_utf16_lossy(&units).into_bytes())
    };
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.into(),
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
        _ => bytes.into(),
    }
}

/// UTF-8, with any byte that is none taken for Latin-1. Control characters, which a terminal would obey, are replaced.
pub fn decode(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text.replace(|c: char| c.is_control() && c != '\t', "\u{FFFD}")
}

/// The lines without their ends, which may be LF, CRLF or CR.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let unix_lines = bytes.strip_suffix(b"\n").unwrap_or(bytes).split(|&byte| byte == b'\n');
    unix_lines.flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
}

/// The text with no byte-order mark, and LF after each line.
pub fn plain(bytes: &[u8]) -> Vec<u8> {
    lines(&without_mark(bytes)).flat_map(|line| [line, b"\n"]).flatten().copied().collect()
}
