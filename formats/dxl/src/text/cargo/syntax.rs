//! Writing TOML by fixed rules, so that no cargo feature or new release of `toml` changes our bytes.

use toml::{Table, Value};

/// The keys of the document's fields.
pub const TOP: &str = "top";
pub const UNUSED_PATCH: &str = "patch.unused";
pub const METADATA: &str = "metadata";

pub fn quote(text: &str) -> String {
    // JSON's escapes are all TOML's too. TOML also forbids a bare DEL.
    dx_core::json::quote(text).replace('\x7f', "\\u007f")
}

pub fn key(name: &str) -> String {
    let bare = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    if !name.is_empty() && name.bytes().all(bare) {
        name.to_owned()
    } else {
        quote(name)
    }
}

pub fn sorted(table: Table) -> Vec<(String, Value)> {
    let mut members: Vec<_> = table.into_iter().collect();
    members.sort_by(|left, right| left.0.cmp(&right.0));
    members
}

pub fn assignment(name: &str, value: Value) -> String {
    format!("{} = {}", key(name), inline(value))
}

pub fn inline(value: Value) -> String {
    match value {
        Value::String(text) => quote(&text),
        Value::Integer(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}").to_lowercase(),
        Value::Boolean(truth) => truth.to_string(),
        Value::Datetime(time) => time.to_string(),
        Value::Array(items) => {
            let items: Vec<_> = items.into_iter().map(inline).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Table(table) => {
            let members = sorted(table).into_iter();
            let members: Vec<_> = members
                .map(|(name, value)| assignment(&name, value))
                .collect();
            format!("{{ {} }}", members.join(", "))
        }
    }
}
