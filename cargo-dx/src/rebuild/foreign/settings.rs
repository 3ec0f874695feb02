//! What a source says about its releases: maturin's and cargo-dist's settings, its profiles, and the
//! flags in its workflows.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use serde::Deserialize;
use toml::Value;

use super::recipe::{Features, ProfileKey, is_word};
use super::source::{Source, read_toml};
use crate::project::{Project, directory_of};
use crate::system::files::children;

/// The keys that maturin and cargo-dist share, or that only one has.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(super) struct Tool {
    features: Vec<String>,
    all_features: bool,
    no_default_features: bool,
    default_features: Option<bool>,
    pub profile: Option<String>,
    pub precise_builds: bool,
    /// Further arguments for the last rustc call. They come from the source, like its build scripts.
    pub rustc_args: Vec<String>,
    pub pgo_command: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct ReleaseSettings {
    pub maturin: Option<Tool>,
    pub dist: Option<Tool>,
    /// The profiles that the workspace adds to cargo's own.
    pub profiles: Vec<String>,
    /// Each script's path from the top of the source, and its text.
    scripts: Vec<(String, String)>,
}

impl Tool {
    pub fn features(&self) -> Features {
        Features {
            named: self.features.clone(),
            all: self.all_features,
            no_default: self.no_default_features || self.default_features == Some(false),
        }
    }
}

impl ReleaseSettings {
    pub fn read(source: &Source, project: &Project, package: &Package) -> Self {
        let above = directory_of(package)
            .ancestors()
            .take_while(|it| it.starts_with(&project.root));
        let places: Vec<_> = above.chain([source.top.as_path()]).collect();
        let table = |file: &str, keys: &[&str]| {
            places.iter().find_map(|place| {
                let whole = Value::Table(read_toml(&place.join(file))?);
                keys.iter()
                    .try_fold(&whole, |value, key| value.get(key))?
                    .as_table()
                    .cloned()
            })
        };
        let tool = |table: toml::Table| table.try_into::<Tool>().unwrap_or_default();
        // The package's own keys come last, and win.
        let dist = [
            table("Cargo.toml", &["workspace", "metadata", "dist"]),
            table("dist-workspace.toml", &["dist"]),
            table("dist.toml", &["dist"]),
            table("Cargo.toml", &["package", "metadata", "dist"]),
        ];
        let dist = dist
            .into_iter()
            .flatten()
            .reduce(|all, more| all.into_iter().chain(more).collect());
        let manifest = read_toml(&project.root.join("Cargo.toml")).unwrap_or_default();
        let profiles = manifest
            .get("profile")
            .and_then(Value::as_table)
            .into_iter()
            .flat_map(|it| it.keys());
        let is_own = |name: &&String| !["dev", "release", "test", "bench"].contains(&name.as_str());
        Self {
            maturin: table("pyproject.toml", &["tool", "maturin"]).map(tool),
            dist: dist.map(tool),
            profiles: profiles.filter(is_own).cloned().collect(),
            scripts: scripts(&places),
        }
    }

    /// The sets of feature flags on the lines of scripts that build for a release.
    pub fn scripted_features(&self) -> impl Iterator<Item = Features> {
        let is_release = |line: &&str| {
            ["--release", "--profile", "maturin", "napi build"]
                .iter()
                .any(|it| line.contains(it))
        };
        let lines = self
            .lines()
            .filter(is_release)
            .filter(|line| !line.contains("test"));
        lines
            .map(features_on)
            .filter(|it| *it != Features::default())
    }

    /// What scripts set `profile` to through cargo's variables: those that may make a release, and
    /// the workflows that deliver nothing, which often give up optimisation for speed.
    pub fn scripted_profile_settings(&self, profile: &str) -> [BTreeMap<ProfileKey, String>; 2] {
        let may_release = |(name, text): &&(String, String)| {
            let words = ["publish", "upload", "gh release", "gh-release"];
            !name.contains("workflows") || words.iter().any(|it| text.contains(it))
        };
        let (releasing, others): (Vec<_>, Vec<_>) = self.scripts.iter().partition(may_release);
        [releasing, others].map(|scripts| {
            let setting = |key: ProfileKey| {
                let variable = key.variable(profile);
                let mut lines = scripts.iter().flat_map(|(_, text)| text.lines());
                let value = lines
                    .find_map(|line| line.split_once(&variable)?.1.strip_prefix([':', '=']))?;
                let value = value.split_whitespace().next()?.trim_matches(['"', '\'']);
                is_word(value).then(|| (key, value.to_owned()))
            };
            ProfileKey::ALL.into_iter().filter_map(setting).collect()
        })
    }

    /// The first file that mentions any of `words`.
    pub fn script_with(&self, words: &[&str]) -> Option<&str> {
        let mut scripts = self.scripts.iter();
        let found = scripts.find(|(_, text)| words.iter().any(|word| text.contains(word)));
        found.map(|(name, _)| name.as_str())
    }

    fn lines(&self) -> impl Iterator<Item = &str> {
        self.scripts.iter().flat_map(|(_, text)| text.lines())
    }
}

fn scripts(places: &[&Path]) -> Vec<(String, String)> {
    let of = |place: &&Path| {
        let named =
            ["Makefile", "justfile", "package.json", "Dockerfile"].map(|name| place.join(name));
        let files: Vec<PathBuf> = children(&place.join(".github/workflows"))
            .into_iter()
            .chain(
                children(&place.join(".github/actions"))
                    .iter()
                    .flat_map(|it| children(it)),
            )
            .chain(named)
            .collect();
        let read = |file: &PathBuf| {
            let name = file.strip_prefix(place).ok()?.display().to_string();
            Some((name, dx_core::text::read(file).ok()?))
        };
        files.iter().filter_map(read).collect::<Vec<_>>()
    };
    places.iter().flat_map(of).collect()
}

fn features_on(line: &str) -> Features {
    let mut features = Features::default();
    let mut words = line
        .split([' ', '=', '"', '\''])
        .filter(|it| !it.is_empty());
    while let Some(word) = words.next() {
        match word {
            "--all-features" => features.all = true,
            "--no-default-features" => features.no_default = true,
            "--features" | "-F" => {
                let names = words.next().unwrap_or_default().split(',');
                let names = names.filter(|name| name.split('/').all(is_word));
                features.named.extend(names.map(str::to_owned));
            }
            _ => {}
        }
    }
    features
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workflow_gives_features_and_profile_settings() {
        let text = "env:\n  CARGO_PROFILE_RELEASE_LTO: 'fat'\n  CARGO_PROFILE_RELEASE_DEBUG: ${{ x }}\n\
            run: cargo test --release --features slow\n\
            run: cargo build --release --no-default-features --features=a,b/c -F ${{ y }}\n";
        let settings = ReleaseSettings {
            scripts: vec![
                (
                    ".github/workflows/test.yml".into(),
                    "CARGO_PROFILE_RELEASE_LTO: off".into(),
                ),
                (
                    ".github/workflows/ci.yml".into(),
                    format!("{text}run: npm publish\n"),
                ),
            ],
            ..ReleaseSettings::default()
        };
        let expected = Features {
            named: vec!["a".into(), "b/c".into()],
            all: false,
            no_default: true,
        };
        assert_eq!(settings.scripted_features().collect::<Vec<_>>(), [expected]);
        let lto = ["fat", "off"].map(|it| BTreeMap::from([(ProfileKey::Lto, it.to_owned())]));
        assert_eq!(settings.scripted_profile_settings("release"), lto);
    }
}
