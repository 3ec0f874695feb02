//! The Lizard suite.

mod rules;

use std::fs;

use anyhow::{Context, Result, anyhow, ensure};
use dx_core::Refusal::{self, InvalidHeader, InvalidOffsets, LimitExceeded, SchemaInvalid};
use dx_lizard::{Error, Level, compress, decompress};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::kit::{self, noise, prose};
use crate::{Params, Refused, Suite};

/// The output limit of the goldens.
const MAX_LEN: usize = 1 << 20;

/// The size and digest of the inputs that the reference library compressed, with the levels.
#[rustfmt::skip] // One row for each.
const BY_REFERENCE: [(&str, usize, &str, &[u8]); 2] = [
    ("text", 5000, "2d0c8fb53c77509f9e16497525919f2f68aa980a5083e7ec8cc91fb674aaff11", &[10, 19, 20, 29, 30, 39, 40, 49]),
    ("far", 300_000, "b1d10bb606c7993aad111970bdc7d5175cc2b7ba469562b1e7dd513f58549aee", &[49]),
];

/// Blocks spelled out in hex, where `T` is a tail, with what they decode to.
#[rustfmt::skip] // One row for each.
const SPELLED: &[(&str, &str, &str)] = &[
    ("fast-lz4-token", "0a 00 000000 000000 000000 010000 f8 1b0000 6162636465666768 0800 05 T", "abcdefghabcdefghabcdefghabcdefghT"),
    ("liz-v1-tokens", "14 00 000000 020000 0800 030000 140000 040000 67810099 1b0000 01 6162636465666768 58 59 T", "abcdefghabcdefghabcdXbcdefghabcdefghaYcdXT"),
    ("close-offset", "0a 00 000000 000000 000000 010000 12 140000 6162 0200 T", "abababaT"),
    ("overlong-extension", "0a 00 000000 000000 000000 010000 f1 170000 61 0100 ff000000 T", "aaaaaaaaaaaaaaaaaaaaT"),
    ("match-into-stored", "14 80 080000 6162636465666768 80 000000 00 000000 020000 0800 000000 010000 20 100000 T", "abcdefghabcdT"),
    ("huffman-run", "1e 01 000000 000000 000000 000000 140000 010000 7a", "zzzzzzzzzzzzzzzzzzzz"),
    ("huffman-stored", "1e 01 000000 000000 000000 000000 100000 100000 T", "T"),
    ("huffman-log-12", "1e 01 000000 000000 000000 000000 200000 1a0000 8c bbba9876543210 030003000300 ffff01 ffff01 ffff01 ffff01", "\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02\x02"),
];

#[rustfmt::skip] // One row for each.
const FAULTY: &[(&str, Refusal, &str)] = &[
    ("no-bytes", InvalidOffsets, ""),
    ("level-9", InvalidHeader, "09"),
    ("level-50", InvalidHeader, "32"),
    ("huffman-lengths-stream", InvalidHeader, "1e 10 010000 010000 00 000000 000000 000000 100000 T"),
    ("stored-cut-short", InvalidOffsets, "0a 80 110000 T"),
    ("missing-stream", InvalidOffsets, "0a 00 000000 000000 000000 000000"),
    ("literals-run-out", InvalidOffsets, "0a 00 000000 000000 000000 010000 0f 110000 10 T"),
    ("offset-zero", InvalidOffsets, "0a 00 000000 000000 000000 010000 01 130000 61 0000 T"),
    ("offset-before-start", InvalidOffsets, "0a 00 000000 000000 000000 010000 01 130000 61 0200 T"),
    ("repeat-without-offset", InvalidOffsets, "14 00 000000 000000 000000 010000 89 110000 61 T"),
    ("near-offsets-run-out", InvalidOffsets, "14 00 000000 000000 000000 010000 21 110000 61 T"),
    ("output-too-large", LimitExceeded, "0a 00 000000 000000 000000 010000 f1 170000 61 0100 ffffffff T"),
    ("huffman-stream-too-long", SchemaInvalid, "1e 01 000000 000000 000000 000000 010002 010000 7a"),
    ("huffman-run-of-idle-tokens", SchemaInvalid, "28 02 000000 000000 000000 000002 010000 80 100000 T"),
    ("huffman-run-of-unused-offsets", SchemaInvalid, "28 04 000000 000002 010000 08 000000 000000 100000 T"),
    ("huffman-payload-too-long", SchemaInvalid, "1e 01 000000 000000 000000 000000 010000 020000 7a7a"),
    ("huffman-incomplete-code", SchemaInvalid, "1e 01 000000 000000 000000 000000 200000 110000 823220 020002000200 2976 2976 2976 2976"),
    ("huffman-table-too-large", SchemaInvalid, "1e 01 000000 000000 000000 000000 200000 150000 061268eb01840d 020002000200 2976 2976 2976 2976"),
    ("huffman-no-end-mark", SchemaInvalid, "1e 01 000000 000000 000000 000000 200000 110000 823210 020002000200 2976 2900 2976 2976"),
    ("huffman-bits-left-over", SchemaInvalid, "1e 01 000000 000000 000000 000000 1f0000 110000 823210 020002000200 2976 2976 2976 2976"),
];

const TAIL: &str = "0123456789ABCDEF";

pub fn suite() -> Suite {
    let mut suite = Suite::new("lizard", "liz", read);
    for level in Level::all().filter(|level| matches!(level.get() % 10, 0 | 4 | 9)) {
        let write = move || Ok(compress(&varied(), level));
        suite.valid(format!("level-{level}"), write, || Ok(describe(&varied())));
    }
    for (input, size, sha256, levels) in BY_REFERENCE {
        for level in levels {
            let expect = move || Ok(json!({ "size": size, "sha256": sha256 }));
            suite.foreign(format!("by-reference-{input}-{level}"), expect);
        }
    }
    for &(name, block, text) in SPELLED {
        let expect = move || Ok(describe(text.replace('T', TAIL).as_bytes()));
        suite.valid(name, move || unhex(block), expect);
    }
    for &(name, code, block) in FAULTY {
        suite.invalid(name, code, move || unhex(block));
    }

    suite.interop("reference-vectors", check_vectors);
    suite.exhaustive("every-level", || {
        Level::all().try_for_each(|level| round_trip(&varied(), level))
    });
    suite.exhaustive("sub-block-boundaries", || {
        let lens = (0..40).chain([0, 1, 16, 17].map(|extra| (1 << 17) + extra));
        lens.into_iter().try_for_each(|len| {
            let mut levels = [10, 24, 47].into_iter().filter_map(Level::new);
            levels.try_for_each(|level| round_trip(&vec![7; len], level))
        })
    });
    suite.exhaustive("damage-keeps-the-limit", || {
        let input = [prose(4, 1500), noise(5, 20)].concat();
        [Level::new(34), Some(Level::MAX)]
            .into_iter()
            .flatten()
            .try_for_each(|level| {
                let check = |block: &[u8]| {
                    let decoded = decompress(block, input.len()).unwrap_or_default();
                    ensure!(decoded.len() <= input.len(), "{} bytes", decoded.len());
                    Ok(())
                };
                let block = compress(&input, level);
                kit::every_flip(&block, check)?;
                kit::every_truncation(&block, check)
            })
    });
    let inputs = || {
        let pieces = prop::collection::vec(kit::payloads(1500), 1..4);
        let order = prop::collection::vec(any::<prop::sample::Index>(), 0..6);
        let input = (pieces, order).prop_map(|(pieces, order)| {
            order
                .iter()
                .flat_map(|at| at.get(&pieces).clone())
                .collect::<Vec<u8>>()
        });
        (
            input,
            prop::sample::select(Level::all().collect::<Vec<_>>()),
        )
    };
    suite.property("round-trip", 128, inputs, |(input, level)| {
        round_trip(&input, level)
    });
    suite.fuzz("lizard", fuzz);
    suite
}

fn read(block: &[u8], _: &Params) -> Result<Value, Refused> {
    decompress(block, MAX_LEN)
        .map(|bytes| describe(&bytes))
        .map_err(|error| {
            let code = match error {
                Error::InvalidLevel(_) | Error::InvalidHeader(_) => InvalidHeader,
                Error::Truncated | Error::InvalidOffset => InvalidOffsets,
                Error::OutputTooLarge { .. } => LimitExceeded,
                _ => SchemaInvalid,
            };
            Refused::new(code, error)
        })
}

fn describe(bytes: &[u8]) -> Value {
    json!({ "size": bytes.len(), "sha256": kit::sha256_hex(bytes) })
}

fn unhex(block: &str) -> Result<Vec<u8>> {
    Ok(hex::decode(
        block.replace(' ', "").replace('T', &hex::encode(TAIL)),
    )?)
}

/// Two sub-blocks with near, far and repeated offsets, and all three forms of extension.
fn varied() -> Vec<u8> {
    let mut edited = [prose(1, 2000), noise(2, 300)].concat();
    let start = edited.clone();
    edited.iter_mut().step_by(90).for_each(|byte| *byte = b'#');
    [start, vec![0; 127_000], edited, prose(3, 1000)].concat()
}

fn round_trip(input: &[u8], level: Level) -> Result<()> {
    let check = || {
        let block = compress(input, level);
        ensure!(block.len() <= 1 + input.len() + 4 * input.len().div_ceil(1 << 17));
        kit::same_bytes(input, &decompress(&block, input.len())?)?;
        if let Some(max_len) = input.len().checked_sub(1) {
            ensure!(decompress(&block, max_len) == Err(Error::OutputTooLarge { max_len }));
        }
        if level.get() < 30 {
            rules::check(&block)?;
        }
        kit::same_bytes(input, &decode_independently(&block)?).context("in compcol")
    };
    check().with_context(|| format!("{} bytes at level {level}", input.len()))
}

/// compcol reads only frames, so the block gets a header for blocks of 4 MiB and an end mark.
fn decode_independently(block: &[u8]) -> Result<Vec<u8>> {
    if block.len() == 1 {
        // A frame never holds an empty block, and compcol refuses one.
        return Ok(Vec::new());
    }
    let header = [0x06, 0x22, 0x4d, 0x18, 0x60, 0x40, 0x82];
    let frame = [
        &header[..],
        &(block.len() as u32).to_le_bytes(),
        block,
        &[0; 4],
    ]
    .concat();
    compcol::vec::decompress_to_vec::<compcol::lz5::Lz5>(&frame)
        .map_err(|e| anyhow!("compcol: {e}"))
}

/// Each `INPUT.LEVEL.liz` must decode to `INPUT.raw`. Ours may be at most 2% larger.
fn check_vectors() -> Result<()> {
    let mut checked = 0;
    for entry in fs::read_dir(kit::repository().join("goldens/lizard/reference"))? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "liz") {
            let block = fs::read(&path)?;
            let input = fs::read(path.with_extension("").with_extension("raw"))?;
            ensure!(
                decompress(&block, input.len())? == input,
                "{path:?} decodes wrongly"
            );
            let ours = compress(&input, Level::try_from(block[0])?);
            ensure!(
                ours.len() * 100 <= block.len() * 102,
                "ours is larger than {path:?}"
            );
            kit::same_bytes(&input, &decode_independently(&ours)?)?;
            checked += 1;
        }
    }
    ensure!(checked > 0, "there are no vectors");
    Ok(())
}

fn fuzz(input: &[u8]) {
    if let Ok(bytes) = decompress(input, MAX_LEN) {
        assert!(bytes.len() <= MAX_LEN);
    }
    if let Some((selector, rest)) = input.split_first()
        && let Some(level) = Level::new(10 + selector.wrapping_sub(10) % 40)
    {
        round_trip(rest, level).expect("bytes come back as they went in");
    }
}
