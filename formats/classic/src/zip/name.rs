//! The name and kind of a zip member, as the system that wrote it meant them.

use std::collections::BTreeSet;

use dx_core::EntryKind;

use super::{DOS_DIRECTORY, FLAG_UTF8, SYSTEM_UNIX};
use super::{TYPE_DIRECTORY, TYPE_FIFO, TYPE_FILE, TYPE_MASK, TYPE_SYMLINK};

const SYSTEM_MACOS: u8 = 19;

/// The upper half of code page 437, the encoding of names that are not marked as UTF-8.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
    └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

/// A member's name, as far as it can be known.
pub(super) struct Name {
    /// In UTF-8, with `/` between its parts.
    pub(super) text: Vec<u8>,
    pub(super) doubt: Option<Doubt>,
}

/// Why a name may not be the one that its writer meant. A zip does not say which code page it uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Doubt {
    /// It was read as code page 437.
    CodePage,
    /// That, and a `\` that may be half of a character was kept.
    KeptWhole,
    /// It passes for UTF-8, so such a `\` was taken to separate folders.
    Split,
}

impl Doubt {
    pub(super) fn explanation(self) -> &'static str {
        match self {
            Self::CodePage => "a name that states no encoding was read as code page 437",
            Self::KeptWhole => {
                "a name that states no encoding was read as code page 437, and not split at a `\\` \
                 that is half of a character in Shift JIS, GBK or Big5"
            }
            Self::Split => {
                "a name that states no encoding was read as UTF-8, and split at a `\\` \
                 that is half of a character in Shift JIS, GBK or Big5"
            }
        }
    }
}

pub(super) fn decode(raw: &[u8], system: u8, flags: u16, unicode_path: Option<&[u8]>) -> Name {
    let unicode = unicode_name(raw, unicode_path);
    let stored = unicode.unwrap_or(raw);
    if is_unix(system) {
        let text = stored.to_vec();
        return Name { text, doubt: None };
    }
    let is_marked = flags & FLAG_UTF8 != 0;
    let halves = match unicode {
        None if !is_marked => backslashes_inside_characters(stored),
        _ => BTreeSet::new(),
    };
    // Windows PowerShell separates with backslashes.
    let separated = |byte: u8| if byte == b'\\' { b'/' } else { byte };
    // Many writers use UTF-8 without saying so, and other text is hardly ever valid as UTF-8.
    if is_marked || str::from_utf8(stored).is_ok() {
        return Name {
            text: stored.iter().copied().map(separated).collect(),
            doubt: (!halves.is_empty()).then_some(Doubt::Split),
        };
    }
    let letter = |(at, &byte): (usize, &u8)| match byte.checked_sub(0x80) {
        None if halves.contains(&at) => Some('\\'),
        None => Some(char::from(separated(byte))),
        Some(index) => CP437.chars().nth(index.into()),
    };
    let text: String = stored.iter().enumerate().filter_map(letter).collect();
    Name {
        text: text.into(),
        doubt: Some(match halves.is_empty() {
            true => Doubt::CodePage,
            false => Doubt::KeptWhole,
        }),
    }
}

/// The places at which `\` is the second byte of a character, in some double-byte code page.
fn backslashes_inside_characters(name: &[u8]) -> BTreeSet<usize> {
    let first_bytes: [fn(u8) -> bool; 2] = [
        // Shift JIS, whose bytes in between are kana of their own.
        |byte| matches!(byte, 0x81..=0x9f | 0xe0..=0xfc),
        // GBK and Big5.
        |byte| matches!(byte, 0x81..=0xfe),
    ];
    let mut places = BTreeSet::new();
    for is_first in first_bytes {
        let mut bytes = name.iter().enumerate();
        while let Some((_, &byte)) = bytes.next() {
            if is_first(byte)
                && let Some((at, b'\\')) = bytes.next()
            {
                places.insert(at);
            }
        }
    }
    places
}

/// Info-ZIP's extra field counts only while its checksum matches the ordinary name.
pub(super) fn unicode_name<'a>(raw: &[u8], field: Option<&'a [u8]>) -> Option<&'a [u8]> {
    let (crc, name) = field?.strip_prefix(&[1])?.split_first_chunk()?;
    (u32::from_le_bytes(*crc) == crc32fast::hash(raw) && !name.is_empty()).then_some(name)
}

/// `None` for a device, FIFO or socket.
pub(super) fn kind(name: &[u8], system: u8, attributes: u32, size: u64) -> Option<EntryKind> {
    let mode = unix_mode(system, attributes);
    match mode & TYPE_MASK {
        _ if name.ends_with(b"/") => Some(EntryKind::Directory),
        TYPE_DIRECTORY => Some(EntryKind::Directory),
        0 if attributes & DOS_DIRECTORY != 0 => Some(EntryKind::Directory),
        TYPE_SYMLINK => Some(EntryKind::Symlink),
        0 | TYPE_FILE => Some(EntryKind::of_file_mode(mode)),
        // `zip -` stores its standard input with the mode of a FIFO.
        _ => (size > 0).then_some(EntryKind::File),
    }
}

/// 0 if there is none.
pub(super) fn unix_mode(system: u8, attributes: u32) -> u32 {
    if is_unix(system) {
        widest_mode(attributes)
    } else {
        0
    }
}

/// The mode that `unzip` may apply: it also believes systems other than Unix.
pub(super) fn widest_mode(attributes: u32) -> u32 {
    attributes >> 16
}

/// Whether some reader takes a member of this `kind` for another.
pub(super) fn kind_is_disputed(name: &[u8], system: u8, attributes: u32, kind: EntryKind) -> bool {
    match (kind, widest_mode(attributes) & TYPE_MASK) {
        (EntryKind::Directory, _) => !name.ends_with(b"/"),
        (_, TYPE_SYMLINK) => system != SYSTEM_UNIX,
        (_, stored) => !matches!(stored, 0 | TYPE_FILE | TYPE_FIFO),
    }
}

fn is_unix(system: u8) -> bool {
    matches!(system, SYSTEM_UNIX | SYSTEM_MACOS)
}
