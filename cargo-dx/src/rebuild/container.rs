//! What an archive holds besides its entries, which comparing the entries cannot see.

use dx_core::EntryPath;

use crate::artifact::Artifact;
use crate::failure::Result;

/// Set-user-id, set-group-id, and writable by anyone. No usual umask explains these.
const HAZARDOUS_BITS: u32 = 0o6002;

/// What would make a system that unpacks `artifact` less safe than its files do: devices, FIFOs and
/// modes. Each is in the words of the format's reader.
pub(super) fn hazards(artifact: &Artifact) -> Result<Vec<String>> {
    let stored_mode =
        |line: &str| u32::from_str_radix(line.strip_prefix("mode ")?.get(..4)?, 8).ok();
    let mut hazards = artifact.archive.inexpressible()?;
    hazards.retain(|line| stored_mode(line).is_some_and(|mode| mode & HAZARDOUS_BITS != 0));
    let notices = artifact.archive.notices().into_iter();
    hazards.extend(notices.filter(|line| line.ends_with("was left out")));
    Ok(hazards)
}

/// How else `artifact` unpacks differently from the release called `name`.
pub(super) fn oddities(artifact: &Artifact, name: &str) -> Result<Vec<String>> {
    let entries = artifact.archive.entries()?;
    let top = EntryPath::top_folder(entries.iter().map(|entry| &entry.path));
    let renamed = top
        .filter(|top| ![name, ".dx"].contains(top))
        .map(|top| format!("its top folder is {top:?}, not {name:?}"));
    let others = artifact.archive.inexpressible()?;
    Ok(renamed.into_iter().chain(others).collect())
}
