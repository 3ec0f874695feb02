//! `cargo dx info`.

use std::path::PathBuf;

use crate::artifact::description::Description;
use crate::cli::report::{self, Report};
use crate::cli::shell::Text;
use crate::cli::{Invocation, render};
use crate::error::Result;

/// Show what an artifact says about itself; `verify` checks it
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx info app.dxp\n  cargo dx info target/dx/*.dxp --json"
)]
pub(crate) struct Args {
    /// The artifacts, or `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let mut is_first = true;
    report::for_each_file(&args.files, shell, |file| {
        let description = Description::of(file, shell.is_json(), context)?;
        let mut text = Text::new();
        if !std::mem::take(&mut is_first) {
            text.line("");
        }
        if args.files.len() > 1 {
            text.field("file", file.display());
        }
        render::info::describe(&mut text, &description, shell.is_verbose());
        shell.print(&text)?;
        Ok(Report::of(&description))
    })
}
