//! What a stage tells the build that runs on it, and the tools that the build calls.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use dx_core::IoContext;
use serde::{Deserialize, Serialize};

use super::inputs::system::Declared;
use super::layout::Layout;
use super::place::{Entrance, refuse_steering};
use super::target::Platform;
use super::{World, diagnosis};
use crate::build::{Build, Built, set_umask};
use crate::error::Result;
use crate::system::files;

/// What the usual build sets for cargo, and a hermetic one keeps.
const KEPT: [&str; 5] = [
    "SOURCE_DATE_EPOCH",
    "CARGO_INCREMENTAL",
    "TZ",
    "LC_ALL",
    "LANG",
];

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) environment: BTreeMap<String, OsString>,
    /// Zig's directory, as the build sees it.
    pub(super) zig: PathBuf,
    /// The host, then the target if that is another.
    pub(super) platforms: Vec<Platform>,
    pub(super) declared: Declared,
    pub(super) entrance: Option<Entrance>,
    pub(super) world: World,
}

impl Plan {
    pub(super) fn read(layout: &Layout) -> io::Result<Self> {
        Ok(serde_json::from_slice(&fs::read(layout.plan())?)?)
    }

    pub(super) fn write(&self, layout: &Layout) -> Result<()> {
        let path = layout.plan();
        let written = serde_json::to_vec(self).map_err(io::Error::from);
        Ok((written.and_then(|json| fs::write(&path, json))).cannot("write", &path)?)
    }
}

/// A build that runs on a stage.
pub(in crate::build) struct Staged<'a> {
    build: &'a Build<'a>,
    here: Layout,
    plan: Plan,
}

impl<'a> Staged<'a> {
    /// `None` if `build` is on no stage. Without its plan, one that is would not be confined.
    pub fn of(build: &'a Build<'a>) -> Result<Option<Self>> {
        let here = Layout::around(build.target_directory).filter(|_| build.options.hermetic);
        let Some(here) = here else {
            return Ok(None);
        };
        let plan = Plan::read(&here).cannot("read", here.plan())?;
        Ok(Some(Self { build, here, plan }))
    }

    /// The command that does what `usual` does, in the fixed place and with none of our environment.
    pub fn confine(&self, usual: &Command) -> Result<Command> {
        let (Self { build, here, plan }, fixed) = (self, Layout::fixed());
        rewrite(files::below(build.target_directory), here, &fixed)?;
        let moved = |text: &std::ffi::OsStr| here.respell(&text.to_string_lossy(), &fixed);

        let mut command = Command::new(fixed.rust_tool("cargo"));
        command.args(usual.get_args().map(moved));
        // As an argument it also overrules a mirror that the repository names.
        command.arg("--config").arg(fixed.cargo_config());
        command.env_clear().envs(&plan.environment);
        for (name, value) in usual.get_envs() {
            let name = name.to_string_lossy();
            if KEPT.contains(&&*name) || name.starts_with("CARGO_DX_") {
                command.envs(value.map(|value| (&*name, moved(value))));
            }
        }
        let directory = PathBuf::from(moved(build.project.directory.as_os_str()));
        self.start_in(command, directory)
    }

    /// The command that runs a `program` which the build gave in `directory`, as its scripts were run.
    pub fn confine_program(&self, program: &Path, directory: &Path) -> Result<Command> {
        let mut command = Command::new(super::as_seen(program));
        command.env_clear().envs(&self.plan.environment);
        self.start_in(command, super::as_seen(directory))
    }

    fn start_in(&self, mut command: Command, directory: PathBuf) -> Result<Command> {
        #[cfg(target_os = "linux")]
        let plan = &self.plan;
        command.env("PWD", &directory);
        set_umask(&mut command, 0o022);
        #[cfg(target_os = "linux")]
        {
            super::namespace::close_spare_files(&mut command);
            if !plan.world.has_random_addresses {
                super::namespace::try_to_fix_addresses(&mut command);
            }
            if let Some(entrance) = &plan.entrance {
                super::namespace::enter(&mut command, entrance, &directory)?;
                return Ok(command);
            }
        }
        command.current_dir(directory);
        Ok(command)
    }

    /// Reads cargo's `messages`, and spells their paths, and those in the notes of the build, as this
    /// process must.
    pub fn read_messages(&self, mut messages: impl io::Read) -> Result<Built> {
        let (Self { build, here, .. }, fixed) = (self, Layout::fixed());
        let mut bytes = Vec::new();
        messages.read_to_end(&mut bytes)?;
        let mut notes = files::below(build.target_directory);
        notes.retain(|file| is_note(file, build.target_directory));
        rewrite(notes, &fixed, here)?;
        let text = fixed.respell(&String::from_utf8_lossy(&bytes), here);
        Built::read(text.as_bytes(), build.packages)
    }

    /// Fails if the build was stopped by what we withhold, took what it should not have, or may have
    /// been steered by a file that was not there when it began.
    pub fn judge(&self, has_succeeded: bool) -> Result<()> {
        refuse_steering(&self.here).map_err(|it| it.context("a file appeared during the build"))?;
        diagnosis::judge(&self.plan, self.build, &self.here, has_succeeded)
    }
}

/// Whether `file` is cargo's or our wrapper's account of the build, and not something that was built.
fn is_note(file: &Path, target_directory: &Path) -> bool {
    let inside = file.strip_prefix(target_directory).unwrap_or(file);
    let is_ours = inside.to_string_lossy().starts_with("dx-");
    let is_cargos = inside.ends_with("output") || inside.extension().is_some_and(|it| it == "d");
    is_ours || (is_cargos && !inside.iter().any(|part| part == "out"))
}

/// Respells the paths in those of `files` that are text.
fn rewrite(files: Vec<PathBuf>, from: &Layout, to: &Layout) -> Result<()> {
    for file in files.iter().filter(|_| from != to) {
        if let Ok(text) = fs::read_to_string(file) {
            fs::write(file, from.respell(&text, to)).cannot("write", file)?;
        }
    }
    Ok(())
}
