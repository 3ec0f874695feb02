//! Packs a tree: the payload first, then the tables in the room left for them before it.

use std::io::SeekFrom;

use dx_core::{
    Level, Metadata, Output, Result, Sha256, Sha256Hasher, Tree, WriteOptions, pipeline,
};

use crate::chunk::{self, Chunk, Place};
use crate::codec::{Codec, Compressor};
use crate::header::Header;
use crate::manifest::Manifest;
use crate::rewrite::Original;
use crate::tlv::{self, Record};

/// Small chunks are compressed and written this many raw bytes at a time.
const BATCH_SIZE: u32 = 128 << 10;

pub fn write(
    tree: &Tree,
    metadata: &Metadata,
    options: &WriteOptions,
    original: Option<&Original>,
    out: &mut dyn Output,
) -> Result<()> {
    let codec = if options.optional_codec {
        Codec::Zstd
    } else {
        Codec::Deflate
    };
    let mut manifest = Manifest {
        compression: codec.name().to_owned(),
        created: options.epoch,
        files: tree
            .items()
            .iter()
            .map(|item| item.entry().clone())
            .collect(),
        package: metadata.clone(),
        chunk_table_sha256: Sha256([0; 32]),
        payload_sha256: Sha256([0; 32]),
    };
    let places: Vec<Place> = chunk::places(&manifest.files).collect();

    // Digests have a fixed width, so the manifest has its final size before they are known.
    let manifest_size = manifest_block(&manifest, original)?.len() as u64;
    let table_size = (places.len() * chunk::RECORD_LEN) as u64;
    let payload_offset = Header::new(manifest_size, table_size, 0).payload.offset;
    out.seek(SeekFrom::Start(payload_offset))?;
    let payload = write_payload(tree, &places, codec, options, out)?;

    manifest.chunk_table_sha256 = Sha256::of(&payload.table);
    manifest.payload_sha256 = payload.hasher.finish();
    out.seek(SeekFrom::Start(0))?;
    out.write_all(&Header::new(manifest_size, table_size, payload.size).to_bytes())?;
    out.write_all(&manifest_block(&manifest, original)?)?;
    out.write_all(&payload.table)?;
    out.seek(SeekFrom::End(0))?;
    Ok(())
}

fn manifest_block(manifest: &Manifest, original: Option<&Original>) -> Result<Vec<u8>> {
    let object = manifest.to_object()?;
    if let Some(original) = original {
        return original.block_with(object);
    }
    let mut block = Vec::new();
    let (kind, value) = (tlv::JSON_MANIFEST, &object.to_json().into_bytes());
    Record { kind, value }.append_to(&mut block)?;
    Ok(block)
}

/// What is known of the payload written so far.
#[derive(Default)]
struct Payload {
    size: u64,
    hasher: Sha256Hasher,
    table: Vec<u8>,
}

fn write_payload(
    tree: &Tree,
    places: &[Place],
    codec: Codec,
    options: &WriteOptions,
    out: &mut dyn Output,
) -> Result<Payload> {
    // The thread caps keep the heap under 256 MB on any machine.
    let most_threads = if options.level == Level::Max { 6 } else { 32 };
    let mut payload = Payload::default();
    pipeline::ordered(
        options.threads.at_most(most_threads),
        batches(places),
        || (Compressor::new(codec, options.level), Vec::new()),
        |(compressor, raw), batch| {
            let (mut chunks, mut bytes) = (Vec::new(), Vec::new());
            for &place in batch {
                raw.resize(place.raw_size as usize, 0);
                let content = tree.items()[place.file_index as usize].content();
                content.read_at(place.raw_offset, raw)?;
                chunks.push(Chunk {
                    place,
                    compressed_size: compressor.append(raw, &mut bytes)? as u32,
                    payload_offset: 0,
                    raw_sha256: Sha256::of(raw),
                });
            }
            Ok((chunks, bytes))
        },
        |(chunks, bytes)| {
            for mut chunk in chunks {
                chunk.payload_offset = payload.size;
                chunk.append_to(&mut payload.table);
                payload.size += u64::from(chunk.compressed_size);
            }
            payload.hasher.update(&bytes);
            Ok(out.write_all(&bytes)?)
        },
    )?;
    Ok(payload)
}

fn batches(mut places: &[Place]) -> impl Iterator<Item = &[Place]> {
    std::iter::from_fn(move || {
        let mut size = 0;
        let batch = places.iter().take_while(|place| {
            let has_room = size < BATCH_SIZE;
            size += place.raw_size;
            has_room
        });
        places
            .split_off(..batch.count())
            .filter(|batch| !batch.is_empty())
    })
}
