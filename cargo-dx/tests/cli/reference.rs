//! docs/reference/commands.md is generated from the definitions of the commands.
//! `DX_UPDATE_DOCS=1 cargo test --test cli reference` writes it again.

use std::fmt::Write;

use clap::{Arg, Command};

const INTRODUCTION: &str = "\
# Commands

This page is generated from the definitions behind `--help`. [Command line](command-line.md) has the exit statuses,
the codes and the JSON, and [Settings](settings.md) has what can be set in `Cargo.toml`.
";

/// Text that stays text in a cell of a table.
fn cell(text: &str) -> String {
    let parts = text
        .split('`')
        .enumerate()
        .map(|(index, part)| match index % 2 {
            0 => part.replace('<', "&lt;").replace('*', "\\*"),
            _ => part.to_owned(),
        });
    parts
        .collect::<Vec<_>>()
        .join("`")
        .replace('|', "\\|")
        .replace('\n', " ")
}

fn row(argument: &Arg) -> String {
    let short = argument.get_short().map(|short| format!("-{short}, "));
    let mut meaning = argument
        .get_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let choices = argument.get_possible_values();
    if argument.get_action().takes_values() && !choices.is_empty() {
        let names: Vec<_> = choices
            .iter()
            .map(|choice| format!("`{}`", choice.get_name()))
            .collect();
        write!(meaning, ". One of {}", names.join(", ")).unwrap();
    }
    if let ([default], true) = (
        argument.get_default_values(),
        argument.get_action().takes_values(),
    ) {
        write!(meaning, " [default: {}]", default.display()).unwrap();
    }
    let spelling = format!("`{}{argument}`", short.unwrap_or_default());
    format!("| {} | {} |\n", cell(&spelling), cell(&meaning))
}

fn table<'a>(arguments: impl Iterator<Item = &'a Arg>) -> String {
    let rows: String = arguments
        .filter(|it| !["help", "version"].contains(&it.get_id().as_str()))
        .map(row)
        .collect();
    match rows.is_empty() {
        true => rows,
        false => format!("\n| Argument | Meaning |\n|---|---|\n{rows}"),
    }
}

fn describe(page: &mut String, parent: &str, command: &Command) {
    let name = format!("{parent} {}", command.get_name());
    let about = command
        .get_long_about()
        .or(command.get_about())
        .unwrap()
        .to_string();
    writeln!(page, "\n## {name}\n\n{}.", about.trim_end_matches('.')).unwrap();
    *page += &table(
        command
            .get_arguments()
            .filter(|it| !it.is_global_set() && !it.is_hide_set()),
    );
    writeln!(
        page,
        "\n```text\n{}\n```",
        command.get_after_help().unwrap()
    )
    .unwrap();
    for inner in command
        .get_subcommands()
        .filter(|it| it.get_name() != "help")
    {
        describe(page, &name, inner);
    }
}

#[test]
fn the_page_of_commands_is_current() {
    let mut program = cargo_dx::cli::command();
    program.build();
    let mut page = format!("{INTRODUCTION}\n## Options of every command\n");
    page += &table(program.get_arguments());
    for command in program
        .get_subcommands()
        .filter(|it| it.get_name() != "help")
    {
        describe(&mut page, "cargo dx", command);
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/reference/commands.md");
    if std::env::var_os("DX_UPDATE_DOCS").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    let is_current = std::fs::read_to_string(path).is_ok_and(|written| written == page);
    assert!(
        is_current,
        "run `DX_UPDATE_DOCS=1 cargo test --test cli reference`"
    );
}
