//! Replaces recurring words by codes of one or two bytes, made of byte values that the text
//! does not use.

use std::cmp::Reverse;

use dx_core::{Cursor, Result};
use foldhash::{HashMap, HashMapExt};

use super::wire::{Fields, Output, Writer, cursor};
use super::{malformed, prefix_strip};

const MIN_FREE_BYTES: usize = 8;
const MIN_USES: usize = 4;

fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte >= 0x80 || byte == b'_'
}

/// Cuts text into words, each with the space after it if there is one, and single other bytes.
fn tokens(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let letters = text.iter().take_while(|&&byte| is_letter(byte)).count();
        let space = usize::from(text.get(letters) == Some(&b' '));
        text.split_off(..(letters + space).max(1))
    })
}

/// Which word each code stands for. The first `singles` free bytes are codes by themselves;
/// each of the others leads a pair whose second byte is any free byte.
struct Codes<'a> {
    free: &'a [u8],
    singles: usize,
}

impl Codes<'_> {
    fn capacity(&self) -> usize {
        self.singles + (self.free.len() - self.singles) * self.free.len()
    }

    fn write(&self, word: usize, out: &mut Vec<u8>) {
        match word.checked_sub(self.singles) {
            None => out.push(self.free[word]),
            Some(pair) => {
                let count = self.free.len();
                out.extend([
                    self.free[self.singles + pair / count],
                    self.free[pair % count],
                ]);
            }
        }
    }
}

pub(crate) fn encode(input: &[u8]) -> Option<Writer> {
    let mut used = [false; 256];
    input
        .iter()
        .for_each(|&byte| used[usize::from(byte)] = true);
    let free: Vec<u8> = (0..=255).filter(|&byte| !used[usize::from(byte)]).collect();
    if free.len() < MIN_FREE_BYTES {
        return None;
    }
    let mut words = recurring_words(input);
    let mut codes = Codes {
        free: &free,
        singles: free.len(),
    };
    while codes.capacity() < words.len() && codes.singles > free.len() / 4 {
        codes.singles -= 1;
    }
    words.truncate(codes.capacity());
    codes.singles = codes.singles.min(words.len());
    // In alphabetical order the dictionary front-codes well.
    words[..codes.singles].sort_unstable();
    words[codes.singles..].sort_unstable();

    let numbers: HashMap<&[u8], usize> = words.iter().copied().zip(0..).collect();
    let mut text = Vec::with_capacity(input.len());
    for token in tokens(input) {
        match (token.len() > 1).then(|| numbers.get(token)).flatten() {
            Some(&word) => codes.write(word, &mut text),
            None => text.extend_from_slice(token),
        }
    }
    let dictionary = words.join(&b'\n');
    (!words.is_empty()).then(|| {
        Writer::with(|out| {
            out.bytes.extend(used.chunks(8).map(|group| {
                group
                    .iter()
                    .rev()
                    .fold(0, |bits, &used| bits << 1 | u8::from(!used))
            }));
            out.size(codes.singles);
            out.size(dictionary.len());
            out.append(&prefix_strip::encode(&dictionary, b'\n', u16::MAX));
            out.stream(&text);
        })
    })
}

/// The words worth a code, most used first.
fn recurring_words(input: &[u8]) -> Vec<&[u8]> {
    let mut uses = HashMap::<&[u8], usize>::new();
    for word in tokens(input).filter(|token| token.len() > 1) {
        *uses.entry(word).or_default() += 1;
    }
    let mut words: Vec<_> = uses
        .into_iter()
        .filter(|&(_, uses)| uses >= MIN_USES)
        .collect();
    words.sort_unstable_by_key(|&(word, uses)| (Reverse(uses), word));
    words.into_iter().map(|(word, _)| word).collect()
}

pub(crate) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    let free = input.take(32)?;
    let mut ranks = [None; 256];
    let mut count = 0;
    for byte in (0..256).filter(|byte| free[byte / 8] >> (byte % 8) & 1 == 1) {
        ranks[byte] = Some(count);
        count += 1;
    }
    let singles = input.size(count)?;
    let dictionary = Output::filled(input.size(output.room())?, |dictionary| {
        prefix_strip::decode(input, dictionary, b'\n', u16::MAX)
    })?;
    let words: Vec<&[u8]> = dictionary
        .split(|&byte| byte == b'\n')
        .take(1 << 16)
        .collect();

    let mut text = cursor(input.string()?);
    while !text.is_empty() {
        let byte = text.u8()?;
        let word = match ranks[usize::from(byte)] {
            None => {
                output.push(&[byte])?;
                continue;
            }
            Some(rank) if rank < singles => words.get(rank),
            Some(lead) => ranks[usize::from(text.u8()?)]
                .and_then(|second| words.get(singles + (lead - singles) * count + second)),
        };
        output.push(word.ok_or_else(|| malformed("a code stands for no word"))?)?;
    }
    Ok(())
}
