//! Where a published crate says that it comes from. Its publisher can write anything there.

use dx_core::{EntryPath, Refusal};
use serde::{Deserialize, Serialize};
use toml::Table;

use super::{Artifact, convert};
use crate::error::{Failure, Result};
use crate::system::git;

pub(crate) const MANIFEST: &str = "Cargo.toml";
pub(crate) const VCS_INFO: &str = ".cargo_vcs_info.json";

/// What a crate's manifest and `.cargo_vcs_info.json` claim.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Provenance {
    pub repository: Option<String>,
    #[serde(skip)]
    pub homepage: Option<String>,
    /// A full id, in lower case.
    pub commit: Option<String>,
    /// The package's directory in the repository: a checked path, or empty for the top.
    pub directory: Option<String>,
    /// Whether it was published with uncommitted changes.
    pub dirty: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct VcsInfo {
    git: GitInfo,
    path_in_vcs: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct GitInfo {
    sha1: Option<String>,
    dirty: bool,
}

impl Provenance {
    /// `None` if `artifact` has no package manifest at its top.
    pub fn of(artifact: &Artifact) -> Result<Option<Self>> {
        let Some(manifest) = manifest_in(artifact)? else {
            return Ok(None);
        };
        let vcs_info = artifact.read_member(VCS_INFO, convert::MAX_MANIFEST_LEN)?;
        Self::new(&manifest, vcs_info.as_deref()).map(Some)
    }

    /// What the manifest alone claims.
    pub fn of_manifest(artifact: &Artifact) -> Result<Option<Self>> {
        manifest_in(artifact)?
            .map(|it| Self::new(&it, None))
            .transpose()
    }

    pub fn new(manifest: &Table, vcs_info: Option<&[u8]>) -> Result<Self> {
        let vcs: VcsInfo = match vcs_info {
            Some(json) => serde_json::from_str(&dx_core::text::decode(json)?)
                .map_err(|fault| unusable(VCS_INFO, fault))?,
            None => VcsInfo::default(),
        };
        // Some versions of cargo leave the separators of Windows in it.
        let directory = vcs.path_in_vcs.map(|path| path.replace('\\', "/"));
        let is_inside = |path: &str| path.is_empty() || EntryPath::check(path).is_ok();
        if !vcs.git.sha1.as_deref().is_none_or(git::is_full_id)
            || !directory.as_deref().is_none_or(is_inside)
        {
            let fault = "it must name a full commit id and a path inside the repository";
            return Err(unusable(VCS_INFO, fault));
        }
        let field = |key| Some(package_of(manifest)?.get(key)?.as_str()?.trim().to_owned());
        Ok(Self {
            repository: field("repository").filter(|url| !url.is_empty()),
            homepage: field("homepage"),
            commit: vcs.git.sha1.map(|id| id.to_ascii_lowercase()),
            directory,
            dirty: vcs.git.dirty,
        })
    }
}

fn manifest_in(artifact: &Artifact) -> Result<Option<Table>> {
    let bytes = artifact.read_member(MANIFEST, convert::MAX_MANIFEST_LEN)?;
    let manifest = bytes.and_then(|bytes| parse_manifest(&bytes).ok());
    Ok(manifest.filter(|manifest| package_of(manifest).is_some()))
}

pub(crate) fn parse_manifest(bytes: &[u8]) -> Result<Table, String> {
    let text = dx_core::text::decode(bytes).map_err(|fault| fault.to_string())?;
    text.parse()
        .map_err(|fault: toml::de::Error| fault.message().to_owned())
}

/// `[package]`, which was once spelt `[project]`.
pub(crate) fn package_of(manifest: &Table) -> Option<&Table> {
    manifest
        .get("package")
        .or(manifest.get("project"))?
        .as_table()
}

/// The refusal of a crate because of its `file`.
pub(crate) fn unusable(file: &str, fault: impl std::fmt::Display) -> Failure {
    let message = format!("the crate's {file} is unusable: {fault}");
    Refusal::SchemaInvalid.because(message).into()
}
