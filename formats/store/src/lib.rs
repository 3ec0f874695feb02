//! A directory of packages that keeps each distinct block once, as `docs/formats/store.md` has it.
//!
//! Blocks are written before the listing that names them, and removed after it, so a kill at any
//! moment leaves every listed package whole. Damage is refused with [`Refusal::HashMismatch`].
//!
//! ```no_run
//! use dx_store::{Access, Store};
//!
//! let store = Store::open("store".as_ref(), Access::Create)?.expect("the directory is new");
//! let added = store.add("greeting", &[b"hello ", b"world"])?;
//! let mut package = Vec::new();
//! store.assemble(added.id, &mut package)?;
//! assert_eq!(package, b"hello world");
//! # Ok::<(), dx_core::Error>(())
//! ```

mod layout;
mod listing;

use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use dx_core::{Bytes, Error, Refusal, Result, Sha256, Sha256Hasher};

pub use layout::Access;
use layout::Folder;
pub use listing::Listing;

/// An open store, which stays locked for as long as this lives.
#[derive(Debug)]
pub struct Store {
    blocks: Folder,
    packages: Folder,
    access: Access,
    _lock: File,
}

/// A package that a store has taken.
#[derive(Debug)]
#[non_exhaustive]
pub struct Added {
    /// The digest of the whole package, by which the store knows it.
    pub id: Sha256,
    /// What the store now says of it.
    pub listing: Listing,
    /// The bytes of the blocks that the store did not have.
    pub new_size: u64,
}

impl Store {
    /// Waits until no other user is in the way. Gives `None` if `directory` is not a store.
    pub fn open(directory: &Path, access: Access) -> Result<Option<Self>> {
        let Some(lock) = layout::lock(directory, access)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            blocks: Folder::at(directory.join("blocks"))?,
            packages: Folder::at(directory.join("packages"))?,
            access,
            _lock: lock,
        }))
    }

    /// The digest of each package, in ascending order.
    pub fn packages(&self) -> Result<Vec<Sha256>> {
        self.packages.ids()
    }

    /// What the store says of a package. Only [`assemble`](Self::assemble) shows that it is true.
    pub fn listing(&self, id: Sha256) -> Result<Listing> {
        (self.packages.read(id, Listing::MAX_LEN))
            .and_then(|json| Listing::parse(&json))
            .map_err(|error| error.context(format_args!("the listing of {id:.12}")))
    }

    /// The bytes of all blocks.
    pub fn stored_size(&self) -> Result<u64> {
        let size = |id| Ok(self.blocks.size(id)?.unwrap_or(0));
        self.blocks.ids()?.into_iter().map(size).sum()
    }

    /// Writes a package to `out`, checking each block and then the whole. On failure, discard
    /// what was written.
    pub fn assemble(&self, id: Sha256, out: &mut dyn Write) -> Result<Listing> {
        let listing = self.listing(id)?;
        let untrue = || {
            damaged(format!(
                "the blocks listed for {id:.12} are not that package"
            ))
        };
        let (mut whole, mut left) = (Sha256Hasher::default(), listing.size);
        for block in &listing.blocks {
            let bytes = self.block(*block)?;
            left = left.checked_sub(bytes.len() as u64).ok_or_else(untrue)?;
            whole.update(&bytes);
            out.write_all(&bytes)?;
        }
        if left != 0 || whole.finish() != id {
            return Err(untrue());
        }
        Ok(listing)
    }

    fn block(&self, id: Sha256) -> Result<Bytes> {
        let checked = |bytes: Bytes| match Sha256::of(&bytes) == id {
            true => Ok(bytes),
            false => Err(damaged("it does not match its hash")),
        };
        (self.blocks.read(id, u64::MAX).and_then(checked))
            .map_err(|error| error.context(format_args!("the block {id:.12}")))
    }

    /// Adds the package that is these `pieces` joined. If the store has it already, it gains
    /// `name` beside its others, and whatever of it is damaged is written again.
    pub fn add(&self, name: &str, pieces: &[&[u8]]) -> Result<Added> {
        self.check_writable()?;
        let (mut whole, mut blocks, mut new_size) = (Sha256Hasher::default(), Vec::new(), 0);
        for piece in pieces {
            // A mapped file can change, and the bytes that are hashed must be those that are kept.
            let piece = piece.to_vec();
            let id = Sha256::of(&piece);
            if unless_damaged(self.block(id))?.is_none() {
                self.blocks.remove(id)?;
                self.blocks.write(id, &piece)?;
                new_size += piece.len() as u64;
            }
            whole.update(&piece);
            blocks.push(id);
        }
        self.blocks.sync()?;
        let id = whole.finish();
        let (first, aliases) = match unless_damaged(self.listing(id))? {
            Some(known) => (known.name, known.aliases),
            None => (name.to_owned(), Vec::new()),
        };
        let size = pieces.iter().map(|piece| piece.len() as u64).sum();
        let mut listing = Listing {
            name: first,
            aliases,
            size,
            blocks,
        };
        if listing.names().all(|known| known != name) {
            listing.aliases.push(name.to_owned());
        }
        self.write_listing(id, &listing)?;
        Ok(Added {
            id,
            listing,
            new_size,
        })
    }

    /// Takes `name` from a package, unless that is its only one. Returns whether it had another.
    pub fn drop_name(&self, id: Sha256, name: &str) -> Result<bool> {
        self.check_writable()?;
        let mut listing = self.listing(id)?;
        let mut others = listing.names().filter(|it| *it != name).map(str::to_owned);
        let Some(first) = others.next() else {
            return Ok(false);
        };
        (listing.name, listing.aliases) = (first, others.collect());
        self.write_listing(id, &listing).map(|()| true)
    }

    fn write_listing(&self, id: Sha256, listing: &Listing) -> Result<()> {
        self.packages.write(id, &listing.to_json()?)?;
        self.packages.sync()
    }

    /// Removes `packages`, then every block that no package uses. Gives the bytes of those blocks.
    ///
    /// While a listing that stays is damaged no block is known to be unused, and nothing is removed.
    pub fn remove(&self, packages: &HashSet<Sha256>) -> Result<u64> {
        self.check_writable()?;
        let mut used = HashSet::new();
        for id in self.packages()? {
            if !packages.contains(&id) {
                used.extend(self.listing(id)?.blocks);
            }
        }
        for id in packages {
            self.packages.remove(*id)?;
        }
        // After a power cut, no listing may come back without its blocks.
        self.packages.sync()?;
        let unused = self
            .blocks
            .ids()?
            .into_iter()
            .filter(|id| !used.contains(id));
        let freed = unused.map(|id| self.blocks.remove(id)).sum::<Result<_>>()?;
        self.blocks.remove_partial_files()?;
        self.packages.remove_partial_files()?;
        Ok(freed)
    }

    fn check_writable(&self) -> Result<()> {
        match self.access {
            Access::Read => Err(Error::unusable("the store is open for reading only")),
            _ => Ok(()),
        }
    }
}

/// A file that cannot be read, as for want of permission, is not known to be damaged.
fn unless_damaged<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.refusal().is_some() => Ok(None),
        result => result.map(Some),
    }
}

fn damaged(fault: impl Into<String>) -> Error {
    Refusal::HashMismatch.because(fault)
}
