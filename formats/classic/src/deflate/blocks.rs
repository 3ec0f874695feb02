//! Finding the last block of a deflate stream (RFC 1951) without producing its data.
//!
//! Blocks carry no length, so every code has to be stepped over. That costs a fraction of
//! inflating them.

use std::ops::Range;

const MAX_CODE_BITS: usize = 15;
const END_OF_BLOCK: usize = 256;
const PRECODE_ORDER: [usize; 19] = [
    16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
];

// A table entry holds the number of bits to step over, and what the symbol is.
const STEP: u8 = 0x3f;
const IS_MATCH: u8 = 0x40;
const IS_END: u8 = 0x80;

/// The bits that the final block takes up. `None` if `stream` is not deflate.
pub(super) fn final_block(stream: &[u8]) -> Option<Range<usize>> {
    let mut bits = Bits { stream, at: 0 };
    let (mut symbols, mut distances) = (Table::new(), Table::new());
    while !bits.is_past_end() {
        let start = bits.at;
        let is_final = bits.take(1) == 1;
        match bits.take(2) {
            0 => {
                bits.at = bits.at.next_multiple_of(8);
                let len = bits.take(16);
                bits.at += 16 + len * 8;
            }
            kind @ (1 | 2) => {
                let (lengths, split) = match kind {
                    1 => fixed_lengths(),
                    _ => read_lengths(&mut bits, &mut symbols)?,
                };
                symbols.build(&lengths[..split], symbol_entry);
                distances.build(&lengths[split..], distance_entry);
                skip_codes(&mut bits, &symbols, &distances)?;
            }
            _ => return None,
        }
        if is_final {
            return (bits.at.div_ceil(8) == stream.len()).then_some(start..bits.at);
        }
    }
    None
}

fn skip_codes(bits: &mut Bits, symbols: &Table, distances: &Table) -> Option<()> {
    while !bits.is_past_end() {
        // One window holds a whole match, which is at most 48 bits. Whether a symbol is a match
        // cannot be predicted, so the distance is always looked up.
        let window = bits.peek();
        let symbol = symbols.get(window);
        let step = symbol & STEP;
        if symbol & IS_END != 0 {
            bits.at += usize::from(step);
            return (step > 0).then_some(());
        }
        let distance = distances.get(window >> step) & STEP;
        let distance = std::hint::select_unpredictable(symbol & IS_MATCH != 0, distance, 0);
        bits.at += usize::from(step + distance);
    }
    None
}

fn symbol_entry(symbol: usize, code_bits: u8) -> u8 {
    match symbol {
        ..END_OF_BLOCK => code_bits,
        END_OF_BLOCK => IS_END | code_bits,
        265..285 => IS_MATCH | (code_bits + (symbol - 261) as u8 / 4),
        _ => IS_MATCH | code_bits,
    }
}

fn distance_entry(symbol: usize, code_bits: u8) -> u8 {
    code_bits + (symbol as u8 / 2).saturating_sub(1)
}

/// Code lengths for symbols, then for distances, and where the latter start.
type Lengths = (Vec<u8>, usize);

fn fixed_lengths() -> Lengths {
    let runs = [(8, 144), (9, 112), (7, 24), (8, 8), (5, 32)];
    let lengths = runs
        .into_iter()
        .flat_map(|(bits, count)| std::iter::repeat_n(bits, count));
    (lengths.collect(), 288)
}

fn read_lengths(bits: &mut Bits, scratch: &mut Table) -> Option<Lengths> {
    let split = bits.take(5) + 257;
    let total = split + bits.take(5) + 1;
    let mut precode = [0; PRECODE_ORDER.len()];
    for &symbol in &PRECODE_ORDER[..bits.take(4) + 4] {
        precode[symbol] = bits.take(3) as u8;
    }
    scratch.build(&precode, |symbol, code_bits| {
        (symbol as u8) << 3 | code_bits
    });
    let mut lengths = Vec::with_capacity(total);
    while lengths.len() < total {
        let entry = scratch.get(bits.peek());
        bits.at += usize::from(entry & 7);
        let (length, count) = match entry >> 3 {
            16 => (*lengths.last()?, 3 + bits.take(2)),
            17 => (0, 3 + bits.take(3)),
            18 => (0, 11 + bits.take(7)),
            length => (length, 1),
        };
        lengths.resize(lengths.len() + count, length);
    }
    (lengths.len() == total).then_some((lengths, split))
}

/// Maps the next bits of input to the entry of the code that they start with.
struct Table {
    entries: Box<[u8; 1 << MAX_CODE_BITS]>,
    mask: usize,
}

impl Table {
    fn new() -> Self {
        Self {
            entries: Box::new([0; _]),
            mask: 0,
        }
    }

    fn build(&mut self, lengths: &[u8], entry: impl Fn(usize, u8) -> u8) {
        let longest = lengths.iter().copied().max().unwrap_or(0);
        // Bits that are no code end the block with a step of zero, which is refused.
        self.entries[0] = IS_END;
        let mut code = 0_u32;
        for code_bits in 1..=longest {
            let half = 1 << (code_bits - 1);
            self.entries.copy_within(..half, half);
            code <<= 1;
            for symbol in (0..lengths.len()).filter(|&symbol| lengths[symbol] == code_bits) {
                let index = code.reverse_bits() >> (32 - code_bits);
                self.entries[index as usize] = entry(symbol, code_bits);
                code += 1;
            }
        }
        self.mask = (1 << longest) - 1;
    }

    fn get(&self, window: u64) -> u8 {
        self.entries[window as usize & self.mask & ((1 << MAX_CODE_BITS) - 1)]
    }
}

/// A position in a stream of bits, least significant first. Past the end there are zeros.
struct Bits<'a> {
    stream: &'a [u8],
    at: usize,
}

impl Bits<'_> {
    /// The next 57 bits or more.
    fn peek(&self) -> u64 {
        let rest = self.stream.get(self.at / 8..).unwrap_or_default();
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut word = [0; 8];
            word[..rest.len()].copy_from_slice(rest);
            word
        });
        u64::from_le_bytes(word) >> (self.at % 8)
    }

    fn take(&mut self, count: usize) -> usize {
        let value = self.peek() as usize & ((1 << count) - 1);
        self.at += count;
        value
    }

    fn is_past_end(&self) -> bool {
        self.at >= self.stream.len() * 8
    }
}
