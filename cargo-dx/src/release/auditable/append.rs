//! Adding a section that is never loaded to a linked ELF or WebAssembly file.

use object::elf::{FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, SectionHeader};
use object::{Endianness, FileKind};

/// `file` with one more section. `None` if it is of another kind, or has no table of sections.
pub(super) fn section(file: &[u8], name: &str, content: &[u8]) -> Option<Vec<u8>> {
    if file.starts_with(b"\0asm") {
        let body = [&leb128(name.len()), name.as_bytes(), content].concat();
        return Some([file, &[0], &leb128(body.len()), &body].concat());
    }
    match FileKind::parse(file).ok()? {
        FileKind::Elf32 => to_elf::<FileHeader32<Endianness>>(file, name, content),
        FileKind::Elf64 => to_elf::<FileHeader64<Endianness>>(file, name, content),
        _ => None,
    }
}

fn leb128(mut value: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// Nothing moves. The content, a longer table of names and a longer table of sections go at the end.
fn to_elf<Elf: FileHeader<Endian = Endianness>>(
    file: &[u8],
    name: &str,
    content: &[u8],
) -> Option<Vec<u8>> {
    const FIRST_RESERVED_INDEX: usize = 0xff00;
    const PROGBITS: usize = 1;

    let header = Elf::parse(file).ok()?;
    let endian = header.endian().ok()?;
    let sections = header.section_headers(endian, file).ok()?;
    let names_index = header.section_strings_index(endian, file).ok()?.0;
    let names = sections.get(names_index)?.data(endian, file).ok()?;
    let count = Some(sections.len() + 1).filter(|count| *count < FIRST_RESERVED_INDEX)?;
    let mut table = object::pod::bytes_of_slice(sections).to_vec();

    let old_table = usize::try_from(header.e_shoff(endian).into()).ok()?;
    let is_last = old_table + table.len() == file.len();
    let mut out = file[..if is_last { old_table } else { file.len() }].to_vec();
    let content_at = out.len();
    out.extend(content);
    let names_at = out.len();
    out.extend([names, name.as_bytes(), b"\0"].concat());
    let names_len = out.len() - names_at;
    out.resize(out.len().next_multiple_of(8), 0);

    // Both classes have the same fields in the same order, with addresses and sizes one word wide.
    let word = size_of::<Elf::Word>();
    let put = |bytes: &mut [u8], at: usize, width: usize, value: usize| {
        let field = &mut bytes[at..at + width];
        field.copy_from_slice(&(value as u64).to_le_bytes()[..width]);
        if endian == Endianness::Big {
            field.reverse();
        }
    };
    let (sh_offset, sh_size, sh_addralign) = (8 + 2 * word, 8 + 3 * word, 16 + 4 * word);
    let (e_shoff, e_shnum) = (24 + 2 * word, 36 + 3 * word);
    let entry_len = size_of::<Elf::SectionHeader>();
    let (of_names, new) = (names_index * entry_len, table.len());
    table.resize(new + entry_len, 0);
    for (at, width, value) in [
        (of_names + sh_offset, word, names_at),
        (of_names + sh_size, word, names_len),
        (new, 4, names.len()),
        (new + 4, 4, PROGBITS),
        (new + sh_offset, word, content_at),
        (new + sh_size, word, content.len()),
        (new + sh_addralign, word, 1),
    ] {
        put(&mut table, at, width, value);
    }
    let table_at = out.len();
    put(&mut out, e_shoff, word, table_at);
    put(&mut out, e_shnum, 2, count);
    out.extend(table);
    Some(out)
}

#[cfg(test)]
mod tests {
    use object::{Architecture, BinaryFormat, Object, ObjectSection, SectionKind};

    use super::*;

    #[test]
    fn elf_of_either_class_and_byte_order_gains_the_section_and_keeps_the_others() {
        for (architecture, endian) in [
            (Architecture::X86_64, Endianness::Little),
            (Architecture::Arm, Endianness::Little),
            (Architecture::S390x, Endianness::Big),
            (Architecture::PowerPc, Endianness::Big),
        ] {
            let mut object = object::write::Object::new(BinaryFormat::Elf, architecture, endian);
            let text = object.add_section(Vec::new(), b".text".to_vec(), SectionKind::Text);
            object.append_section_data(text, b"code", 4);
            let extended = section(&object.write().unwrap(), ".new", b"content").unwrap();
            let file = object::File::parse(&*extended).unwrap();
            let data = |name| file.section_by_name(name).unwrap().data().unwrap();
            assert_eq!(
                (data(".text"), data(".new")),
                (&b"code"[..], &b"content"[..])
            );
        }
    }

    #[test]
    fn webassembly_gains_a_custom_section() {
        let extended = section(b"\0asm\x01\0\0\0", "ab", &[7; 200]).unwrap();
        assert_eq!(extended[8..14], *b"\0\xcb\x01\x02ab");
        assert_eq!(extended[14..], [7; 200]);
        assert_eq!(section(b"#!/bin/sh, and long enough", "ab", b""), None);
    }
}
