//! Numbers and times as people read them.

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
    fn times() {
        assert_eq!(timestamp(0), "1970-01-01T00:00:00Z");
        assert_eq!(timestamp(1_709_251_199), "2024-02-29T23:59:59Z");
    }
}
