//! Timing whole commands, and watching their memory.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

const WATCH_INTERVAL: Duration = Duration::from_millis(1);

/// A command is repeated until it has taken this many seconds in all, within the bounds on runs.
const TIME_FOR_EACH: f64 = 1.0;
const MIN_RUNS: usize = 3;
const MAX_RUNS: usize = 31;
/// A command that takes this long is run only once.
const SLOW: f64 = 1.5;

/// A command, and what to clear away before each run of it.
pub struct Job {
    pub command: Command,
    output: Option<PathBuf>,
    directory: Option<PathBuf>,
    watches_heap: bool,
}

/// What a command took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// In seconds.
    pub wall: f64,
    /// The seconds that the command and its children were running, on all cores together. The wall
    /// time stands in where the system does not tell.
    pub processor: f64,
    /// The most anonymous memory that was resident in them, if that was watched and the system
    /// tells. It is heap and stacks, and no mapped file.
    pub heap: Option<u64>,
}

/// One run.
pub struct Run {
    pub cost: Cost,
    pub status: ExitStatus,
    pub printed: String,
    pub errors: String,
}

impl Job {
    pub fn new(command: Command) -> Self {
        Self {
            command,
            output: None,
            directory: None,
            watches_heap: false,
        }
    }

    pub fn of(
        program: impl AsRef<OsStr>,
        arguments: impl IntoIterator<Item: AsRef<OsStr>>,
    ) -> Self {
        let mut command = Command::new(program);
        command.args(arguments);
        Self::new(command)
    }

    /// `file` is removed before each run.
    pub fn writing(mut self, file: &Path) -> Self {
        self.output = Some(file.to_owned());
        self
    }

    /// `directory` is empty before each run.
    pub fn filling(mut self, directory: &Path) -> Self {
        self.directory = Some(directory.to_owned());
        self
    }

    /// Watching takes some of a core, and makes the wall time up to a millisecond too long.
    pub fn watching_heap(mut self) -> Self {
        self.watches_heap = true;
        self
    }

    /// Runs the command, which must succeed.
    pub fn run(&mut self) -> Result<Cost> {
        let run = self.try_run()?;
        ensure!(
            run.status.success(),
            "{:?}: {}: {}",
            self.command,
            run.status,
            run.errors.trim()
        );
        Ok(run.cost)
    }

    pub fn try_run(&mut self) -> Result<Run> {
        if let Some(output) = self.output.as_ref().filter(|output| output.exists()) {
            fs::remove_file(output)?;
        }
        if let Some(directory) = &self.directory {
            if directory.exists() {
                fs::remove_dir_all(directory)?;
            }
            fs::create_dir(directory)?;
        }
        let (printed, errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
        self.command
            .stdin(Stdio::null())
            .stdout(printed.try_clone()?)
            .stderr(errors.try_clone()?);

        let (before, start) = (processor_time_of_children(), Instant::now());
        let mut child = self
            .command
            .spawn()
            .with_context(|| format!("cannot start {:?}", self.command))?;
        let mut heap = None;
        while self.watches_heap && child.try_wait()?.is_none() {
            heap = heap.max(heap_of(child.id()));
            std::thread::sleep(WATCH_INTERVAL);
        }
        let status = child.wait()?;
        let wall = start.elapsed().as_secs_f64();
        let spent = processor_time_of_children().zip(before);
        Ok(Run {
            cost: Cost {
                wall,
                processor: spent.map_or(wall, |(after, before)| after - before),
                heap,
            },
            status,
            printed: text_of(printed)?,
            errors: text_of(errors)?,
        })
    }
}

fn text_of(mut file: File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The user and system time of the children that have ended, in seconds.
#[cfg(unix)]
#[allow(unsafe_code)]
fn processor_time_of_children() -> Option<f64> {
    // SAFETY: `rusage` holds only numbers, so zeros are a valid one, and the call writes only to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage) == 0).then_some(usage)?
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Some(seconds(usage.ru_utime) + seconds(usage.ru_stime))
}

#[cfg(not(unix))]
fn processor_time_of_children() -> Option<f64> {
    None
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

/// The runs of one job so far. The first warms the caches, and counts only if it is the only one.
pub struct Series {
    job: Job,
    first: Cost,
    later: Vec<Cost>,
}

impl Series {
    pub fn start(mut job: Job) -> Result<Self> {
        let (first, later) = (job.run()?, Vec::new());
        Ok(Self { job, first, later })
    }

    fn wants_more(&self) -> bool {
        let runs = self.later.len();
        let has_time = self.later.iter().map(|it| it.wall).sum::<f64>() < TIME_FOR_EACH;
        self.first.wall < SLOW && (runs < MIN_RUNS || (runs < MAX_RUNS && has_time))
    }

    /// Runs the jobs in turns, so that a busy spell of the machine falls on all of them.
    pub fn complete<'a>(all: impl IntoIterator<Item = &'a mut Self>) -> Result<()> {
        let mut all: Vec<_> = all.into_iter().collect();
        while all.iter().any(|series| series.wants_more()) {
            for series in all.iter_mut().filter(|series| series.wants_more()) {
                series.later.push(series.job.run()?);
            }
        }
        Ok(())
    }

    pub fn median(&self) -> Cost {
        let median_of = |figure: fn(&Cost) -> f64| {
            median(self.later.iter().map(figure)).unwrap_or(figure(&self.first))
        };
        Cost {
            wall: median_of(|cost| cost.wall),
            processor: median_of(|cost| cost.processor),
            heap: self.first.heap,
        }
    }
}

/// Of an even number of values, the upper of the middle two.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}
