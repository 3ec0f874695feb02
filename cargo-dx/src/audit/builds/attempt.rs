//! Running one intercepted call in its build's surroundings, and again with less varied if it fails.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use serde::Deserialize;

use super::call::Call;
use super::command::Conditions;
use super::plan::Plan;
use crate::audit::surroundings::factor::{Factor, Surroundings};

/// One try at a call.
#[derive(Default)]
pub(super) struct Attempt {
    pub succeeded: bool,
    /// Cargo has been told of the crate's metadata and may have started dependants, so the call cannot be tried again.
    is_announced: bool,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    pub artifacts: Vec<Artifact>,
}

impl Attempt {
    fn end(&mut self, status: ExitStatus) {
        self.succeeded = status.success();
        // Cargo sees only the interceptor's status.
        if status.code().is_none() {
            self.stderr
                .extend(format!("error: the process was ended by {status}\n").bytes());
        }
    }
}

/// rustc's notice of a file that it has written.
#[derive(Deserialize)]
pub(super) struct Artifact {
    pub artifact: PathBuf,
    pub emit: String,
}

/// Enough of any message of rustc's to tell whether it is a warning.
#[derive(Deserialize)]
struct Message {
    #[serde(rename = "$message_type")]
    kind: String,
    level: Option<String>,
}

impl Message {
    fn is_warning(line: &[u8]) -> bool {
        serde_json::from_slice(line).is_ok_and(|it: Self| {
            it.kind == "future_incompat" || it.level.as_deref() == Some("warning")
        })
    }
}

impl Plan {
    /// Runs `call` with everything varied. If that fails, finds the most factors that it succeeds with.
    pub(super) fn run_varied(&self, call: &Call) -> io::Result<(Surroundings, Attempt)> {
        let mut surroundings = self.surroundings.clone();
        let (on_disk, changeable): (BTreeSet<_>, BTreeSet<_>) = surroundings
            .varied
            .iter()
            .cloned()
            .partition(Factor::is_on_disk);
        for keeps_variables in [false, true] {
            surroundings.keeps_variables = keeps_variables;
            let attempt = self.attempt(call, &surroundings)?;
            if attempt.succeeded || attempt.is_announced || changeable.is_empty() {
                return Ok((surroundings, attempt));
            }
        }
        surroundings.varied = on_disk;
        let plain = self.attempt(call, &surroundings)?;
        if !plain.succeeded || plain.is_announced {
            return Ok((surroundings, plain));
        }
        let (variables, others): (Vec<_>, Vec<_>) = changeable
            .iter()
            .partition(|factor| factor.variable().is_some());
        for group in others.chunks(1).chain([variables.as_slice()]) {
            let wider = surroundings.varying(group.iter().copied());
            if self.attempt(call, &wider)?.succeeded {
                surroundings = wider;
            }
        }
        Ok((surroundings.clone(), self.attempt(call, &surroundings)?))
    }

    fn attempt(&self, call: &Call, surroundings: &Surroundings) -> io::Result<Attempt> {
        let mut conditions = Conditions::default();
        if self.is_first {
            let own = call.out_dir().filter(|_| call.is_script);
            let paths = [
                ("notes", Some(self.notes(call))),
                ("target", Some(self.target_directory.clone())),
                ("own", own),
            ];
            conditions.watch.extend(
                paths
                    .into_iter()
                    .filter_map(|(key, path)| Some((key, path?.display().to_string()))),
            );
        }
        let mut command = self.setup.command(call, surroundings, &conditions)?;
        if call.is_script {
            if let Some(out_dir) = call.out_dir() {
                fs::remove_dir_all(&out_dir).and_then(|()| fs::create_dir(&out_dir))?;
            }
            let output = command.output()?;
            let mut attempt = Attempt {
                stdout: output.stdout,
                stderr: output.stderr,
                ..Attempt::default()
            };
            attempt.end(output.status);
            return Ok(attempt);
        }
        // Cargo starts dependants when it hears of the metadata. Only a first try may tell it early.
        let may_announce = *surroundings == self.surroundings;
        let mut rustc = command.stderr(Stdio::piped()).spawn()?;
        let mut attempt = Attempt::default();
        for line in rustc
            .stderr
            .take()
            .into_iter()
            .flat_map(|stderr| BufReader::new(stderr).split(b'\n'))
        {
            let line = line?;
            if !self.is_first && Message::is_warning(&line) {
                continue;
            }
            if let Ok(artifact) = serde_json::from_slice::<Artifact>(&line) {
                attempt.is_announced |= may_announce && artifact.emit == "metadata";
                attempt.artifacts.push(artifact);
            }
            attempt.stderr.extend(line.into_iter().chain([b'\n']));
            if attempt.is_announced {
                io::stderr().write_all(&std::mem::take(&mut attempt.stderr))?;
            }
        }
        attempt.end(rustc.wait()?);
        Ok(attempt)
    }
}
