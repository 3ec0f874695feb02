//! Files that the package's own binaries write, such as man pages and completions.
//!
//! What runs, and with which arguments, comes from the source's manifest and never from a record.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use dx_core::{EntryKind, IoContext, Item};

use super::Request;
use super::placement::{Destination, following_links};
use crate::artifact::record::BuildOptions;
use crate::build::{Build, Built, hermetic, set_umask};
use crate::error::{Code, Failure, Result};
use crate::project::{Generator, Triple, config_failure};
use crate::system::context::Context;
use crate::system::interrupt::Supervised;
use crate::system::paths::shell_quote;

/// The variables without which a program or its runner may not start. It gets no others of ours.
const PASSED_ON: [&str; 6] = [
    "PATH",
    "SYSTEMROOT",
    "LD_LIBRARY_PATH",
    "DYLD_FALLBACK_LIBRARY_PATH",
    "QEMU_LD_PREFIX",
    "WINEPREFIX",
];

/// Each run has a directory in the target directory, named with this and a random ending.
pub(super) const PLACE_PREFIX: &str = "dx-run-";

/// Runs the binaries of one build.
pub(super) struct Programs<'a> {
    request: &'a Request<'a>,
    options: &'a BuildOptions,
    built: &'a Built,
    context: &'a Context,
    /// The same packages for this machine, built only if it cannot run the target's.
    for_host: Option<Built>,
}

/// A binary, after the runner that it needs, if any.
struct Program {
    runner: Option<cargo_config2::PathAndArgs>,
    path: PathBuf,
}

impl<'a> Programs<'a> {
    pub fn new(
        request: &'a Request<'a>,
        options: &'a BuildOptions,
        built: &'a Built,
        context: &'a Context,
    ) -> Self {
        Self {
            request,
            options,
            built,
            context,
            for_host: None,
        }
    }

    /// What `generator` prints, or for a directory the files that it writes where it is run.
    pub fn generate(&mut self, generator: &Generator, to: &Destination) -> Result<Vec<Item>> {
        let progress = self.context.progress();
        let words = std::iter::once(&generator.binary).chain(&generator.arguments);
        let line = words
            .map(|word| shell_quote(word))
            .collect::<Vec<_>>()
            .join(" ");
        let Some(program) = self.program(&generator.binary)? else {
            progress.warn(format_args!(
                "the output of `{line}` is left out, because that binary was not built"
            ));
            return Ok(Vec::new());
        };
        progress.status("Running", format_args!("`{line}`"));
        let run = || {
            self.run(&program, generator, to)
                .map_err(|failure| failure.context(format_args!("`{line}`")))
        };
        // The audit does not run it, and a second run is the cheap way to see hash order.
        let (first, second) = (run()?, run()?);
        let digests = |items: &[Item]| -> Result<Vec<_>> {
            let digest = |item: &Item| Ok((item.path().clone(), item.content().sha256()?));
            items.iter().map(digest).collect()
        };
        if digests(&first)? != digests(&second)? {
            progress.warn(format_args!(
                "`{line}` gives other output each time it is run, so no rebuild will match"
            ));
        }
        Ok(first)
    }

    fn program(&mut self, binary: &str) -> Result<Option<Program>> {
        let find = |built: &Built, runner| {
            let mut products = built.products.iter();
            let product = products.find(|it| it.is_program && it.name == binary)?;
            let path = product.path.clone();
            Some(Program { runner, path })
        };
        let (request, project, options) = (self.request, self.request.project, self.options);
        if find(self.built, None).is_none() {
            return Ok(None);
        }
        let host = &project.toolchain.version.host;
        if runs_natively(Triple(&options.target), Triple(host)) {
            return Ok(find(self.built, None));
        }
        let runner = project.config.runner(options.target.as_str());
        // A runner is a program of this machine's.
        if let Some(runner) = runner
            .map_err(config_failure)?
            .filter(|_| !options.hermetic)
        {
            return Ok(find(self.built, Some(runner)));
        }
        if self.for_host.is_none() {
            self.context.progress().note(format_args!(
                "a program for {} cannot be run here, so `{binary}` is also built for {host} to generate files",
                options.target
            ));
            let options = BuildOptions {
                target: host.clone(),
                explicit_target: true,
                ..options.clone()
            };
            let directory = request.target_directory.join("dx-host");
            let build = request.build(&options, &directory, self.context);
            build.fetch()?;
            self.for_host = Some(build.run(build.command()?)?);
        }
        Ok(self.for_host.as_ref().and_then(|built| find(built, None)))
    }

    fn run(&self, program: &Program, generator: &Generator, to: &Destination) -> Result<Vec<Item>> {
        let parent = self.request.target_directory;
        let place = tempfile::Builder::new()
            .prefix(PLACE_PREFIX)
            .tempdir_in(parent);
        // It goes with the target directory, after its files have been packed.
        let place = place.cannot("write to", parent)?.keep();
        let [work, home, stdout, stderr] =
            ["work", "home", "stdout", "stderr"].map(|it| place.join(it));
        for directory in [&work, &home] {
            fs::create_dir(directory).cannot("create", directory)?;
        }
        let mut command = self.command(program, generator, &work, &home)?;
        command.stdin(Stdio::null());
        command.stdout(File::create(&stdout).cannot("create", &stdout)?);
        command.stderr(File::create(&stderr).cannot("create", &stderr)?);
        let started = Supervised::spawn(&mut command);
        let started = started.map_err(|error| failed(format!("it cannot be started: {error}")))?;
        let status = started.wait()?;
        if !status.success() {
            let said = fs::read(&stderr).unwrap_or_default();
            let said = String::from_utf8_lossy(&said);
            let said: Vec<_> = said.trim().lines().collect();
            let said = crate::system::text::listing(&said);
            return Err(failed(format!("it failed ({status}){said}")).with_hint(
                "it runs in an empty directory, with only the variables that `env` names",
            ));
        }
        let items = collect(to, &stdout, &work, self.request, self.built)?;
        self.refuse_local_paths(&items)?;
        Ok(items)
    }

    fn command(
        &self,
        program: &Program,
        generator: &Generator,
        work: &Path,
        home: &Path,
    ) -> Result<Command> {
        let build = self
            .request
            .build(self.options, self.request.target_directory, self.context);
        let mut command = match hermetic::confine(&build, &program.path, work)? {
            Some(confined) => confined,
            None => self.plain_command(program, &build, work, home),
        };
        // A completion script may repeat the name by which the program was called.
        #[cfg(unix)]
        if program.runner.is_none() {
            std::os::unix::process::CommandExt::arg0(&mut command, &generator.binary);
        }
        command
            .args(&generator.arguments)
            .envs([("TZ", "UTC"), ("LC_ALL", "C")])
            .env("SOURCE_DATE_EPOCH", build.epoch.to_string())
            .envs(&generator.env);
        Ok(command)
    }

    fn plain_command(
        &self,
        program: &Program,
        build: &Build<'_>,
        work: &Path,
        home: &Path,
    ) -> Command {
        let mut command =
            Command::new(program.runner.as_ref().map_or(&program.path, |it| &it.path));
        if let Some(runner) = &program.runner {
            command.args(&runner.args).arg(&program.path);
        }
        let declared = self.request.settings.iter().flat_map(|table| &table.env);
        let declared = declared.filter(|name| !build.secret_variables().any(|it| it == *name));
        let names = PASSED_ON.into_iter().chain(declared.map(String::as_str));
        command
            .current_dir(work)
            .env_clear()
            .envs(names.filter_map(|name| Some((name, env::var_os(name)?))))
            .envs(["HOME", "USERPROFILE", "TMPDIR", "TEMP"].map(|name| (name, home)));
        set_umask(&mut command, 0o022);
        command
    }

    /// No rebuild could match such a file, and it would tell of this machine.
    fn refuse_local_paths(&self, items: &[Item]) -> Result<()> {
        for item in items {
            if self.request.is_revealed_by(item)? {
                let message = format!("`{}` would hold a path of this build", item.path());
                let paths = match self.options.hermetic {
                    true => "where it runs",
                    false => "where it is, where it runs or its home directory",
                };
                return Err(failed(message).with_hint(format!(
                    "no rebuild could match it; the program must not print {paths}"
                )));
            }
        }
        Ok(())
    }
}

fn collect(
    to: &Destination,
    stdout: &Path,
    work: &Path,
    request: &Request<'_>,
    built: &Built,
) -> Result<Vec<Item>> {
    if let Destination::Exactly(path) = to {
        let item = Item::from_file(path.clone(), stdout)?.with_kind(EntryKind::File);
        if item.content().is_empty() {
            return Err(failed("it printed nothing".to_owned()).with_hint(
                "to pack the files that it writes in its working directory, end `to` with `/`",
            ));
        }
        return Ok(vec![item]);
    }
    let mut written = dx_core::scan(work, |_| true)?.tree.into_items();
    written.retain(|item| item.kind() != EntryKind::Directory);
    if written.is_empty() {
        return Err(
            failed("it wrote no file in its working directory".to_owned())
                .with_hint("to pack what it prints, give `to` the name of a file"),
        );
    }
    to.place(&following_links(written, work, request, built)?, None, "")
}

/// A program for musl is linked statically, so any Linux of its architecture runs it.
fn runs_natively(target: Triple<'_>, host: Triple<'_>) -> bool {
    let is_same_machine = (target.arch(), target.os()) == (host.arch(), host.os());
    target.0 == host.0
        || (is_same_machine && (target.0.ends_with("-musl") || target.os() == "windows"))
}

fn failed(message: String) -> Failure {
    Failure::new(Code::GenerateFailed, message)
}
