//! The ways in which cargo may have been asked for a binary, the likeliest first.

use std::collections::BTreeMap;
use std::path::Path;

use super::product::Product;
use super::recipe::{Choices, Features, ProfileKey, Scope, TARGET, is_word};
use super::settings::ReleaseSettings;
use crate::artifact::binaries::Binary;
use crate::project::{Project, Selection, directory_of};

/// How many sets of choices are looked at. Each costs a run of cargo that compiles nothing.
pub(super) const MAX_CANDIDATES: usize = 48;

/// What there is to go by.
pub(super) struct Clues<'a> {
    pub binary: &'a Binary,
    pub product: Product<'a>,
    pub project: &'a Project,
    pub settings: &'a ReleaseSettings,
    /// What is given here is not varied.
    pub flags: &'a Selection,
    /// Whether the binary is a Python module, or came in a wheel.
    pub is_for_python: bool,
}

/// Sets of choices, each with how unlikely it is.
struct Ranking(Vec<(usize, Choices)>);

impl Ranking {
    /// Combines each set with each of `values`. Each step down that list costs `weight`.
    fn vary<T: Clone + PartialEq>(
        &mut self,
        weight: usize,
        values: impl Fn(&Choices) -> Vec<T>,
        set: impl Fn(&mut Choices, T),
    ) {
        let mut varied = Vec::new();
        for (cost, choices) in &self.0 {
            let values = values(choices);
            let distinct = (0..)
                .zip(&values)
                .filter(|(at, value)| !values[..*at].contains(value));
            for (rank, (_, value)) in distinct.enumerate() {
                let mut choices = choices.clone();
                set(&mut choices, value.clone());
                varied.push((cost + rank * weight, choices));
            }
        }
        varied.sort_by_key(|(cost, _)| *cost);
        varied.truncate(MAX_CANDIDATES);
        self.0 = varied;
    }
}

impl<'a> Clues<'a> {
    /// Napi-rs runs cargo in the addon's directory. Any flag that is configured there changes the names of
    /// cargo's files, and with LTO the order of two versions of one crate.
    pub fn working_directory(&self) -> &'a Path {
        let own = directory_of(self.product.package);
        match self.is_addon() && own.join(".cargo").is_dir() {
            true => own,
            false => &self.project.directory,
        }
    }

    /// At least one, and at most [`MAX_CANDIDATES`].
    pub fn candidates(&self) -> Vec<Choices> {
        let Product { package, target } = self.product;
        let base = Choices {
            package: package.name.to_string(),
            bin: target.is_bin().then(|| target.name.clone()),
            ..Choices::default()
        };
        let mut ranking = Ranking(vec![(0, base)]);
        ranking.vary(4, |_| self.profiles(), |it, profile| it.profile = profile);
        ranking.vary(
            2,
            |it| self.explicit_targets(it),
            |it, given| it.explicit_target = given,
        );
        ranking.vary(
            3,
            |it| self.features(it),
            |it, features| it.features = features,
        );
        ranking.vary(
            3,
            |it| self.profile_settings(it),
            |it, settings| it.profile_settings = settings,
        );
        ranking.vary(
            3,
            |_| self.cdylib_only(),
            |it, alone| it.cdylib_only = alone,
        );
        ranking.vary(3, |it| self.scopes(it), |it, scope| it.scope = scope);
        ranking.0.into_iter().map(|(_, choices)| choices).collect()
    }

    fn by_dist(&self, choices: &Choices) -> bool {
        choices.profile == "dist" && self.settings.dist.is_some()
    }

    fn is_addon(&self) -> bool {
        self.binary.file_name().ends_with(".node")
    }

    fn output_directory(&self) -> Option<&str> {
        self.binary.making.paths.output_directory.as_deref()
    }

    fn profiles(&self) -> Vec<String> {
        if let Some(given) = &self.flags.profile {
            return vec![given.clone()];
        }
        let settings = self.settings;
        let own = || settings.profiles.iter().map(String::as_str);
        let shown = self
            .output_directory()
            .and_then(|it| match it.rsplit('/').next()? {
                "debug" => Some("dev"),
                name => own().chain(["release"]).find(|it| *it == name),
            });
        let maturins = settings
            .maturin
            .as_ref()
            .and_then(|it| it.profile.as_deref());
        let likeliest = match self.is_for_python {
            true => maturins,
            false => own().find(|it| *it == "dist" && settings.dist.is_some()),
        };
        let debugging = self.binary.making.has_debug_assertions.then_some("dev");
        let all = [shown, likeliest, debugging, Some("release")]
            .into_iter()
            .flatten();
        let all = all
            .chain(own())
            .take(if shown.is_some() { 1 } else { usize::MAX });
        all.filter(|it| is_word(it)).map(str::to_owned).collect()
    }

    /// The release tools pass `--target`, and so does whoever builds in an image made for releases.
    fn explicit_targets(&self, choices: &Choices) -> Vec<bool> {
        if !self.flags.target.is_empty() || self.project.config.build.target.is_some() {
            return vec![true];
        }
        if let Some(directory) = self.output_directory() {
            return vec![directory.starts_with(TARGET)];
        }
        let making = &self.binary.making;
        let is_likely = self.by_dist(choices)
            || making.image.is_some_and(|it| it.starts_with("manylinux"))
            || self.is_addon()
            || self.binary.path.as_str().contains(TARGET);
        vec![is_likely, !is_likely]
    }

    fn features(&self, choices: &Choices) -> Vec<Features> {
        let flags = self.flags;
        let named = flags
            .features
            .iter()
            .flat_map(|list| list.split([',', ' ']));
        let given = Features {
            named: named
                .filter(|it| !it.is_empty())
                .map(str::to_owned)
                .collect(),
            all: flags.all_features,
            no_default: flags.no_default_features,
        };
        if given != Features::default() {
            return vec![given];
        }
        let settings = self.settings;
        let tool = match self.is_for_python {
            true => settings.maturin.as_ref(),
            false => settings.dist.as_ref().filter(|_| self.by_dist(choices)),
        };
        let mut likeliest = tool.map(|it| it.features()).unwrap_or_default();
        likeliest
            .named
            .extend(self.product.target.required_features.iter().cloned());
        let mut all = vec![likeliest.clone()];
        all.extend(settings.scripted_features());
        if self.is_for_python
            && self
                .product
                .package
                .dependencies
                .iter()
                .any(|it| it.name == "pyo3")
        {
            let mut as_module = likeliest.clone();
            as_module.named.push("pyo3/extension-module".to_owned());
            // That is what setuptools-rust asks for.
            all.insert(if tool.is_some() { all.len() } else { 0 }, as_module);
        }
        all.push(Features {
            all: true,
            ..likeliest.clone()
        });
        all.push(Features {
            no_default: true,
            ..likeliest
        });
        all
    }

    /// A setting that the profile has already gives the same crate hash, and so is never built twice.
    fn profile_settings(&self, choices: &Choices) -> Vec<BTreeMap<ProfileKey, String>> {
        let making = &self.binary.making;
        let hinted = [
            (making.unwinds == Some(false), ProfileKey::Panic, "abort"),
            (!making.has_symbols, ProfileKey::Strip, "true"),
            (making.has_debug_info, ProfileKey::Debug, "true"),
            (making.has_debug_info, ProfileKey::Debug, "1"),
            (making.has_debug_info, ProfileKey::Debug, "line-tables-only"),
            (making.has_debug_info, ProfileKey::Strip, "false"),
            (making.has_symbols, ProfileKey::Lto, "true"),
        ];
        let hinted = hinted.into_iter().filter(|(applies, ..)| *applies);
        let hinted = hinted.map(|(_, key, value)| [(key, value.to_owned())].into());
        let [for_release, elsewhere] = self.settings.scripted_profile_settings(&choices.profile);
        [for_release, BTreeMap::new()]
            .into_iter()
            .chain(hinted)
            .chain([elsewhere])
            .collect()
    }

    fn cdylib_only(&self) -> Vec<bool> {
        match self.product.target.crate_types.len() {
            0 | 1 => vec![false],
            _ => vec![self.is_for_python, !self.is_for_python],
        }
    }

    fn scopes(&self, choices: &Choices) -> Vec<Scope> {
        let metadata = &self.project.metadata;
        if self.flags.workspace && !choices.cdylib_only {
            return vec![Scope::Workspace];
        }
        if !self.flags.package.is_empty() || metadata.packages.len() == 1 || choices.cdylib_only {
            return vec![Scope::Package];
        }
        let is_precise = self
            .settings
            .dist
            .as_ref()
            .is_some_and(|it| it.precise_builds);
        let is_default = metadata
            .workspace_default_packages()
            .contains(&self.product.package);
        // Maturin and napi-rs build just the package that they are for.
        let is_one_package = self.is_for_python || self.is_addon();
        let likeliest = match () {
            () if self.by_dist(choices) && !is_precise => Scope::Workspace,
            () if is_default && !is_one_package && !self.by_dist(choices) => Scope::DefaultMembers,
            () => Scope::Package,
        };
        vec![likeliest, Scope::Package, Scope::Workspace]
    }
}
