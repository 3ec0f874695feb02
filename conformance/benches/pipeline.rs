//! The block pipeline beside rayon, which keeps the order by holding every result until the end.

mod support;

use criterion::{Criterion, criterion_group, criterion_main};
use dx_conformance::kit;
use dx_core::{Threads, pipeline};
use rayon::prelude::*;

fn compare(
    criterion: &mut Criterion,
    job: &str,
    block_size: usize,
    work: impl Fn(&[u8]) -> Vec<u8> + Sync,
) {
    let title = format!(
        "pipeline: {job} on blocks of {} KiB, PROGRAM",
        block_size >> 10
    );
    let Some(root) = kit::bench_input("PROGRAM", &[&title]) else {
        return;
    };
    let input = support::in_memory(&root).items()[0].content().to_vec();
    let input = input.unwrap();
    let with_rayon = || {
        let results: Vec<_> = input.par_chunks(block_size).map(&work).collect();
        results.concat()
    };
    let with_ours = || {
        let (blocks, mut out) = (input.chunks(block_size), Vec::new());
        let consume = |result: Vec<u8>| {
            out.extend(result);
            Ok(())
        };
        let work = |(): &mut (), block| Ok(work(block));
        pipeline::ordered(Threads::default(), blocks, || (), work, consume).unwrap();
        out
    };
    assert!(with_ours() == with_rayon(), "the results differ");

    let mut group = criterion.benchmark_group(title);
    group.bench_function("peer rayon", |bencher| bencher.iter(with_rayon));
    group.bench_function("dx", |bencher| bencher.iter(with_ours));
}

fn all(criterion: &mut Criterion) {
    compare(criterion, "zstd", 256 << 10, |block| {
        zstd::bulk::compress(block, 3).unwrap()
    });
    // Jobs so short that handing them out is most of the work.
    compare(criterion, "CRC-32", 4 << 10, |block| {
        crc32fast::hash(block).to_le_bytes().into()
    });
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = all
}
criterion_main!(benches);
