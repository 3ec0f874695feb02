//! Files with exactly one fault.

use anyhow::{Context, Result, ensure};
use dx_core::Cursor;
use dx_core::Refusal::{self, *};
use dx_dxl::Lock;

use super::raw::Raw;
use super::samples::{CARGO_V2, CARGO_V4, NPM_V3};
use crate::Suite;

pub type Fault = (&'static str, Refusal, fn(&mut Raw));

/// Damage that a hash or the length gives away.
#[rustfmt::skip]
const ACCIDENTS: &[Fault] = &[
    ("bad-magic", InvalidHeader, |raw| raw.0[2] = b'P'),
    ("short-header", InvalidHeader, |raw| raw.0.truncate(100)),
    ("flipped-header", HashMismatch, |raw| raw.0[80] ^= 1),
    ("truncated", InvalidOffsets, |raw| raw.0.truncate(raw.0.len() - 1)),
    ("trailing-byte", InvalidOffsets, |raw| raw.0.push(0)),
    ("flipped-digest", HashMismatch, |raw| raw.put(raw.digests() + 30, &[9])),
    ("flipped-integrity-hash", HashMismatch, |raw| raw.put(raw.log(), &[!raw.0[raw.log()]])),
    ("wrong-content-hash", HashMismatch, |raw| { raw.0[56] ^= 1; raw.seal_header() }),
];

/// Faults under hashes that are right.
#[rustfmt::skip]
const TABLES: &[Fault] = &[
    ("future-version", UnsupportedVersion, |raw| raw.0[4] = 2),
    ("unknown-flag", InvalidHeader, |raw| raw.0[6] |= 4),
    ("log-flag-without-log", InvalidHeader, |raw| raw.0[6] |= 1),
    ("unknown-ecosystem", InvalidHeader, |raw| raw.0[104] = 9),
    ("reserved-header-byte", InvalidHeader, |raw| raw.0[110] = 1),
    ("table-size-not-a-power-of-two", InvalidHeader, |raw| raw.0[16] = 3),
    ("huge-package-count", LimitExceeded, |raw| raw.put(8, &u64::MAX.to_le_bytes())),
    ("wrong-graph-offset", InvalidOffsets, |raw| raw.0[28] ^= 4),
    ("document-outside-strings", InvalidOffsets, |raw| raw.0[103] = 1),
    ("entry-outside-strings", InvalidOffsets, |raw| raw.put(raw.record(1) + 59, &[1])),
    ("name-not-utf8", SchemaInvalid, |raw| raw.put(raw.item(raw.record(0) + 52), &[0xff])),
    ("unknown-digest-algorithm", SchemaInvalid, |raw| raw.put(raw.digests(), &[9])),
    ("alias-without-real-name", SchemaInvalid, |raw| {
        raw.put(raw.item(raw.record(1) + 56), &[0x40]);
        raw.put(raw.record(1) + 63, &[0x40]);
    }),
    ("two-roots", SchemaInvalid, |raw| for index in [1, 2] {
        raw.put(raw.item(raw.record(index) + 56), &[1]);
        raw.put(raw.record(index) + 63, &[1]);
    }),
    ("wrong-packed-version", SchemaInvalid, |raw| raw.put(raw.record(1) + 8, &[7])),
    ("wrong-record-hash", SchemaInvalid, |raw| raw.put(raw.record(1) + 16, &[7])),
    ("name-chain-loop", SchemaInvalid, |raw| raw.put(raw.record(3) + 60, &[1, 0, 0])),
    ("name-missing-from-index", SchemaInvalid, |raw| raw.put(raw.first_used_slot(), &[0; 24])),
    ("wrong-index-flags", SchemaInvalid, |raw| raw.put(raw.first_used_slot() + 20, &[2])),
    ("edge-to-no-package", SchemaInvalid, |raw| raw.put(raw.edges() + 4, &[4])),
    ("edge-from-another-package", SchemaInvalid, |raw| raw.put(raw.edges(), &[1])),
    ("wrong-edge-type", SchemaInvalid, |raw| raw.put(raw.edges() + 8, &[3])),
    ("wrong-constraint-hash", SchemaInvalid, |raw| raw.put(raw.edges() + 9, &[0; 8])),
];

#[rustfmt::skip]
const LOG: &[Fault] = &[
    ("unknown-log-operation", SchemaInvalid, |raw| raw.put(raw.log() + 8, &[5])),
    ("log-names-another-package", SchemaInvalid, |raw| raw.put(raw.log() + 9, &[0])),
    ("wrong-log-hash", SchemaInvalid, |raw| raw.put(raw.log() + 29, &[0; 16])),
    ("log-begins-inside-a-revision", SchemaInvalid, |raw| raw.put(raw.log() + 49, &[0])),
    ("backdated-header", SchemaInvalid, |raw| raw.0[74] = 0),
];

const SIGNATURE: &[Fault] = &[
    ("flipped-signature", SignatureInvalid, |raw| {
        let at = raw.0.len() - 40;
        raw.0[at] ^= 1;
    }),
    ("changed-after-signing", SignatureInvalid, |raw| {
        raw.put(raw.digests() + 30, &[9])
    }),
];

/// Adds a vector for each fault in `original`, with the hashes made right again if it is `sealed`.
pub fn declare(suite: &mut Suite, faults: &[Fault], sealed: bool, original: fn() -> Result<Lock>) {
    for (name, code, damage) in faults.iter().copied() {
        suite.invalid(name, code, move || {
            let mut raw = Raw(original()?.as_bytes().to_vec());
            damage(&mut raw);
            if sealed {
                raw.seal();
            }
            Ok(raw.0)
        });
    }
}

pub fn add(suite: &mut Suite) {
    declare(suite, ACCIDENTS, false, || {
        Ok(super::import(CARGO_V2.text)?)
    });
    declare(suite, TABLES, true, || Ok(super::import(CARGO_V4.text)?));
    declare(suite, LOG, true, super::with_history);
    declare(suite, SIGNATURE, true, || Ok(super::signed()?));
    suite.exhaustive("shared-items-cannot-expand-without-end", || {
        let lock = Lock::from_bytes(bomb(1000)?)?;
        for error in [lock.verify().err(), lock.contents().err()] {
            ensure!(error.and_then(|error| error.refusal()) == Some(LimitExceeded));
        }
        let lock = Lock::from_bytes(bomb(100)?)?;
        lock.verify()?;
        ensure!(lock.export(0).err().and_then(|error| error.refusal()) == Some(LimitExceeded));
        Ok(())
    });
    suite.exhaustive("export-has-no-more-than-the-tables-list", forged_literals);
    suite.exhaustive("an-edge-belongs-to-one-package-unverified-too", || {
        let mut raw = Raw(super::import(CARGO_V2.text)?.as_bytes().to_vec());
        raw.put(raw.record(1) + 48, &[0]);
        let lock = Lock::from_bytes(raw.0)?;
        ensure!(lock.get("log")?.context("no log")?.dependencies().is_err());
        Ok(())
    });
}

/// Each text is imported, and then a literal in the file is overwritten.
fn forged_literals() -> Result<()> {
    let hiding = |table: &str| {
        let lines = format!("{table}\nname = 'hidden'\nversion = '1'\nsource = 'git+https://g'");
        let comment = "#".repeat(lines.len());
        (
            format!("{comment}\n{}", CARGO_V2.text),
            comment,
            lines,
            "hidden 1",
        )
    };
    let overriding = |key: &str| {
        let harmless = "x".repeat(key.len());
        let field = format!("\"{harmless}\": \"other\"");
        let text = NPM_V3.text.replace("\"license\": \"MIT\"", &field);
        (text, harmless, key.to_owned(), "dom")
    };
    let cargo = ["[[package]]", "[root]"].map(hiding);
    let npm = ["resolved", "integrity", "version"].map(overriding);
    for (text, from, to, named) in cargo.into_iter().chain(npm) {
        let mut raw = Raw(super::import(&text)?.as_bytes().to_vec());
        let at = (raw.0.windows(from.len())).position(|window| window == from.as_bytes());
        raw.put(at.context("the literal is missing")?, to.as_bytes());
        raw.seal();
        let lock = Lock::from_bytes(raw.0)?;
        lock.verify()?;
        let error = lock.export(0).err().context(to)?;
        ensure!(
            error.to_string().contains(&format!("disagree on {named}")),
            "{error}"
        );
    }
    Ok(())
}

/// A document that names one text of 100 kB many times.
fn bomb(times: usize) -> Result<Vec<u8>> {
    let mut raw = Raw(super::import(CARGO_V2.text)?.as_bytes().to_vec());
    let mut added = Vec::new();
    let mut item = |bytes: &[u8]| {
        let reference = raw.number(96) + added.len();
        Cursor::push_varint(&mut added, bytes.len() as u64);
        added.extend(bytes);
        let mut encoded = Vec::new();
        Cursor::push_varint(&mut encoded, reference as u64);
        (reference as u32, encoded)
    };
    let (_, text) = item(&[b'x'; 100_000]);
    let (_, list) = item(&text.repeat(times));
    let (document, _) = item(&[&[2], &list[..], &[0, 0]].concat());
    raw.put(100, &document.to_le_bytes());
    raw.push_strings(&added);
    raw.seal();
    Ok(raw.0)
}
