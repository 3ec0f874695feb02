//! The files of a store. Links among them are never followed, so nothing outside it is touched.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Bytes, Error, IoContext, Result, Sha256};

use crate::damaged;

/// Marks a directory as a store of this layout, and is what its users lock.
const MARKER: &str = "dx-store-1";

/// What a store is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Reading, beside other readers.
    Read,
    /// Changing it, alone.
    Change,
    /// As `Change`, and a store is made if the directory is missing or empty.
    Create,
}

/// Takes the lock of the store at `root`, which lasts as long as the file. `None` if it is no store.
pub(crate) fn lock(root: &Path, access: Access) -> Result<Option<File>> {
    let marker = root.join(MARKER);
    let is_empty = || !fs::read_dir(root).is_ok_and(|mut names| names.next().is_some());
    if access == Access::Create && is_empty() {
        fs::create_dir_all(root).cannot("create", root)?;
        let created = File::options().append(true).create(true).open(&marker);
        created.cannot("create", &marker)?;
    }
    if !metadata(&marker)?.is_some_and(|it| it.is_file()) {
        return Ok(None);
    }
    let writes = access != Access::Read;
    let held = File::options().read(true).write(writes).open(&marker);
    let held = held.cannot("open", &marker)?;
    let locked = if writes {
        held.lock()
    } else {
        held.lock_shared()
    };
    locked.cannot("lock", &marker)?;
    Ok(Some(held))
}

/// A folder of files that are named by digests. It need not exist yet.
#[derive(Debug)]
pub(crate) struct Folder(PathBuf);

impl Folder {
    pub fn at(path: PathBuf) -> Result<Self> {
        if metadata(&path)?.is_some_and(|it| !it.is_dir()) {
            return Err(
                Error::unusable(format!("`{}` is not a plain directory", path.display()))
                    .with_hint("to keep a store elsewhere, move or link all of it"),
            );
        }
        Ok(Self(path))
    }

    fn path(&self, id: Sha256) -> PathBuf {
        self.0.join(id.to_string())
    }

    /// In ascending order.
    pub fn ids(&self) -> Result<Vec<Sha256>> {
        let id = |name: &String| {
            name.parse()
                .ok()
                .filter(|it: &Sha256| it.to_string() == *name)
        };
        let mut ids: Vec<_> = self.names()?.iter().filter_map(id).collect();
        ids.sort();
        Ok(ids)
    }

    /// A folder that cannot be listed must not pass for empty, or its packages would lose their blocks.
    fn names(&self) -> Result<Vec<String>> {
        let children = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            children => children.cannot("read", &self.0)?,
        };
        let names = children.map(|child| Ok(child?.file_name().to_string_lossy().into_owned()));
        names.collect::<io::Result<_>>().cannot("read", &self.0)
    }

    /// `None` unless it is a plain file.
    pub fn size(&self, id: Sha256) -> Result<Option<u64>> {
        let found = metadata(&self.path(id))?;
        Ok(found.filter(|it| it.is_file()).map(|it| it.len()))
    }

    pub fn read(&self, id: Sha256, most: u64) -> Result<Bytes> {
        match self.size(id)? {
            None => Err(damaged("it is missing, or is not a plain file")),
            Some(0) => Ok(Vec::new().into()),
            Some(size) if size > most => Err(damaged("it is too large")),
            Some(_) => Bytes::open(self.path(id)),
        }
    }

    /// The content is on the disk before the file has its name; [`sync`](Self::sync) keeps the name.
    pub fn write(&self, id: Sha256, bytes: &[u8]) -> Result<()> {
        let path = self.path(id);
        if metadata(&path)?.is_some_and(|it| !it.is_file()) {
            self.remove(id)?;
        }
        let mut file = AtomicFile::create(path)?;
        file.write_all(bytes)?;
        file.sync()?;
        file.commit()
    }

    /// Gives the bytes that this frees.
    pub fn remove(&self, id: Sha256) -> Result<u64> {
        let (size, path) = (self.size(id)?, self.path(id));
        match fs::remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
            removed => removed.cannot("remove", path).map(|()| size.unwrap_or(0)),
        }
    }

    /// Removes what a writer that was killed had begun to write.
    pub fn remove_partial_files(&self) -> Result<()> {
        for name in self.names()? {
            if name.starts_with(".dx-") && name.ends_with(".partial") {
                let path = self.0.join(name);
                fs::remove_file(&path).cannot("remove", &path)?;
            }
        }
        Ok(())
    }

    /// Waits until its own name and those in it are on the disk.
    pub fn sync(&self) -> Result<()> {
        for path in self.0.ancestors().take(2) {
            // Windows cannot open a directory, and needs no help.
            if let Ok(directory) = File::open(path) {
                directory.sync_all().cannot("write", path)?;
            }
        }
        Ok(())
    }
}

/// Of the file or link itself, if there is one.
fn metadata(path: &Path) -> Result<Option<fs::Metadata>> {
    match fs::symlink_metadata(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        found => found.map(Some).cannot("read", path),
    }
}
