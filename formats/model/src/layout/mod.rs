//! Cutting an executable into regions by its own section table.
//!
//! Only writers come here: what they find is stored, so a reader parses no executable. The tables
//! are read by hand because the verdict on each odd file decides the bytes of a package, and so
//! must not follow the releases of a parser.

mod elf;
mod mach_o;
mod pe;

use dx_core::{Content, Result};

use crate::Model;

/// A run of a file that has one model and consecutive addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// Where it starts in the file.
    pub start: u64,
    /// Its length in bytes.
    pub len: u64,
    /// Where it is loaded, modulo 2³² and counted from the program's base if it has one.
    pub address: u32,
    /// What it holds.
    pub model: Model,
}

impl Region {
    /// Bytes about which nothing is known.
    pub fn plain(start: u64, len: u64) -> Self {
        Self {
            start,
            len,
            // Far from the addresses of any program that is worth modelling.
            address: (start as u32).wrapping_add(1 << 31),
            model: Model::Plain,
        }
    }

    /// Where it ends in the file.
    pub fn end(self) -> u64 {
        self.start + self.len
    }

    /// The same bytes as the fewest regions of about equal length, none longer than `most`, which
    /// is at least 1 KiB. They are cut between rows, words and instructions of fixed length.
    pub fn pieces(self, most: u64) -> impl Iterator<Item = Self> {
        /// Every row that a layout names divides it.
        const UNIT: u64 = 48;
        let count = self.len.div_ceil(most / UNIT * UNIT).max(1);
        let step = match self.len <= most {
            true => most,
            false => self.len.div_ceil(count).next_multiple_of(UNIT),
        };
        (0..self.len).step_by(step as usize).map(move |at| Self {
            start: self.start + at,
            len: step.min(self.len - at),
            address: self.address.wrapping_add(at as u32),
            model: self.model,
        })
    }
}

/// The regions that fill `file`, in order, or none unless it is an ELF, PE or Mach-O program for
/// x86-64 or aarch64.
pub fn regions(file: &Content) -> Result<Vec<Region>> {
    let head = read(file, 0, HEAD_SIZE)?;
    let mut sections = match head.0.first_chunk() {
        Some(b"\x7fELF") => elf::sections(file, &head)?,
        Some([b'M', b'Z', ..]) => pe::sections(file, &head)?,
        Some(&mach_o::MAGIC) => mach_o::sections(file, 0)?,
        Some(&mach_o::UNIVERSAL_MAGIC) => mach_o::universal_sections(file, &head)?,
        _ => Vec::new(),
    };
    sections.retain(|it| it.len > 0 && it.start.saturating_add(it.len) <= file.len());
    if sections.is_empty() {
        return Ok(sections);
    }
    sections.sort_by_key(|section| section.start);
    let (mut regions, mut filled) = (Vec::new(), 0);
    for section in sections {
        if section.start >= filled {
            regions.push(Region::plain(filled, section.start - filled));
            regions.push(section);
            filled = section.end();
        }
    }
    regions.push(Region::plain(filled, file.len() - filled));
    regions.retain(|region| region.len > 0);
    Ok(regions)
}

const HEAD_SIZE: u64 = 128;
/// No table of a linked program is larger.
const MAX_TABLE_SIZE: u64 = 64 << 10;
/// Smaller numbers are more often lengths than pointers.
const LOWEST_POINTER: u32 = 4096;

#[derive(Clone, Copy)]
enum Machine {
    X86,
    Arm64,
}

impl Machine {
    fn code(self, span: u32) -> Model {
        match self {
            Self::X86 => Model::X86 { span },
            Self::Arm64 => Model::Arm64,
        }
    }
}

fn table(words: u8, addresses: u8, counters: u8, base: u32) -> Model {
    Model::Table {
        words,
        addresses,
        counters,
        base,
    }
}

/// Pointers to the `size` bytes from the value `first`, which stands for the address `origin`.
fn pointers(first: u32, size: u32, origin: u32) -> Model {
    Model::Pointers {
        low: first.wrapping_add(LOWEST_POINTER),
        span: size.saturating_sub(LOWEST_POINTER),
        base: origin.wrapping_sub(first),
    }
}

/// Some bytes of a file. A field past their end reads as zero.
#[derive(Clone, Copy)]
struct Fields<B>(B);

fn read(file: &Content, offset: u64, len: u64) -> Result<Fields<Vec<u8>>> {
    let len = (len.min(MAX_TABLE_SIZE)).min(file.len().saturating_sub(offset));
    let mut bytes = Vec::new();
    if len > 0 {
        file.append_to(offset, len as usize, &mut bytes)?;
    }
    Ok(Fields(bytes))
}

impl<B: AsRef<[u8]>> Fields<B> {
    fn from(&self, at: usize) -> Fields<&[u8]> {
        Fields(self.0.as_ref().get(at..).unwrap_or_default())
    }

    fn array<const N: usize>(&self, at: usize) -> [u8; N] {
        self.from(at).0.first_chunk().copied().unwrap_or([0; N])
    }

    fn u16(&self, at: usize) -> u16 {
        u16::from_le_bytes(self.array(at))
    }

    fn u32(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.array(at))
    }

    fn u64(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.array(at))
    }

    /// The text at `at`, up to a NUL or `most` bytes.
    fn name(&self, at: usize, most: usize) -> &[u8] {
        let text = self.from(at).0;
        let len = text
            .iter()
            .take(most)
            .take_while(|&&byte| byte != 0)
            .count();
        &text[..len]
    }

    fn rows(&self, size: usize) -> impl Iterator<Item = Fields<&[u8]>> {
        self.0.as_ref().chunks_exact(size).map(Fields)
    }
}
