//! Derives the files in `formats/binary/runtimes`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Parser;
use dx_binary::{Runtime, Sysroot, Witness};

/// Describe the C runtime of a build image by layout and digest. The result goes to standard output.
#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask runtime")]
enum Task {
    /// From the files of a system that has gcc and the C library's development files
    FromFiles {
        /// The image's name, such as debian-13
        name: String,
        /// The system's root directory
        root: PathBuf,
    },
    /// From published binaries that agree, given a description whose digests are to be taken anew
    FromBinaries {
        /// The description with the layout
        layout: PathBuf,
        /// A binary and who published it. Its path is kept, so let it name the package and version
        #[arg(required = true, value_name = "PUBLISHER=FILE")]
        witnesses: Vec<String>,
    },
    /// The table of glibc's and libgcc's symbols, from the newest system that is described
    Symbols {
        /// The system's root directory
        root: PathBuf,
    },
}

fn main() -> Result<()> {
    let text = match Task::parse() {
        Task::FromFiles { name, root } => Runtime::describe(&name, &newest(&root)?)?.to_json(),
        Task::FromBinaries { layout, witnesses } => from_binaries(&layout, &witnesses)?,
        Task::Symbols { root } => dx_binary::symbol_table(&newest(&root)?)?,
    };
    print!("{text}");
    Ok(())
}

fn newest(root: &Path) -> Result<Sysroot> {
    Ok(Sysroot::open(root)?.remove(0))
}

fn from_binaries(layout: &Path, witnesses: &[String]) -> Result<String> {
    let layout = Runtime::from_json(&String::from_utf8(read(layout)?)?)?;
    let mut files = Vec::new();
    for witness in witnesses {
        let (publisher, file) = witness.split_once('=').context("give PUBLISHER=FILE")?;
        files.push((publisher, file, read(file.as_ref())?));
    }
    let witnesses = files
        .iter()
        .map(|(publisher, file, bytes)| Witness::new(publisher, file, bytes));
    let witnesses: Vec<_> = witnesses.collect::<Result<_, _>>()?;
    Ok(layout.witnessed_by(&witnesses)?.to_json())
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
