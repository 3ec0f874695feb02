//! Noting the flags, declared variables and tools of a build, without local paths.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::process::Command;

use crate::artifact::record::{Surroundings, Tool};
use crate::build::observe::Observation;
use crate::build::{Build, Remap, wrapper};
use crate::error::{Code, Result};
use crate::project::{Settings, config_failure};
use crate::system::process;

/// The surroundings of `build`, which gave `products`. Before it has run, those that it would have.
pub(crate) fn observe(
    build: &Build<'_>,
    settings: &[Settings],
    products: &[&[u8]],
) -> Result<Surroundings> {
    let remap = Remap::new(build.project, build.target_directory);
    let rustflags = build
        .project
        .config
        .rustflags(build.options.target.as_str());
    let rustflags = rustflags.map_err(config_failure)?.unwrap_or_default().flags;
    let names: Vec<_> = build.packages.iter().map(|it| it.name.as_str()).collect();
    let declared = settings
        .iter()
        .flat_map(|settings| &settings.env)
        .filter(|name| !build.secret_variables().any(|secret| secret == *name));
    let mut surroundings = Surroundings {
        rustflags: rustflags.iter().map(|flag| remap.scrub(flag)).collect(),
        profile_options: wrapper::recorded_profile_options(build.target_directory, &names),
        env: declared
            .map(|name| (name.clone(), env::var(name).ok()))
            .collect(),
        ..Surroundings::default()
    };
    if !build.recipe.rules().records_what_ran {
        surroundings.tools = usual_tools(build, &remap)?;
        return Ok(surroundings);
    }
    let observation = Observation::of(build, products);
    surroundings.crates = observation.facts();
    // A hermetic build has tools and a repository of its own.
    if build.options.hermetic {
        warn_of_hidden_history(build, &observation);
        return Ok(surroundings);
    }
    surroundings.tools = observation.tools(products, &rustflags);
    surroundings.tool_variables = observation.tool_variables();
    surroundings.git = observation.git_state();
    Ok(surroundings)
}

/// With no tag to find, `git describe` fails, and many scripts then claim the manifest's version.
fn warn_of_hidden_history(build: &Build<'_>, observation: &Observation<'_>) {
    let askers = observation.crates.values().filter(|it| it.names_git);
    for asker in askers.filter(|_| build.options.tags.is_empty()) {
        build.context.progress().warn(format_args!(
            "`{}` seems to ask git, and a hermetic build shows it one untagged commit with no history; the program may report another version than a plain build does, unless the commit is tagged",
            asker.name
        ));
    }
}

/// The versions of the tools that are there under the usual names, whether or not they ran.
fn usual_tools(build: &Build<'_>, remap: &Remap) -> Result<BTreeMap<String, String>> {
    let target = build.options.target.as_str();
    let cc_variables = [format!("CC_{}", target.replace('-', "_")), "CC".to_owned()];
    let cc = cc_variables.iter().find_map(env::var_os);
    let linker = build
        .project
        .config
        .linker(target)
        .map_err(config_failure)?;
    let programs = [
        (Tool::Cc, cc.unwrap_or_else(|| "cc".into())),
        (
            Tool::Linker,
            linker.map_or_else(|| "cc".into(), OsString::from),
        ),
        (Tool::Ld, "ld".into()),
    ];
    let version = |(tool, program): (Tool, OsString)| {
        let mut command = Command::new(program);
        command.arg("--version").env("LC_ALL", "C");
        let version = process::text(&mut command, Code::ToolMissing).ok()?;
        let words = version.lines().next()?.split(' ');
        let words: Vec<_> = words.map(|word| remap.scrub(word)).collect();
        Some((tool.key().to_owned(), words.join(" ")))
    };
    Ok(programs.into_iter().filter_map(version).collect())
}
