//! Differences, for people.

use std::fmt::Display;

use anstyle::{AnsiColor, Style};
use dx_core::EntryKind;
use serde_json::Value;

use crate::cli::shell::{ASIDE, BAD, CAUTION, GOOD, Text};
use crate::diff::{
    Change, ChangeKind, Difference, Explanation, FieldChange, Hunk, Kind, Shape, Side,
};
use crate::system::units;

const LEFT: Style = AnsiColor::Red.on_default();
const RIGHT: Style = AnsiColor::Green.on_default();
const HEADING: Style = Style::new().bold();

/// Two values of up to this many characters share a line.
const SHORT: usize = 24;

/// A report that is being put together.
pub(crate) struct Rendering(Text);

impl Rendering {
    /// Starts by saying what `-` and `+` stand for.
    pub fn new(left: impl Display, right: impl Display) -> Self {
        let mut text = Text::new();
        text.styled(LEFT, format_args!("--- {left}")).line("");
        text.styled(RIGHT, format_args!("+++ {right}")).line("");
        Self(text)
    }

    pub fn text(&self) -> &Text {
        &self.0
    }

    pub fn fields(&mut self, title: &str, changes: &[FieldChange]) -> &mut Self {
        if !changes.is_empty() {
            self.0.styled(HEADING, title).line("");
        }
        for change in changes {
            let shown = |value: &Value| match value {
                Value::Null => None,
                Value::String(text) => Some(text.clone()),
                other => Some(other.to_string()),
            };
            self.0.styled(ASIDE, format_args!("  {}", change.field));
            self.both(
                shown(&change.left).as_deref(),
                shown(&change.right).as_deref(),
            );
        }
        self
    }

    pub fn changes(&mut self, changes: &[Change]) -> &mut Self {
        for change in changes {
            let (style, label) = match change.change {
                ChangeKind::Added => (GOOD, "added"),
                ChangeKind::Removed => (BAD, "removed"),
                ChangeKind::Mode => (CAUTION, "mode"),
                ChangeKind::Changed => (CAUTION, "changed"),
            };
            self.0
                .styled(style, format_args!("{label:8}"))
                .styled(HEADING, &change.path);
            self.0.line(format_args!(" ({})", summary(change)));
            if let Some(explanation) = &change.explanation {
                self.explanation(explanation);
            }
        }
        self
    }

    fn explanation(&mut self, explanation: &Explanation) {
        let (omitted, noun) = match explanation {
            Explanation::Text {
                form,
                hunks,
                omitted,
            } => {
                if let Some([left, right]) = form {
                    self.0.styled(ASIDE, "  saved as");
                    self.both(Some(left), Some(right));
                }
                hunks.iter().for_each(|hunk| self.hunk(hunk));
                (omitted, "more changed line")
            }
            Explanation::Binary {
                differences,
                omitted,
                ..
            } => {
                differences
                    .iter()
                    .for_each(|difference| self.difference(difference));
                (omitted, "more difference")
            }
        };
        if *omitted > 0 {
            self.0
                .line(format_args!("  … and {}", units::count(*omitted, noun)));
        }
    }

    fn hunk(&mut self, hunk: &Hunk) {
        let range =
            |start: usize, other| match hunk.lines.iter().filter(|line| line.side != other).count()
            {
                0 => format!("{},0", start - 1),
                len => format!("{start},{len}"),
            };
        let (left, right) = (
            range(hunk.left_line, Side::Right),
            range(hunk.right_line, Side::Left),
        );
        self.0
            .styled(ASIDE, format_args!("  @@ -{left} +{right} @@"))
            .line("");
        for line in &hunk.lines {
            let (style, sign) = match line.side {
                Side::Both => (Style::new(), ' '),
                Side::Left => (LEFT, '-'),
                Side::Right => (RIGHT, '+'),
            };
            self.0
                .styled(style, format_args!("  {sign}{}", line.text))
                .line("");
        }
    }

    fn difference(&mut self, difference: &Difference) {
        let label = match difference.kind {
            Kind::Line => "line",
            Kind::String => "string",
            Kind::Field => "header",
            Kind::Member => "member",
            Kind::Symbol => "symbol",
            Kind::Bytes => "bytes",
            Kind::Section => "section",
        };
        self.0
            .styled(ASIDE, format_args!("  {label:8}"))
            .styled(Style::new(), difference.place());
        self.both(difference.left.as_deref(), difference.right.as_deref());
    }

    /// Ends the current line with two values.
    fn both(&mut self, left: Option<&str>, right: Option<&str>) {
        let plain = Style::new();
        if left == right {
            self.0.line(format_args!(
                ": other content, {}",
                left.unwrap_or_default()
            ));
        } else if [left, right]
            .into_iter()
            .flatten()
            .all(|value| value.chars().count() <= SHORT)
        {
            self.0
                .styled(plain, ": ")
                .styled(LEFT, left.unwrap_or("(none)"));
            self.0
                .styled(plain, " -> ")
                .styled(RIGHT, right.unwrap_or("(none)"))
                .line("");
        } else {
            self.0.line("");
            for (style, sign, value) in [(LEFT, '-', left), (RIGHT, '+', right)] {
                if let Some(value) = value {
                    self.0
                        .styled(style, format_args!("    {sign} {value}"))
                        .line("");
                }
            }
        }
    }
}

fn summary(change: &Change) -> String {
    let kind = |shape: &Shape| match shape.kind {
        EntryKind::File | EntryKind::Executable => format!("{:04o}", shape.kind.mode()),
        other => other.name().to_owned(),
    };
    let size = |shape: &Shape| units::count(shape.size, "byte");
    let shapes = || change.left.iter().chain(&change.right);
    let joined = |describe: &dyn Fn(&Shape) -> String| {
        let mut values: Vec<_> = shapes().map(describe).collect();
        values.dedup();
        values.join(" -> ")
    };
    let mut parts = Vec::new();
    if let Some(Explanation::Binary { format, .. }) = change.explanation {
        parts.push(format.to_owned());
    }
    let is_file = |shape: &Shape| matches!(shape.kind, EntryKind::File | EntryKind::Executable);
    if !shapes().all(is_file)
        || change
            .left
            .zip(change.right)
            .is_some_and(|(left, right)| left.kind != right.kind)
    {
        parts.push(joined(&kind));
    }
    if change.change != ChangeKind::Mode && shapes().any(is_file) {
        parts.push(joined(&size));
    }
    parts.join(", ")
}
