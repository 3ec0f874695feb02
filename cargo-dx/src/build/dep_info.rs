//! rustc's list of the files and variables that a crate was made from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::system::paths;

#[derive(Clone, Debug, Default)]
pub(crate) struct DepInfo {
    /// The crate's root first.
    pub sources: Vec<PathBuf>,
    /// What `env!` and `option_env!` read.
    pub variables: BTreeMap<String, Option<String>>,
}

impl DepInfo {
    /// Reads the file of a rustc that ran in `directory`. One that is missing lists nothing.
    pub fn read(file: &Path, directory: &Path) -> Self {
        Self::parse(
            &String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default()),
            directory,
        )
    }

    fn parse(text: &str, directory: &Path) -> Self {
        let mut info = Self::default();
        for line in text.lines() {
            if let Some(read) = line.strip_prefix("# env-dep:") {
                let (name, value) = read
                    .split_once('=')
                    .map_or((read, None), |(name, value)| (name, Some(unescape(value))));
                info.variables.insert(name.to_owned(), value);
            } else if let Some(source) = line.strip_suffix(':') {
                // Each source has a rule of its own, with no prerequisites.
                info.sources.push(paths::normalize(
                    &directory.join(source.replace("\\ ", " ")),
                ));
            }
        }
        info
    }

    /// The variables that were read with another value in `other`.
    pub fn changed_variables<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a String> {
        self.variables
            .iter()
            .filter(|(name, value)| other.variables.get(*name) != Some(value))
            .map(|(name, _)| name)
    }
}

/// rustc escapes backslashes and line endings in a value.
fn unescape(value: &str) -> String {
    let pieces = value.split(r"\\");
    let pieces = pieces.map(|piece| piece.replace(r"\n", "\n").replace(r"\r", "\r"));
    pieces.collect::<Vec<_>>().join(r"\")
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn reads_sources_and_variables() {
        let text = "/t/a.d: src/lib.rs /o/a\\ b.rs\n\nsrc/lib.rs:\n/o/a\\ b.rs:\n\n# env-dep:PATH=/bin:\n# env-dep:TEXT=a\\nb\\\\n\n# env-dep:UNSET\n";
        let info = DepInfo::parse(text, Path::new("/p"));
        assert_eq!(
            info.sources,
            [Path::new("/p/src/lib.rs"), Path::new("/o/a b.rs")]
        );
        assert_eq!(
            info.variables,
            [
                ("PATH".into(), Some("/bin:".into())),
                ("TEXT".into(), Some("a\nb\\n".into())),
                ("UNSET".into(), None)
            ]
            .into()
        );
    }
}
