//! The records at the end of a zip, which every reader must follow to the same directory.

use dx_core::{Cursor, Error, Refusal, Result};

use super::{CENTRAL_HEADER, END, SEE_ZIP64, ZIP64_END, ZIP64_LOCATOR, expect, fields, recognizes};

/// What the records at the end say of the directory.
pub(super) struct End {
    pub(super) count: u64,
    pub(super) len: u64,
    pub(super) start: u64,
}

impl End {
    const LEN: usize = 22;
    const LOCATOR_LEN: usize = 20;
    const ZIP64_LEN: usize = 56;

    /// Where the end record is. Its comment reaches the end of the file, or only zeros follow it,
    /// with which bsdtar and tape drives fill the last block.
    fn locate(bytes: &[u8]) -> Option<usize> {
        let comment_end = |at: usize| {
            let record = bytes.get(at..at + Self::LEN)?.strip_prefix(&END)?;
            Some(at + Self::LEN + usize::from(u16::from_le_bytes(*record.last_chunk()?)))
        };
        let before = |end: usize| end.saturating_sub(Self::LEN + usize::from(u16::MAX))..end;
        let exact = (before(bytes.len()).rev()).find(|&at| comment_end(at) == Some(bytes.len()));
        exact.or_else(|| {
            let unpadded = bytes.iter().rposition(|&byte| byte != 0)? + 1;
            let is_last = |end| (unpadded..bytes.len()).contains(&end);
            before(unpadded).find(|&at| comment_end(at).is_some_and(is_last))
        })
    }

    /// How many bytes were put before a zip without its offsets being changed to match.
    pub(super) fn shift(bytes: &[u8]) -> Option<usize> {
        // Of two zips one after the other, some readers would see the first.
        if recognizes(bytes) {
            return None;
        }
        let at = Self::locate(bytes)?;
        let locator_at = at.saturating_sub(Self::LOCATOR_LEN);
        let (found, stated) = match Self::zip64_offset(&bytes[locator_at..at]) {
            Some(offset) => (locator_at.checked_sub(Self::ZIP64_LEN)?, offset),
            None => {
                let mut record = fields(&bytes[at + 12..]);
                let [len, start] = [record.u32().ok()?, record.u32().ok()?].map(u64::from);
                (at, start + len)
            }
        };
        found.checked_sub(usize::try_from(stated).ok()?)
    }

    pub(super) fn find(bytes: &[u8]) -> Result<Self> {
        let mut at = Self::locate(bytes).ok_or_else(|| {
            Refusal::InvalidOffsets
                .because("the zip does not end with its directory: it is cut short or added to")
                .with_hint("copy or download it again")
        })?;
        // Most readers take the last signature, whatever length of comment stands after it.
        if (bytes[at + 1..].windows(Self::LEN)).any(|record| record.starts_with(&END)) {
            return Err(second_end());
        }
        let mut record = fields(&bytes[at + END.len()..]);
        let mut disks = [record.u16()?, record.u16()?].map(u32::from);
        let mut count_here = record.u16()?.into();
        let mut end = Self {
            count: record.u16()?.into(),
            len: record.u32()?.into(),
            start: record.u32()?.into(),
        };
        let is_whole = end.start + end.len == at as u64;
        let locator_at = at.saturating_sub(Self::LOCATOR_LEN);
        let offset = Self::zip64_offset(&bytes[locator_at..at]);
        if let Some(offset) = offset
            && is_whole
        {
            // Some readers go by the offset, and some look right before the locator.
            let places = [offset, locator_at.saturating_sub(Self::ZIP64_LEN) as u64];
            let starts_a_record =
                |place| Cursor::section(bytes, place, 4, "").is_ok_and(|found| found == ZIP64_END);
            if places.into_iter().any(starts_a_record) {
                return Err(second_end());
            }
        } else if let Some(offset) = offset {
            let len = (locator_at as u64).saturating_sub(offset);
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
            record.finish()?;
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

    /// Where `locator` says that the zip64 end record is, if it is a locator.
    fn zip64_offset(locator: &[u8]) -> Option<u64> {
        let mut locator = fields(locator.strip_prefix(&ZIP64_LOCATOR)?);
        let _disk = locator.u32().ok()?;
        locator.u64().ok()
    }
}

/// Whether `bytes` start with something else, and end with the directory of a zip that has members.
pub(crate) fn has_prefix(bytes: &[u8]) -> bool {
    let Some(zip) = End::shift(bytes).map(|shift| &bytes[shift..]) else {
        return false;
    };
    End::find(zip).is_ok_and(|end| zip[end.start as usize..].starts_with(&CENTRAL_HEADER))
}

fn second_end() -> Error {
    Refusal::SchemaInvalid
        .because("the zip has a second end record, which other readers would follow")
}
