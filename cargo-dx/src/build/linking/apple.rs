//! Mach-O files name their own path, and the paths of the objects that hold their debug information.

use std::ffi::OsString;
use std::path::Path;

use crate::build::arguments::{codegen, values_of};

/// The linker's arguments that keep `target_directory` out of what a call with `args` writes.
pub(super) fn link_args(args: &[OsString], target_directory: &Path) -> Vec<String> {
    let last = |name| codegen(args, name).last();
    let is_given = |flag: &str| {
        let mut given = codegen(args, "link-arg").chain(codegen(args, "link-args"));
        given.any(|arg| arg.contains(flag))
    };
    let is_type = |wanted: &[&str]| values_of(args, "--crate-type").any(|it| wanted.contains(&it));
    let mut ours = Vec::new();

    // Under `-C rpath`, rustc chooses this same name.
    if is_type(&["cdylib", "dylib"]) && !is_given("-install_name") {
        let name = values_of(args, "--crate-name").next().unwrap_or_default();
        let suffix = last("extra-filename").unwrap_or_default();
        ours.extend([
            "-install_name".to_owned(),
            format!("@rpath/lib{name}{suffix}.dylib"),
        ]);
    }

    let has_debug_info = !matches!(last("debuginfo"), None | Some("0" | "none"));
    let is_stripped = matches!(last("strip"), Some("debuginfo" | "symbols"));
    // Rustc runs dsymutil next, which must find the objects by the paths in the file.
    let makes_dsym = has_debug_info && matches!(last("split-debuginfo"), None | Some("packed"));
    if is_type(&["bin", "cdylib", "dylib"]) && !makes_dsym {
        if is_stripped {
            // Stripping afterwards would leave a UUID that the paths went into.
            ours.push("-S".to_owned());
        } else if !is_given("-oso_prefix") {
            ours.extend([
                "-oso_prefix".to_owned(),
                format!("{}/", target_directory.display()),
            ]);
        }
    }

    if is_run_directly(last("linker"), last("linker-flavor")) {
        return ours;
    }
    ours.into_iter()
        .flat_map(|arg| ["-Xlinker".to_owned(), arg])
        .collect()
}

/// Whether rustc runs the linker itself, and not a C compiler that runs it.
fn is_run_directly(linker: Option<&str>, flavor: Option<&str>) -> bool {
    if let Some(flavor) = flavor {
        return !flavor.ends_with("cc");
    }
    let name = Path::new(linker.unwrap_or("cc"))
        .file_stem()
        .unwrap_or_default();
    matches!(
        name.to_string_lossy().rsplit('-').next(),
        Some("ld" | "lld" | "ld64")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_call_gets_what_it_needs() {
        for (call, expected) in [
            ("--crate-type lib", ""),
            ("--crate-type bin -C strip=debuginfo", "-Xlinker -S"),
            (
                "--crate-type bin -C debuginfo=2 -C split-debuginfo=packed",
                "",
            ),
            (
                "--crate-type bin -C debuginfo=2 -C split-debuginfo=unpacked -C linker=rust-lld",
                "-oso_prefix /scratch/",
            ),
            (
                "--crate-name a --crate-type cdylib -C strip=symbols -Clinker=/bin/ld64.lld",
                "-install_name @rpath/liba.dylib -S",
            ),
            (
                "--crate-type cdylib -C strip=symbols -C link-arg=-Wl,-install_name,/opt/a",
                "-Xlinker -S",
            ),
        ] {
            let args: Vec<_> = call.split(' ').map(OsString::from).collect();
            assert_eq!(
                link_args(&args, Path::new("/scratch")).join(" "),
                expected,
                "{call}"
            );
        }
    }
}
