//! Opening an archive that has an index and reading one file, beside the zip crate.

mod support;

use std::io::{self, Cursor, sink};

use criterion::{Criterion, criterion_group, criterion_main};
use dx_conformance::kit;
use dx_core::{Format, Tree};

const PEER: &str = "peer the zip crate";

const FORMATS: [&dyn Format; 4] = [
    &dx_dxp::Dxp,
    &dx_classic::Zip,
    &dx_arcx::Arcx,
    &dx_dompkg::Dompkg,
];

fn compare(criterion: &mut Criterion, title: &str, tree: &Tree) -> dx_core::Result<()> {
    let wanted = tree.items()[tree.items().len() / 2].path();
    let mut group = criterion.benchmark_group(title);

    let zipped = support::zipped(tree)?;
    println!("figure\t{title}\t{PEER}\t{}", zipped.len());
    let read_zipped = || {
        let mut zip = zip::ZipArchive::new(Cursor::new(&zipped[..]))?;
        io::copy(&mut zip.by_name(wanted.as_str())?, &mut sink())
    };
    group.bench_function(PEER, |bencher| bencher.iter(|| read_zipped().unwrap()));

    for format in FORMATS {
        let (name, bytes) = (format.name(), support::written(format, tree));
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
        let title = format!("index: open and read one file in memory, {input}");
        if let Some(root) = kit::bench_input(input, &[&title]) {
            compare(criterion, &title, &support::in_memory(&root)).unwrap();
        }
    }
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = one_file
}
criterion_main!(benches);
