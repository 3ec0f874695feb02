//! What an audit varied, and what it could not.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::audit::builds::call::RecordedCall;
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::factor::Factor;
use crate::audit::surroundings::processor;
use crate::audit::surroundings::setup::{
    CANARY, FIRST_LOCALE, HOSTS, SECOND_LANGUAGE, SECOND_UID, Setup, UMASKS, USERS, ZONE_NAMES,
    ZONES,
};
use crate::build::Cause;
use crate::project::Settings;
use crate::system::units;

#[derive(Debug, Serialize)]
pub(crate) struct Varied {
    pub cause: Cause,
    pub what: &'static str,
    pub first: String,
    pub second: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct NotTried {
    pub cause: Cause,
    pub reason: String,
}

impl NotTried {
    /// For `settings` that pack files which no audit compares.
    pub fn uncompared_files(settings: &[Settings]) -> impl Iterator<Item = Self> + use<> {
        let generated = (settings.iter().any(Settings::runs_a_binary))
            .then_some("the files that `run` in the settings generates: `pack` runs each twice");
        let debug = (settings.iter().find_map(|it| it.debug_info) == Some(true)).then_some(
            "the files of the debug information's own artifact: rebuild that to check them",
        );
        generated.into_iter().chain(debug).map(|reason| Self {
            cause: Cause::Unknown,
            reason: reason.to_owned(),
        })
    }

    /// For `packages` whose steps that draw random numbers were not replayed under every seed.
    pub fn all_seeds(packages: &BTreeSet<String>) -> Option<Self> {
        let reason = format!(
            "enough seeds to be sure of small hash maps in {}: replays were slow or failed; `--all-seeds` takes the time",
            quoted(packages)
        );
        (!packages.is_empty()).then_some(Self {
            cause: Cause::Randomness,
            reason,
        })
    }

    /// For `packages` whose output changed in some replays, and in no build.
    pub fn seen_only_in_replays(packages: &BTreeSet<String>) -> Option<Self> {
        let reason = format!(
            "whether what varies in {} reaches a final file: it showed in replays, but in no build",
            quoted(packages)
        );
        (!packages.is_empty()).then_some(Self {
            cause: Cause::Randomness,
            reason,
        })
    }
}

fn quoted(packages: &BTreeSet<String>) -> String {
    Vec::from_iter(packages.iter().map(|name| format!("`{name}`"))).join(", ")
}

pub(crate) fn varied(setup: &Setup, places: &[Directories; 2]) -> Vec<Varied> {
    let path = |path: &std::path::Path| {
        format!(
            "<tmp>/{}",
            path.strip_prefix(&setup.scratch).unwrap_or(path).display()
        )
    };
    let pair = |first: &str, second: &str| [first, second].map(str::to_owned);
    let incidental = setup
        .inherited
        .incidental()
        .filter(|name| setup.factors.contains(&Factor::Variable((*name).clone())))
        .count();
    let describe = |factor: &Factor| {
        let (what, [first, second]) = match factor {
            Factor::Clock => ("clock", setup.clocks().map(units::timestamp)),
            Factor::SourceTimes => (
                "times of source files",
                setup.source_times().map(units::timestamp),
            ),
            Factor::Randomness => ("random numbers", pair("one seed", "another seed")),
            Factor::BuildPath => (
                "checkout, and target directory",
                places
                    .each_ref()
                    .map(|directories| path(&directories.checkout)),
            ),
            Factor::CargoHome => (
                "cargo home",
                places
                    .each_ref()
                    .map(|directories| path(&directories.cargo_home)),
            ),
            Factor::User if setup.preload.is_some() => (
                "user, id and home",
                pair(USERS[0], &format!("{} ({SECOND_UID})", USERS[1])),
            ),
            Factor::User => ("user and home", USERS.map(str::to_owned)),
            Factor::Host => ("host name", HOSTS.map(str::to_owned)),
            Factor::Timezone => ("TZ", ZONES.map(str::to_owned)),
            Factor::ZoneFile => ("/etc/timezone", ZONE_NAMES.map(str::to_owned)),
            Factor::ToolchainPath => (
                "toolchain, in CARGO, RUSTC and RUSTDOC",
                [0, 1].map(|side| path(&setup.toolchain(side))),
            ),
            Factor::Locale => (
                "locale",
                pair(
                    FIRST_LOCALE,
                    &format!(
                        "LANG={SECOND_LANGUAGE} LC_ALL={}",
                        setup.second_locale.as_deref().unwrap_or("C")
                    ),
                ),
            ),
            Factor::Umask => (
                "umask, and modes of source files",
                UMASKS.map(|mask| format!("{mask:04o}")),
            ),
            Factor::FileOrder => ("directory listings", pair("sorted", "reversed")),
            Factor::Parallelism if setup.preload.is_some() => (
                "processors, jobs and threads",
                pair(
                    &units::count(setup.cpus[0], "processor"),
                    &format!("{}, one job more, threads start in reverse", setup.cpus[1]),
                ),
            ),
            Factor::Parallelism => ("jobs", pair("as asked", "one more")),
            Factor::WrittenTimes => (
                "times of generated files",
                pair("as they are", "398 days earlier"),
            ),
            Factor::Processor => (
                "processor, for build scripts, macros and C compilers",
                pair("this one", "the plainest of its kind"),
            ),
            Factor::NativeFlag => (
                "rustc's `target-cpu=native`, if it is given",
                pair("kept", "left out"),
            ),
            Factor::Canary => (
                "variables",
                pair(
                    "as inherited",
                    &format!(
                        "{incidental} removed, {CANARY} and common ones added, other PATH and TMPDIR"
                    ),
                ),
            ),
            Factor::SourceModes | Factor::LocaleCategories | Factor::Variable(_) => return None,
        };
        Some(Varied {
            cause: factor.cause(),
            what,
            first,
            second,
        })
    };
    let mut varied: Vec<_> = setup.factors.iter().filter_map(describe).collect();
    varied.sort_by_key(|varied| varied.cause);
    varied
}

/// `no_preload` says why there is no preload library. `second` is the second build.
pub(crate) fn not_tried(
    setup: &Setup,
    held: &[Cause],
    no_preload: Option<&str>,
    second: &[RecordedCall],
) -> Vec<NotTried> {
    let mut gaps = Vec::new();
    if let Some(reason) = no_preload {
        gaps.extend(
            [
                (Cause::Clock, "another date"),
                (
                    Cause::Randomness,
                    "a seed, without which random output has cause `unknown`",
                ),
                (Cause::FileOrder, "another order"),
                (Cause::User, "another user id"),
                (Cause::Parallelism, "another number of processors"),
                (
                    Cause::Processor,
                    "another processor, except in the flags of rustc",
                ),
                (
                    Cause::Unknown,
                    "watching which programs and files the build takes",
                ),
            ]
            .map(|(cause, what)| (cause, format!("{what}: {reason}"))),
        );
    }
    if no_preload.is_none() && !processor::can_trap_cpuid() {
        gaps.push((Cause::Processor, "another processor for code that asks the processor itself: this system cannot trap that".to_owned()));
    }
    if setup.namespace.is_none() {
        let who = if no_preload.is_some() {
            "code that asks the system"
        } else {
            "code that bypasses libc"
        };
        gaps.push((
            Cause::Host,
            format!("another host name for {who}: this system allows no UTS namespace"),
        ));
    }
    if setup.second_locale.is_none() {
        gaps.push((
            Cause::Locale,
            "another language's sorting and formats: no such locale is installed".to_owned(),
        ));
    }
    if cfg!(not(unix)) {
        gaps.push((Cause::Umask, "this system has none".to_owned()));
        gaps.push((
            Cause::Environment,
            "removing variables: this system's tools need them".to_owned(),
        ));
    }
    let mut refusers = BTreeMap::<Cause, BTreeSet<String>>::new();
    for recorded in second {
        for factor in setup.factors.difference(&recorded.surroundings.varied) {
            refusers
                .entry(factor.cause())
                .or_default()
                .insert(recorded.call.package());
        }
    }
    gaps.extend(refusers.into_iter().map(|(cause, packages)| {
        (
            cause,
            format!("for {}, where the build then fails", quoted(&packages)),
        )
    }));
    gaps.retain(|(cause, _)| !held.contains(cause));
    gaps.extend(
        held.iter()
            .map(|cause| (*cause, "held by `--hold`".to_owned())),
    );
    gaps.sort();
    gaps.dedup();
    gaps.into_iter()
        .map(|(cause, reason)| NotTried { cause, reason })
        .collect()
}
