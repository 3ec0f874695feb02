//! The tables of settings that `init` adds to manifests.

use std::collections::BTreeMap;
use std::path::PathBuf;

use cargo_metadata::{DependencyKind, Package};

use super::survey::Survey;
use crate::error::Result;
use crate::project::template::expand;
use crate::project::{Project, directory_of, has_products};
use crate::release::binstall;
use crate::release::pattern::Pattern;

/// Where projects keep what goes with a program, besides its readme and licences.
const USUAL_EXTRAS: [&str; 9] = [
    "CHANGELOG.md",
    "*.1",
    "doc/*.1",
    "docs/*.1",
    "man/*.1",
    "man-page/*.1",
    "completions",
    "contrib/completion",
    "contrib/completions",
];

/// The text to add to each manifest. A table that exists is left as it is.
pub(super) fn tables(
    survey: &Survey<'_>,
    notes: &mut Vec<String>,
) -> Result<BTreeMap<PathBuf, String>> {
    let project = survey.project;
    let mut added = BTreeMap::<_, String>::new();
    let shared = project.metadata.workspace_metadata.get("dx");
    for package in &survey.released {
        if package.metadata.get("dx").is_some()
            || shared.is_some_and(|it| it.get("format").is_some())
        {
            notes.push(format!(
                "`{}` has settings already, which are kept",
                package.name
            ));
        } else {
            let table = package_tables(package, survey)?;
            added.insert(package.manifest_path.clone().into(), table);
        }
    }
    let tools: Vec<_> = survey.tools.iter().map(|it| it.name.as_str()).collect();
    if !tools.is_empty() {
        notes.push(format!(
            "taken for the developers' tools, and not released: {}",
            tools.join(", ")
        ));
    }
    if !tools.is_empty() && shared.is_none() {
        let table = format!(
            "\n[workspace.metadata.dx]\nskip = {}\n",
            toml::Value::from(tools)
        );
        *added.entry(project.root.join("Cargo.toml")).or_default() += &table;
    }
    Ok(added)
}

fn package_tables(package: &Package, survey: &Survey<'_>) -> Result<String> {
    let mut lines = vec![String::new(), "[package.metadata.dx]".to_owned()];
    let for_system = |target, format| Layout::of(package, target, format, survey.project).lines();
    let usual = for_system("x86_64-unknown-linux-gnu", "tar.gz");
    lines.extend(usual.clone());
    if survey.builds {
        lines.extend(contents(package)?);
        let mut windows = for_system("x86_64-pc-windows-msvc", "zip");
        windows.retain(|line| !usual.contains(line));
        if !windows.is_empty() {
            lines.push("\n[package.metadata.dx.target.'cfg(windows)']".to_owned());
            lines.extend(windows);
        }
    }
    Ok(lines.join("\n") + "\n")
}

/// The lines for what is packed beside the binaries.
fn contents(package: &Package) -> Result<Vec<String>> {
    let mut lines = Vec::from_iter((!has_products(package)).then(|| "staticlib = true".to_owned()));
    let mut extras = Vec::new();
    for glob in USUAL_EXTRAS {
        let base = directory_of(package);
        // Only `*.1` has no first part to keep the search from going down.
        let may_enter = |path: &std::path::Path| !glob.starts_with('*') || path.is_file();
        if !Pattern::new(glob)?.find(base, may_enter)?.is_empty() {
            extras.push(glob);
        }
    }
    if !extras.is_empty() {
        lines.push(format!("include = {}", toml::Value::from(extras)));
    }
    let generates = |kind| {
        let mut used = package.dependencies.iter().filter(|it| it.kind == kind);
        used.any(|it| ["clap_complete", "clap_mangen"].contains(&it.name.as_str()))
    };
    let binary = package.targets.iter().find(|target| target.is_bin());
    if generates(DependencyKind::Build) {
        lines.push("# What the build script generates can be packed too:".to_owned());
        lines.push("# files = [{ out-dir = \"*.{bash,fish,1}\", to = \"doc/\" }]".to_owned());
    } else if let Some(name) = binary
        .filter(|_| generates(DependencyKind::Normal))
        .map(|it| &it.name)
    {
        lines.push(
            "# What the program generates can be packed too, given its own arguments:".to_owned(),
        );
        lines.push(format!("# files = [{{ run = [\"{name}\", \"completions\", \"bash\"], to = \"completions/{name}.bash\" }}]"));
    }
    Ok(lines)
}

/// The format and the names that cargo-binstall has been told to expect, if it has.
struct Layout {
    format: &'static str,
    name: Option<String>,
    /// Empty for no folder.
    folder: Option<String>,
}

impl Layout {
    fn of(package: &Package, target: &str, usual_format: &'static str, project: &Project) -> Self {
        let table = binstall::Table::of(package, target, project).unwrap_or_default();
        let file = table.file_name().and_then(translated);
        let by_ending = file.as_deref().and_then(binstall::split_ending);
        let format = table.pkg_fmt.as_deref().and_then(binstall::format_named);
        let name = by_ending.map(|(stem, _)| stem).or(file.as_deref());
        let name = name.map(|name| name.trim_end_matches('.').to_owned());
        let folder = match table.bin_dir.as_deref().and_then(translated) {
            Some(path) => {
                let parts = path.trim_start_matches("./").split_once('/');
                Some(parts.map_or("", |(folder, _)| folder).to_owned())
            }
            // It is one of those that cargo-binstall tries by itself.
            None => name
                .as_ref()
                .map(|_| "{name}-{version}-{target}".to_owned()),
        };
        Self {
            format: format
                .or(by_ending.map(|(_, format)| format))
                .unwrap_or(usual_format),
            folder: folder.filter(|folder| Some(folder) != name.as_ref()),
            name,
        }
    }

    fn lines(self) -> Vec<String> {
        let folder = self.folder.map(|name| match name.is_empty() {
            true => toml::Value::Boolean(false),
            false => name.into(),
        });
        let values = [
            ("format", Some(self.format.into())),
            ("name", self.name.map(toml::Value::from)),
            ("folder", folder),
        ];
        let set = values
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)));
        set.map(|(key, value)| format!("{key} = {value}")).collect()
    }
}

/// One of cargo-binstall's templates in our variables, without those for extensions.
fn translated(template: &str) -> Option<String> {
    let ours = expand(template, |variable| match variable {
        "name" => Some("{name}"),
        "version" => Some("{version}"),
        "target" => Some("{target}"),
        "bin" => Some("{bin}"),
        "target-arch" => Some("{arch}"),
        "os-name" => Some("{os}"),
        "archive-suffix" | "archive-format" | "binary-ext" => Some(""),
        _ => None,
    });
    ours.ok()
}
