//! Fuzz bodies that reach every frame and back end.

use std::sync::LazyLock;

use dx_core::Threads;
use dx_cpac::{DecodeOptions, Frame, FrameKind, Identity, Recipient};

use super::streams::read_stream;
use super::{available_backends, encryption, framed, quick, round_trip};
use crate::kit;

fn decoding() -> DecodeOptions {
    let mut options = DecodeOptions::default();
    (options.limits, options.threads) = (kit::fuzz_limits(), Threads::ONE);
    options.max_block_size = 1 << 20;
    options
}

/// Reads a frame in each way that there is. Other input goes through a writer and back.
pub(super) fn frames(input: &[u8]) {
    if FrameKind::of(input).is_none() {
        return write_and_read(input);
    }
    let options = decoding();
    let whole = dx_cpac::decompress(input, &options).ok();
    if let Some(output) = &whole {
        let frame = Frame::parse(input, &options).expect("a frame that decodes parses");
        assert!(
            frame
                .original_size()
                .is_none_or(|size| size == output.len() as u64)
        );
    }
    if let Ok(streamed) = read_stream(input, decoding()) {
        assert!(
            whole.as_ref() == Some(&streamed),
            "the two CS readers differ"
        );
    }
    // With no room for a block, the streaming decoders do the work.
    let mut cramped = decoding();
    cramped.max_block_size = 0;
    if let (Ok(pieces), Some(whole)) = (dx_cpac::decompress(input, &cramped), whole) {
        assert!(pieces == whole, "decoding piece by piece gives other data");
    }
}

fn write_and_read(input: &[u8]) {
    let Some((&choice, data)) = input.split_first() else {
        return;
    };
    let backends: Vec<_> = available_backends().collect();
    let frame = [
        FrameKind::Standard,
        FrameKind::Parallel,
        FrameKind::Stream,
        FrameKind::Transformed,
    ][usize::from(choice % 4)];
    let mut options = framed(
        quick(backends[usize::from(choice / 4) % backends.len()]),
        frame,
    );
    (options.threads, options.block_size) =
        (Threads::ONE, Ord::max(data.len() / 3, options.block_size));
    round_trip(data, &options).expect("data comes back as it went in");
}

/// Reads a CPHE frame or a key file. Other input is encrypted and decrypted.
pub(super) fn encrypted(input: &[u8]) {
    static IDENTITY: LazyLock<Identity> = LazyLock::new(encryption::identity);
    let mut released = Vec::new();
    if dx_cpac::decrypt(input, &IDENTITY, &mut released).is_err() {
        assert!(released.is_empty(), "a refused frame released plaintext");
    }
    let _ = (Recipient::parse(input), Identity::parse(input));
    match FrameKind::of(input) {
        Some(FrameKind::Encrypted) => {}
        Some(_) => {
            let armoured = [
                b"-----BEGIN CPHE PUBLIC KEY-----",
                &input[2..],
                b"-----END CPHE PUBLIC KEY-----",
            ];
            let _ = Recipient::parse(&armoured.concat());
        }
        None => encryption::round_trip(input).expect("a message comes back as it went in"),
    }
}
