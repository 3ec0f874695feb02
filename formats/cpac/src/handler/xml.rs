//! XML: one column for the text of each element, and one for each of its attributes. Tags and
//! the space between them go in the templates.

use memchr::memmem;

use super::table::{Cutter, Name, Table, skip_while};

/// Markup whose inside is free text: how it opens and closes, and its column.
const VERBATIM: [(&[u8], &[u8], Name); 2] = [
    (b"<!--", b"-->", Name::plain("(comment)")),
    (b"<![CDATA[", b"]]>", Name::plain("(cdata)")),
];

pub(super) fn recognises(text: &[u8]) -> bool {
    let ends = memmem::find_iter(text, b"</").count() + memmem::find_iter(text, b"/>").count();
    ends * 512 > text.len()
}

fn is_name(byte: u8) -> bool {
    !byte.is_ascii_whitespace() && !matches!(byte, b'<' | b'>' | b'/' | b'=' | b'"' | b'\'')
}

pub(super) fn cut(text: &[u8]) -> Option<Table<'_>> {
    let mut cutter = Cutter::new(text);
    let mut element: &[u8] = b"";
    let mut at = 0;
    while let Some(len) = memchr::memchr(b'<', &text[at..]) {
        let tag = at + len;
        let content = &text[at..tag];
        if !content.trim_ascii().is_empty() {
            let start = tag - content.trim_ascii_start().len();
            let name = if element.is_empty() {
                Name::plain("(text)")
            } else {
                Name(b"", element, 0)
            };
            cutter.field(name, start..start + content.trim_ascii().len());
        }
        if let Some((open, close, name)) = VERBATIM
            .iter()
            .find(|(open, ..)| text[tag..].starts_with(open))
        {
            let start = tag + open.len();
            at = memmem::find(&text[start..], close).map_or(text.len(), |len| start + len);
            cutter.field(*name, start..at);
            at = text.len().min(at + close.len());
            cutter.end_record(at);
            continue;
        }
        let name_end = skip_while(text, tag + 1, is_name);
        element = &text[tag + 1..name_end];
        at = cut_attributes(text, name_end, element, &mut cutter);
        // A closing tag starts with a slash, so its name comes out empty.
        if element.is_empty() || text[..at].ends_with(b"/>") {
            element = b"";
            cutter.end_record(at);
        }
    }
    cutter.finish()
}

/// Returns the offset after the tag.
fn cut_attributes<'a>(
    text: &'a [u8],
    mut at: usize,
    element: &'a [u8],
    cutter: &mut Cutter<'a>,
) -> usize {
    let mut attribute: &[u8] = b"";
    while let Some(&byte) = text.get(at) {
        match byte {
            b'>' => return at + 1,
            b'<' => break,
            b'"' | b'\'' => {
                // A value cannot hold `<`, so a stray quote does not swallow the tags after it.
                let end = skip_while(text, at + 1, |other| other != byte && other != b'<');
                cutter.field(Name(element, attribute, 0), at + 1..end);
                at = end + usize::from(text.get(end) == Some(&byte));
            }
            _ if is_name(byte) => {
                let start = at;
                at = skip_while(text, at, is_name);
                attribute = &text[start..at];
            }
            _ => at += 1,
        }
    }
    at
}
