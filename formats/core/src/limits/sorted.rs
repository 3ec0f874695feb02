//! Checking a sorted table of contents by comparing each path with the one before it.

use super::{EntryGuard, NAME_OVERHEAD, duplicate, not_a_directory};
use crate::{Entry, EntryKind, Refusal, Result};

impl EntryGuard {
    /// Passes what [`admit_listing`](Self::admit_listing) passes, for a guard that has admitted
    /// nothing and will admit no more. It neither copies nor hashes a path.
    pub fn check_listing<'a>(mut self, entries: impl IntoIterator<Item = &'a Entry>) -> Result<()> {
        // The last entry, after all earlier ones whose paths are a start of its own.
        let mut starts: Vec<&Entry> = Vec::new();
        for entry in entries {
            self.count(entry)?;
            let path = entry.path.as_str();
            let previous = starts.last().map_or("", |last| last.path.as_str());
            let shared = shared_len(path.as_bytes(), previous.as_bytes());
            if path == previous && entry.kind != EntryKind::Directory {
                return Err(duplicate(path));
            }
            if path <= previous {
                return Err(invalid(path, "is out of order or repeated"));
            }
            while starts
                .pop_if(|it| it.path.as_str().len() > shared)
                .is_some()
            {}
            // A shorter start is followed by the same byte here as in the path before.
            if let Some(above) = starts.last()
                && path.as_bytes()[above.path.as_str().len()] == b'/'
            {
                let path = above.path.as_str();
                return Err(match above.kind {
                    EntryKind::Directory => {
                        invalid(path, "is listed as an empty directory, but is not empty")
                    }
                    _ => not_a_directory(path),
                });
            }
            // Whoever takes the entries will hold each directory, so they count as if claimed.
            let ends = (shared..path.len()).filter(|at| path.as_bytes()[*at] == b'/');
            let names = ends.chain([path.len()]);
            self.hold(names.map(|len| len as u64 + NAME_OVERHEAD).sum())?;
            starts.push(entry);
        }
        Ok(())
    }
}

fn shared_len(a: &[u8], b: &[u8]) -> usize {
    const STRIDE: usize = 16;
    let strides = a.as_chunks::<STRIDE>().0.iter().zip(b.as_chunks().0);
    let at = STRIDE * strides.take_while(|(a, b)| a == b).count();
    let rest = a[at..].iter().zip(&b[at..]);
    at + rest.take_while(|(a, b)| a == b).count()
}

fn invalid(path: &str, fault: &str) -> crate::Error {
    Refusal::SchemaInvalid.because(format!("{path:?} {fault}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{EntryPath, Limits};

    #[test]
    fn passes_the_same_listings_as_claiming_each_path() {
        let top = "a-folder-with-a-long-name";
        let paths =
            ["", ".b", ".b/c", "/b", "/b.c", "/b/c", "0"].map(|rest| format!("{top}{rest}"));
        let mut all = Vec::new();
        for path in paths {
            for kind in [EntryKind::File, EntryKind::Directory] {
                let path = EntryPath::new(path.clone()).unwrap();
                all.push(Entry {
                    path,
                    kind,
                    size: 0,
                });
            }
        }
        for number in 0..all.len().pow(3) {
            let digit = |place| &all[number / all.len().pow(place) % all.len()];
            let entries = [0, 1, 2].map(digit);
            // Room for three, four and five names.
            for max_table_size in [240, 320, 400] {
                let limits = Limits {
                    max_table_size,
                    ..Limits::default()
                };
                let guard = || EntryGuard::new(&limits, 0);
                assert_eq!(
                    guard().check_listing(entries).is_ok(),
                    guard().admit_listing(&entries, |entry| entry).is_ok(),
                    "{entries:?}"
                );
            }
        }
    }
}
