//! The name and kind of a zip member, as the system that wrote it meant them.

use dx_core::EntryKind;

use super::{DOS_DIRECTORY, FLAG_UTF8, SYSTEM_UNIX};
use super::{TYPE_DIRECTORY, TYPE_FIFO, TYPE_FILE, TYPE_MASK, TYPE_SYMLINK};

const SYSTEM_MACOS: u8 = 19;

/// The upper half of code page 437, the encoding of names that are not marked as UTF-8.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
    └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

/// The name in UTF-8 and with `/` between its parts, as far as that can be known.
pub(super) fn decode(raw: &[u8], system: u8, flags: u16, unicode_path: Option<&[u8]>) -> Vec<u8> {
    let mut name = unicode_name(raw, unicode_path).unwrap_or(raw).to_vec();
    if is_unix(system) {
        return name;
    }
    // Many writers use UTF-8 without saying so, and other text is hardly ever valid as UTF-8.
    if flags & FLAG_UTF8 == 0 && str::from_utf8(&name).is_err() {
        let letter = |&byte: &u8| match byte.checked_sub(0x80) {
            None => Some(char::from(byte)),
            Some(index) => CP437.chars().nth(index.into()),
        };
        name = name.iter().filter_map(letter).collect::<String>().into();
    }
    // Windows PowerShell separates with backslashes.
    for byte in name.iter_mut().filter(|byte| **byte == b'\\') {
        *byte = b'/';
    }
    name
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
