//! What an archive says about each thing in it.

use crate::EntryPath;

/// What an entry is. Owners, times and other mode bits are left out: they vary between machines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EntryKind {
    /// A file with mode 0644.
    File,
    /// A file with mode 0755.
    Executable,
    /// A symbolic link. Its content is the target.
    Symlink,
    /// A directory, without content. Only empty ones need an entry.
    Directory,
}

impl EntryKind {
    /// The kind of a regular file with these Unix mode bits.
    pub const fn of_file_mode(mode: u32) -> Self {
        if mode & 0o100 == 0 {
            Self::File
        } else {
            Self::Executable
        }
    }

    /// The Unix permission bits.
    pub const fn mode(self) -> u32 {
        match self {
            Self::File => 0o644,
            Self::Executable | Self::Directory => 0o755,
            Self::Symlink => 0o777,
        }
    }

    /// The lower-case name, as in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Executable => "executable",
            Self::Symlink => "symlink",
            Self::Directory => "directory",
        }
    }
}

/// One line of an archive's table of contents.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Entry {
    /// Where it goes.
    pub path: EntryPath,
    /// What it is.
    pub kind: EntryKind,
    /// The length of its content, uncompressed.
    pub size: u64,
}
