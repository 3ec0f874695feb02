//! A package that is read in place.

use std::borrow::Cow;
use std::io::Write;
use std::sync::OnceLock;

use dx_core::keys::PublicKey;
use dx_core::{
    Archive, Bytes, Discard, Entry, EntryPath, Metadata, ReadOptions, Result, Sha256, Sink,
    Verified,
};
use xxhash_rust::{xxh3::xxh3_128, xxh64::Xxh64};

use crate::read_at::ReadAt;
use crate::trailer::Trailer;
use crate::v1::block::{Block, Codec, Decoder, FRAME_SIZE};
use crate::v1::header::{self, Header};
use crate::v1::index::{self, Row};
use crate::v1::table::Table;
use crate::v1::{signature, unpack};

#[derive(Debug)]
pub(crate) struct Package {
    bytes: Bytes,
    header: Header,
    options: ReadOptions,
    table: OnceLock<Table>,
}

impl Package {
    /// `file` holds the same as `bytes`.
    pub fn checked(
        bytes: Bytes,
        file: &(impl ReadAt + ?Sized),
        options: &ReadOptions,
    ) -> Result<Self> {
        let header = Header::of_file(file, bytes.len() as u64)?;
        options
            .limits
            .check_entries(header.file_count.get().into())?;
        index::slot_count(&header, file)?;
        Ok(Self {
            bytes,
            header,
            options: *options,
            table: OnceLock::new(),
        })
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.header.file_count.get() as usize
    }

    /// Looks `path` up in constant time.
    pub fn get(&self, path: &str) -> Result<Option<Member<'_>>> {
        let Some(row) = index::find(&self.header, &*self.bytes, path)? else {
            return Ok(None);
        };
        let limits = &self.options.limits;
        limits.check_expansion(self.bytes.len() as u64, row.entry.size)?;
        Ok(Some(Member::new(self.data(), row)))
    }

    fn data(&self) -> &[u8] {
        &self.bytes[self.header.data_offset.get() as usize..self.header.data_end() as usize]
    }

    fn table(&self) -> Result<&Table> {
        if let Some(table) = self.table.get() {
            return Ok(table);
        }
        let table = Table::read(&self.header, &self.bytes, &self.options.limits)?;
        Ok(self.table.get_or_init(|| table))
    }

    fn check_signature(&self) -> Result<Option<PublicKey>> {
        Trailer::of(&self.bytes, self.header.data_end())
            .map(|trailer| trailer.check(&self.bytes[..self.header.data_end() as usize]))
            .transpose()
    }
}

impl Archive for Package {
    fn metadata(&self) -> Result<Metadata> {
        self.header.check_tables(&self.bytes)?;
        super::describe(&self.header, &self.bytes)
    }

    fn timestamp(&self) -> Option<u64> {
        Some(self.header.timestamp.get())
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.table()?.entries())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let Some(member) = self.get(path.as_str())? else {
            // Damage to the index must not pass for a file that was never packed.
            return self.header.check_tables(&self.bytes).map(|()| None);
        };
        member.write_to(out)?;
        Ok(Some(member.row.entry))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        unpack::unpack(self.table()?, self.data(), self.options.threads, sink)
    }

    fn verify(&self) -> Result<Verified> {
        let body = signature::body(&self.header, &self.bytes);
        self.header.check_content(xxh3_128(body))?;
        let signer = self.check_signature()?;
        self.metadata()?;
        self.unpack(&Discard)?;
        Ok(Verified { signer })
    }

    fn signer(&self) -> Result<Option<PublicKey>> {
        Ok(Trailer::of(&self.bytes, self.header.data_end()).map(|trailer| trailer.key()))
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(signature::identity(&self.header, &self.bytes))
    }

    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        let (mut stored, mut zstd, mut lz4) = (0, 0, 0);
        for tenants in self.table()?.blocks() {
            match Block::of(self.data(), tenants)?.head.codec {
                Codec::Stored => stored += 1,
                Codec::Zstd => zstd += 1,
                Codec::Lz4 => lz4 += 1,
            }
        }
        let slots = index::slot_count(&self.header, &*self.bytes)?;
        let index_size = self.header.data_offset.get() - self.header.index_offset.get();
        Ok(vec![
            ("format version", header::VERSION.to_string()),
            (
                "index",
                format!("{slots} slots, {index_size} bytes with the names"),
            ),
            ("blocks", format!("{zstd} zstd, {lz4} LZ4, {stored} stored")),
            (
                "content hash",
                format!("{:032x}", self.header.content_hash.get()),
            ),
        ])
    }
}

/// One entry of a [`Package`]. Nothing is decoded until its content is asked for.
#[derive(Clone)]
pub(crate) struct Member<'a> {
    data: &'a [u8],
    row: Row,
}

impl<'a> Member<'a> {
    /// `data` is what the row's offset counts from.
    pub(crate) fn new(data: &'a [u8], row: Row) -> Self {
        Self { data, row }
    }

    /// Path, kind and size.
    pub fn entry(&self) -> &Entry {
        &self.row.entry
    }

    /// The content, checked against its hash. A stored file is borrowed from the package.
    pub fn content(&self) -> Result<Cow<'a, [u8]>> {
        if self.row.entry.size == 0 {
            return Ok(Cow::Borrowed(&[]));
        }
        let block = Block::holding(self.data, &self.row)?;
        if block.head.codec != Codec::Stored && block.head.size > FRAME_SIZE {
            let mut content = Vec::new();
            self.write_to(&mut content)?;
            return Ok(content.into());
        }
        Ok(match Decoder::default().decode(block, Vec::new())? {
            Cow::Borrowed(block) => self.row.checked_content(block)?.into(),
            Cow::Owned(block) => match self.row.checked_content(&block)? {
                part if part.len() < block.len() => part.to_vec().into(),
                _ => block.into(),
            },
        })
    }

    /// Writes the content to `out` in bounded memory.
    ///
    /// A file of up to 4 MiB is checked before any of it is written, a larger one as it goes.
    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        if self.row.entry.size <= FRAME_SIZE as u64 {
            return Ok(out.write_all(&self.content()?)?);
        }
        let (mut decoder, mut hasher, mut buffer) = (Decoder::default(), Xxh64::new(0), Vec::new());
        for frame in Block::holding(self.data, &self.row)?.frames() {
            let piece = decoder.decode(frame?, std::mem::take(&mut buffer))?;
            hasher.update(&piece);
            out.write_all(&piece)?;
            if let Cow::Owned(used) = piece {
                buffer = used;
            }
        }
        self.row.check_hash(hasher.digest())
    }
}
