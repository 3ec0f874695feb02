//! The files of a build script's `OUT_DIR` that the settings pack.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use dx_core::Item;

use super::lock;
use super::pattern::{Pattern, matches_nothing};
use super::placement::mistake;
use crate::build::{Build, Built};
use crate::error::Result;
use crate::project::{FileOrigin, Settings};
use crate::system::paths;
use crate::system::text::listing;

/// The files of `built` that the settings pack besides its products, and that an audit must compare too.
pub(crate) fn packed_besides_products(build: &Build<'_>, built: &Built) -> Result<Vec<PathBuf>> {
    let settings = Settings::of(build.project, build.packages)?;
    let settings = Settings::for_target(&settings, build.project, &build.options.target)?;
    let mut files = Vec::new();
    if settings.iter().find_map(|table| table.staticlib) == Some(true) {
        files.extend(built.static_libraries.iter().map(|it| it.path.clone()));
    }
    let mut add = |(directory, found): (&Path, Vec<Item>)| {
        files.extend(found.iter().map(|it| directory.join(it.path().as_str())));
    };
    for table in &settings {
        for rule in &table.files {
            if let FileOrigin::OutDir { glob, package } = &rule.origin {
                add(find(glob, package.as_deref(), table, built)?);
            }
        }
        // One that finds nothing there may still match sources.
        let included = table.include.iter();
        included
            .filter_map(|glob| find_included(glob, table, build.packages, built)?.ok())
            .for_each(&mut add);
    }
    Ok(files)
}

/// What an `include` glob such as `target/**/out/*.1` means. `None` if it has another form.
///
/// The user's own target directory is never searched: it holds the leftovers of other builds.
pub(super) fn find_included<'a>(
    glob: &str,
    table: &Settings,
    packages: &[&Package],
    built: &'a Built,
) -> Option<Result<(&'a Path, Vec<Item>)>> {
    let (way, inside) = glob.strip_prefix("target/")?.split_once("/out/")?;
    let owner = table.owner.as_deref();
    let owner = owner.or(packages.first().map(|it| it.name.as_str()));
    way.contains('*').then(|| find(inside, owner, table, built))
}

/// The `OUT_DIR` of `package`, or else of the owner of `table`, and what `glob` matches there.
pub(super) fn find<'a>(
    glob: &str,
    package: Option<&str>,
    table: &Settings,
    built: &'a Built,
) -> Result<(&'a Path, Vec<Item>)> {
    let package = package.or(table.owner.as_deref()).unwrap_or_default();
    let directory = locate(package, built)?;
    let found = Pattern::new(glob)?.find(directory, |_| true)?;
    if !found.is_empty() {
        return Ok((directory, found));
    }
    let all = dx_core::scan(directory, |_| true)?.tree;
    let names: Vec<_> = all.items().iter().map(Item::path).collect();
    let hint = match names.is_empty() {
        true => "its build script wrote nothing there".to_owned(),
        false => format!("its build script wrote:{}", listing(&names)),
    };
    let place = format!("the OUT_DIR of `{package}`");
    Err(matches_nothing("out-dir", glob, place).with_hint(hint))
}

/// Where the build script of `package` wrote when it was built for the products.
fn locate<'a>(package: &str, built: &'a Built) -> Result<&'a Path> {
    let is_package = |id| lock::name_and_version(id).is_some_and(|(name, _)| name == package);
    let named = built.out_dirs.iter().filter(|(id, _)| is_package(id));
    let mut found: Vec<_> = named.map(|(_, directory)| directory.as_path()).collect();
    // With `--target`, what is built for build scripts and macros lies elsewhere.
    let home = built.products.first().and_then(|it| it.path.parent());
    let is_for_products = |directory: &&Path| home.is_some_and(|home| directory.starts_with(home));
    if found.iter().any(is_for_products) {
        found.retain(is_for_products);
    }
    found.sort();
    found.dedup();
    match found[..] {
        [only] => Ok(only),
        [] => Err(mistake(format!(
            "`out-dir` needs a build script of `{package}`, and the build ran none"
        ))
        .with_hint("for the build script of a dependency, name that under `package`")),
        _ => {
            let shown: Vec<_> = found
                .iter()
                .map(|it| paths::shown(it).display().to_string())
                .collect();
            Err(mistake(format!(
                "`{package}` was built in several ways, each with an OUT_DIR:{}",
                listing(&shown)
            ))
            .with_hint(
                "pass `--target`, which keeps apart what is built for build scripts and macros",
            ))
        }
    }
}
