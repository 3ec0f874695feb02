//! `cargo xtask promises`: holds the libraries to the public items that were released.
//!
//! `promises/api` lists those items, a line each. Flags, codes and JSON have lists beside it, which
//! the plugin's own tests check.

mod api;

use std::collections::BTreeSet;
use std::fs;

use anyhow::{Context, Result};
use xshell::Shell;

pub use api::run_if_rustdoc;

use crate::support;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Add today's items to the lists, as is done when a release is made
    #[arg(long)]
    record: bool,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let lists = support::root().join("promises/api");
    let mut today = api::of_libraries(sh)?;
    if args.record {
        for (library, items) in &today {
            let list = lists.join(library).with_extension("txt");
            let earlier = fs::read_to_string(&list).unwrap_or_default();
            let all: BTreeSet<_> = earlier
                .lines()
                .chain(items.iter().map(String::as_str))
                .collect();
            fs::write(
                list,
                all.iter().flat_map(|line| [line, "\n"]).collect::<String>(),
            )?;
        }
    }
    let (mut kept, mut broken) = (0, 0);
    for list in sh.read_dir(lists)? {
        let library = list
            .file_stem()
            .context("a list has no name")?
            .to_string_lossy();
        let items = today.remove(&*library).unwrap_or_default();
        for promised in sh.read_file(&list)?.lines() {
            if items.contains(promised) {
                kept += 1;
            } else {
                broken += 1;
                println!("gone or changed in {library}: {promised}");
            }
        }
    }
    println!("{kept} released items are as they were, and {broken} are not");
    Ok(broken == 0)
}
