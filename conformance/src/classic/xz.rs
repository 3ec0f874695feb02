//! tar.xz.

use std::io::{Read, Write};

use anyhow::{Result, ensure};
use dx_classic::TarXz;
use dx_core::Refusal::*;
use dx_core::{Format, Level};
use liblzma::stream::{Check, Filters, LzmaOptions, Stream};

use super::interop::{self, XZ};
use super::{check_fields, check_levels, raw_tar};
use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample, samples};

const TAR_XZ: Archiver = Archiver::new(&TarXz, Damage::Harmless);

/// `data` as one stream from liblzma's own encoder.
pub(super) fn stream(data: &[u8], check: Check, filters: &mut Filters) -> Result<Vec<u8>> {
    let stream = Stream::new_stream_encoder(filters.lzma2(&LzmaOptions::new_preset(0)?), check)?;
    let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream);
    encoder.write_all(data)?;
    Ok(encoder.finish()?)
}

fn ours() -> Result<Vec<u8>> {
    TAR_XZ.write(&samples::one_file())
}

/// Just large enough to be cut in two.
fn two_blocks() -> Sample {
    Sample::files([("a", kit::pattern(2 << 20))]).at(Level::Fast)
}

/// Our file with `patch` at `at`, and the CRC-32 that follows the bytes `covered` made right again.
fn with_field(at: usize, patch: &[u8], covered: std::ops::Range<usize>) -> Result<Vec<u8>> {
    let file = kit::patched(ours()?, at, patch);
    let crc = crc32fast::hash(&file[covered.clone()]).to_le_bytes();
    Ok(kit::patched(file, covered.end, &crc))
}

pub(crate) fn suite() -> Suite {
    let mut suite = TAR_XZ.suite();
    TAR_XZ.valid(&mut suite, "two-blocks", two_blocks);
    let several_streams = || {
        let tar = raw_tar::archive(&[raw_tar::file("hello.txt", "Hello, world!\n")]);
        Ok([
            stream(&tar[..600], Check::Crc64, Filters::new().x86())?,
            vec![0; 8],
            stream(&tar[600..700], Check::Sha256, &mut Filters::new())?,
            stream(&tar[700..], Check::None, Filters::new().arm64())?,
            vec![0; 4],
        ]
        .concat())
    };
    suite
        .valid("several-streams", several_streams, || {
            TAR_XZ.expect(&samples::one_file())
        })
        .about("Three streams with padding, each other check, and the filters for x86 and ARM64.");
    invalid(&mut suite);

    suite.determinism("levels", || check_levels(TAR_XZ));
    // The offsets are those of sections 2.1.1 and 3.1 of the xz specification.
    suite.determinism("fields-by-offset", || {
        let fields: [(usize, &[u8]); 3] = [
            (0, b"\xfd7zXZ\0\0\x01\x69\x22\xde\x36"),
            (12, b"\x02\xc0"),
            (15, b"\x80\x10\x21\x01\0"),
        ];
        check_fields(&ours()?, &fields)
    });
    interop::tar(&mut suite, TAR_XZ, "--xz");
    suite.interop("xz-sees-one-stream", || {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(&TAR_XZ.write(&two_blocks())?)?;
        let listed = kit::run(XZ.command()?.args(["--robot", "-l"]).arg(file.path()))?;
        let listed = String::from_utf8(listed)?;
        ensure!(listed.contains("totals\t1\t2\t"), "{listed}");
        Ok(())
    });
    suite.exhaustive("a-reader-of-one-stream-gets-it-all", || {
        let (file, mut tar) = (TAR_XZ.write(&two_blocks())?, Vec::new());
        liblzma::read::XzDecoder::new(&file[..]).read_to_end(&mut tar)?;
        ensure!(tar.len() == (2 << 20) + 3 * 512, "{} bytes", tar.len());
        Ok(())
    });
    suite.fuzz("tar_xz", |input| {
        TAR_XZ.fuzz(input);
        // A block's header is under a CRC, which mutations would never get past.
        if let Some(&words) = input.get(12).filter(|_| TarXz.recognizes(input))
            && let end = 12 + 4 * usize::from(words)
            && input.len() >= end + 4
        {
            let crc = crc32fast::hash(&input[12..end]).to_le_bytes();
            TAR_XZ.fuzz_read(&kit::patched(input.to_vec(), end, &crc));
        }
    });
    suite
}

fn invalid(suite: &mut Suite) {
    const BLOCK_HEADER: std::ops::Range<usize> = 12..20;
    suite.invalid("bad-magic", InvalidHeader, || {
        Ok(kit::patched(ours()?, 1, b"8"))
    });
    suite.invalid("bad-check", HashMismatch, || {
        let mut file = ours()?;
        // Before the footer and an index of twelve bytes each.
        let at = file.len() - 25;
        file[at] ^= 1;
        Ok(file)
    });
    suite.invalid("no-footer", InvalidOffsets, || {
        ours().map(|file| file[..file.len() - 12].to_vec())
    });
    suite.invalid("trailing-bytes", HashMismatch, || {
        Ok([ours()?, b"more than a header".to_vec()].concat())
    });
    suite.invalid("unknown-check", UnsupportedCodec, || {
        with_field(7, &[2], 6..8)
    });
    suite.invalid("unknown-filter", UnsupportedCodec, || {
        with_field(17, &[0x22], BLOCK_HEADER)
    });
    suite
        .invalid("huge-dictionary", LimitExceeded, || {
            with_field(19, &[36], BLOCK_HEADER)
        })
        .about("The block asks for a dictionary of 1 GiB.");
}
