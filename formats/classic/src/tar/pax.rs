//! Pax extended headers: records of the form `<length> <key>=<value>\n`.
//!
//! Records are cut by their length. The tar crate cuts them at line feeds, which a name may hold.

use dx_core::{Error, Refusal, Result};

use super::ambiguous;
use crate::omissions::{Attributes, Dispute};

/// Keys that change no name, content or permission.
const HARMLESS: [&str; 15] = [
    "atime",
    "charset",
    "comment",
    "ctime",
    "gid",
    "gname",
    "hdrcharset",
    "mtime",
    "uid",
    "uname",
    "LIBARCHIVE.creationtime",
    "LIBARCHIVE.symlinktype",
    "SCHILY.dev",
    "SCHILY.ino",
    "SCHILY.nlink",
];

pub(super) fn push_record(out: &mut Vec<u8>, key: &str, value: &[u8]) {
    let rest = key.len() + value.len() + " =\n".len();
    // The length counts its own digits.
    let digits = |number: usize| number.to_string().len();
    let len = rest + digits(rest + digits(rest));
    out.extend(format!("{len} {key}=").bytes());
    out.extend(value);
    out.push(b'\n');
}

/// What the records say of the next member. Owners and times are not kept.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Pax {
    pub(super) path: Option<Vec<u8>>,
    pub(super) link: Option<Vec<u8>>,
    pub(super) size: Option<u64>,
    pub(super) sparse_path: Option<Vec<u8>>,
    pub(super) sparse_size: Option<u64>,
    /// From version 1 on, the map is in front of the content.
    pub(super) sparse_version: u64,
    /// Offsets and lengths in turn.
    pub(super) sparse_map: Vec<u64>,
    pub(super) attributes: Attributes,
    pub(super) dispute: Option<Dispute>,
}

impl Pax {
    pub(super) fn parse(mut records: &[u8]) -> Result<Self> {
        let mut pax = Self::default();
        while records.iter().any(|&byte| byte != 0) {
            let (key, value, rest) = split_record(records).ok_or_else(malformed)?;
            records = rest;
            if key.starts_with(b"GNU.sparse.") {
                pax.dispute = Some(Dispute::Sparse);
            }
            match key {
                b"path" => set_once(&mut pax.path, value.to_vec())?,
                b"linkpath" => set_once(&mut pax.link, value.to_vec())?,
                b"size" => set_once(&mut pax.size, number(value)?)?,
                b"GNU.sparse.name" => set_once(&mut pax.sparse_path, value.to_vec())?,
                b"GNU.sparse.size" | b"GNU.sparse.realsize" => {
                    pax.sparse_size = Some(number(value)?);
                }
                b"GNU.sparse.major" => pax.sparse_version = number(value)?,
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    for part in value.split(|&byte| byte == b',') {
                        super::sparse::push_number(&mut pax.sparse_map, number(part)?)?;
                    }
                }
                _ => pax.note(key, value),
            }
        }
        // An empty name stands for the one in the header, though not to every reader.
        for name in [&mut pax.path, &mut pax.link, &mut pax.sparse_path] {
            if name.take_if(|name| name.is_empty()).is_some() {
                pax.dispute = Some(Dispute::Name);
            }
        }
        Ok(pax)
    }

    /// Takes in a record that has no effect on the entry.
    fn note(&mut self, key: &[u8], value: &[u8]) {
        let attributes = attributes_of(key);
        self.attributes = self.attributes.max(attributes);
        let is_known =
            attributes > Attributes::None || HARMLESS.iter().any(|known| known.as_bytes() == key);
        if !is_known || holds_a_record(key) || holds_a_record(value) {
            self.dispute.get_or_insert(Dispute::Extension);
        }
    }
}

/// Some readers take the first of two records, and some the last.
fn set_once<T: PartialEq>(field: &mut Option<T>, value: T) -> Result<()> {
    if field.as_ref().is_some_and(|earlier| *earlier != value) {
        return Err(ambiguous("a pax header gives two names or sizes"));
    }
    *field = Some(value);
    Ok(())
}

/// Whether a reader that cuts at line feeds could find a record of its own in `text`.
fn holds_a_record(text: &[u8]) -> bool {
    let mut later_lines = text.split(|&byte| byte == b'\n').skip(1);
    later_lines.any(|line| line.contains(&b'='))
}

fn attributes_of(key: &[u8]) -> Attributes {
    let starts = |text: &[u8], prefixes: [&str; 2]| {
        (prefixes.iter())
            .find_map(|prefix| text.starts_with(prefix.as_bytes()).then_some(prefix.len()))
    };
    match starts(key, ["SCHILY.xattr.", "LIBARCHIVE.xattr."]) {
        Some(len) if starts(&key[len..], ["user.", "com.apple."]).is_some() => Attributes::Notes,
        Some(_) => Attributes::Privileged,
        None if starts(key, ["SCHILY.acl.", "RHT.security."]).is_some() => Attributes::Privileged,
        None => Attributes::None,
    }
}

fn split_record(records: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let space = records.iter().position(|&byte| byte == b' ')?;
    let len = usize::try_from(number(&records[..space]).ok()?).ok()?;
    let (record, rest) = records.split_at_checked(len)?;
    let pair = record.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = pair.iter().position(|&byte| byte == b'=')?;
    Some((&pair[..equals], &pair[equals + 1..], rest))
}

pub(super) fn number(digits: &[u8]) -> Result<u64> {
    str::from_utf8(digits)
        .ok()
        .filter(|text| !text.starts_with('+'))
        .and_then(|text| text.parse().ok())
        .ok_or_else(malformed)
}

fn malformed() -> Error {
    Refusal::SchemaInvalid.because("a pax extended header is malformed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_counts_its_own_digits_and_may_hold_line_feeds() {
        for len in 1..1100 {
            let (mut records, name) = (Vec::new(), vec![b'\n'; len]);
            push_record(&mut records, "path", &name);
            assert!(records.starts_with(format!("{} ", records.len()).as_bytes()));
            assert_eq!(Pax::parse(&records).unwrap().path, Some(name));
        }
    }
}
