//! Telling compressions apart.

use dx_core::{Error, Refusal};

/// A compression that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    /// The bytes stand as they are.
    None,
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Compression {
    /// Whether data that starts with `head` can be of this kind. Eight bytes are enough.
    pub(crate) fn recognizes(self, head: &[u8]) -> bool {
        match self {
            Self::None => true,
            Self::Gzip => head.starts_with(&[0x1f, 0x8b]),
            // pzstd starts with a skippable frame.
            Self::Zstd => matches!(
                head,
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]
            ),
            Self::Xz => head.starts_with(super::xz::MAGIC),
            // Three letters could be any text, so the mark of a block or of the end must follow.
            Self::Bzip2 => matches!(
                head,
                [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
                    if rest.starts_with(b"1AY&") || rest.starts_with(b"\x17rE8")
            ),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::None => "uncompressed",
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        }
    }

    pub(crate) fn wrong_magic(self) -> Error {
        Refusal::InvalidHeader.because(format!("the file is not {} data", self.name()))
    }

    pub(super) fn damaged(self, cause: impl std::fmt::Display) -> Error {
        Refusal::HashMismatch.because(format!("the {} data is damaged: {cause}", self.name()))
    }
}
