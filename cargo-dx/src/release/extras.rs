//! What goes into an artifact beside its products: readme, licences and the `include` globs.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use dx_core::{EntryKind, EntryPath, Item};
use globset::{GlobBuilder, GlobMatcher};

use super::{Contents, Request};
use crate::error::{Code, Failure, Result};
use crate::project::{Project, Settings, directory_of, is_release, looks_packed, read_manifest};
use crate::system::paths;
use crate::system::progress::Progress;

const LICENCE_NAMES: [&str; 6] = [
    "LICENSE",
    "LICENCE",
    "UNLICENSE",
    "COPYING",
    "COPYRIGHT",
    "NOTICE",
];

/// Adds each package's readme and licences. Where two differ under one name, the later goes in
/// `doc/<package>/`.
pub(super) fn add_documents(
    contents: &mut Contents,
    request: &Request<'_>,
    progress: &dyn Progress,
) -> Result<()> {
    for package in std::iter::once(request.lead()).chain(
        request
            .packages
            .iter()
            .copied()
            .filter(|it| it.id != request.lead().id),
    ) {
        for file in documents(package, request.project) {
            if !file.is_file() {
                progress.warn(format_args!(
                    "`{}` is named in the manifest but is missing",
                    paths::shown(&file).display()
                ));
                continue;
            }
            let name = EntryPath::from_relative(Path::new(file.file_name().unwrap_or_default()))?;
            let item = Item::from_file(name.clone(), &file)?.with_kind(EntryKind::File);
            contents.inputs.push(file);
            match contents.items.iter().find(|taken| *taken.path() == name) {
                None => contents.items.push(item),
                Some(taken) if taken.content().sha256()? == item.content().sha256()? => {}
                Some(_) => contents
                    .items
                    .push(item.with_path(EntryPath::new(format!("doc/{}/{name}", package.name))?)),
            }
        }
    }
    Ok(())
}

/// The files that the manifest names, and the licences beside it or else at the workspace's root.
fn documents(package: &Package, project: &Project) -> Vec<PathBuf> {
    let declared = [package.readme(), package.license_file()]
        .into_iter()
        .flatten()
        .map(|path| paths::normalize(path.as_std_path()))
        .chain(workspace_readme(package, project));
    let own = licences_in(directory_of(package));
    let mut files: Vec<_> = declared
        .chain(if own.is_empty() {
            licences_in(&project.root)
        } else {
            own
        })
        .collect();
    files.sort();
    files.dedup();
    files
}

/// The readme of a member that has none of its own, unless its manifest says `readme = false`.
fn workspace_readme(package: &Package, project: &Project) -> Option<PathBuf> {
    let manifest = read_manifest(directory_of(package)).ok()?;
    if package.readme.is_some() || manifest.get("package")?.get("readme").is_some() {
        return None;
    }
    let candidates = ["README.md", "README.txt", "README"].map(|name| project.root.join(name));
    candidates.into_iter().find(|path| path.is_file())
}

fn licences_in(directory: &Path) -> Vec<PathBuf> {
    let is_licence = |path: &PathBuf| {
        let name = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_ascii_uppercase();
        let is_code_or_backup = [".RS", ".TOML", ".SH", ".PY", ".BAK", ".ORIG", "~"]
            .iter()
            .any(|ending| name.ends_with(ending));
        path.is_file()
            && !is_code_or_backup
            && name
                .split(['-', '.', '_'])
                .any(|word| LICENCE_NAMES.contains(&word))
    };
    crate::system::files::children(directory)
        .into_iter()
        .filter(is_licence)
        .collect()
}

/// A glob on `/`-separated paths. One that matches a directory covers all that is below it.
struct Pattern {
    text: String,
    matcher: GlobMatcher,
}

impl Pattern {
    fn new(text: &str) -> Result<Self> {
        let mistake =
            |fault: String| Failure::new(Code::Settings, format!("the glob {text:?} {fault}"));
        let normal = EntryPath::normalize(text.trim_start_matches('/').as_bytes())
            .ok()
            .flatten()
            .ok_or_else(|| {
                mistake("does not name something below its manifest".to_owned()).with_hint(
                    "put globs for files at the workspace's root in [workspace.metadata.dx]",
                )
            })?;
        let glob = GlobBuilder::new(normal.as_str())
            .literal_separator(true)
            .build();
        let matcher = glob
            .map_err(|error| mistake(format!("is wrong: {}", error.kind())))?
            .compile_matcher();
        Ok(Self {
            text: normal.to_string(),
            matcher,
        })
    }

    fn covers(&self, path: &EntryPath) -> bool {
        path.parents()
            .chain([path.as_str()])
            .any(|candidate| self.matcher.is_match(candidate))
    }

    /// Whether `path` agrees with the leading parts of the pattern that have no wildcard.
    fn may_lead_to_match(&self, path: &EntryPath) -> bool {
        let literal = self
            .text
            .split('/')
            .take_while(|part| !part.contains(['*', '?', '[', '{', '\\']));
        literal
            .zip(path.as_str().split('/'))
            .all(|(wanted, part)| wanted == part)
    }
}

/// The `exclude` globs, which are matched against paths in the artifact.
pub(super) struct Exclusions(Vec<Pattern>);

impl Exclusions {
    pub(super) fn new(settings: &[Settings]) -> Result<Self> {
        settings
            .iter()
            .flat_map(|settings| &settings.include)
            .try_for_each(|text| Pattern::new(text).map(drop))?;
        settings
            .iter()
            .flat_map(|settings| &settings.exclude)
            .map(|text| Pattern::new(text))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(super) fn cover(&self, path: &EntryPath) -> bool {
        path.parents().next_back() != Some(".dx")
            && self.0.iter().any(|pattern| pattern.covers(path))
    }
}

/// Whether `file` is left out as an earlier output of `pack`. Where that is a guess, it says so.
pub(super) fn is_taken_for_output(file: &Path, progress: &dyn Progress) -> bool {
    let is_taken = looks_packed(file);
    if is_taken && !is_release(file) {
        progress.warn(format_args!(
            "`{}` is left out: an archive with a `.sha256` file is taken for an earlier output; to pack them, rename that file",
            paths::shown(file).display()
        ));
    }
    is_taken
}

/// Adds the files that the `include` globs match, at their paths below the manifest that names them.
pub(super) fn add_included(
    contents: &mut Contents,
    request: &Request<'_>,
    progress: &dyn Progress,
) -> Result<()> {
    let (project, settings) = (request.project, request.settings);
    let mut taken: std::collections::HashMap<_, _> = contents
        .items
        .iter()
        .map(|item| (item.path().clone(), item.clone()))
        .collect();
    for (base, text) in settings
        .iter()
        .flat_map(|settings| settings.include.iter().map(|text| (&settings.base, text)))
    {
        let pattern = Pattern::new(text)?;
        let wanted = |path: &EntryPath| {
            path.file_name() != ".git"
                && pattern.may_lead_to_match(path)
                && !project.is_managed_by_cargo(&base.join(path.as_str()))
        };
        let mut found = dx_core::scan(base, wanted)?.tree.into_items();
        // Git keeps no empty directory, so a clone would not have it.
        found.retain(|item| item.kind() != EntryKind::Directory && pattern.covers(item.path()));
        found.retain(|item| !is_taken_for_output(&base.join(item.path().as_str()), progress));
        if found.is_empty() {
            return Err(Failure::new(
                Code::Settings,
                format!(
                    "the `include` glob {text:?} matches no file in `{}`",
                    base.display()
                ),
            )
            .with_hint("`*` stays within one directory and `**` crosses them"));
        }
        for item in found {
            contents.inputs.extend(
                (item.kind() != EntryKind::Symlink).then(|| base.join(item.path().as_str())),
            );
            match taken.get(item.path()) {
                None => {
                    taken.insert(item.path().clone(), item.clone());
                    contents.items.push(item);
                }
                Some(earlier)
                    if item.kind() == EntryKind::Symlink
                        || earlier.content().sha256()? == item.content().sha256()? => {}
                Some(_) => {
                    return Err(Failure::new(
                        Code::Settings,
                        format!("two different files would be packed as `{}`", item.path()),
                    )
                    .with_hint(format!("narrow the `include` glob {text:?}")));
                }
            }
        }
    }
    Ok(())
}
