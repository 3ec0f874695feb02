//! An open archive.

use std::io::Write;

use dx_core::keys::PublicKey;
use dx_core::{
    Archive, Bytes, Discard, Entry, EntryPath, Metadata, ReadOptions, Refusal, Result, Sha256,
    Sink, Threads, Verified,
};

use crate::block::{BlockDecoder, Codec};
use crate::envelope::{Envelope, HEADER_LEN};
use crate::index::Index;
use crate::manifest;
use crate::unpack::{Blocks, read_file, unpack};

pub struct Reader {
    bytes: Bytes,
    envelope: Envelope,
    index: Index,
    threads: Threads,
}

impl Reader {
    pub fn open(bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        let envelope = Envelope::parse(&bytes)?;
        let manifest = manifest::decode(&bytes[envelope.manifest.clone()], &options.limits)?;
        let data = HEADER_LEN as u64..envelope.manifest.start as u64;
        let index = Index::new(manifest, data, bytes.len() as u64, options)?;
        Ok(Self {
            bytes,
            envelope,
            index,
            threads: options.threads,
        })
    }

    /// Describes the bytes that belong to no known part, if there are any.
    fn unknown_bytes(&self) -> Option<String> {
        let blocks = self.index.blocks.iter();
        let blocks_len = blocks.map(|block| block.stored_len() as usize).sum();
        let len = self.envelope.unknown_len(blocks_len);
        (len > 0).then(|| format!("{len} bytes belong to no known part and cannot be checked"))
    }
}

impl Archive for Reader {
    fn metadata(&self) -> Result<Metadata> {
        Ok(self.index.metadata.clone())
    }

    fn timestamp(&self) -> Option<u64> {
        Some(self.envelope.timestamp)
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        let files = self.index.files.iter();
        Ok(files.map(|file| file.entry.clone()).collect())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let files = &self.index.files;
        let Ok(at) = files.binary_search_by(|file| file.entry.path.cmp(path)) else {
            return Ok(None);
        };
        let mut decoder = BlockDecoder::new(&self.bytes);
        read_file(&self.index, &files[at], &mut decoder, |bytes| {
            Ok(out.write_all(bytes)?)
        })?;
        Ok(Some(files[at].entry.clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        unpack(&self.bytes, &self.index, Blocks::Used, self.threads, sink)
    }

    fn verify(&self) -> Result<Verified> {
        if let Some(fault) = self.unknown_bytes()
            && !self.envelope.is_later_minor()
        {
            return Err(Refusal::InvalidOffsets.because(fault));
        }
        unpack(
            &self.bytes,
            &self.index,
            Blocks::All,
            self.threads,
            &Discard,
        )?;
        self.envelope.check_signature(&self.bytes)?;
        Ok(Verified {
            signer: self.envelope.signer(),
        })
    }

    fn signer(&self) -> Result<Option<PublicKey>> {
        Ok(self.envelope.signer())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(self.envelope.identity(&self.bytes))
    }

    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        let blocks = &self.index.blocks;
        let stored = blocks.iter().filter(|b| b.codec == Codec::Stored).count();
        let compressed = blocks.len() - stored;
        Ok(vec![
            ("format version", format!("0.{}", self.envelope.minor)),
            ("blocks", format!("{compressed} zstd, {stored} stored")),
            (
                "manifest",
                format!("{} bytes", self.envelope.manifest.len()),
            ),
        ])
    }

    fn notices(&self) -> Vec<String> {
        let mut notices = self.index.notices.clone();
        notices.extend(self.unknown_bytes());
        if !self.envelope.manifest_is_checked {
            notices.push("no checksum covers the names and modes in this archive".to_owned());
        }
        notices
    }
}
