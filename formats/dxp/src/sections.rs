//! One package for several targets: each has a folder, its section, and an index lists them.
//!
//! The ordinary writer stores identical files once, so sections need nothing of the container.

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, io};

use dx_core::{Entry, EntryKind, EntryPath, Error, Item, Metadata, Refusal, Remedy, Result, Tree};
use serde::de::{DeserializeOwned, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

const SCHEMA: u64 = 1;
const MAX_SECTIONS: usize = 1024;

/// The index of a package's sections, as `docs/formats/sections.md` has it.
///
/// It lists at least one target, and each is a plain name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Sections {
    schema: u64,
    sections: BTreeMap<String, Metadata>,
}

impl Sections {
    /// The entry that holds the index.
    pub const PATH: &str = ".dx/sections.json";
    /// The most bytes in an index.
    pub const MAX_LEN: u64 = 4 << 20;

    /// The index of these targets, each with what its release says of the package when alone.
    pub fn new(sections: BTreeMap<String, Metadata>) -> Result<Self> {
        if sections.is_empty() {
            return Err(invalid("lists no section"));
        }
        if sections.len() > MAX_SECTIONS {
            return Err(too_large(format_args!("{MAX_SECTIONS} sections")));
        }
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        let is_unfit =
            |it: &&String| it.is_empty() || it.starts_with('.') || !it.chars().all(is_plain);
        match sections.keys().find(is_unfit) {
            Some(target) => Err(invalid(format!(
                "has {target:?}, which cannot name a section"
            ))),
            None => Ok(Self {
                schema: SCHEMA,
                sections,
            }),
        }
    }

    /// Reads the content of the entry at [`PATH`](Self::PATH).
    pub fn parse(json: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            schema: u64,
        }
        #[derive(Deserialize)]
        struct Index {
            #[serde(deserialize_with = "each_once")]
            sections: BTreeMap<String, Metadata>,
        }
        check_len(json)?;
        // A later schema may have any other shape.
        let Versioned { schema } = object(json)?;
        if schema != SCHEMA {
            return Err(Refusal::UnsupportedVersion
                .because(format!("`{}` has schema {schema}", Self::PATH))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        Self::new(object::<Index>(json)?.sections)
    }

    /// The content of the entry at [`PATH`](Self::PATH).
    pub fn to_json(&self) -> Result<Vec<u8>> {
        let json = serde_json::to_vec(self).map_err(io::Error::from)?;
        check_len(&json).map(|()| json)
    }

    /// The targets, in the order of their bytes.
    pub fn targets(&self) -> impl Iterator<Item = &str> {
        self.sections.keys().map(String::as_str)
    }

    /// What the release for `target` says of its package, if it has a section.
    pub fn metadata(&self, target: &str) -> Option<&Metadata> {
        self.sections.get(target)
    }

    /// The target whose section holds `path`, and the path inside that.
    pub fn locate(&self, path: &EntryPath) -> Option<(&str, EntryPath)> {
        let (target, _) = self
            .sections
            .get_key_value(path.as_str().split_once('/')?.0)?;
        Some((target, path.strip_parent(target)?))
    }

    /// Refuses a package with these `entries` if one is in no section, or a section has none.
    pub fn check_entries<'a>(&self, entries: impl IntoIterator<Item = &'a Entry>) -> Result<()> {
        let mut empty: BTreeSet<_> = self.targets().collect();
        for Entry { path, kind, .. } in entries {
            if let Some((target, _)) = self.locate(path) {
                empty.remove(target);
            } else if path.as_str() != Self::PATH {
                let fault = format!("{:?} is in no section", path.as_str());
                return Err(Refusal::SchemaInvalid.because(fault));
            } else if *kind != EntryKind::File {
                return Err(invalid("is not a plain file"));
            }
        }
        empty.first().map_or(Ok(()), |target| {
            Err(invalid(format!("lists {target}, which has no entry")))
        })
    }

    /// The entries of the whole package, given those of each target in turn.
    pub fn join(&self, mut section: impl FnMut(&str) -> Result<Tree>) -> Result<Tree> {
        let path = EntryPath::new(Self::PATH)?;
        let mut items = vec![Item::from_bytes(path, EntryKind::File, self.to_json()?)];
        for target in self.targets() {
            items.extend(
                section(target)?
                    .under(&EntryPath::new(target)?)
                    .into_items(),
            );
        }
        let whole = Tree::new(items)?;
        self.check_entries(whole.items().iter().map(Item::entry))?;
        Ok(whole)
    }

    /// The entries of the section of `target`, out of those of a `whole` package.
    pub fn section_of(whole: &Tree, target: &str) -> Result<Tree> {
        let inside = |item: &Item| {
            let path = item.path().strip_parent(target)?;
            Some(item.clone().with_path(path))
        };
        Tree::new(whole.items().iter().filter_map(inside).collect())
    }
}

/// Serde alone would also take an array for the fields, and any bytes in a text that it skips.
fn object<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    let text = str::from_utf8(json)
        .ok()
        .filter(|it| it.trim_start().starts_with('{'));
    serde_json::from_str(text.ok_or_else(|| invalid("is not a JSON object"))?)
        .map_err(|error| invalid(format!("is not an index of sections: {error}")))
}

/// Readers differ in which of two values for one key they take.
fn each_once<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeMap<String, Metadata>, D::Error> {
    struct Targets;
    impl<'de> Visitor<'de> for Targets {
        type Value = BTreeMap<String, Metadata>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object of targets")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut sections = BTreeMap::new();
            // One too many is enough for the refusal.
            while sections.len() <= MAX_SECTIONS {
                let Some((target, metadata)) = map.next_entry()? else {
                    return Ok(sections);
                };
                if sections.insert(target, metadata).is_some() {
                    return Err(serde::de::Error::custom("a target appears twice"));
                }
            }
            while map.next_entry::<IgnoredAny, IgnoredAny>()?.is_some() {}
            Ok(sections)
        }
    }
    input.deserialize_map(Targets)
}

fn check_len(json: &[u8]) -> Result<()> {
    match json.len() as u64 {
        ..=Sections::MAX_LEN => Ok(()),
        _ => Err(too_large(format_args!("{} bytes", Sections::MAX_LEN))),
    }
}

fn too_large(most: fmt::Arguments<'_>) -> Error {
    Refusal::LimitExceeded.because(format!("`{}` has more than {most}", Sections::PATH))
}

fn invalid(fault: impl fmt::Display) -> Error {
    Refusal::SchemaInvalid.because(format!("`{}` {fault}", Sections::PATH))
}
