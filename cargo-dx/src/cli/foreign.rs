//! The flags for rebuilding a binary that has no record.

use std::path::PathBuf;

use super::selection::Selection;
use crate::rebuild::foreign::Options;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Rebuilding someone else's binary")]
pub(crate) struct Foreign {
    /// Link with the C runtime in this copy of the maker's system, and compile C code with its gcc
    #[arg(long, value_name = "DIR", requires = "rebuild")]
    sysroot: Option<PathBuf>,
    /// Follow this saved recipe instead of searching for one
    #[arg(long, value_name = "FILE", requires = "rebuild")]
    #[arg(conflicts_with_all = ["package", "workspace", "bin", "features", "all_features", "no_default_features", "target", "profile"])]
    recipe: Option<PathBuf>,
    /// Save the recipe that matched, or else the nearest one
    #[arg(long, value_name = "FILE", requires = "rebuild")]
    save_recipe: Option<PathBuf>,
    /// Build each binary at most N times; 0 tells only what is known beforehand [default: 4]
    #[arg(long, value_name = "N", requires = "rebuild")]
    max_builds: Option<usize>,
    /// Build even if the source's lock file contradicts the binary
    #[arg(long, requires = "rebuild")]
    keep_going: bool,
    #[command(flatten)]
    selection: Selection,
}

impl From<Foreign> for Options {
    fn from(flags: Foreign) -> Self {
        Self {
            selection: flags.selection.into(),
            sysroot: flags.sysroot,
            recipe: flags.recipe,
            save_recipe: flags.save_recipe,
            max_builds: flags.max_builds,
            keep_going: flags.keep_going,
        }
    }
}
