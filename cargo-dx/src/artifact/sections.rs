//! One DXP for several targets: each target's release is a folder, and an index lists them.
//!
//! The ordinary writer stores identical files once, so the sections need nothing of the container.

use std::collections::BTreeMap;
use std::io;

use dx_core::{
    Discard, Entry, EntryDigest, EntryKind, EntryPath, EntryWriter, Format, Item, Metadata,
    Refusal, Sink, Tree,
};
use serde::{Deserialize, Serialize};

use super::Artifact;
use super::record::{self, Record};
use crate::error::{Code, Failure, Result};

pub(crate) const PATH: &str = ".dx/sections.json";
const SCHEMA: u32 = 1;

/// The index of a package's sections.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Sections {
    schema: u32,
    /// By target, what each release says of its package when it stands alone.
    pub sections: BTreeMap<String, Metadata>,
}

impl Sections {
    /// The entries and the metadata of the package that holds these releases, given by target.
    pub fn join(releases: BTreeMap<String, (Tree, Metadata)>) -> Result<(Tree, Metadata)> {
        let (mut items, mut sections) = (Vec::new(), BTreeMap::new());
        for (target, (tree, metadata)) in releases {
            items.extend(tree.under(&folder(&target)?).into_items());
            sections.insert(target, metadata);
        }
        let metadata = sections.values().next().map(record::name_only);
        let index = Self {
            schema: SCHEMA,
            sections,
        };
        let json = serde_json::to_vec(&index).map_err(io::Error::from)?;
        items.push(Item::from_bytes(
            EntryPath::new(PATH)?,
            EntryKind::File,
            json,
        ));
        Ok((Tree::new(items)?, metadata.unwrap_or_default()))
    }

    /// `None` unless `artifact` is a DXP with sections.
    pub fn read(artifact: &Artifact) -> Result<Option<Self>> {
        // One lookup, where `read_member` would list every entry.
        let has = |path: &str| -> Result<bool> {
            Ok(artifact
                .archive
                .read(&EntryPath::new(path)?, &mut io::sink())?
                .is_some())
        };
        // Beside a record, such a file is the project's own.
        if artifact.format.name() != dx_dxp::Dxp.name() || !has(PATH)? || has(record::PATH)? {
            return Ok(None);
        }
        let json = artifact.read_member(PATH, record::MAX_LEN)?;
        let index: Self = serde_json::from_slice(&json.unwrap_or_default())
            .map_err(|error| invalid(format!("`{PATH}` is not an index of sections: {error}")))?;
        if index.schema != SCHEMA {
            let fault = format!("`{PATH}` has schema {}", index.schema);
            return Err(Refusal::UnsupportedVersion
                .because(fault)
                .with_hint("update cargo-dx")
                .into());
        }
        if index.sections.is_empty() {
            return Err(invalid(format!("`{PATH}` lists no section")));
        }
        for target in index.targets() {
            folder(target)?;
        }
        Ok(Some(index))
    }

    /// As [`read`](Self::read), for a user who asks for the section of `target`.
    pub fn metadata_of(artifact: &Artifact, target: &str) -> Result<Metadata> {
        let Some(index) = Self::read(artifact)? else {
            let message = format!("`{}` has no sections", artifact.path.display());
            return Err(Failure::usage(message).with_hint("leave out `--target`"));
        };
        index
            .sections
            .get(target)
            .cloned()
            .ok_or_else(|| index.lacks(target))
    }

    pub fn targets(&self) -> impl Iterator<Item = &str> {
        self.sections.keys().map(String::as_str)
    }

    /// The failure for want of a section that is `wanted`.
    pub fn lacks(&self, wanted: &str) -> Failure {
        let targets = self.targets().collect::<Vec<_>>().join(", ");
        Failure::new(Code::NotFound, format!("no one section is for {wanted}"))
            .with_hint(format!("choose with `--target`: {targets}"))
    }

    /// Holds each section to its record, and refuses any entry outside them. Gives the records by target.
    pub fn check(&self, artifact: &Artifact) -> Result<BTreeMap<String, Record>> {
        let mut entries: BTreeMap<_, _> = self.targets().map(|it| (it, Vec::new())).collect();
        for mut digest in dx_core::digest_entries(&*artifact.archive)? {
            let path = digest.entry.path.clone();
            let top = path.as_str().split('/').next().unwrap_or_default();
            match entries.get_mut(top).zip(path.strip_parent(top)) {
                Some((section, inside)) => {
                    digest.entry.path = inside;
                    section.push(digest);
                }
                None if path.as_str() == PATH => {}
                None => return Err(invalid(format!("{:?} is in no section", path.as_str()))),
            }
        }
        let mut records = BTreeMap::new();
        for (target, entries) in entries {
            let record = checked_record(artifact, target, &entries)
                .map_err(|failure| failure.context(format_args!("the section {target}")))?;
            records.insert(target.to_owned(), record);
        }
        let commits: Vec<_> = records
            .values()
            .map(|it| &it.source.checkout.commit)
            .collect();
        if commits.windows(2).any(|pair| pair[0] != pair[1]) {
            return Err(invalid("the sections name different commits".to_owned()));
        }
        Ok(records)
    }
}

fn checked_record(artifact: &Artifact, target: &str, entries: &[EntryDigest]) -> Result<Record> {
    let json = artifact.read_member(&format!("{target}/{}", record::PATH), record::MAX_LEN)?;
    let record = Record::parse(&json.ok_or_else(|| invalid("it has no record".to_owned()))?)?;
    if record
        .build
        .as_ref()
        .is_none_or(|it| it.options.target != target)
    {
        return Err(invalid("it was not built for that target".to_owned()));
    }
    record.check_files(entries)?;
    Ok(record)
}

/// The entries of the section of `target`, out of those of a `whole` package.
pub(crate) fn section_of(whole: &Tree, target: &str) -> Result<Tree> {
    let inside = |item: &Item| Some(item.clone().with_path(item.path().strip_parent(target)?));
    Ok(Tree::new(
        whole.items().iter().filter_map(inside).collect(),
    )?)
}

/// Passes on the entries of one section, as if they were all.
pub(crate) struct SectionSink<'a> {
    pub target: &'a str,
    pub sink: &'a dyn Sink,
}

impl Sink for SectionSink<'_> {
    fn begin(&self, entry: &Entry) -> dx_core::Result<Box<dyn EntryWriter + '_>> {
        let Some(path) = entry.path.strip_parent(self.target) else {
            return Ok(Box::new(Discard));
        };
        let mut inside = entry.clone();
        inside.path = path;
        self.sink.begin(&inside)
    }
}

fn folder(target: &str) -> Result<EntryPath> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    if target.starts_with('.') || !target.chars().all(is_plain) {
        return Err(invalid(format!("{target:?} cannot name a section")));
    }
    Ok(EntryPath::new(target)?)
}

fn invalid(fault: String) -> Failure {
    Refusal::SchemaInvalid.because(fault).into()
}
