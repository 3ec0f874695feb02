//! `cargo dx verify`.

use std::ffi::OsString;
use std::path::PathBuf;

use dx_core::keys::PublicKey;
use dx_core::{Sha256, text};

use crate::artifact::keys::KeySource;
use crate::artifact::record::{self, Record};
use crate::artifact::{self, Artifact};
use crate::cli::Invocation;
use crate::cli::render::diff::Rendering;
use crate::cli::report::Report;
use crate::cli::shell::Shell;
use crate::deps::{CrateCheck, PublishedCrate};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::Origin;
use crate::rebuild::{Outcome, Rebuild};

/// Check every byte of an artifact, its signature, and that its source gives it
#[derive(Debug, clap::Args)]
#[command(after_help = "\
--rebuild runs the source's build scripts and proc macros, like any cargo build.
Of a .crate it builds nothing, and compares the files with the commit that the crate names.

Examples:
  cargo dx verify app.dxp --key release.pub
  cargo dx verify app.dxp --rebuild
  cargo dx verify app.tar.gz --rebuild --from https://example.org/app.git
  cargo dx verify app-1.0.0.crate --rebuild --from https://example.org/app.git")]
pub(crate) struct Args {
    /// The artifact, or `-` for standard input
    file: PathBuf,
    /// Require a signature by this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
    /// Also build it again from source, in a fresh place, and compare
    #[arg(long)]
    rebuild: bool,
    /// The source [default: the current project]
    #[arg(long, value_name = "DIR|GIT-URL", requires = "rebuild")]
    from: Option<OsString>,
    /// The revision to build [default: a directory as it stands; of a URL, the artifact's commit]
    #[arg(long, requires = "rebuild")]
    rev: Option<String>,
    /// Fail if the files are the same but their container differs
    #[arg(long, requires = "rebuild")]
    exact: bool,
    /// Do not let cargo use the network
    #[arg(long)]
    offline: bool,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let trusted = KeySource::public_keys(&args.key)?;
    let bytes = artifact::read_input(&args.file)?;
    if dx_dxl::Lock::detect(&bytes) && !args.rebuild {
        return super::lock::verify(&args.file, bytes, &trusted, context);
    }
    let artifact = Artifact::from_bytes(&args.file, bytes, &context.read)?;
    let signer = artifact.verify(&trusted, context.progress())?;
    let record = Record::read(&artifact)?;
    let entries = if record.is_some() {
        artifact.digests()?
    } else {
        Vec::new()
    };
    record
        .as_ref()
        .map_or(Ok(()), |record| record.check_files(&entries))?;
    artifact.warn_of_notices(context.progress());
    warn_of_wrong_checksum_file(&artifact, shell);
    // A rebuild from a record fails on these instead.
    if !(args.rebuild && record.is_some()) {
        for hazard in artifact.archive.hazards()? {
            shell.warn(format_args!(
                "another tool may unpack it differently: {hazard}"
            ));
        }
    }
    let report =
        report_signer(&args.file, signer, &trusted, shell).with("format", artifact.format.name());
    if !args.rebuild {
        return Ok(report);
    }

    let origin = Origin {
        from: args.from,
        revision: args.rev,
    };
    if record.is_none()
        && let Some(published) = PublishedCrate::read(&artifact)?
    {
        let shown = published
            .check(&origin, args.offline, context)
            .and_then(|check| show_crate(check, shell));
        return Ok(report.and(with_verdict(shown)?));
    }
    let record = record.ok_or_else(|| {
        Failure::new(Code::NoRecord, format!("`{}` has no `{}`, so there is nothing to rebuild from", args.file.display(), record::PATH))
            .with_hint("only a crate, or what `cargo dx pack` made from a project, can be rebuilt; `cargo dx diff` compares any two archives")
    })?;
    let rebuild = Rebuild {
        artifact: &artifact,
        entries: &entries,
        record: &record,
        offline: args.offline,
        exact: args.exact,
        context,
    };
    let shown = rebuild
        .run(&origin)
        .and_then(|outcome| show_rebuild(outcome, &args.file, shell));
    Ok(report.and(with_verdict(shown)?))
}

/// A source can prove to be the wrong one before there is anything to compare.
fn with_verdict(report: Result<Report>) -> Result<Report> {
    match report {
        Err(failure) if failure.code() == Code::DiffersSource => Ok(Report::new()
            .with("verdict", Verdict::WrongSource)
            .failing(failure)),
        report => report,
    }
}

fn show_rebuild(outcome: Outcome, file: &std::path::Path, shell: &Shell) -> Result<Report> {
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
    Ok(Report::of(&outcome).failing(outcome.failure))
}

fn show_crate(check: CrateCheck, shell: &Shell) -> Result<Report> {
    let CrateCheck {
        title,
        source,
        changes,
        ..
    } = &check;
    match check.verdict {
        Verdict::SameFiles => shell.status(
            "Matched",
            format_args!("{title} has the same files as {source}"),
        ),
        Verdict::DifferentFiles => shell.print(
            Rendering::new(source, format_args!("the crate {title}"))
                .changes(changes)
                .text(),
        )?,
        _ => {}
    }
    Ok(Report::of(&check).failing(check.failure))
}

/// Says that `file` is intact, and what is known of its signer.
pub(super) fn report_signer(
    file: &std::path::Path,
    signer: Option<PublicKey>,
    trusted: &[PublicKey],
    shell: &Shell,
) -> Report {
    let (state, words) = match signer {
        None => ("unsigned", "it is not signed".to_owned()),
        Some(signer) if trusted.is_empty() => (
            "unchecked",
            format!("its signer, {signer}, is unchecked without `--key`"),
        ),
        Some(signer) => ("trusted", format!("it is signed by the given key {signer}")),
    };
    shell.status(
        "Verified",
        format_args!("{} is intact; {words}", file.display()),
    );
    Report::new()
        .with("file", file)
        .with("signature", state)
        .with("signer", signer.map(|signer| signer.to_string()))
}

/// Whoever can change the file can change this one too, so it decides nothing.
fn warn_of_wrong_checksum_file(artifact: &Artifact, shell: &Shell) {
    let path = artifact::checksum_path(&artifact.path);
    let Ok(line) = text::read(&path) else { return };
    let listed = line
        .trim_start()
        .trim_start_matches('\\')
        .get(..64)
        .and_then(|digits| digits.parse::<Sha256>().ok());
    if listed != Some(Sha256::of(&artifact.bytes)) {
        shell.warn(format_args!("`{}` does not match the file", path.display()));
    }
}
