//! Deciding what goes in each block, and how it is encoded. The content alone decides, never timing.
//!
//! Every number here decides the bytes of a package of the second edition, and so never changes.

use dx_core::{Content, EntryKind, Item, Level, Result};
use dx_model::{Method, Model, Region};

use crate::identical::Source;
use crate::v2::body::Treatment;
use crate::v2::index::Place;
use crate::v2::tree::MAX_BLOCK_SIZE;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Looking for a program costs a read, so a small file must be marked as one.
const SMALLEST_MARKED_PROGRAM: u64 = 4 << 10;
const SMALLEST_PROGRAM: u64 = 256 << 10;
/// A smaller section gains less from its model than a block of its own costs.
const SMALLEST_SECTION: u64 = 2 << 10;
/// Two sections of this size have little in common, so a cut between them is free.
const LARGE_SECTION: u64 = 256 << 10;
/// A program is cut into about this many blocks, so that a small one too has work for each thread.
const SHARES: u64 = 6;

/// What a level does.
pub(super) struct Rules {
    /// The largest file of each class, and the blocks that the class shares. Reading a file decodes
    /// its whole block, so small files get small blocks.
    classes: &'static [(usize, usize)],
    /// The blocks of a file that is in no class.
    block_size: usize,
    pub method: Method,
    programs: Option<ProgramRules>,
    pub merges_identical_files: bool,
    /// The most threads that work unless more are asked for. They stay within 256 MB of heap.
    pub usual_threads: usize,
}

#[derive(Clone, Copy)]
struct ProgramRules {
    code: SectionRules,
    /// For relocations, symbols and unwind records, of which a model leaves little.
    tables: SectionRules,
    data: SectionRules,
    trial_size: usize,
}

#[derive(Clone, Copy)]
struct SectionRules {
    method: Method,
    address_method: Method,
    /// The bounds on the size of a block. Between them it is a share of the file.
    block_size: [usize; 2],
}

impl SectionRules {
    const QUICK: Self = Self {
        block_size: [384 * KIB, MIB],
        ..Self::of(Method::ZstdQuick, MIB)
    };

    const fn of(method: Method, block_size: usize) -> Self {
        Self {
            method,
            address_method: method,
            block_size: [block_size; 2],
        }
    }
}

impl Rules {
    pub const fn of(level: Level) -> Self {
        match level {
            Level::Fast => Self {
                classes: &[(16 * KIB, 32 * KIB), (256 * KIB, 256 * KIB)],
                block_size: 256 * KIB,
                method: Method::Lz4,
                programs: None,
                merges_identical_files: false,
                usual_threads: 16,
            },
            Level::Default => Self {
                classes: &[
                    (4 * KIB, 16 * KIB),
                    (16 * KIB, 32 * KIB),
                    (128 * KIB, 256 * KIB),
                    (4 * MIB, 4 * MIB),
                ],
                block_size: 4 * MIB,
                method: Method::Zstd,
                programs: Some(ProgramRules {
                    code: SectionRules::QUICK,
                    tables: SectionRules::QUICK,
                    data: SectionRules::of(Method::Zstd, 4 * MIB),
                    trial_size: 16 * KIB,
                }),
                merges_identical_files: true,
                usual_threads: 8,
            },
            Level::Max => Self {
                classes: &[(MAX_BLOCK_SIZE, MAX_BLOCK_SIZE)],
                block_size: MAX_BLOCK_SIZE,
                method: Method::ZstdBest,
                programs: Some(ProgramRules {
                    code: SectionRules {
                        address_method: Method::Lzma,
                        ..SectionRules::of(Method::ZstdBest, MAX_BLOCK_SIZE)
                    },
                    tables: SectionRules::of(Method::Lzma, MAX_BLOCK_SIZE),
                    data: SectionRules::of(Method::Lzma, MAX_BLOCK_SIZE),
                    trial_size: MAX_BLOCK_SIZE,
                }),
                merges_identical_files: true,
                usual_threads: 2,
            },
        }
    }
}

/// Bytes of a file.
pub(super) struct Part<'a> {
    /// The number of its item in the tree.
    item: usize,
    pub content: &'a Content,
    pub start: u64,
    pub len: usize,
}

/// A block to be written.
pub(super) struct Planned<'a> {
    pub parts: Vec<Part<'a>>,
    pub size: usize,
    pub treatment: Treatment,
}

impl<'a> Planned<'a> {
    fn of(part: Part<'a>, treatment: Treatment) -> Self {
        Self {
            size: part.len,
            parts: vec![part],
            treatment,
        }
    }
}

/// The blocks in their order, one class after another, and the place of each item.
pub(super) fn blocks<'a>(
    items: &[Item],
    sources: &'a [Source],
    rules: &Rules,
) -> Result<(Vec<Planned<'a>>, Vec<Place>)> {
    let mut shared: Vec<Vec<Planned>> = rules.classes.iter().map(|_| Vec::new()).collect();
    let (mut own, plain) = (Vec::new(), Treatment::plain(rules.method));
    for (item, source) in sources.iter().enumerate() {
        let content: &Content = match source {
            Source::Own(content) if !content.is_empty() => content,
            _ => continue,
        };
        let part = |region: Region| Part {
            item,
            content,
            start: region.start,
            len: region.len as usize,
        };
        let whole = Region::plain(0, content.len());
        let fits = |&(largest, _): &(usize, usize)| whole.len <= largest as u64;
        let sections = match rules.programs {
            Some(rules) => program_blocks(content, items[item].kind(), rules)?,
            None => Vec::new(),
        };
        if !sections.is_empty() {
            own.extend((sections.into_iter()).map(|(region, how)| Planned::of(part(region), how)));
        } else if let Some(class) = rules.classes.iter().position(fits) {
            match (shared[class].last_mut(), part(whole)) {
                (Some(open), part) if open.size + part.len <= rules.classes[class].1 => {
                    open.size += part.len;
                    open.parts.push(part);
                }
                (_, part) => shared[class].push(Planned::of(part, plain)),
            }
        } else {
            let pieces = whole.pieces(rules.block_size as u64);
            own.extend(pieces.map(|piece| Planned::of(part(piece), plain)));
        }
    }
    let blocks: Vec<_> = shared.into_iter().flatten().chain(own).collect();
    let places = places(&blocks, sources);
    Ok((blocks, places))
}

fn places(blocks: &[Planned], sources: &[Source]) -> Vec<Place> {
    let mut places = vec![Place::default(); sources.len()];
    for (block, planned) in blocks.iter().enumerate() {
        let mut start = 0;
        for part in &planned.parts {
            if part.start == 0 {
                places[part.item] = Place { block, start };
            }
            start += part.len;
        }
    }
    for (item, source) in sources.iter().enumerate() {
        if let Source::SameAs(first) = *source {
            places[item] = places[first];
        }
    }
    places
}

/// The blocks of a program, cut at its sections. There are none for any other file.
fn program_blocks(
    content: &Content,
    kind: EntryKind,
    rules: ProgramRules,
) -> Result<Vec<(Region, Treatment)>> {
    let smallest = match kind {
        EntryKind::Executable => SMALLEST_MARKED_PROGRAM,
        _ => SMALLEST_PROGRAM,
    };
    if content.len() < smallest {
        return Ok(Vec::new());
    }
    let mut regions: Vec<Region> = Vec::new();
    for mut region in dx_model::regions(content)? {
        if region.len < SMALLEST_SECTION {
            region.model = Model::Plain;
        }
        let can_join = |last: &&mut Region| {
            [last.model, region.model] == [Model::Plain; 2]
                && last.len.min(region.len) < LARGE_SECTION
        };
        match regions.last_mut().filter(can_join) {
            Some(last) => last.len += region.len,
            None => regions.push(region),
        }
    }
    let blocks = regions.into_iter().flat_map(|region| {
        let section = match region.model {
            Model::Table { .. } | Model::Unwind => rules.tables,
            model if model.is_code() => rules.code,
            _ => rules.data,
        };
        let [least, most] = section.block_size.map(|size| size as u64);
        let block_size = (content.len() / SHARES).clamp(least, most);
        region.pieces(block_size).map(move |piece| {
            let treatment = Treatment {
                method: section.method,
                address_method: section.address_method,
                model: piece.model,
                address: piece.address,
                trial_size: rules.trial_size,
            };
            (piece, treatment)
        })
    });
    Ok(blocks.collect())
}
