//! What our tools and the preload library saw during a build, one line for each event.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use serde::{Deserialize, Serialize};

use super::layout::Layout;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    /// A flag for this machine's processor was refused.
    Native,
    /// A build script asked pkg-config or the linker for a library that is not declared.
    Asked,
    /// A link by rustc failed for want of a library.
    Unlinked,
    /// A compilation failed for want of a header.
    Header,
    /// A program could not be started. The preload library writes this.
    Program,
    /// A connection was made, by the file in `detail`. The preload library writes this.
    Network,
    /// Threads were started, by the file in `detail`. The preload library writes this for an audit.
    Threads,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Note {
    pub kind: Kind,
    pub package: String,
    pub detail: String,
    /// The `OUT_DIR` of the build script, or empty.
    pub out_dir: PathBuf,
}

impl Note {
    /// Whether a build script made it, and not a macro or the linker.
    pub fn is_of_script(&self) -> bool {
        !self.out_dir.as_os_str().is_empty()
    }

    /// Cargo keeps a script's output only if the script succeeded. Ask while the stage stands.
    pub fn has_script_finished(&self) -> bool {
        self.is_of_script() && self.out_dir.with_file_name("output").exists()
    }
}

/// Notes an event of the crate that cargo is building. A note that is lost only costs a hint.
pub(super) fn add(kind: Kind, detail: &str) {
    let kind = serde_json::to_value(kind).unwrap_or_default();
    let [package, out_dir] =
        ["CARGO_PKG_NAME", "OUT_DIR"].map(|it| env::var(it).unwrap_or_default());
    let line = format!(
        "{}\t{package}\t{out_dir}\t{detail}\n",
        kind.as_str().unwrap_or_default()
    );
    let file = fs::File::options()
        .create(true)
        .append(true)
        .open(Layout::fixed().notes());
    let _ = file.and_then(|mut file| file.write_all(line.as_bytes()));
}

/// In the order in which they were written.
pub(super) fn read(here: &Layout) -> Vec<Note> {
    let bytes = fs::read(here.notes()).unwrap_or_default();
    let text = Layout::fixed().respell(&String::from_utf8_lossy(&bytes), here);
    let note = |line: &str| {
        let mut fields = line.splitn(4, '\t');
        Some(Note {
            kind: serde_json::from_value(fields.next()?.into()).ok()?,
            package: fields.next()?.to_owned(),
            out_dir: Path::new(fields.next()?).to_owned(),
            detail: fields.next()?.to_owned(),
        })
    };
    text.lines().filter_map(note).collect()
}
