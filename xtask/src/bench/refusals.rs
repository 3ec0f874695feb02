//! What it costs to refuse the crafted files among the goldens of DXP 2 and DXD.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::measure::Job;
use super::section::{Section, time};
use crate::support;

const CAP_MB: u64 = 512;

pub fn run(exe: &Path, work: &Path) -> Result<Section> {
    let prlimit = support::tool("prlimit", "apt-get install util-linux")?;
    let (base, out) = (work.join("base"), work.join("out"));
    let mut times = Vec::new();
    for (format, prefix) in [("dxp", "v2-"), ("dxd", "")] {
        let folder = support::root().join("goldens").join(format).join("invalid");
        for child in fs::read_dir(&folder)? {
            let path = child?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if !name.starts_with(prefix) || !name.ends_with(".json") {
                continue;
            }
            let golden: Value = serde_json::from_slice(&fs::read(&path)?)?;
            let file = folder.join(golden["file"].as_str().context("a golden names no file")?);
            let needs_key = !golden["params"].is_null() || golden["code"] == "refuse.key_required";
            let mut job = Job::of(&prlimit, [format!("--as={}", CAP_MB * 1_000_000)]);
            let command = job.command.arg(exe).arg("--json");
            match golden["params"]["base"].as_str() {
                Some(bytes) => {
                    fs::write(&base, hex::decode(bytes)?)?;
                    command
                        .arg("patch")
                        .args([&base, &file])
                        .arg("-o")
                        .arg(&out)
                }
                None if needs_key => continue,
                None => command.arg("verify").arg(&file),
            };
            let run = job.try_run()?;
            ensure!(
                run.printed.contains("\"refuse.") && !run.status.success(),
                "{name} was not refused: {} {}{}",
                run.status,
                run.printed,
                run.errors
            );
            times.push(run.cost.wall);
        }
    }
    let slowest = times.iter().copied().reduce(f64::max);
    let mut section = Section::default();
    section.paragraph(format!(
        "With {CAP_MB} MB of address space, the slowest of {} invalid goldens of DXP 2 and DXD was refused in {}.",
        times.len(),
        time(slowest.context("there are no invalid goldens")?),
    ));
    Ok(section)
}
