//! What a description says of one object file.

use dx_core::Sha256;
use serde::{Deserialize, Serialize};

use crate::elf::{self, number::*};

/// The start of a record of `.eh_frame` has its length, then the distance to its common record.
pub(super) const DISTANCE_TO_COMMON: std::ops::Range<usize> = 4..8;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Object {
    pub name: String,
    pub role: Role,
    pub sections: Vec<Section>,
    /// In the file's order, without those of the sections themselves.
    pub symbols: Vec<Symbol>,
}

/// Where an object stands on the link line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Role {
    /// First, and in programs only.
    Entry,
    First,
    Member,
    Last,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Section {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: u32,
    pub flags: u64,
    pub align: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub entry_size: u64,
    pub size: usize,
    pub content: Content,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub relocations: Vec<Relocation>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Content {
    Zeros,
    /// A compiler's name.
    Comment(String),
    /// Of the bytes as [`Section::as_compiled`] gives them.
    Sha256(Sha256),
    /// The linker takes `.eh_frame` apart, so each record has its own digest.
    Frames(Vec<Frame>),
}

/// A record of `.eh_frame`. That of a function belongs to the last common one before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Frame {
    pub is_common: bool,
    pub size: usize,
    pub sha256: Sha256,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Relocation {
    pub offset: usize,
    #[serde(rename = "type")]
    pub kind: u32,
    /// The name of a symbol, or of a section.
    pub symbol: String,
    pub addend: i64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Symbol {
    pub name: String,
    pub binding: u8,
    #[serde(rename = "type")]
    pub kind: u8,
    #[serde(skip_serializing_if = "is_default")]
    pub visibility: u8,
    /// Absent if it is undefined, or names the source file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub section: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub value: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub size: u64,
}

impl Object {
    pub fn comments(&self) -> impl Iterator<Item = &str> {
        self.sections.iter().filter_map(|it| match &it.content {
            Content::Comment(line) => Some(line.as_str()),
            _ => None,
        })
    }

    /// The names that other objects can use.
    pub fn definitions(&self) -> impl Iterator<Item = &str> {
        let defined = self.symbols.iter().filter(|it| it.section.is_some());
        (defined.filter(|symbol| symbol.binding != STB_LOCAL)).map(|symbol| symbol.name.as_str())
    }
}

impl Section {
    pub fn is_code(&self) -> bool {
        self.flags & SHF_EXECINSTR != 0
    }

    /// The section of a linked file that this one becomes part of.
    pub fn output_name(&self) -> &str {
        let merged = [".text", ".rodata", ".data.rel.ro", ".data"];
        let found = merged.into_iter().find(|it| self.name.starts_with(it));
        found.unwrap_or(&self.name)
    }

    /// `bytes`, which stand at `offset` in this section, without what a linker wrote into them.
    pub fn as_compiled(&self, offset: usize, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for relocation in &self.relocations {
            let Some(at) = relocation.offset.checked_sub(offset) else {
                continue;
            };
            let width = elf::Relocation::width(relocation.kind) as usize;
            let Some(field) = bytes.get_mut(at..at + width) else {
                continue;
            };
            field.fill(0);
            // A load from the GOT, or a call through it, becomes a direct one where that can be.
            if matches!(relocation.kind, R_GOTPCRELX | R_REX_GOTPCRELX) {
                match bytes[..at].last_chunk_mut() {
                    Some([opcode @ 0x8d, _]) => *opcode = 0x8b,
                    Some(call @ [0x67, 0xe8]) => *call = [0xff, 0x15],
                    _ => {}
                }
            }
        }
        bytes
    }

    /// As [`as_compiled`](Self::as_compiled), for a record of `.eh_frame`.
    pub fn frame_as_compiled(&self, offset: usize, record: &[u8]) -> Vec<u8> {
        let mut bytes = self.as_compiled(offset, record);
        if let Some(distance) = bytes.get_mut(DISTANCE_TO_COMMON) {
            distance.fill(0);
        }
        bytes
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
