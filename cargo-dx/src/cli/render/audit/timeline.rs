//! The layout of the page's time line: a lane for each phase of the audit, and a bar for each step.

use serde::Serialize;

use crate::audit::{Audit, Finding, Phase, Step};
use crate::system::units;

/// In pixels.
const ROW_HEIGHT: usize = 14;

#[derive(Serialize)]
pub(super) struct Timeline {
    lanes: Vec<Lane>,
    ticks: Vec<String>,
}

#[derive(Serialize)]
struct Lane {
    name: &'static str,
    extent: String,
    height: usize,
    bars: Vec<Bar>,
}

#[derive(Serialize)]
struct Bar {
    /// Whether the step belongs to a crate at fault or to its caller.
    is_involved: bool,
    /// This and `width` are percentages.
    left: String,
    width: String,
    top: usize,
    title: String,
}

impl Timeline {
    pub fn new(audit: &Audit) -> Self {
        let phases = [
            (Phase::FirstBuild, "First build"),
            (Phase::SecondBuild, "Second build"),
            (Phase::Experiment, "Experiments"),
        ];
        let tick = |quarter: u8| format!("{:.1} s", audit.seconds * f64::from(quarter) / 4.0);
        Self {
            lanes: phases
                .into_iter()
                .filter_map(|(phase, name)| lane(audit, phase, name))
                .collect(),
            ticks: (0..=4).map(tick).collect(),
        }
    }
}

fn lane(audit: &Audit, phase: Phase, name: &'static str) -> Option<Lane> {
    let steps = || audit.timeline.iter().filter(|step| step.phase == phase);
    let start = steps().map(|step| step.start).reduce(f64::min)?;
    // When each row is free again. A step takes the first one that is.
    let mut rows: Vec<f64> = Vec::new();
    let mut bars = Vec::new();
    for step in steps() {
        let free = rows.iter().position(|end| *end <= step.start + 0.002);
        let row = free.unwrap_or(rows.len());
        rows.resize(rows.len().max(row + 1), 0.0);
        rows[row] = step.start + step.seconds;
        bars.push(bar(audit, step, row));
    }
    let end = rows.iter().copied().fold(start, f64::max);
    Some(Lane {
        name,
        extent: format!("{}, {:.1} s", units::count(bars.len(), "step"), end - start),
        height: rows.len() * ROW_HEIGHT,
        bars,
    })
}

fn bar(audit: &Audit, step: &Step, row: usize) -> Bar {
    let involves = |finding: &Finding| {
        finding.package.as_ref() == Some(&step.package)
            || finding.caller.as_ref() == Some(&step.package)
    };
    let percent = |seconds: f64| format!("{:.2}", 100.0 * seconds / audit.seconds.max(0.001));
    Bar {
        is_involved: audit.findings.iter().any(involves),
        left: percent(step.start),
        width: percent(step.seconds),
        top: row * ROW_HEIGHT,
        title: format!("{}: {} ({:.2} s)", step.package, step.action, step.seconds),
    }
}
