//! How an npm tarball, or the archive of a release, is made from one directory of the source.

use std::rc::Rc;

use dx_core::Tree;
use serde_json::Value;

use super::{BuiltTarget, Files, join_file, split, strings};

const NPM_MANIFEST: &str = "package.json";

/// One directory of the source, packed below one of the archive.
pub(in super::super) struct Bundle {
    top: String,
    home: String,
    /// What cargo-dist copies to the top, as paths of the source.
    included: Vec<String>,
    /// The paths that the package's own package.json has for its programs and files.
    declared: Vec<String>,
    addons: Rc<[Addon]>,
}

/// The name that napi-rs gives to a library.
struct Addon {
    name: String,
    /// The crates below the package.json that says so. If there are none, it may mean any.
    packages: Vec<String>,
}

impl Bundle {
    /// For each directory with the npm package's name. If there is none, for each that has a manifest.
    pub(super) fn all(archive: &Tree, files: Files<'_>) -> Vec<Self> {
        let packed = Files {
            tree: archive,
            is_own: &|_| true,
        };
        // Npm unpacks every directory at the top into the same place, so only the package's may be there.
        let mut tops = packed.paths().filter_map(|it| it.split_once('/'));
        let npm_top = tops.find(|it| it.1 == NPM_MANIFEST).map(|it| it.0);
        let top = npm_top.or(archive.top_folder()).map(|it| format!("{it}/"));
        let top = top.unwrap_or_default();
        let name = packed.settings(&top, NPM_MANIFEST)["name"].take();
        let manifests: Vec<_> = (files.directories_with(NPM_MANIFEST))
            .map(|it| (it, files.settings(it, NPM_MANIFEST)))
            .collect();
        let addons = addons(&manifests, files);
        let bundle = |top: &str, home: &str, manifest: &Value| Self {
            top: top.to_owned(),
            home: home.to_owned(),
            included: included(home, files),
            declared: (["main", "bin", "files"].iter())
                .flat_map(|key| strings(&manifest[key]))
                .map(|it| join_file("", it))
                .collect(),
            addons: addons.clone(),
        };
        let namesakes = (manifests.iter()).filter(|it| name.is_string() && it.1["name"] == name);
        let mut all: Vec<_> = namesakes.map(|it| bundle(&top, it.0, &it.1)).collect();
        if all.is_empty() {
            let homes = [""].into_iter().chain(files.directories_with("Cargo.toml"));
            let homes = homes.chain(manifests.iter().map(|it| it.0));
            all.extend(homes.map(|home| bundle(&top, home, &Value::Null)));
            // The one directory of the archive may be the source's, such as `bin`.
            all.extend(npm_top.is_none().then(|| bundle("", "", &Value::Null)));
        }
        all
    }

    pub(super) fn gives(&self, packed: &str, original: &str) -> bool {
        let Some(inside) = packed.strip_prefix(&self.top) else {
            return false;
        };
        let is_included = |path: &String| {
            let is_within = (original.strip_prefix(path))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'));
            is_within && original.strip_prefix(split(path).0) == Some(inside)
        };
        original.strip_prefix(&self.home) == Some(inside) || self.included.iter().any(is_included)
    }

    pub(super) fn is_place_of(&self, target: &BuiltTarget, packed: &str) -> bool {
        let Some(inside) = packed.strip_prefix(&self.top) else {
            return false;
        };
        let (directory, file) = split(inside);
        let declares = |path: &str| self.declared.iter().any(|it| it == path);
        let is_addon = !target.is_program && file.ends_with(".node");
        if !declares(inside) && self.declared.iter().any(|it| split(it).1 == file) {
            return false;
        }

        let is_meant =
            |it: &&Addon| it.packages.is_empty() || it.packages.contains(&target.package);
        let addons = self.addons.iter().filter(is_meant).filter(|_| is_addon);
        let mut aliases: Vec<_> = addons.map(|it| it.name.as_str()).collect();
        // What napi-rs and Neon call a library by default.
        aliases.extend((is_addon && aliases.is_empty()).then_some("index"));
        let is_only_choice = declares(inside) && target.rivals.is_empty();
        let can_be_it = is_addon || (target.is_program && !file.contains('.'));
        aliases.extend((is_only_choice && can_be_it).then_some(file));
        target.is_called(file, &aliases)
            && (declares(inside)
                || declares(directory.trim_end_matches('/'))
                || target.is_usual(directory))
    }
}

fn addons(manifests: &[(&str, Value)], files: Files<'_>) -> Rc<[Addon]> {
    let addon = |(home, manifest): &(&str, Value)| {
        let napi = &manifest["napi"];
        let name = napi["binaryName"].as_str().or(napi["name"].as_str())?;
        let crates = files.directories_with("Cargo.toml");
        let packages = crates.filter(|it| it.starts_with(home)).filter_map(|it| {
            let manifest = files.settings(it, "Cargo.toml");
            manifest["package"]["name"].as_str().map(str::to_owned)
        });
        Some(Addon {
            name: name.to_owned(),
            packages: packages.collect(),
        })
    };
    manifests.iter().filter_map(addon).collect()
}

fn included(home: &str, files: Files<'_>) -> Vec<String> {
    let places = [
        ("", "dist-workspace.toml", "/dist/include"),
        ("", "Cargo.toml", "/workspace/metadata/dist/include"),
        (home, "dist.toml", "/dist/include"),
        (home, "Cargo.toml", "/package/metadata/dist/include"),
    ];
    let mut paths = Vec::new();
    for (directory, file, key) in places {
        let settings = files.settings(directory, file);
        let listed = settings.pointer(key).into_iter().flat_map(strings);
        paths.extend(listed.map(|it| join_file(directory, it)));
    }
    paths
}

#[cfg(test)]
mod tests {
    use super::super::target::tests::{library, program};
    use super::super::tests::{files, tree};
    use super::*;

    const MANIFEST: &str = r#"{"name": "a-linux", "bin": {"a": "./exe/run"}}"#;

    fn bundles(packed: (&str, &str), source: &[(&str, &str)]) -> Vec<Bundle> {
        Bundle::all(&tree(&[packed]), files(&tree(source)))
    }

    #[test]
    fn an_npm_package_comes_from_the_directory_with_its_name() {
        let all = bundles(
            ("package/package.json", MANIFEST),
            &[
                ("package.json", r#"{"name": "a"}"#),
                ("npm/linux/package.json", MANIFEST),
                ("npm/tests/package.json", MANIFEST),
            ],
        );
        for (packed, original, expected) in [
            ("package/package.json", "npm/linux/package.json", true),
            ("package/lib/index.js", "npm/linux/lib/index.js", true),
            ("package/index.js", "npm/linux/lib/index.js", false),
            ("package/index.js", "npm/tests/index.js", false),
            ("package/index.js", "index.js", false),
            ("package/binding.gyp", "other/binding.gyp", false),
        ] {
            let found = all.iter().any(|it| it.gives(packed, original));
            assert_eq!(found, expected, "{packed} from {original}");
        }
        let is_place = |rivals, packed| all[0].is_place_of(&program("app", rivals), packed);
        assert!(is_place(&[], "package/exe/run"));
        assert!(!is_place(&["other"], "package/exe/run"));
        assert!(!is_place(&[], "package/bin/run"));
    }

    #[test]
    fn nothing_stands_beside_an_npm_package() {
        let archive = tree(&[("package/package.json", "{}"), ("lib/index.js", "")]);
        let all = Bundle::all(&archive, files(&tree(&[("lib/index.js", "")])));
        assert!(
            !all.iter()
                .any(|it| it.gives("lib/index.js", "lib/index.js"))
        );
        assert!(!all[0].is_place_of(&program("app", &[]), "bin/app"));
    }

    #[test]
    fn an_addon_has_the_name_that_napi_gives_it() {
        let all = bundles(
            ("package/package.json", MANIFEST),
            &[
                ("a/package.json", r#"{"napi": {"binaryName": "first"}}"#),
                ("a/Cargo.toml", "package.name = 'tool'"),
                ("b/package.json", r#"{"napi": {"name": "second"}}"#),
                ("b/Cargo.toml", "package.name = 'other'"),
            ],
        );
        for (packed, expected) in [
            ("package/first.linux-x64-gnu.node", true),
            ("package/prebuilds/linux-x64/first.node", true),
            ("package/second.linux-x64-gnu.node", false),
            ("package/first.darwin-arm64.node", false),
            ("package/index.node", false),
            ("package/node_modules/x/first.node", false),
        ] {
            let found = all[0].is_place_of(&library("binding"), packed);
            assert_eq!(found, expected, "{packed}");
        }
    }

    #[test]
    fn a_release_has_what_cargo_dist_includes() {
        let settings = "dist.include = ['contrib/completions/']";
        let all = bundles(("app-1/app", ""), &[("dist-workspace.toml", settings)]);
        let gives = |packed, original| all.iter().any(|it| it.gives(packed, original));
        assert!(gives("app-1/completions/a", "contrib/completions/a"));
        assert!(gives("app-1/doc/app.1", "doc/app.1"));
        assert!(!gives("app-1/install.sh", "contrib/install.sh"));
    }
}
