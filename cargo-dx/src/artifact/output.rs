//! Writing an artifact, its signature and its checksum, so that each appears whole or not at all.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use dx_core::keys::{SigningKey, sshsig};
use dx_core::{
    AtomicFile, Bytes, Format, IoContext, Limits, Metadata, Output, Sha256, Tree, WriteOptions,
};

use super::detached::Outdated;
use super::{Artifact, checksum_path, is_stdin, signature_path};
use crate::error::{Failure, Result};
use crate::system::paths;
use crate::system::progress::Progress;
use crate::system::units;

/// An artifact that has been written.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Written {
    pub path: PathBuf,
    pub format: &'static str,
    pub size: u64,
    pub sha256: Sha256,
    /// The fingerprint of the key that signed it.
    pub signer: Option<String>,
    /// Where the signature is, if the format has no room for it.
    pub signature_file: Option<PathBuf>,
}

/// Writes `tree` to `path`, signed if there is a `key`, with `FILE.sha256` beside it.
pub(crate) fn publish(
    path: &Path,
    format: &dyn Format,
    tree: &Tree,
    metadata: &Metadata,
    options: &WriteOptions,
    key: Option<&SigningKey>,
    progress: &dyn Progress,
) -> Result<Written> {
    // Some formats could hold such a path, but no reader here would accept the archive.
    let limits = Limits::default();
    for item in tree.items() {
        limits.check_path(item.path())?;
    }
    let task = progress.begin("Packing", None);
    task.advance(0, &units::size(tree.total_size()));
    let file = write_signed(
        path,
        format,
        |out| format.write(tree, metadata, options, out),
        key,
    )?;
    drop(task);
    commit(path, format, Body::New(file), key, true, progress)
}

/// As [`publish`], for the archive that `write` gives. `FILE.sha256` is written only to replace one.
pub(crate) fn publish_with(
    path: &Path,
    format: &dyn Format,
    write: impl FnOnce(&mut dyn Output) -> dx_core::Result<()>,
    key: Option<&SigningKey>,
    progress: &dyn Progress,
) -> Result<Written> {
    let task = progress.begin("Writing", None);
    let file = write_signed(path, format, write, key)?;
    drop(task);
    let with_checksum = checksum_path(path).exists();
    commit(path, format, Body::New(file), key, with_checksum, progress)
}

/// As [`publish_with`], for bytes that a stranger chose. The checksums and signatures that wait
/// beside `path` are the user's means to check them, so they are not made to fit.
pub(super) fn publish_received(
    path: &Path,
    write: impl FnOnce(&mut dyn Output) -> dx_core::Result<()>,
    progress: &dyn Progress,
) -> Result<Written> {
    let format: &dyn Format = &super::bare::Bare;
    let task = progress.begin("Writing", None);
    let file = write_signed(path, format, write, None)?;
    drop(task);
    super::checksums::check_next(path, &file.written()?)?;
    if path.exists() {
        let with_checksum = checksum_path(path).exists();
        return commit(path, format, Body::New(file), None, with_checksum, progress);
    }
    let bytes = file.written()?;
    let (size, sha256) = (bytes.len() as u64, Sha256::of(&bytes));
    drop(bytes);
    file.commit()?;
    Ok(Written {
        path: path.to_owned(),
        format: format.name(),
        size,
        sha256,
        signer: None,
        signature_file: None,
    })
}

fn write_signed(
    path: &Path,
    format: &dyn Format,
    write: impl FnOnce(&mut dyn Output) -> dx_core::Result<()>,
    key: Option<&SigningKey>,
) -> Result<AtomicFile> {
    let mut file = create(path)?;
    write(&mut file)?;
    let Some(key) = key.filter(|_| format.capabilities().signature) else {
        return Ok(file);
    };
    let mut signed = create(path)?;
    format.sign(&file.written()?, key, &mut signed)?;
    Ok(signed)
}

/// Gives `path` the content of `artifact`, which has been verified, and a signature by `key`.
pub(crate) fn publish_signed_copy(
    path: &Path,
    artifact: Artifact,
    key: &SigningKey,
    progress: &dyn Progress,
) -> Result<Written> {
    let format = artifact.format;
    let is_embedded = format.capabilities().signature;
    let body = if !is_embedded && path == artifact.path && !is_stdin(path) {
        Body::InPlace(artifact.bytes.clone())
    } else {
        let mut file = create(path)?;
        if is_embedded {
            format.sign(&artifact.bytes, key, &mut file)?;
        } else {
            file.write_all(&artifact.bytes)?;
        }
        Body::New(file)
    };
    let record = super::bare::PendingRecord::for_copy(path, &artifact)?;
    // Windows cannot replace a file that is still mapped.
    drop(artifact);
    let with_checksum = checksum_path(path).exists();
    let written = commit(path, format, body, Some(key), with_checksum, progress)?;
    record.map(|record| record.commit(progress)).transpose()?;
    Ok(written)
}

/// The archive that side files are written for.
enum Body {
    New(AtomicFile),
    /// It already has its name, and is left alone.
    InPlace(Bytes),
}

fn create(path: &Path) -> Result<AtomicFile> {
    if is_stdin(path) {
        return Err(
            Failure::usage("an archive cannot be written to standard output")
                .with_hint("give the name of a file"),
        );
    }
    Ok(AtomicFile::create(path)?)
}

/// Everything that can run out of space happens before the first file takes its name.
fn commit(
    path: &Path,
    format: &dyn Format,
    body: Body,
    key: Option<&SigningKey>,
    with_checksum: bool,
    progress: &dyn Progress,
) -> Result<Written> {
    let (bytes, file) = match body {
        Body::New(file) => (file.written()?, Some(file)),
        Body::InPlace(bytes) => (bytes, None),
    };
    let (size, sha256) = (bytes.len() as u64, Sha256::of(&bytes));
    let detached = key.filter(|_| !format.capabilities().signature);
    let signature = signature_path(path);
    let mut side_files = Vec::new();
    if let Some(key) = detached {
        side_files.push(side_file(&signature, &sshsig::sign(key, &bytes)?)?);
    }
    if with_checksum {
        side_files.push(side_file(
            &checksum_path(path),
            &checksum_line(sha256, path),
        )?);
    }

    let _turn = lock_directory_of(path);
    let is_stale = |old: Vec<u8>| {
        old.starts_with(b"-----BEGIN SSH SIGNATURE") && sshsig::verify(&old, &bytes).is_err()
    };
    let has_stale_signature = detached.is_none() && fs::read(&signature).is_ok_and(is_stale);
    let outdated = Outdated::by(path, &bytes);
    drop(bytes);
    file.into_iter()
        .chain(side_files)
        .try_for_each(AtomicFile::commit)?;
    outdated.retire(progress)?;
    if has_stale_signature {
        fs::remove_file(&signature).cannot("remove", &signature)?;
        progress.warn(format_args!(
            "removed `{}`, which signed the file that was replaced",
            signature.display()
        ));
    }
    super::sums::refresh(path, sha256, progress)?;
    Ok(Written {
        path: path.to_owned(),
        format: format.name(),
        size,
        sha256,
        signer: key.map(|key| key.public_key().to_string()),
        signature_file: detached.map(|_| signature),
    })
}

fn side_file(path: &Path, text: &str) -> Result<AtomicFile> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(text.as_bytes())?;
    Ok(file)
}

/// Keeps two packs at once from pairing one's artifact with the other's checksum. Where a directory
/// cannot be locked, each file is still whole.
pub(super) fn lock_directory_of(path: &Path) -> Option<File> {
    let path = std::path::absolute(path).ok()?;
    let held = if cfg!(windows) {
        // Windows cannot lock a directory, so an empty file among the user's temporary ones stands for it.
        let name = Sha256::of(
            path.parent()?
                .canonicalize()
                .ok()?
                .as_os_str()
                .as_encoded_bytes(),
        );
        let file = std::env::temp_dir().join(format!("dx-{name:.16}.lock"));
        File::options()
            .create(true)
            .truncate(false)
            .write(true)
            .open(file)
    } else {
        File::open(path.parent()?)
    };
    held.ok().filter(|held| held.lock().is_ok())
}

fn checksum_line(sha256: Sha256, path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    dx_core::checksums::line(sha256, &name)
}

impl Written {
    /// Says that it has been packed, with that many `entries`, and who signed it.
    pub fn announce(&self, entries: usize, progress: &dyn Progress) {
        let (entries, size) = (units::count(entries, "entry"), units::size(self.size));
        let shown = paths::shown(&self.path);
        progress.status(
            "Packed",
            format_args!("{} ({entries}, {size})", shown.display()),
        );
        if let Some(signer) = &self.signer {
            let place = paths::shown(self.signature_file.as_ref().unwrap_or(&self.path));
            progress.status("Signed", format_args!("{} with {signer}", place.display()));
        }
    }
}
