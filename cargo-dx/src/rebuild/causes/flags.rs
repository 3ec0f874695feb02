//! Causes that the verifier can remove by setting variables: flags, the profile, declared variables.

use std::collections::{BTreeMap, BTreeSet};

use super::{Reason, Remedy, Sides};
use crate::artifact::record::{Surroundings, ToolVariable};
use crate::build::Cause;
use crate::rebuild::compare::{Circumstance, quoted};

/// What separates the flags in `CARGO_ENCODED_RUSTFLAGS`.
pub(super) const FLAG_SEPARATOR: &str = "\x1f";

/// Each option of rustc that a profile sets: its key there, and what holds where cargo leaves it out.
/// Two have no such value: to cargo, any that is given differs from none.
const PROFILE_KEYS: [(&str, &str, &str); 10] = [
    ("opt-level", "OPT_LEVEL", "0"),
    ("debuginfo", "DEBUG", "0"),
    ("split-debuginfo", "SPLIT_DEBUGINFO", ""),
    ("strip", "STRIP", "none"),
    ("debug-assertions", "DEBUG_ASSERTIONS", "false"),
    ("overflow-checks", "OVERFLOW_CHECKS", "false"),
    ("lto", "LTO", "false"),
    ("panic", "PANIC", "unwind"),
    ("codegen-units", "CODEGEN_UNITS", ""),
    ("rpath", "RPATH", "false"),
];

/// Variables to set or unset, and the differences that call for it.
#[derive(Default)]
pub(super) struct Settable {
    pub variables: Vec<(String, Option<String>)>,
    pub circumstances: Vec<Circumstance>,
}

impl Settable {
    pub fn reason(self, cause: Cause, summary: impl Into<String>) -> Option<Reason> {
        let reason = Reason::new(cause, summary, Remedy::Variables(self.variables));
        (!self.circumstances.is_empty()).then(|| reason.showing(self.circumstances))
    }

    fn compare(&mut self, name: &str, recorded: Option<&String>, ours: Option<&String>) {
        let shown = |value: Option<&String>| quoted(value);
        let label = format!("the variable {name}");
        if let Some(circumstance) = Circumstance::between(label, shown(recorded), shown(ours)) {
            self.circumstances.push(circumstance);
            self.variables.push((name.to_owned(), recorded.cloned()));
        }
    }
}

impl Sides<'_> {
    /// What rustc was given. The profile is known only once the products are built.
    pub(super) fn rust_flags(&self, is_built: bool) -> Option<Reason> {
        let (recorded, ours) = (&self.recorded.rustflags, &self.ours.rustflags);
        let mut settable = self.tool_variables(|it| it == ToolVariable::Rustc);
        if let Some(circumstance) =
            Circumstance::between("rustflags", quoted(recorded), quoted(ours))
        {
            settable.circumstances.push(circumstance);
            // The encoded form wins, and only it can hold a space.
            let is_encoded = recorded
                .iter()
                .any(|flag| flag.contains(char::is_whitespace))
                || std::env::var_os("CARGO_ENCODED_RUSTFLAGS").is_some();
            let (name, separator) = match is_encoded {
                true => ("CARGO_ENCODED_RUSTFLAGS", FLAG_SEPARATOR),
                false => ("RUSTFLAGS", " "),
            };
            settable
                .variables
                .push((name.to_owned(), Some(recorded.join(separator))));
        }
        let surplus = is_built
            .then(|| self.compare_profiles(&mut settable))
            .flatten();
        let mut reason =
            settable.reason(Cause::Flags, "rustc has other flags than the maker's had")?;
        if let Some(option) = surplus {
            let remedy =
                format!("take `{option}` out of the profile in your own cargo configuration");
            reason.remedy = Remedy::Prepare(remedy);
        }
        Some(reason)
    }

    /// Gives an option that is set here alone, and that no variable can take back.
    fn compare_profiles(&self, settable: &mut Settable) -> Option<&'static str> {
        let (build, mut surplus) = (self.record.build.as_ref()?, None);
        let profile = build.options.profile.to_uppercase().replace('-', "_");
        let (recorded, ours) = (profile_of(self.recorded), profile_of(self.ours));
        let before = settable.variables.len();
        for (option, key, default) in PROFILE_KEYS {
            let name = format!("CARGO_PROFILE_{profile}_{key}");
            let value = match recorded.get(option) {
                value if value == ours.get(option) => continue,
                Some(value) => Some(*value),
                None if std::env::var_os(&name).is_some() => None,
                // Cargo strips by itself where there is no debug information.
                None if option == "strip" && ours.get(option) == Some(&"debuginfo") => continue,
                None => {
                    surplus = surplus.or(default.is_empty().then_some(option));
                    Some(default)
                }
            };
            settable.variables.push((name, value.map(str::to_owned)));
        }
        if settable.variables.len() > before {
            let [recorded, ours] = [self.recorded, self.ours].map(|it| quoted(&it.profile_options));
            settable
                .circumstances
                .extend(Circumstance::between("profile options", recorded, ours));
        }
        surplus
    }

    /// The variables of the `wanted` kinds that differ. A record can name no other.
    pub(super) fn tool_variables(&self, wanted: impl Fn(ToolVariable) -> bool) -> Settable {
        let (recorded, ours) = (&self.recorded.tool_variables, &self.ours.tool_variables);
        let names: BTreeSet<_> = recorded.keys().chain(ours.keys()).collect();
        let mut settable = Settable::default();
        for name in names
            .into_iter()
            .filter(|it| ToolVariable::of(it).is_some_and(&wanted))
        {
            settable.compare(name, recorded.get(name), ours.get(name));
        }
        settable
    }

    /// The variables that the source declares. Which those are is not for the record to say.
    pub(super) fn declared(&self) -> Option<Reason> {
        let mut settable = Settable::default();
        for (name, ours) in &self.ours.env {
            let recorded = self.recorded.env.get(name).and_then(Option::as_ref);
            settable.compare(name, recorded, ours.as_ref());
        }
        let names: Vec<_> = settable
            .variables
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        let summary = format!(
            "the project declares {}, which the maker had set otherwise",
            names.join(", ")
        );
        let reason = settable.reason(Cause::Environment, summary)?;
        let crates = self.observation.crates.values();
        let readers: Vec<_> = crates
            .filter(|it| names.iter().any(|name| it.variables.contains(name)))
            .collect();
        Some(match readers[..] {
            [reader] => reason.of(reader),
            _ => reason,
        })
    }
}

/// The profile that gave a build's options, in the words of a manifest.
fn profile_of(surroundings: &Surroundings) -> BTreeMap<&str, &str> {
    let options = surroundings.profile_options.iter();
    let own = options.filter(|option| !surroundings.rustflags.contains(option));
    let mut profile = BTreeMap::new();
    for option in own {
        let (name, value) = option.split_once('=').unwrap_or((option, "true"));
        let is_switch = ["debug-assertions", "overflow-checks"].contains(&name);
        let value = match value {
            "on" if is_switch => "true",
            "off" if is_switch => "false",
            _ => value,
        };
        profile.insert(name, value);
    }
    // Cargo passes these two only where they are not what rustc would derive.
    let is_optimised = profile.contains_key("opt-level");
    let asserts = *profile
        .entry("debug-assertions")
        .or_insert(if is_optimised { "false" } else { "true" });
    profile.entry("overflow-checks").or_insert(asserts);
    profile
}
