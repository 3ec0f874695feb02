//! Naming the crate that wanted something of this machine.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::inputs::system;
use super::layout::Layout;
use super::notes::{self, Kind, Note};
use super::plan::Plan;
use crate::build::Build;
use crate::error::{Code, Failure, Result};
use crate::system::files;

const SETTINGS: &str = "[package.metadata.dx]";

pub(super) fn judge(
    plan: &Plan,
    build: &Build<'_>,
    here: &Layout,
    has_succeeded: bool,
) -> Result<()> {
    let notes = notes::read(here);
    let scripts = Script::all(here);
    if !has_succeeded {
        return explain(&notes, &scripts).map_or(Ok(()), Err);
    }
    let distinct: BTreeSet<_> = notes.iter().map(|it| (it.kind, &it.package)).collect();
    for (kind, package) in distinct {
        let what = match kind {
            Kind::Native => "asked for code for this machine's processor, and went on without it",
            Kind::Network => "used the network during the build, so a rebuild may differ",
            _ => continue,
        };
        build
            .context
            .progress()
            .warn(format_args!("`{package}` {what}"));
    }
    // Rustc itself copies a static library into the crate, so no linker of ours sees where it lay.
    let taken = scripts
        .iter()
        .find_map(|it| Some((it, it.archive_outside(here)?)));
    match taken.filter(|(_, name)| !plan.declared.has_file(name)) {
        Some((script, name)) => Err(needs_library(&script.package, &name)),
        None => Ok(()),
    }
}

/// The last thing that a failed step was denied is the likeliest reason for its failure.
fn explain(notes: &[Note], scripts: &[Script]) -> Option<Failure> {
    let has_failed = |note: &&Note| note.is_of_script() && !note.has_script_finished();
    let last = |kind| {
        notes
            .iter()
            .filter(has_failed)
            .rfind(|note| note.kind == kind)
    };
    if let Some(Note {
        package, detail, ..
    }) = last(Kind::Native)
    {
        let message = format!(
            "`{package}` compiles C with `{detail}`, which differs from machine to machine"
        );
        return Some(Failure::new(Code::NotHermetic, message).with_hint(
            "turn off the feature of that crate that asks for it, or name a processor, such as `-march=x86-64-v3`",
        ));
    }
    let program = notes
        .iter()
        .filter(has_failed)
        .rfind(|note| note.kind == Kind::Program && system::find_program(&note.detail).is_some());
    if let Some(note) = last(Kind::Asked) {
        return Some(needs_library(&note.package, &note.detail));
    } else if let Some(Note {
        package, detail, ..
    }) = program
    {
        let message = format!("`{package}` runs `{detail}`, which a hermetic build does not see");
        return Some(Failure::new(Code::NotHermetic, message).with_hint(format!(
            "add `system-tools = [{detail:?}]` to {SETTINGS}; a verifier then needs the same version"
        )));
    } else if let Some(Note {
        package, detail, ..
    }) = last(Kind::Header)
    {
        let message = format!(
            "`{package}` includes `{detail}`, and a hermetic build sees no header of the system"
        );
        return Some(Failure::new(Code::NotHermetic, message).with_hint(way_out(package, "NAME")));
    }
    let unlinked = notes.iter().rfind(|it| it.kind == Kind::Unlinked)?;
    let links_it = |script: &&Script| script.libraries().any(|(_, name)| name == unlinked.detail);
    let package = scripts.iter().find(links_it).map(|it| &it.package);
    Some(needs_library(
        package.unwrap_or(&unlinked.package),
        &unlinked.detail,
    ))
}

fn needs_library(package: &str, library: &str) -> Failure {
    Failure::new(
        Code::NotHermetic,
        format!("`{package}` needs the system's library `{library}`, which a hermetic build does not see"),
    )
    .with_hint(way_out(package, library))
}

fn way_out(package: &str, library: &str) -> String {
    format!(
        "turn on the feature with which `{package}` builds its own copy, often `vendored`, `bundled` or `static`; \
         or add `system-libraries = [{library:?}]` to {SETTINGS}, and a verifier then needs the same version"
    )
}

/// What a build script told cargo.
struct Script {
    package: String,
    output: String,
}

impl Script {
    fn all(here: &Layout) -> Vec<Self> {
        let read = |file: PathBuf| {
            let directory = file.parent().filter(|_| file.ends_with("output"))?;
            let directory =
                Some(directory).filter(|it| it.with_file_name("").ends_with("build"))?;
            let (package, _hash) = directory.file_name()?.to_str()?.rsplit_once('-')?;
            Some(Self {
                package: package.to_owned(),
                output: String::from_utf8_lossy(&fs::read(&file).ok()?).into_owned(),
            })
        };
        files::below(&here.target())
            .into_iter()
            .filter_map(read)
            .collect()
    }

    /// The kind, which may be empty, and the value of each `cargo:KEY=[KIND=]VALUE`.
    fn told<'a>(&'a self, key: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.output.lines().filter_map(move |line| {
            let rest = line.strip_prefix("cargo:")?.trim_start_matches(':');
            let value = rest.strip_prefix(key)?.strip_prefix('=')?;
            Some(value.split_once('=').unwrap_or(("", value)))
        })
    }

    fn libraries(&self) -> impl Iterator<Item = (&str, &str)> {
        self.told("rustc-link-lib")
    }

    /// A static library that it has rustc take from this machine.
    fn archive_outside(&self, here: &Layout) -> Option<String> {
        let mut archives = self
            .libraries()
            .filter(|(kind, _)| kind.starts_with("static"));
        let is_outside = |(_, name): &(&str, &str)| {
            let directories = self.told("rustc-link-search").map(|(_, it)| Path::new(it));
            let mut files = directories.map(|it| it.join(format!("lib{name}.a")));
            let found = files.find(|file| file.is_absolute() && file.exists());
            found.is_some_and(|file| !file.starts_with(&here.0))
        };
        archives.find(is_outside).map(|(_, name)| name.to_owned())
    }
}
