//! Generated lock files, against a plain model of Node's lookup and against fresh imports.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use dx_dxl::{Checksum, Contents, DependencyKind, Ecosystem, Lock, Package};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Map, Value, json};

use super::samples::{CARGO_V1, CARGO_V2, CARGO_V4, NPM_V1, NPM_V2, NPM_V3};
use super::{describe, export, import, revise};
use crate::{Suite, kit};

/// Few names, so that they meet often.
const NAMES: [&str; 7] = ["a", "@s/b", "money", "pad", "ui", "dom", "theme"];

/// For each path of names, the names that the package there requires and a field of its own.
type Modules = BTreeMap<Vec<&'static str>, (Vec<&'static str>, (String, Value))>;

pub fn add(suite: &mut Suite) {
    suite.property(
        "npm-round-trips-and-resolves-as-node-does",
        96,
        || (modules(), 1..=3u8),
        npm,
    );
    suite.property("cargo-round-trips-with-its-edges", 96, crates, cargo);
    let pairs = || (modules(), modules(), 1..=3u8, 1..=3u8);
    suite.property("update-and-rollback-reach-both-ends", 48, pairs, update);
    let starts = [
        CARGO_V1.text,
        CARGO_V2.text,
        CARGO_V4.text,
        NPM_V1.text,
        NPM_V2.text,
        NPM_V3.text,
    ];
    let edits = move || (select(starts.to_vec()), vec(edit(), 1..10));
    suite.property(
        "links-and-compression-change-no-revision",
        24,
        edits,
        |edits| {
            let lock = apply_edits(edits)?;
            super::chain::loses_nothing(&lock).and(super::compression::loses_nothing(&lock))
        },
    );
    suite.property("edits-agree-with-a-fresh-import", 128, edits, |edits| {
        apply_edits(edits).map(drop)
    });
    suite.exhaustive("every-flip-and-truncation-is-refused", || {
        let compressed = super::with_history()?.linked()?.compressed()?;
        for lock in [super::with_history()?, super::signed()?, compressed] {
            let refused = |file: &[u8]| describe(file).err().map(drop).context("it was accepted");
            kit::every_flip(lock.as_bytes(), refused)?;
            kit::every_truncation(lock.as_bytes(), refused)?;
        }
        Ok(())
    });
    suite.exhaustive("damage-under-right-hashes-is-survived", || {
        kit::every_flip(super::with_history()?.as_bytes(), |file| {
            super::fuzz::file(file);
            Ok(())
        })
    });
}

fn modules() -> impl Strategy<Value = Modules> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<Vec<char>>().prop_map(|text| text.into_iter().take(4).collect::<String>().into()),
    ];
    let value = leaf.prop_recursive(2, 6, 3, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::from),
            btree_map(".{0,2}", inner, 0..3).prop_map(|members| json!(members)),
        ]
    });
    let known = select(vec![
        "version",
        "resolved",
        "integrity",
        "dev",
        "name",
        "os",
        "engines",
    ]);
    let key = prop_oneof![known.prop_map(str::to_owned), "(?s).{0,3}"];
    btree_map(
        vec(select(&NAMES), 1..4),
        (vec(select(&NAMES), 0..4), (key, value)),
        0..12,
    )
}

fn location(path: &[&str]) -> String {
    format!("node_modules/{}", path.join("/node_modules/"))
}

/// A tree has no place for a package whose parent is missing.
fn rooted(modules: &Modules) -> Modules {
    let has_parents = |path: &Vec<_>| (1..path.len()).all(|len| modules.contains_key(&path[..len]));
    modules
        .iter()
        .filter(|(path, _)| has_parents(path))
        .map(|(k, v)| (k.clone(), v.clone()))
        .collect()
}

fn npm_lock(modules: &Modules, version: u8) -> Value {
    let mut lock = json!({ "lockfileVersion": version });
    for (path, (required, (key, value))) in modules {
        let ranges: Map<_, _> = required
            .iter()
            .map(|name| (name.to_string(), "*".into()))
            .collect();
        let entry = |requires: &str| json!({ "version": "1.0.0", requires: ranges, key: value });
        if version >= 2 {
            lock["packages"][location(path)] = entry("dependencies");
        }
        if version <= 2 {
            *path
                .iter()
                .fold(&mut lock, |node, name| &mut node["dependencies"][name]) = entry("requires");
        }
    }
    lock
}

fn npm((modules, version): (Modules, u8)) -> Result<()> {
    let modules = if version < 3 {
        rooted(&modules)
    } else {
        modules
    };
    let original = npm_lock(&modules, version);
    let lock = import(&original.to_string())?;
    lock.verify()?;
    ensure!(serde_json::from_str::<Value>(&export(&lock)?)? == original);
    let graph = lock.graph()?;
    let at = |index: usize| {
        graph.packages()[index]
            .location()
            .unwrap_or_default()
            .into_owned()
    };
    for (path, (required, _)) in &modules {
        let nearest = |name: &&'static str| {
            let mut candidates = (0..=path.len())
                .rev()
                .map(|len| [&path[..len], &[*name]].concat());
            candidates.find(|candidate| modules.keys().any(|path| path == candidate))
        };
        let mut expected: Vec<_> = required
            .iter()
            .filter_map(nearest)
            .map(|p| location(&p))
            .collect();
        expected.sort();
        expected.dedup();
        let namesakes = lock.get_all(path[path.len() - 1])?;
        let package = namesakes
            .iter()
            .find(|found| at(found.index()) == location(path));
        let edges = package
            .context("the lookup missed a package")?
            .dependencies()?;
        let mut found: Vec<_> = edges.iter().map(|(edge, _)| at(edge.to)).collect();
        found.sort();
        ensure!(
            found == expected,
            "{path:?} leads to {found:?}, not {expected:?}"
        );
    }
    Ok(())
}

fn a_crate() -> impl Strategy<Value = (&'static str, &'static str, &'static str)> + Clone {
    let sources = vec![
        "",
        "registry+https://r",
        "git+https://g?branch=a%2Fb#01",
        "git+https://g#01",
    ];
    (
        select(vec!["log", "a", "a-b"]),
        select(vec!["0.4.0", "0.10.0", "1.0.0-rc.1"]),
        select(sources),
    )
}

type Crates = BTreeMap<(&'static str, &'static str, &'static str), Vec<Index>>;

fn crates() -> impl Strategy<Value = Crates> {
    btree_map(a_crate(), vec(any::<Index>(), 0..4), 1..12)
}

fn cargo(crates: Crates) -> Result<()> {
    let package = |(name, version, source): &(&str, &str, &str)| {
        Package::cargo(*name, *version).with_source(*source)
    };
    let targets = |picks: &Vec<Index>| picks.iter().map(|pick| pick.index(crates.len())).collect();
    let crates: Vec<(_, Vec<_>)> = crates
        .iter()
        .map(|(id, picks)| (package(id), targets(picks)))
        .collect();
    let text = Contents::from_crates(&crates)?.to_text()?;
    super::texts::round_trip(&text)?;
    let graph = import(&text)?.graph()?;
    let id = |package: &Package| format!("{package} {:?}", package.source());
    let mut found = std::collections::BTreeSet::new();
    for (index, from) in graph.packages().iter().enumerate() {
        found.extend(
            graph
                .dependencies(index)
                .iter()
                .map(|edge| (id(from), id(&graph.packages()[edge.to]))),
        );
    }
    let edges = crates
        .iter()
        .flat_map(|(from, targets)| targets.iter().map(|to| (id(from), id(&crates[*to].0))));
    ensure!(found == edges.collect(), "{text}");
    Ok(())
}

/// The packages and edges are those that an import of its own export has.
fn same_as_fresh(lock: &Lock) -> Result<()> {
    let text = export(lock)?;
    let [edited, fresh] = [lock.clone(), import(&text)?].map(|lock| describe(lock.as_bytes()));
    let (edited, fresh) = (&edited?["packages"], &fresh?["packages"]);
    ensure!(edited == fresh, "{text}\nedited: {edited}\nfresh: {fresh}");
    Ok(())
}

fn update((old, new, old_version, new_version): (Modules, Modules, u8, u8)) -> Result<()> {
    let old = npm_lock(&rooted(&old), old_version).to_string();
    let new = Contents::parse(npm_lock(&rooted(&new), new_version).to_string().as_bytes())?;
    let updated = revise(&import(&old)?, "update", |editor| editor.apply(&new))?;
    ensure!(updated.contents()? == new);
    let restored = revise(&updated, "undo", |editor| editor.roll_back(0))?;
    ensure!(restored.contents()? == Contents::parse(old.as_bytes())?);
    ensure!(restored.log()?.starts_with(&updated.log()?));
    same_as_fresh(&updated).and(same_as_fresh(&restored))
}

#[derive(Clone, Debug)]
enum Edit {
    /// Inside the chosen package for npm, as the given crate for Cargo.
    Add(
        Index,
        &'static str,
        (&'static str, &'static str, &'static str),
    ),
    Remove(Index),
    Bump(Index),
    Require(Index, Index),
}

fn edit() -> impl Strategy<Value = Edit> {
    let index = any::<Index>;
    prop_oneof![
        3 => (index(), select(&NAMES), a_crate()).prop_map(|(at, name, id)| Edit::Add(at, name, id)),
        1 => index().prop_map(Edit::Remove),
        1 => index().prop_map(Edit::Bump),
        2 => (index(), index()).prop_map(|(from, to)| Edit::Require(from, to)),
    ]
}

fn apply_edits((start, edits): (&str, Vec<Edit>)) -> Result<Lock> {
    let mut lock = import(start)?;
    let mut exports = vec![start.to_owned()];
    for edit in edits {
        let packages = lock.read(lock.packages())?;
        let packages: Vec<_> = packages
            .iter()
            .filter(|package| package.link().is_none())
            .collect();
        if packages.is_empty() {
            break;
        }
        let is_cargo = lock.ecosystem() == Ecosystem::Cargo;
        let edited = revise(&lock, "edit", |editor| match &edit {
            Edit::Add(_, _, (name, version, source)) if is_cargo => {
                editor.add(Package::cargo(*name, *version).with_source(*source))
            }
            Edit::Add(at, name, (_, version, _)) => {
                let parent = packages
                    .get(at.index(2 * packages.len()))
                    .and_then(|p| p.location());
                let folder = parent
                    .map(|parent| format!("{parent}/"))
                    .unwrap_or_default();
                let package = Package::npm(&format!("{folder}node_modules/{name}"), *version);
                editor.add(package.with_requirement(DependencyKind::Production, "pad", "*"))
            }
            Edit::Remove(at) => editor.remove(packages[at.index(packages.len())]),
            Edit::Bump(at) => {
                let old = *at.get(&packages);
                let checksum = Checksum::from_cargo(&"09".repeat(32));
                editor.update(
                    old,
                    old.clone().with_version("7.0.0").with_checksums(checksum),
                )
            }
            Edit::Require(from, to) => {
                let (old, to) = (*from.get(&packages), to.get(&packages));
                let new = old.clone().with_requirement(
                    DependencyKind::Production,
                    to.name(),
                    to.version(),
                );
                editor.update(old, new)
            }
        });
        match edited {
            Ok(edited) => lock = edited,
            Err(error) if error.kind() == dx_core::ErrorKind::Unusable => continue,
            Err(error) => return Err(error.into()),
        }
        same_as_fresh(&lock)?;
        exports.truncate(lock.revision());
        exports.push(export(&lock)?);
    }
    for (revision, text) in exports.iter().enumerate() {
        ensure!(
            lock.contents_at(revision)?.to_text()? == *text,
            "revision {revision}"
        );
    }
    Ok(lock)
}
