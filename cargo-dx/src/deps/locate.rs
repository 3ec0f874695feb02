//! Finding the commit and the package that a crate was published from.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::compare::{self, Comparison, Likenesses};
use super::package::{Manifests, Package, ancestors};
use super::published::PublishedCrate;
use super::source::{Node, Repository, Snapshot};
use crate::artifact::provenance::MANIFEST;
use crate::error::Result;

/// How many commits that touch a package are looked at for its version, the newest first.
const MAX_SEARCHED: usize = 20_000;
/// How many of those that have it are compared in full.
const MAX_COMPARED: usize = 32;

/// How the source of a crate was chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FoundBy {
    /// The crate names it.
    Commit,
    Tag,
    /// Of the commits whose manifest has the crate's version, it is the closest.
    History,
    /// The user named it.
    Revision,
    /// It is no commit, but a directory as it stands.
    Directory,
}

/// A crate beside what it is held to.
pub(super) struct Held<'a> {
    pub comparison: Comparison<'a>,
    pub found_by: FoundBy,
    pub commit: Option<String>,
    pub tag: Option<String>,
    /// The package's directory.
    pub directory: String,
}

pub(super) struct Locator<'a> {
    published: &'a PublishedCrate,
    manifests: Manifests<'a>,
}

impl Held<'_> {
    pub fn passes(&self) -> bool {
        self.comparison.distance().0 == 0
    }

    /// The one with fewer differences, or else the first.
    pub fn closer(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let both = first.into_iter().chain(second);
        both.min_by_key(|held| held.comparison.distance())
    }
}

impl<'a> Locator<'a> {
    pub fn new(published: &'a PublishedCrate) -> Self {
        Self {
            published,
            manifests: Manifests::new(published),
        }
    }

    pub fn namesakes(&self, snapshot: &Snapshot) -> Result<Vec<Package>> {
        self.manifests.namesakes(snapshot)
    }

    /// Holds the crate to the closest package of `snapshot` that has its name and version.
    pub fn in_snapshot(
        &self,
        snapshot: &Snapshot,
        found_by: FoundBy,
        commit: Option<&str>,
    ) -> Result<Option<Held<'a>>> {
        let mut packages = self.namesakes(snapshot)?;
        packages.retain(|package| package.version() == self.published.version);
        self.closest(packages.iter().map(|it| (it, commit)), found_by)
    }

    fn closest<'p>(
        &self,
        candidates: impl Iterator<Item = (&'p Package, Option<&'p str>)>,
        found_by: FoundBy,
    ) -> Result<Option<Held<'a>>> {
        let mut best = None;
        for (package, commit) in candidates.take(MAX_COMPARED) {
            let held = Held {
                comparison: compare::compare(self.published, package)?,
                found_by,
                commit: commit.map(str::to_owned),
                tag: None,
                directory: package.directory.clone(),
            };
            best = Held::closer(best, Some(held));
            if best.as_ref().is_some_and(Held::passes) {
                break;
            }
        }
        Ok(best)
    }

    /// Holds the crate to `commit`, which it names and to which a branch or tag leads.
    ///
    /// A crate that was published with uncommitted changes names the commit before them. It passes if its
    /// release tag has them, or if they include its version and were committed afterwards.
    pub fn at_named(&self, repository: &Rc<Repository>, commit: &str) -> Result<Option<Held<'a>>> {
        let snapshot = repository.snapshot(commit)?;
        if let Some(named) = self.in_snapshot(&snapshot, FoundBy::Commit, Some(commit))? {
            if named.passes() || !self.published.provenance.dirty {
                return Ok(Some(named));
            }
            let tagged = self.by_tag(repository)?.filter(Held::passes);
            return Ok(tagged.or(Some(named)));
        }
        if let Some(held) = self.search(repository)? {
            return Ok(Some(held));
        }
        // Its version, or even its name, was never committed. The differences show that and all else.
        let mut packages = self.namesakes(&snapshot)?;
        if let Some(claimed) = &self.published.provenance.directory {
            packages.extend(self.manifests.package(&snapshot, claimed)?);
        }
        let candidates = packages.iter().map(|it| (it, Some(commit)));
        self.closest(candidates, FoundBy::Commit)
    }

    fn by_tag(&self, repository: &Rc<Repository>) -> Result<Option<Held<'a>>> {
        let (name, version) = (&self.published.name, &self.published.version);
        let ranked = |(tag, commit)| Some((tag_rank(tag, name, version)?, tag, commit));
        let tags: BTreeSet<_> = repository.tags().filter_map(ranked).collect();
        let mut best = None;
        for (_, tag, commit) in tags {
            // A tag may lead to something other than a commit.
            let Ok(snapshot) = repository.snapshot(commit) else {
                continue;
            };
            let held = self.in_snapshot(&snapshot, FoundBy::Tag, Some(commit))?;
            let tag = Some(tag.to_owned());
            best = Held::closer(best, held.map(|held| Held { tag, ..held }));
            if best.as_ref().is_some_and(Held::passes) {
                break;
            }
        }
        Ok(best)
    }

    /// Looks for the crate's version among the tags, then in the history of its manifest.
    pub fn search(&self, repository: &Rc<Repository>) -> Result<Option<Held<'a>>> {
        let tagged = self.by_tag(repository)?;
        if tagged.as_ref().is_some_and(Held::passes) {
            return Ok(tagged);
        }
        let provenance = &self.published.provenance;
        let known = tagged.as_ref().map(|held| &held.directory);
        let directories = match known.or(provenance.directory.as_ref()) {
            Some(known) => BTreeSet::from([known.clone()]),
            None => self.past_directories(repository)?,
        };
        let found = self.in_history(repository, directories)?;
        // Release tools propose the next version on a branch of their own, and a mirror that is behind has
        // only such a draft. To differ from that is no fault.
        if let Some(Held {
            commit: Some(commit),
            ..
        }) = found.as_ref().filter(|it| !it.passes())
            && provenance.commit.is_some()
            && !repository.is_merged(commit)?
        {
            return Ok(tagged);
        }
        Ok(Held::closer(tagged, found))
    }

    /// Where a package with the crate's name has ever been.
    fn past_directories(&self, repository: &Rc<Repository>) -> Result<BTreeSet<String>> {
        let (mut seen, mut samples) = (HashSet::new(), Vec::new());
        for (path, file) in repository.versions_of(MANIFEST)? {
            // Fetching every version of every manifest would take too long.
            if seen.insert(path.clone()) || self.manifests.is_original(&file)? {
                samples.push((path, file));
            }
        }
        Node::prefetch(samples.iter().map(|(_, file)| file));
        let mut directories = BTreeSet::new();
        for (path, file) in &samples {
            if self.manifests.is_namesake(file)? {
                directories.extend(ancestors(path).nth(1).map(str::to_owned));
            }
        }
        Ok(directories)
    }

    fn in_history(
        &self,
        repository: &Rc<Repository>,
        directories: BTreeSet<String>,
    ) -> Result<Option<Held<'a>>> {
        let (mut candidates, mut memory) = (Vec::new(), Likenesses::default());
        for directory in &directories {
            // The version may be inherited from a manifest above.
            let above = ancestors(directory).filter_map(|it| super::source::join(it, MANIFEST));
            let paths = match &**directory {
                "" => Vec::new(),
                _ => above.chain([directory.clone()]).collect(),
            };
            let (mut snapshots, mut needed) = (Vec::new(), Vec::new());
            for commit in repository.history(&paths)?.into_iter().take(MAX_SEARCHED) {
                let snapshot = repository.snapshot(&commit)?;
                if let Some(file) = Manifests::file_in(&snapshot, directory)? {
                    needed.push(file.clone());
                    snapshots.push((commit, snapshot, file));
                }
            }
            Node::prefetch(&needed);
            needed.clear();
            let (mut possible, mut known) = (Vec::new(), HashMap::new());
            for (commit, snapshot, file) in snapshots.into_iter().rev() {
                if !known.contains_key(file.id()) {
                    known.insert(
                        file.id().to_owned(),
                        self.manifests.may_have_version(&file)?,
                    );
                }
                if known[file.id()] {
                    needed.extend(self.manifests.needed_for(&snapshot, directory)?);
                    possible.push((commit, snapshot));
                }
            }
            Node::prefetch(&needed);
            for (commit, snapshot) in possible {
                let package = self.manifests.source_package(&snapshot, directory)?;
                if let Some(package) = package.filter(|it| it.version() == self.published.version) {
                    candidates.push((
                        compare::estimate(self.published, &package, &mut memory)?,
                        package,
                        commit,
                    ));
                }
            }
        }
        candidates.sort_by_key(|(estimate, ..)| *estimate);
        let best_first = candidates.iter();
        self.closest(
            best_first.map(|(_, package, commit)| (package, Some(&**commit))),
            FoundBy::History,
        )
    }
}

/// `None` unless `tag` could mark this release. Those that name the crate come first.
fn tag_rank(tag: &str, name: &str, version: &str) -> Option<u8> {
    let without_build = version.split('+').next().unwrap_or(version);
    let prefix = tag
        .strip_suffix(version)
        .or(tag.strip_suffix(without_build))?;
    let label = prefix
        .strip_suffix("v.")
        .or(prefix.strip_suffix(['v', 'V']))
        .unwrap_or(prefix);
    if label == prefix && label.ends_with(|c: char| c.is_ascii_digit() || c == '.') {
        return None;
    }
    let plain = |text: &str| text.to_lowercase().replace('_', "-");
    let label = plain(label.trim_end_matches(['-', '_', '/', '@']));
    match label.rsplit('/').next().unwrap_or_default() {
        last if last == plain(name) => Some(0),
        "" | "release" | "releases" | "rel" | "version" => Some(1),
        // A member's tag often has only a part of its name, or the name of its family.
        last if plain(name).contains(last) => Some(2),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn tags_are_known_in_their_usual_spellings() {
        let rank = |tag| super::tag_rank(tag, "my-core", "1.2.3+zlib.1");
        for tag in [
            "my-core-v1.2.3",
            "my_core-1.2.3+zlib.1",
            "my-core/v1.2.3",
            "crates/my-core@1.2.3",
        ] {
            assert_eq!(rank(tag), Some(0), "{tag}");
        }
        for tag in ["v1.2.3", "1.2.3", "v.1.2.3", "release-1.2.3"] {
            assert_eq!(rank(tag), Some(1), "{tag}");
        }
        assert_eq!(rank("core-v1.2.3"), Some(2));
        for tag in ["v11.2.3", "0.1.2.3", "v1.2.3-rc.1", "other-v1.2.3"] {
            assert_eq!(rank(tag), None, "{tag}");
        }
    }
}
