//! The arguments of the CPAC commands. They name no type of dx-cpac, which a build may lack.

#![cfg_attr(not(feature = "cpac"), allow(dead_code))]

use std::path::PathBuf;

use crate::cli::values;

const BACKENDS: [&str; 12] = [
    "raw", "zstd", "brotli", "gzip", "lzma", "xz", "lz4", "snappy", "lzham", "lizard", "zlib-ng",
    "openzl",
];
const PROFILES: [&str; 5] = ["auto", "fast", "balanced", "max", "text"];

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    Compress(Box<Compress>),
    Decompress(Decompress),
    Analyze(Analyze),
    Encrypt(Encrypt),
    Decrypt(Decrypt),
}

/// Compress a file, first rewriting tables, logs and arrays so that they shrink further (CPAC)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx compress events.csv                 Writes `events.csv.cpac`
  cargo dx compress dump.json -o dump.cpac --backend xz --profile max
  journalctl | cargo dx compress - -o journal.cpac
  cargo dx compress samples/ --train -o events.dict")]
pub(crate) struct Compress {
    /// The file, or `-` for standard input. It is never changed or removed
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// Where to write, or `-` for standard output [default: IN.cpac]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub method: Method,
    /// Apply these transforms instead of the profile's choice, such as `delta:4,transpose:4`
    #[arg(long, value_name = "STEPS", conflicts_with = "profile")]
    pub chain: Option<String>,
    /// The frame to write [default: cp up to 256 KiB; above that cpbl, or cs from a pipe]
    #[arg(long, ignore_case = true)]
    pub frame: Option<Frame>,
    /// Add a CRC-32 where the back end has no checksum
    #[arg(long)]
    pub checksum: bool,
    /// Decompress each block again and compare it with the input
    #[arg(long)]
    pub verify: bool,
    /// Write a zstd dictionary, trained on the files under the directory IN
    #[arg(long, requires = "output", conflicts_with_all = ["Method", "chain", "frame", "checksum", "verify"])]
    pub train: bool,
}

/// What decides the transforms and the size.
#[derive(Debug, clap::Args)]
pub(crate) struct Method {
    /// The compressor
    #[arg(short, long, default_value = "zstd", value_parser = BACKENDS)]
    pub backend: String,
    /// The back end's level [default: zstd 3, brotli 11, gzip, xz and zlib-ng 6, lzham 2, lizard 17]
    #[arg(short, long, value_name = "N")]
    pub level: Option<u8>,
    /// How hard to look for transforms
    #[arg(short, long, default_value = "auto", value_parser = PROFILES)]
    pub profile: String,
    /// The input in each block; larger blocks compress better [default: 1MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::parse_size)]
    pub block_size: Option<u64>,
    /// A zstd dictionary, which decompressing will need too
    #[arg(short = 'D', long, value_name = "FILE")]
    pub dictionary: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Frame {
    Cp,
    Cpbl,
    Cs,
    Tp,
}

/// Restore a file that `compress` wrote (CPAC)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
For this command, `--max-size` defaults to 16GiB or 1000 times the input, whichever is more.

Examples:
  cargo dx decompress events.csv.cpac          Writes `events.csv`
  cargo dx decompress journal.cpac -o - | less")]
pub(crate) struct Decompress {
    /// The file, or `-` for standard input. It is never changed or removed
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// Where to write, or `-` for standard output [default: IN without `.cpac`]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The zstd dictionary that it was compressed with
    #[arg(short = 'D', long, value_name = "FILE")]
    pub dictionary: Option<PathBuf>,
    /// Refuse a block that needs more than SIZE in memory [default: 128MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::parse_size)]
    pub max_block_size: Option<u64>,
}

/// Show what `compress` finds in a file and which transforms it chooses (CPAC)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx analyze events.csv --profile max    Columns, constraints, and each chain tried
  cargo dx analyze events.csv.cpac             What a compressed file was made with")]
pub(crate) struct Analyze {
    /// The file, or `-` for standard input
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    #[command(flatten)]
    pub method: Method,
}

/// Encrypt a file to a recipient's key, with X25519 and ML-KEM-768 (CPAC)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx keygen --recipient vault            Writes `vault` and `vault.pub`
  cargo dx encrypt app.dxp --key vault.pub     Writes `app.dxp.cphe`
  cargo dx compress db.csv -o - | cargo dx encrypt - --key vault.pub -o db.cphe")]
pub(crate) struct Encrypt {
    /// The file, or `-` for standard input. It is never changed or removed
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// Where to write, or `-` for standard output [default: IN.cphe]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The recipient's public key, from `keygen --recipient`
    #[arg(long, visible_alias = "recipient", alias = "to", value_name = "PUB")]
    pub key: PathBuf,
}

/// Decrypt a file that `encrypt` wrote; a wrong key or a changed byte releases nothing (CPAC)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx decrypt app.dxp.cphe --key vault    Writes `app.dxp`, readable by you alone
  cargo dx decrypt db.cphe --key vault -o - | cargo dx decompress - -o db.csv")]
pub(crate) struct Decrypt {
    /// The file, or `-` for standard input. It is never changed or removed
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// Where to write, or `-` for standard output [default: IN without `.cphe`]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// The private key, from `keygen --recipient`
    #[arg(long, value_name = "KEY")]
    pub key: PathBuf,
}

#[cfg(all(test, feature = "cpac"))]
mod tests {
    use dx_cpac::{Backend, Profile};

    #[test]
    fn the_names_are_those_of_the_library() {
        assert!(
            Backend::ALL
                .iter()
                .map(|backend| backend.name())
                .eq(super::BACKENDS)
        );
        assert!(
            Profile::ALL
                .iter()
                .map(|profile| profile.name())
                .eq(super::PROFILES)
        );
    }
}
