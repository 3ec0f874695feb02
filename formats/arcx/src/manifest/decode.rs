use std::borrow::Cow;
use std::io::Read;

use dx_core::{Cursor, EntryKind, Limits, Refusal, Result};

use super::*;
use crate::block::Codec;

/// The fewest bytes in which a record of each table can be stored.
const MIN_FILE_LEN: usize = 42;
const MIN_CHUNK_LEN: usize = 5;
const MIN_BLOCK_LEN: usize = 13;

/// 32 MiB. `arcx` needs 4, and zstd would otherwise allocate up to 128 on a frame's say-so.
const MAX_WINDOW_LOG: u32 = 25;
/// The most by which parsed JSON outgrows its text, as in a list of empty objects.
const JSON_GROWTH: usize = 32;

/// Reads a manifest record, length prefix included.
pub fn decode(record: &[u8], limits: &Limits) -> Result<Manifest> {
    let body = decompress(record, limits)?;
    let mut parser = Parser {
        input: Cursor::new(&body, "the manifest", Refusal::SchemaInvalid),
        limits,
        held: 0,
        manifest: Manifest::default(),
    };
    parser.preamble()?;
    let strings = parser.strings()?;
    parser.files(&strings)?;
    parser.chunks()?;
    parser.blocks()?;
    parser.extensions()?;
    Ok(parser.manifest)
}

fn decompress<'a>(record: &'a [u8], limits: &Limits) -> Result<Cow<'a, [u8]>> {
    let mut record = Cursor::new(record, "the manifest", Refusal::SchemaInvalid);
    let (_len, flag) = (record.u32()?, record.u8()?);
    if flag & COMPRESSED == 0 {
        return Ok(record.rest().into());
    }
    let mut decoder = zstd::Decoder::with_buffer(record.rest())?;
    decoder.window_log_max(MAX_WINDOW_LOG)?;
    // The frame does not state its size, so the limit is checked as the bytes arrive.
    let mut body = Vec::new();
    let mut piece = vec![0; 128 << 10];
    loop {
        let len = decoder.read(&mut piece).map_err(|error| {
            Refusal::HashMismatch.because(format!("the manifest does not decompress: {error}"))
        })?;
        if len == 0 {
            return Ok(body.into());
        }
        limits.check_table("the manifest", (body.len() + len) as u64)?;
        body.extend_from_slice(&piece[..len]);
    }
}

struct Parser<'a> {
    input: Cursor<'a>,
    limits: &'a Limits,
    /// Bytes of memory that the parsed tables take.
    held: u64,
    manifest: Manifest,
}

impl<'a> Parser<'a> {
    fn hold(&mut self, count: usize, size: usize) -> Result<()> {
        self.held = self.held.saturating_add(count as u64 * size as u64);
        self.limits.check_table("the parsed manifest", self.held)
    }

    /// Reads the length of a table of `T`, if both the input and the limits have room for it.
    fn count<T>(&mut self, min_len: usize) -> Result<usize> {
        let count = self.input.varint()?;
        let count = self.input.bounded_count(count, min_len)?;
        self.hold(count, size_of::<T>())?;
        Ok(count)
    }

    fn sized(&mut self) -> Result<&'a [u8]> {
        let len = self.input.varint()?;
        self.input.take(len)
    }

    fn delta(&mut self, previous: u64) -> Result<u64> {
        (previous.checked_add(self.input.varint()?))
            .ok_or_else(|| Refusal::SchemaInvalid.because("an id or offset passes 64 bits"))
    }

    fn next_id(&mut self, previous: Option<u64>, table: &str) -> Result<u64> {
        let id = self.delta(previous.unwrap_or(0))?;
        if previous == Some(id) {
            return Err(Refusal::SchemaInvalid.because(format!("two {table} have the id {id}")));
        }
        Ok(id)
    }

    fn preamble(&mut self) -> Result<()> {
        if self.input.array()? != *MAGIC {
            return Err(Refusal::SchemaInvalid.because("the manifest does not start with `MFv2`"));
        }
        let version = self.input.u8()?;
        if version != VERSION {
            return Err(Refusal::UnsupportedVersion.because(format!(
                "the manifest has version {version}, and only {VERSION} is known"
            )));
        }
        let _config = self.sized()?;
        Ok(())
    }

    fn strings(&mut self) -> Result<Vec<&'a str>> {
        let count = self.count::<&str>(1)?;
        let mut strings = Vec::with_capacity(count);
        for _ in 0..count {
            let len = self.input.varint()?;
            strings.push(self.input.str(len)?);
        }
        Ok(strings)
    }

    fn files(&mut self, strings: &[&str]) -> Result<()> {
        let count = self.count::<File>(MIN_FILE_LEN)?;
        self.limits.check_entries(count as u64)?;
        self.manifest.files.reserve_exact(count);
        for _ in 0..count {
            let _id = self.input.varint()?;
            let path = self.path(strings)?;
            let size = self.input.varint()?;
            let (mode, _mtime) = (self.input.varint()?, self.input.varint()?);
            let kind = match self.input.u8()? {
                TYPE_FILE => EntryKind::of_file_mode(mode as u32),
                TYPE_SYMLINK => EntryKind::Symlink,
                other => {
                    let path = path.as_str();
                    return Err(Refusal::UnsupportedCodec
                        .because(format!("{path:?} has the unknown entry type {other}")));
                }
            };
            let sha256 = Sha256(self.input.array()?);
            let first = self.manifest.chunk_ids.len();
            let mut id = 0;
            // Each id becomes a piece of the index, which is about as large as a chunk.
            for _ in 0..self.count::<(u64, Chunk)>(1)? {
                id = self.delta(id)?;
                self.manifest.chunk_ids.push(id);
            }
            let (_codec_hint, _pack_id) = (self.input.u8()?, self.input.varint()?);
            self.manifest.files.push(File {
                entry: Entry { path, kind, size },
                sha256,
                chunks: first..self.manifest.chunk_ids.len(),
            });
        }
        Ok(())
    }

    fn path(&mut self, strings: &[&str]) -> Result<EntryPath> {
        let mut string = || {
            let index = self.input.varint()?;
            let string = usize::try_from(index).ok().and_then(|i| strings.get(i));
            string.copied().ok_or_else(|| {
                Refusal::SchemaInvalid.because(format!("a file names the missing string {index}"))
            })
        };
        let (directory, name) = (string()?, string()?);
        self.hold(directory.len() + name.len(), 1)?;
        let separator = if directory.is_empty() { "" } else { "/" };
        let path = [directory, separator, name].concat();
        // `arcx` turns each backslash of a name into a slash, which can leave empty parts.
        if EntryPath::check(&path).is_err()
            && let Some(tidy) = EntryPath::normalize(path.as_bytes())?
        {
            return Ok(tidy);
        }
        EntryPath::new(path)
    }

    fn chunks(&mut self) -> Result<()> {
        let count = self.count::<Chunk>(MIN_CHUNK_LEN)?;
        self.manifest.chunks.reserve_exact(count);
        for _ in 0..count {
            let id = self.next_id(self.manifest.chunks.last().map(|last| last.id), "chunks")?;
            let _file_id = self.input.varint()?;
            self.manifest.chunks.push(Chunk {
                id,
                offset: self.input.varint()?,
                size: self.input.varint()?,
                block_id: self.input.varint()?,
            });
        }
        Ok(())
    }

    fn blocks(&mut self) -> Result<()> {
        let count = self.count::<Block>(MIN_BLOCK_LEN)?;
        self.manifest.blocks.reserve_exact(count);
        let mut offset = 0;
        for _ in 0..count {
            let id = self.next_id(self.manifest.blocks.last().map(|last| last.id), "blocks")?;
            let codec = Codec::from_byte(self.input.u8()?)?;
            offset = self.delta(offset)?;
            self.manifest.blocks.push(Block {
                id,
                codec,
                offset,
                payload_size: self.input.varint()?,
                size: self.input.varint()?,
                checksum: u64::from_be_bytes(self.input.array()?),
            });
        }
        Ok(())
    }

    /// What other writers put after the block table, and records of unknown tags, are skipped.
    fn extensions(&mut self) -> Result<()> {
        if self.input.array().ok() != Some(*EXTENSIONS_MAGIC) {
            return Ok(());
        }
        while !self.input.is_empty() {
            let (tag, value) = (self.input.varint()?, self.sized()?);
            match tag {
                EXTENSION_METADATA => {
                    self.hold(value.len(), JSON_GROWTH)?;
                    self.manifest.metadata = serde_json::from_slice(value).map_err(|error| {
                        Refusal::SchemaInvalid.because(format!("bad package metadata: {error}"))
                    })?;
                }
                EXTENSION_DIRECTORY => {
                    self.hold(1, value.len() + size_of::<File>())?;
                    (self.manifest.empty_directories).push(EntryPath::from_bytes(value)?);
                }
                _ => {}
            }
        }
        Ok(())
    }
}
