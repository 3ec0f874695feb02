//! Zips as people download them: padded, behind a program, in Deflate64 or a legacy code page.

use std::fs;

use anyhow::{Result, ensure};
use dx_classic::Zip;
use dx_core::Refusal::*;
use dx_core::{Archive, Format};

use super::ZIP;
use super::interop::{same_as_folder, tool};
use super::raw_zip::{Member, archive, assemble, with_zip64_end};
use crate::Suite;
use crate::kit::{self, Sample};

const STUB: &[u8] = b"#!/bin/sh\nexec unzip \"$0\"\n";

fn plain() -> Member {
    Member::new("a", "text")
}

fn open(zip: Vec<u8>) -> Result<Box<dyn Archive>> {
    Ok(Zip.open(zip.into(), &Default::default())?)
}

/// A member with `stream` as its data, and the size and CRC of `content`.
fn in_deflate64(content: &[u8], stream: &[u8]) -> Vec<u8> {
    let member = Member::new("a", content);
    archive(&[member.with(|member| (member.method, member.data) = (9, stream.to_vec()))])
}

/// One fixed block: the literal `x`, then a match of 1000 bytes at distance 1. The length has
/// code 285 with sixteen extra bits, which plain deflate reads as 258 with none.
fn long_match() -> Vec<u8> {
    // Huffman codes go in with their highest bit first, and all else with the lowest.
    let code = |value: u64, len: u32| (value.reverse_bits() >> (64 - len), len);
    let fields = [
        (0b011, 3),
        code(0x30 + 120, 8),
        code(0xc5, 8),
        (997, 16),
        (0, 5),
        (0, 7),
    ];
    let bits = (fields.iter().rev()).fold(0_u64, |bits, (value, len)| bits << len | value);
    bits.to_le_bytes()[..6].to_vec()
}

pub(super) fn add(suite: &mut Suite) {
    type Write = fn() -> Vec<u8>;
    let forms: [(&str, Write); 5] = [
        ("padded", || [archive(&[plain()]), vec![0; 600]].concat()),
        ("padded-after-a-comment", || {
            let zip = archive(&[plain()]);
            [&zip[..zip.len() - 2], b"\x04\0hi\0\0", &[0; 9]].concat()
        }),
        ("prefix", || [STUB, &archive(&[plain()])].concat()),
        ("prefix-in-the-offsets", || {
            let body = [STUB, &plain().local()].concat();
            assemble(body, &[plain().central(STUB.len())])
        }),
        ("prefix-zip64", || {
            [STUB, &with_zip64_end(archive(&[plain()]), 1)].concat()
        }),
    ];
    for (name, write) in forms {
        let expect = || ZIP.expect(&Sample::files([("a", "text")]));
        suite.valid(name, move || Ok(write()), expect);
    }
    suite.exhaustive("a-prefix-is-a-hazard", move || {
        for (name, write) in forms {
            let (hazards, has_prefix) = (open(write())?.hazards()?, name.starts_with("prefix"));
            let told = format!("{} bytes before the first member: \".\"", STUB.len());
            ensure!(
                hazards == Vec::from_iter(has_prefix.then_some(told)),
                "{name}: {hazards:?}"
            );
            ensure!(Zip::has_prefix(&write()) == has_prefix, "{name}");
        }
        Ok(())
    });
    suite.invalid("one-zip-after-another", InvalidOffsets, || {
        Ok([archive(&[Member::new("b", "other")]), archive(&[plain()])].concat())
    });
    suite.invalid("bytes-in-the-padding", InvalidOffsets, || {
        Ok([&archive(&[plain()])[..], b"\0\0x\0\0"].concat())
    });
    suite.invalid("prefix-and-hidden-member", InvalidOffsets, || {
        let member = plain().with(|member| member.trailer = Member::new("b", "hidden").local());
        Ok([STUB, &archive(&[member])].concat())
    });
    deflate64(suite);
    code_pages(suite);
}

fn deflate64(suite: &mut Suite) {
    const CONTENT: [u8; 1001] = [b'x'; 1001];
    suite
        .valid(
            "deflate64",
            || Ok(in_deflate64(&CONTENT, &long_match())),
            || ZIP.expect(&Sample::files([("a", CONTENT)])),
        )
        .about("One literal, and a match that is longer than deflate allows.");
    suite.invalid("deflate64-cut-short", HashMismatch, || {
        Ok(in_deflate64(&CONTENT, &long_match()[..5]))
    });
    suite.invalid("deflate64-larger-than-declared", HashMismatch, || {
        Ok(in_deflate64(&CONTENT[..10], &long_match()))
    });
    suite.interop("reads-deflate64-from-7-zip", || {
        let [new, old] = ["7zz", "7z"].map(|name| tool(name, "apt-get install 7zip"));
        let mut seven_zip = new.command().or_else(|_| old.command())?;
        let dir = tempfile::tempdir()?;
        let root = dir.path().join("root");
        fs::create_dir(&root)?;
        // Repeats that lie further apart than deflate can reach.
        fs::write(root.join("far"), kit::noise(1, 50_000).repeat(12))?;
        fs::write(root.join("text"), kit::prose(1, 5000))?;
        let arguments = ["a", "-tzip", "-mm=Deflate64", "-mx=1", "../out.zip", "."];
        kit::run(seven_zip.args(arguments).current_dir(&root))?;
        let file = fs::read(dir.path().join("out.zip"))?;
        ensure!(file.len() < 100_000, "it is not Deflate64");
        same_as_folder(ZIP, &file, &root)
    });
}

/// Mutations of a whole zip rarely keep its headers in agreement, so the input is also tried as data.
pub(super) fn fuzz_deflate64(input: &[u8]) {
    const SIZE: u32 = 1 << 20;
    let member = Member::new("a", input).with(|member| (member.method, member.size) = (9, SIZE));
    if let Ok(zip) = open(archive(&[member])) {
        let _ = zip.verify();
    }
}

fn code_pages(suite: &mut Suite) {
    let names: [(&[u8], &str); 4] = [
        // In Shift JIS: a character that ends in 0x5c; the same after a kana of one byte; another
        // character, then a separator.
        (b"\x95\x5c.txt", "ò\\.txt"),
        (b"\xb1\x95\x5c", "▒ò\\"),
        (b"\x93\xfa\\a", "ô·/a"),
        // In Big5, a character that ends in 0x5c.
        (b"dir/\xb3\x5c.txt", "dir/│\\.txt"),
    ];
    let write = move || archive(&names.map(|(stored, _)| Member::new(stored, "text")));
    let expect = move || ZIP.expect(&Sample::files(names.map(|(_, read)| (read, "text"))));
    suite
        .valid("double-byte-names", move || Ok(write()), expect)
        .about("A backslash that may be half of a character does not separate folders.");
    suite.exhaustive("a-guess-at-a-name-is-told", || {
        for (name, flags, told) in [
            (&b"\x95\x5c.txt"[..], 0, Some("not split")),
            (b"caf\x82", 0, Some("code page 437")),
            (b"\xe3\x81\x95\x5ca", 0, Some("and split")),
            (b"\xe3\x81\x95\x5ca", 1 << 11, None),
            (b"dir\\a", 0, None),
        ] {
            let member = Member::new(name, "text").with(|member| member.flags = flags);
            let notices = open(archive(&[member]))?.notices();
            let is_right = match (told, &notices[..]) {
                (Some(told), [notice]) => notice.contains(told),
                (told, notices) => told.is_none() && notices.is_empty(),
            };
            ensure!(is_right, "{}: {notices:?}", name.escape_ascii());
        }
        Ok(())
    });
}
