//! Files that one commit gives with LF in one checkout and with CRLF in another.

use std::path::{Path, PathBuf};

use super::{CODE, Repository};
use crate::error::Result;
use crate::system::{paths, process};

/// A file that is committed with LF, and whose line ends no attribute fixes. What a checkout has
/// then depends on `core.autocrlf` and `core.eol`.
pub(crate) struct Convertible {
    pub file: PathBuf,
    pub has_crlf: bool,
}

impl Repository {
    /// The convertible files below those of `directories` that are in this repository.
    pub fn convertible<'a>(
        &self,
        directories: impl Iterator<Item = &'a Path>,
    ) -> Result<Vec<Convertible>> {
        let mut list = self.git();
        list.args(["--literal-pathspecs", "ls-files", "-z", "--eol", "--"])
            .args(directories.filter(|directory| directory.starts_with(&self.top)));
        let parse = |line: &[u8]| {
            let (fields, path) = line.split_at(memchr::memchr(b'\t', line)?);
            let fields = str::from_utf8(fields).ok()?;
            let is_fixed = fields.contains("eol=") || fields.contains("attr/-text");
            let has_crlf = fields.contains("w/crlf") || fields.contains("w/mixed");
            (fields.starts_with("i/lf") && !is_fixed).then(|| Convertible {
                file: self.top.join(paths::from_output(&path[1..])),
                has_crlf,
            })
        };
        let lines = process::output(&mut list, CODE)?;
        Ok(lines.split(|byte| *byte == 0).filter_map(parse).collect())
    }

    /// Has this scratch clone take a file for unchanged whichever line ends it has.
    pub fn overlook_line_ends(&self) -> Result<()> {
        self.set("core.autocrlf", "true")?;
        // The index knows the old sizes, and git takes another size for a change without looking.
        let _ = std::fs::remove_file(self.own_file("index")?);
        self.reset_index("HEAD")
    }
}
