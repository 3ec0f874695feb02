//! Edits of one package, and writers that meet.

use anyhow::{Context, Result, ensure};
use dx_core::Refusal;
use dx_dxl::{Checksum, Contents, DependencyKind, Editor, Lock, Package, Reason};
use serde_json::{Value, json};

use super::samples::{CARGO_V2, CARGO_V4, NPM_V1, NPM_V2, NPM_V3};
use super::{export, import, npm_sample_package, revise};
use crate::Suite;

pub fn add(suite: &mut Suite) {
    suite.exhaustive("a-second-version-respells-its-dependents", second_version);
    suite.exhaustive("an-added-package-appears-in-both-forms", both_forms);
    suite.exhaustive("an-update-replaces-a-literal", replaces_a_literal);
    suite.exhaustive("a-first-package-replaces-the-empty-list", || {
        let lock = revise(&import("package = []\n")?, "add", |editor| {
            editor.add(Package::cargo("a", "1.0.0"))
        })?;
        ensure!(export(&lock)? == "[[package]]\nname = \"a\"\nversion = \"1.0.0\"\n");
        Ok(())
    });
    suite.exhaustive("impossible-edits-are-named", impossible_edits);
    suite.exhaustive("damage-never-gets-a-fresh-hash", || {
        let mut bytes = import(CARGO_V2.text)?.as_bytes().to_vec();
        bytes[200] ^= 1;
        let refusal = Editor::new(&Lock::from_bytes(bytes)?)
            .err()
            .and_then(|e| e.refusal());
        ensure!(refusal == Some(Refusal::HashMismatch));
        Ok(())
    });
    suite.exhaustive("writers-at-once-lose-nothing", writers_at_once);
    suite.exhaustive("more-edges-than-the-count-field-holds", many_edges);
    suite.exhaustive("why-starts-at-every-root-and-ends-cycles", why);
}

fn second_version() -> Result<()> {
    let newer = Package::cargo("log", "0.10.0");
    let added = revise(&import(CARGO_V2.text)?, "add", |editor| {
        editor.add(newer.clone())
    })?;
    let expected = CARGO_V2
        .text
        .replace(" \"log\",", " \"log 0.4.0+build.5\",")
        + "\n[[package]]\nname = \"log\"\nversion = \"0.10.0\"\n";
    ensure!(export(&added)? == expected);
    ensure!(export(&revise(&added, "remove", |editor| editor.remove(&newer))?)? == CARGO_V2.text);
    Ok(())
}

fn both_forms() -> Result<()> {
    let nested = "node_modules/pad/node_modules/trim";
    let package = Package::npm(nested, "3.0.0")
        .with_source("https://example.org/trim.tgz")
        .with_requirement(DependencyKind::Optional, "ui", "*");
    let lock = revise(&import(NPM_V2.text)?, "add", |editor| editor.add(package))?;
    let mut expected: Value = serde_json::from_str(NPM_V2.text)?;
    let entry = |key: &str| json!({ "version": "3.0.0", "resolved": "https://example.org/trim.tgz", key: { "ui": "*" } });
    expected["packages"][nested] = entry("optionalDependencies");
    expected["dependencies"]["pad"]["dependencies"]["trim"] = entry("requires");
    ensure!(serde_json::from_str::<Value>(&export(&lock)?)? == expected);
    let parent = Package::npm("node_modules/pad", "");
    ensure!(
        revise(&lock, "remove", |editor| editor.remove(&parent))?
            .get("trim")?
            .is_none()
    );
    Ok(())
}

fn replaces_a_literal() -> Result<()> {
    let old = npm_sample_package("node_modules/watch")?;
    let integrity = "sha1-CQkJCQkJCQkJCQkJCQkJCQkJCQk=";
    let new = old
        .clone()
        .with_checksums(Checksum::from_integrity(integrity));
    let lock = revise(&import(NPM_V3.text)?, "update", |editor| {
        editor.update(&old, new)
    })?;
    let mut expected: Value = serde_json::from_str(NPM_V3.text)?;
    expected["packages"]["node_modules/watch"]["integrity"] = integrity.into();
    ensure!(serde_json::from_str::<Value>(&export(&lock)?)? == expected);
    Ok(())
}

fn impossible_edits() -> Result<()> {
    type Change = fn(&mut Editor<'_>) -> dx_core::Result<()>;
    #[rustfmt::skip]
    let cases: [(&str, Change, &str); 8] = [
        (NPM_V3.text, |e| e.add(Package::npm("node_modules/dom", "3.0.0")), "already has"),
        (NPM_V3.text, |e| e.remove(&Package::npm("node_modules/no", "")), "does not have"),
        (NPM_V3.text, |e| e.remove(&Package::npm("", "")), "the root"),
        (NPM_V3.text, |e| e.add(Package::cargo("log", "1.0.0")), "packages of cargo"),
        ("[[package]]\nname = 'a'\nversion = '1'", |e| e.remove(&Package::cargo("a", "1")), "at least one"),
        (NPM_V3.text, |e| e.roll_back(1), "no revision 1"),
        (NPM_V1.text, |e| e.add(Package::npm("node_modules/no/node_modules/a", "1.0.0")), "no place"),
        (CARGO_V4.text, |e| e.add(Package::cargo("a", "1.0.0").with_requirement(DependencyKind::Production, "log", "")), "not one package"),
    ];
    for (text, change, words) in cases {
        let error = revise(&import(text)?, "try", change).err().context(words)?;
        ensure!(error.to_string().contains(words), "{error}");
    }
    Ok(())
}

fn writers_at_once() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("dx.lock");
    std::fs::write(&path, import(NPM_V3.text)?.as_bytes())?;
    let write = |writer: usize| {
        (0..8).try_for_each(|round| {
            let package = Package::npm(&format!("node_modules/p{writer}-{round}"), "1.0.0");
            Lock::edit(&path, &Reason::now("race"), |editor| editor.add(package))?;
            Lock::open(&path)?.verify().map(drop)
        })
    };
    std::thread::scope(|scope| {
        let writers = [0, 1, 2, 3].map(|writer| scope.spawn(move || write(writer)));
        writers
            .into_iter()
            .try_for_each(|writer| writer.join().expect("no writer panics"))
    })?;
    let lock = Lock::open(&path)?;
    ensure!((lock.revision(), lock.packages().count()) == (32, 8 + 32));
    Ok(())
}

fn many_edges() -> Result<()> {
    let count = usize::from(u16::MAX) + 2;
    let text = CARGO_V2
        .text
        .replace(" \"log\",\n", &" \"log\",\n".repeat(count));
    let lock = import(&text)?;
    ensure!(
        lock.get("app")?
            .context("app is missing")?
            .dependencies()?
            .len()
            == count
    );
    Ok(())
}

fn why() -> Result<()> {
    let local =
        |name: &str, dependencies: &[usize]| (Package::cargo(name, "1.0.0"), dependencies.to_vec());
    // `a` and `b` both use `c`; `d` and `e` need each other, and `e` uses `f` as `c` does.
    let crates = [
        local("a", &[2]),
        local("b", &[2]),
        local("c", &[5]),
        local("d", &[4]),
        local("e", &[3, 5]),
        local("f", &[]),
    ];
    let graph = Contents::from_crates(&crates)?.to_lock()?.graph()?;
    ensure!(graph.roots() == [0, 1, 3]);
    let mut paths = graph.why(5, 10).paths;
    paths.sort();
    ensure!(paths == [[0, 2, 5], [1, 2, 5], [3, 4, 5]], "{paths:?}");
    ensure!(graph.why(3, 10).paths == [[3]]);
    ensure!(graph.why(5, 2).truncated && !graph.why(5, 3).truncated);
    Ok(())
}
