//! How a comparison can end.

/// The `verdict` of `diff` and of `verify --rebuild`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    /// The same bytes, apart from a signature.
    Identical,
    /// The same files, in containers that differ.
    SameFiles,
    /// Two archives have other files, or describe them differently.
    Different,
    /// The source gives other files than the artifact has.
    DifferentFiles,
    /// The source gives the artifact's files, but not what else the archive says.
    DifferentMetadata,
    /// The source is not the one that the artifact names, so nothing is shown about the artifact.
    WrongSource,
    /// No rebuild of a binary without a record gave its bytes, which shows nothing against it.
    NotReproduced,
    /// The binaries of an archive without a record are identical, but other files are not in the source.
    UnexplainedFiles,
}
