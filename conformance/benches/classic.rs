//! Our tar.gz, tar.zst and zip beside the crates for each, in memory.

mod support;

use std::io::{self, Cursor, Read, Write};

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dx_classic::{TarGz, TarZst, Zip};
use dx_conformance::kit;
use dx_core::{Discard, Format, Tree};

struct Peer {
    name: &'static str,
    write: fn(&Tree) -> io::Result<Vec<u8>>,
    read: fn(&[u8]) -> io::Result<()>,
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
    read: |file| read_tar(flate2::bufread::GzDecoder::new(file)),
};

const ZSTD: Peer = Peer {
    name: "peer tar and zstd",
    write: |tree| tar_into(tree, zstd::Encoder::new(Vec::new(), 3)?)?.finish(),
    read: |file| read_tar(zstd::Decoder::with_buffer(file)?),
};

const ZIP: Peer = Peer {
    name: "peer the zip crate",
    write: support::zipped,
    read: |file| {
        let mut zip = zip::ZipArchive::new(Cursor::new(file))?;
        for number in 0..zip.len() {
            io::copy(&mut zip.by_index(number)?, &mut io::sink())?;
        }
        Ok(())
    },
};

fn tar_into<W: Write>(tree: &Tree, out: W) -> io::Result<W> {
    let mut builder = tar::Builder::new(out);
    for item in tree.items() {
        let mut header = tar::Header::new_gnu();
        header.set_size(item.content().len());
        header.set_mode(item.kind().mode());
        builder.append_data(&mut header, item.path().as_str(), &*item.content().bytes()?)?;
    }
    builder.into_inner()
}

fn read_tar(input: impl Read) -> io::Result<()> {
    for entry in tar::Archive::new(input).entries()? {
        io::copy(&mut entry?, &mut io::sink())?;
    }
    Ok(())
}

fn compare(criterion: &mut Criterion, format: &dyn Format, peer: &Peer, input: &str) {
    let titles =
        ["write", "read"].map(|job| format!("{}: {job} in memory, {input}", format.name()));
    let Some(root) = kit::bench_input(input, &titles) else {
        return;
    };
    let tree = support::in_memory(&root);
    let write = || support::written(format, &tree);
    let (theirs, ours) = ((peer.write)(&tree).unwrap(), write());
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
        bench.iter(|| (peer.read)(&theirs).unwrap())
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
    for input in ["NPM", "PROGRAM"] {
        compare(criterion, &TarGz, &GZIP, input);
        compare(criterion, &TarZst, &ZSTD, input);
        compare(criterion, &Zip, &ZIP, input);
    }
}

criterion_group! {
    name = benches;
    config = support::brief();
    targets = all
}
criterion_main!(benches);
