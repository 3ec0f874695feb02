//! Zips as other tools write them, and zips with one fault.

use dx_core::EntryKind::{Directory, File};
use dx_core::Refusal::{self, *};

use super::ZIP;
use super::raw_zip::{Member, archive, assemble, with_zip64_end};
use crate::Suite;
use crate::kit::{self, Sample};

type Write = fn() -> Vec<u8>;

fn plain() -> Member {
    Member::new("a", "text")
}

fn changed(change: fn(&mut Member)) -> Vec<u8> {
    archive(&[plain().with(change)])
}

/// [`plain`] with a data descriptor whose sizes have `width` bytes.
fn with_descriptor(signature: &[u8], width: usize) -> Vec<u8> {
    let size = &4_u64.to_le_bytes()[..width];
    let trailer = [signature, &plain().crc.to_le_bytes(), size, size].concat();
    let member = plain().with(|member| (member.flags, member.trailer) = (8, trailer));
    kit::patched(archive(&[member]), 14, &[0; 12])
}

fn zip64_sized(size: u64) -> Member {
    plain()
        .with(|member| (member.size, member.compressed) = (u32::MAX, Some(u32::MAX)))
        .with_extra(1, &[size, 4].map(u64::to_le_bytes).concat())
}

pub(super) fn untidy(suite: &mut Suite) {
    let forms: [(&str, Write); 5] = [
        ("descriptor", || with_descriptor(b"PK\x07\x08", 4)),
        ("descriptor-without-signature", || with_descriptor(b"", 4)),
        ("descriptor-zip64", || with_descriptor(b"PK\x07\x08", 8)),
        ("zip64", || with_zip64_end(archive(&[zip64_sized(4)]), 1)),
        ("comment", || {
            let zip = archive(&[plain()]);
            [&zip[..zip.len() - 2], b"\x09\0a comment"].concat()
        }),
    ];
    for (name, write) in forms {
        let expect = || ZIP.expect(&Sample::files([("a", "text")]));
        suite.valid(name, move || Ok(write()), expect);
    }
    let from_windows = || {
        let unicode = [
            &[1][..],
            &crc32fast::hash(b"??").to_le_bytes(),
            "日本".as_bytes(),
        ];
        Ok(archive(&[
            Member::new(b"caf\x82", "code page 437"),
            Member::new("naïve", "unmarked UTF-8"),
            Member::new("??", "Unicode path").with_extra(0x7075, &unicode.concat()),
            Member::new("full\\", ""),
            Member::new("full\\a", "backslash"),
            Member::new("empty", "").with(|member| member.attributes = 0x10),
        ]))
    };
    suite.valid("from-windows", from_windows, || {
        ZIP.expect(&Sample::of([
            ("café", File, "code page 437"),
            ("naïve", File, "unmarked UTF-8"),
            ("日本", File, "Unicode path"),
            ("full/a", File, "backslash"),
            ("empty", Directory, ""),
        ]))
    });
}

pub(super) fn invalid(suite: &mut Suite) {
    let faults: [(&str, Refusal, Write); 22] = [
        ("bad-magic", InvalidHeader, || {
            kit::patched(archive(&[plain()]), 0, b"Q")
        }),
        ("bad-directory-signature", InvalidHeader, || {
            kit::patched(archive(&[plain()]), plain().local().len(), b"Q")
        }),
        ("no-directory", InvalidOffsets, || plain().local()),
        ("trailing-bytes", InvalidOffsets, || {
            [archive(&[plain()]), b"more".to_vec()].concat()
        }),
        ("data-past-the-directory", InvalidOffsets, || {
            changed(|member| member.compressed = Some(5))
        }),
        ("hidden-member", InvalidOffsets, || {
            changed(|member| member.trailer = Member::new("b", "hidden").local())
        }),
        ("overlap", InvalidOffsets, || {
            let outer = Member::new("b", plain().local());
            assemble(outer.local(), &[outer.central(0), plain().central(31)])
        }),
        ("bad-crc", HashMismatch, || {
            changed(|member| member.crc ^= 1)
        }),
        ("larger-than-declared", HashMismatch, || {
            changed(|member| member.size = 3)
        }),
        ("smaller-than-declared", HashMismatch, || {
            changed(|member| member.size = 5)
        }),
        ("not-deflate", HashMismatch, || {
            changed(|member| member.method = 8)
        }),
        ("local-name-differs", SchemaInvalid, || {
            kit::patched(archive(&[plain()]), 30, b"b")
        }),
        ("descriptor-differs", SchemaInvalid, || {
            kit::patched(with_descriptor(b"", 4), 39, &[5])
        }),
        ("dot-dot", UnsafePath, || {
            changed(|member| member.name = b"..\\a".to_vec())
        }),
        ("absolute-path", UnsafePath, || {
            changed(|member| member.name = b"C:/a".to_vec())
        }),
        ("name-not-utf8", UnsafePath, || {
            archive(&[Member::new(b"caf\xe9", "").unix(0o100_644)])
        }),
        ("path-twice", UnsafePath, || archive(&[plain(), plain()])),
        ("below-a-symlink", UnsafePath, || {
            archive(&[plain().unix(0o120_777), Member::new("a/b", "")])
        }),
        ("huge-size", LimitExceeded, || {
            archive(&[zip64_sized(1 << 40)])
        }),
        ("huge-count", LimitExceeded, || {
            with_zip64_end(archive(&[plain()]), 1 << 40)
        }),
        ("encrypted", UnsupportedCodec, || {
            changed(|member| member.flags = 1)
        }),
        ("bzip2", UnsupportedCodec, || {
            changed(|member| member.method = 12)
        }),
    ];
    for (name, code, write) in faults {
        suite.invalid(name, code, move || Ok(write()));
    }
}
