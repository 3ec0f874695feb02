//! One compressed file, with no tar around it.

use anyhow::{Context, Result, ensure};
use dx_classic::Lone;
use dx_core::Refusal::*;
use dx_core::{Format, ReadOptions};
use liblzma::stream::{Check, Filters};
use serde_json::Value;

use super::{TAR_GZ, only_read, raw_tar, xz};
use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample};

type Compress = fn(&[u8]) -> Result<Vec<u8>>;

const COMPRESSIONS: [(&str, Compress); 4] = [
    ("gz", |data| Ok(raw_tar::gzip(data))),
    ("zst", |data| {
        let mut compressor = zstd::bulk::Compressor::new(3)?;
        compressor.include_checksum(true)?;
        Ok(compressor.compress(data)?)
    }),
    ("xz", |data| {
        xz::stream(data, Check::Crc64, &mut Filters::new())
    }),
    ("bz2", only_read::bzip2),
];

fn text() -> Vec<u8> {
    kit::prose(1, 700)
}

fn read(file: &[u8]) -> dx_core::Result<Value> {
    let format = Lone::detect(file).ok_or_else(|| InvalidHeader.because("it is not one file"))?;
    Archiver::new(format, Damage::Harmless).read(file)
}

fn expect(content: &[u8]) -> Result<Value> {
    TAR_GZ.expect(&Sample::files([("data", content)]))
}

pub(crate) fn suite() -> Suite {
    let mut suite = Suite::new("lone", "gz", |file, _| Ok(read(file)?));
    for (name, compress) in COMPRESSIONS {
        let file = move || compress(&text());
        suite.valid(name, file, || expect(&text())).extension(name);
        let a_tar = move || compress(&raw_tar::archive(&[raw_tar::file("a", "text")]));
        suite
            .invalid(format!("tar-in-{name}"), InvalidHeader, a_tar)
            .extension(name);
        suite.exhaustive(format!("damage-{name}"), move || {
            let file = compress(b"text")?;
            let format = Lone::detect(&file[..]).context("not detected")?;
            Archiver::new(format, Damage::Harmless).check_damage(&file)
        });
        suite.exhaustive(format!("the-cap-holds-{name}"), move || {
            check_cap(&compress(&[1; 100_000])?)
        });
    }
    let after_zeros = || [vec![0; 2048], text()].concat();
    suite
        .valid(
            "starts-with-zeros",
            move || Ok(raw_tar::gzip(&after_zeros())),
            move || expect(&after_zeros()),
        )
        .about("It starts as an empty tar does.");
    suite.invalid("bad-crc", HashMismatch, || {
        let members = [raw_tar::gzip(&text()), raw_tar::gzip(b"more")].concat();
        let at = members.len() - 8;
        Ok(kit::patched(members, at, &[0; 4]))
    });
    suite.invalid("cut-short", InvalidOffsets, || {
        let file = raw_tar::gzip(&text());
        Ok(file[..file.len() - 4].to_vec())
    });
    suite.property(
        "round-trip",
        16,
        || kit::payloads(3000),
        |content| {
            let content = [b"x", &content[..]].concat();
            for (name, compress) in COMPRESSIONS {
                ensure!(read(&compress(&content)?)? == expect(&content)?, "{name}");
            }
            Ok(())
        },
    );
    suite.exhaustive("is-named-as-gunzip-names-it", check_names);
    suite.fuzz("lone", |input| {
        if let Some(format) = Lone::detect(input) {
            Archiver::new(format, Damage::Harmless).fuzz_read(input);
        }
    });
    suite
}

fn check_cap(file: &[u8]) -> Result<()> {
    let format = Lone::detect(file).context("not detected")?;
    let refusal_at = |max_size| {
        let mut options = ReadOptions::default();
        (options.limits.max_size, options.limits.max_ratio) = (max_size, 1);
        let outcome = format.open(file.to_vec().into(), &options)?.verify();
        anyhow::Ok(outcome.err().map(|error| error.refusal()))
    };
    ensure!(refusal_at(100_000)?.is_none());
    ensure!(refusal_at(99_999)? == Some(Some(LimitExceeded)));
    Ok(())
}

fn check_names() -> Result<()> {
    let file = raw_tar::gzip(b"text");
    let format = Lone::detect(&file[..]).context("not detected")?;
    for (given, expected) in [
        ("tool-1.2.gz", "tool-1.2"),
        ("tool.exe.GZ", "tool.exe"),
        ("tool.xz", "tool"),
        ("tool-1.2", "tool-1.2"),
        (".gz", "data"),
        ("...gz", "data"),
    ] {
        let archive = format.open_as(given, file.clone().into(), &Default::default())?;
        let entries = archive.entries()?;
        ensure!(entries[0].path.as_str() == expected, "{given}: {entries:?}");
    }
    Ok(())
}
