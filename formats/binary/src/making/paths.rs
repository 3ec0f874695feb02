//! The maker's directories and dependencies, from the source paths that panics and debug information hold.

use std::collections::{BTreeMap, BTreeSet};

use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::elf::Elf;

const MAX_PATH: usize = 512;
/// Far more than the largest programs have.
const MAX_PATHS: usize = 200_000;
const RUST_SOURCE: &str = "/lib/rustlib/src/rust";

/// Where the maker had things, or what they were renamed to. Absent where nothing shows it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Paths {
    /// Cargo's home.
    pub cargo_home: Option<String>,
    /// The directory that holds the unpacked crates.
    pub registry: Option<String>,
    /// The root of the workspace.
    pub workspace: Option<String>,
    /// The target directory.
    pub target_directory: Option<String>,
    /// What stands between that and `build` in the path of a generated file: `release`, or a target
    /// and a profile.
    pub output_directory: Option<String>,
    /// The standard library's source, if the `rust-src` component was installed.
    pub rust_source: Option<String>,
}

/// A published crate.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Crate {
    /// Its name.
    pub name: String,
    /// Its version.
    pub version: String,
}

impl Crate {
    /// A crate by name and version.
    pub fn new(name: &str, version: &str) -> Self {
        Self {
            name: name.to_owned(),
            version: version.to_owned(),
        }
    }

    /// From a directory's name, such as `md-5-0.10.6`.
    fn of_directory(directory: &str) -> Option<Self> {
        directory.match_indices('-').find_map(|(at, _)| {
            let (name, version) = (&directory[..at], &directory[at + 1..]);
            let numbers = version.split(['-', '+']).next()?.split('.');
            let is_version =
                numbers.clone().count() == 3 && numbers.clone().all(|it| it.parse::<u64>().is_ok());
            let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
            (is_version && is_name).then(|| Self::new(name, version))
        })
    }
}

/// The text that ends in `.rs`. Strings have no terminator, so other text may stand before the path.
struct Found<'a> {
    text: &'a str,
    /// Whether the path is known to start where `text` does.
    is_exact: bool,
}

pub(super) fn read(bytes: &[u8], elf: Option<&Elf<'_>>) -> (Paths, Vec<Crate>) {
    let mut found = elf.map_or_else(|| scan(bytes, |_| None), scan_sections);
    let is_rusts_own = |it: &Found<'_>| {
        ["/rustc/", "/rust/deps/"]
            .iter()
            .any(|own| it.text.contains(own))
    };
    found.retain(|it| !is_rusts_own(it));
    let before = |marker: &str| elect(&found, |text| Some(&text[..text.find(marker)?]));

    let in_registry =
        |text: &str| text.contains("/registry/src/") || text.contains("\\registry\\src\\");
    let has_registry = found.iter().any(|it| in_registry(it.text));
    let is_dependency = |text: &str| {
        in_registry(text)
            || !(has_registry || text.contains(RUST_SOURCE) || generated(text).is_some())
    };
    let dependency = |text| split_at_crate(text).filter(|_| is_dependency(text));
    let registry = elect(&found, |text| Some(dependency(text)?.0));
    let is_elected = |prefix: &str| registry.as_ref().is_some_and(|it| prefix.ends_with(it));
    let crates = found.iter().filter_map(|it| dependency(it.text));
    let crates: BTreeSet<_> = crates
        .filter(|it| is_elected(it.0))
        .map(|it| it.1)
        .collect();

    let home_of =
        |registry: &str| Some(registry[..registry.rfind("registry")?.checked_sub(1)?].to_owned());
    let home = registry
        .as_deref()
        .filter(|_| has_registry)
        .and_then(|it| home_of(it.rsplit_once(['/', '\\'])?.0));
    let target_directory = elect(&found, |text| Some(generated(text)?.0));
    let above_target = || {
        Some(
            target_directory
                .as_ref()?
                .strip_suffix("/target")?
                .to_owned(),
        )
    };
    let paths = Paths {
        cargo_home: home.or_else(|| before("/git/checkouts/")),
        workspace: (elf.and_then(|elf| compilation_directory(elf, registry.as_deref())))
            .or_else(above_target)
            .or_else(|| before("/vendor/").filter(|it| it.starts_with('/'))),
        output_directory: found
            .iter()
            .find_map(|it| Some(generated(it.text)?.1.to_owned())),
        rust_source: before(RUST_SOURCE).map(|toolchain| toolchain + RUST_SOURCE),
        target_directory,
        registry,
    };
    (paths, crates.into_iter().collect())
}

/// The location of a panic points to its path, and the strings of debug information are terminated.
fn scan_sections<'a>(elf: &Elf<'a>) -> Vec<Found<'a>> {
    let mut starts: Vec<_> = elf.pointers().map(|pointer| pointer.1).collect();
    starts.sort_unstable();
    let base = elf.section(".rodata").map_or(0, |section| section.address);
    let mut found = scan(elf.data(".rodata"), |text| {
        let end = base.checked_add(text.end as u64)?;
        let start = starts[..starts.partition_point(|start| *start < end)].last()?;
        usize::try_from(start.checked_sub(base)?)
            .ok()
            .filter(|it| text.contains(it))
    });
    found.extend(scan(elf.data(".debug_str"), |text| Some(text.start)));
    found
}

/// `start_in` may know where in a run of text the path starts.
fn scan(
    bytes: &[u8],
    start_in: impl Fn(std::ops::Range<usize>) -> Option<usize>,
) -> Vec<Found<'_>> {
    let mut previous = 0;
    let found = memmem::find_iter(bytes, b".rs")
        .take(MAX_PATHS)
        .filter_map(|end| {
            let window = end.saturating_sub(MAX_PATH).max(previous);
            let control = bytes[window..end].iter().rposition(u8::is_ascii_control);
            let run = control.map_or(window, |at| window + at + 1);
            // A path can have `.rs` in a directory's name, too.
            if bytes.get(end + 3) != Some(&b'/') {
                previous = end + 3;
            }
            let start = start_in(run..end);
            let last = bytes[start.unwrap_or(run)..end].utf8_chunks().last()?;
            last.invalid().is_empty().then_some(Found {
                text: last.valid(),
                is_exact: start.is_some(),
            })
        });
    found.collect()
}

/// The directory that most paths agree on, given what `prefix_of` takes from each. Where a start is
/// unknown, each place at which an absolute path could start gets a vote.
fn elect<'a>(
    found: &[Found<'a>],
    prefix_of: impl Fn(&'a str) -> Option<&'a str>,
) -> Option<String> {
    let prefixes: BTreeMap<_, usize> = found.iter().fold(BTreeMap::new(), |mut counts, it| {
        if let Some(prefix) = prefix_of(it.text) {
            *counts.entry((it.is_exact, prefix)).or_default() += 1;
        }
        counts
    });
    let exact = prefixes.iter().filter(|((is_exact, _), _)| *is_exact);
    if let Some(((_, prefix), _)) = exact.max_by_key(|(_, count)| **count) {
        return Some((*prefix).to_owned());
    }
    let mut votes = BTreeMap::<&str, usize>::new();
    for ((_, prefix), count) in &prefixes {
        let drives = prefix
            .match_indices(":\\")
            .filter_map(|(at, _)| prefix.get(at.checked_sub(1)?..));
        let roots = prefix.match_indices('/').map(|(at, _)| &prefix[at..]);
        drives
            .chain(roots)
            .take(16)
            .for_each(|it| *votes.entry(it).or_default() += count);
    }
    let most = *votes.values().max()?;
    let agreed = votes.into_iter().filter(|(_, count)| count * 2 > most);
    agreed
        .max_by_key(|(prefix, _)| prefix.len())
        .map(|(prefix, _)| prefix.to_owned())
}

/// The directory above a crate's, and that crate.
fn split_at_crate(path: &str) -> Option<(&str, Crate)> {
    let from = path
        .rfind("registry/src/")
        .or_else(|| path.rfind("registry\\src\\"));
    let mut start = from.unwrap_or(0);
    for directory in path[start..].split_inclusive(['/', '\\']) {
        if let Some(found) = Crate::of_directory(directory.strip_suffix(['/', '\\'])?) {
            return Some((&path[..start.saturating_sub(1)], found));
        }
        start += directory.len();
    }
    None
}

/// Of a file that a build script wrote, the target directory and what stands between it and `build`.
fn generated(path: &str) -> Option<(&str, &str)> {
    let (output, rest) = path.rsplit_once("/build/")?;
    let (_, hash) = rest.split_once("/out/")?.0.rsplit_once('-')?;
    if hash.len() != 16 || !hash.bytes().all(|it| it.is_ascii_hexdigit()) {
        return None;
    }
    let (mut directory, _) = output.rsplit_once('/')?;
    if let Some((above, name)) = directory.rsplit_once('/')
        && name.contains("-linux-")
    {
        directory = above;
    }
    Some((directory, &output[directory.len() + 1..]))
}

/// Rustc runs in the workspace's root for a member, and in its own directory for any other crate.
fn compilation_directory(elf: &Elf<'_>, registry: Option<&str>) -> Option<String> {
    let others = [
        "/rustc/",
        "/rust/deps/",
        "/checkout/",
        "/usr/include",
        "/usr/lib/",
        "/opt/rh/",
        "/@/",
        "/git/checkouts/",
    ];
    let strings = elf.data(".debug_str").split(|byte| *byte == 0);
    let absolute = strings.filter(|it| it.starts_with(b"/") && (2..MAX_PATH).contains(&it.len()));
    absolute
        .filter_map(|it| str::from_utf8(it).ok())
        .filter(|it| !others.iter().any(|other| it.contains(other)))
        .filter(|it| {
            registry.is_none_or(|registry| registry.is_empty() || !it.starts_with(registry))
        })
        .min_by_key(|it| it.len())
        .map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(text: &str) -> (Paths, Vec<String>) {
        let (paths, crates) = read(text.as_bytes(), None);
        let names = crates
            .iter()
            .map(|it| format!("{} {}", it.name, it.version));
        (paths, names.collect())
    }

    #[test]
    fn the_start_of_a_path_is_what_several_agree_on() {
        let (paths, crates) = of(
            "read a/b/home/me/.cargo/registry/src/index-1/md-5-0.10.6/src/lib.rs\
             oops/home/me/.cargo/registry/src/index-1/toml-1.0.0+spec-1.1.0/src/de.rs\
             /rust/deps/gimli-0.31.1/src/read.rs",
        );
        assert_eq!(paths.cargo_home.unwrap(), "/home/me/.cargo");
        assert_eq!(
            paths.registry.unwrap(),
            "/home/me/.cargo/registry/src/index-1"
        );
        assert_eq!(crates, ["md-5 0.10.6", "toml 1.0.0+spec-1.1.0"]);
    }

    #[test]
    fn windows_paths_are_read() {
        let (paths, crates) =
            of(r"failedC:\Users\me\.cargo\registry\src\index-1\log-0.4.2\src\lib.rs");
        assert_eq!(paths.cargo_home.unwrap(), r"C:\Users\me\.cargo");
        assert_eq!(crates, ["log 0.4.2"]);
    }

    #[test]
    fn a_renamed_registry_and_a_generated_file_are_read() {
        let (paths, crates) = of("\0/deps/log-0.4.2/src/lib.rs\0\
             /w/app-1.0.0/target/x86_64-unknown-linux-gnu/dist/build/app-0123456789abcdef/out/x.rs");
        assert_eq!(
            (paths.registry.unwrap(), paths.cargo_home),
            ("/deps".into(), None)
        );
        assert_eq!(paths.workspace.unwrap(), "/w/app-1.0.0");
        assert_eq!(
            paths.output_directory.unwrap(),
            "x86_64-unknown-linux-gnu/dist"
        );
        assert_eq!(crates, ["log 0.4.2"]);
    }
}
