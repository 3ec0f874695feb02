//! Tars as other tools write them, and tars with one fault.

use dx_core::EntryKind::{Directory, Executable, File, Symlink};
use dx_core::Refusal::{self, *};

use super::TAR_GZ;
use super::raw_tar::{Header, archive, file, gzip, hard_link, member, pax, symlink};
use crate::Suite;
use crate::kit::{self, Sample};

type Members = fn() -> Vec<Vec<u8>>;

fn valid(suite: &mut Suite, name: &str, members: Members, expect: fn() -> Sample) {
    let write = move || Ok(gzip(&archive(&members())));
    suite.valid(name, write, move || TAR_GZ.expect(&expect()));
}

fn just_a() -> Sample {
    Sample::files([("a", "text")])
}

pub(super) fn untidy(suite: &mut Suite) {
    valid(
        suite,
        "directories",
        || {
            vec![
                member(b'5', "./", ""),
                member(b'5', "./no-x-bit", ""),
                file("./no-x-bit//./a", "text"),
                Header::new(b'5', "with-size/", 4096).then(""),
                member(0, "by-slash/", ""),
            ]
        },
        || {
            Sample::of([
                ("no-x-bit/a", File, "text"),
                ("with-size", Directory, ""),
                ("by-slash", Directory, ""),
            ])
        },
    );
    valid(
        suite,
        "long-names",
        || {
            vec![
                member(b'L', "././@LongLink", "g".repeat(300) + "\0"),
                member(b'K', "././@LongLink", "t".repeat(300) + "\0"),
                symlink("cut", "cut"),
                pax(b'x', &["mtime=1.5", "path=line\nfeed", "size=4"]),
                Header::new(b'0', "cut", 0).then("text"),
            ]
        },
        || {
            Sample::of([
                ("g".repeat(300), Symlink, "t".repeat(300)),
                ("line\nfeed".into(), File, "text".into()),
            ])
        },
    );
    valid(
        suite,
        "hard-links",
        || {
            vec![
                Header::new(b'0', "z", 4).with(100, "0000700").then("text"),
                hard_link("a", "./z"),
                hard_link("b", "a"),
                symlink("s", "z"),
                hard_link("t", "s"),
            ]
        },
        || {
            let files = ["a", "b", "z"].map(|name| (name, Executable, "text"));
            let links = ["s", "t"].map(|name| (name, Symlink, "z"));
            Sample::of(files.into_iter().chain(links))
        },
    );
    valid(
        suite,
        "names-differ-in-case",
        || vec![file("README", "upper"), file("Readme", "mixed")],
        || Sample::files([("README", "upper"), ("Readme", "mixed")]),
    );
    valid(
        suite,
        "prefix-without-version",
        || {
            vec![
                Header::new(b'0', "b", 4)
                    .with(263, [0, 0])
                    .with(345, "a")
                    .then("text"),
            ]
        },
        || Sample::files([("a/b", "text")]),
    );
    sparse(suite);
    let plain: [(&str, Members); 4] = [
        ("global-header", || {
            vec![pax(b'g', &["comment=a commit"]), file("a", "text")]
        }),
        ("fifo-and-device", || {
            vec![
                member(b'6', "f", ""),
                member(b'3', "d", ""),
                file("a", "text"),
            ]
        }),
        ("v7-header", || {
            vec![Header::new(0, "a", 4).with(257, [0; 8]).then("text")]
        }),
        ("base-256-size", || {
            let size = b"\x80\0\0\0\0\0\0\0\0\0\0\x04";
            vec![Header::new(b'0', "a", 0).gnu().with(124, size).then("text")]
        }),
    ];
    for (name, members) in plain {
        valid(suite, name, members, just_a);
    }
    let several_members = || {
        let tar = archive(&[file("a", "text")]);
        Ok([gzip(&tar[..514]), gzip(&[]), gzip(&tar[514..]), vec![0; 9]].concat())
    };
    suite
        .valid("several-gzip-members", several_members, || {
            TAR_GZ.expect(&just_a())
        })
        .about("Three members, one of them empty, then zeros as padding.");
}

/// One file of 2000 bytes with 512 at offset 512 and 3 at offset 1536, in each form.
fn sparse(suite: &mut Suite) {
    fn stored() -> Vec<u8> {
        [kit::pattern(512), b"end".to_vec()].concat()
    }
    let forms: [(&str, Members); 4] = [
        ("sparse-gnu", || {
            let map = [512, 512, 1536, 3].map(|number| format!("{number:011o}\0"));
            let header = Header::new(b'S', "a", 515).gnu().with(386, map.concat());
            vec![header.with(483, format!("{:011o}", 2000)).then(stored())]
        }),
        ("sparse-pax-0-0", || {
            let records = [
                "GNU.sparse.size=2000",
                "GNU.sparse.offset=512",
                "GNU.sparse.numbytes=512",
                "GNU.sparse.offset=1536",
                "GNU.sparse.numbytes=3",
            ];
            vec![pax(b'x', &records), file("a", stored())]
        }),
        ("sparse-pax-0-1", || {
            let records = [
                "GNU.sparse.size=2000",
                "GNU.sparse.name=a",
                "GNU.sparse.map=512,512,1536,3",
            ];
            vec![pax(b'x', &records), file("GNUSparseFile.0/a", stored())]
        }),
        ("sparse-pax-1-0", || {
            let records = [
                "GNU.sparse.major=1",
                "GNU.sparse.minor=0",
                "GNU.sparse.name=a",
                "GNU.sparse.realsize=2000",
            ];
            let map = kit::patched(vec![0; 512], 0, b"2\n512\n512\n1536\n3\n");
            let content = [map, stored()].concat();
            vec![pax(b'x', &records), file("GNUSparseFile.0/a", content)]
        }),
    ];
    for (name, members) in forms {
        valid(suite, name, members, || {
            let content = kit::patched(vec![0; 2000], 512, &kit::pattern(512));
            Sample::files([("a", kit::patched(content, 1536, b"end"))])
        });
    }
}

pub(super) fn invalid(suite: &mut Suite) {
    let faults: [(&str, Refusal, Members); _] = [
        ("header-checksum", InvalidHeader, || {
            vec![kit::patched(file("a", ""), 0, b"b")]
        }),
        ("size-not-a-number", InvalidHeader, || {
            vec![Header::new(b'0', "a", 0).with(124, "9").then("")]
        }),
        ("not-a-tar", InvalidHeader, || vec![kit::prose(1, 1024)]),
        ("content-cut-short", InvalidOffsets, || {
            vec![Header::new(b'0', "a", 5000).then("text")]
        }),
        ("dot-dot", UnsafePath, || vec![file("a/../../b", "")]),
        ("absolute-path", UnsafePath, || vec![file("/a", "")]),
        ("name-not-utf8", UnsafePath, || vec![file(b"caf\xe9", "")]),
        ("path-twice", UnsafePath, || {
            vec![file("a", "first"), file("./a", "second")]
        }),
        ("below-a-symlink", UnsafePath, || {
            vec![symlink("a", "b"), file("a/c", "")]
        }),
        ("hard-link-to-nothing", UnsafePath, || {
            vec![hard_link("a", "b")]
        }),
        ("hard-link-outside", UnsafePath, || {
            vec![hard_link("a", "../b")]
        }),
        ("members-after-the-end", SchemaInvalid, || {
            vec![archive(&[file("a", "")]), file("b", "")]
        }),
        ("pax-wrong-length", SchemaInvalid, || {
            vec![member(b'x', "pax", "99 path=b\n"), file("a", "")]
        }),
        ("pax-twice", SchemaInvalid, || {
            vec![
                pax(b'x', &["path=b"]),
                pax(b'x', &["path=c"]),
                file("a", ""),
            ]
        }),
        ("pax-and-gnu-name", SchemaInvalid, || {
            vec![
                pax(b'x', &["path=b"]),
                member(b'L', "L", "c"),
                file("a", ""),
            ]
        }),
        ("global-path", SchemaInvalid, || {
            vec![pax(b'g', &["path=b"]), file("a", "")]
        }),
        ("symlink-with-content", SchemaInvalid, || {
            vec![Header::new(b'2', "a", 4).with(157, "b").then("text")]
        }),
        ("sparse-runs-overlap", InvalidOffsets, || {
            let records = ["GNU.sparse.size=9", "GNU.sparse.map=0,2,1,2"];
            vec![pax(b'x', &records), file("a", "text")]
        }),
        ("sparse-run-ends-inside-a-block", InvalidOffsets, || {
            let records = ["GNU.sparse.size=9", "GNU.sparse.map=0,2,7,2"];
            vec![pax(b'x', &records), file("a", "text")]
        }),
        ("sparse-without-size", SchemaInvalid, || {
            vec![pax(b'x', &["GNU.sparse.map=5,4"]), file("a", "text")]
        }),
        ("file-named-as-a-directory", SchemaInvalid, || {
            vec![file("a/", file("b", "text"))]
        }),
        ("label-with-content", SchemaInvalid, || {
            vec![member(b'V', "label", file("a", "text"))]
        }),
        ("label-after-pax", SchemaInvalid, || {
            vec![
                pax(b'x', &["path=b"]),
                member(b'V', "label", ""),
                file("a", ""),
            ]
        }),
        ("pax-two-paths", SchemaInvalid, || {
            vec![pax(b'x', &["path=b", "path=c"]), file("a", "")]
        }),
        ("pax-record-after-nul", SchemaInvalid, || {
            vec![member(b'x', "pax", "\0\n9 path=b\n"), file("a", "")]
        }),
        ("size-with-a-sign", InvalidHeader, || {
            vec![Header::new(b'0', "a", 4).with(124, "+").then("text")]
        }),
        ("size-past-64-bits", InvalidHeader, || {
            let size = b"\x80\0\0\x01\0\0\0\0\0\0\0\x04";
            vec![Header::new(b'0', "a", 0).with(124, size).then("text")]
        }),
        ("sparse-terabyte", LimitExceeded, || {
            vec![pax(b'x', &["GNU.sparse.size=1099511627776"]), file("a", "")]
        }),
        ("huge-size", LimitExceeded, || {
            vec![Header::new(b'0', "a", 1 << 32).then("")]
        }),
        ("huge-extended-header", LimitExceeded, || {
            vec![Header::new(b'L', "L", 1 << 30).then("")]
        }),
        ("path-too-long", LimitExceeded, || {
            vec![member(b'L', "L", "a".repeat(4097)), file("a", "")]
        }),
        ("multi-volume", UnsupportedCodec, || {
            vec![member(b'M', "a", "rest")]
        }),
    ];
    for (name, code, members) in faults {
        suite.invalid(name, code, move || Ok(gzip(&archive(&members()))));
    }
    suite.invalid("no-end-marker", InvalidOffsets, || {
        Ok(gzip(&file("a", "text")))
    });
}
