//! What to say of each kind of fault. Text between backticks is code.

use super::blame::Mechanism;
use super::factor::{Factor, Lever, Pin};

fn subject(lever: &Lever) -> String {
    match lever {
        Lever::Factor(Factor::Clock) => "the time of the build",
        Lever::Factor(Factor::SourceTimes) => "the modification times of source files",
        Lever::Factor(Factor::Randomness) => "random numbers, such as those that order a `HashMap`",
        Lever::Factor(Factor::BuildPath) => "the path of the checkout or target directory",
        Lever::Factor(Factor::CargoHome) => "the path of the cargo home",
        Lever::Factor(Factor::User) => "the user's name, id or home directory",
        Lever::Factor(Factor::Host) => "the machine's name, id or kernel",
        Lever::Factor(Factor::Timezone) => "the time zone",
        Lever::Factor(Factor::Locale) => "the locale",
        Lever::Factor(Factor::ToolchainPath) => "the path of the toolchain",
        Lever::Factor(Factor::ZoneFile) => "the time zone that `/etc/timezone` names",
        Lever::Factor(Factor::LocaleCategories) => "an `LC_*` variable other than `LC_ALL`",
        Lever::Factor(Factor::Umask) => "the umask",
        Lever::Factor(Factor::SourceModes) => "the permissions of source files",
        Lever::Factor(Factor::FileOrder) => "the order in which a directory lists its files",
        Lever::Factor(Factor::Parallelism) => {
            "the number of jobs or processors, or the order of threads"
        }
        Lever::Factor(Factor::Canary) => "the list of all environment variables",
        Lever::Factor(Factor::Variable(name)) => return format!("the variable `{name}`"),
        Lever::Noise(Pin::Urandom) => "bytes from `/dev/urandom`",
        Lever::Noise(Pin::ProcessId) => "a process id",
        Lever::Noise(Pin::Addresses) => "a memory address",
        Lever::Noise(Pin::Stopwatch) => "the monotonic clock: a duration, or a seed drawn from it",
        Lever::Noise(Pin::OutputTimes) => "the times of files that the build writes",
        Lever::Noise(Pin::Threads) => "the order in which threads run",
        Lever::Unknown => "something that changes from run to run",
    }
    .to_owned()
}

pub(super) fn summary(lever: &Lever, mechanism: Mechanism, caller: Option<&str>) -> String {
    let what = match (mechanism, caller) {
        (Mechanism::BuildScript, _) => "The output of its build script".to_owned(),
        (Mechanism::BuildLibrary, caller) => format!(
            "What it writes for the build script of `{}`",
            caller.unwrap_or_default()
        ),
        (Mechanism::ProcMacro | Mechanism::EnvMacro, Some(caller)) => {
            format!("What its macro generates in `{caller}`")
        }
        (Mechanism::ProcMacro, None) => "What its macro generates".to_owned(),
        (Mechanism::EnvMacro, None) => "An `env!` in its source".to_owned(),
        (Mechanism::Expansion, _) => "The expansion of its macros".to_owned(),
        (Mechanism::Compiler, _) => "What the compiler or linker makes of it".to_owned(),
    };
    format!("{what} depends on {}.", subject(lever))
}

/// The experiment that showed it.
pub(super) fn experiment(lever: &Lever, is_for_one_macro: bool) -> String {
    let scope = if is_for_one_macro {
        ", for this macro alone,"
    } else {
        ""
    };
    match lever {
        Lever::Factor(factor) => format!(
            "replays agreed until {}{scope} was varied",
            factor
                .variable()
                .map_or(factor.cause().to_string(), |name| format!("`{name}`"))
        ),
        Lever::Noise(_) => format!(
            "replays agreed only while the audit held that still{}",
            scope.trim_end_matches(',')
        ),
        Lever::Unknown => {
            "replays differed although all that the audit can control was held still".to_owned()
        }
    }
}

pub(super) fn fix(lever: &Lever, is_local: bool) -> String {
    let fix = match lever {
        Lever::Factor(Factor::Clock) => {
            "Take the time from `SOURCE_DATE_EPOCH` when it is set, or leave it out."
        }
        Lever::Factor(Factor::SourceTimes) | Lever::Noise(Pin::OutputTimes) => {
            "Use `SOURCE_DATE_EPOCH` in place of file times (`tar --mtime`, `gzip -n`, `ar D`; no `__TIMESTAMP__`)."
        }
        Lever::Factor(Factor::Randomness) => {
            "Use `BTreeMap` and `BTreeSet` or sort before writing; derive ids and seeds from the input."
        }
        Lever::Factor(Factor::BuildPath | Factor::CargoHome | Factor::ToolchainPath) => {
            "Keep absolute paths out of the program: embed the file with `include_bytes!`, or find it at run time. Path remapping does not reach strings."
        }
        Lever::Factor(Factor::User | Factor::Host) => {
            "Leave out who built it and where; a signature can say so. Look up a home directory at run time."
        }
        Lever::Factor(Factor::Timezone | Factor::ZoneFile) => {
            "Format times in UTC (`date -u`, `gmtime`, `Utc`)."
        }
        Lever::Factor(Factor::Locale | Factor::LocaleCategories) => {
            "Run child processes with `LC_ALL=C`, and choose the language at run time."
        }
        Lever::Factor(Factor::Umask | Factor::SourceModes) => {
            "Store fixed modes, 0644 and 0755, and not those of the files on disk."
        }
        Lever::Factor(Factor::FileOrder) => "Sort the entries of a directory before using them.",
        Lever::Factor(Factor::Parallelism) | Lever::Noise(Pin::Threads) => {
            "Count processors at run time, and sort results that come from several threads."
        }
        Lever::Factor(Factor::Canary) => "Read only the variables that it needs, by name.",
        Lever::Factor(Factor::Variable(_)) => {
            "Read the variable at run time. If it is a true input and no secret, list it under `env` in `[package.metadata.dx]`, so that the record has it."
        }
        Lever::Noise(Pin::Urandom | Pin::ProcessId | Pin::Addresses) => {
            "Derive names, ids and order from the input, with a counter or a hash."
        }
        Lever::Noise(Pin::Stopwatch) => {
            "Leave timings out, and give random generators a fixed seed."
        }
        Lever::Unknown => {
            "Start from the excerpt: look for the network, files outside the project, and hardware."
        }
    };
    let upstream = if is_local {
        ""
    } else {
        " It is a dependency: look for a newer version or an option, or mend it through `[patch]`."
    };
    format!("{fix}{upstream}")
}

/// Whether the build of `pack` and `verify --rebuild` holds it still.
pub(super) fn is_neutralised_by_pack(lever: &Lever) -> bool {
    matches!(
        lever.factor(),
        Some(Factor::Timezone | Factor::Locale | Factor::Umask)
    )
}
