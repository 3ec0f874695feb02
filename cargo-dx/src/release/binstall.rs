//! Whether cargo-binstall, steered by `[package.metadata.binstall]`, would find what `pack` wrote.

use std::collections::BTreeMap;

use cargo_metadata::Package;
use cargo_metadata::cargo_platform::Platform;
use dx_core::Tree;
use serde::Deserialize;

use crate::artifact::{Written, bare};
use crate::project::template::expand;
use crate::project::{Project, Triple};

/// Our name for a format, binstall's, and the endings that it tries.
const FORMATS: [(&str, &str, &[&str]); 5] = [
    ("tar.gz", "tgz", &[".tgz", ".tar.gz"]),
    ("tar.zst", "tzstd", &[".tzstd", ".tzst", ".tar.zst"]),
    ("tar.xz", "txz", &[".txz", ".tar.xz"]),
    ("zip", "zip", &[".zip"]),
    (bare::NAME, "bin", &[".bin", "", ".exe"]),
];

/// The names that it tries without `pkg-url`, each also with `_` for `-`.
const USUAL_NAMES: [&str; 5] = [
    "{name}-{target}-v{version}",
    "{name}-{target}-{version}",
    "{name}-{version}-{target}",
    "{name}-v{version}-{target}",
    "{name}-{target}",
];

/// Without `bin-dir`, it looks in the first of these that the archive has, else at the top.
const USUAL_FOLDERS: [&str; 8] = [
    "{name}-{target}-v{version}",
    "{name}-{target}-{version}",
    "{name}-{version}-{target}",
    "{name}-v{version}-{target}",
    "{name}-{target}",
    "{name}-{version}",
    "{name}-v{version}",
    "{name}",
];

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Table {
    pub pkg_url: Option<String>,
    pub pkg_fmt: Option<String>,
    pub bin_dir: Option<String>,
    overrides: BTreeMap<String, Table>,
    signing: Option<Signing>,
}

#[derive(Debug, Deserialize)]
struct Signing {
    file: Option<String>,
}

impl Table {
    /// The table of `package` with the overrides for `target` applied, if it has one.
    pub fn of(package: &Package, target: &str, project: &Project) -> Option<Self> {
        let mut table = Self::deserialize(package.metadata.get("binstall")?).ok()?;
        let mut overrides: Vec<(Platform, _)> = std::mem::take(&mut table.overrides)
            .into_iter()
            .filter_map(|(key, table)| Some((key.parse().ok()?, table)))
            .collect();
        let is_cfg = |key: &Platform| matches!(key, Platform::Cfg(_));
        let cfgs = match overrides.iter().any(|(key, _)| is_cfg(key)) {
            true => project.cfgs(target).ok()?,
            false => Vec::new(),
        };
        overrides.retain(|(key, _)| key.matches(target, &cfgs));
        // A triple wins over a `cfg`, so it is applied last.
        overrides.sort_by_key(|(key, _)| !is_cfg(key));
        for (_, specific) in overrides {
            table.pkg_url = specific.pkg_url.or(table.pkg_url);
            table.pkg_fmt = specific.pkg_fmt.or(table.pkg_fmt);
            table.bin_dir = specific.bin_dir.or(table.bin_dir);
        }
        Some(table)
    }

    /// The template for the file's name in `pkg-url`.
    pub fn file_name(&self) -> Option<&str> {
        let url = self.pkg_url.as_ref()?.split('?').next()?;
        // SourceForge's addresses go on after the name.
        url.trim_end_matches("/download").rsplit('/').next()
    }
}

/// Our name for the format that `pkg-fmt` names.
pub(super) fn format_named(pkg_fmt: &str) -> Option<&'static str> {
    let known = FORMATS.iter().find(|(_, theirs, _)| *theirs == pkg_fmt);
    known.map(|(ours, _, _)| *ours)
}

/// `file` without the extension of a format that cargo-binstall reads, and our name for that.
pub(super) fn split_ending(file: &str) -> Option<(&str, &'static str)> {
    FORMATS.iter().find_map(|(ours, _, endings)| {
        let mut endings = endings.iter().filter(|ending| !ending.is_empty());
        Some((endings.find_map(|ending| file.strip_suffix(ending))?, *ours))
    })
}

/// One artifact of a package, as binstall would see it.
pub(super) struct Fit<'a> {
    pub package: &'a Package,
    pub target: &'a str,
    pub written: &'a Written,
    /// Its entries, with any top folder.
    pub tree: &'a Tree,
}

impl Fit<'_> {
    /// Each way in which it does not fit `table`, with the remedy.
    pub fn faults(&self, table: &Table) -> Vec<String> {
        let format = self.written.format;
        let Some((_, pkg_fmt, endings)) = FORMATS.iter().find(|(ours, _, _)| *ours == format)
        else {
            let wanted = table.pkg_fmt.as_deref().and_then(format_named);
            let wanted = wanted.unwrap_or("tar.gz");
            return vec![format!(
                "it does not read {format}: set `format = \"{wanted}\"`"
            )];
        };
        if let Some(wanted) = table.pkg_fmt.as_ref().filter(|wanted| wanted != pkg_fmt) {
            return vec![format!(
                "`pkg-fmt` is \"{wanted}\", and the file is \"{pkg_fmt}\": change that, or `format`"
            )];
        }
        let mut faults = Vec::from_iter(self.name_fault(table, endings));
        if format != bare::NAME {
            faults.extend(
                self.binaries()
                    .filter_map(|bin| self.place_fault(table, bin)),
            );
        }
        let reads_sig = table.signing.as_ref().is_some_and(|signing| {
            signing
                .file
                .as_ref()
                .is_none_or(|file| file.replace(' ', "") == "{url}.sig")
        });
        if reads_sig && self.written.signature_file.is_some() {
            faults.push("it would take the OpenSSH signature for a minisign one: set `file = \"{ url }.minisig\"` under `signing`, and pass `--minisign`".to_owned());
        }
        faults
    }

    /// The binaries that it cannot do without.
    fn binaries(&self) -> impl Iterator<Item = &str> {
        let targets = self.package.targets.iter();
        let needed = targets.filter(|it| it.is_bin() && it.required_features.is_empty());
        needed.map(|target| target.name.as_str())
    }

    fn name_fault(&self, table: &Table, endings: &[&str]) -> Option<String> {
        let templates: Vec<_> = match table.file_name() {
            Some(template) => vec![template.to_owned()],
            None => (USUAL_NAMES.iter())
                .flat_map(|name| [name.to_string(), name.replace('-', "_")])
                .map(|name| name + "{archive-suffix}")
                .collect(),
        };
        let actual = self.written.path.file_name()?.to_string_lossy();
        let mut tried = Vec::new();
        for template in &templates {
            for bin in self.binaries() {
                for ending in endings {
                    tried.push(self.render(template, bin, ending)?);
                }
            }
        }
        if tried.iter().any(|name| *name == actual) {
            return None;
        }
        let ending = |name: &&String| name.rsplit('.').next() == actual.rsplit('.').next();
        let tried_in_order = tried.iter().rev();
        let nearest = tried_in_order.max_by_key(|name| {
            (
                ending(name),
                !name.ends_with(".bin") && !name.ends_with(".exe"),
            )
        })?;
        Some(format!(
            "it looks for a file such as `{nearest}`: change `pkg-url`, or `name`"
        ))
    }

    fn place_fault(&self, table: &Table, bin: &str) -> Option<String> {
        let has_folder = |folder: &String| {
            let mut paths = self.tree.items().iter();
            paths.any(|item| item.path().strip_parent(folder).is_some())
        };
        let wanted = match &table.bin_dir {
            Some(template) => self.render(template, bin, "")?,
            None => {
                let folders = USUAL_FOLDERS
                    .iter()
                    .filter_map(|it| self.render(it, bin, ""));
                let folder = folders.into_iter().find(has_folder).map(|it| it + "/");
                folder.unwrap_or_default() + &self.render("{bin}{binary-ext}", bin, "")?
            }
        };
        let wanted = wanted.trim_start_matches("./");
        let is_missing = self.tree.get(wanted).is_none();
        is_missing.then(|| {
            format!("it looks for `{wanted}` inside: change `bin-dir`, or `folder` and `files`")
        })
    }

    /// `None` if `template` has a variable whose value is not known here.
    fn render(&self, template: &str, bin: &str, ending: &str) -> Option<String> {
        let (triple, version) = (Triple(self.target), self.package.version.to_string());
        let parts: Vec<_> = self.target.split('-').collect();
        let rendered = expand(template, |name| {
            Some(match name {
                "name" => self.package.name.as_str(),
                "version" => &version,
                "target" => self.target,
                "bin" => bin,
                "archive-suffix" => ending,
                "archive-format" if ending.is_empty() => "bin",
                "archive-format" => &ending[1..],
                "binary-ext" if triple.os() == "windows" => ".exe",
                "binary-ext" => "",
                "os-name" => triple.os(),
                "target-arch" => triple.arch(),
                "target-vendor" => parts.get(1)?,
                "target-family" => parts.get(2)?,
                "target-libc" => parts.get(3)?,
                _ => return None,
            })
        });
        rendered.ok()
    }
}
