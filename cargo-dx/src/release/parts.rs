//! Dividing what one build gave among its artifacts.

use dx_core::EntryPath;

use super::names::Names;
use super::pattern::Exclusions;
use super::products::entry_path;
use super::{Contents, Request, debug_info, extras, placement};
use crate::artifact::record::PackOptions;
use crate::artifact::{Part, bare};
use crate::build::{Built, Product};
use crate::error::{Code, Failure, Result};
use crate::project::Triple;
use crate::system::context::Context;
use crate::system::progress::Progress;
use crate::system::text::escape;

/// Which artifacts to make of a build.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Wanted {
    /// Just the part that the request's pack options name, as in a rebuild.
    Named,
    /// All that its format calls for. `debug_info` is the flag or the setting, if either is given.
    All { debug_info: Option<bool> },
}

/// The options of each artifact that is `wanted`. Whatever else was built is reported.
pub(super) fn choose(
    request: &Request<'_>,
    wanted: Wanted,
    built: &Built,
    progress: &dyn Progress,
) -> Result<Vec<PackOptions>> {
    let (Wanted::All { debug_info }, Some(options)) = (wanted, &request.build) else {
        return Ok(vec![request.pack.clone()]);
    };
    let of = |part| {
        let mut pack = request.pack.clone();
        pack.shape.part = part;
        pack
    };
    let is_bare = request.pack.format == bare::NAME;
    let mut parts = match is_bare {
        true => bare_parts(request, built, progress)?
            .into_iter()
            .map(of)
            .collect(),
        false => vec![of(Part::Main)],
    };
    debug_info::report(built, debug_info, progress)?;
    if debug_info == Some(true) && !debug_info::items(built)?.is_empty() {
        let mut pack = of(Part::DebugInfo);
        if is_bare {
            let is_windows = Triple(&options.target).os() == "windows";
            pack.format = if is_windows { "zip" } else { "tar.gz" }.to_owned();
        }
        parts.push(pack);
    }
    if request
        .settings
        .iter()
        .all(|table| table.staticlib.is_none())
    {
        for library in &built.static_libraries {
            progress.warn(format_args!(
                "the static library `{}` is left out: `--staticlib` packs it, and `staticlib = false` silences this",
                entry_path(&library.path)?
            ));
        }
    }
    Ok(parts)
}

fn bare_parts(request: &Request<'_>, built: &Built, progress: &dyn Progress) -> Result<Vec<Part>> {
    let alone = "a bare executable holds nothing else";
    for product in built.products.iter().filter(|it| !it.is_executable) {
        progress.warn(format_args!(
            "`{}` is left out: {alone}",
            entry_path(&product.path)?
        ));
    }
    if request
        .settings
        .iter()
        .any(|it| !it.include.is_empty() || !it.files.is_empty())
    {
        progress.note(format_args!("`include` and `files` do not apply: {alone}"));
    }
    let candidates = bare_candidates(request, built)?;
    if candidates.is_empty() {
        return Err(Failure::new(
            Code::NothingToPack,
            "the build gave no executable to pack bare",
        )
        .with_hint("choose an archive format, or see to `exclude`"));
    }
    Ok(candidates
        .into_iter()
        .map(|(name, _)| Part::Bare(name.to_string()))
        .collect())
}

fn bare_candidates<'a>(
    request: &Request<'_>,
    built: &'a Built,
) -> Result<Vec<(EntryPath, &'a Product)>> {
    let exclusions = Exclusions::new(request.settings)?;
    let linked = built.products.iter().filter(|it| it.is_executable);
    let named = linked.map(|product| Ok((entry_path(&product.path)?, product)));
    let mut candidates = named.collect::<Result<Vec<_>>>()?;
    candidates.retain(|(name, _)| !exclusions.cover(name));
    Ok(candidates)
}

/// Turns `contents`, which has the products or the sources, into those of `part`.
pub(super) fn fill(
    contents: &mut Contents,
    part: &Part,
    request: &Request<'_>,
    built: &Built,
    context: &Context,
) -> Result<Names> {
    match part {
        Part::Main => {
            if let Some(options) = &request.build {
                placement::apply(contents, request, options, built, context)?;
                extras::add_documents(contents, request, context.progress())?;
            }
            extras::add_included(contents, request, built, context.progress())?;
            let exclusions = Exclusions::new(request.settings)?;
            contents.items.retain(|item| !exclusions.cover(item.path()));
            Names::of(request, part)
        }
        Part::DebugInfo => {
            contents.items = debug_info::items(built)?;
            debug_info::warn_of_local_paths(&contents.items, request, context.progress())?;
            contents.exports.clear();
            Names::of(request, part)
        }
        Part::Bare(file) => {
            let candidates = bare_candidates(request, built)?;
            let found = candidates.iter().find(|(name, _)| name.as_str() == file);
            let (name, product) = found.ok_or_else(|| {
                let message = format!("wrong source: it builds no `{}`", escape(file));
                Failure::new(Code::DiffersSource, message)
            })?;
            contents.items.retain(|item| item.path() == name);
            contents.exports.retain(|(_, path)| path == file);
            let extension = product.path.extension().map(|it| it.to_string_lossy());
            Names::of_bare(
                request,
                &product.name,
                extension.as_deref(),
                candidates.len() > 1,
            )
        }
    }
}
