//! Holding the copy of the source to what the record says of the maker's, and saying how it is wrong.

use std::collections::HashSet;

use dx_core::Sha256;

use super::causes::{Reason, next_step};
use super::{Outcome, Rebuild};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::SourceCopy;
use crate::project::{Converted, Project, matches_but_for_line_ends};
use crate::release::Inputs;
use crate::system::text::{escape, listing};
use crate::system::units;

/// The recorded inputs that the source does not have as the maker had them.
pub(super) struct Unmatched {
    pub changed: Vec<String>,
    pub missing: Vec<String>,
}

impl Rebuild<'_> {
    pub(super) fn unmatched_inputs(&self, project: &Project) -> Unmatched {
        let inputs = Inputs::new(project);
        let (mut changed, mut missing) = (Vec::new(), Vec::new());
        for (name, sha256) in &self.record.source.inputs {
            match inputs.current_digest(name) {
                None => missing.push(name.clone()),
                Some(now) if now != *sha256 => changed.push(name.clone()),
                Some(_) => {}
            }
        }
        Unmatched { changed, missing }
    }

    /// Gives the copy the line ends that the maker's checkout of the same files had. Gives what
    /// was converted, if anything.
    pub(super) fn match_line_ends(
        &self,
        project: &Project,
        copy: &SourceCopy,
    ) -> Result<Option<Converted>> {
        let (record, progress) = (self.record, self.context.progress());
        let digests = match record.build {
            Some(_) if self.unmatched_inputs(project).changed.is_empty() => return Ok(None),
            Some(_) => &record.source.inputs,
            None => &record.files,
        };
        let Some(repository) = copy.repository() else {
            return Ok(None);
        };
        let wanted: HashSet<_> = digests.values().copied().collect();
        let converted = project.match_line_ends(repository, &wanted)?;
        if converted.to_crlf > 0 {
            progress.warn(format_args!(
                "the maker's checkout had CRLF line ends where the commit has LF, so the rebuild converts {} likewise",
                units::count(converted.to_crlf, "file")
            ));
        }
        if converted.to_lf > 0 {
            progress.note(format_args!(
                "this checkout has CRLF line ends, so the rebuild takes {} with LF, as committed",
                units::count(converted.to_lf, "file")
            ));
        }
        Ok((converted.to_crlf + converted.to_lf > 0).then_some(converted))
    }

    /// The outcome for a source in which the recorded inputs `names` are other files.
    pub(super) fn wrong_inputs(
        &self,
        project: &Project,
        copy: &SourceCopy,
        names: &[String],
    ) -> Outcome {
        let inputs = Inputs::new(project);
        let is_alike = |name: &String| {
            let text = inputs
                .file_of(name)
                .and_then(|file| std::fs::read(file).ok());
            text.is_some_and(|text| {
                matches_but_for_line_ends(&text, self.record.source.inputs[name])
            })
        };
        if names.iter().all(is_alike) {
            return self.other_line_ends(copy, names);
        }
        let fault = "these files are not the ones that the artifact was built from";
        self.wrong_source(copy, fault, names)
    }

    /// The outcome for a source that gives `entries`, in which `paths` are not the artifact's.
    pub(super) fn wrong_entries(
        &self,
        copy: &SourceCopy,
        entries: &dx_core::Tree,
        paths: &[String],
    ) -> Outcome {
        let is_alike = |path: &String| {
            let text = entries
                .get(path)
                .and_then(|item| item.content().bytes().ok());
            let wanted: Option<&Sha256> = self.record.files.get(path);
            text.zip(wanted)
                .is_some_and(|(text, wanted)| matches_but_for_line_ends(&text, *wanted))
        };
        let mut own = paths
            .iter()
            .filter(|path| !path.starts_with(".dx/"))
            .peekable();
        if own.peek().is_some() && own.all(is_alike) {
            return self.other_line_ends(copy, paths);
        }
        self.wrong_source(copy, "it gives other files", paths)
    }

    fn other_line_ends(&self, copy: &SourceCopy, files: &[String]) -> Outcome {
        let causes = vec![Reason::line_ends(files)];
        let fault = "these files differ from the maker's in their line ends alone";
        let mut outcome = self.wrong_source(copy, fault, files);
        let hint = next_step(&causes, self.command, false);
        outcome.failure = outcome.failure.map(|failure| failure.with_hint(hint));
        Outcome { causes, ..outcome }
    }

    pub(super) fn wrong_source(&self, copy: &SourceCopy, fault: &str, files: &[String]) -> Outcome {
        let source = &self.record.source;
        let hint = match &source.checkout.commit {
            _ if source.checkout.dirty => "the artifact was packed with uncommitted changes, which only its maker has".to_owned(),
            Some(commit) if copy.has_claimed_commit && (copy.commit.as_ref() != Some(commit) || !copy.is_clean) => {
                format!("the artifact names the commit {commit}: pass `--rev {commit:.12}` to rebuild from that")
            }
            Some(commit) if !copy.has_claimed_commit => {
                let place = source.repository.as_ref().map(|url| format!(" of {}", escape(url))).unwrap_or_default();
                format!("the artifact names the commit {commit}{place}: pass `--from` with a repository that has it")
            }
            Some(_) => "this is the commit that the artifact names, so it was not built from that commit alone".to_owned(),
            None => "pass `--from` with the source that the artifact was packed from".to_owned(),
        };
        let names: Vec<_> = files.iter().map(|file| escape(file)).collect();
        let colon = if files.is_empty() { "" } else { ":" };
        let message = format!("wrong source: {fault}{colon}{}", listing(&names));
        let failure = Failure::new(Code::DiffersSource, message).with_hint(hint);
        Outcome {
            sources: files.to_vec(),
            ..Outcome::identical(copy.commit.clone()).failing(Verdict::WrongSource, failure)
        }
    }
}
