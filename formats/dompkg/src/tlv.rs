//! The type-length-value records of the manifest block.

use dx_core::{Cursor, Error, Refusal, Result};

/// The one type that version 1 defines.
pub const JSON_MANIFEST: u16 = 1;

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub kind: u16,
    pub value: &'a [u8],
}

impl Record<'_> {
    pub fn append_to(self, block: &mut Vec<u8>) -> Result<()> {
        let len = u32::try_from(self.value.len())
            .map_err(|_| Error::unusable("there are too many files for one dompkg manifest"))?;
        block.extend(self.kind.to_le_bytes());
        block.extend(len.to_le_bytes());
        block.extend_from_slice(self.value);
        Ok(())
    }
}

/// The records of `block`. Stop at the first error.
pub fn records(block: &[u8]) -> impl Iterator<Item = Result<Record<'_>>> {
    let mut input = Cursor::new(block, "a TLV record", Refusal::InvalidManifestTlv);
    std::iter::from_fn(move || (!input.is_empty()).then(|| read_record(&mut input)))
}

fn read_record<'a>(input: &mut Cursor<'a>) -> Result<Record<'a>> {
    let (kind, len) = (input.u16()?, input.u32()?);
    let value = input.take(len.into())?;
    Ok(Record { kind, value })
}

/// The value of the block's one manifest record. Other types are skipped.
pub fn json_manifest(block: &[u8]) -> Result<&[u8]> {
    let mut found = None;
    for record in records(block) {
        let record = record?;
        if record.kind == JSON_MANIFEST && found.replace(record.value).is_some() {
            return Err(Refusal::InvalidManifestTlv.because("two TLV records hold a manifest"));
        }
    }
    found.ok_or_else(|| Refusal::InvalidManifestTlv.because("no TLV record holds a manifest"))
}
