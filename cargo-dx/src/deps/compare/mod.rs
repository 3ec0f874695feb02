//! Comparing a crate with one package of a repository.
//!
//! Each file that cargo copied must be the repository's, and none may be missing. What cargo generates is
//! judged by its meaning, since its spelling varies with cargo.

mod content;
mod era;
mod listing;
mod lock;
mod manifest;

use dx_core::{EntryKind, EntryPath, Item};
use serde::{Deserialize, Serialize};

use self::content::Likeness;
pub(super) use self::content::Likenesses;
use self::era::Era;
use self::listing::Rules;
use super::package::Package;
use super::published::{CrateFile, LOCK_FILE, PublishedCrate};
use super::source::{Kind, Node};
use crate::diff::{Change, ChangeKind, Shape};
use crate::error::{Failure, Result};

/// A difference that changes nothing that is built.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Harmless {
    pub path: String,
    pub difference: Triviality,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Triviality {
    LineEnds,
    /// The executable bit, or a symlink that Windows checked out as a file with its target.
    Mode,
}

impl Triviality {
    pub fn words(self) -> &'static str {
        match self {
            Self::LineEnds => "line ends",
            Self::Mode => "mode",
        }
    }
}

/// A comparison by ids, for which no differing file has been fetched yet.
#[derive(Default)]
pub(super) struct Comparison<'a> {
    pairs: Vec<Pair<'a>>,
    /// How the manifest and the lock file differ, as lines of facts.
    generated: Vec<Generated<'a>>,
    notes: Vec<String>,
    has_open_registry: bool,
    gap: Option<Failure>,
}

/// A path at which the two sides are not plainly the same.
struct Pair<'a> {
    path: EntryPath,
    in_repository: Option<Node>,
    in_crate: Option<&'a CrateFile>,
    trivialities: Vec<Triviality>,
}

struct Generated<'a> {
    file: &'a CrateFile,
    /// What the repository stands for, and what the crate says.
    sides: [Vec<String>; 2],
    /// Whether a build can notice the difference.
    affects_build: bool,
}

/// All that a comparison showed.
pub(super) struct Findings {
    pub changes: Vec<Change>,
    pub harmless: Vec<Harmless>,
    pub notes: Vec<String>,
    /// Whether the manifest differs in more than its description of the crate.
    pub manifest_affects_build: bool,
    /// Whether the crate names a registry that the repository cannot confirm.
    pub has_open_registry: bool,
    /// Why a part could not be compared, or a difference not shown.
    pub gap: Option<Failure>,
}

pub(super) fn compare<'a>(
    published: &'a PublishedCrate,
    package: &Package,
) -> Result<Comparison<'a>> {
    let era = Era::of(published, package);
    let rules = Rules::new(package, era)?;
    let mut comparison = Comparison::default();
    prefetch(published, package)?;
    for (name, file) in published.copied_files() {
        // A submodule that is gone must not hide what differs elsewhere.
        if let Err(failure) = comparison.add_copied(name, file, package, &rules) {
            comparison.gap.get_or_insert(failure);
        }
    }
    match listing::missing(published, package, &rules, &mut comparison.notes) {
        Ok(missing) => comparison.pairs.extend(missing.into_iter().map(|it| Pair {
            path: it.0,
            in_repository: Some(it.1),
            in_crate: None,
            trivialities: Vec::new(),
        })),
        Err(failure) => _ = comparison.gap.get_or_insert(failure),
    }
    let notes = &mut comparison.notes;
    let generated = [
        manifest::compare(
            published,
            package,
            era,
            notes,
            &mut comparison.has_open_registry,
        ),
        lock::compare(published, package, notes),
    ];
    for generated in generated {
        match generated {
            Ok(generated) => comparison.generated.extend(generated),
            Err(failure) => _ = comparison.gap.get_or_insert(failure),
        }
    }
    Ok(comparison)
}

/// Roughly how many files differ, at the cost of no request. It ranks commits in a search.
pub(super) fn estimate(
    published: &PublishedCrate,
    package: &Package,
    memory: &mut Likenesses,
) -> Result<usize> {
    let top = package.snapshot.find(&package.directory)?;
    let mut differing = 0;
    for (name, file) in published.copied_files() {
        let mut node = top.clone();
        for part in name.split('/') {
            node = node.map(|it| it.child(part)).transpose()?.flatten();
        }
        differing += usize::from(match node.filter(Node::is_file) {
            Some(node) => !memory.is_like(name, file, node.blob()?)?,
            None => true,
        });
    }
    Ok(differing)
}

impl<'a> Comparison<'a> {
    fn add_copied(
        &mut self,
        name: &str,
        file: &'a CrateFile,
        package: &Package,
        rules: &Rules,
    ) -> Result<()> {
        let mut pair = Pair {
            path: file.item.path().clone(),
            in_repository: None,
            in_crate: Some(file),
            trivialities: Vec::new(),
        };
        for node in rules.sources_of(name, package)? {
            let likeness = match file.item.kind() {
                EntryKind::Symlink => None,
                _ => Likeness::of(file, &node.blob()?)?,
            };
            let Some(likeness) = likeness else {
                if node.is_file() {
                    pair.in_repository.get_or_insert(node);
                }
                continue;
            };
            let has_other_line_ends = likeness == Likeness::OtherLineEnds;
            let has_other_mode = kind_of(&node) != file.item.kind();
            pair.trivialities = trivialities(has_other_line_ends, has_other_mode);
            if pair.trivialities.is_empty() {
                return Ok(());
            }
            pair.in_repository = Some(node);
            break;
        }
        if pair.in_repository.is_none() && rules.leaves_out(name) {
            self.notes.push(format!(
                "the repository's manifest leaves `{name}` out of the crate"
            ));
        }
        self.pairs.push(pair);
        Ok(())
    }

    /// How many differences there are, and how many harmless ones.
    pub fn distance(&self) -> (usize, usize) {
        let harmless = self.pairs.iter().filter(|it| !it.trivialities.is_empty());
        let harmless = harmless.count();
        let real = self.pairs.len() - harmless + self.generated.len();
        (real, harmless)
    }

    /// Fetches the files that differ, and explains them within `limit`, as `diff` does. If `exact`, the
    /// harmless differences count as changes.
    pub fn explain(self, exact: bool, limit: usize) -> Result<Findings> {
        let mut findings = Findings {
            changes: Vec::new(),
            harmless: Vec::new(),
            notes: self.notes,
            manifest_affects_build: self.generated.iter().any(|it| it.affects_build),
            has_open_registry: self.has_open_registry,
            gap: self.gap,
        };
        let shown = self.pairs.iter();
        let shown = shown.filter(|it| exact || it.trivialities.is_empty());
        Node::prefetch(shown.filter_map(|it| it.in_repository.as_ref()));
        for pair in self.pairs {
            findings.add(pair, exact, limit)?;
        }
        for generated in self.generated {
            findings.changes.extend(generated.change(limit)?);
        }
        findings.changes.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(findings)
    }
}

impl Findings {
    fn add(&mut self, mut pair: Pair<'_>, exact: bool, limit: usize) -> Result<()> {
        let theirs = pair.in_crate.map(|file| &file.item);
        let mut ours = None;
        if let Some(node) = &pair.in_repository
            && (exact || pair.trivialities.is_empty())
        {
            match node.read() {
                Ok(bytes) => ours = Some(Item::from_bytes(pair.path.clone(), kind_of(node), bytes)),
                // The ids prove the difference all the same.
                Err(failure) => {
                    self.gap.get_or_insert(failure);
                    self.changes.push(pair.unexplained());
                    return Ok(());
                }
            }
        }
        // Ids cannot show this where the repository's own line ends are mixed.
        if let Some((ours, theirs)) = ours.as_ref().zip(theirs)
            && theirs.kind() != EntryKind::Symlink
            && pair.trivialities.is_empty()
            && content::differ_in_line_ends(&ours.content().bytes()?, &theirs.content().bytes()?)
        {
            pair.trivialities = trivialities(true, ours.kind() != theirs.kind());
        }
        if exact || pair.trivialities.is_empty() {
            self.changes
                .extend(Change::between([ours.as_ref(), theirs], limit)?);
            return Ok(());
        }
        let harmless = pair.trivialities.into_iter().map(|difference| Harmless {
            path: pair.path.to_string(),
            difference,
        });
        self.harmless.extend(harmless);
        Ok(())
    }
}

impl Pair<'_> {
    fn unexplained(&self) -> Change {
        Change {
            path: self.path.clone(),
            change: match self.in_crate {
                Some(_) => ChangeKind::Changed,
                None => ChangeKind::Removed,
            },
            left: None,
            right: self.in_crate.map(|file| Shape {
                kind: file.item.kind(),
                size: file.item.content().len(),
            }),
            explanation: None,
        }
    }
}

impl Generated<'_> {
    fn change(&self, limit: usize) -> Result<Option<Change>> {
        let file = &self.file.item;
        let [ours, theirs] = self.sides.each_ref().map(|lines| {
            let text: String = lines.iter().flat_map(|line| [line, "\n"]).collect();
            Item::from_bytes(file.path().clone(), EntryKind::File, text)
        });
        let mut change = Change::between([Some(&ours), Some(&theirs)], limit)?;
        // The sizes of the lists of facts would mean nothing to a reader.
        for shape in change
            .iter_mut()
            .flat_map(|it| [&mut it.left, &mut it.right])
        {
            shape
                .iter_mut()
                .for_each(|it| it.size = file.content().len());
        }
        Ok(change)
    }
}

fn trivialities(has_other_line_ends: bool, has_other_mode: bool) -> Vec<Triviality> {
    let line_ends = has_other_line_ends.then_some(Triviality::LineEnds);
    let mode = has_other_mode.then_some(Triviality::Mode);
    line_ends.into_iter().chain(mode).collect()
}

fn kind_of(node: &Node) -> EntryKind {
    match node.kind() {
        Kind::Executable => EntryKind::Executable,
        Kind::Link => EntryKind::Symlink,
        _ => EntryKind::File,
    }
}

/// Asks in one request for what most comparisons read: the lock file, and where a licence links to.
fn prefetch(published: &PublishedCrate, package: &Package) -> Result<()> {
    let mut wanted = Vec::new();
    if let Some(top) = package.snapshot.find(&package.directory)? {
        let children = top.children()?.into_iter().map(|(_, node)| node);
        wanted.extend(children.filter(|node| node.kind() == Kind::Link));
    }
    if let Some(theirs) = published.files.get(LOCK_FILE)
        && let Some(ours) = package.lock_file()?
        && !theirs.is_blob(&ours.blob()?)?
    {
        wanted.push(ours);
    }
    Node::prefetch(&wanted);
    Ok(())
}
