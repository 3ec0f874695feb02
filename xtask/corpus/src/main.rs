//! The program behind `cargo xtask corpus`.

mod cache;
mod checksum;
mod download;
mod manifest;
mod unpack;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand};
use indicatif::DecimalBytes;

use crate::cache::{Receipt, Slot, Source};
use crate::download::Retries;

/// Lists, fetches and verifies the data sets of corpora.yaml.
#[derive(Debug, Parser)]
#[command(
    bin_name = "cargo xtask corpus",
    after_help = "Examples:\n  cargo xtask corpus fetch canterbury silesia\n  \
                  cargo xtask corpus fetch enwik8 --from ~/Downloads"
)]
struct Options {
    #[command(subcommand)]
    action: Action,
    /// Where the corpora are kept [default: target/test-data]
    #[arg(long, global = true, value_name = "DIR", env = "DX_CORPUS_CACHE")]
    cache: Option<PathBuf>,
    /// The list of corpora [default: corpora.yaml]
    #[arg(long, global = true, value_name = "FILE")]
    manifest: Option<PathBuf>,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Show each corpus, whether checksums pin it and whether it is in the cache
    List,
    /// Download, check and unpack corpora; repair those that have changed
    Fetch {
        /// The corpora to fetch
        #[arg(required_unless_present = "all")]
        names: Vec<String>,
        /// Fetch every corpus, which is several gigabytes
        #[arg(long, conflicts_with = "names")]
        all: bool,
        /// Stay offline: take the archives, or a folder named after the corpus, from DIR
        #[arg(long, value_name = "DIR")]
        from: Option<PathBuf>,
        #[command(flatten)]
        retries: Retries,
    },
    /// Check the files in the cache
    Verify {
        /// The corpora to check [default: all that are in the cache]
        names: Vec<String>,
    },
}

const REFUSED: u8 = 1;
const NOT_DONE: u8 = 2;

fn main() -> ExitCode {
    ExitCode::from(run(Options::parse()).unwrap_or_else(|error| report(&error)))
}

fn run(options: Options) -> Result<u8> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("the crate lies in xtask/");
    let corpora = manifest::load(
        &options
            .manifest
            .unwrap_or_else(|| root.join("corpora.yaml")),
    )?;
    let cache = options
        .cache
        .unwrap_or_else(|| root.join("target/test-data"));
    let slots: Vec<_> = corpora
        .iter()
        .map(|corpus| Slot::new(&cache, corpus))
        .collect();
    match options.action {
        Action::List => match list(&slots) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(0),
        },
        Action::Fetch {
            names,
            from,
            retries,
            ..
        } => {
            let source = from
                .as_deref()
                .map_or(Source::Network(retries), Source::Folder);
            Ok(for_each(&select(&slots, &names)?, "Fetched", |slot| {
                if let Some(terms) = &slot.corpus.terms {
                    status("Terms", format_args!("of {}: {terms}", slot.corpus.name));
                }
                slot.fetch(source)
            }))
        }
        Action::Verify { names } => {
            let mut slots = select(&slots, &names)?;
            slots.retain(|slot| !names.is_empty() || slot.is_filled());
            ensure!(
                !slots.is_empty(),
                "nothing is in `{}`; run `cargo xtask corpus fetch NAME`",
                cache.display()
            );
            Ok(for_each(&slots, "Verified", |slot| slot.verify()))
        }
    }
}

/// The named slots, or all if there are no names.
fn select<'a>(slots: &'a [Slot<'a>], names: &[String]) -> Result<Vec<&'a Slot<'a>>> {
    if names.is_empty() {
        return Ok(slots.iter().collect());
    }
    let find = |name: &String| {
        let slot = slots.iter().find(|slot| slot.corpus.name == *name);
        slot.with_context(|| format!("no corpus {name:?}; `cargo xtask corpus list` shows them"))
    };
    names.iter().map(find).collect()
}

/// Works on every slot, even after a failure, and gives the worst exit status.
fn for_each(slots: &[&Slot<'_>], done: &str, work: impl Fn(&Slot<'_>) -> Result<Receipt>) -> u8 {
    let one = |slot: &&Slot<'_>| match work(slot) {
        Ok(receipt) => {
            let (name, files, dir) = (&slot.corpus.name, receipt.len(), slot.dir.display());
            let noun = if files == 1 { "file" } else { "files" };
            status(
                done,
                format_args!("{name} ({files} {noun}, {}) in {dir}", pinning(slot)),
            );
            0
        }
        Err(error) => report(&error.context(slot.corpus.name.clone())),
    };
    slots.iter().map(one).max().unwrap_or(0)
}

fn list(slots: &[Slot<'_>]) -> io::Result<()> {
    let width = slots
        .iter()
        .map(|slot| slot.corpus.name.len())
        .fold(4, usize::max);
    let row = |[name, size, pinning, cached, about]: [&str; 5]| {
        writeln!(
            io::stdout(),
            "{name:<width$}  {size:>9}  {pinning:<8}  {cached:<6}  {about}"
        )
    };
    row(["name", "unpacked", "checksum", "cached", "about"])?;
    slots.iter().try_for_each(|slot| {
        let size = slot
            .corpus
            .bytes
            .map_or("?".to_owned(), |bytes| DecimalBytes(bytes).to_string());
        let cached = if slot.is_filled() { "yes" } else { "no" };
        row([
            &slot.corpus.name,
            &size,
            pinning(slot),
            cached,
            &slot.corpus.about,
        ])
    })
}

fn pinning(slot: &Slot<'_>) -> &'static str {
    if slot.corpus.is_pinned() {
        "pinned"
    } else {
        "unpinned"
    }
}

fn status(verb: &str, text: impl Display) {
    eprintln!("{verb:>12} {text}");
}

fn is_refusal(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<dx_core::Error>()
        .is_some_and(|error| error.refusal().is_some())
}

/// Prints `error` and gives its exit status.
fn report(error: &anyhow::Error) -> u8 {
    eprintln!("error: {error:#}");
    if is_refusal(error) { REFUSED } else { NOT_DONE }
}
