//! `cargo xtask conformance`: builds the runner and hands it the arguments.

use std::path::PathBuf;

use anyhow::Result;
use xshell::Shell;

use crate::support::{self, Forwarded};

/// Builds the runner.
pub fn runner(sh: &Shell, all_features: bool) -> Result<PathBuf> {
    // Naming a test adds the features that dev-dependencies ask for. Everything is then built as
    // for `cargo test --workspace`, and only once.
    let mut options = vec!["--test=suites"];
    options.extend(all_features.then_some("--all-features"));
    support::build_helper(sh, "dx-conformance", &options)
}

pub fn run(sh: &Shell, mut args: Forwarded) -> Result<bool> {
    let all_features = args
        .arguments
        .extract_if(.., |argument| argument == "--all-features")
        .count()
        > 0;
    args.run(&runner(sh, all_features)?)
}
