//! Lock files as people save, merge and mistake them.

use anyhow::{Context, Result, ensure};
use dx_core::Refusal;
use dx_dxl::{Contents, DifferenceKind, Package};
use serde_json::{Value, json};

use super::samples::{CARGO_V1, CARGO_V2, CARGO_V4, NPM_V1, NPM_V2, NPM_V3, SAMPLES};
use super::{export, import};
use crate::{Suite, kit};

pub fn add(suite: &mut Suite) {
    suite.exhaustive("samples-export-byte-for-byte", || {
        SAMPLES
            .iter()
            .try_for_each(|sample| round_trip(sample.text).context(sample.name))
    });
    suite.determinism("encodings-import-alike", encodings_import_alike);
    suite.exhaustive("odd-files-lose-nothing", odd_files_lose_nothing);
    suite.exhaustive("the-sbom-merges-copies-that-agree", sbom_merges_copies);
    suite.exhaustive("wrong-files-are-named", wrong_files_are_named);
    suite.exhaustive("diff-calls-out-changes-under-one-version", diffs);
    suite.exhaustive("diff-follows-a-dependency-to-its-crate", cargo_diffs);
    suite.exhaustive("deep-nesting-is-exported-on-one-line", || {
        let nested = "[".repeat(250) + &"1,".repeat(10_000) + "1" + &"]".repeat(250);
        let line = format!(r#""lockfileVersion":3,"packages":{{}},"x":{nested}}}"#);
        let lock = import(&format!("{{\n{:10}{line}", ""))?;
        kit::same_bytes(format!("{{{line}").as_bytes(), export(&lock)?.as_bytes())
    });
}

pub fn round_trip(text: &str) -> Result<()> {
    let lock = import(text)?;
    lock.verify()?;
    kit::same_bytes(text.as_bytes(), export(&lock)?.as_bytes())
}

fn encodings_import_alike() -> Result<()> {
    for sample in SAMPLES {
        let windows = format!("\u{feff}{}", sample.text.replace('\n', "\r\n"));
        let utf16 = |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect();
        for saved in [
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
            windows.clone().into_bytes(),
        ] {
            let lock = Contents::parse(&saved)?.to_lock()?;
            kit::same_bytes(import(sample.text)?.as_bytes(), lock.as_bytes())?;
        }
    }
    Ok(())
}

fn odd_files_lose_nothing() -> Result<()> {
    let cargo = [
        format!("# Ours.\n{}", CARGO_V4.text),
        format!("{}\n", CARGO_V2.text),
        format!("{}\n[metadata]\nnote = \"kept\"\n", CARGO_V2.text),
        format!(
            "{}future = {{ a = [1, 2.5, true], \"b c\" = \"\\\"\" }}\n",
            CARGO_V2.text
        ),
        CARGO_V2.text.replace("\"0202", "\"zz"),
        CARGO_V2
            .text
            .replace(" \"log\",", " \"gone 1.0.0\",\n \"log\","),
        CARGO_V1.text.replace("\"0101", "\"zz"),
        CARGO_V4.text.replace("version = 4", "version = 3"),
        "package = []\n".to_owned(),
        "package = []\nversion = 4\n".to_owned(),
    ];
    let npm = [
        NPM_V3
            .text
            .replace("\"link\": true", "\"link\": true,\n      \"dev\": false"),
        NPM_V3
            .text
            .replace("\"apps/db\",", "\"node_modules/@site/db\","),
        NPM_V3
            .text
            .replace("sha1-", "md5-")
            .replace("\"^2.0.0\"", "null"),
        NPM_V1.text.replace("    \"lockfileVersion\": 1,\n", ""),
        NPM_V1.text.replace("    ", "\t"),
        NPM_V2.text.replace("Version\": 2", "Version\": 2.0"),
        NPM_V3.text.replace("Version\": 3", "Version\": \"3\""),
        // Trees that disagree with `packages`.
        NPM_V2.text.replace("    \"ui\": {", "    \"stale\": {"),
        NPM_V2
            .text
            .replace("        \"pad\": {", "        \"stale\": {"),
        r#"{"lockfileVersion":1,"dependencies":{}}"#.to_owned(),
        r#"{"name":"bare","lockfileVersion":1}"#.to_owned(),
    ];
    let mut texts = cargo.iter().chain(&npm);
    texts.try_for_each(|text| round_trip(text).with_context(|| text.clone()))?;

    let escaped = NPM_V3
        .text
        .replace('é', "\\u00e9")
        .replace('/', "\\/")
        .replace(": ", " :\n");
    let value = |text: &str| serde_json::from_str::<Value>(text);
    ensure!(value(&export(&import(&escaped)?)?)? == value(NPM_V3.text)?);
    Ok(())
}

fn wrong_files_are_named() -> Result<()> {
    let conflict = |text: &str| text.replacen('\n', "\n<<<<<<< HEAD\n=======\n>>>>>>> other\n", 1);
    let long_name = CARGO_V2
        .text
        .replace("\"app\"", &format!("\"{}\"", "a".repeat(4097)));
    let colliding: String = (0..)
        .map(|number| format!("n{number}"))
        .filter(|name| xxhash_rust::xxh64::xxh64(name.as_bytes(), 0).is_multiple_of(1024))
        .map(|name| format!("[[package]]\nname = \"{name}\"\nversion = \"1.0.0\"\n"))
        .take(257)
        .collect();
    #[rustfmt::skip]
    let cases = [
        (&*colliding, Refusal::LimitExceeded, "names collide"),
        (&*conflict(CARGO_V2.text), Refusal::SchemaInvalid, "line 2 is a merge-conflict marker"),
        (&*conflict(NPM_V3.text), Refusal::SchemaInvalid, "line 2 is a merge-conflict marker"),
        (" \n", Refusal::SchemaInvalid, "it is empty"),
        (&NPM_V3.text[..200], Refusal::SchemaInvalid, "invalid JSON"),
        (&CARGO_V2.text[..110], Refusal::SchemaInvalid, "invalid TOML at line 4"),
        ("[package]\nname = \"app\"\n", Refusal::SchemaInvalid, "like Cargo.toml"),
        ("version = 1\nrequires-python = \">=3\"\n", Refusal::SchemaInvalid, "Python"),
        (r#"{"dependencies":{"a":"^1"}}"#, Refusal::SchemaInvalid, "no `lockfileVersion`"),
        ("[[package]]\nname = \"a\"\n", Refusal::SchemaInvalid, "`a` has no `version`"),
        (r#"{"lockfileVersion":3,"packages":{"a":1}}"#, Refusal::SchemaInvalid, "`a` in `packages`"),
        (r#"{"lockfileVersion":4}"#, Refusal::UnsupportedVersion, "version 4 of package-lock.json"),
        ("version = 5\n", Refusal::UnsupportedVersion, "version 5 of Cargo.lock"),
        (&long_name, Refusal::LimitExceeded, "longer than 4096 bytes"),
    ];
    for (text, code, words) in cases {
        let error = import(text)
            .err()
            .with_context(|| format!("accepted: {words}"))?;
        ensure!(
            error.refusal() == Some(code) && error.to_string().contains(words),
            "{error}"
        );
    }
    Ok(())
}

fn diffs() -> Result<()> {
    use DifferenceKind::*;
    let second_copy = r#""node_modules/watch/node_modules/dom": {"version": "2.0.0",
        "integrity": "sha1-CQkJCQkJCQkJCQkJCQkJCQkJCQk="}, "node_modules/watch": {"#;
    let further_hash = "sha1-CQkJCQkJCQkJCQkJCQkJCQkJCQk= sha1-";
    #[rustfmt::skip]
    let cases: [(&str, &str, &str, &[DifferenceKind]); 12] = [
        (CARGO_V4.text, "version = 4", "version = 3", &[]),
        (CARGO_V2.text, "\"0202", "\"0302", &[ChecksumChanged]),
        (CARGO_V2.text, "checksum =", "# checksum =", &[ChecksumChanged]),
        (CARGO_V2.text, "rust-lang", "rust-1ang", &[SourceChanged]),
        (CARGO_V4.text, "#bbbb", "#cccc", &[SourceChanged]),
        (CARGO_V2.text, "0.4.0+build.5", "0.4.1", &[Updated]),
        (CARGO_V2.text, "log", "slog", &[Added, Removed, DependenciesChanged]),
        (NPM_V3.text, "\"node_modules/watch\": {", second_copy, &[ChecksumChanged, Added]),
        (NPM_V3.text, "sha1-", further_hash, &[ChecksumChanged]),
        (NPM_V1.text, "sha1-AwMDAwMDAwMDAwMDAwMDAwMDAwM=", &format!("sha256-{}=", "A".repeat(43)), &[Rehashed]),
        (NPM_V3.text, "\"node_modules/watch", "\"apps/db/node_modules/watch", &[Moved]),
        (NPM_V3.text, "\"license\": \"MIT\"", "\"license\": \"GPL-3.0\"", &[DetailsChanged]),
    ];
    for (text, from, to, expected) in cases {
        ensure!(text.contains(from), "the sample has no {from}");
        let old = Contents::parse(text.as_bytes())?;
        let new = Contents::parse(text.replace(from, to).as_bytes())?;
        let kinds: Vec<_> = old
            .diff(&new)
            .iter()
            .map(|difference| difference.kind)
            .collect();
        ensure!(kinds == expected, "{from} to {to} gave {kinds:?}");
    }
    Ok(())
}

fn cargo_diffs() -> Result<()> {
    /// The versions and sources of `syn`. `app` uses the first.
    type Syns = &'static [(&'static str, &'static str)];
    const GIT: &str = "git+https://g#01";
    let lock = |syns: Syns| {
        let syn = |(version, source): &(&str, &str)| {
            (Package::cargo("syn", *version).with_source(*source), vec![])
        };
        let app = (Package::cargo("app", "1.0.0"), vec![1]);
        Contents::from_crates(
            &[app]
                .into_iter()
                .chain(syns.iter().map(syn))
                .collect::<Vec<_>>(),
        )
    };
    #[rustfmt::skip]
    let cases: [(Syns, Syns, &[&str]); 5] = [
        (&[("1.0.0", "")], &[("1.0.0", ""), ("2.0.0", "")], &["added syn 2.0.0"]),
        (&[("1.0.0", "")], &[("2.0.0", ""), ("1.0.0", "")], &["added syn 2.0.0", "dependencies-changed app 1.0.0"]),
        (&[("1.0.0", ""), ("1.0.0", GIT)], &[("1.0.0", GIT), ("1.0.0", "")], &["dependencies-changed app 1.0.0"]),
        (&[("2.0.0", "")], &[("2.1.0", ""), ("1.0.0", "")], &["added syn 1.0.0", "updated syn 2.1.0"]),
        (&[("0.2.0", "")], &[("0.2.1", ""), ("0.1.0", "")], &["added syn 0.1.0", "updated syn 0.2.1"]),
    ];
    for (old, new, expected) in cases {
        let (old, new) = (lock(old)?, lock(new)?);
        let found: Vec<_> = (old.diff(&new).iter())
            .map(|difference| format!("{} {}", difference.kind.name(), difference.package()))
            .collect();
        ensure!(found == expected, "{found:?} in place of {expected:?}");
    }
    Ok(())
}

fn sbom_merges_copies() -> Result<()> {
    let copy = |integrity: String| json!({ "version": "1.0.0", "integrity": integrity });
    let lock = json!({ "lockfileVersion": 3, "packages": {
        "": { "name": "app" },
        "a/node_modules/x": copy(format!("sha1-{}=", "A".repeat(27))),
        "b/node_modules/x": copy(format!("sha256-{}=", "A".repeat(43))),
        "c/node_modules/x": { "version": "1.0.0", "inBundle": true },
        "d/node_modules/x": copy(format!("sha1-{}=", "E".repeat(27))),
    }});
    let sbom: Value = serde_json::from_str(&import(&lock.to_string())?.graph()?.to_cyclonedx())?;
    let summary = |component: &Value| {
        json!([
            component["bom-ref"],
            component["hashes"].as_array().map(Vec::len)
        ])
    };
    let components: Value = sbom["components"]
        .as_array()
        .into_iter()
        .flatten()
        .map(summary)
        .collect();
    ensure!(
        components == json!([["pkg:npm/x@1.0.0", 2], ["pkg:npm/x@1.0.0|1", 1]]),
        "{components}"
    );
    Ok(())
}
