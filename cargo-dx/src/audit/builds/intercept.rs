//! During an audit, cargo runs this executable in place of rustc and of each build script. It runs the
//! real call in the surroundings of the first or second build, and records it.
//!
//! Cargo has no hook for build scripts, so a compiled script is moved aside for a link to this executable.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::{Instant, SystemTime};
use std::{env, fs};

use super::attempt::Artifact;
use super::call::{Call, RecordedCall};
use super::plan::{PLAN_VARIABLE, Plan};
use super::{directives, uses};
use crate::build::arguments;

const WRAPPER_NAME: &str = "dx-audit-rustc";
/// The file name under which each build script really runs.
pub(crate) const REAL_SCRIPT_NAME: &str = "dx-audit-script";

/// Copies this executable into `scratch`, under the name that makes it a rustc wrapper.
pub(crate) fn install_wrapper(scratch: &Path) -> io::Result<PathBuf> {
    let wrapper = scratch
        .join(WRAPPER_NAME)
        .with_extension(env::consts::EXE_EXTENSION);
    fs::copy(env::current_exe()?, &wrapper)?;
    Ok(wrapper)
}

/// Where the script is that cargo believes to be at `launcher`.
pub(crate) fn real_script(launcher: &Path) -> PathBuf {
    launcher
        .with_file_name(REAL_SCRIPT_NAME)
        .with_extension(env::consts::EXE_EXTENSION)
}

/// The executable among the files that compiling a build script gave.
pub(crate) fn script_executable(recorded: &RecordedCall) -> Option<&PathBuf> {
    let is_executable =
        |path: &&PathBuf| path.extension().unwrap_or_default() == env::consts::EXE_EXTENSION;
    recorded
        .outputs
        .iter()
        .find(is_executable)
        .filter(|_| recorded.call.compiles_script())
}

/// If this process stands in for rustc or a build script, does that job.
pub(crate) fn run_if_called(args: &[OsString]) -> Option<ExitCode> {
    let (called_as, args) = args.split_first()?;
    let called_as = Path::new(called_as);
    let is_wrapper = called_as.file_stem()? == WRAPPER_NAME;
    let plan = env::var_os(PLAN_VARIABLE);
    let is_script = !is_wrapper && plan.is_some() && real_script(called_as).exists();
    if !is_wrapper && !is_script {
        return None;
    }
    let succeeded = match plan {
        Some(plan) => Plan::read(Path::new(&plan))
            .and_then(|plan| plan.intercept(is_script.then(|| real_script(called_as)), args)),
        // A build script is trying out the compiler.
        None => Command::new(args.first()?)
            .args(&args[1..])
            .status()
            .map(|status| status.success()),
    };
    let succeeded = succeeded
        .inspect_err(|error| eprintln!("error: cargo-dx cannot run a step of the build: {error}"));
    Some(if succeeded.unwrap_or(false) {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

impl Plan {
    fn intercept(&self, script: Option<PathBuf>, given: &[OsString]) -> io::Result<bool> {
        let args = arguments::expand(given)?;
        let program = script
            .as_ref()
            .or(self.inner.as_ref())
            .map(|program| program.as_os_str());
        let mut words = program
            .into_iter()
            .chain(args.iter().map(OsString::as_os_str))
            .map(|word| word.to_string_lossy().into_owned());
        let mut call = Call {
            program: words.next().unwrap_or_default(),
            args: words.collect(),
            directory: env::current_dir()?,
            env: self.setup.inherited.changes(),
            is_script: script.is_some(),
        };
        call.env.insert(PLAN_VARIABLE.to_owned(), None);
        if !call.is_script && call.values("--out-dir").next().is_none() {
            // Cargo is asking about the compiler.
            return Ok(Command::new(&call.program)
                .args(arguments::fit(
                    call.args.iter().map(OsString::from).collect(),
                    &self.setup.scratch,
                )?)
                .env_remove(PLAN_VARIABLE)
                .status()?
                .success());
        }
        if !call.is_script {
            call.env.extend(self.set_by_script(&call)?);
        }
        if call.compiles_script() || call.has_crate_type("proc-macro") {
            // These never ship, and their symbols tell which function asked for what.
            call.args
                .iter_mut()
                .filter(|arg| *arg == "strip=symbols")
                .for_each(|arg| *arg = "strip=debuginfo".into());
        }

        let (started, stopwatch) = (SystemTime::now(), Instant::now());
        let (surroundings, attempt) = self.run_varied(&call)?;
        if attempt.succeeded {
            let (dep_info, outputs): (Vec<_>, Vec<_>) = attempt
                .artifacts
                .iter()
                .partition(|artifact| artifact.emit == "dep-info");
            let path = |artifact: &&Artifact| call.directory.join(&artifact.artifact);
            let recorded = RecordedCall {
                outputs: outputs
                    .iter()
                    .map(path)
                    .filter(|path| path.is_file())
                    .collect(),
                dep_info: dep_info.first().map(path),
                stdout: String::from_utf8_lossy(&attempt.stdout).into_owned(),
                duration: stopwatch.elapsed(),
                uses: uses::read(&self.notes(&call), &call.directory),
                call,
                surroundings,
                started,
            };
            if let Some(executable) = script_executable(&recorded) {
                fs::rename(executable, real_script(executable))?;
                fs::hard_link(env::current_exe()?, executable)
                    .or_else(|_| fs::copy(env::current_exe()?, executable).map(drop))?;
            }
            fs::write(
                self.call_log.join(recorded.call.id()),
                serde_json::to_vec(&recorded)?,
            )?;
        }
        for line in attempt.stdout.split_inclusive(|byte| *byte == b'\n') {
            if self.is_first || !directives::is_warning(line) {
                io::stdout().write_all(line)?;
            }
        }
        io::stderr().write_all(&attempt.stderr)?;
        Ok(attempt.succeeded)
    }

    /// The variables that a build script has set for `call`. One that has its inherited value would
    /// pass for inherited, and be varied.
    fn set_by_script(&self, call: &Call) -> io::Result<Vec<(String, Option<String>)>> {
        let Some(out_dir) = call.out_dir() else {
            return Ok(Vec::new());
        };
        let prefix = format!("{}-", call.package());
        let script = fs::read_dir(&self.call_log)?
            .flatten()
            .filter(|file| file.file_name().to_string_lossy().starts_with(&prefix))
            // Another call's record may be half written.
            .filter_map(|file| RecordedCall::read(&file.path()).ok())
            .find(|recorded| {
                recorded.call.is_script && recorded.call.out_dir().as_ref() == Some(&out_dir)
            });
        let printed = script.map(|script| script.stdout).unwrap_or_default();
        Ok(
            directives::variables(&directives::normalize(&printed, false, &[]))
                .map(|(name, value)| (name.to_owned(), Some(value.to_owned())))
                .collect(),
        )
    }
}
