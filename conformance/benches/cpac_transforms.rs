//! CPAC's transforms against the same back end without them, and its kernels against memcpy.

use std::fs;
use std::hint::black_box;
use std::num::NonZeroU16;
use std::path::Path;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{
    BenchmarkGroup, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
};
use dx_conformance::cpac_transforms::{plain, samples};
use dx_conformance::kit;
use dx_core::Threads;
use dx_cpac::{Backend, DecodeOptions, Kernel, Options, Profile, Tier};

const PEER: &str = "peer zstd 3, no transforms";
const GENERATED_LEN: usize = 2 << 20;
/// Input and output together fit in the second-level cache of any recent CPU.
const SMALL: (&str, usize) = ("120 kB", 120_000);
/// A block of the default size, which fits in the third-level cache.
const BLOCK: (&str, usize) = ("1 MiB", 1 << 20);

const GENERATED: [(&str, samples::Generator); 9] = [
    ("CSV", samples::csv),
    ("JSON Lines", samples::json_lines),
    ("XML", samples::xml),
    ("YAML", samples::yaml),
    ("log", samples::log),
    ("u32 counters", samples::counters),
    ("i16 waveform", samples::waveform),
    ("f64 prices", samples::prices),
    ("f32 readings", samples::readings),
];

/// Real files, each with the Debian package that brings it.
const REAL: [(&str, &str); 10] = [
    ("/usr/share/unicode/UnicodeData.txt", "unicode-data"),
    ("/usr/share/unicode/BidiCharacterTest.txt", "unicode-data"),
    ("/usr/share/ieee-data/oui.csv", "ieee-data"),
    ("/usr/share/ieee-data/mam.csv", "ieee-data"),
    ("/usr/share/ieee-data/iab.csv", "ieee-data"),
    ("/usr/share/ieee-data/oui36.csv", "ieee-data"),
    ("/usr/share/iso-codes/json/iso_639-3.json", "iso-codes"),
    ("/usr/share/iso-codes/json/iso_3166-2.json", "iso-codes"),
    ("/usr/share/xml/iso-codes/iso_639-3.xml", "iso-codes"),
    ("/var/log/dpkg.log", "dpkg"),
];

fn group<'a>(
    criterion: &'a mut Criterion,
    name: &str,
    bytes: usize,
) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(format!("cpac: {name}"));
    group
        .throughput(Throughput::Bytes(bytes as u64))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    group
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500));
    group
}

fn on_one_thread(mut options: Options) -> Options {
    options.threads = Threads::ONE;
    options
}

fn size(data: &[u8], options: &Options) -> usize {
    let frame = dx_cpac::compress(data, options).unwrap();
    assert!(dx_cpac::decompress(&frame, &DecodeOptions::default()).unwrap() == data);
    frame.len()
}

/// The sizes without transforms and with Auto.
fn sizes(data: &[u8]) -> [usize; 2] {
    [plain(Backend::Zstd), Options::default()].map(|options| size(data, &options))
}

fn report(name: &str, [without, auto]: [usize; 2]) {
    println!("figure\tcpac: size of {name}\t{PEER}\t{without}");
    println!("figure\tcpac: size of {name}\tauto\t{auto}");
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap().to_string_lossy().into_owned()
}

/// Debian ships no JSON Lines, so the records of a real JSON file are put one to a line.
fn as_json_lines(json: &[u8]) -> Vec<u8> {
    let document: serde_json::Map<_, _> = serde_json::from_slice(json).unwrap();
    let records = document.values().flat_map(|list| list.as_array().unwrap());
    records
        .flat_map(|record| format!("{record}\n").into_bytes())
        .collect()
}

fn structured_sizes(_: &mut Criterion) {
    for (name, generate) in GENERATED {
        report(
            &format!("generated {name}"),
            sizes(&generate(GENERATED_LEN)),
        );
    }
    for (path, package) in REAL {
        let name = file_name(Path::new(path));
        let Ok(data) = fs::read(path) else {
            println!("skipped\tcpac: size of {name}\tinstall Debian's {package}");
            continue;
        };
        report(&name, sizes(&data));
        if name.ends_with(".json") {
            report(
                &format!("{name} as JSON Lines"),
                sizes(&as_json_lines(&data)),
            );
        }
    }
}

fn corpus_sizes(_: &mut Criterion) {
    const NAME: &str = "Canterbury and Calgary";
    let folders = match ["corpora/canterbury", "corpora/calgary"].map(kit::test_data) {
        [Ok(canterbury), Ok(calgary)] => [canterbury, calgary],
        [Err(why), _] | [_, Err(why)] => return println!("skipped\tcpac: size of {NAME}\t{why}"),
    };
    let paths = folders
        .iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap())
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .map(|path| (file_name(&path), sizes(&fs::read(path).unwrap())))
        .collect();
    files.sort();
    report(
        &format!("{NAME}, all files"),
        [0, 1].map(|side| files.iter().map(|(_, sizes)| sizes[side]).sum()),
    );
    let (name, worst) = files
        .iter()
        .max_by_key(|(_, [without, auto])| *auto as u64 * 1_000_000 / *without as u64)
        .unwrap();
    report(&format!("{NAME}, worst file ({name})"), *worst);
    for (name, sizes) in files
        .iter()
        .filter(|(name, _)| name == "geo" || name == "kennedy.xls")
    {
        report(&format!("{name}, a real numeric file"), *sizes);
    }
}

fn profile_speeds(criterion: &mut Criterion) {
    let mut program = fs::read(std::env::current_exe().unwrap()).unwrap();
    program.truncate(GENERATED_LEN);
    let inputs = [
        ("generated CSV", samples::csv(GENERATED_LEN)),
        ("generated u32 counters", samples::counters(GENERATED_LEN)),
        ("an executable", program),
        (
            "generated CSV of names",
            samples::FREE_TEXT[0].1(GENERATED_LEN),
        ),
    ];
    let mut decoding = DecodeOptions::default();
    decoding.threads = Threads::ONE;
    for (name, data) in inputs {
        let with = |profile| Options::new(Backend::Zstd, profile);
        let sides = [
            (PEER, plain(Backend::Zstd)),
            ("fast", with(Profile::Fast)),
            ("balanced", with(Profile::Balanced)),
            ("auto", with(Profile::Auto)),
        ];
        let sides = sides.map(|(side, options)| (side, on_one_thread(options)));
        let mut compressing = group(
            criterion,
            &format!("compress {name} on one thread"),
            data.len(),
        );
        for (side, options) in &sides {
            println!(
                "figure\tcpac: compress {name} on one thread\t{side}\t{}",
                size(&data, options)
            );
            compressing.bench_function(*side, |b| {
                b.iter(|| dx_cpac::compress(&data, options).unwrap())
            });
        }
        compressing.finish();
        let mut decompressing = group(
            criterion,
            &format!("decompress {name} on one thread"),
            data.len(),
        );
        for (side, options) in &sides {
            let frame = dx_cpac::compress(&data, options).unwrap();
            decompressing.bench_function(*side, |b| {
                b.iter(|| dx_cpac::decompress(&frame, &decoding).unwrap())
            });
        }
    }
}

fn kernels() -> Vec<(String, Kernel)> {
    let size = |size| NonZeroU16::new(size).unwrap();
    let mut kernels = vec![
        ("ZigZag encode".to_owned(), Kernel::ZigZagEncode),
        ("ZigZag decode".to_owned(), Kernel::ZigZagDecode),
    ];
    for stride in [1, 2, 4, 12] {
        kernels.push((
            format!("Delta encode, stride {stride}"),
            Kernel::DeltaEncode(size(stride)),
        ));
        kernels.push((
            format!("Delta decode, stride {stride}"),
            Kernel::DeltaDecode(size(stride)),
        ));
    }
    for width in [2, 4, 8, 12] {
        kernels.push((
            format!("Transpose encode, width {width}"),
            Kernel::TransposeEncode(size(width)),
        ));
        kernels.push((
            format!("Transpose decode, width {width}"),
            Kernel::TransposeDecode(size(width)),
        ));
    }
    kernels
}

fn kernel_speeds(criterion: &mut Criterion) {
    let best = Tier::active().unwrap();
    for (shown_len, len) in [SMALL, BLOCK] {
        let (input, mut output) = (kit::noise(1, len), vec![0; len]);
        let title = format!("{best} kernels on {shown_len}");
        let mut on_best = group(criterion, &title, len);
        on_best.bench_function("peer memcpy", |b| {
            b.iter(|| black_box(&mut output).copy_from_slice(black_box(&input)))
        });
        for (name, kernel) in kernels() {
            on_best.bench_function(name, |b| {
                b.iter(|| kernel.run(best, black_box(&input), black_box(&mut output)))
            });
        }
    }
}

fn tier_speeds(criterion: &mut Criterion) {
    let (shown_len, len) = SMALL;
    let (input, mut output) = (kit::noise(1, len), vec![0; len]);
    let title = format!("Delta decode, stride 1, on {shown_len}");
    let mut by_tier = group(criterion, &title, len);
    let tiers: Vec<Tier> = Tier::supported().collect();
    for &tier in tiers.iter().rev() {
        let name = if tier == Tier::Scalar {
            "peer scalar"
        } else {
            tier.name()
        };
        let kernel = Kernel::DeltaDecode(NonZeroU16::MIN);
        by_tier.bench_function(name, |b| {
            b.iter(|| kernel.run(tier, black_box(&input), black_box(&mut output)))
        });
    }
}

criterion_group!(
    benches,
    structured_sizes,
    corpus_sizes,
    profile_speeds,
    kernel_speeds,
    tier_speeds
);
criterion_main!(benches);
