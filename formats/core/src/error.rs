//! The one error type of all formats, and the stable refusal codes.

use std::{fmt, io};

/// The result of any operation on a format.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why input was refused. The codes are the same for all formats and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Refusal {
    /// The magic or a fixed header field is wrong.
    InvalidHeader,
    /// A section lies outside the file, overlaps another, or is cut short.
    InvalidOffsets,
    /// A type-length-value record is malformed.
    InvalidManifestTlv,
    /// The structure parses but breaks a rule of the format.
    SchemaInvalid,
    /// Data does not match its hash or checksum, or does not decompress.
    HashMismatch,
    /// The signature is wrong, or made by a key that is not trusted.
    SignatureInvalid,
    /// A signature was asked for and there is none.
    SignatureRequired,
    /// A path could escape its directory, or collides with another.
    UnsafePath,
    /// A size, count or depth is past a limit.
    LimitExceeded,
    /// The file is of a later version of its format.
    UnsupportedVersion,
    /// The file uses a codec or feature that this build lacks.
    UnsupportedCodec,
    /// The file is encrypted, and no key that was given opens it.
    KeyRequired,
    /// A delta was made from another file than the one it is applied to.
    WrongBase,
}

impl Refusal {
    /// Every refusal.
    pub const ALL: &[Self] = &[
        Self::InvalidHeader,
        Self::InvalidOffsets,
        Self::InvalidManifestTlv,
        Self::SchemaInvalid,
        Self::HashMismatch,
        Self::SignatureInvalid,
        Self::SignatureRequired,
        Self::UnsafePath,
        Self::LimitExceeded,
        Self::UnsupportedVersion,
        Self::UnsupportedCodec,
        Self::KeyRequired,
        Self::WrongBase,
    ];

    /// The stable code, such as `refuse.hash_mismatch`.
    pub const fn code(self) -> &'static str {
        match self {
            Self::InvalidHeader => "refuse.invalid_header",
            Self::InvalidOffsets => "refuse.invalid_offsets",
            Self::InvalidManifestTlv => "refuse.invalid_manifest_tlv",
            Self::SchemaInvalid => "refuse.schema_invalid",
            Self::HashMismatch => "refuse.hash_mismatch",
            Self::SignatureInvalid => "refuse.signature_invalid",
            Self::SignatureRequired => "refuse.signature_required",
            Self::UnsafePath => "refuse.unsafe_path",
            Self::LimitExceeded => "refuse.limit_exceeded",
            Self::UnsupportedVersion => "refuse.unsupported_version",
            Self::UnsupportedCodec => "refuse.unsupported_codec",
            Self::KeyRequired => "refuse.key_required",
            Self::WrongBase => "refuse.wrong_base",
        }
    }

    /// An error that refuses input for this reason.
    pub fn because(self, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::Refused(self), message.into())
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.code())
    }
}

/// What sort of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input was checked and the check said no.
    Refused(Refusal),
    /// The operating system failed a request.
    Io(io::ErrorKind),
    /// The job cannot be done as asked: an unusable key, a missing entry, a file that changed.
    Unusable,
}

/// The kind of step that an error's hint asks for, where the means are the caller's.
///
/// The hint says what to do and is written to be continued, so that a program can add how: with
/// which of its options or commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remedy {
    /// Raise [`Limits::max_size`](crate::Limits::max_size).
    RaiseMaxSize,
    /// Raise [`Limits::max_entries`](crate::Limits::max_entries).
    RaiseMaxEntries,
    /// Let the reader take larger blocks.
    RaiseMaxBlockSize,
    /// Write larger blocks.
    RaiseBlockSize,
    /// Let extraction replace files.
    Overwrite,
    /// Set [`ReadOptions::optional_codec`](crate::ReadOptions::optional_codec).
    AllowOptionalCodec,
    /// Give the dictionary that the data was compressed with.
    GiveDictionary,
    /// Set [`ReadOptions::identities`](crate::ReadOptions::identities).
    GiveIdentity,
    /// Make a key to sign with.
    MakeSigningKey,
    /// Make a key to encrypt for.
    MakeRecipientKey,
    /// Use a later release of the program.
    Update,
    /// Build the program with this cargo feature.
    EnableFeature(&'static str),
    /// Write the format of this name.
    UseFormat(&'static str),
    /// Read the archive and write it again.
    Repack,
    /// Treat the file as an archive.
    Extract,
    /// Treat the file as one compressed file.
    Decompress,
    /// Treat the file as an encrypted one.
    Decrypt,
}

/// A failure, with its cause in words and, where one helps, the next step.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    hint: Option<String>,
    remedy: Option<Remedy>,
}

impl Error {
    #[cold]
    fn new(kind: ErrorKind, message: String) -> Self {
        Self(Box::new(Details {
            kind,
            message,
            hint: None,
            remedy: None,
        }))
    }

    /// An error of kind [`ErrorKind::Unusable`].
    pub fn unusable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unusable, message.into())
    }

    /// Adds the next step that the user can take.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        (self.0.hint, self.0.remedy) = (Some(hint.into()), None);
        self
    }

    /// As [`with_hint`](Self::with_hint), for a step whose means the caller knows.
    #[must_use]
    pub fn with_remedy(mut self, remedy: Remedy, hint: impl Into<String>) -> Self {
        (self.0.hint, self.0.remedy) = (Some(hint.into()), Some(remedy));
        self
    }

    /// Puts what was being done in front of the message.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The refusal code, if input was refused.
    pub fn refusal(&self) -> Option<Refusal> {
        match self.0.kind {
            ErrorKind::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    /// The next step that the user can take.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// What kind of step the [`hint`](Self::hint) is, if the caller can say how to take it.
    pub fn remedy(&self) -> Option<Remedy> {
        self.0.remedy
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

/// An [`Error`] that travelled through `Read` or `Write` comes out as it went in.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error
            .downcast::<Self>()
            .unwrap_or_else(|error| Self::new(ErrorKind::Io(error.kind()), error.to_string()))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Io(kind) => kind,
            ErrorKind::Refused(_) => io::ErrorKind::InvalidData,
            ErrorKind::Unusable => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Names the action and the file in an I/O error.
pub trait IoContext<T> {
    /// Turns an error into "cannot `action` `path`: cause".
    fn cannot(self, action: &str, path: impl AsRef<std::path::Path>) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, action: &str, path: impl AsRef<std::path::Path>) -> Result<T> {
        self.map_err(|error| {
            Error::from(error).context(format_args!(
                "cannot {action} `{}`",
                one_line(path.as_ref())
            ))
        })
    }
}

/// A path for a message. Messages may have several lines, so a name must not be able to add one.
pub(crate) fn one_line(path: &std::path::Path) -> String {
    path.to_string_lossy().replace('\n', "\\n")
}
