//! xz streams with a CRC-64.

use std::io::Write;

use dx_core::{Refusal, Result};
use liblzma::stream::{Action, Check, Error, Filters, LzmaOptions, Status, Stream};
use liblzma::write::XzEncoder;

use super::pump::{Advance, pump};
use super::{Backend, Emit};

/// The dictionary of each preset, as a power of two.
const PRESET_DICTIONARY_LOG: [u32; 10] = [18, 20, 21, 22, 22, 23, 23, 24, 25, 26];
const MIN_DICTIONARY_LOG: u32 = 12;
/// Enough for the largest preset.
const DECODER_MEMORY: u64 = 80 << 20;

pub(super) fn compress(data: &[u8], level: u8) -> Result<Vec<u8>> {
    encode(data, level).map_err(|error| Backend::Xz.failed(error))
}

fn encode(data: &[u8], level: u8) -> std::io::Result<Vec<u8>> {
    // A dictionary larger than the block gains nothing, and costs ten times its size in memory.
    let block_log = data.len().next_power_of_two().ilog2();
    let log = block_log.clamp(
        MIN_DICTIONARY_LOG,
        PRESET_DICTIONARY_LOG[usize::from(level)],
    );
    let mut options = LzmaOptions::new_preset(level.into())?;
    options.dict_size(1 << log);
    let stream = Stream::new_stream_encoder(Filters::new().lzma2(&options), Check::Crc64)?;
    let mut encoder = XzEncoder::new_stream(Vec::new(), stream);
    encoder.write_all(data)?;
    encoder.finish()
}

pub(super) fn stream(payload: &[u8], emit: &mut Emit<'_>) -> Result<()> {
    let refuse = |error| match error {
        Error::MemLimit | Error::Mem => {
            Refusal::LimitExceeded.because("the xz payload needs more memory than any preset does")
        }
        error => Backend::Xz.damaged(error),
    };
    let mut stream = Stream::new_stream_decoder(DECODER_MEMORY, 0).map_err(refuse)?;
    pump(Backend::Xz, payload, emit, |input, output| {
        let (read, written) = (stream.total_in(), stream.total_out());
        let status = stream.process(input, output, Action::Run).map_err(refuse)?;
        Ok(Advance {
            consumed: (stream.total_in() - read) as usize,
            produced: (stream.total_out() - written) as usize,
            ended: status == Status::StreamEnd,
        })
    })
}
