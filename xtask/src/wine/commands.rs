//! Runs the same archive commands on Linux and under Wine, each side in a directory of its own.
//! After each, both must have ended and printed alike, and hold the same files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use anyhow::{Result, ensure};

use super::prefix::Wine;
use crate::support;

const FORMATS: [&str; 8] = [
    "dxp", "tar.gz", "tar.zst", "tar.xz", "zip", "arcx", "dompkg", "cpar",
];
const BACKENDS: [&str; 11] = [
    "raw", "zstd", "brotli", "gzip", "lzma", "xz", "lz4", "snappy", "lizard", "zlib-ng", "openzl",
];

// A step is a line of arguments. `< FILE` gives standard input, and a leading `!` expects a refusal.
// What is written to `random/` differs from run to run, so each side gets the other's to read.

/// For each format, which takes the place of `F`.
const IN_EACH_FORMAT: &str = "
    pack --dir old -o fast.F --level fast
    pack --dir old -o max.F --level max
    pack --dir old -o old.F
    pack --dir new -o new.F --sign key --minisign
    list old.F --long --sha256
    info new.F --json
    cat old.F data/bytes
    extract old.F out-F
    extract - out-F --force < new.F
    ! diff old.F new.F
    diff old.F old
    convert old.F from-F.dxp
    convert fast.F fast.F --level default
    sign old.F --key key
    verify old.F new.F --key key.pub
    delta old.F new.F -o F.dxd
    patch old.F F.dxd -o old.F
    pack --dir old -o new.F";

const ONCE: &str = "
    pack --dir old -o first.dxp --recipe 1
    pack --dir old -o signed.dxp --sign key
    pack --dir new -o random/sealed.dxp --encrypt-to key.pub --quiet
    ! list random/sealed.dxp
    extract random/sealed.dxp opened --identity key
    store add first.dxp signed.dxp old.dxp --store store
    store get signed.dxp -o stored.dxp --store store
    store remove first.dxp --store store
    store list --store store --json
    store verify --store store
    lock import Cargo.lock -o dx.lock
    lock export dx.lock -o exported.lock
    lock update dx.lock newer.lock --reason test
    lock export dx.lock --format cyclonedx
    lock rollback dx.lock
    sign dx.lock --key key
    lock verify dx.lock --key key.pub
    lock log dx.lock
    lock why dx.lock serde
    lock import crlf.lock -o dx.lock
    analyze old/data/table.csv
    compress - -o - < old/data/bytes
    compress old/data/table.csv -o max.cpac --profile max
    encrypt old/data/bytes --key recipient.pub -o random/bytes.cphe --quiet
    decrypt random/bytes.cphe --key recipient -o decrypted";

/// For each back end, which takes the place of `B`.
const WITH_EACH_BACKEND: &str = "
    compress old/data/table.csv -o B.cpac --backend B
    decompress - < B.cpac";

/// Where what is different in each run is written.
const RANDOM: &str = "random";

pub fn compare(native: &Path, wine: &Wine, windows: &Path) -> Result<bool> {
    let scratch = tempfile::tempdir()?;
    let sides = ["linux", "windows"].map(|name| scratch.path().join(name));
    sides.iter().try_for_each(|side| write_inputs(side))?;
    for keygen in ["keygen key", "keygen --recipient recipient"] {
        let made = perform(Command::new(native), keygen, &sides[0])?;
        ensure!(made.status.success(), "`{keygen}` failed: {made:?}");
    }
    for key in ["key", "key.pub", "recipient", "recipient.pub"] {
        fs::copy(sides[0].join(key), sides[1].join(key))?;
    }

    let scripts = (FORMATS
        .map(|it| IN_EACH_FORMAT.replace('F', it))
        .into_iter())
    .chain([ONCE.to_owned()])
    .chain(BACKENDS.map(|it| WITH_EACH_BACKEND.replace('B', it)));
    let script = String::from_iter(scripts);
    let (mut passed, mut failed) = (0, 0);
    for line in script.lines().map(str::trim).filter(|it| !it.is_empty()) {
        let (step, status) = line.strip_prefix("! ").map_or((line, 0), |step| (step, 1));
        let here = perform(Command::new(native), step, &sides[0])?;
        let there = perform(wine.command(windows), step, &sides[1])?;
        if step.contains(&format!("-o {RANDOM}/")) {
            swap(&sides.each_ref().map(|side| side.join(RANDOM)))?;
        }
        let mut faults = differences_in_output(&here, &there, status);
        faults.extend(align_files(&sides)?);
        if faults.is_empty() {
            passed += 1;
        } else {
            println!("FAILED cargo dx {step}\n  {}", faults.join("\n  "));
            failed += 1;
        }
    }
    println!("commands: {passed} did as on Linux, {failed} failed");
    Ok(failed == 0)
}

/// Two trees and some lock files, with what Windows might treat differently: line ends, Ctrl-Z, names
/// that sort differently by case or separator, and a path of more than 260 characters.
fn write_inputs(side: &Path) -> Result<()> {
    let lock = fs::read_to_string(support::root().join("Cargo.lock"))?;
    let table =
        |rows| String::from_iter((0..rows).map(|n: u32| format!("{n},{},{}\n", n % 7, n * n)));
    let bytes = Vec::from_iter((0..70_000u32).map(|n| (n.wrapping_mul(n) >> 7) as u8));
    let long = ["a-long-name-for-a-directory"; 10].join("/") + "/file";
    for (tree, rows) in [("old", 1500), ("new", 1600)] {
        let table = table(rows);
        let files: [(&str, &[u8]); 9] = [
            ("data/table.csv", table.as_bytes()),
            ("data/bytes", &bytes),
            ("data.txt", b"LF\nCRLF\r\nCR\r\x1aafter Ctrl-Z"),
            ("dataZ", tree.as_bytes()),
            ("Zebra", b""),
            (".hidden", b"hidden"),
            (
                "with space/caf\u{e9} \u{65e5}\u{672c} \u{1f980}",
                b"Unicode",
            ),
            ("program.exe", b"MZ"),
            // Wine 8 cannot name an open directory that far down, as extracting over a tree needs.
            (if tree == "old" { &long } else { "moved" }, b"far down"),
        ];
        for (name, content) in files {
            write(&side.join(tree).join(name), content)?;
        }
        fs::create_dir(side.join(tree).join("empty"))?;
    }
    fs::create_dir(side.join(RANDOM))?;
    write(&side.join("Cargo.lock"), lock.as_bytes())?;
    let added = "\n[[package]]\nname = \"zzz\"\nversion = \"1.0.0\"\n";
    write(
        &side.join("newer.lock"),
        format!("{lock}{added}").as_bytes(),
    )?;
    write(
        &side.join("crlf.lock"),
        lock.replace('\n', "\r\n").as_bytes(),
    )
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    Ok(fs::write(path, content)?)
}

fn perform(mut dx: Command, step: &str, side: &Path) -> Result<Output> {
    let (arguments, input) = match step.split_once(" < ") {
        Some((arguments, file)) => (arguments, File::open(side.join(file))?.into()),
        None => (step, Stdio::null()),
    };
    dx.args(arguments.split(' ')).args(["--color", "never"]);
    dx.current_dir(side).env("SOURCE_DATE_EPOCH", "1700000000");
    Ok(dx.stdin(input).output()?)
}

fn swap([one, other]: &[PathBuf; 2]) -> Result<()> {
    let aside = one.with_extension("aside");
    let moves = [(one, &aside), (other, one), (&aside, other)];
    Ok(moves
        .iter()
        .try_for_each(|(from, to)| fs::rename(from, to))?)
}

fn differences_in_output(here: &Output, there: &Output, status: i32) -> Vec<String> {
    let mut faults = Vec::new();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    for (system, output) in [("Linux", here), ("Windows", there)] {
        if output.status.code() != Some(status) {
            faults.push(format!(
                "{system}: {}: {}",
                output.status,
                text(&output.stderr)
            ));
        }
    }
    for (ours, theirs) in [(&here.stdout, &there.stdout), (&here.stderr, &there.stderr)] {
        if faults.is_empty() && ours != theirs {
            let (ours, theirs) = (text(ours), text(theirs));
            faults.push(format!(
                "Linux printed {ours:.2000}\n  Windows printed {theirs:.2000}"
            ));
        }
    }
    faults
}

/// Names the paths at which the sides differ, and gives the second what the first has there, so that
/// one fault is reported once.
fn align_files([linux, windows]: &[PathBuf; 2]) -> Result<Vec<String>> {
    let (ours, theirs) = (contents(linux)?, contents(windows)?);
    let paths = BTreeSet::from_iter(ours.keys().chain(theirs.keys()));
    let mut faults = Vec::new();
    for path in paths
        .into_iter()
        .filter(|it| ours.get(*it) != theirs.get(*it))
    {
        faults.push(format!("`{}` differs", path.display()));
        let place = windows.join(path);
        match ours.get(path) {
            Some(Some(content)) => write(&place, content)?,
            Some(None) => fs::create_dir_all(place)?,
            None => _ = fs::remove_file(&place).or_else(|_| fs::remove_dir_all(&place)),
        }
    }
    Ok(faults)
}

/// All that is below `top`, but for [`RANDOM`]. A directory has no content.
fn contents(top: &Path) -> Result<BTreeMap<PathBuf, Option<Vec<u8>>>> {
    let mut found = BTreeMap::new();
    let mut pending = vec![PathBuf::new()];
    while let Some(directory) = pending.pop() {
        for child in fs::read_dir(top.join(&directory))? {
            let child = child?;
            let path = directory.join(child.file_name());
            if !child.file_type()?.is_dir() {
                found.insert(path, Some(fs::read(child.path())?));
            } else if path != Path::new(RANDOM) {
                found.insert(path.clone(), None);
                pending.push(path);
            }
        }
    }
    Ok(found)
}

#[test]
fn another_byte_and_a_file_too_many_or_too_few_are_each_reported_once() {
    let scratch = tempfile::tempdir().unwrap();
    let sides = ["one", "other"].map(|name| scratch.path().join(name));
    for (side, content) in sides.iter().zip(["a", "b"]) {
        write(&side.join("in/both"), content.as_bytes()).unwrap();
        write(&side.join(content), b"").unwrap();
    }
    assert_eq!(align_files(&sides).unwrap().len(), 3);
    assert_eq!(align_files(&sides).unwrap(), [""; 0]);
}
