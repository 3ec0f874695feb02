//! The two values of each factor, and putting a call into the surroundings that they make.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;
use std::{env, fs, io};

use dx_core::Sha256;
use serde::{Deserialize, Serialize};

use super::call::Call;
use super::factor::{Cause, Factor, Pin, Variation};
use super::inherited::{COMMON, Inherited};
use super::isolate::{self, Namespace};
use super::preload::{SETTINGS_VARIABLE, Settings};
use crate::{build, process};

const DAY: u64 = 86_400;
/// Every field of a date differs across this span, the day of the week too.
pub(super) const CLOCK_SHIFT: u64 = 398 * DAY + 7 * 3600 + 13 * 60 + 17;

pub(super) const USERS: [&str; 2] = ["dxfirst", "dxseconduser"];
pub(super) const HOSTS: [&str; 2] = ["dxfirsthost", "dxsecondmachine"];
/// More than a day apart, so that the date always differs.
pub(super) const ZONES: [&str; 2] = ["DXA+12", "DXB-13:45"];
pub(super) const UMASKS: [u16; 2] = [0o022, 0o002];
pub(super) const CANARY: &str = "DXCANARY";
pub(super) const DECOYS: [&str; 2] = ["dx-first-value", "dx-second-value"];
pub(super) const FIRST_LOCALE: &str = if cfg!(target_os = "macos") {
    "en_US.UTF-8"
} else {
    "C.UTF-8"
};
pub(super) const SECOND_LANGUAGE: &str = "fr_FR.UTF-8";
pub(super) const SECOND_UID: u32 = 4242;

/// A change to the environment. `None` removes a variable.
type Changes = BTreeMap<String, Option<String>>;

/// All that is settled before the first build.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Setup {
    pub scratch: PathBuf,
    pub preload: Option<PathBuf>,
    pub namespace: Option<Namespace>,
    pub inherited: Inherited,
    /// What differs between the two builds.
    pub factors: BTreeSet<Factor>,
    /// The true time at the start, in seconds since 1970.
    pub started: u64,
    /// An installed locale that sorts and formats in its own way, if there is one.
    pub second_locale: Option<String>,
    /// The number of processors, and what the second build is told.
    pub cpus: [usize; 2],
    /// All random bytes of both builds follow from this.
    key: String,
}

/// How to run a call, besides the call itself.
#[derive(Debug, Default)]
pub(super) struct Conditions<'a> {
    pub trace: Option<&'a Path>,
    /// Writes of this text are traced too.
    pub needle: Option<&'a str>,
    /// Macro libraries that see the variables of another call, and another variation.
    pub scope: Option<(&'a [String], &'a Call, &'a Variation)>,
}

impl Setup {
    /// `held` causes are not varied, nor are `declared` variables.
    pub fn new(
        scratch: &Path,
        preload: Option<PathBuf>,
        held: &[Cause],
        declared: &[&String],
    ) -> io::Result<Self> {
        let inherited = Inherited::now();
        let mut factors = BTreeSet::from([
            Factor::BuildPath,
            Factor::CargoHome,
            Factor::User,
            Factor::Host,
            Factor::Timezone,
            Factor::Locale,
            Factor::Parallelism,
            Factor::SourceTimes,
            Factor::Canary,
        ]);
        factors.extend(
            [Factor::Umask, Factor::SourceModes]
                .into_iter()
                .filter(|_| cfg!(unix)),
        );
        factors.extend(
            [Factor::Clock, Factor::Randomness, Factor::FileOrder]
                .into_iter()
                .filter(|_| preload.is_some()),
        );
        let variables = inherited.incidental().cloned().chain(
            ["PATH", "TMPDIR"]
                .into_iter()
                .chain(COMMON.map(|(name, _)| name))
                .map(str::to_owned),
        );
        factors.extend(
            variables
                .filter(|name| !declared.contains(&name))
                .map(Factor::Variable),
        );
        factors.retain(|factor| !held.contains(&factor.cause()));

        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        let setup = Self {
            scratch: scratch.to_owned(),
            preload,
            namespace: factors
                .contains(&Factor::Host)
                .then(Namespace::available)
                .flatten(),
            inherited,
            factors,
            started: UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            second_locale: installed_locale(),
            cpus: [cpus, if cpus == 3 { 2 } else { 3 }],
            // std keys this hasher from the system's random numbers.
            key: format!(
                "{:?}",
                [0, 1, 2, 3].map(|part| RandomState::new().hash_one(part))
            ),
        };
        setup.write_files()?;
        Ok(setup)
    }

    /// The first reading of the clock in each build. Both lie ahead, so that no file seems to come from the future.
    pub fn clocks(&self) -> [u64; 2] {
        [self.started + DAY, self.started + DAY + CLOCK_SHIFT]
    }

    pub fn source_times(&self) -> [u64; 2] {
        [
            self.started.saturating_sub(DAY + CLOCK_SHIFT),
            self.started.saturating_sub(DAY),
        ]
    }

    /// The noise that this system can hold still.
    pub fn pins(&self) -> BTreeSet<Pin> {
        let preloaded = [
            Pin::Urandom,
            Pin::ProcessId,
            Pin::Stopwatch,
            Pin::OutputTimes,
            Pin::Threads,
        ];
        preloaded
            .into_iter()
            .filter(|_| self.preload.is_some())
            .chain(isolate::can_fix_addresses().then_some(Pin::Addresses))
            .collect()
    }

    /// A file or directory that belongs to one value of a factor.
    fn prop(&self, name: &str, side: usize) -> PathBuf {
        self.scratch
            .join("props")
            .join(format!("{name}-{}", side + 1))
    }

    fn home(&self, side: usize) -> PathBuf {
        self.scratch.join("home").join(USERS[side])
    }

    fn write_files(&self) -> io::Result<()> {
        for directory in ["settings", "home", "props"] {
            fs::create_dir_all(self.scratch.join(directory))?;
        }
        for side in 0..2 {
            for directory in [
                self.home(side),
                self.prop("tmp", side),
                self.prop("bin", side),
            ] {
                fs::create_dir_all(directory)?;
            }
            fs::write(self.prop("hostname", side), format!("{}\n", HOSTS[side]))?;
            fs::write(
                self.prop("machine-id", side),
                format!("{:.32}\n", Sha256::of(HOSTS[side].as_bytes())),
            )?;
            fs::write(
                self.prop("timezone", side),
                ["Etc/GMT+12\n", "Pacific/Chatham\n"][side],
            )?;
        }
        let real = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let first: String = real
            .lines()
            .skip(1)
            .take_while(|line| !line.is_empty())
            .map(|line| format!("{line}\n"))
            .collect();
        fs::write(
            self.prop("cpuinfo", 1),
            (0..self.cpus[1])
                .map(|cpu| format!("processor\t: {cpu}\n{first}\n"))
                .collect::<String>(),
        )?;
        fs::write(self.prop("cpus", 1), format!("0-{}\n", self.cpus[1] - 1))
    }

    /// The command for `call` in the surroundings of `variation`, but for those that are on disk.
    pub fn command(
        &self,
        call: &Call,
        variation: &Variation,
        conditions: &Conditions<'_>,
    ) -> io::Result<Command> {
        let settings_file = self.scratch.join("settings").join(call.id());
        let mut settings = self.settings(call, variation);
        let variables = self.variables(call, variation, &settings_file);
        if let Some(trace) = conditions.trace {
            settings.set("trace", trace.display());
        }
        if let Some(needle) = conditions.needle {
            settings.set("needle", needle);
        }
        if let Some((libraries, scoped_call, scoped_variation)) = conditions.scope {
            let scoped_file = settings_file.with_added_extension("scoped");
            let scoped_variables = self.variables(scoped_call, scoped_variation, &scoped_file);
            let mut scoped = self.settings(scoped_call, scoped_variation);
            for name in variables
                .keys()
                .chain(scoped_variables.keys())
                .collect::<BTreeSet<_>>()
            {
                match scoped_variables
                    .get(name)
                    .map_or_else(|| env::var(name).ok(), Clone::clone)
                {
                    _ if variables.get(name) == scoped_variables.get(name) => &mut scoped,
                    Some(value) => scoped.set("set", format_args!("{name}={value}")),
                    None => scoped.set("unset", name),
                };
            }
            scoped.write(&scoped_file)?;
            settings
                .set("scope", format_args!("/{}", libraries.join("/")))
                .set("scoped", scoped_file.display());
        }
        settings.write(&settings_file)?;

        let mut command = Command::new(&call.program);
        command
            .args(&call.args)
            .current_dir(&call.directory)
            .stdin(Stdio::null());
        for (name, value) in variables {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        build::set_umask(&mut command, variation.pick(&Factor::Umask, UMASKS));
        if let Some(way) = self.namespace {
            isolate::set_host_name(&mut command, way, variation.pick(&Factor::Host, HOSTS));
        }
        if variation.pinned.contains(&Pin::Addresses) {
            isolate::fix_addresses(&mut command);
        }
        Ok(command)
    }

    /// The same names are set on both sides, so that only the canary shows in a list of names.
    fn variables(&self, call: &Call, variation: &Variation, settings_file: &Path) -> Changes {
        let mut changes = call.env.clone();
        let side = |factor: &Factor| variation.pick(factor, [0, 1]);
        let text = |path: PathBuf| path.display().to_string();
        // What cargo or a build script has set is an input, even if it shares its name with something varied.
        let mut set = |name: &str, value: Option<String>| {
            changes.entry(name.to_owned()).or_insert(value);
        };

        if self.factors.contains(&Factor::User) {
            let side = side(&Factor::User);
            ["USER", "LOGNAME", "USERNAME"]
                .into_iter()
                .for_each(|name| set(name, Some(USERS[side].into())));
            set("HOME", Some(text(self.home(side))));
            let rustup_home = env::home_dir()
                .map(|home| home.join(".rustup"))
                .filter(|home| home.exists());
            set(
                "RUSTUP_HOME",
                env::var("RUSTUP_HOME").ok().or(rustup_home.map(text)),
            );
        }
        if self.factors.contains(&Factor::Host) {
            ["HOSTNAME", "COMPUTERNAME"]
                .into_iter()
                .for_each(|name| set(name, Some(variation.pick(&Factor::Host, HOSTS).into())));
        }
        if variation.has(&Factor::Canary) {
            set(CANARY, Some(DECOYS[1].into()));
        }
        for (factor, name) in self
            .factors
            .iter()
            .filter_map(|factor| Some((factor, factor.variable()?)))
        {
            match (name, variation.has(factor)) {
                ("TMPDIR", _) => set(name, Some(text(self.prop("tmp", side(factor))))),
                ("PATH", _) => {}
                (_, true) => set(name, other_value(name, variation.keeps_variables)),
                (_, false) if variation.decoys.contains(name) => set(name, Some(DECOYS[0].into())),
                (_, false) => {}
            }
        }

        let mut replace =
            |name: &str, value: String| drop(changes.insert(name.to_owned(), Some(value)));
        if variation.has(&Factor::Variable("PATH".into())) {
            let directories: Vec<_> = env::split_paths(&call.variable("PATH"))
                .chain([self.prop("bin", 1)])
                .collect();
            env::join_paths(directories)
                .into_iter()
                .for_each(|path| replace("PATH", text(path.into())));
        }
        replace("TZ", variation.pick(&Factor::Timezone, ZONES).into());
        let installed = variation.pick(
            &Factor::Locale,
            [FIRST_LOCALE, self.second_locale.as_deref().unwrap_or("C")],
        );
        for name in Factor::Locale.carriers() {
            replace(
                name,
                if name == "LC_ALL" {
                    installed
                } else {
                    variation.pick(&Factor::Locale, [FIRST_LOCALE, SECOND_LANGUAGE])
                }
                .into(),
            );
        }
        if let (true, Ok(jobs)) = (
            variation.has(&Factor::Parallelism) && call.is_script,
            call.variable("NUM_JOBS").parse::<usize>(),
        ) {
            replace("NUM_JOBS", (jobs + 1).to_string());
        }
        replace(SETTINGS_VARIABLE, text(settings_file.to_owned()));
        if let Some(library) = &self.preload {
            replace(
                "LD_PRELOAD",
                format!("{} {}", call.variable("LD_PRELOAD"), library.display())
                    .trim_start()
                    .into(),
            );
        }
        changes
    }

    fn settings(&self, call: &Call, variation: &Variation) -> Settings {
        let side = |factor: Factor| variation.pick(&factor, [0, 1]);
        let seed = format!(
            "{} {} {}",
            self.key,
            side(Factor::Randomness),
            call.package()
        );
        let mut settings = Settings::default();
        settings
            .set("scratch", self.scratch.display())
            .set("seed", Sha256::of(seed.as_bytes()));
        settings
            .set("clock", self.clocks()[side(Factor::Clock)])
            .set("tick", [1_001_001, 3_003_007][side(Factor::Clock)]);
        settings.set("order", [1, -1][side(Factor::FileOrder)]);
        settings.set(
            "/etc/timezone",
            self.prop("timezone", side(Factor::Timezone)).display(),
        );
        if call.is_script {
            settings.set("script", &call.program);
        }
        if self.factors.contains(&Factor::User) {
            let side = side(Factor::User);
            settings
                .set("user", USERS[side])
                .set("home", self.home(side).display())
                .set("uid", [0, SECOND_UID][side]);
        }
        if self.factors.contains(&Factor::Host) {
            let side = side(Factor::Host);
            settings
                .set("host", HOSTS[side])
                .set("kernel", ["", "-dxsecond"][side]);
            for (file, prop) in [
                ("/etc/hostname", "hostname"),
                ("/proc/sys/kernel/hostname", "hostname"),
                ("/etc/machine-id", "machine-id"),
            ] {
                settings.set(file, self.prop(prop, side).display());
            }
        }
        if variation.has(&Factor::Parallelism) {
            settings.set("cpus", self.cpus[1]).set("stagger", 1);
            settings.set("/proc/cpuinfo", self.prop("cpuinfo", 1).display());
            settings.set(
                "/sys/devices/system/cpu/online",
                self.prop("cpus", 1).display(),
            );
            // A container's quota would cap the count.
            settings.set("/proc/self/cgroup", "/dev/null");
        }
        for pin in &variation.pinned {
            match pin {
                Pin::Urandom => settings.set("pin_urandom", 1),
                Pin::ProcessId => settings.set("pin_pid", 1),
                Pin::Stopwatch => settings.set("pin_stopwatch", 1),
                Pin::OutputTimes => settings.set("pin_files_since", self.started.saturating_sub(2)),
                Pin::Threads => settings.set("pin_threads", 1),
                Pin::Addresses => continue,
            };
        }
        settings
    }
}

/// What a variable is in the second build. If it `must_stay` set, a number stays a number.
fn other_value(name: &str, must_stay: bool) -> Option<String> {
    let Ok(value) = env::var(name) else {
        return COMMON
            .iter()
            .find(|(common, _)| *common == name)
            .map(|(_, value)| (*value).to_owned());
    };
    let other = match value.parse::<u64>() {
        Ok(1) => "2",
        Ok(_) => "1",
        Err(_) => DECOYS[1],
    };
    must_stay.then(|| other.to_owned())
}

fn installed_locale() -> Option<String> {
    let list = process::text(Command::new("locale").arg("-a"), "error.tool_missing").ok()?;
    let is_unicode = |name: &&str| {
        name.contains('_')
            && name
                .to_ascii_lowercase()
                .replace('-', "")
                .ends_with(".utf8")
    };
    let names = list
        .lines()
        .filter(is_unicode)
        .filter(|name| *name != FIRST_LOCALE);
    names
        .min_by_key(|name| (!name.starts_with("fr_FR"), name.starts_with("en_")))
        .map(str::to_owned)
}
