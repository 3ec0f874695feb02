//! Which files of a package cargo publishes, and where it takes each from.
//!
//! The rules have changed over the years. A file must be in the crate only if every cargo that could
//! have made it would publish the file, and may be there if any would.

use dx_core::EntryPath;
use globset::{Glob, GlobSet};
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::era::Era;
use crate::artifact::provenance::{MANIFEST, VCS_INFO};
use crate::deps::package::{Manifests, Package, ancestors, strings};
use crate::deps::published::{LOCK_FILE, PublishedCrate};
use crate::deps::source::{Kind, Node};
use crate::error::Result;
use crate::system::text::listing;

/// What a manifest says of its files.
pub(super) struct Rules {
    era: Era,
    /// Whether the patterns are those of `include`, which override `exclude`.
    is_inclusive: bool,
    patterns: Gitignore,
    /// The same patterns as old cargo read them, if it could have made the crate.
    globs: Option<GlobSet>,
    /// The readme and the licence file: each name in the crate, and its path in the repository.
    documents: Vec<(String, String)>,
}

impl Rules {
    pub fn new(package: &Package, era: Era) -> Result<Self> {
        let is_inclusive = strings(package.field("include")).next().is_some();
        let lines = || strings(package.field(if is_inclusive { "include" } else { "exclude" }));
        let mut patterns = GitignoreBuilder::new(".");
        // Cargo publishes nothing with a pattern that is wrong.
        lines().for_each(|line| _ = patterns.add_line(None, line));
        let globs = (era < Era::GITIGNORE_RULES).then(|| {
            let globs = lines().filter_map(|line| Glob::new(line.trim_start_matches('/')).ok());
            GlobSet::new(globs).unwrap_or_default()
        });
        let mut documents = Vec::new();
        for key in ["readme", "license-file"] {
            let path = package.document(key)?;
            documents.extend(path.map(|path| (package.published_name(&path).to_owned(), path)));
        }
        Ok(Self {
            era,
            is_inclusive,
            patterns: patterns.build().unwrap_or_else(|_| Gitignore::empty()),
            globs,
            documents,
        })
    }

    /// Whether the patterns let the file `path` in: as they are read today, and as they once were.
    fn admit(&self, path: &str) -> [bool; 2] {
        let matched = self.patterns.matched_path_or_any_parents(path, false);
        let today = matched.is_ignore() == self.is_inclusive;
        let once = self.globs.as_ref().map(|it| it.is_match(path));
        [today, once.map_or(today, |it| it == self.is_inclusive)]
    }

    /// Whether no cargo would publish the package's own file `path`.
    pub fn leaves_out(&self, path: &str) -> bool {
        path != MANIFEST
            && self.admit(path) == [false; 2]
            && !self.documents.iter().any(|(name, _)| name == path)
    }

    /// What the crate's file `path` may have been copied from, the likeliest first.
    pub fn sources_of(&self, path: &str, package: &Package) -> Result<Vec<Node>> {
        let snapshot = &package.snapshot;
        if path == MANIFEST {
            let manifest = Manifests::file_in(snapshot, &package.directory)?;
            return Ok(Vec::from_iter(manifest));
        }
        let mut sources = Vec::new();
        if !self.leaves_out(path) {
            sources.extend(snapshot.file(&package.path(path))?);
            // Without symlinks, git on Windows writes a file that holds the link's target.
            let entry = snapshot.entry(&package.path(path))?;
            sources.extend(entry.filter(|it| it.kind() == Kind::Link));
        }
        for (_, document) in self.documents.iter().filter(|(name, _)| name == path) {
            let (directory, name) = document.rsplit_once('/').unwrap_or(("", document));
            let found = snapshot.find(directory)?;
            if let Some(found) = found.filter(|it| it.kind() == Kind::Directory)
                && let Some((name, _)) = found.child_in_any_case(name)?
            {
                sources.extend(snapshot.file(&format!("{directory}/{name}"))?);
            }
        }
        Ok(sources)
    }

    /// Whether the crate has a file that only today's reading of the patterns lets in.
    fn were_read_as_today(&self, published: &PublishedCrate) -> bool {
        let is_document = |path: &str| self.documents.iter().any(|(name, _)| name == path);
        let mut paths = published.copied_files().map(|it| it.0);
        paths
            .any(|path| path != MANIFEST && !is_document(path) && self.admit(path) == [true, false])
    }

    /// Whether an older cargo may have passed over `path`, which today's publishes.
    fn once_skipped(&self, path: &str, published: &PublishedCrate, may_be_globs: bool) -> bool {
        // Away from git, cargo walks the directory and skips hidden files.
        let is_hidden = path.split('/').any(|part| part.starts_with('.'));
        let knew_git = published.has(VCS_INFO) && self.era >= Era::EXPLICIT_TARGETS;
        let is_in_target = path.split('/').any(|part| part == "target");
        let is_old = self.era < Era::EXPLICIT_TARGETS;
        let is_in_old_glob = |globs: &GlobSet| ancestors(path).any(|it| globs.is_match(it));
        (is_hidden && !knew_git && (is_old || !self.is_inclusive))
            || (is_in_target && is_old)
            || (may_be_globs && !self.admit(path)[1])
            || (!self.is_inclusive && self.globs.as_ref().is_some_and(is_in_old_glob))
    }

    /// Whether nothing below the directory `path` has to be published.
    fn excludes_directory(&self, path: &str) -> bool {
        let matched = || self.patterns.matched_path_or_any_parents(path, true);
        path == "target" || (!self.is_inclusive && matched().is_ignore())
    }
}

/// The files that cargo would have published and that the crate lacks.
pub(super) fn missing(
    published: &PublishedCrate,
    package: &Package,
    rules: &Rules,
    notes: &mut Vec<String>,
) -> Result<Vec<(EntryPath, Node)>> {
    let snapshot = &package.snapshot;
    let (mut missing, mut excused) = (Vec::new(), Vec::new());
    let Some(top) = snapshot.find(&package.directory)? else {
        return Ok(missing);
    };
    let may_be_globs = !rules.were_read_as_today(published);
    top.walk(|path, node| {
        let is_own = path.eq_ignore_ascii_case(MANIFEST) || path == LOCK_FILE;
        if is_own || published.has(path) {
            return Ok(None);
        }
        let is_used = published.below(path).next().is_some();
        let node = match node.kind() {
            // Cargo takes a submodule that is not checked out for an empty directory.
            Kind::Submodule if !is_used => {
                if !rules.is_inclusive && !rules.excludes_directory(path) {
                    notes.push(format!("the crate has nothing of the submodule `{path}`"));
                }
                None
            }
            Kind::Link if !is_used && !rules.admit(path)[0] => None,
            Kind::Link if !is_used => snapshot.file(&package.path(path))?,
            Kind::Link | Kind::Submodule => snapshot.find(&package.path(path))?,
            _ => Some(node),
        };
        let Some(node) = node else { return Ok(None) };
        if node.kind() == Kind::Directory {
            let is_apart = rules.excludes_directory(path) || node.child(MANIFEST)?.is_some();
            return Ok((!is_apart).then_some(node));
        }
        // Old cargo also left out the lock files of other directories.
        let is_old_lock = path.ends_with("/Cargo.lock") && rules.era < Era::EXPLICIT_TARGETS;
        if !rules.admit(path)[0] {
        } else if is_old_lock || rules.once_skipped(path, published, may_be_globs) {
            excused.push(path.to_owned());
        } else {
            missing.extend(EntryPath::new(path).ok().map(|path| (path, node)));
        }
        Ok(None)
    })?;
    // Old cargo added no readme or licence that the patterns leave out, or that lies outside.
    for (name, path) in &rules.documents {
        let is_listed = missing.iter().any(|(listed, _)| listed.as_str() == name);
        if rules.era >= Era::EXPLICIT_TARGETS && !published.has(name) && !is_listed {
            missing.extend(EntryPath::new(&**name).ok().zip(snapshot.file(path)?));
        }
    }
    if !excused.is_empty() {
        notes.push(format!(
            "the crate lacks files that some versions of cargo pass over:{}",
            listing(&excused)
        ));
    }
    Ok(missing)
}
