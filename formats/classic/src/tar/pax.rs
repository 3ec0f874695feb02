//! Pax extended headers: records of the form `<length> <key>=<value>\n`.
//!
//! Records are cut by their length. The tar crate cuts them at line feeds, which a name may hold.

use dx_core::{Error, Refusal, Result};

use crate::omissions::Attributes;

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
}

impl Pax {
    pub(super) fn parse(mut records: &[u8]) -> Result<Self> {
        let mut pax = Self::default();
        while records.first().is_some_and(|&byte| byte != 0) {
            let (key, value, rest) = split_record(records).ok_or_else(malformed)?;
            records = rest;
            // An empty value withdraws an earlier one.
            let text = || (!value.is_empty()).then(|| value.to_vec());
            match key {
                b"path" => pax.path = text(),
                b"linkpath" => pax.link = text(),
                b"size" => pax.size = Some(number(value)?),
                b"GNU.sparse.name" => pax.sparse_path = text(),
                b"GNU.sparse.size" | b"GNU.sparse.realsize" => {
                    pax.sparse_size = Some(number(value)?);
                }
                b"GNU.sparse.major" => pax.sparse_version = number(value)?,
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    for part in value.split(|&byte| byte == b',') {
                        super::sparse::push_number(&mut pax.sparse_map, number(part)?)?;
                    }
                }
                _ => pax.attributes = pax.attributes.max(attributes_of(key)),
            }
        }
        Ok(pax)
    }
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
