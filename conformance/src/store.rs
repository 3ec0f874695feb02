//! The store: its listings, and what any run of changes leaves in it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dx_core::Refusal::HashMismatch;
use dx_core::Sha256;
use dx_store::{Access, Store};
use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{Params, Refused, Suite, Vector, kit};

const PIECES: [&[u8]; 3] = [b"head", b"shared block", b"head"];

/// A fault, and the change to a sound listing that makes it.
type Fault = (&'static str, fn(&mut Value));

#[rustfmt::skip]
const FAULTS: &[Fault] = &[
    ("no-name", |it| *it = json!({ "blocks": it["blocks"], "size": it["size"] })),
    ("array", |it| *it = json!([it["name"], [], it["size"], it["blocks"]])),
    ("alias-not-text", |it| it["aliases"] = json!([1])),
    ("size-too-small", |it| it["size"] = 19.into()),
    ("size-too-large", |it| it["size"] = u64::MAX.into()),
    ("size-negative", |it| it["size"] = (-20).into()),
    ("digest-is-a-path", |it| it["blocks"][0] = "../dx-store-1".into()),
    ("block-missing", |it| it["blocks"][0] = json!(Sha256::of(b"tail"))),
    ("blocks-out-of-order", |it| it["blocks"] = json!([it["blocks"][1], it["blocks"][0], it["blocks"][2]])),
];

pub(crate) fn suite() -> Suite {
    let mut suite = Suite::new("store", "listing", |file, params| {
        read(file, params).map_err(|error| match error.downcast::<dx_core::Error>() {
            Ok(error) => error.into(),
            Err(error) => Refused::new("error", error),
        })
    });
    let expect = |names: &[&str]| Ok(json!({ "names": names, "size": 20, "sha256": id() }));
    among_blocks(suite.valid(
        "one-name",
        || written(&["a.dxp"]),
        move || expect(&["a.dxp"]),
    ));
    let names = &["a.dxp", "../b \"c\".dxp"];
    among_blocks(suite.valid("two-names", || written(names), move || expect(names)));
    let by_another = || changed(|it| it["later"] = json!({}));
    among_blocks(suite.valid("unknown-key", by_another, move || expect(&["a.dxp"])));
    for (name, change) in FAULTS.iter().copied() {
        among_blocks(suite.invalid(name, HashMismatch, move || changed(change)));
    }
    among_blocks(suite.invalid("cut-short", HashMismatch, || {
        Ok(written(&["a.dxp"])?[..50].into())
    }));
    among_blocks(suite.invalid("block-damaged", HashMismatch, || written(&["a.dxp"])))
        .param(&Sha256::of(PIECES[0]).to_string(), hex::encode("hear"));
    let steps = || vec((any::<bool>(), vec(0..4u8, 0..4)), 1..8);
    suite.property(
        "holds-what-was-added-and-each-block-once",
        16,
        steps,
        follows_a_model,
    );
    suite.exhaustive("no-flip-gives-another-package", || {
        kit::every_flip(&written(&["a.dxp"])?, |file| {
            fuzz(file);
            Ok(())
        })
    });
    suite.fuzz("store", fuzz);
    suite
}

fn id() -> Sha256 {
    Sha256::of(&PIECES.concat())
}

/// The package's digest, and the content of each block by its name.
fn params() -> Params {
    let blocks = PIECES.map(|piece| (Sha256::of(piece).to_string(), hex::encode(piece)));
    blocks
        .into_iter()
        .chain([("package".to_owned(), id().to_string())])
        .collect()
}

fn among_blocks(vector: &mut Vector) -> &mut Vector {
    params()
        .iter()
        .fold(vector, |vector, (name, value)| vector.param(name, value))
}

fn open(directory: &Path, access: Access) -> Result<Store> {
    Store::open(directory, access)?.context("it is not a store")
}

/// The listing that adding the package under each name leaves.
fn written(names: &[&str]) -> Result<Vec<u8>> {
    let directory = tempfile::tempdir()?;
    for name in names {
        open(directory.path(), Access::Create)?.add(name, &PIECES)?;
    }
    Ok(fs::read(
        directory.path().join(format!("packages/{}", id())),
    )?)
}

fn changed(change: fn(&mut Value)) -> Result<Vec<u8>> {
    let mut listing = serde_json::from_slice(&written(&["a.dxp"])?)?;
    change(&mut listing);
    listing.sort_all_objects();
    Ok(listing.to_string().into())
}

/// Lays out a store as its page says, and takes the package from it.
fn read(listing: &[u8], params: &Params) -> Result<Value> {
    let directory = tempfile::tempdir()?;
    let root = directory.path();
    fs::write(root.join("dx-store-1"), "")?;
    fs::create_dir(root.join("blocks"))?;
    fs::create_dir(root.join("packages"))?;
    for (name, value) in params {
        match name.as_str() {
            "package" => fs::write(root.join("packages").join(value), listing)?,
            _ => fs::write(root.join("blocks").join(name), hex::decode(value)?)?,
        }
    }
    let (store, mut package) = (open(root, Access::Read)?, Vec::new());
    let listing = store.assemble(params["package"].parse()?, &mut package)?;
    let names: Vec<_> = listing.names().collect();
    Ok(json!({ "names": names, "size": package.len(), "sha256": Sha256::of(&package) }))
}

/// Each step adds or removes the package of these blocks, and then finds what a kill would leave:
/// a block that no listing names, and a partial file.
fn follows_a_model(steps: Vec<(bool, Vec<u8>)>) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let (store, mut model) = (open(directory.path(), Access::Create)?, BTreeMap::new());
    let blocks = directory.path().join("blocks");
    for (adds, seeds) in steps {
        let pieces: Vec<_> = seeds
            .iter()
            .map(|seed| kit::noise((*seed).into(), 100))
            .collect();
        let id = Sha256::of(&pieces.concat());
        if adds {
            let slices: Vec<_> = pieces.iter().map(Vec::as_slice).collect();
            ensure!(store.add("name", &slices)?.id == id);
            model.insert(id, pieces);
        } else {
            store.remove(&HashSet::from([id]))?;
            model.remove(&id);
            let distinct: BTreeSet<_> = model.values().flatten().collect();
            ensure!(store.stored_size()? == 100 * distinct.len() as u64);
            ensure!(fs::read_dir(&blocks).map_or(0, Iterator::count) == distinct.len());
        }
        fs::create_dir_all(&blocks)?;
        fs::write(blocks.join(Sha256::of(b"stray").to_string()), "stray")?;
        fs::write(blocks.join(".dx-killed.partial"), "str")?;
        ensure!(store.packages()?.iter().eq(model.keys()));
        for (id, pieces) in &model {
            let mut package = Vec::new();
            store.assemble(*id, &mut package)?;
            kit::same_bytes(&pieces.concat(), &package)?;
        }
    }
    Ok(())
}

/// Whatever the listing, a store gives the very package or calls it damaged.
fn fuzz(listing: &[u8]) {
    match read(listing, &params()) {
        Ok(found) => assert_eq!(found["sha256"], json!(id())),
        Err(error) => {
            let refusal = error.downcast_ref().and_then(dx_core::Error::refusal);
            assert_eq!(refusal, Some(HashMismatch), "{error}");
        }
    }
}
