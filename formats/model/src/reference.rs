//! A field that holds an address, and the ways in which it can hold one.

use crate::numbers::sign_extend;

/// A field that points somewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    /// Where the little-endian 32-bit word with the field starts, within its region.
    pub at: u32,
    /// The address that it stands for.
    pub target: u32,
    /// How the word holds it.
    pub form: Form,
}

/// How a word holds an address. All arithmetic is modulo 2³².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// The distance from the end of the word.
    AfterWord,
    /// The distance from the word.
    FromWord,
    /// The distance back from the word.
    BeforeWord,
    /// The distance from the region's base.
    FromBase,
    /// No address, but a number that grows from row to row.
    Counter,
    /// The distance in instructions, in 26 bits.
    Branch26,
    /// The same in 19 bits.
    Branch19,
    /// The same in 14 bits.
    Branch14,
    /// The distance in pages of 4 KiB, as `adrp` has it.
    Page,
    /// The offset in a page, as `add` has it.
    PageOffset,
    /// The offset in a page in units of eight bytes, as `ldr` has it.
    PageSlot,
}

impl Form {
    /// Every form, each at the position that `as usize` gives.
    pub const ALL: [Self; 11] = [
        Self::AfterWord,
        Self::FromWord,
        Self::BeforeWord,
        Self::FromBase,
        Self::Counter,
        Self::Branch26,
        Self::Branch19,
        Self::Branch14,
        Self::Page,
        Self::PageOffset,
        Self::PageSlot,
    ];

    /// The lowest bit of the field, and its width.
    #[inline]
    fn bits(self) -> (u32, u32) {
        match self {
            Self::Branch26 => (0, 26),
            Self::Branch19 => (5, 19),
            Self::Branch14 => (5, 14),
            Self::Page => (5, 21),
            Self::PageOffset | Self::PageSlot => (10, 12),
            _ => (0, 32),
        }
    }

    /// The field of `word`, as a signed number.
    #[inline]
    pub fn get(self, word: u32) -> u32 {
        self.wrap(match self {
            Self::Page => word >> 5 << 2 | word >> 29 & 3,
            _ => word >> self.bits().0,
        })
    }

    /// `word` with the low bits of `value` in its field.
    #[inline]
    pub fn set(self, word: u32, value: u32) -> u32 {
        if self == Self::Page {
            return word & 0x9f00_001f | (value & 3) << 29 | (value >> 2 & 0x7_ffff) << 5;
        }
        let (shift, width) = self.bits();
        let mask = u32::MAX >> (32 - width) << shift;
        word & !mask | value << shift & mask
    }

    /// As much of `value` as the field holds, as a signed number.
    #[inline]
    pub fn wrap(self, value: u32) -> u32 {
        sign_extend(value, self.bits().1)
    }

    /// The value with which a word at the address `here` stands for `target`.
    #[inline]
    pub fn value(self, target: u32, here: u32, base: u32) -> u32 {
        let distance = target.wrapping_sub(here);
        match self {
            Self::AfterWord => distance.wrapping_sub(4),
            Self::FromWord => distance,
            Self::BeforeWord => distance.wrapping_neg(),
            Self::FromBase => target.wrapping_sub(base),
            Self::Counter => target,
            Self::Branch26 | Self::Branch19 | Self::Branch14 => distance >> 2,
            Self::Page => (target >> 12).wrapping_sub(here >> 12),
            Self::PageOffset => target & 0xfff,
            Self::PageSlot => (target & 0xfff) >> 3,
        }
    }

    /// How far the target moves when the value grows by one.
    #[inline]
    pub fn step(self) -> u32 {
        match self {
            Self::BeforeWord => u32::MAX,
            Self::Branch26 | Self::Branch19 | Self::Branch14 => 4,
            Self::Page => 1 << 12,
            Self::PageSlot => 8,
            _ => 1,
        }
    }

    /// What `word` at `here` stands for. An offset in a page lacks its page.
    #[inline]
    pub(crate) fn target(self, word: u32, here: u32, base: u32) -> u32 {
        let origin = match self {
            Self::AfterWord => here.wrapping_add(4),
            Self::FromBase => base,
            Self::Counter => 0,
            Self::Page => here & !0xfff,
            Self::PageOffset | Self::PageSlot => return (self.get(word) & 0xfff) * self.step(),
            _ => here,
        };
        origin.wrapping_add(self.get(word).wrapping_mul(self.step()))
    }
}
