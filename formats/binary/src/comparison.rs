//! How near a rebuild came: which functions agree once addresses are set aside.
//!
//! This explains a mismatch, and proves nothing. A call to another function looks the same here.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::Serialize;

use crate::elf::{Elf, Relocation, number::*};
use crate::frames;

/// How many pairs of functions are tried at most, whatever the files hold.
const MAX_TRIES: usize = 200_000_000;
const CODE_SECTIONS: [&str; 3] = [".init", ".text", ".fini"];

/// The code of a binary, held against that of a rebuild.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// How many functions the binary has.
    pub functions: usize,
    /// How many of them the rebuild has too.
    pub matching: usize,
    /// The binary's other functions, and its code outside any function, such as that of start files.
    pub unexplained: Vec<Code>,
    /// The functions of the rebuild that the binary lacks, at the rebuild's addresses.
    pub only_in_rebuild: Vec<Code>,
}

/// A run of machine code.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Code {
    /// Demangled, if a symbol names it.
    pub name: Option<String>,
    /// Where it is loaded.
    pub address: u64,
    /// In bytes.
    pub size: u64,
}

/// A section that two files do not have alike.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SectionDifference {
    /// Empty for the headers and the padding between sections.
    pub name: String,
    /// In the binary, if it has the section.
    pub size: Option<u64>,
    /// In the rebuild, if it has the section.
    pub rebuilt_size: Option<u64>,
    /// How many bytes differ, if the sizes are equal.
    pub differing_bytes: Option<u64>,
}

struct Function<'a> {
    addresses: Range<u64>,
    bytes: &'a [u8],
    name: Option<&'a str>,
    is_matched: bool,
}

/// What two functions must share, beside their size, to be tried as a pair.
type Key = for<'f> fn(&Function<'f>) -> (Option<&'f str>, u64);

impl Comparison {
    /// `rebuild` must have been linked with `--emit-relocs`, which shows where its addresses are.
    pub fn of(binary: &Elf<'_>, rebuild: &Elf<'_>) -> Self {
        let (mut theirs, mut ours) = (functions(binary), functions(rebuild));
        let fields = address_fields(rebuild);
        let mut tries = 0..MAX_TRIES;
        // Small functions are often alike, so those of one name or place are paired first.
        let keys: [Key; 3] = [
            |it| (it.name, 0),
            |it| (None, it.addresses.start),
            |_| (None, 0),
        ];
        for key in keys {
            let mut waiting = BTreeMap::<_, Vec<usize>>::new();
            for (index, function) in theirs.iter().enumerate().filter(|it| !it.1.is_matched) {
                waiting
                    .entry((key(function), function.bytes.len()))
                    .or_default()
                    .push(index);
            }
            for function in ours.iter_mut().filter(|it| !it.is_matched) {
                let Some(candidates) = waiting.get_mut(&(key(function), function.bytes.len()))
                else {
                    continue;
                };
                let fixed = function.fixed_parts(&fields);
                let agrees = |other: &[u8]| {
                    fixed
                        .iter()
                        .all(|it| function.bytes[it.clone()] == other[it.clone()])
                };
                let found = (candidates.iter().zip(&mut tries))
                    .position(|(index, _)| agrees(theirs[*index].bytes));
                if let Some(found) = found {
                    theirs[candidates.remove(found)].is_matched = true;
                    function.is_matched = true;
                }
            }
        }
        let unmatched = |all: &[Function<'_>]| -> Vec<_> {
            let unmatched = all.iter().filter(|it| !it.is_matched);
            unmatched
                .map(|it| Code::new(it.name, &it.addresses))
                .collect()
        };
        let mut unexplained = unmatched(&theirs);
        let matching = theirs.len() - unexplained.len();
        unexplained.extend(outside_functions(binary, &theirs));
        unexplained.sort_by_key(|code| code.address);
        Self {
            functions: theirs.len(),
            matching,
            unexplained,
            only_in_rebuild: unmatched(&ours),
        }
    }

    /// The size of all the unexplained code.
    pub fn unexplained_bytes(&self) -> u64 {
        self.unexplained.iter().map(|code| code.size).sum()
    }
}

impl Code {
    fn new(symbol: Option<&str>, addresses: &Range<u64>) -> Self {
        Self {
            name: symbol.map(|name| format!("{:#}", rustc_demangle::demangle(name))),
            address: addresses.start,
            size: addresses.end - addresses.start,
        }
    }
}

impl SectionDifference {
    /// Every section that differs, in the binary's order.
    pub fn between(binary: &Elf<'_>, rebuild: &Elf<'_>) -> Vec<Self> {
        let count = |a: &[u8], b: &[u8]| a.iter().zip(b).filter(|(a, b)| a != b).count() as u64;
        let mut seen = BTreeSet::from([""]);
        let sections = binary.sections.iter().chain(&rebuild.sections);
        let names = sections.map(|it| it.name).filter(|name| seen.insert(*name));
        let mut differences: Vec<_> = names
            .filter_map(|name| {
                let size = |file: &Elf<'_>| file.section(name).map(|section| section.size);
                let (size, rebuilt_size) = (size(binary), size(rebuild));
                let differing_bytes =
                    (size == rebuilt_size).then(|| count(binary.data(name), rebuild.data(name)));
                (differing_bytes != Some(0)).then(|| Self {
                    name: name.to_owned(),
                    size,
                    rebuilt_size,
                    differing_bytes,
                })
            })
            .collect();
        if differences.is_empty() && binary.bytes != rebuild.bytes {
            let (size, rebuilt_size) = (binary.bytes.len() as u64, rebuild.bytes.len() as u64);
            differences.push(Self {
                name: String::new(),
                size: Some(size),
                rebuilt_size: Some(rebuilt_size),
                differing_bytes: (size == rebuilt_size).then(|| count(binary.bytes, rebuild.bytes)),
            });
        }
        differences
    }
}

impl Function<'_> {
    /// The offsets that are in none of `fields`, which are sorted addresses.
    fn fixed_parts(&self, fields: &[Range<u64>]) -> Vec<Range<usize>> {
        let Range { start, end } = self.addresses;
        let first = fields.partition_point(|field| field.start < start);
        let (mut parts, mut next) = (Vec::new(), 0);
        for field in fields[first..].iter().take_while(|field| field.start < end) {
            parts.push(next..next.max((field.start - start) as usize));
            next = next.max((field.end.min(end) - start) as usize);
        }
        parts.push(next..self.bytes.len());
        parts
    }
}

fn functions<'a>(file: &Elf<'a>) -> Vec<Function<'a>> {
    let symbols = file.symbols(SHT_SYMTAB).filter(|it| it.kind == STT_FUNC);
    let names: BTreeMap<_, _> = symbols.map(|it| (it.value, it.name)).collect();
    let code: Vec<_> = CODE_SECTIONS
        .iter()
        .filter_map(|name| file.section(name))
        .collect();
    let function = |addresses: Range<u64>| {
        Some(Function {
            bytes: code.iter().find_map(|section| section.at(&addresses))?,
            name: names.get(&addresses.start).copied(),
            addresses,
            is_matched: false,
        })
    };
    frames::functions(file)
        .into_iter()
        .filter_map(function)
        .collect()
}

/// What the linker wrote, with the instructions around it that it may rewrite.
fn address_fields(file: &Elf<'_>) -> Vec<Range<u64>> {
    let text = file.sections.iter().position(|it| it.name == ".text");
    let field = |Relocation { offset, kind, .. }| {
        let (before, after) = match kind {
            R_GOTPCRELX => (2, 4),
            R_REX_GOTPCRELX | R_GOTTPOFF => (3, 4),
            R_TLSGD => (4, 12),
            R_TLSLD => (3, 10),
            _ => (0, Relocation::width(kind)),
        };
        offset.saturating_sub(before)..offset.saturating_add(after)
    };
    let relocations = text
        .into_iter()
        .flat_map(|index| file.relocations_of(index));
    let mut fields: Vec<_> = relocations.map(field).collect();
    fields.sort_by_key(|field| field.start);
    fields
}

/// The code between functions, less the padding.
fn outside_functions(file: &Elf<'_>, functions: &[Function<'_>]) -> Vec<Code> {
    let symbols = file.symbols(SHT_SYMTAB).filter(|it| it.kind == STT_FUNC);
    let names: BTreeMap<_, _> = symbols.map(|it| (it.value, it.name)).collect();
    let mut found = Vec::new();
    for section in CODE_SECTIONS.iter().filter_map(|name| file.section(name)) {
        let end = section.address.saturating_add(section.data.len() as u64);
        let inside = functions.iter().map(|it| it.addresses.clone());
        let inside = inside.filter(|it| (section.address..end).contains(&it.start));
        let mut next = section.address;
        for function in inside.chain(std::iter::once(end..end)) {
            let gap = section.at(&(next..function.start)).unwrap_or_default();
            if let Some(code) = without_padding(gap) {
                let addresses = next + code.start as u64..next + code.end as u64;
                found.push(Code::new(names.get(&addresses.start).copied(), &addresses));
            }
            next = function.end;
        }
    }
    found
}

/// LLD pads with `int3`. Compilers and GNU ld pad with forms of `nop`, which have only these bytes.
fn without_padding(gap: &[u8]) -> Option<Range<usize>> {
    const TRAP: u8 = 0xcc;
    const OF_NOPS: [u8; 11] = [
        TRAP, 0x00, 0x0f, 0x1f, 0x2e, 0x40, 0x44, 0x66, 0x80, 0x84, 0x90,
    ];
    gap.iter().find(|byte| !OF_NOPS.contains(byte))?;
    let start = gap.iter().position(|byte| *byte != TRAP)?;
    Some(start..gap.iter().rposition(|byte| *byte != TRAP)? + 1)
}
