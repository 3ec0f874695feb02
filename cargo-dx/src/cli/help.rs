//! Arranging `--help`: the commands by job, and for each only the shared options that matter to it.

use std::fmt::Write;

use clap::Command;

/// The commands by job, the main job first.
const JOBS: &[(&str, &[&str])] = &[
    (
        "Release and rebuild",
        &["pack", "verify", "audit", "deps", "init"],
    ),
    ("Sign", &["keygen", "sign"]),
    (
        "Look inside an artifact",
        &["info", "list", "cat", "extract", "mount", "diff"],
    ),
    (
        "Convert, update and keep artifacts",
        &["convert", "delta", "patch", "store", "lock"],
    ),
    (
        "Compress and encrypt one file (CPAC)",
        &["compress", "decompress", "analyze", "encrypt", "decrypt"],
    ),
];

/// The shared options that do nothing for some commands, with those commands. Every command still
/// accepts them.
const WITHOUT_EFFECT: &[(&str, &[&str])] = &[
    (
        "jobs",
        &[
            "init", "keygen", "sign", "info", "list", "cat", "lock", "analyze", "encrypt",
            "decrypt",
        ],
    ),
    (
        "max_size",
        &[
            "init", "keygen", "pack", "audit", "analyze", "compress", "encrypt", "decrypt",
        ],
    ),
    (
        "max_entries",
        &[
            "init",
            "keygen",
            "pack",
            "audit",
            "analyze",
            "compress",
            "decompress",
            "encrypt",
            "decrypt",
        ],
    ),
    (
        "identity",
        &[
            "init",
            "keygen",
            "pack",
            "audit",
            "delta",
            "patch",
            "analyze",
            "compress",
            "decompress",
            "encrypt",
            "decrypt",
        ],
    ),
    (
        "allow_zstd",
        &[
            "init",
            "keygen",
            "audit",
            "analyze",
            "compress",
            "decompress",
            "encrypt",
            "decrypt",
        ],
    ),
];

pub(super) fn arrange(mut program: Command) -> Command {
    for (id, commands) in WITHOUT_EFFECT {
        let Some(option) = program
            .get_arguments()
            .find(|it| it.get_id() == id)
            .cloned()
        else {
            continue;
        };
        // A command's own copy of a shared option takes the place of the one that it would inherit.
        program = program
            .mut_arg(id, |it| it.hide(true))
            .mut_subcommands(|command| {
                let is_hidden = option.is_hide_set() || commands.contains(&command.get_name());
                command.arg(option.clone().hide(is_hidden))
            });
    }
    let heading = program.get_styles().get_header();
    let template = format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{}{heading}Options:{heading:#}\n{{options}}{{after-help}}",
        commands_by_job(&program)
    );
    program.help_template(template)
}

fn commands_by_job(program: &Command) -> String {
    let (heading, literal) = (
        program.get_styles().get_header(),
        program.get_styles().get_literal(),
    );
    let mut text = String::new();
    for (job, names) in JOBS {
        let _ = writeln!(text, "{heading}{job}:{heading:#}");
        for command in names
            .iter()
            .filter_map(|name| program.find_subcommand(name))
        {
            let about = command.get_about().cloned().unwrap_or_default();
            let _ = writeln!(
                text,
                "  {literal}{:12}{literal:#}{about}",
                command.get_name()
            );
        }
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli;

    #[test]
    fn every_command_is_listed_under_one_job() {
        for command in cli::command().get_subcommands() {
            let jobs = JOBS
                .iter()
                .filter(|(_, names)| names.contains(&command.get_name()));
            assert_eq!(jobs.count(), 1, "{}", command.get_name());
        }
    }

    #[test]
    fn an_option_that_is_not_shown_is_still_accepted_on_either_side() {
        let mut program = cli::command();
        let help = program.find_subcommand_mut("keygen").unwrap().render_help();
        assert!(!help.to_string().contains("--jobs"));
        for line in [
            "dx keygen key -j 3",
            "dx -j 3 keygen key",
            "dx lock list a -j 3",
            "dx pack -j 3",
        ] {
            let matches = cli::command().get_matches_from(line.split(' '));
            assert_eq!(matches.get_one("jobs"), Some(&3_usize), "{line}");
        }
    }
}
