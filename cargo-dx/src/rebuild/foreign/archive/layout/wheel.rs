//! How maturin and setuptools lay out a wheel.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{BuiltTarget, Files, join, join_file, split, strings};

/// Where modules are if no setting says so, with the project's directory last.
const USUAL_ROOTS: [&str; 3] = ["python", "src", ""];

/// One project of the source, with one directory that its modules are imported from.
pub(in super::super) struct Wheel {
    /// The name and version, as they stand before `.dist-info` and `.data`.
    release: String,
    project: String,
    root: String,
    /// The project's directories whose modules have shorter paths in a wheel.
    inner_roots: Vec<String>,
    /// The paths below `root`.
    contents: BTreeSet<String>,
    /// The project's pyproject.toml.
    settings: Value,
    /// The dotted names that setuptools is told of.
    dotted_names: Vec<String>,
}

impl Wheel {
    /// For each project that has the wheel's name, and for the top.
    pub(super) fn all(dist_info: &str, files: Files<'_>) -> Vec<Self> {
        let release = dist_info.trim_end_matches(".dist-info");
        let is_namesake = |directory: &&str| {
            let python = files.settings(directory, "pyproject.toml");
            let rust = files.settings(directory, "Cargo.toml");
            let name = python["project"]["name"].as_str();
            let name = name.or(rust["package"]["name"].as_str());
            !directory.is_empty() && name.is_some_and(|it| plain(it) == name_of(release))
        };
        let projects = files.directories_with("pyproject.toml").filter(is_namesake);
        (projects.chain([""]))
            .flat_map(|project| Self::of_project(release, project, files))
            .collect()
    }

    fn of_project(release: &str, project: &str, files: Files<'_>) -> Vec<Self> {
        let settings = files.settings(project, "pyproject.toml");
        let (maturin, setuptools) = (
            &settings["tool"]["maturin"],
            &settings["tool"]["setuptools"],
        );
        let mut places = [
            strings(&maturin["python-source"]),
            strings(&setuptools["package-dir"][""]),
            strings(&setuptools["packages"]["find"]["where"]),
        ]
        .concat();
        if places.is_empty() {
            places.extend(USUAL_ROOTS);
        }
        let mut roots: Vec<_> = places.into_iter().map(|it| join(project, it)).collect();
        // A directory that is a package itself is imported from the one above.
        let is_package = |root: &str| files.tree.get(&format!("{root}__init__.py")).is_some();
        roots.retain(|root| root == project || !is_package(root));
        let has_modules = |root: &str| {
            let mut inside = files.paths().filter(|it| it.starts_with(root));
            inside.any(|it| it.ends_with(".py") || it.ends_with(".pyi"))
        };
        roots.retain(|root| has_modules(root));
        let inner_roots: Vec<_> = roots.iter().filter(|it| *it != project).cloned().collect();
        if roots.is_empty() {
            roots.push(project.to_owned());
        }

        let scripts = ["setup.py", "pyproject.toml"].map(|name| files.text(project, name));
        let quoted = scripts
            .iter()
            .flatten()
            .flat_map(|it| it.split(['"', '\'']));
        let is_dotted = |it: &&str| {
            it.contains('.') && it.chars().all(|c| c.is_alphanumeric() || "._".contains(c))
        };
        let dotted_names: Vec<_> = quoted.filter(is_dotted).map(str::to_owned).collect();
        let with = |root: String| Self {
            release: release.to_owned(),
            project: project.to_owned(),
            inner_roots: inner_roots.clone(),
            contents: (files.paths())
                .filter_map(|it| Some(it.strip_prefix(&root)?.to_owned()))
                .collect(),
            root,
            settings: settings.clone(),
            dotted_names: dotted_names.clone(),
        };
        roots.into_iter().map(with).collect()
    }

    /// The path of the source's own file for `packed`, if it has one.
    pub(super) fn original(&self, packed: &str) -> Option<String> {
        self.has(packed).then(|| format!("{}{packed}", self.root))
    }

    fn has(&self, packed: &str) -> bool {
        self.contents.contains(packed)
    }

    pub(super) fn gives(&self, packed: &str, original: &str) -> bool {
        if let Some(inside) = self.inside(packed, "dist-info") {
            return self.gives_metadata(inside, original);
        }
        match self.inside(packed, "data") {
            Some(inside) => self.gives_data(inside, original),
            None => self.gives_module(packed, original),
        }
    }

    fn gives_module(&self, packed: &str, original: &str) -> bool {
        let below = |directory: &str| original.strip_prefix(directory);
        let inner_root = self.inner_roots.iter().find(|it| below(it).is_some());
        if inner_root.is_some_and(|it| *it != self.root) {
            return false;
        }
        if below(&self.root) == Some(packed) {
            return true;
        }
        // Maturin's `include` starts at the project, as do the stubs of a lone module.
        let stubs = packed.strip_suffix("/__init__.pyi");
        let stubs = stubs.map(|module| format!("{module}.pyi"));
        let is_meant =
            |it: &str| (it == packed && inner_root.is_none()) || Some(it) == stubs.as_deref();
        !self.has(packed) && self.homes().iter().filter_map(|it| below(it)).any(is_meant)
    }

    /// The project's directory, and its crate's: an sdist has the pyproject.toml moved up from there.
    fn homes(&self) -> [String; 2] {
        let manifest = self.settings["tool"]["maturin"]["manifest-path"].as_str();
        let beside_manifest = join(&self.project, split(manifest.unwrap_or_default()).0);
        [self.project.clone(), beside_manifest]
    }

    fn gives_metadata(&self, inside: &str, original: &str) -> bool {
        let (directory, name) = split(original);
        let egg = directory.strip_suffix(".egg-info/").map(split);
        let is_own_egg = egg
            .is_some_and(|(above, egg)| above == self.root && plain(egg) == name_of(&self.release));
        match inside {
            "METADATA" => name == "PKG-INFO" && directory.is_empty(),
            _ if inside.starts_with("licenses/") => split(inside).1 == name,
            _ => is_own_egg && inside == name,
        }
    }

    /// `inside` starts with the place that it is installed to, such as `scripts`.
    fn gives_data(&self, inside: &str, original: &str) -> bool {
        let tool = &self.settings["tool"];
        let is_data = |directory: &str| match tool["maturin"]["data"].as_str() {
            Some(given) => directory == join(&self.project, given),
            None => (directory.strip_suffix(".data/"))
                .is_some_and(|it| self.homes().iter().any(|home| home == split(it).0)),
        };
        let is_listed = |list: &Value, name: &str| {
            let mut paths = strings(list).into_iter();
            split(original).1 == name && paths.any(|it| join_file(&self.project, it) == original)
        };
        original.strip_suffix(inside).is_some_and(is_data)
            || match inside.split_once('/') {
                Some(("purelib" | "platlib", module)) => self.gives_module(module, original),
                Some(("scripts", name)) => is_listed(&tool["setuptools"]["script-files"], name),
                Some(("data", path)) => {
                    let (directory, name) = split(path);
                    let lists = &tool["setuptools"]["data-files"];
                    is_listed(&lists[directory.trim_end_matches('/')], name)
                }
                _ => false,
            }
    }

    pub(super) fn is_place_of(&self, target: &BuiltTarget, packed: &str) -> bool {
        let packed = match self.inside(packed, "data").map(|it| it.split_once('/')) {
            None => packed,
            Some(Some(("purelib" | "platlib", path))) => path,
            Some(Some(("scripts", name))) if !name.contains('/') => {
                return target.is_program && target.is_called(name, &[]);
            }
            Some(_) => return false,
        };
        let (directory, file) = split(packed);
        if target.modules.is_empty() {
            return target.is_called(file, &[]) && self.is_own_directory(target, directory);
        }
        let (module, suffix) = file.split_once('.').unwrap_or_default();
        let is_suffix = suffix == "so" || suffix.strip_suffix(".so").is_some_and(is_abi_tag);
        let declared = self.directories_of(module, target);
        is_suffix
            && target.modules.iter().any(|it| it == module)
            && match declared.is_empty() {
                true => directory.is_empty() || self.is_own_directory(target, directory),
                false => declared.iter().any(|it| it == directory),
            }
    }

    /// The directories that the settings give to an extension module.
    fn directories_of(&self, module: &str, target: &BuiltTarget) -> Vec<String> {
        let is_maturin = self.settings["build-system"]["build-backend"] == "maturin";
        let given = self.settings["tool"]["maturin"]["module-name"].as_str();
        let default = [target.name.replace('-', "_"), name_of(&self.release)];
        let names: Vec<&str> = match given {
            Some(name) => vec![name],
            None if is_maturin => default.iter().map(String::as_str).collect(),
            None => self.dotted_names.iter().map(String::as_str).collect(),
        };
        let directory = |name: &str| {
            let (package, last) = name.rsplit_once('.').unwrap_or((name, name));
            let package = join("", &package.replace('.', "/"));
            // Maturin makes a package of its own for a module that has none in the source.
            let is_lone = is_maturin && !self.has_directory(top_of(&package));
            (last == module).then(|| if is_lone { join("", module) } else { package })
        };
        names.into_iter().filter_map(directory).collect()
    }

    /// Whether it is in the wheel's own package, and is no surprise there.
    fn is_own_directory(&self, target: &BuiltTarget, directory: &str) -> bool {
        let top = top_of(directory);
        let name = plain(top.trim_end_matches('/'));
        let is_own = name == name_of(&self.release)
            || name == plain(&target.name)
            || (!top.is_empty() && self.has(&format!("{top}__init__.py")));
        is_own && (self.has_directory(directory) || target.is_usual(&directory[top.len()..]))
    }

    fn has_directory(&self, directory: &str) -> bool {
        let is_crate = self.has(&format!("{directory}Cargo.toml"))
            && !self.has(&format!("{directory}__init__.py"));
        !is_crate && self.contents.iter().any(|it| it.starts_with(directory))
    }

    /// The path below the wheel's directory with this extension.
    fn inside<'p>(&self, packed: &'p str, extension: &str) -> Option<&'p str> {
        packed.strip_prefix(&format!("{}.{extension}/", self.release))
    }
}

fn is_abi_tag(tag: &str) -> bool {
    let is_here = tag.ends_with("-x86_64-linux-gnu");
    tag.starts_with("abi3") || (is_here && (tag.starts_with("cpython-") || tag.contains("py")))
}

/// The first directory of `path`.
fn top_of(path: &str) -> &str {
    &path[..path.find('/').map_or(0, |at| at + 1)]
}

fn name_of(release: &str) -> String {
    plain(release.split('-').next().unwrap_or_default())
}

fn plain(name: &str) -> String {
    name.to_lowercase().replace(['-', '.'], "_")
}

#[cfg(test)]
mod tests {
    use super::super::target::tests::{library, program};
    use super::super::tests::{files, tree};
    use super::*;

    const MATURIN: &str = "build-system.build-backend = 'maturin'\n";

    fn wheels(source: &[(&str, &str)]) -> Vec<Wheel> {
        Wheel::all("a-1.dist-info", files(&tree(source)))
    }

    fn module(name: &str) -> BuiltTarget {
        BuiltTarget {
            modules: vec![name.to_owned()],
            ..library(name)
        }
    }

    #[test]
    fn every_file_keeps_its_place() {
        let all = wheels(&[
            ("python/a/json.py", ""),
            ("python/a/rules.json", ""),
            ("pyproject.toml", "tool.setuptools.script-files = ['ci/go']"),
            ("setup.py", ""),
        ]);
        for (packed, original, expected) in [
            ("a/json.py", "python/a/json.py", true),
            ("a/rules.json", "python/a/rules.json", true),
            ("a/extra.txt", "a/extra.txt", true),
            ("b/__init__.pyi", "b.pyi", true),
            ("a-1.data/data/share/x", "a.data/data/share/x", true),
            ("a-1.data/scripts/go", "ci/go", true),
            ("a-1.dist-info/x.txt", "python/a.egg-info/x.txt", true),
            ("json.py", "python/a/json.py", false),
            ("python/a/json.py", "python/a/json.py", false),
            ("a/rules.json", "tests/rules.json", false),
            ("a/b/rules.json", "python/a/rules.json", false),
            ("a/json.pyi", "python/a/other.pyi", false),
            ("sitecustomize.py", "tests/sitecustomize.py", false),
            ("a-1.data/scripts/clean", "ci/clean", false),
            ("a-1.data/scripts/x", "a.data/data/x", false),
            ("a-1.dist-info/x.txt", "python/b.egg-info/x.txt", false),
        ] {
            let found = all.iter().any(|it| it.gives(packed, original));
            assert_eq!(found, expected, "{packed} from {original}");
        }
    }

    #[test]
    fn stubs_stay_beside_the_crate_in_an_sdist() {
        let settings = "tool.maturin.manifest-path = 'crates/a/Cargo.toml'";
        let wheel = &wheels(&[("pyproject.toml", settings)])[0];
        assert!(wheel.gives("a/__init__.pyi", "crates/a/a.pyi"));
        assert!(!wheel.gives("a/__init__.pyi", "crates/b/a.pyi"));
    }

    #[test]
    fn a_module_is_where_the_settings_say() {
        let named = format!("{MATURIN}tool.maturin.module-name = 'a.inner._x'");
        for (file, settings, name, place) in [
            ("pyproject.toml", named.as_str(), "_x", "a/inner/"),
            ("pyproject.toml", MATURIN, "x", "x/"),
            ("setup.py", "RustExtension(\"a.inner.x\")", "x", "a/inner/"),
        ] {
            let wheel = &wheels(&[(file, settings), ("a/__init__.py", "")])[0];
            let is_place = |path: String| wheel.is_place_of(&module(name), &path);
            assert!(is_place(format!("{place}{name}.abi3.so")), "{settings}");
            for wrong in [
                format!("a/{name}.abi3.so"),
                format!("{name}.abi3.so"),
                format!("{place}other.abi3.so"),
                format!("{place}{name}.py"),
                format!("a-1.data/scripts/{name}"),
            ] {
                assert!(!is_place(wrong.clone()), "{wrong}");
            }
        }
    }

    #[test]
    fn a_program_keeps_its_name() {
        let wheel = &wheels(&[("a/__init__.py", "")])[0];
        for (packed, expected) in [
            ("a-1.data/scripts/app", true),
            ("a/bin/app", true),
            ("a-1.data/scripts/pip", false),
            ("a-1.data/data/etc/app", false),
            ("pip/app", false),
            ("app", false),
        ] {
            let found = wheel.is_place_of(&program("app", &[]), packed);
            assert_eq!(found, expected, "{packed}");
        }
    }
}
