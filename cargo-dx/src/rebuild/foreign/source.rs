//! The source of someone else's binary, in a scratch place: from a directory, a git URL, a crate or an sdist.

use std::path::{Path, PathBuf};

use dx_binary::Rustc;
use dx_core::{Bytes, ExtractOptions, Extractor, Tree};
use toml::Table;

use super::Options;
use super::archive::Package;
use super::recipe::TARGET;
use crate::artifact::binaries::Binary;
use crate::artifact::{Artifact, formats};
use crate::error::{Code, Failure, Result};
use crate::project::origin::{Claim, Origin};
use crate::project::{Overrides, Project};
use crate::system::context::Context;
use crate::system::files::children;
use crate::system::git::Repository;
use crate::system::paths;
use crate::system::toolchain::{RustcVersion, Toolchain};

/// How deep below the top a lone manifest is looked for.
const MANIFEST_DEPTH: usize = 3;

pub(super) struct Source {
    /// What holds all the files of the source. It is only read, and may be the user's own directory.
    pub top: PathBuf,
    /// Where cargo runs, in the scratch place.
    pub directory: PathBuf,
    /// The package that the user or maturin's settings point to by its manifest.
    pub named_package: Option<String>,
    pub commit: Option<String>,
    /// Whether files that git does not track lie among those of `top`.
    may_have_strays: bool,
    /// Whether `top` is a directory without git, where nothing tells which files are the project's.
    pub is_plain: bool,
}

impl Source {
    pub fn fetch(
        origin: &Origin,
        options: &Options,
        binaries: &[Binary],
        package: &Package,
        scratch: &Path,
        context: &Context,
    ) -> Result<Self> {
        let from = Path::new(origin.from.as_deref().unwrap_or(".".as_ref()));
        let place = scratch.join("copy");
        let is_archive = from.is_file() && formats::is_archive(&Bytes::open(from)?);
        if is_archive && origin.revision.is_some() {
            return Err(Failure::usage(
                "`--rev` needs a git repository, and the source is an archive",
            ));
        }
        if is_archive {
            return Self::at(unpack(from, &place, context)?, None, options);
        }
        let manifest = from
            .is_dir()
            .then(|| manifest_below(from, options))
            .transpose()?
            .flatten();
        let inside = manifest
            .as_deref()
            .and_then(|it| it.strip_prefix(from).ok()?.to_str());
        let rustc = binaries
            .iter()
            .flat_map(|it| &it.making.rustc)
            .find_map(|it| installed(it, scratch).ok());
        let overrides = Overrides {
            rustc,
            ..Overrides::default()
        };
        let claim = Claim {
            commit: None,
            directory: inside,
        };
        let copy = origin.fetch(&claim, &overrides, &place, context.progress())?;
        let commit = copy.commit.clone().filter(|_| copy.is_clean);
        let repository = Repository::holding(&copy.directory.join("Cargo.toml"))
            .ok()
            .flatten();
        let repository = repository.filter(|it| it.top.starts_with(scratch));
        let is_clone = manifest.is_none() && (!from.is_dir() || from.join("objects").is_dir());
        if is_clone {
            let repository = Repository {
                top: copy.directory,
            };
            let tagged =
                (origin.revision.is_none()).then(|| check_out_tag(&repository, package, context));
            return Self::at(
                repository.top,
                tagged.transpose()?.flatten().or(commit),
                options,
            );
        }
        let original = || {
            manifest
                .as_ref()
                .map_or_else(|| Project::directory_above(from), |_| paths::resolve(from))
        };
        Ok(Self {
            is_plain: repository.is_none(),
            may_have_strays: repository.is_some() && commit.is_none(),
            top: repository.map_or_else(original, |it| Ok(it.top))?,
            named_package: manifest.as_deref().and_then(package_at),
            directory: copy.directory,
            commit,
        })
    }

    /// A source that is all in the scratch place.
    fn at(top: PathBuf, commit: Option<String>, options: &Options) -> Result<Self> {
        let directory = manifest_below(&top, options)?.ok_or_else(|| {
            Failure::new(
                Code::NoProject,
                "the source has no Cargo.toml at its top, and not just one below it",
            )
            .with_hint("say where it is in the source with `--manifest-path`")
        })?;
        Ok(Self {
            named_package: package_at(&directory),
            directory: paths::resolve(&directory)?,
            top,
            commit,
            may_have_strays: false,
            is_plain: false,
        })
    }

    /// The files of the source. One that git does not track could be the archive's own, unpacked for a look.
    pub fn files(&self) -> Result<Tree> {
        let is_kept = |path: &dx_core::EntryPath| {
            let place = self.top.join(path.as_str());
            !place.ends_with(".git") && !place.join("CACHEDIR.TAG").exists()
        };
        Ok(dx_core::scan(&self.top, is_kept)?.tree)
    }

    /// Whether `path`, one of [`files`](Self::files), is no part of the project.
    pub fn is_stray(&self, path: &str) -> bool {
        let top = self.top.clone();
        self.may_have_strays && !Repository { top }.tracks(&self.top.join(path))
    }
}

/// The installed toolchain that a binary names.
pub(super) fn installed(rustc: &Rustc, directory: &Path) -> Result<RustcVersion> {
    let is_meant = |it: &RustcVersion| {
        it.commit_hash.starts_with(&rustc.commit)
            && rustc.release.as_ref().is_none_or(|own| *own == it.release)
    };
    let current = Toolchain::current(directory, None).map(|it| it.version);
    if let Some(current) = current.ok().filter(is_meant) {
        return Ok(current);
    }
    let unknown = || "unknown".to_owned();
    let wanted = RustcVersion {
        release: rustc.release.clone().unwrap_or_else(unknown),
        commit_hash: rustc.commit.clone(),
        commit_date: rustc.date.clone().unwrap_or_else(unknown),
        host: TARGET.to_owned(),
        verbose: Vec::new(),
    };
    Ok(Toolchain::matching(&wanted, directory, None)?.version)
}

/// Nothing if the file is missing or is not TOML.
pub(super) fn read_toml(path: &Path) -> Option<Table> {
    dx_core::text::read(path).ok()?.parse().ok()
}

/// Gives the top of what was unpacked.
fn unpack(archive: &Path, place: &Path, context: &Context) -> Result<PathBuf> {
    context.progress().status("Unpacking", archive.display());
    let artifact = Artifact::open(archive, &context.as_installers_read())?;
    let mut options = ExtractOptions::default();
    options.limits = context.read.limits;
    let extractor = Extractor::new(place, options)?;
    artifact.archive.unpack(&extractor)?;
    if let Some(link) = extractor.finish()?.outward_links.first() {
        let message = format!(
            "the symlink {:?} in `{}` leads out of it",
            link.as_str(),
            archive.display()
        );
        return Err(Failure::new(Code::Unusable, message)
            .with_hint("unpack it, look at that link, and give the directory"));
    }
    Ok(match &children(place)[..] {
        [only] if only.is_dir() => only.clone(),
        _ => place.to_owned(),
    })
}

/// The directory of the manifest that the user or maturin's settings name, or of the one nearest to `top`.
fn manifest_below(top: &Path, options: &Options) -> Result<Option<PathBuf>> {
    let inside = |manifest: &Path| {
        let directory = top.join(manifest.parent()?);
        let is_inside = paths::resolve(&directory)
            .ok()?
            .starts_with(paths::resolve(top).ok()?);
        (is_inside && directory.join("Cargo.toml").is_file()).then_some(directory)
    };
    if let Some(given) = &options.selection.manifest_path {
        return inside(given).map(Some).ok_or_else(|| {
            Failure::new(
                Code::NoProject,
                format!("the source has no manifest `{}`", given.display()),
            )
            .with_hint("give the path of a Cargo.toml, from the top of the source")
        });
    }
    let pyproject = read_toml(&top.join("pyproject.toml"));
    let maturins = || {
        inside(
            pyproject
                .as_ref()?
                .get("tool")?
                .get("maturin")?
                .get("manifest-path")?
                .as_str()?
                .as_ref(),
        )
    };
    if let Some(directory) = maturins() {
        return Ok(Some(directory));
    }
    let mut level = vec![top.to_owned()];
    for _ in 0..=MANIFEST_DEPTH {
        let mut found = level.iter().filter(|it| it.join("Cargo.toml").is_file());
        match (found.next(), found.next()) {
            (None, _) => level = level.iter().flat_map(|it| children(it)).collect(),
            (only, None) => return Ok(only.cloned()),
            _ => break,
        }
        level.retain(|it| !it.is_symlink() && !it.ends_with(".git"));
    }
    Ok(None)
}

fn package_at(directory: &Path) -> Option<String> {
    let manifest = read_toml(&directory.join("Cargo.toml"))?;
    Some(manifest.get("package")?.get("name")?.as_str()?.to_owned())
}

/// Checks out the tag of the archive's version, if there is one, and gives its commit.
fn check_out_tag(
    repository: &Repository,
    package: &Package,
    context: &Context,
) -> Result<Option<String>> {
    let Some(version) = &package.version else {
        return Ok(None);
    };
    for tag in [format!("v{version}"), version.clone()] {
        if let Some(commit) = repository.resolve(&format!("refs/tags/{tag}")) {
            context
                .progress()
                .status("Using", format_args!("the tag {tag}"));
            repository.check_out(&commit, None)?;
            return Ok(Some(commit));
        }
    }
    Ok(None)
}
