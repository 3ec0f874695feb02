//! The criterion benches, as tables of ratios. `docs/benchmarks.md` says what a bench must do to
//! appear here.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use xshell::Shell;

use super::inputs::Input;
use super::section::{Bound, Section, number, time, whole};
use crate::support;

const PACKAGE: &str = "dx-conformance";

/// The names of the `selected` benches.
pub fn benches(sh: &Shell, selected: &[String]) -> Result<Vec<String>> {
    let metadata = support::cargo(sh)
        .args(["metadata", "--format-version=1", "--no-deps"])
        .read()?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let known: Vec<String> = (list(&metadata["packages"]).iter())
        .filter(|package| package["name"] == PACKAGE)
        .flat_map(|package| list(&package["targets"]))
        .filter(|target| target["kind"][0] == "bench")
        .filter_map(|target| target["name"].as_str().map(str::to_owned))
        .collect();
    for bench in selected {
        ensure!(
            known.contains(bench),
            "there is no bench `{bench}`; the benches are {}",
            known.join(", ")
        );
    }
    Ok(known
        .into_iter()
        .filter(|bench| super::selects(selected, bench))
        .collect())
}

pub fn run(sh: &Shell, bench: &str, inputs: &[Input]) -> Result<Section> {
    eprintln!("measuring the criterion bench {bench}");
    let home = tempfile::tempdir()?;
    // The benches run in their own package's directory.
    let test_data =
        std::env::var_os("DX_TEST_DATA").and_then(|path| std::path::absolute(path).ok());
    let printed = support::cargo(sh)
        .args([
            "bench",
            "--package",
            PACKAGE,
            "--bench",
            bench,
            "--",
            "--noplot",
        ])
        .env("CRITERION_HOME", home.path())
        .envs(
            inputs
                .iter()
                .map(|input| (input.name.variable(), &input.root)),
        )
        .envs(test_data.map(|path| ("DX_TEST_DATA", path)))
        .read()?;
    let mut timed = Vec::new();
    read_results(home.path(), &mut timed)?;
    timed.sort_by_key(|(written, _)| *written);
    tabulate(
        bench,
        timed.into_iter().map(|(_, case)| case).collect(),
        &printed,
    )
}

/// One function of one group.
#[derive(Debug, Default)]
struct Case {
    group: String,
    function: String,
    seconds: Option<f64>,
    bytes: Option<f64>,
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
            bytes: ["Bytes", "BytesDecimal"]
                .iter()
                .find_map(|key| about["throughput"][key].as_f64()),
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

impl Case {
    fn is(&self, group: &str, function: &str) -> bool {
        self.group == group && self.function == function
    }

    fn peer<'a>(&self, cases: &'a [Self]) -> Option<&'a Self> {
        let peer = cases
            .iter()
            .find(|case| case.group == self.group && case.function.starts_with("peer "))?;
        (peer.function != self.function).then_some(peer)
    }

    fn speed_ratio(&self, cases: &[Self]) -> Option<f64> {
        Some(self.peer(cases)?.seconds? / self.seconds?)
    }

    fn size_ratio(&self, cases: &[Self]) -> Option<f64> {
        Some(self.figure? as f64 / self.peer(cases)?.figure? as f64)
    }
}

fn tabulate(bench: &str, mut cases: Vec<Case>, printed: &str) -> Result<Section> {
    let mut section = Section::new(format!("criterion-{bench}"), &format!("`{bench}`"));
    let lines: Vec<Vec<&str>> = printed
        .lines()
        .map(|line| line.split('\t').collect())
        .collect();
    for line in &lines {
        if let ["figure", group, function, figure] = line[..] {
            let at = cases
                .iter()
                .position(|case| case.is(group, function))
                .unwrap_or_else(|| {
                    cases.push(Case {
                        group: group.to_owned(),
                        function: function.to_owned(),
                        ..Case::default()
                    });
                    cases.len() - 1
                });
            cases[at].figure = Some(
                figure
                    .parse()
                    .with_context(|| format!("in the line {line:?}"))?,
            );
        }
    }
    let groups: Vec<_> = cases.iter().map(|case| case.group.clone()).collect();
    cases.sort_by_cached_key(|case| groups.iter().position(|group| *group == case.group));

    let prefix = format!("{bench}: ");
    let short = |group: &str| group.strip_prefix(&prefix).unwrap_or(group).to_owned();
    let cell = |value: Option<f64>| value.map(number).unwrap_or_default();
    let row = |(at, case): (usize, &Case)| {
        let starts_group = at == 0 || cases[at - 1].group != case.group;
        vec![
            if starts_group {
                short(&case.group)
            } else {
                String::new()
            },
            case.function.clone(),
            case.seconds.map(time).unwrap_or_default(),
            cell(
                case.bytes
                    .zip(case.seconds)
                    .map(|(bytes, seconds)| bytes / seconds / 1e6),
            ),
            cell(case.speed_ratio(&cases)),
            case.figure.map(whole).unwrap_or_default(),
            cell(case.size_ratio(&cases)),
        ]
    };
    let head = [
        "Comparison",
        "Case",
        "Median",
        "MB/s",
        "Speed ÷ peer",
        "Bytes",
        "Size ÷ peer",
    ];
    section.table(&head, cases.iter().enumerate().map(row));

    for line in &lines {
        match line[..] {
            ["skipped", group, why] => {
                section.paragraph(format!("Skipped {}: {why}.", short(group)))
            }
            ["target", group, function, kind, bound] => {
                let case = cases.iter().find(|case| case.is(group, function));
                let case =
                    case.with_context(|| format!("the line {line:?} names no case that ran"))?;
                let bound = bound
                    .parse()
                    .with_context(|| format!("in the line {line:?}"))?;
                let (what, measured, bound) = match kind {
                    "faster" => (
                        "speed ÷ peer",
                        case.speed_ratio(&cases),
                        Bound::AtLeast(bound),
                    ),
                    "size" => ("size ÷ peer", case.size_ratio(&cases), Bound::AtMost(bound)),
                    "ns" => (
                        "ns",
                        case.seconds.map(|seconds| seconds * 1e9),
                        Bound::AtMost(bound),
                    ),
                    _ => bail!("the line {line:?} has an unknown kind of target"),
                };
                ensure!(
                    measured.is_some(),
                    "the line {line:?} has nothing to be compared with"
                );
                section.target(
                    format!("{}; {function}: {what}", short(group)),
                    measured,
                    bound,
                );
            }
            _ => {}
        }
    }
    Ok(section)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_figures_become_ratios_to_the_peer() {
        let case = |function: &str, seconds| Case {
            group: "demo: read".to_owned(),
            function: function.to_owned(),
            seconds: Some(seconds),
            ..Case::default()
        };
        let printed = "noise\nfigure\tdemo: read\tpeer tar\t200\nfigure\tdemo: read\tours\t50\n\
                       target\tdemo: read\tours\tfaster\t5\n";
        let section = tabulate(
            "demo",
            vec![case("peer tar", 2.0), case("ours", 0.5)],
            printed,
        )
        .unwrap();
        assert!(
            section
                .markdown()
                .contains("|  | ours | 500 ms | 4.00 | 50 | 0.250 |")
        );
        assert!(!section.targets[0].is_met());
    }
}
