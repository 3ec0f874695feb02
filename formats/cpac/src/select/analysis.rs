//! The report of what selection found, tried and chose.

use std::fmt;

use dx_core::Result;
use serde::Serialize;

use super::survey::{Content, Survey};
use super::{Compress, Profile, Search};
use crate::constraint::ColumnReport;
use crate::handler::{FreeText, Handler};
use crate::simd::Tier;
use crate::transform::{Chain, Step};

/// The text form lists this many columns, and cuts names and constraints to these widths.
const SHOWN_COLUMNS: usize = 40;
const NAME_WIDTH: usize = 32;
const CONSTRAINT_WIDTH: usize = 72;

/// What [`select`](super::select) does with an input, and why.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Analysis {
    /// The number of bytes analysed.
    pub input_len: usize,
    /// What they look like: `text`, `array` or `binary`.
    pub content: &'static str,
    /// The handler whose columns are reported.
    pub handler: Option<Handler>,
    /// The columns of a structured text, or the elements of an array.
    pub columns: Vec<ColumnReport>,
    /// The profile that listed the candidates.
    pub profile: Profile,
    /// Each run of the back end, in order.
    pub trials: Vec<Trial>,
    /// The chain that won.
    pub chain: Chain,
    /// The compressed size with that chain, and its descriptor.
    pub size: usize,
    /// The compressed size without transforms.
    pub plain_size: usize,
    /// The name of the SIMD tier in use.
    pub simd: &'static str,
}

/// One chain, tried on a sample or on the whole input.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trial {
    /// The chain.
    pub chain: Chain,
    /// The number of bytes it was tried on.
    pub input_len: usize,
    /// Their compressed size, and the descriptor.
    pub size: usize,
}

/// Makes the choice that [`select`](super::select) makes, and reports on it.
///
/// # Errors
/// As for `select`.
pub fn analyze(
    input: &[u8],
    profile: Profile,
    extension: Option<&str>,
    compress: Compress,
) -> Result<Analysis> {
    let mut search = Search::new(compress, FreeText::Sorted);
    let selection = search.run(input, profile, extension)?;
    let plain = search
        .trials
        .iter()
        .find(|trial| trial.chain.is_empty() && trial.input_len == input.len());
    let plain_size = match plain {
        Some(trial) => trial.size,
        None => search.attempt(Chain::default(), input)?.size(),
    };

    let survey = Survey::of(input, extension);
    let chosen = match selection.chain.steps() {
        &[Step::Handler(handler) | Step::BwtHandler(handler)] => Some(handler),
        _ => None,
    };
    let mut handlers = chosen.iter().chain(&survey.handlers);
    let (handler, columns) = handlers
        .find_map(|&handler| Some((handler, handler.report(input)?)))
        .unzip();
    Ok(Analysis {
        input_len: input.len(),
        content: match survey.content {
            Content::Array(_) if handler.is_none() => "array",
            Content::Binary if handler.is_none() => "binary",
            _ => "text",
        },
        handler,
        columns: columns
            .unwrap_or_else(|| Vec::from_iter(survey.array().map(|array| array.report(input)))),
        profile,
        trials: search.trials,
        size: selection.size(),
        chain: selection.chain,
        plain_size,
        simd: Tier::active()?.name(),
    })
}

fn shortened(text: String, width: usize) -> String {
    if text.chars().count() <= width {
        return text;
    }
    text.chars().take(width - 3).chain("...".chars()).collect()
}

impl Analysis {
    fn write_columns(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.columns[..self.columns.len().min(SHOWN_COLUMNS)];
        let name =
            |column: &ColumnReport| shortened(column.name.escape_debug().to_string(), NAME_WIDTH);
        let width = shown
            .iter()
            .map(|column| name(column).chars().count())
            .fold("column".len(), usize::max);
        writeln!(f, "\n{:width$}  {:>8}  constraints", "column", "values")?;
        for column in shown {
            let found = column
                .constraints
                .iter()
                .map(|rule| shortened(rule.to_string(), CONSTRAINT_WIDTH));
            let found = found.collect::<Vec<_>>().join(", ");
            let found = if found.is_empty() { "-" } else { &found };
            writeln!(f, "{:width$}  {:>8}  {found}", name(column), column.values)?;
        }
        match self.columns.len() - shown.len() {
            0 => Ok(()),
            more => writeln!(f, "and {more} more"),
        }
    }
}

/// Tables for a terminal. Text from the input is escaped.
impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let content = self.handler.map_or(self.content, Handler::name);
        writeln!(f, "content  {content}, {} bytes", self.input_len)?;
        writeln!(f, "profile  {}", self.profile)?;
        writeln!(f, "simd     {}", self.simd)?;
        if !self.columns.is_empty() {
            self.write_columns(f)?;
        }
        let width = self
            .trials
            .iter()
            .map(|trial| trial.chain.to_string().len())
            .fold("chain".len(), usize::max);
        writeln!(
            f,
            "\n{:width$}  {:>10}  {:>10}",
            "chain", "tried on", "size"
        )?;
        for trial in &self.trials {
            writeln!(
                f,
                "{:width$}  {:>10}  {:>10}",
                trial.chain, trial.input_len, trial.size
            )?;
        }
        write!(f, "\nchosen   {}: {} bytes", self.chain, self.size)?;
        if !self.chain.is_empty() {
            let share = 100.0 * self.size as f64 / self.plain_size as f64;
            write!(f, ", {share:.1}% of the size without transforms")?;
        }
        writeln!(f)
    }
}
