//! The source files of a checkout, and the times and modes that they have in each build.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use walkdir::WalkDir;

use super::factor::{Factor, Surroundings};
use super::setup::Setup;
use crate::system::git;

/// The files and directories of a fresh checkout, relative to it.
#[derive(Debug)]
pub(crate) struct Sources(BTreeSet<PathBuf>);

impl Sources {
    pub fn list(checkout: &Path) -> Self {
        let entries = WalkDir::new(checkout)
            .into_iter()
            .filter_entry(|entry| entry.file_name() != ".git" && !entry.path_is_symlink());
        let inside =
            |entry: walkdir::DirEntry| Some(entry.path().strip_prefix(checkout).ok()?.to_owned());
        Self(entries.flatten().filter_map(inside).collect())
    }

    pub fn contains(&self, inside: &Path) -> bool {
        self.0.contains(inside)
    }

    /// Gives the files the times and modes that a checkout at another time, under another umask, would.
    pub fn stamp(&self, checkout: &Path, setup: &Setup, surroundings: &Surroundings) {
        let time = UNIX_EPOCH
            + Duration::from_secs(surroundings.pick(&Factor::SourceTimes, setup.source_times()));
        for path in self.0.iter().map(|inside| checkout.join(inside)) {
            // A build script may have removed it, and Windows cannot open a directory.
            let Ok(file) = File::options().read(true).write(cfg!(windows)).open(path) else {
                continue;
            };
            let _ = file.set_modified(time);
            #[cfg(unix)]
            if let Ok(metadata) = file.metadata() {
                use std::os::unix::fs::PermissionsExt;
                let full = if metadata.permissions().mode() & 0o100 == 0 {
                    0o666
                } else {
                    0o777
                };
                let umask =
                    u32::from(surroundings.pick(&Factor::SourceModes, super::setup::UMASKS));
                let _ = file.set_permissions(PermissionsExt::from_mode(full & !umask));
            }
        }
        // Otherwise `git diff-index` takes the new times for changes.
        for top in self
            .0
            .iter()
            .map(|inside| checkout.join(inside))
            .filter(|path| path.join(".git").is_dir())
        {
            let mut refresh = Command::new("git");
            git::LOCATING_VARIABLES
                .into_iter()
                .fold(&mut refresh, Command::env_remove);
            let _ = refresh
                .args(["update-index", "-q", "--refresh"])
                .current_dir(top)
                .stdin(Stdio::null())
                .output();
        }
    }
}
