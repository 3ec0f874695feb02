//! The `.crate` files that cargo has on this machine.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use cargo_config2::Config;
use dx_core::{Bytes, Sha256};

use super::dependencies::Dependency;
use crate::deps::CRATES_IO;
use crate::system::files;

/// What this machine has of a crate.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Stored {
    Found {
        file: PathBuf,
        checksum: String,
    },
    /// Its checksum is not the lock file's.
    Other {
        file: PathBuf,
        checksum: String,
    },
    /// With the reason.
    Missing(Cow<'static, str>),
}

impl Stored {
    pub const ABSENT: Self = Self::Missing(Cow::Borrowed("cargo did not download it"));
}

pub(super) struct Stock {
    /// Where cargo keeps a directory of crates for each registry.
    cache: Option<PathBuf>,
    /// The directories and the URLs that stand in for registries.
    local: Vec<PathBuf>,
    mirrors: Vec<String>,
}

impl Stock {
    pub fn new(config: &Config) -> Self {
        let sources = || config.source.values();
        Self {
            cache: config.cargo_home().map(|home| home.join("registry/cache")),
            local: sources()
                .filter_map(|it| it.local_registry.clone())
                .collect(),
            mirrors: sources().filter_map(|it| it.registry.clone()).collect(),
        }
    }

    pub fn stored(&self, dependency: &Dependency) -> Stored {
        let Some(registry) = dependency.registry() else {
            return Stored::ABSENT;
        };
        if !dependency.is_plain() {
            return Stored::Missing("no crate can have that name and version".into());
        }
        let mirrors = self.mirrors.iter().map(String::as_str);
        let sparse = (registry == CRATES_IO).then_some("https://index.crates.io/");
        let hosts: Vec<_> = mirrors.chain(sparse).chain([registry]).map(host).collect();
        // Cargo names each directory by the registry's host and a hash that is its own affair.
        let is_its_registry = |directory: &Path| {
            let name = directory.file_name().unwrap_or_default().to_string_lossy();
            (name.rsplit_once('-')).is_some_and(|(named, _)| hosts.contains(&named))
        };
        let local = self.local.iter().map(|directory| (true, directory.clone()));
        let cached = self.cache.iter().flat_map(|cache| files::children(cache));
        let cached = cached.map(|directory| (is_its_registry(&directory), directory));

        let mut stored = Stored::ABSENT;
        for (is_its_own, directory) in local.chain(cached) {
            let file = directory.join(format!("{}-{}.crate", dependency.name, dependency.version));
            // Cargo takes an empty file for a download that was cut short.
            let Some(bytes) = Bytes::open(&file).ok().filter(|it| !it.is_empty()) else {
                continue;
            };
            let checksum = Sha256::of(&bytes).to_string();
            if (dependency.checksum.as_ref()).map_or(is_its_own, |it| *it == checksum) {
                return Stored::Found { file, checksum };
            } else if is_its_own {
                stored = Stored::Other { file, checksum };
            }
        }
        stored
    }
}

fn host(url: &str) -> &str {
    let authority = url.split('/').nth(2).unwrap_or_default();
    let without_user = authority.rsplit('@').next().unwrap_or_default();
    without_user.split(':').next().unwrap_or_default()
}
