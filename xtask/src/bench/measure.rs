//! Timing whole commands, and watching their memory.

use std::fs;
use std::io::{Read, Seek};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

const WATCH_INTERVAL: Duration = Duration::from_millis(1);

/// A command is repeated until it has taken this long in all, within the bounds on runs.
const TIME_FOR_EACH: f64 = 3.0;
const MIN_RUNS: usize = 3;
const MAX_RUNS: usize = 41;
/// A command that takes this long is run only once.
const SLOW: f64 = 3.0;

/// A command, and what to clear away before each run of it.
pub struct Job {
    pub command: Command,
    /// A file that the command writes.
    pub output: Option<PathBuf>,
    /// A directory that the command fills. It starts empty.
    pub directory: Option<PathBuf>,
}

/// One run.
pub struct Run {
    pub seconds: f64,
    /// The most anonymous memory that was resident in the command and its children, where the
    /// system tells. That is heap and stacks, and no mapped file.
    pub peak_heap: Option<u64>,
    pub status: ExitStatus,
    pub errors: String,
}

impl Job {
    pub fn new(command: Command) -> Self {
        Self {
            command,
            output: None,
            directory: None,
        }
    }

    /// Runs the command, which must succeed.
    pub fn run(&mut self, watch_memory: bool) -> Result<Run> {
        let run = self.try_run(watch_memory)?;
        ensure!(
            run.status.success(),
            "{:?}: {}: {}",
            self.command,
            run.status,
            run.errors.trim()
        );
        Ok(run)
    }

    pub fn try_run(&mut self, watch_memory: bool) -> Result<Run> {
        if let Some(output) = self.output.as_ref().filter(|output| output.exists()) {
            fs::remove_file(output)?;
        }
        if let Some(directory) = &self.directory {
            if directory.exists() {
                fs::remove_dir_all(directory)?;
            }
            fs::create_dir(directory)?;
        }
        let mut log = tempfile::tempfile()?;
        self.command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log.try_clone()?);

        let start = Instant::now();
        let mut child = self
            .command
            .spawn()
            .with_context(|| format!("cannot start {:?}", self.command))?;
        let mut peak_heap = None;
        while watch_memory && child.try_wait()?.is_none() {
            peak_heap = peak_heap.max(heap_of(child.id()));
            std::thread::sleep(WATCH_INTERVAL);
        }
        let status = child.wait()?;
        let seconds = start.elapsed().as_secs_f64();

        let mut errors = Vec::new();
        log.rewind()?;
        log.read_to_end(&mut errors)?;
        Ok(Run {
            seconds,
            peak_heap,
            status,
            errors: String::from_utf8_lossy(&errors).into_owned(),
        })
    }
}

fn heap_of(process: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"))?;
    let kib: u64 = line.split_whitespace().next()?.parse().ok()?;
    let children =
        fs::read_to_string(format!("/proc/{process}/task/{process}/children")).unwrap_or_default();
    let children = children
        .split_whitespace()
        .filter_map(|child| heap_of(child.parse().ok()?));
    Some(kib * 1024 + children.sum::<u64>())
}

/// The runs of one job so far. The first, which warms the caches, is the one whose memory is watched.
pub struct Series {
    job: Job,
    first: Run,
    seconds: Vec<f64>,
}

impl Series {
    pub fn start(mut job: Job) -> Result<Self> {
        let first = job.run(true)?;
        Ok(Self {
            job,
            first,
            seconds: Vec::new(),
        })
    }

    fn wants_more(&self) -> bool {
        let runs = self.seconds.len();
        let has_time = self.seconds.iter().sum::<f64>() < TIME_FOR_EACH;
        self.first.seconds < SLOW && (runs < MIN_RUNS || (runs < MAX_RUNS && has_time))
    }

    /// Runs the jobs in turns, so that a busy spell of the machine falls on all of them.
    pub fn complete(all: &mut [&mut Self]) -> Result<()> {
        while all.iter().any(|series| series.wants_more()) {
            for series in all.iter_mut().filter(|series| series.wants_more()) {
                series.seconds.push(series.job.run(false)?.seconds);
            }
        }
        Ok(())
    }

    pub fn median(&self) -> f64 {
        let mut seconds = self.seconds.clone();
        seconds.sort_by(f64::total_cmp);
        seconds
            .get(seconds.len() / 2)
            .copied()
            .unwrap_or(self.first.seconds)
    }

    pub fn peak_heap(&self) -> Option<u64> {
        self.first.peak_heap
    }
}
