//! What a step of the first build took from outside itself, as the preload library noted it.

use std::collections::BTreeSet;
use std::path::Path;

use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    /// A file was opened or looked for.
    File,
    Variable,
    /// A build script or macro started a program.
    Program,
    /// rustc started a program.
    Linker,
    /// Git ran, at any depth. The detail is its subcommand.
    Git,
    Network,
    /// A build script or macro started a thread.
    Threads,
    /// Random numbers for std's hash maps.
    HashKeys,
    /// Any other random numbers.
    Random,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Use {
    /// The file name of the build script or macro, or else the name of the program.
    pub by: String,
    pub kind: Kind,
    /// A name or a path. The path of a file is absolute.
    pub detail: String,
}

/// Reads the notes of a step that ran in `directory`. Missing notes list nothing.
pub(super) fn read(notes: &Path, directory: &Path) -> BTreeSet<Use> {
    let parse = |entry: &str| {
        let [by, kind, detail] = entry.splitn(3, '\t').collect::<Vec<_>>().try_into().ok()?;
        let kind = Kind::deserialize(IntoDeserializer::<Error>::into_deserializer(kind)).ok()?;
        let detail = match kind {
            Kind::File => crate::system::paths::normalize(&directory.join(detail))
                .display()
                .to_string(),
            _ => detail.to_owned(),
        };
        Some(Use {
            by: by.to_owned(),
            kind,
            detail,
        })
    };
    let bytes = std::fs::read(notes).unwrap_or_default();
    String::from_utf8_lossy(&bytes)
        .split('\0')
        .filter_map(parse)
        .collect()
}
