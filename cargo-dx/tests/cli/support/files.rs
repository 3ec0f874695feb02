//! What a shell's tools would do to files, in ways that every system has.

use std::fs::{self, File};
use std::path::{MAIN_SEPARATOR_STR, PathBuf};

use dx_core::Sha256;
use flate2::write::GzEncoder;

use super::Sandbox;

/// `names` with this system's ending for programs in place of `{exe}`, sorted as archives list them.
pub fn on_host<const N: usize>(names: [&str; N]) -> [String; N] {
    let mut names = names.map(|name| name.replace("{exe}", std::env::consts::EXE_SUFFIX));
    names.sort();
    names
}

/// The file of the program `name`.
pub fn exe(name: &str) -> String {
    format!("{name}{}", std::env::consts::EXE_SUFFIX)
}

/// An entry of a tar archive that another tool wrote.
pub enum Member<'a> {
    /// With its mode and content.
    File(u32, &'a [u8]),
    HardLink(&'a str),
}

impl Sandbox {
    /// The absolute path with forward slashes, which needs no escaping in TOML or git's configuration.
    pub fn slashed(&self, relative: &str) -> String {
        let path = self.path(relative).display().to_string();
        path.replace(MAIN_SEPARATOR_STR, "/")
    }

    pub fn url(&self, relative: &str) -> String {
        format!("file:///{}", self.slashed(relative).trim_start_matches('/'))
    }

    /// The variables that make `relative` a program's temporary directory.
    pub fn temporary(&self, relative: &str) -> [(&'static str, PathBuf); 3] {
        self.directory(relative);
        ["TMPDIR", "TMP", "TEMP"].map(|name| (name, self.path(relative)))
    }

    pub fn directory(&self, relative: &str) -> &Self {
        fs::create_dir_all(self.path(relative)).unwrap();
        self
    }

    /// Removes a file or a whole directory, which must be there.
    #[track_caller]
    pub fn remove(&self, relative: &str) -> &Self {
        let path = self.path(relative);
        let removed = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        removed.unwrap_or_else(|error| panic!("{relative}: {error}"));
        self
    }

    /// As [`remove`](Self::remove), for what may not be there.
    pub fn discard(&self, relative: &str) -> &Self {
        match self.path(relative).symlink_metadata() {
            Ok(_) => self.remove(relative),
            Err(_) => self,
        }
    }

    pub fn rename(&self, from: &str, to: &str) -> &Self {
        fs::rename(self.path(from), self.path(to)).unwrap();
        self
    }

    /// Makes a symlink `at` that leads to `target`, which is absolute or starts beside the link.
    #[track_caller]
    pub fn symlink(&self, target: &str, at: &str) -> &Self {
        let (target, link) = (target.replace('/', MAIN_SEPARATOR_STR), self.path(at));
        #[cfg(unix)]
        std::os::unix::fs::symlink(target, link).unwrap();
        #[cfg(windows)]
        {
            let made = match link.parent().unwrap().join(&target).is_dir() {
                true => std::os::windows::fs::symlink_dir(target, &link),
                false => std::os::windows::fs::symlink_file(target, &link),
            };
            assert!(
                link.is_symlink(),
                "symlinks need Developer Mode on Windows: {made:?}"
            );
        }
        self
    }

    /// Gives a file a Unix `mode`, on a system that has them.
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub fn set_mode(&self, relative: &str, mode: u32) -> &Self {
        #[cfg(unix)]
        fs::set_permissions(
            self.path(relative),
            std::os::unix::fs::PermissionsExt::from_mode(mode),
        )
        .unwrap();
        self
    }

    /// Writes a script for `sh`, and gives its path.
    pub fn script(&self, relative: &str, lines: &str) -> String {
        self.write(relative, format!("#!/bin/sh\n{lines}\n"))
            .set_mode(relative, 0o755);
        self.path(relative).display().to_string()
    }

    /// Writes a tar.gz of `members`, in that order, as cargo-dx never would.
    pub fn tarball(&self, relative: &str, members: &[(&str, Member<'_>)]) -> &Self {
        let file = File::create(self.path(relative)).unwrap();
        let mut archive = tar::Builder::new(GzEncoder::new(file, flate2::Compression::fast()));
        for (name, member) in members {
            let mut header = tar::Header::new_gnu();
            let (mode, content) = match *member {
                Member::File(mode, content) => (mode, content),
                Member::HardLink(target) => {
                    header.set_entry_type(tar::EntryType::Link);
                    header.set_link_name(target).unwrap();
                    (0o644, &[][..])
                }
            };
            // `set_path` would drop a leading `./`.
            header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
            header.set_mode(mode);
            header.set_size(content.len() as u64);
            header.set_uid(1000);
            header.set_gid(1000);
            header.set_cksum();
            archive.append(&header, content).unwrap();
        }
        archive.into_inner().unwrap().finish().unwrap();
        self
    }

    /// Holds the files in `directory` to its checksum file `list`, and gives their names.
    #[track_caller]
    pub fn check_sums(&self, directory: &str, list: &str) -> Vec<String> {
        if cfg!(target_os = "linux") {
            self.run(directory, &format!("sha256sum -c {list}"));
        }
        let read = |name: &str| self.read(&format!("{directory}/{name}"));
        let check = |line: &str| {
            let (digest, name) = line.split_once("  ").unwrap();
            assert_eq!(Sha256::of(&read(name)).to_string(), digest, "{name}");
            name.to_owned()
        };
        let text = String::from_utf8(read(list)).unwrap();
        text.split_terminator('\n').map(check).collect()
    }
}
