//! From where in the source a file of an archive may come.
//!
//! In another place or under another name, a file could do what the source never meant it to, such as a
//! test's `__init__.py` in place of the package's.

use std::path::Path;

use dx_core::Tree;

use crate::rebuild::foreign::source::read_toml;

/// What npm acts on when it installs a package.
const NPM_FILES: [&str; 3] = ["package.json", "binding.gyp", "npm-shrinkwrap.json"];
/// How the names of directories begin whose packages are not for release.
const SAMPLES: [&str; 5] = ["test", "__test", "fixture", "example", "node_modules"];

/// Each directory here is empty for the top of the source, and else ends with a slash.
pub(super) struct Layout<'a> {
    files: &'a Tree,
    /// The directories that a wheel's modules are imported from. `None` for any other archive.
    import_roots: Option<Vec<String>>,
}

impl<'a> Layout<'a> {
    /// `files` are those below `top`, and `dist_info` is set for a wheel.
    pub fn new(files: &'a Tree, top: &Path, dist_info: Option<&str>) -> Self {
        Self {
            files,
            import_roots: dist_info.map(|it| import_roots(files, top, it)),
        }
    }

    pub fn may_be_copy(&self, packed: &str, original: &str) -> bool {
        let (name, own_name) = (split(packed).1, split(original).1);
        let roots = self.import_roots.as_deref();
        match (name.rsplit_once('.').map(|it| it.1), roots) {
            (Some("py" | "pyc" | "pth"), Some(roots)) => roots
                .iter()
                .any(|root| original.strip_prefix(root.as_str()) == Some(packed)),
            (Some("py" | "pth"), None) => format!("/{original}").ends_with(&format!("/{packed}")),
            (Some("pyi"), _) => own_name.ends_with(".pyi"),
            _ if packed.ends_with(".dist-info/METADATA") => original == "PKG-INFO",
            (_, Some(roots)) if packed.ends_with(".dist-info/entry_points.txt") => {
                let egg = original.strip_suffix(".egg-info/entry_points.txt");
                egg.is_some_and(|egg| roots.iter().any(|root| root == split(egg).0))
            }
            (_, None) if NPM_FILES.contains(&name) => {
                let inside = packed.split_once('/').map_or(packed, |it| it.1);
                let home = original.strip_suffix(inside);
                original == packed || home.is_some_and(|it| self.is_npm_package(it))
            }
            _ => name == own_name,
        }
    }

    fn is_npm_package(&self, directory: &str) -> bool {
        let is_sample = |part: &str| SAMPLES.iter().any(|it| part.starts_with(it));
        let is_usual = directory
            .split('/')
            .any(|it| matches!(it, "npm" | "packages"))
            || self.files.get(&format!("{directory}Cargo.toml")).is_some();
        directory.is_empty()
            || (directory.ends_with('/') && is_usual && !directory.split('/').any(is_sample))
    }
}

/// Those of the top, and of each project that has the wheel's name.
fn import_roots(files: &Tree, top: &Path, dist_info: &str) -> Vec<String> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '.'], "_");
    let wheel = plain(dist_info.split('-').next().unwrap_or_default());
    let paths = files.items().iter().map(|it| split(it.path().as_str()));
    let nested = paths.filter(|it| !it.0.is_empty() && it.1 == "pyproject.toml");
    let mut roots = Vec::new();
    for directory in nested.map(|it| it.0).chain([""]) {
        let setting = |file: &str, keys: &[&str]| {
            let table = toml::Value::Table(read_toml(&top.join(directory).join(file))?);
            let value = keys.iter().try_fold(&table, |value, key| value.get(*key))?;
            value.as_str().map(str::to_owned)
        };
        let name = setting("pyproject.toml", &["project", "name"])
            .or_else(|| setting("Cargo.toml", &["package", "name"]));
        if directory.is_empty() || name.is_some_and(|it| plain(&it) == wheel) {
            let named = setting("pyproject.toml", &["tool", "maturin", "python-source"]);
            let places = ["", "src", "python"].into_iter().chain(named.as_deref());
            roots.extend(places.map(|it| join(directory, it)));
        }
    }
    roots
}

/// The directory and the name.
fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |at| at + 1))
}

fn join(directory: &str, relative: &str) -> String {
    let mut parts = Vec::new();
    for part in directory.split('/').chain(relative.split('/')) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop(),
            part => parts.push(part),
        }
    }
    parts.into_iter().flat_map(|part| [part, "/"]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_module_keeps_its_place_below_an_import_root() {
        let files = Tree::default();
        let layout = Layout::new(&files, Path::new("none"), Some("a-1.dist-info"));
        assert!(layout.may_be_copy("a/json.py", "python/a/json.py"));
        assert!(!layout.may_be_copy("json.py", "python/a/json.py"));
        assert!(!layout.may_be_copy("sitecustomize.py", "tests/sitecustomize.py"));
        assert!(!layout.may_be_copy("a-1.dist-info/entry_points.txt", "b/entry_points.txt"));
        assert_eq!(join("a/b/", "./../c"), "a/c/");
    }

    #[test]
    fn npm_acts_only_on_the_files_of_the_package() {
        let files = Tree::default();
        let layout = Layout::new(&files, Path::new("none"), None);
        assert!(layout.may_be_copy("package/package.json", "package.json"));
        assert!(layout.may_be_copy("package/package.json", "npm/linux/package.json"));
        assert!(!layout.may_be_copy("package/package.json", "npm/tests/a/package.json"));
        assert!(!layout.may_be_copy("package/binding.gyp", "other/binding.gyp"));
    }
}
