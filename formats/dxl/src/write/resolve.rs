//! Which package a requirement means, by the rules of Node and of cargo.

use std::collections::HashMap;

use dx_core::Result;

use crate::layout::{Record, Traits};
use crate::model::{Ecosystem, node_modules};
use crate::read::{Entry, Heap, Index};
use crate::text::cargo::{Namesakes, split_id};

/// Links to links are followed this far, which also ends a loop of them.
const MAX_LINKS: usize = 32;

/// Decodes only the packages whose names it is asked about, so that a small edit stays cheap.
pub struct Resolver<'a> {
    ecosystem: Ecosystem,
    heap: &'a Heap<'a>,
    index: &'a Index,
    pub records: &'a [Record],
    names: HashMap<&'a str, Candidates<'a>>,
    folders: Option<HashMap<&'a str, usize>>,
}

/// The packages of one name.
#[derive(Default)]
struct Candidates<'a> {
    by_place: HashMap<&'a str, usize>,
    by_version: Namesakes<'a>,
}

impl<'a> Resolver<'a> {
    pub fn new(
        ecosystem: Ecosystem,
        heap: &'a Heap<'a>,
        index: &'a Index,
        records: &'a [Record],
    ) -> Self {
        Self {
            ecosystem,
            heap,
            index,
            records,
            names: HashMap::new(),
            folders: None,
        }
    }

    pub fn entry(&self, index: usize) -> Result<Entry<'a>> {
        Entry::read(self.heap, self.records[index].entry.get())
    }

    /// The package that the one at `location` gets when it asks for `name`.
    pub fn resolve(&mut self, location: &str, name: &'a str, range: &str) -> Result<Option<usize>> {
        let ecosystem = self.ecosystem;
        let candidates = self.candidates(name)?;
        let found = match ecosystem {
            Ecosystem::Cargo => candidates.by_version.pick(range),
            Ecosystem::Npm => node_modules::search_path(location)
                .find_map(|place| candidates.by_place.get(place).copied()),
        };
        found.map(|index| self.follow(index)).transpose()
    }

    /// The package that the one at `index` stands for. A link that leads nowhere stands for itself.
    pub fn follow(&mut self, mut index: usize) -> Result<usize> {
        for _ in 0..MAX_LINKS {
            if !self.records[index].is(Traits::LINK) {
                break;
            }
            let link = self.entry(index)?.link;
            let target = match (self.ecosystem, node_modules::split_location(link)) {
                (Ecosystem::Cargo, _) => {
                    let (name, range) = split_id(link);
                    self.candidates(name)?.by_version.pick(range)
                }
                (Ecosystem::Npm, Some((place, name))) => {
                    self.candidates(name)?.by_place.get(place).copied()
                }
                (Ecosystem::Npm, None) => self.folder(link)?,
            };
            let Some(target) = target else { break };
            index = target;
        }
        Ok(index)
    }

    fn candidates(&mut self, name: &'a str) -> Result<&Candidates<'a>> {
        if !self.names.contains_key(name) {
            let mut candidates = Candidates::default();
            for index in self.index.named(self.heap, self.records, name)? {
                let entry = self.entry(index)?;
                if self.ecosystem == Ecosystem::Cargo {
                    candidates
                        .by_version
                        .insert(entry.version, entry.source, index);
                } else if entry.traits.has(Traits::NESTED) {
                    candidates.by_place.insert(entry.place, index);
                }
            }
            self.names.insert(name, candidates);
        }
        Ok(&self.names[name])
    }

    fn folder(&mut self, location: &str) -> Result<Option<usize>> {
        if self.folders.is_none() {
            let local =
                (0..self.records.len()).filter(|index| self.records[*index].is(Traits::LOCAL));
            let places = local.map(|index| Ok((self.entry(index)?.place, index)));
            self.folders = Some(places.collect::<Result<_>>()?);
        }
        Ok(self
            .folders
            .as_ref()
            .and_then(|folders| folders.get(location).copied()))
    }
}
