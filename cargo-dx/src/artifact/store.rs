//! A store of DXP packages, which the user calls by name or by digest.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use dx_core::keys::PublicKey;
use dx_core::{AtomicFile, Format, Refusal, Sha256};
pub(crate) use dx_store::Access;
use dx_store::Listing;
use serde::Serialize;

use super::{Artifact, is_stdin};
use crate::error::{Code, Failure, Result};
use crate::system::progress::Progress;
use crate::system::text::{escape, listing};

/// The fewest digits of a digest that select a package.
const MIN_PREFIX: usize = 6;

pub(crate) struct Store(dx_store::Store);

/// A package in a store.
#[derive(Debug, Serialize)]
pub(crate) struct Stored {
    /// Of the whole file.
    pub sha256: Sha256,
    /// The name of the file that was added.
    pub name: String,
    /// The names of equal files that were added later.
    pub aliases: Vec<String>,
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
    /// Set if there are others, whose listings are damaged.
    #[serde(skip)]
    pub failure: Option<Failure>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Removed {
    /// How many packages are gone.
    pub removed: usize,
    /// The bytes of the blocks that went with them.
    pub freed_size: u64,
}

impl Stored {
    fn new(sha256: Sha256, listing: Listing) -> Self {
        Self {
            sha256,
            name: listing.name,
            aliases: listing.aliases,
            size: listing.size,
        }
    }
}

impl Store {
    /// Waits until no other process is in the way.
    pub fn open(directory: &Path, access: Access) -> Result<Self> {
        dx_store::Store::open(directory, access)?
            .map(Self)
            .ok_or_else(|| {
                let message = format!(
                    "`{}` is not a store that this cargo-dx knows",
                    directory.display()
                );
                Failure::new(Code::NotFound, message)
                    .with_hint("`cargo dx store add` makes one in a new or empty directory")
            })
    }

    /// Verifies a package, and only then adds it to the store in `directory`, which it may create.
    pub fn add(
        directory: &Path,
        artifact: &Artifact,
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<Added> {
        let (path, format) = (artifact.path.display(), artifact.format.name());
        if format != dx_dxp::Dxp.name() {
            let message = format!("a store holds DXP packages, and `{path}` is {format}");
            return Err(Failure::usage(message).with_hint("`cargo dx convert` makes one"));
        }
        if artifact.verify(trusted, progress)? != artifact.archive.signer()? {
            progress.warn(format_args!(
                "the signature of `{path}` lies in a file beside it, which the store does not keep"
            ));
        }
        let name = artifact.path.file_name().unwrap_or_default();
        let store = Self::open(directory, Access::Create)?.0;
        let added = store.add(&name.to_string_lossy(), &dx_dxp::pieces(&artifact.bytes)?)?;
        Ok(Added {
            package: Stored::new(added.id, added.listing),
            new_size: added.new_size,
        })
    }

    /// The one package whose digest starts with `query` or, if that is no digest, whose name it is.
    fn find(&self, query: &str) -> Result<Sha256> {
        let (found, damage) = if is_digest(query) {
            let mut all = self.0.packages()?;
            all.retain(|id| id.to_string().starts_with(&query.to_ascii_lowercase()));
            (all, None)
        } else {
            let fits = |id| {
                Ok(self
                    .0
                    .listing(id)?
                    .names()
                    .any(|it| it == query)
                    .then_some(id))
            };
            let (fitting, damage) = self.survey(fits)?;
            (fitting.into_iter().flatten().collect(), damage)
        };
        match found[..] {
            [id] => Ok(id),
            // It may be the one whose name cannot be read.
            [] => Err(damage.unwrap_or_else(|| {
                Failure::new(
                    Code::NotFound,
                    format!("the store has no package {query:?}"),
                )
                .with_hint("`cargo dx store list` shows what it has")
            })),
            _ => Err(Failure::usage(format!(
                "several packages are {query:?}:{}",
                listing(&found)
            ))
            .with_hint("give the digest of one")),
        }
    }

    /// What `examine` gives for each package, and one failure for all that it finds damaged.
    fn survey<T>(
        &self,
        examine: impl Fn(Sha256) -> dx_core::Result<T>,
    ) -> Result<(Vec<T>, Option<Failure>)> {
        let (mut sound, mut faults) = (Vec::new(), Vec::new());
        for id in self.0.packages()? {
            match examine(id) {
                Ok(found) => sound.push(found),
                Err(error) if error.refusal().is_none() => return Err(error.into()),
                Err(error) => faults.push(format!("{id:.12}: {}", escape(&error.to_string()))),
            }
        }
        let message = format!(
            "the store cannot give back every package:{}",
            listing(&faults)
        );
        let failure = || with_remedy(Refusal::HashMismatch.because(message));
        Ok((sound, (!faults.is_empty()).then(failure)))
    }

    /// Writes the package that `query` names to `output`, whole and checked or not at all.
    pub fn get(&self, query: &str, output: &Path) -> Result<Stored> {
        if is_stdin(output) {
            return Err(
                Failure::usage("a package cannot be written to standard output")
                    .with_hint("give the name of a file"),
            );
        }
        let id = self.find(query)?;
        // Checked first, so that a false listing cannot fill the disk.
        self.0.assemble(id, &mut io::sink()).map_err(with_remedy)?;
        let mut file = AtomicFile::create(output)?;
        let listing = self.0.assemble(id, &mut file)?;
        file.commit()?;
        Ok(Stored::new(id, listing))
    }

    /// Checks every byte of every package, and gives their number.
    pub fn verify(&self) -> Result<usize> {
        let (sound, failure) = self.survey(|id| self.0.assemble(id, &mut io::sink()).map(drop))?;
        failure.map_or(Ok(sound.len()), Err)
    }

    pub fn inventory(&self) -> Result<Inventory> {
        let (mut packages, failure) = self.survey(|id| Ok(Stored::new(id, self.0.listing(id)?)))?;
        packages.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Inventory {
            size: (packages.iter()).fold(0, |sum: u64, it| sum.saturating_add(it.size)),
            stored_size: self.0.stored_size()?,
            packages,
            failure,
        })
    }

    /// Removes what `queries` name, and every unused block. A package stays while it has another name.
    pub fn remove(&self, queries: &[String]) -> Result<Removed> {
        let found = queries.iter().map(|query| Ok((query, self.find(query)?)));
        let mut doomed = HashSet::new();
        for (query, id) in found.collect::<Result<Vec<_>>>()? {
            if is_digest(query) || !self.0.drop_name(id, query)? {
                doomed.insert(id);
            }
        }
        let freed_size = self.0.remove(&doomed).map_err(with_remedy)?;
        Ok(Removed {
            removed: doomed.len(),
            freed_size,
        })
    }
}

/// Such a query is never taken for a name, so that no file can stand in for another package.
fn is_digest(query: &str) -> bool {
    query.len() >= MIN_PREFIX && query.bytes().all(|it| it.is_ascii_hexdigit())
}

fn with_remedy(error: dx_core::Error) -> Failure {
    match error.refusal() {
        Some(_) => Failure::from(error).with_hint(
            "`cargo dx store add` with a good copy mends a package, and `cargo dx store remove` \
             with the digests of all damaged ones drops them",
        ),
        None => error.into(),
    }
}
