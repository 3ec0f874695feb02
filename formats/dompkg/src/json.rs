//! Canonical JSON: sorted keys, no spaces, ASCII only.
//!
//! Values stay text until they are asked for. That keeps a large manifest small in memory, and
//! carries unknown values over exactly, even numbers that no machine type holds.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Write;

use dx_core::{Error, Refusal, Result};
use serde::de::{DeserializeOwned, IgnoredAny};

const MAX_DEPTH: usize = 64;
const MAX_MEMBERS: usize = 10_000;

/// The members of an object, each as canonical text.
#[derive(Default)]
pub struct Object<'a>(pub BTreeMap<String, Cow<'a, str>>);

impl<'a> Object<'a> {
    /// Refuses anything but one object in canonical form.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let text = str::from_utf8(bytes).map_err(|_| not_canonical("text that is not ASCII"))?;
        serde_json::from_str::<IgnoredAny>(text)
            .map_err(|error| Refusal::SchemaInvalid.because(format!("bad JSON: {error}")))?;
        if !text.starts_with('{') || !text.ends_with('}') {
            return Err(not_canonical("something other than one object"));
        }
        let mut members = BTreeMap::new();
        Scanner(text).object(0, &mut |key, value| {
            members.insert(key.to_owned(), value.into());
        })?;
        Ok(Self(members))
    }

    pub fn set(&mut self, key: &str, value: impl Into<Cow<'a, str>>) {
        self.0.insert(key.to_owned(), value.into());
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| &**value)
    }

    /// The value of a member that must be there.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<T> {
        let text = (self.text(key))
            .ok_or_else(|| Refusal::SchemaInvalid.because(format!("`{key}` is missing")))?;
        serde_json::from_str(text)
            .map_err(|error| Refusal::SchemaInvalid.because(format!("`{key}` is wrong: {error}")))
    }

    /// Whether it is `base`, but for further members at any depth.
    pub fn extends(&self, base: &Object) -> Result<bool> {
        base.0.iter().try_fold(true, |all, (key, base)| {
            Ok(all && extends(self.text(key).unwrap_or_default(), base)?)
        })
    }

    pub fn to_json(&self) -> String {
        let members = self.0.iter();
        join(
            '{',
            members.map(|(key, value)| string(key) + ":" + value),
            '}',
        )
    }
}

/// The elements of an array that [`Object::parse`] has admitted.
pub fn elements(array: &str) -> Result<Vec<&str>> {
    let mut elements = Vec::new();
    Scanner(array).array(0, &mut |element| elements.push(element))?;
    Ok(elements)
}

/// How many [`elements`] there are, without room for them. 0 for what is not an array.
pub fn count(value: &str) -> u64 {
    let mut count = 0;
    let walked = Scanner(value).array(0, &mut |_| count += 1);
    walked.map_or(0, |()| count)
}

/// Whether `value` is `base`, but for further members in its objects.
fn extends(value: &str, base: &str) -> Result<bool> {
    match (value.as_bytes(), base.as_bytes()) {
        _ if value == base => Ok(true),
        (value @ [b'{', ..], base @ [b'{', ..]) => {
            Object::parse(value)?.extends(&Object::parse(base)?)
        }
        ([b'[', ..], [b'[', ..]) => {
            let (values, bases) = (elements(value)?, elements(base)?);
            let same_len = values.len() == bases.len();
            (values.into_iter().zip(bases)).try_fold(same_len, |all, (value, base)| {
                Ok(all && extends(value, base)?)
            })
        }
        _ => Ok(false),
    }
}

pub fn array(elements: impl Iterator<Item = String>) -> String {
    join('[', elements, ']')
}

fn join(open: char, items: impl Iterator<Item = String>, close: char) -> String {
    let mut text = String::from(open);
    for item in items {
        if text.len() > 1 {
            text.push(',');
        }
        text.push_str(&item);
    }
    text.push(close);
    text
}

pub fn string(value: &str) -> String {
    let mut text = String::with_capacity(value.len() + 2);
    text.push('"');
    for unit in value.encode_utf16() {
        match u8::try_from(unit) {
            Ok(b'"') => text.push_str("\\\""),
            Ok(b'\\') => text.push_str("\\\\"),
            Ok(0x08) => text.push_str("\\b"),
            Ok(0x0c) => text.push_str("\\f"),
            Ok(b'\n') => text.push_str("\\n"),
            Ok(b'\r') => text.push_str("\\r"),
            Ok(b'\t') => text.push_str("\\t"),
            Ok(byte @ b' '..=b'~') => text.push(byte.into()),
            _ => _ = write!(text, "\\u{unit:04x}"),
        }
    }
    text.push('"');
    text
}

fn not_canonical(fault: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("the JSON is not canonical: it has {fault}"))
}

/// Walks valid JSON, and refuses what is not canonical in it.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn eat(&mut self, mark: char) -> bool {
        self.0
            .strip_prefix(mark)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    /// The JSON is valid, so only white space can stand in the way of a mark.
    fn expect(&mut self, mark: char) -> Result<()> {
        (self.eat(mark).then_some(())).ok_or_else(|| not_canonical("white space"))
    }

    fn value(&mut self, depth: usize) -> Result<&'a str> {
        if depth > MAX_DEPTH {
            return Err(Refusal::LimitExceeded
                .because(format!("the JSON is nested more than {MAX_DEPTH} deep")));
        }
        let start = self.0;
        match start.bytes().next() {
            Some(b'{') => self.object(depth, &mut |_, _| {})?,
            Some(b'[') => self.array(depth, &mut |_| {})?,
            Some(b'"') => _ = self.string()?,
            _ => {
                self.0 =
                    start.trim_start_matches(|c: char| c.is_alphanumeric() || "+-.".contains(c))
            }
        }
        Ok(&start[..start.len() - self.0.len()])
    }

    fn list(&mut self, close: char, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        if self.eat(close) {
            return Ok(());
        }
        item(self)?;
        while self.eat(',') {
            item(self)?;
        }
        self.expect(close)
    }

    fn array(&mut self, depth: usize, each: &mut dyn FnMut(&'a str)) -> Result<()> {
        self.expect('[')?;
        self.list(']', |scanner| scanner.value(depth + 1).map(&mut *each))
    }

    fn object(&mut self, depth: usize, each: &mut dyn FnMut(&str, &'a str)) -> Result<()> {
        self.expect('{')?;
        let (mut previous, mut count) = (None, 0);
        self.list('}', |scanner| {
            let key = scanner.string()?;
            if previous.as_ref().is_some_and(|previous| *previous >= key) {
                return Err(not_canonical(&format!(
                    "the key {key:?} out of order or twice"
                )));
            }
            count += 1;
            if count > MAX_MEMBERS {
                return Err(Refusal::LimitExceeded
                    .because(format!("a JSON object has more than {MAX_MEMBERS} members")));
            }
            scanner.expect(':')?;
            each(&key, scanner.value(depth + 1)?);
            previous = Some(key);
            Ok(())
        })
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        let start = self.0;
        self.expect('"')?;
        let mut escaped = false;
        let end = self.0.bytes().position(|byte| {
            let ends = byte == b'"' && !escaped;
            escaped = byte == b'\\' && !escaped;
            ends
        });
        let (inner, rest) = self.0.split_at(end.unwrap_or(self.0.len()));
        self.0 = rest;
        self.expect('"')?;
        if inner.bytes().all(|byte| byte != b'\\' && byte <= b'~') {
            return Ok(inner.into());
        }
        let quoted = &start[..inner.len() + 2];
        match serde_json::from_str::<String>(quoted) {
            Ok(value) if string(&value) == quoted => Ok(value.into()),
            _ => Err(not_canonical(
                "a string with other escapes than the shortest ASCII ones",
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_are_ascii() {
        let expected = r#""a/\"\\\b\f\n\r\t\u0001\u007f\u00e9\ud83e\udd80""#;
        assert_eq!(string("a/\"\\\x08\x0c\n\r\t\x01\x7fé🦀"), expected);
    }

    #[test]
    fn canonical_text_is_kept_exactly() {
        // By code point, U+FF61 sorts before U+1F980, although its escape does not.
        let text = r#"{"":[1e400,-0.10,{}],"a\\":"\"","\uff61":null,"\ud83e\udd80":[[],true]}"#;
        assert_eq!(Object::parse(text.as_bytes()).unwrap().to_json(), text);
    }

    #[test]
    fn every_other_spelling_is_refused() {
        for text in [
            r#"{"a": 1}"#,
            r#"{"a":[ ]}"#,
            r#"{"a":1 }"#,
            "{}\n",
            "[]",
            r#"{"a":1,}"#,
            r#"{"b":1,"a":2}"#,
            r#"{"a":{"b":1,"b":2}}"#,
            r#"{"a":"é"}"#,
            r#"{"a":"\u00E9"}"#,
            r#"{"a":"\u0061"}"#,
            r#"{"a":"\/"}"#,
            r#"{"a":"\ud83e"}"#,
        ] {
            let refusal = Object::parse(text.as_bytes())
                .err()
                .and_then(|e| e.refusal());
            assert_eq!(refusal, Some(Refusal::SchemaInvalid), "{text}");
        }
    }
}
