//! What an artifact and its top folder are called.

use cargo_metadata::Package;
use dx_core::EntryPath;

use super::Request;
use super::pattern::Exclusions;
use crate::artifact::{Part, Shape, bare};
use crate::error::{Code, Failure, Result};
use crate::project::{FolderSetting, Triple, Variables, has_products};

/// What the name of an artifact of debug information ends in.
pub(super) const DEBUG_SUFFIX: &str = "-debug";

/// The names of one artifact.
#[derive(Clone, Debug)]
pub(crate) struct Names {
    /// The name of its file, without an extension.
    pub stem: String,
    /// The folder that holds its entries, in a format where that is usual.
    pub folder: Option<String>,
    /// The extension that a bare executable keeps, such as `exe`.
    pub extension: Option<String>,
}

pub(super) fn variables<'a>(request: &'a Request<'_>) -> Variables<'a> {
    let lead = request.lead();
    let chosen = request.build.as_ref().map_or(&[][..], |it| &it.bins);
    // A target file's directory is local.
    let target = request.build.as_ref().map_or("source", |options| {
        let name = std::path::Path::new(&options.target).file_name();
        let name = name.and_then(|it| it.to_str()).unwrap_or_default();
        name.trim_end_matches(".json")
    });
    Variables {
        name: &lead.name,
        version: lead.version.to_string(),
        target,
        bin: main_binary(lead, chosen),
    }
}

/// The binary that `cargo run` would start, else the one named like the package, else the first.
fn main_binary<'a>(package: &'a Package, chosen: &[String]) -> &'a str {
    let binaries = package.targets.iter().filter(|it| it.is_bin());
    let names = binaries
        .map(|it| &it.name)
        .filter(|name| chosen.is_empty() || chosen.contains(name));
    let rank = |name: &'a String| {
        (
            Some(name) != package.default_run.as_ref(),
            package.name != *name,
            name,
        )
    };
    names.min_by_key(|name| rank(name)).unwrap_or(&package.name)
}

impl Names {
    /// The names of an archive that holds `part`.
    pub(super) fn of(request: &Request<'_>, part: &Part) -> Result<Self> {
        let variables = variables(request);
        let suffix = if *part == Part::DebugInfo {
            DEBUG_SUFFIX
        } else {
            ""
        };
        Self::render(request, &variables, variables.name, suffix)
    }

    /// The names of the product of the cargo target `bin`, packed bare.
    pub(super) fn of_bare(
        request: &Request<'_>,
        bin: &str,
        extension: Option<&str>,
        is_one_of_several: bool,
    ) -> Result<Self> {
        let variables = Variables {
            bin,
            ..variables(request)
        };
        let start = if is_one_of_several {
            bin
        } else {
            variables.name
        };
        let mut names = Self::render(request, &variables, start, "")?;
        // The template may end in `{exe}`.
        let is_lacking = |it: &&str| !names.stem.ends_with(&format!(".{it}"));
        names.extension = extension.filter(is_lacking).map(str::to_owned);
        Ok(names)
    }

    /// The names of those artifacts that `request` is sure to give.
    pub(super) fn foreseen(request: &Request<'_>) -> Result<Vec<Self>> {
        let Some(options) = request
            .build
            .as_ref()
            .filter(|_| request.pack.format == bare::NAME)
        else {
            return Ok(vec![Self::of(request, &Part::Main)?]);
        };
        let exclusions = Exclusions::new(request.settings)?;
        let suffix = Triple(&options.target).executable_suffix();
        let is_excluded =
            |name| EntryPath::new(format!("{name}{suffix}")).is_ok_and(|it| exclusions.cover(&it));
        let targets = request.packages.iter().flat_map(|package| &package.targets);
        let sure: Vec<_> = targets
            .filter(|it| it.is_bin() && it.required_features.is_empty() && !is_excluded(&it.name))
            .filter(|it| options.bins.is_empty() || options.bins.contains(&it.name))
            .collect();
        let names = sure
            .iter()
            .map(|it| Self::of_bare(request, &it.name, suffix.strip_prefix('.'), sure.len() > 1));
        names.collect()
    }

    /// Without a template, the name has `start`, the version and the target.
    fn render(
        request: &Request<'_>,
        variables: &Variables<'_>,
        start: &str,
        suffix: &str,
    ) -> Result<Self> {
        let tables = || request.settings.iter();
        let stem = match tables().find_map(|table| table.name.as_ref()) {
            Some(template) => {
                let tells_them_apart = ["target", "arch", "os"].iter().any(|it| template.has(it));
                let could_clash = request.build.is_none() && has_products(request.lead());
                let flavour = if could_clash && !tells_them_apart {
                    "-source"
                } else {
                    ""
                };
                checked("name", template.render(variables) + flavour + suffix)?
            }
            None => format!("{start}-{}-{}{suffix}", variables.version, variables.target),
        };
        let folder = match tables().find_map(|table| table.folder.as_ref()) {
            Some(FolderSetting::Named(template)) => {
                Some(checked("folder", template.render(variables))?)
            }
            Some(FolderSetting::None) => None,
            // Debug information unpacks beside its binaries, where debuggers look for it.
            Some(FolderSetting::LikeTheFile) | None => stem.strip_suffix(suffix).map(str::to_owned),
        };
        Ok(Self {
            stem,
            folder,
            extension: None,
        })
    }

    /// Notes in `shape` the names that are not the `usual` one.
    pub(super) fn record_in(&self, shape: &mut Shape, usual: &str) {
        shape.name = Some(self.stem.clone()).filter(|name| name != usual);
        shape.folder = Some(self.folder.clone().unwrap_or_default()).filter(|it| it != usual);
    }
}

/// `name`, if every system can give it to a file or folder.
fn checked(key: &str, name: String) -> Result<String> {
    let is_unfit = |c: char| c.is_control() || "/\\:*?\"<>|".contains(c);
    if !name.is_empty() && !name.starts_with('.') && !name.contains(is_unfit) {
        return Ok(name);
    }
    Err(Failure::new(Code::Settings, format!("the `{key}` setting comes to {name:?}, which is not one plain name"))
        .with_hint("it has no `/` and does not start with `.`; `--out-dir` chooses the directory, and `files` the places inside"))
}
