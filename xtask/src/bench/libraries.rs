//! The criterion benches of `conformance/benches`, as one table of ratios.
//!
//! A bench has one criterion group for each comparison, in which the peer's function is named
//! `peer ...`. It finds its inputs through `DX_BENCH_*`, and may print these lines, with tabs between
//! the fields: `figure GROUP FUNCTION BYTES` gives a size, and `skipped GROUP WHY` says what did not run.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::Shell;

use super::inputs::{Input, InputName};
use super::section::{Section, number, ratio, time};
use super::wheels::Program;
use crate::support;

/// The groups that the page shows, each with the functions that it shows beside the peer.
#[rustfmt::skip]
const SHOWN: [(&str, &[&str]); 16] = [
    ("dxp: open and read one small file, NPM", &["default, dx_dxp::read"]),
    ("dxp: open and read one small file, DOCS", &["default, dx_dxp::read"]),
    ("index: open and read one file in memory, NPM", &["dxp", "zip", "arcx", "dompkg"]),
    ("zip: write in memory, NPM", &["dx"]),
    ("zip: read in memory, NPM", &["dx"]),
    ("zip: write in memory, PROGRAM", &["dx"]),
    ("pipeline: zstd on blocks of 256 KiB, PROGRAM", &["dx"]),
    ("pipeline: CRC-32 on blocks of 4 KiB, PROGRAM", &["dx"]),
    ("dxl: open and look up one package, npm-v3-otel-contrib", &["dxl"]),
    ("dxl: add one package, npm-v3-otel-contrib", &["dxl"]),
    ("lizard: compress, Canterbury", &["level 10"]),
    ("lizard: decompress, Canterbury", &["level 10"]),
    ("cpac: compress generated CSV on one thread", &["auto"]),
    ("cpac: size of iso_639-3.json", &["auto"]),
    ("cpac: size of Canterbury and Calgary, all files", &["auto"]),
    ("cpac: Delta decode, stride 1, on 120 kB", &["avx2"]),
];

/// Runs every case of the `benches`, or if there are none, the cases that the page shows.
pub fn run(sh: &Shell, benches: &[String], inputs: &[(InputName, Input)]) -> Result<Section> {
    let home = tempfile::tempdir()?;
    // The benches run in their own package's directory.
    let test_data =
        std::env::var_os("DX_TEST_DATA").and_then(|path| std::path::absolute(path).ok());
    let printed = support::cargo(sh)
        .args(["bench", "--package", "dx-conformance"])
        .args(benches.iter().map(|bench| format!("--bench={bench}")))
        .args(["--", "--noplot"])
        .args(benches.is_empty().then(pattern_of_shown))
        .env("CRITERION_HOME", home.path())
        .envs(inputs.iter().map(|(name, it)| (name.variable(), &it.root)))
        .env("DX_BENCH_PROGRAM", Program::SMALL.newer(sh)?.root)
        .envs(test_data.map(|path| ("DX_TEST_DATA", path)))
        .read()?;
    let mut timed = Vec::new();
    read_results(home.path(), &mut timed)?;
    timed.sort_by_key(|(written, _)| *written);
    let cases = timed.into_iter().map(|(_, case)| case).collect();
    tabulate(cases, &printed, benches.is_empty().then_some(&SHOWN))
}

/// A regular expression for criterion. The only special character in the names is a dot.
fn pattern_of_shown() -> String {
    let groups = SHOWN.map(|(group, shown)| format!("^{group}/(peer .*|{})$", shown.join("|")));
    groups.join("|")
}

/// One function of one group.
#[derive(Debug)]
struct Case {
    group: String,
    function: String,
    seconds: Option<f64>,
    figure: Option<u64>,
}

fn read_results(directory: &Path, cases: &mut Vec<(SystemTime, Case)>) -> Result<()> {
    let estimates = directory.join("new/estimates.json");
    if estimates.exists() {
        let read = |path: &Path| -> Result<Value> { Ok(serde_json::from_slice(&fs::read(path)?)?) };
        let about = read(&directory.join("new/benchmark.json"))?;
        let names: Vec<_> = ["function_id", "value_str"]
            .iter()
            .filter_map(|key| about[key].as_str())
            .collect();
        let case = Case {
            group: about["group_id"].as_str().unwrap_or_default().to_owned(),
            function: names.join("/"),
            seconds: read(&estimates)?["median"]["point_estimate"]
                .as_f64()
                .map(|nanos| nanos / 1e9),
            figure: None,
        };
        cases.push((fs::metadata(estimates)?.modified()?, case));
        return Ok(());
    }
    for child in fs::read_dir(directory)? {
        let child = child?.path();
        if child.is_dir() {
            read_results(&child, cases)?;
        }
    }
    Ok(())
}

/// With `shown`, only those cases get a row, and in that order.
fn tabulate(
    mut cases: Vec<Case>,
    printed: &str,
    shown: Option<&[(&str, &[&str])]>,
) -> Result<Section> {
    let mut skipped = Vec::new();
    for line in printed.lines() {
        match line.split('\t').collect::<Vec<_>>()[..] {
            ["skipped", group, why] => skipped.push(format!("{group}: {why}")),
            ["figure", group, function, figure] => {
                let figure = figure.parse().with_context(|| format!("in {line:?}"))?;
                let mut known = cases.iter_mut();
                match known.find(|case| case.group == group && case.function == function) {
                    Some(case) => case.figure = Some(figure),
                    None => cases.push(Case {
                        group: group.to_owned(),
                        function: function.to_owned(),
                        seconds: None,
                        figure: Some(figure),
                    }),
                }
            }
            _ => {}
        }
    }
    let (peers, mut ours): (Vec<_>, Vec<_>) =
        (cases.iter()).partition(|case| case.function.starts_with("peer "));
    if let Some(shown) = shown {
        let rank = |case: &Case| {
            let function = case.function.as_str();
            (shown.iter()).position(|it| it.0 == case.group && it.1.contains(&function))
        };
        ours.retain(|case| rank(case).is_some());
        ours.sort_by_key(|case| rank(case));
        skipped.retain(|line| shown.iter().any(|(group, _)| line.starts_with(group)));
    }
    let row = |case: &Case| {
        let peer = peers.iter().find(|peer| peer.group == case.group);
        let times = case.seconds.zip(peer.and_then(|peer| peer.seconds));
        let sizes = case.figure.zip(peer.and_then(|peer| peer.figure));
        [
            Some(case.group.clone()),
            Some(case.function.clone()),
            peer.map(|peer| peer.function.replacen("peer ", "", 1)),
            case.seconds.map(time),
            times.map(|(ours, peers)| number(peers / ours)),
            sizes.map(|(ours, peers)| ratio(ours, peers)),
        ]
        .map(Option::unwrap_or_default)
        .into()
    };
    let mut section = Section::default();
    let head = [
        "",
        "Ours",
        "Peer",
        "Our time",
        "Speed ÷ peer",
        "Size ÷ peer",
    ];
    section.table(&head, ours.into_iter().map(row));
    skipped.iter().for_each(|why| section.skipped(why));
    Ok(section)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_figures_become_ratios_to_the_peer() {
        let case = |function: &str, seconds| Case {
            group: "read".to_owned(),
            function: function.to_owned(),
            seconds: Some(seconds),
            figure: None,
        };
        let cases = vec![case("peer tar", 2.0), case("a", 0.5), case("b", 1.0)];
        let printed = "noise\nfigure\tread\tpeer tar\t200\nfigure\tread\ta\t50\n";
        let section = tabulate(cases, printed, Some(&[("read", &["a"])])).unwrap();
        let last_row = "| read | a | tar | 500 ms | 4.00 | 0.250 |";
        assert!(section.markdown().ends_with(last_row));
    }
}
