//! Writing a package on all cores. The plan fixes every entry's place, so the index can come first.

mod plan;

use dx_core::pipeline::{self, Buffers, Slab};
use dx_core::{Entry, Item, Metadata, Output, Result, Sha256, Threads, Tree, WriteOptions};
use dx_model::Method;

use self::plan::{Planned, Rules};
use super::assembler::Assembler;
use super::body::{Encoder, Treatment};
use super::header::Facts;
use super::{description, index};
use crate::entry::check_entries;
use crate::{batch, identical, metadata};

/// The most threads that work even if more are asked for.
const MAX_THREADS: usize = 16;

pub(crate) fn write(
    tree: &Tree,
    metadata: &Metadata,
    options: &WriteOptions,
    out: &mut dyn Output,
) -> Result<()> {
    let entries: Vec<&Entry> = tree.items().iter().map(Item::entry).collect();
    check_entries(&entries)?;
    let description = description::encode(metadata)?;
    let rules = Rules::of(options.level);
    let sources = match rules.merges_identical_files {
        true => identical::merged(tree.items(), options.threads)?,
        false => identical::each_on_its_own(tree.items()),
    };
    let (blocks, places) = plan::blocks(tree.items(), &sources, &rules)?;
    let index = index::encode(&entries.into_iter().zip(places).collect::<Vec<_>>());

    let mut assembler = Assembler::new(out, 1 + index.len() + blocks.len())?;
    let (mut encoder, mut body) = (Encoder::default(), Vec::new());
    for content in [&description].into_iter().chain(&index) {
        body.clear();
        encoder.encode(Treatment::plain(Method::Zstd), content, &mut body)?;
        assembler.push(content.len(), &body, Sha256::of(&body))?;
    }

    let threads = match options.threads == Threads::default() {
        true => options.threads.at_most(rules.usual_threads),
        false => options.threads.at_most(MAX_THREADS),
    };
    let cost = |block: &Planned| batch::cost(block.size as u64, block.parts.len());
    let share = batch::share_of(blocks.iter().map(cost).sum());
    let buffers = Buffers::default();
    pipeline::ordered(
        threads,
        batch::batches_of(share, &blocks, cost),
        Worker::default,
        |worker, blocks| worker.encode(blocks, buffers.take()),
        |Encoded { bodies, blocks }| {
            let mut start = 0;
            for (size, end, hash) in blocks {
                assembler.push(size, &bodies[start..end], hash)?;
                start = end;
            }
            buffers.give_back(bodies);
            Ok(())
        },
    )?;

    let [name_hash, version_num] = metadata::header_fields(metadata).map(Into::into);
    assembler.finish(Some(Facts {
        name_hash,
        version_num,
        file_count: (tree.items().len() as u32).into(),
        timestamp: options.epoch.into(),
        level: Facts::level_number(options.level),
    }))
}

#[derive(Default)]
struct Worker {
    encoder: Encoder,
    content: Slab,
}

struct Encoded {
    bodies: Vec<u8>,
    /// The decoded size of each block, where its body ends, and the body's hash.
    blocks: Vec<(usize, usize, Sha256)>,
}

impl Worker {
    fn encode(&mut self, planned: &[Planned], mut bodies: Vec<u8>) -> Result<Encoded> {
        bodies.clear();
        let mut blocks = Vec::with_capacity(planned.len());
        for block in planned {
            let (content, mut filled) = (self.content.room(block.size), 0);
            for part in &block.parts {
                (part.content).read_at(part.start, &mut content[filled..][..part.len])?;
                filled += part.len;
            }
            let start = bodies.len();
            self.encoder.encode(block.treatment, content, &mut bodies)?;
            blocks.push((block.size, bodies.len(), Sha256::of(&bodies[start..])));
        }
        Ok(Encoded { bodies, blocks })
    }
}
