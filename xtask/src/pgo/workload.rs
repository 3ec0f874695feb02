//! The commands on which a binary is trained, compared and timed.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use xshell::Shell;

/// What the commands work on.
pub struct Inputs {
    pub tree: PathBuf,
    pub file: PathBuf,
    pub lock_file: PathBuf,
}

/// One command. It may read what an earlier one wrote.
pub struct Job {
    pub label: String,
    arguments: Vec<OsString>,
}

impl Job {
    fn new(label: &str, words: &[&str], input: impl Into<OsString>) -> Self {
        let arguments = words
            .iter()
            .map(OsString::from)
            .chain([input.into()])
            .collect();
        Self {
            label: label.to_owned(),
            arguments,
        }
    }

    /// Runs the command with its outputs in `dir`, and gives the seconds it took.
    pub fn run(&self, sh: &Shell, binary: &Path, dir: &Path) -> Result<f64> {
        let _inside = sh.push_dir(sh.create_dir(dir)?);
        // One thread: profile counters are not atomic, and timings are steadier.
        let command = sh
            .cmd(binary)
            .args(["--quiet", "--jobs=1"])
            .args(&self.arguments)
            .quiet();
        let start = Instant::now();
        command.ignore_stdout().run()?;
        Ok(start.elapsed().as_secs_f64())
    }
}

pub fn jobs(inputs: &Inputs, with_cpac: bool) -> Vec<Job> {
    let mut jobs = Vec::new();
    let levels = [
        ("dxp", "fast"),
        ("dxp", "default"),
        ("tar.gz", "default"),
        ("zip", "fast"),
        ("arcx", "default"),
    ];
    for (format, level) in levels {
        let (archive, label) = (format!("{level}.{format}"), format!("{format}, {level}"));
        jobs.push(Job::new(
            &format!("pack {label}"),
            &["pack", "--level", level, "-o", &archive, "--dir"],
            &inputs.tree,
        ));
        jobs.push(Job::new(&format!("verify {label}"), &["verify"], archive));
    }
    jobs.push(Job::new(
        "lock import",
        &["lock", "import", "-o", "lock.dxl"],
        &inputs.lock_file,
    ));
    jobs.push(Job::new(
        "lock export",
        &["lock", "export", "-o", "Cargo.lock"],
        "lock.dxl",
    ));
    for backend in ["lizard", "brotli"].into_iter().filter(|_| with_cpac) {
        let packed = format!("{backend}.cpac");
        jobs.push(Job::new(
            &format!("compress {backend}"),
            &["compress", "--backend", backend, "-o", &packed],
            &inputs.file,
        ));
        jobs.push(Job::new(
            &format!("decompress {backend}"),
            &["decompress", "-o", backend],
            packed,
        ));
    }
    jobs
}
