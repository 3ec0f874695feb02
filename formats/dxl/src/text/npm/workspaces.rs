//! Which folders the root's `workspaces` patterns take in.

use std::collections::HashMap;

use dx_core::json::Json;
use dx_core::{Refusal, Result};
use globset::{GlobBuilder, GlobSet};

/// Of all patterns with wildcards together. Each is compiled, which takes far more memory than its text.
const MAX_GLOB_BYTES: usize = 16 << 10;
/// Those bytes times the bytes of the folders that are tried, since each pattern meets each folder.
const MAX_WORK: usize = 1 << 30;

/// The position of a pattern, and whether it includes. A later one overrides an earlier one.
type Ruling = (usize, bool);

pub struct Workspaces {
    plain: HashMap<String, Ruling>,
    globs: Vec<(GlobSet, Ruling)>,
    glob_bytes: usize,
    work: usize,
}

impl Workspaces {
    pub fn new(value: &Json<'_>) -> Result<Self> {
        let (mut plain, mut globs, mut glob_bytes) = (HashMap::new(), Vec::new(), 0);
        for (position, pattern) in value.get("packages").unwrap_or(value).strings().enumerate() {
            let bare = pattern.trim_start_matches('!');
            let ruling = (position, (pattern.len() - bare.len()).is_multiple_of(2));
            let bare = bare.replace('\\', "/");
            let bare = bare.trim_start_matches("./").trim_matches('/');
            if !bare.contains(['*', '?', '[', ']', '{', '}']) {
                plain.insert(bare.to_owned(), ruling);
                continue;
            }
            glob_bytes += bare.len();
            if glob_bytes > MAX_GLOB_BYTES {
                return Err(too_many_wildcards());
            }
            globs.extend(compile(bare).map(|glob| (glob, ruling)));
        }
        Ok(Self {
            plain,
            globs,
            glob_bytes,
            work: 0,
        })
    }

    pub fn contains(&mut self, folder: &str) -> Result<bool> {
        self.work += self.glob_bytes * (folder.len() + 1);
        if self.work > MAX_WORK {
            return Err(too_many_wildcards());
        }
        let glob = self.globs.iter().rfind(|(glob, _)| glob.is_match(folder));
        let last = self.plain.get(folder).max(glob.map(|(_, ruling)| ruling));
        Ok(last.is_some_and(|(_, includes)| *includes))
    }
}

fn compile(pattern: &str) -> Option<GlobSet> {
    let glob = GlobBuilder::new(pattern).literal_separator(true).build();
    // Unlike a lone matcher, a set reports a pattern that is too complex instead of panicking.
    GlobSet::new([glob.ok()?]).ok()
}

fn too_many_wildcards() -> dx_core::Error {
    Refusal::LimitExceeded
        .because("`workspaces` has too many patterns with wildcards to match against the links")
        .with_hint("use fewer, or name the folders without wildcards")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn workspaces(json: &str) -> Result<Workspaces> {
        Workspaces::new(&Json::parse(json)?)
    }

    #[test]
    fn patterns_apply_in_order() {
        let json = r#"{"packages":["./libs/*/","!libs/old","!apps/x","apps/**","./tool/"]}"#;
        let mut workspaces = workspaces(json).unwrap();
        let members = [
            "libs/a", "libs/old", "libs/a/b", "apps/x/y", "apps/x", "tool",
        ]
        .map(|folder| workspaces.contains(folder).unwrap());
        assert_eq!(members, [true, false, false, true, true, true]);
    }

    #[test]
    fn only_wildcards_are_limited() {
        let list = |pattern: &str, count| workspaces(&format!("{:?}", vec![pattern; count]));
        let (long, folder) = ("a".repeat(1000) + "*", "b".repeat(4000));
        let tries = |mut it: Workspaces| (0..100).try_for_each(|_| it.contains(&folder).map(drop));
        assert!(list(&long[..1000], 100).and_then(tries).is_ok());
        assert!(list(&long, 2).and_then(tries).is_ok());
        for refused in [list(&long, 17).map(drop), tries(list(&long, 3).unwrap())] {
            assert_eq!(refused.unwrap_err().refusal(), Some(Refusal::LimitExceeded));
        }
    }
}
