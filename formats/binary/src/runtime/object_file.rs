//! From a described object and its bytes to a file that a linker takes.

use super::layout::{Object, Relocation, Section, Symbol};
use crate::elf::number::*;
use crate::write::{self, FileKind, SYMBOL_SIZE, Strings};

/// Nothing defines this symbol, so a link that keeps a reference to it fails and names it.
const TRAP: &str = "start-up code without a known digest";
const RELOCATION_SIZE: u64 = 24;

/// What a section is written with.
pub(super) enum Filling {
    Bytes(Vec<u8>),
    /// A reference to [`TRAP`].
    Trap,
    Omitted,
}

pub(super) fn write(object: &Object, fillings: &[Filling]) -> Vec<u8> {
    let trap = [Relocation {
        offset: 0,
        kind: R_PC32,
        symbol: TRAP.to_owned(),
        addend: 0,
    }];
    let kept: Vec<(&Section, Vec<u8>, &[Relocation])> = (object.sections.iter().zip(fillings))
        .filter_map(|(section, filling)| match filling {
            Filling::Bytes(bytes) => Some((section, bytes.clone(), &section.relocations[..])),
            Filling::Trap => Some((section, vec![0; section.size.max(4)], &trap[..])),
            Filling::Omitted => None,
        })
        .collect();
    let names: Vec<_> = kept.iter().map(|it| it.0.name.as_str()).collect();
    let has_trap = fillings.iter().any(|it| matches!(it, Filling::Trap));
    let symbols = symbols(object, &names, has_trap);

    // The object's own sections, then its symbols, their names, the relocations and any group.
    let table_index = kept.len() + 1;
    let (mut sections, mut relocation_tables, mut group) = (Vec::new(), Vec::new(), Vec::new());
    for (index, (section, data, relocations)) in (1..).zip(kept) {
        let mut flags = section.flags;
        if section.entry_size != 0 && relocations.iter().any(|it| it.symbol == TRAP) {
            // A section whose entries can be merged cannot have relocations.
            flags &= SHF_ALLOC;
        }
        group.extend((flags & SHF_GROUP != 0).then_some(index));
        sections.push(write::Section {
            name: section.name.clone(),
            kind: section.kind,
            flags,
            align: section.align,
            entry_size: section.entry_size,
            data,
            ..write::Section::default()
        });
        if !relocations.is_empty() {
            relocation_tables.push(write::Section {
                name: format!(".rela{}", section.name),
                kind: SHT_RELA,
                flags: SHF_INFO_LINK,
                align: 8,
                entry_size: RELOCATION_SIZE,
                link: table_index,
                info: index,
                data: encode_relocations(relocations, &symbols),
            });
        }
    }
    sections.extend(encode_symbols(&symbols, &names, table_index));
    sections.extend(relocation_tables);
    if !group.is_empty() {
        let words = [0].into_iter().chain(group);
        sections.push(write::Section {
            name: ".group".to_owned(),
            kind: SHT_GROUP,
            align: 4,
            entry_size: 4,
            link: table_index,
            info: 1,
            data: words.flat_map(|it| (it as u32).to_le_bytes()).collect(),
            ..write::Section::default()
        });
    }
    write::file(FileKind::Object, sections)
}

/// The null symbol, one for each section, and the object's own.
fn symbols(object: &Object, sections: &[&str], has_trap: bool) -> Vec<Symbol> {
    let of_section = |name: &&str| Symbol {
        name: (*name).to_owned(),
        kind: STT_SECTION,
        section: Some((*name).to_owned()),
        ..Symbol::default()
    };
    let is_kept = |symbol: &&Symbol| {
        symbol
            .section
            .as_deref()
            .is_none_or(|it| sections.contains(&it))
    };
    let trap = has_trap.then(|| Symbol {
        name: TRAP.to_owned(),
        binding: STB_GLOBAL,
        visibility: STV_HIDDEN,
        ..Symbol::default()
    });
    let mut symbols = vec![Symbol::default()];
    symbols.extend(sections.iter().map(of_section));
    symbols.extend(object.symbols.iter().filter(is_kept).cloned().chain(trap));
    symbols
}

fn encode_symbols(symbols: &[Symbol], sections: &[&str], index: usize) -> [write::Section; 2] {
    let (mut strings, mut data) = (Strings::new(), Vec::new());
    for symbol in symbols {
        let position = sections
            .iter()
            .position(|it| Some(*it) == symbol.section.as_deref());
        let is_unnamed = symbol.name.is_empty() || symbol.kind == STT_SECTION;
        let entry = write::Symbol {
            name: if is_unnamed {
                0
            } else {
                strings.add(&symbol.name)
            },
            binding: symbol.binding,
            kind: symbol.kind,
            visibility: symbol.visibility,
            section: match position {
                Some(position) => position as u16 + 1,
                None if symbol.kind == STT_FILE => SHN_ABS,
                None => 0,
            },
            value: symbol.value,
            size: symbol.size,
        };
        entry.append_to(&mut data);
    }
    let table = write::Section {
        name: ".symtab".to_owned(),
        kind: SHT_SYMTAB,
        align: 8,
        entry_size: SYMBOL_SIZE,
        link: index + 1,
        info: symbols.iter().filter(|it| it.binding == STB_LOCAL).count(),
        data,
        ..write::Section::default()
    };
    [table, strings.into_section(".strtab")]
}

fn encode_relocations(relocations: &[Relocation], symbols: &[Symbol]) -> Vec<u8> {
    let encode = |relocation: &Relocation| {
        let symbol = symbols.iter().position(|it| it.name == relocation.symbol);
        let info = (symbol.unwrap_or(0) as u64) << 32 | u64::from(relocation.kind);
        [relocation.offset as u64, info, relocation.addend as u64]
    };
    let fields = relocations.iter().flat_map(encode);
    fields.flat_map(u64::to_le_bytes).collect()
}
