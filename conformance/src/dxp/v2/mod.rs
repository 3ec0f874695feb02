//! DXP version 2. Its vectors lie beside those of version 1, with names that start `v2-`.

pub(crate) mod draft;
mod encrypted;
mod invalid;
mod model;

use anyhow::{Result, ensure};
use dx_core::{Archive, Edition, EntryKind, Level};
use dx_dxp::Package;

pub(super) use self::draft::rehashed;
use self::draft::{at, coded, description, locate, plain};
use super::draft::number;
use super::{DXP, metadata, one_thread, refused, sizes_near_boundaries};
use crate::Suite;
use crate::kit::programs::{Container, Machine, Program};
use crate::kit::{self, Sample, samples, trees};

pub(crate) fn second(mut sample: Sample) -> Sample {
    sample.options.edition = Edition::Second;
    sample
}

/// A program for each machine in each container, with a name for the pair.
pub(crate) fn each_program() -> impl Iterator<Item = (String, Program)> {
    let machines = [("x86", Machine::X86), ("arm64", Machine::Arm64)];
    let containers = [
        ("elf", Container::Elf),
        ("pe", Container::Pe),
        ("mach-o", Container::MachO),
    ];
    machines.into_iter().flat_map(move |(first, machine)| {
        containers.map(|(last, it)| (format!("{first}-{last}"), Program::new(machine, it)))
    })
}

fn packed_program(file: Vec<u8>) -> Sample {
    second(Sample::of([("program", EntryKind::Executable, file)]))
}

/// More entries than two pages hold.
fn many_files() -> Sample {
    let name = |number: usize| format!("folder-{}/file-{number}", number % 7);
    second(Sample::files(
        (0..260).map(|it| (name(it), "x".repeat(it % 5))),
    ))
}

pub(super) fn add(suite: &mut Suite) {
    written(suite);
    drafted(suite);
    invalid::add(suite);
    encrypted::add(suite);
    model::add(suite);

    for level in [Level::Fast, Level::Default] {
        suite.determinism(format!("v2-threads-{}", level.name()), move || {
            DXP.check_threads(second(samples::large().at(level)))
        });
    }
    suite.determinism("v2-signing-keeps-the-identity", || {
        let [plain, signed] = [samples::kinds(), samples::kinds().signed()].map(second);
        let identity =
            Package::from_bytes(DXP.write(&signed)?.into(), &one_thread())?.identity()?;
        ensure!(identity == dx_core::Sha256::of(&DXP.write(&plain)?));
        Ok(())
    });
    let round_trip = |sample| DXP.round_trip(&second(sample));
    suite.property("v2-round-trip", 32, || trees::samples(6000), round_trip);
    suite.property("v2-block-boundaries", 2, sizes_near_boundaries, round_trip);
    suite.property("v2-metadata", 8, metadata, move |metadata| {
        round_trip(Sample {
            metadata,
            ..samples::one_file()
        })
    });
    suite.exhaustive("v2-lookups-across-pages", lookups_across_pages);
    suite.exhaustive("v2-damage", || {
        let file = DXP.write(&second(samples::kinds().signed()))?;
        kit::every_flip(&file, refused)?;
        kit::every_truncation(&file, refused)
    });
    suite.exhaustive("v2-one-file-is-proved-alone", one_file_is_proved_alone);
}

fn written(suite: &mut Suite) {
    let shared: [(_, fn() -> Sample); 6] = [
        ("no-entries", Sample::default),
        ("one-file", samples::one_file),
        ("empty-files", samples::empty_files),
        ("names", samples::names),
        ("signed", || samples::kinds().signed()),
        ("several-pages", many_files),
    ];
    for (name, sample) in shared {
        DXP.valid(suite, format!("v2-{name}"), move || second(sample()));
    }
    for level in Level::ALL {
        let name = format!("v2-package-{}", level.name());
        DXP.valid(suite, name, move || second(samples::package().at(level)));
    }
    DXP.valid(suite, "v2-size-classes", || {
        let sizes = [4 << 10, 16 << 10, 128 << 10, 4 << 20].map(|size| [size, size + 1]);
        let file = |size: usize| (size.to_string(), kit::pattern(size));
        let twin = ("twin".to_owned(), kit::pattern((4 << 20) + 1));
        second(Sample::files(
            sizes.concat().into_iter().map(file).chain([twin]),
        ))
    })
    .about("Files on both sides of each class, and one of two blocks under two names.");
    for (name, program) in each_program() {
        DXP.valid(suite, format!("v2-program-{name}"), move || {
            packed_program(program.bytes())
        });
    }
    DXP.valid(suite, "v2-program-max", || {
        packed_program(Program::new(Machine::X86, Container::Elf).bytes()).at(Level::Max)
    })
    .about("Its tables are in LZMA2.");
}

/// Files that our writer would not make, and that a reader must accept.
fn drafted(suite: &mut Suite) {
    let just = |len| move || DXP.expect(&Sample::files([("a", vec![b'a'; len])]));
    suite
        .valid("v2-two-levels", || Ok(invalid::tall().build()), just(70))
        .about("Its 73 records make two groups, whose hashes stand under the root.");
    let lzma = || coded(3, 10, &[invalid::LZMA_TEN, &[0]].concat());
    suite.valid(
        "v2-stored-lzma-chunk",
        move || Ok(invalid::ten(&[&[0], &lzma()]).build()),
        just(10),
    );
    let extended = || plain(&[description(), vec![100, 2, 7, 7]].concat());
    suite
        .valid(
            "v2-unknown-extension",
            move || Ok(invalid::shared().with_block(0, extended()).build()),
            || DXP.expect(&Sample::files([("a", "aaaa"), ("b", "aaaaaa")])),
        )
        .about("The description ends in a field with the tag 100, which a reader passes over.");
}

fn lookups_across_pages() -> Result<()> {
    let sample = many_files();
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("a.dxp");
    std::fs::write(&path, DXP.write(&sample)?)?;
    for item in sample.tree.items() {
        let name = item.path().as_str();
        ensure!(
            dx_dxp::read(&path, name)? == Some(item.content().to_vec()?),
            "at {name}"
        );
        ensure!(
            dx_dxp::read(&path, &format!("{name}!"))?.is_none(),
            "after {name}"
        );
    }
    ensure!(dx_dxp::read(&path, "a")?.is_none() && dx_dxp::read(&path, "z")?.is_none());
    Ok(())
}

/// With a tree of two levels, each file still reads after the bytes that it does not need are
/// wiped, and no change to those that it needs goes unnoticed.
fn one_file_is_proved_alone() -> Result<()> {
    let content = |number: usize| vec![number as u8; 130 << 10];
    let files = (0..70).map(|number| (format!("{number:02}"), content(number)));
    let file = DXP.write(&second(Sample::files(files).at(Level::Fast).signed()))?;
    let read = |file: &[u8]| -> dx_core::Result<_> {
        let package = Package::from_bytes(file.to_vec().into(), &one_thread())?;
        let signer = package.authenticate()?.signer;
        let member = package.get("69")?.map(|it| it.content().map(Vec::from));
        Ok((signer, member.transpose()?))
    };
    let (mut wiped, last) = (file.clone(), number(&file, at::BLOCK_COUNT, 4) - 1);
    ensure!(last > 64, "the tree has one level");
    for block in (3..last).chain([0]) {
        wiped[locate(&file, block).1].fill(0);
    }
    let wanted = (Some(samples::key().public_key()), Some(content(69)));
    ensure!(read(&wiped)? == wanted, "the file does not read alone");

    let tree = 0..number(&file, at::BLOCKS_OFFSET, 8);
    let needed = tree.chain(
        [1, 2, last]
            .into_iter()
            .flat_map(|block| locate(&file, block).1),
    );
    for offset in needed.step_by(97) {
        let changed = super::invalid::flipped(wiped.clone(), offset);
        ensure!(
            read(&changed).is_err(),
            "a change at {offset} goes unnoticed"
        );
    }
    // Whoever mends the hashes cannot mend the signature.
    let forged = rehashed(super::invalid::flipped(
        file.clone(),
        locate(&file, last).1.end - 1,
    ));
    ensure!(read(&forged).is_err(), "a forgery passes");
    Ok(())
}
