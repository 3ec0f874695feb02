//! DXL against parsing and rewriting `package-lock.json` with serde_json.

mod support;

use std::fs;
use std::hint::black_box;
use std::io::Write;
use std::path::{Path, PathBuf};

use criterion::{BatchSize, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use dx_conformance::kit;
use dx_core::AtomicFile;
use dx_dxl::{Algorithm, Checksum, Contents, DependencyKind, Lock, Package, Reason};
use serde_json::{Value, json};

const LARGEST: [&str; 2] = ["npm-v1-ipfs-webui", "npm-v3-otel-contrib"];

/// Many packages require it, so that adding a copy has edges to look at again.
const ADDED: (&str, &str) = ("chalk", "debug");

/// One lock file on disk in both forms.
struct Files {
    _directory: tempfile::TempDir,
    json: PathBuf,
    dxl: PathBuf,
    text: Vec<u8>,
    lock: Lock,
}

impl Files {
    fn new(text: Vec<u8>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let files = Self {
            json: directory.path().join("package-lock.json"),
            dxl: directory.path().join("dx.lock"),
            _directory: directory,
            lock: import(&text),
            text,
        };
        files.reset_json();
        files.reset_dxl();
        files
    }

    fn reset_json(&self) {
        write_durably(&self.json, &self.text);
    }

    fn reset_dxl(&self) {
        write_durably(&self.dxl, self.lock.as_bytes());
    }

    fn parse_json(&self) -> Value {
        serde_json::from_slice(&fs::read(&self.json).unwrap()).unwrap()
    }

    fn open_and_look_up(&self, name: &str) -> usize {
        let lock = Lock::open(&self.dxl).unwrap();
        lock.get(name).unwrap().unwrap().version().unwrap().len()
    }
}

fn import(text: &[u8]) -> Lock {
    Contents::parse(text).unwrap().to_lock().unwrap()
}

/// As DXL writes: beside the file, synced, then renamed.
fn write_durably(path: &Path, bytes: &[u8]) {
    let mut file = AtomicFile::create(path).unwrap();
    file.write_all(bytes).unwrap();
    file.sync().unwrap();
    file.commit().unwrap();
}

/// The object that holds the top-level packages, and the key of `name` in it.
fn top_level(json: &Value, name: &str) -> (&'static str, String) {
    match json.get("packages") {
        Some(_) => ("packages", format!("node_modules/{name}")),
        None => ("dependencies", name.to_owned()),
    }
}

fn real_files(criterion: &mut Criterion) {
    for name in LARGEST {
        match kit::test_data(&format!("lockfiles/{name}/package-lock.json")) {
            Ok(path) => {
                let files = Files::new(fs::read(path).unwrap());
                open(criterion, name, &files);
                warm_lookup(criterion, name, &files);
                add_one(criterion, name, &files);
            }
            Err(why) => println!("skipped\tdxl: {name}\t{why}"),
        }
    }
}

fn open(criterion: &mut Criterion, name: &str, files: &Files) {
    let title = format!("dxl: open and look up one package, {name}");
    println!("figure\t{title}\tpeer serde_json\t{}", files.text.len());
    println!("figure\t{title}\tdxl\t{}", files.lock.as_bytes().len());
    let mut group = criterion.benchmark_group(title);
    group.bench_function("peer serde_json", |b| {
        b.iter(|| {
            let json = files.parse_json();
            let (section, key) = top_level(&json, "semver");
            json[section][key]["version"].as_str().unwrap().len()
        });
    });
    group.bench_function("dxl", |b| {
        b.iter(|| files.open_and_look_up(black_box("semver")))
    });
}

/// Every top-level name in turn, so that neither side stays in one cache line.
fn warm_lookup(criterion: &mut Criterion, name: &str, files: &Files) {
    let (json, lock) = (files.parse_json(), Lock::open(&files.dxl).unwrap());
    let section = &json[top_level(&json, "").0];
    let mut names: Vec<_> = lock
        .packages()
        .map(|package| package.name().unwrap().to_owned())
        .collect();
    names.retain(|name| section.get(top_level(&json, name).1).is_some());
    let keys: Vec<_> = names.iter().map(|name| top_level(&json, name).1).collect();
    let (mut names, mut keys) = (names.iter().cycle(), keys.iter().cycle());

    let title = format!("dxl: warm lookup, {name}");
    let mut group = criterion.benchmark_group(title);
    group.bench_function("peer serde_json", |b| {
        b.iter(|| section.get(keys.next().unwrap()).unwrap())
    });
    group.bench_function("dxl", |b| {
        b.iter(|| lock.get(names.next().unwrap()).unwrap().unwrap())
    });
}

fn add_one(criterion: &mut Criterion, name: &str, files: &Files) {
    let (parent, added) = ADDED;
    let location = format!("node_modules/{parent}/node_modules/{added}");
    let url = format!("https://registry.npmjs.org/{added}/-/{added}-9.0.0.tgz");
    let checksum = Checksum::new(Algorithm::Sha512, &[9; 64]).unwrap();
    let rewrite_json = |()| {
        let mut json = files.parse_json();
        let (entry, requires) = match json.get_mut("packages") {
            Some(packages) => (&mut packages[&location], "dependencies"),
            None => (
                &mut json["dependencies"][parent]["dependencies"][added],
                "requires",
            ),
        };
        *entry = json!({
            "version": "9.0.0", "resolved": url, "integrity": checksum.to_integrity(), requires: { "ms": "^2" },
        });
        write_durably(&files.json, &serde_json::to_vec_pretty(&json).unwrap());
    };
    let edit_dxl = |()| {
        let package = Package::npm(&location, "9.0.0")
            .with_source(&url)
            .with_checksums([checksum.clone()])
            .with_requirement(DependencyKind::Production, "ms", "^2");
        Lock::edit(&files.dxl, &Reason::now("add"), |editor| {
            editor.add(package)
        })
        .unwrap();
    };

    let title = format!("dxl: add one package, {name}");
    let mut group = criterion.benchmark_group(title);
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("peer serde_json", |b| {
        b.iter_batched(|| files.reset_json(), rewrite_json, BatchSize::PerIteration);
    });
    group.bench_function("dxl", |b| {
        b.iter_batched(|| files.reset_dxl(), edit_dxl, BatchSize::PerIteration)
    });
}

/// A version 3 file in which every package requires three others, and each fifth has one nested.
fn synthetic(count: usize) -> Vec<u8> {
    let mut json = json!({ "lockfileVersion": 3, "packages": { "": { "name": "synthetic" } } });
    for number in 0..count {
        let (name, location) = match number % 5 {
            4 => (
                "shared".to_owned(),
                format!("node_modules/p{}/node_modules/shared", number - 1),
            ),
            _ => (format!("p{number}"), format!("node_modules/p{number}")),
        };
        let checksum = Checksum::new(Algorithm::Sha512, &kit::noise(number as u64, 64)).unwrap();
        json["packages"][location] = json!({
            "version": "1.0.0",
            "resolved": format!("https://registry.npmjs.org/{name}/-/{name}-1.0.0.tgz"),
            "integrity": checksum.to_integrity(),
            "dependencies": { format!("p{}", number / 2): "^1", format!("p{}", number / 3): "^1", "shared": "^1" },
        });
    }
    serde_json::to_vec_pretty(&json).unwrap()
}

fn scale(criterion: &mut Criterion) {
    let sizes = [500, 5_000, 50_000].map(|count| (count, Files::new(synthetic(count))));
    let mut group = criterion.benchmark_group("dxl: open and look up one package, by size");
    for (count, files) in &sizes {
        group.bench_function(format!("{count} packages"), |b| {
            b.iter(|| files.open_and_look_up("p250"))
        });
    }
    group.finish();
    let mut group = criterion.benchmark_group("dxl: import, by size");
    group.sampling_mode(SamplingMode::Flat);
    for (count, files) in &sizes {
        group.throughput(Throughput::Bytes(files.text.len() as u64));
        group.bench_function(format!("{count} packages"), |b| {
            b.iter(|| import(&files.text))
        });
    }
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = real_files, scale
}
criterion_main!(benches);
