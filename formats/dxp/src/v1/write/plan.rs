//! Deciding which files share a block. Sizes and order alone decide, never timing.

use dx_core::{Content, Level};

use super::encoder::Method;
use crate::v1::block::FRAME_SIZE;

const KIB: usize = 1 << 10;

/// At the default level: the largest file of each class, and the blocks that the class shares.
/// Reading a file decodes its whole block, so small files get small blocks.
const CLASSES: [(usize, usize); 3] = [
    (16 * KIB, 32 * KIB),
    (128 * KIB, 256 * KIB),
    (FRAME_SIZE, FRAME_SIZE),
];
const ONE_CLASS: [(usize, usize); 1] = [(FRAME_SIZE, FRAME_SIZE)];

/// A package this small is one block. The index is much of its size, and decoding all of it takes
/// about as long as starting a process.
const ONE_BLOCK_UP_TO: usize = 2048 * KIB;

/// Content to store, and the number of its item in the tree.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub item: usize,
    pub content: &'a Content,
}

impl Part<'_> {
    pub fn len(self) -> usize {
        self.content.len() as usize
    }
}

/// A block to be written.
pub(super) struct Planned<'a> {
    pub parts: Vec<Part<'a>>,
    pub size: usize,
    pub method: Method,
}

/// The blocks for `parts`, none of which is empty, in the order of the data section.
pub(super) fn blocks<'a>(parts: &[Part<'a>], level: Level) -> Vec<Planned<'a>> {
    let total: u64 = parts.iter().map(|part| part.content.len()).sum();
    match level {
        Level::Fast => parts
            .iter()
            .map(|&part| alone(part, fast_method(part.len())))
            .collect(),
        Level::Default if total <= ONE_BLOCK_UP_TO as u64 => {
            shared(parts, &ONE_CLASS, Method::Zstd, Method::Zstd)
        }
        Level::Default => shared(parts, &CLASSES, Method::Zstd, Method::ZstdQuick),
        Level::Max => shared(parts, &ONE_CLASS, Method::ZstdBest, Method::ZstdBest),
    }
}

/// The specification's own rule.
fn fast_method(size: usize) -> Method {
    match size {
        ..KIB => Method::Store,
        _ if size <= 100 * KIB => Method::Lz4,
        _ => Method::Zstd,
    }
}

fn alone(part: Part, method: Method) -> Planned {
    Planned {
        parts: vec![part],
        size: part.len(),
        method,
    }
}

/// One class after another, so that neighbouring jobs take about the same time.
fn shared<'a>(
    parts: &[Part<'a>],
    classes: &[(usize, usize)],
    method: Method,
    for_large: Method,
) -> Vec<Planned<'a>> {
    let mut by_class: Vec<Vec<Planned>> = classes.iter().map(|_| Vec::new()).collect();
    let mut large = Vec::new();
    for &part in parts {
        let Some(class) = classes
            .iter()
            .position(|&(largest, _)| part.len() <= largest)
        else {
            large.push(alone(part, for_large));
            continue;
        };
        match by_class[class].last_mut() {
            Some(open) if open.size + part.len() <= classes[class].1 => {
                open.parts.push(part);
                open.size += part.len();
            }
            _ => by_class[class].push(alone(part, method)),
        }
    }
    by_class.into_iter().flatten().chain(large).collect()
}
