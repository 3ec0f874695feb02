//! Noting the flags, declared variables and tools of a build, without local paths.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::process::Command;

use crate::artifact::record::Surroundings;
use crate::build::{Build, Remap, wrapper};
use crate::error::{Code, Result};
use crate::project::{Settings, config_failure};
use crate::system::process;

pub(super) fn observe(build: &Build<'_>, settings: &[Settings]) -> Result<Surroundings> {
    let (config, target) = (&build.project.config, build.options.target.as_str());
    let remap = Remap::new(build.project, build.target_directory);
    let rustflags = config
        .rustflags(target)
        .map_err(config_failure)?
        .unwrap_or_default()
        .flags;
    let names: Vec<_> = build
        .packages
        .iter()
        .map(|package| package.name.as_str())
        .collect();
    let declared = settings
        .iter()
        .flat_map(|settings| &settings.env)
        .filter(|name| !build.secret_variables().any(|secret| secret == *name));

    let cc_variables = [format!("CC_{}", target.replace('-', "_")), "CC".to_owned()];
    let cc = cc_variables
        .iter()
        .find_map(env::var_os)
        .unwrap_or_else(|| "cc".into());
    let linker = config
        .linker(target)
        .map_err(config_failure)?
        .map_or_else(|| "cc".into(), OsString::from);
    let tools = [("cc", cc), ("linker", linker), ("ld", "ld".into())]
        .into_iter()
        .filter_map(|(role, program)| {
            let version = process::text(
                Command::new(program).arg("--version").env("LC_ALL", "C"),
                Code::ToolMissing,
            )
            .ok()?;
            let words: Vec<_> = version
                .lines()
                .next()?
                .split(' ')
                .map(|word| remap.scrub(word))
                .collect();
            Some((role.to_owned(), words.join(" ")))
        });
    Ok(Surroundings {
        rustflags: rustflags.iter().map(|flag| remap.scrub(flag)).collect(),
        profile_options: wrapper::recorded_profile_options(build.target_directory, &names),
        env: declared
            .map(|name| (name.clone(), env::var(name).ok()))
            .collect(),
        tools: tools.collect::<BTreeMap<_, _>>(),
    })
}
