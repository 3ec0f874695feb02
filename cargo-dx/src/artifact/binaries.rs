//! The Rust executables and shared libraries in a file that has no record, and what they tell of
//! their making.

use std::collections::{BTreeMap, BTreeSet};

use dx_binary::{Crate, Making};
use dx_core::{Content, Entry, EntryKind, EntryPath, Item, Sha256, Tree};
use serde::{Deserialize, Serialize};

use super::Artifact;
use super::auditable::DependencyList;
use crate::error::Result;

const MAX_SBOM_LEN: u64 = 16 << 20;

/// One executable or shared library with Rust code.
#[derive(Debug, Serialize)]
pub(crate) struct Binary {
    pub path: EntryPath,
    pub size: u64,
    pub sha256: Sha256,
    #[serde(flatten)]
    pub making: Making,
    /// All that the binary or its archive names, sorted.
    pub dependencies: Vec<Dependency>,
    /// Whether it has cargo-auditable's list of dependencies.
    pub is_auditable: bool,
    /// The directory of its package, if an SBOM gives that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub package_directory: Option<String>,
    #[serde(skip)]
    pub content: Content,
}

#[derive(Debug, Serialize)]
pub(crate) struct Dependency {
    #[serde(flatten)]
    pub package: Crate,
    pub named_by: BTreeSet<Evidence>,
}

/// Where a dependency is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Evidence {
    Paths,
    DepV0,
    Sbom,
}

/// What is used of a CycloneDX file that cargo-cyclonedx wrote.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Sbom {
    metadata: SbomMetadata,
    components: Vec<Component>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct SbomMetadata {
    component: Component,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Component {
    /// Cargo's id of the package.
    #[serde(rename = "bom-ref")]
    id: String,
    name: String,
    version: String,
}

impl Binary {
    /// Whether an entry could be one, by what a listing shows.
    fn could_be(entry: &Entry) -> bool {
        const SMALLEST: u64 = 1 << 10;
        let name = file_name(&entry.path);
        let extensions = [".so", ".node", ".dylib", ".dll", ".exe", ".pyd"];
        let is_named_so = !name.contains('.') || extensions.iter().any(|it| name.contains(it));
        entry.size >= SMALLEST && (entry.kind == EntryKind::Executable || is_named_so)
    }

    /// Those in `artifact`. It is unpacked only if its listing has an entry that could be one.
    pub fn listed_in(artifact: &Artifact) -> Result<Vec<Self>> {
        if !artifact.archive.entries()?.iter().any(Self::could_be) {
            return Ok(Vec::new());
        }
        Self::all_in(&dx_core::Spool::read(&*artifact.archive)?)
    }

    /// Every one in `tree`.
    pub fn all_in(tree: &Tree) -> Result<Vec<Self>> {
        let sboms: Vec<_> = tree.items().iter().filter_map(read_sbom).collect();
        let mut binaries = Vec::new();
        for item in tree
            .items()
            .iter()
            .filter(|it| it.kind() != EntryKind::Symlink)
        {
            let mut head = [0; Making::HEAD_LEN];
            let content = item.content();
            if content.len() >= head.len() as u64 {
                content.read_at(0, &mut head)?;
            }
            if Making::may_be_binary(&head) {
                binaries.extend(Self::read(item, &sboms)?);
            }
        }
        Ok(binaries)
    }

    fn read(item: &Item, sboms: &[Sbom]) -> Result<Option<Self>> {
        let bytes = item.content().bytes()?;
        let Some(mut making) = Making::read(&bytes).filter(|it| it.rustc.is_some()) else {
            return Ok(None);
        };
        let list = DependencyList::read(&bytes);
        let listed = list.iter().flat_map(|list| &list.packages);
        let listed = listed.filter(|it| ["crates.io", "registry"].contains(&it.source.as_str()));
        let components = sboms.iter().flat_map(|sbom| &sbom.components);
        let components = components.filter(|it| it.id.starts_with("registry+"));
        let named = (std::mem::take(&mut making.crates)
            .into_iter()
            .map(|it| (it, Evidence::Paths)))
        .chain(listed.map(|it| (Crate::new(&it.name, &it.version), Evidence::DepV0)))
        .chain(components.map(|it| (Crate::new(&it.name, &it.version), Evidence::Sbom)));
        let mut dependencies = BTreeMap::<_, BTreeSet<_>>::new();
        for (package, evidence) in named {
            dependencies.entry(package).or_default().insert(evidence);
        }
        let dependencies = dependencies.into_iter();
        Ok(Some(Self {
            path: item.path().clone(),
            size: bytes.len() as u64,
            sha256: Sha256::of(&bytes),
            making,
            dependencies: dependencies
                .map(|(package, named_by)| Dependency { package, named_by })
                .collect(),
            is_auditable: list.is_some(),
            package_directory: sboms.iter().find_map(Sbom::directory),
            content: item.content().clone(),
        }))
    }

    pub fn file_name(&self) -> &str {
        file_name(&self.path)
    }
}

impl Sbom {
    fn directory(&self) -> Option<String> {
        let id = self.metadata.component.id.strip_prefix("path+file://")?;
        let directory = percent_encoding::percent_decode_str(id.split('#').next()?);
        let directory = directory.decode_utf8().ok()?;
        // A URL has a slash before the drive of Windows.
        let has_drive = directory.get(2..4) == Some(":/");
        Some(directory.get(usize::from(has_drive)..)?.to_owned())
    }
}

/// The last part of `path`.
pub(crate) fn file_name(path: &EntryPath) -> &str {
    path.as_str().rsplit('/').next().unwrap_or_default()
}

/// Whether a wheel keeps an SBOM at `path`.
pub(crate) fn is_sbom(path: &EntryPath) -> bool {
    let inside = path.as_str().split_once(".dist-info/sboms/");
    inside.is_some_and(|(above, name)| !above.contains('/') && name.ends_with(".json"))
}

fn read_sbom(item: &Item) -> Option<Sbom> {
    let content =
        Some(item.content()).filter(|it| is_sbom(item.path()) && it.len() <= MAX_SBOM_LEN);
    let bytes = content?.bytes().ok()?;
    serde_json::from_str(&dx_core::text::decode(&bytes).ok()?).ok()
}
