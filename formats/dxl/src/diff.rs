//! What changed between two lock files.

use std::collections::HashMap;

use crate::model::pairing::Pairing;
use crate::model::{Contents, DependencyKind, Ecosystem, Package, Requirement};
use crate::text::cargo::{by_name, split_id};

/// One way in which two lock files differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference<'a> {
    /// What changed.
    pub kind: DifferenceKind,
    /// The package before. `None` if it was added.
    pub old: Option<&'a Package>,
    /// The package after. `None` if it was removed.
    pub new: Option<&'a Package>,
}

/// What a [`Difference`] is, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DifferenceKind {
    /// The version is the same, but a checksum is another or is gone.
    ChecksumChanged,
    /// The version is the same, but it comes from elsewhere.
    SourceChanged,
    /// Only the second has it.
    Added,
    /// Only the first has it.
    Removed,
    /// It has another version.
    Updated,
    /// It gained a checksum, or one of another algorithm that cannot be compared.
    Rehashed,
    /// npm installs it elsewhere.
    Moved,
    /// It requires other packages.
    DependenciesChanged,
    /// Something else that the lock file says of it changed, such as `dev` or `license`.
    DetailsChanged,
}

impl DifferenceKind {
    /// A stable name, such as `checksum-changed`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ChecksumChanged => "checksum-changed",
            Self::SourceChanged => "source-changed",
            Self::Added => "added",
            Self::Removed => "removed",
            Self::Updated => "updated",
            Self::Rehashed => "rehashed",
            Self::Moved => "moved",
            Self::DependenciesChanged => "dependencies-changed",
            Self::DetailsChanged => "details-changed",
        }
    }

    /// Whether other code may now stand under an unchanged version, which deserves a close look.
    pub const fn is_suspicious(self) -> bool {
        matches!(self, Self::ChecksumChanged | Self::SourceChanged)
    }
}

impl<'a> Difference<'a> {
    /// The package after, or before if it was removed.
    pub fn package(&self) -> &'a Package {
        self.new
            .or(self.old)
            .expect("a difference has at least one side")
    }
}

impl Contents {
    /// How the packages of `new` differ from these, the gravest first. The version of the text
    /// format, and what only follows from it, is no difference.
    pub fn diff<'a>(&'a self, new: &'a Self) -> Vec<Difference<'a>> {
        let pairing = Pairing::new(self, new)
            .by(|p| (release(p), p.location(), p.source()))
            .by(|p| (release(p), p.location()))
            .by(|p| (release(p), p.source()))
            .by(release)
            .by(|p| {
                (
                    p.ecosystem,
                    p.real_name(),
                    p.location(),
                    series(p.version()),
                )
            })
            .by(|p| (p.ecosystem, p.real_name(), p.location()))
            .by(|p| (p.ecosystem, p.real_name(), p.link().is_some()));
        let with_checksums = self
            .packages
            .iter()
            .filter(|package| !package.checksums.is_empty());
        let known: HashMap<_, _> = with_checksums
            .map(|package| (release(package), package))
            .collect();
        let same_format = self.format_version() == new.format_version();
        let names = [self, new].map(|contents| by_name(contents.packages.iter().enumerate()));
        let same_crate = |before: &Requirement, after: &Requirement| {
            let pick = |side: usize, needed: &Requirement| {
                names[side].get(&*needed.name)?.pick(&needed.range)
            };
            let targets = pick(0, before).zip(pick(1, after));
            targets.is_none_or(|(before, after)| pairing.predecessors[after] == Some(before))
        };

        let mut differences = Vec::new();
        for (package, predecessor) in new.packages.iter().zip(&pairing.predecessors) {
            let mut note = |kind, old| {
                differences.push(Difference {
                    kind,
                    old,
                    new: Some(package),
                })
            };
            match predecessor.map(|index| &self.packages[index]) {
                Some(old) if release(old) == release(package) => {
                    let same_needs = same_requirements(old, package, same_format, same_crate);
                    changes(old, package, same_format, same_needs)
                        .for_each(|kind| note(kind, Some(old)));
                }
                old => {
                    note(
                        old.map_or(DifferenceKind::Added, |_| DifferenceKind::Updated),
                        old,
                    );
                    // A further copy of a known release can hide other contents too.
                    let twin = known.get(&release(package)).copied();
                    if twin.is_some_and(|twin| digests_agree(twin, package) == Some(false)) {
                        note(DifferenceKind::ChecksumChanged, twin);
                    }
                }
            }
        }
        let removed = self
            .packages
            .iter()
            .zip(pairing.taken)
            .filter(|(_, taken)| !taken);
        differences.extend(removed.map(|(old, _)| Difference {
            kind: DifferenceKind::Removed,
            old: Some(old),
            new: None,
        }));
        differences.sort_by_key(|difference| (difference.kind, difference.package().name()));
        differences
    }
}

fn release(package: &Package) -> (Ecosystem, &str, &str) {
    (package.ecosystem, package.real_name(), package.version())
}

/// What compatible versions share: all up to the first number that is not 0.
fn series(version: &str) -> &str {
    let zeros = version.len() - version.trim_start_matches("0.").len();
    let end = version[zeros..].find('.');
    end.map_or(version, |end| &version[..zeros + end])
}

/// `None` if they have no algorithm in common. npm accepts an archive that matches any one of the
/// hashes listed, so a further hash of an algorithm already there is a disagreement.
pub(crate) fn digests_agree(old: &Package, new: &Package) -> Option<bool> {
    let comparable = new.checksums.iter().filter(|checksum| {
        old.checksums
            .iter()
            .any(|other| other.algorithm() == checksum.algorithm())
    });
    comparable
        .map(|checksum| old.checksums.contains(checksum))
        .reduce(|a, b| a && b)
}

fn changes(
    old: &Package,
    new: &Package,
    same_format: bool,
    same_needs: bool,
) -> impl Iterator<Item = DifferenceKind> {
    let checksum_changed = digests_agree(old, new) == Some(false)
        || (new.checksums.is_empty() && !old.checksums.is_empty());
    let flags = |p: &Package| [p.is_dev(), p.is_optional(), p.is_peer(), p.is_bundled()];
    let kinds = [
        (checksum_changed, DifferenceKind::ChecksumChanged),
        (
            (old.source(), old.link()) != (new.source(), new.link()),
            DifferenceKind::SourceChanged,
        ),
        (
            !checksum_changed && old.checksums != new.checksums,
            DifferenceKind::Rehashed,
        ),
        (old.location() != new.location(), DifferenceKind::Moved),
        (!same_needs, DifferenceKind::DependenciesChanged),
        (
            flags(old) != flags(new) || (same_format && literals(old) != literals(new)),
            DifferenceKind::DetailsChanged,
        ),
    ];
    kinds
        .into_iter()
        .filter_map(|(changed, kind)| changed.then_some(kind))
}

/// `same_crate` says whether two spellings of a Cargo dependency lead to one package.
fn same_requirements(
    old: &Package,
    new: &Package,
    same_format: bool,
    same_crate: impl Fn(&Requirement, &Requirement) -> bool,
) -> bool {
    let [before, after] = [old, new].map(|package| {
        let mut sorted: Vec<_> = package.requirements.iter().collect();
        // npm's version 1 records neither kinds nor peers.
        sorted.retain(|needed| same_format || needed.kind != DependencyKind::Peer);
        sorted.sort_by_key(|needed| (&needed.name, &needed.range, needed.kind));
        sorted
    });
    let same = |(before, after): (&&Requirement, &&Requirement)| {
        before.name == after.name
            && match old.ecosystem {
                // cargo writes only as much of the version and source as tells crates apart.
                Ecosystem::Cargo => {
                    let parts = |range| <[&str; 2]>::from(split_id(range));
                    let mut pairs = parts(&before.range).into_iter().zip(parts(&after.range));
                    pairs.all(|(a, b)| a == b || a.is_empty() || b.is_empty())
                        && (before.range == after.range || same_crate(before, after))
                }
                Ecosystem::Npm => {
                    before.range == after.range && (!same_format || before.kind == after.kind)
                }
            }
    };
    before.len() == after.len() && before.iter().zip(&after).all(same)
}

fn literals(package: &Package) -> Vec<(&str, &str)> {
    let fields = package.fields.iter().chain(&package.tree_fields);
    let mut literals: Vec<_> = fields
        .filter_map(|field| Some((&*field.key, field.literal.as_deref()?)))
        .collect();
    literals.sort_unstable();
    literals
}
