//! Rebuilding a package that has a section for each of several targets.

use std::collections::BTreeMap;

use dx_core::{Bytes, IoContext, Metadata, Tree};

use super::{Outcome, SourceCheck};
use crate::artifact::Artifact;
use crate::artifact::record::Record;
use crate::artifact::sections::{self, Sections};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::system::context::Context;

/// A package whose sections match their `records`.
pub(super) struct Joined<'a> {
    pub artifact: &'a Artifact,
    pub index: &'a Sections,
    pub records: &'a BTreeMap<String, Record>,
    pub exact: bool,
    pub context: &'a Context,
}

impl Joined<'_> {
    /// Has each section rebuilt as the artifact that it would be alone, until one fails. The package
    /// is identical only if joining them again gives it.
    pub fn rebuild(
        &self,
        alone: impl Fn(&Artifact, &Record) -> Result<SourceCheck>,
    ) -> Result<SourceCheck> {
        let progress = self.context.progress();
        let whole = self.artifact.tree(progress)?;
        let (mut releases, mut passed) = (BTreeMap::new(), None::<Outcome>);
        for (target, record) in self.records {
            let metadata = self.index.metadata(target).cloned().unwrap_or_default();
            let named = |it: Failure| it.context(format_args!("the section {target}"));
            progress.status("Section", target);
            let tree = Sections::section_of(&whole, target)?;
            match alone(&self.write(&tree, &metadata, record)?, record).map_err(named)? {
                SourceCheck::Rebuilt(outcome) if outcome.failure.is_none() => {
                    passed = Some(together(passed, target, *outcome));
                }
                SourceCheck::Rebuilt(mut outcome) => {
                    outcome.failure = outcome.failure.take().map(named);
                    return Ok(SourceCheck::Rebuilt(outcome));
                }
                SourceCheck::Stopped {
                    verdict,
                    causes,
                    failure,
                } => {
                    let failure = named(failure);
                    return Ok(SourceCheck::Stopped {
                        verdict,
                        causes,
                        failure,
                    });
                }
                // Any other check builds nothing or follows no record, and its pass is not the package's.
                SourceCheck::Crate(_) | SourceCheck::Foreign(_) => {
                    let failure =
                        Failure::new(Code::NoRecord, "it was not rebuilt from its record");
                    return Err(named(failure).with_hint(sections::TAKE_ONE));
                }
            }
            releases.insert(target.clone(), (tree, metadata));
        }
        let Some((outcome, first)) = passed.zip(self.records.values().next()) else {
            return Err(Failure::new(Code::NoRecord, "it has no section"));
        };
        let (tree, metadata) = sections::join(releases)?;
        let index = |tree: &Tree| {
            let item = tree.get(Sections::PATH);
            item.map(|it| it.content().sha256().map(|sum| (it.kind(), sum)))
                .transpose()
        };
        if index(&tree)? != index(&whole)? || metadata != self.artifact.archive.metadata()? {
            let message =
                "each section is what the source gives, but the package describes them differently";
            let failure = Failure::new(Code::DiffersMetadata, message);
            return Ok(outcome.failing(Verdict::DifferentMetadata, failure).into());
        }
        let again = self.write(&tree, &metadata, first)?.archive.identity()?;
        if again == self.artifact.identity_in_the_clear(&self.context.read)? {
            return Ok(outcome.into());
        }
        let message =
            "the sections have the same files as the rebuilds, in a container that differs";
        let verdict = Verdict::SameFiles;
        if self.exact {
            return Ok(outcome
                .failing(verdict, Failure::new(Code::DiffersContainer, message))
                .into());
        }
        progress.warn(message);
        Ok(Outcome { verdict, ..outcome }.into())
    }

    /// `tree` as `pack` writes it with the options in `record`.
    fn write(&self, tree: &Tree, metadata: &Metadata, record: &Record) -> Result<Artifact> {
        let (format, threads) = (self.artifact.format, self.context.threads());
        let options = record
            .recipe
            .write_options(record.pack.level, record.epoch, false, threads);
        let mut file = tempfile::tempfile().cannot("create a file in", std::env::temp_dir())?;
        format.write(tree, metadata, &options, &mut file)?;
        let bytes = Bytes::map(&file)?;
        Ok(Artifact {
            path: self.artifact.path.clone(),
            archive: format.open(bytes.clone(), &self.context.read)?,
            bytes,
            format,
        })
    }
}

/// What the sections that passed `so_far` and the one of `target` show together. That is no more
/// than the weakest of them, and rests on all that any of them rests on.
fn together(so_far: Option<Outcome>, target: &str, mut next: Outcome) -> Outcome {
    let runtimes = std::mem::take(&mut next.c_runtimes).into_iter();
    next.c_runtimes = runtimes
        .map(|(name, it)| (format!("{target}/{name}"), it))
        .collect();
    for circumstance in &mut next.circumstances {
        circumstance.name += &format!(" for {target}");
    }
    let Some(mut all) = so_far else {
        return next;
    };
    if all.verdict == Verdict::Identical {
        all.verdict = next.verdict;
    }
    all.commit_confirmed &= next.commit_confirmed && all.commit == next.commit;
    all.line_ends = all.line_ends.or(next.line_ends);
    all.circumstances.extend(next.circumstances);
    all.c_runtimes.extend(next.c_runtimes);
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sections_together_show_no_more_than_the_weakest() {
        let outcome = |verdict, commit_confirmed| Outcome {
            verdict,
            commit_confirmed,
            ..Outcome::identical(Some("c".to_owned()))
        };
        for weak in 0..3 {
            let each = (0..3).map(|at| match at == weak {
                true => outcome(Verdict::SameFiles, false),
                false => outcome(Verdict::Identical, true),
            });
            let all = each
                .fold(None, |so_far, next| Some(together(so_far, "t", next)))
                .unwrap();
            assert_eq!(
                (all.verdict, all.commit_confirmed),
                (Verdict::SameFiles, false)
            );
        }
    }
}
