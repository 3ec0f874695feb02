//! `lock import` and `lock export`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use dx_core::AtomicFile;
use dx_dxl::{Ecosystem, Graph, Lock};

use super::input::{self, about};
use super::output::{self, Signing};
use crate::artifact::is_stdin;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::{Failure, Result};
use crate::system::units;

/// Make a DXL file from a Cargo.lock, package-lock.json or npm-shrinkwrap.json
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The content decides which it is. A DXL file or an artifact gives its packages, without history.

Examples:
  cargo dx lock import Cargo.lock -o dx.lock
  cargo dx lock import package-lock.json -o dx.lock --sign release.key")]
pub(super) struct Import {
    /// The lock file, or `-` for standard input
    input: PathBuf,
    /// The DXL file to write
    #[arg(short, long, value_name = "FILE", default_value = "dx.lock")]
    output: PathBuf,
    #[command(flatten)]
    signing: Signing,
}

impl Import {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        refuse_overwriting(&self.input, &self.output)?;
        let key = self.signing.key()?;
        let mut lock = input::open(&self.input, context)?;
        if lock.revision() > 0 || lock.signer().is_some() {
            lock = lock.contents()?.to_lock()?;
        }
        input::check_export(&lock, &self.input)?;
        if lock.ecosystem() == Ecosystem::Cargo {
            input::warn_of_unresolved(&lock.graph()?, context);
        }
        let lock = output::signed_by(lock, key.as_ref())?;
        let guard = output::guard_new(&self.output)?;
        let lost = revisions_in(&self.output);
        guard.replace(&lock)?;
        warn_of_lost_log(&self.output, lost, context);
        context.shell.status(
            "Imported",
            format_args!(
                "{} of {} into {} ({})",
                units::count(lock.packages().count(), "package"),
                output::format_name(lock.ecosystem(), lock.format_version()?),
                self.output.display(),
                units::size(lock.as_bytes().len() as u64)
            ),
        );
        Ok(output::summary(&lock)?.with("path", self.output))
    }
}

/// Write the original lock file again, or a software bill of materials
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx lock export dx.lock -o Cargo.lock
  cargo dx lock export dx.lock --revision 0
  cargo dx lock export app.dxp --format cyclonedx -o app.cdx.json")]
pub(super) struct Export {
    /// A lock file or an artifact, or `-` for standard input
    input: PathBuf,
    /// The file to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What to write [default: cyclonedx if FILE ends in .cdx.json, else original]
    #[arg(long)]
    format: Option<Format>,
    /// An earlier revision to write; 0 is the import
    #[arg(long, value_name = "N")]
    revision: Option<usize>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    /// The Cargo.lock or package-lock.json that was imported
    Original,
    /// CycloneDX 1.5 JSON
    Cyclonedx,
}

impl Export {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let output = self.output.as_deref().filter(|path| !is_stdin(path));
        output.map_or(Ok(()), |output| refuse_overwriting(&self.input, output))?;
        let names_an_sbom =
            output.is_some_and(|path| path.to_string_lossy().ends_with(".cdx.json"));
        let format = self.format.unwrap_or(if names_an_sbom {
            Format::Cyclonedx
        } else {
            Format::Original
        });

        let lock = input::open(&self.input, context)?;
        let sbom = |graph: Graph| {
            input::warn_of_unresolved(&graph, context);
            graph.to_cyclonedx()
        };
        let render = || match (format, self.revision) {
            (Format::Original, revision) => lock.export(revision.unwrap_or(lock.revision())),
            (Format::Cyclonedx, None) => lock.graph().map(sbom),
            (Format::Cyclonedx, Some(revision)) => {
                lock.contents_at(revision)?.to_lock()?.graph().map(sbom)
            }
        };
        let text = render().map_err(about(&self.input))?;
        let report = Report::new()
            .with("format", format)
            .with("ecosystem", lock.ecosystem().name());
        match output {
            Some(path) => {
                let lost = revisions_in(path);
                AtomicFile::write_whole(path, text.as_bytes())?;
                warn_of_lost_log(path, lost, context);
                let size = units::size(text.len() as u64);
                context
                    .shell
                    .status("Exported", format_args!("{} ({size})", path.display()));
                Ok(report.with("path", path))
            }
            None if context.shell.is_json() => Ok(report.with("content", text)),
            None => print(&text, context).map(|()| report),
        }
    }
}

/// A pipe gets the very bytes; a terminal gets nothing that it would act on.
fn print(text: &str, context: &Invocation) -> Result<()> {
    let mut stdout = io::stdout().lock();
    if !stdout.is_terminal() {
        return Ok(stdout
            .write_all(text.as_bytes())
            .and_then(|()| stdout.flush())?);
    }
    let mut escaped = Text::new();
    for line in text.lines() {
        escaped.line(line.replace('\t', "  "));
    }
    context.shell.print(&escaped)
}

/// 0 unless `path` is a DXL file with a log.
fn revisions_in(path: &Path) -> usize {
    let lock = path.is_file().then(|| Lock::open(path).ok()).flatten();
    lock.map_or(0, |lock| lock.revision())
}

fn warn_of_lost_log(path: &Path, revisions: usize, context: &Invocation) {
    if revisions > 0 {
        context.shell.warn(format_args!(
            "replaced `{}` and its log of {}; `cargo dx lock update` keeps the log",
            path.display(),
            units::count(revisions, "revision")
        ));
    }
}

fn refuse_overwriting(input: &Path, output: &Path) -> Result<()> {
    match (input.canonicalize(), output.canonicalize()) {
        (Ok(from), Ok(to)) if from == to => Err(Failure::usage(format!(
            "`{}` is both the input and the output",
            output.display()
        ))
        .with_hint("give another name to `-o`")),
        _ => Ok(()),
    }
}
