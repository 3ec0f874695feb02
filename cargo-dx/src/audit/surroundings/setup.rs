//! Which factors an audit varies, and the value that each has in the first and in the second build.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;
use std::{fs, io};

use dx_core::Sha256;
use serde::{Deserialize, Serialize};

use super::factor::{Factor, Noise};
use super::inherited::{COMMON, Inherited};
use super::isolate::{self, Namespace};
use super::processor;
use crate::build::Cause;
use crate::error::Code;
use crate::system::{files, process};

const DAY: u64 = 86_400;
/// Every field of a date differs across this span, the day of the week too.
pub(crate) const CLOCK_SHIFT: u64 = 398 * DAY + 7 * 3600 + 13 * 60 + 17;

pub(crate) const USERS: [&str; 2] = ["dxfirst", "dxseconduser"];
pub(crate) const HOSTS: [&str; 2] = ["dxfirsthost", "dxsecondmachine"];
/// More than a day apart, so that the date always differs.
pub(crate) const ZONES: [&str; 2] = ["DXA+12", "DXB-13:45"];
pub(crate) const ZONE_NAMES: [&str; 2] = ["Etc/GMT+12", "Pacific/Chatham"];
pub(crate) const UMASKS: [u16; 2] = [0o022, 0o002];
/// The name of the variable of [`Factor::Canary`].
pub(crate) const CANARY: &str = "DXCANARY";
/// What a variable is set to when its true value must not be used.
pub(crate) const MADE_UP_VALUES: [&str; 2] = ["dx-first-value", "dx-second-value"];
pub(crate) const FIRST_LOCALE: &str = if cfg!(target_os = "macos") {
    "en_US.UTF-8"
} else {
    "C.UTF-8"
};
pub(crate) const SECOND_LANGUAGE: &str = "fr_FR.UTF-8";
pub(crate) const SECOND_UID: u32 = 4242;

/// All that is settled before the first build.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Setup {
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
    /// The variables that are inputs of the build, and stay as they are.
    pub declared: BTreeSet<String>,
    /// Where the toolchain really is.
    pub sysroot: PathBuf,
    /// For some calls, by their `seed_key`, the seed that the
    /// second build uses, because it is known to change their output.
    pub seeds: BTreeMap<String, u8>,
    /// All random bytes of both builds follow from this.
    pub key: String,
}

impl Setup {
    /// `held` causes are not varied, nor are `declared` variables.
    pub fn new(
        scratch: &Path,
        sysroot: &Path,
        preload: Option<PathBuf>,
        held: &[Cause],
        declared: BTreeSet<String>,
    ) -> io::Result<Self> {
        let inherited = Inherited::now();
        let mut factors = BTreeSet::from([
            Factor::BuildPath,
            Factor::CargoHome,
            Factor::User,
            Factor::Host,
            Factor::Timezone,
            Factor::Locale,
            Factor::LocaleCategories,
            Factor::Parallelism,
            Factor::SourceTimes,
            Factor::NativeFlag,
            Factor::Canary,
        ]);
        factors.extend(
            [Factor::Umask, Factor::SourceModes, Factor::ToolchainPath]
                .into_iter()
                .filter(|_| cfg!(unix)),
        );
        factors.extend(
            [
                Factor::Clock,
                Factor::Randomness,
                Factor::FileOrder,
                Factor::ZoneFile,
                Factor::WrittenTimes,
                Factor::Processor,
            ]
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
                .filter(|name| !declared.contains(name))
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
            declared,
            sysroot: sysroot.to_owned(),
            seeds: BTreeMap::new(),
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
    pub fn noises(&self) -> BTreeSet<Noise> {
        let preloaded = [
            Noise::Urandom,
            Noise::ProcessId,
            Noise::Stopwatch,
            Noise::OutputTimes,
            Noise::Threads,
        ];
        preloaded
            .into_iter()
            .filter(|_| self.preload.is_some())
            .chain(isolate::can_fix_addresses().then_some(Noise::Addresses))
            .collect()
    }

    /// A file or directory that stands in for one of the machine, in the first (0) or second (1) build.
    pub fn stand_in(&self, name: &str, side: usize) -> PathBuf {
        self.scratch
            .join("props")
            .join(format!("{name}-{}", side + 1))
    }

    /// A link to the toolchain.
    pub fn toolchain(&self, side: usize) -> PathBuf {
        self.stand_in("toolchain", side)
    }

    pub fn home(&self, side: usize) -> PathBuf {
        self.scratch.join("home").join(USERS[side])
    }

    fn write_files(&self) -> io::Result<()> {
        for directory in ["settings", "home", "props"] {
            fs::create_dir_all(self.scratch.join(directory))?;
        }
        for side in 0..2 {
            for directory in [
                self.home(side),
                self.stand_in("tmp", side),
                self.stand_in("bin", side),
            ] {
                fs::create_dir_all(directory)?;
            }
            if self.factors.contains(&Factor::ToolchainPath) {
                files::link(&self.sysroot, &self.toolchain(side))?;
            }
            fs::write(
                self.stand_in("hostname", side),
                format!("{}\n", HOSTS[side]),
            )?;
            fs::write(
                self.stand_in("machine-id", side),
                format!("{:.32}\n", Sha256::of(HOSTS[side].as_bytes())),
            )?;
            fs::write(
                self.stand_in("timezone", side),
                format!("{}\n", ZONE_NAMES[side]),
            )?;
        }
        let real = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let plain = processor::plain(&real);
        fs::write(self.stand_in("plain-cpuinfo", 0), &plain)?;
        for (name, text) in [("cpuinfo", &real), ("plain-cpuinfo", &plain)] {
            fs::write(
                self.stand_in(name, 1),
                processor::repeated(text, self.cpus[1]),
            )?;
        }
        fs::write(
            self.stand_in("cpus", 1),
            format!("0-{}\n", self.cpus[1] - 1),
        )
    }
}

fn installed_locale() -> Option<String> {
    let list = process::text(Command::new("locale").arg("-a"), Code::ToolMissing).ok()?;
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
