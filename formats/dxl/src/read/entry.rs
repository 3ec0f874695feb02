//! A package's entry in the string table, read in place.

use std::borrow::Cow;

use dx_core::Result;
use xxhash_rust::xxh3::xxh3_128;

use super::heap::{Heap, Numbers};
use crate::error::{check_length, malformed};
use crate::layout::{Record, Traits, hash_text, pack_version};
use crate::model::{
    Algorithm, Checksum, DependencyKind, Ecosystem, Package, Requirement, node_modules,
};

/// The parts that linking needs are decoded; the lists are read on demand.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    heap: &'a Heap<'a>,
    reference: u32,
    pub traits: Traits,
    pub name: &'a str,
    pub version: &'a str,
    pub real_name: &'a str,
    pub place: &'a str,
    /// With [`Traits::REGISTRY`], only the start of the URL.
    pub source: &'a str,
    pub link: &'a str,
    name_reference: u32,
    source_reference: u32,
    field_lists: [u32; 2],
    digests: (u32, Numbers<'a>),
    requirements: (u32, Numbers<'a>),
}

/// A requirement, read in place.
#[derive(Clone, Copy)]
pub struct Needed<'a> {
    pub kind: DependencyKind,
    pub name: &'a str,
    pub range: &'a str,
}

impl<'a> Entry<'a> {
    pub fn read(heap: &'a Heap<'a>, reference: u32) -> Result<Self> {
        let mut numbers = heap.numbers(reference)?;
        let [
            traits,
            name,
            version,
            real_name,
            place,
            source,
            link,
            fields,
            tree_fields,
        ] = numbers.array()?;
        let digests = (numbers.next()?, numbers);
        for _ in 0..digests.0 {
            numbers.next()?;
        }
        let short = |what, reference| match reference {
            0 => Ok(""),
            _ => check_length(what, heap.text(reference)?),
        };
        Ok(Self {
            heap,
            reference,
            traits: Traits(traits),
            name: short("name", name)?,
            version: short("version", version)?,
            real_name: short("name", real_name)?,
            place: short("location", place)?,
            source: heap.text(source)?,
            link: short("link", link)?,
            name_reference: name,
            source_reference: source,
            field_lists: [fields, tree_fields],
            digests,
            requirements: (numbers.next()?, numbers),
        })
    }

    pub fn location(&self) -> Cow<'a, str> {
        node_modules::location(self.traits, self.place, self.name)
    }

    fn digests(&self) -> impl Iterator<Item = Result<(Algorithm, &'a [u8])>> {
        let (count, mut offsets) = self.digests;
        (0..count).map(move |_| self.heap.digest(offsets.next()?))
    }

    /// The first error ends the useful part of the sequence.
    pub fn requirements(&self) -> impl Iterator<Item = Result<Needed<'a>>> + use<'a> {
        let (heap, (count, mut numbers)) = (self.heap, self.requirements);
        (0..count).map(move |_| {
            let [kind, name, range] = numbers.array()?;
            Ok(Needed {
                kind: DependencyKind::from_number(kind).ok_or_else(|| {
                    malformed(format!("a requirement has the unknown kind {kind}"))
                })?,
                name: heap.text(name)?,
                range: heap.text(range)?,
            })
        })
    }

    /// Checks what neither [`read`](Self::read) nor [`record`](Self::record) does.
    pub fn check(&self, ecosystem: Ecosystem) -> Result<()> {
        let (count, mut numbers) = self.requirements;
        for _ in 0..count {
            numbers.array::<3>()?;
        }
        numbers.finish()?;
        for list in self.field_lists {
            self.heap.visit_fields(list, |_, _| {})?;
        }
        let local = match ecosystem {
            Ecosystem::Cargo => self.source.is_empty(),
            Ecosystem::Npm => !self.traits.has(Traits::NESTED),
        };
        let sound = self.traits.0 <= Traits::ALL.0
            && self.traits.has(Traits::LOCAL) == local
            && self.traits.has(Traits::ALIAS) != self.real_name.is_empty();
        if !sound {
            return Err(malformed(format!(
                "the traits of `{}` do not fit it",
                self.name
            )));
        }
        Ok(())
    }

    /// The record's `content_hash` and `integrity_type`.
    pub fn content_hash(&self) -> Result<(u128, u8)> {
        let mut longest: Option<(Algorithm, &[u8])> = None;
        for digest in self.digests() {
            let digest = digest?;
            if longest.is_none_or(|(_, so_far)| digest.1.len() > so_far.len()) {
                longest = Some(digest);
            }
        }
        let start =
            longest.and_then(|(algorithm, digest)| Some((algorithm, digest.first_chunk()?)));
        Ok(match start {
            Some((algorithm, start)) => (u128::from_le_bytes(*start), algorithm as u8),
            None => {
                let identity = [self.name, self.version, self.source, ""].join("\0");
                (xxh3_128(identity.as_bytes()), 0)
            }
        })
    }

    /// The record, without hints and without what depends on other packages.
    pub fn record(&self) -> Result<Record> {
        let mut flags = if self.traits.has(Traits::BUNDLED) {
            Record::BUNDLED
        } else {
            0
        };
        for needed in self.requirements() {
            flags |= match needed?.kind {
                DependencyKind::Optional => Record::HAS_OPTIONAL,
                DependencyKind::Peer => Record::HAS_PEER,
                _ => 0,
            };
        }
        let (content_hash, integrity_type) = self.content_hash()?;
        Ok(Record {
            name_hash: hash_text(self.name).into(),
            version: pack_version(self.version).into(),
            content_hash: content_hash.into(),
            url_offset: self.source_reference.into(),
            flags,
            integrity_type,
            name: self.name_reference.into(),
            entry: self.reference.into(),
            traits: self.traits.0 as u8,
            ..Record::default()
        })
    }

    pub fn whole_source(&self) -> String {
        let mut source = self.source.to_owned();
        if self.traits.has(Traits::REGISTRY) {
            let name = if self.real_name.is_empty() {
                self.name
            } else {
                self.real_name
            };
            source.push_str(&node_modules::archive_path(name, self.version));
        }
        source
    }

    pub fn to_package(self, ecosystem: Ecosystem) -> Result<Package> {
        let mut traits = self.traits;
        traits.set(Traits::LOCAL | Traits::ALIAS | Traits::REGISTRY, false);
        let checksums = self.digests().filter_map(|digest| {
            digest
                .map(|(algorithm, bytes)| Checksum::new(algorithm, bytes))
                .transpose()
        });
        Ok(Package {
            ecosystem,
            traits,
            name: self.name.to_owned(),
            version: self.version.to_owned(),
            real_name: self.real_name.to_owned(),
            place: self.place.to_owned(),
            source: self.whole_source(),
            link: self.link.to_owned(),
            checksums: checksums.collect::<Result<_>>()?,
            requirements: self
                .requirements()
                .map(|needed| Ok(needed?.into()))
                .collect::<Result<_>>()?,
            fields: self.heap.fields(self.field_lists[0])?,
            tree_fields: self.heap.fields(self.field_lists[1])?,
        })
    }
}

impl From<Needed<'_>> for Requirement {
    fn from(needed: Needed<'_>) -> Self {
        Self {
            kind: needed.kind,
            name: needed.name.to_owned(),
            range: needed.range.to_owned(),
        }
    }
}
