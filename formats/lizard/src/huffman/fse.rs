//! Finite State Entropy coding, which the format uses only for a tree's weights.

use super::bits::{BackwardReader, BitWriter, ForwardReader};
use super::tree::MAX_WEIGHT;
use crate::Error;

const MIN_LOG: u32 = 5;
const MAX_LOG: u32 = 6;
const MAX_WEIGHTS: usize = 255;

/// The count of a weight too rare to deserve the one cell it gets.
const RARE: i32 = -1;

#[derive(Clone, Copy, Default)]
struct State {
    weight: u8,
    /// The next state is `base` plus this many bits of the stream.
    bits: u32,
    base: usize,
}

/// `counts`, one for each weight from 0, must fill the `2^log` cells exactly.
fn state_table(counts: &[i32], log: u32) -> Vec<State> {
    let size = 1 << log;
    let mut table = vec![State::default(); size];
    let mut common_cells = size;
    for (weight, _) in (0..=u8::MAX).zip(counts).filter(|(_, n)| **n == RARE) {
        common_cells -= 1;
        table[common_cells].weight = weight;
    }
    let step = size / 2 + size / 8 + 3;
    let spread = (0..size).map(|i| i * step % size);
    let weights = (0..=u8::MAX).zip(counts);
    let owners = weights.flat_map(|(weight, &count)| (0..count).map(move |_| weight));
    for (cell, weight) in spread.filter(|&cell| cell < common_cells).zip(owners) {
        table[cell].weight = weight;
    }
    let mut counters: Vec<u32> = counts.iter().map(|count| count.unsigned_abs()).collect();
    for state in &mut table {
        let counter = &mut counters[usize::from(state.weight)];
        state.bits = log - counter.ilog2();
        state.base = ((*counter as usize) << state.bits) - size;
        *counter += 1;
    }
    table
}

/// With `remaining` cells to hand out, a count takes `short` bits if it is below `threshold`
/// and one more otherwise. Returns `(short, threshold)`.
fn count_field(remaining: u32) -> (u32, u32) {
    let short = (remaining + 1).ilog2();
    (short, (2 << short) - remaining - 2)
}

pub fn decode(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let invalid = Error::InvalidHuffman("its coded weights are malformed");
    let mut header = ForwardReader::new(bytes);
    let log = MIN_LOG + header.read(4)?;
    if log > MAX_LOG {
        return Err(invalid);
    }
    let mut counts = Vec::new();
    let mut remaining = 1 << log;
    while remaining > 0 {
        let (short, threshold) = count_field(remaining);
        let mut field = header.read(short)?;
        if field >= threshold && header.read(1)? == 1 {
            field += (1 << short) - threshold;
        }
        let count = field as i32 - 1;
        counts.push(count);
        remaining -= count.unsigned_abs();
        let mut zeros_follow = count == 0;
        while zeros_follow {
            let zeros = header.read(2)?;
            counts.extend((0..zeros).map(|_| 0));
            zeros_follow = zeros == 3;
        }
        if counts.len() > 256 {
            return Err(invalid);
        }
    }

    let table = state_table(&counts, log);
    let mut stream = BackwardReader::new(header.rest())?;
    let (mut current, mut other) = (table[stream.read(log)], table[stream.read(log)]);
    if stream.bits_left() < 0 {
        return Err(invalid);
    }
    let mut weights = Vec::new();
    while weights.len() + 2 <= MAX_WEIGHTS {
        weights.push(current.weight);
        if current.bits as isize > stream.bits_left() {
            weights.push(other.weight);
            return Ok(weights);
        }
        (current, other) = (other, table[current.base + stream.read(current.bits)]);
    }
    Err(invalid)
}

/// The shorter coding of the two table sizes. Fewer than two weights have none.
pub fn encode(weights: &[u8]) -> Option<Vec<u8>> {
    (MIN_LOG..=MAX_LOG)
        .filter_map(|log| encode_with_log(weights, log))
        .min_by_key(Vec::len)
}

fn encode_with_log(weights: &[u8], log: u32) -> Option<Vec<u8>> {
    let (earlier, &[second_last, last]) = weights.split_last_chunk()?;
    let counts = normalize(weights, log);
    let table = state_table(&counts, log);

    let lowest_cell = |weight| table.iter().position(|state| state.weight == weight);
    let (mut next, mut after_next) = (lowest_cell(second_last)?, lowest_cell(last)?);
    let mut stream = BitWriter::with_capacity(weights.len());
    for &weight in earlier.iter().rev() {
        let cell = table.iter().position(|state| {
            let successors = state.base..state.base + (1 << state.bits);
            state.weight == weight && successors.contains(&after_next)
        })?;
        stream.write((after_next - table[cell].base) as u32, table[cell].bits);
        (next, after_next) = (cell, next);
    }
    stream.write(after_next as u32, log);
    stream.write(next as u32, log);
    Some([write_counts(&counts, log), stream.finish_backward()].concat())
}

/// Shares out `2^log` cells in proportion to how often each weight occurs.
fn normalize(weights: &[u8], log: u32) -> Vec<i32> {
    let mut occurrences = [0; MAX_WEIGHT as usize + 1];
    for &weight in weights {
        occurrences[usize::from(weight)] += 1;
    }
    let mut counts: Vec<i32> = occurrences.iter().map(|&n| n.min(1)).collect();
    if counts.iter().sum::<i32>() == 1 {
        // A weight with every cell would read no bits, and decoding would never end.
        counts[usize::from(weights[0] == 0)] = 1;
    }
    for _ in counts.iter().sum()..1 << log {
        let need = |&weight: &usize| (occurrences[weight] << 16) / (2 * counts[weight] + 1);
        let neediest = (0..counts.len()).max_by_key(need).unwrap_or(0);
        counts[neediest] += 1;
    }
    counts
}

fn write_counts(counts: &[i32], log: u32) -> Vec<u8> {
    let mut writer = BitWriter::with_capacity(16);
    writer.write(log - MIN_LOG, 4);
    let mut remaining = 1 << log;
    let mut weight = 0;
    while remaining > 0 {
        let count = counts[weight].unsigned_abs();
        weight += 1;
        let (short, threshold) = count_field(remaining);
        match count + 1 {
            field if field < threshold => writer.write(field, short),
            field if field < 1 << short => writer.write(field, short + 1),
            field => writer.write(field + threshold, short + 1),
        }
        remaining -= count;
        if count == 0 {
            let zeros = counts[weight..].iter().take_while(|&&n| n == 0).count();
            weight += zeros;
            for _ in 0..zeros / 3 {
                writer.write(3, 2);
            }
            writer.write(zeros as u32 % 3, 2);
        }
    }
    writer.finish_forward()
}
