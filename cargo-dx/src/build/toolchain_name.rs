//! Showing every build the same name for the same toolchain.
//!
//! One rustc is `stable` here and `1.95.0` there, and crates such as shadow-rs embed that name. They
//! read `RUSTUP_TOOLCHAIN` or run `rustup default`, and the name must still lead to a toolchain. So
//! the build gets a rustup home of links, in which the release's own name is the default.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

use dx_core::Sha256;

use super::Build;
use crate::system::cache;

/// Where the links cannot be made, the build sees the user's name for the toolchain.
pub(super) fn pin(cargo: &mut Command, build: &Build<'_>) {
    let toolchain = &build.project.toolchain;
    let Some(name) = toolchain.version.rustup_name() else {
        return;
    };
    let name = format!("{name}-{}", toolchain.version.host);
    let users = env::var_os("RUSTUP_HOME")
        .filter(|home| !home.is_empty())
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".rustup")))
        .and_then(|home| std::path::absolute(home).ok());
    if let Some(users) = users.filter(|home| home.join("toolchains").is_dir()) {
        let tool = |name: &str| {
            let file = format!("{name}{}", env::consts::EXE_SUFFIX);
            Some(toolchain.sysroot.join("bin").join(file)).filter(|file| file.is_file())
        };
        let (Some(rustc), Some(_)) = (tool("rustc"), tool("cargo")) else {
            return;
        };
        // The path is the same in each build, for the few programs that embed it.
        let places = format!("{}\n{}", users.display(), toolchain.sysroot.display());
        let home = cache::directory("rustup")
            .unwrap_or_else(|_| build.target_directory.join("dx-rustup"))
            .join(format!("{name}-{:.12}", Sha256::of(places.as_bytes())));
        if make_home(&home, &users, &name, &toolchain.sysroot).is_err() {
            return;
        }
        cargo.env("RUSTUP_HOME", home);
        // Cargo would otherwise spell these through the links.
        let config = &build.project.config.build;
        if toolchain.rustc == Path::new("rustc") && config.rustc.is_none() {
            cargo.env("RUSTC", rustc);
        }
        if let Some(rustdoc) = tool("rustdoc").filter(|_| config.rustdoc.is_none()) {
            cargo.env("RUSTDOC", rustdoc);
        }
    }
    cargo
        .env("RUSTUP_TOOLCHAIN", name)
        .env_remove("RUSTUP_TOOLCHAIN_SOURCE");
}

/// The user's other toolchains are linked too, for build scripts that run `cargo +nightly`.
fn make_home(home: &Path, users: &Path, name: &str, sysroot: &Path) -> io::Result<()> {
    let toolchains = home.join("toolchains");
    fs::create_dir_all(&toolchains)?;
    link(sysroot, &toolchains.join(name))?;
    for other in fs::read_dir(users.join("toolchains"))? {
        let other = other?;
        link(&other.path(), &toolchains.join(other.file_name()))?;
    }
    let settings = home.join("settings.toml");
    if !settings.exists() {
        let text = format!("version = \"12\"\ndefault_toolchain = \"{name}\"\n\n[overrides]\n");
        dx_core::AtomicFile::write_whole(settings, text.as_bytes()).map_err(io::Error::other)?;
    }
    Ok(())
}

/// A link that exists was made by an earlier build, or by one that runs now.
fn link(target: &Path, link: &Path) -> io::Result<()> {
    #[cfg(unix)]
    let made = std::os::unix::fs::symlink(target, link);
    #[cfg(windows)]
    let made = std::os::windows::fs::symlink_dir(target, link);
    made.or_else(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => Ok(()),
        _ => Err(error),
    })
}
