//! The condition after the semicolon of a Python requirement.

/// The marker of `requirement`, if it has one.
pub(super) fn of(requirement: &str) -> Option<&str> {
    let (before, marker) = requirement.split_once(';')?;
    // Only a space ends a URL.
    let is_in_url = before.contains('@') && !before.ends_with([' ', '\t']);
    Some(marker.trim()).filter(|it| !is_in_url && !it.is_empty())
}

/// Whether `marker` can hold only when one of `extras` is asked for.
pub(super) fn needs_extra(marker: &str, extras: &[&str]) -> bool {
    let plain = |name: &str| name.to_lowercase().replace(['_', '.'], "-");
    let is_extra = |words: &[&str]| match words {
        ["extra", "=", "=", name] if name.starts_with(['\'', '"']) => extras
            .iter()
            .any(|it| plain(it) == plain(&name[1..name.len() - 1])),
        _ => false,
    };
    let Some(tokens) = tokens(marker) else {
        return false;
    };
    // Whether all earlier alternatives in these parentheses need an extra, and whether this one does.
    let (mut earlier, mut current) = (true, false);
    let (mut outer, mut words) = (Vec::new(), Vec::new());
    for token in tokens {
        if !matches!(token, "(" | ")" | "and" | "or") {
            words.push(token);
            continue;
        }
        current |= is_extra(&words);
        words.clear();
        match token {
            "(" => {
                outer.push((earlier, current));
                (earlier, current) = (true, false);
            }
            ")" => {
                let Some(around) = outer.pop() else {
                    return false;
                };
                (earlier, current) = (around.0, around.1 || (earlier && current));
            }
            "or" => (earlier, current) = (earlier && current, false),
            _ => {}
        }
    }
    outer.is_empty() && earlier && (current || is_extra(&words))
}

/// Words, strings with their quotes, and single signs. `None` if a string does not end.
fn tokens(marker: &str) -> Option<Vec<&str>> {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let (mut tokens, mut rest) = (Vec::new(), marker.trim_start());
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '\'' | '"' => rest[1..].find(first)? + 2,
            _ if is_letter(first) => rest.find(|c| !is_letter(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    Some(tokens)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_alternative_must_name_the_extra() {
        for (marker, expected) in [
            ("extra == 'my-dev'", true),
            ("(a < '3' or b == 'c') and extra == \"my_dev\"", true),
            (
                "(a < '3' and extra == 'my-dev') or (extra == 'my-dev')",
                true,
            ),
            ("extra == 'other'", false),
            ("extra != 'my-dev'", false),
            ("extra == 'my-dev'or'a'=='a'", false),
            ("a != \" and extra == 'my-dev' and \"", false),
            ("extra == '", false),
        ] {
            assert_eq!(needs_extra(marker, &["my_dev"]), expected, "{marker}");
        }
    }
}
