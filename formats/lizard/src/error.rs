use std::fmt;

/// Why a block could not be decoded, or a level could not be made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The level is not one of 10 to 49.
    InvalidLevel(u8),
    /// The block, or one of its streams, ends in the middle of a field.
    Truncated,
    /// A sub-block header has bits set that no encoder writes.
    InvalidHeader(u8),
    /// A match starts before the output does, or has offset 0.
    InvalidOffset,
    /// A Huffman-coded stream is malformed in the way described.
    InvalidHuffman(&'static str),
    /// The block decodes to more bytes than the caller allowed.
    OutputTooLarge {
        /// The caller's limit.
        max_len: usize,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidLevel(level) => write!(f, "Lizard has levels 10 to 49, not {level}"),
            Self::Truncated => f.write_str("the Lizard block is cut short"),
            Self::InvalidHeader(byte) => {
                write!(f, "{byte:#04x} is not a Lizard sub-block header")
            }
            Self::InvalidOffset => f.write_str("a Lizard match points outside the decoded data"),
            Self::InvalidHuffman(fault) => write!(f, "bad Huffman stream in Lizard block: {fault}"),
            Self::OutputTooLarge { max_len } => {
                write!(f, "the Lizard block decodes to more than {max_len} bytes")
            }
        }
    }
}

impl std::error::Error for Error {}
