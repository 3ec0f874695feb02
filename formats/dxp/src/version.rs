//! Versions and requirements as packed numbers. These are hints: the strings beside them decide.

use dx_core::version::{pack_parts, parts};

const EXACT: u8 = 0;
const RANGE: u8 = 1;
const CARET: u8 = 2;
const TILDE: u8 = 3;

/// The packed form of `MAJOR.MINOR.PATCH` with any prerelease or build suffix; 0 for other text.
pub(crate) fn pack(version: &str) -> u64 {
    dx_core::version::pack(version).unwrap_or(0)
}

/// A requirement as the dependency table holds it.
#[derive(Debug, PartialEq)]
pub(crate) struct Constraint {
    pub kind: u8,
    pub min: u64,
    /// The first version that is too new; for an exact requirement, the version itself.
    pub max: u64,
}

impl Constraint {
    /// A requirement that the four kinds cannot express becomes the range of all versions.
    pub fn of(requirement: &str) -> Self {
        Self::parse(requirement.trim()).unwrap_or(Self {
            kind: RANGE,
            min: 0,
            max: u64::MAX,
        })
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(range) = text.strip_prefix(">=") {
            let bound = |text: &str| pack_parts(parts(text.trim_matches([' ', ',']))?.0);
            let (min, max) = match range.split_once('<') {
                Some((min, max)) => (bound(min)?, bound(max)?),
                None => (bound(range)?, u64::MAX),
            };
            return Some(Self {
                kind: RANGE,
                min,
                max,
            });
        }
        let version = text.strip_prefix(['^', '~', '=']).unwrap_or(text);
        let (parts, given) = parts(version.trim_start())?;
        let min = pack_parts(parts)?;
        let below_next = |kind, part: usize| {
            let mut next = [0; 3];
            next[..=part].copy_from_slice(&parts[..=part]);
            next[part] += 1;
            pack_parts(next).map(|max| Self { kind, min, max })
        };
        if text.starts_with('^') {
            let first_nonzero = parts.iter().position(|part| *part != 0);
            below_next(CARET, first_nonzero.unwrap_or(given - 1))
        } else if text.starts_with('~') {
            below_next(TILDE, (given - 1).min(1))
        } else {
            (given == 3).then_some(Self {
                kind: EXACT,
                min,
                max: min,
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packs_what_fits_and_nothing_else() {
        assert_eq!(pack("4.17.21"), 4 << 40 | 17 << 20 | 21);
        assert_eq!(pack("1.0.0-rc.1+x"), 1 << 40);
        for text in ["", "1.2", "1.2.3.4", "v1.2.3", "1..3", "1.0.30001774"] {
            assert_eq!(pack(text), 0, "{text}");
        }
    }

    #[test]
    fn requirements_get_their_bounds() {
        for (text, kind, min, max) in [
            ("=1.2.3", EXACT, "1.2.3", "1.2.3"),
            ("1.2.3", EXACT, "1.2.3", "1.2.3"),
            ("^1.2", CARET, "1.2.0", "2.0.0"),
            ("^0.2.3", CARET, "0.2.3", "0.3.0"),
            ("^0.0", CARET, "0.0.0", "0.1.0"),
            ("~1.2.3", TILDE, "1.2.3", "1.3.0"),
            ("~1", TILDE, "1.0.0", "2.0.0"),
            (">=1.2, <1.5", RANGE, "1.2.0", "1.5.0"),
            (">= 1.2.0 <3", RANGE, "1.2.0", "3.0.0"),
        ] {
            let (min, max) = (pack(min), pack(max));
            assert_eq!(
                Constraint::of(text),
                Constraint { kind, min, max },
                "{text}"
            );
        }
        for text in ["*", "1 || 2", "^1.0.0-beta", ">=1, <=2", "^1.0.30001774"] {
            let Constraint { kind, min, max } = Constraint::of(text);
            assert_eq!((kind, min, max), (RANGE, 0, u64::MAX), "{text}");
        }
    }
}
