//! The `files` setting: a place in the artifact for sources, products and generated files.

use std::path::{Path, PathBuf};

use dx_core::{EntryKind, EntryPath, Item};

use super::generate::Programs;
use super::pattern::{Pattern, matches_nothing};
use super::{Contents, Request, extras, names, out_dir};
use crate::artifact::record::BuildOptions;
use crate::build::{Built, Product};
use crate::error::{Code, Failure, Result};
use crate::project::{FileOrigin, FileRule, Settings, suggestion};
use crate::system::context::Context;
use crate::system::paths;
use crate::system::progress::Progress;
use crate::system::text::listing;
use crate::system::units;

/// Where the files of one entry go.
pub(super) enum Destination {
    /// They keep their names. `None` is the top of the artifact.
    Directory(Option<EntryPath>),
    Exactly(EntryPath),
}

/// The entries of `files`, each with its table.
fn rules<'a>(request: &Request<'a>) -> impl Iterator<Item = (&'a Settings, &'a FileRule)> {
    let tables = request.settings.iter();
    tables.flat_map(|table| table.files.iter().map(move |rule| (table, rule)))
}

/// Finds the mistakes that need no build to show.
pub(super) fn check(request: &Request<'_>) -> Result<()> {
    for (table, rule) in rules(request) {
        Destination::of(rule, request)?;
        match &rule.origin {
            FileOrigin::Source(glob) => drop(source_pattern(glob, table, request)?),
            FileOrigin::Built(glob) | FileOrigin::OutDir { glob, .. } => drop(Pattern::new(glob)?),
            FileOrigin::Run(generator) => check_binary(&generator.binary, request)?,
        }
    }
    Ok(())
}

fn check_binary(name: &str, request: &Request<'_>) -> Result<()> {
    let targets = request.packages.iter().flat_map(|it| &it.targets);
    let known: Vec<_> = targets
        .filter(|it| it.is_bin())
        .map(|it| &*it.name)
        .collect();
    if known.contains(&name) {
        return Ok(());
    }
    let hint = suggestion(name, known).unwrap_or_else(|| {
        "`run` starts only the package's own binaries, which a rebuild has too".to_owned()
    });
    Err(mistake(format!(
        "`run` names `{name}`, which is no binary of the package"
    ))
    .with_hint(hint))
}

/// Moves the products in `contents` to their places, and adds the other files that `files` names.
pub(super) fn apply(
    contents: &mut Contents,
    request: &Request<'_>,
    options: &BuildOptions,
    built: &Built,
    context: &Context,
) -> Result<()> {
    let mut programs = Programs::new(request, options, built, context);
    let (mut placed, mut moved) = (Vec::new(), Vec::new());
    for (table, rule) in rules(request) {
        let to = Destination::of(rule, request)?;
        placed.extend(match &rule.origin {
            FileOrigin::Source(glob) => from_source(
                glob,
                &to,
                table,
                contents,
                request,
                built,
                context.progress(),
            )?,
            FileOrigin::Built(name) => {
                let found = products(name, contents, request, built)?;
                let items = to.place(&found, None, name)?;
                let old = found.iter().map(|item| item.path().clone());
                moved.extend(old.zip(items.iter().map(|item| item.path().clone())));
                items
            }
            FileOrigin::OutDir { glob, package } => {
                let pattern = Pattern::new(glob)?;
                let (directory, found) = out_dir::find(glob, package.as_deref(), table, built)?;
                let found = following_links(found, directory, request, built)?;
                to.place(&found, Some(&pattern), glob)?
            }
            FileOrigin::Run(generator) => programs.generate(generator, &to)?,
        });
    }
    let new_place = |old: &str| moved.iter().find(|(from, _)| from.as_str() == old);
    contents
        .items
        .retain(|item| new_place(item.path().as_str()).is_none());
    for (_, path) in &mut contents.exports {
        if let Some((_, new)) = new_place(path) {
            *path = new.to_string();
        }
    }
    contents
        .placed
        .extend(placed.iter().map(|item| item.path().clone()));
    contents.add(placed, "give one of them another `to` in `files`")
}

impl Destination {
    fn of(rule: &FileRule, request: &Request<'_>) -> Result<Self> {
        let text = rule.to.render(&names::variables(request));
        let path = EntryPath::normalize(text.trim_start_matches('/').as_bytes())
            .map_err(|error| mistake(format!("`to` in `files` is wrong: {error}")))?;
        match path {
            Some(path) if path.as_str().split('/').next() == Some(".dx") => Err(mistake(format!(
                "`to` names {text:?}, but `.dx` is kept for the build record"
            ))),
            Some(path) if !text.ends_with('/') => Ok(Self::Exactly(path)),
            directory => Ok(Self::Directory(directory)),
        }
    }

    /// Puts the items that `pattern` has `found` here, as `cp -r` would. `what` names them.
    pub fn place(
        &self,
        found: &[Item],
        pattern: Option<&Pattern>,
        what: &str,
    ) -> Result<Vec<Item>> {
        let literal = pattern.map_or(0, |it| it.literal_parts().count());
        let is_one_name = pattern.is_some_and(|it| !it.has_wildcard());
        let place = |item: &Item| {
            let (parent, dropped) = match self {
                Self::Directory(parent) => (parent.as_ref(), literal - usize::from(is_one_name)),
                Self::Exactly(path) if is_one_name => (Some(path), literal),
                Self::Exactly(path) if found.len() == 1 => (Some(path), usize::MAX),
                Self::Exactly(path) => {
                    let count = units::count(found.len(), "file");
                    let message = format!("{what:?} matches {count}, and `to` names one");
                    return Err(mistake(message)
                        .with_hint(format!("for a directory, write `to = \"{path}/\"`")));
                }
            };
            let kept = item.path().as_str().split('/').skip(dropped);
            let parts: Vec<_> = parent
                .map(EntryPath::as_str)
                .into_iter()
                .chain(kept)
                .collect();
            Ok(item.clone().with_path(EntryPath::new(parts.join("/"))?))
        };
        found.iter().map(place).collect()
    }
}

/// The directory that `glob` starts from after any `../`, and the rest of it.
fn source_pattern(
    glob: &str,
    table: &Settings,
    request: &Request<'_>,
) -> Result<(PathBuf, Pattern)> {
    let (mut base, mut rest) = (table.base.clone(), glob);
    while let Some(after) = rest.strip_prefix("../") {
        base.pop();
        rest = after;
    }
    if base != table.base && !base.starts_with(&request.project.root) {
        return Err(mistake(format!(
            "the glob {glob:?} leads out of the workspace"
        )));
    }
    Ok((base, Pattern::new(rest)?))
}

fn from_source(
    glob: &str,
    to: &Destination,
    table: &Settings,
    contents: &mut Contents,
    request: &Request<'_>,
    built: &Built,
    progress: &dyn Progress,
) -> Result<Vec<Item>> {
    let (base, pattern) = source_pattern(glob, table, request)?;
    let found = extras::find_sources(&pattern, &base, request, progress)?;
    if found.is_empty() {
        return Err(matches_nothing(
            "from",
            glob,
            format_args!("`{}`", base.display()),
        ));
    }
    let files = found.iter().map(|item| base.join(item.path().as_str()));
    contents.inputs.extend(files.clone());
    contents.moved_sources.extend(files);
    let found = following_links(found, &base, request, built)?;
    to.place(&found, Some(&pattern), glob)
}

/// A link would not lead to its target from another place, so that target is packed instead.
pub(super) fn following_links(
    found: Vec<Item>,
    base: &Path,
    request: &Request<'_>,
    built: &Built,
) -> Result<Vec<Item>> {
    let follow = |item: Item| -> Result<Item> {
        if item.kind() != EntryKind::Symlink {
            return Ok(item);
        }
        let target = paths::resolve(&base.join(item.path().as_str()))?;
        if !belongs_to_build(&target, request, built) {
            return Err(mistake(format!(
                "{:?} is a symlink to {:?}, which is no file of the workspace, the build or a crate",
                item.path().as_str(),
                target.to_string_lossy()
            ))
            .with_hint("if it is meant to be published, copy it into the workspace; else narrow the entry in `files`"));
        }
        Ok(Item::from_file(item.path().clone(), &target)?)
    };
    found.into_iter().map(follow).collect()
}

/// Whether a rebuild could have `file` too. Any other is this machine's, and may be a secret.
fn belongs_to_build(file: &Path, request: &Request<'_>, built: &Built) -> bool {
    let units = built.units.iter();
    let crates = units.filter_map(|unit| unit.manifest_path.as_std_path().parent());
    let own = [request.project.root.as_path(), request.target_directory];
    let mut places = own.into_iter().chain(crates);
    places.any(|place| is_source_below(place, file))
}

/// Whether the resolved `file` is below `place`, and is not git's, whose configuration may hold a token.
pub(super) fn is_source_below(place: &Path, file: &Path) -> bool {
    let is_outside_git = |inside: &Path| !inside.iter().any(|part| part == ".git");
    paths::resolve(place).is_ok_and(|place| file.strip_prefix(place).is_ok_and(is_outside_git))
}

/// The items of the products that `name` stands for. There are none if the selection left them out.
fn products(
    name: &str,
    contents: &Contents,
    request: &Request<'_>,
    built: &Built,
) -> Result<Vec<Item>> {
    let pattern = Pattern::new(name)?;
    let is_named = |item: &&Item| {
        let is_its_target =
            |it: &Product| it.name == name && it.path.ends_with(item.path().as_str());
        pattern.covers(item.path()) || built.products.iter().any(is_its_target)
    };
    let found: Vec<_> = contents.items.iter().filter(is_named).cloned().collect();
    let mut targets = request.packages.iter().flat_map(|it| &it.targets);
    if found.is_empty() && !pattern.has_wildcard() && !targets.any(|it| it.name == name) {
        let files: Vec<_> = contents.items.iter().map(Item::path).collect();
        return Err(mistake(format!(
            "`built` names {name:?}, but the build gave:{}",
            listing(&files)
        )));
    }
    Ok(found)
}

pub(super) fn mistake(message: String) -> Failure {
    Failure::new(Code::Settings, message)
}
