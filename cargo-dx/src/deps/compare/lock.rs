//! The lock file that cargo writes into a crate, which `cargo install --locked` follows.
//!
//! Cargo resolves it anew from the repository's: it drops what the package does not need, and puts
//! releases in the place of path and git dependencies, with whatever those need. So other pins can be
//! honest, where cargo had a reason to move them. Another source or checksum cannot.

use std::collections::{BTreeMap, HashSet};

use cargo_metadata::semver::VersionReq;
use serde::Deserialize;

use super::{Generated, manifest};
use crate::artifact::convert;
use crate::deps::CRATES_IO;
use crate::deps::package::Package;
use crate::deps::published::{LOCK_FILE, PublishedCrate};
use crate::error::Result;
use crate::system::text::{escape, listing};

#[derive(Default, Deserialize)]
#[serde(default)]
struct LockFile {
    package: Vec<Pin>,
    /// The first version of the format keeps the top package here, and checksums under `metadata`.
    root: Option<Pin>,
    metadata: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Pin {
    name: String,
    version: String,
    source: Option<String>,
    checksum: Option<String>,
    replace: Option<String>,
    #[serde(default)]
    dependencies: Vec<String>,
}

impl Pin {
    fn is_from_registry(&self) -> bool {
        let source = self.source.as_ref();
        source.is_some_and(|source| !source.starts_with("git+"))
    }

    fn fits(&self, requirement: &str) -> bool {
        let both = VersionReq::parse(requirement)
            .ok()
            .zip(self.version.parse().ok());
        both.is_some_and(|(requirement, version)| requirement.matches(&version))
    }

    fn line(&self) -> String {
        let source = self.source.as_deref().unwrap_or("a path");
        let mut line = format!("{} {} from {source}", self.name, self.version);
        for (label, value) in [("checksum", &self.checksum), ("replaced by", &self.replace)] {
            line.extend(value.iter().map(|value| format!(", {label} {value}")));
        }
        escape(&line).into_owned()
    }
}

fn parse(bytes: &[u8]) -> Result<Vec<Pin>, String> {
    let text = dx_core::text::decode(bytes).map_err(|fault| fault.to_string())?;
    let mut file: LockFile = toml::from_str(&text).map_err(|it| it.message().to_owned())?;
    file.package.extend(file.root);
    for pin in file.package.iter_mut().filter(|pin| pin.checksum.is_none()) {
        let source = pin.source.as_deref().unwrap_or_default();
        let key = format!("checksum {} {} ({source})", pin.name, pin.version);
        pin.checksum = file.metadata.remove(&key).filter(|it| it != "<none>");
    }
    Ok(file.package)
}

pub(super) fn compare<'a>(
    published: &'a PublishedCrate,
    package: &Package,
    notes: &mut Vec<String>,
) -> Result<Option<Generated<'a>>> {
    let Some(file) = published.files.get(LOCK_FILE) else {
        return Ok(None);
    };
    let ours = match package.lock_file()? {
        Some(node) if file.is_blob(&node.blob()?)? => return Ok(None),
        Some(node) => parse(&node.read()?).ok(),
        None => None,
    };
    let sides = match parse(&file.item.content().bytes()?) {
        Ok(theirs) => {
            let judge = Judge {
                own: (&published.name, &published.version),
                has_other_registries: manifest::names_a_registry(&published.manifest),
                ours: ours.as_deref(),
                is_current: ours.as_ref().is_some_and(|ours| satisfies(ours, published)),
            };
            judge.differences(&theirs, notes)
        }
        Err(fault) => [Vec::new(), vec![format!("it is no lock file: {fault}")]],
    };
    Ok((!sides[1].is_empty()).then_some(Generated {
        file,
        sides,
        affects_build: false,
    }))
}

struct Judge<'a> {
    /// The crate's name and version.
    own: (&'a str, &'a str),
    /// Whether the crate depends on a registry other than crates.io.
    has_other_registries: bool,
    ours: Option<&'a [Pin]>,
    /// Whether the repository's lock file has all that the crate's manifest asks for.
    is_current: bool,
}

fn satisfies(pins: &[Pin], published: &PublishedCrate) -> bool {
    let declared = convert::cargo::metadata(&published.manifest.to_string());
    let is_pinned = |it: &dx_core::Dependency| {
        let mut namesakes = pins.iter().filter(|pin| pin.name == it.name);
        namesakes.any(|pin| pin.fits(&it.requirement))
    };
    declared.is_ok_and(|declared| declared.dependencies.iter().all(is_pinned))
}

impl Judge<'_> {
    /// The repository's pins and the crate's, where cargo would not have made one from the other.
    fn differences(&self, theirs: &[Pin], notes: &mut Vec<String>) -> [Vec<String>; 2] {
        let edges = theirs.iter().flat_map(|pin| &pin.dependencies);
        let needed: HashSet<_> = edges.filter_map(|edge| edge.split(' ').next()).collect();
        let (mut sides, mut unknown) = (<[Vec<String>; 2]>::default(), Vec::new());
        let all_ours = self.ours.unwrap_or_default();
        // A member of the workspace, or a patch, gives way to its release.
        let gives_way = |ours: &&Pin| !ours.is_from_registry() || ours.replace.is_some();
        let is_released = |ours: &Pin| {
            theirs
                .iter()
                .any(|it| it.name == ours.name && it.source.is_some())
        };
        let keeps_pins = self.is_current && !all_ours.iter().filter(gives_way).any(is_released);
        for pin in theirs {
            let is_alike = |ours: &&Pin| {
                let is_displaced = || pin.fits(&ours.version) || ours.fits(&pin.version);
                ours.name == pin.name
                    && (ours.version == pin.version || (keeps_pins && is_displaced()))
            };
            let alike: Vec<_> = all_ours.iter().filter(is_alike).collect();
            let is_own = (&*pin.name, &*pin.version) == self.own && pin.source.is_none();
            // The oldest lock files have no checksums.
            let is_kept = |ours: &&Pin| {
                (&ours.version, &ours.source, &ours.replace)
                    == (&pin.version, &pin.source, &pin.replace)
                    && (ours.checksum.is_none() || ours.checksum == pin.checksum)
            };
            if (is_own && pin.replace.is_none()) || alike.iter().any(is_kept) {
                continue;
            }
            let is_expected_source = match pin.source.as_deref() {
                Some(CRATES_IO) => true,
                _ => pin.is_from_registry() && self.has_other_registries,
            };
            let is_resolved_anew = alike.is_empty() || alike.iter().any(gives_way);
            let is_changed = |ours: &&Pin| ours.source == pin.source && ours.replace.is_none();
            if is_expected_source
                && is_resolved_anew
                && !alike.iter().any(is_changed)
                && needed.contains(&*pin.name)
                && pin.replace.is_none()
            {
                if alike.is_empty() || pin.source.as_deref() != Some(CRATES_IO) {
                    unknown.push(format!("{} {}", escape(&pin.name), escape(&pin.version)));
                }
                continue;
            }
            sides[0].extend(alike.iter().map(|ours| ours.line()));
            sides[1].push(pin.line());
        }
        match self.ours {
            _ if unknown.is_empty() => {}
            None => notes.push("the repository has no Cargo.lock to hold the crate's to".into()),
            Some(_) => notes.push(format!(
                "the crate's Cargo.lock pins what the repository's does not:{}",
                listing(&unknown)
            )),
        }
        sides
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many pins are faulted, and how many notes there are, for two entries of `x`.
    fn judge(ours: Option<&str>, theirs: &str) -> (usize, usize) {
        let pins = |x: &str| {
            let x = x.replace("IO", &format!("source = '{CRATES_IO}'"));
            let own = "{ name = 'a', version = '1', dependencies = ['x'] }";
            parse(format!("package = [{own}, {{ name = 'x', {x} }}]").as_bytes()).unwrap()
        };
        let (ours, mut notes) = (ours.map(pins), Vec::new());
        let judge = Judge {
            own: ("a", "1"),
            has_other_registries: false,
            ours: ours.as_deref(),
            is_current: true,
        };
        let [_, faulted] = judge.differences(&pins(theirs), &mut notes);
        (faulted.len(), notes.len())
    }

    #[test]
    fn what_cargo_resolves_anew_passes() {
        let release = "version = '1', IO, checksum = 'aa'";
        for ours in [
            release,
            "version = '1'",
            "version = '1', IO",
            "version = '1', source = 'git+https://example.org/x#00'",
        ] {
            assert_eq!(judge(Some(ours), release), (0, 0), "{ours}");
        }
        assert_eq!(judge(Some("version = '2'"), release), (0, 1));
        assert_eq!(judge(None, release), (0, 1));
    }

    #[test]
    fn another_source_or_checksum_fails() {
        let release = Some("version = '1', IO, checksum = 'aa'");
        for theirs in ["version = '1', IO, checksum = 'bb'", "version = '1', IO"] {
            assert_eq!(judge(release, theirs), (1, 0), "{theirs}");
        }
        for theirs in [
            "version = '1', source = 'sparse+https://example.org/', checksum = 'aa'",
            "version = '2', source = 'git+https://example.org/x#00'",
            "version = '1', IO, checksum = 'aa', replace = 'y 1'",
            "version = '1'",
        ] {
            assert_eq!(judge(release, theirs), (1, 0), "{theirs}");
            assert_eq!(judge(None, theirs), (1, 0), "{theirs}");
        }
    }

    #[test]
    fn a_pin_that_cargo_would_keep_may_not_move() {
        let pin = |version| format!("version = '{version}', IO");
        for (theirs, expected) in [("1.1.0", (1, 0)), ("1.3.0", (1, 0)), ("2.0.0", (0, 1))] {
            assert_eq!(judge(Some(&pin("1.2.0")), &pin(theirs)), expected);
        }
        assert_eq!(judge(Some("version = '1.2.0'"), &pin("1.3.0")), (0, 1));
    }

    #[test]
    fn the_first_format_keeps_its_checksums_apart() {
        let text = "[root]\nname = 'x'\nversion = '1'\nsource = 's'\n\
                    [metadata]\n'checksum x 1 (s)' = 'aa'";
        let pins = parse(text.as_bytes()).unwrap();
        assert_eq!(pins[0].line(), "x 1 from s, checksum aa");
    }
}
