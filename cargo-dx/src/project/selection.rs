//! Choosing what to build, as cargo does.

use std::path::PathBuf;

use cargo_metadata::{Package, Target};
use globset::Glob;

use super::{Project, config_failure, settings::suggestion};
use crate::artifact::record::BuildOptions;
use crate::error::{Failure, Result};

/// Which packages to build, and how. The fields are cargo's flags of the same names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub package: Vec<String>,
    pub workspace: bool,
    pub exclude: Vec<String>,
    pub bin: Vec<String>,
    pub features: Vec<String>,
    pub all_features: bool,
    pub no_default_features: bool,
    pub target: Option<String>,
    pub profile: Option<String>,
    pub manifest_path: Option<PathBuf>,
    pub offline: bool,
}

/// Whether building `package` gives something to pack.
pub(crate) fn has_products(package: &Package) -> bool {
    package
        .targets
        .iter()
        .any(|target| target.is_bin() || target.is_cdylib())
}

impl Selection {
    /// The selected members, sorted by name.
    pub fn packages<'a>(&self, project: &'a Project) -> Result<Vec<&'a Package>> {
        let mut packages = if self.workspace {
            let excluded = matching(project, &self.exclude)?;
            project
                .metadata
                .packages
                .iter()
                .filter(|member| !excluded.contains(member))
                .collect()
        } else if self.package.is_empty() {
            project.metadata.workspace_default_packages()
        } else {
            matching(project, &self.package)?
        };
        packages.sort_by_key(|package| &package.name);
        packages.dedup_by_key(|package| &package.name);

        let binaries = || {
            packages
                .iter()
                .flat_map(|package| binaries(package))
                .map(|target| target.name.as_str())
        };
        if let Some(unknown) = self
            .bin
            .iter()
            .find(|name| !binaries().any(|known| known == *name))
        {
            return Err(unknown_name("binary", unknown, binaries().collect()));
        }
        if !self.bin.is_empty() {
            packages.retain(|package| {
                self::binaries(package).any(|target| self.bin.contains(&target.name))
            });
        }
        if let Some(unknown) = self
            .features()
            .find(|feature| !packages.iter().any(|package| has_feature(package, feature)))
        {
            let known = packages
                .iter()
                .flat_map(|package| package.features.keys())
                .map(String::as_str);
            return Err(unknown_name("feature", unknown, known.collect()));
        }
        if packages.is_empty() {
            return Err(Failure::usage("no package is selected").with_hint("name one with `-p`"));
        }
        Ok(packages)
    }

    fn features(&self) -> impl Iterator<Item = &str> {
        self.features
            .iter()
            .flat_map(|list| list.split([',', ' ']))
            .filter(|feature| !feature.is_empty())
    }

    /// The options for building `packages` together, with just the binaries and features that they have.
    pub fn options(&self, project: &Project, packages: &[&Package]) -> Result<BuildOptions> {
        let host = &project.toolchain.version.host;
        let target = match &project
            .config
            .build_target_for_cli(&self.target)
            .map_err(config_failure)?[..]
        {
            [] => None,
            [target] if target == "host-tuple" => Some(host.clone()),
            [target] => Some(target.clone()),
            _ => {
                return Err(Failure::usage("`build.target` names several targets")
                    .with_hint("choose one with `--target`"));
            }
        };
        let sorted = |names: Vec<&str>| -> Vec<String> {
            names
                .into_iter()
                .collect::<std::collections::BTreeSet<_>>()
                .into_iter()
                .map(str::to_owned)
                .collect()
        };
        let own_binaries = packages
            .iter()
            .flat_map(|package| binaries(package))
            .filter(|target| self.bin.contains(&target.name));
        let own_features = self
            .features()
            .filter(|feature| packages.iter().any(|package| has_feature(package, feature)));
        Ok(BuildOptions {
            explicit_target: target.is_some(),
            target: target.unwrap_or_else(|| host.clone()),
            profile: self.profile.clone().unwrap_or_else(|| "release".to_owned()),
            bins: sorted(own_binaries.map(|target| target.name.as_str()).collect()),
            features: sorted(own_features.collect()),
            all_features: self.all_features,
            no_default_features: self.no_default_features,
        })
    }
}

fn binaries(package: &Package) -> impl Iterator<Item = &Target> {
    package.targets.iter().filter(|target| target.is_bin())
}

/// Whether `feature`, which may be `package/feature` or `dependency/feature`, means something to `package`.
fn has_feature(package: &Package, feature: &str) -> bool {
    let Some((owner, _)) = feature.split_once('/') else {
        return feature == "default" || package.features.contains_key(feature);
    };
    let owner = owner.trim_end_matches('?');
    package.name == owner
        || package
            .dependencies
            .iter()
            .any(|dependency| dependency.rename.as_ref().unwrap_or(&dependency.name) == owner)
}

fn matching<'a>(project: &'a Project, specs: &[String]) -> Result<Vec<&'a Package>> {
    let members = &project.metadata.packages;
    let mut found = Vec::new();
    for spec in specs {
        let glob = Glob::new(spec).ok().map(|glob| glob.compile_matcher());
        let matches = |member: &&Package| {
            *spec == format!("{}@{}", member.name, member.version)
                || glob
                    .as_ref()
                    .is_some_and(|glob| glob.is_match(member.name.as_str()))
        };
        if !members.iter().any(|member| matches(&member)) {
            return Err(unknown_name(
                "package",
                spec,
                members.iter().map(|member| member.name.as_str()).collect(),
            ));
        }
        found.extend(members.iter().filter(matches));
    }
    Ok(found)
}

fn unknown_name(what: &str, given: &str, known: Vec<&str>) -> Failure {
    let choices = if known.is_empty() {
        "there are none to choose from".to_owned()
    } else {
        format!("choose from {}", known.join(", "))
    };
    Failure::usage(format!("the selection has no {what} `{given}`"))
        .with_hint(suggestion(given, known).unwrap_or(choices))
}
