//! What both versions store of an entry, and which entries they can hold.

use dx_core::{Entry, EntryGuard, EntryKind, Error, Limits, Refusal, Remedy, Result};

use crate::Dxp;

const KINDS: [(u8, EntryKind); 4] = [
    (0, EntryKind::File),
    (1, EntryKind::Executable),
    (2, EntryKind::Symlink),
    (4, EntryKind::Directory),
];

pub(crate) fn kind_of(flags: u8) -> Result<EntryKind> {
    let known = KINDS.iter().find(|known| known.0 == flags);
    known.map(|known| known.1).ok_or_else(|| {
        Refusal::SchemaInvalid.because("the index has an entry with reserved or conflicting flags")
    })
}

pub(crate) fn flags_of(kind: EntryKind) -> u8 {
    let known = KINDS.iter().find(|known| known.1 == kind);
    known.expect("every kind is listed").0
}

/// Refuses an entry that no DXP may hold.
pub(crate) fn check_limits(entry: &Entry) -> Result<()> {
    let path = entry.path.as_str();
    let fault = if path.len() > Dxp::MAX_PATH_LEN {
        let start: String = path.chars().take(60).collect();
        format!(
            "the path that starts {start:?} has {} bytes, and DXP holds at most {} in a path",
            path.len(),
            Dxp::MAX_PATH_LEN
        )
    } else if entry.size > Dxp::MAX_FILE_SIZE {
        format!(
            "{path:?} has {} bytes, and DXP holds at most {} in a file",
            entry.size,
            Dxp::MAX_FILE_SIZE
        )
    } else {
        return Ok(());
    };
    Err(Refusal::LimitExceeded.because(fault))
}

/// Refuses to write entries that no reader would accept.
pub(crate) fn check_entries(entries: &[&Entry]) -> Result<()> {
    let another_format =
        |error: Error| error.with_remedy(Remedy::UseFormat("tar.zst"), "tar.zst can hold it");
    if entries.len() > Dxp::MAX_FILES {
        return Err(another_format(Refusal::LimitExceeded.because(format!(
            "there are {} files, and DXP holds at most {}",
            entries.len(),
            Dxp::MAX_FILES
        ))));
    }
    let mut guard = EntryGuard::new(&Limits::default(), u64::MAX);
    entries.iter().try_for_each(|entry| {
        check_limits(entry).map_err(another_format)?;
        guard.count(entry)
    })
}
