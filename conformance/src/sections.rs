//! The index of a DXP for several targets.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use dx_core::Refusal::{self, *};
use dx_core::{Dependency, Entry, EntryKind, EntryPath, Item, Metadata, Tree};
use dx_dxp::Sections;
use proptest::collection::{btree_map, btree_set};
use serde_json::{Value, json};

use crate::{Params, Suite, kit};

const LINUX: &str = "x86_64-unknown-linux-musl";
const WINDOWS: &str = "x86_64-pc-windows-msvc";
const ONE: &str = r#"{"schema":1,"sections":{"a":{}}}"#;

/// The name of a fault, its refusal, the index, and the paths of the other entries.
#[rustfmt::skip]
const FAULTS: &[(&str, Refusal, &str, &str)] = &[
    ("cut-short", SchemaInvalid, r#"{"schema":1,"sections":{"a":{}}"#, "a/f"),
    ("array", SchemaInvalid, r#"[1]"#, "a/f"),
    ("no-schema", SchemaInvalid, r#"{"sections":{"a":{}}}"#, "a/f"),
    ("later-schema", UnsupportedVersion, r#"{"schema":2,"sections":[]}"#, "a/f"),
    ("no-section", SchemaInvalid, r#"{"schema":1,"sections":{}}"#, ""),
    ("target-twice", SchemaInvalid, r#"{"schema":1,"sections":{"a":{},"a":{"name":"other"}}}"#, "a/f"),
    ("target-empty", SchemaInvalid, r#"{"schema":1,"sections":{"":{}}}"#, ""),
    ("target-hidden", SchemaInvalid, r#"{"schema":1,"sections":{".dx":{}}}"#, ".dx/f"),
    ("target-with-slash", SchemaInvalid, r#"{"schema":1,"sections":{"a/b":{}}}"#, "a/b/f"),
    ("name-not-text", SchemaInvalid, r#"{"schema":1,"sections":{"a":{"name":1}}}"#, "a/f"),
    ("entry-in-no-section", SchemaInvalid, ONE, "a/f,ab/f"),
    ("entry-named-as-a-target", SchemaInvalid, ONE, "a"),
    ("entry-absolute-in-its-section", SchemaInvalid, ONE, "a/C:/f,a/f"),
    ("section-without-entry", SchemaInvalid, r#"{"schema":1,"sections":{"a":{},"b":{}}}"#, "a/f"),
];

pub(crate) fn suite() -> Suite {
    let mut suite = Suite::new("sections", "index", |file, params| {
        Ok(describe(file, params)?)
    });
    suite
        .valid(
            "two-targets",
            || {
                Ok(Sections::new(
                    [LINUX, WINDOWS]
                        .map(|it| (it.to_owned(), metadata()))
                        .into(),
                )?
                .to_json()?)
            },
            || {
                Ok(json!({
                    LINUX: { "metadata": metadata(), "paths": ["app", "doc/README"] },
                    WINDOWS: { "metadata": metadata(), "paths": ["app.exe"] },
                }))
            },
        )
        .param(
            "paths",
            format!("{WINDOWS}/app.exe,{LINUX}/app,{LINUX}/doc/README"),
        );
    suite
        .valid(
            "by-another-writer",
            || {
                Ok(
                    "{\"sections\": {\"a\": {\"later\": 1}},\n \"note\": [], \"schema\": 1}\n"
                        .into(),
                )
            },
            || Ok(json!({ "a": { "metadata": Metadata::default(), "paths": ["f"] } })),
        )
        .param("paths", "a/f")
        .about("White space, another order, unknown keys, and metadata that leaves every key out.");
    for (name, code, index, paths) in FAULTS.iter().copied() {
        suite
            .invalid(name, code, move || Ok(index.into()))
            .param("paths", paths);
    }
    suite
        .invalid("too-many-sections", LimitExceeded, || {
            let all: Vec<_> = (0..1025).map(|it| format!("\"{it}\":{{}}")).collect();
            Ok(ONE.replace("\"a\":{}", &all.join(",")).into())
        })
        .param("paths", "0/f");
    suite.exhaustive(
        "an-index-past-its-limit-is-neither-written-nor-read",
        || {
            let description = "x".repeat(Sections::MAX_LEN as usize);
            let index = Sections::new(
                [(
                    "a".to_owned(),
                    Metadata {
                        description,
                        ..metadata()
                    },
                )]
                .into(),
            )?;
            for error in [
                index.to_json().err(),
                Sections::parse(&serde_json::to_vec(&index)?).err(),
            ] {
                ensure!(error.and_then(|it| it.refusal()) == Some(LimitExceeded));
            }
            Ok(())
        },
    );
    // Few letters, so that one target is often the start of another.
    let releases = || {
        btree_map(
            "a[a.-]{0,2}",
            (btree_set("(a/|a-/){0,2}[b-d]", 1..5), ".{0,4}"),
            1..5,
        )
    };
    suite.property(
        "each-section-comes-out-as-it-went-in",
        128,
        releases,
        |releases| {
            let described = releases.iter().map(|(target, (_, name))| {
                (
                    target.clone(),
                    Metadata {
                        name: name.clone(),
                        ..metadata()
                    },
                )
            });
            let index = Sections::new(described.collect())?;
            let alone = |target: &str| {
                let item = |path: &String| {
                    Ok(Item::from_bytes(
                        EntryPath::new(path)?,
                        EntryKind::File,
                        target,
                    ))
                };
                Tree::new(
                    releases[target]
                        .0
                        .iter()
                        .map(item)
                        .collect::<dx_core::Result<_>>()?,
                )
            };
            let whole = index.join(alone)?;
            ensure!(Sections::parse(&contents(&whole)?[Sections::PATH])? == index);
            for target in releases.keys() {
                ensure!(
                    contents(&Sections::section_of(&whole, target)?)? == contents(&alone(target)?)?
                );
            }
            Ok(())
        },
    );
    suite.exhaustive("every-truncation-is-refused", || {
        kit::every_truncation(ONE.as_bytes(), |file| {
            ensure!(Sections::parse(file).is_err());
            Ok(())
        })
    });
    suite.fuzz("sections", fuzz);
    suite
}

fn metadata() -> Metadata {
    Metadata {
        name: "app".to_owned(),
        version: "1.0.0".to_owned(),
        license: "MIT".to_owned(),
        scripts: vec![("start".to_owned(), "app".to_owned())],
        dependencies: vec![Dependency {
            name: "log".to_owned(),
            requirement: "^0.4".to_owned(),
            content_hash: Some([7; 16]),
            ..Dependency::default()
        }],
        ..Metadata::default()
    }
}

fn contents(tree: &Tree) -> Result<BTreeMap<String, Vec<u8>>> {
    let pair = |item: &Item| Ok((item.path().to_string(), item.content().bytes()?.to_vec()));
    tree.items().iter().map(pair).collect()
}

fn describe(file: &[u8], params: &Params) -> dx_core::Result<Value> {
    let index = Sections::parse(file)?;
    let entry = |path| {
        Ok(Entry {
            path: EntryPath::new(path)?,
            kind: EntryKind::File,
            size: 0,
        })
    };
    let paths = params
        .get("paths")
        .into_iter()
        .flat_map(|it| it.split_terminator(','));
    let entries: Vec<_> = paths.map(entry).collect::<dx_core::Result<_>>()?;
    index.check_entries(&entries)?;
    let section = |target| {
        let located = entries.iter().filter_map(|entry| index.locate(&entry.path));
        let paths: Vec<_> = located.filter(|it| it.0 == target).map(|it| it.1).collect();
        (
            target,
            json!({ "metadata": index.metadata(target), "paths": paths }),
        )
    };
    Ok(index.targets().map(section).collect())
}

/// What parses is written and read as the same, and each target is one folder of its own.
fn fuzz(input: &[u8]) {
    let Ok(index) = Sections::parse(input) else {
        return;
    };
    if let Ok(json) = index.to_json() {
        assert_eq!(Sections::parse(&json).ok().as_ref(), Some(&index));
    }
    for target in index.targets() {
        let path = EntryPath::new(format!("{target}/file")).expect("a target is a safe name");
        let located = index
            .locate(&path)
            .map(|(target, inside)| (target, inside.to_string()));
        assert_eq!(located, Some((target, "file".to_owned())));
    }
}
