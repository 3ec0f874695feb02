//! Getting the source of a rebuild into a fresh place.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::artifact::record::without_credentials;
use crate::error::{Code, Failure, Result};
use crate::project::snapshot::Snapshot;
use crate::project::{Overrides, Project};
use crate::system::git::{self, Repository};
use crate::system::paths;
use crate::system::progress::Progress;

/// Where the user says the source is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    /// A directory or a git URL; by default, the current project.
    pub from: Option<OsString>,
    pub revision: Option<String>,
}

/// What the artifact says about its source. It only helps to find things.
pub(crate) struct Claim<'a> {
    /// A full id, in hex.
    pub commit: Option<&'a str>,
    /// The manifest's directory below the top of the repository, as a checked relative path.
    pub directory: Option<&'a str>,
}

/// The source, in a scratch place.
pub(crate) struct SourceCopy {
    /// The directory with the manifest.
    pub directory: PathBuf,
    pub commit: Option<String>,
    /// Whether the project's files are exactly those of `commit`.
    pub is_clean: bool,
    /// Whether `--rev` could select the claimed commit.
    pub has_claimed_commit: bool,
    original: Option<Original>,
    history: Option<History>,
}

/// The repository of a copy, and the one that has the branches of the source.
struct History {
    copy: Repository,
    source: Repository,
}

/// A working tree that was copied as it stands.
struct Original {
    project: Project,
    repository: Repository,
    /// Where its top was copied to, with symlinks resolved.
    copy: PathBuf,
}

impl SourceCopy {
    /// The repository that the copy is in.
    pub fn repository(&self) -> Option<&Repository> {
        self.history.as_ref().map(|history| &history.copy)
    }

    /// Whether it is a working tree with whatever was changed there, and not a fresh checkout.
    pub fn is_as_it_stands(&self) -> bool {
        self.original.is_some()
    }

    /// Has git tell a build of `commit` what it told the maker, as far as the source confirms that.
    pub fn show(
        &self,
        state: Option<&git::State>,
        commit: Option<&str>,
    ) -> Result<Vec<git::Unconfirmed>> {
        let ours = self.commit.as_deref().filter(|ours| Some(*ours) == commit);
        let Some((History { copy, source }, commit)) = self.history.as_ref().zip(ours) else {
            return Ok(Vec::new());
        };
        // Files that git gave CRLF are unchanged in the original, and must be so in the copy.
        let converts = source
            .ask(&["config", "core.autocrlf"])
            .is_some_and(|it| it != "false");
        if converts && self.is_as_it_stands() {
            copy.overlook_line_ends()?;
        }
        state.map_or(Ok(Vec::new()), |state| copy.show(state, commit, source))
    }

    /// Holds the paths in the copy that a build has `read` to the commit too.
    pub fn note_reads(&mut self, read: &[PathBuf]) -> Result<()> {
        if let Some(Original {
            project,
            repository,
            copy,
        }) = self.original.as_ref().filter(|_| self.is_clean)
        {
            let below = read.iter().flat_map(|path| path.strip_prefix(copy));
            let read: Vec<_> = below.map(|path| repository.top.join(path)).collect();
            self.is_clean = project.uncommitted_among(repository, &read)?.is_empty();
        }
        Ok(())
    }
}

impl Origin {
    /// Puts the source below `place`. A directory is taken as it stands, unless there is a revision.
    /// Of a URL, the claimed commit is taken, if a branch or tag there leads to it.
    pub fn fetch(
        &self,
        claim: &Claim<'_>,
        overrides: &Overrides,
        place: &Path,
        progress: &dyn Progress,
    ) -> Result<SourceCopy> {
        let from = self.from.as_deref().unwrap_or(OsStr::new("."));
        let path = Path::new(from);
        if is_bare_repository(path) {
            self.clone_url(paths::resolve(path)?.as_os_str(), claim, place, progress)
        } else if path.is_dir() {
            self.copy_directory(&paths::resolve(path)?, claim, overrides, place, progress)
        } else if from.to_string_lossy().contains(':') {
            self.clone_url(from, claim, place, progress)
        } else {
            Err(Failure::usage(format!(
                "`{}` is neither a directory nor a git URL",
                path.display()
            )))
        }
    }

    fn clone_url(
        &self,
        url: &OsStr,
        claim: &Claim<'_>,
        place: &Path,
        progress: &dyn Progress,
    ) -> Result<SourceCopy> {
        let shown = without_credentials(&url.to_string_lossy());
        progress.status("Cloning", &shown);
        let repository = Repository::clone_from(url, &place.join("source"))?;
        // The clone of a directory sees all its objects, and not all its branches.
        let original = Some(Path::new(url)).filter(|path| path.is_dir());
        let owner = original.map_or_else(
            || repository.clone(),
            |top| Repository {
                top: top.to_owned(),
            },
        );
        let claimed = claim
            .commit
            .and_then(|commit| repository.resolve(commit))
            .filter(|commit| owner.leads_to(commit));
        let commit = match (&self.revision, claim.commit) {
            (None, Some(commit)) => claimed.clone().ok_or_else(|| {
                Failure::new(
                    Code::DiffersSource,
                    format!("wrong source: no branch or tag of {shown} leads to the artifact's commit, {commit}"),
                )
                .with_hint(
"check the URL and that the commit was pushed, or choose another with `--rev`")
            })?,
            (revision, _) => resolve(&repository, revision.as_deref().unwrap_or("HEAD"))?,
        };
        repository.check_out(&commit, original)?;
        let directory =
            claimed_directory(&repository.top, claim).unwrap_or_else(|| repository.top.clone());
        Ok(SourceCopy {
            directory,
            commit: Some(commit),
            is_clean: true,
            has_claimed_commit: claimed.is_some(),
            original: None,
            history: Some(History {
                copy: repository,
                source: owner,
            }),
        })
    }

    fn copy_directory(
        &self,
        given: &Path,
        claim: &Claim<'_>,
        overrides: &Overrides,
        place: &Path,
        progress: &dyn Progress,
    ) -> Result<SourceCopy> {
        let directory = claimed_directory(given, claim)
            .filter(|directory| !is_stray(given, &directory.join("Cargo.toml")))
            .map_or_else(|| Project::directory_above(given), Ok)?;
        let project = Project::load(&directory, overrides)?;
        let repository = project.repository().unwrap_or_else(|failure| {
            progress.warn(format_args!(
                "copying the source without its history: {}",
                failure.message()
            ));
            None
        });
        let selected = match (&self.revision, &repository) {
            (None, _) => None,
            (Some(revision), Some(repository)) => Some(resolve(repository, revision)?),
            (Some(_), None) => {
                return Err(Failure::usage(format!(
                    "`--rev` needs a git repository, and `{}` is in none",
                    given.display()
                )));
            }
        };
        progress.status("Copying", project.root.display());
        let snapshot = Snapshot::take(&project, repository.as_ref(), selected.as_deref(), place)?;
        let directory = snapshot.copy_of(&project.root);
        let Some(repository) = repository else {
            return Ok(SourceCopy {
                directory,
                commit: None,
                is_clean: false,
                has_claimed_commit: false,
                original: None,
                history: None,
            });
        };
        let copy = paths::resolve(&snapshot.copy_of(&repository.top))?;
        let as_it_stands = selected.is_none();
        Ok(SourceCopy {
            directory,
            is_clean: !as_it_stands || project.uncommitted(&repository)?.is_empty(),
            commit: selected.or_else(|| repository.head().map(|head| head.commit)),
            has_claimed_commit: claim
                .commit
                .is_some_and(|commit| repository.leads_to(commit)),
            history: Some(History {
                copy: Repository { top: copy.clone() },
                source: repository.clone(),
            }),
            original: as_it_stands.then_some(Original {
                project,
                repository,
                copy,
            }),
        })
    }
}

/// A bundle counts as one.
fn is_bare_repository(path: &Path) -> bool {
    path.is_file() || git::is_bare(path)
}

/// The claimed directory below `top`, unless it has no manifest or a symlink leads out.
fn claimed_directory(top: &Path, claim: &Claim<'_>) -> Option<PathBuf> {
    let directory = paths::resolve(&top.join(claim.directory?)).ok()?;
    (directory.starts_with(top) && directory.join("Cargo.toml").is_file()).then_some(directory)
}

/// Whether `directory` is in a repository that does not track `file`. An artifact must not choose
/// such a file as its source: it could be the artifact's own, unpacked there for a look.
fn is_stray(directory: &Path, file: &Path) -> bool {
    let repository = Repository::holding(&directory.join("Cargo.toml"));
    matches!(repository, Ok(Some(repository)) if !repository.tracks(file))
}

fn resolve(repository: &Repository, revision: &str) -> Result<String> {
    repository.resolve(revision).ok_or_else(|| {
        Failure::new(
            Code::Git,
            format!("the repository has no revision {revision:?}"),
        )
        .with_hint("give a commit, tag or branch that it has")
    })
}
