//! `verify --rebuild --attest`: the rebuilder's own statement, which says no more than was shown.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dx_attest::{Resource, Role, Statement};
use dx_core::keys::SigningKey;
use dx_core::{Bytes, Error, Sha256};
use serde_json::json;

use super::foreign::CRuntime;
use crate::artifact::record::Record;
use crate::artifact::{self, Artifact, attestations};
use crate::diff::Verdict;
use crate::error::{Failure, Result};
use crate::project::origin::Origin;
use crate::release::provenance::{self, SOURCE};
use crate::system::context::Context;

/// The key under which a rebuilder's statement has its verdict.
pub(super) const VERDICT: &str = "verdict";

/// What a rebuild that passed has shown.
pub(super) struct Pass<'a> {
    pub verdict: Verdict,
    /// The commit that was built, if nothing had been changed on top of it.
    pub commit: Option<&'a str>,
    /// Whether the file's record was followed, and so is confirmed.
    pub followed_record: bool,
    /// The C runtimes that a rebuild from a record took in place of this machine's.
    pub c_runtimes: Option<&'a BTreeMap<String, CRuntime>>,
}

/// A statement that will be written if the rebuild passes.
///
/// What it takes from the file and from a source archive is read before any build script has run.
pub(super) struct Pending<'a> {
    key: &'a SigningKey,
    destination: PathBuf,
    origin: &'a Origin,
    source_archive: Option<Sha256>,
    statement: Statement,
    /// The same with what the file's record says, if it has one.
    with_record: Option<Statement>,
}

/// The file of attestations that goes with `file`, unless another is `given`.
pub(super) fn place(file: &Path, given: Option<&Path>) -> Result<PathBuf> {
    match given {
        Some(given) => Ok(given.to_owned()),
        None if artifact::is_stdin(file) => Err(Failure::usage(
            "standard input has no attestations beside it",
        )
        .with_hint("name their file with `--attestations`")),
        None => Ok(artifact::attestations_path(file)),
    }
}

impl<'a> Pending<'a> {
    pub fn new(
        file: &Path,
        bytes: &Bytes,
        key: &'a SigningKey,
        destination: PathBuf,
        origin: &'a Origin,
        context: &Context,
    ) -> Result<Self> {
        attestations::check_writable(&destination)?;
        let archive = origin
            .from
            .as_ref()
            .filter(|from| Path::new(from).is_file());
        let archive = archive.map(Bytes::open).transpose()?;
        let statement = provenance::about(Role::Rebuilder, file, Sha256::of(bytes));
        // Whatever is wrong with the file is for the verification to report.
        let with_record = || {
            let artifact = Artifact::from_bytes(file, bytes.clone(), &context.read).ok()?;
            let (record, mut statement) = (Record::read(&artifact).ok()??, statement.clone());
            provenance::describe_build(&mut statement, &artifact, &record).ok()?;
            Some(statement)
        };
        Ok(Self {
            key,
            destination,
            origin,
            source_archive: archive.map(|archive| Sha256::of(&archive)),
            with_record: with_record(),
            statement,
        })
    }

    /// Signs and adds the statement. Gives the file that it went to.
    pub fn attest(self, bytes: &[u8], pass: &Pass<'_>, context: &Context) -> Result<PathBuf> {
        let with_record = self.with_record.filter(|_| pass.followed_record);
        let mut statement = with_record.unwrap_or(self.statement);
        // The bytes are mapped, so a build script could have changed them before they were compared.
        if Sha256::of(bytes) != statement.sha256 {
            let message = format!(
                "`{}` changed during the rebuild, so nothing is attested",
                statement.name
            );
            return Err(Error::unusable(message).into());
        }
        let url = self.origin.from.as_ref().and_then(|from| from.to_str());
        let source = match (self.source_archive, pass.commit) {
            (Some(sha256), _) => Some(Resource::file(SOURCE, sha256)),
            (None, commit) => commit.map(|commit| provenance::commit_at(commit, url)),
        };
        if source.is_none() {
            let warning = "the attestation names no commit, since the rebuild did not confirm one";
            context.progress().warn(warning);
        }
        statement.dependencies.splice(..0, source);
        statement
            .circumstances
            .insert(VERDICT.into(), json!(pass.verdict));
        if let Some(runtimes) = pass.c_runtimes.filter(|it| !it.is_empty()) {
            statement
                .circumstances
                .insert("c_runtimes".into(), json!(runtimes));
        }
        attestations::add(&self.destination, &statement, self.key)?;
        Ok(self.destination)
    }
}
