//! The frames that hold compressed data: CP, CPBL, TP and CS.

pub(crate) mod block;
mod descriptor;
pub(crate) mod encoder;
mod read;
pub(crate) mod stream_header;
mod stream_reader;
mod stream_writer;
mod write;

use std::fmt;

use dx_core::{Cursor, Error, Refusal, Remedy, Result};

pub use read::{BlockInfo, Frame, decompress, restore};
pub use stream_reader::StreamReader;
pub(crate) use stream_reader::read_up_to;
pub use stream_writer::StreamWriter;
pub use write::{compress, compress_to};

/// The version that every frame carries after its magic.
const VERSION: u8 = 1;

/// The most blocks in one frame: as many as a reader with the default limits will index.
const MAX_BLOCKS: u64 = 1 << 23;

/// Which frame a file is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FrameKind {
    /// CP: one block.
    Standard,
    /// CPBL: blocks after a table of their lengths.
    Parallel,
    /// TP: transformed data that is not compressed.
    Transformed,
    /// CS: blocks that each follow their length.
    Stream,
    /// CPHE: encrypted data. See [`encrypt`](crate::encrypt).
    Encrypted,
    /// CPAR: an archive. See [`Cpar`](crate::Cpar).
    Archive,
}

impl FrameKind {
    /// The letters that the frame starts with, which are also its name.
    pub const fn magic(self) -> &'static str {
        match self {
            Self::Standard => "CP",
            Self::Parallel => "CPBL",
            Self::Transformed => "TP",
            Self::Stream => "CS",
            Self::Encrypted => "CPHE",
            Self::Archive => "CPAR",
        }
    }

    /// The kind of the frame that starts with `head`. Four bytes are enough.
    pub fn of(head: &[u8]) -> Option<Self> {
        // The others have a letter where CP has its version, so they are tried first.
        let long = [Self::Parallel, Self::Encrypted, Self::Archive];
        let short = [Self::Standard, Self::Transformed, Self::Stream];
        let has_magic = |kind: &Self| head.starts_with(kind.magic().as_bytes());
        // Plenty of text starts with two of these letters, but none with a control byte next.
        let has_version = head.get(2).is_none_or(|&version| version < b' ');
        let short = short.into_iter().filter(|_| has_version);
        long.into_iter().chain(short).find(has_magic)
    }

    /// The magic and the version.
    pub(crate) fn start(self) -> Vec<u8> {
        [self.magic().as_bytes(), &[VERSION]].concat()
    }

    /// Checks the magic and the version, and returns a cursor at the fields that follow.
    pub(crate) fn open(self, bytes: &[u8]) -> Result<Cursor<'_>> {
        let found = Self::of(bytes);
        if found != Some(self) {
            return Err(unexpected(found, &format!("a {self} frame")));
        }
        let mut header = Cursor::new(bytes, "the frame's header", Refusal::InvalidHeader);
        header.take(self.magic().len() as u64)?;
        match header.u8()? {
            VERSION => Ok(header),
            version => Err(Refusal::UnsupportedVersion.because(format!(
                "the {self} frame has version {version}, and only {VERSION} is known"
            ))),
        }
    }
}

impl fmt::Display for FrameKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.magic())
    }
}

/// Refuses data of the kind `found`, pointing to the command that reads it.
fn unexpected(found: Option<FrameKind>, wanted: &str) -> Error {
    let Some(found) = found else {
        return Refusal::InvalidHeader.because(format!("this is not {wanted}: the magic is wrong"));
    };
    let (remedy, hint) = match found {
        FrameKind::Encrypted => (Remedy::Decrypt, "decrypt it"),
        FrameKind::Archive => (Remedy::Extract, "extract it"),
        _ => (Remedy::Decompress, "decompress it"),
    };
    Refusal::InvalidHeader
        .because(format!("this is a {found} frame, not {wanted}"))
        .with_remedy(remedy, hint)
}

/// The number of blocks for `len` bytes, as a header stores it.
fn block_count(len: u64, block_size: usize) -> Result<u32> {
    let count = len.div_ceil(block_size as u64);
    if count > MAX_BLOCKS {
        return Err(
            Error::unusable(format!("the input needs more than {MAX_BLOCKS} blocks"))
                .with_remedy(Remedy::RaiseBlockSize, "choose larger blocks"),
        );
    }
    Ok(count as u32)
}

/// The length of an encoded block as a frame stores it.
pub(crate) fn length_field(len: usize) -> Result<[u8; 4]> {
    let len = u32::try_from(len).map_err(|_| Error::unusable("a block grew past 4 GiB"))?;
    Ok(len.to_le_bytes())
}
