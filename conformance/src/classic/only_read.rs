//! Plain tar and tar.bz2, which are read but not written.

use std::io::Write;

use anyhow::{Result, ensure};
use dx_classic::{Tar, TarBz2};
use dx_core::Refusal::*;
use dx_core::{Format, Level};

use super::{TAR_GZ, interop, raw_tar};
use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample, samples, trees};

/// No checksum covers the content of a plain tar, so it promises nothing about damage.
const TAR: Archiver = Archiver::new(&Tar, Damage::Harmless);
const TAR_BZ2: Archiver = Archiver::new(&TarBz2, Damage::Harmless);

pub(super) fn bzip2(data: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(data)?;
    Ok(encoder.finish()?)
}

/// The tar that is inside our tar.gz of `sample`.
fn plain(sample: &Sample) -> Result<Vec<u8>> {
    let (file, mut tar) = (TAR_GZ.write(&sample.clone().at(Level::Fast))?, Vec::new());
    std::io::copy(&mut flate2::read::GzDecoder::new(&file[..]), &mut tar)?;
    Ok(tar)
}

fn one_file() -> Result<Vec<u8>> {
    plain(&samples::one_file())
}

/// What both share. `wrap` makes a file of the format from a tar.
fn suite(
    name: &'static str,
    format: Archiver,
    wrap: fn(&[u8]) -> Result<Vec<u8>>,
    gnu_option: &'static str,
) -> Suite {
    let mut suite = Suite::new(name, name, move |file, _| Ok(format.read(file)?));
    let sampled: [(_, fn() -> Sample); 2] =
        [("one-file", samples::one_file), ("kinds", samples::kinds)];
    for (name, sample) in sampled {
        let write = move || wrap(&plain(&sample())?);
        suite.valid(name, write, move || format.expect(&sample()));
    }
    suite.invalid("no-end-marker", InvalidOffsets, move || {
        wrap(&one_file()?[..1024])
    });
    suite.invalid("dot-dot", UnsafePath, move || {
        wrap(&raw_tar::archive(&[raw_tar::file("../a", "text")]))
    });
    suite.invalid("huge-size", LimitExceeded, move || {
        wrap(&raw_tar::Header::new(b'0', "a", 7 << 30).then(""))
    });
    let reads_back = move |sample: Sample| {
        let read = format.read(&wrap(&plain(&sample)?)?)?;
        ensure!(read == format.expect(&sample)?, "read {read}");
        Ok(())
    };
    suite.property("reads-any-tree", 16, || trees::samples(3000), reads_back);
    interop::reads_gnu_tar(&mut suite, format, gnu_option);
    suite
}

pub(crate) fn tar() -> Suite {
    let mut suite = suite("tar", TAR, |tar| Ok(tar.to_vec()), "--no-auto-compress");
    suite.invalid("header-checksum", InvalidHeader, || {
        Ok(kit::patched(one_file()?, 0, b"j"))
    });
    suite.invalid("content-cut-short", InvalidOffsets, || {
        Ok(one_file()?[..520].to_vec())
    });
    suite.exhaustive("is-told-by-its-first-header", || {
        let named = |name: &[u8]| Tar.recognizes(&raw_tar::file(name, ""));
        ensure!(named(b"a") && named(b"BZh91AY&SY") && named(b"CPAR"));
        ensure!(!named(b"PK\x03\x04") && !named(b"\x1f\x8b"));
        ensure!(!Tar.recognizes(&[0; 1024]) && !Tar.recognizes(&kit::prose(1, 1024)));
        Ok(())
    });
    suite.fuzz("tar", |input| {
        TAR.fuzz_read(input);
        TAR.fuzz_read(&raw_tar::with_checksums_mended(input));
    });
    suite
}

pub(crate) fn tar_bz2() -> Suite {
    let mut suite = suite("tar.bz2", TAR_BZ2, bzip2, "--bzip2");
    let file = || bzip2(&one_file()?);
    let several_streams = || {
        let tar = one_file()?;
        Ok([
            bzip2(&tar[..520])?,
            bzip2(&[])?,
            bzip2(&tar[520..])?,
            vec![0; 9],
        ]
        .concat())
    };
    suite
        .valid("several-streams", several_streams, || {
            TAR_BZ2.expect(&samples::one_file())
        })
        .about("Three streams as pbzip2 writes them, one of them empty, then zeros as padding.");
    suite.invalid("bad-magic", InvalidHeader, move || {
        Ok(kit::patched(file()?, 2, b"H"))
    });
    suite.invalid("bad-crc", HashMismatch, move || {
        Ok(kit::patched(file()?, 10, &[0; 4]))
    });
    suite.invalid("trailing-bytes", HashMismatch, move || {
        Ok([file()?, b"more".to_vec()].concat())
    });
    suite.exhaustive("damage", move || TAR_BZ2.check_damage(&file()?));
    suite.fuzz("tar_bz2", |input| TAR_BZ2.fuzz_read(input));
    suite
}
