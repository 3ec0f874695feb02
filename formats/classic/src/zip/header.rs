//! A member's two headers, and the check that they say the same.

use std::ops::Range;

use dx_core::{Cursor, Error, Refusal, Result};

use super::name::Name;
use super::*;
use crate::omissions::Dispute;

/// The fields that local and central headers share.
pub(super) struct Header<'a> {
    flags: u16,
    pub(super) method: u16,
    pub(super) time: u32,
    pub(super) crc: u32,
    compressed: u64,
    pub(super) size: u64,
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
    pub(super) fn extra(&self, id: u16) -> Result<Option<&'a [u8]>> {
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

    /// The Unicode path, if it is valid and differs from the ordinary name.
    fn other_name(&self) -> Result<Option<&'a [u8]>> {
        let name = name::unicode_name(self.raw_name, self.extra(EXTRA_UNICODE_PATH)?);
        Ok(name.filter(|name| *name != self.raw_name))
    }

    fn has_other_mode(&self) -> bool {
        (EXTRAS_WITH_A_MODE.iter()).any(|&id| !matches!(self.extra(id), Ok(None)))
    }

    pub(super) fn name(&self, system: u8) -> Result<Name> {
        let unicode_path = self.extra(EXTRA_UNICODE_PATH)?;
        Ok(name::decode(
            self.raw_name,
            system,
            self.flags,
            unicode_path,
        ))
    }
}

/// What the local header of a member adds to the directory.
pub(super) struct Located {
    /// Where its data is.
    pub(super) range: Range<usize>,
    /// Where the member ends.
    pub(super) end: usize,
    pub(super) dispute: Option<Dispute>,
}

pub(super) struct Central<'a> {
    pub(super) header: Header<'a>,
    pub(super) system: u8,
    pub(super) attributes: u32,
    pub(super) offset: u64,
}

impl<'a> Central<'a> {
    pub(super) fn read(table: &mut Cursor<'a>) -> Result<Self> {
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

    /// Finds the member in `body`. Streaming readers go by the local header alone, so it must say
    /// the same as the directory.
    pub(super) fn locate(&self, body: &[u8]) -> Result<Located> {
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
        let (other_name, local_name) = (central.other_name()?, local.other_name()?);
        let names_agree = local.raw_name == central.raw_name
            && (local_name.is_none() || local_name == other_name);
        if !sums_agree || !names_agree || meaning(&local) != meaning(central) {
            return Err(
                Refusal::SchemaInvalid.because("the local header and the directory disagree")
            );
        }
        if central.flags & FLAG_ENCRYPTED != 0 {
            return Err(unsupported("it is encrypted"));
        }
        if !matches!(central.method, STORED | DEFLATED | DEFLATE64) {
            let name = match central.method {
                12 => " (bzip2)",
                14 => " (LZMA)",
                93 => " (zstd)",
                95 => " (xz)",
                98 => " (PPMd)",
                _ => "",
            };
            return Err(unsupported(&format!(
                "it uses compression method {}{name}",
                central.method
            )));
        }
        // Before a descriptor the sizes may be left out, but some readers use them if they are not.
        let sizes = [
            (local.compressed, central.compressed),
            (local.size, central.size),
        ];
        let misleads = |(local, real)| ![0, SEE_ZIP64, real].contains(&local);
        let dispute = if other_name.is_some() {
            Some(Dispute::Name)
        } else if central.has_other_mode() || local.has_other_mode() {
            Some(Dispute::Mode)
        } else {
            sizes.into_iter().any(misleads).then_some(Dispute::Size)
        };
        Ok(Located {
            range: start..start + data.len(),
            end: body.len() - record.rest().len(),
            dispute,
        })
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

fn unsupported(fault: &str) -> Error {
    Refusal::UnsupportedCodec
        .because(format!(
            "{fault}; only plain stored and deflated members can be read"
        ))
        .with_hint("unpack it with the tool that made it")
}
