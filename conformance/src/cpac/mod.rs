//! The CPAC suites: frames, back ends and encryption here, and the CPAR archive in [`archive`].

pub mod archive;
mod determinism;
mod encryption;
mod fuzz;
mod interop;
mod invalid;
mod properties;
mod streams;
mod valid;

use dx_cpac::{Backend, DecodeOptions, Dictionary, FrameKind, Identity, Options};
use serde_json::{Value, json};

use crate::cpac_transforms::plain;
use crate::{Params, Refused, Suite, kit};

const NEEDS_LZHAM: &str = "LZHAM is not built; pass `--features lzham`, with cmake installed";

pub fn suite() -> Suite {
    let mut suite = Suite::new("cpac", "cpac", read);
    valid::add_to(&mut suite);
    invalid::add_to(&mut suite);
    encryption::add_to(&mut suite);
    determinism::add_to(&mut suite);
    properties::add_to(&mut suite);
    streams::add_to(&mut suite);
    interop::add_to(&mut suite);
    crate::cpac_transforms::register(&mut suite);
    suite.fuzz("cpac", fuzz::frames);
    suite.fuzz("cphe", fuzz::encrypted);
    suite
}

fn read(file: &[u8], params: &Params) -> Result<Value, Refused> {
    if let Some(key) = params.get("key") {
        let mut plaintext = Vec::new();
        dx_cpac::decrypt(file, &Identity::parse(key.as_bytes())?, &mut plaintext)?;
        return Ok(describe(&plaintext));
    }
    let mut options = DecodeOptions::default();
    if let Some(digits) = params.get("dictionary") {
        let bytes = hex::decode(digits).map_err(|error| Refused::new("error", error))?;
        options.dictionary = Some(Dictionary::new(bytes)?);
    }
    Ok(describe(&dx_cpac::decompress(file, &options)?))
}

fn describe(original: &[u8]) -> Value {
    json!({ "size": original.len(), "sha256": kit::sha256_hex(original) })
}

fn decompress(frame: &[u8]) -> dx_core::Result<Vec<u8>> {
    dx_cpac::decompress(frame, &DecodeOptions::default())
}

fn available_backends() -> impl Iterator<Item = Backend> {
    Backend::ALL
        .iter()
        .copied()
        .filter(|backend| backend.is_available())
}

/// Skips a case about `backend` in a build that lacks it.
fn require(backend: Backend) -> anyhow::Result<()> {
    anyhow::ensure!(backend.is_available(), crate::Skip(NEEDS_LZHAM.to_owned()));
    Ok(())
}

/// `options` for `frame`, with the smallest blocks.
fn framed(mut options: Options, frame: FrameKind) -> Options {
    (options.frame, options.block_size) = (Some(frame), Options::MIN_BLOCK_SIZE);
    options
}

/// No transforms and the back end's lowest level, for cases that run often or on much data.
fn quick(backend: Backend) -> Options {
    let mut options = plain(backend);
    options.level = backend.levels().map(|levels| (*levels.start()).max(1));
    options
}

/// Checks that `input` comes back, and gives its frame.
fn round_trip(input: &[u8], options: &Options) -> anyhow::Result<Vec<u8>> {
    let frame = dx_cpac::compress(input, options)?;
    let mut decoding = DecodeOptions::default();
    decoding.dictionary = options.dictionary.clone();
    kit::same_bytes(input, &dx_cpac::decompress(&frame, &decoding)?)?;
    Ok(frame)
}

/// A CP frame around `payload`, laid out here and not by the writer under test.
fn standard_frame(backend: u8, size: usize, descriptor: &[u8], payload: &[u8]) -> Vec<u8> {
    let (size, descriptor_len) = (size as u32, descriptor.len() as u16);
    [
        &b"CP\x01\0\0"[..],
        &[backend],
        &size.to_le_bytes(),
        &descriptor_len.to_le_bytes(),
        descriptor,
        payload,
    ]
    .concat()
}

/// Where the payload of a CP frame without transforms starts.
const STANDARD_HEADER_LEN: usize = 12;
