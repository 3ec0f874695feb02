//! The hash table of entries, and the names that make its lookups exact.

use dx_core::{Cursor, Entry, EntryPath, Error, Refusal, Result};
use xxhash_rust::xxh64::xxh64;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::entry::{check_limits, flags_of, kind_of};
use crate::read_at::ReadAt;
use crate::v1::header::Header;
use crate::{Dxp, damaged};

const MAX_LOAD: f32 = 0.7;
const MAX_SLOTS: usize = slots_for(Dxp::MAX_FILES);

/// The slot count and the load factor.
const PREAMBLE_SIZE: usize = 8;
/// A name record's start in its block and the length of its path.
const NAME_PREFIX_SIZE: usize = 6;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Slot {
    path_hash: U64,
    offset: U64,
    size: U32,
    compressed_size: U32,
    flags: u8,
    file_hash: U64,
}

impl Slot {
    fn is_free(&self) -> bool {
        self.path_hash == 0
    }

    fn row(&self, start: u32, path: &[u8]) -> Result<Row> {
        let entry = Entry {
            path: EntryPath::from_bytes(path)?,
            kind: kind_of(self.flags)?,
            size: self.size.get().into(),
        };
        check_limits(&entry)?;
        let place = Place {
            offset: self.offset.get(),
            compressed_size: self.compressed_size.get(),
            start,
            hash: self.file_hash.get(),
        };
        if entry.size == 0 && place != Place::empty() {
            return Err(invalid("gives content to an empty entry"));
        }
        Ok(Row { entry, place })
    }
}

/// Where an entry's content lies, and its hash.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    /// Of the block, from the start of the data section.
    pub offset: u64,
    /// Of the block; 0 if it is stored.
    pub compressed_size: u32,
    /// Of the content, within the decoded block.
    pub start: u32,
    pub hash: u64,
}

impl Place {
    /// The place of every entry without content.
    pub fn empty() -> Self {
        Self {
            offset: 0,
            compressed_size: 0,
            start: 0,
            hash: xxh64(&[], 0),
        }
    }
}

/// All that the index says of one entry.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub entry: Entry,
    pub place: Place,
}

impl Row {
    /// Where the content ends within the decoded block.
    pub fn end(&self) -> u64 {
        u64::from(self.place.start) + self.entry.size
    }

    pub fn check_hash(&self, hash: u64) -> Result<()> {
        if hash == self.place.hash {
            return Ok(());
        }
        let path = self.entry.path.as_str();
        Err(damaged(format!("{path:?} does not match its hash")))
    }

    /// This entry's part of a decoded block that reaches at least to [`end`](Self::end).
    pub fn checked_content<'a>(&self, block: &'a [u8]) -> Result<&'a [u8]> {
        let content = &block[self.place.start as usize..self.end() as usize];
        self.check_hash(xxh64(content, 0))?;
        Ok(content)
    }
}

/// Zero marks a free slot, so a path that hashes to it takes the next value.
fn hash_of(path: &str) -> u64 {
    xxh64(path.as_bytes(), 0).max(1)
}

/// The fewest slots that hold `count` entries within the load factor. One always stays free.
const fn slots_for(count: usize) -> usize {
    (count * 10).div_ceil(7).next_power_of_two()
}

/// Every slot number once, going round from `first`.
fn round_from(first: usize, slot_count: usize) -> impl Iterator<Item = usize> {
    (0..slot_count).map(move |step| first.wrapping_add(step) & (slot_count - 1))
}

/// The start and the path in the record that `bytes` begin with.
fn name_record(bytes: &[u8]) -> Result<(u32, &[u8])> {
    let mut cursor = Cursor::new(bytes, "the name table", Refusal::InvalidOffsets);
    let (start, len) = (cursor.u32()?, cursor.u16()?);
    Ok((start, cursor.take(len.into())?))
}

/// The size of the table, checked against the header in constant time.
pub(crate) fn slot_count(header: &Header, file: &(impl ReadAt + ?Sized)) -> Result<usize> {
    let [index, names, data] =
        [header.index_offset, header.names_offset, header.data_offset].map(U64::get);
    if names - index < PREAMBLE_SIZE as u64 {
        return Err(does_not_fit());
    }
    let [slot_count, max_load] = file.value_at::<[U32; 2]>(index)?.map(U32::get);
    let (slot_count, count) = (slot_count as usize, header.file_count.get() as usize);
    if slot_count > MAX_SLOTS || slot_count < slots_for(count) {
        return Err(Refusal::LimitExceeded.because(format!(
            "an index of {slot_count} slots is outside the limits for {count} files"
        )));
    }
    if !slot_count.is_power_of_two() || max_load != MAX_LOAD.to_bits() {
        return Err(invalid("has a size or load factor that DXP does not allow"));
    }
    if names - index != (PREAMBLE_SIZE + slot_count * size_of::<Slot>()) as u64
        || data - names < (slot_count * size_of::<U32>()) as u64
    {
        return Err(does_not_fit());
    }
    Ok(slot_count)
}

/// Looks `path` up, reading only the slots that it probes and the names whose hash is the same.
pub(crate) fn find(
    header: &Header,
    file: &(impl ReadAt + ?Sized),
    path: &str,
) -> Result<Option<Row>> {
    let (slot_count, hash) = (slot_count(header, file)?, hash_of(path));
    let slot_at = |at| header.index_offset.get() + (PREAMBLE_SIZE + at * size_of::<Slot>()) as u64;
    let link_at = |at| header.names_offset.get() + (at * size_of::<U32>()) as u64;
    for at in round_from(hash as usize, slot_count) {
        let slot: Slot = file.value_at(slot_at(at))?;
        if slot.is_free() {
            break;
        }
        if slot.path_hash != hash {
            continue;
        }
        let record = link_at(slot_count) + u64::from(file.value_at::<U32>(link_at(at))?.get());
        let room = header.data_offset.get().saturating_sub(record);
        let mut bytes = [0; NAME_PREFIX_SIZE + Dxp::MAX_PATH_LEN];
        let len = room.min(bytes.len() as u64) as usize;
        file.fill(record, &mut bytes[..len])?;
        let (start, found) = name_record(&bytes[..len])?;
        if found == path.as_bytes() {
            return slot.row(start, found).map(Some);
        }
    }
    Ok(None)
}

fn does_not_fit() -> Error {
    Refusal::InvalidOffsets.because("the index does not fit the room it is given")
}

/// The index and name sections of a package, in place.
pub(crate) struct Index<'a> {
    slots: &'a [Slot],
    /// For each slot, where its record starts in `records`.
    links: &'a [U32],
    records: &'a [u8],
    count: usize,
}

impl<'a> Index<'a> {
    /// Finds the tables in `front`, the file up to its data.
    pub fn locate(header: &Header, front: &'a [u8]) -> Result<Self> {
        let slot_count = slot_count(header, front)?;
        let [index, names, data] = [header.index_offset, header.names_offset, header.data_offset]
            .map(|offset| offset.get() as usize);
        let slots = <[Slot]>::ref_from_bytes(&front[index + PREAMBLE_SIZE..names]).ok();
        let names = <[U32]>::ref_from_prefix_with_elems(&front[names..data], slot_count).ok();
        let (slots, (links, records)) = slots.zip(names).ok_or_else(does_not_fit)?;
        Ok(Self {
            slots,
            links,
            records,
            count: header.file_count.get() as usize,
        })
    }

    /// Gives `each` every row in the order of the name records, having checked that lookups find
    /// these rows and no others.
    pub fn for_each_row(&self, mut each: impl FnMut(Row) -> Result<()>) -> Result<()> {
        let mut taken = self.taken_slots()?;
        taken.sort_unstable_by_key(|&at| self.links[at].get());
        let misplaced = || Refusal::InvalidOffsets.because("the names overlap or leave a gap");
        let mut next_record = 0;
        for at in taken {
            if self.links[at].get() as usize != next_record {
                return Err(misplaced());
            }
            let (start, path) = name_record(&self.records[next_record..])?;
            let row = self.slots[at].row(start, path)?;
            let path = row.entry.path.as_str();
            if self.slots[at].path_hash != hash_of(path) {
                return Err(invalid(&format!(
                    "has the wrong hash for the path {path:?}"
                )));
            }
            next_record += NAME_PREFIX_SIZE + path.len();
            each(row)?;
        }
        if next_record != self.records.len() {
            return Err(misplaced());
        }
        Ok(())
    }

    /// One sweep, because looking each path up would be quadratic in a table full of collisions.
    fn taken_slots(&self) -> Result<Vec<usize>> {
        let first_free = self.slots.iter().position(Slot::is_free).unwrap_or(0);
        let mut taken = Vec::with_capacity(self.count);
        let mut taken_in_a_row = 0;
        for at in round_from(first_free, self.slots.len()) {
            let slot = &self.slots[at];
            if slot.is_free() {
                if slot.as_bytes() != [0; size_of::<Slot>()] || self.links[at] != 0 {
                    return Err(invalid("has a free slot that is not all zeros"));
                }
                taken_in_a_row = 0;
                continue;
            }
            let probes = at.wrapping_sub(slot.path_hash.get() as usize) & (self.slots.len() - 1);
            if probes > taken_in_a_row {
                return Err(invalid("holds an entry where no lookup would find it"));
            }
            taken_in_a_row += 1;
            taken.push(at);
        }
        if taken.len() != self.count {
            return Err(invalid("holds more or fewer files than the header says"));
        }
        Ok(taken)
    }
}

fn invalid(fault: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("the index {fault}"))
}

/// The sizes of the index and of the name section, which the paths alone decide.
pub(crate) fn section_sizes(entries: &[&Entry]) -> (usize, usize) {
    let slots = slots_for(entries.len());
    let record_size = |entry: &&Entry| NAME_PREFIX_SIZE + entry.path.as_str().len();
    (
        PREAMBLE_SIZE + slots * size_of::<Slot>(),
        slots * size_of::<U32>() + entries.iter().map(record_size).sum::<usize>(),
    )
}

/// Appends both sections for `entries`, which are sorted and within the limits.
pub(crate) fn encode(entries: &[&Entry], places: &[Place], out: &mut Vec<u8>) {
    let mut records = Vec::new();
    let mut unplaced = Vec::with_capacity(entries.len());
    for (entry, place) in entries.iter().zip(places) {
        let path = entry.path.as_str();
        let slot = Slot {
            path_hash: hash_of(path).into(),
            offset: place.offset.into(),
            size: (entry.size as u32).into(),
            compressed_size: place.compressed_size.into(),
            flags: flags_of(entry.kind),
            file_hash: place.hash.into(),
        };
        unplaced.push((slot, U32::new(records.len() as u32)));
        records.extend(place.start.to_le_bytes());
        records.extend((path.len() as u16).to_le_bytes());
        records.extend(path.as_bytes());
    }

    let len = slots_for(entries.len());
    let home = |slot: &Slot| slot.path_hash.get() as usize & (len - 1);
    let (mut slots, mut links) = (vec![Slot::new_zeroed(); len], vec![U32::ZERO; len]);
    // In the order of their home slots, no entry has to probe a slot that another has probed.
    unplaced.sort_by_key(|(slot, _)| home(slot));
    let mut next = 0;
    for (slot, link) in unplaced {
        next = next.max(home(&slot));
        while !slots[next % len].is_free() {
            next += 1;
        }
        (slots[next % len], links[next % len]) = (slot, link);
    }

    out.extend((len as u32).to_le_bytes());
    out.extend(MAX_LOAD.to_le_bytes());
    out.extend(slots.as_bytes());
    out.extend(links.as_bytes());
    out.extend(records);
}
