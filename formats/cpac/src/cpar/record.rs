//! The header of one entry, and the seal that covers it.

use dx_core::{Cursor, Entry, EntryKind, EntryPath, Error, Refusal, Result};

use crate::backend::zstd::{SEAL_LEN, SEAL_PREFIX};

/// The kind for each value of the flags byte.
const KINDS: [EntryKind; 4] = [
    EntryKind::File,
    EntryKind::Executable,
    EntryKind::Symlink,
    EntryKind::Directory,
];

#[derive(Clone, Debug)]
pub(super) struct Record {
    pub(super) entry: Entry,
    pub(super) frame_len: u64,
    pub(super) timestamp: u64,
}

impl Record {
    /// The fields after the path.
    pub(super) const TAIL_LEN: u64 = 25;

    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        let path = self.entry.path.as_str();
        let path_len = u16::try_from(path.len())
            .map_err(|_| Error::unusable("a path in a cpar archive has at most 65535 bytes"))?;
        let flags = KINDS.iter().take_while(|kind| **kind != self.entry.kind);
        let mut bytes = path_len.to_le_bytes().to_vec();
        bytes.extend(path.as_bytes());
        bytes.extend(self.entry.size.to_le_bytes());
        bytes.extend(self.frame_len.to_le_bytes());
        bytes.push(flags.count() as u8);
        bytes.extend(self.timestamp.to_le_bytes());
        Ok(bytes)
    }

    pub(super) fn parse(input: &mut Cursor<'_>) -> Result<Self> {
        let path_len = input.u16()?;
        let path = input.take(path_len.into())?;
        let (size, frame_len) = (input.u64()?, input.u64()?);
        let (flags, timestamp) = (input.u8()?, input.u64()?);
        let path = EntryPath::from_bytes(path)?;
        let kind = *KINDS.get(usize::from(flags)).ok_or_else(|| {
            let path = path.as_str();
            Refusal::SchemaInvalid.because(format!("{path:?} has the unknown flags {flags:#04x}"))
        })?;
        Ok(Self {
            entry: Entry { path, kind, size },
            frame_len,
            timestamp,
        })
    }

    /// The seal for this header, given the CRC of the frame up to the seal.
    ///
    /// No field of CPAR covers a name, kind or time. zstd passes over a skippable frame, so one at
    /// the end of the payload holds a checksum without troubling other readers.
    pub(super) fn seal(&self, mut frame_crc: crc32fast::Hasher) -> Result<Vec<u8>> {
        frame_crc.update(&self.to_bytes()?);
        Ok([&SEAL_PREFIX[..], &frame_crc.finalize().to_le_bytes()].concat())
    }

    /// Checks the seal at the end of `frame`, if it has one.
    pub(super) fn check_seal(&self, frame: &[u8]) -> Result<()> {
        let Some((sealed, seal)) = split_seal(frame) else {
            return Ok(());
        };
        let mut crc = crc32fast::Hasher::new();
        crc.update(sealed);
        if self.seal(crc)? != seal {
            return Err(Refusal::HashMismatch.because("the entry does not match its checksum"));
        }
        Ok(())
    }
}

pub(super) fn split_seal(frame: &[u8]) -> Option<(&[u8], &[u8; SEAL_LEN])> {
    frame
        .split_last_chunk()
        .filter(|(_, seal)| seal.starts_with(&SEAL_PREFIX))
}
