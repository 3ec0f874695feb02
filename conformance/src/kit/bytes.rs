//! Sample bytes, and ways to damage and compare them.
//!
//! Goldens are made from these generators, so their output must never change.

use anyhow::{Context, Result, bail};
use proptest::prelude::*;

/// The SHA-256 of `bytes` in lower-case hex.
pub fn sha256_hex(bytes: &[u8]) -> String {
    dx_core::Sha256::of(bytes).to_string()
}

/// Bytes of prime period, which compress to little and show swapped blocks.
pub fn pattern(len: usize) -> Vec<u8> {
    (0..251).cycle().take(len).collect()
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    split_mix(seed)
        .flat_map(u64::to_le_bytes)
        .take(len)
        .collect()
}

/// ASCII lines that compress about as well as source code.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    const WORDS: &str = "the a of crate build byte same every archive block reads writes pinned \
                         source path hash (and) key; signed target release 0.1.0 again.\n done.\n";
    let words: Vec<_> = WORDS.split_inclusive(' ').collect();
    let pick = |n: u64| words[(n % words.len() as u64) as usize].bytes();
    split_mix(seed).flat_map(pick).take(len).collect()
}

fn split_mix(mut state: u64) -> impl Iterator<Item = u64> {
    std::iter::repeat_with(move || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    })
}

/// A strategy for up to `max_len` bytes: tiny, periodic, constant, textual or incompressible.
pub fn payloads(max_len: usize) -> impl Strategy<Value = Vec<u8>> + Clone {
    prop_oneof![
        prop::collection::vec(any::<u8>(), 0..=max_len.min(32)),
        (0..=max_len).prop_map(pattern),
        (any::<u8>(), 0..=max_len).prop_map(|(byte, len)| vec![byte; len]),
        (any::<u64>(), 0..=max_len).prop_map(|(seed, len)| prose(seed, len)),
        (any::<u64>(), 0..=max_len).prop_map(|(seed, len)| noise(seed, len)),
    ]
}

/// `file` with `patch` written over it at `offset`.
pub fn patched(mut file: Vec<u8>, offset: usize, patch: &[u8]) -> Vec<u8> {
    file[offset..][..patch.len()].copy_from_slice(patch);
    file
}

/// Calls `check` once for each byte of `file`, on a copy with one bit of that byte flipped.
pub fn every_flip(file: &[u8], mut check: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let mut copy = file.to_vec();
    for offset in 0..file.len() {
        // Seven is prime to the field widths, so each bit position meets each kind of field.
        let bit = 1 << ((offset + offset / 7) % 8);
        copy[offset] ^= bit;
        check(&copy).with_context(|| format!("with bit {bit:#04x} flipped at offset {offset}"))?;
        copy[offset] ^= bit;
    }
    Ok(())
}

/// Calls `check` on every proper prefix of `file`.
pub fn every_truncation(file: &[u8], mut check: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    (0..file.len()).try_for_each(|len| {
        check(&file[..len]).with_context(|| format!("cut to {len} of {} bytes", file.len()))
    })
}

/// Fails with the first offset at which the two differ.
pub fn same_bytes(expected: &[u8], got: &[u8]) -> Result<()> {
    if expected == got {
        return Ok(());
    }
    let offset = expected.iter().zip(got).take_while(|(a, b)| a == b).count();
    bail!(
        "the bytes differ from offset {offset} (expected {} bytes, got {})",
        expected.len(),
        got.len()
    )
}
