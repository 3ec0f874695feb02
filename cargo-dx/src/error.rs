//! Why a command did not succeed: every code, once, and the exit status that follows from it.

use std::{fmt, io};

use dx_core::{ErrorKind, Refusal, Remedy};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

macro_rules! codes {
    ($($variant:ident = $spelling:literal,)*) => {
        /// The stable name of a failure. docs/reference/command-line.md says what each means.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Code {
            /// The input broke a rule of its format.
            Refused(Refusal),
            /// Whoever reads our output has seen enough, which is no failure of ours.
            ClosedPipe,
            $($variant,)*
        }

        impl Code {
            #[cfg(test)]
            const OWN: &[Self] = &[$(Self::$variant),*];

            pub fn as_str(self) -> &'static str {
                match self {
                    Self::Refused(refusal) => refusal.code(),
                    Self::ClosedPipe => Self::Io.as_str(),
                    $(Self::$variant => $spelling,)*
                }
            }
        }
    };
}

codes! {
    DiffersBuild = "differs.build",
    DiffersContainer = "differs.container",
    DiffersCrates = "differs.crates",
    DiffersFiles = "differs.files",
    DiffersLock = "differs.lock",
    DiffersMetadata = "differs.metadata",
    NotReproduced = "differs.not_reproduced",
    DiffersSource = "differs.source",
    DiffersUnchecked = "differs.unchecked",
    Unexplained = "differs.unexplained",
    BuildFailed = "error.build_failed",
    Dirty = "error.dirty",
    Exists = "error.exists",
    FeatureOff = "error.feature_off",
    GenerateFailed = "error.generate_failed",
    Git = "error.git",
    Io = "error.io",
    LockFile = "error.lock_file",
    Manifest = "error.manifest",
    NoLock = "error.no_lock",
    NoProject = "error.no_project",
    NoRecord = "error.no_record",
    NotFound = "error.not_found",
    NotHermetic = "error.not_hermetic",
    NothingToAudit = "error.nothing_to_audit",
    NothingToPack = "error.nothing_to_pack",
    PackageFailed = "error.package_failed",
    Settings = "error.settings",
    ToolMissing = "error.tool_missing",
    ToolchainMissing = "error.toolchain_missing",
    Unsupported = "error.unsupported",
    Unusable = "error.unusable",
    Usage = "error.usage",
    TooFewRebuilders = "refuse.too_few_rebuilders",
}

impl Code {
    /// 1 if a check ran and said no; 2 if the job could not be done.
    pub fn exit_status(self) -> u8 {
        match self {
            Self::ClosedPipe => 0,
            _ if self.as_str().starts_with("error.") => 2,
            _ => 1,
        }
    }
}

impl serde::Serialize for Code {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

/// A command's failure: a stable code, the cause in words and the next step.
#[derive(Clone, Debug, serde::Serialize)]
pub(crate) struct Failure {
    code: Code,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<String>,
}

impl Failure {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            hint: None,
        }
    }

    /// The command line asks for something that makes no sense.
    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(Code::Usage, message)
    }

    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Puts what was being done in front of the message.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }

    /// Passes the message through `change`.
    #[must_use]
    pub fn reworded(mut self, change: impl FnOnce(&str) -> String) -> Self {
        self.message = change(&self.message);
        self
    }

    pub fn code(&self) -> Code {
        self.code
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    pub fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }
}

impl From<dx_core::Error> for Failure {
    fn from(error: dx_core::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Refused(refusal) => Code::Refused(refusal),
            ErrorKind::Io(io::ErrorKind::BrokenPipe) => Code::ClosedPipe,
            ErrorKind::Io(_) => Code::Io,
            _ => Code::Unusable,
        };
        let hint = error.hint().or(match error.kind() {
            ErrorKind::Io(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => {
                Some("free some space, or write to another disk")
            }
            ErrorKind::Io(io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem) => {
                Some("check the permissions, or choose another place")
            }
            _ => None,
        });
        Self {
            hint: hint.map(|hint| with_means(hint, error.remedy())),
            ..Self::new(code, error.to_string())
        }
    }
}

/// A library's `hint` says what to do. This adds the flag or command that does it.
fn with_means(hint: &str, remedy: Option<Remedy>) -> String {
    let means = match remedy {
        Some(Remedy::Overwrite) => return "pass `--force` to overwrite it".to_owned(),
        Some(Remedy::UseFormat(name)) => return format!("{hint}: pass `--format {name}`"),
        Some(Remedy::EnableFeature(name)) => {
            return format!("{hint}: install cargo-dx with `--features {name}`");
        }
        Some(Remedy::RaiseMaxSize) => "with `--max-size`",
        Some(Remedy::RaiseMaxEntries) => "with `--max-entries`",
        Some(Remedy::RaiseMaxBlockSize) => "with `--max-block-size`",
        Some(Remedy::RaiseBlockSize) => "with `--block-size`",
        Some(Remedy::AllowOptionalCodec) => "with `--allow-zstd`",
        Some(Remedy::GiveDictionary) => "as `--dictionary`",
        Some(Remedy::GiveIdentity) => "as `--identity`",
        Some(Remedy::MakeSigningKey) => "or `cargo dx keygen PATH`",
        Some(Remedy::MakeRecipientKey) => "with `cargo dx keygen --recipient PATH`",
        Some(Remedy::Update) => "of cargo-dx",
        Some(Remedy::Repack) => "with `cargo dx convert`",
        Some(Remedy::Extract) => "with `cargo dx extract`",
        Some(Remedy::Decompress) => "with `cargo dx decompress`",
        Some(Remedy::Decrypt) => "with `cargo dx decrypt`",
        _ => return hint.to_owned(),
    };
    format!("{hint} {means}")
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        dx_core::Error::from(error).into()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_manual_lists_exactly_the_codes() {
        let page = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../docs/reference/command-line.md"
        );
        let page = std::fs::read_to_string(page).unwrap();
        let listed: BTreeSet<_> = page
            .lines()
            .filter_map(|row| row.strip_prefix("| `")?.split('`').next())
            .filter(|cell| {
                ["refuse.", "differs.", "error."]
                    .iter()
                    .any(|it| cell.starts_with(it))
            })
            .collect();
        let refusals = Refusal::ALL.iter().map(|refusal| refusal.code());
        let codes = Code::OWN.iter().map(|code| code.as_str()).chain(refusals);
        assert_eq!(listed, codes.collect());
    }
}
