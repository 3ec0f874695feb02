//! ELF, Mach-O, PE and COFF: the sections, symbols and strings that differ.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Instant;

use object::{
    BinaryFormat, File, LittleEndian, Object, ObjectSection, ObjectSymbol, SectionKind, SymbolKind,
};

use super::{Difference, Kind, Weight, byte_count, pair_up, raw, strings};
use crate::system::units;

/// Parts of the names of sections that hold addresses and offsets, and no text.
const TABLES: [&str; 13] = [
    "eh_frame",
    "except_tab",
    "unwind_info",
    ".pdata",
    ".xdata",
    ".got",
    "__got",
    "plt",
    ".reloc",
    "hash",
    ".gnu.version",
    "build-id",
    ".buildid",
];

/// Parts of the names of sections whose text the compiler or linker adds.
const NOTES: [&str; 5] = ["debug_str", "debug_line", ".dynstr", ".llvmbc", "__bitcode"];

struct Section<'a> {
    name: String,
    role: Role,
    size: u64,
    data: &'a [u8],
    /// In ascending order, and apart.
    symbols: Vec<Symbol<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Code,
    Data,
    /// Debug strings, the names of libraries, bitcode.
    Notes,
    /// Follows from the other sections.
    Table,
}

struct Symbol<'a> {
    mangled: &'a str,
    range: Range<usize>,
}

impl Symbol<'_> {
    /// Without the hash that Rust appends.
    fn name(&self) -> String {
        format!("{:#}", rustc_demangle::demangle(self.mangled))
    }
}

pub(super) fn compare(
    sides: [&[u8]; 2],
    deadline: Instant,
) -> Option<(&'static str, Vec<Difference>)> {
    let files = [File::parse(sides[0]).ok()?, File::parse(sides[1]).ok()?];
    let format = match files[0].format() {
        BinaryFormat::Elf => "ELF",
        BinaryFormat::MachO => "Mach-O",
        BinaryFormat::Pe => "PE",
        _ => "COFF",
    };
    let [left, right] = files.each_ref().map(fields);
    let field =
        |((name, weight, left), (_, _, right))| Difference::of_field(name, weight, [left, right]);
    let mut differences: Vec<_> = left.into_iter().zip(right).filter_map(field).collect();
    let sections = [
        sections(&files[0], sides[0].len())?,
        sections(&files[1], sides[1].len())?,
    ];
    for pair in pair_up(sections, |section| section.name.clone()) {
        let name = pair
            .iter()
            .flatten()
            .next()
            .map(|section| section.name.clone());
        let found = compare_sections(&pair, deadline).into_iter();
        differences.extend(found.map(|difference| Difference {
            section: name.clone(),
            ..difference
        }));
    }
    Some((format, differences))
}

fn fields(file: &File) -> [(&'static str, Weight, Option<String>); 4] {
    let link_time = match file {
        File::Pe32(file) => Some(&file.nt_headers().file_header),
        File::Pe64(file) => Some(&file.nt_headers().file_header),
        File::Coff(file) => Some(file.coff_header()),
        _ => None,
    };
    let link_time =
        link_time.map(|header| units::timestamp(header.time_date_stamp.get(LittleEndian).into()));
    let pdb = file.pdb_info().ok().flatten();
    let uuid = file
        .mach_uuid()
        .ok()
        .flatten()
        .or(pdb.map(|pdb| pdb.guid()));
    let id = file
        .build_id()
        .ok()
        .flatten()
        .map(hex::encode)
        .or(uuid.map(hex::encode));
    [
        (
            "target",
            Weight::Cause,
            Some(format!("{:?} {:?}", file.architecture(), file.format())),
        ),
        ("link time", Weight::Likely, link_time),
        (
            "path of the PDB",
            Weight::Likely,
            pdb.map(|pdb| String::from_utf8_lossy(pdb.path()).into_owned()),
        ),
        ("build id", Weight::Effect, id),
    ]
}

/// `None` if the sections are unreadable or overlap, which would make the work grow without bound.
fn sections<'a>(file: &File<'a>, file_len: usize) -> Option<Vec<Section<'a>>> {
    let mut symbols = HashMap::<_, Vec<_>>::new();
    let table = if file.symbols().next().is_some() {
        file.symbols()
    } else {
        file.dynamic_symbols()
    };
    for symbol in
        table.filter(|symbol| !matches!(symbol.kind(), SymbolKind::Section | SymbolKind::File))
    {
        // Outside ELF, symbols have no sizes and reach to the next one.
        let size = if file.format() == BinaryFormat::Elf {
            symbol.size()
        } else {
            u64::MAX
        };
        if let (Some(index), Ok(name), 1..) = (symbol.section_index(), symbol.name(), size) {
            symbols
                .entry(index)
                .or_default()
                .push((symbol.address(), size, name));
        }
    }
    let mut sections = Vec::new();
    for section in file.sections() {
        let (name, data) = (
            String::from_utf8_lossy(section.name_bytes().ok()?),
            section.data().ok()?,
        );
        let name = match section.segment_name() {
            Ok(Some(segment)) => format!("{segment},{name}"),
            _ => name.into_owned(),
        };
        let symbols = place(
            symbols.remove(&section.index()).unwrap_or_default(),
            section.address(),
            data.len(),
        );
        sections.push(Section {
            role: role(&name, section.kind()),
            name,
            size: section.size(),
            data,
            symbols,
        });
    }
    (sections
        .iter()
        .map(|section| section.data.len())
        .sum::<usize>()
        <= file_len)
        .then_some(sections)
}

/// Turns addresses and sizes into ranges of a section of `len` bytes at `base`.
fn place(mut symbols: Vec<(u64, u64, &str)>, base: u64, len: usize) -> Vec<Symbol<'_>> {
    symbols.sort_unstable();
    symbols.dedup_by_key(|(address, ..)| *address);
    let offset = |address: u64| address.saturating_sub(base).min(len as u64) as usize;
    let next_addresses = symbols
        .iter()
        .skip(1)
        .map(|(address, ..)| *address)
        .chain([u64::MAX]);
    let placed = symbols
        .iter()
        .zip(next_addresses)
        .map(|(&(address, size, mangled), next)| Symbol {
            mangled,
            range: offset(address)..offset(address.saturating_add(size).min(next)),
        });
    placed.filter(|symbol| !symbol.range.is_empty()).collect()
}

fn role(name: &str, kind: SectionKind) -> Role {
    // With a section for each symbol, the symbol's name is part of the section's.
    let is_own = [".text", ".rodata", ".data", ".rdata"]
        .iter()
        .any(|prefix| name.starts_with(prefix));
    match kind {
        _ if !is_own && TABLES.iter().any(|part| name.contains(part)) => Role::Table,
        _ if NOTES.iter().any(|part| name.contains(part)) => Role::Notes,
        _ if !is_own && name.contains("debug_") => Role::Table,
        SectionKind::Text => Role::Code,
        SectionKind::Metadata | SectionKind::Linker => Role::Table,
        SectionKind::OtherString | SectionKind::Note => Role::Notes,
        _ => Role::Data,
    }
}

fn compare_sections(pair: &[Option<Section>; 2], deadline: Instant) -> Vec<Difference> {
    let sizes = pair.each_ref().map(|section| {
        section
            .as_ref()
            .map(|section| byte_count(section.size as usize))
    });
    let [Some(left), Some(right)] = pair else {
        let is_table = pair
            .iter()
            .flatten()
            .any(|section| section.role == Role::Table);
        return vec![Difference::new(
            Kind::Section,
            if is_table {
                Weight::Effect
            } else {
                Weight::Likely
            },
            sizes,
        )];
    };
    if (left.size, left.data) == (right.size, right.data) {
        return Vec::new();
    }
    let weight = if left.role == Role::Table {
        Weight::Effect
    } else {
        Weight::Possible
    };
    let mut differences = vec![Difference::new(Kind::Section, weight, sizes)];
    let data = [left.data, right.data];
    if matches!(left.role, Role::Data | Role::Notes) {
        let least = if left.role == Role::Notes {
            Weight::Likely
        } else {
            Weight::Cause
        };
        let found = strings::compare(data, deadline).into_iter();
        differences.extend(found.map(|found| Difference {
            weight: found.weight.max(least),
            ..found
        }));
    }
    // Where text or a size has changed, the bytes after it have only moved.
    if left.role != Role::Table && differences.len() == 1 && left.size == right.size {
        differences.push(raw::first_difference(data));
    }
    for difference in &mut differences {
        let section = if difference.left.is_some() {
            left
        } else {
            right
        };
        difference.symbol = difference
            .offset
            .and_then(|offset| section.symbol_at(offset))
            .map(Symbol::name);
    }
    if left.role != Role::Table {
        differences.extend(compare_symbols(left, right));
    }
    differences
}

impl Section<'_> {
    fn symbol_at(&self, offset: usize) -> Option<&Symbol<'_>> {
        let index = self
            .symbols
            .partition_point(|symbol| symbol.range.end <= offset);
        self.symbols
            .get(index)
            .filter(|symbol| symbol.range.contains(&offset))
    }
}

fn compare_symbols(left: &Section, right: &Section) -> Vec<Difference> {
    let named = [left, right].map(|section| {
        let symbols = section.symbols.iter();
        symbols
            .map(|symbol| {
                (
                    symbol.name(),
                    symbol.mangled,
                    &section.data[symbol.range.clone()],
                )
            })
            .collect()
    });
    pair_up(named, |(name, ..)| name.clone())
        .into_iter()
        .filter_map(|pair| {
            let (weight, sides) = match &pair {
                [Some((.., left)), Some((.., right))]
                    if left.len() == right.len() && left != right =>
                {
                    let first = raw::first_difference([left, right]);
                    let at = |hex: String| format!("at +{:#x}: {hex}", first.offset.unwrap_or(0));
                    (
                        Weight::Effect,
                        [first.left.clone().map(at), first.right.clone().map(at)],
                    )
                }
                [Some((_, left, data)), Some((_, right, same))] if data == same => (left != right)
                    .then(|| {
                        (
                            Weight::Effect,
                            [left, right].map(|name| Some(name.to_string())),
                        )
                    })?,
                _ => (
                    Weight::Likely,
                    pair.each_ref()
                        .map(|symbol| symbol.as_ref().map(|(.., data)| byte_count(data.len()))),
                ),
            };
            let symbol = pair.into_iter().flatten().next().map(|(name, ..)| name);
            Some(Difference {
                symbol,
                ..Difference::new(Kind::Symbol, weight, sides)
            })
        })
        .collect()
}
