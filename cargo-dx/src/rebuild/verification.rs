//! `verify`: which checks a file gets, in which order, and what they showed.
//!
//! There are three steps. What kind of file is it? Is it intact, and who signed it? If that was
//! asked too, does its source give it?

use std::path::{Path, PathBuf};

use dx_core::keys::PublicKey;
use dx_core::{Bytes, EntryDigest, Sha256, text};
use dx_dxl::Lock;
use serde::Serialize;

use super::{Outcome, Rebuild};
use crate::artifact::description::LockSummary;
use crate::artifact::record::{self, Record};
use crate::artifact::{self, Artifact, Signature};
use crate::deps::{CrateCheck, PublishedCrate};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::Origin;
use crate::system::context::Context;

/// What files are held to.
pub(crate) struct Verifier<'a> {
    /// If there are any, one of them must have signed.
    pub trusted: &'a [PublicKey],
    /// Set if the files are to be held to their source too.
    pub source: Option<SourceOptions>,
    pub context: &'a Context,
}

/// How a file is held to its source.
#[derive(Debug)]
pub(crate) struct SourceOptions {
    pub origin: Origin,
    pub offline: bool,
    /// Whether the same files in a container that differs count as a failure.
    pub exact: bool,
}

/// What was shown about a file that is intact. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Verification {
    #[serde(serialize_with = "lossy")]
    pub file: PathBuf,
    pub format: &'static str,
    #[serde(flatten)]
    pub signature: Signature,
    #[serde(flatten)]
    pub lock: Option<LockSummary>,
    #[serde(flatten)]
    pub source: Option<SourceCheck>,
}

/// How a file compares with its source.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum SourceCheck {
    Rebuilt(Box<Outcome>),
    Crate(CrateCheck),
    /// It never came to a comparison.
    Stopped {
        #[serde(skip_serializing_if = "Option::is_none")]
        verdict: Option<Verdict>,
        #[serde(skip)]
        failure: Failure,
    },
}

impl Verifier<'_> {
    /// Fails if the file is not intact or not signed as required. What its source has to say, good
    /// or bad, is in the result.
    pub fn verify(&self, file: &Path) -> Result<Verification> {
        let bytes = artifact::read_input(file)?;
        if Lock::detect(&bytes) && self.source.is_none() {
            return self.lock(file, bytes);
        }
        self.archive(&Artifact::from_bytes(file, bytes, &self.context.read)?)
    }

    fn lock(&self, file: &Path, bytes: Bytes) -> Result<Verification> {
        let lock = artifact::lock::verify(file, bytes, self.trusted, self.context)?.lock;
        Ok(Verification {
            lock: Some(LockSummary::of(&lock)?),
            ..self.intact(file, LockSummary::FORMAT, lock.signer())
        })
    }

    fn archive(&self, artifact: &Artifact) -> Result<Verification> {
        let progress = self.context.progress();
        let signer = artifact.verify(self.trusted, progress)?;
        let record = Record::read(artifact)?;
        let mut entries = Vec::new();
        if let Some(record) = &record {
            entries = artifact.digests()?;
            record.check_files(&entries)?;
        }
        artifact.warn_of_notices(progress);
        self.check_side_files(&artifact.path, &artifact.bytes);
        // A rebuild from a record fails on these instead.
        if self.source.is_none() || record.is_none() {
            for hazard in artifact.archive.hazards()? {
                progress.warn(format_args!(
                    "another tool may unpack it differently: {hazard}"
                ));
            }
        }
        let mut verification = self.intact(&artifact.path, artifact.format.name(), signer);
        verification.source = self.source.as_ref().map(|options| {
            self.hold_to_source(artifact, record.as_ref(), &entries, options)
                .unwrap_or_else(SourceCheck::stopped)
        });
        Ok(verification)
    }

    /// The result for a file whose bytes and signature have passed. Every kind of file comes here.
    fn intact(&self, file: &Path, format: &'static str, signer: Option<PublicKey>) -> Verification {
        Verification {
            file: file.to_owned(),
            format,
            signature: Signature::new(signer, self.trusted),
            lock: None,
            source: None,
        }
    }

    /// Whoever can change the file can change its checksum file too, so that decides nothing.
    fn check_side_files(&self, file: &Path, bytes: &[u8]) {
        let path = artifact::checksum_path(file);
        let Ok(line) = text::read(&path) else { return };
        let digits = line.trim_start().trim_start_matches('\\').get(..64);
        if digits.and_then(|digits| digits.parse().ok()) != Some(Sha256::of(bytes)) {
            let progress = self.context.progress();
            progress.warn(format_args!("`{}` does not match the file", path.display()));
        }
    }

    /// Chooses the check by what the archive holds: a record, a crate, or neither.
    fn hold_to_source(
        &self,
        artifact: &Artifact,
        record: Option<&Record>,
        entries: &[EntryDigest],
        options: &SourceOptions,
    ) -> Result<SourceCheck> {
        let context = self.context;
        if let Some(record) = record {
            let rebuild = Rebuild {
                artifact,
                entries,
                record,
                offline: options.offline,
                exact: options.exact,
                context,
            };
            return Ok(SourceCheck::Rebuilt(rebuild.run(&options.origin)?.into()));
        }
        if let Some(published) = PublishedCrate::read(artifact)? {
            let check = published.check(&options.origin, options.offline, context)?;
            return Ok(SourceCheck::Crate(check));
        }
        let message = format!(
            "`{}` has no `{}`, so there is nothing to rebuild from",
            artifact.path.display(),
            record::PATH
        );
        Err(Failure::new(Code::NoRecord, message).with_hint(
            "only a crate, or what `cargo dx pack` made from a project, can be rebuilt; \
             `cargo dx diff` compares any two archives",
        ))
    }
}

impl Verification {
    /// Set unless the file passes.
    pub fn failure(&self) -> Option<&Failure> {
        match self.source.as_ref()? {
            SourceCheck::Rebuilt(outcome) => outcome.failure.as_ref(),
            SourceCheck::Crate(check) => check.failure.as_ref(),
            SourceCheck::Stopped { failure, .. } => Some(failure),
        }
    }
}

impl SourceCheck {
    /// A source can prove to be the wrong one before there is anything to compare.
    fn stopped(failure: Failure) -> Self {
        Self::Stopped {
            verdict: (failure.code() == Code::DiffersSource).then_some(Verdict::WrongSource),
            failure,
        }
    }
}

/// JSON cannot hold a path that is not UTF-8.
fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}
