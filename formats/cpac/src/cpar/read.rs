//! Reading an archive, from a file or as it arrives.

use std::collections::HashSet;
use std::io::{Read, Write};

use dx_core::{
    Archive, Bytes, Cursor, Discard, Entry, EntryGuard, EntryKind, EntryPath, Error, ReadOptions,
    Refusal, Result, Sha256, Sink, Threads, Verified, pipeline,
};

use super::record::{Record, split_seal};
use super::{HEADER_LEN, parse_header};
use crate::backend::Decompressor;
use crate::frame::block::WHOLE_BLOCK;
use crate::frame::read_up_to;
use crate::options::threads_for_blocks;
use crate::{DecodeOptions, Frame};

/// Entries up to this size are decoded side by side; a larger one has the threads to itself.
const SMALL_ENTRY: u64 = 4 << 20;

pub(super) struct Reader {
    bytes: Bytes,
    options: DecodeOptions,
    /// Sorted by path.
    members: Vec<Member>,
}

struct Member {
    record: Record,
    frame_start: usize,
    /// False for a directory with something in it, which is checked but not delivered.
    is_listed: bool,
}

impl Reader {
    pub(super) fn open(bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let count = parse_header(&bytes, options)?;
        let mut input = cursor(&bytes[HEADER_LEN..]);
        let mut guard = EntryGuard::new(&options.limits, bytes.len() as u64);
        let mut members = Vec::new();
        for _ in 0..count {
            let record = Record::parse(&mut input)?;
            guard.admit(&record.entry)?;
            let frame_start = bytes.len() - input.rest().len();
            input.take(record.frame_len)?;
            members.push(Member {
                record,
                frame_start,
                is_listed: true,
            });
        }
        input.finish()?;
        members.sort_by(|a, b| a.record.entry.path.cmp(&b.record.entry.path));
        hide_implied_directories(&mut members);
        let options = decode_options(options);
        Ok(Self {
            bytes,
            options,
            members,
        })
    }

    fn frame(&self, member: &Member) -> &[u8] {
        &self.bytes[member.frame_start..][..member.record.frame_len as usize]
    }

    fn listed(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.is_listed)
    }
}

impl Archive for Reader {
    fn timestamp(&self) -> Option<u64> {
        self.members
            .iter()
            .map(|member| member.record.timestamp)
            .max()
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self
            .listed()
            .map(|member| member.record.entry.clone())
            .collect())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let at = self
            .members
            .partition_point(|member| member.record.entry.path < *path);
        let is_wanted = |member: &&Member| member.is_listed && member.record.entry.path == *path;
        let Some(member) = self.members.get(at).filter(is_wanted) else {
            return Ok(None);
        };
        open_frame(&member.record, self.frame(member), &self.options)?
            .decode_here(&mut |piece| Ok(out.write_all(piece)?))
            .map_err(in_entry(&member.record))?;
        Ok(Some(member.record.entry.clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        let run = |members: Vec<&Member>, threads, options: &DecodeOptions| {
            let work = |decompressor: &mut Decompressor<'_>, member: &Member| {
                let sink = if member.is_listed { sink } else { &Discard };
                deliver(
                    &member.record,
                    self.frame(member),
                    decompressor,
                    options,
                    sink,
                )
            };
            pipeline::for_each(threads, members, || Decompressor::new(None), work)
        };
        let is_small = |member: &&Member| member.record.entry.size <= SMALL_ENTRY;
        let (small, large) = self.members.iter().partition(is_small);
        let one_thread = DecodeOptions {
            threads: Threads::ONE,
            ..self.options.clone()
        };
        let threads = threads_for_blocks(self.options.threads, SMALL_ENTRY as usize);
        run(small, threads, &one_thread)?;
        run(large, Threads::ONE, &self.options)
    }

    fn verify(&self) -> Result<Verified> {
        self.unpack(&Discard).map(|()| Verified::default())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(Sha256::of(&self.bytes))
    }

    fn notices(&self) -> Vec<String> {
        let is_unsealed = |member: &&Member| split_seal(self.frame(member)).is_none();
        Vec::from_iter(unsealed_notice(
            self.members.iter().filter(is_unsealed).count(),
        ))
    }
}

fn unsealed_notice(count: usize) -> Option<String> {
    (count > 0)
        .then(|| format!("no checksum covers the name, kind and time of {count} of the entries"))
}

pub(super) fn stream(input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
    let count = parse_header(&read_up_to(input, HEADER_LEN as u64)?, options)?;
    let (decoding, mut decompressor) = (decode_options(options), Decompressor::new(None));
    let (mut guard, mut arrived) = (EntryGuard::new(&options.limits, 0), HEADER_LEN as u64);
    let mut unsealed = 0;
    for _ in 0..count {
        let mut header = read_up_to(input, 2)?;
        let path_len = cursor(&header).u16()?;
        header.extend(read_up_to(input, u64::from(path_len) + Record::TAIL_LEN)?);
        let record = Record::parse(&mut cursor(&header))?;
        let frame = if record.frame_len <= WHOLE_BLOCK {
            read_up_to(input, record.frame_len)?.into()
        } else {
            Bytes::spool(&mut input.take(record.frame_len))?
        };
        cursor(&frame).take(record.frame_len)?;
        arrived += (header.len() + frame.len()) as u64;
        guard.set_input_len(arrived);
        guard.admit(&record.entry)?;
        deliver(&record, &frame, &mut decompressor, &decoding, sink)?;
        unsealed += usize::from(split_seal(&frame).is_none());
    }
    if let Some(notice) = unsealed_notice(unsealed) {
        sink.notice(notice);
    }
    cursor(&read_up_to(input, 1)?).finish()
}

fn cursor(bytes: &[u8]) -> Cursor<'_> {
    Cursor::new(bytes, "the archive", Refusal::InvalidOffsets)
}

fn decode_options(options: &ReadOptions) -> DecodeOptions {
    let mut decoding = DecodeOptions {
        limits: options.limits,
        threads: options.threads,
        ..DecodeOptions::default()
    };
    // The entry guard weighs all sizes against the whole archive, and each frame must match its entry.
    decoding.limits.max_size = u64::MAX;
    decoding
}

fn hide_implied_directories(members: &mut [Member]) {
    let is_directory = |member: &Member| member.record.entry.kind == EntryKind::Directory;
    if !members.iter().any(is_directory) {
        return;
    }
    let paths = || members.iter().map(|member| &member.record.entry.path);
    let mut covered: HashSet<&str> = paths().flat_map(EntryPath::parents).collect();
    let listed: Vec<bool> = paths().map(|path| covered.insert(path.as_str())).collect();
    for (member, is_listed) in members.iter_mut().zip(listed) {
        member.is_listed = is_listed;
    }
}

fn deliver(
    record: &Record,
    frame: &[u8],
    decompressor: &mut Decompressor<'_>,
    options: &DecodeOptions,
    sink: &dyn Sink,
) -> Result<()> {
    let frame = open_frame(record, frame, options)?;
    let mut writer = sink.begin(&record.entry)?;
    frame
        .decode(decompressor, |piece| writer.write(piece))
        .map_err(in_entry(record))?;
    writer.finish()
}

/// The frame of an entry, once its seal and its size agree with the entry's header.
fn open_frame<'a>(
    record: &Record,
    bytes: &'a [u8],
    options: &'a DecodeOptions,
) -> Result<Frame<'a>> {
    let open = || {
        record.check_seal(bytes)?;
        let frame = Frame::parse(bytes, options)?;
        if frame.original_size() != Some(record.entry.size) {
            return Err(Refusal::SchemaInvalid.because(format!(
                "its frame does not declare the entry's size of {} bytes",
                record.entry.size
            )));
        }
        Ok(frame)
    };
    open().map_err(in_entry(record))
}

/// Names the entry in a refusal. Other errors come from the output, which names itself.
fn in_entry(record: &Record) -> impl Fn(Error) -> Error {
    move |error| match error.refusal() {
        Some(_) => error.context(format_args!("{:?}", record.entry.path.as_str())),
        None => error,
    }
}
