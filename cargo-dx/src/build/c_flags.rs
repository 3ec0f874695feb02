//! Giving the path remapping to C and C++ compilers, beside whatever flags they already get.

use std::collections::BTreeSet;
use std::env;
use std::process::Command;

use dx_core::IoContext;

use super::{Build, Remap};
use crate::error::Result;

pub(super) fn add(command: &mut Command, build: &Build<'_>, remap: &Remap) -> Result<()> {
    // cl.exe has no such flag.
    if build.options.target.ends_with("-msvc") {
        return Ok(());
    }
    let ours = flags(build, remap)?;
    let configured = &build.project.config.env;
    let set = env::vars_os()
        .filter_map(|(name, _)| name.into_string().ok())
        .chain(configured.keys().cloned());
    // Older versions of `cc` read only the most specific variable that is set, so each gets ours.
    let names: BTreeSet<_> = set
        .filter(|name| is_flags_variable(name))
        .chain(["CFLAGS".into(), "CXXFLAGS".into()])
        .collect();
    for name in names {
        let setting = configured.get(&name);
        let is_forced = setting.is_some_and(|setting| setting.force);
        let inherited = env::var_os(&name).filter(|_| !is_forced);
        let theirs = inherited
            .or_else(|| setting.map(|setting| setting.value.clone()))
            .unwrap_or_default();
        let both = format!("{} {ours}", theirs.display())
            .trim_start()
            .to_owned();
        if is_forced {
            command.arg(format!(
                "--config=env.{}.value={}",
                toml::Value::from(name),
                toml::Value::from(both)
            ));
        } else {
            command.env(name, both);
        }
    }
    Ok(())
}

fn is_flags_variable(name: &str) -> bool {
    let name = name
        .trim_start_matches("HOST_")
        .trim_start_matches("TARGET_");
    matches!(name.split('_').next(), Some("CFLAGS" | "CXXFLAGS"))
}

/// The variable is split at spaces and may pass through a shell, so awkward paths go in a response file.
fn flags(build: &Build<'_>, remap: &Remap) -> Result<String> {
    let flags: Vec<_> = remap
        .rules()
        .map(|rule| format!("-ffile-prefix-map={rule}"))
        .collect();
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
