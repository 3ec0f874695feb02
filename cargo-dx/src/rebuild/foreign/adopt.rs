//! The same means for an artifact that has a record: where it was packed on another distribution,
//! its products are linked again against the maker's C runtime.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dx_binary::{Elf, Runtime, Sysroot};
use dx_core::IoContext;

use super::link::{CRuntime, Relinker, Strip};
use super::reasons;
use crate::artifact::Artifact;
use crate::artifact::binaries::Binary;
use crate::build::{Built, LinkLine};
use crate::error::Result;
use crate::system::progress::Progress;
use crate::system::toolchain::Toolchain;

/// The binaries of an artifact that have another C runtime than this machine's, and one that is at hand.
pub(crate) struct OtherRuntime<'a> {
    binaries: Vec<Binary>,
    sysroots: &'a [Sysroot],
    taken: Mutex<BTreeMap<String, CRuntime>>,
}

impl<'a> OtherRuntime<'a> {
    /// If there are any, builds in `target_directory` will keep their link lines.
    pub fn prepare(
        artifact: &Artifact,
        sysroots: &'a [Sysroot],
        target_directory: &Path,
    ) -> Result<Self> {
        let mut binaries = Binary::listed_in(artifact)?;
        binaries.retain(|it| reasons::unsupported(it).is_none());
        if sysroots.is_empty() && !binaries.is_empty() {
            let local = reasons::local_compiler().unwrap_or_default();
            binaries.retain(|binary| {
                let named = &binary.making.c_compilers;
                !named.contains(&local) && Runtime::known().iter().any(|it| it.is_named_by(named))
            });
        }
        if !binaries.is_empty() {
            LinkLine::keep_in(target_directory)?;
        }
        Ok(Self {
            binaries,
            sysroots,
            taken: Mutex::default(),
        })
    }

    /// The runtime of each product that has been replaced, by the name of its file.
    pub fn taken(&self) -> MutexGuard<'_, BTreeMap<String, CRuntime>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Replaces each product by its link against the maker's runtime, where that gives the build id
    /// of a binary. The artifact is compared byte for byte afterwards, as ever.
    pub fn relink(
        &self,
        built: &Built,
        toolchain: &Toolchain,
        progress: &dyn Progress,
    ) -> Result<()> {
        for product in &built.products {
            let is_namesake = |binary: &&Binary| product.path.ends_with(binary.file_name());
            let namesake = self.binaries.iter().find(is_namesake);
            // A setting may have packed it under another name.
            for binary in namesake.map_or(&self.binaries[..], std::slice::from_ref) {
                if let Some((runtime, bytes)) = self.link_as(binary, &product.path, toolchain)? {
                    progress.status(
                        "Linked",
                        format_args!("{} against another C runtime: {runtime}", product.name),
                    );
                    fs::write(&product.path, bytes).cannot("write", &product.path)?;
                    let name = product.path.file_name().unwrap_or_default();
                    self.taken()
                        .insert(name.to_string_lossy().into_owned(), runtime);
                    break;
                }
            }
        }
        Ok(())
    }

    fn link_as(
        &self,
        binary: &Binary,
        product: &Path,
        toolchain: &Toolchain,
    ) -> Result<Option<(CRuntime, Vec<u8>)>> {
        let bytes = binary.content.bytes()?;
        let Some(relinker) =
            Relinker::new(&bytes, &binary.making, product, toolchain, self.sysroots)
        else {
            return Ok(None);
        };
        let id = Elf::parse(&bytes).and_then(|it| it.build_id());
        let mut runtimes: Vec<_> = relinker.ways().into_iter().map(|way| way.runtime).collect();
        runtimes.dedup();
        runtimes.retain(|it| matches!(it, CRuntime::Known(_) | CRuntime::Sysroot));
        Ok(runtimes.into_iter().find_map(|runtime| {
            let way = super::link::Linking {
                runtime,
                strip: Strip::AsBuilt,
            };
            let linked = relinker.link(&way).ok()?;
            let is_same =
                linked == *bytes || (id.is_some() && Elf::parse(&linked)?.build_id() == id);
            is_same.then_some((way.runtime, linked))
        }))
    }
}
