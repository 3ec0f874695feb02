//! What to say of each kind of fault. Text between backticks is code.

use crate::audit::blame::Mechanism;
use crate::audit::surroundings::factor::{Factor, Influence, Noise};

/// How a cause gets in, where that changes the fix.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    Flags,
    /// Tokens of a macro that are gone once it is expanded, such as the path in an `include_bytes!`.
    Tokens,
    Other,
}

fn subject(influence: &Influence) -> String {
    match influence {
        Influence::Factor(Factor::Clock) => "the time of the build",
        Influence::Factor(Factor::SourceTimes) => "the modification times of source files",
        Influence::Factor(Factor::WrittenTimes) => {
            "the times of files that an earlier step of the build wrote"
        }
        Influence::Factor(Factor::Processor | Factor::NativeFlag) => {
            "the processor of the machine that builds it"
        }
        Influence::Factor(Factor::Randomness) => {
            "random numbers, such as those that order a `HashMap`"
        }
        Influence::Factor(Factor::BuildPath) => "the path of the checkout or target directory",
        Influence::Factor(Factor::CargoHome) => "the path of the cargo home",
        Influence::Factor(Factor::User) => "the user's name, id or home directory",
        Influence::Factor(Factor::Host) => "the machine's name, id or kernel",
        Influence::Factor(Factor::Timezone) => "the time zone",
        Influence::Factor(Factor::Locale) => "the locale",
        Influence::Factor(Factor::ToolchainPath) => "the path of the toolchain",
        Influence::Factor(Factor::ZoneFile) => "the time zone that `/etc/timezone` names",
        Influence::Factor(Factor::LocaleCategories) => "an `LC_*` variable other than `LC_ALL`",
        Influence::Factor(Factor::Umask) => "the umask",
        Influence::Factor(Factor::SourceModes) => "the permissions of source files",
        Influence::Factor(Factor::FileOrder) => "the order in which a directory lists its files",
        Influence::Factor(Factor::Parallelism) => {
            "the number of jobs or processors, or the order of threads"
        }
        Influence::Factor(Factor::Canary) => "the list of all environment variables",
        Influence::Factor(Factor::Variable(name)) => return format!("the variable `{name}`"),
        Influence::Noise(Noise::Urandom) => "bytes from `/dev/urandom`",
        Influence::Noise(Noise::ProcessId) => "a process id",
        Influence::Noise(Noise::Addresses) => "a memory address",
        Influence::Noise(Noise::Stopwatch) => {
            "the monotonic clock: a duration, or a seed drawn from it"
        }
        Influence::Noise(Noise::OutputTimes) => "the times of files that the build writes",
        Influence::Noise(Noise::Threads) => "the order in which threads run",
        Influence::Unknown => "something that changes from run to run",
    }
    .to_owned()
}

pub(crate) fn summary(influence: &Influence, mechanism: Mechanism, caller: Option<&str>) -> String {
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
        (Mechanism::Expansion, Some(caller)) => {
            format!("The expansion of the macros in `{caller}`")
        }
        (Mechanism::Expansion, None) => "The expansion of its macros".to_owned(),
        (Mechanism::Flags, _) => "The code that is compiled for `native`".to_owned(),
        (Mechanism::Compiler, Some(caller)) => {
            format!("What the compiler or linker makes of `{caller}`")
        }
        (Mechanism::Compiler, None) => "What the compiler or linker makes of it".to_owned(),
    };
    format!("{what} depends on {}.", subject(influence))
}

/// The experiment that showed it.
pub(crate) fn experiment(influence: &Influence, is_for_one_macro: bool) -> String {
    let scope = if is_for_one_macro {
        ", for this macro alone,"
    } else {
        ""
    };
    match influence {
        Influence::Factor(factor) => format!(
            "replays agreed until {}{scope} was varied",
            factor
                .variable()
                .map_or(factor.cause().to_string(), |name| format!("`{name}`"))
        ),
        Influence::Noise(_) => format!(
            "replays agreed only while the audit held that still{}",
            scope.trim_end_matches(',')
        ),
        Influence::Unknown => {
            "replays differed although all that the audit can control was held still".to_owned()
        }
    }
}

pub(super) fn fix(influence: &Influence, route: Route, is_local: bool) -> String {
    let fix = match influence {
        _ if route == Route::Flags => {
            return fix(&Influence::Factor(Factor::NativeFlag), Route::Other, true);
        }
        Influence::Factor(Factor::BuildPath | Factor::CargoHome) if route == Route::Tokens => {
            "Have the macro emit a relative path, or one made with `concat!(env!(\"CARGO_MANIFEST_DIR\"), ..)`. Path remapping does not reach the tokens of a macro."
        }
        Influence::Factor(Factor::Clock) => {
            "Take the time from `SOURCE_DATE_EPOCH` when it is set, or leave it out."
        }
        Influence::Factor(Factor::Processor) => {
            "Detect the processor's features at run time, or take them from `CARGO_CFG_TARGET_FEATURE`; leave out `-march=native`."
        }
        Influence::Factor(Factor::NativeFlag) => {
            "Name a processor in place of `native`, such as `x86-64-v3`, or leave the flag out of release builds."
        }
        Influence::Factor(Factor::SourceTimes | Factor::WrittenTimes)
        | Influence::Noise(Noise::OutputTimes) => {
            "Use `SOURCE_DATE_EPOCH` in place of file times (`tar --mtime`, `gzip -n`, `ar D`; no `__TIMESTAMP__`)."
        }
        Influence::Factor(Factor::Randomness) => {
            "Use `BTreeMap` and `BTreeSet` or sort before writing; derive ids and seeds from the input."
        }
        Influence::Factor(Factor::BuildPath | Factor::CargoHome | Factor::ToolchainPath) => {
            "Keep absolute paths out of the program: embed the file with `include_bytes!`, or find it at run time. Path remapping does not reach strings."
        }
        Influence::Factor(Factor::User | Factor::Host) => {
            "Leave out who built it and where; a signature can say so. Look up a home directory at run time."
        }
        Influence::Factor(Factor::Timezone | Factor::ZoneFile) => {
            "Format times in UTC (`date -u`, `gmtime`, `Utc`)."
        }
        Influence::Factor(Factor::Locale | Factor::LocaleCategories) => {
            "Run child processes with `LC_ALL=C`, and choose the language at run time."
        }
        Influence::Factor(Factor::Umask | Factor::SourceModes) => {
            "Store fixed modes, 0644 and 0755, and not those of the files on disk."
        }
        Influence::Factor(Factor::FileOrder) => {
            "Sort the entries of a directory before using them."
        }
        Influence::Factor(Factor::Parallelism) | Influence::Noise(Noise::Threads) => {
            "Count processors at run time, and sort results that come from several threads."
        }
        Influence::Factor(Factor::Canary) => "Read only the variables that it needs, by name.",
        Influence::Factor(Factor::Variable(_)) => {
            "Read the variable at run time. If it is a true input and no secret, list it under `env` in `[package.metadata.dx]`, so that the record has it."
        }
        Influence::Noise(Noise::Urandom | Noise::ProcessId | Noise::Addresses) => {
            "Derive names, ids and order from the input, with a counter or a hash."
        }
        Influence::Noise(Noise::Stopwatch) => {
            "Leave timings out, and give random generators a fixed seed."
        }
        Influence::Unknown => {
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
pub(crate) fn is_neutralised_by_pack(influence: &Influence) -> bool {
    matches!(
        influence.factor(),
        Some(Factor::Timezone | Factor::Locale | Factor::Umask)
    )
}
