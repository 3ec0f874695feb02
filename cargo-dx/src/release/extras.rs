//! What goes into an artifact beside its products: readme, licences and the `include` globs.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use dx_core::{EntryKind, EntryPath, Item};

use super::pattern::{Pattern, matches_nothing};
use super::products::entry_path;
use super::{Contents, Request, out_dir, placement};
use crate::build::Built;
use crate::error::Result;
use crate::project::{Project, Settings, directory_of, read_manifest};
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
            let name = entry_path(&file)?;
            if contents.moved_sources.contains(&file) || contents.placed.contains(&name) {
                continue;
            }
            warn_of_link_out(&file, request.project, progress)?;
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

/// A link's target is packed in its place, and may be a file that nobody meant to publish.
fn warn_of_link_out(file: &Path, project: &Project, progress: &dyn Progress) -> Result<()> {
    if !file.is_symlink() {
        return Ok(());
    }
    let target = paths::resolve(file)?;
    let top = project.repository()?.map(|it| it.top);
    let mut homes = top.iter().chain([&project.root]);
    if !homes.any(|home| placement::is_source_below(home, &target)) {
        progress.warn(format_args!(
            "`{}` is a symlink to {:?}, which is packed although it is no file of the project; if it is meant to be published, commit a copy",
            paths::shown(file).display(),
            target.to_string_lossy()
        ));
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

/// Whether `file` is left out as an earlier output of `pack`, which is then said.
pub(super) fn is_taken_for_output(
    file: &Path,
    request: &Request<'_>,
    progress: &dyn Progress,
) -> bool {
    if !request.project.is_earlier_output(file, request.recipe) {
        return false;
    }
    let shown = paths::shown(file);
    if request.project.is_own_output(file) {
        progress.note(format_args!(
            "`{}` is an earlier output of `pack`, and is left out",
            shown.display()
        ));
    } else {
        let remedy = match request.recipe.rules().knows_outputs_by_record {
            true => "commit it to pack it",
            false => "the latest recipe packs it",
        };
        progress.warn(format_args!(
            "`{}` is left out: an archive with a `.sha256` file is taken for an earlier output; {remedy}",
            shown.display()
        ));
    }
    true
}

/// The project's own files below `base` that `pattern` covers.
pub(super) fn find_sources(
    pattern: &Pattern,
    base: &Path,
    request: &Request<'_>,
    progress: &dyn Progress,
) -> Result<Vec<Item>> {
    let mut found = pattern.find(base, |path| !request.project.is_managed_by_cargo(path))?;
    found.retain(|item| !is_taken_for_output(&base.join(item.path().as_str()), request, progress));
    Ok(found)
}

/// Adds the files that the `include` globs match, at their paths below the manifest that names them.
pub(super) fn add_included(
    contents: &mut Contents,
    request: &Request<'_>,
    built: &Built,
    progress: &dyn Progress,
) -> Result<()> {
    let tables = request.settings.iter();
    for (table, text) in tables.flat_map(|table| table.include.iter().map(move |it| (table, it))) {
        let base = &table.base;
        let mut found = find_sources(&Pattern::new(text)?, base, request, progress)?;
        if found.is_empty() {
            let written = written_by_script(text, table, request, built)?;
            contents.add(written, "name it by an `out-dir` entry in `files`")?;
            continue;
        }
        let file = |item: &Item| base.join(item.path().as_str());
        found.retain(|item| !contents.moved_sources.contains(&file(item)));
        let regular = found
            .iter()
            .filter(|item| item.kind() != EntryKind::Symlink);
        contents.inputs.extend(regular.map(file));
        contents.add(found, &format!("narrow the `include` glob {text:?}"))?;
    }
    Ok(())
}

/// The files of an `include` glob that matches no source, at their paths below `OUT_DIR`.
fn written_by_script(
    glob: &str,
    table: &Settings,
    request: &Request<'_>,
    built: &Built,
) -> Result<Vec<Item>> {
    if request.build.is_some()
        && request.recipe.rules().shapes_releases
        && let Some(found) = out_dir::find_included(glob, table, request.packages, built)
    {
        let (directory, found) = found
            .map_err(|it| it.context(format!("the `include` glob {glob:?} matches no file")))?;
        return placement::following_links(found, directory, request, built);
    }
    let failure = matches_nothing("include", glob, format_args!("`{}`", table.base.display()));
    Err(match glob.starts_with("target/") {
        true => failure
            .with_hint("what a build script writes is packed by an `out-dir` entry in `files`"),
        false => failure,
    })
}
