//! JSON that keeps the order of keys and the spelling of numbers.
//!
//! `serde_json::Value` does either only under cargo features, which any other crate in the build
//! can switch. So serde_json checks the syntax and handles escapes, and the tree is ours.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::{Error, Refusal, Result};

/// How deeply values may be nested.
pub const MAX_DEPTH: usize = 256;

/// The keys of an object with their values, in order.
pub type Members<'a> = Vec<(Cow<'a, str>, Json<'a>)>;

/// A JSON value that borrows from its text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Json<'a> {
    /// A number, `true`, `false`, `null`, or a string that is not Unicode, as written.
    Token(&'a str),
    /// A string, with its escapes undone.
    String(Cow<'a, str>),
    /// An array.
    Array(Vec<Json<'a>>),
    /// An object. No key stands twice in one that was parsed.
    Object(Members<'a>),
}

impl<'a> Json<'a> {
    /// The value `true`.
    pub const TRUE: Self = Self::Token("true");

    /// Reads one value. As in JavaScript, a repeated key keeps its first place and its last value.
    pub fn parse(text: &'a str) -> Result<Self> {
        serde_json::from_str::<serde::de::IgnoredAny>(text)
            .map_err(|error| malformed(format!("invalid JSON: {error}")))?;
        Splitter { rest: text }.value(0)
    }

    /// A string.
    pub fn string(text: impl Into<Cow<'a, str>>) -> Self {
        Self::String(text.into())
    }

    /// An object of the members that have a value.
    pub fn object(members: impl IntoIterator<Item = (&'a str, Option<Self>)>) -> Self {
        let present = |(key, value): (&'a str, Option<Self>)| Some((key.into(), value?));
        Self::Object(members.into_iter().filter_map(present).collect())
    }

    /// The text of a string.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// The members of an object.
    pub fn as_object(&self) -> Option<&Members<'a>> {
        match self {
            Self::Object(members) => Some(members),
            _ => None,
        }
    }

    /// The value at `key` of an object.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let (_, value) = self.as_object()?.iter().find(|(name, _)| name == key)?;
        Some(value)
    }

    /// The strings of an array, or a lone string.
    pub fn strings(&self) -> impl Iterator<Item = &str> {
        let items = match self {
            Self::Array(items) => items,
            one => std::slice::from_ref(one),
        };
        items.iter().filter_map(Self::as_str)
    }

    /// Equality that ignores the order of keys.
    pub fn same_value(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Object(ours), Self::Object(theirs)) if self != other => {
                let theirs: HashMap<_, _> =
                    theirs.iter().map(|(key, value)| (key, value)).collect();
                let same =
                    |(key, ours): &(_, Self)| theirs.get(key).is_some_and(|v| ours.same_value(v));
                ours.len() == theirs.len() && ours.iter().all(same)
            }
            _ => self == other,
        }
    }

    /// How many values it is made of, and the sum of their depths if its own is `depth`.
    pub fn values_and_depths(&self, depth: u64) -> (u64, u64) {
        let add = |sum: (u64, u64), inner: &Self| {
            let (values, depths) = inner.values_and_depths(depth + 1);
            (sum.0 + values, sum.1 + depths)
        };
        match self {
            Self::Array(items) => items.iter().fold((1, depth), add),
            Self::Object(members) => (members.iter().map(|(_, value)| value)).fold((1, depth), add),
            _ => (1, depth),
        }
    }

    /// As JavaScript's `JSON.stringify` writes it.
    pub fn to_text(&self, indent: &str) -> String {
        let mut out = String::new();
        self.write(&mut out, indent, 0);
        out
    }

    fn write(&self, out: &mut String, indent: &str, depth: usize) {
        let new_line = |out: &mut String, depth| {
            if !indent.is_empty() {
                out.push('\n');
                out.extend(std::iter::repeat_n(indent, depth));
            }
        };
        let mut list =
            |brackets: [char; 2], items: &mut dyn Iterator<Item = (Option<&str>, &Self)>| {
                out.push(brackets[0]);
                let mut empty = true;
                for (key, value) in items {
                    if !std::mem::take(&mut empty) {
                        out.push(',');
                    }
                    new_line(out, depth + 1);
                    if let Some(key) = key {
                        out.push_str(&quote(key));
                        out.push_str(if indent.is_empty() { ":" } else { ": " });
                    }
                    value.write(out, indent, depth + 1);
                }
                if !empty {
                    new_line(out, depth);
                }
                out.push(brackets[1]);
            };
        match self {
            Self::Token(token) => out.push_str(token),
            Self::String(text) => out.push_str(&quote(text)),
            Self::Array(items) => list(['[', ']'], &mut items.iter().map(|item| (None, item))),
            Self::Object(members) => {
                let mut items = members.iter().map(|(key, value)| (Some(&**key), value));
                list(['{', '}'], &mut items);
            }
        }
    }
}

/// `text` as a JSON string.
pub fn quote(text: &str) -> String {
    serde_json::to_string(text).expect("a string can be written as JSON")
}

/// Cuts text that is known to be valid JSON into its values.
struct Splitter<'a> {
    rest: &'a str,
}

impl<'a> Splitter<'a> {
    /// The next string, bracket or word. In valid JSON, commas and colons say nothing new.
    fn token(&mut self) -> &'a str {
        let separator = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\n' | b'\r' | b',' | b':');
        let skipped = self.rest.bytes().take_while(separator).count();
        let text = &self.rest[skipped..];
        let len = match text.as_bytes() {
            [b'{' | b'}' | b'[' | b']', ..] => 1,
            [b'"', body @ ..] => {
                let mut escaped = false;
                let inside = |byte: &&u8| {
                    let goes_on = escaped || **byte != b'"';
                    escaped = !escaped && **byte == b'\\';
                    goes_on
                };
                body.iter().take_while(inside).count() + 2
            }
            word => {
                let inside = |byte: &&u8| !separator(byte) && !matches!(byte, b'}' | b']');
                word.iter().take_while(inside).count()
            }
        };
        let (token, rest) = text.split_at(len);
        self.rest = rest;
        token
    }

    fn value(&mut self, depth: usize) -> Result<Json<'a>> {
        let first = self.token();
        self.value_from(first, depth)
    }

    fn value_from(&mut self, first: &'a str, depth: usize) -> Result<Json<'a>> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        Ok(match first {
            "[" => {
                let mut items = Vec::new();
                while let Some(first) = self.token_before("]") {
                    items.push(self.value_from(first, depth + 1)?);
                }
                Json::Array(items)
            }
            "{" => {
                let mut members = Vec::new();
                while let Some(key) = self.token_before("}") {
                    let not_unicode = || malformed(format!("the key {key} is not Unicode text"));
                    members.push((
                        unquote(key).ok_or_else(not_unicode)?,
                        self.value(depth + 1)?,
                    ));
                }
                Json::Object(last_of_each_key(members))
            }
            token => unquote(token).map_or(Json::Token(token), Json::String),
        })
    }

    fn token_before(&mut self, closing: &str) -> Option<&'a str> {
        Some(self.token()).filter(|token| *token != closing)
    }
}

fn malformed(message: String) -> Error {
    Refusal::SchemaInvalid.because(message)
}

/// The refusal of nesting past [`MAX_DEPTH`].
pub fn too_deep() -> Error {
    Refusal::LimitExceeded.because(format!(
        "the JSON is nested more than {MAX_DEPTH} levels deep"
    ))
}

fn unquote(token: &str) -> Option<Cow<'_, str>> {
    let body = token.strip_prefix('"')?.strip_suffix('"')?;
    if body.contains('\\') {
        serde_json::from_str(token).ok().map(Cow::Owned)
    } else {
        Some(body.into())
    }
}

/// A bad merge can repeat a key. JavaScript keeps its first place and its last value.
fn last_of_each_key(members: Members<'_>) -> Members<'_> {
    let is_new = |(at, (key, _)): (usize, &(_, _))| members[..at].iter().all(|(k, _)| k != key);
    if members.len() <= 16 && members.iter().enumerate().all(is_new) {
        return members;
    }
    let mut places = HashMap::with_capacity(members.len());
    let mut kept: Members<'_> = Vec::with_capacity(members.len());
    for (key, value) in members {
        let place = *places.entry(key.clone()).or_insert(kept.len());
        match kept.get_mut(place) {
            Some(earlier) => earlier.1 = value,
            None => kept.push((key, value)),
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_values_keep_their_spelling() {
        let text = r#"{"z":[1.0,-0,1e400,123456789012345678901234567890],"a\"\\":"\ud800","":[{},[]],"q":"\\"}"#;
        assert_eq!(Json::parse(text).unwrap().to_text(""), text);
    }

    #[test]
    fn a_repeated_key_has_its_last_value() {
        let json = Json::parse(r#"{"a":1,"b":2,"\u0061":3}"#).unwrap();
        assert_eq!(json.to_text("\t"), "{\n\t\"a\": 3,\n\t\"b\": 2\n}");
    }

    #[test]
    fn deep_nesting_is_refused() {
        let text = "[".repeat(100_000) + &"]".repeat(100_000);
        assert_eq!(
            Json::parse(&text).unwrap_err().refusal(),
            Some(Refusal::LimitExceeded)
        );
    }
}
