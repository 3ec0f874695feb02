//! A crate as `cargo package` writes it.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use dx_core::{EntryKind, Item, Refusal};
use toml::Table;

use super::source::blob_id;
use crate::artifact::provenance::{self, MANIFEST, Provenance, VCS_INFO, package_of, unusable};
use crate::artifact::{Artifact, convert};
use crate::error::Result;
use crate::system::text::escape;

pub(super) const ORIGINAL_MANIFEST: &str = "Cargo.toml.orig";
pub(super) const LOCK_FILE: &str = "Cargo.lock";

pub(crate) struct PublishedCrate {
    pub(super) name: String,
    pub(super) version: String,
    /// The manifest that gets built.
    pub(super) manifest: Table,
    pub(super) provenance: Provenance,
    /// By their paths inside the top folder.
    pub(super) files: BTreeMap<String, CrateFile>,
    /// Why it cannot pass whatever its files are, such as that cargo may unpack other files than these.
    pub(super) hazard: Option<String>,
}

pub(super) struct CrateFile {
    pub item: Item,
    /// The ids that git would give it, under SHA-1 and under SHA-256.
    ids: [OnceCell<String>; 2],
}

impl PublishedCrate {
    /// Whether the user has reason to take `artifact` for a crate: it is named like one, and has a
    /// manifest at its top. The manifest alone shows nothing, since a release may ship its own.
    pub fn is_one(artifact: &Artifact) -> Result<bool> {
        let is_named_so = artifact.path.extension().is_some_and(|it| it == "crate");
        let manifest = || artifact.read_member(MANIFEST, convert::MAX_MANIFEST_LEN);
        Ok(is_named_so && manifest()?.is_some())
    }

    /// `None` if `artifact` has no manifest at its top.
    pub fn read(artifact: &Artifact) -> Result<Option<Self>> {
        Self::read_as(artifact, false)
    }

    /// Takes an unusable `.cargo_vcs_info.json` for a hazard, so that the files can still be compared.
    pub(super) fn read_leniently(artifact: &Artifact) -> Result<Option<Self>> {
        Self::read_as(artifact, true)
    }

    fn read_as(artifact: &Artifact, is_lenient: bool) -> Result<Option<Self>> {
        let tree = dx_core::Spool::read(&*artifact.archive)?.without_top_folder()?;
        let generated = |name: &str| -> Result<_> {
            match tree.get(name) {
                // These are judged by their text, and a link could lead anywhere.
                Some(item) if item.kind() == EntryKind::Symlink => {
                    Err(unusable(name, "it is a symlink"))
                }
                Some(item) if item.content().len() > convert::MAX_MANIFEST_LEN => {
                    let message = format!("the crate's {name} is too large");
                    Err(Refusal::LimitExceeded.because(message).into())
                }
                item => Ok(item.map(|item| item.content().to_vec()).transpose()?),
            }
        };
        let Some(manifest) = generated(MANIFEST)? else {
            return Ok(None);
        };
        generated(LOCK_FILE)?;
        let manifest =
            provenance::parse_manifest(&manifest).map_err(|fault| unusable(MANIFEST, fault))?;
        let claimed = generated(VCS_INFO).and_then(|it| Provenance::new(&manifest, it.as_deref()));
        let (provenance, fault) = match claimed {
            Err(fault) if is_lenient => (
                Provenance::new(&manifest, None)?,
                Some(fault.message().to_owned()),
            ),
            claimed => (claimed?, None),
        };
        let package =
            package_of(&manifest).ok_or_else(|| unusable(MANIFEST, "it has no [package]"))?;
        let text = |key| package.get(key).and_then(toml::Value::as_str);
        let items = tree.into_items().into_iter();
        let files = items.filter(|item| item.kind() != EntryKind::Directory);
        // Cargo masks the modes, and crates from some file systems have them all set.
        let mut hazards = artifact.archive.hazards()?.into_iter();
        let hazard = hazards.find(|it| !it.starts_with("mode "));
        Ok(Some(Self {
            hazard: hazard
                .map(|it| format!("cargo may unpack it differently: {it}"))
                .or(fault),
            name: text("name").unwrap_or_default().to_owned(),
            version: text("version").unwrap_or("0.0.0").to_owned(),
            files: files
                .map(|item| (item.path().to_string(), CrateFile::new(item)))
                .collect(),
            manifest,
            provenance,
        }))
    }

    /// The name and version, safe to show.
    pub(super) fn title(&self) -> String {
        format!("{} {}", escape(&self.name), escape(&self.version))
    }

    /// Whether cargo wrote the manifest. Before 1.19 it published the author's as it was.
    pub(super) fn has_generated_manifest(&self) -> bool {
        self.files.contains_key(ORIGINAL_MANIFEST)
    }

    /// The manifest as its author wrote it.
    pub(super) fn original_manifest(&self) -> Option<&CrateFile> {
        self.files
            .get(ORIGINAL_MANIFEST)
            .or(self.files.get(MANIFEST))
    }

    /// The files that cargo copied, each with the path that it had in the package.
    pub(super) fn copied_files(&self) -> impl Iterator<Item = (&str, &CrateFile)> {
        self.files.iter().filter_map(|(path, file)| match &**path {
            VCS_INFO | LOCK_FILE => None,
            MANIFEST if self.has_generated_manifest() => None,
            ORIGINAL_MANIFEST => Some((MANIFEST, file)),
            path => Some((path, file)),
        })
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.files.contains_key(path)
    }

    /// The paths below `directory`, without it.
    pub(super) fn below(&self, directory: &str) -> impl Iterator<Item = &str> + use<'_> {
        let prefix = format!("{directory}/");
        let from_there = self.files.range(prefix.clone()..);
        from_there.map_while(move |(path, _)| path.strip_prefix(&prefix))
    }
}

impl CrateFile {
    fn new(item: Item) -> Self {
        Self {
            item,
            ids: Default::default(),
        }
    }

    /// Whether this is the content of the blob `id`.
    pub fn is_blob(&self, id: &str) -> Result<bool> {
        let own = &self.ids[usize::from(id.len() > 40)];
        if own.get().is_none() {
            let _ = own.set(blob_id(&self.item.content().bytes()?, id));
        }
        Ok(own.get().is_some_and(|own| own == id))
    }
}
