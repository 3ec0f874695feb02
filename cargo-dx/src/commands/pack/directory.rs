//! `pack --dir`: exactly one tree.

use std::path::Path;

use dx_core::keys::SigningKey;
use dx_core::{EntryPath, Format, Level, Metadata, Tree, WriteOptions};

use crate::artifact::{self, Published};
use crate::context::Context;
use crate::failure::Result;
use crate::shell::Shell;
use crate::{epoch, paths};

pub(super) fn pack(
    root: &Path,
    output: &Path,
    format: &dyn Format,
    level: Level,
    key: Option<&SigningKey>,
    context: &Context,
) -> Result<Published> {
    let tree = scan(root, &own_files(root, output), &context.shell)?;
    let mut options = WriteOptions::new(level)
        .with_epoch(epoch::choose(None)?)
        .with_threads(context.threads());
    options.optional_codec = context.read.optional_codec;
    let published = artifact::publish(
        output,
        format,
        &tree,
        &Metadata::default(),
        &options,
        key,
        &context.shell,
    )?;
    super::announce(&published, tree.items().len(), context);
    Ok(published)
}

/// The tree at `root`, less the `skipped` paths.
pub(crate) fn scan(root: &Path, skipped: &[EntryPath], shell: &Shell) -> Result<Tree> {
    let scan = dx_core::scan(root, |path| !skipped.contains(path))?;
    for path in &scan.special {
        shell.warn(format_args!(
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
    ];
    files
        .iter()
        .filter_map(|file| paths::below(&root, &paths::resolve(file).ok()?))
        .collect()
}
