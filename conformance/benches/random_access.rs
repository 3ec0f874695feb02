//! Opening an ARCX or dompkg archive and reading one file, beside zip, which also has an index.

mod support;

use std::io::{Cursor, sink};
use std::path::Path;

use criterion::{Criterion, criterion_group, criterion_main};
use dx_conformance::kit;
use dx_core::{Bytes, Format};

const FORMATS: [(&str, &dyn Format); 3] = [
    ("peer zip", &dx_classic::Zip),
    ("arcx", &dx_arcx::Arcx),
    ("dompkg", &dx_dompkg::Dompkg),
];

fn compare(criterion: &mut Criterion, title: &str, root: &Path) -> dx_core::Result<()> {
    let tree = dx_core::scan(root, |_| true)?.tree;
    let wanted = tree.items()[tree.items().len() / 2].path();
    let mut group = criterion.benchmark_group(title);
    for (name, format) in FORMATS {
        let mut file = Cursor::new(Vec::new());
        format.write(&tree, &Default::default(), &Default::default(), &mut file)?;
        let bytes = Bytes::from(file.into_inner());
        println!("figure\t{title}\t{name}\t{}", bytes.len());
        let read_one = || {
            format
                .open(bytes.clone(), &Default::default())?
                .read(wanted, &mut sink())
        };
        assert!(read_one()?.is_some(), "{name} has lost {wanted}");
        group.bench_function(name, |bencher| bencher.iter(read_one));
    }
    Ok(())
}

fn one_file(criterion: &mut Criterion) {
    for input in ["DOCS", "NPM"] {
        let title = format!("arcx and dompkg: open and read one file, {input}");
        if let Some(root) = kit::bench_input(input, &[&title]) {
            compare(criterion, &title, &root).unwrap();
        }
    }
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = one_file
}
criterion_main!(benches);
