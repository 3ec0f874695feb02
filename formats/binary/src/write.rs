//! Writing the small ELF files that stand in for a C runtime. A linker reads them; nothing loads them.

use crate::elf::number::{SHT_NOBITS, SHT_STRTAB};

const HEADER_SIZE: usize = 64;
pub(crate) const SYMBOL_SIZE: u64 = 24;

#[derive(Clone, Copy)]
pub(crate) enum FileKind {
    Object = 1,
    Library = 3,
}

/// A section and its header's fields. The first one given has index 1.
#[derive(Default)]
pub(crate) struct Section {
    pub name: String,
    pub kind: u32,
    pub flags: u64,
    pub align: u64,
    pub entry_size: u64,
    pub link: usize,
    pub info: usize,
    /// Of a section that takes no space, only the length counts.
    pub data: Vec<u8>,
}

/// A string table.
pub(crate) struct Strings(Vec<u8>);

impl Strings {
    pub fn new() -> Self {
        Self(vec![0])
    }

    /// Gives the offset.
    pub fn add(&mut self, text: &str) -> u32 {
        let offset = self.0.len() as u32;
        self.0.extend(text.bytes().chain([0]));
        offset
    }

    pub fn into_section(self, name: &str) -> Section {
        Section {
            name: name.to_owned(),
            kind: SHT_STRTAB,
            data: self.0,
            ..Section::default()
        }
    }
}

/// An entry of a symbol table.
#[derive(Default)]
pub(crate) struct Symbol {
    pub name: u32,
    pub binding: u8,
    pub kind: u8,
    pub visibility: u8,
    pub section: u16,
    pub value: u64,
    pub size: u64,
}

impl Symbol {
    pub fn append_to(&self, table: &mut Vec<u8>) {
        table.extend(self.name.to_le_bytes());
        table.extend([self.binding << 4 | self.kind, self.visibility]);
        table.extend(self.section.to_le_bytes());
        table.extend(self.value.to_le_bytes());
        table.extend(self.size.to_le_bytes());
    }
}

/// An x86-64 file with these sections, followed by the table of their names.
pub(crate) fn file(kind: FileKind, mut sections: Vec<Section>) -> Vec<u8> {
    let mut strings = Strings::new();
    let own_name = ".shstrtab";
    let names = sections.iter().map(|section| section.name.as_str());
    let names: Vec<_> = names.chain([own_name]).map(|it| strings.add(it)).collect();
    sections.push(strings.into_section(own_name));

    let (mut out, mut headers) = (vec![0; HEADER_SIZE], vec![0; HEADER_SIZE]);
    for (section, name) in sections.iter().zip(names) {
        headers.extend(name.to_le_bytes());
        headers.extend(section.kind.to_le_bytes());
        for field in [
            section.flags,
            0,
            out.len() as u64,
            section.data.len() as u64,
        ] {
            headers.extend(field.to_le_bytes());
        }
        headers.extend((section.link as u32).to_le_bytes());
        headers.extend((section.info as u32).to_le_bytes());
        headers.extend(section.align.to_le_bytes());
        headers.extend(section.entry_size.to_le_bytes());
        if section.kind != SHT_NOBITS {
            out.extend(&section.data);
            out.resize(out.len().next_multiple_of(16), 0);
        }
    }

    let mut header = b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
    header.extend([kind as u8, 0, 62, 0, 1, 0, 0, 0]);
    // No entry point and no program headers; then the section headers' place, and no flags.
    header.extend([0; 16]);
    header.extend((out.len() as u64).to_le_bytes());
    header.extend([0; 4]);
    let count = sections.len();
    for field in [HEADER_SIZE, 0, 0, HEADER_SIZE, count + 1, count] {
        header.extend((field as u16).to_le_bytes());
    }
    out[..HEADER_SIZE].copy_from_slice(&header);
    out.extend(headers);
    out
}
