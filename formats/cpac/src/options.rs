//! What a caller can choose when compressing and decompressing.

use dx_core::{Error, Limits, Refusal, Remedy, Result, Threads};

use crate::backend::Compressor;
use crate::{Backend, Chain, Dictionary, FrameKind, Profile};

/// How to compress. The default is zstd at level 3 with [`Profile::Auto`].
///
/// Settings that do not go together are an error when the options are used.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The compressor.
    pub backend: Backend,
    /// One of [`Backend::levels`], or `None` for the back end's default.
    pub level: Option<u8>,
    /// How transforms are chosen for each block.
    pub profile: Profile,
    /// Transforms for every block, in place of the profile's choice.
    pub chain: Option<Chain>,
    /// The input's file name extension, which suggests a handler.
    pub extension: Option<String>,
    /// A dictionary, for zstd and OpenZL only.
    pub dictionary: Option<Dictionary>,
    /// The frame to write, or `None` for CP up to 256 KiB and CPBL above.
    pub frame: Option<FrameKind>,
    /// The input bytes in each block of a CPBL or CS frame.
    pub block_size: usize,
    /// Adds a CRC-32 to each block that would otherwise have no checksum.
    pub checksum: bool,
    /// Decodes each block again and compares it with the input.
    pub verify: bool,
    /// How many threads may work. It never changes the bytes.
    pub threads: Threads,
}

impl Options {
    /// The least [`block_size`](Self::block_size).
    pub const MIN_BLOCK_SIZE: usize = 256;
    /// The most that one block may hold, and so a CP or TP frame too.
    pub const MAX_BLOCK_SIZE: usize = 128 << 20;

    /// The defaults, with this back end and profile.
    pub fn new(backend: Backend, profile: Profile) -> Self {
        Self {
            backend,
            level: None,
            profile,
            chain: None,
            extension: None,
            dictionary: None,
            frame: None,
            block_size: 1 << 20,
            checksum: false,
            verify: false,
            threads: Threads::default(),
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let backend = self.backend;
        let sizes = Self::MIN_BLOCK_SIZE..=Self::MAX_BLOCK_SIZE;
        let fault = match (self.level, backend.levels()) {
            (Some(_), None) => format!("{backend} has no levels"),
            (Some(level), Some(levels)) if !levels.contains(&level) => {
                let (least, most) = levels.into_inner();
                format!("{backend} has levels {least} to {most}, not {level}")
            }
            _ if self.dictionary.is_some() && !backend.is_zstd() => {
                format!("{backend} takes no dictionary; only zstd and openzl do")
            }
            _ if !sizes.contains(&self.block_size) => {
                let (least, most) = sizes.into_inner();
                format!(
                    "a block holds {least} to {most} bytes, not {}",
                    self.block_size
                )
            }
            // A back end that is missing says so itself, even if the input has no block.
            _ if !backend.is_available() => return self.compressor().compress(&[], &[]).map(drop),
            _ => return Ok(()),
        };
        Err(Error::unusable(fault))
    }

    pub(crate) fn compressor(&self) -> Compressor<'_> {
        let level = self.level.or(self.backend.default_level()).unwrap_or(0);
        Compressor::new(self.backend, level, self.dictionary.as_ref())
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new(Backend::default(), Profile::default())
    }
}

/// How to decompress, and how much to accept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DecodeOptions {
    /// The cap on the whole output, and on the table of blocks.
    pub limits: Limits,
    /// The cap on a block that can only be decoded in memory.
    pub max_block_size: usize,
    /// The dictionary that the frame was compressed with.
    pub dictionary: Option<Dictionary>,
    /// How many threads may work.
    pub threads: Threads,
}

impl DecodeOptions {
    /// The size of a block that is about to be held in memory.
    pub(crate) fn check_block(&self, size: u64) -> Result<usize> {
        let most = self.max_block_size;
        if size <= most as u64 {
            return Ok(size as usize);
        }
        Err(Refusal::LimitExceeded
            .because(format!(
                "a block needs {size} bytes of memory, past the cap of {most}"
            ))
            .with_remedy(
                Remedy::RaiseMaxBlockSize,
                "if you trust the file, raise the cap",
            ))
    }
}

impl Default for DecodeOptions {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            max_block_size: Options::MAX_BLOCK_SIZE,
            dictionary: None,
            threads: Threads::default(),
        }
    }
}

/// How far a job has come, reported after each block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The uncompressed bytes dealt with so far.
    pub done: u64,
    /// All the uncompressed bytes, where that is known.
    pub total: Option<u64>,
}

/// The threads that keep blocks of this size within about 128 MiB together.
pub(crate) fn threads_for_blocks(threads: Threads, block_size: usize) -> Threads {
    // Each thread has two blocks under way, and each block exists in two forms.
    threads.at_most((128 << 20) / 4 / block_size.max(1))
}
