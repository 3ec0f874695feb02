//! Annotations and the job summary of GitHub Actions.

use std::env;
use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use dx_core::IoContext;

use crate::cli::shell::Shell;
use crate::error::Result;
use crate::system::{paths, text};

/// A remark that GitHub shows beside a line of the repository.
pub(crate) struct Annotation {
    /// An error, or else a warning.
    pub is_error: bool,
    /// An absolute path. A file outside the workspace is left unnamed.
    pub file: PathBuf,
    pub line: Option<usize>,
    pub title: String,
    /// The lines of the message.
    pub message: Vec<String>,
}

/// The job that this process runs in.
pub(crate) struct Job {
    workspace: PathBuf,
}

impl Job {
    /// `None` outside GitHub Actions.
    pub fn current() -> Option<Self> {
        env::var_os("GITHUB_ACTIONS").filter(|value| value == "true")?;
        let workspace = PathBuf::from(env::var_os("GITHUB_WORKSPACE").unwrap_or(".".into()));
        Some(Self {
            workspace: paths::resolve(&workspace).unwrap_or(workspace),
        })
    }

    pub fn annotate(&self, annotation: &Annotation) {
        let mut properties = Vec::new();
        if let Some(file) = paths::below(&self.workspace, &annotation.file) {
            properties.push(format!("file={}", property(file.as_str())));
            properties.extend(annotation.line.map(|line| format!("line={line}")));
        }
        properties.push(format!("title={}", property(&annotation.title)));
        let level = if annotation.is_error {
            "error"
        } else {
            "warning"
        };
        let message: Vec<_> = annotation.message.iter().map(|line| data(line)).collect();
        // The runner reads both streams, and stdout may be JSON.
        let _ = writeln!(
            std::io::stderr(),
            "::{level} {}::{}",
            properties.join(","),
            message.join("%0A")
        );
    }

    /// Adds to the job's summary, or warns. That is Markdown, so other people's text must stand inside
    /// a block of HTML, which a blank line ends.
    pub fn summarise(&self, summary: Result<String>, shell: &Shell) {
        let Some(path) = env::var_os("GITHUB_STEP_SUMMARY") else {
            return;
        };
        let append = |summary: String| {
            let file = OpenOptions::new().create(true).append(true).open(&path);
            let written = file.and_then(|mut file| write!(file, "{summary}\n\n"));
            Ok(written.cannot("write the job summary to", &path)?)
        };
        if let Err(failure) = summary.and_then(append) {
            shell.warn(failure.message());
        }
    }
}

/// The line of a `Cargo.lock` on which a package's entry begins.
pub(crate) fn line_in_lock_file(lock_file: &Path, name: &str, version: &str) -> Option<usize> {
    let text = dx_core::text::read(lock_file).ok()?;
    let entry = [
        format!("name = \"{name}\""),
        format!("version = \"{version}\""),
    ];
    let lines: Vec<_> = text.lines().collect();
    Some(lines.windows(2).position(|pair| pair == entry)? + 1)
}

fn data(text: &str) -> String {
    text::escape(text).replace('%', "%25")
}

fn property(text: &str) -> String {
    data(text).replace(':', "%3A").replace(',', "%2C")
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_cannot_end_a_property_or_start_a_command() {
        assert_eq!(
            super::property("a,b::c%0A\n::error"),
            "a%2Cb%3A%3Ac%250A\\n%3A%3Aerror"
        );
    }
}
