//! Telling the user what a plain build would have obeyed, and a hermetic one does not.

use std::env;

use toml::Value;

use super::still;
use super::target::Platform;
use crate::build::Build;
use crate::error::{Code, Failure, Result};
use crate::project::{Layer, Project, Settings, config_failure};
use crate::system::paths;
use crate::system::progress::Progress;

const CONFIG: &str = "the repository's .cargo/config.toml";

/// The keys of cargo's configuration that can change what is built. `*` is any name.
const KEYS: [&str; 11] = [
    "build.rustflags",
    "build.rustc-wrapper",
    "build.rustc-workspace-wrapper",
    "target.*.rustflags",
    "target.*.linker",
    "host",
    "env",
    "profile",
    "patch",
    "paths",
    "unstable",
];

/// The files of cargo's configuration that a clone of the project has, and the others.
pub(super) fn layers(project: &Project) -> Result<(Vec<Layer>, Vec<Layer>)> {
    let repository = project.repository()?;
    let top = repository.as_ref().map_or(&project.root, |it| &it.top);
    let is_own = |layer: &Layer| {
        layer.file.starts_with(top) && !repository.iter().any(|it| it.ignores(&layer.file))
    };
    Ok(project.config_layers.iter().cloned().partition(is_own))
}

/// Warns of flags from outside the repository, and refuses those inside it that name this processor.
pub(super) fn check(build: &Build<'_>, settings: &[Settings]) -> Result<()> {
    let (own, others) = layers(build.project)?;
    let progress = build.context.progress();
    let target = &*build.options.target;
    let config = build.project.config_of(&own)?;
    let flags = config.rustflags(target).map_err(config_failure)?;
    let mut flags = flags.unwrap_or_default().flags;

    let is_declared = |name: &str| settings.iter().flat_map(|it| &it.env).any(|it| it == name);
    for (name, value) in env::vars_os().filter(|(_, value)| !value.is_empty()) {
        let name = name.to_string_lossy();
        match home_of(&name) {
            Some(_) if is_declared(&name) => flags.push(value.to_string_lossy().into_owned()),
            Some(home) => progress.warn(format_args!("a hermetic build ignores {name}; {home}")),
            None => {}
        }
    }
    for layer in others {
        let table = Value::Table(layer.table);
        let set: Vec<_> = KEYS.iter().filter(|key| has(&table, key)).collect();
        let names: Vec<_> = set.iter().map(|key| format!("`{key}`")).collect();
        if !names.is_empty() {
            progress.warn(format_args!(
                "a hermetic build ignores {} in `{}`; put what it needs in {CONFIG}, and commit that",
                names.join(", "),
                paths::shown(&layer.file).display()
            ));
        }
    }

    let is_native = |flag: &String| flag.replace('_', "-").contains("target-cpu=native");
    if !flags.iter().any(is_native) {
        return Ok(());
    }
    let name = &build.packages[0].name;
    Err(Failure::new(
        Code::NotHermetic,
        format!(
            "`{name}` is built with `target-cpu=native`, which differs from machine to machine"
        ),
    )
    .with_hint("name a processor in its `rustflags`, such as `target-cpu=x86-64-v3`"))
}

/// Where the effect of the variable `name` can be had, if it is one that steers a build.
fn home_of(name: &str) -> Option<String> {
    let is_for_target = |end| name.starts_with("CARGO_TARGET_") && name.ends_with(end);
    let stem = name
        .trim_start_matches("HOST_")
        .trim_start_matches("TARGET_");
    let stem = stem.split('_').next().unwrap_or_default();
    if name.starts_with("CARGO_PROFILE_") {
        Some("put it under [profile] in Cargo.toml".to_owned())
    } else if [
        "RUSTFLAGS",
        "CARGO_ENCODED_RUSTFLAGS",
        "CARGO_BUILD_RUSTFLAGS",
    ]
    .contains(&name)
        || is_for_target("_RUSTFLAGS")
    {
        Some(format!("put the flags in `build.rustflags` of {CONFIG}"))
    } else if ["CFLAGS", "CXXFLAGS", "CPPFLAGS", "LDFLAGS"].contains(&stem)
        || ["RUSTC_BOOTSTRAP", "MACOSX_DEPLOYMENT_TARGET"].contains(&name)
    {
        Some(format!("put it under [env] in {CONFIG}"))
    } else if ["CC", "CXX", "AR"].contains(&name) || is_for_target("_LINKER") {
        Some("Zig compiles and links".to_owned())
    } else {
        None
    }
}

fn has(value: &Value, key: &str) -> bool {
    let (first, rest) = key.split_once('.').unwrap_or((key, ""));
    let mut children = value.as_table().into_iter().flatten();
    children.any(|(name, child)| {
        (first == "*" || first == name) && (rest.is_empty() || has(child, rest))
    })
}

/// Says what cannot be pinned on this host.
pub(super) fn warn_of_unpinned(platforms: &[Platform], progress: &dyn Progress) {
    let host = &platforms[0];
    if !still::is_possible(host) {
        progress.warn(format_args!(
            "on {}, build scripts and macros still see the true clock, random numbers, directory order, user, host and processor count",
            host.rust
        ));
    }
    if let Some(target) = platforms.last().filter(|it| it.zig.is_none()) {
        progress.warn(format_args!(
            "Zig cannot stand in for the tools of {}: a rebuild needs the same C compiler, linker and SDK",
            target.rust
        ));
    }
}
