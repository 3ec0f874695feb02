//! The project's own files. Nothing of the checkout survives but their names, content and whether they
//! are executable.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use dx_core::IoContext;
use walkdir::WalkDir;

use super::history;
use crate::artifact::record::Checkout;
use crate::build::Build;
use crate::error::Result;
use crate::project::Project;
use crate::system::files::{self, Treatment};
use crate::system::paths;

/// The time of every copied file on disk, where make reads it: the one that `cargo package` gives.
const FILE_TIME: Duration = Duration::from_secs(1_153_704_088);

/// Where the project's directories were copied to.
pub struct Sources {
    /// Each original and its copy. The first is the top of the repository, or the workspace's root.
    roots: Vec<(PathBuf, PathBuf)>,
    /// The files and directories that were there before the build.
    copied: BTreeSet<PathBuf>,
}

impl Sources {
    pub fn copy(build: &Build<'_>, checkout: &Checkout, place: &Path) -> Result<Self> {
        let project = build.project;
        let repository = project.repository()?;
        let top = repository.as_ref().map_or(&project.root, |it| &it.top);
        let mut sources = Self {
            roots: arrange(project, top, place),
            copied: BTreeSet::new(),
        };
        let copy = |original: &Path, root: &Path| {
            let treat = |path: &Path| treatment(project, path, root);
            files::copy_tree(original, &sources.copy_of(original), &treat)
        };
        match &repository {
            Some(repository) => {
                // New files elsewhere in the repository do not make a project dirty, so they stay out.
                let mut names = history::tracked(repository)?;
                if checkout.dirty {
                    let new = repository.files(top)?.into_iter();
                    let is_output = |file: &PathBuf| {
                        project.is_managed_by_cargo(file)
                            || project.is_earlier_output(file, build.recipe)
                    };
                    names.extend(new.filter(|file| !is_output(file)));
                }
                names.push(project.lock_file());
                for file in names {
                    let treat = |path: &Path| match treatment(project, path, top) {
                        Treatment::Skip if path == file => Treatment::Copy,
                        treatment => treatment,
                    };
                    files::copy_tree(&file, &sources.copy_of(&file), &treat)?;
                }
            }
            None => copy(top, top)?,
        }
        for (root, _) in &sources.roots[1..] {
            copy(root, root)?;
        }
        sources.copied = normalise(place)?;
        if let Some(repository) = repository.filter(|_| checkout.commit.is_some()) {
            history::write(&repository, &sources.roots[0].1, build, checkout.dirty)?;
        }
        Ok(sources)
    }

    /// Where the copy of `original` is. A path outside the project stays as it is.
    pub fn copy_of(&self, original: &Path) -> PathBuf {
        let moved = |(root, copy): &(PathBuf, PathBuf)| rebase(original, root, copy);
        self.roots
            .iter()
            .find_map(moved)
            .unwrap_or_else(|| original.to_owned())
    }

    /// `text` with the user's own directories in place of their copies.
    pub fn as_user_knows(&self, text: &str) -> String {
        self.roots
            .iter()
            .fold(text.to_owned(), |text, (root, copy)| {
                text.replace(&*copy.to_string_lossy(), &root.to_string_lossy())
            })
    }

    pub fn original_of(&self, copy: &Path) -> Option<PathBuf> {
        let copy = Some(paths::normalize(copy)).filter(|it| self.copied.contains(it))?;
        self.roots
            .iter()
            .find_map(|(root, place)| rebase(&copy, place, root))
    }
}

fn rebase(path: &Path, from: &Path, to: &Path) -> Option<PathBuf> {
    Some(
        to.join(path.strip_prefix(from).ok()?)
            .components()
            .collect(),
    )
}

/// Places `top` and the path dependencies outside it so that the paths between them still hold. What
/// the user chose to call their checkout is dropped, unless one of those paths names it.
fn arrange(project: &Project, top: &Path, place: &Path) -> Vec<(PathBuf, PathBuf)> {
    let workspaces = project.outside.iter().map(|it| it.workspace.as_path());
    let mut outside: Vec<_> = workspaces.filter(|it| !it.starts_with(top)).collect();
    outside.sort();
    outside.dedup_by(|inner, outer| inner.starts_with(outer));
    let holds_all = |base: &&Path| outside.iter().all(|root| root.starts_with(base));
    let base = top.ancestors().find(holds_all).unwrap_or(top);

    let manifests = project.outside.iter().map(|it| it.directory.as_path());
    let manifests: String = (manifests.chain(outside.iter().copied()))
        .filter(|directory| !directory.starts_with(top))
        .flat_map(|directory| fs::read_to_string(directory.join("Cargo.toml")))
        .collect();
    let (mut original, mut copy) = (base.to_owned(), place.to_owned());
    for name in top.strip_prefix(base).unwrap_or(top) {
        original.push(name);
        let is_needed = manifests.contains(&format!("/{}", name.display()))
            || outside
                .iter()
                .any(|it| it.starts_with(&original) || original.starts_with(it));
        copy.push(if is_needed { name } else { "checkout".as_ref() });
    }
    let others = outside
        .iter()
        .filter_map(|root| Some((root.to_path_buf(), rebase(root, base, place)?)));
    [(original, copy)].into_iter().chain(others).collect()
}

fn treatment(project: &Project, path: &Path, root: &Path) -> Treatment {
    let is_cache = path.ends_with(".git") || path.join("CACHEDIR.TAG").exists();
    if path != root && (is_cache || project.is_managed_by_cargo(path)) {
        return Treatment::Skip;
    }
    // A symlink that leads out of the copy would find nothing there.
    let target = path
        .is_symlink()
        .then(|| path.canonicalize().ok())
        .flatten();
    match target.filter(|it| !it.starts_with(root) && !root.starts_with(it)) {
        Some(target) if target.join("Cargo.toml").exists() => Treatment::Follow,
        Some(_) => Treatment::LinkBack,
        None => Treatment::Copy,
    }
}

/// Gives all files below `place` one time and one of two modes, and lists all that is there.
pub(super) fn normalise(place: &Path) -> Result<BTreeSet<PathBuf>> {
    let mut all = BTreeSet::new();
    for entry in WalkDir::new(place).into_iter().flatten() {
        let path = entry.path();
        if entry.file_type().is_file() {
            let mut permissions = path.metadata().cannot("read", path)?.permissions();
            #[cfg(unix)]
            {
                use std::os::unix::fs::PermissionsExt;
                let is_executable = permissions.mode() & 0o100 != 0;
                permissions.set_mode(if is_executable { 0o755 } else { 0o644 });
            }
            #[cfg(not(unix))]
            #[allow(clippy::permissions_set_readonly_false)]
            permissions.set_readonly(false);
            fs::set_permissions(path, permissions)
                .and_then(|()| fs::File::options().write(true).open(path))
                .and_then(|file| file.set_modified(UNIX_EPOCH + FILE_TIME))
                .cannot("write", path)?;
        }
        all.insert(entry.into_path());
    }
    Ok(all)
}
