//! Turning a recorded call into a command that runs in given surroundings: its variables, and the
//! settings of the preload library.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;
use std::{env, fs, io};

use super::call::Call;
use crate::audit::surroundings::factor::{Factor, Noise, Surroundings};
use crate::audit::surroundings::inherited::{COMMON, SET_FOR_SCRIPTS};
use crate::audit::surroundings::relocation::Relocation;
use crate::audit::surroundings::setup::{
    CANARY, FIRST_LOCALE, HOSTS, MADE_UP_VALUES, SECOND_LANGUAGE, Setup, UMASKS, USERS, ZONES,
};
use crate::audit::surroundings::{isolate, processor};
use crate::build::{self, arguments};
use crate::system::preload::SETTINGS_VARIABLE;

/// A change to the environment. `None` removes a variable.
type Changes = BTreeMap<String, Option<String>>;

/// How to run a call, besides the call itself.
#[derive(Debug, Default)]
pub(crate) struct Conditions<'a> {
    /// More settings for the preload library, which tell it what to watch.
    pub watch: Vec<(&'static str, String)>,
    pub scope: Option<Scope<'a>>,
}

/// Macros that get other surroundings than the rest of rustc.
#[derive(Debug)]
pub(crate) struct Scope<'a> {
    /// Their file names.
    pub libraries: &'a [String],
    /// The call whose variables they see.
    pub call: Call,
    pub surroundings: &'a Surroundings,
    /// From where the directories are to where those macros are told that they are.
    pub moved: Relocation,
}

impl Setup {
    /// The command for `call` in `surroundings`. The caller arranges the factors that are on disk.
    pub fn command(
        &self,
        call: &Call,
        surroundings: &Surroundings,
        conditions: &Conditions<'_>,
    ) -> io::Result<Command> {
        let settings_file = self.scratch.join("settings").join(call.id());
        // The time of a new file, since the clock of the file system lags behind the true one.
        let now = fs::File::create(&settings_file)?.metadata()?.modified()?;
        let now = now
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_nanos();
        let mut settings = self.settings(call, surroundings);
        settings.set("written_until", now);
        let variables = self.variables(call, surroundings, &settings_file);
        for (key, value) in &conditions.watch {
            settings.set(key, value);
        }
        if let Some(scope) = &conditions.scope {
            let scoped_file = settings_file.with_added_extension("scoped");
            let scoped_variables = self.variables(&scope.call, scope.surroundings, &scoped_file);
            let mut scoped = self.settings(&scope.call, scope.surroundings);
            scoped.set("written_until", now);
            for (from, to) in scope.moved.pairs() {
                scoped.set("moved", from).set("to", to);
            }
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
                .set("scope", format_args!("/{}", scope.libraries.join("/")))
                .set("scoped", scoped_file.display());
        }
        settings.write(&settings_file)?;

        let args = processor::without_native_flag(&call.args)
            .filter(|_| surroundings.has(&Factor::NativeFlag));
        let args = args
            .as_ref()
            .unwrap_or(&call.args)
            .iter()
            .map(OsString::from);
        let mut command = Command::new(&call.program);
        command
            .args(arguments::fit(args.collect(), &self.scratch)?)
            .current_dir(&call.directory)
            .stdin(Stdio::null());
        for (name, value) in variables {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        build::set_umask(&mut command, surroundings.pick(&Factor::Umask, UMASKS));
        if let Some(way) = self.namespace {
            isolate::set_host_name(&mut command, way, surroundings.pick(&Factor::Host, HOSTS));
        }
        if surroundings.held_still.contains(&Noise::Addresses) {
            isolate::fix_addresses(&mut command);
        }
        Ok(command)
    }

    /// The same names are set on both sides, so that only the canary shows in a list of names.
    fn variables(&self, call: &Call, surroundings: &Surroundings, settings_file: &Path) -> Changes {
        let mut changes = call.env.clone();
        let side = |factor: &Factor| surroundings.pick(factor, [0, 1]);
        let text = |path: PathBuf| path.display().to_string();
        // What cargo or a build script has set is an input, even if it shares its name with something varied.
        let mut set = |name: &str, value: Option<String>| {
            if !self.declared.contains(name) {
                changes.entry(name.to_owned()).or_insert(value);
            }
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
                .for_each(|name| set(name, Some(surroundings.pick(&Factor::Host, HOSTS).into())));
        }
        if surroundings.has(&Factor::Canary) {
            set(CANARY, Some(MADE_UP_VALUES[1].into()));
        }
        for (factor, name) in self
            .factors
            .iter()
            .filter_map(|factor| Some((factor, factor.variable()?)))
        {
            match (name, surroundings.has(factor)) {
                ("TMPDIR", _) => set(name, Some(text(self.stand_in("tmp", side(factor))))),
                ("PATH", _) => {}
                _ if call.is_script && SET_FOR_SCRIPTS.contains(&name) => {}
                (_, true) => set(name, other_value(name, surroundings.keeps_variables)),
                (_, false) if surroundings.disguised.contains(name) => {
                    set(name, Some(MADE_UP_VALUES[0].into()))
                }
                (_, false) => {}
            }
        }

        let mut replace =
            |name: &str, value: String| drop(changes.insert(name.to_owned(), Some(value)));
        if surroundings.has(&Factor::Variable("PATH".into())) {
            let directories: Vec<_> = env::split_paths(&call.variable("PATH"))
                .chain([self.stand_in("bin", 1)])
                .collect();
            env::join_paths(directories)
                .into_iter()
                .for_each(|path| replace("PATH", text(path.into())));
        }
        replace("TZ", surroundings.pick(&Factor::Timezone, ZONES).into());
        for factor in [Factor::Locale, Factor::LocaleCategories] {
            for name in factor.carriers() {
                let second = match name {
                    "LC_ALL" => self.second_locale.as_deref().unwrap_or("C"),
                    _ => SECOND_LANGUAGE,
                };
                replace(
                    name,
                    surroundings.pick(&factor, [FIRST_LOCALE, second]).into(),
                );
            }
        }
        if self.factors.contains(&Factor::ToolchainPath) {
            let link = self.toolchain(side(&Factor::ToolchainPath));
            for name in Factor::ToolchainPath.carriers() {
                if let Ok(tool) = Path::new(&call.variable(name)).strip_prefix(&self.sysroot) {
                    replace(name, text(link.join(tool)));
                }
            }
        }
        if let (true, Ok(jobs)) = (
            surroundings.has(&Factor::Parallelism) && call.is_script,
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
        Err(_) => MADE_UP_VALUES[1],
    };
    must_stay.then(|| other.to_owned())
}
