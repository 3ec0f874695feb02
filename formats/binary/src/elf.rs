//! The parts of an x86-64 ELF file that the rest of this crate looks at.

use std::collections::BTreeMap;
use std::ops::Range;

use object::LittleEndian as LE;
use object::elf::{Dyn64, FileHeader64, Rela64, Sym64};
use object::read::elf::{FileHeader, SectionHeader, SectionTable};

/// The numbers of the ELF specification, as the plain integers that descriptions hold.
pub(crate) mod number {
    pub const SHT_PROGBITS: u32 = 1;
    pub const SHT_SYMTAB: u32 = 2;
    pub const SHT_STRTAB: u32 = 3;
    pub const SHT_RELA: u32 = 4;
    pub const SHT_DYNAMIC: u32 = 6;
    pub const SHT_NOBITS: u32 = 8;
    pub const SHT_DYNSYM: u32 = 11;
    pub const SHT_GROUP: u32 = 17;
    pub const SHT_GNU_VERDEF: u32 = 0x6fff_fffd;
    pub const SHT_GNU_VERSYM: u32 = 0x6fff_ffff;

    pub const SHF_ALLOC: u64 = 2;
    pub const SHF_EXECINSTR: u64 = 4;
    pub const SHF_INFO_LINK: u64 = 0x40;
    pub const SHF_GROUP: u64 = 0x200;

    pub const SHN_ABS: u16 = 0xfff1;

    pub const STB_LOCAL: u8 = 0;
    pub const STB_GLOBAL: u8 = 1;

    pub const STT_NOTYPE: u8 = 0;
    pub const STT_FUNC: u8 = 2;
    pub const STT_SECTION: u8 = 3;
    pub const STT_FILE: u8 = 4;
    pub const STT_GNU_IFUNC: u8 = 10;

    pub const STV_HIDDEN: u8 = 2;

    pub const R_64: u32 = 1;
    pub const R_PC32: u32 = 2;
    pub const R_RELATIVE: u32 = 8;
    pub const R_TLSGD: u32 = 19;
    pub const R_TLSLD: u32 = 20;
    pub const R_GOTTPOFF: u32 = 22;
    pub const R_PC64: u32 = 24;
    pub const R_GOTPCRELX: u32 = 41;
    pub const R_REX_GOTPCRELX: u32 = 42;

    pub const DT_NEEDED: i64 = 1;
    pub const DT_SONAME: i64 = 14;
}

use number::*;

/// Longer names are cut, so that many symbols cannot each lead into one endless string.
const MAX_NAME: usize = 2048;
const MAX_SECTIONS: usize = 4096;
const MAX_NEEDED: usize = 256;
const MAX_VERSIONS: usize = 4096;
const MAX_COMMENTS: usize = 64;

/// A little-endian x86-64 ELF file.
#[derive(Debug)]
pub struct Elf<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) entry: u64,
    pub(crate) sections: Vec<Section<'a>>,
    table: SectionTable<'a, FileHeader64<LE>>,
}

#[derive(Debug)]
pub(crate) struct Section<'a> {
    pub name: &'a str,
    pub kind: u32,
    pub flags: u64,
    pub address: u64,
    pub size: u64,
    pub align: u64,
    pub entry_size: u64,
    pub link: usize,
    pub info: usize,
    pub data: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Symbol<'a> {
    pub name: &'a str,
    pub binding: u8,
    pub kind: u8,
    pub visibility: u8,
    pub section: u16,
    pub value: u64,
    pub size: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Relocation {
    pub offset: u64,
    pub kind: u32,
    pub symbol: usize,
    pub addend: i64,
}

/// A symbol version that a file needs, and the library that must have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Need<'a> {
    pub library: &'a str,
    pub version: &'a str,
}

/// A symbol that the dynamic loader must find.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Import<'a> {
    pub name: &'a str,
    pub kind: u8,
    pub need: Option<Need<'a>>,
}

/// A symbol that a shared library defines.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Export<'a> {
    pub name: &'a str,
    pub kind: u8,
    pub version: &'a str,
    /// Whether a new link would choose this version.
    pub is_default: bool,
}

impl<'a> Elf<'a> {
    /// Gives nothing for any other file, and for one whose section table is damaged.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = FileHeader64::<LE>::parse(bytes).ok()?;
        header.endian().ok()?;
        let table = header.sections(LE, bytes).ok()?;
        if header.e_machine(LE) != object::elf::EM_X86_64 || table.len() > MAX_SECTIONS {
            return None;
        }
        let names = header.shstrndx(LE, bytes).ok();
        let names = names.and_then(|index| table.iter().nth(index as usize)?.data(LE, bytes).ok());
        let sections = table.iter().map(|section| {
            Some(Section {
                name: name_at(names.unwrap_or_default(), section.sh_name(LE).into()),
                kind: section.sh_type(LE).0,
                flags: section.sh_flags(LE).0,
                address: section.sh_addr(LE),
                size: section.sh_size(LE),
                align: section.sh_addralign(LE),
                entry_size: section.sh_entsize(LE),
                link: section.sh_link(LE) as usize,
                info: section.sh_info(LE) as usize,
                data: section.data(LE, bytes).ok()?,
            })
        });
        Some(Self {
            bytes,
            entry: header.e_entry(LE),
            sections: sections.collect::<Option<_>>()?,
            table,
        })
    }

    /// Whether there is a section of this name.
    pub fn has_section(&self, name: &str) -> bool {
        self.section(name).is_some()
    }

    /// The build id, which the linker derives from the rest of the file.
    pub fn build_id(&self) -> Option<&'a [u8]> {
        self.data(".note.gnu.build-id").get(16..)
    }

    /// The lines that compilers and the linker left in `.comment`.
    pub fn comments(&self) -> Vec<String> {
        comments(self.data(".comment"))
    }

    /// The sonames of the libraries that the file is loaded with.
    pub fn needed(&self) -> Vec<&'a str> {
        let Some(dynamic) = self.of_kind(SHT_DYNAMIC) else {
            return Vec::new();
        };
        (entries::<Dyn64<LE>>(dynamic.data).iter())
            .filter(|entry| entry.d_tag.get(LE).0 == DT_NEEDED)
            .take(MAX_NEEDED)
            .map(|entry| name_at(self.linked(dynamic), entry.d_val.get(LE)))
            .collect()
    }

    /// The hashes that tell the crates called `name` apart, as far as the symbol table shows them.
    pub fn crate_ids(&self, name: &str) -> Vec<&'a str> {
        let files = self.symbols(SHT_SYMTAB).filter(|it| it.kind == STT_FILE);
        let id = |unit: &'a str| {
            Some(
                unit.strip_prefix(name)?
                    .strip_prefix('.')?
                    .split_once("-cgu")?
                    .0,
            )
        };
        let mut ids: Vec<_> = files.filter_map(|symbol| id(symbol.name)).collect();
        ids.dedup();
        ids
    }

    /// The names that it defines for other files.
    pub fn exported_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let defined = self.symbols(SHT_DYNSYM).filter(|it| it.section != 0);
        defined.map(|it| it.name)
    }

    pub(crate) fn section(&self, name: &str) -> Option<&Section<'a>> {
        self.sections.iter().find(|section| section.name == name)
    }

    /// Empty if there is no such section.
    pub(crate) fn data(&self, name: &str) -> &'a [u8] {
        self.section(name).map_or(&[], |section| section.data)
    }

    /// The loaded bytes at these addresses.
    pub(crate) fn at(&self, addresses: &Range<u64>) -> Option<&'a [u8]> {
        let mut loaded = self.sections.iter().filter(|it| it.flags & SHF_ALLOC != 0);
        loaded.find_map(|section| section.at(addresses))
    }

    /// All of `.symtab` or `.dynsym`, with the null symbol.
    pub(crate) fn symbols(&self, table: u32) -> impl Iterator<Item = Symbol<'a>> + use<'a> {
        let (data, names) = self
            .of_kind(table)
            .map_or((&[][..], &[][..]), |it| (it.data, self.linked(it)));
        entries::<Sym64<LE>>(data).iter().map(move |symbol| Symbol {
            name: name_at(names, symbol.st_name.get(LE).into()),
            binding: symbol.st_info.0 >> 4,
            kind: symbol.st_info.0 & 0xf,
            visibility: symbol.st_other.0,
            section: symbol.st_shndx.get(LE).0,
            value: symbol.st_value.get(LE),
            size: symbol.st_size.get(LE),
        })
    }

    /// The relocations that apply to the section at `index`.
    pub(crate) fn relocations_of(&self, index: usize) -> impl Iterator<Item = Relocation> {
        let mut tables = self.sections.iter();
        let table = tables.find(|it| it.kind == SHT_RELA && it.info == index);
        relocations(table.map_or(&[], |table| table.data))
    }

    /// Each pointer that the loader fills in: where it is, and where it leads.
    pub(crate) fn pointers(&self) -> impl Iterator<Item = (u64, u64)> + use<'a> {
        relocations(self.data(".rela.dyn"))
            .filter(|relocation| relocation.kind == R_RELATIVE)
            .map(|relocation| (relocation.offset, relocation.addend as u64))
    }

    /// The needed versions in the file's order, each with the index that symbols know it by.
    pub(crate) fn needs(&self) -> Vec<(u16, Need<'a>)> {
        let mut needs = Vec::new();
        let Ok(Some((mut libraries, link))) = self.table.gnu_verneed(LE, self.bytes) else {
            return needs;
        };
        let names = self.sections.get(link.0).map_or(&[][..], |it| it.data);
        for _ in 0..MAX_NEEDED {
            let Ok(Some((library, versions))) = libraries.next() else {
                break;
            };
            let library = name_at(names, library.vn_file.get(LE).into());
            for version in versions
                .map_while(Result::ok)
                .take(MAX_VERSIONS - needs.len())
            {
                let name = name_at(names, version.vna_name.get(LE).into());
                needs.push((
                    version.vna_other.get(LE).0,
                    Need {
                        library,
                        version: name,
                    },
                ));
            }
        }
        needs
    }

    pub(crate) fn imports(&self) -> Vec<Import<'a>> {
        let needs: BTreeMap<_, _> = self.needs().into_iter().collect();
        let symbols = self.symbols(SHT_DYNSYM).enumerate().skip(1);
        symbols
            .filter(|(_, symbol)| symbol.section == 0)
            .map(|(index, symbol)| Import {
                name: symbol.name,
                kind: symbol.kind,
                need: needs.get(&self.version_index(index)).copied(),
            })
            .collect()
    }

    /// The symbols that have a version.
    pub(crate) fn exports(&self) -> Vec<Export<'a>> {
        let Ok(Some(versions)) = self.table.versions(LE, self.bytes) else {
            return Vec::new();
        };
        let export = |(index, symbol): (usize, Symbol<'a>)| {
            let version = versions.version_index(LE, object::SymbolIndex(index));
            let name = versions.version(version.index()).ok()??.name();
            (symbol.section != 0 && symbol.section != SHN_ABS).then_some(Export {
                name: symbol.name,
                kind: symbol.kind,
                version: str::from_utf8(name).ok()?,
                is_default: !version.is_hidden(),
            })
        };
        self.symbols(SHT_DYNSYM)
            .enumerate()
            .filter_map(export)
            .collect()
    }

    fn version_index(&self, symbol: usize) -> u16 {
        let indices = self.of_kind(SHT_GNU_VERSYM).map_or(&[][..], |it| it.data);
        let index = indices.as_chunks().0.get(symbol);
        index.map_or(0, |bytes| u16::from_le_bytes(*bytes))
    }

    fn of_kind(&self, kind: u32) -> Option<&Section<'a>> {
        self.sections.iter().find(|section| section.kind == kind)
    }

    fn linked(&self, section: &Section<'a>) -> &'a [u8] {
        self.sections.get(section.link).map_or(&[], |it| it.data)
    }
}

impl<'a> Section<'a> {
    /// The bytes at these addresses, if they are all in this section.
    pub fn at(&self, addresses: &Range<u64>) -> Option<&'a [u8]> {
        let offset = |address: u64| usize::try_from(address.checked_sub(self.address)?).ok();
        self.data
            .get(offset(addresses.start)?..offset(addresses.end)?)
    }
}

impl Relocation {
    /// How many bytes the linker writes.
    pub fn width(kind: u32) -> u64 {
        if matches!(kind, R_64 | R_PC64) { 8 } else { 4 }
    }
}

/// The lines of a `.comment` section.
pub(crate) fn comments(section: &[u8]) -> Vec<String> {
    let lines = section.split(|byte| *byte == 0);
    lines
        .filter(|line| (1..=MAX_NAME).contains(&line.len()))
        .take(MAX_COMMENTS)
        .map(|line| String::from_utf8_lossy(line).into_owned())
        .collect()
}

fn relocations(table: &[u8]) -> impl Iterator<Item = Relocation> {
    entries::<Rela64<LE>>(table).iter().map(|entry| Relocation {
        offset: entry.r_offset.get(LE),
        kind: entry.r_info.get(LE) as u32,
        symbol: (entry.r_info.get(LE) >> 32) as usize,
        addend: entry.r_addend.get(LE),
    })
}

fn entries<T: object::Pod>(data: &[u8]) -> &[T] {
    object::slice_from_bytes(data, data.len() / size_of::<T>()).map_or(&[], |(entries, _)| entries)
}

/// Empty if it is out of bounds or not UTF-8.
fn name_at(table: &[u8], offset: u64) -> &str {
    let rest = usize::try_from(offset).ok().and_then(|at| table.get(at..));
    let rest = rest.unwrap_or_default();
    let rest = &rest[..rest.len().min(MAX_NAME)];
    let end = memchr::memchr(0, rest).unwrap_or(rest.len());
    str::from_utf8(&rest[..end]).unwrap_or_default()
}
