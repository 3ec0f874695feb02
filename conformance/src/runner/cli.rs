//! The command line of `cargo xtask conformance`.

use std::io::Write;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use serde_json::json;

use super::against::Implementation;
use super::report::Report;
use super::{Case, Goldens, Kind, Suite, junit};

/// Runs every format's goldens, determinism checks and interop steps.
#[derive(Debug, Parser)]
#[command(
    bin_name = "cargo xtask conformance",
    after_help = "With --all-features, xtask builds the runner with the codecs that need cmake and C++.\n\n\
                  Examples:\n  cargo xtask conformance --format dxp --all\n  \
                  cargo xtask conformance --against 'python3 conformance/python/dx_reader.py'"
)]
pub struct Options {
    /// Run only the cases whose FORMAT/KIND/NAME contains this text
    filter: Option<String>,
    /// Run only these formats
    #[arg(long, value_delimiter = ',')]
    format: Vec<String>,
    /// Run only these kinds of case
    #[arg(long, value_delimiter = ',')]
    kind: Vec<Kind>,
    /// Also run the properties and the fuzz replay, as `cargo test` does
    #[arg(long, conflicts_with = "kind")]
    all: bool,
    /// Run the I-th of N equal parts, counting from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Count a skipped case as failed
    #[arg(long)]
    require: bool,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
    /// Also write the results to this file as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write the vectors that are new. Existing ones are never changed
    #[arg(long, conflicts_with = "against")]
    bless: bool,
    /// Run the goldens on this program; docs/contributing/conformance.md has the protocol
    #[arg(long, value_name = "COMMAND")]
    against: Option<String>,
    /// How long that program may take for one file
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 30,
        requires = "against"
    )]
    timeout: u64,
    /// Use the goldens in this folder
    #[arg(long, value_name = "DIR")]
    goldens: Option<PathBuf>,
    /// Print each fuzz target with its seed files, as JSON, and run nothing
    #[arg(long, hide = true)]
    fuzz_targets: bool,
}

#[derive(Clone, Copy, Debug)]
struct Shard {
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text
            .split_once('/')
            .and_then(|(i, n)| i.parse().ok().zip(n.parse().ok()));
        match numbers {
            Some((index, count)) if (1..=count).contains(&index) => Ok(Self { index, count }),
            _ => Err("expected I/N with I from 1 to N, such as 2/4"),
        }
    }
}

/// Runs `suites` as `options` say and prints the report to `out`. Returns whether all went well.
pub fn run(options: &Options, mut suites: Vec<Suite>, out: &mut dyn Write) -> Result<bool> {
    let known: Vec<_> = suites.iter().map(Suite::name).collect();
    for name in &options.format {
        ensure!(
            known.contains(&name.as_str()),
            "no format `{name}`; there are: {}",
            known.join(", ")
        );
    }
    suites.retain(|suite| {
        options.format.is_empty() || options.format.iter().any(|f| f == suite.name())
    });
    let goldens = options
        .goldens
        .clone()
        .map_or_else(Goldens::default, Goldens::at);

    if options.fuzz_targets {
        writeln!(out, "{}", fuzz_targets(&suites, &goldens))?;
        return Ok(true);
    }
    if options.bless {
        for (id, result) in suites.iter().flat_map(|suite| suite.bless(&goldens)) {
            match result {
                Ok(()) => eprintln!("added {id}"),
                Err(error) => eprintln!("not added {id}: {error:#}"),
            }
        }
    }

    let cases = select(options, &suites, &goldens)?;
    ensure!(!cases.is_empty(), "no case matches these options");
    let mut report = Report::run(&cases);
    if options.require {
        report.fail_skipped();
    }
    if let Some(path) = &options.junit {
        std::fs::write(path, junit::render(&report)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    if options.bless && !report.is_ok() {
        eprintln!(
            "note: --bless never changes a vector that exists; declare the new bytes under a new name"
        );
    }
    let text = if options.json {
        report.to_json().to_string()
    } else {
        report.to_string()
    };
    match writeln!(out, "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(report.is_ok()),
    }
}

fn select(options: &Options, suites: &[Suite], goldens: &Goldens) -> Result<Vec<Case>> {
    let timeout = Duration::from_secs(options.timeout);
    let other = options
        .against
        .as_deref()
        .map(|text| Implementation::new(text, timeout))
        .transpose()?;
    let Shard { index, count } = options.shard.unwrap_or(Shard { index: 1, count: 1 });
    Ok(suites
        .iter()
        .flat_map(|suite| match &other {
            Some(other) => suite.cases_against(goldens, other),
            None => suite.cases(goldens),
        })
        .filter(|case| match options.kind[..] {
            [] => options.all || case.kind.is_conformance(),
            ref kinds => kinds.contains(&case.kind),
        })
        .filter(|case| {
            options
                .filter
                .as_ref()
                .is_none_or(|text| case.id().contains(text))
        })
        .skip(index - 1)
        .step_by(count)
        .collect())
}

fn fuzz_targets(suites: &[Suite], goldens: &Goldens) -> serde_json::Value {
    let targets = suites.iter().flat_map(|suite| {
        let seeds = suite.golden_files(goldens);
        suite
            .fuzz_targets()
            .iter()
            .map(move |target| json!({ "name": target.name, "seeds": seeds }))
    });
    targets.collect()
}
