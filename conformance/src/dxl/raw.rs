//! The bytes of a DXL file by the offsets in `docs/formats/dxl.md`, for damaging them.

use xxhash_rust::xxh3::xxh3_128;
use xxhash_rust::xxh64::xxh64;

pub const HEADER_LEN: usize = 128;

pub struct Raw(pub Vec<u8>);

impl Raw {
    pub fn number(&self, offset: usize) -> usize {
        let bytes = self.0[offset..]
            .first_chunk()
            .expect("the field is in the file");
        u32::from_le_bytes(*bytes) as usize
    }

    pub fn put(&mut self, offset: usize, bytes: &[u8]) {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn record(&self, index: usize) -> usize {
        self.number(20) + 64 * index
    }

    pub fn edges(&self) -> usize {
        self.number(28)
    }

    pub fn digests(&self) -> usize {
        self.edges() + 20 * self.number(36)
    }

    pub fn strings(&self) -> usize {
        self.digests() + self.number(92)
    }

    pub fn log(&self) -> usize {
        self.number(44)
    }

    /// Where `bytes` first occur.
    pub fn find(&self, bytes: &[u8]) -> usize {
        let at = self.0.windows(bytes.len()).position(|it| it == bytes);
        at.expect("the file has those bytes")
    }

    /// Appends `bytes` to the string table.
    pub fn push_strings(&mut self, bytes: &[u8]) {
        let end = self.log();
        for offset in [44, 96] {
            self.put(
                offset,
                &((self.number(offset) + bytes.len()) as u32).to_le_bytes(),
            );
        }
        self.0.splice(end..end, bytes.iter().copied());
    }

    /// The first byte of the short item that the reference at `offset` names.
    pub fn item(&self, offset: usize) -> usize {
        self.strings() + self.number(offset) + 1
    }

    pub fn first_used_slot(&self) -> usize {
        let mut slots = (HEADER_LEN..).step_by(24);
        slots
            .find(|slot| self.number(slot + 8) != 0)
            .expect("the index has a name")
    }

    /// Makes the header's hash right again.
    pub fn seal_header(&mut self) {
        let hash = xxh64(&self.0[..120], 0);
        self.put(120, &hash.to_le_bytes());
    }

    /// Makes all hashes right again, so that only the other checks can object.
    pub fn seal(&mut self) {
        let signature = self
            .0
            .get(6)
            .map_or(0, |flags| if flags & 2 == 0 { 0 } else { 96 });
        if self.0.len() >= HEADER_LEN + 16 + signature {
            let end = self.0.len() - signature - 16;
            let hash = xxh3_128(&self.0[HEADER_LEN..end]).to_le_bytes();
            self.put(end, &hash);
            self.put(56, &hash);
            self.seal_header();
        }
    }
}
