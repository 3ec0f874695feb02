//! An audit as annotations and a job summary of GitHub Actions.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use dx_core::IoContext;

use super::html::{escape, prose};
use super::{ABSENT, Audit};
use crate::audit::Finding;
use crate::cli::shell::Shell;
use crate::system::{paths, text};

impl Audit {
    /// Does nothing outside GitHub Actions.
    pub fn tell_github(&self, shell: &Shell) {
        if env::var_os("GITHUB_ACTIONS").is_none_or(|value| value != "true") {
            return;
        }
        let workspace =
            env::var_os("GITHUB_WORKSPACE").map_or_else(|| PathBuf::from("."), PathBuf::from);
        let workspace = paths::resolve(&workspace).unwrap_or(workspace);
        // The runner reads both streams, and stdout may be JSON.
        for finding in &self.findings {
            let _ = writeln!(
                std::io::stderr(),
                "{}",
                self.annotation(finding, &workspace)
            );
        }
        if let Some(path) = env::var_os("GITHUB_STEP_SUMMARY") {
            let written = OpenOptions::new()
                .create(true)
                .append(true)
                .open(&path)
                .and_then(|mut file| file.write_all(self.job_summary().as_bytes()));
            written
                .cannot("write the job summary to", &path)
                .unwrap_or_else(|error| shell.warn(error));
        }
    }

    /// At the source line, or for a dependency at its entry in the lock file.
    fn annotation(&self, finding: &Finding, workspace: &Path) -> String {
        let own = finding
            .source
            .as_ref()
            .and_then(|source| Some((source.original.clone()?, source.line)));
        let (file, line) = own.unwrap_or_else(|| {
            (
                self.lock_file.clone(),
                line_in_lock_file(&self.lock_file, finding),
            )
        });
        let mut properties = Vec::new();
        if let Some(file) = paths::below(workspace, &file) {
            properties.push(format!("file={}", property(file.as_str())));
            properties.extend(line.map(|line| format!("line={line}")));
        }
        properties.push(format!(
            "title={}",
            property(&format!(
                "{} is not reproducible ({})",
                finding.package, finding.cause
            ))
        ));
        let level = if finding.neutralised_by_pack {
            "warning"
        } else {
            "error"
        };
        let message = [
            finding.summary.clone(),
            format!("Chain: {}", finding.chain.join(" → ")),
            format!("Fix: {}", finding.fix),
        ];
        format!(
            "::{level} {}::{}",
            properties.join(","),
            message.map(|line| data(&line)).join("%0A")
        )
    }

    /// Text from the project stands inside blocks of HTML, where Markdown does not apply.
    fn job_summary(&self) -> String {
        let mut summary = format!(
            "## cargo dx audit\n\n<p>{} {}.</p>\n\n",
            if self.reproducible { "✅" } else { "❌" },
            prose(&self.verdict())
        );
        for finding in &self.findings {
            summary += &format!(
                "<h3>{} {}: {}</h3>\n",
                escape(&finding.package),
                escape(&finding.version),
                finding.cause
            );
            summary += &format!(
                "<p>{}<br>{}</p>\n",
                prose(&finding.summary),
                escape(&finding.chain.join(" → "))
            );
            for excerpt in finding.excerpts().filter(|excerpt| excerpt.has_text()) {
                let [first, second] = [&excerpt.first, &excerpt.second]
                    .map(|side| escape(side.as_deref().unwrap_or(ABSENT)).replace('\n', "<br>"));
                summary += &format!(
                    "<table><tr><th colspan=2>{}</th></tr><tr><td><code>{first}</code></td><td><code>{second}</code></td></tr></table>\n",
                    escape(&excerpt.heading())
                );
            }
            let source = finding
                .source
                .iter()
                .map(|source| ("source", format!("`{source}`")));
            let remarks: String = source
                .chain(finding.remarks())
                .map(|(label, remark)| format!("<li>{label}: {}</li>", prose(&remark)))
                .collect();
            summary += &format!("<ul>{remarks}</ul>\n\n");
        }
        self.not_tried.iter().fold(summary, |summary, gap| {
            format!(
                "{summary}<p>Not tried, {}: {}</p>\n\n",
                gap.cause,
                prose(&gap.reason)
            )
        })
    }
}

fn line_in_lock_file(lock_file: &Path, finding: &Finding) -> Option<usize> {
    let text = fs::read_to_string(lock_file).ok()?;
    let entry = [
        format!("name = \"{}\"", finding.package),
        format!("version = \"{}\"", finding.version),
    ];
    Some(
        text.lines()
            .collect::<Vec<_>>()
            .windows(2)
            .position(|pair| pair == entry)?
            + 1,
    )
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
