//! Describing a runtime from the files of a real system.

use dx_core::{Error, Result, Sha256};
use object::read::archive::ArchiveFile;

use super::layout::{Content, Frame, Object, Relocation, Role, Section, Symbol};
use super::{Runtime, symbols};
use crate::elf::{self, Elf, number::*};
use crate::frames::frames;
use crate::sysroot::Sysroot;

/// The linker combines these into one note, which it drops since Rust's objects have none.
const PROPERTIES: &str = ".note.gnu.property";

impl Runtime {
    /// Describes the start files and the static part of the C library that `system` has.
    pub fn describe(name: &str, system: &Sysroot) -> Result<Self> {
        let file = |name, role| describe_object(name, role, &system.read(name)?);
        let mut objects = vec![file(Sysroot::ENTRY, Role::Entry)?];
        for name in Sysroot::FIRST {
            objects.push(file(name, Role::First)?);
        }
        let archive = system.read("libc_nonshared.a")?;
        let damaged = |error| Error::unusable(format!("libc_nonshared.a: {error}"));
        for member in ArchiveFile::parse(&archive[..]).map_err(damaged)?.members() {
            let member = member.map_err(damaged)?;
            let name = String::from_utf8_lossy(member.name());
            let bytes = member.data(&archive[..]).map_err(damaged)?;
            objects.push(describe_object(&name, Role::Member, bytes)?);
        }
        for name in Sysroot::LAST {
            objects.push(file(name, Role::Last)?);
        }
        let library = system.read("libc.so.6")?;
        let exports = Elf::parse(&library)
            .map(|it| it.exports())
            .unwrap_or_default();
        let numbers = exports
            .iter()
            .filter_map(|it| symbols::glibc_number(it.version));
        let [major, minor, _] = numbers
            .max()
            .ok_or_else(|| Error::unusable("libc.so.6 is not glibc for x86-64"))?;
        Ok(Self {
            name: name.to_owned(),
            glibc: [major, minor],
            witnesses: Vec::new(),
            older_imports: Vec::new(),
            objects,
        })
    }
}

fn describe_object(name: &str, role: Role, bytes: &[u8]) -> Result<Object> {
    let fault = |what: &str| Error::unusable(format!("{name} {what}"));
    let file = Elf::parse(bytes).ok_or_else(|| fault("is not an object for x86-64"))?;
    let section_name = |index: u16| {
        let section = file.sections.get(usize::from(index)).filter(|_| index != 0);
        section.map(|section| section.name.to_owned())
    };
    let symbols: Vec<_> = (file.symbols(SHT_SYMTAB))
        .map(|symbol| Symbol {
            name: match symbol.kind {
                STT_SECTION => section_name(symbol.section).unwrap_or_default(),
                _ => symbol.name.to_owned(),
            },
            binding: symbol.binding,
            kind: symbol.kind,
            visibility: symbol.visibility,
            section: section_name(symbol.section),
            value: symbol.value,
            size: symbol.size,
        })
        .collect();

    let mut sections: Vec<Section> = Vec::new();
    for (index, section) in file.sections.iter().enumerate().skip(1) {
        if matches!(section.kind, SHT_SYMTAB | SHT_STRTAB | SHT_RELA) || section.name == PROPERTIES
        {
            continue;
        }
        if section.kind == SHT_GROUP || sections.iter().any(|it| it.name == section.name) {
            return Err(fault(
                "has groups or sections of one name, which cannot be described",
            ));
        }
        let relocation = |it: elf::Relocation| Relocation {
            offset: it.offset as usize,
            kind: it.kind,
            symbol: symbols
                .get(it.symbol)
                .map(|it| it.name.clone())
                .unwrap_or_default(),
            addend: it.addend,
        };
        let mut described = Section {
            name: section.name.to_owned(),
            kind: section.kind,
            flags: section.flags,
            align: section.align,
            entry_size: section.entry_size,
            size: section.size as usize,
            content: Content::Zeros,
            relocations: file.relocations_of(index).map(relocation).collect(),
        };
        described.content = content(&described, section.data);
        sections.push(described);
    }
    let own = symbols.into_iter().skip(1);
    Ok(Object {
        name: name.to_owned(),
        role,
        sections,
        symbols: own.filter(|symbol| symbol.kind != STT_SECTION).collect(),
    })
}

fn content(section: &Section, bytes: &[u8]) -> Content {
    if bytes.iter().all(|byte| *byte == 0) {
        return Content::Zeros;
    }
    match section.name.as_str() {
        ".comment" => Content::Comment(String::from_utf8_lossy(bytes).trim_matches('\0').into()),
        ".eh_frame" => {
            let records = frames(bytes).map(|frame| Frame {
                is_common: frame.common().is_none(),
                size: frame.bytes.len(),
                sha256: Sha256::of(&section.frame_as_compiled(frame.offset, frame.bytes)),
            });
            Content::Frames(records.collect())
        }
        _ => Content::Sha256(Sha256::of(&section.as_compiled(0, bytes))),
    }
}
