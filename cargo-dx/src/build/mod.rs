//! The one build that `pack`, `verify --rebuild` and `audit` share: cargo in an empty target
//! directory, with every local path remapped and the time, time zone, locale and umask pinned.

pub(crate) mod arguments;
mod c_flags;
mod cause;
#[cfg(unix)]
mod compilers;
pub(crate) mod dep_info;
pub(crate) mod hermetic;
pub(crate) mod link_arguments;
mod link_line;
pub(crate) mod linking;
mod messages;
pub(crate) mod observe;
mod remap;
mod toolchain_name;
pub(crate) mod wrapper;

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::{Command, Stdio};

use cargo_metadata::Package;

pub(crate) use cause::Cause;
pub(crate) use link_line::LinkLine;
pub(crate) use messages::{Built, Product};
pub(crate) use remap::Remap;

use crate::artifact::Recipe;
use crate::artifact::keys;
use crate::artifact::record::BuildOptions;
use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::system::context::Context;
use crate::system::interrupt::Supervised;
use crate::system::{paths, process};

/// A build that is ready to run.
pub(crate) struct Build<'a> {
    pub project: &'a Project,
    pub packages: &'a [&'a Package],
    pub options: &'a BuildOptions,
    pub recipe: Recipe,
    /// Must hold nothing but earlier builds by this type: cargo does not notice a change of wrapper.
    pub target_directory: &'a Path,
    pub epoch: u64,
    pub offline: bool,
    /// A variable that build scripts must not see, because it holds a signing key.
    pub secret_variable: Option<&'a str>,
    pub context: &'a Context,
}

impl Build<'_> {
    /// Checks the lock file and downloads the sources. It comes before [`command`](Self::command),
    /// because the directories to remap do not exist until then.
    ///
    /// Gives the tree of what will be built: on each line a depth, a space and a package.
    pub fn fetch(&self) -> Result<String> {
        self.fetch_for(self.project)
    }

    /// As [`fetch`](Self::fetch) in a copy of `original`, whose lock file is the one to mend.
    pub fn fetch_for(&self, original: &Project) -> Result<String> {
        let lock_failure = |fault: &str, remedy: &str| {
            Failure::new(
                Code::LockFile,
                format!(
                    "`{}` {fault}",
                    paths::shown(&original.lock_file()).display()
                ),
            )
            .with_hint(format!(
                "a rebuild needs the very same dependencies: run `{remedy}` and commit the result"
            ))
        };
        if !self.project.lock_file().exists() {
            return Err(lock_failure("is missing", "cargo generate-lockfile"));
        }
        let _task = self.context.progress().begin("Fetching", None);
        // Unlike `cargo fetch`, this leaves out what only tests and other platforms need.
        match self.tree("normal,build") {
            Err(failure) if failure.message().contains("--locked") => Err(lock_failure(
                "does not match the manifests",
                "cargo update --workspace",
            )),
            fetched => fetched,
        }
    }

    /// The part of the tree from [`fetch`](Self::fetch) that is linked into the products.
    pub fn run_time_tree(&self) -> Result<String> {
        self.tree("normal,no-proc-macro")
    }

    fn tree(&self, edges: &str) -> Result<String> {
        let mut tree = self.cargo("tree");
        tree.args(["--edges", edges, "--prefix=depth", "--format= {p}"]);
        if self.options.hermetic {
            hermetic::use_own_flags(&mut tree, self)?;
        }
        process::text(tree.args(["--quiet", "--color=never"]), Code::BuildFailed)
    }

    /// The pinned `cargo build`.
    pub fn command(&self) -> Result<Command> {
        let mut command = self.cargo("build");
        command.arg(format!("--profile={}", self.options.profile));
        command.args(self.options.bins.iter().map(|name| format!("--bin={name}")));
        command.args(self.context.jobs.map(|jobs| format!("--jobs={jobs}")));
        command
            .args(&self.context.cargo_flags)
            .arg("--message-format=json-render-diagnostics");

        if !self.recipe.rules().exports_target_directory {
            self.keep_directories_private(&mut command);
        }

        if self.recipe.rules().pins_toolchain_name && !self.options.hermetic {
            toolchain_name::pin(&mut command, self);
        }
        if self.recipe.rules().records_what_ran {
            observe::trace_git(&mut command, self.target_directory);
        }

        let remap = Remap::new(self.project, self.target_directory);
        let staged = hermetic::Staged::of(self)?;
        if staged.is_none() {
            c_flags::add(&mut command, self, &remap)?;
        }
        wrapper::Plan::new(self, remap).install(&mut command)?;
        command
            .env("SOURCE_DATE_EPOCH", self.epoch.to_string())
            .env("CARGO_INCREMENTAL", "0");
        command
            .env("TZ", "UTC")
            .env("LC_ALL", "C")
            .env("LANG", "C")
            .env_remove("LANGUAGE");
        set_umask(&mut command, 0o022);
        match staged {
            Some(staged) => staged.confine(&command),
            None => Ok(command),
        }
    }

    /// Runs [`command`](Self::command), which the caller may have changed.
    pub fn run(&self, mut command: Command) -> Result<Built> {
        let staged = hermetic::Staged::of(self)?;
        let mut cargo = Supervised::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()))
            .map_err(|error| Failure::from(error).context("cannot run cargo"))?;
        let built = cargo
            .child
            .stdout
            .take()
            .map(|stdout| match &staged {
                Some(staged) => staged.read_messages(stdout),
                None => Built::read(stdout, self.packages),
            })
            .transpose()?;
        let has_succeeded = cargo.wait()?.success();
        staged.map_or(Ok(()), |staged| staged.judge(has_succeeded))?;
        if has_succeeded {
            let built = built.unwrap_or_default();
            if self.recipe.rules().pins_linkers && self.options.target.ends_with("-msvc") {
                linking::pdb::settle_all(&built)?;
            }
            return Ok(built);
        }
        let hint = self
            .project
            .toolchain
            .missing_target_hint(&self.options.target);
        Err(Failure::new(Code::BuildFailed, "the build failed")
            .with_hint(hint.unwrap_or_else(|| "cargo's messages say why".to_owned())))
    }

    /// The variables that neither the build nor the record may have.
    pub fn secret_variables(&self) -> impl Iterator<Item = &str> {
        self.secret_variable
            .into_iter()
            .chain([keys::PASSPHRASE_VARIABLE])
    }

    /// The value that build scripts get for the variable `name`, from the user or from `[env]`.
    pub fn variable(&self, name: &str) -> Option<OsString> {
        let setting = self.project.config.env.get(name);
        let inherited = env::var_os(name).filter(|_| !setting.is_some_and(|it| it.force));
        inherited.or_else(|| setting.map(|setting| setting.value.clone()))
    }

    /// Has build scripts get `value` for the variable `name`, even if `[env]` forces another.
    pub fn set_variable(&self, cargo: &mut Command, name: &str, value: &OsStr) {
        if self.project.config.env.get(name).is_some_and(|it| it.force) {
            let [name, value] = [name, &value.to_string_lossy()].map(toml::Value::from);
            cargo.arg(format!("--config=env.{name}.value={value}"));
        } else {
            cargo.env(name, value);
        }
    }

    /// Names the target directory in arguments alone. A cargo that a build script starts would
    /// inherit a variable, and wait for ever for the lock that this one holds.
    fn keep_directories_private(&self, cargo: &mut Command) {
        for name in [
            "CARGO_TARGET_DIR",
            "CARGO_BUILD_TARGET_DIR",
            "CARGO_BUILD_BUILD_DIR",
        ] {
            cargo.env_remove(name);
        }
        cargo.arg("--target-dir").arg(self.target_directory);
        // An older cargo warns of this key, so it is passed only to overrule the user's.
        let mut sections = self
            .project
            .config_layers
            .iter()
            .filter_map(|layer| layer.table.get("build"));
        if sections.any(|build| build.get("build-dir").is_some()) {
            let directory = toml::Value::from(&*self.target_directory.to_string_lossy());
            cargo.arg(format!("--config=build.build-dir={directory}"));
        }
    }

    /// Values are joined to their flags, so that none can pass for a flag of its own.
    fn cargo(&self, subcommand: &str) -> Command {
        let options = self.options;
        let mut command = self.project.cargo();
        command
            .args([subcommand, "--locked"])
            .args(self.offline.then_some("--offline"));
        command.args(
            self.packages
                .iter()
                .map(|package| format!("--package={}", package.id)),
        );
        command.args(
            options
                .explicit_target
                .then(|| format!("--target={}", options.target)),
        );
        command.args(
            options
                .features
                .iter()
                .map(|feature| format!("--features={feature}")),
        );
        command.args(options.all_features.then_some("--all-features"));
        command.args(
            options
                .no_default_features
                .then_some("--no-default-features"),
        );
        command
            .env("CARGO_TARGET_DIR", self.target_directory)
            .env("CARGO_BUILD_BUILD_DIR", self.target_directory);
        for secret in self.secret_variables() {
            command.env_remove(secret);
        }
        command
    }
}

/// Gives the child this umask. The last call wins.
#[cfg(unix)]
#[allow(unsafe_code)]
pub(crate) fn set_umask(command: &mut Command, mask: u16) {
    let set = move || {
        // SAFETY: `umask` takes no pointers and cannot fail.
        unsafe { libc::umask(libc::mode_t::from(mask)) };
        Ok(())
    };
    // SAFETY: the closure makes one async-signal-safe call and allocates nothing.
    unsafe { std::os::unix::process::CommandExt::pre_exec(command, set) };
}

#[cfg(not(unix))]
pub(crate) fn set_umask(_: &mut Command, _: u16) {}
