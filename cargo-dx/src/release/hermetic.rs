//! Making releases from a copy of the project in the fixed place of a hermetic build.

use std::io::Write;
use std::path::Path;

use dx_core::{EntryKind, IoContext, Item, Tree};

use super::{Inputs, Release, Request, Wanted};
use crate::artifact::record::{self, BuildOptions};
use crate::build::hermetic::{Stage, World};
use crate::error::Result;
use crate::project::Settings;
use crate::system::context::Context;

pub(super) fn make_all(
    request: &Request<'_>,
    options: &BuildOptions,
    wanted: Wanted,
    context: &Context,
) -> Result<Vec<Release>> {
    let build = request.build(options, request.target_directory, context);
    let stage = Stage::prepare(
        &build,
        request.settings,
        &request.checkout,
        World::default(),
    )?;
    let packages = stage.packages(request.packages);
    let settings = Settings::of(&stage.project, &packages)?;
    let staged = Request {
        project: &stage.project,
        packages: &packages,
        settings: &Settings::for_target(&settings, &stage.project, &options.target)?,
        target_directory: &stage.target_directory,
        ..request.clone()
    };
    let releases = Release::make_in_place(&staged, wanted, context);
    let mut releases = releases.map_err(|failure| stage.explain(failure))?;
    for release in &mut releases {
        // The sources are the user's files, as they were before any build script wrote to the copy.
        let originals = release
            .sources
            .iter()
            .filter_map(|it| stage.original_of(it));
        release.sources = originals.collect();
        let source = &mut release.record.source;
        source.inputs = Inputs::new(request.project).digest(&release.sources)?;
        source.sha256 = record::digest_of(&source.inputs);
        if let Some(facts) = &mut release.record.build {
            facts.surroundings.tools = stage.tools.clone();
        }
        release.files = move_out(&release.files, request.target_directory)?;
    }
    Ok(releases)
}

/// The same files with their content in `directory`, so that the next build can have the place.
fn move_out(files: &Tree, directory: &Path) -> Result<Tree> {
    std::fs::create_dir_all(directory).cannot("create", directory)?;
    let moved = |item: &Item| {
        if !matches!(item.kind(), EntryKind::File | EntryKind::Executable) {
            return Ok(item.clone());
        }
        let file = tempfile::NamedTempFile::new_in(directory).and_then(|it| Ok(it.keep()?));
        let (mut file, path) = file.cannot("write to", directory)?;
        let write = |piece: &[u8]| file.write_all(piece).cannot("write", &path);
        item.content().for_each_piece(write)?;
        Ok(Item::from_file(item.path().clone(), &path)?.with_kind(item.kind()))
    };
    let items = files.items().iter().map(moved);
    Ok(Tree::new(items.collect::<Result<_>>()?)?)
}
