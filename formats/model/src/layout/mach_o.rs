//! The sections of a 64-bit Mach-O program or library, alone or in a universal file.

use dx_core::{Content, Result};

use super::{Fields, Machine, Region, pointers, read, table};
use crate::Model;

pub(super) const MAGIC: [u8; 4] = [0xcf, 0xfa, 0xed, 0xfe];
pub(super) const UNIVERSAL_MAGIC: [u8; 4] = [0xca, 0xfe, 0xba, 0xbe];

const HEADER_SIZE: u64 = 32;
const SLICE_HEADER_SIZE: usize = 20;
const SEGMENT_HEADER_SIZE: usize = 72;
const SECTION_HEADER_SIZE: usize = 80;
const SYMBOL_SIZE: u64 = 16;

const LC_SYMTAB: u32 = 2;
const LC_SEGMENT_64: u32 = 0x19;
const S_ATTR_PURE_INSTRUCTIONS: u32 = 1 << 31;

pub(super) fn universal_sections(file: &Content, head: &Fields<Vec<u8>>) -> Result<Vec<Region>> {
    let (count, slices) = (u32::from_be_bytes(head.array(4)), head.from(8));
    let mut all = Vec::new();
    for slice in slices.rows(SLICE_HEADER_SIZE).take(count as usize) {
        all.extend(sections(file, u32::from_be_bytes(slice.array(8)))?);
    }
    Ok(all)
}

/// The program starts at `origin`, which is added to its addresses to keep slices apart.
pub(super) fn sections(file: &Content, origin: u32) -> Result<Vec<Region>> {
    let header = read(file, origin.into(), HEADER_SIZE)?;
    let machine = match (header.array(0), header.u32(4)) {
        (MAGIC, 0x0100_0007) => Machine::X86,
        (MAGIC, 0x0100_000c) => Machine::Arm64,
        _ => return Ok(Vec::new()),
    };
    let in_file = |offset: u32| u64::from(origin) + u64::from(offset);
    let commands = read(file, in_file(HEADER_SIZE as u32), header.u32(20).into())?;
    let (mut rest, mut bodies, mut sections) = (&commands.0[..], Vec::new(), Vec::new());
    while let Some(command) = rest.split_off(..(Fields(rest).u32(4) as usize).max(8)) {
        let fields = Fields(command);
        match fields.u32(0) {
            LC_SEGMENT_64 => bodies.extend(command.get(SEGMENT_HEADER_SIZE..).map(Fields)),
            LC_SYMTAB => sections.push(Region {
                model: table(4, 0b100, 1, origin),
                ..Region::plain(
                    in_file(fields.u32(8)),
                    SYMBOL_SIZE * u64::from(fields.u32(12)),
                )
            }),
            _ => {}
        }
    }
    let headers = || bodies.iter().flat_map(|it| it.rows(SECTION_HEADER_SIZE));
    let ends = headers().map(|header| header.u32(32).saturating_add(header.u32(40)));
    let size = ends.max().unwrap_or(0);
    let code = machine.code(size.saturating_add(origin));

    // A section that is filled with zeros at run time has the offset 0.
    for header in headers().filter(|header| header.u32(48) != 0) {
        sections.push(Region {
            start: in_file(header.u32(48)),
            len: header.u64(40),
            address: header.u32(32).wrapping_add(origin),
            model: match header.name(0, 16) {
                _ if header.u32(64) & S_ATTR_PURE_INSTRUCTIONS != 0 => code,
                b"__eh_frame" => Model::Unwind,
                b"__unwind_info" => table(1, 0, 1, 0),
                _ if header.name(16, 16).starts_with(b"__DATA") => pointers(0, size, origin),
                _ => Model::Plain,
            },
        });
    }
    Ok(sections)
}
