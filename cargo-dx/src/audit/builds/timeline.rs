//! When each step of an audit ran.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Phase {
    FirstBuild,
    SecondBuild,
    Experiment,
}

/// A run of rustc or of a build script. Times are in seconds from the start of the audit.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Step {
    pub phase: Phase,
    #[serde(rename = "crate")]
    pub package: String,
    pub action: String,
    pub start: f64,
    pub seconds: f64,
}

#[derive(Debug)]
pub(crate) struct Timeline {
    origin: SystemTime,
    steps: Mutex<Vec<Step>>,
}

impl Timeline {
    pub fn start() -> Self {
        Self {
            origin: SystemTime::now(),
            steps: Mutex::default(),
        }
    }

    pub fn add(
        &self,
        phase: Phase,
        package: String,
        action: String,
        started: SystemTime,
        duration: Duration,
    ) {
        let start = rounded(started.duration_since(self.origin).unwrap_or_default());
        self.steps
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(Step {
                phase,
                package,
                action,
                start,
                seconds: rounded(duration),
            });
    }

    /// The steps, and the seconds since the start.
    pub fn finish(self) -> (Vec<Step>, f64) {
        (
            self.steps
                .into_inner()
                .unwrap_or_else(PoisonError::into_inner),
            rounded(self.origin.elapsed().unwrap_or_default()),
        )
    }
}

fn rounded(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}
