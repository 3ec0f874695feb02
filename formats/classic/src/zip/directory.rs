//! Reading the central directory of a zip.

use std::ops::Range;

use dx_core::{Cursor, Entry, EntryKind, EntryPath, ReadOptions, Refusal, Result};

use super::end::End;
use super::header::{Central, Located};
use super::name::{Doubt, Name};
use super::*;
use crate::catalog::{Catalog, Contents};
use crate::omissions::Dispute;

pub(super) struct Directory {
    pub(super) contents: Contents<Data>,
    /// The stored data of directories and special files, which must come to nothing.
    pub(super) hollow: Vec<Data>,
    pub(super) newest_time: Option<u64>,
    /// How many bytes before the directory belong to no member.
    pub(super) unclaimed: u64,
}

/// Where and how the content of a member is stored.
#[derive(Clone)]
pub(super) struct Data {
    pub(super) range: Range<usize>,
    pub(super) method: u16,
    pub(super) crc: u32,
}

impl Directory {
    pub(super) fn read(file: &[u8], options: &ReadOptions) -> Result<Self> {
        let shift = End::shift(file).unwrap_or(0);
        let bytes = &file[shift..];
        let end = End::find(bytes)?;
        options.limits.check_entries(end.count)?;
        options.limits.check_table("the zip directory", end.len)?;
        let table = Cursor::section(bytes, end.start, end.len, "the zip directory")?;
        let body = &bytes[..end.start as usize];
        let mut table = Cursor::new(table, "the zip directory", Refusal::InvalidOffsets);
        let mut catalog = Catalog::new(options, file.len() as u64);
        let (mut spans, mut hollow) = (Vec::new(), Vec::new());
        let (mut exact_time, mut dos_time) = (None, None);
        for _ in 0..end.count {
            let central = Central::read(&mut table)?;
            let header = &central.header;
            let Name { text: name, doubt } = header.name(central.system)?;
            let shown = || format!("\"{}\"", name.escape_ascii());
            let Located {
                range,
                end: member_end,
                dispute,
            } = central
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
            let range = shift + range.start..shift + range.end;
            let data = Data { range, method, crc };
            let path = EntryPath::normalize(&name)?;
            if path.is_none() || matches!(kind, None | Some(EntryKind::Directory)) {
                hollow.push(data.clone());
            }
            let is_disputed =
                |kind| name::kind_is_disputed(&name, central.system, central.attributes, kind);
            let dispute = dispute.or(kind.is_some_and(is_disputed).then_some(Dispute::Kind));
            let shown = path.as_ref().map_or(".", EntryPath::as_str);
            catalog.omissions.dispute(shown, dispute);
            if let Some(doubt) = doubt {
                catalog.doubts.add(doubt.explanation(), shown);
                let dispute = (doubt != Doubt::CodePage).then_some(Dispute::Name);
                catalog.omissions.dispute(shown, dispute);
            }
            let widest_mode = name::widest_mode(central.attributes);
            match (path, kind) {
                (None, _) if size == 0 => catalog.omissions.unused_mode(".", widest_mode),
                (None, _) => {
                    return Err(Refusal::UnsafePath.because("a file in the archive has no name"));
                }
                (Some(path), None) => catalog.skip(&path, "a device, FIFO or socket"),
                (Some(path), Some(kind)) => {
                    let entry = Entry { path, kind, size };
                    catalog.add(&entry, data)?;
                    match name::unix_mode(central.system, central.attributes) {
                        0 => catalog
                            .omissions
                            .unused_mode(entry.path.as_str(), widest_mode),
                        mode => catalog.omissions.mode(&entry, mode),
                    }
                }
            }
        }
        table.finish()?;
        let first_member = spans.iter().map(|span| span.start).min();
        let mut claimed = total_without_overlap(spans)?;
        if let Some(start) = first_member.filter(|_| !recognizes(file)) {
            claimed += start as u64;
            catalog.skip_prefix(shift + start);
        }
        Ok(Self {
            contents: catalog.finish(),
            hollow,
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
