//! The directory that has the same path on every machine, and its parts.

use std::path::{Path, PathBuf};

/// Anyone may write there, and unlike `/tmp` it is on a disk.
pub(super) const PARENT: &str = if cfg!(windows) {
    r"C:\"
} else if cfg!(target_os = "macos") {
    "/private/var/tmp"
} else {
    "/var/tmp"
};

/// Other users may open this directory, to wait for its lock. The one inside it is private.
pub(super) const OUTER: &str = "cargo-dx";
const INNER: &str = "hermetic";

/// The parts of a place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Layout(pub PathBuf);

macro_rules! parts {
    ($($method:ident = $name:literal,)*) => {
        $(pub fn $method(&self) -> PathBuf {
            self.0.join($name)
        })*
    };
}

impl Layout {
    parts! {
        bin = "bin",
        cargo_home = "cargo",
        cargo_config = "cargo/config.toml",
        certificates = "certificates",
        home = "home",
        libraries = "libraries",
        machine = "machine",
        notes = "notes",
        plan = "plan.json",
        preload = "preload.so",
        rust = "rust",
        source = "source",
        target = "target",
        temporary = "tmp",
        zig = "zig",
    }

    /// The place as every build sees it.
    pub fn fixed() -> Self {
        Self::below(Path::new(PARENT))
    }

    pub fn below(parent: &Path) -> Self {
        Self(parent.join(OUTER).join(INNER))
    }

    /// The place that has `path` in it.
    pub fn around(path: &Path) -> Option<Self> {
        let is_place = |it: &&Path| it.ends_with(Path::new(OUTER).join(INNER));
        let place = path.ancestors().filter(is_place).last();
        place
            .filter(|it| it.starts_with(PARENT))
            .map(|it| Self(it.to_owned()))
    }

    pub fn rust_tool(&self, name: &str) -> PathBuf {
        self.rust().join("bin").join(executable(name))
    }

    pub fn tool(&self, name: &str) -> PathBuf {
        self.bin().join(executable(name))
    }

    /// `text` with each path in this place moved to the `other`.
    pub fn respell(&self, text: &str, other: &Self) -> String {
        text.replace(&*self.0.to_string_lossy(), &other.0.to_string_lossy())
    }
}

pub(super) fn executable(name: &str) -> String {
    format!("{name}{}", std::env::consts::EXE_SUFFIX)
}
