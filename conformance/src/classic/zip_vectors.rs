//! Zips as other tools write them, and zips with one fault.

use dx_classic::Zip;
use dx_core::EntryKind::{Directory, File};
use dx_core::Format;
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

fn with_unicode_path(member: Member, name: &str) -> Member {
    let crc = crc32fast::hash(&member.name).to_le_bytes();
    member.with_extra(0x7075, &[&[1][..], &crc, name.as_bytes()].concat())
}

/// Each of these is read, but a well-known tool unpacks something else from it.
pub(super) fn hazards_are_told() -> anyhow::Result<()> {
    const BEOS: u8 = 16;
    let one = |member: Member| archive(&[member]);
    let from_beos = |mode| one(plain().unix(mode).with(|member| member.system = BEOS));
    let disputed = |subject| format!("{subject} that tools read differently: \"a\"");
    let cases = [
        (from_beos(0o100_777), r#"mode 0777: "a""#.to_owned()),
        (
            one(Member::new("./", "").unix(0o040_777)),
            r#"mode 0777: ".""#.to_owned(),
        ),
        (from_beos(0o120_755), disputed("a kind of member")),
        (one(plain().unix(0o060_644)), disputed("a kind of member")),
        (
            one(Member::new("a", "").unix(0o040_755)),
            disputed("a kind of member"),
        ),
        (
            one(with_unicode_path(Member::new("b", ""), "a")),
            disputed("a name"),
        ),
        (one(plain().with_extra(0x6c78, &[0])), disputed("a mode")),
        (
            kit::patched(with_descriptor(b"", 4), 18, &[1]),
            disputed("a size"),
        ),
    ];
    for (index, (zip, expected)) in cases.into_iter().enumerate() {
        let told = Zip.open(zip.into(), &Default::default())?.hazards()?;
        anyhow::ensure!(told == [expected], "{index}: {told:?}");
    }
    Ok(())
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
        Ok(archive(&[
            Member::new(b"caf\x82", "code page 437"),
            Member::new("naïve", "unmarked UTF-8"),
            with_unicode_path(Member::new("??", "Unicode path"), "日本"),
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
    let faults: [(&str, Refusal, Write); _] = [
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
        ("local-unicode-name-differs", SchemaInvalid, || {
            let [local, central] = ["b", "c"].map(|name| with_unicode_path(plain(), name));
            assemble(local.local(), &[central.central(0)])
        }),
        ("zip-in-the-comment", SchemaInvalid, || {
            let zip = archive(&[plain()]);
            let comment = [archive(&[Member::new("b", "other")]), vec![0]].concat();
            let len = (comment.len() as u16).to_le_bytes();
            [&zip[..zip.len() - 2], &len, &comment].concat()
        }),
        ("zip64-end-in-the-directory", SchemaInvalid, || {
            let mut other = with_zip64_end(archive(&[Member::new("b", "other")]), 1);
            other.truncate(other.len() - 22);
            archive(&[plain().with_extra(0xcafe, &other)])
        }),
        ("zip64-end-too-long", InvalidOffsets, || {
            let zip = with_zip64_end(archive(&[plain()]), 1);
            let (front, locator_and_end) = zip.split_at(zip.len() - 42);
            [front, b"more", locator_and_end].concat()
        }),
        ("directory-with-data", HashMismatch, || {
            let directory = Member::new("d/", "").with(|member| member.data = b"hidden".to_vec());
            archive(&[directory, Member::new("d/a", "text")])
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
