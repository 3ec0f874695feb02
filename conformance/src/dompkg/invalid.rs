//! Packages with one fault each.

use anyhow::Result;
use dx_core::Refusal::{self, *};
use dx_core::keys::SigningKey;
use serde_json::json;

use super::draft::{Draft, record};
use super::{DOMPKG, TRUSTED_KEY, with_zstd};
use crate::Suite;
use crate::kit::{Sample, samples};

fn two_files() -> Sample {
    Sample::files([("a", "first\n"), ("b", "second\n")])
}

fn draft(sample: &Sample) -> Result<Draft> {
    Draft::parse(&DOMPKG.write(sample)?)
}

type Fault<F> = (&'static str, Refusal, F);
type Spoil<T> = fn(&mut T);
type MakeBlock = fn(&str) -> Vec<u8>;

#[rustfmt::skip] // One row for each.
const IN_BYTES: &[Fault<Spoil<Vec<u8>>>] = &[
    ("bad-magic", InvalidHeader, |f| f[0] = b'X'),
    ("short-header", InvalidHeader, |f| f.truncate(79)),
    ("wrong-header-size", InvalidHeader, |f| f[8] = 88),
    ("version-zero", InvalidHeader, |f| f[12] = 0),
    ("later-version", UnsupportedVersion, |f| f[12] = 2),
    ("overlapping-sections", InvalidOffsets, |f| f.copy_within(32..40, 48)),
    ("huge-payload-size", InvalidOffsets, |f| f[56..64].fill(0xff)),
    ("empty-signature-with-offset", InvalidOffsets, |f| f[64] = 80),
    ("cut-short", InvalidOffsets, |f| f.truncate(f.len() - 1)),
    ("trailing-bytes", InvalidOffsets, |f| f.push(0)),
];

/// Each makes a manifest block from the JSON.
#[rustfmt::skip] // One row for each.
const IN_BLOCK: &[Fault<MakeBlock>] = &[
    ("no-manifest-record", InvalidManifestTlv, |json| record(2, json)),
    ("two-manifest-records", InvalidManifestTlv, |json| record(1, json).repeat(2)),
    ("record-past-block", InvalidManifestTlv, |json| record(1, json)[..json.len()].to_vec()),
    ("partial-record-header", InvalidManifestTlv, |json| [record(1, json), vec![2, 0, 0]].concat()),
    ("not-json", SchemaInvalid, |json| record(1, &json[1..])),
    ("json-with-spaces", SchemaInvalid, |json| record(1, &json.replace(',', ", "))),
    ("keys-out-of-order", SchemaInvalid, |json| record(1, &json.replacen('{', r#"{"z":1,"#, 1))),
    ("key-twice", SchemaInvalid, |json| record(1, &json.replacen('{', r#"{"a":1,"a":2,"#, 1))),
    ("json-not-ascii", SchemaInvalid, |json| record(1, &json.replacen('{', r#"{"a":"é","#, 1))),
    ("json-nested-deeply", LimitExceeded, |json| {
        let nested = format!(r#"{{"a":{}{},"#, "[".repeat(200), "]".repeat(200));
        record(1, &json.replacen('{', &nested, 1))
    }),
];

/// The manifest's digests are mended after these.
#[rustfmt::skip] // One row for each.
const IN_FIELDS: &[Fault<Spoil<Draft>>] = &[
    ("later-schema", UnsupportedVersion, |d| d.manifest["schema"] = json!(2)),
    ("unknown-compression", UnsupportedCodec, |d| d.manifest["compression"] = json!("lzma")),
    ("other-chunk-size", SchemaInvalid, |d| d.manifest["chunk_size"] = json!(4096)),
    ("files-not-a-list", SchemaInvalid, |d| d.manifest["files"] = json!({})),
    ("unknown-kind", SchemaInvalid, |d| d.manifest["files"][0]["kind"] = json!("socket")),
    ("files-out-of-order", SchemaInvalid, |d| d.manifest["files"][0]["path"] = json!("c")),
    ("wrong-file-size", SchemaInvalid, |d| d.manifest["files"][0]["size"] = json!(5)),
    ("chunks-out-of-order", SchemaInvalid, |d| d.table.rotate_left(64)),
    ("missing-chunk", SchemaInvalid, |d| d.table.truncate(64)),
    ("extra-chunk", SchemaInvalid, |d| d.table.extend_from_within(64..)),
    ("partial-chunk-record", InvalidOffsets, |d| d.table.push(0)),
    ("overlapping-chunks", InvalidOffsets, |d| d.table[64 + 24] = 0),
    ("unused-payload", InvalidOffsets, |d| d.payload.push(0)),
    ("wrong-chunk-hash", HashMismatch, |d| d.table[32] ^= 1),
    ("chunk-not-deflate", HashMismatch, |d| d.payload[0] = 0x07),
    ("path-climbs-out", UnsafePath, |d| d.manifest["files"][0]["path"] = json!("../a")),
    ("absolute-path", UnsafePath, |d| d.manifest["files"][0]["path"] = json!("/a")),
    ("repeated-path", UnsafePath, |d| d.manifest["files"][0]["path"] = json!("b")),
    ("file-below-file", UnsafePath, |d| d.manifest["files"][1]["path"] = json!("a/b")),
    ("huge-file-size", LimitExceeded, |d| d.manifest["files"][0]["size"] = json!(1u64 << 60)),
];

/// Nothing is mended after these.
#[rustfmt::skip] // One row for each.
const UNMENDED: &[Fault<Spoil<Draft>>] = &[
    ("wrong-manifest-hash", HashMismatch, |d| d.manifest["files"][1]["path"] = json!("c")),
    ("wrong-chunk-table-hash", HashMismatch, |d| d.table[32] ^= 1),
    ("wrong-payload-hash", HashMismatch, |d| d.payload[0] ^= 0x80),
    ("file-as-a-list", SchemaInvalid, |d| d.manifest["files"][0] = json!(["file", "a", 6])),
    ("kind-as-an-object", SchemaInvalid, |d| d.manifest["files"][0]["kind"] = json!({ "file": null })),
    ("package-as-a-list", SchemaInvalid, |d| d.manifest["package"] = json!([])),
];

#[rustfmt::skip] // One row for each.
const IN_SIGNED: &[(&str, Spoil<Draft>)] = &[
    ("signature-not-json", |d| d.signature[0] = b'?'),
    ("signature-with-extra-field", |d| _ = d.signature.splice(1..1, *br#""a":1,"#)),
    ("unknown-signature-algorithm", |d| d.signature[14..17].copy_from_slice(b"rsa")),
    ("wrong-signature", |d| {
        let end = d.signature.len();
        d.signature[end - 40..end - 32].fill(b'0');
    }),
    ("changed-after-signing", |d| d.manifest["added"] = json!(true)),
];

pub fn add_to(suite: &mut Suite) {
    for &(name, code, spoil) in IN_BYTES {
        suite.invalid(name, code, move || {
            let mut file = DOMPKG.write(&two_files())?;
            spoil(&mut file);
            Ok(file)
        });
    }
    for &(name, code, block) in IN_BLOCK {
        suite.invalid(name, code, move || {
            let draft = draft(&two_files())?;
            Ok(draft.with_block(&block(&draft.json())))
        });
    }
    for &(name, code, spoil) in IN_FIELDS {
        suite.invalid(name, code, move || {
            spoilt(&two_files(), &[spoil, Draft::mend])
        });
    }
    for &(name, code, spoil) in UNMENDED {
        suite.invalid(name, code, move || spoilt(&two_files(), &[spoil]));
    }
    for &(name, spoil) in IN_SIGNED {
        suite.invalid(name, SignatureInvalid, move || {
            spoilt(&two_files().signed(), &[spoil])
        });
    }

    let hex_of = |key: SigningKey| hex::encode(key.public_key().to_bytes());
    suite
        .invalid("unsigned", SignatureRequired, || DOMPKG.write(&two_files()))
        .param(TRUSTED_KEY, hex_of(samples::key()));
    suite
        .invalid("other-signer", SignatureInvalid, || {
            DOMPKG.write(&two_files().signed())
        })
        .param(TRUSTED_KEY, hex_of(SigningKey::from_seed([7; 32])));
    suite.invalid("zstd-without-policy", UnsupportedCodec, || {
        DOMPKG.write(&with_zstd(two_files()))
    });
}

fn spoilt(sample: &Sample, steps: &[Spoil<Draft>]) -> Result<Vec<u8>> {
    let mut draft = draft(sample)?;
    steps.iter().for_each(|step| step(&mut draft));
    Ok(draft.to_bytes())
}
