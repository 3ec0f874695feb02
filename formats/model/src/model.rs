//! What kind of bytes a region holds, and the operations that every kind has.

use dx_core::{Cursor, Refusal, Remedy, Result};

use crate::numbers::take;
use crate::{Reference, arm64, data, x86};

/// What a region is split into: its own bytes without their addresses, and three streams of those.
pub type Streams = [Vec<u8>; 4];

/// The parts of [`Streams`] that have not been read yet.
pub type Sources<'a> = [&'a [u8]; 4];

/// What a region is taken to hold. A wrong guess costs size, and never a byte of the content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// Nothing that is known.
    Plain,
    /// x86-64 instructions.
    X86 {
        /// The first address after the program.
        span: u32,
    },
    /// aarch64 instructions.
    Arm64,
    /// Rows of 32-bit words, such as relocations, symbols or the index of unwind records.
    Table {
        /// The words in a row, from 1 to 8.
        words: u8,
        /// One bit for each word of a row that is an address.
        addresses: u8,
        /// One bit for each word that grows from row to row.
        counters: u8,
        /// What the addresses count from.
        base: u32,
    },
    /// DWARF call frame records, as in `.eh_frame`.
    Unwind,
    /// Data with 64-bit pointers in it.
    Pointers {
        /// The least value of a pointer's low half.
        low: u32,
        /// How many values, from `low`, are taken for pointers.
        span: u32,
        /// What the pointers count from.
        base: u32,
    },
}

impl Model {
    /// Whether it is a model of instructions.
    pub fn is_code(self) -> bool {
        matches!(self, Self::X86 { .. } | Self::Arm64)
    }

    /// What references of the form [`FromBase`](crate::Form::FromBase) count from.
    pub fn base(self) -> u32 {
        match self {
            Self::Table { base, .. } | Self::Pointers { base, .. } => base,
            _ => 0,
        }
    }

    /// Appends the streams of `bytes`, which are loaded at `address`. Together they grow by at most
    /// three times its length.
    pub fn split(self, address: u32, bytes: &[u8], streams: &mut Streams) {
        match self {
            Self::Plain => streams[0].extend_from_slice(bytes),
            Self::X86 { span } => x86::split(span, address, bytes, streams),
            Self::Arm64 => arm64::split(address, bytes, streams),
            _ => data::split(self, address, bytes, streams),
        }
    }

    /// Fills `out` with what was split, and takes what that used off the front of `sources`.
    pub fn join(self, address: u32, sources: &mut Sources, out: &mut [u8]) -> Result<()> {
        match self {
            Self::Plain => take(&mut sources[0], out.len()).map(|bytes| out.copy_from_slice(bytes)),
            Self::X86 { .. } => x86::join(address, sources, out),
            Self::Arm64 => arm64::join(address, sources, out),
            _ => data::join(self, address, sources, out),
        }
    }

    /// The references in `bytes`, which are loaded at `address`. They are in order and do not overlap.
    pub fn references(self, address: u32, bytes: &[u8]) -> Vec<Reference> {
        match self {
            Self::Plain => Vec::new(),
            Self::X86 { span } => x86::references(span, address, bytes),
            Self::Arm64 => arm64::references(address, bytes),
            _ => data::references(self, address, bytes),
        }
    }

    /// Appends the model's number and its parameters.
    pub fn encode(self, out: &mut Vec<u8>) {
        let (start, words): (&[u8], &[u32]) = match self {
            Self::Plain => (&[0], &[]),
            Self::X86 { span } => (&[1], &[span]),
            Self::Arm64 => (&[2], &[]),
            Self::Table {
                words,
                addresses,
                counters,
                base,
            } => (&[3, words, addresses, counters], &[base]),
            Self::Unwind => (&[4], &[]),
            Self::Pointers { low, span, base } => (&[5], &[low, span, base]),
        };
        out.extend(start);
        out.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(cursor: &mut Cursor) -> Result<Self> {
        Ok(match cursor.u8()? {
            0 => Self::Plain,
            1 => Self::X86 {
                span: cursor.u32()?,
            },
            2 => Self::Arm64,
            3 => match cursor.array()? {
                [words @ 1..=8, addresses, counters] => Self::Table {
                    words,
                    addresses,
                    counters,
                    base: cursor.u32()?,
                },
                [words, ..] => {
                    return Err(Refusal::SchemaInvalid
                        .because(format!("a table has rows of {words} words")));
                }
            },
            4 => Self::Unwind,
            5 => Self::Pointers {
                low: cursor.u32()?,
                span: cursor.u32()?,
                base: cursor.u32()?,
            },
            unknown => {
                return Err(Refusal::UnsupportedCodec
                    .because(format!("model {unknown} is not known"))
                    .with_remedy(Remedy::Update, "look for a later release"));
            }
        })
    }
}
