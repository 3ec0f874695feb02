//! Someone else's binaries, for people: what they tell of their making, and what a rebuild showed.

use std::path::Path;

use dx_binary::{Code, Comparison, Kind, SectionDifference};

use crate::artifact::binaries::{Binary, Evidence};
use crate::cli::shell::{Shell, Text};
use crate::diff::Verdict;
use crate::error::Result;
use crate::rebuild::foreign::{BinaryOutcome, FileOutcome, Outcome, Status};
use crate::system::units;

/// How many items a list has without `-v`.
const LISTED: usize = 8;

/// Adds what `binary` tells of its making.
pub(crate) fn describe(text: &mut Text, binary: &Binary, in_full: bool) {
    let (making, paths) = (&binary.making, &binary.making.paths);
    let kind = if making.kind == Kind::Executable {
        "executable"
    } else {
        "shared library"
    };
    let symbols = match (making.has_symbols, making.has_debug_info) {
        (_, true) => "with debug information",
        (true, false) => "with symbols",
        (false, false) => "stripped",
    };
    let optional = |value: &Option<String>| value.clone().unwrap_or_default();
    text.line("")
        .field("binary", &binary.path)
        .field(
            "kind",
            format_args!(
                "{} {kind} for {}, {symbols}",
                making.format, making.architecture
            ),
        )
        .field(
            "rustc",
            making
                .rustc
                .clone()
                .unwrap_or_default()
                .to_string()
                .trim_start_matches("rustc "),
        )
        .field("linker", optional(&making.linker));
    list(text, "C compilers", making.c_compilers.clone(), true);
    text.field("build image", making.image.unwrap_or_default())
        .field("libraries", making.libraries.join(", "))
        .field("cargo home", optional(&paths.cargo_home));
    if paths.cargo_home.is_none() {
        text.field("crates in", optional(&paths.registry));
    }
    text.field("workspace", optional(&paths.workspace))
        .field("package dir", optional(&binary.package_directory))
        .field("rust-src", optional(&paths.rust_source));

    let sources = [
        (Evidence::Paths, "paths"),
        (Evidence::DepV0, ".dep-v0"),
        (Evidence::Sbom, "SBOM"),
    ];
    let named_by = |evidence| {
        binary
            .dependencies
            .iter()
            .filter(move |it| it.named_by.contains(&evidence))
    };
    let counts = sources.map(|(evidence, name)| (named_by(evidence).count(), name));
    let counts = counts
        .iter()
        .filter(|it| it.0 > 0)
        .map(|(count, name)| format!("{count} by {name}"));
    text.field("dependencies", counts.collect::<Vec<_>>().join(", "));
    let dependencies = binary
        .dependencies
        .iter()
        .map(|it| format!("{} {}", it.package.name, it.package.version));
    list(text, "", dependencies.collect(), in_full);
}

/// Shows the result for `file`. The reasons of a failure are in its message.
pub(crate) fn show(outcome: &Outcome, file: &Path, shell: &Shell) -> Result<()> {
    let mut text = Text::new();
    for binary in outcome.binaries.iter().filter(|it| it.recipe.is_some()) {
        show_binary(&mut text, binary, shell.is_verbose());
    }
    let is_archive = (outcome.files.iter()).any(|it| matches!(it.status, Status::Misplaced { .. }))
        || outcome.files.len() > 1;
    if is_archive {
        show_files(&mut text, &outcome.files, shell.is_verbose());
    }
    shell.print(&text)?;
    if outcome.verdict != Verdict::Identical {
        return Ok(());
    }
    let file = file.display();
    let inert = outcome
        .files
        .iter()
        .filter(|it| matches!(it.status, Status::Unexplained { .. }));
    let words = match (is_archive, inert.count()) {
        (false, _) => format!("{file} is what the source gives"),
        (true, 0) => format!("every file of {file} comes from the source"),
        (true, count) => format!(
            "every file of {file} comes from the source, but for {} that nothing runs or acts on",
            units::count(count, "description")
        ),
    };
    // Those bytes are the maker's, and no source vouches for them.
    shell.status(
        "Identical",
        format_args!("{words}, given the C runtime and any directory names shown above"),
    );
    Ok(())
}

fn show_binary(text: &mut Text, outcome: &BinaryOutcome, in_full: bool) {
    let state = if outcome.verdict == Verdict::Identical {
        "identical"
    } else {
        "not reproduced"
    };
    let (builds, links) = (
        units::count(outcome.builds, "build"),
        units::count(outcome.links, "link"),
    );
    text.field(
        "binary",
        format_args!(
            "{}: {state} after {builds} and {links}",
            outcome.binary.path
        ),
    );
    for (label, words) in outcome.recipe.iter().flat_map(|recipe| recipe.in_words()) {
        text.field(label, words);
    }
    list(
        text,
        "differs in",
        outcome.sections.iter().map(section).collect(),
        in_full,
    );
    if let Some(code) = &outcome.code {
        show_code(text, code, in_full);
    }
}

fn section(difference: &SectionDifference) -> String {
    let name = if difference.name.is_empty() {
        "headers and padding"
    } else {
        &difference.name
    };
    match (
        difference.differing_bytes,
        difference.size,
        difference.rebuilt_size,
    ) {
        (Some(count), ..) => format!("{name}: {}", units::count(count, "byte")),
        (None, Some(size), Some(rebuilt)) => {
            format!("{name}: {size} bytes long, and {rebuilt} in the rebuild")
        }
        (None, Some(_), None) => format!("{name}: not in the rebuild"),
        (None, None, _) => format!("{name}: only in the rebuild"),
    }
}

fn show_code(text: &mut Text, code: &Comparison, in_full: bool) {
    let (matching, all, bytes) = (code.matching, code.functions, code.unexplained_bytes());
    text.field(
        "functions",
        format_args!("{matching} of {all} match once addresses are set aside; {bytes} bytes of code are not matched"),
    );
    let line = |code: &Code| {
        let name = code.name.as_deref().unwrap_or("unnamed");
        format!(
            "{name} ({} at {:#x})",
            units::count(code.size, "byte"),
            code.address
        )
    };
    list(
        text,
        "not matched",
        code.unexplained.iter().map(line).collect(),
        in_full,
    );
    list(
        text,
        "only rebuilt",
        code.only_in_rebuild.iter().map(line).collect(),
        in_full,
    );
}

/// An unexplained file is never left out.
fn show_files(text: &mut Text, files: &[FileOutcome], in_full: bool) {
    let paths = |has: fn(&Status) -> bool| -> Vec<_> {
        let line = |file: &FileOutcome| match &file.status {
            Status::Source { source } if *source != file.path => {
                format!("{} (as {source})", file.path)
            }
            Status::Unexplained { inert: true } => {
                format!("{} (only describes the package)", file.path)
            }
            Status::Misplaced { target } => format!("{} (the target {target})", file.path),
            _ => file.path.to_string(),
        };
        files
            .iter()
            .filter(|it| has(&it.status))
            .map(line)
            .collect()
    };
    list(text, "rebuilt", paths(|it| *it == Status::Rebuilt), true);
    let misplaced = paths(|it| matches!(it, Status::Misplaced { .. }));
    list(text, "misplaced", misplaced, true);
    list(
        text,
        "in the source",
        paths(|it| matches!(it, Status::Source { .. })),
        in_full,
    );
    list(
        text,
        "generated",
        paths(|it| *it == Status::Generated),
        in_full,
    );
    list(
        text,
        "unexplained",
        paths(|it| matches!(it, Status::Unexplained { .. })),
        true,
    );
}

fn list(text: &mut Text, label: &str, lines: Vec<String>, in_full: bool) {
    let shown = if in_full || lines.len() <= LISTED + 1 {
        lines.len()
    } else {
        LISTED
    };
    for (index, line) in lines[..shown].iter().enumerate() {
        text.field(if index == 0 { label } else { "" }, line);
    }
    if shown < lines.len() {
        text.field(
            "",
            format_args!("and {} more (-v lists them)", lines.len() - shown),
        );
    }
}
