//! Files as people download them: other formats, untidy archives, and what is no archive at all.

use std::fs::File;
use std::path::Path;

use crate::support::{Outcome, Sandbox};

fn golden(path: &str) -> Vec<u8> {
    let goldens = Path::new(env!("CARGO_MANIFEST_DIR")).join("../goldens");
    std::fs::read(goldens.join(path)).unwrap()
}

fn piped(sandbox: &Sandbox, file: &str, args: &str) -> Outcome {
    let input = File::open(sandbox.path(file)).unwrap();
    Outcome::of(sandbox.dx_command(".", args).stdin(input))
}

#[test]
fn each_kind_of_tar_is_told_by_its_content() {
    let sandbox = Sandbox::new();
    for format in ["tar", "tar.xz", "tar.bz2"] {
        sandbox.write(
            "a.zip",
            golden(&format!("{format}/valid/one-file.{format}")),
        );
        assert_eq!(
            sandbox.dx("list a.zip --json").exits(0).json()["format"],
            format
        );
        let printed = piped(&sandbox, "a.zip", "cat - hello.txt").exits(0);
        assert_eq!(printed.stdout, "Hello, world!\n");
    }
    sandbox.write("a.tar", golden("tar/valid/one-file.tar"));
    sandbox.dx("verify a.tar").exits(0).says("only its headers");
    sandbox.dx("convert a.tar b.tar.xz").exits(0);
    sandbox.dx("diff a.tar b.tar.xz").exits(0);
    sandbox
        .dx("convert a.tar c.tar.bz2")
        .exits(2)
        .says("--format");
}

#[test]
fn one_compressed_file_is_extracted_under_its_own_name() {
    let sandbox = Sandbox::new();
    let mut contents = Vec::new();
    for ending in ["gz", "xz", "zst", "bz2"] {
        let file = format!("tool.{ending}");
        sandbox.write(&file, golden(&format!("lone/valid/{ending}.{ending}")));
        sandbox.dx(&format!("extract {file} {ending}")).exits(0);
        piped(&sandbox, &file, &format!("extract - {ending}")).exits(0);
        assert_eq!(sandbox.names(ending), ["data", "tool"]);
        contents.extend(["data", "tool"].map(|name| sandbox.read(&format!("{ending}/{name}"))));
    }
    contents.dedup();
    assert_eq!(contents.iter().map(Vec::len).collect::<Vec<_>>(), [700]);
    let refused = sandbox.dx("extract tool.gz small --max-size 100").exits(1);
    refused.says("raise the cap with `--max-size`");
}

#[test]
fn an_untidy_archive_is_shown_with_a_warning_but_not_verified() {
    let sandbox = Sandbox::new();
    sandbox.write("a.zip", golden("zip/invalid/path-twice.zip"));
    for command in ["list a.zip", "info a.zip", "cat a.zip a"] {
        sandbox.dx(command).exits(0).says("appears twice");
    }
    for command in ["verify a.zip", "extract a.zip out"] {
        sandbox.dx(command).exits(1).says("`cargo dx convert`");
    }
}

#[test]
fn a_zip_behind_a_program_opens_and_a_legacy_name_stays_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("setup", golden("zip/valid/prefix.zip"));
    assert_eq!(sandbox.dx("cat setup a").exits(0).stdout, "text");
    sandbox
        .dx("verify setup")
        .exits(0)
        .says("before the first member");

    sandbox.write("names.zip", golden("zip/valid/double-byte-names.zip"));
    let listed = sandbox.dx("list names.zip").exits(0).says("Shift JIS");
    assert!(
        listed
            .stdout
            .lines()
            .any(|line| line.starts_with('ò') && !line.contains('/'))
    );
}

#[test]
fn what_is_not_read_is_named() {
    let sandbox = Sandbox::new();
    let files: [(&[u8], &str); 6] = [
        (b"7z\xbc\xaf\x27\x1c\0\x04", "a 7z archive"),
        (b"!<arch>\ndebian-binary   ", "a Debian package"),
        (b"\xed\xab\xee\xdb\x03\0\0\0", "an RPM package"),
        (b"\xef\xbb\xbf\n\n<!DOCTYPE html>\n<html>", "an HTML page"),
        (
            b"<?xml version='1.0'?><Error><Code>AccessDenied",
            "an error message in XML",
        ),
        (b"Not Found", "the text \"not found\""),
    ];
    for (content, name) in files {
        sandbox.write("app.tar.gz", content);
        let refused = sandbox.dx("list app.tar.gz --json").exits(1).says(name);
        assert_eq!(refused.json()["code"], "refuse.invalid_header");
        piped(&sandbox, "app.tar.gz", "extract - out")
            .exits(1)
            .says(name);
    }
}

#[test]
fn an_ambiguous_dependency_is_not_dropped_silently() {
    let sandbox = Sandbox::new();
    let mut lock =
        "version = 3\n[[package]]\nname = 'app'\nversion = '1.0.0'\ndependencies = ['foo']\n"
            .to_owned();
    for version in ["0.1.0", "0.2.0"] {
        lock += &format!(
            "[[package]]\nname = 'foo'\nversion = '{version}'\nsource = 'sparse+https://example.org/'\n"
        );
    }
    sandbox.write("Cargo.lock", lock);
    for command in [
        "import Cargo.lock",
        "export dx.lock --format cyclonedx",
        "why dx.lock foo",
    ] {
        let told = sandbox.dx(&format!("lock {command}")).exits(0);
        let told = told.says("`foo` of app 1.0.0 is ambiguous: 2 packages fit it");
        assert!(!told.stdout.contains("nothing in the project"));
    }
}
