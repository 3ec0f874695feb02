//! What `verify` showed, for people.

use std::path::Path;

use super::diff::Rendering;
use crate::artifact::Signature;
use crate::build::Cause;
use crate::cli::shell::Shell;
use crate::deps::CrateCheck;
use crate::diff::{Change, Explanation, Side, Verdict};
use crate::error::Result;
use crate::rebuild::{Circumstance, Outcome, Reason, SourceCheck, Verification};
use crate::system::text::escape;

/// How many files, and how many differences of each, a failed rebuild lists without `-v`.
const BRIEF: usize = 3;

/// Shows one file's result. "Verified" is said only if that is the verdict of the whole run.
pub(crate) fn show(verification: &Verification, is_alone: bool, shell: &Shell) -> Result<()> {
    let file = &verification.file;
    if verification.failure().is_none() {
        let verb = if is_alone { "Verified" } else { "Checked" };
        shell.status(verb, intact(file, verification.signature));
    }
    match &verification.source {
        Some(SourceCheck::Rebuilt(outcome)) => show_rebuild(outcome, file, shell),
        Some(SourceCheck::Crate(check)) => show_crate(check, shell),
        Some(SourceCheck::Foreign(outcome)) => super::foreign::show(outcome, file, shell),
        Some(SourceCheck::Stopped {
            causes, failure, ..
        }) => {
            let news = causes.iter().filter(|it| it.summary != failure.message());
            news.for_each(|reason| show_cause(reason, shell));
            Ok(())
        }
        None => Ok(()),
    }?;
    super::attestations::show(verification, shell);
    Ok(())
}

/// Says that `file` is intact, and what is known of its signer.
pub(crate) fn intact(file: &Path, signature: Signature) -> String {
    let words = match signature {
        Signature::Unsigned => "it is not signed".to_owned(),
        Signature::Unchecked(key) => format!("its signer, {key}, is unchecked without `--key`"),
        Signature::Keyless => "its minisign signature is unchecked without that key".to_owned(),
        Signature::FirstUse(key) => format!("its signer, {key}, is trusted on first use"),
        Signature::Remembered(key) => format!("it is signed by the remembered key {key}"),
        Signature::Trusted(key) => format!("it is signed by the given key {key}"),
    };
    format!("{} is intact; {words}", file.display())
}

fn show_rebuild(outcome: &Outcome, file: &Path, shell: &Shell) -> Result<()> {
    outcome
        .causes
        .iter()
        .for_each(|reason| show_cause(reason, shell));
    // Beside a known cause, what else differs would only distract.
    if shell.is_verbose()
        || !outcome
            .causes
            .iter()
            .any(|it| it.certain && it.cause != Cause::Unknown)
    {
        let shown: Vec<_> = outcome
            .causes
            .iter()
            .flat_map(|it| &it.circumstances)
            .collect();
        let is_news = |it: &&Circumstance| !shown.iter().any(|shown| shown.name == it.name);
        for circumstance in outcome.circumstances.iter().filter(is_news) {
            shell.explain(format_args!(
                "the builds differ in {}",
                both_sides(circumstance, "")
            ));
        }
    }
    let file = file.display();
    if outcome.verdict == Verdict::Identical {
        shell.status(
            "Identical",
            format_args!("{file} is bit for bit what the source gives"),
        );
    } else if !outcome.changes.is_empty() {
        let mut changes = outcome.changes.clone();
        if !shell.is_verbose() {
            changes.truncate(BRIEF);
            changes.iter_mut().for_each(shorten);
        }
        shell.print(Rendering::new(file, "the rebuild").changes(&changes).text())?;
    }
    Ok(())
}

fn show_cause(reason: &Reason, shell: &Shell) {
    let doubt = if reason.certain || reason.cause == Cause::Unknown {
        ""
    } else {
        "perhaps: "
    };
    let sides = reason
        .circumstances
        .iter()
        .map(|it| format!("\n{}", both_sides(it, "  ")));
    let sides: String = sides.collect();
    shell.cause(
        reason.cause,
        &format!("{doubt}{}{sides}", escape(&reason.summary)),
    );
}

fn both_sides(circumstance: &Circumstance, indent: &str) -> String {
    let [name, recorded, rebuild] = [
        &circumstance.name,
        &circumstance.recorded,
        &circumstance.rebuild,
    ]
    .map(|text| {
        if text.is_empty() {
            "(none)".into()
        } else {
            escape(text)
        }
    });
    format!("{name}\n{indent}recorded: {recorded}\n{indent}rebuild:  {rebuild}")
}

/// Leaves the first few differences of a file, and counts the rest as omitted.
fn shorten(change: &mut Change) {
    match &mut change.explanation {
        Some(Explanation::Binary {
            differences,
            omitted,
            ..
        }) => {
            *omitted += differences.drain(differences.len().min(BRIEF)..).count();
        }
        Some(Explanation::Text { hunks, omitted, .. }) => {
            let lines = hunks
                .drain(hunks.len().min(1)..)
                .flat_map(|hunk| hunk.lines);
            *omitted += lines.filter(|line| line.side != Side::Both).count();
        }
        None => {}
    }
}

fn show_crate(check: &CrateCheck, shell: &Shell) -> Result<()> {
    let (title, source) = (&check.title, &check.source);
    match check.verdict {
        Verdict::SameFiles => shell.status(
            "Matched",
            format_args!("{title} has the same files as {source}"),
        ),
        Verdict::DifferentFiles => shell.print(
            Rendering::new(source, format_args!("the crate {title}"))
                .changes(&check.changes)
                .text(),
        )?,
        _ => {}
    }
    Ok(())
}
