//! Tar in each compression, one compressed file, and zip.

mod interop;
mod lone;
mod only_read;
mod raw_tar;
mod raw_zip;
mod tar_reading;
mod tar_vectors;
mod xz;
mod zip_found;
mod zip_vectors;

use anyhow::{Result, ensure};
use dx_classic::{TarGz, TarZst, Zip};
use dx_core::EntryKind::{File, Symlink};
use dx_core::{Format, Level, Refusal};

pub(crate) use self::lone::suite as lone;
pub(crate) use self::only_read::{tar, tar_bz2};
pub(crate) use self::xz::suite as tar_xz;
use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample, samples};

const TAR_GZ: Archiver = Archiver::new(&TarGz, Damage::Harmless);
const TAR_ZST: Archiver = Archiver::new(&TarZst, Damage::Harmless);
const ZIP: Archiver = Archiver::new(&Zip, Damage::ContentKept);

/// The tar layer is the same in every compression, so its vectors are in this suite alone.
pub(crate) fn tar_gz() -> Suite {
    let mut suite = TAR_GZ.suite();
    TAR_GZ
        .valid(&mut suite, "name-lengths", name_lengths)
        .about("Names and targets on both sides of each limit of ustar.");
    tar_vectors::untidy(&mut suite);
    tar_vectors::invalid(&mut suite);
    gzip_vectors(&mut suite);
    tar_reading::checks(&mut suite);
    suite.exhaustive("ours-has-no-hazards", || check_no_hazards(&TarGz, TAR_GZ));
    suite.determinism("levels", || check_levels(TAR_GZ));
    suite.determinism("fields-by-offset", check_tar_fields);
    interop::tar(&mut suite, TAR_GZ, "--gzip");
    interop::tar_dialects(&mut suite);
    suite.example("one-gzip-member", || {
        let file = TAR_GZ.write(&samples::large().at(Level::Fast))?;
        let mut first_member = flate2::bufread::GzDecoder::new(&file[..]);
        std::io::copy(&mut first_member, &mut std::io::sink())?;
        ensure!(first_member.into_inner().is_empty(), "more follows it");
        Ok(())
    });
    suite.fuzz("tar_gz", |input| {
        TAR_GZ.fuzz(input);
        // Mutations of compressed bytes rarely reach the headers.
        if !TarGz.recognizes(input) {
            TAR_GZ.fuzz_read(&raw_tar::gzip(&raw_tar::with_checksums_mended(input)));
        }
    });
    suite
}

fn gzip_vectors(suite: &mut Suite) {
    let file = || TAR_GZ.write(&samples::one_file());
    let flipped_from_end = move |back: usize| {
        let mut file = file()?;
        let at = file.len() - back;
        file[at] ^= 1;
        Ok(file)
    };
    suite.invalid("bad-magic", Refusal::InvalidHeader, move || {
        Ok(kit::patched(file()?, 1, b"\x8c"))
    });
    suite.invalid("bad-crc", Refusal::HashMismatch, move || {
        flipped_from_end(8)
    });
    suite.invalid("bad-length", Refusal::HashMismatch, move || {
        flipped_from_end(4)
    });
    suite.invalid("gzip-cut-short", Refusal::InvalidOffsets, move || {
        file().map(|file| file[..file.len() - 8].to_vec())
    });
    suite.invalid("trailing-bytes", Refusal::HashMismatch, move || {
        Ok([file()?, b"more".to_vec()].concat())
    });
}

pub(crate) fn tar_zst() -> Suite {
    let mut suite = TAR_ZST.suite();
    let file = || TAR_ZST.write(&samples::one_file());
    let frames = || {
        let tar = raw_tar::archive(&[raw_tar::file("hello.txt", "Hello, world!\n")]);
        let [front, back] = [&tar[..700], &tar[700..]].map(|part| zstd::bulk::compress(part, 3));
        let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0hi".to_vec();
        Ok([skippable, front?, back?].concat())
    };
    suite
        .valid("several-frames", frames, || {
            TAR_ZST.expect(&samples::one_file())
        })
        .about("A skippable frame, then two frames without checksums.");
    suite.invalid("bad-magic", Refusal::InvalidHeader, move || {
        Ok(kit::patched(file()?, 0, b"\x29"))
    });
    suite.invalid("bad-checksum", Refusal::HashMismatch, move || {
        let mut file = file()?;
        *file.last_mut().expect("a frame is not empty") ^= 1;
        Ok(file)
    });
    suite
        .invalid("last-frame-missing", Refusal::InvalidOffsets, || {
            Ok(zstd::bulk::compress(&raw_tar::file("a", "text"), 3)?)
        })
        .about("Cut between two frames and two members: only the missing end marker shows it.");
    suite
        .invalid("huge-window", Refusal::LimitExceeded, || {
            Ok(b"\x28\xb5\x2f\xfd\x00\xa0\x03\x20\x00\x00".to_vec())
        })
        .about("An empty tar in a frame that asks for a window of 1 GiB.");
    suite.determinism("levels", || check_levels(TAR_ZST));
    interop::tar(&mut suite, TAR_ZST, "--zstd");
    suite.fuzz("tar_zst", |input| TAR_ZST.fuzz(input));
    suite
}

pub(crate) fn zip() -> Suite {
    let mut suite = ZIP.suite();
    zip_vectors::untidy(&mut suite);
    zip_vectors::invalid(&mut suite);
    zip_found::add(&mut suite);
    suite.exhaustive("hazards-are-told", zip_vectors::hazards_are_told);
    suite.exhaustive("ours-has-no-hazards", || check_no_hazards(&Zip, ZIP));
    suite.determinism("levels", || check_levels(ZIP));
    suite.determinism("fields-by-offset", check_zip_fields);
    interop::zip(&mut suite);
    suite.fuzz("zip", |input| {
        ZIP.fuzz(input);
        zip_found::fuzz_deflate64(input);
    });
    suite
}

fn name_lengths() -> Sample {
    let run = |letter: &str, len| letter.repeat(len);
    let files = [
        run("a", 100),
        run("b", 101),
        format!("{}/{}", run("c", 155), run("c", 100)),
        format!("{}/{}", run("d", 156), run("d", 100)),
        format!("{}\n{}", run("é", 60), run("e", 400)),
    ];
    let links = [100, 101].map(|len| (format!("link-{len}"), Symlink, run("t", len)));
    let files = files.map(|name| (name, File, "text".to_owned()));
    Sample::of(files.into_iter().chain(links))
}

/// A hazard fails a rebuild, so what we write must have none.
fn check_no_hazards(format: &dyn Format, archiver: Archiver) -> Result<()> {
    for sample in [samples::kinds(), samples::names(), name_lengths()] {
        let archive = format.open(archiver.write(&sample)?.into(), &Default::default())?;
        let hazards = archive.hazards()?;
        ensure!(hazards.is_empty(), "{hazards:?}");
    }
    Ok(())
}

/// Each level compresses, and the highest compresses most.
fn check_levels(format: Archiver) -> Result<()> {
    const LEN: usize = 50_000;
    let size = |level| {
        let sample = Sample::files([("a", kit::prose(1, LEN))]).at(level);
        format.write(&sample).map(|file| file.len())
    };
    let (fast, max) = (size(Level::Fast)?, size(Level::Max)?);
    ensure!(max < fast && fast < LEN / 2, "fast {fast}, max {max}");
    Ok(())
}

fn check_fields(file: &[u8], fields: &[(usize, &[u8])]) -> Result<()> {
    for &(at, expected) in fields {
        let found = &file[at..][..expected.len()];
        ensure!(found == expected, "at {at}: {}", found.escape_ascii());
    }
    Ok(())
}

/// The offsets are those of ustar in POSIX.
fn check_tar_fields() -> Result<()> {
    let file = TAR_GZ.write(&samples::one_file())?;
    check_fields(&file, &[(0, b"\x1f\x8b\x08\0\0\0\0\0\0\xff")])?;
    let mut tar = Vec::new();
    std::io::copy(&mut flate2::read::GzDecoder::new(&file[..]), &mut tar)?;
    ensure!(tar.len() == 4 * 512, "the tar has {} bytes", tar.len());
    let fields: [(usize, &[u8]); 8] = [
        (0, b"hello.txt\0"),
        (100, b"0000644\x000000000\x000000000\0"),
        (124, b"00000000016\0"),
        (136, b"02263523000\0"),
        (156, b"0"),
        (257, b"ustar\x0000\0"),
        (512, b"Hello, world!\n\0"),
        (1024, &[0; 1024]),
    ];
    check_fields(&tar, &fields)
}

/// The offsets are those of APPNOTE 4.3.7, 4.3.12 and 4.3.16.
fn check_zip_fields() -> Result<()> {
    let fields: [(usize, &[u8]); 8] = [
        (0, b"PK\x03\x04\x14\0\0\0\0\0"),
        (10, b"\0\0\x21\0"),
        (14, b"\x18\xa7\x55\x7b\x0e\0\0\0\x0e\0\0\0\x09\0\x09\0"),
        (30, b"hello.txtUT\x05\0\x01\x00\xa6\xce\x12"),
        (48, b"Hello, world!\n"),
        (62, b"PK\x01\x02\x2d\x03"),
        (62 + 38, b"\0\0\xa4\x81\0\0\0\0"),
        (
            126,
            b"PK\x05\x06\0\0\0\0\x01\0\x01\0\x40\0\0\0\x3e\0\0\0\0\0",
        ),
    ];
    check_fields(&ZIP.write(&samples::one_file())?, &fields)
}
