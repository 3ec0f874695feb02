//! Getting a lock from whatever the user names: a DXL file, a text lock file or an artifact.

use std::path::Path;

use dx_core::Bytes;
use dx_core::keys::PublicKey;
use dx_dxl::{Contents, Graph, Lock};

use crate::artifact::{Artifact, bare, formats, read_input, record, sections};
use crate::error::{Code, Failure, Result};
use crate::system::context::Context;
use crate::system::units;

/// Far more than the lock file of any project.
const MAX_EMBEDDED_LEN: u64 = 64 << 20;

/// Names `path` in a failure.
pub(crate) fn about<E: Into<Failure>>(path: &Path) -> impl Fn(E) -> Failure {
    move |error| error.into().context(format_args!("`{}`", path.display()))
}

/// A lock whose tables have all been verified.
pub(crate) fn open(path: &Path, context: &Context) -> Result<Lock> {
    open_with(path, context, |lock| lock.verify().map(drop))
}

/// A lock that is only known to be undamaged, which is enough for a lookup and much quicker.
pub(crate) fn open_for_lookup(path: &Path, context: &Context) -> Result<Lock> {
    open_with(path, context, Lock::check_hash)
}

pub(crate) fn contents(path: &Path, context: &Context) -> Result<Contents> {
    open(path, context)?.contents().map_err(about(path))
}

fn open_with(
    path: &Path,
    context: &Context,
    check: fn(&Lock) -> dx_core::Result<()>,
) -> Result<Lock> {
    let bytes = read_input(path)?;
    let lock = if Lock::detect(&bytes) {
        Lock::from_bytes(bytes).map_err(about(path))?
    } else if formats::is_archive(&bytes) || bare::has_record(path, &bytes) {
        embedded(&Artifact::from_bytes(path, bytes, &context.read)?)?
    } else {
        let imported = Contents::parse(&bytes).and_then(|contents| contents.to_lock());
        return imported.map_err(about(path));
    };
    check(&lock).map_err(about(path))?;
    Ok(lock)
}

/// Warns of each dependency that `graph` has no edge for.
pub(crate) fn warn_of_unresolved(graph: &Graph, context: &Context) {
    const SPELLED_OUT: usize = 20;
    let packages = graph.packages();
    let mut all = graph.unresolved();
    for unresolved in all.by_ref().take(SPELLED_OUT) {
        let needed = unresolved.requirement;
        let fault = match unresolved.candidates.len() {
            0 => "is not in the lock file".to_owned(),
            count => format!("is ambiguous: {count} packages fit it"),
        };
        context.progress().warn(format_args!(
            "the dependency `{}` of {} {fault}; it is left out of the graph until cargo writes the lock file again",
            format!("{} {}", needed.name, needed.range).trim_end(),
            packages[unresolved.package],
        ));
    }
    if all.next().is_some() {
        context
            .progress()
            .warn("more dependencies are left out in the same way");
    }
}

/// Refuses a lock whose export would not have the packages that it lists.
pub(super) fn check_export(lock: &Lock, path: &Path) -> Result<()> {
    lock.export(lock.revision()).map(drop).map_err(about(path))
}

/// The lock that `pack` put in `artifact`.
fn embedded(artifact: &Artifact) -> Result<Lock> {
    let (path, member) = (&artifact.path, record::LOCK_PATH);
    let found = artifact
        .read_member(member, MAX_EMBEDDED_LEN)
        .map_err(about(path))?;
    if found.is_none() && sections::read(artifact)?.is_some() {
        let message = format!("`{}` has a lock for each of its targets", path.display());
        return Err(Failure::new(Code::NoLock, message).with_hint(sections::TAKE_ONE));
    }
    let bytes = found.ok_or_else(|| {
        Failure::new(Code::NoLock, format!("`{}` has no `{member}`", path.display()))
            .with_hint("only what `cargo dx pack` made from a project has one; `cargo dx cat` can pipe any other lock file to `-`")
    })?;
    Lock::from_bytes(bytes).map_err(|error| about(path)(error.context(member)))
}

/// A verified DXL file, for the commands that mean nothing for any other kind.
pub(super) fn verified_dxl(path: &Path, bytes: Bytes) -> Result<Lock> {
    let is_dxl = Lock::detect(&bytes);
    let lock = Lock::from_bytes(bytes)
        .map_err(about(path))
        .map_err(|failure| match is_dxl {
            true => failure,
            false => failure
                .with_hint("`cargo dx lock import` makes one from a lock file or an artifact"),
        })?;
    lock.verify().map_err(about(path))?;
    Ok(lock)
}

/// Checks every byte of a DXL file, or of an artifact and the lock in it, and that one of `trusted`
/// signed it.
pub(crate) fn verify(
    path: &Path,
    bytes: Bytes,
    trusted: &[PublicKey],
    context: &Context,
) -> Result<Verified> {
    let is_embedded = formats::is_archive(&bytes) || bare::has_record(path, &bytes);
    let (signer, lock) = if is_embedded {
        let artifact = Artifact::from_bytes(path, bytes, &context.read)?;
        let signer = artifact.verify(trusted, context.progress())?;
        let lock = embedded(&artifact)?;
        lock.verify().map_err(about(path))?;
        (signer, lock)
    } else {
        let lock = verified_dxl(path, bytes)?;
        PublicKey::require(lock.signer(), trusted).map_err(about(path))?;
        (lock.signer(), lock)
    };
    check_export(&lock, path)?;
    note_chain(&lock, context)?;
    Ok(Verified {
        lock,
        signer,
        is_embedded,
    })
}

/// Says how much of the log of a verified lock was held to stored links.
pub(crate) fn note_chain(lock: &Lock, context: &Context) -> Result<()> {
    let count = lock.unlinked_entries()?;
    if count > 0 {
        context.progress().note(format_args!(
            "the log ends in {} with no stored link, so a change there would not show; \
             an earlier cargo-dx stored none, and the next revision adds those that it can",
            units::count(count, "entry")
        ));
    } else if lock.revision() > 0 {
        (context.progress()).status("Chained", "each entry of the log matches its stored link");
    }
    Ok(())
}

/// What was made from the links of a lock, or `None` if it has too long a history to compute them.
/// A file that lacks its last links is sound all the same.
pub(crate) fn unless_too_long<T>(
    result: dx_core::Result<T>,
    context: &Context,
) -> dx_core::Result<Option<T>> {
    match result {
        Err(error) if error.refusal() == Some(dx_core::Refusal::LimitExceeded) => {
            context.progress().warn(
                "the history is too long to be chained to its end; a signature covers all of it",
            );
            Ok(None)
        }
        result => result.map(Some),
    }
}

/// Refuses a verified lock whose history does not start with the one that ends in `link`.
pub(crate) fn require_link(lock: &Lock, link: dx_core::Sha256) -> dx_core::Result<()> {
    if lock.chain()?.contains(&link) {
        return Ok(());
    }
    Err(dx_core::Refusal::HashMismatch
        .because(format!("no revision has the link {link:.12}"))
        .with_hint("its log was rewritten or cut short, or it is another lock file"))
}

/// A lock of which every byte has been checked.
pub(crate) struct Verified {
    pub lock: Lock,
    /// Of the artifact, if the lock came out of one.
    pub signer: Option<PublicKey>,
    pub is_embedded: bool,
}
