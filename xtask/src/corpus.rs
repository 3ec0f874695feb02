//! `cargo xtask corpus`: builds the program in `xtask/corpus` and hands it the arguments.

use anyhow::Result;
use xshell::Shell;

use crate::support::{self, Forwarded};

pub fn run(sh: &Shell, args: &Forwarded) -> Result<bool> {
    args.run(&support::build_helper(sh, "dx-corpus", &[])?)
}
