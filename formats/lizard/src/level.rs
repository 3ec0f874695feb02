use std::fmt;

use crate::Error;

/// A compression level from 10 to 49. The tens choose the mode, the units the effort.
///
/// | Levels | Tokens | Huffman coding |
/// |---|---|---|
/// | 10-19 | fastLZ4 | no |
/// | 20-29 | LIZv1 | no |
/// | 30-39 | fastLZ4 | yes |
/// | 40-49 | LIZv1 | yes |
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Level(u8);

/// The two ways in which a sub-block spells its matches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tokens {
    FastLz4,
    LizV1,
}

impl Level {
    /// Level 10, the fastest.
    pub const MIN: Self = Self(10);
    /// Level 17, the default of the reference library.
    pub const DEFAULT: Self = Self(17);
    /// Level 49, which gives the smallest output.
    pub const MAX: Self = Self(49);

    /// The level with this number, if it is one of 10 to 49.
    pub const fn new(level: u8) -> Option<Self> {
        match level {
            10..=49 => Some(Self(level)),
            _ => None,
        }
    }

    /// All forty levels, in rising order.
    pub fn all() -> impl Iterator<Item = Self> {
        (Self::MIN.0..=Self::MAX.0).map(Self)
    }

    /// The level's number.
    pub const fn get(self) -> u8 {
        self.0
    }

    pub(crate) fn tokens(self) -> Tokens {
        match self.0 / 10 {
            1 | 3 => Tokens::FastLz4,
            _ => Tokens::LizV1,
        }
    }

    pub(crate) fn uses_huffman(self) -> bool {
        self.0 >= 30
    }

    pub(crate) fn effort(self) -> u8 {
        self.0 % 10
    }

    pub(crate) fn max_offset(self) -> usize {
        match (self.tokens(), self.effort()) {
            (Tokens::FastLz4, _) => crate::wire::MAX_NEAR_OFFSET,
            (Tokens::LizV1, 9) => (1 << 24) - 1,
            (Tokens::LizV1, _) => (1 << 22) - 1,
        }
    }
}

impl Default for Level {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl TryFrom<u8> for Level {
    type Error = Error;

    fn try_from(level: u8) -> Result<Self, Error> {
        Self::new(level).ok_or(Error::InvalidLevel(level))
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
