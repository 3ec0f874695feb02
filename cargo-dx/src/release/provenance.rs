//! What an attestation says of a build, taken from the artifact's own record and lock.

use std::path::Path;

use dx_attest::{Resource, Role, Statement};
use dx_core::Sha256;
use dx_dxl::{Algorithm, Lock, Package};
use serde_json::json;

use crate::artifact::Artifact;
use crate::artifact::record::{self, Record};
use crate::error::Result;

/// The name of the dependency that is the source's commit, or its archive.
pub(crate) const SOURCE: &str = "source";
/// The name of the dependency that is the local files which the build read.
const INPUTS: &str = "inputs";

/// A statement by this program about `file`, which so far says nothing of its build.
pub(crate) fn about(role: Role, file: &Path, sha256: Sha256) -> Statement {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let mut statement = Statement::new(role, name, sha256);
    let (tool, version) = (env!("CARGO_PKG_NAME"), env!("CARGO_PKG_VERSION"));
    statement.versions.insert(tool.into(), version.into());
    statement
}

/// The maker's statement: all that the record says of how `artifact` was made.
pub(crate) fn of_maker(artifact: &Artifact) -> Result<Statement> {
    let mut statement = about(Role::Maker, &artifact.path, Sha256::of(&artifact.bytes));
    let Some(record) = Record::read(artifact)? else {
        let pack = json!({ "format": artifact.format.name() });
        statement.parameters.insert("pack".into(), pack);
        return Ok(statement);
    };
    let (source, checkout) = (&record.source, &record.source.checkout);
    let claimed = json!({
        "repository": source.repository,
        "commit": checkout.commit,
        "dirty": checkout.dirty,
    });
    statement.parameters.insert(SOURCE.into(), claimed);
    if let Some(commit) = checkout.commit.as_ref().filter(|_| !checkout.dirty) {
        let resource = commit_at(commit, source.repository.as_deref());
        statement.dependencies.push(resource);
    }
    if let Some(build) = &record.build {
        let surroundings = json!(build.surroundings);
        statement
            .circumstances
            .insert("surroundings".into(), surroundings);
    }
    describe_build(&mut statement, artifact, &record)?;
    Ok(statement)
}

/// Adds the parts of `record` that a rebuild confirms, and so a rebuilder can attest too.
pub(crate) fn describe_build(
    statement: &mut Statement,
    artifact: &Artifact,
    record: &Record,
) -> Result<()> {
    let chosen = [
        ("packages", json!(record.packages)),
        ("directory", json!(record.source.directory)),
        ("build", json!(record.build.as_ref().map(|it| &it.options))),
        (
            "toolchain",
            json!(record.build.as_ref().map(|_| &record.toolchain)),
        ),
        ("recipe", json!(record.recipe)),
        ("epoch", json!(record.epoch)),
        ("pack", json!(record.pack)),
    ];
    let present = chosen.into_iter().filter(|(_, value)| !value.is_null());
    statement
        .parameters
        .extend(present.map(|(key, value)| (key.to_owned(), value)));
    statement
        .dependencies
        .push(Resource::file(INPUTS, record.source.sha256));
    if let Some(lock) = artifact.read_member(record::LOCK_PATH, record::MAX_LEN)? {
        let contents = Lock::from_bytes(lock)?.contents()?;
        statement
            .dependencies
            .extend(contents.packages().filter_map(crate_of));
    }
    Ok(())
}

/// The source's commit, with the address of its repository if that is one that others can use.
pub(crate) fn commit_at(commit: &str, repository: Option<&str>) -> Resource {
    let url = repository.filter(|url| url.contains("://") && !url.starts_with("file:"));
    let url = url.map(|url| record::without_credentials(url.trim_start_matches("git+")));
    Resource::commit(SOURCE, commit).at(url.map(|url| format!("git+{url}")))
}

/// A crate from a registry or from git. One from a path is among the inputs.
fn crate_of(package: &Package) -> Option<Resource> {
    let source = dx_dxl::without_credentials(package.source()?);
    let resource = match package.checksums() {
        [checksum] if checksum.algorithm() == Algorithm::Sha256 => {
            Resource::file(package.to_string(), checksum.to_hex().parse().ok()?)
        }
        _ => Resource::commit(package.to_string(), source.rsplit_once('#')?.1),
    };
    Some(resource.at(Some(source)))
}
