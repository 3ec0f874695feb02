//! Debug information that the compiler splits from the products.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use dx_core::{EntryKind, EntryPath, Item};

use super::Request;
use super::products::entry_path;
use crate::build::{Built, Product};
use crate::error::Result;
use crate::system::progress::Progress;

/// The `.dwp` and `.pdb` files and `.dSYM` folders of the products.
pub(super) fn items(built: &Built) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    // A binary and a cdylib of one name share a PDB.
    for file in built
        .products
        .iter()
        .flat_map(files)
        .collect::<BTreeSet<_>>()
    {
        let name = entry_path(file)?;
        if file.is_dir() {
            let inside = dx_core::scan(file, |_| true)?.tree;
            items.extend(inside.under(&name).into_items());
        } else {
            items.push(Item::from_file(name, file)?.with_kind(EntryKind::File));
        }
    }
    Ok(items)
}

/// Says which of `items` no rebuild can give again, so that a mismatch is not held against the maker.
pub(super) fn warn_of_local_paths(
    items: &[Item],
    request: &Request<'_>,
    progress: &dyn Progress,
) -> Result<()> {
    for item in items {
        // A PDB also has the random names of the compiler's temporary files.
        if item.path().as_str().ends_with(".pdb") || request.is_revealed_by(item)? {
            progress.warn(format_args!(
                "`{}` holds paths that differ in each build, so the artifact of debug information cannot be rebuilt bit for bit",
                item.path()
            ));
        }
    }
    Ok(())
}

fn files(product: &Product) -> impl Iterator<Item = &Path> {
    let named = product.debug_files.iter().map(|file| file.as_path());
    named.filter(|file| file.exists())
}

/// Says what is lost with the target directory. `wanted` is the flag or the setting, if given.
pub(super) fn report(built: &Built, wanted: Option<bool>, progress: &dyn Progress) -> Result<()> {
    if wanted == Some(false) {
        return Ok(());
    }
    let to_pack = "set `split-debuginfo = \"packed\"` in the profile";
    let mut left_out: Vec<EntryPath> = Vec::new();
    for product in built.products.iter().filter(|it| it.is_executable) {
        let name = entry_path(&product.path)?;
        match (files(product).next(), wanted) {
            // MSVC writes a PDB even for a profile without debug information.
            (Some(file), None) if product.has_debug_info => left_out.push(entry_path(file)?),
            (Some(_), _) => {}
            (None, _) if has_loose_debug_info(product) => progress.warn(format_args!(
                "the debug information of `{name}` is in loose files that are not kept: {to_pack}, and pass `--debug-info`"
            )),
            (None, Some(_)) if product.has_debug_info => progress.warn(format_args!(
                "`{name}` keeps its debug information inside: to split it off, {to_pack}"
            )),
            (None, Some(_)) => progress.warn(format_args!(
                "`{name}` has no debug information to pack: {to_pack}, with `debug = true`"
            )),
            (None, None) => {}
        }
    }
    if !left_out.is_empty() {
        let names: Vec<_> = left_out.iter().map(|name| format!("`{name}`")).collect();
        progress.warn(format_args!(
            "split debug information is not kept ({}): `--debug-info` packs it as an artifact of its own, and `debug-info = false` silences this",
            names.join(", ")
        ));
    }
    Ok(())
}

/// Whether it was split in a way that cargo does not report: unpacked, or by a flag for rustc.
fn has_loose_debug_info(product: &Product) -> bool {
    let name = product.name.replace('-', "_");
    let is_its = |file: &str| {
        let stem = file.split(['-', '.']).next().unwrap_or_default();
        let endings = [".dwo", ".dwp", ".dSYM", ".rcgu.o"];
        (stem == name || stem.strip_prefix("lib") == Some(&name))
            && endings.iter().any(|ending| file.ends_with(ending))
    };
    let files = fs::read_dir(product.path.with_file_name("deps"));
    let mut files = files.into_iter().flatten().flatten();
    files.any(|file| is_its(&file.file_name().to_string_lossy()))
}
