//! `pack --dir`: exactly one tree.

use std::path::Path;

use dx_core::keys::SigningKey;
use dx_core::{EntryPath, Format, Level, Metadata, WriteOptions};

use crate::artifact::{self, Published};
use crate::context::Context;
use crate::failure::Result;
use crate::{epoch, paths};

pub(super) fn pack(
    root: &Path,
    output: &Path,
    format: &dyn Format,
    level: Level,
    key: Option<&SigningKey>,
    context: &Context,
) -> Result<Published> {
    let own_files = own_files(root, output);
    let scan = dx_core::scan(root, |path| !own_files.contains(path))?;
    for path in &scan.special {
        context.shell.warn(format_args!(
            "{:?} is a socket, FIFO or device, and is left out",
            path.as_str()
        ));
    }
    let mut options = WriteOptions::new(level)
        .with_epoch(epoch::choose(None)?)
        .with_threads(context.threads());
    options.optional_codec = context.read.optional_codec;
    let published = artifact::publish(
        output,
        format,
        &scan.tree,
        &Metadata::default(),
        &options,
        key,
        &context.shell,
    )?;
    super::announce(&published, scan.tree.items().len(), context);
    Ok(published)
}

/// An output inside the tree must not end up in the next one.
fn own_files(root: &Path, output: &Path) -> Vec<EntryPath> {
    let resolved = paths::resolve(root).and_then(|root| Ok((root, paths::resolve(output)?)));
    let Ok((root, output)) = resolved else {
        return Vec::new();
    };
    let files = [
        artifact::checksum_path(&output),
        artifact::signature_path(&output),
        output,
    ];
    files
        .iter()
        .filter_map(|file| paths::below(&root, file))
        .collect()
}
