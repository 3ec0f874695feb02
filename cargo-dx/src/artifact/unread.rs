//! Naming the files that people take for an archive, and that we do not read.

use dx_core::{Error, Refusal, text};

const DOWNLOAD_AGAIN: &str =
    "the server sent that in place of the file; check the address, and download it with `curl -fL`";

/// The first bytes of a format, what it is, and the command that unpacks it.
const FORMATS: &[(&[u8], &str, &str)] = &[
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive", "7z x"),
    (b"!<arch>\ndebian", "a Debian package (.deb)", "dpkg-deb -x"),
    (b"!<arch>\n", "an ar archive or static library", "ar x"),
    (b"\xed\xab\xee\xdb", "an RPM package (.rpm)", "bsdtar -xf"),
    (b"Rar!\x1a\x07", "a RAR archive", "unrar x"),
    (b"MSCF\0\0\0\0", "a Windows cabinet (.cab)", "cabextract"),
    (
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        "a Windows installer (.msi) or Office file",
        "7z x",
    ),
    (b"xar!", "a macOS installer (.pkg)", "bsdtar -xf"),
    (b"hsqs", "a SquashFS image or snap", "unsquashfs"),
    (b"07070", "a cpio archive", "bsdtar -xf"),
    (b"\x04\x22\x4d\x18", "an LZ4 file", "lz4 -d"),
    (b"LZIP", "an lzip file", "lzip -d"),
    (b"\x5d\0\0", "an LZMA file (.lzma)", "unlzma"),
    (b"\x1f\x9d", "a file from `compress` (.Z)", "gunzip"),
];

const PROGRAMS: &[&[u8]] = &[
    b"\x7fELF",
    b"MZ",
    b"\xcf\xfa\xed\xfe",
    b"\xca\xfe\xba\xbe",
    b"\0asm",
];

/// Whether `file` starts as an executable or a shared library does, on any system.
pub(crate) fn is_program(file: &[u8]) -> bool {
    PROGRAMS.iter().any(|magic| file.starts_with(magic))
}

/// The refusal that says what `file` is, if that is known.
pub(super) fn refusal(file: &[u8]) -> Option<Error> {
    let refuse = |what: &str, hint: &str| {
        let message = format!("this is {what}, which cargo dx does not read as an archive");
        Some(Refusal::InvalidHeader.because(message).with_hint(hint))
    };
    if let Some((_, what, tool)) = FORMATS.iter().find(|(magic, ..)| file.starts_with(magic)) {
        return refuse(what, &format!("unpack it with `{tool}`"));
    }
    if is_program(file) {
        return refuse(
            "a program or library",
            "it needs no unpacking; if `cargo dx pack` made it, put its record, FILE.dx.json, beside it",
        );
    }
    let trailer = file.last_chunk::<512>();
    if trailer.is_some_and(|trailer| trailer.starts_with(b"koly")) {
        return refuse("a macOS disk image (.dmg)", "unpack it with `7z x`");
    }
    let start = &file[..file.len().min(512)];
    let start = text::decode(start).unwrap_or_else(|_| String::from_utf8_lossy(start));
    let start = start
        .trim_start_matches('\u{feff}')
        .trim()
        .to_ascii_lowercase();
    let has = |marks: &[&str]| marks.iter().any(|mark| start.contains(mark));
    match start.chars().next()? {
        '<' if has(&["<!doctype html", "<html", "<head", "<body", "<title"]) => {
            refuse("an HTML page", DOWNLOAD_AGAIN)
        }
        '<' if has(&["<error"]) => refuse("an error message in XML", DOWNLOAD_AGAIN),
        '{' if has(&["\"error", "\"message\""]) => {
            refuse("an error message in JSON", DOWNLOAD_AGAIN)
        }
        _ if start.len() < 40 && has(&["not found", "forbidden", "unauthorized"]) => {
            refuse(&format!("the text {start:?}"), DOWNLOAD_AGAIN)
        }
        _ if start.starts_with("version https://git-lfs") => {
            refuse("a Git LFS pointer", "fetch the file with `git lfs pull`")
        }
        _ => None,
    }
}
