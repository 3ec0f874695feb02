//! Removes repeated stretches at any distance, beyond the reach of a back end's window.
//!
//! The input is cut where its content says, so a copy is cut alike wherever it lies. A chunk
//! seen before becomes a match, which is then grown in both directions.

use dx_core::{Cursor, Result};
use foldhash::{HashMap, HashMapExt};

use super::matches::{self, Matches, common_prefix};
use super::wire::{Output, Writer};

const MIN_CHUNK: usize = 64;
const MAX_CHUNK: usize = 4096;
/// A cut needs this many zero bits at the top of the rolling hash: one byte in 128.
const CUT_BITS: u32 = 7;

fn chunk_len(rest: &[u8]) -> usize {
    let rest = &rest[..rest.len().min(MAX_CHUNK)];
    let mut hash = 0u32;
    let cut = rest.iter().enumerate().position(|(at, &byte)| {
        // The shift makes the hash forget a byte after 32 more.
        hash = (hash << 1).wrapping_add((u32::from(byte) + 1).wrapping_mul(0x9e37_79b1));
        at >= MIN_CHUNK && hash.leading_zeros() >= CUT_BITS
    });
    cut.map_or(rest.len(), |at| at + 1)
}

pub(super) fn encode(input: &[u8]) -> Option<Writer> {
    let mut first_seen = HashMap::new();
    let mut matches = Matches::new(input, 1);
    let mut at = 0;
    while at < input.len() {
        let chunk = &input[at..at + chunk_len(&input[at..])];
        let earlier = *first_seen.entry(chunk).or_insert(at);
        if earlier < at && at >= matches.covered {
            let behind = input[..earlier]
                .iter()
                .rev()
                .zip(input[matches.covered..at].iter().rev());
            let behind = behind.take_while(|(a, b)| a == b).count();
            let ahead = common_prefix(&input[earlier..], &input[at..]);
            matches.push(at - behind, behind + ahead, at - earlier);
        }
        at += chunk.len();
    }
    (matches.covered > 0).then(|| Writer::with(|out| matches.write(out)))
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    matches::decode(input, 1, output, |distance, _| Ok(Some(distance)))
}
