//! Writing DXL files. Each change waits for other writers, and replaces the file whole.

use std::path::Path;
use std::time::SystemTime;

use dx_core::keys::SigningKey;
use dx_core::{AtomicFile, Bytes, IoContext};
use dx_dxl::{Contents, Ecosystem, Editor, Lock, Reason, WriteGuard};

use super::read::{self, about};
use crate::artifact::{is_stdin, read_input};
use crate::error::{Failure, Result};
use crate::system::context::Context;
use crate::system::progress::Progress;
use crate::system::{epoch, units};

/// How a DXL file is to be written.
#[derive(Clone, Copy)]
pub(crate) struct Storage<'a> {
    pub key: Option<&'a SigningKey>,
    /// Whether to compress its tables. By default a new file is not, and an old one stays as it is.
    pub compress: Option<bool>,
}

impl Storage<'_> {
    fn apply(self, lock: Lock) -> Result<Lock> {
        let lock = match self.compress {
            Some(true) => lock.compressed()?,
            Some(false) => lock.decompressed()?,
            None => lock,
        };
        Ok(match self.key {
            Some(key) => lock.signed(key)?,
            None => lock,
        })
    }
}

/// Writes the packages of `input` to `output` as a DXL file without history.
pub(crate) fn import(
    input: &Path,
    output: &Path,
    storage: Storage<'_>,
    context: &Context,
) -> Result<Lock> {
    refuse_overwriting(input, output)?;
    let mut lock = read::open(input, context)?;
    if lock.revision() > 0 || lock.signer().is_some() || lock.is_compressed() {
        lock = lock.contents()?.to_lock()?;
    }
    let lock = storage.apply(lock).map_err(about(input))?;
    read::check_export(&lock, input)?;
    if lock.ecosystem() == Ecosystem::Cargo {
        read::warn_of_unresolved(&lock.graph()?, context);
    }
    let guard = guard_new(output)?;
    replace_log(output, || guard.replace(&lock), context.progress())?;
    Ok(lock)
}

/// Writes an exported lock file to `path`.
pub(crate) fn write_text(path: &Path, text: &str, progress: &dyn Progress) -> Result<()> {
    replace_log(
        path,
        || AtomicFile::write_whole(path, text.as_bytes()),
        progress,
    )
}

/// Runs `write`, and warns if what it replaced at `path` was a DXL file with a log.
fn replace_log(
    path: &Path,
    write: impl FnOnce() -> dx_core::Result<()>,
    progress: &dyn Progress,
) -> Result<()> {
    let old = path.is_file().then(|| Lock::open(path).ok()).flatten();
    let revisions = old.map_or(0, |lock| lock.revision());
    write()?;
    if revisions > 0 {
        progress.warn(format_args!(
            "replaced `{}` and its log of {}; `cargo dx lock update` keeps the log",
            path.display(),
            units::count(revisions, "revision")
        ));
    }
    Ok(())
}

pub(crate) fn refuse_overwriting(input: &Path, output: &Path) -> Result<()> {
    match (input.canonicalize(), output.canonicalize()) {
        (Ok(from), Ok(to)) if from == to => {
            let message = format!("`{}` is both the input and the output", output.display());
            Err(Failure::usage(message).with_hint("give another name to `-o`"))
        }
        _ => Ok(()),
    }
}

/// Signs `file`, which held `bytes` a moment ago, and writes the result to `destination`.
pub(crate) fn sign(
    file: &Path,
    mut bytes: Bytes,
    destination: &Path,
    key: &SigningKey,
    progress: &dyn Progress,
) -> Result<Lock> {
    let guard = guard_new(destination)?;
    // An update may have landed while we waited.
    if !is_stdin(file) && file.is_file() {
        bytes = read_input(file)?;
    }
    let lock = Lock::from_bytes(bytes).map_err(about(file))?;
    let signed = lock.signed(key).map_err(about(file))?;
    read::check_export(&signed, file)?;
    if let Some(earlier) = lock.signer().filter(|earlier| *earlier != key.public_key()) {
        progress.warn(format_args!("replacing the signature by {earlier}"));
    }
    drop(lock);
    guard.replace(&signed)?;
    Ok(signed)
}

/// What a DXL file is to hold next.
pub(crate) enum Revision<'a> {
    /// The packages of this newer lock file.
    Update(&'a Path),
    /// An earlier revision; by default the one before the latest.
    Rollback(Option<usize>),
}

/// A DXL file after a revision.
pub(crate) struct Revised {
    pub lock: Lock,
    pub before: Contents,
    pub after: Contents,
    /// False if it already said the same, so that the log has nothing new.
    pub is_changed: bool,
    /// Whether it was compressed and no longer is, or the reverse.
    pub is_recompressed: bool,
}

impl Revision<'_> {
    /// Revises `file`. Without a `reason`, the log says what was done.
    pub fn apply(
        &self,
        file: &Path,
        reason: Option<&str>,
        storage: Storage<'_>,
        context: &Context,
    ) -> Result<Revised> {
        let open =
            || Ok::<_, Failure>((guard(file)?, read::verified_dxl(file, read_input(file)?)?));
        let ((guard, old), after, done) = match *self {
            // It may come through a pipe, so it is read before other writers are made to wait.
            Self::Update(newer) => {
                let after = read::contents(newer, context)?;
                // The file name only: a lock file is shared, and a path is local.
                let name = newer.file_name().unwrap_or_default().display();
                (open()?, after, format!("update from {name}"))
            }
            Self::Rollback(to) => {
                let (guard, old) = open()?;
                let revision = to.or(old.revision().checked_sub(1)).ok_or_else(|| {
                    let fault =
                        "there is nothing to roll back: it has not changed since its import";
                    about(file)(Failure::usage(fault))
                })?;
                let after = old.contents_at(revision).map_err(about(file))?;
                (
                    (guard, old),
                    after,
                    format!("roll back to revision {revision}"),
                )
            }
        };
        let now = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |time| time.as_secs());
        let reason = Reason::at(
            reason.map_or(done, str::to_owned),
            epoch::choose(Some(now))?,
        );
        // Compressing comes last and once, so a file that outgrows it can still be revised.
        let base = old.decompressed()?;
        let mut editor = Editor::new(&base)?;
        editor.apply(&after).map_err(about(file))?;
        let is_changed = editor.is_changed();
        let lock = match is_changed {
            true => {
                let lock = editor.finish(&reason)?;
                let linked = read::unless_too_long(lock.linked(), context);
                linked.map_err(about(file))?.unwrap_or(lock)
            }
            false => old.clone(),
        };
        let compress = storage.compress.or(Some(old.is_compressed()));
        let lock = Storage {
            compress,
            ..storage
        }
        .apply(lock)
        .map_err(about(file))?;
        // The log cannot be made again, so only what will open may take its place.
        lock.verify()
            .and_then(|_| lock.export(lock.revision()))
            .map_err(|error| about(file)(error.context("in the new revision")))?;
        let (before, earlier_signer) = (old.contents()?, old.signer());
        let is_same_file = old.as_bytes() == lock.as_bytes();
        let is_recompressed = old.is_compressed() != lock.is_compressed();
        // Windows cannot replace a file that is still mapped.
        drop((old, base));
        if !is_same_file {
            guard.replace(&lock)?;
        }
        if let (Some(signer), None) = (earlier_signer, lock.signer()) {
            context.progress().warn(format_args!(
                "the new revision is not signed, as the last was by {signer}; use `--sign` or `cargo dx sign`"
            ));
        }
        Ok(Revised {
            lock,
            before,
            after,
            is_changed,
            is_recompressed,
        })
    }
}

/// Waits for other writers of `path`.
fn guard(path: &Path) -> Result<WriteGuard> {
    if is_stdin(path) {
        return Err(
            Failure::usage("a DXL file cannot be written to standard output")
                .with_hint("give the name of a file"),
        );
    }
    Ok(WriteGuard::acquire(path)?)
}

/// As [`guard`], for a file whose directory may not exist yet.
fn guard_new(path: &Path) -> Result<WriteGuard> {
    if let Some(directory) = path.parent() {
        std::fs::create_dir_all(directory).cannot("create", directory)?;
    }
    guard(path)
}
