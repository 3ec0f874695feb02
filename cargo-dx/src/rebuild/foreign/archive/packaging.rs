//! The files that maturin and npm put around a binary: which of them follow from the source, and
//! which can do nothing.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dx_core::{EntryKind, Item, Tree};
use serde_json::Value;

use super::{Status, marker};
use crate::artifact::binaries::{self, Binary, file_name};
use crate::rebuild::foreign::source::{Source, read_toml};

const MAX_LEN: u64 = 4 << 20;
const NPM_MANIFEST: &str = "package/package.json";

/// The keys of a `package.json` that have nothing installed, run or loaded.
const DESCRIPTIVE_KEYS: [&str; 22] = [
    "author",
    "bugs",
    "contributors",
    "cpu",
    "description",
    "engines",
    "files",
    "funding",
    "gitHead",
    "homepage",
    "keywords",
    "libc",
    "license",
    "maintainers",
    "name",
    "os",
    "packageManager",
    "preferUnplugged",
    "private",
    "publishConfig",
    "repository",
    "version",
];

/// What an archive says of the package that it is.
#[derive(Debug, Default)]
pub(in super::super) struct Package {
    /// Of a wheel, such as `cp311-cp311-manylinux_2_17_x86_64`.
    pub wheel_tag: Option<String>,
    pub version: Option<String>,
    /// A wheel's directory of metadata.
    pub(super) dist_info: Option<String>,
}

impl Package {
    /// Only a zip can be a wheel. Npm unpacks every directory at the top of a tarball into one place, so
    /// a wheel's rules would let its files replace one another.
    pub fn of(tree: &Tree, is_zip: bool) -> Self {
        let paths = tree.items().iter().map(|item| item.path().as_str());
        let mut directories = paths.filter_map(|path| path.strip_suffix("/WHEEL"));
        let dist_info = directories.find(|it| it.ends_with(".dist-info") && !it.contains('/'));
        let dist_info = dist_info.filter(|_| is_zip);
        let field = |file: &str, name: &str| {
            let text = text_of(tree.get(&format!("{}/{file}", dist_info?))?)?;
            headers(&text, name).next().map(str::to_owned)
        };
        let npm_version = || {
            let manifest: Value = serde_json::from_str(&text_of(tree.get(NPM_MANIFEST)?)?).ok()?;
            manifest["version"].as_str().map(str::to_owned)
        };
        // It goes into the name of a tag.
        let is_plain = |it: &String| {
            it.chars()
                .all(|c| c.is_ascii_alphanumeric() || ".+-".contains(c))
        };
        Self {
            wheel_tag: field("WHEEL", "Tag"),
            version: field("METADATA", "Version")
                .or_else(npm_version)
                .filter(is_plain),
            dist_info: dist_info.map(str::to_owned),
        }
    }
}

pub(super) struct Packaging<'a> {
    tree: &'a Tree,
    binaries: &'a [Binary],
    package: &'a Package,
    /// The `[project]` table of the source's pyproject.toml.
    project: toml::Value,
}

impl<'a> Packaging<'a> {
    pub fn new(
        tree: &'a Tree,
        binaries: &'a [Binary],
        package: &'a Package,
        source: &Source,
    ) -> Self {
        let places = [&source.top, &source.directory].into_iter();
        let mut projects =
            places.filter_map(|it| read_toml(&it.join("pyproject.toml"))?.remove("project"));
        Self {
            tree,
            binaries,
            package,
            project: projects.next().unwrap_or(toml::Table::new().into()),
        }
    }

    /// Of a file that the source does not have.
    pub fn status(&self, item: &Item) -> Status {
        let (path, name) = (item.path().as_str(), file_name(item.path()));
        let text = text_of(item).filter(|_| item.kind() != EntryKind::Symlink);
        let Some(text) = text else {
            return Status::Unexplained { inert: false };
        };
        let dist_info = self.package.dist_info.as_deref();
        let in_dist_info = dist_info.and_then(|it| path.strip_prefix(it)?.strip_prefix('/'));
        let is_generated = match (in_dist_info, name) {
            (Some("RECORD"), _) => self.is_true_record(path, &text),
            (Some("entry_points.txt"), _) => self.has_declared_entry_points(&text),
            (None, "__init__.py") => self.is_module_loader(path, &text),
            (None, "py.typed") => text.is_empty(),
            _ => false,
        };
        if is_generated {
            return Status::Generated;
        }
        let inert = match in_dist_info {
            Some("METADATA") => self.has_declared_requirements(&text),
            Some("WHEEL" | "top_level.txt") => true,
            Some(inside) if inside.starts_with("licenses/") => true,
            _ if path == NPM_MANIFEST => self.only_describes(&text),
            _ => {
                binaries::is_sbom(item.path())
                    || (item.kind() == EntryKind::File && is_prose(path, &text))
            }
        };
        Status::Unexplained { inert }
    }

    /// Whether it lists exactly the wheel's files, each with its true digest and size.
    fn is_true_record(&self, own_path: &str, text: &str) -> bool {
        let files = self
            .tree
            .items()
            .iter()
            .filter(|it| it.kind() != EntryKind::Directory);
        let row = |item: &Item| {
            let (path, content) = (item.path().as_str(), item.content());
            let digest = URL_SAFE_NO_PAD.encode(content.sha256().ok()?.0);
            Some(if path == own_path {
                format!("{path},,")
            } else {
                format!("{path},sha256={digest},{}", content.len())
            })
        };
        files.map(row).collect::<BTreeSet<_>>()
            == text.lines().map(|it| Some(it.to_owned())).collect()
    }

    fn has_declared_entry_points(&self, text: &str) -> bool {
        let mut group = None;
        text.lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .all(|line| {
                if let Some(name) = line.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
                    group = match name {
                        "console_scripts" => self.project.get("scripts"),
                        "gui_scripts" => self.project.get("gui-scripts"),
                        _ => self.project.get("entry-points").and_then(|it| it.get(name)),
                    };
                    // Python ends a line at more characters, so an odd name could hide entries.
                    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
                    return group.is_some() || name.chars().all(is_plain);
                }
                let declared = |(name, target): (&str, &str)| {
                    Some(group?.get(name.trim())?.as_str()? == target.trim())
                };
                line.split_once('=').and_then(declared) == Some(true)
            })
    }

    /// Maturin wraps a lone module in a package that imports all of it.
    fn is_module_loader(&self, path: &str, text: &str) -> bool {
        let directory = path.strip_suffix("__init__.py").unwrap_or_default();
        let beside = self
            .binaries
            .iter()
            .filter_map(|it| it.path.as_str().strip_prefix(directory));
        let mut modules = beside.filter_map(|file| file.split('.').next());
        modules.any(|module| {
            let lines = [
                format!("from .{module} import *"),
                format!("__doc__ = {module}.__doc__"),
                format!("if hasattr({module}, \"__all__\"):"),
                format!("    __all__ = {module}.__all__"),
            ];
            let is_name = module.chars().all(|c| c.is_alphanumeric() || c == '_');
            let is_alone = directory.strip_suffix('/') == Some(module);
            is_name && is_alone && text.lines().filter(|line| !line.is_empty()).eq(&lines)
        })
    }

    /// Whether it has an installer fetch nothing that the source does not ask for.
    fn has_declared_requirements(&self, text: &str) -> bool {
        let optional = self
            .project
            .get("optional-dependencies")
            .and_then(|it| it.as_table());
        let required = self.project.get("dependencies").map(|it| (None, it));
        let extras = optional.into_iter().flatten();
        let lists = extras.map(|(extra, list)| (Some(extra.as_str()), list));
        let mut declared = Vec::new();
        for (extra, list) in lists.chain(required) {
            let lines = list.as_array().into_iter().flatten();
            let lines = lines.filter_map(|it| it.as_str());
            declared.extend(lines.map(|it| (requirement(it), extra, marker::of(it).is_some())));
        }
        let is_declared = |line: &str| {
            let (wanted, condition) = (requirement(line), marker::of(line));
            let same = || declared.iter().filter(|it| it.0 == wanted);
            let extras: Vec<_> = same().filter_map(|it| it.1).collect();
            // Maturin respells conditions, so only their presence can be compared.
            same().any(|it| it.1.is_none() && (!it.2 || condition.is_some()))
                || condition.is_some_and(|it| marker::needs_extra(it, &extras))
        };
        // A lone carriage return ends a line for pip, and not for every other installer.
        let text = text.replace("\r\n", "\n");
        [text.replace('\r', "\n"), text].iter().all(|text| {
            let head = text.split("\n\n").next().unwrap_or_default();
            // A header can go on in the next line.
            let head = head.replace("\n ", " ").replace("\n\t", " ");
            headers(&head, "Requires-Dist").all(is_declared)
        })
    }

    /// Whether a `package.json` does no more than describe the package and point to its binaries.
    fn only_describes(&self, text: &str) -> bool {
        let is_binary = |value: &Value| {
            let path = value
                .as_str()
                .map(|it| format!("package/{}", it.trim_start_matches("./")));
            self.binaries
                .iter()
                .any(|it| Some(it.path.as_str()) == path.as_deref())
        };
        let Ok(Value::Object(keys)) = serde_json::from_str(text) else {
            return false;
        };
        // Under another name, a program could stand in for any command.
        let is_own_command = |(command, path): (&String, &Value)| {
            let names = [Some(path), keys.get("name")].into_iter().flatten();
            let mut names = names.filter_map(|it| it.as_str()?.rsplit('/').next());
            is_binary(path) && names.any(|it| it == command)
        };
        let is_harmless = |(key, value): (&String, &Value)| match (key.as_str(), value) {
            ("bin", Value::Object(programs)) => programs.iter().all(is_own_command),
            ("bin" | "main", _) => is_binary(value),
            (key, _) => DESCRIPTIVE_KEYS.contains(&key),
        };
        keys.iter().all(is_harmless)
    }
}

/// Of a Python module that differs from the source's `own`. Nothing that a tool would generate can stand
/// for that, but setuptools-scm writes its file again, without the commit, when it builds from an sdist.
pub(super) fn status_in_place_of(own: &str, item: &Item) -> Status {
    const COMMIT: &str = "__commit_id__ = commit_id = ";
    let rewrite = |line: &str| match line.starts_with(COMMIT) {
        true => format!("{COMMIT}None\n"),
        false => line.to_owned(),
    };
    let rewritten: String = own.split_inclusive('\n').map(rewrite).collect();
    match text_of(item) {
        Some(text) if text == rewritten && item.kind() != EntryKind::Symlink => Status::Generated,
        _ => Status::Unexplained { inert: false },
    }
}

/// A requirement without its marker, whatever the spacing and the order of its versions.
fn requirement(text: &str) -> (String, BTreeSet<String>) {
    let plain = text
        .split(';')
        .next()
        .unwrap_or_default()
        .replace([' ', '(', ')'], "")
        .to_lowercase();
    let (name, versions) = plain.split_at(
        plain
            .find(['<', '>', '=', '!', '~', '@'])
            .unwrap_or(plain.len()),
    );
    (
        name.replace(['_', '.'], "-"),
        versions.split(',').map(str::to_owned).collect(),
    )
}

/// A readme, licence or the like. What a wheel has in its `.data` is installed among the system's
/// commands and settings, where a shell runs any text.
pub(super) fn is_prose(path: &str, text: &str) -> bool {
    if path.contains(".data/") {
        return false;
    }
    let name = path.rsplit('/').next().unwrap_or_default();
    let (stem, extension) = name.split_once('.').unwrap_or((name, ""));
    let kinds = [
        "README",
        "LICENSE",
        "LICENCE",
        "COPYING",
        "NOTICE",
        "CHANGELOG",
        "AUTHORS",
        "UNLICENSE",
        "THIRD-PARTY",
        "THIRD_PARTY",
    ];
    // Node would load a `license` in place of a `license.js`.
    let stem = match extension {
        "" => stem.to_owned(),
        _ => stem.to_uppercase(),
    };
    let is_named_so = kinds.iter().any(|it| stem.starts_with(it));
    is_named_so && ["", "md", "txt", "rst"].contains(&extension) && !text.starts_with("#!")
}

fn headers<'t>(text: &'t str, name: &'t str) -> impl Iterator<Item = &'t str> {
    let fields = text.lines().filter_map(|line| line.split_once(':'));
    fields
        .filter(move |(key, _)| key.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim())
}

/// As the programs that read these files see it: UTF-8 alone.
fn text_of(item: &Item) -> Option<String> {
    let content = Some(item.content()).filter(|it| it.len() <= MAX_LEN)?;
    String::from_utf8(content.to_vec().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_installed_script_is_not_prose() {
        assert!(is_prose("package/LICENSE-MIT", "text"));
        assert!(!is_prose("package/lib/licenses", "text"));
        assert!(!is_prose("a-1.data/scripts/licensecheck", "text"));
    }

    #[test]
    fn a_tarball_is_never_a_wheel() {
        let tree = super::super::layout::tests::tree(&[("a-1.dist-info/WHEEL", "")]);
        assert!(Package::of(&tree, true).dist_info.is_some());
        assert!(Package::of(&tree, false).dist_info.is_none());
    }

    #[test]
    fn a_version_file_may_lose_only_its_commit() {
        let own = "version = '1'\n__commit_id__ = commit_id = 'g1'\n";
        let status = |text: String| {
            let path = dx_core::EntryPath::new("a/version.py").unwrap();
            status_in_place_of(own, &Item::from_bytes(path, EntryKind::File, text))
        };
        assert_eq!(status(own.replace("'g1'", "None")), Status::Generated);
        assert_ne!(status(own.replace("'g1'", "run()")), Status::Generated);
    }

    #[test]
    fn odd_line_ends_hide_nothing() {
        let packaging = Packaging {
            tree: &Tree::default(),
            binaries: &[],
            package: &Package::default(),
            project: toml::Table::new().into(),
        };
        assert!(packaging.has_declared_entry_points("[console_scripts]\r\n"));
        for end in ['\r', '\x0c', '\u{2028}'] {
            let text = format!("[console_scripts]{end}pip=os:abort{end}[other]\n");
            assert!(!packaging.has_declared_entry_points(&text), "{end:?}");
        }
        assert!(packaging.has_declared_requirements("Name: a\r\n\r\nRequires-Dist: b\r\n"));
        assert!(!packaging.has_declared_requirements("Name: a\rRequires-Dist: b\n"));
        assert!(!packaging.has_declared_requirements("Name: a\r\rc\nRequires-Dist: b\n"));
    }

    #[test]
    fn an_extra_stays_optional() {
        let project = "dependencies = ['a; os_name == \"nt\"']\noptional-dependencies.dev = ['b']";
        let packaging = Packaging {
            tree: &Tree::default(),
            binaries: &[],
            package: &Package::default(),
            project: project.parse::<toml::Table>().unwrap().into(),
        };
        for (line, expected) in [
            ("a ; os_name == 'nt'", true),
            ("a", false),
            ("b ; extra == 'dev'", true),
            ("b", false),
            ("b ; os_name != 'nt'", false),
        ] {
            let text = format!("Requires-Dist: {line}\n");
            assert_eq!(
                packaging.has_declared_requirements(&text),
                expected,
                "{line}"
            );
        }
    }
}
