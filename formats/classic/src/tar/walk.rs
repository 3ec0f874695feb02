//! Passes over a tar, front to back.

use std::collections::BTreeMap;
use std::io::{Read, Seek, Write};

use dx_core::{
    Discard, Entry, EntryKind, EntryPath, EntryWriter, ReadOptions, Refusal, Result, Sink,
};

use super::input::Input;
use super::members::{self, Body, Record};
use crate::catalog::{Catalog, Contents};
use crate::compression::cut_short;

/// What a whole pass has learned.
pub(super) struct Index {
    pub(super) contents: Contents<Source>,
    pub(super) newest_time: Option<u64>,
}

impl Index {
    /// The entries that a survey does not deliver.
    pub(super) fn remaining(&self) -> impl Iterator<Item = &(Entry, Source)> {
        let entries = self.contents.entries.iter();
        entries.filter(|(entry, source)| source.is_hard_link || entry.kind == EntryKind::Directory)
    }
}

/// Where the content of an entry is.
#[derive(Clone, Copy)]
pub(super) struct Source {
    /// Which member holds it, counting from 0.
    pub(super) member: u64,
    /// Whether that is an earlier member than the entry's own.
    pub(super) is_hard_link: bool,
}

/// Checks all of a tar, and gives `sink` each file and symlink that has content of its own.
///
/// `input_len` is told the size of the content so far, and says how long the compressed input is.
pub(super) fn survey(
    tar: &mut dyn Read,
    input_len: &dyn Fn(u64) -> Result<u64>,
    options: &ReadOptions,
    sink: &dyn Sink,
) -> Result<Index> {
    let mut input = Input::new(tar, options.limits);
    let mut catalog = Catalog::<Source>::new(options, 0);
    let mut expanded = 0_u64;
    let (mut count, mut newest_time, mut ended) = (0, None, false);
    while let Some(record) = members::next(&mut input)? {
        if std::mem::replace(&mut ended, matches!(record, Record::Zeros)) && !ended {
            let fault = "more members follow the end of the tar";
            catalog.tolerate(Refusal::SchemaInvalid, fault, "they are kept")?;
        }
        let member = match record {
            Record::Member(member) => member,
            Record::Zeros => continue,
            Record::Other {
                mode,
                attributes,
                dispute,
            } => {
                catalog.omissions.dispute(".", dispute);
                catalog.omissions.unused_mode(".", mode.unwrap_or(0));
                catalog.omissions.attributes(".", attributes);
                continue;
            }
        };
        let mut source = Source {
            member: count,
            is_hard_link: false,
        };
        count += 1;
        newest_time = newest_time.max(member.time);
        let (kind, size) = match &member.body {
            Body::File(kind, extents) => (*kind, extents.size()),
            Body::Symlink(target) => (EntryKind::Symlink, target.len() as u64),
            Body::Directory => (EntryKind::Directory, 0),
            Body::HardLink(target) => {
                let (kind, size, origin) = resolve(&catalog, &member.path, target)?;
                (source.member, source.is_hard_link) = (origin.member, true);
                (kind, size)
            }
            Body::Special(what) => {
                catalog.skip(&member.path, what);
                continue;
            }
        };
        let path = member.path;
        let entry = Entry { path, kind, size };
        expanded = expanded.saturating_add(size);
        catalog.set_input_len(input_len(expanded)?);
        catalog.add(&entry, source)?;
        let (omissions, path) = (&mut catalog.omissions, entry.path.as_str());
        omissions.attributes(path, member.attributes);
        omissions.dispute(path, member.dispute);
        if source.is_hard_link {
            omissions.changes.add("a hard link becomes a copy", path);
            if kind != EntryKind::Symlink {
                omissions.unused_mode(path, member.mode.unwrap_or(0));
            }
        } else if let Some(mode) = member.mode {
            omissions.mode(&entry, mode);
        }
        if matches!(member.body, Body::File(..) | Body::Symlink(_)) {
            let mut writer = sink.begin(&entry)?;
            read_content(&member.body, &mut input, &mut |piece| writer.write(piece))?;
            writer.finish()?;
        }
    }
    if !ended {
        let fault = "the tar has no end marker, so it may be cut short";
        catalog.tolerate(Refusal::InvalidOffsets, fault, "what is there is kept")?;
    }
    Ok(Index {
        contents: catalog.finish(),
        newest_time,
    })
}

fn resolve(
    catalog: &Catalog<Source>,
    link: &EntryPath,
    target: &[u8],
) -> Result<(EntryKind, u64, Source)> {
    let found = EntryPath::normalize(target)?.and_then(|target| catalog.get(&target).copied());
    let found = found.filter(|(kind, ..)| *kind != EntryKind::Directory);
    found.ok_or_else(|| {
        Refusal::UnsafePath.because(format!(
            "the hard link {:?} points to no earlier file in the archive",
            link.as_str()
        ))
    })
}

/// Gives `sink` the `wanted` entries of a tar that was surveyed. `reopen` starts it again, and is
/// called only if there is content to fetch.
pub(super) fn deliver<'a, R: Read>(
    wanted: impl Iterator<Item = &'a (Entry, Source)>,
    reopen: impl FnOnce() -> Result<R>,
    options: &ReadOptions,
    sink: &dyn Sink,
) -> Result<()> {
    let mut by_member = BTreeMap::<u64, Vec<&Entry>>::new();
    for (entry, source) in wanted {
        match entry.size {
            0 => sink.put(entry, &[])?,
            _ => by_member.entry(source.member).or_default().push(entry),
        }
    }
    if by_member.is_empty() {
        return Ok(());
    }
    let mut tar = reopen()?;
    let mut input = Input::new(&mut tar, options.limits);
    let mut count = 0;
    while !by_member.is_empty() {
        let record = members::next(&mut input)?.ok_or_else(cut_short)?;
        let Record::Member(member) = record else {
            continue;
        };
        let entries = by_member.remove(&count).unwrap_or_default();
        count += 1;
        let mut first: Box<dyn EntryWriter> = match entries.first() {
            Some(entry) => sink.begin(entry)?,
            None => Box::new(Discard),
        };
        // The other names are served from a copy, since there may be more than can be open at once.
        let mut copy = scratch();
        read_content(&member.body, &mut input, &mut |piece| {
            if entries.len() > 1 {
                copy.write_all(piece)?;
            }
            first.write(piece)
        })?;
        first.finish()?;
        for entry in entries.iter().skip(1) {
            let mut writer = sink.begin(entry)?;
            copy.rewind()?;
            Input::new(&mut copy, options.limits)
                .content(entry.size, &mut |piece| writer.write(piece))?;
            writer.finish()?;
        }
    }
    Ok(())
}

/// Room for bytes that are needed again: in memory while they are few.
pub(crate) fn scratch() -> tempfile::SpooledTempFile {
    tempfile::spooled_tempfile(8 << 20)
}

fn read_content(
    body: &Body,
    input: &mut Input,
    each: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    match body {
        Body::File(_, extents) => extents.read(input, each),
        Body::Symlink(target) => each(target),
        Body::HardLink(_) | Body::Directory | Body::Special(_) => Ok(()),
    }
}
