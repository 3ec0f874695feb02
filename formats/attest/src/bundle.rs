//! A file of attestations, one to a line. Nothing signs it as a whole, and anyone may add to it.

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Sha256, text};
use serde::de::IgnoredAny;

use crate::envelope::Envelope;
use crate::statement::{Role, Statement, builder_id};

/// The lines of a `.intoto.jsonl` file. Those of other tools are kept, and never read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bundle {
    /// Each line ends with a line feed, and none is blank.
    text: String,
}

/// A statement whose signature is valid, by the key that it names as its builder.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attestation {
    /// Who says so.
    pub signer: PublicKey,
    /// What they say.
    pub statement: Statement,
}

/// What a bundle holds about one file, and how many of its lines were passed over, by reason.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// In the order of the lines. A key may have several.
    pub trusted: Vec<Attestation>,
    /// They are about other bytes.
    pub other_files: usize,
    /// Their builder is not among the given keys.
    pub other_keys: usize,
    /// They name a given key as their builder, but it has not signed them.
    pub forged: usize,
    /// They are damaged, or of a kind that this library does not write.
    pub unknown: usize,
}

impl Bundle {
    /// Reads a file, or several that were joined. It cannot fail: a line that is no attestation
    /// attests nothing.
    pub fn parse(file: &[u8]) -> Self {
        let decoded = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
        // Joining files leaves byte-order marks, and two values on a line that had no end.
        let is_filler = |c: char| c.is_whitespace() || c == '\u{feff}';
        let mut text = String::with_capacity(decoded.len());
        for mut rest in decoded.split(['\n', '\r']) {
            while let line = rest.trim_matches(is_filler)
                && !line.is_empty()
            {
                let mut values = serde_json::Deserializer::from_str(line).into_iter();
                let end = match values.next() {
                    Some(Ok(IgnoredAny)) if line.starts_with('{') => values.byte_offset(),
                    _ => line.len(),
                };
                text.extend([&line[..end], "\n"]);
                rest = &line[end..];
            }
        }
        Self { text }
    }

    /// The statements about the file with this digest that one of `keys` has made.
    ///
    /// A key speaks only for itself: its signature on another builder's statement does not count.
    pub fn about(&self, sha256: Sha256, keys: &[PublicKey]) -> Found {
        let builders: Vec<_> = keys.iter().map(|key| (builder_id(*key), *key)).collect();
        let mut found = Found::default();
        for line in self.text.lines() {
            let Some((envelope, statement, builder)) = open(line) else {
                found.unknown += 1;
                continue;
            };
            match builders.iter().find(|(id, _)| *id == builder) {
                _ if statement.sha256 != sha256 => found.other_files += 1,
                None => found.other_keys += 1,
                Some(&(_, signer)) if envelope.is_signed_by(signer) => {
                    found.trusted.push(Attestation { signer, statement });
                }
                Some(_) => found.forged += 1,
            }
        }
        found
    }

    /// Signs `statement` and adds it, in place of what `key` has said in that role of the same
    /// bytes. A maker's statement also replaces its own about an earlier file of the same name.
    pub fn add(&mut self, statement: &Statement, key: &SigningKey) {
        let own = builder_id(key.public_key());
        let is_outdated = |(_, old, builder): (Envelope, Statement, String)| {
            let is_repacked = old.role == Role::Maker && old.name == statement.name;
            (builder == own && old.role == statement.role)
                && (old.sha256 == statement.sha256 || is_repacked)
        };
        let lines = self.text.split_inclusive('\n');
        let kept: String = lines
            .filter(|line| !open(line).is_some_and(is_outdated))
            .collect();
        self.text = kept + &statement.sign(key);
    }

    /// The text of the file.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

/// A line's envelope, with the statement and the builder's id that it claims.
fn open(line: &str) -> Option<(Envelope, Statement, String)> {
    let envelope: Envelope = serde_json::from_str(line).ok()?;
    let (statement, builder) = Statement::parse(&envelope.payload()?)?;
    Some((envelope, statement, builder))
}
