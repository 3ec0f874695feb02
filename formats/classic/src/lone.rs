//! One compressed file, read as an archive of that file.

use std::io::{self, Read, Seek, Write};
use std::sync::OnceLock;

use dx_core::{
    Archive, Bytes, Capabilities, Entry, EntryKind, EntryPath, Format, Limits, Metadata, Output,
    ReadOptions, Result, Sha256, Sink, Tree, Verified, WriteOptions,
};

use crate::compression::{Compression, Decoder};
use crate::formats::only_read;
use crate::tar;

/// How many blocks of zeros are passed over in search of something that tells.
const MAX_ZERO_BLOCKS: usize = 256;
/// The name of the content when nothing gives it one.
const NAMELESS: &str = "data";

/// One file in gzip, Zstandard, xz or bzip2, with no tar around it. It is only read.
///
/// It starts as a compressed tar does, so only [`detect`](Self::detect) tells the two apart.
///
/// ```
/// use dx_classic::Lone;
///
/// let file = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xcb\xc8\xe4\x02\0\x7a\x7a\x6f\xed\x03\0\0\0";
/// let format = Lone::detect(&file[..]).expect("it holds no tar");
/// let archive = format.open_as("notes.txt.gz", file.to_vec().into(), &Default::default())?;
/// assert_eq!(archive.entries()?[0].path.as_str(), "notes.txt");
/// # Ok::<(), dx_core::Error>(())
/// ```
#[derive(Debug)]
pub struct Lone {
    compression: Compression,
    extensions: &'static [&'static str],
}

static ALL: [Lone; 4] = [
    Lone::new(Compression::Gzip, &["gz"]),
    Lone::new(Compression::Zstd, &["zst", "zstd"]),
    Lone::new(Compression::Xz, &["xz"]),
    Lone::new(Compression::Bzip2, &["bz2"]),
];

impl Lone {
    const fn new(compression: Compression, extensions: &'static [&'static str]) -> Self {
        Self {
            compression,
            extensions,
        }
    }

    /// The format of `input`, if it is compressed and what it holds is not a tar.
    ///
    /// It reads only as far as it takes to tell. Input that is damaged that early gives `None`.
    pub fn detect(mut input: impl Read) -> Option<&'static Self> {
        let mut head = Vec::new();
        input.by_ref().take(8).read_to_end(&mut head).ok()?;
        let format = ALL.iter().find(|format| format.recognizes(&head))?;
        let mut content = Decoder::new(format.compression, head.chain(input)).ok()?;
        for count in 0..MAX_ZERO_BLOCKS {
            let mut block = Vec::with_capacity(tar::BLOCK);
            let mut next = content.by_ref().take(tar::BLOCK as u64);
            next.read_to_end(&mut block).ok()?;
            // A header with the magic but a wrong checksum belongs to a damaged tar.
            let has_magic = (block.get(tar::MAGIC)).is_some_and(|it| it.starts_with(b"ustar"));
            if has_magic || tar::starts_with_header(&block) {
                return None;
            }
            if block.len() < tar::BLOCK || block.iter().any(|&byte| byte != 0) {
                // A tar without members is nothing but whole blocks of zeros.
                return (count == 0 || !block.is_empty()).then_some(format);
            }
        }
        Some(format)
    }

    /// Opens the file called `file_name`. Its one entry has that name without the extension, as
    /// `gunzip` would call it. [`Format::open`] knows no name, and calls the entry `data`.
    pub fn open_as(
        &self,
        file_name: &str,
        bytes: Bytes,
        options: &ReadOptions,
    ) -> Result<Box<dyn Archive>> {
        if !self.recognizes(&bytes) {
            return Err(self.compression.wrong_magic());
        }
        // A misnamed file loses the extension of any of these compressions.
        let is_extension = |text: &str| {
            let mut known = ALL.iter().flat_map(|format| format.extensions);
            known.any(|extension| text.eq_ignore_ascii_case(extension))
        };
        let name = match file_name.rsplit_once('.') {
            Some((stem, extension)) if is_extension(extension) => stem,
            _ => file_name,
        };
        let path = EntryPath::new(name).or_else(|_| EntryPath::new(NAMELESS))?;
        options.limits.check_path(&path)?;
        Ok(Box::new(LoneFile {
            compression: self.compression,
            bytes,
            limits: options.limits,
            path,
            size: OnceLock::new(),
        }))
    }
}

impl Format for Lone {
    fn name(&self) -> &'static str {
        self.extensions[0]
    }

    fn extensions(&self) -> &'static [&'static str] {
        self.extensions
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            executables: false,
            symlinks: false,
            directories: false,
            metadata: false,
            signature: false,
            top_folder: false,
        }
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        self.compression.recognizes(head)
    }

    fn write(&self, _: &Tree, _: &Metadata, _: &WriteOptions, _: &mut dyn Output) -> Result<()> {
        Err(only_read(self.name()))
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        self.open_as(NAMELESS, bytes, options)
    }
}

struct LoneFile {
    compression: Compression,
    bytes: Bytes,
    limits: Limits,
    path: EntryPath,
    /// Known once a whole pass has checked the content.
    size: OnceLock<u64>,
}

impl LoneFile {
    fn decode(&self, out: &mut dyn Write) -> Result<Entry> {
        let stored = self.bytes.len() as u64;
        let past_the_cap = self.limits.max_expanded(stored).saturating_add(1);
        let decoder = Decoder::new(self.compression, &self.bytes[..])?;
        let size = io::copy(&mut decoder.take(past_the_cap), out)?;
        self.limits.check_expansion(stored, size)?;
        Ok(self.entry_of(*self.size.get_or_init(|| size)))
    }

    fn entry(&self) -> Result<Entry> {
        match self.size.get() {
            Some(size) => Ok(self.entry_of(*size)),
            None => self.decode(&mut io::sink()),
        }
    }

    fn entry_of(&self, size: u64) -> Entry {
        let (path, kind) = (self.path.clone(), EntryKind::File);
        Entry { path, kind, size }
    }

    /// The content, kept back until the checksum at its end has vouched for it.
    fn content(&self) -> Result<(Entry, impl Read + use<>)> {
        let mut kept = tar::scratch();
        let entry = self.decode(&mut kept)?;
        kept.rewind()?;
        Ok((entry, kept))
    }
}

impl Archive for LoneFile {
    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(vec![self.entry()?])
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        if *path != self.path {
            return Ok(None);
        }
        let (entry, mut content) = self.content()?;
        io::copy(&mut content, out)?;
        Ok(Some(entry))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        let (entry, mut content) = self.content()?;
        let (mut writer, mut piece) = (sink.begin(&entry)?, vec![0; 128 << 10]);
        while let len @ 1.. = content.read(&mut piece)? {
            writer.write(&piece[..len])?;
        }
        writer.finish()
    }

    fn verify(&self) -> Result<Verified> {
        self.entry().map(|_| Verified::default())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(Sha256::of(&self.bytes))
    }
}
