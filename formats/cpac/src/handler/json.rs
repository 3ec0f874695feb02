//! JSON and JSON Lines: one column for each key. Keys, punctuation and spacing go in the
//! templates, so each shape of object is stored once.

use std::ops::Range;

use memchr::memmem;

use super::table::{Cutter, Name, RARE_KEY, Table, Vocabulary, skip_while};

/// Positions in a short inner array, such as a coordinate pair, get columns of their own.
const MAX_TUPLE: usize = 8;
/// Deeper nesting is not tracked, which only makes the names of columns less apt.
const MAX_DEPTH: usize = 1024;

enum Token {
    /// The inside of a string that a colon follows.
    Key,
    /// The inside of any other string, or a number or literal.
    Value,
    Open {
        is_array: bool,
    },
    Close,
}

fn is_bare(byte: u8) -> bool {
    !byte.is_ascii_whitespace() && !matches!(byte, b'"' | b'{' | b'}' | b'[' | b']' | b',' | b':')
}

/// Where the string whose inside starts at `at` ends. A line break ends it too.
fn string_end(text: &[u8], mut at: usize) -> usize {
    while let Some(len) = text
        .get(at..)
        .and_then(|rest| memchr::memchr3(b'"', b'\\', b'\n', rest))
    {
        if text[at + len] != b'\\' {
            return at + len;
        }
        at += len + 2;
    }
    text.len()
}

/// A block may start inside a string. If the first key then ends after an odd number of
/// quotes, the first quote closes that string, and this is the offset after it.
fn start_outside_string(text: &[u8]) -> usize {
    let first_end = string_end(text, 0);
    let (mut at, mut quotes) = (first_end, 1);
    while text.get(at) == Some(&b'"') {
        if text.get(at + 1) == Some(&b':') {
            return if quotes % 2 == 1 { first_end + 1 } else { 0 };
        }
        (at, quotes) = (string_end(text, at + 1), quotes + 1);
    }
    0
}

fn tokens(text: &[u8]) -> impl Iterator<Item = (Token, Range<usize>)> {
    let mut at = start_outside_string(text);
    std::iter::from_fn(move || {
        let start = skip_while(text, at, |byte| {
            byte.is_ascii_whitespace() || byte == b',' || byte == b':'
        });
        at = text.len().min(start + 1);
        Some(match *text.get(start)? {
            byte @ (b'{' | b'[') => (
                Token::Open {
                    is_array: byte == b'[',
                },
                start..at,
            ),
            b'}' | b']' => (Token::Close, start..at),
            b'"' => {
                let end = string_end(text, at);
                at = text.len().min(end + 1);
                let is_key = text.get(skip_while(text, at, |byte| byte == b' ')) == Some(&b':');
                (
                    if is_key { Token::Key } else { Token::Value },
                    start + 1..end,
                )
            }
            _ => {
                at = skip_while(text, start, is_bare);
                (Token::Value, start..at)
            }
        })
    })
}

pub(super) fn recognises(text: &[u8]) -> bool {
    let keys = memmem::find_iter(text, b"\":").count() + memmem::find_iter(text, b"\" :").count();
    let arrays = memmem::find_iter(text, b"],").count();
    keys * 256 > text.len() || arrays * 64 > text.len()
}

#[derive(Clone, Copy, Default)]
struct Container<'a> {
    /// The nearest recurring key above the container.
    parent: &'a [u8],
    /// The current key, or the parent's in an array. Empty if it does not recur.
    key: &'a [u8],
    is_array: bool,
    is_tuple: bool,
    items: usize,
}

pub(super) fn cut(text: &[u8]) -> Option<Table<'_>> {
    let keys = tokens(text).filter(|(token, _)| matches!(token, Token::Key));
    let keys = Vocabulary::new(keys.map(|(_, span)| &text[span]), RARE_KEY);
    let mut cutter = Cutter::new(text);
    let mut outer = Vec::new();
    // Where a block starts, nothing is known of the containers. Until a key turns up, an array is likeliest.
    let unknown = Container {
        is_array: true,
        ..Container::default()
    };
    let mut current = unknown;
    let mut has_structure = false;
    for (token, span) in tokens(text) {
        match token {
            Token::Key => {
                has_structure = true;
                (current.key, current.is_array) = (&text[span.clone()], false);
                if !keys.recurs(current.key) {
                    current.key = b"";
                    cutter.end_record(span.start);
                    cutter.field(Name(current.parent, b"(key)", 0), span);
                }
            }
            Token::Value if current.is_array && current.is_tuple && current.items < MAX_TUPLE => {
                current.items += 1;
                cutter.field(Name(current.parent, b"[]", current.items), span);
            }
            Token::Value if current.is_array => {
                cutter.field(Name(current.parent, b"[]", 0), span.clone());
                cutter.end_record(span.end);
            }
            Token::Value if current.key.is_empty() => {
                cutter.field(Name(current.parent, b"(value)", 0), span)
            }
            Token::Value => cutter.field(Name(current.parent, current.key, 0), span),
            Token::Open { is_array } => {
                has_structure = true;
                let parent = if current.key.is_empty() {
                    current.parent
                } else {
                    current.key
                };
                if outer.len() < MAX_DEPTH {
                    outer.push(current);
                }
                current = Container {
                    parent,
                    key: b"",
                    is_array,
                    is_tuple: current.is_array,
                    items: 0,
                };
            }
            Token::Close => {
                current = outer.pop().unwrap_or(unknown);
                if current.is_array || current.key.is_empty() {
                    cutter.end_record(span.end);
                }
            }
        }
    }
    cutter.finish().filter(|_| has_structure)
}
