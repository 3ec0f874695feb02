//! Every step gives back exactly what it was given, and survives damage.

use anyhow::{Context, Result, ensure};
use dx_core::Refusal;
use dx_cpac::{Chain, Step};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::samples::{self, TYPICAL};
use crate::{Suite, kit};

/// What the parsers and notations treat specially.
#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    ",", ",", ";", "\t", "|", "\n", "\n", "\r\n", "\r", " ", "  ", "\"", "\"\"", "'", "\\", "#", "=", "\u{feff}",
    "{", "}", "[", "]", "\":", ": ", "- ", "<a", "</a>", "/>", ">", "<!--", "-->", "<![CDATA[", "]]>",
    "0", "00", "7", "-", "-0", ".", ".50", "1e9", "ff", "FF", "9223372036854775807", "99999999999999999999",
    "2024-03-01 12:59:60", "Mar  1 00:00:01", "key", "é", "\u{1}", "\u{1f600}",
];

pub(super) fn check(chain: &Chain, data: &[u8]) -> Result<()> {
    let applied = chain.apply(data)?.into_owned();
    ensure!(
        applied.len() <= chain.max_applied_len(data.len()),
        "{chain} grew past its bound"
    );
    let restored = chain
        .reverse(applied, data.len())
        .with_context(|| chain.to_string())?;
    kit::same_bytes(data, &restored).with_context(|| chain.to_string())
}

fn steps() -> impl Strategy<Value = Step> {
    let size = || prop_oneof![1..40u16, 1..=u16::MAX];
    let bound = || prop_oneof![-300..300i64, any::<i64>()];
    let text = prop_oneof![
        12 => select(TYPICAL.map(|(step, _)| step.to_owned()).to_vec()),
        1 => size().prop_map(|stride| format!("delta:{stride}")),
        1 => size().prop_map(|width| format!("transpose:{width}")),
        1 => (0..9u16).prop_map(|len| format!("prefix-strip:{len}")),
        2 => (bound(), bound()).prop_map(|(min, max)| format!("range-pack:{min}:{max}")),
    ];
    text.prop_map(|text| text.parse().expect("the step is valid"))
}

fn fragments(most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(select(FRAGMENTS), 0..most).prop_map(|fragments| fragments.concat())
}

/// `data` from any offset on, with fragments put in.
pub(super) fn disturbed(data: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let insertions = prop::collection::vec((any::<Index>(), fragments(4)), 0..8);
    (any::<Index>(), insertions).prop_map(move |(start, insertions)| {
        let mut data = data[start.index(data.len() / 2)..].to_vec();
        for (at, text) in insertions {
            let at = at.index(data.len());
            data.splice(at..at, text.bytes());
        }
        data
    })
}

/// A table whose cells are numbers in awkward notations.
fn numeric_table() -> impl Strategy<Value = String> {
    let cell = prop_oneof![
        any::<i64>().prop_map(|number| number.to_string()),
        (-999..999i32, 0..5usize).prop_map(|(number, width)| format!("{number:0width$}")),
        (-9.0..9.0f64, 0..20usize).prop_map(|(number, decimals)| format!("{number:.decimals$}")),
        (any::<u64>(), 0..64u32).prop_map(|(number, shift)| format!("U+{:04X}", number >> shift)),
        (0..99u8, 0..99u8).prop_map(|(minutes, seconds)| format!("{minutes}:{seconds:02}")),
    ];
    let rows = prop::collection::vec(cell, 2..120);
    rows.prop_map(|cells| cells.iter().map(|cell| format!("{cell},x\n")).collect())
}

pub(super) fn register(suite: &mut Suite) {
    let chains = || {
        prop::collection::vec(steps(), 0..4)
            .prop_map(|steps| Chain::new(steps).expect("it is short"))
    };
    suite.property(
        "chains-reverse-any-bytes",
        192,
        move || (chains(), kit::payloads(2000)),
        |(chain, data)| check(&chain, &data),
    );
    suite.property(
        "chains-keep-their-descriptor-and-name",
        128,
        chains,
        |chain| {
            let descriptor = [&chain.descriptor()[..], b"rest"].concat();
            ensure!(Chain::from_descriptor(&descriptor)? == (chain.clone(), &b"rest"[..]));
            ensure!(chain.to_string().parse::<Chain>()? == chain);
            Ok(())
        },
    );
    suite.property(
        "steps-reverse-broken-syntax",
        64,
        || fragments(200),
        |text| {
            samples::typical(0)
                .into_iter()
                .try_for_each(|(step, _)| check(&step.into(), text.as_bytes()))
        },
    );
    let cases = || {
        select(samples::typical(3000)).prop_flat_map(|(step, data)| (Just(step), disturbed(data)))
    };
    suite.property(
        "steps-reverse-disturbed-data-of-their-kind",
        192,
        cases,
        |(step, data)| check(&step.into(), &data),
    );
    suite.property("numbers-keep-their-notation", 96, numeric_table, |table| {
        check(&"csv".parse()?, table.as_bytes())
    });
    suite.exhaustive("columns-depend-on-empty-values-too", || {
        let row = |byte: &u8| ["a,first\n", ",second\n", "aa,third\n"][usize::from(byte % 3)];
        let table: String = kit::noise(1, 3000).iter().map(row).collect();
        check(&"csv".parse()?, table.as_bytes())
    });
    suite.exhaustive("steps-survive-damage", survive_damage);
    suite.exhaustive("steps-refuse-to-pass-the-bound", || {
        for (step, data) in samples::typical(1000) {
            let chain = Chain::from(step);
            let outcome = chain.reverse(chain.apply(&data)?.into_owned(), data.len() - 1);
            ensure!(
                outcome.err().and_then(|error| error.refusal()) == Some(Refusal::LimitExceeded),
                "{step}"
            );
        }
        Ok(())
    });
    suite.exhaustive("steps-span-segments", || {
        // Without a delimiter the handler steps aside at once, which keeps this quick.
        let mut data = vec![b'x'; 16 << 20];
        data.extend(samples::csv(2000));
        let chain: Chain = "csv".parse()?;
        ensure!(
            chain.apply(&data)?.len() < data.len(),
            "the second segment was not modelled"
        );
        check(&chain, &data)
    });
}

/// Transforms carry no checksum, so a flip may pass. It must not panic or outgrow the bound.
fn survive_damage() -> Result<()> {
    for (step, data) in samples::typical(900) {
        let chain = Chain::from(step);
        let applied = chain.apply(&data)?;
        let reverse = |damaged: &[u8]| {
            chain
                .reverse(damaged.to_vec(), data.len())
                .unwrap_or_default()
        };
        kit::every_flip(&applied, |damaged| {
            ensure!(
                reverse(damaged).len() <= data.len(),
                "{step} outgrew its bound"
            );
            Ok(())
        })?;
        kit::every_truncation(&applied, |cut| {
            ensure!(
                reverse(cut) != data,
                "{step} wrote bytes that it does not need"
            );
            Ok(())
        })?;
    }
    Ok(())
}
