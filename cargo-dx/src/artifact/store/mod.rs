//! A store of DXP packages that keeps each distinct block once.
//!
//! Blocks are written before the listing that names them, and removed after it, so a kill at any
//! moment leaves every listed package whole.

mod layout;

use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use dx_core::{AtomicFile, Format, IoContext, Sha256, Sha256Hasher};
use serde::Serialize;

pub(crate) use self::layout::Access;
use self::layout::{Layout, Listing, damaged, write_durably};
use super::{Artifact, is_stdin};
use crate::error::{Code, Failure, Result};
use crate::system::text::{escape, listing};

/// The fewest digits of a digest that select a package.
const MIN_PREFIX: usize = 6;

pub(crate) struct Store(Layout);

/// A package in a store.
#[derive(Debug, Serialize)]
pub(crate) struct Stored {
    /// Of the whole file.
    pub sha256: Sha256,
    /// The name of the file that was added.
    pub name: String,
    pub size: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Added {
    #[serde(flatten)]
    pub package: Stored,
    /// The bytes of the blocks that the store did not have.
    pub new_size: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct Inventory {
    pub packages: Vec<Stored>,
    /// The bytes of all packages.
    pub size: u64,
    /// The bytes of all blocks.
    pub stored_size: u64,
}

impl Stored {
    fn new(sha256: Sha256, listing: Listing) -> Self {
        Self {
            sha256,
            name: listing.name,
            size: listing.size,
        }
    }
}

impl Store {
    /// Waits until no other process is in the way.
    pub fn open(directory: &Path, access: Access) -> Result<Self> {
        Layout::open(directory, access).map(Self)
    }

    /// Adds a package that has been verified. Any of its blocks that is damaged is written again.
    pub fn add(&self, artifact: &Artifact) -> Result<Added> {
        if artifact.format.name() != dx_dxp::Dxp.name() {
            let (path, format) = (artifact.path.display(), artifact.format.name());
            return Err(Failure::usage(format!(
                "a store holds DXP packages, and `{path}` is {format}"
            ))
            .with_hint("`cargo dx convert` makes one"));
        }
        let (mut blocks, mut new_size) = (Vec::new(), 0);
        for piece in dx_dxp::pieces(&artifact.bytes)? {
            let id = Sha256::of(piece);
            if self.0.block(id).is_err() {
                write_durably(&self.0.block_path(id), piece)?;
                new_size += piece.len() as u64;
            }
            blocks.push(id);
        }
        let name = artifact.path.file_name().unwrap_or_default();
        let listing = Listing {
            name: name.to_string_lossy().into_owned(),
            size: artifact.bytes.len() as u64,
            blocks,
        };
        let id = Sha256::of(&artifact.bytes);
        self.0.write_listing(id, &listing)?;
        Ok(Added {
            package: Stored::new(id, listing),
            new_size,
        })
    }

    /// The one package whose digest starts with `query`, or else whose name it is.
    pub fn find(&self, query: &str) -> Result<Sha256> {
        let all = self.0.packages()?;
        // Digests come first, so that a file named like one cannot stand in for that package.
        let is_digest = query.len() >= MIN_PREFIX && query.bytes().all(|it| it.is_ascii_hexdigit());
        let fits = |id: &Sha256| match is_digest {
            true => id.to_string().starts_with(&query.to_ascii_lowercase()),
            false => self.0.listing(*id).is_ok_and(|it| it.name == query),
        };
        let found: Vec<_> = all.into_iter().filter(fits).collect();
        match found[..] {
            [id] => Ok(id),
            [] => Err(Failure::new(
                Code::NotFound,
                format!("the store has no package {query:?}"),
            )
            .with_hint("`cargo dx store list` shows what it has")),
            _ => Err(Failure::usage(format!(
                "several packages are {query:?}:{}",
                listing(&found)
            ))
            .with_hint("give the digest of one")),
        }
    }

    /// Writes the package to `output`, whole and checked or not at all.
    pub fn get(&self, id: Sha256, output: &Path) -> Result<Stored> {
        if is_stdin(output) {
            return Err(
                Failure::usage("a package cannot be written to standard output")
                    .with_hint("give the name of a file"),
            );
        }
        // Checked first, so that a false listing cannot fill the disk.
        self.assemble(id, &mut io::sink())?;
        let mut file = AtomicFile::create(output)?;
        let package = self.assemble(id, &mut file)?;
        file.commit()?;
        Ok(package)
    }

    fn assemble(&self, id: Sha256, out: &mut dyn Write) -> Result<Stored> {
        let listing = self.0.listing(id)?;
        let (mut whole, mut size) = (Sha256Hasher::default(), 0);
        for block in &listing.blocks {
            let bytes = self.0.block(*block)?;
            size += bytes.len() as u64;
            if size > listing.size {
                break;
            }
            whole.update(&bytes);
            out.write_all(&bytes)?;
        }
        if size != listing.size || whole.finish() != id {
            return Err(damaged(format!(
                "the blocks listed for {id:.12} are not that package"
            )));
        }
        Ok(Stored::new(id, listing))
    }

    /// Checks every byte of every package, and gives their number.
    pub fn verify(&self) -> Result<usize> {
        let all = self.0.packages()?;
        let fault = |id: &Sha256| {
            let failure = self.assemble(*id, &mut io::sink()).err()?;
            Some(format!("{id:.12}: {}", escape(failure.message())))
        };
        let faults: Vec<_> = all.iter().filter_map(fault).collect();
        if faults.is_empty() {
            return Ok(all.len());
        }
        Err(damaged(format!(
            "the store cannot give back every package:{}",
            listing(&faults)
        )))
    }

    pub fn inventory(&self) -> Result<Inventory> {
        let mut packages = Vec::new();
        for id in self.0.packages()? {
            packages.push(Stored::new(id, self.0.listing(id)?));
        }
        packages.sort_by(|a, b| a.name.cmp(&b.name));
        let sizes = self.0.blocks()?.into_iter().map(|id| self.block_size(id));
        Ok(Inventory {
            size: packages
                .iter()
                .fold(0, |sum: u64, it| sum.saturating_add(it.size)),
            stored_size: sizes.sum::<Result<u64>>()?,
            packages,
        })
    }

    fn block_size(&self, id: Sha256) -> Result<u64> {
        let path = self.0.block_path(id);
        Ok(fs::metadata(&path).cannot("read", &path)?.len())
    }

    /// Removes `packages`, then every block that no package uses. Gives the bytes of those blocks.
    pub fn remove(&self, packages: &HashSet<Sha256>) -> Result<u64> {
        // Read first: while a listing that stays is damaged, no block is known to be unused.
        let mut used = HashSet::new();
        for id in self.0.packages()? {
            if !packages.contains(&id) {
                used.extend(self.0.listing(id)?.blocks);
            }
        }
        for path in packages.iter().map(|id| self.0.listing_path(*id)) {
            fs::remove_file(&path).cannot("remove", &path)?;
        }
        let mut freed = 0;
        for id in self.0.blocks()? {
            if !used.contains(&id) {
                freed += self.block_size(id)?;
                let path = self.0.block_path(id);
                fs::remove_file(&path).cannot("remove", &path)?;
            }
        }
        self.0.remove_partial_files()?;
        Ok(freed)
    }
}
