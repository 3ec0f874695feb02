//! The list of transforms in a CP or TP frame, with our checksum as its first step.

use dx_core::{Cursor, Refusal, Result};

use crate::Chain;

/// The id of the step that leaves data as it is, and whose parameter is that data's CRC-32.
const CHECKSUM_ID: u8 = 0x80;
const CHECKSUM_PARAM_LEN: u16 = 4;

/// How to get from what a back end gives to the original bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Descriptor {
    pub(crate) chain: Chain,
    /// The CRC-32 of the original bytes.
    pub(crate) checksum: Option<u32>,
}

impl Descriptor {
    pub(crate) fn is_empty(&self) -> bool {
        self.chain.is_empty() && self.checksum.is_none()
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let plain = self.chain.descriptor();
        let Some(checksum) = self.checksum else {
            return plain;
        };
        let count = plain[0];
        let (ids, params) = plain[1..].split_at(count.into());
        let (len, checksum) = (CHECKSUM_PARAM_LEN.to_le_bytes(), checksum.to_le_bytes());
        [&[count + 1, CHECKSUM_ID], ids, &len, &checksum, params].concat()
    }

    /// Reads a descriptor from the start of `bytes`, and returns what follows it too.
    pub(crate) fn parse(bytes: &[u8]) -> Result<(Self, &[u8])> {
        let mut input = Cursor::new(bytes, "the list of transforms", Refusal::SchemaInvalid);
        let count = input.u8()?;
        let (ids, checksum) = match input.take(count.into())? {
            [CHECKSUM_ID, ids @ ..] if input.u16()? == CHECKSUM_PARAM_LEN => {
                (ids, Some(input.u32()?))
            }
            [CHECKSUM_ID, ..] => {
                return Err(Refusal::SchemaInvalid.because("the checksum is not four bytes long"));
            }
            ids => (ids, None),
        };
        let mut plain = [&[ids.len() as u8], ids].concat();
        for _ in ids {
            let len = input.u16()?;
            plain.extend(len.to_le_bytes());
            plain.extend(input.take(len.into())?);
        }
        let (chain, _) = Chain::from_descriptor(&plain)?;
        Ok((Self { chain, checksum }, input.rest()))
    }

    /// Undoes the chain, giving `max_len` bytes at most, and checks the result.
    pub(crate) fn restore(&self, data: Vec<u8>, max_len: usize) -> Result<Vec<u8>> {
        let original = self.chain.reverse(data, max_len)?;
        self.check(|| crc32fast::hash(&original))?;
        Ok(original)
    }

    pub(crate) fn check(&self, actual: impl FnOnce() -> u32) -> Result<()> {
        if self.checksum.is_some_and(|expected| expected != actual()) {
            return Err(Refusal::HashMismatch.because("the data does not match its checksum"));
        }
        Ok(())
    }
}
