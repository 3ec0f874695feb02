//! What a replay asked of the system, as the preload library saw it. Experiments decide the
//! cause. The trace then tells whose code asked for it.

use crate::audit::surroundings::factor::{Factor, Influence, Noise};
use crate::audit::surroundings::inherited;

/// One call.
#[derive(Debug)]
pub(crate) struct Event<'a> {
    /// Empty for the build script itself.
    pub program: &'a str,
    /// The file name of the executable or library that made the call.
    pub object: &'a str,
    pub call: &'a str,
    pub detail: &'a str,
    /// Offsets into the object, innermost first.
    pub stack: &'a str,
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
            Influence::Factor(Factor::BuildPath | Factor::CargoHome) => &["getcwd", "realpath"],
            Influence::Factor(Factor::Processor) => &["cpuid", "native", "/proc/cpuinfo"],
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
            Influence::Factor(Factor::SourceTimes | Factor::SourceModes | Factor::WrittenTimes)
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
            "open" => format!("opened `{}`", inherited::masked_path(self.detail)),
            "create" => "created a file".to_owned(),
            "cpuid" => "asked the processor for its features".to_owned(),
            "native" => format!("was given `{}`", self.detail),
            "stopwatch" => "read the monotonic clock".to_owned(),
            call => format!("called `{call}`"),
        }
    }
}

/// A shell asks for nearly everything as it starts, and reads variables without a call.
pub(crate) fn is_shell(program: &str) -> bool {
    ["sh", "bash", "dash", "zsh"].contains(&program)
}
