//! Each transform gains on data of its kind, and the profiles find those gains.

use anyhow::{Result, ensure};
use dx_cpac::{Backend, DecodeOptions, Options, Profile, Step};
use proptest::sample::select;

use super::samples::{self, Generator};
use super::{plain, with_chain};
use crate::{Suite, kit};

const LEN: usize = 40_000;

const TEXTS: [(&str, Generator); 5] = [
    ("csv", samples::csv),
    ("json", samples::json_lines),
    ("xml", samples::xml),
    ("yaml", samples::yaml),
    ("log", samples::log),
];
const ARRAYS: [(&str, Generator); 4] = [
    ("counters", samples::counters),
    ("waveform", samples::waveform),
    ("prices", samples::prices),
    ("readings", samples::readings),
];

/// The size of the frame, which must also decompress.
fn size(data: &[u8], options: &Options) -> Result<usize> {
    let frame = dx_cpac::compress(data, options)?;
    kit::same_bytes(
        data,
        &dx_cpac::decompress(&frame, &DecodeOptions::default())?,
    )?;
    Ok(frame.len())
}

fn saves(percent: usize, what: &str, data: &[u8], options: &Options) -> Result<()> {
    let (with, without) = (size(data, options)?, size(data, &plain(options.backend))?);
    ensure!(
        with * 100 <= without * (100 - percent),
        "{what}: {with} bytes against {without} saves under {percent}%"
    );
    Ok(())
}

pub(super) fn register(suite: &mut Suite) {
    suite.exhaustive("steps-gain-on-data-of-their-kind", each_step_gains);
    suite.exhaustive("auto-saves-a-quarter-on-structured-data", || {
        let mut kinds = TEXTS.into_iter().chain(ARRAYS);
        kinds.try_for_each(|(name, data)| saves(25, name, &data(LEN), &Options::default()))
    });
    suite.exhaustive(
        "auto-saves-a-quarter-in-blocks-that-start-mid-record",
        || {
            let mut options = Options::default();
            (options.block_size, options.frame) = (LEN + 1, Some(dx_cpac::FrameKind::Parallel));
            let mut kinds = [TEXTS[0], TEXTS[1], TEXTS[4], ARRAYS[0]].into_iter();
            kinds.try_for_each(|(name, data)| saves(25, name, &data(3 * LEN), &options))
        },
    );
    suite.exhaustive("auto-saves-a-quarter-when-it-samples", || {
        saves(
            25,
            "json",
            &samples::json_lines(150_000),
            &Options::default(),
        )?;
        saves(
            25,
            "waveform",
            &samples::waveform(150_000),
            &Options::default(),
        )
    });
    suite.exhaustive("handlers-read-files-as-people-save-them", saved_forms);
    suite.exhaustive("csv-reads-rows-longer-than-its-sample", || {
        let row = |row: usize| {
            (0..400)
                .map(|column| format!("{},", 1_000_003 * (column + 1000) + row * column))
                .collect::<String>()
        };
        let table: Vec<String> = (0..10).map(row).collect();
        let mut options = Options::default();
        options.extension = Some("csv".into());
        let analysis = options.analyze(table.join("\n").as_bytes())?;
        ensure!(
            analysis.handler == Some(dx_cpac::Handler::Csv) && analysis.columns.len() == 401,
            "{analysis}"
        );
        Ok(())
    });
    suite.exhaustive("json-finds-its-footing-from-any-offset", || {
        let minified: Vec<u8> = samples::json_lines(6000)
            .into_iter()
            .filter(|&byte| byte != b'\n')
            .collect();
        let options = with_chain(Backend::Zstd, "json".parse()?);
        let whole = size(&minified, &options)?;
        (1..150).try_for_each(|start| {
            ensure!(
                size(&minified[start..], &options)? < whole * 5 / 4,
                "from offset {start}"
            );
            Ok(())
        })
    });
    suite.exhaustive("fast-transforms-arrays-only", || {
        let fast = Options::new(Backend::Zstd, Profile::Fast);
        saves(25, "counters", &samples::counters(200_000), &fast)?;
        for data in [samples::csv(200_000), kit::noise(1, 200_000)] {
            kit::same_bytes(
                &dx_cpac::compress(&data, &plain(Backend::Zstd))?,
                &dx_cpac::compress(&data, &fast)?,
            )?;
        }
        Ok(())
    });
    let cases = || {
        (
            select(Profile::ALL),
            select(&[Backend::Raw, Backend::Zstd, Backend::Lz4][..]),
            kit::payloads(3000),
        )
    };
    suite.property(
        "no-profile-loses-on-short-input",
        48,
        cases,
        |(profile, backend, data)| saves(0, profile.name(), &data, &Options::new(backend, profile)),
    );
}

fn each_step_gains() -> Result<()> {
    for (step, data) in samples::typical(2 * LEN) {
        let (backend, options) = match step {
            // ZigZag only renames bytes, so it takes a second step to turn that into a gain.
            Step::ZigZag => {
                let pack = |chain: &str| size(&data, &with_chain(Backend::Raw, chain.parse()?));
                ensure!(
                    pack("zigzag,range-pack:0:15")? * 4 < pack("range-pack:0:15")? * 3,
                    "zigzag"
                );
                continue;
            }
            // These two find matches, so they gain most where the back end has a short reach.
            Step::Dedup => (Backend::Gzip, step.into()),
            Step::Rolz => (Backend::Lz4, step.into()),
            _ => (Backend::Zstd, step.into()),
        };
        saves(5, step.name(), &data, &with_chain(backend, options))?;
    }
    Ok(())
}

fn saved_forms() -> Result<()> {
    for (name, data) in TEXTS {
        let text = String::from_utf8_lossy(&data(LEN / 4)).replace("\r\n", "\n");
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let forms = [
            ("BOM and CRLF", marked.clone().into_bytes()),
            (
                "UTF-16LE",
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            ),
            (
                "UTF-16BE",
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            ),
            ("CR", text.replace('\n', "\r").into_bytes()),
            ("Latin-1", text.chars().map(|c| c as u8).collect()),
        ];
        let clean = size(text.as_bytes(), &Options::default())?;
        for (form, bytes) in forms {
            let saved = size(&bytes, &Options::default())?;
            ensure!(
                saved * 10 <= clean * 11,
                "{name} as {form}: {saved} bytes against {clean}"
            );
        }
    }
    Ok(())
}
