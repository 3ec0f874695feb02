//! The suite for reading other people's executables.

use anyhow::ensure;
use dx_binary::{Comparison, Elf, Making, Runtime, SectionDifference};
use dx_core::Refusal;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{Params, Refused, Suite, kit};

/// Two functions of our own that rustc linked without start files. They call `write` and `realpath`.
const LIBRARY: &[u8] = include_bytes!("../../goldens/binary/valid/library.bin");

pub fn suite() -> Suite {
    let mut suite = Suite::new("binary", "bin", read);
    suite.foreign("library", || {
        Ok(json!({
            "kind": "library",
            "rustc": "1.95.0",
            "cargo_home": "/home/maker/.cargo",
            "crates": [{ "name": "demo", "version": "1.2.3" }],
            "libraries": ["libc.so.6"],
        }))
    });
    suite.invalid("header-cut-short", Refusal::InvalidHeader, || {
        Ok(LIBRARY[..40].to_vec())
    });

    suite.exhaustive("damage-is-survived", || {
        let check = |file: &[u8]| {
            describe_and_compare(file);
            Ok(())
        };
        kit::every_flip(LIBRARY, check)?;
        kit::every_truncation(LIBRARY, check)
    });
    suite.exhaustive("no-runtime-is-made-up", || {
        let library = Elf::parse(LIBRARY).expect("the golden is an ELF file");
        for runtime in Runtime::known() {
            ensure!(
                runtime.start_files(&library, false).is_err(),
                "{}",
                runtime.name()
            );
            ensure!(
                runtime.stubs(&library, &library, &["c"]).is_ok(),
                "{}",
                runtime.name()
            );
            ensure!(
                runtime.stubs(&library, &library, &["m"]).is_err(),
                "{}",
                runtime.name()
            );
        }
        Ok(())
    });
    let edits = || prop::collection::vec((0..LIBRARY.len(), any::<u8>()), 1..12);
    suite.property("edits-are-survived", 32, edits, |edits| {
        let mut file = LIBRARY.to_vec();
        edits.into_iter().for_each(|(at, byte)| file[at] = byte);
        fuzz(&file);
        Ok(())
    });
    suite.fuzz("binary", fuzz);
    suite
}

fn read(file: &[u8], _: &Params) -> Result<Value, Refused> {
    let making =
        Making::read(file).ok_or_else(|| Refused::new(Refusal::InvalidHeader, "not a binary"))?;
    Ok(json!({
        "kind": making.kind,
        "rustc": making.rustc.and_then(|rustc| rustc.release),
        "cargo_home": making.paths.cargo_home,
        "crates": making.crates,
        "libraries": making.libraries,
    }))
}

fn describe_and_compare(input: &[u8]) {
    Making::read(input);
    let (Some(file), Some(other)) = (Elf::parse(input), Elf::parse(LIBRARY)) else {
        return;
    };
    file.crate_ids("demo");
    let itself = Comparison::of(&file, &file);
    assert!(itself.matching <= itself.functions);
    Comparison::of(&file, &other).unexplained_bytes();
    assert_eq!(
        SectionDifference::between(&file, &other).is_empty(),
        input == LIBRARY
    );
}

fn fuzz(input: &[u8]) {
    describe_and_compare(input);
    let Some(file) = Elf::parse(input) else {
        return;
    };
    let runtimes = Runtime::known();
    let runtime = &runtimes[input.len() % runtimes.len()];
    let _ = runtime.start_files(&file, file.has_section(".interp"));
    // A stub is written under its soname, so that must be a plain name.
    for stub in runtime.stubs(&file, &file, &["c", "z"]).unwrap_or_default() {
        assert!(!stub.file.name.contains('/') && Elf::parse(&stub.file.bytes).is_some());
    }
}
