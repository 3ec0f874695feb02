//! Reading compiled files: the pieces that an object offers the linker, and what a product says of
//! the tools that made it.

use std::collections::BTreeSet;
use std::ops::Range;

use object::read::archive::ArchiveFile;
use object::{BinaryFormat, Object, ObjectSection, ObjectSymbol, RelocationTarget, SectionKind};

use super::bitcode;
use super::search::Piece;

/// A shorter function is too like others.
const LEAST_CODE: usize = 32;
/// The same of a table with fewer strings.
const LEAST_ROWS: usize = 6;
/// A linker that shortens a call or a load rewrites the instruction before the address too.
const BEFORE_ADDRESS: usize = 4;
/// Longer constants are not looked at as text, nor in pairs.
const LONGEST_TEXT: usize = 1024;

/// A piece, with its text if it is one that a person could read.
pub(super) type Labelled = (Piece, Option<String>);

/// The name and content of each member of a static library or an rlib.
pub(super) fn members(archive: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let members = ArchiveFile::parse(archive)
        .into_iter()
        .flat_map(|it| it.members());
    members
        .map_while(Result::ok)
        .filter_map(move |member| Some((member.name(), member.data(archive).ok()?)))
}

/// The functions and constants of an object file or of bitcode.
pub(super) fn pieces(object: &[u8]) -> Vec<Labelled> {
    let (mut pieces, mut constants) = (Vec::new(), Vec::new());
    let strings = bitcode::strings(object).unwrap_or_default();
    constants.extend(strings.iter().map(Vec::as_slice));
    for file in object::File::parse(object).iter() {
        for section in file.sections().filter(is_loaded) {
            let data = section.data().unwrap_or_default();
            // The linker merges these one by one with those of other objects.
            let size = section
                .name()
                .ok()
                .and_then(|it| it.strip_prefix(".rodata.cst"));
            if let Some(size) = size.and_then(|it| it.parse().ok()).filter(|it| *it > 0) {
                pieces.extend(data.chunks(size).filter_map(labelled));
                continue;
            }
            if section.kind() == SectionKind::ReadOnlyString {
                pieces.extend(data.split(|byte| *byte == 0).filter_map(labelled));
                continue;
            }
            let is_code = section.kind() == SectionKind::Text;
            let holes = holes(&section, is_code);
            if let Some(strings) = strings_of_table(file, &section) {
                pieces.extend(Piece::table(data, &holes, strings).map(|piece| (piece, None)));
                continue;
            }
            for part in parts(file, &section, data.len()) {
                let first = holes.partition_point(|hole| hole.end <= part.start);
                let inside = holes[first..]
                    .iter()
                    .take_while(|hole| hole.start < part.end);
                let moved = |at: usize| at.saturating_sub(part.start);
                let inside: Vec<_> = inside.map(|it| moved(it.start)..moved(it.end)).collect();
                if inside.is_empty() && !is_code {
                    constants.push(&data[part]);
                } else {
                    let piece = Piece::with_holes(&data[part], &inside, LEAST_CODE);
                    pieces.extend(piece.map(|piece| (piece, None)));
                }
            }
        }
    }
    pieces.extend(constants.iter().copied().filter_map(labelled));
    // Neighbours stay neighbours in the product, so a pair shows their order, and shows short ones.
    let pairs = constants
        .windows(2)
        .filter(|pair| pair.iter().all(|it| text(it).is_some()));
    pieces.extend(pairs.filter_map(|pair| Some((Piece::new(&pair.concat())?, None))));
    pieces
}

/// `bytes` as a piece, if they can be one.
pub(super) fn labelled(bytes: &[u8]) -> Option<Labelled> {
    Some((Piece::new(bytes)?, text(bytes).map(str::to_owned)))
}

fn text(bytes: &[u8]) -> Option<&str> {
    (bytes.len() <= LONGEST_TEXT).then(|| str::from_utf8(bytes).ok())?
}

fn is_loaded(section: &object::Section<'_, '_>) -> bool {
    use SectionKind::{Data, ReadOnlyData, ReadOnlyDataWithRel, ReadOnlyString, Text};
    // The linker writes the tables for unwinding anew.
    let is_unwinding = |name: &str| name.contains("eh_frame") || name.contains("gcc_except");
    matches!(
        section.kind(),
        Text | Data | ReadOnlyData | ReadOnlyDataWithRel | ReadOnlyString
    ) && !section.name().is_ok_and(is_unwinding)
}

/// What the linker fills in, sorted.
fn holes(section: &object::Section<'_, '_>, is_code: bool) -> Vec<Range<usize>> {
    let (before, least) = if is_code { (BEFORE_ADDRESS, 4) } else { (0, 1) };
    let hole = |(at, relocation): (u64, object::Relocation)| {
        let len = usize::from(relocation.size() / 8).max(least);
        (at as usize).saturating_sub(before)..(at as usize).saturating_add(len)
    };
    let mut holes: Vec<_> = section.relocations().map(hole).collect();
    holes.sort_by_key(|hole| hole.start);
    holes
}

/// The strings, joined, if `section` is a table of them in which each address has a length after it.
fn strings_of_table(file: &object::File<'_>, section: &object::Section<'_, '_>) -> Option<Vec<u8>> {
    let data = section
        .data()
        .ok()
        .filter(|_| section.kind() != SectionKind::Text)?;
    let string = |(at, relocation): (u64, object::Relocation)| {
        let RelocationTarget::Symbol(symbol) = relocation.target() else {
            return None;
        };
        let symbol = file.symbol_by_index(symbol).ok()?;
        let home = file.section_by_index(symbol.section_index()?).ok()?;
        let start = symbol.address().checked_add_signed(relocation.addend())? as usize;
        let len = u64::from_le_bytes(*data.get(at as usize + 8..)?.first_chunk()?) as usize;
        let is_string = len > 0 && is_loaded(&home) && home.kind() != SectionKind::Text;
        home.data()
            .ok()?
            .get(start..)?
            .get(..len)
            .filter(|_| is_string)
    };
    let strings: Vec<_> = section.relocations().map(string).collect::<Option<_>>()?;
    // With lengths that are all alike, it could be taken for another table.
    let is_varied = strings
        .windows(2)
        .any(|pair| pair[0].len() != pair[1].len());
    (strings.len() >= LEAST_ROWS && is_varied).then(|| strings.concat())
}

/// The parts that the linker keeps or drops as one: a whole section, or in Mach-O each symbol.
fn parts(
    file: &object::File<'_>,
    section: &object::Section<'_, '_>,
    len: usize,
) -> Vec<Range<usize>> {
    let mut cuts = vec![0, len];
    if file.format() == BinaryFormat::MachO {
        let own = file
            .symbols()
            .filter(|it| it.section_index() == Some(section.index()));
        let offsets = own.filter_map(|symbol| symbol.address().checked_sub(section.address()));
        cuts.extend(offsets.map(|offset| (offset as usize).min(len)));
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// The parts of a product in which pieces can be: all but symbols and debug information.
pub(super) fn contents(product: &[u8]) -> Vec<&[u8]> {
    let Ok(file) = object::File::parse(product) else {
        return vec![product];
    };
    let is_wanted = |it: &object::Section<'_, '_>| is_loaded(it) || it.name() == Ok(".dynstr");
    let sections = file.sections().filter(is_wanted);
    sections.filter_map(|section| section.data().ok()).collect()
}

/// The names and versions that compilers and linkers left in an object or a product.
pub(crate) fn stamps(file: &[u8]) -> BTreeSet<String> {
    let Ok(file) = object::File::parse(file) else {
        return BTreeSet::new();
    };
    let data = |name| file.section_by_name(name).and_then(|it| it.data().ok());
    // The second is where MinGW's GCC signs. The third is a note, whose text follows a header.
    let sections = [
        data(".comment"),
        data(".rdata$zzz"),
        data(".note.gnu.gold-version").and_then(|note| note.get(16..)),
    ];
    let strings = sections
        .into_iter()
        .flatten()
        .flat_map(|it| it.split(|byte| *byte == 0));
    let strings = strings.map(|it| String::from_utf8_lossy(it).trim().to_owned());
    strings.filter(|it| !it.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use object::write;
    use object::{Architecture, Endianness, SymbolFlags, SymbolKind, SymbolScope};

    use super::*;

    #[test]
    fn each_constant_is_a_piece_in_every_object_format() {
        for format in [BinaryFormat::Elf, BinaryFormat::Coff, BinaryFormat::MachO] {
            let mut file = write::Object::new(format, Architecture::X86_64, Endianness::Little);
            let texts = ["the first constant", "and then another"];
            for (name, text) in ["a", "b"].into_iter().zip(texts) {
                let kind = write::StandardSection::ReadOnlyData;
                let section = file.add_subsection(kind, name.as_bytes());
                let symbol = file.add_symbol(write::Symbol {
                    name: name.into(),
                    value: 0,
                    size: 0,
                    kind: SymbolKind::Data,
                    scope: SymbolScope::Linkage,
                    weak: false,
                    section: write::SymbolSection::Undefined,
                    flags: SymbolFlags::None,
                });
                file.add_symbol_data(symbol, section, text.as_bytes(), 1);
            }
            let labels = pieces(&file.write().unwrap()).into_iter().map(|it| it.1);
            let expected = [Some(texts[0].into()), Some(texts[1].into()), None];
            assert_eq!(labels.collect::<Vec<_>>(), expected, "{format:?}");
        }
    }
}
