//! From what the source gave to the verdict on the artifact.

use std::path::Path;

use dx_core::{Bytes, IoContext};

use super::diagnosis::Attempt;
use super::{Outcome, Reason, Rebuild, compare};
use crate::artifact::record::{self, Record};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::SourceCopy;
use crate::release::Release;
use crate::system::progress::Progress;
use crate::system::text::listing;
use crate::system::units;

impl Rebuild<'_> {
    /// The outcome of a build that did not write `files`, which the maker's build did.
    pub(super) fn not_written(
        &self,
        copy: &SourceCopy,
        files: &[String],
        causes: Vec<Reason>,
    ) -> Outcome {
        let differences: Vec<_> = files
            .iter()
            .map(|path| compare::Difference {
                path: path.clone(),
                change: compare::Change::OnlyInArtifact,
            })
            .collect();
        let failure = self.advise(differs_in(&differences), &causes);
        Outcome {
            differences,
            causes,
            ..Outcome::identical(copy.commit.clone()).failing(Verdict::DifferentFiles, failure)
        }
    }

    pub(super) fn compare(
        &self,
        mut release: Release,
        copy: &SourceCopy,
        attempt: &Attempt<'_>,
    ) -> Result<Outcome> {
        let (record, progress) = (self.record, self.context.progress());
        let ours = release
            .record
            .build
            .as_ref()
            .map(|it| it.surroundings.clone());
        let circumstances = compare::adopt_circumstances(&mut release.record, record);
        let entries = release.entries()?;
        let mut differences = compare::files(self.entries, &entries)?;
        // The record lists the other files, so it differs whenever they do. How it is spelt is the
        // container's business.
        if differences.len() > 1 || release.record == *record {
            differences.retain(|difference| difference.path != record::PATH);
        }
        let is_confirmed =
            copy.is_clean && copy.commit.is_some() && copy.commit == record.source.checkout.commit;
        let outcome = Outcome {
            commit_confirmed: is_confirmed,
            circumstances,
            ..Outcome::identical(copy.commit.clone())
        };

        if !differences.is_empty() {
            let paths: Vec<_> = differences
                .iter()
                .map(|difference| difference.path.clone())
                .collect();
            if self.is_other_commit(copy)
                || (record.build.is_none() && release.record.source.sha256 != record.source.sha256)
            {
                let wrong = self.wrong_entries(copy, &entries, &paths);
                return Ok(Outcome {
                    circumstances: outcome.circumstances,
                    ..wrong
                });
            }
            let theirs = compare::entries_of(self.artifact)?;
            let changes = compare::explain(&differences, &theirs, &entries)?;
            let ours = ours.unwrap_or_default();
            let causes = self.diagnose(attempt, copy, &ours, [&theirs, &entries], &differences)?;
            let failure = self.advise(differs_in(&differences), &causes);
            return Ok(Outcome {
                causes,
                differences,
                changes,
                ..outcome.failing(Verdict::DifferentFiles, failure)
            });
        }
        let described = self.artifact.archive.metadata()?;
        // A format that has no room for the dependencies' hashes says less, and nothing false.
        let mut unhashed = release.metadata.clone();
        (unhashed.dependencies.iter_mut()).for_each(|it| it.content_hash = None);
        let is_right = described == release.metadata
            || described == unhashed
            || described == record::name_only(&release.metadata);
        if !described.is_empty() && !is_right {
            let failure = Failure::new(
                Code::DiffersMetadata,
                "the files are the same, but the archive describes its package differently",
            )
            .with_hint("`cargo dx info` shows what it says");
            return Ok(outcome.failing(Verdict::DifferentMetadata, failure));
        }
        let hazards = self.artifact.archive.hazards()?;
        if !hazards.is_empty() {
            let message = format!(
                "the files are the same, but other tools would unpack what the source does not give:{}",
                listing(&hazards)
            );
            let failure = Failure::new(Code::DiffersMetadata, message)
                .with_hint("`cargo dx extract` leaves all of that out");
            return Ok(outcome.failing(Verdict::DifferentMetadata, failure));
        }
        if !is_confirmed {
            warn_of_unconfirmed_commit(record, copy, progress);
        }
        self.compare_containers(&release, attempt.scratch, outcome)
    }

    /// Identity leaves the signature out, so no private key is needed.
    fn compare_containers(
        &self,
        release: &Release,
        scratch: &Path,
        outcome: Outcome,
    ) -> Result<Outcome> {
        let (format, progress) = (self.artifact.format, self.context.progress());
        let mut file = tempfile::tempfile_in(scratch).cannot("write to", scratch)?;
        format.write(
            &release.tree_for(format)?,
            &release.metadata,
            &release.write_options(self.context),
            &mut file,
        )?;
        let identity = format
            .open(Bytes::map(&file)?, &self.context.read)?
            .identity()?;
        let shown = self.artifact.path.display();
        if identity == self.artifact.identity_in_the_clear(&self.context.read)? {
            return Ok(outcome);
        }
        let message = format!(
            "`{shown}` has the same files as the rebuild, in a container that differs: another codec version or tool wrote it{}",
            listing(&compare::unpacking_differences(
                self.artifact,
                release.names.folder.as_deref().unwrap_or_default()
            )?)
        );
        if self.exact {
            return Ok(outcome.failing(
                Verdict::SameFiles,
                Failure::new(Code::DiffersContainer, message),
            ));
        }
        progress.warn(message);
        Ok(Outcome {
            verdict: Verdict::SameFiles,
            ..outcome
        })
    }
}

fn differs_in(differences: &[compare::Difference]) -> Failure {
    let count = units::count(differences.len(), "file");
    let message = format!("the rebuild differs in {count}:{}", listing(differences));
    Failure::new(Code::DiffersFiles, message)
}

fn warn_of_unconfirmed_commit(record: &Record, copy: &SourceCopy, progress: &dyn Progress) {
    let Some(claimed) = &record.source.checkout.commit else {
        return;
    };
    let actual = match &copy.commit {
        None => "has no git history".to_owned(),
        Some(commit) if commit == claimed => "has uncommitted changes".to_owned(),
        Some(commit) => format!("is at {commit:.12}"),
    };
    progress.warn(format_args!(
        "the artifact names the commit {claimed:.12}, which is not confirmed: the source {actual}"
    ));
}
