//! DXL 1.1: the tables in one zstd frame.

use anyhow::{Result, ensure};
use dx_core::Refusal::{self, *};
use dx_dxl::Lock;
use serde_json::Value;

use super::chain::{self, story};
use super::invalid::{Fault, declare};
use super::raw::{HEADER_LEN, Raw};
use super::samples::{CARGO_V2, NPM_V3};
use super::{import, key, revise};
use crate::{Suite, kit};

const CODEC: usize = 105;
const FRAME_LEN: usize = 106;

#[rustfmt::skip]
const FAULTS: &[Fault] = &[
    ("zstd-future-minor-version", UnsupportedVersion, |raw| raw.0[5] = 2),
    ("zstd-unknown-codec", UnsupportedCodec, |raw| raw.0[CODEC] = 2),
    ("zstd-in-version-1-0", InvalidHeader, |raw| raw.0[5] = 0),
    ("zstd-reserved-header-byte", InvalidHeader, |raw| raw.0[114] = 1),
    ("zstd-wrong-frame-length", InvalidOffsets, |raw| raw.0[FRAME_LEN] ^= 1),
    ("zstd-endless-frame", InvalidOffsets, |raw| raw.put(FRAME_LEN, &[0xff; 8])),
];

/// A fault, and the frame that has it, given the header's bytes and the tables.
type FrameFault = (
    &'static str,
    Refusal,
    fn(&mut Raw, &[u8]) -> Result<Vec<u8>>,
);

#[rustfmt::skip]
const FRAMES: &[FrameFault] = &[
    ("zstd-not-a-frame", HashMismatch, |_, tables| Ok(tables.to_vec())),
    ("zstd-tables-too-short", HashMismatch, |_, tables| frame(&tables[1..])),
    ("zstd-tables-too-long", HashMismatch, |_, tables| frame(&[tables, &[0]].concat())),
    ("zstd-frame-cut-short", HashMismatch, |_, tables| Ok(frame(tables)?[..100].to_vec())),
    ("zstd-second-frame", HashMismatch, |_, tables| Ok([frame(tables)?, frame(&[])?].concat())),
    ("zstd-frame-without-size", HashMismatch, |_, tables| {
        let mut compressor = zstd::bulk::Compressor::new(3)?;
        compressor.set_parameter(zstd::zstd_safe::CParameter::ContentSizeFlag(false))?;
        Ok(compressor.compress(tables)?)
    }),
    ("zstd-expands-past-the-cap", LimitExceeded, |raw, _| {
        raw.push_strings(&vec![0; 5 << 20]);
        frame(tables_of(raw))
    }),
    ("zstd-wrong-tables", SchemaInvalid, |raw, _| {
        raw.put(raw.record(1) + 8, &[7]);
        frame(tables_of(raw))
    }),
];

pub fn add(suite: &mut Suite) {
    let compressed = |mut expect: Value| {
        expect["compressed"] = true.into();
        expect
    };
    suite.valid(
        "zstd",
        || Ok(import(NPM_V3.text)?.compressed()?.as_bytes().to_vec()),
        move || Ok(compressed(NPM_V3.expect())),
    );
    suite.valid(
        "zstd-chain-signed",
        || {
            Ok(chain::linked()?
                .compressed()?
                .signed(&key())?
                .as_bytes()
                .to_vec())
        },
        move || {
            let mut expect = compressed(chain::expect_linked(8));
            expect["signer"] = hex::encode(key().public_key().to_bytes()).into();
            Ok(expect)
        },
    );
    declare(suite, FAULTS, true, || {
        Ok(import(CARGO_V2.text)?.compressed()?)
    });
    for (name, code, make) in FRAMES.iter().copied() {
        suite.invalid(name, code, move || {
            let mut raw = Raw(import(CARGO_V2.text)?.as_bytes().to_vec());
            let tables = tables_of(&raw).to_vec();
            let frame = make(&mut raw, &tables)?;
            Ok(framed(&raw, &frame))
        });
    }
    suite.exhaustive("what-would-not-open-is-not-compressed", || {
        let lock = import(&format!("#{}\n{}", " ".repeat(5 << 20), CARGO_V2.text))?;
        ensure!(lock.compressed().err().and_then(|it| it.refusal()) == Some(LimitExceeded));
        Ok(())
    });
}

fn frame(tables: &[u8]) -> Result<Vec<u8>> {
    Ok(zstd::bulk::compress(tables, 3)?)
}

/// Of a file that is not signed.
fn tables_of(raw: &Raw) -> &[u8] {
    &raw.0[HEADER_LEN..raw.0.len() - 16]
}

/// The file that has the header of `plain`, and `frame` for its tables.
fn framed(plain: &Raw, frame: &[u8]) -> Vec<u8> {
    let mut raw = Raw([&plain.0[..HEADER_LEN], frame, &[0; 16]].concat());
    raw.put(4, &[1, 1]);
    raw.put(CODEC, &[1]);
    raw.put(FRAME_LEN, &(frame.len() as u64).to_le_bytes());
    raw.seal();
    raw.0
}

/// Compression can be undone to the byte, and changes nothing about the next revision but its form.
pub fn loses_nothing(lock: &Lock) -> Result<()> {
    let compressed = Lock::from_bytes(lock.compressed()?.as_bytes().to_vec())?;
    compressed.verify()?;
    ensure!(story(&compressed)? == story(lock)? && compressed.chain()? == lock.chain()?);
    kit::same_bytes(lock.as_bytes(), compressed.decompressed()?.as_bytes())?;
    let undo = |lock| revise(lock, "undo", |editor| editor.roll_back(0));
    kit::same_bytes(
        undo(lock)?.compressed()?.as_bytes(),
        undo(&compressed)?.as_bytes(),
    )
}

/// The input is tried as a file, as the frame of one, and with its own tables put in a frame.
pub fn fuzz(input: &[u8]) {
    let sample = Raw(import(CARGO_V2.text)
        .expect("it is sound")
        .as_bytes()
        .to_vec());
    let mut raw = Raw(input.to_vec());
    raw.seal();
    let mut files = vec![framed(&sample, input)];
    if input.len() >= HEADER_LEN + 16 {
        files.push(framed(
            &raw,
            &frame(tables_of(&raw)).expect("any bytes compress"),
        ));
    }
    for file in files.into_iter().chain([raw.0]) {
        let Ok(lock) = Lock::from_bytes(file) else {
            continue;
        };
        let plain = lock.decompressed().expect("what opens is a plain file too");
        if lock.verify().is_ok() {
            plain.verify().expect("the tables are the same");
            assert_eq!(lock.log().ok(), plain.log().ok());
        }
    }
}
