//! `lock import` and `lock export`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use dx_dxl::{Graph, Platform};

use super::output::{self, Signing};
use crate::artifact::is_stdin;
use crate::artifact::lock::{self, Storage, about};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::Result;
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
    /// Compress its tables with zstd. It then opens more slowly, and not in the first cargo-dx
    #[arg(long)]
    compress: bool,
    #[command(flatten)]
    signing: Signing,
}

impl Import {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let key = self.signing.key()?;
        let storage = Storage {
            key: key.as_ref(),
            compress: Some(self.compress),
        };
        import(&self.input, &self.output, storage, context)
    }
}

pub(crate) fn import(
    input: &Path,
    output: &Path,
    storage: Storage<'_>,
    context: &Invocation,
) -> Result<Report> {
    let lock = lock::import(input, output, storage, context)?;
    context.shell.status(
        "Imported",
        format_args!(
            "{} of {} into {} ({})",
            units::count(lock.packages().count(), "package"),
            output::format_name(lock.ecosystem(), lock.format_version()?),
            output.display(),
            units::size(lock.as_bytes().len() as u64)
        ),
    );
    Ok(output::summary(&lock)?.with("path", output))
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
    /// Leave out the npm packages that are not installed there, such as linux-x64 or linux-arm64-musl
    #[arg(long, value_name = "OS-CPU[-LIBC]")]
    platform: Option<Platform>,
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
        output.map_or(Ok(()), |output| {
            lock::refuse_overwriting(&self.input, output)
        })?;
        let names_an_sbom =
            output.is_some_and(|path| path.to_string_lossy().ends_with(".cdx.json"));
        let format = self.format.unwrap_or(if names_an_sbom {
            Format::Cyclonedx
        } else {
            Format::Original
        });

        let (mut lock, mut revision) = (lock::open(&self.input, context)?, self.revision);
        if let Some(platform) = &self.platform {
            let whole = lock.contents_at(revision.take().unwrap_or(lock.revision()));
            let part = whole.and_then(|whole| whole.for_platform(platform)?.to_lock());
            lock = part.map_err(about(&self.input))?;
        }
        let sbom = |graph: Graph| {
            lock::warn_of_unresolved(&graph, context);
            graph.to_cyclonedx()
        };
        let render = || match (format, revision) {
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
                lock::write_text(path, &text, context.progress())?;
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
