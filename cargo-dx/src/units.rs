//! Numbers as people type and read them.

use dx_core::Threads;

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

/// `512 B`, `1.50 KiB` and so on.
pub(crate) fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

/// `1 file`, `2 files`, `2 entries`.
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match (
        number.try_into().unwrap_or(u64::MAX),
        noun.strip_suffix('y'),
    ) {
        (1, _) => format!("1 {noun}"),
        (number, Some(stem)) if !stem.ends_with(['a', 'e', 'o', 'u']) => {
            format!("{number} {stem}ies")
        }
        (number, _) => format!("{number} {noun}s"),
    }
}

/// The UTC date of `epoch`, as `2024-02-29`.
pub(crate) fn date(epoch: u64) -> String {
    // Counted from 1 March of the year 0, so that a leap day ends its year.
    let days = epoch / 86_400 + 719_468;
    let (era, day_of_era) = (days / 146_097, days % 146_097);
    let year_of_era =
        (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
    let months_from_march = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * months_from_march + 2) / 5 + 1;
    let month = (months_from_march + 2) % 12 + 1;
    format!(
        "{:04}-{month:02}-{day:02}",
        era * 400 + year_of_era + u64::from(month <= 2)
    )
}

/// `epoch` in RFC 3339 form.
pub(crate) fn timestamp(epoch: u64) -> String {
    format!(
        "{}T{:02}:{:02}:{:02}Z",
        date(epoch),
        epoch / 3600 % 24,
        epoch / 60 % 60,
        epoch % 60
    )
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

    #[test]
    fn times() {
        assert_eq!(timestamp(0), "1970-01-01T00:00:00Z");
        assert_eq!(timestamp(1_709_251_199), "2024-02-29T23:59:59Z");
    }
}
