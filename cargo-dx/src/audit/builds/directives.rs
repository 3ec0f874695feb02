//! What a build script tells cargo, and what cargo then changes in the calls that follow.

use super::call::Call;
use crate::audit::surroundings::relocation::Relocation;

/// The lines of a script's output that can change a later call, one `cargo:KEY=VALUE` to a line.
///
/// Telling the linker or a dependant where files are is no fault, so `relocations` apply to those lines.
pub(crate) fn normalize(stdout: &str, has_links: bool, relocations: &[&Relocation]) -> String {
    let mut text = String::new();
    for line in stdout.lines().map(str::trim) {
        let directive = line
            .strip_prefix("cargo::metadata=")
            .or(line.strip_prefix("cargo::"))
            .or(line.strip_prefix("cargo:"));
        let Some((key, value)) = directive.and_then(|directive| directive.split_once('=')) else {
            continue;
        };
        let is_metadata = !key.starts_with("rustc-");
        if key.starts_with("rerun-if-")
            || matches!(key, "warning" | "error" | "rustc-check-cfg")
            || (is_metadata && !has_links)
        {
            continue;
        }
        let is_location = is_metadata || matches!(key, "rustc-link-search" | "rustc-flags");
        let value = relocations
            .iter()
            .filter(|_| is_location)
            .fold(value.to_owned(), |value, relocation| {
                relocation.text(&value)
            });
        text.push_str(&format!("cargo:{key}={value}\n"));
    }
    text
}

/// Whether cargo shows this line of a script's output as a warning.
pub(crate) fn is_warning(line: &[u8]) -> bool {
    line.starts_with(b"cargo:warning=") || line.starts_with(b"cargo::warning=")
}

fn pairs(directives: &str) -> impl Iterator<Item = (&str, &str)> {
    directives
        .lines()
        .filter_map(|line| line.strip_prefix("cargo:")?.split_once('='))
}

/// The variables that the script sets for its own package.
pub(crate) fn variables(directives: &str) -> impl Iterator<Item = (&str, &str)> {
    pairs(directives)
        .filter(|(key, _)| *key == "rustc-env")
        .filter_map(|(_, value)| value.split_once('='))
}

/// The start of the names under which dependants get the metadata of `script`.
pub(crate) fn metadata_prefix(script: &Call) -> Option<String> {
    let links = script.env.get("CARGO_MANIFEST_LINKS")?.as_ref()?;
    Some(format!("DEP_{}_", variable_name(links)))
}

fn variable_name(text: &str) -> String {
    text.to_uppercase().replace('-', "_")
}

/// The values that cargo passes to rustc after `flag`.
pub(crate) fn arguments(directives: &str, flag: &str) -> Vec<String> {
    let mut values = Vec::new();
    for (key, value) in pairs(directives) {
        match (flag, key) {
            ("--cfg", "rustc-cfg") | ("-l", "rustc-link-lib") | ("-L", "rustc-link-search") => {
                values.push(value.to_owned())
            }
            ("-l" | "-L", "rustc-flags") => {
                let joined = value.replace("-l ", "-l").replace("-L ", "-L");
                values.extend(
                    joined
                        .split_whitespace()
                        .filter_map(|word| word.strip_prefix(flag))
                        .map(str::to_owned),
                );
            }
            ("-C", "rustc-link-arg-bin") => values.extend(
                value
                    .split_once('=')
                    .map(|(_, arg)| format!("link-arg={arg}")),
            ),
            ("-C", _) if key.starts_with("rustc-") && key.contains("link-arg") => {
                values.push(format!("link-arg={value}"))
            }
            _ => {}
        }
    }
    values
}

/// Makes `call` what cargo would have made it had `script` printed `new` instead of `old`.
pub(crate) fn apply(call: &mut Call, script: &Call, old: &str, new: &str) {
    if call.is_script {
        let Some(prefix) = metadata_prefix(script) else {
            return;
        };
        for (directives, is_set) in [(old, false), (new, true)] {
            for (key, value) in pairs(directives).filter(|(key, _)| !key.starts_with("rustc-")) {
                call.env.insert(
                    format!("{prefix}{}", variable_name(key)),
                    is_set.then(|| value.to_owned()),
                );
            }
        }
        return;
    }
    let is_own = call.out_dir() == script.out_dir();
    if is_own {
        call.env
            .extend(variables(old).map(|(name, _)| (name.to_owned(), None)));
        call.env
            .extend(variables(new).map(|(name, value)| (name.to_owned(), Some(value.to_owned()))));
    }
    for flag in ["--cfg", "-l", "-L", "-C"]
        .into_iter()
        .filter(|flag| is_own || matches!(*flag, "-L" | "-C"))
    {
        let (old, new) = (arguments(old, flag), arguments(new, flag));
        if old == new {
            continue;
        }
        let mut place = (old.is_empty() && is_own).then_some(call.args.len());
        for value in &old {
            if let Some(at) = call
                .args
                .windows(2)
                .position(|pair| pair[0] == flag && pair[1] == *value)
            {
                call.args.drain(at..at + 2);
                place = Some(place.map_or(at, |place| place.min(at)));
            }
        }
        if let Some(at) = place {
            call.args.splice(
                at..at,
                new.into_iter().flat_map(|value| [flag.to_owned(), value]),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn call(args: &str, env: &[(&str, &str)]) -> Call {
        let env = env
            .iter()
            .map(|(name, value)| ((*name).to_owned(), Some((*value).to_owned())))
            .collect();
        Call {
            args: args.split_whitespace().map(str::to_owned).collect(),
            env,
            ..Call::default()
        }
    }

    #[test]
    fn only_lines_that_matter_are_kept_and_only_locations_are_moved() {
        let stdout = "noise\ncargo:rerun-if-changed=/b/x\ncargo::warning=hi\ncargo::rustc-env=P=/b\ncargo:rustc-link-search=/b\ncargo::metadata=root=/b";
        let relocation = Relocation::new([(Path::new("/b"), Path::new("/a"))]);
        assert_eq!(
            normalize(stdout, true, &[&relocation]),
            "cargo:rustc-env=P=/b\ncargo:rustc-link-search=/a\ncargo:root=/a\n"
        );
        assert!(!normalize(stdout, false, &[]).contains("root"));
    }

    #[test]
    fn a_change_goes_where_cargo_would_put_it() {
        let script = call(
            "",
            &[("OUT_DIR", "/out"), ("CARGO_MANIFEST_LINKS", "z-lib")],
        );
        let old =
            "cargo:rustc-env=A=1\ncargo:rustc-link-lib=x\ncargo:rustc-flags=-l y\ncargo:stamp=1\n";
        let new = "cargo:rustc-env=B=2\ncargo:rustc-link-lib=y\ncargo:rustc-link-lib=x\ncargo:rustc-cfg=late\ncargo:stamp=2\n";

        let mut own = call("-l x -l y lib.rs", &[("OUT_DIR", "/out"), ("A", "1")]);
        apply(&mut own, &script, old, new);
        assert_eq!(own.args.join(" "), "-l y -l x lib.rs --cfg late");
        assert_eq!([own.variable("A"), own.variable("B")], ["", "2"]);

        let mut other = call("-l x main.rs", &[]);
        apply(&mut other, &script, old, new);
        assert_eq!(
            (other.args.join(" ").as_str(), other.env.len()),
            ("-l x main.rs", 0)
        );

        let mut dependant = Call {
            is_script: true,
            ..call("", &[])
        };
        apply(&mut dependant, &script, old, new);
        assert_eq!(dependant.variable("DEP_Z_LIB_STAMP"), "2");
    }
}
