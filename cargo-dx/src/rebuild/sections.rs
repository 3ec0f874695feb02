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
        let (mut releases, mut weakest) = (BTreeMap::new(), None::<Outcome>);
        for ((target, record), metadata) in self.records.iter().zip(self.index.sections.values()) {
            progress.status("Section", target);
            let tree = sections::section_of(&whole, target)?;
            match alone(&self.write(&tree, metadata, record)?, record)? {
                SourceCheck::Rebuilt(outcome) if outcome.failure.is_none() => {
                    let earlier = weakest.filter(|it| it.verdict != Verdict::Identical);
                    weakest = earlier.or(Some(*outcome));
                }
                SourceCheck::Rebuilt(mut outcome) => {
                    let named = |it: Failure| it.context(format_args!("the section {target}"));
                    outcome.failure = outcome.failure.take().map(named);
                    return Ok(SourceCheck::Rebuilt(outcome));
                }
                stopped => return Ok(stopped),
            }
            releases.insert(target.clone(), (tree, metadata.clone()));
        }
        let Some((outcome, first)) = weakest.zip(self.records.values().next()) else {
            return Err(Failure::new(Code::NoRecord, "it has no section"));
        };
        let (tree, metadata) = Sections::join(releases)?;
        let index = |tree: &Tree| {
            let item = tree.get(sections::PATH);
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
