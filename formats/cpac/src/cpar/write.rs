//! Writing an archive, with the parts of all files compressed in parallel.

use std::io::{BufWriter, Seek, SeekFrom, Write};

use dx_core::{Error, Item, Level, Output, Result, Tree, WriteOptions, pipeline};

use super::record::Record;
use crate::backend::zstd::SEAL_LEN;
use crate::frame::encoder::Encoder;
use crate::frame::stream_header::StreamHeader;
use crate::frame::{block, length_field};
use crate::{Backend, Handler, Options, Profile};

/// A larger file is compressed in parts of this size, so that it needs little memory and uses all cores.
const PART_LEN: u64 = 4 << 20;

/// Some of one file's content.
#[derive(Clone, Copy)]
struct Part<'a> {
    item: &'a Item,
    offset: u64,
    len: u64,
}

impl<'a> Part<'a> {
    fn all_of(item: &'a Item) -> impl Iterator<Item = Self> {
        let size = item.entry().size;
        (0..size.div_ceil(PART_LEN).max(1)).map(move |index| {
            let offset = index * PART_LEN;
            let len = PART_LEN.min(size - offset);
            Self { item, offset, len }
        })
    }

    fn is_first(self) -> bool {
        self.offset == 0
    }

    fn is_last(self) -> bool {
        self.offset + self.len == self.item.entry().size
    }

    fn extension(self) -> Option<&'a str> {
        Some(self.item.path().file_name().rsplit_once('.')?.1)
    }

    /// This part's share of the entry's frame.
    fn encode(self, encoder: &Encoder<'_>) -> Result<Vec<u8>> {
        let mut data = Vec::new();
        let content = self.item.content();
        content.append_to(self.offset, self.len as usize, &mut data)?;
        let size = content.len();
        let extension = self.extension();
        if size <= PART_LEN {
            return encoder.standard(&data, extension);
        }
        let mut bytes = Vec::new();
        if u32::try_from(size).is_ok() {
            // Still one CP frame: zstd reads frames in a row as one stream.
            if self.is_first() {
                bytes = block::header(Backend::Zstd, size as usize, &Default::default())?;
            }
            bytes.extend(encoder.payload(&data, &[])?);
        } else {
            // Too large for the size field of CP.
            if self.is_first() {
                bytes = StreamHeader::new(size, PART_LEN as usize)?.to_bytes();
            }
            let block = encoder.standard(&data, extension)?;
            let seal_len = if self.is_last() { SEAL_LEN } else { 0 };
            bytes.extend(length_field(block.len() + seal_len)?);
            bytes.extend(block);
        }
        Ok(bytes)
    }
}

pub(super) fn write(tree: &Tree, options: &WriteOptions, out: &mut dyn Output) -> Result<()> {
    let count = u32::try_from(tree.items().len())
        .map_err(|_| Error::unusable("a cpar archive holds fewer than 2^32 entries"))?;
    // The thread counts keep the parts under way and the zstd contexts within 256 MB. A handler
    // needs more, on a file of very short fields.
    let (profiles, level, most_threads) = match options.level {
        Level::Fast => ([Profile::Fast, Profile::Fast], 1, 8),
        Level::Default => ([Profile::Auto, Profile::Fast], 3, 6),
        Level::Max => ([Profile::Max, Profile::Auto], 19, 2),
    };
    let [for_data, for_others] = profiles.map(|profile| Options {
        level: Some(level),
        ..Options::new(Backend::Zstd, profile)
    });
    let mut entries = Entries {
        out: BufWriter::with_capacity(256 << 10, out),
        timestamp: options.epoch,
        frame_len: 0,
        crc: crc32fast::Hasher::new(),
    };
    entries.out.write_all(&super::header(count))?;
    pipeline::ordered(
        options.threads.at_most(most_threads),
        tree.items().iter().flat_map(Part::all_of),
        || {
            (
                Encoder::for_archive(&for_data),
                Encoder::for_archive(&for_others),
            )
        },
        |(for_data, for_others), part| {
            // On source code and HTML, the search costs ten times the compression and finds little.
            let is_data = part.extension().and_then(Handler::for_extension).is_some();
            Ok((
                part,
                part.encode(if is_data { for_data } else { for_others })?,
            ))
        },
        |(part, bytes)| entries.append(part, &bytes),
    )?;
    Ok(entries.out.flush()?)
}

/// Joins encoded parts into entries.
struct Entries<'a> {
    out: BufWriter<&'a mut dyn Output>,
    timestamp: u64,
    /// The length and CRC of the current entry's frame so far.
    frame_len: u64,
    crc: crc32fast::Hasher,
}

impl Entries<'_> {
    fn append(&mut self, part: Part<'_>, bytes: &[u8]) -> Result<()> {
        self.frame_len += bytes.len() as u64;
        self.crc.update(bytes);
        // Right only if this part is the last. Otherwise it keeps the place.
        let record = Record {
            entry: part.item.entry().clone(),
            frame_len: self.frame_len + SEAL_LEN as u64,
            timestamp: self.timestamp,
        };
        let header = record.to_bytes()?;
        if part.is_first() {
            self.out.write_all(&header)?;
        }
        self.out.write_all(bytes)?;
        if !part.is_last() {
            return Ok(());
        }
        self.out
            .write_all(&record.seal(std::mem::take(&mut self.crc))?)?;
        self.frame_len = 0;
        if !part.is_first() {
            let end = self.out.stream_position()?;
            let start = end - record.frame_len - header.len() as u64;
            self.out.seek(SeekFrom::Start(start))?;
            self.out.write_all(&header)?;
            self.out.seek(SeekFrom::Start(end))?;
        }
        Ok(())
    }
}
