//! Choosing what to build, as cargo does.

use std::path::PathBuf;

use cargo_metadata::{Package, Target};
use globset::Glob;

use super::settings::Skip;
use super::{Project, Settings, config_failure, suggestion};
use crate::artifact::record::BuildOptions;
use crate::error::{Code, Failure, Result};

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
    pub target: Vec<String>,
    pub profile: Option<String>,
    pub manifest_path: Option<PathBuf>,
    pub offline: bool,
    pub hermetic: bool,
}

/// Whether building `package` gives something to pack.
pub(crate) fn has_products(package: &Package) -> bool {
    package
        .targets
        .iter()
        .any(|target| target.is_bin() || target.is_cdylib())
}

pub(crate) fn has_static_library(package: &Package) -> bool {
    package.targets.iter().any(Target::is_staticlib)
}

impl Selection {
    /// Whether any flag is given that means nothing for sources.
    pub fn says_how_to_build(&self) -> bool {
        !self.target.is_empty()
            || self.hermetic
            || self.profile.is_some()
            || self.features().next().is_some()
            || self.all_features
            || self.no_default_features
    }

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
        let packages = self.without_skipped(project, packages)?;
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

    /// Leaves out the members that a `skip` setting names, unless a flag names them too.
    fn without_skipped<'a>(
        &self,
        project: &'a Project,
        packages: Vec<&'a Package>,
    ) -> Result<Vec<&'a Package>> {
        let (mut kept, mut skipped) = (Vec::new(), None);
        for package in packages {
            let is_spec = |spec: &String| spec.split('@').next() == Some(package.name.as_str());
            if !self.bin.is_empty()
                || self.package.iter().any(is_spec)
                || !is_skipped(project, package)?
            {
                kept.push(package);
            } else {
                skipped = Some(&package.name);
            }
        }
        match skipped {
            Some(name) if kept.is_empty() => Err(Failure::usage(
                "the `skip` setting leaves out all that is selected",
            )
            .with_hint(format!("ask for a member by name, as in `-p {name}`"))),
            _ => Ok(kept),
        }
    }

    /// The targets to build for: those of the flags, else of the `settings`, else of cargo's
    /// configuration. `None` stands for the host where none of them names a target.
    pub fn targets(&self, project: &Project, settings: &[Settings]) -> Result<Vec<Option<String>>> {
        let configured = settings.iter().find_map(|table| table.targets.as_ref());
        let asked = configured
            .filter(|_| self.target.is_empty())
            .unwrap_or(&self.target);
        let named = project.config.build_target_for_cli(asked);
        let mut targets = Vec::new();
        for name in named.map_err(config_failure)? {
            let host = &project.toolchain.version.host;
            let target = Some(if name == "host-tuple" {
                host.clone()
            } else {
                name
            });
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
        Ok(if targets.is_empty() {
            vec![None]
        } else {
            targets
        })
    }

    /// As [`options_for`](Self::options_for), for a command that takes one target.
    pub fn options(&self, project: &Project, packages: &[&Package]) -> Result<BuildOptions> {
        let targets = self.targets(project, &Settings::of(project, packages)?)?;
        match <[_; 1]>::try_from(targets) {
            Ok([target]) => self.options_for(project, packages, target),
            Err(several) => {
                let names: Vec<_> = several.into_iter().flatten().collect();
                Err(
                    Failure::usage(format!("there are several targets: {}", names.join(", ")))
                        .with_hint("choose one with `--target`"),
                )
            }
        }
    }

    /// The options for building `packages` together, with just the binaries and features that they have.
    pub fn options_for(
        &self,
        project: &Project,
        packages: &[&Package],
        target: Option<String>,
    ) -> Result<BuildOptions> {
        let explicit_target = target.is_some();
        let target = target.unwrap_or_else(|| project.toolchain.version.host.clone());
        let settings = Settings::for_target(&Settings::of(project, packages)?, project, &target)?;
        check_features(project, &settings)?;
        let is_set =
            |value: fn(&Settings) -> Option<bool>| settings.iter().find_map(value) == Some(true);
        let profile = settings.iter().find_map(|table| table.profile.as_deref());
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
            .chain(
                settings
                    .iter()
                    .flat_map(|table| &table.features)
                    .map(String::as_str),
            )
            .filter(|feature| packages.iter().any(|package| has_feature(package, feature)));
        let hermetic = self.hermetic || is_set(|table| table.hermetic);
        let repository = hermetic.then(|| project.repository()).transpose()?;
        Ok(BuildOptions {
            hermetic,
            tags: (repository.flatten().map(|it| it.tags_of_head())).unwrap_or_default(),
            explicit_target,
            target,
            profile: self
                .profile
                .as_deref()
                .or(profile)
                .unwrap_or("release")
                .to_owned(),
            bins: sorted(own_binaries.map(|target| target.name.as_str()).collect()),
            features: sorted(own_features.collect()),
            all_features: self.all_features || is_set(|table| table.all_features),
            no_default_features: self.no_default_features
                || is_set(|table| table.no_default_features),
        })
    }
}

fn is_skipped(project: &Project, package: &Package) -> Result<bool> {
    let settings = Settings::of(project, &[package])?;
    match settings.iter().find_map(|table| table.skip.as_ref()) {
        Some(Skip::Itself(is_skipped)) => Ok(*is_skipped),
        Some(Skip::Members(specs)) => {
            let members =
                matching(project, specs).map_err(|failure| in_setting("skip", &failure))?;
            Ok(members.contains(&package))
        }
        None => Ok(false),
    }
}

/// A feature in the workspace's table is for those members that have it.
fn check_features(project: &Project, settings: &[Settings]) -> Result<()> {
    for table in settings {
        let mut owners: Vec<_> = project.metadata.packages.iter().collect();
        owners.retain(|member| table.owner.as_ref().is_none_or(|name| member.name == *name));
        let is_known = |feature: &str| owners.iter().any(|member| has_feature(member, feature));
        if let Some(unknown) = table.features.iter().find(|feature| !is_known(feature)) {
            let known = owners.iter().flat_map(|member| member.features.keys());
            let failure = unknown_name("feature", unknown, known.map(String::as_str).collect());
            return Err(in_setting("features", &failure));
        }
    }
    Ok(())
}

fn in_setting(key: &str, failure: &Failure) -> Failure {
    let message = format!("the `{key}` setting is wrong: {}", failure.message());
    Failure::new(Code::Settings, message).with_hint(failure.hint().unwrap_or_default())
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
