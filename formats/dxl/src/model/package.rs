//! One package, with everything that its lock file says about it.

use std::borrow::Cow;
use std::fmt;

use super::checksum::Checksum;
use super::ecosystem::Ecosystem;
use super::node_modules;
use crate::layout::Traits;

/// Why one package needs another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum DependencyKind {
    /// To run, or for a reason that the lock file does not record.
    Production = 0,
    /// Only to be developed.
    Development = 1,
    /// It can do without.
    Optional = 2,
    /// It expects whoever uses it to supply the other.
    Peer = 3,
}

impl DependencyKind {
    /// `production`, `development`, `optional` or `peer`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Production => "production",
            Self::Development => "development",
            Self::Optional => "optional",
            Self::Peer => "peer",
        }
    }

    /// The key under which npm lists requirements of this kind.
    pub(crate) fn npm_key(self) -> &'static str {
        match self {
            Self::Production => "dependencies",
            Self::Development => "devDependencies",
            Self::Optional => "optionalDependencies",
            Self::Peer => "peerDependencies",
        }
    }

    pub(crate) fn from_number(number: u32) -> Option<Self> {
        [
            Self::Production,
            Self::Development,
            Self::Optional,
            Self::Peer,
        ]
        .get(number as usize)
        .copied()
    }
}

/// A dependency as the lock file declares it, whether or not a package meets it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Requirement {
    /// Why it is needed.
    pub kind: DependencyKind,
    /// The name that is looked up.
    pub name: String,
    /// For npm the range. For Cargo nothing, a version, or `<version> (<source>)`.
    pub range: String,
}

/// One key of an object in the source file. Without a literal, its value comes from the tables.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub key: String,
    pub literal: Option<String>,
}

impl Field {
    pub fn literal(key: impl Into<String>, literal: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            literal: Some(literal.into()),
        }
    }

    /// The key without the quotes that npm's have.
    pub fn name(&self) -> &str {
        let unquoted = self
            .key
            .strip_prefix('"')
            .and_then(|key| key.strip_suffix('"'));
        unquoted.unwrap_or(&self.key)
    }
}

/// A package of a lock file. It displays as its name and version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Package {
    pub(crate) ecosystem: Ecosystem,
    /// Without those that follow from the other members: `LOCAL`, `ALIAS` and `REGISTRY`.
    pub(crate) traits: Traits,
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) real_name: String,
    pub(crate) place: String,
    pub(crate) source: String,
    pub(crate) link: String,
    pub(crate) checksums: Vec<Checksum>,
    pub(crate) requirements: Vec<Requirement>,
    pub(crate) fields: Vec<Field>,
    pub(crate) tree_fields: Vec<Field>,
}

impl Package {
    /// A crate. It is a path package until it is given a source.
    pub fn cargo(name: impl Into<String>, version: impl Into<String>) -> Self {
        Self {
            ecosystem: Ecosystem::Cargo,
            traits: Traits::default(),
            name: name.into(),
            version: version.into(),
            real_name: String::new(),
            place: String::new(),
            source: String::new(),
            link: String::new(),
            checksums: Vec::new(),
            requirements: Vec::new(),
            fields: Vec::new(),
            tree_fields: Vec::new(),
        }
    }

    /// The npm package at `location`, such as `node_modules/a/node_modules/@scope/b`.
    pub fn npm(location: &str, version: impl Into<String>) -> Self {
        let (traits, place, name) = match node_modules::split_location(location) {
            Some((place, name)) => (Traits::NESTED, place, name),
            None if location.is_empty() => (Traits::ROOT, "", ""),
            None => (
                Traits::default(),
                location,
                node_modules::folder_name(location),
            ),
        };
        Self {
            ecosystem: Ecosystem::Npm,
            traits,
            place: place.to_owned(),
            ..Self::cargo(name, version)
        }
    }

    /// Sets the version.
    #[must_use]
    pub fn with_version(mut self, version: impl Into<String>) -> Self {
        self.version = version.into();
        self.without_literals(&["version"])
    }

    /// Sets Cargo's `source` or npm's `resolved`.
    #[must_use]
    pub fn with_source(mut self, source: impl Into<String>) -> Self {
        self.source = source.into();
        self.without_literals(&["source", "resolved"])
    }

    /// Replaces the checksums. `Cargo.lock` has room for one, a SHA-256.
    #[must_use]
    pub fn with_checksums(mut self, checksums: impl IntoIterator<Item = Checksum>) -> Self {
        self.checksums = checksums.into_iter().collect();
        self.without_literals(&["checksum", "integrity"])
    }

    /// Adds a requirement, in place of one of that kind and name (and, for Cargo, range).
    #[must_use]
    pub fn with_requirement(mut self, kind: DependencyKind, name: &str, range: &str) -> Self {
        let npm = self.ecosystem == Ecosystem::Npm;
        let same = |old: &Requirement| old.kind == kind && old.name == name;
        self.requirements
            .retain(|old| !(same(old) && (npm || old.range == range)));
        let at = self
            .requirements
            .iter()
            .position(|old| (old.kind, old.name.as_str()) > (kind, name));
        let requirement = Requirement {
            kind,
            name: name.to_owned(),
            range: range.to_owned(),
        };
        self.requirements
            .insert(at.unwrap_or(self.requirements.len()), requirement);
        self.without_literals(&[kind.npm_key(), "requires"])
    }

    /// Removes every requirement of that name.
    #[must_use]
    pub fn without_requirement(mut self, name: &str) -> Self {
        let mut keys = vec!["requires"];
        let removed = self.requirements.extract_if(.., |old| old.name == name);
        keys.extend(removed.map(|old| old.kind.npm_key()));
        self.without_literals(&keys)
    }

    /// A literal would hide the new value on export.
    fn without_literals(mut self, keys: &[&str]) -> Self {
        if self.ecosystem == Ecosystem::Cargo {
            self.fields.retain(|field| !keys.contains(&field.name()));
        }
        for field in self.fields.iter_mut().chain(&mut self.tree_fields) {
            if keys.contains(&field.name()) {
                field.literal = None;
            }
        }
        self
    }

    /// The name that others require it by. For an npm alias, that is the alias.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name that it was published under.
    pub fn real_name(&self) -> &str {
        non_empty(&self.real_name).unwrap_or(&self.name)
    }

    /// The version as written. It is empty for an npm link, and may be for a folder.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// Cargo's `source` or npm's `resolved`.
    pub fn source(&self) -> Option<&str> {
        non_empty(&self.source)
    }

    /// Where npm installs it, from the root of the project. `None` for Cargo.
    pub fn location(&self) -> Option<Cow<'_, str>> {
        (self.ecosystem == Ecosystem::Npm)
            .then(|| node_modules::location(self.traits, &self.place, &self.name))
    }

    /// What it stands for: the location that an npm link points to, or Cargo's `replace`.
    pub fn link(&self) -> Option<&str> {
        self.traits.has(Traits::LINK).then_some(&self.link)
    }

    /// The digests of its archive.
    pub fn checksums(&self) -> &[Checksum] {
        &self.checksums
    }

    /// What it declares that it needs.
    pub fn requirements(&self) -> &[Requirement] {
        &self.requirements
    }

    /// Whether it is npm's top level or Cargo's `[root]`.
    pub fn is_root(&self) -> bool {
        self.traits.has(Traits::ROOT)
    }

    /// Whether it is a path package or a folder of the project.
    pub fn is_local(&self) -> bool {
        match self.ecosystem {
            Ecosystem::Cargo => self.source.is_empty(),
            Ecosystem::Npm => !self.traits.has(Traits::NESTED),
        }
    }

    /// Whether npm installs it only for development.
    pub fn is_dev(&self) -> bool {
        self.traits.has(Traits::DEV)
    }

    /// Whether npm may leave it out.
    pub fn is_optional(&self) -> bool {
        self.traits.has(Traits::OPTIONAL)
    }

    /// Whether npm installs it only as a peer.
    pub fn is_peer(&self) -> bool {
        self.traits.has(Traits::PEER)
    }

    /// Whether it comes inside another package's archive.
    pub fn is_bundled(&self) -> bool {
        self.traits.has(Traits::BUNDLED)
    }

    /// The literal value of a field, in the source file's syntax.
    pub(crate) fn literal(&self, key: &str) -> Option<&str> {
        let mut fields = self.fields.iter().chain(&self.tree_fields);
        fields.find(|field| field.name() == key)?.literal.as_deref()
    }
}

impl fmt::Display for Package {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(non_empty(&self.name).unwrap_or("(root)"))?;
        match (self.real_name.as_str(), self.version.as_str()) {
            ("", "") => Ok(()),
            ("", version) => write!(f, " {version}"),
            (real_name, version) => write!(f, " npm:{real_name}@{version}"),
        }
    }
}

fn non_empty(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}
