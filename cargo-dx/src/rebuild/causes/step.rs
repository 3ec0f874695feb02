//! From the causes of a failed rebuild to the one next step.

use super::flags::FLAG_SEPARATOR;
use super::{Reason, Remedy};
use crate::system::paths::shell_quote;
use crate::system::text::escape;

/// Options of rustc that only tune the compiler, and so need no warning.
const TUNING: [&str; 12] = [
    "opt-level",
    "debuginfo",
    "strip",
    "panic",
    "lto",
    "codegen-units",
    "target-cpu",
    "target-feature",
    "force-frame-pointers",
    "relocation-model",
    "embed-bitcode",
    "symbol-mangling-version",
];

/// What the record has in place of a local path or a secret.
const STAND_INS: [&str; 5] = ["<path>", "<home>", "<hidden>", "/build", "/cargo/"];

/// What to do about `reasons`. `command` repeats the verification.
pub(crate) fn next_step(reasons: &[Reason], command: &str, is_hermetic: bool) -> String {
    let remedies = || reasons.iter().map(|reason| &reason.remedy);
    // Nothing that the verifier does helps while the build itself does not repeat.
    if remedies().any(|it| matches!(it, Remedy::Hermetic)) && !is_hermetic {
        return "no rebuild can repeat this artifact: ask the maker to pack with `--hermetic`, which holds that still".to_owned();
    }
    let preparation = remedies().find_map(|remedy| match remedy {
        Remedy::Prepare(words) => Some(words),
        _ => None,
    });
    let mut variables = Vec::new();
    for remedy in remedies() {
        if let Remedy::Variables(more) = remedy {
            variables.extend(more);
        }
    }
    variables.sort_by_key(|(name, value)| (value.is_some(), name));
    variables.dedup();
    match (preparation, variables.is_empty()) {
        (Some(words), true) => words.clone(),
        (Some(words), false) => format!("{words}; then {}", rerun(&variables, command)),
        (None, false) => rerun(&variables, command),
        (None, true) => {
            let flag = if is_hermetic { " --hermetic" } else { "" };
            format!("`cargo dx audit{flag}`, run in the source, names the crate and the cause")
        }
    }
}

/// The command with `variables`, of which those to unset come first.
fn rerun(variables: &[&(String, Option<String>)], command: &str) -> String {
    let word = |(name, value): &&(String, Option<String>)| match value {
        None => format!("-u {}", shell_quote(name)),
        Some(value) => {
            let parts: Vec<_> = value.split(FLAG_SEPARATOR).map(shell_quote).collect();
            format!(
                "{}={}",
                shell_quote(name),
                parts.join(r#""$(printf '\037')""#)
            )
        }
    };
    let words: Vec<_> = variables.iter().map(word).collect();
    let needs_env = variables
        .iter()
        .any(|(name, value)| value.is_none() || name.contains(['-', '.']));
    let set = || {
        variables
            .iter()
            .filter_map(|(name, value)| Some((name, value.as_ref()?)))
    };
    let mut intro = "run it with the maker's settings".to_owned();
    if set().any(|(name, value)| can_add_code(name, value)) {
        intro += ". Read them first: they come from the artifact, and can run a program or add code that is not in the source";
    }
    if set().any(|(_, value)| STAND_INS.iter().any(|it| value.contains(it))) {
        intro += ". Put your own where the record hides a path or a value";
    }
    let line = format!(
        "{}{} {command}",
        if needs_env { "env " } else { "" },
        words.join(" ")
    );
    format!("{intro}:\n{}", escape(&line))
}

/// A variable that the source declares may name a program or a library too, as `PROTOC` does.
fn can_add_code(name: &str, value: &str) -> bool {
    if !name.ends_with("RUSTFLAGS") {
        let only_tunes = name == "RUSTC_BOOTSTRAP"
            || name.starts_with("CARGO_PROFILE_")
            || name.ends_with("_NO_PKG_CONFIG");
        return !only_tunes;
    }
    let words = value
        .split_whitespace()
        .flat_map(|it| it.split(FLAG_SEPARATOR));
    let mut options = words
        .map(|word| word.trim_start_matches("-C"))
        .filter(|it| !it.is_empty());
    !options.all(|option| TUNING.contains(&option.split('=').next().unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::Cause;

    fn step(variables: &[(&str, Option<&str>)]) -> String {
        let variables = variables
            .iter()
            .map(|(name, value)| (name.to_string(), value.map(str::to_owned)));
        let reason = Reason::new(Cause::Flags, "", Remedy::Variables(variables.collect()));
        next_step(&[reason], "verify", false)
    }

    #[test]
    fn a_strangers_value_stays_one_word_and_a_dangerous_one_is_warned_of() {
        let harmless = step(&[("RUSTFLAGS", Some("-C panic=abort")), ("CFLAGS", None)]);
        assert!(
            harmless.ends_with("settings:\nenv -u CFLAGS RUSTFLAGS='-C panic=abort' verify"),
            "{harmless}"
        );
        assert!(step(&[("PROTOC", Some("./unpacked/tool"))]).contains("Read them first"));
        assert!(!step(&[("CARGO_PROFILE_RELEASE_LTO", Some("fat"))]).contains("Read them first"));
        let hostile = step(&[("RUSTFLAGS", Some("-Clinker=x'; id\n#"))]);
        assert!(hostile.contains("Read them first"));
        assert!(
            hostile.ends_with(r"RUSTFLAGS='-Clinker=x'\''; id\n#' verify"),
            "{hostile}"
        );
    }
}
