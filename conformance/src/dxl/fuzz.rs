//! The two fuzz bodies: DXL files, and the text that is imported.

use dx_dxl::{Contents, Ecosystem, Lock, Package};

use super::raw::Raw;
use super::samples::SAMPLES;
use super::{export, revise};

/// Nothing may panic, verified or not. What verifies can be read, and stays sound when edited.
pub fn file(input: &[u8]) {
    let mut raw = Raw(input.to_vec());
    raw.seal();
    let Ok(lock) = Lock::from_bytes(raw.0) else {
        return;
    };
    let sound = lock.verify().is_ok();
    for package in lock.packages().take(16) {
        let found = package.name().and_then(|name| lock.get_all(name));
        let is_found = found.is_ok_and(|all| all.iter().any(|one| one.index() == package.index()));
        assert!(
            !sound || (is_found && package.version().is_ok() && package.dependencies().is_ok())
        );
    }
    assert!(lock.log().is_ok() || !sound);
    assert!(lock.contents_at(0).is_ok() || !sound);
    if let Ok(graph) = lock.graph() {
        (0..graph.packages().len().min(4)).for_each(|index| drop(graph.why(index, 4)));
        serde_json::from_str::<serde::de::IgnoredAny>(&graph.to_cyclonedx())
            .expect("the SBOM is JSON");
    }
    drop(export(&lock));
    let added = match lock.ecosystem() {
        Ecosystem::Cargo => Package::cargo("log", "9.0.0"),
        _ => Package::npm("node_modules/theme", "9.0.0"),
    };
    let edits = [
        revise(&lock, "add", |editor| editor.add(added)),
        revise(&lock, "undo", |editor| editor.roll_back(0)),
    ];
    for edited in edits.into_iter().flatten().filter(|_| sound) {
        edited.verify().expect("an edit of a sound file is sound");
    }
}

/// The input is tried as text, and as splices into a sample, which reach deeper than chance does.
pub fn text(input: &[u8]) {
    check_text(input);
    let Some((choice, mut splices)) = input.split_first() else {
        return;
    };
    let mut text = SAMPLES[usize::from(*choice) % SAMPLES.len()]
        .text
        .as_bytes()
        .to_vec();
    while let [low, high, removed, inserted, rest @ ..] = splices {
        let start = usize::from(u16::from_le_bytes([*low, *high])) % (text.len() + 1);
        let end = text.len().min(start + usize::from(*removed));
        let (inserted, rest) = rest.split_at(rest.len().min(usize::from(*inserted)));
        text.splice(start..end, inserted.iter().copied());
        splices = rest;
    }
    check_text(&text);
}

fn check_text(text: &[u8]) {
    let Ok(contents) = Contents::parse(text) else {
        return;
    };
    let Ok(lock) = contents.to_lock() else {
        return;
    };
    lock.verify().expect("an import is sound");
    assert_eq!(lock.contents().expect("an import decodes"), contents);
    let exported = export(&lock).expect("an import exports");
    let again = Contents::parse(exported.as_bytes()).expect("an export imports");
    assert_eq!(contents.diff(&again), []);
    assert_eq!(again.to_text().expect("an import exports"), exported);
}
