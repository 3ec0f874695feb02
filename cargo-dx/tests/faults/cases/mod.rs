mod limits;
mod names;
mod output;
mod stepper;

use std::process::Command;

use libtest_mimic::{Completion, Trial};

use crate::support::{Outcome, Sandbox};

/// Why a fault could not be staged.
type Skipped = &'static str;
type Tried = Result<(), Skipped>;
type Fault = fn(&Scene) -> Tried;

macro_rules! named {
    ($($fault:path),* $(,)?) => { [$((stringify!($fault), $fault as Fault)),*] };
}

pub fn trials() -> Vec<Trial> {
    let faults = named![
        output::a_kill_at_any_moment_of_packing,
        output::a_kill_at_any_moment_of_extracting,
        output::termination_leaves_nothing_behind,
        output::a_full_disk,
        output::a_file_size_limit,
        output::a_read_only_directory,
        output::a_read_only_file,
        output::a_source_that_changes,
        output::two_packs_at_once,
        limits::declared_sizes_counts_and_overlaps,
        limits::expansion_past_the_cap,
        limits::entries_past_the_cap,
        limits::nesting_past_the_cap,
        limits::ordinary_input_is_not_refused,
        names::odd_names_are_kept,
        names::empty_files_and_folders_are_kept,
        names::symlink_loops_are_kept,
        names::sockets_and_fifos_are_reported,
        names::a_name_that_is_not_utf8_is_reported,
        names::names_cannot_inject_terminal_escapes,
    ];
    let trial = |format: &String, (name, fault): (&str, Fault)| {
        let format = format.clone();
        Trial::ignorable_test(format!("{format}::{name}"), move || {
            Ok(match fault(&Scene::new(format)) {
                Ok(()) => Completion::Completed,
                Err(why) => Completion::ignored_with(why),
            })
        })
    };
    formats()
        .iter()
        .flat_map(|format| faults.map(|fault| trial(format, fault)))
        .collect()
}

/// The values of `pack --format`, so that a new format is tried without a change here.
fn formats() -> Vec<String> {
    let command = cargo_dx::cli::command();
    let pack = command.find_subcommand("pack").unwrap();
    let format = pack
        .get_arguments()
        .find(|argument| argument.get_id() == "format")
        .unwrap();
    let is_left_out = |name: &str| {
        // A bare executable is no archive of a tree.
        name == "bin"
            || (name == "dompkg" && !cfg!(feature = "dompkg"))
            || (name == "cpar" && !cfg!(feature = "cpac"))
    };
    let names = format
        .get_possible_values()
        .into_iter()
        .map(|value| value.get_name().to_owned());
    names.filter(|name| !is_left_out(name)).collect()
}

/// A sandbox in which `tree` is packed to `archive`, a file in the directory `out`.
struct Scene {
    sandbox: Sandbox,
    format: String,
    archive: String,
}

impl Scene {
    fn new(format: String) -> Self {
        Self {
            sandbox: Sandbox::new(),
            archive: format!("out/a.{format}"),
            format,
        }
    }

    /// Two threads keep memory the same on every machine, and dompkg needs leave to compress.
    fn arguments(&self, line: &str) -> String {
        format!("-j2 --allow-zstd {}", line.replace("FILE", &self.archive))
    }

    /// `cargo dx` with `line`, in which `FILE` stands for the archive.
    fn command(&self, line: &str) -> Command {
        self.sandbox.dx_command(".", &self.arguments(line))
    }

    fn dx(&self, line: &str) -> Outcome {
        Outcome::of(&mut self.command(line))
    }

    /// As [`command`](Self::command), started by the words of `wrapper`.
    fn command_under(&self, wrapper: &[&str], line: &str) -> Command {
        let mut command = self.sandbox.command(".", wrapper[0]);
        command
            .args(&wrapper[1..])
            .arg(env!("CARGO_BIN_EXE_cargo-dx"));
        command.args(self.arguments(line).split_whitespace());
        command
    }

    /// Whether `wrapper` can start a program here.
    fn can_run(&self, wrapper: &[&str]) -> bool {
        self.command_under(wrapper, "--version")
            .output()
            .is_ok_and(|output| output.status.success())
    }

    fn pack(&self) -> Outcome {
        self.dx(PACK)
    }
}

const PACK: &str = "pack --dir tree -o FILE";
const EXTRACT: &str = "extract FILE copy";
