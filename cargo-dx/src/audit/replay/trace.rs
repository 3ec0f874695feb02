//! What a replay asked of the system, as the preload library saw it. Experiments decide the
//! cause. The trace then tells whose code asked for it.

use std::path::Path;

use object::{Object, ObjectSegment};

use crate::audit::surroundings::factor::{Factor, Influence, Noise};

const STANDARD_CRATES: [&str; 4] = ["std", "core", "alloc", "proc_macro"];

/// One call.
#[derive(Debug)]
pub(crate) struct Event<'a> {
    /// Empty for the build script itself.
    pub program: &'a str,
    /// The file name of the executable or library that made the call.
    pub object: &'a str,
    pub call: &'a str,
    detail: &'a str,
    /// Offsets into the object, innermost first.
    stack: &'a str,
}

pub(crate) fn events(trace: &str) -> impl Iterator<Item = Event<'_>> {
    trace.lines().filter_map(|line| {
        let [program, object, call, detail, stack] =
            line.split('\t').collect::<Vec<_>>().try_into().ok()?;
        Some(Event {
            program,
            object,
            call,
            detail,
            stack,
        })
    })
}

impl<'a> Event<'a> {
    /// Whether the answer to this call depends on `influence`.
    pub fn asks_about(&self, influence: &Influence) -> bool {
        let names: &[&str] = match influence {
            Influence::Factor(Factor::Clock) => {
                &["clock_gettime", "gettimeofday", "time", "timespec_get"]
            }
            Influence::Factor(Factor::Randomness) => &["getrandom", "getentropy"],
            Influence::Factor(Factor::BuildPath | Factor::CargoHome) => &["getcwd"],
            Influence::Factor(Factor::User) => &[
                "getuid", "geteuid", "getgid", "getegid", "getpwuid", "getpwnam", "getgrgid",
                "getlogin",
            ],
            Influence::Factor(Factor::Host) => &[
                "gethostname",
                "uname",
                "/etc/hostname",
                "/etc/machine-id",
                "/proc/sys/kernel/hostname",
            ],
            Influence::Factor(Factor::Timezone) => &["localtime", "/etc/localtime"],
            Influence::Factor(Factor::ZoneFile) => &["/etc/timezone"],
            Influence::Factor(Factor::Umask) => &["create"],
            Influence::Factor(Factor::FileOrder) => &["readdir"],
            Influence::Factor(Factor::Parallelism) => &[
                "sched_getaffinity",
                "sysconf",
                "get_nprocs",
                "pthread_create",
                "/proc/cpuinfo",
            ],
            Influence::Factor(Factor::SourceTimes | Factor::SourceModes)
            | Influence::Noise(Noise::OutputTimes) => &["stat"],
            Influence::Noise(Noise::Urandom) => &["/dev/urandom", "/dev/random"],
            Influence::Noise(Noise::ProcessId) => &["getpid", "getppid"],
            Influence::Noise(Noise::Stopwatch) => &["stopwatch"],
            Influence::Noise(Noise::Threads) => &["pthread_create"],
            // The runtime opens this one in every program.
            Influence::Unknown => {
                return self.call == "open" && !self.detail.starts_with("/proc/self/");
            }
            _ => &[],
        };
        match self.call {
            "getenv" => influence
                .factor()
                .is_some_and(|factor| factor.carriers().contains(&self.detail)),
            "open" => names.contains(&self.detail),
            call => names.contains(&call),
        }
    }

    /// The name of the program that this call started.
    pub fn started(&self) -> Option<&'a str> {
        self.detail
            .rsplit('/')
            .next()
            .filter(|_| self.call == "spawn")
    }

    /// The text that the source likely has in quotes.
    pub fn literal(&self) -> Option<&str> {
        Some(self.detail).filter(|detail| !detail.is_empty())
    }

    /// What was done, as in "the script ...".
    pub fn action(&self) -> String {
        match self.call {
            "getenv" => format!("read the variable `{}`", self.detail),
            "spawn" => format!("ran `{}`", self.started().unwrap_or_default()),
            "open" => format!("opened `{}`", self.detail),
            "create" => "created a file".to_owned(),
            "stopwatch" => "read the monotonic clock".to_owned(),
            call => format!("called `{call}`"),
        }
    }
}

/// The functions of a build script or macro, by address.
pub(crate) struct Symbols(Vec<(u64, String)>);

impl Symbols {
    pub fn read(file: &Path) -> Self {
        let bytes = std::fs::read(file).unwrap_or_default();
        let Ok(object) = object::File::parse(&*bytes) else {
            return Self(Vec::new());
        };
        let base = object
            .segments()
            .next()
            .map_or(0, |segment| segment.address());
        Self(
            object
                .symbol_map()
                .symbols()
                .iter()
                .map(|symbol| {
                    (
                        symbol.address().saturating_sub(base),
                        symbol.name().to_owned(),
                    )
                })
                .collect(),
        )
    }

    /// The functions from the last one of `own_crate` to the call into the standard library.
    pub fn path_to(&self, event: &Event<'_>, own_crate: &str) -> Vec<String> {
        let name = |offset: &str| {
            let offset = u64::from_str_radix(offset, 16).ok()?;
            let (_, name) = self.0.get(
                self.0
                    .partition_point(|(address, _)| *address < offset)
                    .checked_sub(1)?,
            )?;
            Some(format!("{:#}", rustc_demangle::demangle(name)))
        };
        let mut stack: Vec<_> = event.stack.split_whitespace().filter_map(name).collect();
        let Some(own) = stack
            .iter()
            .position(|function| crate_of(function) == own_crate)
        else {
            return Vec::new();
        };
        stack.truncate(own + 1);
        let standard = stack
            .iter()
            .take_while(|function| is_standard(function))
            .count();
        stack.drain(..standard.saturating_sub(1));
        stack.reverse();
        stack
    }
}

/// A shell asks for nearly everything as it starts, and reads variables without a call.
pub(crate) fn is_shell(program: &str) -> bool {
    ["sh", "bash", "dash", "zsh"].contains(&program)
}

pub(crate) fn crate_of(function: &str) -> &str {
    function
        .trim_start_matches(['<', '&'])
        .split("::")
        .next()
        .unwrap_or_default()
}

/// Leaves out the standard library's functions, but for the last.
pub(crate) fn without_detours(mut path: Vec<String>) -> Vec<String> {
    let last = path.pop();
    path.retain(|function| !is_standard(function));
    path.extend(last);
    path
}

/// Whether `function` is one of std's own workings, which tell the reader nothing.
pub(crate) fn is_inside_std(function: &str) -> bool {
    function.trim_start_matches('<').starts_with("std::sys::")
}

fn is_standard(function: &str) -> bool {
    STANDARD_CRATES.contains(&crate_of(function)) || !function.contains("::")
}
