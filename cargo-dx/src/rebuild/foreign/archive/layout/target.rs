//! The names under which a target's binary is released.

/// What a release adds to a name, or has in the names of directories, for the one supported platform.
const PLATFORM: [&str; 9] = [
    "linux", "unknown", "gnu", "glibc", "x64", "x86", "amd64", "x8664", "linux64",
];
const DIRECTORIES: [&str; 16] = [
    "bin",
    "binaries",
    "bindings",
    "build",
    "dist",
    "lib",
    "lib64",
    "libexec",
    "local",
    "native",
    "npm",
    "prebuilds",
    "release",
    "target",
    "usr",
    "vendor",
];
/// How crates are told from the library that they wrap.
const ROLES: [&str; 2] = ["cli", "bin"];

/// The target of the source that a binary was rebuilt from.
#[derive(Debug, Default)]
pub(crate) struct BuiltTarget {
    pub name: String,
    pub package: String,
    pub is_program: bool,
    /// The names under which Python can import it.
    pub modules: Vec<String>,
    /// The source's other targets of that kind, but for those that the user's flags rule out.
    pub rivals: Vec<String>,
}

impl BuiltTarget {
    /// Whether `file` has its name, or one of `aliases` that is no other target's.
    pub(super) fn is_called(&self, file: &str, aliases: &[&str]) -> bool {
        let fit = |name: &str| self.fit(file, &words(name));
        let own = fit(&self.name);
        if self.rivals.iter().any(|rival| fit(rival) > own) {
            return false;
        }
        let without_role = |name: &str| {
            let mut words = words(name);
            words.pop_if(|it| ROLES.contains(&it.as_str()));
            self.fit(file, &words).is_some()
        };
        // A package's name stands for one of its programs only if there is no doubt which.
        let package = self.rivals.is_empty().then_some(self.package.as_str());
        let mut others = aliases.iter().copied().chain(package);
        own.is_some()
            || without_role(&self.name)
            || others.any(|it| fit(it).is_some() || without_role(it))
    }

    /// Whether `directory` is only where releases keep binaries, such as `bin/linux-x64/`.
    pub(super) fn is_usual(&self, directory: &str) -> bool {
        let own = [words(&self.name), words(&self.package)].concat();
        let is_plain = |word: &String| {
            is_platform(word) || DIRECTORIES.contains(&word.as_str()) || own.contains(word)
        };
        !directory.split('/').any(|it| it.starts_with('.')) && words(directory).iter().all(is_plain)
    }

    /// How many words `name` has, if `file` is that name with only a platform and version added.
    fn fit(&self, file: &str, name: &[String]) -> Option<usize> {
        let is_added = |word: &String| {
            is_platform(word) || (!self.is_program && matches!(word.as_str(), "so" | "node"))
        };
        let unprefixed = file.strip_prefix("lib").filter(|_| !self.is_program);
        let fits = |file: &str| {
            let rest = words(file).strip_prefix(name).map(<[_]>::to_vec);
            rest.is_some_and(|it| it.iter().all(is_added))
        };
        (!name.is_empty() && (fits(file) || unprefixed.is_some_and(fits))).then_some(name.len())
    }
}

/// Or a part of a version.
fn is_platform(word: &str) -> bool {
    PLATFORM.contains(&word) || word.trim_start_matches('v').parse::<u32>().is_ok()
}

fn words(name: &str) -> Vec<String> {
    let words = name.split(['-', '_', '.', '/']).filter(|it| !it.is_empty());
    words.map(str::to_lowercase).collect()
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn program(name: &str, rivals: &[&str]) -> BuiltTarget {
        BuiltTarget {
            name: name.to_owned(),
            package: "tool".to_owned(),
            is_program: true,
            rivals: rivals.iter().map(|it| it.to_string()).collect(),
            ..BuiltTarget::default()
        }
    }

    pub fn library(name: &str) -> BuiltTarget {
        BuiltTarget {
            is_program: false,
            ..program(name, &[])
        }
    }

    #[test]
    fn a_release_adds_only_a_platform_and_a_version() {
        let app = program("app-cli", &[]);
        for name in [
            "app",
            "app_cli",
            "tool",
            "app-v1.2-x86_64-unknown-linux-gnu",
        ] {
            assert!(app.is_called(name, &[]), "{name}");
        }
        for name in ["pip", "app.js", "app.node", "app-linux-arm64", "libapp"] {
            assert!(!app.is_called(name, &[]), "{name}");
        }
        assert!(library("app").is_called("libapp.so.1", &[]));
    }

    #[test]
    fn one_target_cannot_stand_for_another() {
        assert!(!program("helper", &["app"]).is_called("app", &["app"]));
        assert!(!program("helper", &["app"]).is_called("tool", &[]));
        assert!(!program("app", &["app-v2"]).is_called("app-v2", &[]));
        assert!(program("app-v2", &["app"]).is_called("app-v2", &[]));
    }
}
