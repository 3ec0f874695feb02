//! Handlers turn structured text into columns.
//!
//! A handler is only a way of cutting text into fields (see [`table::Cutter`]). What lies between
//! the fields is kept in templates, so no parser can lose a byte, and one decoder serves all.
//! The parsers are lexers that never fail, because a block may start or end anywhere.

mod column_reader;
mod column_text;
mod column_writer;
mod csv;
mod encoding;
mod json;
mod log;
mod records;
mod table;
mod timestamp;
mod xml;
mod yaml;

use std::fmt;

use dx_core::{Cursor, Result};

use crate::constraint::ColumnReport;
use crate::transform::estimate;
use crate::transform::wire::{Output, Writer};
pub(crate) use column_text::FreeText;
use encoding::Encoding;
use table::Table;

/// The kind of a text is judged on this many bytes.
const SNIFF: usize = 8 << 10;

/// A kind of structured text that can be split into columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Handler {
    /// Values separated by commas, semicolons, tabs or bars.
    Csv = 0x20,
    /// JSON and JSON Lines.
    Json = 0x21,
    /// XML, and HTML as far as it looks like XML.
    Xml = 0x22,
    /// YAML in block style.
    Yaml = 0x23,
    /// Lines that follow recurring patterns, usually with timestamps.
    Log = 0x24,
}

impl Handler {
    /// Every handler.
    pub const ALL: &[Handler] = &[
        Handler::Csv,
        Handler::Json,
        Handler::Xml,
        Handler::Yaml,
        Handler::Log,
    ];

    /// The handler's name in a chain.
    pub fn name(self) -> &'static str {
        match self {
            Handler::Csv => "csv",
            Handler::Json => "json",
            Handler::Xml => "xml",
            Handler::Yaml => "yaml",
            Handler::Log => "log",
        }
    }

    pub(crate) fn for_extension(extension: &str) -> Option<Handler> {
        Some(
            match extension
                .trim_start_matches('.')
                .to_ascii_lowercase()
                .as_str()
            {
                "csv" | "tsv" | "psv" | "tab" => Handler::Csv,
                "json" | "jsonl" | "ndjson" | "geojson" | "har" => Handler::Json,
                "xml" | "svg" | "xhtml" | "xsd" | "rss" | "atom" | "gpx" | "kml" | "plist" => {
                    Handler::Xml
                }
                "yaml" | "yml" => Handler::Yaml,
                "log" => Handler::Log,
                _ => return None,
            },
        )
    }

    /// The handlers whose kind of text `input` looks like, the most distinctive first.
    pub(crate) fn sniff(input: &[u8]) -> Vec<Handler> {
        let Some((_, text)) = Encoding::narrow(estimate::middle(input, SNIFF, 2), true) else {
            return Vec::new();
        };
        let verdicts = [
            (Handler::Json, json::recognises(&text)),
            (Handler::Xml, xml::recognises(&text)),
            (Handler::Csv, csv::delimiter(&text).is_some()),
            (Handler::Log, log::recognises(&text)),
            (Handler::Yaml, yaml::recognises(&text)),
        ];
        verdicts
            .into_iter()
            .filter_map(|(handler, fits)| fits.then_some(handler))
            .collect()
    }

    fn cut(self, text: &[u8]) -> Option<Table<'_>> {
        match self {
            Handler::Csv => csv::cut(text),
            Handler::Json => json::cut(text),
            Handler::Xml => xml::cut(text),
            Handler::Yaml => yaml::cut(text),
            Handler::Log => log::cut(text),
        }
    }

    /// `None` if the input is binary, or has no field of this handler's kind.
    pub(crate) fn encode(self, input: &[u8], free_text: FreeText) -> Option<Writer> {
        let (encoding, text) = Encoding::narrow(input, false)?;
        let table = self.cut(&text)?;
        Some(Writer::with(|out| {
            encoding.write(text.len(), out);
            records::write(&table, free_text, out);
        }))
    }

    /// The columns of `input`, and the constraints on each.
    pub(crate) fn report(self, input: &[u8]) -> Option<Vec<ColumnReport>> {
        let (_, text) = Encoding::narrow(input, true)?;
        let columns = self.cut(&text)?.columns;
        Some(
            columns
                .iter()
                .map(|column| column.report(&columns))
                .collect(),
        )
    }
}

impl fmt::Display for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

pub(crate) fn decode(input: &mut Cursor, output: &mut Output, free_text: FreeText) -> Result<()> {
    Encoding::restore(input, output, |input, output| {
        records::read(input, output, free_text)
    })
}
