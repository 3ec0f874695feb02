//! `cargo dx audit`.

use std::io::Write;
use std::path::PathBuf;

use dx_core::AtomicFile;

use crate::audit::{self, Options};
use crate::build::Cause;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::selection::Selection;
use crate::cli::values;
use crate::error::Result;

/// Build twice in different surroundings, and name the crate and cause behind any difference
///
/// Both builds run in copies, and run the project's build scripts and macros like any cargo build.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx audit                           Does this project's build repeat?
  cargo dx audit --report audit.html       Also write a page to share
  cargo dx audit --hermetic                What still gets into a hermetic build?
  cargo dx audit --hold build-path,user    Releases are always built in the same container")]
pub(crate) struct Args {
    /// Also write the result as one self-contained web page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Keep these the same in both builds
    #[arg(long, value_name = "CAUSE", value_delimiter = ',', value_parser = values::one_of(Cause::VARIED))]
    hold: Vec<Cause>,
    /// Preload no library into the build, for tools that it upsets; fewer things are then varied
    #[arg(long)]
    no_preload: bool,
    /// Replay even slow steps that draw random numbers under all seeds, whatever that costs
    #[arg(long)]
    all_seeds: bool,
    #[command(flatten)]
    selection: Selection,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let options = Options {
        selection: args.selection.into(),
        held: args.hold,
        preload: !args.no_preload,
        all_seeds: args.all_seeds,
    };
    // A page that cannot be written should not cost two builds to find out.
    args.report
        .iter()
        .try_for_each(|path| AtomicFile::create(path).map(drop))?;

    let audit = audit::run(&options, context)?;
    context
        .shell
        .print(&audit.to_text(context.shell.is_verbose()))?;
    audit.tell_github(&context.shell);
    let mut report = Report::of(&audit);
    if let Some(path) = args.report {
        let mut page = AtomicFile::create(&path)?;
        page.write_all(audit.to_html()?.as_bytes())?;
        page.commit()?;
        context.shell.status("Wrote", path.display());
        report = report.with("report", path);
    }
    if audit.reproducible {
        context.shell.status("Audited", audit.verdict());
    }
    Ok(report.failing(audit.failure()))
}
