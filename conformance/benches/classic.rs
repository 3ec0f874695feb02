//! Our tar.gz and tar.zst beside the tar crate over flate2 and zstd, in memory.

mod support;

use std::io::{self, Cursor, Read, Write};
use std::path::Path;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dx_classic::{TarGz, TarZst};
use dx_conformance::kit;
use dx_core::{Bytes, Discard, Format, Item, Tree};

struct Peer {
    name: &'static str,
    write: fn(&Tree) -> io::Result<Vec<u8>>,
    decoder: fn(&[u8]) -> io::Result<Box<dyn Read + '_>>,
}

const GZIP: Peer = Peer {
    name: "peer tar and flate2",
    write: |tree| {
        tar_into(
            tree,
            flate2::write::GzEncoder::new(Vec::new(), Default::default()),
        )?
        .finish()
    },
    decoder: |file| Ok(Box::new(flate2::bufread::GzDecoder::new(file))),
};

const ZSTD: Peer = Peer {
    name: "peer tar and zstd",
    write: |tree| tar_into(tree, zstd::Encoder::new(Vec::new(), 3)?)?.finish(),
    decoder: |file| Ok(Box::new(zstd::Decoder::with_buffer(file)?)),
};

fn tar_into<W: Write>(tree: &Tree, out: W) -> io::Result<W> {
    let mut builder = tar::Builder::new(out);
    for item in tree.items() {
        let mut header = tar::Header::new_gnu();
        header.set_size(item.content().len());
        header.set_mode(item.kind().mode());
        builder.append_data(
            &mut header,
            item.path().as_str(),
            &item.content().to_vec()?[..],
        )?;
    }
    builder.into_inner()
}

fn in_memory(root: &Path) -> dx_core::Result<Tree> {
    let load = |item: &Item| {
        let content = item.content().to_vec()?;
        Ok(Item::from_bytes(item.path().clone(), item.kind(), content))
    };
    let tree = dx_core::scan(root, |_| true)?.tree;
    Tree::new(
        tree.items()
            .iter()
            .map(load)
            .collect::<dx_core::Result<_>>()?,
    )
}

fn compare(criterion: &mut Criterion, format: &dyn Format, peer: &Peer) {
    let titles = ["write", "read"].map(|job| format!("{}: {job} in memory, NPM", format.name()));
    let Some(root) = kit::bench_input("NPM", &titles) else {
        return;
    };
    let tree = in_memory(&root).unwrap();
    let write = || {
        let mut file = Cursor::new(Vec::new());
        format
            .write(&tree, &Default::default(), &Default::default(), &mut file)
            .unwrap();
        file.into_inner()
    };
    let (theirs, ours) = ((peer.write)(&tree).unwrap(), Bytes::from(write()));
    println!("figure\t{}\t{}\t{}", titles[0], peer.name, theirs.len());
    println!("figure\t{}\tdx\t{}", titles[0], ours.len());

    let mut group = criterion.benchmark_group(&titles[0]);
    group.throughput(Throughput::Bytes(tree.total_size()));
    group.bench_function(peer.name, |bench| {
        bench.iter(|| (peer.write)(&tree).unwrap())
    });
    group.bench_function("dx", |bench| bench.iter(write));
    group.finish();

    let mut group = criterion.benchmark_group(&titles[1]);
    group.throughput(Throughput::Bytes(tree.total_size()));
    group.bench_function(peer.name, |bench| {
        bench.iter(|| {
            for entry in tar::Archive::new((peer.decoder)(&theirs).unwrap())
                .entries()
                .unwrap()
            {
                io::copy(&mut entry.unwrap(), &mut io::sink()).unwrap();
            }
        });
    });
    group.bench_function("dx", |bench| {
        bench.iter(|| {
            format
                .open(ours.clone(), &Default::default())
                .unwrap()
                .unpack(&Discard)
                .unwrap()
        });
    });
    group.finish();
}

fn all(criterion: &mut Criterion) {
    compare(criterion, &TarGz, &GZIP);
    compare(criterion, &TarZst, &ZSTD);
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = all
}
criterion_main!(benches);
