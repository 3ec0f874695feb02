//! Numbers and times as people read them.

use dx_core::calendar::DateTime;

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
    DateTime::from_epoch(epoch).date()
}

/// `epoch` in RFC 3339 form.
pub(crate) fn timestamp(epoch: u64) -> String {
    DateTime::from_epoch(epoch).to_string()
}
