//! Other people's text, made safe to put in a message.

use std::borrow::Cow;
use std::fmt::Display;

/// How many paths a message lists. `--json` has them all.
const LISTED: usize = 20;

/// One line for each of the first items, each starting with a line end.
pub(crate) fn listing(items: &[impl Display]) -> String {
    let more = items
        .len()
        .checked_sub(LISTED + 1)
        .map(|more| format!("\nand {} more", more + 1));
    items
        .iter()
        .take(LISTED)
        .map(|item| format!("\n{item}"))
        .chain(more)
        .collect()
}

/// Control characters, and those that reorder the text around them.
pub(crate) fn is_dangerous(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with whatever a terminal would act on written out, as `\n` or `\u{1b}`.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_dangerous) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_dangerous(c) {
            escaped.extend(c.escape_default())
        } else {
            escaped.push(c)
        }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn escapes_what_a_terminal_would_act_on() {
        assert_eq!(
            super::escape("é\x1b[2J\n\u{9b}\u{202e}"),
            "é\\u{1b}[2J\\n\\u{9b}\\u{202e}"
        );
    }
}
