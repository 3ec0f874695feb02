//! Web pages that need no other file and run no script, from Jinja templates.
//!
//! A page's template starts with `{% extends "layout.html" %}`, fills the block `body`, and is given a
//! [`Header`] under the name `header`. Every value is escaped, control characters too. The filter `prose`
//! also sets text between backticks as code.

use minijinja::value::{Serde, Value};
use minijinja::{AutoEscape, Environment, HtmlEscape, UndefinedBehavior};
use serde::Serialize;

use crate::error::{Code, Failure, Result};
use crate::system::text;

/// The colour of a header, or of a badge: `<span class="badge-{{ tone }}">`.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Tone {
    Good,
    Mild,
    Bad,
}

/// The top of a page.
#[derive(Debug, Serialize)]
pub(crate) struct Header {
    /// The subcommand that made the page.
    pub command: &'static str,
    /// What was checked.
    pub subject: String,
    /// The verdict in a word or two.
    pub title: &'static str,
    pub tone: Tone,
    /// One sentence, without its full stop.
    pub summary: String,
    pub facts: String,
}

/// Fills `template`, a page or a piece of HTML, with the fields of `data`.
pub(crate) fn render(template: &str, data: &impl Serialize) -> Result<String> {
    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_formatter(|out, state, value| match value.as_str() {
        Some(text) if !value.is_safe() => Ok(out.write_str(&escape(text))?),
        _ => minijinja::escape_formatter(out, state, value),
    });
    environment.add_filter("prose", prose);
    let page = environment
        .add_template("layout.html", include_str!("layout.html"))
        .and_then(|()| environment.add_template("style.css", include_str!("style.css")))
        .and_then(|()| environment.render_str(template, Serde(data)));
    page.map_err(|error| Failure::new(Code::Unusable, format!("cannot make the page: {error}")))
}

/// HTML's escapes, after writing out the characters that would hide or reorder text.
fn escape(text: &str) -> String {
    let lines: Vec<_> = text.split('\n').map(text::escape).collect();
    HtmlEscape(&lines.join("\n")).to_string()
}

fn prose(text: &str) -> Value {
    let piece = |(at, piece)| match at % 2 {
        0 => escape(piece),
        _ => format!("<code>{}</code>", escape(piece)),
    };
    Value::from_safe_string(text.split('`').enumerate().map(piece).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::render;

    #[test]
    fn values_stay_text() {
        let page = render("{{ it }} {{ it | prose }}", &json!({"it": "<`\"`\x1b"}));
        assert_eq!(
            page.unwrap(),
            r"&lt;`&quot;`\u{1b} &lt;<code>&quot;</code>\u{1b}"
        );
    }

    #[test]
    fn a_misspelt_name_is_an_error() {
        assert!(render("{{ other }}", &json!({"it": 1})).is_err());
    }
}
