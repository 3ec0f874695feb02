//! Analysis finds the constraints that the samples were built with, and no others.

use anyhow::{Context, Result, ensure};
use dx_cpac::{Analysis, Constraint, Handler, Options};

use super::samples;
use crate::Suite;

fn expect(analysis: &Analysis, name: &str, expected: &[Constraint]) -> Result<()> {
    let column = analysis.columns.iter().find(|column| column.name == name);
    let found = &column
        .with_context(|| format!("no column {name} in\n{analysis}"))?
        .constraints;
    ensure!(found == expected, "{name}: found {found:?}");
    Ok(())
}

fn range(min: &str, max: &str) -> Constraint {
    Constraint::Range {
        min: min.into(),
        max: max.into(),
    }
}

/// The analysis of the first hundred records, which end where `next_record` starts.
fn hundred(data: Vec<u8>, next_record: &str) -> Result<Analysis> {
    let text = String::from_utf8_lossy(&data);
    let end = text.find(next_record).context("the sample is too short")?;
    Ok(Options::default().analyze(&data[..end])?)
}

pub(super) fn register(suite: &mut Suite) {
    const RISING: Constraint = Constraint::Monotonic { rising: true };
    suite.exhaustive("analysis-of-csv", || {
        let analysis = hundred(samples::csv(20_000), "10100,")?;
        ensure!(analysis.handler == Some(Handler::Csv) && analysis.chain == "csv".parse()?);
        expect(&analysis, "id", &[range("10000", "10099"), RISING])?;
        expect(
            &analysis,
            "currency",
            &[Constraint::Constant {
                value: "EUR".into(),
            }],
        )?;
        expect(&analysis, "city", &[Constraint::Enum { distinct: 7 }])?;
        expect(
            &analysis,
            "country",
            &[
                Constraint::Enum { distinct: 5 },
                Constraint::Dependency { on: "city".into() },
            ],
        )
    });
    suite.exhaustive("analysis-names-columns-by-key-and-tag", || {
        let ids = [range("10000", "10099"), RISING];
        expect(
            &hundred(samples::json_lines(30_000), "{\"id\":10100")?,
            "id",
            &ids,
        )?;
        expect(
            &hundred(samples::xml(30_000), "<sale id=\"10100")?,
            "sale.id",
            &ids,
        )?;
        expect(
            &hundred(samples::yaml(30_000), "  - id: 10100")?,
            "place.city",
            &[Constraint::Enum { distinct: 7 }],
        )
    });
    suite.exhaustive("analysis-of-an-array", || {
        let falling: Vec<u8> = (-300..200i32).rev().flat_map(i32::to_le_bytes).collect();
        let analysis = Options::default().analyze(&falling)?;
        let tried = |chain: &str| {
            analysis
                .trials
                .iter()
                .any(|trial| trial.chain.to_string() == chain)
        };
        ensure!(
            tried("range-pack:-300:199"),
            "the range did not reach RangePack:\n{analysis}"
        );
        expect(
            &analysis,
            "4-byte elements",
            &[
                range("-300", "199"),
                Constraint::Monotonic { rising: false },
            ],
        )
    });
    suite.exhaustive("analysis-escapes-the-input", || {
        let table = format!("a\x1b[2J,b\n{}", "\x1b]x\x07,1\n".repeat(40));
        let text = Options::default().analyze(table.as_bytes())?.to_string();
        ensure!(
            text.contains("\\u{1b}[2J") && !text.contains(['\x1b', '\x07']),
            "{text:?}"
        );
        Ok(())
    });
}
