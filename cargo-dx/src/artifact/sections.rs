//! A DXP for several targets: finding its sections, and holding each to its record.

use std::collections::BTreeMap;

use dx_core::{
    Discard, Entry, EntryDigest, EntryPath, EntryWriter, Format, Metadata, Refusal, Sink, Tree,
};
use dx_dxp::Dxp;
pub(crate) use dx_dxp::Sections;

use super::Artifact;
use super::record::{self, Record};
use crate::error::{Code, Failure, Result};

/// Advice for what works on one target's artifact only.
pub(crate) const TAKE_ONE: &str =
    "`cargo dx convert FILE one.dxp --target TRIPLE` gives one section as an artifact of its own";

/// The entries and the metadata of the package that holds these releases, given by target.
pub(crate) fn join(releases: BTreeMap<String, (Tree, Metadata)>) -> Result<(Tree, Metadata)> {
    let first = releases.values().next();
    let metadata = first.map(|(_, metadata)| record::name_only(metadata));
    let described = releases
        .iter()
        .map(|(target, (_, it))| (target.clone(), it.clone()));
    let whole =
        Sections::new(described.collect())?.join(|target| Ok(releases[target].0.clone()))?;
    Ok((whole, metadata.unwrap_or_default()))
}

/// `None` unless `artifact` is a DXP with sections. Then every entry is known to lie in one.
pub(crate) fn read(artifact: &Artifact) -> Result<Option<Sections>> {
    // In version 1, and beside a record, such a file is the project's own.
    if artifact.format.name() != Dxp.name() || !Dxp::is_version_2(&artifact.bytes) {
        return Ok(None);
    }
    let entries = artifact.archive.entries()?;
    let find = |path: &str| entries.iter().find(|entry| entry.path.as_str() == path);
    let (Some(entry), None) = (find(Sections::PATH), find(record::PATH)) else {
        return Ok(None);
    };
    let index = Sections::parse(&content(
        artifact,
        &entry.path,
        entry.size,
        Sections::MAX_LEN,
    )?)?;
    index.check_entries(&entries)?;
    Ok(Some(index))
}

/// As [`read`], for a user who asks for the section of `target`.
pub(crate) fn metadata_of(artifact: &Artifact, target: &str) -> Result<Metadata> {
    let Some(index) = read(artifact)? else {
        let message = format!("`{}` has no sections", artifact.path.display());
        return Err(Failure::usage(message).with_hint("leave out `--target`"));
    };
    (index.metadata(target).cloned()).ok_or_else(|| lacks(&index, target))
}

/// The failure for want of a section that is `wanted`.
pub(crate) fn lacks(index: &Sections, wanted: &str) -> Failure {
    let targets = index.targets().collect::<Vec<_>>().join(", ");
    Failure::new(Code::NotFound, format!("no one section is for {wanted}"))
        .with_hint(format!("choose with `--target`: {targets}"))
}

/// Holds each section to its record, and the records to one another. Gives them by target.
pub(crate) fn check(artifact: &Artifact, index: &Sections) -> Result<BTreeMap<String, Record>> {
    let mut entries = BTreeMap::<_, Vec<_>>::new();
    for mut digest in dx_core::digest_entries(&*artifact.archive)? {
        if let Some((target, inside)) = index.locate(&digest.entry.path) {
            digest.entry.path = inside;
            entries.entry(target).or_default().push(digest);
        }
    }
    let mut records = BTreeMap::<_, Record>::new();
    for (target, entries) in entries {
        let record = checked_record(artifact, target, &entries)
            .map_err(|failure| failure.context(format_args!("the section {target}")))?;
        if let Some(first) = records.values().next() {
            if first.source.checkout.commit != record.source.checkout.commit {
                return Err(invalid("the sections name different commits"));
            }
            if first.packages != record.packages {
                return Err(invalid("the sections are of different packages"));
            }
        }
        records.insert(target.to_owned(), record);
    }
    Ok(records)
}

fn checked_record(artifact: &Artifact, target: &str, entries: &[EntryDigest]) -> Result<Record> {
    let found = entries
        .iter()
        .find(|it| it.entry.path.as_str() == record::PATH);
    let Entry { path, size, .. } = &found.ok_or_else(|| invalid("it has no record"))?.entry;
    let path = EntryPath::new(target)?.join(path);
    let record = Record::parse(&content(artifact, &path, *size, record::MAX_LEN)?)?;
    if (record.build.as_ref()).is_none_or(|it| it.options.target != target) {
        return Err(invalid("it was not built for that target"));
    }
    record.check_files(entries)?;
    Ok(record)
}

/// An entry whose `size` is known. `Artifact::read_member` would list all entries again for each.
fn content(artifact: &Artifact, path: &EntryPath, size: u64, most: u64) -> Result<Vec<u8>> {
    if size > most {
        let fault = format!("`{path}` is larger than {most} bytes");
        return Err(Refusal::LimitExceeded.because(fault).into());
    }
    let mut content = Vec::new();
    artifact.archive.read(path, &mut content)?;
    Ok(content)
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

fn invalid(fault: &str) -> Failure {
    Refusal::SchemaInvalid.because(fault).into()
}
