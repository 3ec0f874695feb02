//! The dompkg suite.

mod draft;
mod invalid;

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use dx_core::{Format, Level, ReadOptions, Refusal, Sha256};
use dx_dompkg::Dompkg;
use serde_json::{Value, json};

use crate::Suite;
use crate::kit::{self, ALLOW_ZSTD, Archiver, Damage, Sample, TRUSTED_KEY, samples};
use draft::{Draft, record};

const DOMPKG: Archiver = Archiver::new(&Dompkg, Damage::Refused);

pub fn suite() -> Suite {
    let mut suite = DOMPKG.suite();
    DOMPKG.valid(&mut suite, "chunk-boundaries", || {
        let sizes = [(1 << 20) - 1, 1 << 20, (1 << 20) + 1];
        Sample::files(sizes.map(|size| (size.to_string(), vec![size as u8; size])))
    });
    DOMPKG
        .valid(&mut suite, "zstd", || with_zstd(samples::package()))
        .param(ALLOW_ZSTD, true);
    DOMPKG
        .valid(&mut suite, "trusted-signer", || {
            samples::one_file().signed()
        })
        .param(
            TRUSTED_KEY,
            hex::encode(samples::key().public_key().to_bytes()),
        );
    suite
        .valid(
            "unknown-fields",
            || extended(&samples::package()),
            || DOMPKG.expect(&samples::package()),
        )
        .about("Unknown TLV records around the manifest, and unknown fields at every depth in it.");
    invalid::add_to(&mut suite);

    suite.determinism("rewrite-keeps-unknown-fields", check_rewrite);
    suite.determinism("json-view", check_view);
    suite.exhaustive("damage-with-metadata", || {
        let metadata = samples::package().metadata;
        DOMPKG.check_damage(&DOMPKG.write(&Sample {
            metadata,
            ..samples::one_file()
        })?)
    });
    suite.exhaustive("damage-signed", || {
        DOMPKG.check_damage(&DOMPKG.write(&Sample::default().signed())?)
    });
    suite.exhaustive("damage-behind-the-digests", || {
        kit::every_flip(&DOMPKG.write(&samples::one_file())?, |copy| {
            fuzz(copy);
            Ok(())
        })
    });
    suite.exhaustive("counts-are-checked-before-memory-is-spent", check_counts);
    suite.fuzz("dompkg", fuzz);
    suite
}

fn with_zstd(mut sample: Sample) -> Sample {
    sample.options.optional_codec = true;
    sample
}

/// A variant of [`samples::package`], as a later version might write it.
fn extended(sample: &Sample) -> Result<Vec<u8>> {
    let mut draft = Draft::parse(&DOMPKG.write(sample)?)?;
    let manifest = &mut draft.manifest;
    manifest["aa"] = json!({ "nested": [null, "", false] });
    manifest["package"]["homepage"] = json!("https://example.org");
    manifest["package"]["dependencies"][1]["registry"] = json!("other");
    let files = manifest["files"].as_array_mut().context("no files")?;
    files.last_mut().context("no files")?["owner"] = json!(0);
    // No machine type holds these numbers, so they survive only as text.
    let json = draft.json().replacen(
        '{',
        r#"{"a":[1e999,0.10,123456789012345678901234567890],"#,
        1,
    );
    Ok(draft.with_block(&[record(7, "before"), record(1, &json), record(0xffff, "")].concat()))
}

/// Rewriting with other content gives what the later version would have written for it.
fn check_rewrite() -> Result<()> {
    let original = extended(&samples::package())?;
    let mut changed = samples::package().at(Level::Fast);
    changed.metadata.version = "2.0.0".to_owned();
    changed.metadata.description.clear();
    changed.tree = dx_core::Tree::new(changed.tree.items()[1..].to_vec())?;

    let mut signed = Cursor::new(Vec::new());
    Dompkg.sign(&original, &samples::key(), &mut signed)?;
    let signed = signed.into_inner();
    kit::same_bytes(&original[80..], &signed[80..original.len()]).context("after signing")?;

    let mut rewritten = Cursor::new(Vec::new());
    let Sample {
        tree,
        metadata,
        options,
        ..
    } = &changed;
    Dompkg.rewrite(&signed.into(), tree, metadata, options, &mut rewritten)?;
    kit::same_bytes(&extended(&changed)?, rewritten.get_ref())
}

fn check_view() -> Result<()> {
    let unsigned = DOMPKG.write(&samples::one_file())?;
    let signed = DOMPKG.write(&samples::one_file().signed())?;
    let view = Dompkg
        .open(signed.into(), &ReadOptions::default())?
        .json_view()?;
    let view: Value = serde_json::from_str(&view.context("there is no view")?)?;
    let identity = json!(Sha256::of(&unsigned));
    ensure!(view["content_hash"] == identity && view["signature"]["content_hash"] == identity);
    ensure!(view["manifest"] == Draft::parse(&unsigned)?.manifest);
    ensure!(view["chunks"][0]["raw_sha256"] == json!(Sha256::of(b"Hello, world!\n")));
    ensure!(view["sections"]["manifest"]["offset"] == 80 && view["tlv"][0]["type"] == 1);
    Ok(())
}

fn check_counts() -> Result<()> {
    let is_past_a_limit = |error: dx_core::Error| error.refusal() == Some(Refusal::LimitExceeded);
    let mut draft = Draft::parse(&DOMPKG.write(&samples::one_file())?)?;
    let mut options = ReadOptions::default();

    let block = [record(1, &draft.json()), record(2, "").repeat(100_000)].concat();
    let package = Dompkg.open(draft.with_block(&block).into(), &options)?;
    package.verify()?;
    ensure!(package.json_view().is_err_and(is_past_a_limit));

    // Decoding these would give another refusal.
    draft.manifest["files"] = json!([0, 0, 0]);
    options.limits.max_entries = 2;
    ensure!((Dompkg.open(draft.to_bytes().into(), &options)).is_err_and(is_past_a_limit));
    Ok(())
}

fn fuzz(input: &[u8]) {
    DOMPKG.fuzz(input);
    if let Ok(mut draft) = Draft::parse(input) {
        draft.mend();
        DOMPKG.fuzz_read(&draft.to_bytes());
    }

    let mut options = ReadOptions::default();
    options.limits = kit::fuzz_limits();
    if let Ok(package) = Dompkg.open(input.to_vec().into(), &options) {
        let view = package.json_view().expect("an open package has a view");
        let parsed = serde_json::from_str::<serde::de::IgnoredAny>(&view.unwrap_or_default());
        parsed.expect("the view is JSON");

        let Sample { tree, options, .. } = samples::one_file();
        let (metadata, mut out) = (samples::package().metadata, Cursor::new(Vec::new()));
        if (Dompkg.rewrite(&input.to_vec().into(), &tree, &metadata, &options, &mut out)).is_ok() {
            DOMPKG
                .read(out.get_ref())
                .expect("a rewritten package verifies");
        }
    }
}
