//! What it costs a program to get one small file out of a package.

mod support;

use std::fs::File;
use std::hint::black_box;
use std::io::Read;
use std::path::Path;
use std::time::Instant;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode, criterion_group, criterion_main};
use dx_conformance::kit::{self, Sample};
use dx_core::{Edition, Format, Level, Metadata, Tree, WriteOptions};
use dx_dxp::{Dxp, Package};
use flate2::{Compression, read::GzDecoder, write::GzEncoder};

const SMALL: u64 = 8 << 10;
/// They are spread over the archive, because a tar.gz gives its first files far sooner than its last.
const PICKS: usize = 8;

fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    group
}

fn write_dxp(tree: &Tree, level: Level, path: &Path) {
    let mut file = File::create_new(path).unwrap();
    Dxp.write(
        tree,
        &Metadata::default(),
        &WriteOptions::new(level).with_edition(Edition::Second),
        &mut file,
    )
    .unwrap();
}

fn write_tar_gz(root: &Path, tree: &Tree, path: &Path) {
    let mut tar = tar::Builder::new(GzEncoder::new(
        File::create(path).unwrap(),
        Compression::default(),
    ));
    for item in tree.items() {
        let name = item.path().as_str();
        tar.append_path_with_name(root.join(name), name).unwrap();
    }
    tar.into_inner().unwrap().finish().unwrap();
}

/// Stops at the file, as a program that wants only that one would.
fn read_from_tar_gz(archive: &Path, path: &str) -> Vec<u8> {
    let mut tar = tar::Archive::new(GzDecoder::new(File::open(archive).unwrap()));
    let mut entries = tar.entries().unwrap().map(Result::unwrap);
    let mut entry = entries
        .find(|entry| *entry.path_bytes() == *path.as_bytes())
        .unwrap();
    let mut content = Vec::new();
    entry.read_to_end(&mut content).unwrap();
    content
}

fn read_once(archive: &Path, path: &str) -> Vec<u8> {
    dx_dxp::read(archive, path).unwrap().unwrap()
}

fn read_mapped(archive: &Path, path: &str) -> Vec<u8> {
    let package = Package::open(archive).unwrap();
    package
        .get(path)
        .unwrap()
        .unwrap()
        .content()
        .unwrap()
        .into_owned()
}

fn one_small_file(criterion: &mut Criterion) {
    for input in ["DOCS", "NPM"] {
        let name = format!("dxp: open and read one small file, {input}");
        let Some(root) = kit::bench_input(input, &[&name]) else {
            continue;
        };
        let tree = dx_core::scan(&root, |_| true).unwrap().tree;
        let is_small = |item: &&dx_core::Item| (1..=SMALL).contains(&item.entry().size);
        let small: Vec<_> = tree.items().iter().filter(is_small).collect();
        let picks: Vec<_> = (0..PICKS)
            .map(|pick| small[(2 * pick + 1) * small.len() / (2 * PICKS)])
            .collect();

        let folder = tempfile::tempdir().unwrap();
        let mut group = group(criterion, &name);
        let mut measure = |function: &str, archive: &Path, read: fn(&Path, &str) -> Vec<u8>| {
            for item in &picks {
                assert_eq!(
                    read(archive, item.path().as_str()),
                    item.content().to_vec().unwrap()
                );
            }
            println!(
                "figure\t{name}\t{function}\t{}",
                archive.metadata().unwrap().len()
            );
            group.bench_function(function, |bencher| {
                bencher.iter_custom(|rounds| {
                    let start = Instant::now();
                    for item in (0..rounds).flat_map(|_| &picks) {
                        black_box(read(archive, item.path().as_str()));
                    }
                    start.elapsed() / PICKS as u32
                });
            });
        };
        let tar_gz = folder.path().join("tar.gz");
        write_tar_gz(&root, &tree, &tar_gz);
        measure("peer tar.gz", &tar_gz, read_from_tar_gz);
        for level in [Level::Default, Level::Fast] {
            let dxp = folder.path().join(level.name());
            write_dxp(&tree, level, &dxp);
            measure(&format!("{}, dx_dxp::read", level.name()), &dxp, read_once);
            measure(&format!("{}, Package", level.name()), &dxp, read_mapped);
        }
        group.finish();
    }
}

fn open(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let name = "dxp: open, by number of files";
    let mut group = group(criterion, name);
    for (function, count) in [("peer 100 files", 100), ("100,000 files", Dxp::MAX_FILES)] {
        let files =
            (0..count).map(|number| (format!("{}/{number}", number % 50), number.to_string()));
        let path = folder.path().join(function);
        write_dxp(&Sample::files(files).tree, Level::Default, &path);
        group.bench_function(function, |bencher| {
            bencher.iter(|| Package::open(&path).unwrap().len())
        });
    }
    group.finish();
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = one_small_file, open
}
criterion_main!(benches);
