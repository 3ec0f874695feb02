//! `pack --dir`: exactly one tree.

use std::path::Path;

use dx_core::keys::SigningKey;
use dx_core::{EntryPath, Format, Level, Metadata, Tree};

use crate::artifact::{self, Recipe, Written};
use crate::error::Result;
use crate::system::context::Context;
use crate::system::progress::Progress;
use crate::system::{epoch, paths};

pub(crate) fn pack(
    root: &Path,
    output: &Path,
    format: &dyn Format,
    level: Level,
    recipe: Recipe,
    key: Option<&SigningKey>,
    context: &Context,
) -> Result<Written> {
    let tree = scan(root, &own_files(root, output), context.progress())?;
    let (epoch, optional_codec) = (epoch::choose(None)?, context.read.optional_codec);
    let options = recipe.write_options(level, epoch, optional_codec, context.threads());
    let published = artifact::publish(
        output,
        format,
        &tree,
        &Metadata::default(),
        &options,
        key,
        context.progress(),
    )?;
    published.announce(tree.items().len(), context.progress());
    Ok(published)
}

/// The tree at `root`, less the `skipped` paths.
pub(crate) fn scan(root: &Path, skipped: &[EntryPath], progress: &dyn Progress) -> Result<Tree> {
    let scan = dx_core::scan(root, |path| !skipped.contains(path))?;
    for path in &scan.special {
        progress.warn(format_args!(
            "{:?} is a socket, FIFO or device, and is left out",
            path.as_str()
        ));
    }
    Ok(scan.tree)
}

/// An output inside the tree must not end up in the next one.
fn own_files(root: &Path, output: &Path) -> Vec<EntryPath> {
    let Ok(root) = paths::resolve(root) else {
        return Vec::new();
    };
    // A side file can outlive its archive, so each is looked for by itself.
    let files = [
        output.to_owned(),
        artifact::checksum_path(output),
        artifact::signature_path(output),
        artifact::minisig_path(output),
        artifact::attestations_path(output),
    ];
    files
        .iter()
        .filter_map(|file| paths::below(&root, &paths::resolve(file).ok()?))
        .collect()
}
