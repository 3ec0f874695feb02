//! The handlers that sort their free text: when they are chosen, and what they refuse.

use anyhow::{Context, Result, ensure};
use dx_core::{Cursor, Refusal};
use dx_cpac::{Backend, Chain, DecodeOptions, Options, Profile, Step};
use proptest::prelude::*;
use proptest::sample::select;

use super::round_trips::{check, disturbed};
use super::samples::{self, FREE_TEXT};
use super::with_chain;
use crate::Suite;

/// Enough for a column to be sorted.
pub const SHORTEST: usize = 5000;

fn chosen(data: &[u8], profile: Profile) -> Result<String> {
    let analysis = Options::new(Backend::Zstd, profile).analyze(data)?;
    Ok(analysis.chain.to_string())
}

pub(super) fn register(suite: &mut Suite) {
    suite.exhaustive("sorting-gains-on-free-text", || {
        for (step, data) in samples::free_text(40_000) {
            let Step::BwtHandler(handler) = step else {
                anyhow::bail!("{step} does not sort");
            };
            let size =
                |step: Step| dx_cpac::compress(&data, &with_chain(Backend::Zstd, step.into()));
            let (sorted, unsorted) = (size(step)?.len(), size(Step::Handler(handler))?.len());
            ensure!(
                sorted * 10 < unsorted * 9,
                "{step}: {sorted} bytes against {unsorted}"
            );
        }
        Ok(())
    });
    suite.exhaustive("only-auto-and-max-sort-and-only-free-text", || {
        let (names, numbers) = (FREE_TEXT[0].1, samples::csv);
        for (data, profile, sorts) in [
            (names(20_000), Profile::Auto, true),
            (names(150_000), Profile::Auto, true),
            (names(20_000), Profile::Max, true),
            (names(20_000), Profile::Balanced, false),
            (numbers(20_000), Profile::Auto, false),
        ] {
            let chain = chosen(&data, profile)?;
            ensure!((chain == "csv-bwt") == sorts, "{profile} chose {chain}");
        }
        Ok(())
    });
    let cases = || {
        select(samples::free_text(3 * SHORTEST))
            .prop_flat_map(|(step, data)| (Just(step), disturbed(data)))
    };
    suite.property("sorted-text-reverses", 24, cases, |(step, data)| {
        check(&step.into(), &data)
    });
    register_invalid(suite);
}

fn register_invalid(suite: &mut Suite) {
    let mut refuse = |name: &str, chain: &'static str, spoil: fn(&mut Sorted)| {
        suite.invalid(
            format!("transform-{name}"),
            Refusal::SchemaInvalid,
            move || {
                let mut sorted = Sorted::sample()?;
                // That it reads before the change proves that the change is its only fault.
                dx_cpac::decompress(&sorted.frame("csv-bwt")?, &DecodeOptions::default())?;
                spoil(&mut sorted);
                sorted.frame(chain)
            },
        );
    };
    refuse("sorted-text-in-a-plain-handler", "csv", |_| {});
    refuse("sorted-text-ends-in-row-zero", "csv-bwt", |sorted| {
        sorted.end_row = 0
    });
    refuse("sorted-text-ends-past-its-rows", "csv-bwt", |sorted| {
        sorted.end_row = 1 << 16
    });
    refuse("sorted-text-with-a-short-code", "csv-bwt", |sorted| {
        _ = sorted.code.pop()
    });
    refuse("sorted-text-with-a-long-code", "csv-bwt", |sorted| {
        sorted.code.push(0)
    });
}

/// A handler's body whose last column is one block of sorted text, taken apart there.
struct Sorted {
    before: Vec<u8>,
    end_row: u64,
    code: Vec<u8>,
}

impl Sorted {
    fn sample() -> Result<Self> {
        const FORM_AND_TERMINATOR: &[u8] = b"\x03\n";
        let data = FREE_TEXT[0].1(SHORTEST);
        let body = "csv-bwt".parse::<Chain>()?.apply(&data)?.into_owned();
        let split_at = |start: usize| {
            let rest = body[start..].strip_prefix(FORM_AND_TERMINATOR)?;
            let mut rest = Cursor::new(rest, "the sample", Refusal::SchemaInvalid);
            rest.varint().ok()?;
            let before = body[..body.len() - rest.rest().len()].to_vec();
            let (end_row, len) = (rest.varint().ok()?, rest.varint().ok()?);
            let code = rest.rest().to_vec();
            (code.len() as u64 == len).then_some(Self {
                before,
                end_row,
                code,
            })
        };
        (0..body.len())
            .find_map(split_at)
            .context("the sample has no sorted text")
    }

    fn frame(&self, chain: &str) -> Result<Vec<u8>> {
        let mut body = self.before.clone();
        Cursor::push_varint(&mut body, self.end_row);
        Cursor::push_varint(&mut body, self.code.len() as u64);
        body.extend(&self.code);
        super::invalid::frame(chain, &body)
    }
}
