//! The sections of a little-endian ELF64 program or shared library.

use dx_core::{Content, Result};

use super::{Fields, Machine, Region, pointers, read, table};
use crate::Model;

const SECTION_HEADER_SIZE: usize = 64;

const SHT_SYMTAB: u32 = 2;
const SHT_RELA: u32 = 4;
const SHT_NOBITS: u32 = 8;
const SHT_DYNSYM: u32 = 11;

const SHF_WRITE: u64 = 1;
const SHF_ALLOC: u64 = 2;
const SHF_EXECINSTR: u64 = 4;

/// What precedes the sorted table in `.eh_frame_hdr`.
const UNWIND_INDEX_HEAD: u64 = 12;

pub(super) fn sections(file: &Content, head: &Fields<Vec<u8>>) -> Result<Vec<Region>> {
    let (class_and_order, kind) = (head.array(4), head.u16(16));
    let machine = match (class_and_order, kind, head.u16(18)) {
        ([2, 1], 2 | 3, 62) => Machine::X86,
        ([2, 1], 2 | 3, 183) => Machine::Arm64,
        _ => return Ok(Vec::new()),
    };
    let size = u64::from(head.u16(60)) * SECTION_HEADER_SIZE as u64;
    let headers = read(file, head.u64(40), size)?;
    let names = headers.from(usize::from(head.u16(62)) * SECTION_HEADER_SIZE);
    let names = read(file, names.u64(24), names.u64(32))?;
    let headers = || headers.rows(SECTION_HEADER_SIZE);

    let loaded = headers().filter(|header| header.u64(8) & SHF_ALLOC != 0);
    let ends = loaded.map(|header| header.u32(16).saturating_add(header.u32(32)));
    let span = ends.max().unwrap_or(0);

    let mut sections = Vec::new();
    for header in headers().filter(|header| header.u32(4) != SHT_NOBITS) {
        let (flags, address) = (header.u64(8), header.u32(16));
        let mut section = Region::plain(header.u64(24), header.u64(32));
        if flags & SHF_ALLOC != 0 {
            section.address = address;
        }
        section.model = match (header.u32(4), names.name(header.u32(0) as usize, 16)) {
            _ if flags & SHF_EXECINSTR != 0 => machine.code(span),
            (SHT_RELA, _) => table(6, 0b1_0001, 0, 0),
            (SHT_SYMTAB | SHT_DYNSYM, _) => table(6, 0b100, 1, 0),
            (_, b".eh_frame") => Model::Unwind,
            (_, b".eh_frame_hdr") => {
                section.start = section.start.saturating_add(UNWIND_INDEX_HEAD);
                section.len = section.len.saturating_sub(UNWIND_INDEX_HEAD);
                section.address = address.wrapping_add(UNWIND_INDEX_HEAD as u32);
                table(2, 0b11, 0, address)
            }
            _ if flags & SHF_WRITE != 0 => pointers(0, span, 0),
            _ => Model::Plain,
        };
        sections.push(section);
    }
    Ok(sections)
}
