//! `verify --rebuild` of a file that has no record: someone else's executable or library, bare or in
//! an archive.
//!
//! How it was built is worked out from the binary and the source. What the binary says only selects
//! among the source's packages and settings, and renames directories. A rebuild passes only if it has
//! every byte of the binary, and takes none from it but those with a digest that a runtime lists.

mod adopt;
mod archive;
mod candidates;
mod compile;
mod dependencies;
mod link;
mod outcome;
mod product;
mod python;
mod quest;
mod reasons;
mod recipe;
mod search;
mod settings;
mod source;
mod wrapper;

use std::path::PathBuf;

use dx_binary::Sysroot;
use dx_core::Format;

pub(crate) use adopt::OtherRuntime;
pub(crate) use archive::{FileOutcome, Status};
pub(crate) use link::CRuntime;
pub(crate) use outcome::{BinaryOutcome, Outcome};
pub(crate) use wrapper::run_if_called;

use crate::artifact::binaries::Binary;
use crate::artifact::{Artifact, bare};
use crate::error::{Code, Failure, Result};
use crate::project::Selection;
use crate::project::origin::Origin;
use crate::system::context::Context;
use archive::Accounts;
use recipe::Recipes;
use search::Search;
use source::Source;

/// What the user says about the rebuild of someone else's binary.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// What is given here is not searched for.
    pub selection: Selection,
    /// The user's own copy of the maker's image.
    pub sysroot: Option<PathBuf>,
    /// Recipes to follow in place of a search.
    pub recipe: Option<PathBuf>,
    pub save_recipe: Option<PathBuf>,
    /// How often each binary may be built. By default, [`Options::MAX_BUILDS`].
    pub max_builds: Option<usize>,
    /// Whether to build even though the lock file contradicts the binary.
    pub keep_going: bool,
}

impl Options {
    pub const MAX_BUILDS: usize = 4;

    /// One for each compiler in the user's image.
    pub fn sysroots(&self) -> Result<Vec<Sysroot>> {
        Ok(self
            .sysroot
            .as_deref()
            .map(Sysroot::open)
            .transpose()?
            .unwrap_or_default())
    }

    /// Whether something is asked for that only a search for a recipe can follow.
    pub fn steers_search(&self) -> bool {
        let flags = &self.selection;
        let lists = [&flags.package, &flags.bin, &flags.features, &flags.target];
        let paths = [&flags.manifest_path, &self.recipe, &self.save_recipe];
        lists.iter().any(|list| !list.is_empty())
            || paths.iter().any(|path| path.is_some())
            || [
                flags.workspace,
                flags.all_features,
                flags.no_default_features,
                self.keep_going,
            ]
            .contains(&true)
            || flags.profile.is_some()
            || self.max_builds.is_some()
    }
}

/// Rebuilds every Rust binary in `artifact`, and holds its other files to the source.
/// Gives nothing if it has no such binary.
pub(crate) fn rebuild(
    artifact: &Artifact,
    origin: &Origin,
    options: &Options,
    context: &Context,
) -> Result<Option<Outcome>> {
    let tree = dx_core::Spool::read(&*artifact.archive)?;
    let binaries = Binary::all_in(&tree)?;
    if binaries.is_empty() {
        return Ok(None);
    }
    if options
        .selection
        .target
        .iter()
        .any(|it| it != recipe::TARGET)
    {
        let message = format!(
            "only binaries for {} can be rebuilt without a record",
            recipe::TARGET
        );
        return Err(Failure::new(Code::Unsupported, message));
    }
    let given = options.recipe.as_deref().map(Recipes::read).transpose()?;
    let sysroots = options.sysroots()?;
    let shown = artifact.path.display();
    if binaries.iter().all(|it| reasons::unsupported(it).is_some()) {
        let outcomes = binaries.into_iter().map(|binary| {
            let reasons = reasons::unsupported(&binary).into_iter().collect();
            BinaryOutcome::untried(binary, reasons)
        });
        return Ok(Some(Outcome::new(
            &shown,
            None,
            outcomes.collect(),
            Vec::new(),
            &[],
        )));
    }

    let scratch = context.scratch_directory("rebuild")?;
    let is_zip = artifact.format.name() == dx_classic::Zip.name();
    let package = archive::Package::of(&tree, is_zip);
    let source = Source::fetch(
        origin,
        options,
        &binaries,
        &package,
        scratch.path(),
        context,
    )?;
    // Before any build script can write a file.
    let accounts = match artifact.format.name() {
        bare::NAME => Accounts::of_bare(&binaries),
        _ => Accounts::of_archive(&tree, &binaries, &package, &source)?,
    };
    let search = Search {
        source: &source,
        package: &package,
        options,
        given: given.as_ref(),
        sysroots: &sysroots,
        scratch: scratch.path(),
        context,
    };
    let outcomes = search.run(binaries)?;
    let files = accounts.close(&outcomes);
    if let Some(path) = &options.save_recipe {
        Recipes::save(
            path,
            outcomes.iter().flat_map(|it| &it.recipe),
            context.progress(),
        )?;
    }
    let hazards = artifact.archive.hazards()?;
    Ok(Some(Outcome::new(
        &shown,
        source.commit,
        outcomes,
        files,
        &hazards,
    )))
}
