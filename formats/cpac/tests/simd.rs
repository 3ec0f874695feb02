//! Every SIMD tier gives the bytes that the scalar code gives.
//!
//! `cargo xtask simd-matrix` runs this program once for each tier, also on emulated CPUs. It
//! lives here, not with the conformance suites, so that little has to be cross-compiled.

use std::num::NonZeroU16;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use dx_core::Sha256;
use dx_cpac::{Backend, DecodeOptions, Frame, Kernel, Options, Profile, Tier};

/// The widest vector, in bytes.
const LANES: usize = 64;
const UNTOUCHED: u8 = 0xa5;

fn noise(len: usize) -> Vec<u8> {
    let next = |state: &u64| {
        Some(
            state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1),
        )
    };
    std::iter::successors(Some(7), next)
        .map(|state| (state >> 56) as u8)
        .take(len)
        .collect()
}

fn size(size: u16) -> NonZeroU16 {
    NonZeroU16::new(size).unwrap()
}

fn run(kernel: Kernel, tier: Tier, input: &[u8]) -> Vec<u8> {
    let mut output = vec![0; input.len()];
    kernel.run(tier, input, &mut output).unwrap();
    output
}

/// The tier that `DX_SIMD` forces, or else all that the CPU has.
fn tiers() -> Vec<Tier> {
    match env::var_os("DX_SIMD") {
        Some(_) => vec![Tier::active().unwrap()],
        None => Tier::supported().collect(),
    }
}

/// Compares both directions with the scalar code: at every length up to `longest`, and at every
/// alignment of input and output for that length.
fn check(encode: Kernel, decode: Kernel, longest: usize) {
    let (tiers, data) = (tiers(), noise(longest + LANES));
    let every_length = (0..=longest).map(|len| (len, len * 7 % LANES, len * 3 % LANES));
    let every_alignment = (0..LANES).map(|offset| (longest, offset * 5 % LANES, offset));
    for (len, from, to) in every_length.chain(every_alignment) {
        let original = &data[from..from + len];
        let mut encoded = vec![0; from + len];
        encode
            .run(Tier::Scalar, original, &mut encoded[from..])
            .unwrap();
        for (kernel, input, expected) in [
            (encode, original, &encoded[from..]),
            (decode, &encoded[from..], original),
        ] {
            for &tier in &tiers {
                let mut buffer = vec![UNTOUCHED; len + 3 * LANES];
                let start = buffer.as_ptr().addr().wrapping_neg() % LANES + to;
                kernel
                    .run(tier, input, &mut buffer[start..start + len])
                    .unwrap();
                let output: Vec<u8> = buffer.drain(start..start + len).collect();
                assert!(
                    output == expected,
                    "{kernel:?} is wrong on {tier}: {len} bytes, offsets {from} and {to}"
                );
                assert!(
                    buffer == [UNTOUCHED; 3 * LANES],
                    "{kernel:?} on {tier} wrote outside its output"
                );
            }
        }
    }
}

#[test]
fn kernels_give_known_answers() {
    let answer = |kernel, input: &[u8]| run(kernel, Tier::Scalar, input);
    assert_eq!(
        answer(Kernel::DeltaEncode(size(2)), &[5, 9, 6, 7, 6]),
        [5, 9, 1, 254, 0]
    );
    assert_eq!(
        answer(Kernel::ZigZagEncode, &[0, 255, 1, 127, 128]),
        [0, 1, 2, 254, 255]
    );
    assert_eq!(
        answer(Kernel::TransposeEncode(size(3)), b"abcABC-"),
        b"aAbBcC-"
    );
}

#[test]
fn kernels_match_scalar_delta() {
    for stride in [1, 2, 3, 4, 7, 8, 12, 16, 17, 32, 33, 63, 64, 65, 200] {
        let longest = 19 * LANES + usize::from(stride);
        check(
            Kernel::DeltaEncode(size(stride)),
            Kernel::DeltaDecode(size(stride)),
            longest,
        );
    }
}

#[test]
fn kernels_match_scalar_zigzag() {
    check(Kernel::ZigZagEncode, Kernel::ZigZagDecode, 5 * LANES);
    let every_byte: Vec<u8> = (0..=255).cycle().take(512).collect();
    for kernel in [Kernel::ZigZagEncode, Kernel::ZigZagDecode] {
        for tier in tiers() {
            assert_eq!(
                run(kernel, tier, &every_byte),
                run(kernel, Tier::Scalar, &every_byte),
                "{tier}"
            );
        }
    }
}

#[test]
fn kernels_match_scalar_transpose() {
    for (width, vectors) in [
        (1, 3),
        (2, 3),
        (3, 2),
        (4, 2),
        (8, 2),
        (13, 1),
        (16, 1),
        (17, 1),
        (33, 1),
    ] {
        let longest = usize::from(width) * (vectors * LANES + 1) + 17;
        check(
            Kernel::TransposeEncode(size(width)),
            Kernel::TransposeDecode(size(width)),
            longest,
        );
    }
}

/// A tier may have code or tables for each size.
#[test]
fn kernels_match_scalar_at_every_size() {
    for size in (1..=LANES as u16 + 1).map(size) {
        let input = noise(usize::from(size.get()) * (3 * LANES + 5) + 7 * LANES);
        let kernels = [
            Kernel::DeltaEncode,
            Kernel::DeltaDecode,
            Kernel::TransposeEncode,
            Kernel::TransposeDecode,
        ];
        for kernel in kernels.map(|kernel| kernel(size)) {
            let expected = run(kernel, Tier::Scalar, &input);
            for tier in tiers() {
                assert!(
                    run(kernel, tier, &input) == expected,
                    "{kernel:?} is wrong on {tier}"
                );
            }
        }
    }
}

/// Each golden frame with transforms decodes to the digest recorded beside it.
#[test]
fn goldens_decode() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../goldens/cpac/valid");
    let options = DecodeOptions::default();
    let mut checked = 0;
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let file = fs::read(&path).unwrap();
        let has_transforms = |frame: Frame| frame.blocks().any(|block| !block.chain.is_empty());
        let sidecar = fs::read_to_string(path.with_extension("json")).unwrap();
        if Frame::parse(&file, &options).is_ok_and(has_transforms)
            && !sidecar.contains("\"params\"")
        {
            let digest = Sha256::of(&dx_cpac::decompress(&file, &options).unwrap());
            assert!(
                sidecar.contains(&digest.to_string()),
                "{} decodes wrongly",
                path.display()
            );
            checked += 1;
        }
    }
    assert!(checked >= 33, "only {checked} goldens have transforms");
}

/// Prints the active tier and a digest of frames written on it, which the matrix compares.
#[test]
fn frames_round_trip() {
    let mut level = 0u32;
    let step = |byte: u8| {
        level += u32::from(byte % 32);
        level.to_le_bytes()
    };
    let counters: Vec<u8> = noise(80_001).into_iter().flat_map(step).collect();
    let chains = [
        "delta:1,zigzag",
        "delta:4,transpose:4",
        "delta:12,transpose:12",
        "transpose:2",
        "transpose:8",
        "float-split",
    ];
    let forced = chains.map(|chain| (Profile::Auto, Some(chain.parse().unwrap())));
    let mut frames = Vec::new();
    for (profile, chain) in [(Profile::Auto, None), (Profile::Fast, None)]
        .into_iter()
        .chain(forced)
    {
        let mut options = Options::new(Backend::Zstd, profile);
        options.chain = chain;
        let frame = dx_cpac::compress(&counters, &options).unwrap();
        assert!(dx_cpac::decompress(&frame, &DecodeOptions::default()).unwrap() == counters);
        frames.extend(frame);
    }
    println!(
        "\nwritten on {} as {}",
        Tier::active().unwrap(),
        Sha256::of(&frames)
    );
}

#[test]
fn override_refuses_what_it_cannot_run() {
    let lacking = Tier::ALL
        .iter()
        .find(|&&tier| Tier::supported().all(|other| other != tier))
        .unwrap();
    for (value, message) in [
        (lacking.name(), "this CPU lacks"),
        ("mmx", "is not a SIMD tier"),
    ] {
        let mut this_program = Command::new(env::current_exe().unwrap());
        let output = this_program
            .args(["frames_round_trip", "--nocapture"])
            .env("DX_SIMD", value)
            .output()
            .unwrap();
        assert!(!output.status.success());
        assert!(String::from_utf8_lossy(&output.stderr).contains(message));
    }
    assert!(Kernel::ZigZagEncode.run(*lacking, &[], &mut []).is_err());
}
