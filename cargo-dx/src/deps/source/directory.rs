//! A place that the user names, and a directory as it stands.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use dx_core::{EntryKind, EntryPath, IoContext, Item};

use super::{Address, Entry, Kind, Listing, Node, Repository, Snapshot, Store, blob_id};
use crate::artifact::provenance::{MANIFEST, parse_manifest};
use crate::error::{Code, Failure, Result};
use crate::system::git::{self, Chooser, Clones};
use crate::system::{files, paths};

/// Where the source of a crate is. Paths are resolved.
#[derive(Clone, Debug)]
pub(in crate::deps) enum Place {
    Url(Address),
    Bare(PathBuf),
    WorkingTree(git::Repository),
    /// A directory without git.
    Plain(PathBuf),
}

impl Place {
    /// A directory, a bundle or a git URL.
    pub fn given(from: &OsStr, chooser: Chooser) -> Result<Self> {
        let path = Path::new(from);
        if !path.exists() {
            let url = from.to_string_lossy();
            if url.contains(':') {
                return Ok(Self::Url(Address::given(&url, chooser)));
            }
            let message = format!("`{url}` is neither a directory nor a git URL");
            return Err(Failure::usage(message));
        }
        let path = paths::resolve(path)?;
        Ok(if path.is_file() {
            Self::Url(Address::given(&path.to_string_lossy(), chooser))
        } else if git::is_bare(&path) {
            Self::Bare(path)
        } else {
            match git::Repository::holding(&path.join(MANIFEST))? {
                Some(repository) => Self::WorkingTree(repository),
                None => Self::Plain(workspace_around(&path)),
            }
        })
    }

    pub fn address(&self) -> Address {
        match self {
            Self::Url(address) => address.clone(),
            Self::Bare(top) | Self::Plain(top) | Self::WorkingTree(git::Repository { top }) => {
                Address::given(&top.to_string_lossy(), Chooser::User)
            }
        }
    }

    /// Its history, if it has one.
    pub fn repository(&self, clones: &Arc<Clones>) -> Result<Option<Rc<Repository>>> {
        match self {
            Self::Url(address) => Repository::cloned(address, clones).map(Some),
            Self::Bare(top) | Self::WorkingTree(git::Repository { top }) => {
                Repository::local(top, clones).map(Some)
            }
            Self::Plain(_) => Ok(None),
        }
    }

    /// Its files as they stand, if it has any.
    pub fn snapshot(&self) -> Result<Option<Snapshot>> {
        let (top, known) = match self {
            Self::Url(_) | Self::Bare(_) => return Ok(None),
            Self::Plain(top) => (top, None),
            Self::WorkingTree(repository) => (&repository.top, Some(known_to(repository)?)),
        };
        let store = Rc::new(Directory {
            top: top.clone(),
            known,
        });
        let top = Node::new(store, Kind::Directory, String::new());
        Ok(Some(Snapshot::new(top)))
    }
}

/// The workspace that `directory` is in, else the package, else itself.
fn workspace_around(directory: &Path) -> PathBuf {
    let manifest = |place: &&Path| parse_manifest(&std::fs::read(place.join(MANIFEST)).ok()?).ok();
    let is_workspace =
        |place: &&Path| manifest(place).is_some_and(|it| it.contains_key("workspace"));
    let workspace = directory.ancestors().find(is_workspace);
    let package = || directory.ancestors().find(|it| manifest(it).is_some());
    workspace.or_else(package).unwrap_or(directory).to_owned()
}

/// The files that git tracks or would add, and the directories above them.
fn known_to(repository: &git::Repository) -> Result<HashSet<PathBuf>> {
    let mut files = repository.files(&repository.top)?;
    // A package that git does not track could be the crate itself, unpacked there for a look.
    let own = repository.top.join(MANIFEST);
    files.retain(|file| !file.ends_with(MANIFEST) || *file == own || repository.tracks(file));
    let places = files.iter().flat_map(|file| file.ancestors());
    Ok(places.map(Path::to_owned).collect())
}

/// Its ids are paths below `top`.
struct Directory {
    top: PathBuf,
    /// All that counts, if not everything does.
    known: Option<HashSet<PathBuf>>,
}

impl Store for Directory {
    fn list(&self, id: &str) -> Result<Rc<Listing>> {
        let entry = |path: PathBuf| {
            let name = path.file_name()?.to_str()?.to_owned();
            let is_known = match &self.known {
                Some(known) => known.contains(&path),
                None => name != ".git" && !path.join("CACHEDIR.TAG").exists(),
            };
            let file_type = path
                .symlink_metadata()
                .ok()
                .filter(|_| is_known)?
                .file_type();
            let kind = if file_type.is_symlink() {
                Kind::Link
            } else if file_type.is_dir() {
                Kind::Directory
            } else {
                match Item::from_file(EntryPath::new(&*name).ok()?, &path)
                    .ok()?
                    .kind()
                {
                    EntryKind::Executable => Kind::Executable,
                    _ => Kind::File,
                }
            };
            let id = super::join(id, &name)?;
            Some((name, Entry { kind, id }))
        };
        let children = files::children(&self.top.join(id));
        Ok(Rc::new(children.into_iter().filter_map(entry).collect()))
    }

    fn read(&self, id: &str) -> Result<Vec<u8>> {
        let path = self.top.join(id);
        Ok(match path.read_link() {
            Ok(target) => target.to_string_lossy().into_owned().into_bytes(),
            Err(_) => std::fs::read(&path).cannot("read", &path)?,
        })
    }

    fn blob(&self, id: &str) -> Result<String> {
        Ok(blob_id(&self.read(id)?, ""))
    }

    /// On disk, a submodule is a directory like any other, so none is ever listed.
    fn submodule(&self, path: &str, _: &str, _: Option<&str>) -> Result<Node> {
        Err(Failure::new(Code::Git, format!("`{path}` is no submodule")))
    }
}
