//! Reading the values of flags.

use std::fmt::Display;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use dx_core::{Level, Threads};

use crate::artifact::{Recipe, formats};

/// Accepts the names under which `choices` are displayed.
pub(crate) fn one_of<T>(choices: &'static [T]) -> impl TypedValueParser<Value = T>
where
    T: Clone + Display + Send + Sync,
{
    // Clap wants names that last as long as the process.
    let names = choices.iter().map(|choice| &*choice.to_string().leak());
    PossibleValuesParser::new(names).try_map(|name| {
        let found = choices.iter().find(|choice| choice.to_string() == name);
        found.cloned().ok_or("it is not one of the choices")
    })
}

/// The values of `--format`.
pub(crate) fn format() -> PossibleValuesParser {
    PossibleValuesParser::new(formats::names())
}

/// The values of `--level`.
pub(crate) fn level() -> impl TypedValueParser<Value = Level> {
    PossibleValuesParser::new(Level::ALL.map(Level::name)).map(|name| {
        let found = Level::ALL.into_iter().find(|level| level.name() == name);
        found.unwrap_or_default()
    })
}

/// The values of `--recipe`.
pub(crate) fn recipe() -> impl TypedValueParser<Value = Recipe> {
    clap::value_parser!(u64).try_map(Recipe::try_from)
}

/// Reads `4096`, `500MB`, `1.5 GiB` or `2G`. A bare prefix is binary.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let mistake = || "expected a size such as 500MB or 8GiB".to_owned();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number: f64 = number
        .trim()
        .parse()
        .ok()
        .filter(|number| *number >= 0.0)
        .ok_or_else(mistake)?;
    let unit = unit.trim().to_ascii_lowercase();
    let power = unit
        .chars()
        .next()
        .and_then(|prefix| "kmgt".find(prefix))
        .map_or(0, |at| at + 1);
    let base: f64 = match &unit[power.min(1)..] {
        "b" => 1000.0,
        "" | "ib" => 1024.0,
        _ => return Err(mistake()),
    };
    Ok((number * base.powi(power as i32)) as u64)
}

/// Reads `-j` as cargo does: a negative number counts down from the number of cores.
pub(crate) fn parse_jobs(text: &str) -> Result<usize, String> {
    let cores = || Threads::default().get();
    match text.parse::<isize>() {
        _ if text == "default" => Ok(cores()),
        Ok(jobs @ 1..) => Ok(jobs.unsigned_abs()),
        Ok(fewer @ ..=-1) => Ok(cores().saturating_add_signed(fewer).max(1)),
        _ => Err("expected a number other than 0".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        for (text, bytes) in [
            ("12", 12),
            ("12B", 12),
            ("2k", 2048),
            ("500MB", 500_000_000),
            ("1.5 GiB", 3 << 29),
        ] {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "big", "-1", "1x", "1é"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
