//! The standard corpora, and the programs that share our back ends' formats.

use std::fs::{self, File};

use anyhow::{Context, Result, ensure};
use dx_cpac::{Backend, Dictionary, Options};

use super::{STANDARD_HEADER_LEN, decompress, quick, require, round_trip, standard_frame};
use crate::Suite;
use crate::cpac_transforms::plain;
use crate::kit::{self, Tool};

pub(super) const ZSTD: Tool = Tool {
    name: "zstd",
    install: "apt-get install zstd",
};
const GZIP: Tool = Tool {
    name: "gzip",
    install: "apt-get install gzip",
};
const XZ: Tool = Tool {
    name: "xz",
    install: "apt-get install xz-utils",
};
const BROTLI: Tool = Tool {
    name: "brotli",
    install: "apt-get install brotli",
};

pub(super) fn add_to(suite: &mut Suite) {
    let programs = [
        (Backend::Zstd, ZSTD),
        (Backend::OpenZl, ZSTD),
        (Backend::Gzip, GZIP),
        (Backend::ZlibNg, GZIP),
        (Backend::Lzma, XZ),
        (Backend::Xz, XZ),
        (Backend::Brotli, BROTLI),
    ];
    for (backend, tool) in programs {
        suite.interop(format!("{backend}-payload-with-{}", tool.name), move || {
            check_program(backend, tool)
        });
    }
    suite.interop("seams-with-zstd", check_seams);
    suite.interop("dictionary-with-zstd", check_dictionary);
    for &backend in Backend::ALL {
        suite.example(format!("corpora-{backend}"), move || check_corpora(backend));
    }
}

/// What `tool` prints when it is given `input`.
pub(super) fn filter(tool: Tool, args: &[&str], input: &[u8]) -> Result<Vec<u8>> {
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, input)?;
    kit::run(tool.command()?.args(args).stdin(File::open(&file)?))
}

/// The program reads our payloads, and we read its output as one.
fn check_program(backend: Backend, tool: Tool) -> Result<()> {
    for input in [
        Vec::new(),
        [kit::prose(5, 9000), kit::noise(5, 1000)].concat(),
    ] {
        let frame = dx_cpac::compress(&input, &plain(backend))?;
        kit::same_bytes(
            &input,
            &filter(tool, &["-dc"], &frame[STANDARD_HEADER_LEN..])?,
        )?;
        let theirs = standard_frame(
            backend.id(),
            input.len(),
            &[],
            &filter(tool, &["-c"], &input)?,
        );
        kit::same_bytes(&input, &decompress(&theirs)?).context("reading the program's output")?;
    }
    Ok(())
}

/// A payload with a zstd block for each byte plane is still an ordinary frame.
fn check_seams() -> Result<()> {
    let (input, mut options) = (kit::pattern(40_000), Options::default());
    let chain = options.chain.insert("transpose:4".parse()?).clone();
    let frame = dx_cpac::compress(&input, &options)?;
    let descriptor_len = usize::from(u16::from_le_bytes([frame[10], frame[11]]));
    let opened = filter(
        ZSTD,
        &["-dc"],
        &frame[STANDARD_HEADER_LEN + descriptor_len..],
    )?;
    kit::same_bytes(&chain.apply(&input)?, &opened)
}

fn check_dictionary() -> Result<()> {
    let samples: Vec<_> = (0..100).map(|seed| kit::prose(seed, 300)).collect();
    let (dictionary, file) = (
        Dictionary::train(&samples, 2048)?,
        tempfile::NamedTempFile::new()?,
    );
    fs::write(&file, dictionary.as_bytes())?;
    let (input, mut options) = (kit::prose(500, 300), plain(Backend::Zstd));
    options.dictionary = Some(dictionary);
    let frame = dx_cpac::compress(&input, &options)?;
    let args = ["-dc", "-D", &file.path().to_string_lossy()];
    kit::same_bytes(&input, &filter(ZSTD, &args, &frame[STANDARD_HEADER_LEN..])?)
}

/// Unoptimised, each back end runs at its lowest level and only zstd with transforms. A release
/// build runs all of them with their defaults.
fn check_corpora(backend: Backend) -> Result<()> {
    require(backend)?;
    let mut options = Options::new(backend, Default::default());
    if cfg!(debug_assertions) && backend != Backend::Zstd {
        options = quick(backend);
    }
    for (corpus, files) in [("canterbury", 11), ("calgary", 18)] {
        let listed = fs::read_dir(kit::test_data(&format!("corpora/{corpus}"))?)?;
        let listed = listed.collect::<Result<Vec<_>, _>>()?;
        ensure!(
            listed.len() == files,
            "{corpus} has {} files, not {files}",
            listed.len()
        );
        for path in listed.iter().map(|file| file.path()) {
            round_trip(&fs::read(&path)?, &options).with_context(|| path.display().to_string())?;
        }
    }
    Ok(())
}
