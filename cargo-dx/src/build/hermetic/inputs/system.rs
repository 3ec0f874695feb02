//! What a build may still take from this machine: some common programs, and the libraries and programs
//! that the settings declare.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use dx_core::IoContext;
use serde::{Deserialize, Serialize};

use crate::build::hermetic::layout::{Layout, executable};
use crate::error::{Code, Failure, Result};
use crate::project::Settings;
use crate::system::{files, process};

/// What make, cmake and configure need. A program that is not here cannot sway a build by its presence.
const COMMON: &str = "[ arch awk base64 basename bash cat chmod cksum cmake cmp comm cp cut date dd diff \
    dirname echo egrep env expr false fgrep find git gmake grep gzip head hostname id install join ln \
    locale logname ls m4 make md5sum mkdir mkfifo mktemp mv nproc od paste patch perl printenv printf pwd \
    python3 readlink realpath rm rmdir sed seq sh sha1sum sha256sum sha512sum sleep sort split stat tail \
    tar tee test touch tr true tsort tty uname uniq wc which whoami xargs yes getconf";

/// The libraries that come with Zig.
pub const OF_ZIG: [&str; 14] = [
    "c", "m", "dl", "rt", "util", "pthread", "resolv", "gcc", "gcc_s", "gcc_eh", "unwind",
    "stdc++", "c++", "c++abi",
];

/// What the settings declare, as this machine has it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Declared {
    libraries: BTreeMap<String, Library>,
    /// The path and version of each.
    programs: BTreeMap<String, (PathBuf, String)>,
    pkg_config: Option<PathBuf>,
    /// The user's `PKG_CONFIG_*` variables.
    pkg_config_variables: Vec<(String, OsString)>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Library {
    version: String,
    files: Vec<PathBuf>,
}

impl Declared {
    pub fn find(settings: &[Settings]) -> Result<Self> {
        let variables =
            env::vars_os().filter_map(|(name, it)| Some((name.into_string().ok()?, it)));
        let mut declared = Self {
            pkg_config: find_program("pkg-config").or_else(|| find_program("pkgconf")),
            pkg_config_variables: variables
                .filter(|(name, _)| name.starts_with("PKG_CONFIG_"))
                .collect(),
            ..Self::default()
        };
        let missing = |key: &str, name: &str, what: &str| {
            let message = format!("`{key}` declares `{name}`, which this machine does not have");
            Failure::new(Code::ToolMissing, message).with_hint(format!("install {what}"))
        };
        for name in settings.iter().flat_map(|it| &it.system_libraries) {
            let library = declared.library(name);
            let library = library.ok_or_else(|| {
                missing(
                    "system-libraries",
                    name,
                    "its development package, and pkg-config",
                )
            })?;
            declared.libraries.insert(name.clone(), library);
        }
        for name in settings.iter().flat_map(|it| &it.system_tools) {
            let path = find_program(name).ok_or_else(|| missing("system-tools", name, "it"))?;
            let mut ask = Command::new(&path);
            let said = process::text(ask.arg("--version").env("LC_ALL", "C"), Code::ToolMissing);
            let said = said.unwrap_or_default();
            let words = said.lines().next().unwrap_or("unknown").split(' ');
            let version: Vec<_> = words.filter(|word| !Path::new(word).has_root()).collect();
            declared
                .programs
                .insert(name.clone(), (path, version.join(" ")));
        }
        Ok(declared)
    }

    /// A library by its name for pkg-config, or else by its name for the linker.
    fn library(&self, name: &str) -> Option<Library> {
        let ask = |question: &[&str]| {
            process::text(
                self.pkg_config()?.args(question).args(["--", name]),
                Code::ToolMissing,
            )
            .ok()
        };
        let version = ask(&["--modversion"]);
        let flags = ask(&["--libs", "--static"]).unwrap_or_else(|| format!("-l{name}"));
        let flagged = |flag| {
            flags
                .split_whitespace()
                .filter_map(move |it| it.strip_prefix(flag))
        };
        let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
        let own = ask(&["--variable=libdir"]);
        let usual = ["/usr/local/lib", &multiarch, "/usr/lib64", "/usr/lib"];
        let directories: Vec<_> = flagged("-L").chain(own.as_deref()).chain(usual).collect();
        let locate = |file: String| {
            let mut places = directories.iter().map(|it| Path::new(it).join(&file));
            places.find(|it| it.exists())
        };
        let files: Vec<_> = flagged("-l")
            .filter(|stem| !OF_ZIG.contains(stem))
            .flat_map(|stem| ["so", "dylib", "a"].map(|ending| format!("lib{stem}.{ending}")))
            .filter_map(locate)
            .collect();
        // Without pkg-config, the version is in the name of the file that the symlinks lead to.
        let named = || {
            Some(
                files
                    .first()?
                    .canonicalize()
                    .ok()?
                    .file_name()?
                    .to_str()?
                    .to_owned(),
            )
        };
        let version = version.or_else(named)?;
        Some(Library { version, files })
    }

    /// The machine's own pkg-config.
    pub fn pkg_config(&self) -> Option<Command> {
        let mut command = Command::new(self.pkg_config.as_ref()?);
        command.envs(self.pkg_config_variables.iter().cloned());
        Some(command)
    }

    pub fn has_libraries(&self) -> bool {
        !self.libraries.is_empty()
    }

    pub fn has_library(&self, name: &str) -> bool {
        self.libraries.contains_key(name)
    }

    /// Whether a declared library has a file that the linker calls `name`.
    pub fn has_file(&self, name: &str) -> bool {
        let stem = format!("lib{name}");
        self.files()
            .any(|file| file.file_stem().is_some_and(|it| *it == *stem))
    }

    fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.libraries.values().flat_map(|it| &it.files)
    }

    /// What the record says of them.
    pub fn versions(&self) -> BTreeMap<String, String> {
        let libraries = self.libraries.iter();
        let libraries = libraries.map(|(name, it)| (format!("library {name}"), it.version.clone()));
        let programs = self.programs.iter();
        let programs = programs.map(|(name, (_, it))| (format!("program {name}"), it.clone()));
        libraries.chain(programs).collect()
    }

    /// Puts all of it where the build looks.
    pub fn link(&self, here: &Layout) -> Result<()> {
        // For a build script that downloads.
        let usual = [
            "/etc/ssl/certs/ca-certificates.crt",
            "/etc/pki/tls/certs/ca-bundle.crt",
            "/etc/ssl/cert.pem",
        ];
        let mut bundles = env::var_os("SSL_CERT_FILE")
            .into_iter()
            .chain(usual.map(OsString::from));
        let bundle = bundles
            .find_map(|file| std::fs::read(file).ok())
            .unwrap_or_default();
        std::fs::write(here.certificates(), bundle).cannot("write to", &here.0)?;

        let common = COMMON.split(' ').filter_map(|name| {
            // The system's own comes first: one from a version manager needs the user's variables.
            let mut usual = ["/usr/bin", "/bin"]
                .iter()
                .map(|it| Path::new(it).join(name));
            usual.find(|it| it.is_file()).or_else(|| find_program(name))
        });
        let programs = self.programs.values().map(|(path, _)| path.clone());
        let programs = programs.chain(common).map(|it| (it, here.bin()));
        let libraries = self.files().map(|it| (it.clone(), here.libraries()));
        // On Windows the user's PATH stays, since no symlink can be made.
        for (file, directory) in programs.chain(libraries).filter(|_| cfg!(unix)) {
            let link = directory.join(file.file_name().unwrap_or_default());
            if !link.is_symlink() {
                std::fs::create_dir_all(&directory)
                    .and_then(|()| files::link(&file, &link))
                    .cannot("create", &link)?;
            }
        }
        Ok(())
    }
}

/// Where the program `name` is on the user's `PATH`.
pub fn find_program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").filter(|_| !name.contains(std::path::is_separator))?;
    let mut places = env::split_paths(&path).map(|it| it.join(executable(name)));
    places.find(|file| file.is_absolute() && file.is_file())
}
