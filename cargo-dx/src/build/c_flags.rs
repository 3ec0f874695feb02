//! Giving the path remapping to C and C++ compilers, beside whatever flags they already get.

use std::collections::BTreeSet;
use std::env;
use std::path::Path;
use std::process::Command;

use dx_core::IoContext;

use super::{Build, Remap};
use crate::error::Result;

const LANGUAGES: [&str; 2] = ["CFLAGS", "CXXFLAGS"];

pub(super) fn add(command: &mut Command, build: &Build<'_>, remap: &Remap) -> Result<()> {
    // cl.exe has no such flag.
    if build.options.target.ends_with("-msvc") {
        return Ok(());
    }
    let maps = |flag: &str| {
        remap
            .rules()
            .map(|rule| format!("{flag}={rule}"))
            .collect::<Vec<_>>()
    };
    let mut flags = maps("-ffile-prefix-map");
    let configured = build.project.config.env.keys().cloned();
    let set = env::vars_os()
        .filter_map(|(name, _)| name.into_string().ok())
        .chain(configured);
    // Older versions of `cc` read only the most specific variable that is set, so each gets ours.
    let mut names: BTreeSet<_> = set.filter(|name| is_flags_variable(name)).collect();
    if build.recipe.rules().sets_c_flags {
        names.extend(LANGUAGES.map(String::from));
    } else {
        // Older versions of GCC pass only this form on to the assembler.
        flags.extend(maps("-fdebug-prefix-map"));
        names.extend(read_by_cc_alone(build, &names));
        #[cfg(unix)]
        super::compilers::stand_in(command, build, &flags)?;
    }
    let ours = as_words(build, &flags)?;
    for name in names {
        let both = format!(
            "{} {ours}",
            build.variable(&name).unwrap_or_default().display()
        );
        build.set_variable(command, &name, both.trim_start().as_ref());
    }
    Ok(())
}

/// Variables such as `CFLAGS_<target>`, which make and configure ignore. None is given where it
/// would hide one that is already `set`.
fn read_by_cc_alone(build: &Build<'_>, set: &BTreeSet<String>) -> Vec<String> {
    let host = &build.project.toolchain.version.host;
    let mut names = Vec::new();
    for target in [host, &build.options.target] {
        let role = if target == host { "HOST" } else { "TARGET" };
        let is_unset =
            |flags: &&str| !set.contains(*flags) && !set.contains(&format!("{role}_{flags}"));
        let target = Path::new(target.trim_end_matches(".json"))
            .file_name()
            .unwrap_or_default();
        let target = target.to_string_lossy().replace(['-', '.'], "_");
        names.extend(
            LANGUAGES
                .into_iter()
                .filter(is_unset)
                .map(|flags| format!("{flags}_{target}")),
        );
    }
    names
}

fn is_flags_variable(name: &str) -> bool {
    let name = name
        .trim_start_matches("HOST_")
        .trim_start_matches("TARGET_");
    LANGUAGES.contains(&name.split('_').next().unwrap_or_default())
}

/// The variable is split at spaces and may pass through a shell, so awkward paths go in a response file.
fn as_words(build: &Build<'_>, flags: &[String]) -> Result<String> {
    let is_awkward =
        |text: &str| text.contains(|c: char| c.is_whitespace() || "'\"$`()&;<>|*?#".contains(c));
    if !flags.iter().any(|flag| is_awkward(flag)) {
        return Ok(flags.join(" "));
    }
    let quoted: Vec<_> = flags
        .iter()
        .map(|flag| format!("\"{}\"", flag.replace('\\', r"\\").replace('"', "\\\"")))
        .collect();
    let file = build.context.scratch_file("c-flags")?;
    std::fs::write(&file, quoted.join("\n")).cannot("write", &file)?;
    Ok(format!("@{}", file.display()))
}
