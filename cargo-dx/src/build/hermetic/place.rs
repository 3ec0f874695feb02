//! Getting the fixed directory to ourselves.
//!
//! Where a mount namespace can be had, each build gets a private directory, which it sees under the
//! fixed path. Elsewhere builds take turns in the real one. Both are filled by the same code and lie on the
//! same disk, so a build cannot tell them apart.

use std::fs;
use std::path::{Path, PathBuf};

use dx_core::IoContext;
use dx_core::scratch::Scratch;
use serde::{Deserialize, Serialize};

use super::World;
use super::layout::{Layout, OUTER, PARENT};
use super::lock::{Lock, is_ours};
use crate::error::{Code, Failure, Result};
use crate::system::files;
use crate::system::progress::Progress;

/// Set to `off` to do without a namespace.
#[cfg(target_os = "linux")]
const NAMESPACE_VARIABLE: &str = "DX_NAMESPACE";

/// How a process comes to see a private directory in place of [`PARENT`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Entrance {
    pub directory: PathBuf,
    pub needs_user_namespace: bool,
}

/// A place that is ours until this is dropped.
pub(super) struct Place {
    layout: Layout,
    entrance: Option<Entrance>,
    // Dropped in this order: whoever waits for the lock must find the directory gone.
    _directory: Scratch,
    _lock: Lock,
}

impl Place {
    /// The place will have symlinks to the `linked` directories, so they must stay in sight.
    pub fn claim<'a>(
        world: World,
        mut linked: impl Iterator<Item = &'a Path>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let parent = Path::new(PARENT);
        let hint = format!(
            "a hermetic build runs in `{PARENT}` on every machine, so it needs a directory there that it can write to and run programs from"
        );
        if cfg!(unix) && parent.canonicalize().ok().as_deref() != Some(parent) {
            let message = format!("`{PARENT}` is missing or is a symlink");
            return Err(Failure::new(Code::Unusable, message).with_hint(hint));
        }
        let may_be_private = !world.shares_place && !linked.any(|it| it.starts_with(parent));
        let with_hint = |failure: Failure| match failure.code() {
            Code::Io => failure.with_hint(&hint),
            _ => failure,
        };
        let private = may_be_private.then(Self::private).transpose();
        let place = match private.map_err(with_hint)?.flatten() {
            Some(place) => place,
            None => Self::shared(parent, progress).map_err(with_hint)?,
        };
        refuse_steering(&place.layout)?;
        let root = &place.layout.0;
        fs::create_dir_all(root).cannot("create", root)?;
        #[cfg(unix)]
        set_mode(root, 0o700)?;
        for part in [Layout::home, Layout::temporary, Layout::target] {
            fs::create_dir(part(&place.layout)).cannot("write to", root)?;
        }
        Ok(place)
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn entrance(&self) -> Option<Entrance> {
        self.entrance.clone()
    }

    #[cfg(not(target_os = "linux"))]
    fn private() -> Result<Option<Self>> {
        Ok(None)
    }

    /// `None` if this system gives us no mount namespace.
    #[cfg(target_os = "linux")]
    fn private() -> Result<Option<Self>> {
        if std::env::var_os(NAMESPACE_VARIABLE).is_some_and(|value| value == "off") {
            return Ok(None);
        }
        let (parent, prefix) = (Path::new(PARENT), format!("{OUTER}-private-"));
        for old in files::children(parent) {
            let name = old.file_name().unwrap_or_default().to_string_lossy();
            // Until its owner has locked it, a new directory is empty.
            let is_filled = || !files::children(&old).is_empty();
            if name.starts_with(&prefix) && is_ours(&old) && is_filled() {
                let lock = Lock::open(&old).ok().filter(|it| it.0.try_lock().is_ok());
                lock.inspect(|_| drop(Scratch::adopt(old.clone())));
            }
        }
        let directory = Scratch::directory_in(parent, &prefix)?;
        let path = directory.path();
        let mut lock = Lock::open(path).cannot("open", path)?;
        lock.0.lock().cannot("lock", path)?;
        lock.bequeath();
        Ok(super::namespace::find(path).map(|entrance| Self {
            layout: Layout::below(directory.path()),
            entrance: Some(entrance),
            _directory: directory,
            _lock: lock,
        }))
    }

    /// Waits for the real place. Nothing in it is used unless we made it during this run.
    fn shared(parent: &Path, progress: &dyn Progress) -> Result<Self> {
        /// Another user's directory may be one that they are just about to lock.
        const PATIENCE: u32 = 10;
        let (outer, layout) = (parent.join(OUTER), Layout::below(parent));
        let mut strikes = 0;
        let mut lock = loop {
            match fs::create_dir(&outer) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
                made => made.cannot("create", &outer)?,
            }
            if let Ok(lock) = Lock::open(&outer) {
                lock.wait(&outer, progress)?;
                if !lock.is_of(&outer) {
                    continue;
                } else if is_ours(&outer) {
                    break lock;
                }
            }
            strikes += 1;
            if strikes == PATIENCE {
                return Err(taken(&outer));
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        };
        lock.bequeath();
        #[cfg(unix)]
        set_mode(&outer, 0o755)?;
        let leftovers = || {
            let children = files::children(&outer).into_iter();
            children.filter(|child| cfg!(unix) || !child.ends_with("lock"))
        };
        leftovers().for_each(|leftover| drop(Scratch::adopt(leftover)));
        if leftovers().next().is_some() {
            return Err(taken(&outer));
        }
        Ok(Self {
            _directory: Scratch::adopt(if cfg!(unix) { outer } else { layout.0.clone() }),
            layout,
            entrance: None,
            _lock: lock,
        })
    }
}

/// Cargo and rustup obey these files in any directory above a project. A toolchain file can name
/// programs to run, and anyone may put one in [`PARENT`], also while a build runs.
pub(super) fn refuse_steering(layout: &Layout) -> Result<()> {
    let names = [".cargo/config.toml", ".cargo/config", "Cargo.toml"];
    let above = layout.0.ancestors();
    let for_cargo = above.flat_map(|directory| names.map(|name| directory.join(name)));
    let for_rustup = ["rust-toolchain", "rust-toolchain.toml"];
    let mut obeyed = for_cargo.chain(for_rustup.map(|name| Path::new(PARENT).join(name)));
    // A link that leads nowhere now may lead somewhere when cargo follows it.
    let found = obeyed.find(|file| file.symlink_metadata().is_ok());
    found.map_or(Ok(()), |file| {
        let message = format!("`{}` would steer the build", file.display());
        Err(Failure::new(Code::NotHermetic, message).with_hint("move it out of the way"))
    })
}

fn taken(outer: &Path) -> Failure {
    Failure::new(
        Code::Unusable,
        format!(
            "`{}` is not ours to clear, and a hermetic build needs that path",
            outer.display()
        ),
    )
    .with_hint("no build is using it: have its owner or root remove it, or allow user namespaces")
}

#[cfg(unix)]
fn set_mode(path: &Path, mode: u32) -> Result<()> {
    let permissions = std::os::unix::fs::PermissionsExt::from_mode(mode);
    Ok(fs::set_permissions(path, permissions).cannot("protect", path)?)
}

/// Gives this process the umask 022 until it is dropped, since a build can see the modes of its files.
pub(super) struct Umask(#[cfg(unix)] libc::mode_t);

#[allow(unsafe_code)]
impl Umask {
    pub fn set() -> Self {
        #[cfg(unix)]
        // SAFETY: `umask` takes no pointers and cannot fail.
        return Self(unsafe { libc::umask(0o022) });
        #[cfg(not(unix))]
        return Self();
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
impl Drop for Umask {
    fn drop(&mut self) {
        // SAFETY: `umask` takes no pointers and cannot fail.
        unsafe { libc::umask(self.0) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_configuration_above_the_place_is_named() {
        let parent = tempfile::tempdir().unwrap();
        let file = parent.path().join(".cargo/config.toml");
        fs::create_dir(parent.path().join(".cargo")).unwrap();
        fs::write(&file, "").unwrap();
        let failure = refuse_steering(&Layout::below(parent.path())).unwrap_err();
        assert!(failure.message().contains(&*file.to_string_lossy()));
    }
}
