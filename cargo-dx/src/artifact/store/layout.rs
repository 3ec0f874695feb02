//! The files of a store, as docs/formats/store.md has them.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Bytes, IoContext, Refusal, Sha256};
use serde::{Deserialize, Serialize};

use crate::error::{Code, Failure, Result};

/// Marks a directory as a store of this layout, and is what its users lock.
const MARKER: &str = "dx-store-1";

/// How to put one package together again.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Listing {
    pub name: String,
    pub size: u64,
    pub blocks: Vec<Sha256>,
}

/// What a store is opened for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Change,
    /// As `Change`, and a store is made if there is none.
    Create,
}

/// A store's directory, locked for as long as this lives.
pub(super) struct Layout {
    root: PathBuf,
    _held: File,
}

impl Layout {
    pub fn open(root: &Path, access: Access) -> Result<Self> {
        let marker = root.join(MARKER);
        let is_empty = !fs::read_dir(root).is_ok_and(|mut names| names.next().is_some());
        if is_empty && access == Access::Create {
            fs::create_dir_all(root).cannot("create", root)?;
            let created = File::options().append(true).create(true).open(&marker);
            created.cannot("create", &marker)?;
        }
        if !marker.exists() {
            let message = format!(
                "`{}` is not a store that this cargo-dx knows",
                root.display()
            );
            return Err(Failure::new(Code::NotFound, message)
                .with_hint("`cargo dx store add` makes one in a new or empty directory"));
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
        Ok(Self {
            root: root.to_owned(),
            _held: held,
        })
    }

    pub fn block_path(&self, id: Sha256) -> PathBuf {
        self.root.join("blocks").join(id.to_string())
    }

    pub fn listing_path(&self, id: Sha256) -> PathBuf {
        self.root.join("packages").join(id.to_string())
    }

    pub fn blocks(&self) -> Result<Vec<Sha256>> {
        self.ids_in("blocks")
    }

    pub fn packages(&self) -> Result<Vec<Sha256>> {
        self.ids_in("packages")
    }

    fn ids_in(&self, folder: &str) -> Result<Vec<Sha256>> {
        let names = self.names_in(folder)?;
        let mut ids: Vec<Sha256> = names.iter().filter_map(|name| name.parse().ok()).collect();
        ids.sort();
        Ok(ids)
    }

    /// A folder that cannot be listed must not pass for empty, or its packages would lose their blocks.
    fn names_in(&self, folder: &str) -> Result<Vec<String>> {
        let folder = self.root.join(folder);
        let children = match fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            children => children.cannot("read", &folder)?,
        };
        let names =
            children.map(|child| child.map(|it| it.file_name().to_string_lossy().into_owned()));
        Ok(names
            .collect::<std::io::Result<Vec<_>>>()
            .cannot("read", &folder)?)
    }

    /// Removes what a writer that was killed had begun to write.
    pub fn remove_partial_files(&self) -> Result<()> {
        for folder in ["blocks", "packages"] {
            for name in self.names_in(folder)? {
                if name.starts_with(".dx-") && name.ends_with(".partial") {
                    let path = self.root.join(folder).join(name);
                    fs::remove_file(&path).cannot("remove", &path)?;
                }
            }
        }
        Ok(())
    }

    /// The block, held to its name.
    pub fn block(&self, id: Sha256) -> Result<Bytes> {
        let path = self.block_path(id);
        if !path.is_file() {
            return Err(damaged(format!("the block {id:.12} is missing")));
        }
        let bytes = Bytes::open(&path)?;
        if Sha256::of(&bytes) != id {
            return Err(damaged(format!(
                "the block {id:.12} does not match its hash"
            )));
        }
        Ok(bytes)
    }

    pub fn listing(&self, id: Sha256) -> Result<Listing> {
        serde_json::from_slice(&Bytes::open(self.listing_path(id))?).map_err(|error| {
            damaged(format!(
                "the listing of the package {id:.12} is damaged: {error}"
            ))
        })
    }

    pub fn write_listing(&self, id: Sha256, listing: &Listing) -> Result<()> {
        // The blocks' names reach the disk first. Windows cannot open a directory, and needs no help.
        if let Ok(blocks) = File::open(self.root.join("blocks")) {
            blocks.sync_all().cannot("write", &self.root)?;
        }
        let text = serde_json::to_vec(listing).map_err(std::io::Error::from)?;
        write_durably(&self.listing_path(id), &text)
    }
}

pub(super) fn write_durably(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(bytes)?;
    file.sync()?;
    Ok(file.commit()?)
}

pub(super) fn damaged(fault: String) -> Failure {
    Failure::from(Refusal::HashMismatch.because(fault)).with_hint(
        "`cargo dx store add` with a good copy mends the package, and `cargo dx store remove` drops it",
    )
}
