//! `cargo xtask runtime`: builds the program in `xtask/runtimes` and hands it the arguments.

use anyhow::Result;
use xshell::Shell;

use crate::support::{self, Forwarded};

pub fn run(sh: &Shell, args: &Forwarded) -> Result<bool> {
    args.run(&support::build_helper(sh, "dx-runtimes", &[])?)
}
