//! Zip archives, after PKWARE's APPNOTE.
//!
//! The zip crate is not used. Its writer compresses each file whole and through flate2, so it gives
//! other bytes, and its reader builds its table before any limit can be applied.

mod archive;
mod directory;
mod end;
mod header;
mod inflate;
mod name;
mod time;
mod write;

use dx_core::{Cursor, Refusal, Result};

pub(crate) use archive::open;
pub(crate) use end::has_prefix;
pub(crate) use write::write;

const LOCAL_HEADER: [u8; 4] = *b"PK\x03\x04";
const CENTRAL_HEADER: [u8; 4] = *b"PK\x01\x02";
const DATA_DESCRIPTOR: [u8; 4] = *b"PK\x07\x08";
const END: [u8; 4] = *b"PK\x05\x06";
const ZIP64_END: [u8; 4] = *b"PK\x06\x06";
const ZIP64_LOCATOR: [u8; 4] = *b"PK\x06\x07";

const STORED: u16 = 0;
const DEFLATED: u16 = 8;
const DEFLATE64: u16 = 9;

const FLAG_ENCRYPTED: u16 = 1;
const FLAG_DESCRIPTOR: u16 = 1 << 3;
const FLAG_UTF8: u16 = 1 << 11;

const EXTRA_ZIP64: u16 = 0x0001;
const EXTRA_TIME: u16 = 0x5455;
const EXTRA_UNICODE_PATH: u16 = 0x7075;
/// ASi's field and libarchive's, each of which gives its own readers another mode and kind.
const EXTRAS_WITH_A_MODE: [u16; 2] = [0x756e, 0x6c78];

const SYSTEM_UNIX: u8 = 3;
const TYPE_MASK: u32 = 0o170_000;
const TYPE_FILE: u32 = 0o100_000;
const TYPE_DIRECTORY: u32 = 0o040_000;
const TYPE_FIFO: u32 = 0o010_000;
const TYPE_SYMLINK: u32 = 0o120_000;
const DOS_DIRECTORY: u32 = 0x10;

/// In a 32-bit field, says that the value is in a zip64 record.
const SEE_ZIP64: u64 = u32::MAX as u64;

pub(crate) fn recognizes(head: &[u8]) -> bool {
    head.starts_with(&LOCAL_HEADER) || head.starts_with(&END)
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
