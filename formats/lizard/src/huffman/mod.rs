//! Huff0 payloads: a tree description, a jump table and four bitstreams.

mod bits;
mod fse;
mod tree;

use crate::Error;
use crate::wire::{self, Cursor};
use bits::{BackwardReader, BitWriter};
use tree::Tree;

/// Below this, the tree and the jump table cost more than coding saves.
const MIN_STREAM_LEN: usize = 32;

/// How often each byte value occurs.
pub fn histogram(bytes: &[u8]) -> [u32; 256] {
    let mut counts = [0; 256];
    for &byte in bytes {
        counts[usize::from(byte)] += 1;
    }
    counts
}

/// The code length, in bits, that [`encode`] gives each value; 0 if it has no code.
pub fn code_lengths(counts: &[u32; 256]) -> [u8; 256] {
    Tree::for_counts(counts).map_or([0; 256], |tree| tree.code_lengths())
}

/// The payload for `stream`, if coding it saves enough to be worth decoding.
pub fn encode(stream: &[u8]) -> Option<Vec<u8>> {
    if !(MIN_STREAM_LEN..=wire::SUB_BLOCK_LEN).contains(&stream.len()) {
        return None;
    }
    let counts = histogram(stream);
    let Some(tree) = Tree::for_counts(&counts) else {
        return Some(vec![stream[0]]);
    };
    let mut payload = tree.describe()?;

    let lengths = tree.code_lengths();
    let bits: usize = (counts.iter().zip(lengths))
        .map(|(&count, len)| count as usize * usize::from(len))
        .sum();
    // The jump table, the four end marks and the payload's own size field.
    let overhead = payload.len() + 6 + 4 + 3;
    if overhead + bits.div_ceil(8) + stream.len() / 64 >= stream.len() {
        return None;
    }

    let mut codes = [0; 256];
    for (value, cells) in tree.cells() {
        codes[usize::from(value)] = (cells.start / cells.len()) as u16;
    }
    let quarters: Vec<_> = stream
        .chunks(stream.len().div_ceil(4))
        .map(|quarter| encode_quarter(quarter, &codes, &lengths))
        .collect();
    for quarter in &quarters[..3] {
        wire::put_number::<2>(&mut payload, quarter.len());
    }
    for quarter in &quarters {
        payload.extend_from_slice(quarter);
    }
    Some(payload)
}

fn encode_quarter(quarter: &[u8], codes: &[u16; 256], lengths: &[u8; 256]) -> Vec<u8> {
    let mut writer = BitWriter::with_capacity(quarter.len());
    for group in quarter.rchunks(4) {
        for value in group.iter().rev().copied().map(usize::from) {
            writer.push(codes[value].into(), lengths[value].into());
        }
        writer.flush();
    }
    writer.finish_backward()
}

/// Decodes a payload to the `len` bytes that its stream header announces.
pub fn decode(payload: &[u8], len: usize) -> Result<Vec<u8>, Error> {
    if len > wire::SUB_BLOCK_LEN || !(1..=len).contains(&payload.len()) {
        return Err(Error::InvalidHuffman("its sizes are impossible"));
    }
    if payload.len() == len {
        return Ok(payload.to_vec());
    }
    if let [value] = payload {
        return Ok(vec![*value; len]);
    }

    let mut input = Cursor(payload);
    let table = DecodeTable::new(&Tree::read(&mut input)?);
    let mut sizes = Cursor(input.take(6)?);
    let mut next = || BackwardReader::new(input.take(sizes.number::<2>()?)?);
    let mut readers = [next()?, next()?, next()?, BackwardReader::new(input.0)?];

    // A payload has at least 12 bytes and is shorter than its stream, so three quarters fit.
    let mut out = vec![0; len];
    let (front, back) = out.split_at_mut(2 * len.div_ceil(4));
    let (first, second) = front.split_at_mut(len.div_ceil(4));
    let (third, fourth) = back.split_at_mut(len.div_ceil(4));

    // In step, the four streams hide the latency of each other's table look-ups.
    let interleaved = fourth.len() / 4 * 4;
    let mut quarters = [first, second, third, fourth];
    for at in (0..interleaved).step_by(4) {
        for (reader, quarter) in readers.iter_mut().zip(&mut quarters) {
            table.decode(reader, &mut quarter[at..at + 4]);
        }
    }
    for (reader, quarter) in readers.iter_mut().zip(&mut quarters) {
        for group in quarter[interleaved..].chunks_mut(4) {
            table.decode(reader, group);
        }
        if reader.bits_left() != 0 {
            return Err(Error::InvalidHuffman("a bitstream has the wrong length"));
        }
    }
    Ok(out)
}

/// The value and code length for every pattern of the next [`tree::MAX_LOG`] bits.
struct DecodeTable([(u8, u8); 1 << tree::MAX_LOG]);

impl DecodeTable {
    fn new(tree: &Tree) -> Self {
        let mut table = [(0, 0); 1 << tree::MAX_LOG];
        let lengths = tree.code_lengths();
        let spare_bits = tree::MAX_LOG - tree.log();
        for (value, cells) in tree.cells() {
            table[cells.start << spare_bits..cells.end << spare_bits]
                .fill((value, lengths[usize::from(value)]));
        }
        Self(table)
    }

    /// Decodes up to four values, which is what one peek is sure to hold.
    #[inline(always)]
    fn decode(&self, reader: &mut BackwardReader, out: &mut [u8]) {
        let mut window = reader.peek();
        let mut used = 0;
        for slot in out {
            let (value, len) = self.0[(window >> (64 - tree::MAX_LOG)) as usize];
            *slot = value;
            window <<= len;
            used += u32::from(len);
        }
        reader.consume(used);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_tree_forms_decode() {
        let streams = [
            2, 0, 2, 0, 2, 0, 0x29, 0x76, 0x29, 0x76, 0x29, 0x76, 0x29, 0x76,
        ];
        for tree in [
            &[0x82, 0x32, 0x10][..],
            &[6, 0x10, 0x68, 0xeb, 1, 0x84, 0x0d],
        ] {
            let decoded = decode(&[tree, &streams].concat(), 32);
            assert_eq!(decoded, Ok([0, 0, 1, 0, 2, 0, 1, 3].repeat(4)));
        }
    }

    #[test]
    fn every_alphabet_size_round_trips() {
        for values in 1..=256 {
            // Flat and skewed counts: the first gives equal weights, the second many kinds.
            for skew in [0, 4000] {
                let stream: Vec<u8> = (0..values)
                    .flat_map(|value| vec![value as u8; 40 + skew / (value + 1)])
                    .collect();
                match encode(&stream) {
                    Some(payload) => assert_eq!(decode(&payload, stream.len()), Ok(stream)),
                    None => assert!(skew == 0 && values > 200, "{values} values left plain"),
                }
            }
        }
    }

    #[test]
    fn codes_stop_at_eleven_bits_and_stay_complete() {
        let counts = std::array::from_fn(|value| if value < 17 { 1 << value } else { 0 });
        let lengths = code_lengths(&counts);
        assert_eq!(lengths.iter().max(), Some(&11));
        let cells: u32 = lengths[..17].iter().map(|len| 1 << (11 - len)).sum();
        assert_eq!(cells, 1 << 11);
    }
}
