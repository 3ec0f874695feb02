//! DXL, the binary lock file.

mod chain;
mod compression;
mod edits;
mod fuzz;
mod invalid;
mod peers;
mod properties;
mod raw;
mod samples;
mod texts;

use anyhow::{Result, ensure};
use dx_core::keys::SigningKey;
use dx_dxl::{Contents, Editor, Lock, Package, Reason};
use serde_json::{Value, json};

use crate::{Suite, kit};
use samples::{CARGO_V2, NPM_V3, SAMPLES};

pub fn suite() -> Suite {
    let mut suite = Suite::new("dxl", "dxl", |file, _| Ok(describe(file)?));
    for sample in SAMPLES {
        let write = || Ok(import(sample.text)?.as_bytes().to_vec());
        suite
            .valid(sample.name, write, || Ok(sample.expect()))
            .about(sample.about);
    }
    suite.valid(
        "signed",
        || Ok(signed()?.as_bytes().to_vec()),
        || {
            let mut expect = CARGO_V2.expect();
            expect["signer"] = hex::encode(key().public_key().to_bytes()).into();
            Ok(expect)
        },
    );
    let write_history = || Ok(with_history()?.as_bytes().to_vec());
    suite
        .valid("history", write_history, || Ok(expect_history()))
        .about("Three revisions with every operation. The last brings back the import.");
    suite.determinism("signing-keeps-the-identity", || {
        let (plain, signed) = (import(CARGO_V2.text)?, signed()?);
        ensure!(plain.identity() == signed.identity());
        ensure!(plain.identity().to_string() == kit::sha256_hex(plain.as_bytes()));
        let other = plain.signed(&SigningKey::from_seed([8; 32]))?;
        kit::same_bytes(signed.as_bytes(), other.signed(&key())?.as_bytes())
    });
    suite.determinism("the-sbom-ignores-history", || {
        let sbom = |lock: Lock| lock.graph().map(|graph| graph.to_cyclonedx().into_bytes());
        kit::same_bytes(&sbom(import(CARGO_V2.text)?)?, &sbom(with_history()?)?)
    });
    suite.interop("the-sbom-fits-its-schema", check_sbom_schema);
    invalid::add(&mut suite);
    chain::add(&mut suite);
    compression::add(&mut suite);
    texts::add(&mut suite);
    properties::add(&mut suite);
    edits::add(&mut suite);
    peers::add(&mut suite);
    suite.fuzz("dxl", fuzz::file);
    suite.fuzz("dxl_import", fuzz::text);
    suite.fuzz("dxl_chain", chain::fuzz);
    suite.fuzz("dxl_zstd", compression::fuzz);
    suite
}

fn check_sbom_schema() -> anyhow::Result<()> {
    let validator = || kit::python("check_cyclonedx.py", "cyclonedx, jsonschema");
    let (folder, mut all) = (tempfile::tempdir()?, validator()?);
    let mut sbom = String::new();
    for sample in SAMPLES {
        sbom = import(sample.text)?.graph()?.to_cyclonedx();
        std::fs::write(folder.path().join(sample.name), &sbom)?;
        all.arg(folder.path().join(sample.name));
    }
    kit::run(&mut all)?;
    let misspelt = folder.path().join("misspelt");
    std::fs::write(&misspelt, sbom.replace("\"metadata\"", "\"metadate\""))?;
    let outcome = kit::run(validator()?.arg(misspelt));
    ensure!(outcome.is_err(), "the validator passes an unknown key");
    Ok(())
}

fn import(text: &str) -> dx_core::Result<Lock> {
    Contents::parse(text.as_bytes())?.to_lock()
}

fn export(lock: &Lock) -> dx_core::Result<String> {
    lock.export(lock.revision())
}

fn revise(
    lock: &Lock,
    reason: &str,
    change: impl FnOnce(&mut Editor<'_>) -> dx_core::Result<()>,
) -> dx_core::Result<Lock> {
    let mut editor = Editor::new(lock)?;
    change(&mut editor)?;
    editor.finish(&Reason::at(reason, 1_700_000_000 + lock.revision() as u64))
}

fn key() -> SigningKey {
    SigningKey::from_seed([7; 32])
}

fn signed() -> dx_core::Result<Lock> {
    import(CARGO_V2.text)?.signed(&key())
}

fn with_history() -> Result<Lock> {
    let lock = import(CARGO_V2.text)?;
    let [app, log] = <[Package; 2]>::try_from(lock.read(lock.packages())?).expect("two packages");
    let lock = revise(&lock, "add a helper", |editor| {
        editor.add(Package::cargo("helper", "0.1.0"))?;
        editor.update(
            &app,
            app.clone()
                .with_requirement(dx_dxl::DependencyKind::Production, "helper", ""),
        )?;
        editor.update(&log, log.clone().with_version("0.4.1"))
    })?;
    let newer = export(&lock)?.replacen("[[package]]", "version = 4\n\n[[package]]", 1);
    let newer = Contents::parse(newer.as_bytes())?;
    let lock = revise(&lock, "move to version 4", |editor| editor.apply(&newer))?;
    Ok(revise(&lock, "undo it all", |editor| editor.roll_back(0))?)
}

fn expect_history() -> Value {
    let mut expect = CARGO_V2.expect();
    expect["log"] = json!([
        { "timestamp": 1_700_000_000, "reason": "add a helper", "operations": [0, 3, 2] },
        { "timestamp": 1_700_000_001, "reason": "move to version 4", "operations": [2] },
        { "timestamp": 1_700_000_002, "reason": "undo it all", "operations": [2, 1, 4, 2] },
    ]);
    expect
}

/// The `expect` of a golden file.
fn describe(file: &[u8]) -> dx_core::Result<Value> {
    let lock = Lock::from_bytes(file.to_vec())?;
    let signer = lock.verify()?.signer;
    let graph = lock.graph()?;
    let package = |(index, package): (usize, &Package)| {
        let digests: Vec<_> = package
            .checksums()
            .iter()
            .map(ToString::to_string)
            .collect();
        let edges = graph.dependencies(index).iter();
        json!({
            "name": package.name(),
            "version": package.version(),
            "location": package.location().unwrap_or_default(),
            "source": package.source().unwrap_or_default(),
            "digests": digests,
            "edges": edges.map(|edge| [edge.to, edge.kind as usize]).collect::<Vec<_>>(),
        })
    };
    let revision = |revision: dx_dxl::Revision| {
        let operations: Vec<_> = revision
            .entries
            .iter()
            .map(|entry| entry.operation as u8)
            .collect();
        json!({ "timestamp": revision.timestamp, "reason": revision.reason, "operations": operations })
    };
    let mut description = json!({
        "ecosystem": lock.ecosystem().name(),
        "format_version": lock.format_version()?,
        "root": lock.root().map(|root| root.index()),
        "packages": graph.packages().iter().enumerate().map(package).collect::<Vec<_>>(),
        "log": lock.log()?.into_iter().map(revision).collect::<Vec<_>>(),
    });
    if lock.is_compressed() {
        description["compressed"] = true.into();
    }
    let entries: usize = lock.log()?.iter().map(|it| it.entries.len()).sum();
    if let linked @ 1.. = entries - lock.unlinked_entries()? {
        description["linked_entries"] = linked.into();
    }
    if let Some(signer) = signer {
        description["signer"] = hex::encode(signer.to_bytes()).into();
    }
    Ok(description)
}

/// The package of the version 3 sample at `location`.
fn npm_sample_package(location: &str) -> Result<Package> {
    let contents = Contents::parse(NPM_V3.text.as_bytes())?;
    let mut packages = contents.root().into_iter().chain(contents.packages());
    let found = packages.find(|package| package.location().as_deref() == Some(location));
    found
        .cloned()
        .ok_or_else(|| anyhow::anyhow!("the sample has nothing at {location}"))
}
