//! The sections of a PE32+ program or library.

use dx_core::{Content, Result};

use super::{Fields, Machine, Region, pointers, read, table};
use crate::Model;

/// The signature and the file header, and as much of the optional header as is needed.
const HEADERS_SIZE: u64 = 88;
const OPTIONAL_HEADER: usize = 24;
const SECTION_HEADER_SIZE: usize = 40;

const PE32_PLUS: u16 = 0x20b;
const IMAGE_SCN_MEM_EXECUTE: u32 = 0x2000_0000;

pub(super) fn sections(file: &Content, head: &Fields<Vec<u8>>) -> Result<Vec<Region>> {
    let start = u64::from(head.u32(60));
    let headers = read(file, start, HEADERS_SIZE)?;
    let optional = headers.from(OPTIONAL_HEADER);
    let machine = match (&headers.array(0), optional.u16(0), headers.u16(4)) {
        (b"PE\0\0", PE32_PLUS, 0x8664) => Machine::X86,
        (b"PE\0\0", PE32_PLUS, 0xaa64) => Machine::Arm64,
        _ => return Ok(Vec::new()),
    };
    let (image_base, span) = (optional.u32(24), optional.u32(56));
    let sections = read(
        file,
        start + OPTIONAL_HEADER as u64 + u64::from(headers.u16(20)),
        u64::from(headers.u16(6)) * SECTION_HEADER_SIZE as u64,
    )?;
    let region = |header: Fields<&[u8]>| Region {
        start: header.u32(20).into(),
        len: header.u32(8).min(header.u32(16)).into(),
        address: header.u32(12),
        model: match (header.name(0, 8), machine) {
            _ if header.u32(36) & IMAGE_SCN_MEM_EXECUTE != 0 => machine.code(span),
            (b".pdata", Machine::X86) => table(3, 0b111, 0, 0),
            (b".pdata", Machine::Arm64) => table(2, 0b11, 0, 0),
            (b".rdata" | b".data", _) => pointers(image_base, span, 0),
            _ => Model::Plain,
        },
    };
    Ok(sections.rows(SECTION_HEADER_SIZE).map(region).collect())
}
