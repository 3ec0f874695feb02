//! `verify`: which checks a file gets, in which order, and what they showed.
//!
//! There are three steps. What kind of file is it? Is it intact, and who signed it? If that was
//! asked too, does its source give it?

use std::path::{Path, PathBuf};

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Bytes, EntryDigest, Format, Sha256};
use dx_dxl::Lock;
use serde::Serialize;

use super::attesting::{self, Pass, Pending};
use super::rebuilders::{Quorum, Tally};
use super::sections::Joined;
use super::{Outcome, Reason, Rebuild, foreign};
use crate::artifact::description::LockSummary;
use crate::artifact::detached::Signed;
use crate::artifact::first_use::KnownSigner;
use crate::artifact::record::{self, Record};
use crate::artifact::sections::{self, Sections};
use crate::artifact::{self, Artifact, Signature, checksums};
use crate::deps::{CrateCheck, PublishedCrate};
use crate::diff::Verdict;
use crate::error::{Code, Failure, Result};
use crate::project::origin::Origin;
use crate::system::context::Context;
use crate::system::paths::shell_quote;

/// What files are held to.
pub(crate) struct Verifier<'a> {
    /// If there are any, one of them must have signed.
    pub trusted: &'a [PublicKey],
    /// In place of those: the signer must be the one that the package has had so far.
    pub known_signer: Option<KnownSigner>,
    /// Set if the files are to be held to their source too.
    pub source: Option<SourceOptions>,
    pub attestations: Attestations<'a>,
    pub context: &'a Context,
}

/// What is asked of a file's attestations.
pub(crate) struct Attestations<'a> {
    /// Where they are, if not beside the file.
    pub file: Option<&'a Path>,
    /// The key with which to attest a rebuild that passes.
    pub key: Option<&'a SigningKey>,
    /// Set if others must have attested a rebuild.
    pub quorum: Option<Quorum>,
    /// Whether the trusted keys are those of the quorum, and so need not have signed the file.
    pub replace_signature: bool,
}

/// How a file is held to its source.
#[derive(Debug)]
pub(crate) struct SourceOptions {
    pub origin: Origin,
    pub offline: bool,
    /// Whether the same files in a container that differs count as a failure.
    pub exact: bool,
    /// The user's flags, as a shell would need them, for advice on running again.
    pub flags: String,
    pub foreign: foreign::Options,
}

/// What was shown about a file that is intact. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Verification {
    #[serde(serialize_with = "lossy")]
    pub file: PathBuf,
    pub format: &'static str,
    #[serde(flatten)]
    pub signature: Signature,
    /// Whether only its encrypted bytes were checked, for want of a key.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub locked: bool,
    /// The targets of its sections, all of which were checked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sections: Vec<String>,
    /// The checksum files that it matches.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub checksum_files: Vec<String>,
    #[serde(flatten)]
    pub tally: Option<Tally>,
    /// Where the attestation of this rebuild went.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attestation_file: Option<String>,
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
    Crate(Box<CrateCheck>),
    Foreign(foreign::Outcome),
    /// It never came to a comparison.
    Stopped {
        #[serde(skip_serializing_if = "Option::is_none")]
        verdict: Option<Verdict>,
        causes: Vec<Reason>,
        #[serde(skip)]
        failure: Failure,
    },
}

impl Verifier<'_> {
    /// Fails if the file is not intact or not signed as required. What its source has to say, good
    /// or bad, is in the result.
    pub fn verify(&self, file: &Path) -> Result<Verification> {
        let bytes = artifact::read_input(file)?;
        let (asked, context) = (&self.attestations, self.context);
        let place = || attesting::place(file, asked.file);
        // Counted first, so that this run's own attestation is not among them.
        let tally = (asked.quorum.as_ref())
            .map(|quorum| quorum.count(&place()?, Sha256::of(&bytes)))
            .transpose()?;
        let pending = (asked.key.zip(self.source.as_ref()))
            .map(|(key, source)| Pending::new(file, &bytes, key, place()?, &source.origin, context))
            .transpose()?;
        let mut verification = self.by_kind(file, bytes.clone())?;
        verification.tally = tally;
        if let (Some(known), None) = (&self.known_signer, verification.failure()) {
            known.remember(verification.signature, context.progress())?;
        }
        if let Some((pending, pass)) = pending.zip(verification.pass()) {
            let written = pending.attest(&bytes, &pass, context)?;
            verification.attestation_file = Some(written.display().to_string());
        }
        Ok(verification)
    }

    fn by_kind(&self, file: &Path, bytes: Bytes) -> Result<Verification> {
        // A program without a record has no checksum of its own, but keys can vouch for it.
        let asks_keys = !self.trusted.is_empty()
            || self.known_signer.is_some()
            || self.attestations.quorum.is_some();
        if (asks_keys && self.source.is_none())
            && artifact::unread::is_program(&bytes)
            && !artifact::bare::record_path(file).exists()
        {
            let verification = self.check_side_files(file, &bytes, artifact::bare::NAME, None);
            return verification.map_err(|it| it.context(format_args!("`{}`", file.display())));
        }
        if Lock::detect(&bytes) && self.source.is_none() {
            return self.lock(file, bytes);
        }
        if let Some(binary) =
            artifact::bare::without_record(file, &bytes).filter(|_| self.source.is_some())
        {
            return self.archive(&binary);
        }
        self.archive(&Artifact::from_bytes(file, bytes, &self.context.read)?)
    }

    fn lock(&self, file: &Path, bytes: Bytes) -> Result<Verification> {
        let lock = artifact::lock::verify(file, bytes, &[], self.context)?.lock;
        let intact = self
            .check_side_files(file, lock.as_bytes(), LockSummary::FORMAT, lock.signer())
            .map_err(|failure| failure.context(format_args!("`{}`", file.display())))?;
        Ok(Verification {
            lock: Some(LockSummary::of(&lock)?),
            ..intact
        })
    }

    fn archive(&self, artifact: &Artifact) -> Result<Verification> {
        let progress = self.context.progress();
        let (file, format) = (&artifact.path, artifact.format.name());
        let check = || {
            let embedded = artifact.archive.verify()?.signer;
            self.check_side_files(file, &artifact.bytes, format, embedded)
        };
        let mut verification =
            check().map_err(|failure| failure.context(format_args!("`{}`", file.display())))?;
        if artifact.archive.is_locked() && self.source.is_none() {
            progress
                .warn("it is encrypted, so what it holds was not examined; `--identity` opens it");
            verification.locked = true;
            return Ok(verification);
        }
        if let Some(index) = sections::read(artifact)? {
            return self.sections(artifact, &index, verification);
        }
        let record = Record::read(artifact)?;
        if self.source.is_some() && artifact.is_encrypted() {
            progress
                .note("the source is compared with the package as it was before its encryption");
        }
        let mut entries = Vec::new();
        if let Some(record) = &record {
            entries = artifact.digests()?;
            record.check_files(&entries)?;
        }
        artifact.warn_of_notices(progress);
        let is_signed_bare =
            format == artifact::bare::NAME && verification.signature.signer().is_some();
        if is_signed_bare && self.source.is_none() {
            progress.note(
                "the signature covers the executable alone; `--rebuild` confirms the record beside it",
            );
        }
        let is_covered = record.is_some()
            || verification.signature.signer().is_some()
            || !verification.checksum_files.is_empty();
        if format == dx_classic::Tar.name() && !is_covered {
            progress.warn(
                "a plain tar has no checksum of its content, so only its headers were checked",
            );
        }
        // A rebuild from a record fails on these instead.
        if self.source.is_none() || record.is_none() {
            for hazard in artifact.archive.hazards()? {
                progress.warn(format_args!(
                    "another tool may unpack it differently: {hazard}"
                ));
            }
        }
        verification.source = self.source.as_ref().map(|options| {
            self.hold_to_source(artifact, record.as_ref(), &entries, options)
                .unwrap_or_else(SourceCheck::stopped)
        });
        Ok(verification)
    }

    fn sections(
        &self,
        artifact: &Artifact,
        index: &Sections,
        intact: Verification,
    ) -> Result<Verification> {
        if (self.source.as_ref()).is_some_and(|it| it.foreign.steers_search()) {
            let message =
                "each section is rebuilt as its record says, so no selection can be given";
            return Err(Failure::usage(message).with_hint(sections::TAKE_ONE));
        }
        let records = sections::check(artifact, index)?;
        let source = self.source.as_ref().map(|options| {
            let joined = Joined {
                artifact,
                index,
                records: &records,
                exact: options.exact,
                context: self.context,
            };
            let alone = |section: &Artifact, record: &Record| {
                self.hold_to_source(section, Some(record), &section.digests()?, options)
            };
            joined.rebuild(alone).unwrap_or_else(SourceCheck::stopped)
        });
        Ok(Verification {
            sections: records.into_keys().collect(),
            source,
            ..intact
        })
    }

    /// The result for a file whose bytes and signature have passed. Every kind of file comes here.
    fn intact(&self, file: &Path, format: &'static str, signature: Signature) -> Verification {
        Verification {
            file: file.to_owned(),
            format,
            signature,
            locked: false,
            sections: Vec::new(),
            checksum_files: Vec::new(),
            tally: None,
            attestation_file: None,
            lock: None,
            source: None,
        }
    }

    /// Holds a file, which has a valid signature by `embedded` inside it if any, to the signatures
    /// and checksums beside it, and to the trusted keys.
    fn check_side_files(
        &self,
        file: &Path,
        bytes: &[u8],
        format: &'static str,
        embedded: Option<PublicKey>,
    ) -> Result<Verification> {
        let progress = self.context.progress();
        let signature = match &self.known_signer {
            Some(known) => known.check(file, bytes, embedded, progress)?,
            None => {
                let signed = Signed::find(file, bytes, embedded, self.trusted, progress)?;
                if !self.attestations.replace_signature {
                    signed.require(self.trusted)?;
                }
                match signed.signer {
                    None if signed.unknown_key_id.is_some() => Signature::Keyless,
                    signer => Signature::new(signer, self.trusted),
                }
            }
        };
        let matching = checksums::check(file, bytes)?;
        let mut verification = self.intact(file, format, signature);
        verification.checksum_files = matching.iter().map(|it| it.display().to_string()).collect();
        Ok(verification)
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
        // A crate's publisher can add a record, and must not get a build that way. The record of an
        // artifact of sources asks for none.
        let asks_build = record.is_some_and(|it| it.build.is_some());
        let is_crate = asks_build && PublishedCrate::is_one(artifact)?;
        if let Some(record) = record.filter(|_| !is_crate) {
            if options.foreign.steers_search() {
                return Err(Failure::usage(
                    "its record says how to build it, so no selection or recipe can be given",
                ));
            }
            let rebuild = Rebuild {
                artifact,
                entries,
                record,
                offline: options.offline,
                exact: options.exact,
                command: &format!(
                    "cargo dx verify {} {}",
                    shell_quote(&artifact.path.to_string_lossy()),
                    options.flags
                ),
                sysroots: &options.foreign.sysroots()?,
                context,
            };
            return rebuild.run(&options.origin);
        }
        if let Some(published) = PublishedCrate::read(artifact)? {
            let check = published.check(&options.origin, options.exact, context)?;
            return Ok(SourceCheck::Crate(check.into()));
        }
        if let Some(outcome) =
            foreign::rebuild(artifact, &options.origin, &options.foreign, context)?
        {
            return Ok(SourceCheck::Foreign(outcome));
        }
        let message = format!(
            "`{}` has no `{}` and no Rust binary, so there is nothing to rebuild from",
            artifact.path.display(),
            record::PATH
        );
        Err(Failure::new(Code::NoRecord, message).with_hint(
            "only a crate, a Rust binary, or what `cargo dx pack` made from a project, can be rebuilt; \
             `cargo dx diff` compares any two archives",
        ))
    }
}

impl Verification {
    /// Set unless the file passes.
    pub fn failure(&self) -> Option<&Failure> {
        let too_few = self.tally.as_ref().and_then(|tally| tally.failure.as_ref());
        self.source_failure().or(too_few)
    }

    /// What its source has shown, if the file passes and was held to one.
    fn pass(&self) -> Option<Pass<'_>> {
        let (verdict, commit, is_confirmed, followed_record) = match self.source.as_ref()? {
            SourceCheck::Rebuilt(it) => (it.verdict, &it.commit, it.commit_confirmed, true),
            SourceCheck::Crate(it) => (it.verdict, &it.commit, it.commit_confirmed, false),
            SourceCheck::Foreign(it) => (it.verdict, &it.commit, true, false),
            SourceCheck::Stopped { .. } => return None,
        };
        let pass = Pass {
            verdict,
            commit: commit.as_deref().filter(|_| is_confirmed),
            followed_record,
            c_runtimes: match &self.source {
                Some(SourceCheck::Rebuilt(it)) => Some(&it.c_runtimes),
                _ => None,
            },
        };
        self.failure().is_none().then_some(pass)
    }

    fn source_failure(&self) -> Option<&Failure> {
        match self.source.as_ref()? {
            SourceCheck::Rebuilt(outcome) => outcome.failure.as_ref(),
            SourceCheck::Crate(check) => check.failure.as_ref(),
            SourceCheck::Foreign(outcome) => outcome.failure.as_ref(),
            SourceCheck::Stopped { failure, .. } => Some(failure),
        }
    }
}

impl From<Outcome> for SourceCheck {
    fn from(outcome: Outcome) -> Self {
        Self::Rebuilt(outcome.into())
    }
}

impl SourceCheck {
    /// A source can prove to be the wrong one before there is anything to compare.
    fn stopped(failure: Failure) -> Self {
        Self::Stopped {
            verdict: (failure.code() == Code::DiffersSource).then_some(Verdict::WrongSource),
            causes: Vec::from_iter(
                (failure.code() == Code::ToolchainMissing).then(|| Reason::missing_rustc(&failure)),
            ),
            failure,
        }
    }
}

/// JSON cannot hold a path that is not UTF-8.
fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}
