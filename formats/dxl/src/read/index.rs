//! The hash index and the chains of packages that share a name.

use dx_core::{Refusal, Result};

use super::heap::Heap;
use crate::layout::{EdgeRecord, Header, OptionU24, Record, Slot, Traits, hash_text, probes};

/// Chance never needs this many. Names made to collide would take quadratic time without it.
const MAX_PROBES: usize = 256;

/// The first package of each name, in its slot.
pub struct Index(Vec<Option<u32>>);

impl Index {
    /// Also sets the `next` of each record.
    pub fn build(heap: &Heap<'_>, records: &mut [Record]) -> Result<Self> {
        // The size of the index depends on the number of names, so a roomier table counts them.
        let mut last_of_name = Self(vec![None; (2 * records.len() + 1).next_power_of_two()]);
        let mut firsts = Vec::new();
        for index in 0..records.len() {
            records[index].next = OptionU24::NONE;
            let name = records[index].name;
            let at = last_of_name.seek(records, records[index].name_hash.get(), |other| {
                Ok(other.name == name || heap.item(other.name.get())? == heap.item(name.get())?)
            })?;
            match last_of_name.0[at].replace(index as u32) {
                Some(earlier) => records[earlier as usize].next = OptionU24::some(index),
                None => firsts.push(index),
            }
        }
        let mut index = Self(vec![
            None;
            (10 * firsts.len()).div_ceil(7).next_power_of_two()
        ]);
        for first in firsts {
            let at = index.seek(records, records[first].name_hash.get(), |_| Ok(false))?;
            index.0[at] = Some(first as u32);
        }
        Ok(index)
    }

    /// The slot of the package that `is_wanted` accepts, or the empty one where it would go.
    fn seek(
        &self,
        records: &[Record],
        hash: u64,
        is_wanted: impl Fn(&Record) -> Result<bool>,
    ) -> Result<usize> {
        for at in probes(hash, self.0.len()).take(MAX_PROBES) {
            match self.0[at].map(|index| &records[index as usize]) {
                Some(record) if record.name_hash != hash || !is_wanted(record)? => {}
                _ => return Ok(at),
            }
        }
        Err(Refusal::LimitExceeded
            .because(format!(
                "the hashes of {MAX_PROBES} or more package names collide"
            ))
            .with_hint("that does not happen by chance: do not trust this lock file"))
    }

    /// The numbers of the packages called `name`.
    pub fn named<'r>(
        &self,
        heap: &Heap<'_>,
        records: &'r [Record],
        name: &str,
    ) -> Result<impl Iterator<Item = usize> + use<'r>> {
        let is_wanted = |record: &Record| Ok(heap.item(record.name.get())? == name.as_bytes());
        Ok(chain(
            records,
            self.0[self.seek(records, hash_text(name), is_wanted)?],
        ))
    }

    /// The index as it is stored. Both ends of every edge are among `records`.
    pub fn into_slots(self, records: &[Record], edges: &[EdgeRecord]) -> Vec<Slot> {
        let flags_of = |record: &Record| {
            let flag = |on: bool, flag| if on { flag } else { 0 };
            flag(record.is(Traits::DEV), Slot::DEV)
                | flag(record.is(Traits::OPTIONAL), Slot::OPTIONAL)
                | flag(record.integrity_type != 0, Slot::HAS_DIGEST)
        };
        let mut flags: Vec<_> = records.iter().map(flags_of).collect();
        for edge in edges {
            if records[edge.from()].is(Traits::ROOT | Traits::LOCAL) {
                flags[edge.to()] |= Slot::DIRECT;
            }
        }
        let packages_start = size_of::<Header>() + self.0.len() * size_of::<Slot>();
        let slot = |first: u32| Slot {
            name_hash: records[first as usize].name_hash,
            metadata_offset: ((packages_start + first as usize * size_of::<Record>()) as u64)
                .into(),
            package_idx: first.into(),
            flags: chain(records, Some(first)).fold(0, |all, index| all | flags[index]),
            reserved: [0; 3],
        };
        self.0
            .into_iter()
            .map(|first| first.map(slot).unwrap_or_default())
            .collect()
    }
}

fn chain(records: &[Record], first: Option<u32>) -> impl Iterator<Item = usize> {
    std::iter::successors(first.map(|index| index as usize), |index| {
        records[*index].next.get()
    })
}
