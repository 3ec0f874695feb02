//! What the CPAC frames cost beside zstd alone, and what each back end makes of the same text.

use std::hint::black_box;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{
    BenchmarkGroup, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
};
use dx_conformance::cpac_transforms::plain;
use dx_conformance::kit;
use dx_cpac::{Backend, DecodeOptions};

fn group<'a>(criterion: &'a mut Criterion, name: &str, len: usize) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group
        .throughput(Throughput::Bytes(len as u64))
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    group
}

fn backends(criterion: &mut Criterion) {
    const COMPRESS: &str = "cpac: back ends without transforms, compressing alice29.txt";
    const DECOMPRESS: &str = "cpac: back ends without transforms, decompressing alice29.txt";
    let input = match kit::test_data("corpora/canterbury/alice29.txt") {
        Ok(path) => std::fs::read(path).unwrap(),
        Err(why) => return println!("skipped\t{COMPRESS}\t{why}"),
    };
    let backends = || {
        Backend::ALL
            .iter()
            .copied()
            .filter(|backend| backend.is_available())
    };

    let mut compressing = group(criterion, COMPRESS, input.len());
    let bare = zstd::bulk::compress(&input, 3).unwrap();
    println!("figure\t{COMPRESS}\tpeer libzstd\t{}", bare.len());
    compressing.bench_function("peer libzstd", |bencher| {
        bencher.iter(|| zstd::bulk::compress(black_box(&input), 3).unwrap())
    });
    let mut frames = Vec::new();
    for backend in backends() {
        let options = plain(backend);
        let compress = || dx_cpac::compress(black_box(&input), &options).unwrap();
        println!(
            "figure\t{COMPRESS}\t{backend}\t{}",
            frames.push_mut(compress()).len()
        );
        compressing.bench_function(backend.name(), |bencher| bencher.iter(compress));
    }
    compressing.finish();

    let (mut decompressing, options) = (
        group(criterion, DECOMPRESS, input.len()),
        DecodeOptions::default(),
    );
    decompressing.bench_function("peer libzstd", |bencher| {
        bencher.iter(|| zstd::bulk::decompress(black_box(&bare), input.len()).unwrap())
    });
    for (backend, frame) in backends().zip(&frames) {
        decompressing.bench_function(backend.name(), |bencher| {
            bencher.iter(|| dx_cpac::decompress(black_box(frame), &options).unwrap())
        });
    }
}

criterion_group!(benches, backends);
criterion_main!(benches);
