//! One xz stream, put together from blocks that are compressed apart.
//!
//! liblzma does the compressing. Its own threaded encoder would need a second thread pool, and
//! separate streams will not do, since some readers stop after the first.

use std::io::Write;

use dx_core::{Error, Level, Result};
use liblzma::stream::{Filters, LzmaOptions, PRESET_EXTREME, Stream};
use liblzma::write::XzEncoder;

pub(crate) const MAGIC: &[u8] = b"\xfd7zXZ\0";

/// Each block ends with a CRC-32, the one check that every reader has.
const STREAM_FLAGS: [u8; 2] = [0, 1];
const CHECK_LEN: usize = 4;

/// A block with one filter, whose header gives both sizes, so that `xz` unpacks on all cores too.
const BLOCK_FLAGS: u8 = 0xc0;
const LZMA2: u8 = 0x21;
const MIN_DICTIONARY_LOG: u32 = 12;

/// A compressed block, with the two sizes that the index needs.
pub(crate) struct Block {
    pub(crate) bytes: Vec<u8>,
    sizes: [u64; 2],
}

impl Block {
    pub(crate) fn compress(data: &[u8], level: Level) -> Result<Self> {
        let (preset, max_dictionary_log) = match level {
            Level::Fast => (1, 20),
            Level::Default => (6, 23),
            Level::Max => (6 | PRESET_EXTREME, 24),
        };
        // A dictionary larger than the block gains nothing, and costs ten times its size in memory.
        let log = data.len().next_power_of_two().ilog2();
        let log = log.clamp(MIN_DICTIONARY_LOG, max_dictionary_log);
        let packed = lzma2(data, preset, 1 << log).map_err(|error| {
            Error::unusable(format!("the xz encoder failed: {error}"))
                .with_hint("fewer threads or a lower level need less memory")
        })?;

        let mut bytes = vec![0, BLOCK_FLAGS];
        push_number(&mut bytes, packed.len() as u64);
        push_number(&mut bytes, data.len() as u64);
        bytes.extend([LZMA2, 1, 2 * (log - MIN_DICTIONARY_LOG) as u8]);
        pad(&mut bytes);
        bytes[0] = (bytes.len() / 4) as u8;
        bytes.extend(crc(&bytes));

        bytes.extend(packed);
        let unpadded = bytes.len() + CHECK_LEN;
        pad(&mut bytes);
        bytes.extend(crc(data));
        let sizes = [unpadded as u64, data.len() as u64];
        Ok(Self { bytes, sizes })
    }
}

fn lzma2(data: &[u8], preset: u32, dictionary: u32) -> std::io::Result<Vec<u8>> {
    let mut options = LzmaOptions::new_preset(preset)?;
    let stream = Stream::new_raw_encoder(Filters::new().lzma2(options.dict_size(dictionary)))?;
    let mut encoder = XzEncoder::new_stream(Vec::new(), stream);
    encoder.write_all(data)?;
    encoder.finish()
}

/// What stands before the first block.
pub(crate) fn header() -> Vec<u8> {
    [MAGIC, &STREAM_FLAGS, &crc(&STREAM_FLAGS)].concat()
}

/// The sizes of the blocks written so far.
#[derive(Default)]
pub(crate) struct Index(Vec<[u64; 2]>);

impl Index {
    pub(crate) fn add(&mut self, block: &Block) {
        self.0.push(block.sizes);
    }

    /// What stands after the last block: the index and the footer.
    pub(crate) fn into_trailer(self) -> Vec<u8> {
        let mut index = vec![0];
        push_number(&mut index, self.0.len() as u64);
        for size in self.0.as_flattened() {
            push_number(&mut index, *size);
        }
        pad(&mut index);
        let backward_size = (index.len() as u32 / 4).to_le_bytes();
        let footer = [&backward_size[..], &STREAM_FLAGS].concat();
        [&index[..], &crc(&index), &crc(&footer), &footer, b"YZ"].concat()
    }
}

/// Seven bits to a byte, the lowest first.
fn push_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn pad(bytes: &mut Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(4), 0);
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}
