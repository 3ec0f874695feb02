use std::borrow::Cow;

use crate::level::Tokens;
use crate::wire::{self, Cursor};
use crate::{Error, Level, huffman};

/// Decodes one whole block, of any level, to at most `max_len` bytes.
///
/// Memory grows with what the block really decodes to, so a generous `max_len` costs nothing.
///
/// # Errors
///
/// Fails if the block is malformed or decodes to more than `max_len` bytes. Blocks carry no
/// checksum: a damaged one may also decode to wrong bytes.
pub fn decompress(block: &[u8], max_len: usize) -> Result<Vec<u8>, Error> {
    let mut input = Cursor(block);
    let level = Level::try_from(input.number::<1>()? as u8)?;
    let mut out = Output {
        buffer: Vec::new(),
        len: 0,
        max_len,
    };
    while !input.0.is_empty() {
        match input.number::<1>()? as u8 {
            wire::STORED => {
                let len = input.number::<3>()?;
                out.literals(&mut input, len)?;
            }
            header @ 0..0x10 => sub_block(&mut input, header, level.tokens(), &mut out)?,
            header => return Err(Error::InvalidHeader(header)),
        }
    }
    out.buffer.truncate(out.len);
    Ok(out.buffer)
}

fn sub_block(input: &mut Cursor, header: u8, form: Tokens, out: &mut Output) -> Result<(), Error> {
    let (unread, written) = (input.0.len(), out.len);
    let _unused_lengths = stream(input, false)?;
    let near = stream(input, header & wire::HUFFMAN_OFFSETS16 != 0)?;
    let far = stream(input, header & wire::HUFFMAN_OFFSETS24 != 0)?;
    let tokens = stream(input, header & wire::HUFFMAN_TOKENS != 0)?;
    let literals = stream(input, header & wire::HUFFMAN_LITERALS != 0)?;
    let mut tail = match form {
        Tokens::FastLz4 => run_fast_lz4(&tokens, Cursor(&literals), out)?,
        Tokens::LizV1 => run_liz_v1(&tokens, Cursor(&literals), Cursor(&near), Cursor(&far), out)?,
    };
    let len = tail.0.len();
    out.literals(&mut tail, len)?;
    // A run of idle tokens or unused offsets costs time that neither the input nor `max_len` bounds.
    let earned = 8 * (unread - input.0.len()) as u64 + 2 * (out.len - written) as u64;
    if (near.len() + far.len() + tokens.len()) as u64 > earned {
        return Err(Error::InvalidHuffman(
            "it is a long run that gives no output",
        ));
    }
    Ok(())
}

fn stream<'a>(input: &mut Cursor<'a>, huffman_coded: bool) -> Result<Cow<'a, [u8]>, Error> {
    let len = input.number::<3>()?;
    if !huffman_coded {
        return input.take(len).map(Cow::Borrowed);
    }
    let payload_len = input.number::<3>()?;
    huffman::decode(input.take(payload_len)?, len).map(Cow::Owned)
}

/// Runs the tokens, and returns the literals that they leave.
fn run_fast_lz4<'a>(
    tokens: &[u8],
    mut literals: Cursor<'a>,
    out: &mut Output,
) -> Result<Cursor<'a>, Error> {
    for token in tokens.iter().copied().map(usize::from) {
        let count = literals.extend(token & 15, wire::LZ4_FIELD_MAX)?;
        out.literals(&mut literals, count)?;
        let offset = literals.number::<2>()?;
        let len = literals.extend(token >> 4, wire::LZ4_FIELD_MAX)?;
        out.repeat(offset, len + wire::MIN_MATCH)?;
    }
    Ok(literals)
}

/// Runs the tokens, and returns the literals that they leave.
fn run_liz_v1<'a>(
    tokens: &[u8],
    mut literals: Cursor<'a>,
    mut near: Cursor,
    mut far: Cursor,
    out: &mut Output,
) -> Result<Cursor<'a>, Error> {
    let mut offset = 0;
    for token in tokens.iter().copied().map(usize::from) {
        let len = if token <= wire::LIZ_FAR_MAX {
            offset = far.number::<3>()?;
            wire::MIN_FAR_MATCH + literals.extend(token, wire::LIZ_FAR_MAX)?
        } else {
            let count = literals.extend(token & 7, wire::LIZ_LITERALS_MAX)?;
            out.literals(&mut literals, count)?;
            if token < wire::LIZ_REPEAT {
                offset = near.number::<2>()?;
            }
            literals.extend(token >> 3 & 15, wire::LIZ_MATCH_MAX)?
        };
        if len > 0 {
            out.repeat(offset, len)?;
        }
    }
    Ok(literals)
}

/// Short copies move this many bytes whatever their length, which takes one instruction.
const WIDE: usize = 16;

/// The decoded bytes are `buffer[..len]`. The rest is scratch space for wide copies.
struct Output {
    buffer: Vec<u8>,
    len: usize,
    max_len: usize,
}

impl Output {
    /// The buffer never passes `max_len + WIDE`, so having room also proves the limit is kept.
    #[inline(always)]
    fn reserve(&mut self, count: usize) -> Result<(), Error> {
        if self.len + count + WIDE > self.buffer.len() {
            self.grow(count)?;
        }
        Ok(())
    }

    #[cold]
    fn grow(&mut self, count: usize) -> Result<(), Error> {
        let max_len = self.max_len;
        if count > max_len - self.len {
            return Err(Error::OutputTooLarge { max_len });
        }
        let wanted = self.len + count.max(wire::SUB_BLOCK_LEN);
        self.buffer.resize(wanted.min(max_len) + WIDE, 0);
        Ok(())
    }

    #[inline(always)]
    fn literals(&mut self, source: &mut Cursor, count: usize) -> Result<(), Error> {
        let wide = source.0.first_chunk::<WIDE>();
        let bytes = source.take(count)?;
        self.reserve(count)?;
        match wide {
            Some(wide) if count <= WIDE => {
                self.buffer[self.len..self.len + WIDE].copy_from_slice(wide);
            }
            _ => self.buffer[self.len..self.len + count].copy_from_slice(bytes),
        }
        self.len += count;
        Ok(())
    }

    #[inline(always)]
    fn repeat(&mut self, offset: usize, count: usize) -> Result<(), Error> {
        if offset.wrapping_sub(1) >= self.len {
            return Err(Error::InvalidOffset);
        }
        self.reserve(count)?;
        let (from, end) = (self.len - offset, self.len + count);
        if count <= WIDE && count <= offset {
            self.buffer.copy_within(from..from + WIDE, self.len);
        } else {
            // A match that overlaps itself has a period, so each copy can double the last.
            let mut to = self.len;
            while to < end {
                let step = (to - from).min(end - to);
                self.buffer.copy_within(from..from + step, to);
                to += step;
            }
        }
        self.len = end;
        Ok(())
    }
}
