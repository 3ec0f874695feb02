//! What `verify` showed, for people.

use std::path::Path;

use super::diff::Rendering;
use crate::artifact::Signature;
use crate::cli::shell::Shell;
use crate::deps::CrateCheck;
use crate::diff::Verdict;
use crate::error::Result;
use crate::rebuild::{Outcome, SourceCheck, Verification};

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
        Some(SourceCheck::Stopped { .. }) | None => Ok(()),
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
        Signature::Trusted(key) => format!("it is signed by the given key {key}"),
    };
    format!("{} is intact; {words}", file.display())
}

fn show_rebuild(outcome: &Outcome, file: &Path, shell: &Shell) -> Result<()> {
    for circumstance in &outcome.circumstances {
        shell.explain(circumstance);
    }
    let file = file.display();
    match outcome.verdict {
        Verdict::Identical => shell.status(
            "Identical",
            format_args!("{file} is bit for bit what the source gives"),
        ),
        Verdict::DifferentFiles => shell.print(
            Rendering::new(file, "the rebuild")
                .changes(&outcome.changes)
                .text(),
        )?,
        _ => {}
    }
    Ok(())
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
