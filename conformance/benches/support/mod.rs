//! What the benchmarks share.

// Each benchmark is a crate of its own, and uses only some of this.
#![allow(dead_code)]

use std::io::{self, Cursor, Write};
use std::path::Path;
use std::time::Duration;

use criterion::Criterion;
use dx_core::{Bytes, Edition, Format, Item, Tree, WriteOptions};
use zip::write::{SimpleFileOptions, ZipWriter};

/// Few and short samples, so that all benchmarks run in minutes.
pub fn brief() -> Criterion {
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
}

/// The tree at `root`, with all its content read.
pub fn in_memory(root: &Path) -> Tree {
    let load = |item: &Item| {
        let content = item.content().to_vec().unwrap();
        Item::from_bytes(item.path().clone(), item.kind(), content)
    };
    let tree = dx_core::scan(root, |_| true).unwrap().tree;
    Tree::new(tree.items().iter().map(load).collect()).unwrap()
}

/// What `cargo dx pack` makes of `tree`.
pub fn written(format: &dyn Format, tree: &Tree) -> Bytes {
    let options = WriteOptions::default().with_edition(Edition::Second);
    let mut file = Cursor::new(Vec::new());
    (format.write(tree, &Default::default(), &options, &mut file)).unwrap();
    file.into_inner().into()
}

/// What the zip crate makes of `tree`, with its default deflate: zlib-rs at level 6.
pub fn zipped(tree: &Tree) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for item in tree.items() {
        zip.start_file(item.path().as_str(), SimpleFileOptions::default())?;
        zip.write_all(&item.content().bytes()?)?;
    }
    Ok(zip.finish()?.into_inner())
}
