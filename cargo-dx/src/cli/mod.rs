//! The command line: arguments, commands, and all printing and JSON.

mod commands;
mod foreign;
mod help;
mod invocation;
mod options;
mod render;
mod report;
mod selection;
mod shell;
mod values;
mod vouching;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::builder::styling::{AnsiColor, Styles};
use clap::{ColorChoice, CommandFactory, FromArgMatches, Parser};

use self::commands::Command;
use self::invocation::Invocation;
use self::options::Global;
use self::shell::Shell;
use crate::artifact::keys::KeySource;
use crate::error::Failure;
use crate::system::interrupt;

const CARGO_STYLES: Styles = Styles::styled()
    .header(AnsiColor::BrightGreen.on_default().bold())
    .usage(AnsiColor::BrightGreen.on_default().bold())
    .literal(AnsiColor::BrightCyan.on_default().bold())
    .placeholder(AnsiColor::Cyan.on_default());

/// Pack a Rust project into a deterministic, signed artifact, and rebuild it bit for bit
#[derive(Debug, Parser)]
#[command(name = "cargo-dx", bin_name = "cargo dx", version, styles = CARGO_STYLES, after_help = "\
Examples:
  cargo dx pack                      Build and pack the current project
  cargo dx verify FILE --rebuild     Check that the source gives exactly FILE
  cargo dx audit                     Name the crate that keeps a build from repeating

Exit status: 0 success; 1 the check said no; 2 wrong usage, or the job could not be done.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

/// The whole command line, for generating man pages and completions.
pub fn command() -> clap::Command {
    help::arrange(Cli::command())
}

/// Whether `args` are a user's, and not those that cargo gives to a wrapper of rustc.
pub(crate) fn is_command_line(args: &[OsString]) -> bool {
    let first = args.get(1).map(|first| first.to_string_lossy());
    first.is_none_or(|first| {
        first == "dx"
            || first.starts_with('-')
            || <Command as clap::Subcommand>::has_subcommand(&first)
    })
}

/// Runs the command that `args` name, and gives its exit status.
pub(crate) fn run(args: Vec<OsString>) -> ExitCode {
    let cli = match parse(args) {
        Ok(cli) => cli,
        Err(status) => return status,
    };
    let shell = Shell::new(&cli.global);
    interrupt::install(move |failure| {
        report::conclude(&shell, Err(failure));
    });
    let identities = cli.global.identity.iter().map(KeySource::take_identity);
    let invocation = match identities.collect() {
        Ok(identities) => Invocation::new(&cli.global, identities),
        Err(failure) => return report::conclude(&Shell::new(&cli.global), Err(failure)),
    };
    report::conclude(&invocation.shell, cli.command.run(&invocation))
}

/// Parses `args`, or prints the help or the mistake and gives the exit status.
fn parse(mut args: Vec<OsString>) -> Result<Cli, ExitCode> {
    // Cargo runs `cargo dx pack` as `cargo-dx dx pack`.
    if args.get(1).is_some_and(|arg| arg == "dx") {
        args.remove(1);
    }
    let options: Vec<_> = args
        .iter()
        .filter_map(|arg| arg.to_str())
        .take_while(|arg| *arg != "--")
        .collect();
    let json = options.contains(&"--json");
    let refuse = |failure| {
        report::conclude(
            &Shell::new(&Global {
                json,
                ..Global::default()
            }),
            Err(failure),
        )
    };
    // Any later message would repeat the argument, and a CI log would keep it.
    if options
        .iter()
        .any(|option| option.contains("PRIVATE KEY-----"))
    {
        let failure = Failure::usage("a private key was given in place of its location");
        return Err(refuse(failure.with_hint(
            "give a file's path, or `env:NAME` for the variable that holds the key",
        )));
    }
    let parsed = command()
        .color(requested_color(&options))
        .try_get_matches_from(&args)
        .and_then(|matches| Cli::from_arg_matches(&matches));
    parsed.map_err(|error| {
        if json && error.use_stderr() {
            let message = error.render().to_string();
            let failure = Failure::usage(message.trim_start_matches("error: ").trim_end());
            return refuse(failure);
        }
        let _ = error.print();
        ExitCode::from(if error.use_stderr() { 2 } else { 0 })
    })
}

/// Help and usage errors are printed before `--color` has been parsed.
fn requested_color(options: &[&str]) -> ColorChoice {
    let separate = options
        .windows(2)
        .find(|pair| pair[0] == "--color")
        .map(|pair| pair[1]);
    let joined = options
        .iter()
        .find_map(|option| option.strip_prefix("--color="));
    separate
        .or(joined)
        .and_then(|choice| choice.parse().ok())
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    fn check_examples(command: &clap::Command) {
        let help = command
            .get_after_help()
            .map(ToString::to_string)
            .unwrap_or_default();
        assert!(
            help.contains("cargo dx "),
            "`{}` has no example in its help",
            command.get_name()
        );
        command.get_subcommands().for_each(check_examples);
    }

    #[test]
    fn the_definition_is_sound_and_every_command_has_an_example() {
        super::command().debug_assert();
        check_examples(&super::command());
    }
}
