//! Cargo, rustc and the standard library. The other components stay behind, since a verifier may lack
//! them: `rust-src` changes paths in the output, and `rustfmt` changes generated code.

use std::path::{Path, PathBuf};
use std::process::Command;

use walkdir::WalkDir;

use super::link_or_copy;
use super::system::find_program;
use crate::build::hermetic::layout::{Layout, executable};
use crate::error::{Code, Failure, Result};
use crate::system::toolchain::Toolchain;
use crate::system::{files, process};

/// The programs of the `rustc` component in `lib/rustlib/HOST/bin`. `llvm-tools` adds others there.
const HELPERS: [&str; 5] = [
    "gcc-ld",
    "rust-lld",
    "rust-objcopy",
    "self-contained",
    "wasm-component-ld",
];

pub fn copy(toolchain: &Toolchain, target: &str, here: &Layout) -> Result<()> {
    let (sysroot, host) = (&toolchain.sysroot, &toolchain.version.host);
    let program = |name| Some(sysroot.join("bin").join(executable(name))).filter(|it| it.is_file());
    let rustc = program("rustc").ok_or_else(|| missing("rustc", sysroot))?;
    let cargo = program("cargo").or_else(|| other_cargo(toolchain));
    link_or_copy(&rustc, &here.rust_tool("rustc"))?;
    link_or_copy(
        &cargo.ok_or_else(|| missing("cargo", sysroot))?,
        &here.rust_tool("cargo"),
    )?;

    // Rustc finds its sysroot from where its driver lies, which depends on the distribution.
    let multiarch = format!("lib/{}", host.replace("-unknown", ""));
    let home = here.rust().join(if cfg!(windows) { "bin" } else { "lib" });
    for directory in ["lib", "lib64", &multiarch, "bin"] {
        let all = files::children(&sysroot.join(directory));
        let named = |file: &Path, stems: &[&str]| {
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            let name = name.trim_start_matches("lib");
            file.is_file() && stems.iter().any(|stem| name.starts_with(stem))
        };
        if all.iter().any(|file| named(file, &["rustc_driver-"])) {
            let stems = ["rustc_driver-", "std-", "LLVM", "gcc_s_", "winpthread"];
            for file in all.iter().filter(|file| named(file, &stems)) {
                link_or_copy(file, &home.join(file.file_name().unwrap_or_default()))?;
            }
            break;
        }
    }

    let mut parts = vec![format!("{host}/lib")];
    parts.extend((host != target).then(|| format!("{target}/lib")));
    parts.extend(HELPERS.map(|name| format!("{host}/bin/{name}")));
    parts.extend(HELPERS.map(|name| format!("{host}/bin/{name}.exe")));
    for part in parts {
        let walk = WalkDir::new(sysroot.join("lib/rustlib").join(part)).follow_links(true);
        for file in walk
            .into_iter()
            .flatten()
            .filter(|it| it.file_type().is_file())
        {
            let inside = file.path().strip_prefix(sysroot).unwrap_or(file.path());
            link_or_copy(file.path(), &here.rust().join(inside))?;
        }
    }
    Ok(())
}

/// The cargo of a toolchain that has none beside its rustc. Rustup's proxy would not run on the stage.
fn other_cargo(toolchain: &Toolchain) -> Option<PathBuf> {
    let named = PathBuf::from(toolchain.cargo().get_program());
    let found = match named.is_absolute() {
        true => named,
        false => find_program(named.to_str()?)?,
    };
    let rustup = found.with_file_name(executable("rustup"));
    let which = process::text(
        Command::new(rustup).args(["which", "cargo"]),
        Code::ToolMissing,
    );
    Some(which.map_or(found, PathBuf::from))
}

fn missing(program: &str, sysroot: &Path) -> Failure {
    Failure::new(
        Code::ToolchainMissing,
        format!("the toolchain in `{}` has no {program}", sysroot.display()),
    )
    .with_hint("a hermetic build needs a whole toolchain, such as rustup installs")
}
