//! The package managers whose lock files DXL holds.

/// Whose lock file it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ecosystem {
    /// `Cargo.lock`.
    Cargo = 1,
    /// `package-lock.json` or `npm-shrinkwrap.json`.
    Npm = 2,
}

impl Ecosystem {
    /// `cargo` or `npm`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cargo => "cargo",
            Self::Npm => "npm",
        }
    }

    /// The usual name of its lock file.
    pub const fn file_name(self) -> &'static str {
        match self {
            Self::Cargo => "Cargo.lock",
            Self::Npm => "package-lock.json",
        }
    }
}
