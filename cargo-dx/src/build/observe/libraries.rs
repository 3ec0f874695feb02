//! The libraries that a crate has the linker take from this machine.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::first_line;
use crate::system::paths;

/// Parts of the C library and the compiler's runtime, which count as the C toolchain.
const RUNTIME: [&str; 9] = [
    "c", "m", "dl", "rt", "util", "pthread", "gcc", "gcc_s", "gcc_eh",
];

/// Commands that print the package to which the file after them belongs.
const OWNER_QUERIES: [&[&str]; 3] = [
    &["dpkg-query", "--search"],
    &["rpm", "--query", "--queryformat=%{NAME}", "--file"],
    &["pacman", "--query", "--quiet", "--owns"],
];

/// The value of one `-l` option of rustc: `[KIND[:MODIFIERS]=]NAME[:RENAME]`.
pub(crate) struct Library<'a> {
    pub name: &'a str,
    kind: &'a str,
}

impl<'a> Library<'a> {
    pub fn parse(option: &'a str) -> Self {
        let (kind, name) = option.split_once('=').unwrap_or(("", option));
        Self {
            name: name.rsplit(':').next().unwrap_or(name),
            kind: kind.split(':').next().unwrap_or(kind),
        }
    }

    pub fn is_runtime(&self) -> bool {
        RUNTIME.contains(&self.name) || self.kind == "framework"
    }

    /// The file that the linker would take from `search_paths`.
    pub fn find_in(&self, search_paths: &[PathBuf]) -> Option<PathBuf> {
        let candidates = search_paths
            .iter()
            .flat_map(|directory| self.file_names().map(|name| directory.join(name)));
        candidates.into_iter().find(|file| file.is_file())
    }

    /// The file that `linker`, a C compiler, finds by itself.
    pub fn find_by(&self, linker: &str) -> Option<PathBuf> {
        self.file_names().find_map(|name| {
            let file = first_line(Command::new(linker).arg(format!("-print-file-name={name}")))?;
            Some(paths::normalize(file.as_ref())).filter(|it| it.is_absolute() && it.is_file())
        })
    }

    fn file_names(&self) -> impl Iterator<Item = String> {
        let name = self.name;
        let shared = [format!("lib{name}.so"), format!("lib{name}.dylib")];
        let shared = shared.into_iter().filter(|_| self.kind != "static");
        shared.chain([format!("lib{name}.a"), format!("{name}.lib")])
    }
}

/// The name of the file behind a library, its version, and the package that installed it, as in
/// `liblzma.so.5.4.1, version 5.4.1, from liblzma-dev`. None of it is a path.
pub(crate) fn describe(name: &str, file: &Path) -> String {
    let real = paths::resolve(file).unwrap_or_else(|_| file.to_owned());
    let mut description = real.file_name().unwrap_or_default().display().to_string();
    if let Some(version) = version_beside(name, file) {
        description += &format!(", version {version}");
    }
    let owner = OWNER_QUERIES.iter().find_map(|query| {
        let answer = first_line(Command::new(query[0]).args(&query[1..]).arg(file))?;
        answer.split([':', ',']).next().map(str::to_owned)
    });
    if let Some(package) = owner.filter(|it| !it.contains([' ', '/'])) {
        description += &format!(", from {package}");
    }
    description
}

/// The package in what [`describe`] gave.
pub(crate) fn package_in(description: &str) -> Option<&str> {
    description
        .rsplit_once(", from ")
        .map(|(_, package)| package)
}

/// The version in the library's pkg-config file.
fn version_beside(name: &str, file: &Path) -> Option<String> {
    let stems = [format!("lib{name}"), name.to_owned(), format!("{name}lib")];
    let read = |stem| std::fs::read_to_string(file.with_file_name(format!("pkgconfig/{stem}.pc")));
    let text = stems.iter().flat_map(read).next()?;
    let version = text
        .lines()
        .find_map(|line| line.strip_prefix("Version:"))?;
    Some(version.trim().to_owned()).filter(|it| !it.contains(['$', '/']))
}
