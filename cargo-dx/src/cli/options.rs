//! The options that all commands share.

use clap::ColorChoice;

use super::values;
use crate::artifact::keys::KeySource;

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Common options")]
pub(crate) struct Global {
    /// Print one JSON object on stdout
    #[arg(long, global = true)]
    pub json: bool,
    /// Print no status lines or progress bars
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// Say more, and have cargo say more
    #[arg(short, long, global = true, action = clap::ArgAction::Count, conflicts_with = "quiet")]
    pub verbose: u8,
    /// When to use colour
    #[arg(
        long,
        global = true,
        value_name = "WHEN",
        default_value_t,
        env = "CARGO_TERM_COLOR",
        hide_env = true
    )]
    pub color: ColorChoice,
    /// Parallel jobs; never changes the bytes written [default: one for each core]
    #[arg(short, long, global = true, value_name = "N", allow_negative_numbers = true, value_parser = values::parse_jobs)]
    pub jobs: Option<usize>,
    /// Refuse input that expands past SIZE [default: 2GiB or 1000 times the input, whichever is more]
    #[arg(long, global = true, value_name = "SIZE", value_parser = values::parse_size)]
    pub max_size: Option<u64>,
    /// Refuse an archive with more than N entries [default: 500000]
    #[arg(long, global = true, value_name = "N")]
    pub max_entries: Option<u64>,
    /// Open an encrypted DXP with this private key: a file or `env:NAME`. May be repeated
    #[arg(long, global = true, value_name = "KEY")]
    pub identity: Vec<KeySource>,
    /// Let dompkg use zstd, in writing and in reading
    #[arg(long, global = true, hide = !cfg!(feature = "dompkg"))]
    pub allow_zstd: bool,
}
