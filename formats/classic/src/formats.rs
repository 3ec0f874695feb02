//! Each archive format behind the [`Format`] trait.

use std::io::Read;

use dx_core::{
    Archive, Bytes, Capabilities, Error, Format, Metadata, Output, ReadOptions, Remedy, Result,
    Sink, Tree, WriteOptions,
};

use crate::compression::Compression;
use crate::{tar, zip};

const CAPABILITIES: Capabilities = Capabilities {
    executables: true,
    symlinks: true,
    directories: true,
    metadata: false,
    signature: false,
    top_folder: true,
};

/// A tar archive in gzip, which is also what npm and crates.io serve.
#[derive(Clone, Copy, Debug)]
pub struct TarGz;

/// A tar archive in Zstandard frames.
#[derive(Clone, Copy, Debug)]
pub struct TarZst;

/// A tar archive in xz.
#[derive(Clone, Copy, Debug)]
pub struct TarXz;

/// A tar archive in bzip2. It is only read.
#[derive(Clone, Copy, Debug)]
pub struct TarBz2;

/// A tar archive without compression, and so without a checksum of its content. It is only read.
///
/// It has no magic number: [`Format::recognizes`] needs its first [`HEAD_LEN`](Self::HEAD_LEN) bytes.
#[derive(Clone, Copy, Debug)]
pub struct Tar;

/// A zip archive with Unix modes, and zip64 where sizes or counts call for it.
#[derive(Clone, Copy, Debug)]
pub struct Zip;

/// The formats of a tar differ only in their names, their compression and their writer.
macro_rules! tar_format {
    ($format:ty, $extensions:expr, $compression:expr, $write:expr) => {
        impl Format for $format {
            fn name(&self) -> &'static str {
                $extensions[0]
            }

            fn extensions(&self) -> &'static [&'static str] {
                &$extensions
            }

            fn capabilities(&self) -> Capabilities {
                CAPABILITIES
            }

            fn recognizes(&self, head: &[u8]) -> bool {
                match $compression {
                    Compression::None => is_plain_tar(head),
                    compression => compression.recognizes(head),
                }
            }

            fn write(
                &self,
                tree: &Tree,
                _: &Metadata,
                options: &WriteOptions,
                out: &mut dyn Output,
            ) -> Result<()> {
                let write: Option<WriteTar> = $write;
                write.ok_or_else(|| only_read(self.name()))?(tree, options, out)
            }

            fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
                tar::open($compression, bytes, options)
            }

            fn stream(
                &self,
                input: &mut dyn Read,
                options: &ReadOptions,
                sink: &dyn Sink,
            ) -> Result<()> {
                tar::stream($compression, input, options, sink)
            }
        }
    };
}

type WriteTar = fn(&Tree, &WriteOptions, &mut dyn Output) -> Result<()>;

tar_format! { TarGz, ["tar.gz", "tgz", "crate"], Compression::Gzip, Some(tar::write_gzip) }
tar_format! { TarZst, ["tar.zst", "tzst"], Compression::Zstd, Some(tar::write_zstd) }
tar_format! { TarXz, ["tar.xz", "txz"], Compression::Xz, Some(tar::write_xz) }
tar_format! { TarBz2, ["tar.bz2", "tbz2", "tbz"], Compression::Bzip2, None }
tar_format! { Tar, ["tar"], Compression::None, None }

impl Tar {
    /// The length of a tar's first header.
    pub const HEAD_LEN: usize = tar::BLOCK;
}

/// A file that was forged to pass as two formats is taken for the one whose magic it has.
fn is_plain_tar(head: &[u8]) -> bool {
    let others: [&dyn Format; 4] = [&TarGz, &TarZst, &TarXz, &Zip];
    tar::starts_with_header(head) && !others.iter().any(|other| other.recognizes(head))
}

pub(crate) fn only_read(format: &str) -> Error {
    Error::unusable(format!("{format} can be read, but not written"))
        .with_remedy(Remedy::UseFormat("tar.gz"), "tar.gz can hold the same")
}

impl Zip {
    /// Whether the whole of `file` is a zip behind other bytes, such as a program that unpacks it.
    ///
    /// [`Format::recognizes`] sees only the start of a file, and so says no to these.
    pub fn has_prefix(file: &[u8]) -> bool {
        zip::has_prefix(file)
    }
}

impl Format for Zip {
    fn name(&self) -> &'static str {
        "zip"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["zip"]
    }

    fn capabilities(&self) -> Capabilities {
        CAPABILITIES
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        zip::recognizes(head)
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        zip::write(tree, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        zip::open(bytes, options)
    }
}
