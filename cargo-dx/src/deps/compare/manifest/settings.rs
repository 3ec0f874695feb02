//! The facts of profiles, lints and badges.

use toml::{Table, Value};

use super::facts::{name, spell};
use super::{Reader, take_table};
use crate::deps::compare::era::Era;
use crate::deps::package::is_inherited;

/// The stable keys of a profile, each with the version from which cargo keeps it.
const PROFILE_KEYS: [(&str, u32); 12] = [
    ("codegen-units", 0),
    ("debug", 0),
    ("debug-assertions", 0),
    ("incremental", 24),
    ("inherits", 57),
    ("lto", 0),
    ("opt-level", 0),
    ("overflow-checks", 0),
    ("panic", 0),
    ("rpath", 0),
    ("split-debuginfo", 51),
    ("strip", 59),
];

impl Reader<'_> {
    pub(super) fn profiles(&mut self) {
        for (profile, keys) in take_table(&mut self.rest, "profile").unwrap_or_default() {
            let is_built_in = matches!(&*profile, "dev" | "release" | "test" | "bench" | "doc");
            let since = Era(if is_built_in { 0 } else { 57 });
            self.profile(&format!("profile.{}", name(&profile)), keys, since);
        }
    }

    fn profile(&mut self, label: &str, keys: Value, since: Era) {
        let Value::Table(mut keys) = keys else {
            return self.facts.add_all(label, &keys, since);
        };
        let since_overrides = since.max(Era(41));
        if let Some(inner) = keys.remove("build-override") {
            self.profile(&format!("{label}.build-override"), inner, since_overrides);
        }
        for (spec, inner) in take_table(&mut keys, "package").unwrap_or_default() {
            let spec = name(&spec.replace(':', "@"));
            self.profile(&format!("{label}.package.{spec}"), inner, since_overrides);
        }
        for (key, value) in keys {
            let known = PROFILE_KEYS.iter().find(|(known, _)| *known == key);
            self.facts
                .add(
                    format!("{label}.{}", name(&key)),
                    profile_value(&key, &value),
                )
                .since(known.map_or(Era::NEVER, |(_, first)| since.max(Era(*first))));
        }
    }

    pub(super) fn lints(&mut self) {
        let Some(mut lints) = self.inheritable("lints", |shared| shared.get("lints")) else {
            return;
        };
        lints.retain(|key, value| key != "workspace" || *value != false.into());
        for tool in lints.iter_mut().filter_map(|(_, it)| it.as_table_mut()) {
            for (_, lint) in tool.iter_mut() {
                // `"warn"` is short for a table with that level and the priority 0.
                if lint.is_str() {
                    *lint = Table::from_iter([("level".to_owned(), lint.clone())]).into();
                }
                if let Some(lint) = lint.as_table_mut() {
                    lint.retain(|key, value| key != "priority" || *value != 0.into());
                }
            }
        }
        self.facts.add_all("lints", &lints.into(), Era(74));
    }

    /// Badges could be inherited until 1.79.
    pub(super) fn badges(&mut self) {
        let badges = self.inheritable("badges", |shared| shared.get("package")?.get("badges"));
        badges.inspect(|it| self.facts.add_all("badges", &it.clone().into(), Era::ANY));
    }

    /// Takes out the table `key`, or gives what `find` finds in `[workspace]` if it is inherited.
    fn inheritable(&mut self, key: &str, find: fn(&Value) -> Option<&Value>) -> Option<Table> {
        let is_inherited = self.rest.get(key).is_some_and(is_inherited);
        let own = take_table(&mut self.rest, key)?;
        let Some(package) = self.package.filter(|_| is_inherited) else {
            return Some(own);
        };
        let shared = package.workspace.as_ref()?.manifest.get("workspace")?;
        find(shared)?.as_table().cloned()
    }
}

/// Cargo reads these into its own types, and writes them back in one of their spellings.
fn profile_value(key: &str, value: &Value) -> String {
    let spelt = spell(value);
    let usual = match (key, spelt.trim_matches('"')) {
        ("debug", "false" | "none") => "0",
        ("debug", "limited") => "1",
        ("debug", "true" | "full") => "2",
        ("opt-level", level) => level,
        ("trim-paths", "true") => "all",
        ("trim-paths", "false" | "none" | "[]") => "none",
        ("trim-paths", scopes) => scopes.trim_matches(['[', '"', ']']),
        _ => &spelt,
    };
    usual.to_owned()
}
