//! Feeds a download, or a folder that is already unpacked, to the safe extractor.

use std::io::Read;
use std::path::Path;

use dx_classic::{TarGz, Zip};
use dx_core::{
    Bytes, Entry, EntryKind, EntryPath, Format, Limits, ReadOptions, Refusal, Result, Sink,
};
use flate2::read::MultiGzDecoder;

use crate::manifest::Packing;

pub fn archive(bytes: Bytes, packing: Packing<'_>, sink: &dyn Sink) -> Result<()> {
    let format: &dyn Format = match packing {
        Packing::Zip => &Zip,
        Packing::TarGz => &TarGz,
        Packing::Gz(name) => return gunzip(&bytes, EntryPath::new(name)?, sink),
    };
    format.open(bytes, &ReadOptions::default())?.unpack(sink)
}

fn gunzip(packed: &[u8], path: EntryPath, sink: &dyn Sink) -> Result<()> {
    let (limits, packed_len) = (Limits::default(), packed.len() as u64);
    let mut decoder =
        Damaged(MultiGzDecoder::new(packed)).take(limits.max_expanded(packed_len) + 1);
    let content = Bytes::spool(&mut decoder)?;
    let size = content.len() as u64;
    limits.check_expansion(packed_len, size)?;
    sink.put(
        &Entry {
            path,
            kind: EntryKind::File,
            size,
        },
        &content,
    )
}

/// Marks the errors of a decoder that reads from memory as what they are: damage.
struct Damaged<R>(R);

impl<R: Read> Read for Damaged<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.0
            .read(buffer)
            .map_err(|error| Refusal::HashMismatch.because(error.to_string()).into())
    }
}

pub fn folder(dir: &Path, sink: &dyn Sink) -> Result<()> {
    for item in dx_core::scan(dir, |_| true)?.tree.items() {
        let mut writer = sink.begin(item.entry())?;
        item.content().for_each_piece(|piece| writer.write(piece))?;
        writer.finish()?;
    }
    Ok(())
}
