//! The dependency section: fixed records, then the strings that they stand for.

use dx_core::{Cursor, Dependency, Refusal, Result};
use xxhash_rust::xxh64::xxh64;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::metadata::{push_string, take_string};
use crate::version::Constraint;

const DEV: u8 = 1;
const OPTIONAL: u8 = 1 << 1;
const PEER: u8 = 1 << 2;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    name_hash: U64,
    constraint_type: u8,
    version_min: U64,
    version_max: U64,
    flags: u8,
    content_hash: [u8; 16],
}

pub(crate) fn encode(dependencies: &[Dependency]) -> Vec<u8> {
    let mut out = Vec::new();
    for dependency in dependencies {
        let constraint = Constraint::of(&dependency.requirement);
        let flag = |set, flag| if set { flag } else { 0 };
        let record = Record {
            name_hash: xxh64(dependency.name.as_bytes(), 0).into(),
            constraint_type: constraint.kind,
            version_min: constraint.min.into(),
            version_max: constraint.max.into(),
            flags: flag(dependency.dev, DEV)
                | flag(dependency.optional, OPTIONAL)
                | flag(dependency.peer, PEER),
            content_hash: dependency.content_hash.unwrap_or_default(),
        };
        out.extend(record.as_bytes());
    }
    for dependency in dependencies {
        push_string(&mut out, &dependency.name);
        push_string(&mut out, &dependency.requirement);
    }
    out
}

pub(crate) fn decode(section: &[u8], count: u16) -> Result<Vec<Dependency>> {
    let invalid = |fault| Refusal::SchemaInvalid.because(format!("the dependency table {fault}"));
    let (records, strings) = <[Record]>::ref_from_prefix_with_elems(section, count.into())
        .map_err(|_| invalid("is cut short"))?;
    let mut strings = Cursor::new(strings, "the dependency table", Refusal::SchemaInvalid);
    let mut dependencies = Vec::with_capacity(records.len());
    for record in records {
        let name = take_string(&mut strings)?;
        if record.name_hash != xxh64(name.as_bytes(), 0) {
            return Err(invalid("holds a name that does not match its hash"));
        }
        if record.flags & !(DEV | OPTIONAL | PEER) != 0 {
            return Err(invalid("has reserved flags set"));
        }
        dependencies.push(Dependency {
            name,
            requirement: take_string(&mut strings)?,
            dev: record.flags & DEV != 0,
            optional: record.flags & OPTIONAL != 0,
            peer: record.flags & PEER != 0,
            content_hash: Some(record.content_hash).filter(|hash| *hash != [0; 16]),
        });
    }
    strings.finish()?;
    Ok(dependencies)
}
