//! What a file says about itself. Nothing here checks it.

use std::collections::BTreeMap;
use std::path::Path;

use dx_core::{Metadata, Sha256};
use dx_dxl::Lock;
use serde::{Serialize, Serializer};

use super::bare;
use super::binaries::Binary;
use super::provenance::Provenance;
use super::record::Record;
use super::{Artifact, read_input};
use crate::error::Result;
use crate::system::context::Context;

/// The result of `info`. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum Description {
    Archive(Box<ArchiveDescription>),
    Lock {
        format: &'static str,
        sha256: Sha256,
        #[serde(flatten)]
        summary: LockSummary,
    },
}

#[derive(Debug, Serialize)]
pub(crate) struct ArchiveDescription {
    pub format: &'static str,
    pub size: u64,
    pub sha256: Sha256,
    /// The digest without any embedded signature.
    pub identity: Sha256,
    pub timestamp: Option<u64>,
    pub entries: usize,
    pub unpacked_size: u64,
    pub signer: Option<String>,
    pub metadata: Metadata,
    /// What only this format has, in the format's own order.
    #[serde(serialize_with = "as_object")]
    pub details: Vec<(&'static str, String)>,
    pub record: Option<Record>,
    /// Where a published crate says that it comes from.
    #[serde(rename = "crate", skip_serializing_if = "Option::is_none")]
    pub provenance: Option<Provenance>,
    /// Where there is no record, what the Rust binaries tell of their making.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub binaries: Vec<Binary>,
    /// The format's tables, if they were asked for.
    pub view: Option<serde_json::Value>,
}

/// The figures of a whole DXL file.
#[derive(Debug, Serialize)]
pub(crate) struct LockSummary {
    pub ecosystem: &'static str,
    /// The name of the text file that it stands for.
    #[serde(skip)]
    pub file_name: &'static str,
    pub lockfile_version: u32,
    pub package_count: usize,
    pub edge_count: usize,
    pub revision: usize,
    /// The entries at the end of the log that have no stored link.
    pub unlinked_entries: usize,
    pub compressed: bool,
    pub size: u64,
    pub identity: Sha256,
    pub signer: Option<String>,
}

impl Description {
    /// Describes the file at `path`. The view of an archive's tables is costly, so it is optional.
    pub fn of(path: &Path, with_view: bool, context: &Context) -> Result<Self> {
        let bytes = read_input(path)?;
        if Lock::detect(&bytes) {
            let describe = || {
                let lock = Lock::from_bytes(bytes)?;
                Ok(Self::Lock {
                    format: LockSummary::FORMAT,
                    sha256: Sha256::of(lock.as_bytes()),
                    summary: LockSummary::of(&lock)?,
                })
            };
            return describe().map_err(|failure: crate::error::Failure| {
                failure.context(format_args!("`{}`", path.display()))
            });
        }
        let artifact = match bare::without_record(path, &bytes) {
            Some(binary) => binary,
            None => Artifact::from_bytes(path, bytes, &context.as_installers_read())?,
        };
        ArchiveDescription::of(&artifact, with_view, context).map(|it| Self::Archive(it.into()))
    }
}

impl ArchiveDescription {
    fn of(artifact: &Artifact, with_view: bool, context: &Context) -> Result<Self> {
        let (archive, progress) = (&artifact.archive, context.progress());
        let (metadata, entries) = (archive.metadata()?, archive.entries()?);
        let (details, identity) = (archive.details()?, archive.identity()?);
        let signer = match archive.signer()? {
            Some(signer) => Some(signer),
            None => or_warning(artifact.detached_signer(progress), context),
        };
        let record = or_warning(Record::read(artifact), context);
        let provenance = match &record {
            None => or_warning(Provenance::of(artifact), context),
            Some(_) => None,
        };
        let binaries = record.is_none().then(|| Binary::listed_in(artifact));
        let binaries = or_warning(binaries.transpose(), context).unwrap_or_default();
        artifact.warn_of_notices(progress);
        let view = with_view.then(|| archive.json_view()).transpose()?;
        // A number such as 1e999 is valid JSON that no float holds.
        let view = view.flatten().and_then(|json| {
            serde_json::from_str(&json)
                .inspect_err(|error| {
                    progress.warn(format_args!("the view of its tables is left out: {error}"))
                })
                .ok()
        });
        Ok(Self {
            format: artifact.format.name(),
            size: artifact.bytes.len() as u64,
            sha256: Sha256::of(&artifact.bytes),
            identity,
            timestamp: archive.timestamp(),
            entries: entries.len(),
            unpacked_size: entries.iter().map(|entry| entry.size).sum(),
            signer: signer.map(|signer| signer.to_string()),
            metadata,
            details,
            record,
            provenance,
            binaries,
            view,
        })
    }
}

impl LockSummary {
    /// What stands for a DXL file where an archive has the name of its format.
    pub const FORMAT: &str = "dxl";

    pub fn of(lock: &Lock) -> Result<Self> {
        Ok(Self {
            ecosystem: lock.ecosystem().name(),
            file_name: lock.ecosystem().file_name(),
            lockfile_version: lock.format_version()?,
            package_count: lock.packages().count(),
            edge_count: lock.edge_count(),
            revision: lock.revision(),
            unlinked_entries: lock.unlinked_entries()?,
            compressed: lock.is_compressed(),
            size: lock.as_bytes().len() as u64,
            identity: lock.identity(),
            signer: lock.signer().map(|signer| signer.to_string()),
        })
    }
}

/// One damaged part should not hide the rest.
fn or_warning<T>(part: Result<Option<T>>, context: &Context) -> Option<T> {
    part.inspect_err(|failure| context.progress().warn(failure.message()))
        .ok()
        .flatten()
}

fn as_object<S: Serializer>(pairs: &[(&str, String)], serializer: S) -> Result<S::Ok, S::Error> {
    let sorted: BTreeMap<_, _> = pairs.iter().map(|(key, value)| (key, value)).collect();
    sorted.serialize(serializer)
}
