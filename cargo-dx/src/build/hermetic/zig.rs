//! The one Zig that compiles all C and links. It comes from the `ziglang` wheel on PyPI.

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use dx_core::scratch::Scratch;
use dx_core::{ExtractOptions, Extractor, IoContext, Sha256};

use super::layout::{Layout, executable};
use crate::artifact::Artifact;
use crate::error::{Code, Failure, Result};
use crate::system::context::Context;
use crate::system::{cache, files, process};

pub(super) const VERSION: &str = "0.17.1";

/// Names a wheel to use in place of a download.
const WHEEL_VARIABLE: &str = "DX_ZIG_WHEEL";

/// For each host: the system, the processor, pip's name for both, and the wheel's SHA-256.
#[rustfmt::skip]
const WHEELS: [[&str; 4]; 6] = [
    ["linux", "x86_64", "manylinux2010_x86_64", "ea6cc5d87b033cf0aedfbc8f9549a908cae6c50ac31f1698188fa48a74524b54"],
    ["linux", "aarch64", "manylinux2014_aarch64", "b7c5f02fccd40f89b999ee16a1f5ddced56e6182370f8affe494bcf8a28cf07e"],
    ["macos", "x86_64", "macosx_13_0_x86_64", "4e0b4b9c02b8d0d220e9948010f860b62ff11d96abb39762eca5fa2ef3f7bc97"],
    ["macos", "aarch64", "macosx_13_0_arm64", "09953b6af7f64168b915180a42774f520f92d86ef6331b28e33915c7e1f0bb23"],
    ["windows", "x86_64", "win_amd64", "69c3dfc3aff6a297ec4017aa904782c0e450eb988982d7f675d83edce27526fb"],
    ["windows", "aarch64", "win_arm64", "27a8da5f8eaa0e76ebbc7c2594130ed4646c1101ada2ce0aa86fe580c74154b9"],
];

/// Zig in the cache.
pub(super) struct Zig {
    /// Holds the unpacked wheel as `ziglang`, and what Zig has compiled for itself as `compiled`.
    pub directory: PathBuf,
}

impl Zig {
    /// Gives it its fixed path, since its headers and start files are named in debug information.
    pub fn link(&self, here: &Layout) -> Result<PathBuf> {
        // Windows allows no symlink without a privilege.
        if cfg!(windows) {
            return Ok(self.directory.clone());
        }
        files::link(&self.directory, &here.zig()).cannot("create", here.zig())?;
        Ok(Layout::fixed().zig())
    }
}

/// A command for the Zig in `directory`, inside the fixed place.
pub(super) fn command(directory: &Path) -> Command {
    let unpacked = directory.join("ziglang");
    let mut command = Command::new(unpacked.join(executable("zig")));
    command
        .env("ZIG_LIB_DIR", unpacked.join("lib"))
        .env("ZIG_GLOBAL_CACHE_DIR", directory.join("compiled"))
        .env(
            "ZIG_LOCAL_CACHE_DIR",
            Layout::fixed().temporary().join("zig"),
        )
        .env_remove("CC");
    command
}

/// pip's name for this host, and the digest of its wheel.
pub(super) fn wheel_for_host() -> Result<[&'static str; 2]> {
    let found = WHEELS
        .iter()
        .find(|[os, arch, ..]| (*os, *arch) == (OS, ARCH));
    found
        .map(|[.., tag, sha256]| [*tag, *sha256])
        .ok_or_else(|| {
            Failure::new(
                Code::NotHermetic,
                format!("a hermetic build cannot run on {OS} with {ARCH}"),
            )
            .with_hint("use Linux, macOS or Windows on x86-64 or AArch64")
        })
}

/// Finds Zig in the cache, or puts it there.
pub(super) fn install(offline: bool, context: &Context) -> Result<Zig> {
    let [tag, sha256] = wheel_for_host()?;
    let home = cache::directory("zig")?;
    let directory = home.join(format!("{VERSION}-{sha256:.16}"));
    let program = directory.join("ziglang").join(executable("zig"));
    if program.is_file() {
        return Ok(Zig { directory });
    }
    // Of two builds that start together, one fetches and the other finds it done.
    let lock = fs::File::create(home.join("lock")).cannot("write to", &home)?;
    lock.lock().cannot("lock", &home)?;
    if program.is_file() {
        return Ok(Zig { directory });
    }
    let scratch = Scratch::directory_in(&home, ".download-")?;
    let wheel = match env::var_os(WHEEL_VARIABLE).filter(|path| !path.is_empty()) {
        Some(path) => path.into(),
        None if offline => {
            return Err(unavailable(
                "it is not in the cache, and `--offline` was given",
                tag,
            ));
        }
        None => download(tag, scratch.path(), context)?,
    };
    let _task = context.progress().begin("Unpacking", None);
    let bytes = dx_core::Bytes::open(&wheel)?;
    let found = Sha256::of(&bytes).to_string();
    if found != sha256 {
        let name = wheel.file_name().unwrap_or_default().display();
        let fault = format!("`{name}` has the SHA-256 {found}, and not {sha256}");
        return Err(unavailable(&fault, tag));
    }
    let unpacked = scratch.path().join("unpacked");
    let extractor = Extractor::new(&unpacked, ExtractOptions::default())?;
    let artifact = Artifact::from_bytes(&wheel, bytes, &context.read)?;
    artifact.archive.unpack(&extractor)?;
    extractor.finish()?;
    drop(Scratch::adopt(directory.clone()));
    fs::rename(&unpacked, &directory).cannot("create", &directory)?;
    Ok(Zig { directory })
}

/// Uses the user's own pip, which knows their index, proxy and certificates.
fn download(tag: &str, into: &Path, context: &Context) -> Result<PathBuf> {
    const PIPS: [&[&str]; 4] = [
        &["pip"],
        &["pip3"],
        &["python3", "-m", "pip"],
        &["py", "-m", "pip"],
    ];
    let pip = |words: &[&str]| {
        let mut command = Command::new(words[0]);
        // `python -m` would prefer a module of that name in the current directory.
        command.args(&words[1..]).current_dir(into);
        command
    };
    let works = |words: &&[&str]| process::output(pip(words).arg("--version"), Code::Io).is_ok();
    let words = PIPS.into_iter().find(works);
    let mut command = pip(words.ok_or_else(|| unavailable("pip is not installed", tag))?);
    command.args(download_arguments(tag).split(' '));
    command.args([
        "--disable-pip-version-check",
        "--no-input",
        "--no-cache-dir",
    ]);
    // With its temporary files in sight, their size tells how far it is.
    command.envs(["TMPDIR", "TEMP"].map(|name| (name, into)));

    let progress = context.progress();
    progress.status("Downloading", format_args!("Zig {VERSION} (100 MB, once)"));
    let task = progress.begin("Downloading", None);
    let result = std::thread::scope(|scope| {
        let pip = scope.spawn(|| process::output(&mut command, Code::Io));
        while !pip.is_finished() {
            let sizes = files::below(into).into_iter().flat_map(|it| it.metadata());
            let size = sizes.map(|it| it.len()).max().unwrap_or_default();
            task.advance(0, &crate::system::units::size(size));
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        pip.join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    result.map_err(|failure| unavailable(failure.message(), tag))?;
    let mut wheels = files::children(into).into_iter();
    wheels
        .find(|file| file.extension().is_some_and(|it| it == "whl"))
        .ok_or_else(|| unavailable("pip saved no wheel", tag))
}

/// Only a wheel is taken, so pip runs no code that it has downloaded.
fn download_arguments(tag: &str) -> String {
    format!("download --no-deps --only-binary=:all: --platform={tag} ziglang=={VERSION}")
}

fn unavailable(fault: &str, tag: &str) -> Failure {
    Failure::new(
        Code::ToolMissing,
        format!("a hermetic build needs Zig {VERSION}: {fault}"),
    )
    .with_hint(format!(
        "run `pip {}` on any machine, and set {WHEEL_VARIABLE} to the file",
        download_arguments(tag)
    ))
}
