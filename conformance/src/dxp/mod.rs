//! DXP.

mod draft;
mod invalid;
mod offsets;
pub(crate) mod v2;

use std::fs;
use std::sync::LazyLock;

use anyhow::{Result, bail, ensure};
use arbitrary::Unstructured;
use dx_core::keys::SigningKey;
use dx_core::{Dependency, Discard, Format, Level, Metadata, ReadOptions, Spool, Threads};
use dx_dxp::Dxp;
use proptest::prelude::*;

use self::draft::{Draft, FRAME, LZ4, ZSTD, at, zstd_run};
use crate::kit::{self, Archiver, Damage, Sample, samples};
use crate::{Goldens, Kind, Suite};

const DXP: Archiver = Archiver::new(&Dxp, Damage::Refused);

pub fn suite() -> Suite {
    let mut suite = DXP.suite();
    written(&mut suite);
    drafted(&mut suite);
    invalid::add(&mut suite);
    offsets::add(&mut suite);
    v2::add(&mut suite);

    suite.property("metadata", 32, metadata, |metadata| {
        DXP.round_trip(&Sample {
            metadata,
            ..samples::one_file()
        })
    });
    suite.property("block-boundaries", 6, sizes_near_boundaries, |sample| {
        DXP.round_trip(&sample)
    });
    for (name, sample) in [
        ("unsigned", samples::one_file as fn() -> Sample),
        ("signed", || samples::one_file().signed()),
    ] {
        suite.exhaustive(format!("every-byte-value-{name}"), move || {
            every_byte_value(&DXP.write(&sample())?)
        });
    }
    for level in Level::ALL {
        suite.exhaustive(format!("damage-{}", level.name()), move || {
            let file = DXP.write(&samples::package().at(level).signed())?;
            kit::every_flip(&file, refused)?;
            kit::every_truncation(&file, refused)
        });
    }
    suite.exhaustive(
        "stream-judges-the-goldens-alike",
        stream_judges_the_goldens_alike,
    );
    suite.exhaustive("a-claimed-size-does-not-raise-a-stream-cap", claimed_size);

    suite.fuzz("dxp", fuzz_bytes);
    suite.fuzz("dxp_structure", fuzz_structure);
    suite
}

fn written(suite: &mut Suite) {
    DXP.valid(suite, "fast-thresholds", offsets::thresholds)
        .about("Stored, LZ4 and zstd blocks, on both sides of each threshold.");
    DXP.valid(suite, "colliding-path-hashes", || {
        Sample::files([
            ("collides-with-it", "one\n"),
            ("00034101WXyXkbxk", "other\n"),
        ])
    })
    .about("Both paths have the same xxh64.");
    DXP.valid(suite, "path-hash-zero", || {
        Sample::files([("00126007YTa43mE1", "zero\n")])
    })
    .about("The xxh64 of the path is 0, which marks a free slot, so 1 is stored.");
    DXP.valid(suite, "size-classes", || {
        let sizes = [
            16 << 10,
            16_000,
            16_001,
            (16 << 10) + 1,
            128 << 10,
            (128 << 10) + 1,
            2 << 20,
        ];
        Sample::files(sizes.map(|size| (size.to_string(), kit::pattern(size))))
    })
    .about("Shared blocks of all three classes.");
    DXP.valid(suite, "several-frames", || {
        Sample::files(
            [("copy", FRAME + 1), ("large", FRAME + 1), ("whole", FRAME)]
                .map(|(path, size)| (path, kit::pattern(size))),
        )
    })
    .about("A file of two frames under two names, and a file of exactly one.");
    DXP.valid(suite, "escaped-count", || {
        let mut sample = Sample::default();
        sample.metadata.authors = vec![String::new(); 255];
        sample
    })
    .about("255 authors, the first count that needs four more bytes.");
}

/// Files that our writer would not make, and that a reader must accept.
fn drafted(suite: &mut Suite) {
    let ten = || DXP.expect(&Sample::files([("a", "aaaa"), ("b", "aaaaaa")]));
    const FILES: &[(&str, &[u8])] = &[("a", b"aaaa"), ("b", b"aaaaaa")];
    let shared = |codec, body: &[u8]| Draft::new().block(codec, body, FILES);
    suite
        .valid(
            "shared-lz4-block",
            move || Ok(shared(LZ4, b"\xa0aaaaaaaaaa").build()),
            ten,
        )
        .about("Any codec may be shared.");
    let roomy = move || shared(ZSTD, &zstd_run(b'a', 10)).edit(|draft| draft.table_size = Some(16));
    suite
        .valid("roomy-table", move || Ok(roomy().build()), ten)
        .about("The table is larger than it need be.");
    let reversed = || {
        let draft = Draft::new().stored("b", b"aaaaaa").stored("a", b"aaaa");
        Ok(draft.edit(|draft| draft.rows.reverse()).build())
    };
    suite
        .valid("data-in-another-order", reversed, ten)
        .about("Blocks need not follow the order of the paths.");
}

/// Lists and strings on both sides of the lengths at which a count needs four more bytes.
fn metadata() -> impl Strategy<Value = Metadata> {
    let text = || prop_oneof![12 => "\\PC{0,12}", 1 => (65_533..65_538usize).prop_map(|len| "x".repeat(len))];
    let count = || prop_oneof![0..3usize, 253..258usize];
    let pairs = move || {
        (count(), "\\PC{0,9}", "[a-z ]{0,300}")
            .prop_map(|(count, key, value)| vec![(key, value); count])
    };
    let version = prop_oneof![text(), "[0-9]{1,9}\\.[0-9]{1,9}\\.[0-9]{1,9}(-rc\\.1)?"];
    let requirement = "([=^~]|>=)?[0-9]{1,8}(\\.[0-9]{1,8}){0,2}(, <[0-9])?|\\PC{0,9}";
    let hash = prop::option::of(prop::array::uniform16(1..=255u8));
    let dependency = (text(), requirement, any::<[bool; 3]>(), hash).prop_map(
        |(name, requirement, [dev, optional, peer], content_hash)| Dependency {
            name,
            requirement,
            dev,
            optional,
            peer,
            content_hash,
        },
    );
    let texts = (text(), version, text(), text());
    (
        texts,
        count(),
        pairs(),
        pairs(),
        prop::collection::vec(dependency, 0..4),
    )
        .prop_map(
            |((name, version, description, license), authors, scripts, exports, dependencies)| {
                Metadata {
                    name,
                    version,
                    description,
                    authors: (0..authors).map(|number| number.to_string()).collect(),
                    license,
                    scripts,
                    exports,
                    dependencies,
                }
            },
        )
}

/// Files, some of them identical, within a byte of each size at which the writer changes course.
fn sizes_near_boundaries() -> impl Strategy<Value = Sample> {
    let boundary =
        prop::sample::select(&[1 << 10, 16 << 10, 128 << 10, 2 << 20, FRAME, 2 * FRAME][..]);
    let file = (boundary, 0..3usize, 0..2u64, 1..3usize);
    let level = prop::sample::select(&Level::ALL[..2]);
    (prop::collection::vec(file, 1..4), level).prop_map(|(files, level)| {
        let contents = files
            .into_iter()
            .flat_map(|(boundary, past, seed, copies)| {
                let mut content = kit::noise(seed, 1021).repeat(boundary / 1021 + 1);
                content.truncate(boundary + past - 1);
                vec![content; copies]
            });
        Sample::files(
            contents
                .enumerate()
                .map(|(number, content)| (number.to_string(), content)),
        )
        .at(level)
    })
}

fn one_thread() -> ReadOptions {
    let mut options = ReadOptions::default();
    static KEYS: LazyLock<[SigningKey; 1]> = LazyLock::new(|| [samples::key()]);
    (options.threads, options.identities) = (Threads::ONE, &*KEYS);
    options
}

fn verify(file: &[u8], options: &ReadOptions) -> dx_core::Result<()> {
    Dxp.open(file.to_vec().into(), options)?.verify().map(drop)
}

fn has_refusal(outcome: dx_core::Result<()>, how: &str) -> Result<()> {
    match outcome {
        Err(error) if error.refusal().is_some() => Ok(()),
        other => bail!("{how} gives {other:?}"),
    }
}

fn refused(file: &[u8]) -> Result<()> {
    has_refusal(verify(file, &one_thread()), "verifying")?;
    has_refusal(
        Dxp.stream(&mut &*file, &one_thread(), &Discard),
        "streaming",
    )
}

fn every_byte_value(file: &[u8]) -> Result<()> {
    let mut copy = file.to_vec();
    for offset in 0..file.len() {
        for change in 1..=u8::MAX {
            copy[offset] = file[offset] ^ change;
            has_refusal(verify(&copy, &one_thread()), "verifying").map_err(|error| {
                error.context(format!("with {change:#04x} flipped at {offset}"))
            })?;
        }
        copy[offset] = file[offset];
    }
    Ok(())
}

fn stream_judges_the_goldens_alike() -> Result<()> {
    for kind in [Kind::Valid, Kind::Invalid] {
        for entry in fs::read_dir(Goldens::default().dir("dxp", kind))? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "dxp") {
                let file = fs::read(&path)?;
                let [verified, streamed] = [
                    verify(&file, &one_thread()),
                    Dxp.stream(&mut &file[..], &one_thread(), &Discard),
                ]
                .map(|outcome| outcome.map_err(|error| error.refusal()));
                ensure!(
                    verified == streamed,
                    "{}: verifying gives {verified:?}, streaming {streamed:?}",
                    path.display()
                );
            }
        }
    }
    Ok(())
}

/// Two names for a run of 1 MiB, in a block that claims a body a thousand times what arrives.
fn claimed_size() -> Result<()> {
    const LEN: usize = 1 << 20;
    let body = [zstd_run(0, LEN), vec![0; LEN]].concat();
    let draft = Draft::new().block(ZSTD, &body, &[("a", &vec![0; LEN])]);
    let file = draft
        .edit(|draft| {
            draft.rows.push(draft.rows[0].clone());
            draft.rows[1].path = b"b".into();
        })
        .build();
    let (mut options, spool) = (one_thread(), Spool::new()?);
    options.limits.max_size = 0;
    let streamed = Dxp.stream(&mut &file[..file.len() - LEN], &options, &spool);
    has_refusal(streamed, "streaming")?;
    ensure!(spool.into_tree()?.items().is_empty(), "files came out");
    Ok(())
}

fn fuzz_bytes(input: &[u8]) {
    DXP.fuzz_read(input);
    if input.len() >= at::END {
        let mended = match input[at::VERSION] {
            2 => v2::rehashed(input.to_vec()),
            _ => draft::rehashed(input.to_vec()),
        };
        DXP.fuzz_read(&mended);
        let mut options = one_thread();
        options.limits = kit::fuzz_limits();
        let streamed = Dxp.stream(&mut &mended[..], &options, &Discard);
        assert_eq!(
            verify(&mended, &options).is_ok(),
            streamed.is_ok(),
            "the two readers disagree"
        );
    }
}

/// A tree that must come back whole, and then its package with one byte changed behind the hashes.
fn fuzz_structure(input: &[u8]) {
    let mut input = Unstructured::new(input);
    let Ok((position, value, name, version, requirement)) = input.arbitrary::<(u16, u8, _, _, _)>()
    else {
        return;
    };
    let Ok(mut sample) = kit::trees::arbitrary_sample(&mut input) else {
        return;
    };
    sample.options.threads = Threads::ONE;
    if value % 2 == 0 {
        sample = v2::second(sample);
    }
    let dependencies = vec![Dependency {
        requirement,
        ..Dependency::default()
    }];
    sample.metadata = Metadata {
        name,
        version,
        dependencies,
        ..Metadata::default()
    };
    DXP.round_trip(&sample)
        .expect("a tree comes back as it went in");
    let mut file = DXP.write(&sample).expect("it was written before");
    let position = usize::from(position) % file.len();
    file[position] = value;
    fuzz_bytes(&file);
}
