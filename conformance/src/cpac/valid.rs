//! A golden for each back end, frame and transform.

use anyhow::Result;
use dx_cpac::{Backend, Dictionary, FrameKind, Options, Profile, Step};

use super::{NEEDS_LZHAM, describe, framed, standard_frame};
use crate::cpac_transforms::{plain, samples};
use crate::{Suite, Vector, kit};

pub(super) fn text() -> Vec<u8> {
    kit::prose(1, 700)
}

pub(super) fn add_to(suite: &mut Suite) {
    for &backend in Backend::ALL {
        add(
            suite,
            format!("backend-{backend}"),
            || kit::prose(1, 2000),
            plain(backend),
        )
        .needs(backend.is_available(), NEEDS_LZHAM);
    }
    for level in [10, 20, 30, 49] {
        let mut options = plain(Backend::Lizard);
        options.level = Some(level);
        add(
            suite,
            format!("backend-lizard-{level}"),
            || kit::prose(1, 8000),
            options,
        );
    }
    add_frames(suite);
    add_transforms(suite);
    add_other_layouts(suite);
}

fn add(
    suite: &mut Suite,
    name: impl Into<String>,
    input: impl Fn() -> Vec<u8> + Clone + Send + Sync + 'static,
    options: Options,
) -> &mut Vector {
    let again = input.clone();
    suite.valid(
        name,
        move || Ok(dx_cpac::compress(&input(), &options)?),
        move || Ok(describe(&again())),
    )
}

fn add_frames(suite: &mut Suite) {
    use FrameKind::{Parallel, Standard, Stream, Transformed};
    for frame in [Standard, Parallel, Transformed, Stream] {
        let (name, options) = (
            frame.magic().to_lowercase(),
            framed(plain(Backend::Zstd), frame),
        );
        add(suite, format!("frame-{name}"), text, options.clone());
        add(suite, format!("frame-{name}-empty"), Vec::new, options);
    }
    let default_blocks = || kit::pattern((2 << 20) + 1);
    add(
        suite,
        "frame-cpbl-default-blocks",
        default_blocks,
        plain(Backend::Zstd),
    )
    .about("Two blocks of 1 MiB and one of a byte.");

    let mut checked = plain(Backend::Raw);
    checked.checksum = true;
    add(suite, "checksum-step", text, checked).about("A descriptor with only the checksum step.");
    let mut chained = framed(plain(Backend::Raw), Transformed);
    chained.chain = "delta:4,zigzag,transpose:4".parse().ok();
    add(suite, "frame-tp-chain", || kit::pattern(403), chained);

    let earlier_text = kit::prose(1, 400);
    let mut with_dictionary = plain(Backend::Zstd);
    with_dictionary.dictionary = Dictionary::new(earlier_text.clone()).ok();
    add(suite, "dictionary", text, with_dictionary).param("dictionary", hex::encode(earlier_text));
}

/// Each of the eleven transforms with three back ends, and each handler with two.
fn add_transforms(suite: &mut Suite) {
    let free_text = samples::free_text(crate::cpac_transforms::free_text::SHORTEST);
    for (step, input) in samples::typical(2000).into_iter().chain(free_text) {
        let (kind, backends) = match step {
            Step::Handler(_) | Step::BwtHandler(_) => {
                ("handler", &[Backend::Zstd, Backend::Raw][..])
            }
            _ => (
                "transform",
                &[Backend::Zstd, Backend::Brotli, Backend::Raw][..],
            ),
        };
        for &backend in backends {
            let mut options = Options::new(backend, Profile::Auto);
            options.chain = Some(step.into());
            let input = input.clone();
            add(
                suite,
                format!("{kind}-{}-{backend}", step.name()),
                move || input.clone(),
                options,
            );
        }
    }
}

/// What the format allows, though our writer does not do it.
fn add_other_layouts(suite: &mut Suite) {
    let expect = || Ok(describe(&text()));
    suite
        .valid(
            "empty-descriptor",
            || Ok(standard_frame(0, 700, &[0], &text())),
            expect,
        )
        .about("A descriptor of one byte, with a count of zero.");
    let two_frames = || -> Result<_> {
        let text = text();
        let payload = [
            zstd::bulk::compress(&text[..300], 1)?,
            zstd::bulk::compress(&text[300..], 1)?,
        ];
        Ok(standard_frame(1, 700, &[], &payload.concat()))
    };
    suite
        .valid("zstd-two-frames", two_frames, expect)
        .about("Two zstd frames without checksums.");
    let unsized_frame = || {
        Ok(standard_frame(
            1,
            700,
            &[],
            &zstd::encode_all(&text()[..], 1)?,
        ))
    };
    suite.valid("zstd-without-size", unsized_frame, expect);
    let mixed = || {
        let text = text();
        let mut frame = [
            &b"CS\x01"[..],
            &3u32.to_le_bytes(),
            &700u64.to_le_bytes(),
            &4096u32.to_le_bytes(),
        ]
        .concat();
        for (range, backend) in [
            (0..100, Backend::Lz4),
            (100..100, Backend::Raw),
            (100..700, Backend::Gzip),
        ] {
            let block = dx_cpac::compress(&text[range], &plain(backend))?;
            frame.extend((block.len() as u32).to_le_bytes());
            frame.extend(block);
        }
        Ok(frame)
    };
    suite
        .valid("frame-cs-uneven-blocks", mixed, expect)
        .about("Short and empty blocks, of three back ends.");
    let looks_framed = || b"TP\x01\x01\x02\0\0data".to_vec();
    add(
        suite,
        "data-like-a-tp-frame",
        looks_framed,
        plain(Backend::Raw),
    )
    .about("The content of a CP frame is never taken for another frame.");
}
