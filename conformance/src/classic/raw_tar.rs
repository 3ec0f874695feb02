//! Tars put together block by block, to say what our writer never would.

use crate::kit;

const BLOCK: usize = 512;

/// A ustar header. It keeps its checksum right whatever is put in it.
pub(super) struct Header(Vec<u8>);

impl Header {
    pub(super) fn new(flag: u8, name: impl AsRef<[u8]>, size: u64) -> Self {
        Self(vec![0; BLOCK])
            .with(0, name)
            .with(100, "0000644\x000000000\x000000000")
            .with(124, format!("{size:011o}\x0000000000000"))
            .with(156, [flag])
            .with(257, "ustar\x0000")
    }

    pub(super) fn with(self, offset: usize, bytes: impl AsRef<[u8]>) -> Self {
        Self(kit::patched(self.0, offset, bytes.as_ref()))
    }

    pub(super) fn gnu(self) -> Self {
        self.with(257, "ustar  \0")
    }

    /// The header, `content` and padding.
    pub(super) fn then(mut self, content: impl AsRef<[u8]>) -> Vec<u8> {
        seal(&mut self.0);
        self.0.extend(content.as_ref());
        self.0.resize(self.0.len().next_multiple_of(BLOCK), 0);
        self.0
    }
}

fn seal(header: &mut [u8]) {
    header[148..156].fill(b' ');
    let sum: u32 = header.iter().copied().map(u32::from).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
}

pub(super) fn member(flag: u8, name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Vec<u8> {
    Header::new(flag, name, content.as_ref().len() as u64).then(content)
}

pub(super) fn file(name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Vec<u8> {
    member(b'0', name, content)
}

pub(super) fn hard_link(name: &str, target: &str) -> Vec<u8> {
    Header::new(b'1', name, 0).with(157, target).then("")
}

pub(super) fn symlink(name: &str, target: &str) -> Vec<u8> {
    Header::new(b'2', name, 0).with(157, target).then("")
}

/// An extended header of `key=value` records: type `x` for the next member, `g` for all.
pub(super) fn pax(flag: u8, records: &[&str]) -> Vec<u8> {
    let with_length = |record: &&str| {
        (record.len()..)
            .map(|len| (len, format!("{len} {record}\n")))
            .find_map(|(len, line)| (line.len() == len).then_some(line))
    };
    let text: String = records.iter().filter_map(with_length).collect();
    member(flag, "pax", text)
}

/// The members and the end marker.
pub(super) fn archive(members: &[Vec<u8>]) -> Vec<u8> {
    [members.concat(), vec![0; 2 * BLOCK]].concat()
}

pub(super) fn gzip(data: &[u8]) -> Vec<u8> {
    let mut compressor = libdeflater::Compressor::default();
    let mut file = vec![0; compressor.gzip_compress_bound(data.len())];
    let len = compressor.gzip_compress(data, &mut file);
    file.truncate(len.expect("the buffer is as large as the bound"));
    file
}

/// `bytes` as an archive in which each block with an octal size passes for a header.
pub(super) fn with_checksums_mended(bytes: &[u8]) -> Vec<u8> {
    let mut tar = bytes.to_vec();
    tar.resize(tar.len().next_multiple_of(BLOCK), 0);
    tar.chunks_mut(BLOCK)
        .filter(|block| matches!(block[124], b'0'..=b'7' | 0x80))
        .for_each(seal);
    archive(&[tar])
}
