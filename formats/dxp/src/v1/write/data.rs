//! Writing the data section on all cores.

use dx_core::pipeline::Buffers;
use dx_core::{Level, Output, Result, Tree, WriteOptions, pipeline};
use xxhash_rust::xxh64::{Xxh64, xxh64};

use super::encoder::{Encoder, Method};
use super::plan::{self, Part, Planned};
use crate::batch;
use crate::identical::{self, Source};
use crate::v1::block::{Codec, FRAME_SIZE, HEAD_SIZE, Head};
use crate::v1::index::Place;

/// A thread may hold two frames, each before and after compression: 16 MiB at worst.
const MAX_THREADS: usize = 14;

/// Writes the blocks of `tree`. Gives the place of each item and the bytes written.
pub(super) fn write(
    tree: &Tree,
    options: &WriteOptions,
    out: &mut dyn Output,
) -> Result<(Vec<Place>, u64)> {
    let sources = match options.level {
        Level::Fast => identical::each_on_its_own(tree.items()),
        Level::Default | Level::Max => identical::merged(tree.items(), options.threads)?,
    };
    let parts: Vec<Part> = (sources.iter().enumerate())
        .filter_map(|(item, source)| match source {
            Source::Own(content) if !content.is_empty() => Some(Part { item, content }),
            _ => None,
        })
        .collect();
    let blocks = plan::blocks(&parts, options.level);

    let pools = Pools::default();
    let mut section = Section {
        out,
        size: 0,
        places: vec![Place::empty(); sources.len()],
        large_file_hash: Xxh64::new(0),
    };
    pipeline::ordered(
        options.threads.at_most(MAX_THREADS),
        jobs(&blocks),
        Encoder::default,
        |encoder, job| job.run(encoder, &pools),
        |encoded| section.append(encoded, &pools),
    )?;

    let Section {
        mut places, size, ..
    } = section;
    for (item, source) in sources.iter().enumerate() {
        if let Source::SameAs(first) = *source {
            places[item] = places[first];
        }
    }
    Ok((places, size))
}

#[derive(Default)]
struct Pools {
    plain: Buffers,
    encoded: Buffers,
}

enum Job<'a> {
    /// Blocks of one frame each.
    Blocks(&'a [Planned<'a>]),
    Frame(Frame<'a>),
}

/// One frame of a large file.
#[derive(Clone, Copy)]
struct Frame<'a> {
    file: Part<'a>,
    start: usize,
    method: Method,
}

impl Frame<'_> {
    fn len(self) -> usize {
        FRAME_SIZE.min(self.file.len() - self.start)
    }
}

fn jobs<'a>(blocks: &'a [Planned]) -> Vec<Job<'a>> {
    let mut jobs = Vec::new();
    for batch in batch::batches(blocks, |block| {
        batch::cost(block.size as u64, block.parts.len())
    }) {
        match batch {
            [large] if large.size > FRAME_SIZE => {
                let (file, method) = (large.parts[0], large.method);
                let starts = (0..large.size).step_by(FRAME_SIZE);
                jobs.extend(starts.map(|start| {
                    Job::Frame(Frame {
                        file,
                        start,
                        method,
                    })
                }));
            }
            _ => jobs.push(Job::Blocks(batch)),
        }
    }
    jobs
}

/// The bytes that a job adds to the section.
struct Encoded<'a> {
    bytes: Vec<u8>,
    holds: Holds<'a>,
}

enum Holds<'a> {
    /// Items and their places, with offsets from the start of the job's bytes.
    Items(Vec<(usize, Place)>),
    /// A frame and its content: a file's hash can only be computed in order.
    Frame(Frame<'a>, Vec<u8>),
}

impl<'a> Job<'a> {
    fn run(self, encoder: &mut Encoder, pools: &Pools) -> Result<Encoded<'a>> {
        let (mut plain, mut bytes) = (pools.plain.take(), pools.encoded.take());
        bytes.clear();
        let holds = match self {
            Self::Blocks(blocks) => {
                let mut items = Vec::new();
                for block in blocks {
                    let content = room(&mut plain, block.size);
                    encode_block(block, content, encoder, &mut bytes, &mut items)?;
                }
                pools.plain.give_back(plain);
                Holds::Items(items)
            }
            Self::Frame(frame) => {
                let content = room(&mut plain, frame.len());
                frame.file.content.read_at(frame.start as u64, content)?;
                if frame.start == 0 {
                    let (codec, size) = (Codec::Zstd, frame.file.len());
                    bytes.extend(Head { codec, size }.to_bytes());
                }
                encoder.frame(frame.method, content, &mut bytes)?;
                Holds::Frame(frame, plain)
            }
        };
        Ok(Encoded { bytes, holds })
    }
}

/// The first `len` bytes of a buffer that never shrinks, so that it is not zeroed again.
fn room(buffer: &mut Vec<u8>, len: usize) -> &mut [u8] {
    if buffer.len() < len {
        *buffer = vec![0; len.next_power_of_two()];
    }
    &mut buffer[..len]
}

fn encode_block(
    block: &Planned,
    content: &mut [u8],
    encoder: &mut Encoder,
    out: &mut Vec<u8>,
    items: &mut Vec<(usize, Place)>,
) -> Result<()> {
    let (first, offset) = (items.len(), out.len() as u64);
    let mut start = 0;
    for part in &block.parts {
        let bytes = &mut content[start..start + part.len()];
        part.content.read_at(0, bytes)?;
        let place = Place {
            offset,
            compressed_size: 0,
            start: start as u32,
            hash: xxh64(bytes, 0),
        };
        items.push((part.item, place));
        start += part.len();
    }
    let compressed_size = encoder.block(block.method, content, out)?;
    for (_, place) in &mut items[first..] {
        place.compressed_size = compressed_size;
    }
    Ok(())
}

/// The data section so far.
struct Section<'a> {
    out: &'a mut dyn Output,
    size: u64,
    places: Vec<Place>,
    large_file_hash: Xxh64,
}

impl Section<'_> {
    fn append(&mut self, Encoded { bytes, holds }: Encoded, pools: &Pools) -> Result<()> {
        self.out.write_all(&bytes)?;
        let offset = self.size;
        self.size += bytes.len() as u64;
        pools.encoded.give_back(bytes);
        match holds {
            Holds::Items(items) => {
                for (item, mut place) in items {
                    place.offset += offset;
                    self.places[item] = place;
                }
            }
            Holds::Frame(frame, plain) => {
                let place = &mut self.places[frame.file.item];
                if frame.start == 0 {
                    place.offset = offset;
                    self.large_file_hash.reset(0);
                }
                self.large_file_hash.update(&plain[..frame.len()]);
                place.hash = self.large_file_hash.digest();
                place.compressed_size = (self.size - place.offset - HEAD_SIZE as u64) as u32;
                pools.plain.give_back(plain);
            }
        }
        Ok(())
    }
}
