//! Reading the central directory of a zip, and holding each local header to it.

use std::ops::Range;

use dx_core::{Cursor, Entry, EntryPath, Error, ReadOptions, Refusal, Result};

use super::*;
use crate::catalog::{Catalog, Contents};

pub(super) struct Directory {
    pub(super) contents: Contents<Data>,
    pub(super) newest_time: Option<u64>,
    /// How many bytes before the directory belong to no member.
    pub(super) unclaimed: u64,
}

/// Where and how the content of a member is stored.
pub(super) struct Data {
    pub(super) range: Range<usize>,
    pub(super) method: u16,
    pub(super) crc: u32,
}

impl Directory {
    pub(super) fn read(bytes: &[u8], options: &ReadOptions) -> Result<Self> {
        let end = End::find(bytes)?;
        options.limits.check_entries(end.count)?;
        options.limits.check_table("the zip directory", end.len)?;
        let table = Cursor::section(bytes, end.start, end.len, "the zip directory")?;
        let body = &bytes[..end.start as usize];
        let mut table = Cursor::new(table, "the zip directory", Refusal::InvalidOffsets);
        let mut catalog = Catalog::new(options, bytes.len() as u64);
        let mut spans = Vec::new();
        let (mut exact_time, mut dos_time) = (None, None);
        for _ in 0..end.count {
            let central = Central::read(&mut table)?;
            let header = &central.header;
            let name = header.name(central.system)?;
            let shown = || format!("\"{}\"", name.escape_ascii());
            let (range, member_end) = central
                .locate(body)
                .map_err(|error| error.context(shown()))?;
            spans.push(central.offset as usize..member_end);
            match header.extra(EXTRA_TIME)? {
                Some(&[flags, a, b, c, d, ..]) if flags & 1 != 0 => {
                    exact_time = exact_time.max(Some(u32::from_le_bytes([a, b, c, d]).into()));
                }
                _ => dos_time = dos_time.max(Some(header.time)),
            }
            let kind = name::kind(&name, central.system, central.attributes, header.size);
            let (size, method, crc) = (header.size, header.method, header.crc);
            match (EntryPath::normalize(&name)?, kind) {
                (None, _) if size == 0 => {}
                (None, _) => {
                    return Err(Refusal::UnsafePath.because("a file in the archive has no name"));
                }
                (Some(path), None) => catalog.skip(&path, "a device, FIFO or socket"),
                (Some(path), Some(kind)) => {
                    let entry = Entry { path, kind, size };
                    catalog.add(&entry, Data { range, method, crc })?;
                    if let mode @ 1.. = name::unix_mode(central.system, central.attributes) {
                        catalog.omissions.mode(&entry, mode);
                    }
                }
            }
        }
        table.finish()?;
        let claimed = total_without_overlap(spans)?;
        Ok(Self {
            contents: catalog.finish(),
            newest_time: exact_time.max(dos_time.map(time::from_dos)),
            unclaimed: end.start - claimed,
        })
    }
}

/// Members that share their data are how a small zip expands without bound.
fn total_without_overlap(mut spans: Vec<Range<usize>>) -> Result<u64> {
    spans.sort_unstable_by_key(|span| span.start);
    if spans.windows(2).any(|pair| pair[0].end > pair[1].start) {
        return Err(Refusal::InvalidOffsets.because("two members of the zip overlap"));
    }
    Ok(spans.iter().map(|span| span.len() as u64).sum())
}

/// What the records at the end say of the directory.
struct End {
    count: u64,
    len: u64,
    start: u64,
}

impl End {
    const LEN: usize = 22;
    const LOCATOR_LEN: usize = 20;

    fn find(bytes: &[u8]) -> Result<Self> {
        let ends_with_comment_of = |len: u16| {
            let at = bytes.len().checked_sub(Self::LEN + usize::from(len))?;
            let record = &bytes[at..at + Self::LEN];
            (record.starts_with(&END) && record.ends_with(&len.to_le_bytes())).then_some(at)
        };
        let mut at = (0..=u16::MAX)
            .find_map(ends_with_comment_of)
            .ok_or_else(|| {
                Refusal::InvalidOffsets
                    .because("the zip does not end with its directory: it is cut short or added to")
                    .with_hint("copy or download it again")
            })?;
        let mut record = fields(&bytes[at + END.len()..]);
        let mut disks = [record.u16()?, record.u16()?].map(u32::from);
        let mut count_here = record.u16()?.into();
        let mut end = Self {
            count: record.u16()?.into(),
            len: record.u32()?.into(),
            start: record.u32()?.into(),
        };
        let is_whole = end.start + end.len == at as u64;
        let locator = &bytes[at.saturating_sub(Self::LOCATOR_LEN)..at];
        if !is_whole && let Some(locator) = locator.strip_prefix(&ZIP64_LOCATOR) {
            let mut locator = fields(locator);
            let (_disk, offset) = (locator.u32()?, locator.u64()?);
            let len = (at.saturating_sub(Self::LOCATOR_LEN) as u64).saturating_sub(offset);
            let mut record = fields(Cursor::section(bytes, offset, len, "the zip64 end record")?);
            expect(&mut record, ZIP64_END, "the zip64 end record")?;
            let (_rest_len, _versions) = (record.u64()?, record.u32()?);
            disks = [record.u32()?, record.u32()?];
            count_here = record.u64()?;
            let wide = Self {
                count: record.u64()?,
                len: record.u64()?,
                start: record.u64()?,
            };
            let agrees = |narrow: u64, wide: u64, most: u64| narrow == wide || narrow == most;
            if !(agrees(end.count, wide.count, u16::MAX.into())
                && agrees(end.len, wide.len, SEE_ZIP64)
                && agrees(end.start, wide.start, SEE_ZIP64))
            {
                return Err(Refusal::SchemaInvalid.because("the zip's two end records disagree"));
            }
            (end, at) = (wide, offset as usize);
        }
        if disks != [0, 0] || count_here != end.count {
            return Err(Refusal::UnsupportedCodec
                .because("the zip is split over several files")
                .with_hint("join them with `zip -s 0`"));
        }
        if end.start.checked_add(end.len) != Some(at as u64) {
            return Err(Refusal::InvalidOffsets
                .because("the zip directory is not where its end record says"));
        }
        Ok(end)
    }
}

/// The fields that local and central headers share.
struct Header<'a> {
    flags: u16,
    method: u16,
    time: u32,
    crc: u32,
    compressed: u64,
    size: u64,
    raw_name: &'a [u8],
    extras: &'a [u8],
}

impl<'a> Header<'a> {
    /// Reads the shared fields, then whatever `between` reads, then the name and extra fields.
    fn read<T>(
        record: &mut Cursor<'a>,
        between: impl FnOnce(&mut Cursor<'a>) -> Result<T>,
    ) -> Result<(Self, T)> {
        let (_version, flags, method) = (record.u16()?, record.u16()?, record.u16()?);
        let (time, crc) = (record.u32()?, record.u32()?);
        let (compressed, size) = (record.u32()?.into(), record.u32()?.into());
        let (name_len, extras_len) = (record.u16()?, record.u16()?);
        let more = between(record)?;
        let header = Self {
            flags,
            method,
            time,
            crc,
            compressed,
            size,
            raw_name: record.take(name_len.into())?,
            extras: record.take(extras_len.into())?,
        };
        Ok((header, more))
    }

    /// The extra field `id`. Bytes that make no field are padding, which aligners add.
    fn extra(&self, id: u16) -> Result<Option<&'a [u8]>> {
        let (mut rest, mut found) = (self.extras, None);
        while let [a, b, c, d, tail @ ..] = rest
            && let Some((field, tail)) = tail.split_at_checked(u16::from_le_bytes([*c, *d]).into())
        {
            if u16::from_le_bytes([*a, *b]) == id && found.replace(field).is_some() {
                return Err(Refusal::SchemaInvalid.because("a zip header repeats an extra field"));
            }
            rest = tail;
        }
        Ok(found)
    }

    /// Replaces each saturated field, `offset` last, with its zip64 value.
    fn widen(&mut self, offset: &mut u64) -> Result<()> {
        let Some(field) = self.extra(EXTRA_ZIP64)? else {
            return Ok(());
        };
        let mut field = fields(field);
        for value in [&mut self.size, &mut self.compressed, offset] {
            if *value == SEE_ZIP64 {
                *value = field.u64()?;
            }
        }
        Ok(())
    }

    fn name(&self, system: u8) -> Result<Vec<u8>> {
        let unicode_path = self.extra(EXTRA_UNICODE_PATH)?;
        Ok(name::decode(
            self.raw_name,
            system,
            self.flags,
            unicode_path,
        ))
    }
}

struct Central<'a> {
    header: Header<'a>,
    system: u8,
    attributes: u32,
    offset: u64,
}

impl<'a> Central<'a> {
    fn read(table: &mut Cursor<'a>) -> Result<Self> {
        expect(table, CENTRAL_HEADER, "an entry of the zip directory")?;
        let [_version, system] = table.array()?;
        let (mut header, (comment_len, attributes, mut offset)) = Header::read(table, |record| {
            let (comment_len, _disk, _is_text) = (record.u16()?, record.u16()?, record.u16()?);
            Ok((comment_len, record.u32()?, u64::from(record.u32()?)))
        })?;
        table.take(comment_len.into())?;
        header.widen(&mut offset)?;
        Ok(Self {
            header,
            system,
            attributes,
            offset,
        })
    }

    /// Where the member's data is in `body`, and where the member ends. Streaming readers go by
    /// the local header alone, so it must say the same as the directory.
    fn locate(&self, body: &[u8]) -> Result<(Range<usize>, usize)> {
        let central = &self.header;
        let mut record = fields(body);
        record.take(self.offset)?;
        expect(&mut record, LOCAL_HEADER, "the local header")?;
        let (mut local, ()) = Header::read(&mut record, |_| Ok(()))?;
        local.widen(&mut 0)?;
        let start = body.len() - record.rest().len();
        let data = record.take(central.compressed)?;
        let sums = |header: &Header| (header.crc, header.compressed, header.size);
        let sums_agree = if local.flags & FLAG_DESCRIPTOR == 0 {
            sums(&local) == sums(central)
        } else {
            skip_descriptor(&mut record, central)
        };
        let meaning = |header: &Header| {
            let flags = header.flags & (FLAG_ENCRYPTED | FLAG_DESCRIPTOR);
            (header.method, flags)
        };
        if !sums_agree || local.raw_name != central.raw_name || meaning(&local) != meaning(central)
        {
            return Err(
                Refusal::SchemaInvalid.because("the local header and the directory disagree")
            );
        }
        if central.flags & FLAG_ENCRYPTED != 0 {
            return Err(unsupported("it is encrypted"));
        }
        if !matches!(central.method, STORED | DEFLATED) {
            return Err(unsupported(&format!(
                "it uses compression method {}",
                central.method
            )));
        }
        Ok((start..start + data.len(), body.len() - record.rest().len()))
    }
}

/// Steps over a data descriptor that matches `header`: with a signature or not, narrow or wide.
fn skip_descriptor(record: &mut Cursor, header: &Header) -> bool {
    let narrow = header.compressed.max(header.size) <= SEE_ZIP64;
    let widths = [Some(8), narrow.then_some(4)].into_iter().flatten();
    widths
        .flat_map(|width| [(&DATA_DESCRIPTOR[..], width), (&[], width)])
        .map(|(signature, width)| {
            let [compressed, size] = [header.compressed, header.size].map(u64::to_le_bytes);
            let crc = header.crc.to_le_bytes();
            [signature, &crc, &compressed[..width], &size[..width]].concat()
        })
        .find(|descriptor| record.rest().starts_with(descriptor))
        .is_some_and(|descriptor| record.take(descriptor.len() as u64).is_ok())
}

fn fields(bytes: &[u8]) -> Cursor<'_> {
    Cursor::new(bytes, "a zip record", Refusal::InvalidOffsets)
}

fn expect(record: &mut Cursor, signature: [u8; 4], what: &str) -> Result<()> {
    if record.array()? == signature {
        return Ok(());
    }
    Err(Refusal::InvalidHeader.because(format!("{what} has a wrong signature")))
}

fn unsupported(fault: &str) -> Error {
    Refusal::UnsupportedCodec
        .because(format!(
            "{fault}; only plain stored and deflated members can be read"
        ))
        .with_hint("unpack it with the tool that made it")
}
