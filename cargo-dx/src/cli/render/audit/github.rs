//! An audit as annotations and a job summary of GitHub Actions.

use crate::audit::{Audit, Finding};
use crate::cli::render::github::{self, Annotation, Job};
use crate::cli::render::page;
use crate::cli::shell::Shell;

impl Audit {
    /// Does nothing outside GitHub Actions.
    pub fn tell_github(&self, shell: &Shell) {
        let Some(job) = Job::current() else { return };
        for finding in &self.findings {
            job.annotate(&self.annotation(finding));
        }
        job.summarise(
            page::render(include_str!("summary.html"), &self.view()),
            shell,
        );
    }

    /// At the source line, or for a dependency at its entry in the lock file.
    fn annotation(&self, finding: &Finding) -> Annotation {
        let source = finding.source.as_ref();
        let own = source.and_then(|source| Some((source.original.clone()?, source.line)));
        let (file, line) = own.unwrap_or_else(|| {
            let package = finding.package.as_ref().zip(finding.version.as_ref());
            let line = package.and_then(|(name, version)| {
                github::line_in_lock_file(&self.lock_file, name, version)
            });
            (self.lock_file.clone(), line)
        });
        Annotation {
            is_error: !finding.neutralised_by_pack,
            file,
            line,
            title: format!(
                "{} is not reproducible ({})",
                finding.package.as_deref().unwrap_or("The build"),
                finding.cause
            ),
            message: vec![
                finding.summary.clone(),
                format!("Chain: {}", finding.chain.join(" → ")),
                format!("Fix: {}", finding.fix),
            ],
        }
    }
}
