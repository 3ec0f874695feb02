//! Writing a zip: small files in batches and large ones in pieces, on all cores.

use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::ops::Range;

use dx_core::{EntryKind, Item, Output, Refusal, Result, Tree, WriteOptions, pipeline};

use super::*;
use crate::deflate::Deflater;

const PIECE: u64 = 2 << 20;
/// A job takes pieces until it has this much, counting each as at least [`MIN_COST`].
const BATCH: u64 = 128 << 10;
const MIN_COST: u64 = 1 << 10;
const MAX_THREADS: usize = 16;

/// From this size on, a file gets zip64 sizes. Its header is written before it is compressed, so
/// there is a margin for data that grows.
const LARGE_FILE: u64 = 0xff00_0000;

const VERSION_DEFLATE: u16 = 20;
const VERSION_ZIP64: u16 = 45;
const MADE_BY: u16 = (SYSTEM_UNIX as u16) << 8 | VERSION_ZIP64;

pub(crate) fn write(tree: &Tree, options: &WriteOptions, out: &mut dyn Output) -> Result<()> {
    let mut writer = Writer {
        out: BufWriter::with_capacity(256 << 10, out),
        position: 0,
        time: Time::new(options.epoch),
        members: Vec::with_capacity(tree.items().len()),
    };
    pipeline::ordered(
        options.threads.at_most(MAX_THREADS),
        batches(tree),
        || (Deflater::new(options.level), Vec::new()),
        |(deflater, plain), batch| {
            let compress = |(item, range)| Piece::compress(item, range, deflater, plain);
            batch.into_iter().map(compress).collect::<Result<Vec<_>>>()
        },
        |pieces| pieces.into_iter().try_for_each(|piece| writer.add(piece)),
    )?;
    writer.finish()
}

fn batches(tree: &Tree) -> impl Iterator<Item = Vec<(&Item, Range<u64>)>> + Send {
    let mut ranges = tree.items().iter().flat_map(|item| {
        let len = item.content().len();
        (0..len.div_ceil(PIECE).max(1))
            .map(move |index| (item, index * PIECE..len.min((index + 1) * PIECE)))
    });
    std::iter::from_fn(move || {
        let (mut batch, mut cost) = (Vec::new(), 0);
        while cost < BATCH
            && let Some((item, range)) = ranges.next()
        {
            cost += (range.end - range.start).max(MIN_COST);
            batch.push((item, range));
        }
        (!batch.is_empty()).then_some(batch)
    })
}

struct Piece<'a> {
    item: &'a Item,
    range: Range<u64>,
    method: u16,
    crc: crc32fast::Hasher,
    data: Vec<u8>,
}

impl<'a> Piece<'a> {
    fn compress(
        item: &'a Item,
        range: Range<u64>,
        deflater: &mut Deflater,
        plain: &mut Vec<u8>,
    ) -> Result<Self> {
        plain.resize((range.end - range.start) as usize, 0);
        item.content().read_at(range.start, plain)?;
        let mut crc = crc32fast::Hasher::new();
        crc.update(plain);
        let deflated = deflater.piece(plain, range.end == item.content().len())?;
        let is_whole = item.content().len() <= PIECE;
        let is_file = matches!(item.kind(), EntryKind::File | EntryKind::Executable);
        let (method, data) = if is_whole && (!is_file || deflated.len() >= plain.len()) {
            (STORED, plain.clone())
        } else {
            (DEFLATED, deflated)
        };
        Ok(Self {
            item,
            range,
            method,
            crc,
            data,
        })
    }
}

struct Writer<'a> {
    out: BufWriter<&'a mut dyn Output>,
    position: u64,
    time: Time,
    members: Vec<Member<'a>>,
}

impl<'a> Writer<'a> {
    fn add(&mut self, piece: Piece<'a>) -> Result<()> {
        match self.members.last_mut() {
            Some(member) if piece.range.start > 0 => {
                member.crc.combine(&piece.crc);
                member.compressed += piece.data.len() as u64;
                if piece.range.end == piece.item.content().len() {
                    self.out.seek(SeekFrom::Start(member.offset))?;
                    self.out.write_all(&member.local_header(&self.time)?)?;
                    self.out.seek(SeekFrom::Start(self.position))?;
                }
            }
            _ => {
                let member = Member {
                    item: piece.item,
                    offset: self.position,
                    method: piece.method,
                    crc: piece.crc,
                    compressed: piece.data.len() as u64,
                };
                self.append(&member.local_header(&self.time)?)?;
                self.members.push(member);
            }
        }
        self.append(&piece.data)
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.position += bytes.len() as u64;
        Ok(self.out.write_all(bytes)?)
    }

    fn finish(mut self) -> Result<()> {
        let (start, count) = (self.position, self.members.len() as u64);
        for member in std::mem::take(&mut self.members) {
            self.append(&member.central_header(&self.time)?)?;
        }
        self.append(&end_records(count, start..self.position))?;
        Ok(self.out.flush()?)
    }
}

fn end_records(count: u64, directory: Range<u64>) -> Vec<u8> {
    const ZIP64_END_REST: u64 = 44;
    let len = directory.end - directory.start;
    let mut out = Fields::default();
    if count >= u16::MAX.into() || directory.end >= SEE_ZIP64 {
        out.bytes(&ZIP64_END).u64(ZIP64_END_REST);
        out.u16(MADE_BY).u16(VERSION_ZIP64).u32(0).u32(0);
        out.u64(count).u64(count).u64(len).u64(directory.start);
        out.bytes(&ZIP64_LOCATOR).u32(0).u64(directory.end).u32(1);
    }
    let count = count.try_into().unwrap_or(u16::MAX);
    out.bytes(&END).u16(0).u16(0).u16(count).u16(count);
    out.capped(len).capped(directory.start).u16(0);
    out.0
}

/// The time of every member.
struct Time {
    dos: u32,
    /// Info-ZIP's exact time, which does not depend on the reader's time zone.
    extra: Vec<u8>,
}

impl Time {
    fn new(epoch: u64) -> Self {
        const HAS_MODIFICATION_TIME: u8 = 1;
        let mut extra = Fields::default();
        if let Ok(seconds) = i32::try_from(epoch) {
            extra.u16(EXTRA_TIME).u16(5);
            extra.bytes(&[HAS_MODIFICATION_TIME]).u32(seconds as u32);
        }
        Self {
            dos: time::to_dos(epoch),
            extra: extra.0,
        }
    }
}

struct Member<'a> {
    item: &'a Item,
    offset: u64,
    method: u16,
    crc: crc32fast::Hasher,
    compressed: u64,
}

impl Member<'_> {
    fn local_header(&self, time: &Time) -> Result<Vec<u8>> {
        let mut out = Fields::default();
        let name_and_extra = self.shared_fields(out.bytes(&LOCAL_HEADER), time, None)?;
        out.bytes(&name_and_extra);
        Ok(out.0)
    }

    fn central_header(&self, time: &Time) -> Result<Vec<u8>> {
        let kind = self.item.kind();
        let attributes = match kind {
            EntryKind::File | EntryKind::Executable => TYPE_FILE << 16,
            EntryKind::Symlink => TYPE_SYMLINK << 16,
            EntryKind::Directory => TYPE_DIRECTORY << 16 | DOS_DIRECTORY,
        };
        let far_offset = (self.offset >= SEE_ZIP64).then_some(self.offset);
        let mut out = Fields::default();
        out.bytes(&CENTRAL_HEADER).u16(MADE_BY);
        let name_and_extra = self.shared_fields(&mut out, time, far_offset)?;
        // No comment, the first disk, no claim that the file is text.
        out.u16(0).u16(0).u16(0);
        out.u32(attributes | kind.mode() << 16).capped(self.offset);
        out.bytes(&name_and_extra);
        Ok(out.0)
    }

    /// Appends the fields that both headers have, and gives what ends them both.
    fn shared_fields(
        &self,
        out: &mut Fields,
        time: &Time,
        far_offset: Option<u64>,
    ) -> Result<Vec<u8>> {
        let mut name = self.item.path().as_str().to_owned();
        if self.item.kind() == EntryKind::Directory {
            name.push('/');
        }
        let name_len = u16::try_from(name.len()).map_err(|_| {
            Refusal::LimitExceeded.because("a zip cannot hold a path of more than 65535 bytes")
        })?;
        let size = self.item.content().len();
        let mut zip64 = Vec::new();
        let sizes = if size >= LARGE_FILE {
            zip64.extend([size, self.compressed]);
            [SEE_ZIP64; 2]
        } else {
            [self.compressed, size]
        };
        zip64.extend(far_offset);
        let mut extra = Fields::default();
        if !zip64.is_empty() {
            extra.u16(EXTRA_ZIP64).u16(8 * zip64.len() as u16);
            zip64.into_iter().fold(&mut extra, Fields::u64);
        }
        extra.bytes(&time.extra);
        let is_zip64 = size >= LARGE_FILE || self.offset >= SEE_ZIP64;
        out.u16(if is_zip64 {
            VERSION_ZIP64
        } else {
            VERSION_DEFLATE
        });
        out.u16(if name.is_ascii() { 0 } else { FLAG_UTF8 });
        out.u16(self.method).u32(time.dos);
        out.u32(self.crc.clone().finalize());
        out.capped(sizes[0]).capped(sizes[1]);
        out.u16(name_len).u16(extra.0.len() as u16);
        Ok([name.as_bytes(), &extra.0].concat())
    }
}

/// Little-endian fields, one after another.
#[derive(Default)]
struct Fields(Vec<u8>);

impl Fields {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_le_bytes())
    }

    fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_le_bytes())
    }

    fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_le_bytes())
    }

    /// A 32-bit field whose value may be in a zip64 record instead.
    fn capped(&mut self, value: u64) -> &mut Self {
        self.u32(value.min(SEE_ZIP64) as u32)
    }
}

// Elsewhere the gap in the file would take up real space.
#[cfg(all(test, unix, target_pointer_width = "64"))]
mod tests {
    use dx_core::{Bytes, EntryPath, Level};

    use super::*;

    #[test]
    fn a_member_past_four_gibibytes_is_found() {
        const GAP: u64 = 5 << 30;
        let item = Item::from_bytes(EntryPath::new("far").unwrap(), EntryKind::File, "text");
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&LOCAL_HEADER).unwrap();
        file.seek(SeekFrom::Start(GAP)).unwrap();
        let mut writer = Writer {
            out: BufWriter::new(&mut file),
            position: GAP,
            time: Time::new(0),
            members: Vec::new(),
        };
        let piece = Piece::compress(
            &item,
            0..4,
            &mut Deflater::new(Level::Fast),
            &mut Vec::new(),
        );
        writer.add(piece.unwrap()).unwrap();
        writer.finish().unwrap();

        let archive = open(Bytes::map(&file).unwrap(), &Default::default()).unwrap();
        let mut content = Vec::new();
        archive.read(item.path(), &mut content).unwrap();
        assert_eq!(content, b"text");
    }
}
