//! An open package.

use std::io::Write;

use dx_core::keys::PublicKey;
use dx_core::{
    Archive, Bytes, Discard, Entry, EntryGuard, EntryPath, Metadata, ReadOptions, Refusal, Result,
    Sha256, Sink, Verified, pipeline,
};

use crate::chunk::{self, CHUNK_SIZE, Chunk};
use crate::codec::{Codec, Decompressor};
use crate::header::{FORMAT_VERSION, Header};
use crate::json::{self, Object};
use crate::manifest::Manifest;
use crate::rewrite::Original;
use crate::signature::SignatureBlock;
use crate::{tlv, view};

/// Each thread holds up to two chunks.
const MOST_THREADS: usize = 64;

pub struct Package {
    bytes: Bytes,
    header: Header,
    manifest: Manifest,
    chunks: Vec<Chunk>,
    signature: Option<SignatureBlock>,
    options: ReadOptions,
}

impl Package {
    pub fn open(bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let (header, limits) = (Header::parse(&bytes)?, &options.limits);
        limits.check_table("the manifest", header.manifest.size)?;
        limits.check_table("the chunk table", header.chunk_table.size)?;

        let in_manifest = |error: dx_core::Error| error.context("in the manifest");
        let json = tlv::json_manifest(header.manifest.of(&bytes))?;
        let object = Object::parse(json).map_err(in_manifest)?;
        limits.check_entries(object.text("files").map_or(0, json::count))?;
        let manifest = Manifest::from_object(&object).map_err(in_manifest)?;
        EntryGuard::new(limits, bytes.len() as u64).admit_listing(&manifest.files, |file| file)?;
        manifest.check_digest(&object)?;

        let table = header.chunk_table.of(&bytes);
        let chunks = chunk::parse_table(table, &manifest.files, header.payload.size)?;
        check_hash("the chunk table", table, manifest.chunk_table_sha256)?;
        let signature = Some(header.signature.of(&bytes)).filter(|block| !block.is_empty());
        Ok(Self {
            signature: signature.map(SignatureBlock::parse).transpose()?,
            bytes,
            header,
            manifest,
            chunks,
            options: *options,
        })
    }

    fn codec(&self) -> Result<Codec> {
        Codec::admit(&self.manifest.compression, self.options.optional_codec)
    }

    fn chunks_of(&self, file: usize) -> &[Chunk] {
        let before = |file| (self.chunks).partition_point(|c| (c.place.file_index as usize) < file);
        &self.chunks[before(file)..before(file + 1)]
    }

    /// Replaces the content of `raw` with the checked bytes of `chunk`.
    fn decode(&self, chunk: &Chunk, codec: &mut Decompressor, raw: &mut Vec<u8>) -> Result<()> {
        let payload = self.header.payload.of(&self.bytes);
        let compressed =
            &payload[chunk.payload_offset as usize..][..chunk.compressed_size as usize];
        raw.resize(chunk.place.raw_size as usize, 0);
        let fault = if !codec.fill(compressed, raw) {
            "does not decompress to its declared size"
        } else if Sha256::of(raw) != chunk.raw_sha256 {
            "does not match its SHA-256"
        } else {
            return Ok(());
        };
        let path = self.manifest.files[chunk.place.file_index as usize]
            .path
            .as_str();
        let number = chunk.place.chunk_index;
        Err(Refusal::HashMismatch.because(format!("chunk {number} of {path:?} {fault}")))
    }

    /// Delivers the files of at most one chunk, each wholly by one thread.
    fn unpack_small(&self, codec: Codec, sink: &dyn Sink) -> Result<()> {
        let files = self.manifest.files.iter().enumerate();
        let small: Vec<_> = files.filter(|(_, file)| file.size <= CHUNK_SIZE).collect();
        let threads = self.options.threads.at_most(MOST_THREADS);
        // Threads that take long runs of files seldom wait for the same directory.
        let run_len = (small.len() / (8 * threads.get())).clamp(1, 64);
        let init = || (Decompressor::new(codec), Vec::new());
        pipeline::for_each(threads, small.chunks(run_len), init, |(codec, raw), run| {
            run.iter().try_for_each(|&(index, file)| {
                match self.chunks_of(index).first() {
                    Some(chunk) => self.decode(chunk, codec, raw)?,
                    None => raw.clear(),
                }
                sink.put(file, raw)
            })
        })
    }

    /// Delivers the other files, whose chunks are decoded in parallel and written in order.
    fn unpack_large(&self, codec: Codec, sink: &dyn Sink) -> Result<()> {
        let file_of = |chunk: &Chunk| &self.manifest.files[chunk.place.file_index as usize];
        let large: Vec<_> = (self.chunks.iter().filter(|c| file_of(c).size > CHUNK_SIZE)).collect();
        let mut unfinished = None;
        pipeline::ordered(
            self.options.threads.at_most(MOST_THREADS),
            large,
            || Decompressor::new(codec),
            |codec, chunk| {
                let mut raw = Vec::new();
                self.decode(chunk, codec, &mut raw).map(|()| (chunk, raw))
            },
            |(chunk, raw)| {
                let file = file_of(chunk);
                let mut writer = unfinished.take().map_or_else(|| sink.begin(file), Ok)?;
                writer.write(&raw)?;
                if chunk.place.raw_offset + raw.len() as u64 == file.size {
                    return writer.finish();
                }
                unfinished = Some(writer);
                Ok(())
            },
        )
    }
}

fn check_hash(what: &str, bytes: &[u8], expected: Sha256) -> Result<()> {
    if Sha256::of(bytes) == expected {
        return Ok(());
    }
    Err(Refusal::HashMismatch.because(format!("{what} does not match its SHA-256")))
}

impl Archive for Package {
    fn metadata(&self) -> Result<Metadata> {
        Ok(self.manifest.package.clone())
    }

    fn timestamp(&self) -> Option<u64> {
        Some(self.manifest.created)
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.manifest.files.clone())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let files = &self.manifest.files;
        let Ok(index) = files.binary_search_by(|file| file.path.cmp(path)) else {
            return Ok(None);
        };
        let (mut codec, mut raw) = (Decompressor::new(self.codec()?), Vec::new());
        for chunk in self.chunks_of(index) {
            self.decode(chunk, &mut codec, &mut raw)?;
            out.write_all(&raw)?;
        }
        Ok(Some(files[index].clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        let codec = self.codec()?;
        self.unpack_small(codec, sink)?;
        self.unpack_large(codec, sink)
    }

    fn verify(&self) -> Result<Verified> {
        self.unpack(&Discard)?;
        // The chunk hashes miss changes that decompress alike, such as Deflate's padding bits.
        let payload = self.header.payload.of(&self.bytes);
        check_hash("the payload", payload, self.manifest.payload_sha256)?;
        if let Some(signature) = &self.signature {
            signature.check(self.identity()?)?;
        }
        let signer = self.signer()?;
        Ok(Verified { signer })
    }

    fn signer(&self) -> Result<Option<PublicKey>> {
        Ok(self.signature.as_ref().map(|block| block.public_key))
    }

    fn has_unknown_fields(&self) -> Result<bool> {
        Ok(Original::parse(&self.bytes)?.has_unknown_fields())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(self.header.content_hash(&self.bytes))
    }

    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        Ok(vec![
            ("format version", FORMAT_VERSION.to_string()),
            ("compression", self.manifest.compression.clone()),
            ("chunks", self.chunks.len().to_string()),
        ])
    }

    fn json_view(&self) -> Result<Option<String>> {
        view::export(&self.bytes, self.header, &self.chunks).map(Some)
    }
}
