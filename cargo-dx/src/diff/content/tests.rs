use object::write::{Object, StandardSection, Symbol, SymbolSection};
use object::{Architecture, BinaryFormat, Endianness, SymbolFlags, SymbolKind, SymbolScope};

use super::*;

fn excerpt(left: impl AsRef<[u8]>, right: impl AsRef<[u8]>) -> (String, String, String) {
    let found = explain(left.as_ref(), right.as_ref(), 5)
        .unwrap()
        .excerpt()
        .unwrap();
    (
        found.place(),
        found.left.unwrap_or_default(),
        found.right.unwrap_or_default(),
    )
}

#[track_caller]
fn check(left: impl AsRef<[u8]>, right: impl AsRef<[u8]>, expected: [&str; 3]) {
    assert_eq!(excerpt(left, right), expected.map(str::to_owned).into());
}

/// An object file with a function `app::main` and a constant `app::STAMP`.
fn object(format: BinaryFormat, code: &[u8], stamp: &[u8]) -> Vec<u8> {
    let mut object = Object::new(format, Architecture::X86_64, Endianness::Little);
    let parts = [
        (
            StandardSection::Text,
            SymbolKind::Text,
            "_ZN3app4main17h0123456789abcdefE",
            code,
        ),
        (
            StandardSection::ReadOnlyData,
            SymbolKind::Data,
            "BEFORE",
            b"before\0\0",
        ),
        (
            StandardSection::ReadOnlyData,
            SymbolKind::Data,
            "_ZN3app5STAMP17h0123456789abcdefE",
            stamp,
        ),
    ];
    for (section, kind, name, data) in parts {
        let section = object.section_id(section);
        let value = object.append_section_data(section, data, 1);
        let (size, scope, section) = (
            data.len() as u64,
            SymbolScope::Linkage,
            SymbolSection::Section(section),
        );
        object.add_symbol(Symbol {
            name: name.into(),
            value,
            size,
            kind,
            scope,
            weak: false,
            section,
            flags: SymbolFlags::None,
        });
    }
    object.write().unwrap()
}

fn ar(members: &[(&str, u64, &[u8])]) -> Vec<u8> {
    let mut archive = b"!<arch>\n".to_vec();
    for (name, time, data) in members {
        archive.extend(
            format!(
                "{:16}{time:<12}0     0     644     {:<10}`\n",
                format!("{name}/"),
                data.len()
            )
            .bytes(),
        );
        archive.extend(*data);
        archive.resize(archive.len().next_multiple_of(2), b'\n');
    }
    archive
}

#[test]
fn equal_contents_need_no_explanation() {
    assert_eq!(explain(b"a", b"a", 1), None);
}

#[test]
fn text_names_the_line() {
    check("a\nb\nc\n", "a\nB\nc\n", ["line 2", "b", "B"]);
    check("", "new\n", ["line 1", "", "new"]);
    check(
        b"caf\xe9 1\n",
        b"caf\xe9 2\n",
        ["line 1", "café 1", "café 2"],
    );
}

#[test]
fn the_way_text_was_saved_is_one_difference() {
    let field = "encoding and line endings";
    check(
        "a\nb\n",
        "a\r\nb\r\n",
        [field, "UTF-8, LF line endings", "UTF-8, CRLF line endings"],
    );
    check(
        "a",
        b"\xff\xfea\0\n\0",
        [
            field,
            "UTF-8, LF line endings, none after the last line",
            "UTF-16LE, LF line endings",
        ],
    );
    // Both are mixed, so only the bytes can tell.
    check(
        "a\r\nb\n",
        "a\nb\r\n",
        ["offset 0x1", "0d 0a 62 0a", "0a 62 0d 0a"],
    );
}

#[test]
fn a_lock_is_compared_as_its_text() {
    let lock = |version| {
        let contents =
            dx_dxl::Contents::from_crates(&[(dx_dxl::Package::cargo("log", version), vec![])]);
        contents.unwrap().to_lock().unwrap().as_bytes().to_vec()
    };
    let (_, left, right) = excerpt(lock("0.4.1"), lock("0.4.2"));
    assert_eq!(
        [left, right],
        [r#"version = "0.4.1""#, r#"version = "0.4.2""#]
    );
}

#[test]
fn a_long_line_is_shown_where_it_differs() {
    let line = |middle| format!("{}{middle}{}", "é".repeat(5000), "y".repeat(5000));
    let (_, left, right) = excerpt(line("left"), line("right"));
    assert!(
        left.contains("élefty") && right.contains("érighty") && left.len() < 300,
        "{left}"
    );
}

#[test]
fn lines_past_the_limit_are_counted() {
    let Some(Explanation::Text { hunks, omitted, .. }) =
        explain("a\n".repeat(50).as_bytes(), "b\n".repeat(50).as_bytes(), 1)
    else {
        panic!("not text");
    };
    let count = |side| {
        hunks[0]
            .lines
            .iter()
            .filter(|line| line.side == side)
            .count()
    };
    assert_eq!((count(Side::Left), count(Side::Right), omitted), (5, 5, 90));
}

#[test]
fn objects_name_the_section_symbol_and_string() {
    for (format, data, code) in [
        (BinaryFormat::Elf, ".rodata", ".text"),
        (BinaryFormat::MachO, "__TEXT,__const", "__TEXT,__text"),
        (BinaryFormat::Coff, ".rdata", ".text"),
    ] {
        let base = object(format, &[0x90, 0xc3], b"built at 10:15");
        let place = format!("{data}+0x15, app::STAMP");
        check(
            &base,
            object(format, &[0x90, 0xc3], b"built at 10:16"),
            [&place, "built at 10:15", "built at 10:16"],
        );
        let place = format!("{code}, app::main");
        check(
            &base,
            object(format, &[0x90, 0x90, 0xc3], b"built at 10:15"),
            [&place, "2 bytes", "3 bytes"],
        );
        let place = format!("{code}+0x0, app::main");
        check(
            &base,
            object(format, &[0xcc, 0xc3], b"built at 10:15"),
            [&place, "90 c3", "cc c3"],
        );
    }
}

#[test]
fn each_edit_in_a_run_of_strings_is_shown() {
    let run = |user, host| format!("\0\0user {user}{}host {host}\0", ", and so on".repeat(30));
    let Some(Explanation::Binary { differences, .. }) =
        explain(run("1", "3").as_bytes(), run("2", "4").as_bytes(), 5)
    else {
        panic!("not binary");
    };
    let strings = differences
        .iter()
        .filter(|difference| difference.kind == Kind::String);
    let found: Vec<_> = strings
        .map(|string| (string.offset.unwrap(), string.right.as_deref().unwrap()))
        .collect();
    assert_eq!(
        found,
        [
            (7, "user 2, and so on, and so on, …"),
            (343, "…nd so on, and so onhost 4")
        ]
    );
}

#[test]
fn archives_name_the_member() {
    let [old, new] =
        [b"on host-1", b"on host-2"].map(|stamp| object(BinaryFormat::Elf, &[0xc3], stamp));
    let base = ar(&[("a.o", 0, &old), ("b.o", 0, &old)]);
    let changed = ["b.o, .rodata+0x10, app::STAMP", "on host-1", "on host-2"];
    check(&base, ar(&[("a.o", 0, &old), ("b.o", 0, &new)]), changed);
    check(
        &base,
        ar(&[("a.o", 0, &old), ("renamed.o", 0, &new)]),
        changed,
    );
    check(
        &base,
        ar(&[("b.o", 0, &old), ("a.o", 0, &old)]),
        ["order of members", "a.o comes first", "b.o comes first"],
    );
    check(
        &base,
        ar(&[("a.o", 0, &old)]),
        ["b.o", &byte_count(old.len()), ""],
    );
    assert_eq!(
        excerpt(&base, ar(&[("a.o", 60, &old), ("b.o", 0, &old)])).0,
        "a.o, time"
    );
}

#[test]
fn a_change_to_any_byte_is_explained() {
    for format in [BinaryFormat::Elf, BinaryFormat::MachO, BinaryFormat::Coff] {
        let base = ar(&[("a.o", 0, &object(format, &[0xc3], b"stamp"))]);
        for at in 0..base.len() {
            let mut changed = base.clone();
            changed[at] ^= 0xff;
            for (left, right) in [(&base[..], &changed[..]), (&base[..at], &base[..])] {
                let (_, left, right) = excerpt(left, right);
                assert!(!left.is_empty() || !right.is_empty(), "{format:?} at {at}");
            }
        }
    }
}
