//! The goldens, read at offsets that are worked out from the specification. The hashes written
//! out here come from the reference xxHash library.

use std::fs;

use anyhow::{Context, Result, ensure};
use dx_core::Level;

use super::DXP;
use super::draft::{Draft, LZ4, SLOT_SIZE, STORED, ZSTD, at, number};
use crate::kit::{self, Sample, Tool, samples};
use crate::{Goldens, Kind, Suite};

pub fn add(suite: &mut Suite) {
    suite.example("offsets-one-file", one_file);
    suite.example("offsets-package", package);
    suite.example("offsets-fast-codecs", fast_codecs);
    suite.example("second-writer", || {
        let draft = Draft::new().stored("hello.txt", b"Hello, world!\n");
        kit::same_bytes(&draft.build(), &golden("one-file")?)
    });
    suite.interop("openssl-checks-the-signature", openssl_checks_the_signature);
    suite.interop("zstd-decodes-a-large-file", zstd_decodes_a_large_file);
}

fn golden(name: &str) -> Result<Vec<u8>> {
    let path = Goldens::default()
        .dir("dxp", Kind::Valid)
        .join(format!("{name}.dxp"));
    fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
}

fn holds(file: &[u8], fields: &[(usize, &[u8])]) -> Result<()> {
    for &(offset, expected) in fields {
        let found = file.get(offset..offset + expected.len());
        ensure!(
            found == Some(expected),
            "offset {offset} holds {found:02x?}, not {expected:02x?}"
        );
    }
    Ok(())
}

fn one_file() -> Result<()> {
    // The path's hash is even, so it takes the first of the two slots.
    let slot = 141 + 8;
    holds(
        &golden("one-file")?,
        &[
            (0, b"DXP\0\x01\0\0\0"),
            (8, &0xef46_db37_51d8_e999_u64.to_le_bytes()),
            (24, &257u64.to_le_bytes()),
            (32, &141u64.to_le_bytes()),
            (40, &1u32.to_le_bytes()),
            (44, &128u64.to_le_bytes()),
            (52, &13u32.to_le_bytes()),
            (56, &141u64.to_le_bytes()),
            (82, &315_532_800u64.to_le_bytes()),
            (141, b"\x02\0\0\0\x33\x33\x33\x3f"),
            (slot, &0xa722_31b3_66a7_7d32_u64.to_le_bytes()),
            (slot + 8, &0u64.to_le_bytes()),
            (slot + 16, b"\x0e\0\0\0\0\0\0\0\0"),
            (slot + 25, &0xd744_6553_8534_e557_u64.to_le_bytes()),
            (slot + 33, &[0; 33]),
            (223, b"\0\0\0\0\x09\0hello.txt"),
            (238, b"\0\x0e\0\0\0Hello, world!\n"),
        ],
    )
}

fn package() -> Result<()> {
    let metadata = [
        &b"\x06\0sample\x14\x001.2.3-beta.4+build.5\x16\0A package to test with"[..],
        b"\x01\x19\0The cargo-dx contributors",
        b"\x03",
        b"\x01\x04\0test\x0a\0cargo test",
        b"\x0f\0\x01\0.\x0a\0src/lib.rs",
        b"\x11\0MIT OR Apache-2.0",
    ]
    .concat();
    let [left, right, tester] = [0, 1, 2].map(|record| 128 + metadata.len() + 42 * record);
    let version =
        |major: u64, minor: u64, patch: u64| (major << 40 | minor << 20 | patch).to_le_bytes();
    holds(
        &golden("package-default")?,
        &[
            (6, &[1, 0]),
            (8, &0xfb0d_9763_1142_db47_u64.to_le_bytes()),
            (16, &version(1, 2, 3)),
            (56, &(left as u64).to_le_bytes()),
            (64, &[3, 0]),
            (128, &metadata),
            (left, &0x1539_5d09_48e6_9bc8_u64.to_le_bytes()),
            (left + 8, &[2]),
            (left + 9, &[version(1, 0, 0), version(2, 0, 0)].concat()),
            (right + 8, &[1]),
            (right + 9, &[version(0, 2, 0), version(0, 4, 0)].concat()),
            (right + 25, &[2]),
            (tester + 17, &[0xff; 8]),
            (tester + 25, &[1]),
            (tester + 42, b"\x04\0left\x04\0^1.0"),
        ],
    )
}

/// Files on both sides of the sizes at which the specification changes codec.
pub fn thresholds() -> Sample {
    let files = [1023, 1024, 102_400, 102_401].map(|size| (size.to_string(), kit::pattern(size)));
    Sample::files(files).at(Level::Fast)
}

fn fast_codecs() -> Result<()> {
    let file = golden("fast-thresholds")?;
    let [index, names, data] =
        [at::INDEX_OFFSET, at::NAMES_OFFSET, at::DATA_OFFSET].map(|field| number(&file, field, 8));
    let mut codecs: Vec<_> = file[index + 8..names]
        .chunks(SLOT_SIZE)
        .filter(|slot| number(slot, 0, 8) != 0)
        .map(|slot| (number(slot, 16, 4), file[data + number(slot, 8, 8)]))
        .collect();
    codecs.sort_unstable();
    ensure!(
        codecs == [(1023, STORED), (1024, LZ4), (102_400, LZ4), (102_401, ZSTD)],
        "the sizes and codecs are {codecs:?}"
    );
    Ok(())
}

fn openssl_checks_the_signature() -> Result<()> {
    /// What precedes an Ed25519 key in the DER form of RFC 8410.
    const KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
    let mut openssl = Tool {
        name: "openssl",
        install: "apt-get install openssl",
    }
    .command()?;
    let file = golden("signed")?;
    let (covered, trailer) = file.split_at(file.len() - 96);
    let (key, signature) = trailer.split_at(32);
    kit::same_bytes(&samples::key().public_key().to_bytes(), key)?;

    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("key"), [KEY_PREFIX, key].concat())?;
    fs::write(folder.path().join("message"), covered)?;
    fs::write(folder.path().join("signature"), signature)?;
    let arguments =
        "pkeyutl -verify -pubin -keyform DER -inkey key -rawin -in message -sigfile signature";
    kit::run(openssl.current_dir(&folder).args(arguments.split(' '))).map(drop)
}

fn zstd_decodes_a_large_file() -> Result<()> {
    let mut zstd = Tool {
        name: "zstd",
        install: "apt-get install zstd",
    }
    .command()?;
    let content = kit::pattern(9 << 20);
    let file = DXP.write(&Sample::files([("large", content.clone())]))?;
    let body = tempfile::NamedTempFile::new()?;
    fs::write(&body, &file[number(&file, at::DATA_OFFSET, 8) + 5..])?;
    kit::same_bytes(&content, &kit::run(zstd.arg("-dc").arg(body.path()))?)
}
