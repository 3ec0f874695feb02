//! Lizard's four modes beside zstd's fastest ordinary level, on the Canterbury corpus.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use dx_lizard::Level;

const LEVELS: [u8; 7] = [10, 20, 30, 40, 14, 44, 49];

fn corpus() -> anyhow::Result<Vec<u8>> {
    let root = dx_conformance::kit::test_data("corpora/canterbury")?;
    let mut bytes = Vec::new();
    for item in dx_core::scan(&root, |_| true)?.tree.items() {
        bytes.extend(item.content().to_vec()?);
    }
    Ok(bytes)
}

fn modes(criterion: &mut Criterion) {
    for (job, is_encoding) in [("compress", true), ("decompress", false)] {
        let title = format!("lizard: {job}, Canterbury");
        let input = match corpus() {
            Ok(input) => input,
            Err(why) => {
                println!("skipped\t{title}\t{why}");
                continue;
            }
        };
        let mut group = criterion.benchmark_group(&title);
        group.throughput(Throughput::Bytes(input.len() as u64));
        group.sampling_mode(SamplingMode::Flat);

        let mut measure =
            |name: &str, encode: &dyn Fn() -> Vec<u8>, decode: &dyn Fn(&[u8]) -> Vec<u8>| {
                let encoded = encode();
                assert!(decode(&encoded) == input, "{name} does not round-trip");
                if is_encoding {
                    println!("figure\t{title}\t{name}\t{}", encoded.len());
                    group.bench_function(name, |bencher| bencher.iter(encode));
                } else {
                    group.bench_function(name, |bencher| bencher.iter(|| decode(&encoded)));
                }
            };
        measure(
            "peer zstd -1",
            &|| zstd::bulk::compress(&input, 1).unwrap(),
            &|frame| zstd::bulk::decompress(frame, input.len()).unwrap(),
        );
        for level in LEVELS.into_iter().filter_map(Level::new) {
            measure(
                &format!("level {level}"),
                &|| dx_lizard::compress(&input, level),
                &|block| dx_lizard::decompress(block, input.len()).unwrap(),
            );
        }
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500));
    targets = modes
}
criterion_main!(benches);
