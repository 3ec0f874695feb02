//! All that is printed: results on stdout; status lines, in cargo's style, on stderr.
//!
//! Text from artifacts and projects is untrusted, so control characters never reach the terminal.

use std::fmt::{Display, Write as _};
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::options::Global;
use crate::error::{Code, Failure, Result};
use crate::system::progress::{Event, Progress, Task};
use crate::system::text::{escape, is_dangerous};

pub(crate) const GOOD: Style = AnsiColor::BrightGreen.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::BrightRed.on_default().bold();
pub(crate) const CAUTION: Style = AnsiColor::Yellow.on_default().bold();
pub(crate) const ASIDE: Style = AnsiColor::BrightCyan.on_default().bold();

#[derive(Debug)]
pub(crate) struct Shell {
    json: bool,
    quiet: bool,
    verbosity: u8,
    color: ColorChoice,
    warnings: Mutex<Vec<String>>,
}

impl Shell {
    pub fn new(global: &Global) -> Self {
        let color = match global.color {
            clap::ColorChoice::Auto => ColorChoice::Auto,
            clap::ColorChoice::Always => ColorChoice::Always,
            clap::ColorChoice::Never => ColorChoice::Never,
        };
        Self {
            json: global.json,
            quiet: global.quiet,
            verbosity: global.verbose,
            color,
            warnings: Mutex::default(),
        }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    pub fn is_verbose(&self) -> bool {
        self.verbosity > 0
    }

    /// The flags that make cargo as colourful and talkative as we are.
    pub fn cargo_flags(&self) -> Vec<&'static str> {
        let colored =
            AutoStream::new(io::stderr(), self.color).current_choice() != ColorChoice::Never;
        let mut flags = vec![if colored {
            "--color=always"
        } else {
            "--color=never"
        }];
        flags.extend(self.quiet.then_some("--quiet"));
        flags.extend((0..self.verbosity).map(|_| "--verbose"));
        flags
    }

    /// A status line such as `   Compiling foo`.
    pub fn status(&self, verb: &str, message: impl Display) {
        if !self.quiet {
            self.to_stderr(&format!(
                "{GOOD}{verb:>12}{GOOD:#} {}\n",
                escape(&message.to_string())
            ));
        }
    }

    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            self.explain(message);
        }
    }

    /// A note that belongs to the result, so `-q` does not hide it.
    pub fn explain(&self, message: impl Display) {
        self.to_stderr(&labelled(ASIDE, "note", &message.to_string()));
    }

    /// The cause of a failure, labelled with its name. `-q` does not hide it.
    pub fn cause(&self, name: impl Display, message: &str) {
        self.to_stderr(&labelled(BAD, &format!("cause[{name}]"), message));
    }

    /// A warning. `-q` does not hide it, and `--json` repeats it under `"warnings"`.
    pub fn warn(&self, message: impl Display) {
        let message = message.to_string();
        self.to_stderr(&labelled(CAUTION, "warning", &message));
        self.warnings
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(message);
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn error(&self, failure: &Failure) {
        let label = match failure.code() {
            Code::Refused(refusal) => format!("error[{refusal}]"),
            _ => "error".to_owned(),
        };
        let hint = failure.hint().map(|hint| labelled(ASIDE, "help", hint));
        self.to_stderr(&(labelled(BAD, &label, failure.message()) + &hint.unwrap_or_default()));
    }

    /// A progress bar over `total` steps, or a spinner. It is drawn only on a terminal, and clears
    /// itself on drop.
    pub fn bar(&self, verb: &str, total: Option<u64>) -> ProgressBar {
        if self.quiet || !io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let body = if total.is_some() {
            "[{bar:27}] {percent:>3}%"
        } else {
            "{spinner} {elapsed}"
        };
        let style = ProgressStyle::with_template(&format!("{{prefix:>12}} {body} {{wide_msg}}"))
            .map_or_else(
                |_| ProgressStyle::default_bar(),
                |style| style.progress_chars("=> "),
            );
        let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
        let bar = bar
            .with_style(style)
            .with_prefix(verb.to_owned())
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(120));
        bar
    }

    /// Prints a result for people; nothing under `--json`.
    pub fn print(&self, text: &Text) -> Result<()> {
        if self.json {
            Ok(())
        } else {
            self.to_stdout(&text.0)
        }
    }

    /// Prints the one object of `--json`; nothing without that flag.
    pub fn json(&self, value: &serde_json::Value) -> Result<()> {
        if !self.json {
            return Ok(());
        }
        let mut text = String::new();
        for c in format!("{value:#}\n").chars() {
            match c {
                '\n' => text.push(c),
                _ if is_dangerous(c) => text.push_str(&format!("\\u{:04x}", u32::from(c))),
                _ => text.push(c),
            }
        }
        self.to_stdout(&text)
    }

    /// A closed pipe is no error: the command goes on, so that its verdict still decides the status.
    fn to_stdout(&self, text: &str) -> Result<()> {
        let mut stdout = AutoStream::new(io::stdout().lock(), self.color);
        match stdout
            .write_all(text.as_bytes())
            .and_then(|()| stdout.flush())
        {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::from(error).context("cannot write to standard output"))
            }
            _ => Ok(()),
        }
    }

    fn to_stderr(&self, text: &str) {
        let _ = AutoStream::new(io::stderr().lock(), self.color).write_all(text.as_bytes());
    }
}

impl Progress for Shell {
    fn tell(&self, event: Event<'_>) {
        match event {
            Event::Status(verb, message) => self.status(verb, message),
            Event::Note(message) => self.note(message),
            Event::Warning(message) => self.warn(message),
        }
    }

    fn begin(&self, verb: &str, total: Option<u64>) -> Box<dyn Task> {
        Box::new(self.bar(verb, total))
    }
}

impl Task for ProgressBar {
    fn advance(&self, done: u64, now: &dyn Display) {
        self.inc(done);
        self.set_message(escape(&now.to_string()).into_owned());
    }
}

fn labelled(style: Style, label: &str, message: &str) -> String {
    let lines: Vec<_> = message.lines().map(escape).collect();
    format!("{style}{label}{style:#}: {}\n", lines.join("\n  "))
}

/// Lines for stdout. Whatever is added is escaped, so the only line ends and styles are our own.
#[derive(Debug, Default)]
pub(crate) struct Text(String);

impl Text {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds to the current line.
    pub fn styled(&mut self, style: Style, text: impl Display) -> &mut Self {
        let _ = write!(self.0, "{style}{}{style:#}", escape(&text.to_string()));
        self
    }

    /// Adds to the current line and ends it.
    pub fn line(&mut self, text: impl Display) -> &mut Self {
        self.styled(Style::new(), text).0.push('\n');
        self
    }

    /// A `label: value` line, as in `info`. An empty value adds nothing.
    pub fn field(&mut self, label: &str, value: impl Display) -> &mut Self {
        let value = value.to_string();
        if value.is_empty() {
            self
        } else {
            self.styled(GOOD, format_args!("{label:>14}"))
                .line(format_args!("  {value}"))
        }
    }
}
