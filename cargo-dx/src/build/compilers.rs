//! Scripts that stand first on `PATH` under the names of the C compilers, and add our flags.
//!
//! They reach make, configure and cmake without setting `CFLAGS`, which would replace the `-O2` that
//! those choose by themselves.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use dx_core::IoContext;

use super::Build;
use crate::error::Result;
use crate::system::paths::shell_quote;

/// The arguments that show that a call compiles, and does not only link or answer a question.
const COMPILING: &str = "-c|-S|-E|@*|*.c|*.cc|*.cpp|*.cxx|*.C|*.m|*.mm|*.s|*.S";

/// Has every C and C++ compiler that `cargo` runs by name, or through `CC` or `CXX`, get `flags`.
pub(super) fn stand_in(cargo: &mut Command, build: &Build<'_>, flags: &[String]) -> Result<()> {
    let directory = build.target_directory.join("dx-compilers");
    let path = build.variable("PATH").unwrap_or_default();
    // A directory with a colon in its name cannot be on PATH.
    let Ok(longer) = env::join_paths(
        [directory.clone()]
            .into_iter()
            .chain(env::split_paths(&path)),
    ) else {
        return Ok(());
    };
    let write = |script: &Path, compiler: &Path| {
        fs::create_dir_all(script.parent().unwrap_or(&directory))
            .and_then(|()| fs::write(script, text(compiler, &directory, flags)))
            .and_then(|()| fs::set_permissions(script, fs::Permissions::from_mode(0o755)))
            .cannot("write", script)
    };
    for (name, compiler) in compilers_on(&path) {
        write(&directory.join(name), &compiler)?;
    }
    for variable in ["CC", "CXX"] {
        let compiler = PathBuf::from(build.variable(variable).unwrap_or_default());
        let name = compiler
            .file_name()
            .and_then(OsStr::to_str)
            .unwrap_or_default();
        let script = directory.join(variable).join(name);
        // Make splits the variable into words.
        let is_one_word = script
            .to_str()
            .is_some_and(|text| shell_quote(text) == text);
        if compiler.is_absolute() && is_compiler(name) && is_program(&compiler) && is_one_word {
            write(&script, &compiler)?;
            build.set_variable(cargo, variable, script.as_os_str());
        }
    }
    build.set_variable(cargo, "PATH", &longer);
    Ok(())
}

/// The script takes `directory` off `PATH`, or ccache would find it there and call it for ever.
fn text(compiler: &Path, directory: &Path, flags: &[String]) -> String {
    let compiler = shell_quote(&compiler.to_string_lossy());
    let entry = shell_quote(&format!("{}:", directory.display()));
    let flags: Vec<_> = flags.iter().map(|flag| shell_quote(flag)).collect();
    let flags = flags.join(" ");
    format!(
        r#"#!/bin/sh
case $PATH in *{entry}*) PATH=${{PATH%%{entry}*}}${{PATH#*{entry}}} ;; esac
for word do
    case $word in {COMPILING}) exec {compiler} "$@" {flags} ;; esac
done
exec {compiler} "$@"
"#
    )
}

/// The first compiler of each name on `path`.
fn compilers_on(path: &OsStr) -> BTreeMap<String, PathBuf> {
    let mut compilers = BTreeMap::new();
    let directories = env::split_paths(path).filter(|directory| directory.is_absolute());
    for file in directories.flat_map(fs::read_dir).flatten().flatten() {
        let name = file.file_name().to_string_lossy().into_owned();
        if is_compiler(&name) && is_program(&file.path()) {
            compilers.entry(name).or_insert_with(|| file.path());
        }
    }
    compilers
}

fn is_program(file: &Path) -> bool {
    fs::metadata(file).is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
}

/// Whether `name` is that of GCC or Clang, with any target before it and any version after it.
fn is_compiler(name: &str) -> bool {
    let is_suffix = |word: &&str| {
        word.starts_with(|c: char| c.is_ascii_digit()) || ["posix", "win32"].contains(word)
    };
    let last = name.rsplit('-').find(|word| !is_suffix(word));
    matches!(
        last,
        Some("cc" | "c++" | "gcc" | "g++" | "clang" | "clang++")
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn compilers_are_told_from_their_companions() {
        for name in [
            "cc",
            "clang++-22",
            "aarch64-linux-gnu-gcc-12",
            "x86_64-w64-mingw32-g++-posix",
        ] {
            assert!(super::is_compiler(name), "{name}");
        }
        for name in ["gcc-ar-12", "clang-format", "c++filt", "ccache", "clang-cl"] {
            assert!(!super::is_compiler(name), "{name}");
        }
    }
}
