//! An audit for people, in the manner of rustc's diagnostics.

use anstyle::{AnsiColor, Style};

use super::{ABSENT, WITHHELD};
use crate::audit::{Audit, Excerpt, Finding};
use crate::cli::shell::{ASIDE, BAD, CAUTION, GOOD, Text};

const BOLD: Style = Style::new().bold();
const SIDES: [(&str, AnsiColor); 2] = [("-", AnsiColor::Red), ("+", AnsiColor::Green)];

impl Audit {
    pub fn to_text(&self, is_verbose: bool) -> Text {
        let mut text = Text::new();
        self.findings
            .iter()
            .for_each(|finding| add_finding(&mut text, finding));
        for varied in self.varied.iter().filter(|_| is_verbose) {
            label(&mut text, ASIDE, "varied").line(format_args!(
                "{}: {} | {}",
                varied.what, varied.first, varied.second
            ));
        }
        for harmless in &self.harmless {
            label(&mut text, ASIDE, "harmless").line(format_args!(
                "{} ({}): reaches no final file",
                harmless.package, harmless.cause
            ));
        }
        for (package, what) in self.takes_in_words(is_verbose) {
            label(&mut text, ASIDE, "takes").line(format_args!("{package}: {what}"));
        }
        for gap in &self.not_tried {
            label(&mut text, CAUTION, "not tried")
                .line(format_args!("{}: {}", gap.cause, gap.reason));
        }
        for file in &self.files {
            match file.identical {
                true => label(&mut text, GOOD, "identical")
                    .line(format_args!("{}  sha256:{}", file.name, file.sha256[0])),
                false => label(&mut text, BAD, "differs").line(format_args!(
                    "{}  sha256:{:.16} | {:.16}",
                    file.name, file.sha256[0], file.sha256[1]
                )),
            };
        }
        text
    }
}

fn label<'a>(text: &'a mut Text, style: Style, label: &str) -> &'a mut Text {
    text.styled(style, format_args!("{label:>12} "))
}

fn add_finding(text: &mut Text, finding: &Finding) {
    let style = if finding.neutralised_by_pack {
        CAUTION
    } else {
        BAD
    };
    text.styled(style, format_args!("finding[{}]", finding.cause))
        .styled(BOLD, format_args!(": {}", finding.heading()))
        .line("");
    text.line(format_args!("  {}", finding.summary));
    if let Some(source) = &finding.source {
        label(text, ASIDE, "source").line(source);
    }
    label(text, ASIDE, "chain").line(finding.chain.join(" → "));
    for (name, excerpt) in [
        ("first in", &finding.excerpt),
        ("ends up in", &finding.in_artifact),
    ] {
        if let Some(excerpt) = excerpt {
            add_excerpt(text, name, excerpt);
        }
    }
    let mut previous = "";
    for (name, remark) in finding.remarks() {
        label(text, ASIDE, if name == previous { "" } else { name }).line(remark);
        previous = name;
    }
    text.line("");
}

fn add_excerpt(text: &mut Text, name: &str, excerpt: &Excerpt) {
    if !excerpt.has_text() {
        label(text, ASIDE, name).line(format_args!(
            "{}{}",
            excerpt.heading(),
            if excerpt.withheld {
                format!(" ({WITHHELD})")
            } else {
                String::new()
            }
        ));
        return;
    }
    label(text, ASIDE, name).line(excerpt.heading());
    for (pieces, (sign, color)) in excerpt.pieces().into_iter().zip(SIDES) {
        let changed = color.on_default().bold();
        label(text, changed, sign)
            .styled(Style::new(), if pieces.is_empty() { ABSENT } else { "" });
        for (differs, piece) in pieces {
            for (number, line) in piece.split('\n').enumerate() {
                if number > 0 {
                    label(text.line(""), changed, sign);
                }
                text.styled(if differs { changed } else { Style::new() }, line);
            }
        }
        text.line("");
    }
}
