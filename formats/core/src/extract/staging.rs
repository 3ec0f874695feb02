//! The new directory in which entries are first written.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use cap_std::fs::Dir;

use crate::scratch::Scratch;
use crate::{Entry, EntryPath, IoContext, Refusal, Result};

#[derive(Debug)]
pub(super) struct Staging {
    directory: Scratch,
    /// Messages name the place the user asked for, not the temporary one.
    shown_root: PathBuf,
}

impl Staging {
    pub(super) fn new(parent: &Path, shown_root: &Path) -> Result<Self> {
        Ok(Self {
            directory: Scratch::directory_in(parent, ".dx-partial-")?,
            shown_root: shown_root.to_owned(),
        })
    }

    pub(super) fn path(&self) -> &Path {
        self.directory.path()
    }

    pub(super) fn name(&self) -> &Path {
        Path::new(self.path().file_name().unwrap_or_default())
    }

    pub(super) fn create_file(&self, entry: &Entry) -> Result<File> {
        let mut options = File::options();
        options.write(true).create_new(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, entry.kind.mode());
        self.create(&entry.path, |place| match options.open(place) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                create_parent(place)?;
                options.open(place)
            }
            opened => opened,
        })
    }

    pub(super) fn create_directory(&self, path: &EntryPath) -> Result<()> {
        self.create(path, |place| fs::create_dir_all(place))
    }

    pub(super) fn create_parent(&self, path: &EntryPath) -> Result<()> {
        self.create(path, create_parent)
    }

    pub(super) fn create_symlink(&self, path: &EntryPath, target: &[u8]) -> Result<()> {
        if target.contains(&0) {
            return Err(Refusal::UnsafePath.because(format!(
                "the target of {:?} holds a NUL byte",
                path.as_str()
            )));
        }
        self.create(path, |place| symlink(target, place))
    }

    /// Whether following `link` would leave this directory, as `up/..` does where `up` is a link to
    /// the top. The handle refuses to take that step.
    pub(super) fn leads_outside(&self, link: &EntryPath) -> bool {
        // Windows denies access for other reasons too.
        cfg!(unix)
            && Dir::open_ambient_dir(self.path(), cap_std::ambient_authority()).is_ok_and(|top| {
                top.metadata(link.as_str())
                    .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
            })
    }

    fn create<T>(
        &self,
        path: &EntryPath,
        create: impl FnOnce(&Path) -> io::Result<T>,
    ) -> Result<T> {
        let path = path.as_str();
        if cfg!(windows) && path.split('/').any(is_special_on_windows) {
            return Err(
                Refusal::UnsafePath.because(format!("Windows cannot have a file named {path:?}"))
            );
        }
        match create(&self.path().join(path)) {
            Ok(created) => Ok(created),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::AlreadyExists | ErrorKind::NotADirectory
                ) =>
            {
                Err(Refusal::UnsafePath
                    .because(format!(
                        "on this file system, {path:?} is the same name as another entry"
                    ))
                    .with_hint("extract to a file system that tells upper and lower case apart"))
            }
            failed => failed.cannot("create", self.shown_root.join(path)),
        }
    }
}

fn create_parent(place: &Path) -> io::Result<()> {
    place.parent().map_or(Ok(()), fs::create_dir_all)
}

/// Whether Windows forbids `name`, or would take it for a device, a stream, a drive or another name.
pub(super) fn is_special_on_windows(name: &str) -> bool {
    let stem = name
        .split('.')
        .next()
        .unwrap_or(name)
        .trim_end()
        .to_ascii_uppercase();
    let numbered = |device| {
        stem.strip_prefix(device)
            .is_some_and(|n: &str| n.chars().count() == 1 && n.starts_with(char::is_numeric))
    };
    name.contains(|c| c < ' ' || r#"\:<>"|?*"#.contains(c))
        || name.ends_with(['.', ' '])
        || matches!(
            stem.as_str(),
            "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$"
        )
        || numbered("COM")
        || numbered("LPT")
}

#[cfg(unix)]
fn symlink(target: &[u8], place: &Path) -> io::Result<()> {
    use std::os::unix::ffi::OsStrExt;
    std::os::unix::fs::symlink(std::ffi::OsStr::from_bytes(target), place)
}

#[cfg(windows)]
fn symlink(target: &[u8], place: &Path) -> io::Result<()> {
    let target = str::from_utf8(target)
        .map_err(io::Error::other)?
        .replace('/', "\\");
    // Only a relative target is looked at: an absolute one could name another machine.
    let is_relative = !target.starts_with('\\') && !target.contains(':');
    let made = if is_relative
        && place
            .with_file_name(&target)
            .symlink_metadata()
            .is_ok_and(|found| found.is_dir())
    {
        std::os::windows::fs::symlink_dir(target, place)
    } else {
        std::os::windows::fs::symlink_file(target, place)
    };
    const PRIVILEGE_NOT_HELD: i32 = 1314;
    match made {
        Err(error) if error.raw_os_error() != Some(PRIVILEGE_NOT_HELD) => Err(error),
        // Wine reports success without making one.
        _ if !place.is_symlink() => {
            Err(io::Error::other("symlinks need Developer Mode on Windows"))
        }
        made => made,
    }
}
